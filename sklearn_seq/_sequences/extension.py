"""The user's sequences with their gaps filled or new states added, in the form they came in."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import put_cells, replace_cells
from sklearn_seq._data.sequences import Sequences
from sklearn_seq._data.step_names import next_name
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Ints


def with_columns(X: Any, data: Sequences, columns: Sequence[Any]) -> Any:
    """Copy `X`, which reads as `data`, with these `columns` in place of those of its table."""
    filled = replace(data, table=replace(data.table, columns=tuple(columns))).to_user()
    if data.form == "frames" and data.table.container == "pandas":
        for frame, original in zip(filled, X, strict=True):
            if len(frame):
                frame.index = original.index
    return filled


def extend_table(
    data: Sequences,
    ends: Ints,
    codes: Ints,
    decode: Callable[[int, Ints], Any],
    fitted_steps: Sequence[Hashable],
) -> Any:
    """Continue each row of a wide table after its `ends`, with new columns where it needs them.

    `codes` has the shape (n_rows, steps), and `decode` gives the labels of codes at a position.
    `fitted_steps` are the names of the steps in fit, from which new columns take theirs.
    """
    names, columns = list(data.table.names), list(data.table.columns)
    state_columns = data.state_columns
    steps = codes.shape[1]
    for position in range(int(ends.max()) + steps):
        rows = np.flatnonzero((ends <= position) & (position < ends + steps))
        labels = decode(position, codes[rows, position - ends[rows]])
        if position >= len(state_columns):
            names.append(next_name([names[j] for j in state_columns], fitted_steps, names))
            state_columns.append(len(columns))
            columns.append(put_cells(labels, np.full(len(data), -1), rows, labels))
        elif len(rows):
            j = state_columns[position]
            columns[j] = replace_cells(columns[j], rows, labels)
    return replace(data.table, names=tuple(names), columns=tuple(columns)).to_user()


def extend_rows(
    X: Any, data: Sequences, ends: Ints, steps: int, new: Mapping[int, tuple[Ints, Any]]
) -> Any:
    """Continue each sequence of `X`, which is no wide table, by `steps` steps after its `ends`.

    For some columns, `new` says which of all the new steps get a value, and has those values.
    Other cells stay as they are in `X`, or are blank.
    """
    starts = starts_of(ends + steps)
    row, position = np.repeat(np.arange(len(data)), ends + steps), positions_of(starts)
    source = np.where(position < np.diff(data.starts)[row], data.starts[row] + position, -1)
    future = np.flatnonzero(position >= ends[row])
    columns = []
    for j, column in enumerate(data.table.columns):
        cells, values = new.get(j, (future[:0], column[:0]))
        columns.append(put_cells(column, source, future[cells], values))
    table = replace(data.table, columns=tuple(columns), index=None)
    extended = Sequences(data.form, table, starts).to_user()
    if data.table.container == "pandas":
        for frame, original in zip(extended, X, strict=True):
            frame.index = _continue_index(getattr(original, "index", pd.Index([])), len(frame))
    return extended


def _continue_index(index: pd.Index, length: int) -> pd.Index:
    """Whole numbers at even distances go on; any other index gives way to positions."""
    if length <= len(index):
        return index[:length]
    if not len(index) or index.dtype.kind not in "iu" or len(set(np.diff(index))) > 1:
        return pd.RangeIndex(length)
    step = max(int(index[-1] - index[-2]), 1) if len(index) > 1 else 1
    return pd.RangeIndex(index[0], index[0] + length * step, step, name=index.name)
