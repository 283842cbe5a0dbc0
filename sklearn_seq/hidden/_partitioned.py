"""The sums that a fit needs, taken over blocks of rows. The rows have one channel."""

from typing import NamedTuple

from sklearn_seq._data.encoding import pool_equal_rows
from sklearn_seq._partitions import PartitionedRows, RowBlock, find_events
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._factors import EventValues
from sklearn_seq.hidden._prefix_tree import PrefixForest
from sklearn_seq.hidden._rows import (
    LaidOutRows,
    RowSummary,
    Specification,
    count_pairs,
    given_steps,
)
from sklearn_seq.hidden._trellis import build_trellis


class RowsInBlocks:
    """All the rows of a fit, where they lie. Their events are numbered as in the `summary`."""

    def __init__(self, data: PartitionedRows, spec: Specification) -> None:
        blocks = data.blocks.map(_BlockOfRows.of, spec)
        self.summary: RowSummary = blocks.reduce(RowSummary.add, getattr, "summary")
        self._blocks = blocks.map(_BlockOfRows.among, self.summary)

    def expected_counts(self, proba: EventValues) -> tuple[float, EventValues]:
        """The weighted log-likelihood, and the expected count of each event."""
        value, counts = self._blocks.sum(_BlockOfRows.expected_counts, proba)
        return value, EventValues(*counts)

    def given_value(self, proba: EventValues) -> float:
        """The part of the log-likelihood that lies in the `given_steps`."""
        return self._blocks.sum(_BlockOfRows.given_value, proba)

    def count_pairs(self, symbols: Ints) -> Floats:
        """Count how often each of the `symbols` follows each other one, skipping other symbols."""
        return self._blocks.sum(_BlockOfRows.count_pairs, symbols)


class _BlockOfRows(NamedTuple):
    """A block of rows. At first its `summary` and its events are its own, and later those of all.

    If a `forest` can serve, the block keeps only that, in narrow types, since it takes a fraction
    of the memory of a lattice. Otherwise it keeps the `rows` with their lattice.
    """

    source: RowBlock
    spec: Specification
    summary: RowSummary
    forest: PrefixForest | None
    rows: LaidOutRows | None = None

    @classmethod
    def of(cls, source: RowBlock, spec: Specification) -> "_BlockOfRows":
        rows, weights = _distinct_rows(source)
        lattice = spec.lattice(rows)
        forest = PrefixForest.if_faster(build_trellis(lattice, spec.shape), weights)
        summary = RowSummary.of(rows, weights, lattice, spec)
        return cls(source, spec, summary, forest and forest.narrowed())

    def among(self, whole: RowSummary) -> "_BlockOfRows":
        """This block with the events of the `whole`, so that it can take their probabilities."""
        placed = self._replace(summary=whole)
        if self.forest is None:
            return placed._replace(rows=placed._laid_out())
        numbers = find_events(whole.events[0], self.summary.events[0])
        forest = self.forest._replace(event=numbers[self.forest.event])
        return placed._replace(forest=forest.narrowed())

    def expected_counts(self, proba: EventValues) -> tuple[float, EventValues]:
        found = self.forest and self.forest.widened().expected_counts(proba)
        return found or self._laid_out().expected_counts(proba)

    def given_value(self, proba: EventValues) -> float:
        steps = given_steps(_distinct_rows(self.source)[0], self.spec.shape.visible.n_given)
        rows = self._laid_out()
        return float(rows.step_weights[steps] @ rows.trellis.log_proba_of_steps(proba)[steps])

    def count_pairs(self, symbols: Ints) -> Floats:
        rows, weights = self.source.unpack()
        rows = rows.until_absorbed()
        is_seen = rows.states >= 0
        row = rows.row_of_cell[is_seen]
        return count_pairs(rows.states[is_seen], weights[row], row, symbols)

    def _laid_out(self) -> LaidOutRows:
        if self.rows is not None:
            return self.rows
        rows, weights = _distinct_rows(self.source)
        lattice = self.summary.renumbered(self.spec.lattice(rows))
        return LaidOutRows(lattice, weights, self.spec.shape)


def _distinct_rows(source: RowBlock) -> tuple[SequenceRows, Floats]:
    rows, weights = source.unpack()
    return pool_equal_rows(rows.until_absorbed(), weights)
