"""Choosing how much mass a conditional distribution borrows from a simpler one."""

import numpy as np

from sklearn_seq._core.types import Floats

_LOG_MASS_RANGE = (np.log(1e-2), np.log(1e4))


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
