"""What one block of rows adds to the `TrainingEvents`. All these results are sums over rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._partitions import RowBlock, find_events
from sklearn_seq._sequences import (
    ContextWindow,
    ForwardPass,
    Lattice,
    SequenceRows,
    build_lattice,
    observed_events,
)
from sklearn_seq._transitions.counting import EventTable
from sklearn_seq._utils.types import Floats, Ints


def _rows_to_fit(
    block: RowBlock, window: ContextWindow, from_entry: bool
) -> tuple[SequenceRows, Floats]:
    """Return the rows up to their absorption, and their weights.

    With `from_entry` they also lose their leading gaps, so that positions count from entry. The
    true position of each step is then kept as a last covariate.
    """
    rows, weights = block.unpack()
    rows = rows.until_absorbed()
    if from_entry:
        positions = np.minimum(rows.positions, window.last_position).astype(np.int32)
        covariates = np.column_stack([rows.covariates, positions])
        rows = SequenceRows(rows.states, covariates, rows.starts).from_entry()
    return rows, weights


def count_events(block: RowBlock, window: ContextWindow, from_entry: bool) -> tuple[Ints, Floats]:
    """Return the sorted events of a block, with FORGOTTEN for what is missing, and their counts."""
    rows, weights = _rows_to_fit(block, window, from_entry)
    table = EventTable.of(rows, window)
    if table is not None:
        return table.tally(weights)
    events, event = observed_events(rows, window)
    return events, np.bincount(event, weights[rows.row_of_cell]).astype(float)


class WeightedLattice(NamedTuple):
    """The lattice of a block, with the weight of each of its rows.

    Equal rows are pooled where there are gaps to sum over. Errors under a survey's weights need the
    sum of their squares too, which is in `squared_weights`.
    """

    lattice: Lattice
    weights: Floats
    squared_weights: Floats

    @classmethod
    def of(
        cls, block: RowBlock, window: ContextWindow, margins: Sequence[Floats], from_entry: bool
    ) -> Self:
        rows, weights = _rows_to_fit(block, window, from_entry)
        squares = weights**2
        if from_entry:  # The true position is never missing, so any margin will do for it.
            margins = (*margins, np.ones(1))
        if not rows.is_complete:
            member, group = group_equal_rows(rows)
            rows = rows.take(member)
            weights, squares = np.bincount(group, weights), np.bincount(group, squares)
        return cls(build_lattice(rows, window, margins), weights, squares)

    @property
    def step_weights(self) -> Floats:
        return np.repeat(self.weights, self.lattice.rows.lengths)

    def with_events(self, events: Ints) -> "WeightedLattice":
        """Return the same lattice, with its edges numbered by the `events` of all blocks."""
        if len(events) == len(self.lattice.events):
            return self
        event = find_events(events, self.lattice.events)[self.lattice.event]
        return self._replace(lattice=replace(self.lattice, events=events, event=event))

    def n_edges(self) -> int:
        return len(self.lattice.event)

    def lightest(self) -> float:
        """Return the weight of the lightest row, or 1 if that is less."""
        return float(self.weights.min(initial=1.0))

    def opening_value(self, proba: Floats, n_given: int) -> float:
        """Return the log-likelihood of the first `n_given` steps, if events have this `proba`."""
        is_given = self.lattice.rows.positions < n_given
        step_proba = ForwardPass.run(self.lattice, proba).scale
        return float(self.step_weights[is_given] @ np.log(step_proba[is_given]))

    def evaluate(self, proba: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood, and its derivative by the probability of each event."""
        forward = ForwardPass.run(self.lattice, proba)
        return float((self.weights * forward.log_proba()).sum()), forward.slopes(self.weights)
