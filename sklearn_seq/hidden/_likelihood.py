"""The likelihood of a double chain, for the optimizers of the Markov family."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._core.smoothing import FLOOR
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._optimize import Objective
from sklearn_seq._sequences import FIRST_LAG, SYMBOL, ContextWindow, check_size
from sklearn_seq._transitions import (
    ParameterLayout,
    TrainingEvents,
    mixture_layout,
    table_layout,
    term_sizes,
)
from sklearn_seq.hidden._coupling import Structure, couple
from sklearn_seq.hidden._passes import MAX_FORWARD_ENTRIES, Inference


class Parts(NamedTuple):
    """A value per parameter of the three levels; `visible` has a row per state, the others one."""

    visible: Floats
    initial: Floats
    transition: Floats

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])


def is_mixture(kind: str, window: ContextWindow) -> bool:
    """An MTD without any lag or covariate has no term, and is a table with one row."""
    return kind in ("mtd", "mtdg") and len(term_sizes(window)) > 0


def _design(kind: str, events: Ints, window: ContextWindow) -> ParameterLayout:
    if is_mixture(kind, window):
        return mixture_layout(events, window, kind == "mtd")
    return table_layout(events, window.columns())


class HiddenLikelihood(Objective):
    """θ holds the visible model of each state, the initial distributions and the transitions."""

    def __init__(
        self,
        evidence: TrainingEvents,
        structure: Structure,
        visible_kind: str,
        hidden_kind: str,
        lasting_starts: bool,
    ) -> None:
        self.evidence, self.structure, self.lasting_starts = evidence, structure, lasting_starts
        is_label = evidence.events[:, SYMBOL] < structure.visible.n_symbols
        self.emitted = evidence.n_head + np.flatnonzero(is_label[evidence.n_head :])
        self.counted = evidence.events[self.emitted]
        self._fixed_proba = np.ones(len(is_label))
        self._fixed_proba[: evidence.n_head] = evidence.head_proba
        self.coupling = coupling = couple(evidence.lattice, structure)
        n_states, n_edges = structure.n_states, len(evidence.lattice.event)
        check_size(
            "Fitting",
            float(n_edges) * max(structure.n_histories, n_states),
            "state probabilities",
            MAX_FORWARD_ENTRIES,
            "Lower hidden_order or n_components, or use fewer symbols.",
        )
        self.initial_events, self.transition_events = np.split(
            coupling.events, [coupling.n_initial]
        )
        self.visible = _design(visible_kind, self.counted, structure.visible)
        self.initial = table_layout(self.initial_events, structure.hidden.columns(by_position=True))
        self.transition = _design(hidden_kind, self.transition_events, structure.hidden)

        designs = [*[self.visible] * n_states, self.initial, self.transition]
        offsets = np.cumsum([0] + [design.simplex[-1] + 1 for design in designs[:-1]])
        simplex = np.concatenate([d.simplex + k for d, k in zip(designs, offsets, strict=True)])
        is_counting = structure.is_identity and evidence.lattice.is_path
        per_edge = n_states * (1 if is_counting else structure.n_histories + 8)
        cost = n_edges * per_edge + n_states * self.visible.cells.size + len(simplex)
        super().__init__(simplex, evidence.total, cost)

    def split(self, theta: Floats) -> Parts:
        first = self.structure.n_states * self.visible.size
        second = first + self.initial.size
        visible = theta[:first].reshape(self.structure.n_states, -1)
        return Parts(visible, theta[None, first:second], theta[None, second:])

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        parts, evidence, n_initial = self.split(theta), self.evidence, self.coupling.n_initial
        result = self._infer(parts)[2]
        d_moves = result.d_transitions.reshape(-1, 1)
        gradient = Parts(
            self.visible.gradient(parts.visible, result.d_emissions[self.emitted]),
            self.initial.gradient(parts.initial, d_moves[:n_initial]),
            self.transition.gradient(parts.transition, d_moves[n_initial:]),
        )
        value = float((evidence.weights * result.log_proba).sum()) - evidence.head_value
        return value, gradient.flat()

    def event_counts(self, theta: Floats) -> tuple[Floats, Floats]:
        """The expected counts of the visible events and of the hidden ones."""
        emissions, moves, result = self._infer(self.split(theta))
        return (emissions * result.d_emissions).sum(axis=1), moves * result.d_transitions

    def random_start(self, rng: np.random.Generator) -> Floats:
        """Perturb the pooled counts for each state, and favour staying in a state now and then."""
        parts = self.split(rng.exponential(size=len(self.simplex)))
        visible, counts = self.visible, self.evidence.counts[self.emitted]
        pooled = sum(visible.tally(counts, term) for term in range(visible.n_terms))
        noise = np.exp(rng.uniform(0.5, 2) * rng.normal(size=parts.visible.shape))
        parts.visible[:] = (pooled + self.evidence.unit) ** rng.uniform(0.5, 1) * noise
        parts.initial[:] += 1.0
        if self.structure.hidden.order and (rng.random() < 0.5 or self.lasting_starts):
            events = self.transition_events
            stays = self.transition.cells[events[:, SYMBOL] == events[:, FIRST_LAG], 0]
            parts.transition[0, stays] += 5.0 * self.structure.n_states
        return self.normalize(parts.flat())

    def sorted_by_use(self, theta: Floats) -> Floats:
        """Rename the states so that those which explain more symbols come first."""
        expected = self.split(theta * self.evaluate(theta)[1]).visible
        old_state = np.argsort(-expected[:, : self.visible.n_terms].sum(axis=1), kind="stable")
        old, new = self.split(theta), self.split(theta.copy())
        new.visible[:] = old.visible[old_state]
        n_initial, old_event = self.coupling.n_initial, self.coupling.renamed(old_state)
        cells = self.initial.cells
        new.initial[0, cells] = old.initial[0, cells[old_event[:n_initial]]]
        cells = self.transition.cells
        new.transition[0, cells] = old.transition[0, cells[old_event[n_initial:] - n_initial]]
        return new.flat()

    def _infer(self, parts: Parts) -> tuple[Floats, Floats, Inference]:
        evidence = self.evidence
        emissions = np.empty((len(evidence.events), self.structure.n_states))
        emissions[:] = self._fixed_proba[:, None]
        emissions[self.emitted] = np.maximum(self.visible.proba(parts.visible), FLOOR)
        moves = np.concatenate(
            [self.initial.proba(parts.initial), self.transition.proba(parts.transition)]
        ).ravel()
        return emissions, moves, self.coupling.infer(emissions, moves, evidence.weights)
