"""Labels and containers, through the simplest estimator that uses them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from toy_data import sticky_rows

from sklearn_seq import APFADensity, LogLinearModel, MarkovChain

CODES = sticky_rows(0, 60, n_columns=6, n_symbols=2)
MIXED = pd.DataFrame(
    {
        "text": np.array(["no", "yes"])[CODES[:, 0]],
        "grade": pd.Categorical.from_codes(CODES[:, 1], ["low", "high"], ordered=True),
        "flag": CODES[:, 2] == 1,
        "nullable": pd.array(CODES[:, 3] * 100, dtype="Int64"),
        "real": CODES[:, 4] + 0.5,
        "day": pd.to_datetime(["2020-01-01", "2021-01-01"])[CODES[:, 5]],
    }
)


@pytest.mark.parametrize(
    "X",
    [
        MIXED,
        CODES.tolist(),
        CODES.astype(np.uint8),
        CODES.astype(np.float32),
        CODES.astype(bool),
        CODES.astype(str),
        CODES * 10**12 - 7,
        ["".join(map(str, row)) for row in CODES],
        pl.DataFrame(CODES.astype(str), orient="row"),
    ],
    ids=lambda X: type(X).__name__,
)
def test_every_container_gives_the_same_model(X):
    model = APFADensity().fit(X)
    codes = CODES + 2 * np.arange(6) if X is MIXED else CODES  # Labels of their own are not pooled.
    assert_allclose(model.score_samples(X), APFADensity().fit(codes).score_samples(codes))
    assert np.isfinite(
        model.automaton_.score_samples(model.set_params(smoothing=0).fit(X).sample(9))
    ).all()


@pytest.mark.parametrize("family", [APFADensity, LogLinearModel, MarkovChain])
@pytest.mark.parametrize("missing", ["marginalize", "category"])
def test_shared_categories_equal_the_declared_union(family, missing):
    X = pd.DataFrame(
        {"t1": list("bbab" * 3), "t2": ["b", "c", None, "c"] * 3, "t3": list("d" * 12)}
    )
    labels = [*"abcd", None] if missing == "category" else [*"abcd"]
    shared, declared = (family(categories=c, missing=missing).fit(X) for c in ("shared", labels))
    other = X.set_axis(X.columns[::-1], axis=1)[X.columns]
    assert_allclose(shared.score_samples(other), declared.score_samples(other))


def test_shared_categories_keep_a_declared_order_and_skip_absent_rows():
    X = pd.DataFrame({"a": pd.Categorical(["lo", "hi", "hi"], ["lo", "hi"]), "b": ["hi", "b", "z"]})
    model = APFADensity(categories="shared").fit(X, sample_weight=[1, 1, 0])
    assert [labels.tolist() for labels in model.categories_] == [["lo", "hi", "b"]] * 2


def test_samples_keep_columns_and_dtypes():
    assert APFADensity().fit(MIXED).sample(5).dtypes.equals(MIXED.dtypes)
    assert APFADensity().fit(CODES.astype(np.uint8)).sample(5).dtype == np.uint8
    frame = pl.DataFrame({"a": pl.Series(["x", "y"], dtype=pl.Enum(["y", "x", "z"])), "b": [1, 2]})
    assert APFADensity().fit(frame).sample(5).schema == frame.schema


def test_impute_keeps_index_dtypes_and_unknown_labels():
    X = MIXED.iloc[10:13].copy()
    X.loc[10, ["text", "grade", "nullable", "real", "day"]] = None
    X.loc[11, "text"] = "never seen"
    filled = APFADensity().fit(MIXED).impute(X)
    assert filled.notna().all(axis=None) and X.isna().sum().sum() == 5
    assert filled.dtypes.equals(X.dtypes)
    assert filled.iloc[1:].equals(X.iloc[1:])


def test_one_and_one_point_zero_are_one_label_but_the_text_is_another():
    model = APFADensity().fit([[1], [1.0], ["1"], [np.int8(1)]])
    assert model.categories_[0].tolist() == [1, "1"]
    model = APFADensity(handle_unknown="error").fit(CODES)
    assert_array_equal(model.score_samples(CODES.astype(float)), model.score_samples(CODES))


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA])
def test_missing_as_a_category_or_an_error(blank):
    X = [["a"], ["a"], [blank], ["b"]]
    model = APFADensity(missing="category", smoothing=0).fit(X)
    assert_allclose(np.exp(model.score_samples(X)), [0.5, 0.5, 0.25, 0.25])
    assert pd.isna(model.sample(50, 0)).any()
    with pytest.raises(ValueError, match="Column 0 has missing cells"):
        APFADensity(missing="error").fit(X)
    assert APFADensity(missing="error").fit(X, sample_weight=[1, 1, 0, 1]).n_edges_ == 2


def test_masked_cells_are_missing():
    assert APFADensity().fit(np.ma.masked_equal([[1], [2], [9]], 9)).categories_[0].tolist() == [
        1,
        2,
    ]


@pytest.mark.parametrize("categories", [[1, 0, 7], [[1, 0, 7]] * 6, {0: [1, 0, 7]}], ids=str)
def test_declared_label_that_was_never_seen(categories):
    model = APFADensity(categories=categories, handle_unknown="error").fit(CODES)
    assert model.categories_[0].tolist() == [1, 0, 7]
    assert np.isfinite(model.score([[7, 0, 0, 0, 0, 0]]))
    assert model.n_parameters_ == APFADensity().fit(CODES).n_parameters_


@pytest.mark.parametrize(
    ("categories", "message"),
    [
        ([0], "Column 0 has the label 1, which categories does not declare"),
        ([0, 1, 1.0], "repeats a label"),
        ([[0, 1]], "1 lists, but there are 6 columns"),
        ({"x": [0, 1]}, "categories names 'x'"),
    ],
)
def test_bad_declarations(categories, message):
    with pytest.raises(ValueError, match=message):
        APFADensity(categories=categories).fit(CODES)


def test_unknown_label_error_names_column_and_label():
    model = APFADensity(handle_unknown="error").fit(MIXED)
    with pytest.raises(ValueError, match="Column 'text' has the label 'maybe', not seen in fit"):
        model.score(MIXED.assign(text="maybe"))


def test_continuous_and_identifier_columns_draw_a_warning():
    X = MIXED.assign(id=[f"p{i}" for i in range(60)], size=np.arange(60) % 25 / 7)
    with pytest.warns(UserWarning, match="Column 'id', 'size' looks continuous or like an id"):
        APFADensity().fit(X)


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        ([[1, 2], [1]], ValueError, r"different lengths \(1, 2\)"),
        ([1, 2], ValueError, "must be 2-D"),
        (np.empty((0, 3)), ValueError, "0 sample"),
        ({"a": [1]}, ValueError, "got dict"),
        ([[1.0, np.inf]], ValueError, "Column 1 holds infinity"),
        ([[1, {}]], TypeError, "Column 1 holds a cell that cannot be a label"),
        (sparse.eye(3), TypeError, "sparse"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), ValueError, "more than one column named 'a'"),
    ],
)
def test_bad_tables(X, error, message):
    with pytest.raises(error, match=message):
        APFADensity().fit(X)


@pytest.mark.parametrize("weights", [[1, -1], [1, np.nan], [0, 0], [1], ["a", "b"], [[1, 1]]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        APFADensity().fit([[0], [1]], sample_weight=weights)


def test_labels_that_cannot_be_compared_have_an_order_all_the_same():
    X = pd.DataFrame({"pair": [(1, "a"), ("b", 2), (1, 2)]})
    forwards, backwards = (APFADensity().fit(rows).categories_[0] for rows in (X, X[::-1]))
    assert forwards.tolist() == backwards.tolist()


def test_a_polars_series_of_rows_and_a_column_of_nothing():
    model = APFADensity().fit(pl.Series(CODES.tolist()))
    assert model.score(CODES) == APFADensity().fit(CODES).score(CODES)
    frame = pl.DataFrame({"a": ["x", "y"], "b": ["u", "u"]})
    assert APFADensity().fit(frame).impute(frame.with_columns(b=None)).equals(frame)
