"""Counting and scoring the events of complete sequences, with no array per step."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences import FIRST_LAG, START, ContextWindow, SequenceRows
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Floats, Ints

# With more slots than this for each step of the data, sorting the events is quicker.
_SLOTS_PER_STEP = 16


class EventTable(NamedTuple):
    """A dense table with a slot for every event that `rows` could have.

    It has an axis for each column of an event, so its slots are in the order of sorted events. The
    axis of a lag has one more entry than there are symbols, and begins with START.
    """

    rows: SequenceRows
    window: ContextWindow
    shape: tuple[int, ...]

    @classmethod
    def of(cls, rows: SequenceRows, window: ContextWindow) -> "EventTable | None":
        """Return None if cells are missing, or if the table would dwarf the data."""
        if not rows.is_complete:
            return None
        lags = [window.n_symbols + 1] * len(window.lags)
        levels = (rows.covariates.max(axis=0, initial=0) + 1).tolist()
        shape = (window.last_position + 1, window.n_symbols, *lags, *levels)
        is_small = math.prod(shape) <= min(_SLOTS_PER_STEP * len(rows.states), batch_size(8))
        # NumPy 1 allows an array at most 32 axes.
        return cls(rows, window, shape) if is_small and len(shape) <= 32 else None

    def tally(self, weights: Floats) -> tuple[Ints, Floats]:
        """Return the sorted events of the rows, which have these weights, and their counts."""
        table = np.zeros(math.prod(self.shape))
        self._visit(table, np.array(weights), True)
        keys = np.flatnonzero(table)
        events = np.column_stack(np.unravel_index(keys, self.shape)).astype(np.int32)
        events[:, FIRST_LAG : self.window.first_covariate] += START
        return events, table[keys]

    def sum_by_row(self, events: Ints, values: Floats) -> Floats:
        """Given a value for each of `events`, return their sum over the steps of each row."""
        slots = events.copy()
        slots[:, FIRST_LAG : self.window.first_covariate] -= START
        table = np.zeros(self.shape)
        table[tuple(slots.T)] = values
        sums = np.empty(len(self.rows))
        self._visit(table.ravel(), sums, False)
        return sums

    def _visit(self, table: Floats, per_row: Floats, is_counting: bool) -> None:
        rows = self.rows
        lags, shape = np.array(self.window.lags, dtype=np.int64), np.array(self.shape)
        _visit(rows.states, rows.covariates, rows.starts, lags, shape, table, per_row, is_counting)


@kernel
def _visit(
    states: Ints,
    covariates: Ints,
    starts: Ints,
    lags: Ints,
    shape: Ints,
    table: Floats,
    per_row: Floats,
    is_counting: bool,
) -> None:
    """Add each row's weight to the slots of its events, or else sum those slots into `per_row`.

    Unsigned indices spare the loop a test for negative ones.
    """
    last_position, n_symbols = shape[0] - 1, shape[1]
    for row in range(len(per_row)):
        start, weight, total = starts[row], per_row[row], 0.0
        for position in range(starts[row + 1] - start):
            step = start + position
            key = min(position, last_position) * n_symbols + states[np.uint64(step)]
            for j in range(len(lags)):
                earlier = states[np.uint64(step - lags[j])] if position >= lags[j] else START
                key = key * (n_symbols + 1) + earlier - START
            for j in range(covariates.shape[1]):
                key = key * shape[FIRST_LAG + len(lags) + j] + covariates[step, j]
            if is_counting:
                table[np.uint64(key)] += weight
            else:
                total += table[np.uint64(key)]
        if not is_counting:
            per_row[row] = total
