"""Fixed covariates in wide frames, and covariates that are numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from toy_data import hide_cells, sticky_rows

from sklearn_seq import DoubleChainMarkovModel, MarkovChain, MTDEstimator
from sklearn_seq.exceptions import ApproximationWarning, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

STEPS = [f"t{j}" for j in range(5)]
WIDE = pd.DataFrame(hide_cells(sticky_rows(0, 60, n_columns=5), 0.1), columns=STEPS)
WIDE.insert(0, "sex", np.where(WIDE["t2"] == WIDE["t3"], "f", "m"))
WIDE.insert(3, "cohort", 1970 + 10 * (np.arange(60) % 3))
FRAMES = [
    pd.DataFrame({"state": row[STEPS].to_numpy(float), "sex": row.sex, "cohort": row.cohort})
    for _, row in WIDE.iterrows()
]


class TakesNumbers(MarkovChain):
    _takes_numbers = True


@pytest.mark.parametrize(
    "model",
    [
        MarkovChain(covariates=["cohort", "sex"], categories=[0, 1, 2]),
        MTDEstimator(covariates=["sex", "cohort"], n_init=1),
        DoubleChainMarkovModel(
            2, 0, covariates="sex", hidden_covariates="cohort", n_init=1, tol=0.1, random_state=0
        ),
    ],
    ids=type,
)
def test_a_wide_frame_equals_its_per_sequence_frames(model):
    wide, long = clone(model).fit(WIDE), clone(model).fit(FRAMES)
    assert wide.bic_ == pytest.approx(long.bic_)
    expected = long.score_samples(FRAMES)
    for X in (WIDE, FRAMES, WIDE[[*STEPS, "sex", "cohort"]], WIDE.to_numpy()):
        assert wide.score_samples(X) == pytest.approx(expected)
    assert long.score_samples(WIDE) == pytest.approx(expected)
    filled = wide.impute(WIDE)
    assert filled.mask(WIDE.isna()).equals(WIDE)
    assert filled[STEPS].to_numpy().tolist() == [f["state"].tolist() for f in long.impute(FRAMES)]
    assert wide.sample(5).dtypes.equals(WIDE.dtypes)


def test_samples_of_a_wide_frame():
    model = MarkovChain(covariates=["sex", "cohort"]).fit(WIDE)
    longer = model.sample(20, length=7, covariates={"sex": "f"}, random_state=0)
    assert list(longer) == ["sex", "cohort", *range(7)] and set(longer["sex"]) == {"f"}
    changing = model.sample(2, covariates={"sex": ["f", "m", "m"]})
    assert [frame["sex"].tolist() for frame in changing] == [["f", "m", "m"]] * 2
    assert np.isfinite([model.score(longer), model.score(changing)]).all()
    frame = pl.DataFrame(WIDE.to_dict("list"))
    assert cross_val_score(model, frame, cv=2) == pytest.approx(cross_val_score(model, WIDE, cv=2))
    assert model.fit(frame).sample(3).schema == frame.schema


def test_mistakes_with_wide_frames():
    model = MarkovChain(covariates=["sex", "cohort"])
    with pytest.raises(ValueError, match="no column of that name"):
        model.fit(WIDE.drop(columns="sex"))
    with pytest.raises(ValueError, match="Every column of X is a covariate"):
        model.fit(WIDE[["sex", "cohort"]])
    for X in (WIDE.drop(columns="sex"), WIDE[STEPS].to_numpy()):
        with pytest.raises(ValueError, match="covariate 'sex'"):
            model.fit(WIDE).score(X)
    with pytest.warns(InputWarning, match="'female' is not numbered"):
        MarkovChain().fit(WIDE[STEPS].assign(female=np.arange(60) % 2))
    with pytest.warns(InputWarning, match="'split' is not numbered"):
        MarkovChain().fit(WIDE[STEPS].assign(split="train"))
    with pytest.warns(ApproximationWarning, match="'sex' never changes.* missing in 6 of"):
        model.fit(WIDE.assign(sex=WIDE["sex"].mask(WIDE.index < 6)))


def test_numbers_are_carried_as_they_are():
    frames = [frame.assign(age=20 + i + np.arange(5)) for i, frame in enumerate(FRAMES)]
    model = TakesNumbers(covariates=["age", "sex"]).fit(frames)
    assert list(model.covariate_categories_) == ["sex"]
    rows = model._encode([frames[0].assign(age=[0.5, np.nan, 99, 3, 4]), frames[1]])
    assert rows.take(np.array([1, 0])).numbers[4:8, 0] == pytest.approx(
        [25, 0.5, np.nan, 99], nan_ok=True
    )
    for frame in model.sample(5, random_state=0):
        assert frame.dtypes["age"] == np.int64 and set(np.diff(frame["age"])) == {1}
    assert model.sample(1, covariates={"age": [-1.5, 2]})[0]["age"].tolist() == [-1.5, 2]
    with pytest.raises(ValueError, match="'age' must hold numbers"):
        model.score([frames[0].assign(age="old")])
    with pytest.warns(InputWarning, match="'age' changed by about 1 a step"):
        model.predict_next_proba([frames[0].dropna()])
