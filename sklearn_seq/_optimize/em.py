"""The EM algorithm, plain and accelerated. It serves any map that never lowers an objective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._utils.types import Floats


class Run(NamedTuple):
    """Where an optimizer stopped; `path` has the objective after each iteration."""

    theta: Any
    value: float
    path: list[float]
    converged: bool

    def then(self, later: "Run") -> "Run":
        return later._replace(path=self.path + later.path)


class EMProblem(ABC):
    """The two steps of EM, and the coordinates in which its path is extrapolated.

    The parameters `theta` can be any object, and no method may change them in place. Plain EM needs
    only the two steps. The other defaults suit a vector without constraints.
    """

    @abstractmethod
    def evaluate(self, theta: Any) -> tuple[float, Any]:
        """The E-step: the objective at `theta`, and whatever `em_step` needs to know."""

    @abstractmethod
    def em_step(self, theta: Any, expected: Any, /) -> Any:
        """The M-step: the next parameters, given what `evaluate` found at `theta`."""

    def coordinates(self, theta: Any) -> Floats:
        """The parameters as a vector."""
        return np.asarray(theta)

    def project(self, coordinates: Floats, near: Any) -> Any | None:
        """Valid parameters at about these coordinates, or None to ask for a shorter leap.

        `near` is the latest point of plain EM. The result need not lie in the model, as long as
        both steps can be taken from it.
        """
        return coordinates

    def metric(self, theta: Any, expected: Any) -> Floats | float:
        """How much each coordinate counts when the length of a leap is chosen."""
        return 1.0

    def escape(self, theta: Any, expected: Any, to_beat: float) -> tuple[Any, float, Any] | None:
        """A point above `to_beat` that EM would be slow to find, with what `evaluate` gives there.

        It is asked for only when accelerated EM is about to stop.
        """
        return None


def em(problem: EMProblem, theta: Any, tol: float, max_iter: int) -> Run:
    """Plain EM, until an iteration changes the objective by less than `tol`."""
    value, expected = problem.evaluate(theta)
    path: list[float] = []
    while len(path) < max_iter:
        theta, previous = problem.em_step(theta, expected), value
        value, expected = problem.evaluate(theta)
        path.append(value)
        if abs(value - previous) < tol:
            return Run(theta, value, path, True)
    return Run(theta, value, path, False)


def accelerated_em(
    problem: EMProblem,
    theta: Any,
    tol: float,
    max_iter: int,
    is_done: Callable[[Any], bool] | None = None,
    *,
    is_near: bool = False,
) -> Run:
    """EM with squared extrapolation (SQUAREM, of Varadhan and Roland).

    An iteration takes two EM steps, leaps along them, and takes a third step, which brings the leap
    back into the model. The result is kept only if it beats the first step, so the objective never
    falls. The longest leap allowed grows while leaps succeed, and shrinks when one fails.

    The run has converged when two iterations in a row gain less than `tol` and `is_done`, if given,
    agrees. One small gain is not enough, since it may come from a failed leap.

    If the start `is_near` the maximum, one iteration may be all that it needs. The first can then
    leap already, a failed leap still keeps both plain steps, and one small gain ends the run.
    """
    value, expected = problem.evaluate(theta)
    path: list[float] = []
    longest, patience = (4.0, 1) if is_near else (1.0, 2)
    n_small = 0
    while len(path) < max_iter:
        first, previous = problem.em_step(theta, expected), value
        value, expected = problem.evaluate(first)
        second = problem.em_step(first, expected)
        metric = problem.metric(first, expected)
        leap, length = _extrapolate(problem, theta, first, second, metric, longest)
        leap = problem.em_step(leap, problem.evaluate(leap)[1])
        leap_value, leap_expected = problem.evaluate(leap)
        if leap_value >= value:
            theta, value, expected = leap, leap_value, leap_expected
            longest *= 4 if length == longest else 1
        else:
            theta, longest = first, max(length / 4, 1.0)
            if is_near:
                theta = second
                value, expected = problem.evaluate(second)
        n_small = n_small + 1 if value - previous < tol else 0
        if n_small == patience:
            n_small = 0
            higher = problem.escape(theta, expected, value + tol)
            if higher is not None:
                theta, value, expected = higher
            elif is_done is None or is_done(theta):
                return Run(theta, value, [*path, value], True)
        path.append(value)
    return Run(theta, value, path, False)


def _extrapolate(
    problem: EMProblem, start: Any, first: Any, second: Any, metric: Floats | float, longest: float
) -> tuple[Any, float]:
    """The point that three successive ones head for, and the length of the leap to it.

    A leap of length 1 ends at `second`.
    """
    x, y, z = map(problem.coordinates, (start, first, second))
    step = y - x
    bend = z - y - step
    ratio = float((metric * step * step).sum()) / (float((metric * bend * bend).sum()) + 1e-300)
    length = min(math.sqrt(ratio), longest)
    while length > 1:
        leap = problem.project(x + 2 * length * step + length**2 * bend, second)
        if leap is not None:
            return leap, length
        length /= 2
    return second, 1.0
