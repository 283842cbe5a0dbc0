"""Input that can be read, but not as it was meant, draws a message; correct input draws none."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from markov_oracle import as_frames, panel
from toy_data import hide_cells, sticky_rows

from sklearn_seq import (
    APFADensity,
    BaggingDensity,
    DoubleChainMarkovModel,
    GenerativeClassifier,
    MarkovChain,
    MTDEstimator,
    config_context,
)
from sklearn_seq.exceptions import ApproximationWarning, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

WIDE = pd.DataFrame(sticky_rows(0, 40, n_columns=6)).add_prefix("t")
CUBE = panel(40)
FRAMES = as_frames(CUBE)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (WIDE.reset_index(), "'index', which fit did not see"),
        (WIDE.assign(outcome=1), "'outcome', which fit did not see"),
        (WIDE.iloc[:, 3::-1], "do not follow each other"),
        (WIDE.drop(columns="t2"), "do not follow each other"),
        (WIDE.astype(str), "No label in X"),
    ],
)
@pytest.mark.parametrize("model", [MarkovChain(), BaggingDensity(MarkovChain(), 2)], ids=type)
def test_other_columns_than_in_fit(model, X, message):
    with pytest.warns(InputWarning, match=message):
        model.fit(WIDE).score(X)


def test_fewer_or_later_waves_are_fine_unless_positions_matter():
    model = MarkovChain().fit(WIDE.iloc[:, :4])
    for X in (WIDE, WIDE.iloc[:, :2], WIDE.iloc[:, 2:], model.sample(3, length=9)):
        assert model.score(X) == model.score(X.to_numpy())
    with pytest.warns(InputWarning, match="starts at the column 't2'"):
        MarkovChain(homogeneous=False).fit(WIDE).score(WIDE.iloc[:, 2:])


def test_frames_without_the_state():
    model = MarkovChain().fit(FRAMES)
    with pytest.raises(ValueError, match="'job' must be the first column"):
        MarkovChain(1, ["sex"]).fit(FRAMES).score([frame.drop(columns="job") for frame in FRAMES])
    with pytest.warns(InputWarning, match="'sex' is read as the state"):
        model.score([frame.drop(columns="job") for frame in FRAMES])
    with pytest.warns(InputWarning, match="'id' is read as the state"):
        model.score([frame.rename(columns={"job": "id"}) for frame in FRAMES])
    with pytest.warns(InputWarning, match="X is one frame"):
        model.score(FRAMES[0])


@pytest.mark.parametrize(
    "X",
    [
        ["sun", "rain", "fog"],
        pd.Series(["Employed", "School", "Employed"]),
        np.array(["YES", "NO"]),
        ["ad > mail", "ad", "shop"],
        ["A-A-B", "B-A-A"],
        ["EM-UN", "SC-EM-EM", "EM"],
        ["1,2,2", "2,1"],
        ["A_A_B", "B_A"],
        ["A→B→A"],
        ["S1", "S2", "S1"],
        ["EM", "FE", "SC", "EM"],
        ["晴れ", "雨", "曇り"],
    ],
    ids=str,
)
def test_words_and_paths_are_not_split_in_silence(X):
    with pytest.warns(InputWarning, match="sequence of characters"):
        MarkovChain().fit(X)
    MarkovChain().fit([list(row) for row in X])


@pytest.mark.parametrize(
    "X",
    [
        ["ACGT", "GATC"],
        ["ACGTR", "GATYC", "ANCGT"],
        ["AC-GT", "A-CGT", "ACGGT"],
        ["AC-GT", "ACGGT", "A-CG"],
        ["MKTAYIAKQR", "SIINFEKL"],
        ["abce", "ecab"],
        ["EUSI", "EEUS", "SUEI", "IEUS"],
        ["+-+", "+-+-+"],
        ["0110"],
    ],
    ids=str,
)
def test_strings_of_symbols_draw_no_warning(X):
    assert MarkovChain().fit(X).categories_.tolist() == sorted(set("".join(X)))


def test_words_in_other_places():
    with pytest.warns(InputWarning, match="'-' separates"):
        APFADensity().fit(["A-A-B", "B-A-A"])
    with pytest.warns(InputWarning, match="the labels are 'rain', 'sun'"):
        MarkovChain().fit([["sun", "rain", "sun"]]).score(["sun", "rain"])


def test_paths_are_noticed_in_scoring_too():
    model = MarkovChain().fit(["AAB", "BBA"])
    model.score(["ABXE", "IOUA"])
    with pytest.warns(InputWarning, match="'-' separates"):
        model.score(["A-A-B"])


@pytest.mark.parametrize(
    "names",
    [
        "Jul.93 Aug.93 Sep.93 Oct.93 Nov.93 Dec.93",
        "January February March April May June",
        "pre w1 w2 w3 w4 post",
        "state state.1 state.2 state.3 state.4 state.5",
    ],
)
def test_the_usual_names_of_waves_draw_no_warning(names):
    X = WIDE.set_axis(names.split(), axis=1)
    model = MarkovChain().fit(X)
    assert model.score(model.extend(X, 2, random_state=0)) < model.score(X)
    if "post" not in names:
        MarkovChain().fit(X.iloc[:, :3]).score(X.iloc[:, 3:])


@pytest.mark.parametrize("names", ["t7 t8 t9 t10 t11 t12", "Jan Feb Mar Apr May Jun"])
def test_waves_sorted_as_text(names):
    with pytest.warns(InputWarning, match="sorted as text"):
        MarkovChain().fit(WIDE.set_axis(names.split(), axis=1).sort_index(axis=1))


def test_one_column_with_lengths():
    column, model = WIDE.to_numpy().reshape(-1, 1), DoubleChainMarkovModel(order=0, n_init=1)
    for method in (model.fit, MarkovChain().fit(WIDE).score, BaggingDensity(model).fit):
        with pytest.raises(ValueError, match=r"lengths.*np\.split"):
            method(column, [6] * 40)
    with pytest.warns(InputWarning, match="Every sequence has length 1"):
        MarkovChain(0).fit(column)


def test_next_step_after_trailing_gaps():
    model = MarkovChain().fit(["abababab"] * 5)
    with pytest.warns(InputWarning, match="forecast_proba"):
        assert model.predict_next_proba([["a", None, None]]).equals(model.predict_next_proba(["a"]))


def test_unused_channels_and_columns_that_are_no_steps():
    with pytest.warns(InputWarning, match="only channel 0 is used"):
        unsaid = MarkovChain().fit(CUBE)
    assert MarkovChain(covariates=[]).fit(CUBE).bic_ == unsaid.bic_
    with pytest.warns(InputWarning, match="'sex' shares no label"):
        MarkovChain().fit(WIDE.assign(sex=["f", "m"] * 20))


def test_age_as_labels():
    frames = [frame.assign(age=20 + i) for i, frame in enumerate(FRAMES)]
    with pytest.warns(InputWarning, match="'age' looks continuous, but its 40 values"):
        MarkovChain(covariates=["age"]).fit(frames)
    MarkovChain(covariates=["age"], categories={"age": range(20, 60)}).fit(frames)


@pytest.mark.parametrize(
    "model", [MarkovChain(), MTDEstimator(), DoubleChainMarkovModel()], ids=type
)
def test_gaps_among_thousands_of_labels_are_refused_before_any_work(model):
    X = hide_cells(np.random.default_rng(0).integers(2000, size=(3000, 20)), 0.15)
    with pytest.raises(ValueError, match=r"Summing over the missing cells.*Group rare labels"):
        model.fit(X)


def test_forgetting_cells_draws_a_warning():
    model = MarkovChain(2).fit(np.random.default_rng(0).integers(40, size=(200, 8)))
    model.score([[0, None, None, 1]])
    with pytest.warns(ApproximationWarning, match="At 1 of 5 steps"):
        model.score([[0, None, None, None, 1]])


@pytest.mark.parametrize("model", [MarkovChain(), APFADensity()], ids=type)
def test_impute_keeps_the_container_and_shares_no_memory(model):
    wide = sticky_rows(0, 20, n_columns=300)
    assert not np.shares_memory(model.fit(wide).impute(wide), wide)
    gappy = WIDE.mask(np.eye(40, 6, dtype=bool)).rename_axis(columns="wave")
    assert model.fit(gappy).impute(gappy).columns.name == "wave"
    numbers = pl.DataFrame(gappy.to_dict("list")).fill_nan(None)
    for frame in (
        numbers.cast(pl.Int8),
        numbers.cast(pl.Float32),
        numbers.cast(pl.String).cast(pl.Categorical),
        numbers.cast(pl.Int32).cast(pl.Datetime("ms")),
    ):
        filled = model.fit(frame).impute(frame)
        assert filled.schema == frame.schema and not any(filled.null_count().row(0))


def test_impute_keeps_the_index_and_dtypes_of_each_frame():
    model = MarkovChain().fit(["abababab"] * 5)
    steps = pd.DataFrame({"s": ["a", None, "a"]}, index=[2001, 2002, 2003], dtype=object)
    assert model.impute([steps])[0].equals(steps.fillna("b"))
    frame = pl.DataFrame({"s": ["a", None], "n": [1, None]}, {"s": pl.Categorical, "n": pl.Int8})
    assert model.impute([frame, frame])[1].schema == frame.schema


def test_ragged_polars_series():
    rows = [["a", "b", "b"], ["b"], ["a", None, "a", "b"]]
    model = MarkovChain().fit(pl.Series(rows))
    assert model.score(pl.Series(rows)) == MarkovChain().fit(rows).score(rows)


def test_given_covariates_leave_the_lengths_open():
    ragged = [frame[: 2 + i % 3] for i, frame in enumerate(FRAMES)]
    sex = np.arange(60)[:, None] % 2
    drawn = MarkovChain(1, ["sex"]).fit(ragged).sample(60, None, {"sex": sex}, random_state=0)
    assert set(map(len, drawn)) == {2, 3, 4}
    assert [frame["sex"].unique().tolist() for frame in drawn] == sex.tolist()


def test_each_class_samples_its_own_lengths_and_covariates():
    y = np.arange(40) % 2
    X = [frame[: 2 + 3 * label].assign(sex=label) for frame, label in zip(FRAMES, y, strict=True)]
    drawn, classes = GenerativeClassifier(MarkovChain(1, ["sex"])).fit(X, y).sample(30, 0)
    assert [frame["sex"].tolist() for frame in drawn] == [[c] * (2 + 3 * c) for c in classes]


@pytest.mark.parametrize("arguments", [(10**11,), (1000, 10**9)])
def test_huge_samples_are_refused(arguments):
    with pytest.raises(ValueError, match="Draw fewer"):
        MarkovChain().fit(WIDE).sample(*arguments)


def test_a_low_budget_forgets_the_oldest_gap():
    model = MarkovChain(2, smoothing=1).fit(np.random.default_rng(0).integers(8, size=(200, 8)))
    row = [[0, 1, None, None, None, 1]]
    exact = model.score(row)
    with config_context(memory=2e6), pytest.warns(ApproximationWarning, match="At 1 of 6 steps"):
        assert exact != model.score(row) == pytest.approx(exact, abs=0.1)
