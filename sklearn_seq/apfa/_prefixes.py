"""The first columns of rows, as forecasts take them, and those rows continued.

The cells to forecast are MISSING. All others that are not given are UNKNOWN: summed out, and not
asked about.
"""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import is_polars, is_sequence
from sklearn_seq._data.labels import MISSING, UNKNOWN, factorize
from sklearn_seq._data.sequences import Sequences, as_sequences
from sklearn_seq._data.table import TableEncoder, TableRows
from sklearn_seq._sequences import extend_rows, extend_table
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import lengths_up_to_last
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.apfa._automaton import decode_cells


def by_length(prefixes: Any) -> list[tuple[Any, int, Any]]:
    """Group the prefixes into tables. Each comes after its positions and its number of columns."""
    if isinstance(prefixes, pd.DataFrame) or is_polars(prefixes):
        return [(range(len(prefixes)), prefixes.shape[1], prefixes)]
    if hasattr(prefixes, "to_list"):  # It is a pandas or Polars Series.
        prefixes = prefixes.to_list()
    rows = list(prefixes) if is_sequence(prefixes) and not isinstance(prefixes, str) else []
    if not rows or not all(map(is_sequence, rows)):
        raise ValueError(
            "prefixes must be a non-empty table or list of sequences; for a single prefix, "
            "pass [prefix]."
        )
    groups = pd.RangeIndex(len(rows)).groupby(np.array([len(row) for row in rows]))
    return [(index, length, [rows[i] for i in index]) for length, index in groups.items()]


def with_next_column(encoder: TableEncoder, prefixes: Any, length: int) -> Ints:
    """The codes of prefixes of one length, with one more column to forecast."""
    if length >= len(encoder.names):
        raise ValueError(
            f"A prefix must be shorter than the {len(encoder.names)} fitted columns, so that "
            f"there is a next one; prefixes has one of length {length}."
        )
    codes = np.full((len(prefixes), length + 1), MISSING, dtype=np.int32)
    if length:
        known = encoder.select(slice(length)).encode(prefixes).codes
        codes[:, :length] = np.where(known < 0, UNKNOWN, known)
    return codes


def continued_codes(encoder: TableEncoder, X: Any, steps: int) -> Ints:
    """Rows of full width, in which the `steps` cells after the last observed one are forecast."""
    data, n_columns = _read(encoder, X), len(encoder.names)
    columns = [data.table.columns[j] for j in data.state_columns]
    ends = np.diff(data.starts)
    if encoder.missing != "category":
        is_observed = np.column_stack([~pd.isna(column) for column in columns]).ravel()
        ends = lengths_up_to_last(is_observed, data.starts)
    if ends.max() + steps > n_columns:
        raise ValueError(
            f"An APFA ends with its {n_columns} fitted columns, but row {ends.argmax()} has "
            f"{ends.max()} and steps is {steps}. Pass fewer columns or steps, or fit a model of "
            "sequences of any length, such as MarkovChain."
        )
    codes = np.full((len(data), n_columns), UNKNOWN, dtype=np.int32)
    for j in range(ends.max()):
        rows = np.flatnonzero(ends > j)
        cells = columns[j][rows] if data.form == "table" else columns[0][data.starts[rows] + j]
        factors = factorize(cells, encoder.names[j])
        known = encoder.alphabets[j].encode(factors, encoder.missing, encoder.handle_unknown)
        codes[rows, j] = np.where(known < 0, UNKNOWN, known)
    np.put_along_axis(codes, ends[:, None] + np.arange(steps), MISSING, axis=1)
    return codes


def extended(encoder: TableEncoder, X: Any, rows: TableRows, values: Floats) -> Any:
    """A copy of `X`, continued as `rows` are, with the codes `values` in the forecast cells."""
    data, alphabets = _read(encoder, X), encoder.alphabets
    codes = values.astype(np.int64)
    ends = (rows.codes == MISSING).argmax(axis=1)
    steps = len(codes) // len(rows)
    if data.form == "table":
        codes = codes.reshape(-1, steps)
        return extend_table(data, ends, codes, lambda j, c: alphabets[j].decode(c), encoder.names)
    labels = decode_cells(encoder, np.nonzero(rows.codes == MISSING)[1], codes)
    return extend_rows(X, data, ends, steps, {0: (np.arange(len(codes)), labels)})


def _read(encoder: TableEncoder, X: Any) -> Sequences:
    data = as_sequences(X)
    if data.has_channels:
        raise ValueError("An APFA takes no covariates; pass a table or a list of sequences.")
    names = data.table.names
    is_named = "array" not in (data.table.container, encoder.container)
    if is_named and names != encoder.names[: len(names)]:
        raise ValueError(
            f"X must have the first of the columns {list_some(encoder.names)}, in this order; "
            f"got {list_some(names)}."
        )
    return data
