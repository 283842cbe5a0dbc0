"""Quasi-Newton (BFGS) steps on a log-likelihood under a ridge, starting from a given curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.types import Floats

# In log-odds. Where probabilities are near 0 or 1, Newton's step is far too long.
_LONGEST_STEP = 8.0

# Each step so far, with the fall in slope along it.
_Memory = list[tuple[Floats, Floats]]


class Point(NamedTuple):
    """Parameters, with the log-likelihood and its gradient."""

    theta: Floats
    value: float
    gradient: Floats


class Ridge(NamedTuple):
    """The penalty Σ strength · (θ − center)² / 2."""

    strength: Floats
    center: Floats | float = 0.0

    def value(self, point: Point) -> float:
        """The penalised log-likelihood."""
        return point.value - float(self.strength @ (point.theta - self.center) ** 2) / 2

    def slope(self, point: Point) -> Floats:
        """The gradient of the penalised log-likelihood."""
        return point.gradient - self.strength * (point.theta - self.center)


def climb(
    evaluate: Callable[[Floats], Point],
    point: Point,
    ridge: Ridge,
    solve: Callable[[Floats], Floats],
    tol: float,
    n_steps: int,
    rescale: bool = False,
) -> tuple[Point, bool]:
    """Take up to `n_steps`, and return the end and whether less than `tol` is left to gain.

    `solve` multiplies a vector by the inverse of the penalised information, so that the first step
    is Newton's. If it is only a crude stand-in, `rescale` matches its size to the latest step.
    """
    memory: _Memory = []
    for _ in range(n_steps):
        value, slope = ridge.value(point), ridge.slope(point)
        direction = _direction(slope, memory, solve, rescale)
        expected = slope @ direction
        if expected <= 2 * tol:
            return point, True
        length = min(1.0, _LONGEST_STEP / np.abs(direction).max())
        while True:  # Armijo's rule.
            trial = evaluate(point.theta + length * direction)
            if ridge.value(trial) >= value + 1e-4 * length * expected:
                break
            length /= 3
            if length * expected < 1e-14 * max(abs(value), 1):  # Rounding hides what is left.
                return point, True
        change = slope - ridge.slope(trial)
        if change @ direction > 1e-8 * expected:
            memory.append((length * direction, change))
        point = trial
    return point, False


def _direction(
    slope: Floats, memory: _Memory, solve: Callable[[Floats], Floats], rescale: bool
) -> Floats:
    """The quasi-Newton step, by the two-loop recursion of L-BFGS."""
    shares = []
    for step, change in reversed(memory):
        shares.append(step @ slope / (step @ change))
        slope = slope - shares[-1] * change
    direction = solve(slope)
    if memory and rescale:
        step, change = memory[-1]
        direction *= step @ change / (change @ solve(change))
    for (step, change), share in zip(memory, reversed(shares), strict=True):
        direction += (share - change @ direction / (step @ change)) * step
    return direction
