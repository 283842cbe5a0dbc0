"""Smoothing that keeps a distribution proper, and within its model."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import xlogy

from sklearn_seq._core.smoothing import leave_one_out_mass
from sklearn_seq._core.types import Floats


def smooth_conditional(
    counts: Floats, shape: Sequence[int], smoothing: float | str
) -> tuple[Floats, float]:
    """Return P(child | parents) from the counts of a family, and the mass that it borrowed.

    The table borrows from that without the least informative parent, and so on down to the
    child's margin, which borrows from the uniform distribution.
    """
    size = shape[-1]
    counts = counts.reshape([n for n in shape[:-1] if n > 1] + [size])
    child = counts.ndim - 1
    axes = [child, *sorted(range(child), key=lambda axis: -_information(counts, axis))]
    levels = [np.ascontiguousarray(counts.transpose(axes))]
    while levels[-1].ndim > 1:
        levels.append(levels[-1].sum(axis=-1))

    mass = 1.0 if smoothing == "auto" else float(smoothing)
    estimate = left_out = np.array(1 / size)
    for level in reversed(levels):
        totals = level.sum(axis=0, keepdims=True)
        if smoothing == "auto":
            one = np.minimum(level, 1.0)
            others, rest, base = level - one, totals - one, left_out[..., None]
            if level.ndim > 1:
                seen = level > 0
                predicted = np.broadcast_to(base, seen.shape)[seen]
                mass = leave_one_out_mass(level[seen], others[seen], rest[seen], predicted)
            left_out = (others + mass * base) / (rest + mass)
        estimate = (level + mass * estimate[..., None]) / (totals + mass)
    return estimate.transpose(np.argsort(axes)).ravel(), mass


def smooth_margins(
    counts: Sequence[Floats], singles: Sequence[Sequence[Floats]], smoothing: float | str
) -> tuple[Floats, float]:
    """Mix the margins of the terms with those of independence, which keeps them consistent.

    `singles` has, for each term, the counts of each of its variables. The result is all the
    probabilities end to end, and the mass that they borrowed.
    """
    observed, total = np.concatenate(counts), float(counts[0].sum())
    base = np.concatenate(
        [
            reduce(np.multiply.outer, [(n + 1 / len(n)) / (total + 1) for n in term]).ravel()
            for term in singles
        ]
    )
    if smoothing == "auto":
        seen = observed > 0
        one = np.minimum(observed[seen], 1.0)
        smoothing = leave_one_out_mass(
            observed[seen], observed[seen] - one, total - one, base[seen]
        )
    mass = float(smoothing)
    return (observed + mass * base) / (total + mass), mass


def _information(counts: Floats, axis: int) -> float:
    """Minus the entropy of the last variable given that of `axis`, rounded so that ties hold."""
    before = int(np.prod(counts.shape[:axis]))
    pair = np.einsum("ijkl->jl", counts.reshape(before, counts.shape[axis], -1, counts.shape[-1]))
    totals = pair.sum(axis=1)
    return round(float((xlogy(pair, pair).sum() - xlogy(totals, totals).sum()) / totals.sum()), 10)
