"""The hidden chain while it is fitted: its first states and its transitions."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences import FIRST_LAG, POSITION, SYMBOL, ContextWindow
from sklearn_seq._transitions import (
    ContextTable,
    ContextTree,
    LagMixture,
    SequenceModel,
    fit_context_tree,
    fit_mixture,
    start_from,
    table_layout,
    with_opening,
)
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._emissions import lay_out
from sklearn_seq.hidden._parameters import Conditional, DoubleChainParameters


class FittedHiddenChain(NamedTuple):
    """The unsmoothed parameters, and the smoothed model."""

    initial: ContextTable
    transition: Conditional
    model: SequenceModel


class HiddenChain:
    """Turns its part of θ into a probability for each of the hidden `events` of a trellis.

    The events of the first states come first, and always have a full table. The chain's part of θ
    is a list of two arrays with one row each: one for that table, and one for the transitions.
    """

    def __init__(self, events: Ints, window: ContextWindow, kind: str) -> None:
        self.events, self.window = events, window
        self._n_initial = np.count_nonzero(events[:, POSITION] < window.n_given)
        self.first_events, self.later_events = self.split_events(events)
        self.initial = table_layout(self.first_events, window.columns(by_position=True))
        self.transition = lay_out(kind, self.later_events, window)
        self.layouts = self.initial, self.transition

    def split_events(self, values: Array) -> tuple[Array, Array]:
        """From a value per event, those of the first states and those of the transitions."""
        return values[: self._n_initial], values[self._n_initial :]

    def proba(self, theta: list[Floats]) -> Floats:
        first, later = theta
        return np.concatenate([self.initial.proba(first), self.transition.proba(later)], axis=None)

    def random_start(self, rng: np.random.Generator, is_sticky: bool) -> list[Floats]:
        """θ, not yet normalised. A sticky chain stays in its state about five times in six."""
        first, later = (rng.exponential(size=(1, layout.size)) for layout in self.layouts)
        if is_sticky and self.window.order:
            stays = self.later_events[:, SYMBOL] == self.later_events[:, FIRST_LAG]
            later[0, self.transition.cells[stays, 0]] += 5.0 * self.window.n_symbols
        return [first + 1.0, later]

    def start_from(self, fitted: DoubleChainParameters) -> list[Floats]:
        """θ, not yet normalised, from a model of the same shape."""
        return [
            start_from(fitted.initial, self.initial, self.first_events, self.window),
            start_from(fitted.transition, self.transition, self.later_events, self.window),
        ]

    def count_parameters(self, uses: list[Floats], unit: float) -> int:
        parts = zip(self.layouts, uses, strict=True)
        return sum(layout.count_parameters(counts[0], unit) for layout, counts in parts)

    def fitted(
        self, theta: list[Floats], uses: list[Floats], counts: Floats, smoothing: float | str
    ) -> FittedHiddenChain:
        """The chain at θ, given the expected `uses` of parameters and `counts` of events."""
        window, n_states = self.window, self.window.n_symbols
        columns = window.columns(by_position=True)
        initial = ContextTable.unpack(
            n_states, columns, self.first_events, self.initial, theta[0], uses[0]
        )
        transition: Conditional
        body: ContextTree | LagMixture
        if self.transition.first_row is None:
            transition = table = ContextTable.unpack(
                n_states, window.columns(), self.later_events, self.transition, theta[1], uses[1]
            )
            body, _ = fit_context_tree(
                table.events, table.counts[0], window, table.columns, smoothing, None, 1
            )
        else:
            transition = body = fit_mixture(
                window, self.transition, theta[1], uses[1], self.events, counts, smoothing
            )
        model = with_opening(window, body, initial.events, initial.counts[0], columns, smoothing, 1)
        return FittedHiddenChain(initial, transition, model)
