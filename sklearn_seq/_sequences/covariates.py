"""What a fit keeps of each covariate: its labels or its type, and how it is distributed."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sklearn_seq._core.frames import cast_labels
from sklearn_seq._core.labels import Alphabet
from sklearn_seq._core.types import Floats, Ints

_N_FIRST_VALUES = 256


@dataclass(frozen=True, eq=False)
class Covariate:
    """A covariate, with what is assumed about it where it is not given.

    `margin` is its distribution in the training data. `renewal` is the chance of a new draw from
    that at each step, which is 0 for a fixed covariate.
    """

    name: Hashable
    channel: int
    alphabet: Alphabet
    margin: Floats
    renewal: float


@dataclass(frozen=True, eq=False)
class NumericCovariate:
    """A covariate that is taken as a number.

    Where it is not given, a sample starts at one of `first_values` and changes by `step`, the
    median change in the training data: an age rises and an income at entry stays.
    """

    name: Hashable
    channel: int
    dtype: str
    mean: float = 0.0
    first_values: Floats = field(default_factory=lambda: np.zeros(1))
    step: float = 0.0

    def decode(self, values: Floats) -> Any:
        typed = cast_labels(values.astype(object), self.dtype)
        return values if typed.dtype == object else typed


def with_margin(covariate: Covariate, codes: Ints, weights: Floats, positions: Ints) -> Covariate:
    size, weights = len(covariate.alphabet), weights * (codes >= 0)
    counts = np.bincount(np.maximum(codes, 0), weights, size)
    margin = counts / counts.sum() if counts.any() else np.full(size, 1 / size)
    pairs = weights[1:] * (positions[1:] > 0) * (codes[:-1] >= 0)
    changes_if_independent = pairs.sum() * (1 - margin @ margin)
    changes = pairs[codes[1:] != codes[:-1]].sum()
    renewal = float(min(changes / changes_if_independent, 1.0)) if changes else 0.0
    return replace(covariate, margin=margin, renewal=renewal)


def with_trend(
    covariate: NumericCovariate, values: Floats, weights: Floats, positions: Ints
) -> NumericCovariate:
    def quantiles(sample: Floats, mass: Floats, levels: Floats) -> Floats:
        order = np.argsort(sample[mass > 0])
        below = mass[mass > 0][order].cumsum()
        return sample[mass > 0][order][np.searchsorted(below, levels * below[-1])]

    weights = weights * ~np.isnan(values)
    if not weights.any():
        return covariate
    pairs = weights[1:] * (positions[1:] > 0) * (weights[:-1] > 0)
    step = quantiles(np.diff(values), pairs, np.array([0.5]))[0] if pairs.any() else 0.0
    earliest = positions[weights > 0].min()
    levels = (np.arange(_N_FIRST_VALUES) + 0.5) / _N_FIRST_VALUES
    first = quantiles(values, weights * (positions == earliest), levels) - earliest * step
    mean = np.average(values[weights > 0], weights=weights[weights > 0])
    return replace(covariate, mean=float(mean), first_values=first, step=float(step))
