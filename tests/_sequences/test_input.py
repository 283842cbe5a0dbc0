"""The forms that sequences come in, and go back in."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from markov_oracle import PURE, as_frames, panel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline

from sklearn_seq import APFADensity, DoubleChainMarkovModel, MarkovChain, MTDEstimator
from sklearn_seq.meta._members import sample_members

WORDS = ["abcab", "ba", "cabb", "a", "bbcaa", "abca"] * 3
PADDED = pd.DataFrame([dict(enumerate(word)) for word in WORDS]).add_prefix("t")
CUBE = panel(40)
FORMS = {
    "lists": [list(word) for word in WORDS],
    "tuples": tuple(map(tuple, WORDS)),
    "arrays": [np.array(list(word)) for word in WORDS],
    "series of text": pd.Series(WORDS),
    "array of text": np.array(WORDS),
    "list of series": [pd.Series(list(word), dtype="category") for word in WORDS],
    "frame": PADDED,
    "categorical frame": PADDED.astype("category"),
    "padded array": PADDED.to_numpy(),
    "wide array": np.hstack([PADDED.to_numpy(), np.full((len(WORDS), 300), None)]),
    "polars": pl.DataFrame(PADDED.astype(object).where(PADDED.notna(), None).to_dict("list")),
    "frames": [pd.DataFrame({"s": list(word), "noise": 0.5}) for word in WORDS],
}


@pytest.mark.parametrize("X", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_model(X):
    expected, model = MarkovChain(2).fit(WORDS), MarkovChain(2, missing="error").fit(X)
    assert model.bic_ == pytest.approx(expected.bic_)
    assert model.score_samples(X) == pytest.approx(expected.score_samples(WORDS))
    assert cross_val_score(model, X, cv=3) == pytest.approx(cross_val_score(expected, WORDS, cv=3))
    assert np.isfinite(model.score(model.sample(4, random_state=0)))


@pytest.mark.parametrize(
    ("X", "covariates"),
    [
        (as_frames(CUBE), "health"),
        (as_frames(CUBE), [2]),
        (
            [frame.astype({"job": str, "health": "category"}) for frame in as_frames(CUBE)],
            ["health"],
        ),
        (
            [pl.DataFrame(steps, ["job", "sex", "health"], orient="row") for steps in CUBE],
            ["health"],
        ),
        (list(CUBE), [2]),
        (CUBE.tolist(), [2]),
        (np.pad(CUBE.astype(float), [(0, 0), (0, 2), (0, 0)], constant_values=np.nan), [2]),
    ],
)
def test_every_form_with_covariates_gives_the_same_model(X, covariates):
    model = MarkovChain(covariates=covariates, missing="error").fit(X)
    assert model.score_samples(X) == pytest.approx(
        MarkovChain(1, [2]).fit(CUBE).score_samples(CUBE)
    )
    assert np.isfinite(model.score(model.sample(3, random_state=0)))


def test_samples_come_in_the_form_of_the_training_data():
    words = MarkovChain().fit(WORDS).sample(200, random_state=0)
    assert {type(word) for word in words} == {str}
    assert set(map(len, words)) == {1, 2, 4, 5}
    frame = PADDED.astype(pd.CategoricalDtype([*"cbaz"], ordered=True))
    model = MarkovChain().fit(frame)
    assert model.categories_.tolist() == [*"cbaz"]
    assert model.sample(3).dtypes.equals(frame.dtypes)
    assert model.sample(3, length=7).shape == (3, 7)
    assert MarkovChain().fit([[1, 5], [5, 5]]).sample(2).dtype == np.int64
    mixed = pd.DataFrame({"a": [1, 5], "b": [5.0, np.nan], "c": pd.array([1, None], "Int8")})
    assert MarkovChain().fit(mixed).sample(2).to_numpy().dtype == np.int64


def test_sampled_covariates_are_given_or_behave_as_in_training():
    model = MTDEstimator(variant="mtdg", covariates=["health", "sex"]).fit(as_frames(panel(200)))
    drawn = np.array(model.sample(300, random_state=0))
    assert drawn.shape == (300, 6, 3)
    assert (drawn[:, :, 1] == drawn[:, :1, 1]).all()
    assert (drawn[:, 1:, 2] != drawn[:, :-1, 2]).mean() == pytest.approx(2 / 3, abs=0.06)
    frames = as_frames(CUBE[:2])
    for given in (
        frames,
        CUBE[:2],
        CUBE[:2, :, :0:-1],
        {"sex": CUBE[:2, :1, 1], "health": CUBE[:2, :, 2]},
    ):
        assert (np.array(model.sample(2, covariates=given))[:, :, 1:] == CUBE[:2, :, 1:]).all()
    assert (np.array(model.sample(4, covariates=frames[0]))[:, :, 1:] == CUBE[0, :, 1:]).all()
    for given, message in [
        ({"age": 1}, "names 'age'"),
        ({"sex": 7}, "'sex' the value 7"),
        ({"sex": np.zeros((5, 1))}, "broadcasts"),
        (frames, "each of the 3 samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.sample(3, covariates=given)


def test_impute_changes_only_missing_states():
    model = MarkovChain().fit(["abababab"] * 5)
    assert model.impute([["a", None, "a"], [np.nan, "a", "new", "b"]]) == [
        [*"aba"],
        ["b", "a", "new", "b"],
    ]
    frame = pd.DataFrame({"x": ["a", None], "y": [None, "a"]}, index=[7, 3])
    assert model.impute(frame).equals(pd.DataFrame({"x": [*"ab"], "y": [*"ba"]}, index=[7, 3]))
    steps = pd.DataFrame({"s": ["a", None, "a"], "other": [1.5, None, 2.5]}, index=[4, 5, 6])
    assert model.impute([steps])[0].equals(steps.assign(s=[*"aba"]))


def test_missing_as_a_category_is_one_more_label():
    model = MarkovChain(missing="category").fit(PADDED)
    labelled = MarkovChain().fit(PADDED.fillna("z"))
    assert model.score_samples(PADDED) == pytest.approx(labelled.score_samples(PADDED.fillna("z")))
    assert model.predict_next_proba(["ab"]).columns.tolist() == [*"abc", None]


def test_one_search_compares_families():
    grid = {"model": [APFADensity(), MarkovChain(), MTDEstimator(variant="mtdg")]}
    search = GridSearchCV(Pipeline([("model", MarkovChain())]), grid, cv=3).fit(PADDED)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert MarkovChain().fit(PADDED)._encoder.reserve == APFADensity().fit(PADDED)._encoder.reserve


def test_members_share_an_encoding():
    template = MarkovChain(**PURE)
    rows, weights = template._learn_encoding(["abab", "cc"], None)
    members = [template._refit(rows, weights * chosen) for chosen in np.eye(2)]
    drawn = sample_members(members, np.array([1, 0, 1]), np.random.default_rng(0))
    assert [word[:2] for word in template._encoder.decode(drawn)] == ["cc", "ab", "cc"]


def test_suspect_column_is_named():
    with pytest.warns(UserWarning, match="Column 'id' looks continuous"):
        MarkovChain().fit(pd.DataFrame({"id": range(50), "a": 0, "b": 1}))


@pytest.mark.parametrize(
    ("X", "settings", "message"),
    [
        ("abab", {}, r"pass \[X\]"),
        ([1, 2, 1], {}, "row 0 is 1.*split_sequence"),
        ([], {}, "0 sample"),
        (PADDED.to_numpy(), {"covariates": [1]}, "X holds states only"),
        (CUBE, {"covariates": [0]}, "Channel 0 is the state"),
        (as_frames(CUBE), {"covariates": ["age"]}, "selects 'age'.*'sex', 'health'"),
        (as_frames(CUBE), {"covariates": ["sex", 1]}, "twice"),
        ([*as_frames(CUBE[:1]), PADDED], {}, "sequence 1 is a DataFrame with"),
        ([["a", None, "b"]], {"missing": "error"}, "missing cells"),
        (WORDS, {"categories": ["a", "b"]}, "label 'c'"),
    ],
)
def test_bad_input_gets_a_message(X, settings, message):
    with pytest.raises(ValueError, match=message):
        MarkovChain(**settings).fit(X)


def test_scoring_checks_columns():
    model = MarkovChain(covariates=["sex"]).fit(as_frames(CUBE))
    with pytest.raises(ValueError, match="covariate 'sex'"):
        model.score([frame.drop(columns="sex") for frame in as_frames(CUBE)])
    with pytest.raises(ValueError, match="'job' must be the first column"):
        model.score([frame.iloc[:, ::-1] for frame in as_frames(CUBE)])
    with pytest.raises(ValueError, match="in this order"):
        MarkovChain().fit(PADDED).score(PADDED.iloc[:, ::-1])


def test_categories_may_be_a_list_for_each_column():
    model = MarkovChain(1, [2], categories=[[3, 2, 1, 0], [0, 1], [9, 0, 1, 2]]).fit(CUBE)
    assert model.categories_.tolist() == [3, 2, 1, 0]
    assert model.covariate_categories_[2].tolist() == [9, 0, 1, 2]
    by_position = MarkovChain(categories=[[*"cb"], [*"az"]]).fit(WORDS)
    assert by_position.categories_.tolist() == [*"cbaz"]


def test_an_absorbing_label_that_is_declared_for_all_channels_lies_in_one():
    X = np.array([[[*"ab"], [*"ba"], [*"xx"]], [[*"bb"], [*"aa"], [*"ab"]]] * 5)
    arguments = {"channels": [0, 1], "absorbing": ["x"]}
    declared = DoubleChainMarkovModel(1, 0, categories=[*"abx"], **arguments).fit(X)
    learned = DoubleChainMarkovModel(1, 0, **arguments).fit(X)
    assert declared.score_samples(X) == pytest.approx(learned.score_samples(X))
