"""Choosing how much mass a conditional distribution borrows from a simpler one."""

import numpy as np

from sklearn_seq._utils.types import Floats, Ints

FLOOR = 1e-30
"""Posteriors take no probability to be lower, so that an impossible row still has them."""

# Below this range of masses a context borrows next to nothing, and above it next to all.
_LOG_MASS_RANGE = (np.log(1e-2), np.log(1e4))
# The prior of `leave_one_out_masses` is centred on this mass.
_PRIOR_MASS = 16.0


def leave_one_out_mass(weights: Floats, counts: Floats, totals: Floats, base: Floats) -> float:
    """Find the m in (count + m·base) / (total + m) that best predicts left-out observations.

    Each entry is a kind of observation that occurs `weights` times. `counts` and `totals` are
    those of its outcome and its context with the observation left out, and `base` is what the
    simpler model predicts for it. The result lies between 0.01 and 10,000.
    """
    informative = totals > 1e-9
    if not informative.any():
        return 1.0
    weights, totals, base = weights[informative], totals[informative], base[informative]
    scaled = np.maximum(counts[informative], 0.0) / base

    # Bisection on the sign of the derivative, which rounding disturbs less than the value.
    low, high = _LOG_MASS_RANGE
    gains = weights * (totals - scaled)
    for _ in range(12):
        middle = (low + high) / 2
        mass = np.exp(middle)
        if (gains / ((scaled + mass) * (totals + mass))).sum() > -1e-12:
            low = middle
        else:
            high = middle
    return float(np.exp((low + high) / 2))


def leave_one_out_masses(
    weights: Floats, counts: Floats, totals: Floats, base: Floats, groups: Ints, n_groups: int
) -> Floats:
    """Like `leave_one_out_mass`, with a mass for each group of entries.

    A normal prior on log m, of variance 1, steadies groups with few data. It leans towards
    borrowing, because contexts that were selected on these same counts look more reliable than
    they are.
    """
    scaled = np.maximum(counts, 0.0) / base
    gains = np.where(totals > 1e-9, weights * (totals - scaled), 0.0)
    # The same bisection for all groups at once: each step goes half as far as the last.
    log_mass = np.full(n_groups, np.mean(_LOG_MASS_RANGE))
    step = np.ptp(_LOG_MASS_RANGE) / 4
    for _ in range(10):
        mass = np.exp(log_mass)[groups]
        slope = np.bincount(groups, mass * gains / ((scaled + mass) * (totals + mass)), n_groups)
        log_mass += np.where(slope > log_mass - np.log(_PRIOR_MASS), step, -step)
        step /= 2
    return np.exp(log_mass)
