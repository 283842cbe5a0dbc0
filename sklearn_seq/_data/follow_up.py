"""When each case of a study was first and last seen, and whether it was absorbed."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.types import Array, Floats, Ints

NOT_ABSORBED = -1
# Chance alone hides this many absorbed entrants less than once in a hundred studies.
_FEWEST_UNSEEN = 5
# Leaving out the unseen lowers the risk of absorption by about their share among the absorbed.
_HARMLESS_SHARE = 0.02


class FollowUp(NamedTuple):
    """Per row, the step at which it was first seen, the last one that counts, and its fate.

    `exit` is the step of absorption, or else the last observed one. `fate` is the number of the
    label reached among the `n_fates` absorbing ones, or NOT_ABSORBED. A row without a known
    label has the entry 0 and the exit -1.
    """

    entry: Ints
    exit: Ints
    fate: Ints
    n_fates: int

    @property
    def is_absorbed(self) -> Array:
        return self.fate != NOT_ABSORBED

    @property
    def is_absorbed_at_entry(self) -> Array:
        return self.is_absorbed & (self.exit == self.entry)

    @property
    def is_seen_unabsorbed(self) -> Array:
        """Which rows have a first observed cell that is not absorbing."""
        return (self.exit >= self.entry) & ~self.is_absorbed_at_entry

    def looks_late(self, weights: Floats) -> bool:
        """Whether some rows are first seen after the first step, and none is absorbed by then."""
        is_late = (self.entry > 0) & (weights > 0)
        return bool(is_late.any() and not self.is_absorbed_at_entry[is_late].any())

    def lacks_absorbed_entrants(self, weights: Floats) -> bool:
        """Whether entry looks late, and enough cases to matter should be absorbed before it."""
        if not self.looks_late(weights):
            return False
        n_unseen = weights @ self.odds_of_absorption(weights).sum(axis=1)
        n_absorbed = weights[self.is_absorbed].sum()
        return bool(n_unseen >= max(_FEWEST_UNSEEN, _HARMLESS_SHARE * n_absorbed))

    def odds_of_absorption(self, weights: Floats) -> Floats:
        """Per row and fate, the cases absorbed by its entry for each one that was not.

        This is the product-limit estimate with delayed entry, in which a row is at risk from the
        step after its entry to its exit. One more case at each step, with the pooled hazard, covers
        the steps at which nobody is at risk.
        """
        weights = weights * self.is_seen_unabsorbed
        n_steps = int(self.exit.max(initial=0)) + 2
        entered = np.bincount(self.entry + 1, weights, n_steps)
        left = np.bincount(self.exit + 1, weights, n_steps)
        at_risk = np.cumsum(entered - left)[:, None]
        events = np.zeros((n_steps, self.n_fates))
        absorbed = self.is_absorbed
        np.add.at(events, (self.exit[absorbed], self.fate[absorbed]), weights[absorbed])
        hazard = (events + events.sum(axis=0) / (at_risk.sum() + 1)) / (at_risk + 1)
        hazard[0] = 0.0
        survival = np.cumprod(1 - hazard.sum(axis=1, keepdims=True), axis=0)
        incidence = np.cumsum(hazard * np.roll(survival, 1), axis=0)
        return incidence[self.entry] / survival[self.entry]
