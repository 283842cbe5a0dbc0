import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_seq import MarkovChain
from sklearn_seq.io import sequences_from_long, split_sequence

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
