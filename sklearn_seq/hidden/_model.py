"""The smoothed double chain, which scores, decodes and samples."""

from dataclasses import dataclass

import numpy as np

from sklearn_seq._core.labels import MISSING
from sklearn_seq._core.smoothing import FLOOR
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._sequences import (
    FORGOTTEN,
    POSITION,
    REGIME,
    SYMBOL,
    ContextWindow,
    Lattice,
    SequenceRows,
    starts_of,
    with_regime,
)
from sklearn_seq._transitions import SequenceModel
from sklearn_seq.hidden._coupling import Coupling, Structure, couple
from sklearn_seq.hidden._viterbi import viterbi


@dataclass(frozen=True, eq=False)
class DoubleChain:
    """`hidden` generates the regime that `visible` reads. No regime acts on the head."""

    structure: Structure
    visible: SequenceModel
    hidden: SequenceModel

    @property
    def window(self) -> ContextWindow:
        return self.structure.visible

    def log_proba(self, lattice: Lattice) -> Floats:
        coupling, emissions, moves = self._probabilities(lattice, 0.0)
        return coupling.log_proba(emissions, moves)

    def flows(self, lattice: Lattice) -> Floats:
        """The (n_edges, n_states) posterior of each edge and state."""
        coupling, emissions, moves = self._probabilities(lattice, FLOOR)
        return coupling.infer(emissions, moves, np.ones(len(lattice.rows)), flows=True).flows

    def state_proba(self, lattice: Lattice) -> Floats:
        """The (n_steps, n_states) posterior. Every row must be longer than the head."""
        proba = np.add.reduceat(self.flows(lattice), lattice.first_edge[:-1])
        return (proba / proba.sum(axis=1, keepdims=True))[self._first_with_state(lattice.rows)]

    def decode(self, lattice: Lattice) -> Ints:
        """The state at each step of the best path. Every row must be longer than the head."""
        rows = lattice.rows
        if self.structure.is_identity:
            return self.state_proba(lattice)[rows.starts[:-1]].argmax(axis=1)[rows.row_of_cell]
        coupling, emissions, moves = self._probabilities(lattice, FLOOR)
        return viterbi(lattice, coupling.scores(emissions, moves))[self._first_with_state(rows)]

    def draw(self, rows: SequenceRows, rng: np.random.Generator) -> None:
        """Fill in the states of `rows`."""
        structure, phase = self.structure, rows.positions - self.window.head
        moves = phase == 0 if structure.is_identity else phase >= 0
        path = SequenceRows(
            np.full(moves.sum(), MISSING, dtype=np.int32),
            np.ascontiguousarray(rows.covariates[moves][:, structure.hidden_covariates]),
            starts_of(np.bincount(rows.row_of_cell[moves], minlength=len(rows))),
        )
        self.hidden.draw(path, rng)
        covariates = with_regime(rows.covariates, FORGOTTEN)
        covariates[phase >= 0, REGIME] = path.states[np.cumsum(moves)[phase >= 0] - 1]
        self.visible.draw(SequenceRows(rows.states, covariates, rows.starts), rng)

    def _first_with_state(self, rows: SequenceRows) -> Ints:
        """Each step itself, except that steps of the head stand for the first one after it."""
        return np.arange(len(rows.states)) + np.maximum(self.window.head - rows.positions, 0)

    def _probabilities(self, lattice: Lattice, floor: float) -> tuple[Coupling, Floats, Floats]:
        coupling, events = couple(lattice, self.structure), with_regime(lattice.events, FORGOTTEN)
        is_counted = events[:, POSITION] >= self.window.head
        emissions = np.ones((len(events), self.structure.n_states))
        is_label = events[:, SYMBOL] < self.window.n_symbols
        events, is_counted = events[is_label], is_counted[is_label]
        for state in range(self.structure.n_states):
            events[is_counted, REGIME] = state
            emissions[is_label, state] = self.visible.proba(events)
        moves = self.hidden.proba(coupling.events)
        return coupling, np.maximum(emissions, floor), np.maximum(moves, floor)
