import numpy as np
import pandas as pd
import pytest

from sklearn_seq import LogLinearModel
from sklearn_seq.io import from_table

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
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_table(**arguments)
