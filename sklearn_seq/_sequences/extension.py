"""The user's sequences with their gaps filled or new states added, in the form they came in."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import put_cells
from sklearn_seq._data.sequences import Sequences
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Ints


def with_columns(X: Any, data: Sequences, columns: Sequence[Any]) -> Any:
    """A copy of `X`, which reads as `data`, with other cells."""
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
    """Put the (n_rows, steps) `codes` after `ends`; `decode` gives their labels at a position."""
    names, columns = list(data.table.names), list(data.table.columns)
    state_columns, steps = data.state_columns, codes.shape[1]
    for position in range(int(ends.max()) + steps):
        rows = np.flatnonzero((ends <= position) & (position < ends + steps))
        labels = decode(position, codes[rows, position - ends[rows]])
        if position >= len(state_columns):
            names.append(_next_name([names[j] for j in state_columns], fitted_steps, names))
            state_columns.append(len(columns))
            columns.append(put_cells(labels, np.full(len(data), -1), rows, labels))
        elif len(rows):
            j = state_columns[position]
            columns[j] = put_cells(columns[j], np.arange(len(data)), rows, labels)
    return replace(data.table, names=tuple(names), columns=tuple(columns)).to_user()


def extend_rows(
    X: Any, data: Sequences, ends: Ints, steps: int, new: Mapping[int, tuple[Ints, Any]]
) -> Any:
    """The same for the other forms. `new` has, by channel, some of the new cells and values."""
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


def _next_name(
    steps: Sequence[Hashable], fitted: Sequence[Hashable], taken: Sequence[Hashable]
) -> Hashable:
    """The column that follows in the training data, or the next in number: t5 gives t6."""
    last = steps[-1]
    name = fitted[fitted.index(last) + 1] if last in fitted[:-1] else _next_time(steps)
    if name is None or name in taken:
        counted = re.fullmatch(r"(.*\+)(\d+)", str(last))
        name = f"{counted[1]}{int(counted[2]) + 1}" if counted else f"{last}+1"
    return f"{name}+1" if name in taken else name


def _next_time(steps: Sequence[Any]) -> Any:
    """What follows rising numbers, dates, or names with one number; None if that is not clear."""
    if all(isinstance(step, pd.Timestamp) for step in steps):
        unit = pd.DatetimeIndex(steps[-3:], freq="infer").freq
        return None if unit is None else steps[-1] + unit
    recent = steps[-2:]
    if any(all(isinstance(step, kind) for step in recent) for kind in (Real, pd.Period)):
        if len(recent) == 1:
            return recent[0] + 1
        return recent[1] + (recent[1] - recent[0]) if recent[1] > recent[0] else None
    matches = [match for step in recent if (match := re.fullmatch(r"(\D*)(\d+)", str(step)))]
    if len(matches) < len(recent) or matches[0][1] != matches[-1][1]:
        return None
    number, (prefix, digits) = (
        _next_time([int(match[2]) for match in matches]),
        matches[-1].groups(),
    )
    return number and prefix + str(number).zfill(len(digits))


def _continue_index(index: pd.Index, length: int) -> pd.Index:
    """Whole numbers at even distances go on; any other index gives way to positions."""
    if length <= len(index):
        return index[:length]
    if not len(index) or index.dtype.kind not in "iu" or len(set(np.diff(index))) > 1:
        return pd.RangeIndex(length)
    step = max(int(index[-1] - index[-2]), 1) if len(index) > 1 else 1
    return pd.RangeIndex(index[0], index[0] + length * step, step, name=index.name)
