"""The smoothed model of a whole sequence, which scores and samples."""

from dataclasses import dataclass

import numpy as np

from sklearn_seq._sequences import (
    ABSORBED,
    POSITION,
    SYMBOL,
    ContextWindow,
    ForwardPass,
    Lattice,
    SequenceRows,
    events_at,
    with_every_symbol,
)
from sklearn_seq._transitions.context_tree import ContextTree, Smoothing, fit_context_tree
from sklearn_seq._transitions.lag_mixture import LagMixture
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class SequenceModel:
    """The distribution of each symbol of a sequence, given its position and its context.

    `body` predicts every symbol. If it is a mixture, `opening` refines that for the first few
    symbols, whose lags reach back before the start. Where most sequences start late, or only
    survivors enter, `first` refines it once more for step 0.
    """

    window: ContextWindow
    body: ContextTree | LagMixture
    opening: ContextTree | None = None
    first: ContextTree | None = None

    def proba(self, events: Ints) -> Floats:
        """Return the probability of the symbol of each event."""
        proba = self.body.proba(events)
        if self.opening is not None:
            early = events[:, POSITION] < self.window.n_given
            proba[early] = self.opening.proba(events[early], proba[early])
        if self.first is not None:
            at_start = events[:, POSITION] == 0
            proba[at_start] = self.first.proba(events[at_start], proba[at_start])
        proba[events[:, POSITION] == ABSORBED] = 1.0
        return proba

    def masses(self) -> Floats:
        """Return the smoothing of a mixture for another fit: its mass, then the opening's."""
        assert isinstance(self.body, LagMixture)
        assert self.opening is not None
        masses = self.opening.masses(len(self.window.columns(n_lags=1)))
        masses[0] = self.body.mass
        return masses

    def log_proba(self, lattice: Lattice) -> Floats:
        """Return the log-probability of each row of the lattice."""
        proba = self.proba(lattice.events)
        if lattice.is_path:
            return lattice.sum_logs(proba[lattice.event])
        return ForwardPass.run(lattice, proba).log_proba()

    def flows(self, lattice: Lattice) -> Floats:
        """Return the posterior of each edge, as a single column: there are no hidden states."""
        forward = ForwardPass.run(lattice, np.maximum(self.proba(lattice.events), FLOOR))
        return forward.flows(np.ones(len(lattice.rows)))[:, None]

    def draw(self, rows: SequenceRows, rng: np.random.Generator) -> None:
        """Draw the missing states of `rows`, in place. They must all follow the known ones.

        The opening is drawn a position at a time for all rows, and the body then draws the rest.
        """
        window = self.window
        uniforms = rng.random(len(rows.states))
        for position in range(min(window.n_given, rows.lengths.max())):
            steps = rows.starts[:-1][rows.lengths > position] + position
            steps = steps[rows.states[steps] < 0]
            if not len(steps):
                continue
            events = events_at(rows, window, steps)
            events[:, SYMBOL] = 0
            member, context = rank_rows(events.T, len(events))
            proba = self.proba(with_every_symbol(events[member], window.n_symbols))
            cumulative = proba.reshape(-1, window.n_symbols).cumsum(axis=1)[context]
            drawn = uniforms[steps, None] * cumulative[:, -1:]
            rows.states[steps] = (cumulative <= drawn).sum(axis=1)
        self.body.draw(rows, window, np.flatnonzero(rows.states < 0), uniforms)


def with_opening(
    window: ContextWindow,
    body: ContextTree | LagMixture,
    events: Ints,
    counts: Floats,
    columns: tuple[int, ...],
    smoothing: Smoothing,
    first_latent: int | None = None,
) -> SequenceModel:
    """Add tables over `columns` for the `events` of the opening, which borrow from `body`."""
    base = body.proba(events)
    opening, _ = fit_context_tree(events, counts, window, columns, smoothing, base, first_latent)
    return SequenceModel(window, body, opening)
