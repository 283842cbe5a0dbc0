"""What a sequence density can do faster if it has no hidden states."""

from collections.abc import Callable

import numpy as np

from sklearn_seq._core.completion import missing_cells_of
from sklearn_seq._core.labels import MISSING
from sklearn_seq._core.smoothing import FLOOR
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._sequences import Lattice, SequenceRows, draw_symbols, viterbi_symbols
from sklearn_seq._transitions.base import SequenceDensity
from sklearn_seq._transitions.counting import EventTable
from sklearn_seq._transitions.model import SequenceModel
from sklearn_seq._transitions.propagation import can_propagate, propagate, recent_past


class VisibleChainDensity(SequenceDensity):
    """A sequence density in which the last few symbols and the covariates decide the next."""

    _model: SequenceModel

    def _log_proba(self, rows: SequenceRows) -> Floats:
        rows = rows.until_absorbed()
        if (table := EventTable.of(rows, self._model.window)) is None:
            return super()._log_proba(rows)
        events, _ = table.tally(np.ones(len(rows)))
        with np.errstate(divide="ignore"):
            return table.sum_by_row(events, np.log(self._model.proba(events)))

    def _forecast(self, rows: SequenceRows, steps: int) -> Floats:
        return super()._forecast(recent_past(rows, self._model.window), steps)

    def _can_sum_out(self, rows: SequenceRows) -> bool:
        return can_propagate(rows, self._model.window)

    def _exact_forecast(self, rows: SequenceRows) -> Floats:
        return propagate(self._model, rows, self._encoder.margins)

    def _draw_missing(self, rows: SequenceRows, rng: np.random.Generator) -> Floats:
        """Gaps are drawn from the lattice, and trailing cells one after the other."""
        states, covariates = rows.states.copy(), rows.covariates.copy()
        is_past = rows.positions < rows.ends()[rows.row_of_cell]
        has_gap = np.bincount(rows.row_of_cell, is_past & (states < 0), len(rows)) > 0
        states[is_past & has_gap[rows.row_of_cell]] = self._trace(
            rows.take(np.flatnonzero(has_gap)).trimmed(),
            lambda lattice: draw_symbols(lattice, self._model.flows(lattice)[:, 0], rng),
        )
        for codes, margin in zip(covariates.T, self._encoder.margins, strict=True):
            codes[codes < 0] = rng.choice(len(margin), size=np.sum(codes < 0), p=margin)
        drawn = self._draw_rest(SequenceRows(states, covariates, rows.starts), rng)
        return drawn.states[rows.states == MISSING].astype(np.float64)

    def _most_probable_missing(self, rows: SequenceRows) -> Floats:
        """Viterbi would maximise over unknown labels too, so rows with those are searched."""

        def viterbi(lattice: Lattice) -> Ints:
            return viterbi_symbols(lattice, np.maximum(self._model.proba(lattice.events), FLOOR))

        incomplete = np.unique(row_of_cell := rows.missing_cell_rows())
        has_unknown, values = rows.count_unknown()[incomplete] > 0, np.empty(len(row_of_cell))
        plain, others = rows.take(incomplete[~has_unknown]), incomplete[has_unknown]
        best = self._trace(plain, viterbi)[plain.states == MISSING]
        values[missing_cells_of(rows, incomplete[~has_unknown])] = best
        if len(others):
            best = super()._most_probable_missing(rows.take(others))
            values[missing_cells_of(rows, others)] = best
        return values

    def _trace(self, rows: SequenceRows, find_symbols: Callable[[Lattice], Ints]) -> Ints:
        return np.concatenate([rows.states[:0], *map(find_symbols, self._lattices(rows))])
