"""A fitted full table of transition probabilities, without smoothing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sklearn_seq._partitions import find_events
from sklearn_seq._sequences import POSITION, SYMBOL, ContextWindow
from sklearn_seq._transitions.layout import ParameterLayout
from sklearn_seq._transitions.sizes import is_too_large
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints

NO_DATA = 1e-100
"""The scale of the totals of contexts whose distribution is given, not estimated."""


@dataclass(frozen=True, eq=False)
class ContextTable:
    """The transitions that occur, each as an event of which only the symbol and `columns` matter.

    `proba` is (n_regimes, n_transitions), where a regime is a hidden state. `totals` has the same
    shape, and holds the count of each transition's context.
    """

    n_symbols: int
    columns: tuple[int, ...]
    events: Ints
    proba: Floats
    totals: Floats

    @classmethod
    def unpack(
        cls,
        n_symbols: int,
        columns: tuple[int, ...],
        events: Ints,
        layout: ParameterLayout,
        theta: Floats,
        expected: Floats,
    ) -> "ContextTable":
        """Build the table from θ and its expected counts, for a layout made from `events`."""
        totals = layout.totals(expected)[:, 1:]
        return cls(n_symbols, columns, events[layout.member], theta[:, 1:].copy(), totals)

    def with_absorbed(self, window: ContextWindow) -> "ContextTable":
        """Append the certain transitions that follow an absorbing symbol.

        Each transition into such a symbol is moved on, a step at a time, until its context holds
        nothing else and the last position is reached.
        """
        lags = list(window.lag_columns)
        if not (lags and window.absorbing):
            return self
        added = self.events[:0]
        moved = self.events[np.isin(self.events[:, SYMBOL], window.absorbing)]
        for _ in range(len(lags) + window.last_position - window.n_given):
            moved[:, lags] = moved[:, [SYMBOL, *lags[:-1]]]
            moved[:, POSITION] = np.minimum(moved[:, POSITION] + 1, window.last_position)
            moved = moved[rank_rows(moved[:, self.columns].T, len(moved))[0]]
            added = np.vstack([added, moved])
        added = added[rank_rows(added[:, self.columns].T, len(added))[0]]
        ones = np.ones((len(self.proba), len(added)))
        return replace(
            self,
            events=np.vstack([self.events, added]),
            proba=np.hstack([self.proba, ones]),
            totals=np.hstack([self.totals, NO_DATA * ones]),
        )

    @property
    def counts(self) -> Floats:
        return self.proba * self.totals

    @cached_property
    def _contexts(self) -> tuple[Ints, Ints]:
        """A transition for each distinct context, and the context of each transition."""
        return rank_rows((self.events[:, column] for column in self.columns), len(self.events))

    @property
    def contexts(self) -> Ints:
        """An event for each context."""
        return self.events[self._contexts[0]]

    @property
    def n_dense_cells(self) -> int:
        return len(self._contexts[0]) * self.n_symbols

    @property
    def is_large(self) -> bool:
        """Whether a dense frame of the table would exceed the budget of memory."""
        return is_too_large(self.n_dense_cells)

    def spread(self, values: Floats) -> csr_array:
        """Lay out a value per transition with a row per context and a column per symbol."""
        member, context = self._contexts
        return csr_array((values, (context, self.events[:, SYMBOL])), (len(member), self.n_symbols))

    def find(self, events: Ints) -> Floats:
        """Return the (n_regimes, n_events) probabilities of other events; 0 for any not listed."""
        columns = [*self.columns, SYMBOL]
        index = find_events(self.events[:, columns], events[:, columns])
        return np.pad(self.proba, ((0, 0), (0, 1)))[:, index]
