"""Users' sequences as plain columns, and back. Nothing here knows about alphabets or codes."""

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from sklearn_seq._data.frames import (
    Table,
    as_frame_or_array,
    as_list,
    as_numbers,
    as_table,
    cast_labels,
    collected,
    is_polars,
    is_polars_series,
    is_sequence,
    object_array,
    unwrap,
)
from sklearn_seq._data.labels import FactorizedColumn, factorize_columns
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Array, Floats, Ints

# Wider arrays are read in one piece: that is faster, but messages cannot name a column.
_MAX_NAMED_COLUMNS = 256


@dataclass(frozen=True)
class Sequences:
    """Sequences in one of the forms that users pass.

    In the form "table", `table` has a column per position, except that the `fixed` columns are
    covariates. In the other forms it has a line per step, and sequence i is the lines `starts[i]`
    to `starts[i + 1]`. "matrix" (a 2-D array), "text" and "lists" have one column, of states. A
    "cube" (a 3-D array) and "frames" (a list of frames or of 2-D arrays) can have several, of which
    the `channels` hold states.
    """

    form: str
    table: Table
    starts: Ints
    fixed: tuple[int, ...] = ()
    channels: tuple[int, ...] = (0,)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def has_channels(self) -> bool:
        """Whether a step can have several columns."""
        return self.form in ("cube", "frames")

    @property
    def is_wide_frame(self) -> bool:
        return self.form == "table" and self.table.container != "array"

    @property
    def state_columns(self) -> list[int]:
        """The columns of `table` that hold states. Read line by line, they run through the rows."""
        if self.form != "table":
            return list(self.channels)
        return [j for j in range(len(self.table.names)) if j not in self.fixed]

    @property
    def state_names(self) -> tuple[Hashable, ...]:
        return tuple(self.table.names[j] for j in self.state_columns)

    def factorize_states(self) -> list[FactorizedColumn]:
        return factorize_columns(self.table.select(self.state_columns))

    def numbers(self, column: int) -> Floats:
        return as_numbers(self.table.columns[column], self.table.names[column])

    def with_covariates(self, columns: Sequence[int]) -> "Sequences":
        """The same data, in which these columns of `table` are known to be covariates."""
        if self.form != "table" or not columns:
            return self
        if not (length := len(self.table.names) - len(columns)):
            raise ValueError("Every column of X is a covariate; the states need at least one.")
        return Sequences("table", self.table, np.arange(len(self) + 1) * length, tuple(columns))

    def per_cell(self, values: Array) -> Array:
        """Spread a column of covariates over the cells of the sequences."""
        return np.repeat(values, np.diff(self.starts)) if self.form == "table" else values

    def to_user(self) -> Any:
        """The sequences in their form, or as lists if that form cannot hold them."""
        if self.form == "table":
            return self.table.to_user()
        spans = list(pairwise(self.starts.tolist()))
        is_even = np.ptp(np.diff(self.starts)) == 0
        if self.has_channels:
            whole = self.table.to_user()
            if self.form == "cube" and is_even:
                return whole.reshape(len(self), -1, whole.shape[1])
            rows = whole.iloc if self.table.container == "pandas" else whole
            return [rows[start:stop] for start, stop in spans]
        if self.form == "matrix" and is_even:
            return np.array(self.table.columns[0]).reshape(len(self), -1)
        cells = self.table.columns[0].tolist()
        if self.form == "text" and all(isinstance(x, str) and len(x) == 1 for x in set(cells)):
            return ["".join(cells[start:stop]) for start, stop in spans]
        return [cells[start:stop] for start, stop in spans]


def as_sequences(X: Any) -> Sequences:
    """Recognise the form of `X`."""
    X = collected(X)
    if is_polars_series(X):
        X = X.to_list()
    n_dimensions = None if issparse(X) else getattr(X, "ndim", None)
    if isinstance(X, str):
        raise ValueError("X must hold one sequence per row; for a single sequence, pass [X].")
    if isinstance(X, list | tuple) or n_dimensions == 1:
        return _read_items(list(X))
    if n_dimensions == 3:
        n, length, width = X.shape
        table = as_table(np.asanyarray(X).reshape(n * length, width))
        return Sequences("cube", table, starts_of(np.full(n, length)))
    X = as_frame_or_array(X)
    starts = starts_of(np.full(*X.shape))
    if isinstance(X, np.ndarray) and len(X) and X.shape[1] > _MAX_NAMED_COLUMNS:
        return Sequences("matrix", _states(X.ravel()), starts)
    return Sequences("table", as_table(X), starts)


def _states(column: Any) -> Table:
    return Table(("state",), (column,), "array")


def _is_frame(item: Any) -> bool:
    return isinstance(item, pd.DataFrame) or is_polars(item)


def _has_channels(item: Any) -> bool:
    """Whether one sequence has a line of several values for each step."""
    if isinstance(item, list | tuple):
        return len(item) > 0 and isinstance(item[0], list | np.ndarray)
    return _is_frame(item) or getattr(item, "ndim", 1) == 2


def _read_items(items: list[Any]) -> Sequences:
    """Read a list with one sequence in each item."""
    if not items:
        raise ValueError("X has 0 sample(s) while a minimum of 1 is required.")
    for i, item in enumerate(items):
        if not (is_sequence(item) or _is_frame(item) or len(getattr(item, "shape", ())) == 1):
            raise ValueError(
                f"X must hold one sequence per row, but row {i} is {item!r}. Reshape your data: "
                "pass [X] for a single sequence, or cut it into rows with io.split_sequence."
            )
    lengths = np.array([len(item) for item in items])
    starts = starts_of(lengths)
    if any(map(_has_channels, items)):
        return Sequences("frames", _stack_frames(items, lengths), starts)
    if all(isinstance(item, str) for item in items):
        return Sequences("text", _states(object_array(list("".join(items)))), starts)
    cells = _join(items)
    if not lengths.min() == lengths.max() > 0:
        return Sequences("lists", _states(cells), starts)
    if cells.dtype == object:  # Rows of numbers come back as an array of numbers.
        cells = cast_labels(cells, pd.Series(cells, dtype=object).infer_objects().dtype)
    return Sequences("matrix", _states(cells), starts)


def _join(items: Sequence[Any]) -> Any:
    """One column of all the cells, in their own dtype if they share one."""
    if len({getattr(item, "dtype", None) for item in items}) == 1:
        if all(type(item) is np.ndarray for item in items):
            return np.concatenate(items)
        if all(isinstance(item, pd.Series | pd.Categorical) for item in items):
            return unwrap(pd.concat(map(pd.Series, items), ignore_index=True))
    cells = (item.tolist() if isinstance(item, np.ma.MaskedArray) else item for item in items)
    return object_array(list(chain.from_iterable(cells)))


def _stack_frames(items: list[Any], lengths: Ints) -> Table:
    """One table of the steps of all sequences. Empty ones need not have the right columns."""
    first = items[int(lengths.astype(bool).argmax())]
    expected = _channel_names(first)
    if not lengths.any():
        empty = tuple(object_array([]) for _ in expected or [0])
        return Table(tuple(expected or [0]), empty, "pandas" if _is_frame(first) else "array")
    filled = np.flatnonzero(lengths).tolist()
    is_pandas = isinstance(first, pd.DataFrame)
    for i in filled:
        # Pieces of one frame share their header, which saves comparing the names.
        if is_pandas and type(items[i]) is type(first) and items[i].columns.is_(first.columns):
            continue
        if _channel_names(items[i]) != expected or type(items[i]) is not type(first):
            raise ValueError(
                "Every sequence must be of one type and have the same columns, the state first, "
                f"but sequence {i} is a {type(items[i]).__name__} with {_channel_names(items[i])} "
                f"and an earlier one a {type(first).__name__} with {expected}."
            )
    items = [items[i] for i in filled]
    if is_pandas:
        return as_table(_concat(items))
    if type(first) is np.ndarray and len({item.dtype for item in items}) == 1:
        return as_table(np.concatenate(items))
    if is_polars(first) and all(item.schema == first.schema for item in items):
        return as_table(sys.modules["polars"].concat(items))
    tables = [as_table(item) for item in items]
    columns = zip(*(table.columns for table in tables), strict=True)
    return replace(tables[0], columns=tuple(map(_join, columns)), source=None)


def _channel_names(item: Any) -> list[Any] | None:
    if isinstance(item, pd.DataFrame):
        return item.columns.tolist()
    if is_polars(item):
        return item.columns
    return list(range(len(item[0]))) if _has_channels(item) and len(item) else None


def _concat(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack many small frames. Where all cells have one numpy dtype, that is far faster."""
    dtypes = set(frames[0].dtypes)
    if len(dtypes) == 1 and isinstance(dtype := dtypes.pop(), np.dtype):
        arrays = [frame.values for frame in frames]
        if all(array.dtype == dtype for array in arrays):
            return pd.DataFrame(np.concatenate(arrays), columns=frames[0].columns, dtype=dtype)
    return pd.concat(frames)


def find_channels(data: Sequences, wanted: Any, argument: str) -> list[int]:
    """The columns beside the states that `wanted`, the value of an `argument`, selects.

    They are selected by name or by number, but in a wide frame by name alone.
    """
    wanted, names = as_list(wanted), data.table.names
    if wanted and not (data.is_wide_frame or data.has_channels):
        raise ValueError(
            f"{argument} selects {list_some(wanted)}, but X holds states only. Pass a wide frame "
            "with such columns, a list of per-sequence frames (see io.sequences_from_long) or an "
            "(n, T, 1 + c) array."
        )
    found: list[int] = []
    for key in wanted:
        is_number = data.has_channels and isinstance(key, int | np.integer)
        column = names.index(key) if key in names else int(key) if is_number else -1
        if isinstance(key, bool) or not 0 <= column < len(names):
            problem = "but X has the columns"
            if data.is_wide_frame:
                problem = "but X has no column of that name. It has"
            elif data.channels:
                problem = "which is not a covariate of X. X has the columns"
            raise ValueError(f"{argument} selects {key!r}, {problem} {list_some(names)}.")
        if data.has_channels and column in data.channels:
            raise ValueError(
                f"{argument} selects {key!r}, which is already a channel. Channel {column} is the "
                "state; select another column."
            )
        if column in found:
            raise ValueError(f"{argument} selects {key!r} twice; it is already selected.")
        found.append(column)
    return found
