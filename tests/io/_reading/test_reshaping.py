import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_seq import LogLinearModel, MarkovChain
from sklearn_seq.io import from_table, sequences_from_long, split_sequence

LONG = pd.DataFrame(
    {
        "who": ["b", "a", "b", "a", "a"],
        "year": [10, 10, 2, 9, 2],
        "job": [1, 2, 3, 4, 5],
        "town": [*"vwxyz"],
    }
)
NAMES = {"id": "who", "time": "year", "state": "job"}


@pytest.mark.parametrize("frame", [LONG, LONG[::-1], pl.DataFrame(LONG.to_dict("list"))])
def test_sequences_are_sorted_by_id_and_time(frame):
    assert sequences_from_long(frame, **NAMES) == [[5, 4, 2], [3, 1]]
    first, second = sequences_from_long(frame, **NAMES, covariates="town")
    assert first.to_dict("list") == {"job": [5, 4, 2], "town": [*"zyw"]}
    assert second.index.tolist() == [2, 10]


def test_gaps_become_missing_cells_on_request():
    frame = LONG.replace({"year": {2: 8}})
    assert sequences_from_long(frame, **NAMES, fill_gaps=True) == [[5, 4, 2], [3, pd.NA, 1]]
    X = sequences_from_long(frame, **NAMES, covariates=["town"], fill_gaps=True)
    assert MarkovChain(covariates=["town"]).fit(X).n_symbols_ == 3


def test_categoricals_keep_their_order_and_their_labels():
    frame = LONG.astype(
        {"year": pd.CategoricalDtype([10, 9, 2]), "job": pd.CategoricalDtype(range(6, 0, -1))}
    )
    X = sequences_from_long(frame, **NAMES)
    assert [list(states) for states in X] == [[2, 4, 5], [1, 3]]
    assert MarkovChain().fit(X).categories_.tolist() == [6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize(
    ("frame", "change", "message"),
    [
        (LONG, {"time": "age"}, "time names 'age', but the columns are 'who'"),
        (LONG, {"covariates": ["job"]}, "different columns"),
        (LONG.assign(year=2), {}, "who b has more than one row for year 2"),
        (LONG.assign(who=["a", None, *"bbb"]), {}, "'who' is missing in row 1"),
    ],
)
def test_bad_table_gets_a_message(frame, change, message):
    with pytest.raises(ValueError, match=message):
        sequences_from_long(frame, **NAMES | change)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.DataFrame, pl.Series])
def test_split_keeps_every_symbol(kind):
    pieces = split_sequence(kind([3, 1, 4, 1, 5, 9, 2]), 3)
    assert [np.ravel(piece).tolist() for piece in pieces] == [[3, 1, 4], [1, 5, 9], [2]]
    assert MarkovChain().fit(pieces).n_symbols_ == 4


def test_split_refuses_bad_arguments():
    with pytest.raises(ValueError, match="length"):
        split_sequence("abc", 0)
    with pytest.raises(ValueError, match="empty"):
        split_sequence([], 2)
    with pytest.raises(TypeError, match="sequence must be"):
        split_sequence(5, 2)


TABLE = np.arange(24).reshape(2, 3, 4)


def test_each_cell_becomes_a_row_with_its_count():
    X, counts = from_table(TABLE)
    assert X.columns.tolist() == ["x0", "x1", "x2"]
    np.testing.assert_array_equal(TABLE[tuple(X.to_numpy(int).T)], counts)
    model = LogLinearModel(".^.").fit(X, sample_weight=counts)
    np.testing.assert_allclose(model.fitted_counts().to_numpy().reshape(TABLE.shape), TABLE)


@pytest.mark.parametrize(
    "arguments",
    [
        {"levels": {"dose": ["low", "high", "none"], "ill": [True, False]}},
        {"names": ["dose", "ill"], "levels": [["low", "high", "none"], [True, False]]},
        {
            "names": ["dose", "ill"],
            "levels": {"ill": [True, False], "dose": ["low", "high", "none"]},
        },
    ],
)
def test_labels_keep_their_order_even_if_never_counted(arguments):
    X, counts = from_table([[1, 2], [3, 4], [0, 0]], **arguments)
    model = LogLinearModel().fit(X, sample_weight=counts)
    assert [labels.tolist() for labels in model.categories_] == [
        ["low", "high", "none"],
        [True, False],
    ]
    assert X.iloc[2].tolist() == ["high", True]


def test_pandas_tables_bring_their_own_labels():
    cases = pd.DataFrame(
        np.random.default_rng(0).choice(list("xyz"), (200, 3)), columns=list("abc")
    )
    expected = cases.value_counts()
    for table in expected, pd.crosstab([cases["a"], cases["b"]], cases["c"]):
        X, counts = from_table(table)
        assert X.columns.tolist() == list("abc")
        found = dict(zip(X.itertuples(index=False, name=None), counts, strict=True))
        assert {cell: n for cell, n in found.items() if n} == expected.to_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": [[1, -2]]}, r"-2.0 in cell \(0, 1\)"),
        ({"table": [1, np.nan]}, "finite"),
        ({"table": [[1, 2], [3]]}, "a count in every cell"),
        ({"table": 3}, "at least one axis"),
        ({"table": TABLE, "names": ["a", "b"]}, "3 different names"),
        ({"table": TABLE, "names": ["a", "b", "a"]}, "3 different names"),
        ({"table": TABLE, "levels": [[0, 1]]}, "3 axes"),
        ({"table": [1, 2], "levels": [["a", "a"]]}, "2 different labels for axis 0"),
        ({"table": [1, 2], "names": ["a"], "levels": {"b": [0, 1]}}, "levels has 'b'"),
        ({"table": pd.Series([1, 2]), "levels": [[0, 1]]}, "arrays only"),
    ],
)
def test_bad_counts_get_a_message(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_table(**arguments)
