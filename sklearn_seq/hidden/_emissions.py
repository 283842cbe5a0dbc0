"""The visible model of one channel while it is fitted: a copy of its parameters per state."""

import numpy as np

from sklearn_seq._sequences import (
    ABSORBED,
    FIRST_LAG,
    FORGOTTEN,
    POSITION,
    REGIME,
    SYMBOL,
    ContextWindow,
    with_regime,
)
from sklearn_seq._transitions import (
    ContextTable,
    LagMixture,
    ParameterLayout,
    SequenceModel,
    Smoothing,
    fit_context_tree,
    fit_mixture,
    mixture_layout,
    table_layout,
    with_opening,
)
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._first_step import FirstSurvivors, fate_of


def is_mixture(kind: str, window: ContextWindow) -> bool:
    """Whether the model is an MTD. One without any lag or covariate is a table with one row."""
    return kind in ("mtd", "mtdg") and len(window.term_sizes) > 0


def lay_out(kind: str, events: Ints, window: ContextWindow) -> ParameterLayout:
    """The parameters that a model of this `kind` needs for `events`."""
    if is_mixture(kind, window):
        return mixture_layout(events, window, kind == "mtd")
    return table_layout(events, window.columns())


def pooled_columns(kind: str, window: ContextWindow) -> tuple[int, ...]:
    """Return the context of the pooled chain (see `Emissions`).

    An MTD may have too many lags for a full table, so its pooled chain reads two at most.
    """
    return window.columns(n_lags=2 if is_mixture(kind, window) else None)


class Emissions:
    """The channel's part of the joint `events`, and the parameters that give their probability.

    Only the events at `emitted` depend on the state. The others stand for a gap, follow an
    absorbing label, or lie among the first `max_order` steps. Gaps in those steps are filled from
    the *pooled chain*: a smoothed chain without states, counted from the `observed` events.

    The events at `opening` have a factor that all states share, from a table that is fitted with
    the other parameters. Either they lie in the first `n_empty` steps, which the pooled chain
    cannot know since no row is observed there. Or they lie in the first step, and that has its own
    fates; the model then has `survivors` (see `_first_step`).
    """

    def __init__(
        self,
        events: Ints,
        window: ContextWindow,
        kind: str,
        n_empty: int,
        observed: tuple[Ints, Floats],
    ) -> None:
        self.events, self.window = events, window
        self.columns = pooled_columns(kind, window)
        position = events[:, POSITION]
        self._is_label = (events[:, SYMBOL] < window.n_symbols) & (position != ABSORBED)
        is_emitted = self._is_label & (position >= window.n_given)
        has_fates = bool(window.absorbing) and not window.n_given and not is_mixture(kind, window)
        self.opening = np.flatnonzero(self._is_label & (position < (1 if has_fates else n_empty)))
        opening = events[self.opening]
        if has_fates:
            opening[:, SYMBOL] = fate_of(opening[:, SYMBOL], window)
            is_emitted[self.opening] = opening[:, SYMBOL] == 0
        self.opening_layout = table_layout(opening, () if has_fates else (POSITION, *self.columns))
        self.emitted = np.flatnonzero(is_emitted)
        self.counted = events[self.emitted]
        self.layout = lay_out(kind, self.counted, window)
        self.survivors = FirstSurvivors(self.counted, self.layout, window) if has_fates else None

        seen, counts = observed
        self._pooled, self._masses = fit_context_tree(
            seen, counts * (seen[:, SYMBOL] >= 0), window, self.columns, "auto"
        )

    def proba(self, theta: Floats) -> Floats:
        """The (n_emitted, n_states) probabilities."""
        proba = self.layout.proba(theta)
        if self.survivors is not None:
            proba[self.survivors.first] /= self.survivors.survival(theta) + 1e-300
        return proba

    def pooled_proba(self) -> Floats:
        """The probability of each event in the pooled chain."""
        proba = np.ones(len(self.events))
        proba[self._is_label] = self._pooled.proba(self.events[self._is_label])
        return proba

    def tally(self, counts: Floats) -> Floats:
        """Turn a count per event into one per parameter of a single state."""
        terms = range(self.layout.n_terms)
        return np.sum([self.layout.tally(counts[self.emitted], term) for term in terms], axis=0)

    def staying_cells(self) -> Ints:
        """The parameters for repeating the last symbol."""
        if not self.window.order:
            return np.empty(0, dtype=np.int64)
        return self.layout.cells[self.counted[:, SYMBOL] == self.counted[:, FIRST_LAG], 0]

    def fitted(
        self, theta: Floats, uses: Floats, counts: Floats, smoothing: Smoothing
    ) -> tuple[ContextTable | LagMixture, SequenceModel]:
        """The unsmoothed and the smoothed model, from `uses` of parameters and `counts` of events.

        In a table, the state is the last level: each borrows from the chain of all states pooled.
        """
        window, layout, is_label = self.window, self.layout, self._is_label
        is_early = is_label & (self.events[:, POSITION] < window.n_given)
        early, n_early = with_regime(self.events[is_early], FORGOTTEN), counts[is_early]
        if layout.first_row is not None:
            events, counts = self.events[is_label], counts[is_label]
            mixture = fit_mixture(window, layout, theta, uses, events, counts, smoothing)
            columns = window.columns(n_lags=1)
            return mixture, with_opening(window, mixture, early, n_early, columns, smoothing)
        table = ContextTable.unpack(
            window.n_symbols, self.columns, self.counted, layout, theta, uses
        )
        events = np.vstack([early, *(with_regime(table.events, m) for m in range(len(theta)))])
        counts = np.concatenate([n_early, *table.counts])
        columns = (*self.columns, REGIME)
        if isinstance(smoothing, str):  # Only the mass of the state is left to choose.
            smoothing = np.vstack([self._masses, [np.nan, np.nan]])
        body, _ = fit_context_tree(events, counts, window, columns, smoothing, None, len(columns))
        return table.with_absorbed(window), SequenceModel(window, body)
