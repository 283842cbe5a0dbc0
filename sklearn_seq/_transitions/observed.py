"""The events as far as they are observed, which show how much the gaps leave to go by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences import POSITION, SYMBOL, ContextWindow
from sklearn_seq._transitions.context_tree import ContextTree, fit_context_tree
from sklearn_seq._utils.types import Array, Floats, Ints

# A wave is nearly empty if less than this share of it is observed; see `empty_waves`.
_LEAST_OF_A_WAVE = 0.05


class ObservedEvents(NamedTuple):
    """The `counts` of the `events` in the training data, in which what is missing is FORGOTTEN.

    The events before `first_counted` belong to the opening, which the likelihood takes as given.
    """

    events: Ints
    counts: Floats
    first_counted: int

    @property
    def symbol_counts(self) -> Floats:
        """The counts, with 0 for the events whose symbol is missing."""
        return self.counts * (self.events[:, SYMBOL] >= 0)

    def chain(self, window: ContextWindow, columns: tuple[int, ...]) -> tuple[ContextTree, Floats]:
        """Return the smoothed chain of the observed symbols, and the masses that it chose."""
        return fit_context_tree(self.events, self.symbol_counts, window, columns, "auto")

    def share(self, columns: Sequence[int]) -> float:
        """Return the share of the counted steps at which the symbol and `columns` are observed.

        If the position is among `columns`, it is the lowest share of any position with many steps.
        """
        events, counts = self.events[self.first_counted :], self.counts[self.first_counted :]
        is_whole = (events[:, [SYMBOL, *columns]] >= 0).all(axis=1)
        position = events[:, POSITION] * (POSITION in columns)
        n_whole, n_steps = np.bincount(position, counts * is_whole), np.bincount(position, counts)
        is_judged = _are_many(n_steps)
        return float((n_whole[is_judged] / n_steps[is_judged]).min(initial=1.0))

    def waves(self) -> tuple[Floats, Floats]:
        """Return, per position, the weight of its observed symbols and that of all its steps."""
        position = self.events[:, POSITION]
        return np.bincount(position, self.symbol_counts), np.bincount(position, self.counts)

    def wave_shortfall(self) -> Floats:
        """Return, per position, the share of its steps that it lacks not to be nearly empty."""
        n_seen, n_steps = self.waves()
        shares = np.divide(n_seen, n_steps, out=np.ones(len(n_steps)), where=_are_many(n_steps))
        return np.maximum(_LEAST_OF_A_WAVE - shares, 0.0)

    def has_empty_waves(self) -> bool:
        """Whether some wave is nearly empty, or lies before the entry of almost everybody."""
        n_seen, n_steps = self.waves()
        most_to_come = np.maximum.accumulate(n_steps[::-1])[::-1]
        return bool((n_seen < _LEAST_OF_A_WAVE * most_to_come)[_are_many(most_to_come)].any())


def _are_many(n_steps: Floats) -> Array:
    """Mark the positions that can be judged as waves, unlike the thin end of ragged data.

    They have so many steps that the least share of them is one observation, or as many as any has.
    """
    return (n_steps >= min(1 / _LEAST_OF_A_WAVE, n_steps.max(initial=0))) & (n_steps > 0)
