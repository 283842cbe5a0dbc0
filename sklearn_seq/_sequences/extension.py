"""The user's sequences with new states after their ends, in the form that they came in."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._core.frames import put_cells
from sklearn_seq._core.types import Ints
from sklearn_seq._sequences.input import Sequences, positions_of, starts_of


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
    name: Hashable = f"{last}+1"
    if last in fitted[:-1]:
        name = fitted[fitted.index(last) + 1]
    elif all(isinstance(step, Integral) for step in steps[-2:]):
        name = _next_number(steps[-2:])
    elif parts := re.fullmatch(r"(.*?)(\d+)", str(last)):
        before = [re.fullmatch(re.escape(parts[1]) + r"(\d+)", str(step)) for step in steps[-2:]]
        if all(before) or parts[1].endswith("+"):
            number = _next_number([int(match[1]) for match in before if match])
            name = parts[1] + str(number).zfill(len(parts[2]))
    return f"{name}+1" if name in taken else name


def _next_number(numbers: Sequence[Any]) -> int:
    return int(numbers[-1] + max(numbers[-1] - numbers[0], 1))


def _continue_index(index: pd.Index, length: int) -> pd.Index:
    """Whole numbers at even distances go on; any other index gives way to positions."""
    if length <= len(index):
        return index[:length]
    if not len(index) or index.dtype.kind not in "iu" or len(set(np.diff(index))) > 1:
        return pd.RangeIndex(length)
    step = _next_number(index[-2:]) - int(index[-1])
    return pd.RangeIndex(index[0], index[0] + length * step, step, name=index.name)
