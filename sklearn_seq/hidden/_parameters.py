"""The unsmoothed parameters of a double chain."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sklearn_seq._sequences import POSITION, SYMBOL, ContextWindow
from sklearn_seq._transitions import ContextTable, LagMixture
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._shape import DoubleChainShape

Conditional = ContextTable | LagMixture
"""The distribution of a symbol given its context. A visible one has a copy for each state."""


@dataclass(frozen=True, eq=False)
class DoubleChainParameters:
    """The estimates that users see, with the states in the users' order.

    `visible` has a model per channel, and `shares` the share of the symbols in each state.

    `allowed` marks what is not fixed at 0, if the model was given or started from a given one: the
    initial probabilities, the transitions, and the emissions of each channel.
    """

    visible: tuple[Conditional, ...]
    initial: ContextTable
    transition: Conditional
    shares: Floats
    allowed: tuple[Array, ...] | None = None

    @property
    def first_state(self) -> Floats:
        """The distribution of the first hidden state, averaged over the covariates."""
        events, counts = self.initial.events, self.initial.counts[0]
        is_first = events[:, POSITION] == 0
        if not is_first.any():  # With hidden_order=0, the first state is like any other.
            return self.shares.copy()
        totals = np.bincount(events[is_first, SYMBOL], counts[is_first], len(self.shares))
        return totals / totals.sum()

    def full_count(self, shape: DoubleChainShape, windows: list[ContextWindow]) -> int:
        """The free parameters, those estimated as 0 included. Each channel has its window."""
        if self.allowed is not None:
            first, moves, *emissions = (int((c.sum(axis=-1) - 1).sum()) for c in self.allowed)
            return first + (0 if shape.is_identity else moves) + sum(emissions)

        def count(part: Conditional, window: ContextWindow) -> int:
            return part.full_count if isinstance(part, LagMixture) else window.n_table_parameters

        hidden = shape.hidden
        per_state = sum(map(count, self.visible, windows))
        initial = (replace(hidden, lags=hidden.lags[:i]) for i in range(hidden.order))
        return (
            shape.n_states * per_state
            + sum(window.n_table_parameters for window in initial)
            + (0 if shape.is_identity else count(self.transition, hidden))
        )

    def matching(self, reference: "DoubleChainParameters") -> Ints:
        """For each state of `reference`, the state here whose visible model is most like it.

        Each context counts as often as the reference has seen it.
        """
        cost = 1e-6 * np.abs(reference.shares[:, None] - self.shares)  # This breaks ties.
        for theirs, ours in zip(reference.visible, self.visible, strict=True):
            counts = theirs.totals.sum(axis=0)
            if isinstance(theirs, ContextTable) and isinstance(ours, ContextTable):
                cost += _distances(theirs.proba, ours.find(theirs.events), counts)
            else:
                assert isinstance(theirs, LagMixture) and isinstance(ours, LagMixture)
                cost += _distances(theirs.weights, ours.weights, counts.sum())
                cost += _distances(theirs.matrices, ours.matrices, counts[:, None])
        return linear_sum_assignment(cost)[1]

    def renamed(self, old_state: Ints, hidden: ContextWindow) -> "DoubleChainParameters":
        """The same model, in which state `old_state[m]` has the number m."""
        allowed = self.allowed
        if allowed is not None:
            first, moves, *emissions = (cells[old_state] for cells in allowed)
            allowed = first, moves[:, old_state], *emissions
        return DoubleChainParameters(
            tuple(_with_copies_reordered(channel, old_state) for channel in self.visible),
            _table_renamed(self.initial, old_state, hidden),
            _mixture_renamed(self.transition, old_state)
            if isinstance(self.transition, LagMixture)
            else _table_renamed(self.transition, old_state, hidden),
            self.shares[old_state],
            allowed,
        )


def _distances(p: Floats, q: Floats, weights: Floats) -> Floats:
    """The weighted squared Hellinger distance of each of `p` to each of `q`."""
    p, q = (np.sqrt(proba * weights).reshape(len(proba), -1) for proba in (p, q))
    return cdist(p, q, "sqeuclidean")


def _with_copies_reordered(visible: Conditional, old: Ints) -> Conditional:
    totals = visible.totals[old]
    if isinstance(visible, ContextTable):
        return replace(visible, proba=visible.proba[old], totals=totals)
    weights, matrices = visible.weights[old], visible.matrices[old]
    return replace(visible, weights=weights, matrices=matrices, totals=totals)


def _table_renamed(table: ContextTable, old: Ints, window: ContextWindow) -> ContextTable:
    """Rename the states that are the symbols and the lags of a hidden table."""
    events = table.events.copy()
    states = events[:, SYMBOL : window.first_covariate]
    states[states >= 0] = np.argsort(old)[states[states >= 0]]
    return replace(table, events=events)


def _mixture_renamed(mixture: LagMixture, old: Ints) -> LagMixture:
    """Reorder the columns of a hidden MTD, and the rows of its lags but not of its covariates."""
    rows = np.arange(mixture.matrices.shape[1])
    for term in range(len(mixture.window.lags)):
        rows[mixture.rows_of(term)] = mixture.first_row[term] + old
    return replace(
        mixture,
        matrices=mixture.matrices[:, rows][:, :, old],
        totals=mixture.totals[:, rows],
        margin=mixture.margin[old],
        backward=mixture.backward[:, old][:, :, old],
    )
