"""Sequences in any form as a grid of states."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import as_list
from sklearn_seq._data.labels import sort_labels
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._utils.types import Array, Floats, Ints


class StateGrid(NamedTuple):
    """`codes` (n_sequences, n_positions) index `states`, with -1 where a cell is missing."""

    codes: Ints
    states: pd.Index[Hashable]
    positions: pd.Index[Hashable]

    def entries(self) -> Ints:
        """The position of each row's first observed state, or the width if it has none."""
        return (~np.logical_or.accumulate(self.codes >= 0, axis=1)).sum(axis=1)

    def ends(self) -> Ints:
        """The length of each row up to its last observed state."""
        return np.logical_or.accumulate(self.codes[:, ::-1] >= 0, axis=1).sum(axis=1)

    def counts(self, weights: Floats) -> pd.DataFrame:
        """The weight of the rows in each state (across) at each position (down)."""
        counts = [np.bincount(codes + 1, weights, len(self.states) + 1) for codes in self.codes.T]
        return pd.DataFrame(np.array(counts)[:, 1:], self.positions, self.states)

    def is_among(self, labels: Any) -> Array:
        """Which cells hold one of `labels`."""
        return np.append(self.states.isin(labels), False)[self.codes]


def state_grid(X: Any, covariates: Any = None) -> StateGrid:
    """Lay out the states of `X`, without the `covariates` of a wide frame.

    The states of categoricals come in their declared order, and the others sorted. Of frames per
    sequence only the first column counts, whatever its name and the other columns.
    """
    if isinstance(X, list | tuple) and all(isinstance(row, pd.DataFrame) for row in X):
        has_one_header = all(frame.columns.equals(X[0].columns) for frame in X)
        X = X if has_one_header else [f.iloc[:, :1].rename(columns=lambda _: "state") for f in X]
    data = as_sequences(X)
    if data.is_wide_frame:
        left_out = as_list(covariates)
        data = data.with_covariates([j for j, x in enumerate(data.table.names) if x in left_out])
    columns = data.factorize_states()
    declared = [state for column in columns if column.is_categorical for state in column.values]
    seen = sort_labels(state for column in columns for state in column.values)
    code_of = {state: code for code, state in enumerate(dict.fromkeys([*declared, *seen]))}
    by_column = [
        np.array([*map(code_of.get, column.values), -1], dtype=np.int32)[column.positions]
        for column in columns
    ]
    lengths = np.diff(data.starts)
    width = max(lengths.max(), 1)
    codes = np.full((len(data), width), -1, dtype=np.int32)
    codes[np.arange(width) < lengths[:, None]] = np.column_stack(by_column).ravel()
    steps = data.state_names if data.form == "table" else range(width)
    if data.form == "frames" and data.table.container == "pandas":
        steps = _shared_index(X) or steps
    return StateGrid(codes, _index(code_of), _index(steps))


def _shared_index(frames: Any) -> tuple[Hashable, ...]:
    """The index of the longest frame, if it names distinct steps and all frames begin with it."""
    indexes = {tuple(frame.index) for frame in frames if len(frame)}
    longest = max(indexes, key=len, default=())
    agree = all(index == longest[: len(index)] for index in indexes)
    return longest if agree and len(set(longest)) == len(longest) else ()


def _index(items: Iterable[Hashable]) -> pd.Index[Hashable]:
    return pd.Index(list(items), dtype=object, tupleize_cols=False)
