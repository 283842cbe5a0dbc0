"""Fixed covariates in wide frames, and covariates that are numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from toy_data import hide_cells, sticky_rows

from sklearn_seq import DoubleChainMarkovModel, MarkovChain, MTDEstimator
from sklearn_seq.exceptions import InputWarning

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


def by_sex(n, rng):
    """Women stay with probability 0.95, and men with 0.4."""
    is_woman = rng.random(n) < 0.3
    moves = rng.random((n, 5)) > np.where(is_woman, 0.95, 0.4)[:, None]
    X = pd.DataFrame((rng.integers(2, size=(n, 1)) + moves.cumsum(axis=1)) % 2, columns=STEPS)
    return X.astype(float).assign(sex=np.where(is_woman, "f", "m"), arm=rng.integers(3, size=n))


@pytest.mark.parametrize(
    "model",
    [
        MarkovChain(2, ["sex", "arm"]),
        MTDEstimator(2, covariates=["sex", "arm"]),
        DoubleChainMarkovModel(covariates=["sex"], hidden_covariates=["arm"], n_init=1, tol=1),
    ],
    ids=type,
)
def test_a_missing_fixed_covariate_hides_one_label_for_the_whole_row(model):
    X = by_sex(200, np.random.default_rng(0))
    model.fit(X)
    row = pd.DataFrame([[1, np.nan, 1, 1, np.nan]], columns=STEPS).assign(sex=None, arm=None)
    shares = pd.merge(
        *(X[c].value_counts(normalize=True).reset_index() for c in X[["sex", "arm"]]), how="cross"
    )
    cases = row[STEPS].merge(shares[["sex", "arm"]], how="cross")
    joint = (
        np.exp(model.score_samples(cases))
        * shares.filter(like="proportion").prod(axis=1).to_numpy()
    )
    assert np.exp(model.score(row)) == pytest.approx(joint.sum())
    for answer in (model.impute_proba, lambda X: model.forecast_proba(X, 2)):
        mixed = np.average(answer(cases).to_numpy().reshape(6, 2, 2), axis=0, weights=joint)
        assert answer(row).to_numpy() == pytest.approx(mixed)
    fillings = pd.concat([row.assign(t1=a, t4=b) for a in (0, 1) for b in (0, 1)])
    best = fillings.iloc[model.score_samples(fillings).argmax()]
    assert model.impute(row, method="joint").loc[0, STEPS].tolist() == best[STEPS].tolist()
    drawn = model.extend(row.loc[[0] * 4000], 2, random_state=0)
    assert drawn[["t4", "t5"]].mean().to_numpy() == pytest.approx(mixed[:, 1], abs=0.025)


def test_missing_fixed_covariates_do_not_bias_their_effect():
    rng = np.random.default_rng(0)
    X = by_sex(20_000, rng).drop(columns="arm")
    model = MarkovChain(1, ["sex"], smoothing=0).fit(X.assign(sex=X["sex"].mask(X.index % 5 > 0)))
    stay = model.predict_next_proba(pd.DataFrame({"t0": 1, "sex": ["f", "m"]}))[1]
    assert stay.tolist() == pytest.approx([0.95, 0.4], abs=0.015)


def test_a_fixed_covariate_holds_in_the_waves_that_were_missed():
    gappy = [frame.mask(frame["state"].isna(), axis=0) for frame in FRAMES]
    models = [MarkovChain(1, ["sex"]).fit(X) for X in (gappy, FRAMES)]
    assert models[0].score_samples(gappy) == pytest.approx(models[1].score_samples(FRAMES))


def test_survivors_do_not_count_for_more_in_samples():
    X = pd.DataFrame([[*"faaaa"], [*"maddd"]] * 50, columns=["sex", *STEPS[:4]])
    drawn = MarkovChain(1, ["sex"], absorbing=["d"]).fit(X).sample(2000, random_state=0)
    assert (drawn["sex"] == "f").mean() == pytest.approx(0.5, abs=0.04)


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


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.InputWarning")
@pytest.mark.parametrize("seed", range(3))
def test_noise_has_no_trend_but_a_noisy_rise_has(seed):
    rng = np.random.default_rng(seed)
    X = np.stack([rng.integers(2, size=(100, 6)), rng.normal(size=(100, 6))], axis=2)
    model = TakesNumbers(covariates=[1]).fit(X, sample_weight=rng.uniform(0.5, 2, 100))
    model.predict_next_proba(X)
    assert not np.diff(model.sample(3, random_state=0)[:, :, 1]).any()
    X[:, :, 1] += 0.5 * np.arange(6)
    with pytest.warns(InputWarning, match="changed by about 0.[3-6]"):
        model.fit(X).predict_next_proba(X)


def test_years_may_name_the_waves_beside_a_covariate():
    X = WIDE.rename(columns={name: 2001 + j for j, name in enumerate(STEPS)})
    model, named = (MarkovChain(1, ["sex", "cohort"]).fit(each) for each in (X, WIDE))
    assert model.score(X) == named.score(WIDE)
    assert list(model.extend(X, 1)) == [*X, 2006]


def test_covariates_given_by_case_are_matched_to_their_rows():
    X = by_sex(200, np.random.default_rng(0)).drop(columns="arm").rename(index="p{}".format)
    model, few = MarkovChain(1, ["sex"]).fit(X), X[:3].assign(sex=[*"fmm"])
    expected, others = model.forecast_proba(few, 3), few.assign(sex="m")
    for given in ({"sex": [*"fmm"]}, {"sex": few["sex"][::-1]}, few[["sex"]][::-1]):
        assert model.forecast_proba(others, 3, given).equals(expected)
    assert model.predict_next_proba(others, few[["sex"]][::-1]).equals(
        model.predict_next_proba(few)
    )
    for given in ({"sex": [*"fmm"]}, few):
        drawn = model.sample(3, covariates=given)
        assert list(drawn) == list(X) and drawn["sex"].tolist() == [*"fmm"]
    with pytest.warns(InputWarning, match="No value of the covariate 'sex'"):
        model.forecast_proba(few.assign(sex="F"), 1)


@pytest.mark.parametrize(
    ("names", "following"),
    [
        (["w08", "w09"], ["w10", "w11"]),
        ([0.5, 1.0], [1.5, 2.0]),
        (["2020Q3", "2020Q4"], ["2020Q4+1", "2020Q4+2"]),
        (["lag2", "lag1"], ["lag1+1", "lag1+2"]),
        (pd.date_range("2020-10", periods=3, freq="MS"), pd.to_datetime(["2021-01", "2021-02"])),
    ],
    ids=str,
)
def test_new_waves_are_named_only_as_far_as_that_is_clear(names, following):
    X = pd.DataFrame([[0] * len(names)], columns=names)
    assert list(MarkovChain().fit([[0, 1, 1, 0]]).extend(X, 2)) == [*names, *following]


def test_coming_covariates_may_be_paths_or_a_polars_frame():
    model = MarkovChain(1, ["sex", "cohort"], smoothing=1).fit(FRAMES)
    by_name = {"sex": [*"fmf"], "cohort": [1970, 1990, 1980]}
    expected, path = model.forecast_proba(FRAMES[:2], 3, by_name), pd.DataFrame(by_name)
    assert not expected.equals(model.forecast_proba(FRAMES[:2], 3))
    for given in ([path, path], [path.iloc[:, ::-1]], path.to_numpy(), pl.DataFrame(by_name)):
        assert model.forecast_proba(FRAMES[:2], 3, given).equals(expected)
    for call, message in [
        (lambda: model.forecast_proba(FRAMES[:2], 2, [path]), "a row for each of the 2 steps"),
        (lambda: model.predict_next_proba(FRAMES[:2], [path]), "must be a dict"),
        (lambda: model.sample(2, 4, path), "length is 4"),
        (lambda: MarkovChain().fit(FRAMES).sample(2, None, path), "fitted without any"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_an_array_of_numbers_and_labels_keeps_the_order_of_the_columns():
    frames = [frame.assign(age=30.5)[["state", "age", "sex"]] for frame in FRAMES]
    model = TakesNumbers(covariates=["age", "sex"]).fit(frames)
    path = [[41.5, "m"], [42.5, "f"]]
    (drawn,) = model.sample(1, covariates=np.array(path, dtype=object))
    assert drawn[["age", "sex"]].to_numpy().tolist() == path


def test_a_series_with_the_index_of_x_has_a_value_for_each_row():
    X = WIDE[:2].set_axis(["p", "p"]).assign(sex=[*"fm"])
    model = MarkovChain(1, ["sex", "cohort"], smoothing=1).fit(WIDE)
    given = model.forecast_proba(X.assign(sex="m"), 2, {"sex": X["sex"]})
    assert given.equals(model.forecast_proba(X.assign(sex="m"), 2, {"sex": [["f"], ["m"]]}))


def test_a_wide_fit_finds_its_covariates_in_lists_and_frames():
    model = MarkovChain(1, ["sex", "cohort"]).fit(WIDE)
    assert model.score(WIDE.to_numpy().tolist()) == model.score(WIDE)
    with pytest.raises(ValueError, match="'sex' is a covariate"):
        model.score([frame[["sex", "cohort", "state"]] for frame in FRAMES])


def test_bad_numbers_are_named():
    model = TakesNumbers(covariates=["age"], missing="error")
    for age, message in [(np.inf, "holds infinity"), (np.nan, "has missing cells")]:
        with pytest.raises(ValueError, match=f"'age' {message}"):
            model.fit([pd.DataFrame({"state": [*"aba"], "age": [1, age, 3]})])


@pytest.mark.parametrize(
    ("index", "continued"), [([5, 7], [5, 7, 9]), ([*"pq"], [0, 1, 2]), ([*"pqrs"], [*"pqr"])]
)
def test_the_index_of_a_frame_goes_on_if_it_can(index, continued):
    frame = pd.DataFrame({"state": ["a", "b", None, None][: len(index)]}, index)
    assert MarkovChain().fit(["abab"]).extend([frame], 1)[0].index.tolist() == continued
