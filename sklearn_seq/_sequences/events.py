"""Events: a symbol together with everything that a model may condition it on.

Events are the rows of an int32 array with the columns position, symbol, one per lag and one per
covariate. A model with hidden states appends the state as a last column, the regime. Only the
events that occur are ever listed, so no array has K^order entries.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Ints

POSITION, SYMBOL, FIRST_LAG, REGIME = 0, 1, 2, -1
START = -1
"""The value of a lag that reaches back before the first symbol."""
FORGOTTEN = -2
"""The value of a lag, covariate or regime that exists but is not known."""
ABSORBED = -1
"""The position of an event that follows an absorbing symbol. Models give it probability 1."""


@dataclass(frozen=True)
class ContextWindow:
    """What a model sees at each step.

    `levels` has the number of labels of each covariate in use; these come first among those of
    the data. The first `n_given` symbols, the opening, are not counted in the likelihood. Positions
    from `last_position` on are not told apart. Only itself follows a symbol that is `absorbing`.
    """

    n_symbols: int
    lags: tuple[int, ...]
    levels: tuple[int, ...]
    n_given: int
    last_position: int
    absorbing: tuple[int, ...] = ()

    @property
    def order(self) -> int:
        """The longest lag."""
        return max(self.lags, default=0)

    @property
    def memory(self) -> int:
        """The number of earlier symbols that bear on the next."""
        return max(self.order, int(bool(self.absorbing)))

    @property
    def first_covariate(self) -> int:
        """The column of an event at which its covariates begin."""
        return FIRST_LAG + len(self.lags)

    @property
    def lag_columns(self) -> tuple[int, ...]:
        return tuple(range(FIRST_LAG, self.first_covariate))

    @property
    def covariate_columns(self) -> tuple[int, ...]:
        return tuple(range(self.first_covariate, self.first_covariate + len(self.levels)))

    @property
    def term_sizes(self) -> Ints:
        """The number of values of each lag and covariate."""
        return np.array([self.n_symbols] * len(self.lags) + list(self.levels), dtype=np.int64)

    @property
    def free_rows(self) -> Ints:
        """`term_sizes` without the absorbing symbols, whose rows are no parameters."""
        sizes = self.term_sizes
        sizes[: len(self.lags)] -= len(self.absorbing)
        return sizes

    @property
    def n_table_parameters(self) -> int:
        """The free parameters of a table with a distribution for every context."""
        return (self.n_symbols - 1) * math.prod(self.free_rows.tolist())

    def columns(self, by_position: bool = False, n_lags: int | None = None) -> tuple[int, ...]:
        """The columns of an event that make its context, if that has only the first `n_lags` lags.

        Smoothing gives them up from the last: the longer lags, the covariates, then the first lag.
        """
        lags = self.lag_columns[:n_lags]
        return (*[POSITION] * by_position, *lags[:1], *self.covariate_columns, *lags[1:])


def number_contexts(events: Ints) -> Ints:
    """A number for each event, which those share that differ only in their symbol."""
    return rank_rows(np.delete(events, SYMBOL, axis=1).T, len(events))[1]


def with_every_symbol(contexts: Ints, n_symbols: int) -> Ints:
    """Repeat each event once per symbol."""
    events = np.repeat(contexts, n_symbols, axis=0)
    events[:, SYMBOL] = np.tile(np.arange(n_symbols), len(contexts))
    return events


def with_regime(events: Ints, regime: int) -> Ints:
    """The events with this hidden state in a last column."""
    return np.column_stack([events, np.full(len(events), regime, dtype=np.int32)])
