"""The smoothed double chain, which scores, decodes and samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_seq._base.completion import draw_codes
from sklearn_seq._sequences import (
    FORGOTTEN,
    POSITION,
    REGIME,
    SYMBOL,
    ContextWindow,
    SequenceRows,
    events_at,
    with_every_symbol,
    with_regime,
)
from sklearn_seq._transitions import LagMixture, SequenceModel
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._completion import best_edges
from sklearn_seq.hidden._factors import EventValues
from sklearn_seq.hidden._first_step import proba_with_fates
from sklearn_seq.hidden._forward_backward import forward
from sklearn_seq.hidden._joint_lattice import JointLattice
from sklearn_seq.hidden._log_space import sample_paths, viterbi
from sklearn_seq.hidden._logits import HiddenLogits, LogitTrellis
from sklearn_seq.hidden._shape import DoubleChainShape
from sklearn_seq.hidden._trellis import Trellis, build_trellis


@dataclass(frozen=True, eq=False)
class DoubleChain:
    """`hidden` generates the regime that each channel of `visible` reads.

    A *regime* is a hidden state as the fit numbered it. Users know the regime `numbering[m]` as
    state m, if `numbering` is given. The first `window.n_given` symbols precede the hidden chain,
    and have no regime. Methods that give a state for each step need rows that are longer than that.

    `fates` are the first step's own chances of being absorbed, if it has any (see `_first_step`).
    If there are `logits`, they take the place of `hidden`, and rows must be `with_regressors`.
    """

    structure: DoubleChainShape
    visible: tuple[SequenceModel, ...]
    hidden: SequenceModel
    numbering: Ints | None = None
    fates: Floats | None = None
    logits: HiddenLogits | None = None

    @property
    def window(self) -> ContextWindow:
        return self.structure.visible

    @property
    def windows(self) -> list[ContextWindow]:
        return [channel.window for channel in self.visible]

    @property
    def regimes(self) -> Ints:
        """The regime of each state."""
        return np.arange(self.structure.n_states) if self.numbering is None else self.numbering

    def visible_masses(self) -> list[Floats]:
        """The masses with which each channel is smoothed, in the form that a refit takes."""
        # Unless the model is a plain chain, the regime is one more level of a table's contexts.
        n_regime_levels = int(self.structure.n_states * len(self.visible) > 1)
        return [
            channel.masses()
            if isinstance(channel.body, LagMixture)
            else channel.body.masses(len(channel.window.columns()) + n_regime_levels)
            for channel in self.visible
        ]

    def log_proba(self, lattice: JointLattice) -> Floats:
        trellis, proba = self._lay_over(lattice)
        return trellis.log_proba(proba)

    def log_proba_of_steps(self, lattice: JointLattice, is_closed: Array) -> Floats:
        """The log-probability of each step given the earlier ones, without the closed edges."""
        reduced = replace(lattice, prior=lattice.prior * ~is_closed)
        return self._tolerantly(lambda t, proba: forward(reduced, t.factors(proba))[1], lattice)

    def flows(self, lattice: JointLattice) -> Floats:
        """The (n_edges, n_states) posterior of each edge and state."""

        def compute(trellis: Trellis, proba: EventValues) -> Floats:
            return trellis.infer(proba, np.ones(len(lattice.rows)), with_flows=True).flows

        return self._tolerantly(compute, lattice, lattice.step_of_edge)[:, self.regimes]

    def state_proba(self, lattice: JointLattice) -> Floats:
        """The (n_steps, n_states) distribution of the state, given the whole row."""
        proba = np.add.reduceat(self.flows(lattice), lattice.first_edge[:-1])
        return (proba / proba.sum(axis=1, keepdims=True))[self._step_with_state(lattice)]

    def filtered_proba(self, lattice: JointLattice) -> Floats:
        """The same given the row up to that step. Steps before the first state have its prior."""
        steps = self._step_with_state(lattice)
        is_given = lattice.rows.positions < self.window.n_given

        def compute(trellis: Trellis, proba: EventValues) -> Floats:
            factors = trellis.factors(proba)
            by_step = np.add.reduceat(forward(lattice, factors)[0], lattice.first_node[:-1])
            shares = by_step.reshape(len(steps), -1, self.structure.n_states).sum(axis=1)
            if is_given.any():
                by_edge = lattice.prior[:, None] * factors.transitions[factors.table, 0]
                priors = np.add.reduceat(by_edge, lattice.first_edge[:-1])
                shares[is_given] = priors[steps[is_given]]
            return shares / shares.sum(axis=1, keepdims=True)

        return self._tolerantly(compute, lattice)[:, self.regimes]

    def decode(self, lattice: JointLattice) -> Ints:
        """The state at each step of the best path."""
        rows = lattice.rows
        if self.structure.is_identity:
            return self.state_proba(lattice)[rows.starts[:-1]].argmax(axis=1)[rows.row_of_cell]
        path = self._tolerantly(lambda t, proba: viterbi(lattice, t.factors(proba)), lattice)
        return np.argsort(self.regimes)[path[self._step_with_state(lattice)]]

    def complete(self, lattice: JointLattice) -> tuple[Ints, Array]:
        """The event at each step of the most probable completion, and whether that is proved."""
        found = self._tolerantly(lambda t, proba: best_edges(lattice, t.factors(proba)), lattice)
        return lattice.event[found[:, 0]], found[:, 1] > 0

    def draw_paths(self, lattice: JointLattice, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The event and the regime at each step, drawn jointly given the row."""
        path = self._tolerantly(lambda t, p: sample_paths(lattice, t.factors(p), rng), lattice)
        return lattice.event[path[:, 0]], path[:, 1]

    def draw(
        self, channels: Sequence[SequenceRows], rng: np.random.Generator, regimes: Ints
    ) -> None:
        """Go on from the `regimes` that are known, and fill in the missing states of `channels`."""
        structure, rows = self.structure, channels[0]
        position = rows.positions - self.window.n_given  # In the hidden chain.
        has_state = position >= 0
        is_move = position == 0 if structure.is_identity else has_state
        path = SequenceRows(
            regimes[is_move],
            np.ascontiguousarray(rows.covariates[is_move][:, structure.hidden_covariates]),
            starts_of(np.bincount(rows.row_of_cell[is_move], minlength=len(rows))),
            rows.numbers[is_move],
        )
        (self.logits or self.hidden).draw(path, rng)
        # The visible models read the regime of the latest move as one more covariate.
        covariates = with_regime(rows.covariates, FORGOTTEN)
        covariates[has_state, REGIME] = path.states[np.cumsum(is_move)[has_state] - 1]
        if self.fates is not None or self.visible[0].first is not None:
            self._draw_first(replace(rows, covariates=covariates), rng)
        for model, channel in zip(self.visible, channels, strict=True):
            model.draw(replace(channel, covariates=covariates), rng)

    def _draw_first(self, rows: SequenceRows, rng: np.random.Generator) -> None:
        """Fill in the missing first states of the first channel, where they have own chances."""
        steps = np.flatnonzero((rows.positions == 0) & (rows.states < 0))
        events, n_symbols = events_at(rows, self.window, steps), self.window.n_symbols
        member, context = rank_rows(events.T, len(events))
        proba = self._visible_proba(0, with_every_symbol(events[member], n_symbols))
        rows.states[steps] = draw_codes(proba.reshape(-1, n_symbols)[context], rng)

    def _visible_proba(self, channel: int, events: Ints) -> Floats:
        """Only the first channel has absorbing labels, and so only it can have `fates`."""
        if channel or self.fates is None:
            return self.visible[channel].proba(events)
        return proba_with_fates(self.visible[0], events, self.fates)

    def _step_with_state(self, lattice: JointLattice) -> Ints:
        """Each step itself, or for one that precedes the hidden chain, the chain's first step."""
        rows = lattice.rows
        return np.arange(len(rows.states)) + np.maximum(self.window.n_given - rows.positions, 0)

    def _tolerantly(
        self,
        compute: Callable[[Trellis, EventValues], Array],
        lattice: JointLattice,
        steps: Ints | slice = slice(None),
    ) -> Array:
        """Return what `compute` gives, even for rows that the model rules out.

        Those have no posterior, so for them alone probabilities of 0 become tiny ones. `steps` has
        the step that each line of the result belongs to; by default there is a line per step.
        """
        trellis, proba = self._lay_over(lattice)
        if proba.emissions.all() and proba.moves.all():
            return compute(trellis, proba)
        is_possible = trellis.log_proba(proba) > -np.inf
        if is_possible.all():
            return compute(trellis, proba)
        result = compute(trellis, EventValues(*(np.maximum(part, FLOOR) for part in proba)))
        is_exact = is_possible[lattice.rows.row_of_cell[steps]]
        with np.errstate(invalid="ignore", divide="ignore"):
            result[is_exact] = compute(trellis, proba)[is_exact]
        return result

    def _lay_over(self, lattice: JointLattice) -> tuple[Trellis, EventValues]:
        """The trellis of this model over `lattice`, and the probabilities of its events."""
        emissions = np.ones((len(lattice.events), self.structure.n_states))
        for j, events in enumerate(lattice.channel_events):
            is_label = events[:, SYMBOL] < self.visible[j].window.n_symbols  # Not a marked gap.
            events = with_regime(events[is_label], FORGOTTEN)
            is_counted = events[:, POSITION] >= self.window.n_given
            for state in range(self.structure.n_states):
                events[is_counted, REGIME] = state
                emissions[is_label, state] *= self._visible_proba(j, events)
        if self.logits is not None:
            by_step = LogitTrellis(lattice, self.structure)
            return by_step, EventValues(emissions, self.logits.moves(by_step.steps))
        trellis = build_trellis(lattice, self.structure)
        return trellis, EventValues(emissions, self.hidden.proba(trellis.events))
