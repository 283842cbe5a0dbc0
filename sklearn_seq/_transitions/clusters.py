"""What a mixture needs to know of sequence densities: flat models, and their first symbols."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sklearn_seq._base.flat import FlatModel
from sklearn_seq._sequences import (
    POSITION,
    ContextWindow,
    ForwardPass,
    SequenceRows,
    build_lattice,
    counted_transitions,
    number_contexts,
    observed_events,
)
from sklearn_seq._transitions.model import SequenceModel
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Floats

# EM cannot move a probability of 0, so every event starts with at least this.
_SEED_PROBABILITY = 1e-3


def flat_chain(
    model: SequenceModel, rows: SequenceRows, margins: Sequence[Floats]
) -> FlatModel | None:
    """The flat model of these rows under any chain with the window of `model`."""
    rows = rows.until_absorbed()
    if rows.is_complete:
        return counted_transitions(rows, model.window)
    return ChainWithGaps(model, rows, margins)


class ChainWithGaps(FlatModel):
    """A chain whose gaps a lattice sums out. Cell i is the event `events[i]`.

    The first counts are those that `model` expects.
    """

    def __init__(self, model: SequenceModel, rows: SequenceRows, margins: Sequence[Floats]) -> None:
        self._lattice = build_lattice(rows, model.window, margins)
        context = number_contexts(self._lattice.events)
        self._event_of_cell = np.argsort(context, kind="stable")
        self._cell_of_event = np.argsort(self._event_of_cell)
        self.events = self._lattice.events[self._event_of_cell]
        self.context = np.sort(context)
        self.cost = 10 * len(self._lattice.event)
        self._first_proba = model.proba(self.events) + _SEED_PROBABILITY

    def first_counts(self, weights: Floats) -> Floats:
        count_cells = self.evaluate(np.tile(self._first_proba, (len(weights), 1)))[1]
        return count_cells(weights)

    def evaluate(self, proba: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        passes = [ForwardPass.run(self._lattice, copy[self._cell_of_event]) for copy in proba]

        def count_cells(weights: Floats) -> Floats:
            slopes = np.array(list(map(ForwardPass.slopes, passes, weights)))
            return proba * slopes[:, self._event_of_cell]

        return np.array([forward.log_proba() for forward in passes]), count_cells


def count_first_parameters(rows: SequenceRows, window: ContextWindow, full: bool) -> int:
    """The parameters for the first `window.order` symbols, which a chain takes as given.

    Each depends on those before it and on the covariates. Unless `full`, only the labels that
    some row shows in a context count, and a row starts at its first observed symbol.
    """
    if full:
        n_living = window.n_symbols - len(window.absorbing)
        n_pasts = sum(int(n_living**length) for length in range(window.order))
        return n_pasts * math.prod(window.levels) * (window.n_symbols - 1)
    rows = rows.until_absorbed()
    since_entry = rows.steps_since_first(rows.states >= 0)
    kept = (since_entry >= 0) & (since_entry < window.order)
    # A row that is first seen absorbed, after a gap, does not show how it started.
    kept &= ~((since_entry == 0) & (rows.positions > 0) & np.isin(rows.states, window.absorbing))
    if not kept.any():
        return 0
    covariates = rows.covariates[kept, : len(window.levels)]
    first = SequenceRows(rows.states[kept], covariates, starts_of(kept)[rows.starts])
    lags = tuple(range(1, window.order))
    events, _ = observed_events(
        first, ContextWindow(window.n_symbols, lags, window.levels, window.order, window.order)
    )
    # Lags that reach back before the first symbol are negative, and so are gaps.
    n_negative = np.count_nonzero(events < 0, axis=1)
    events = events[n_negative == len(lags) - events[:, POSITION]]
    return len(events) - len(np.unique(number_contexts(events)))
