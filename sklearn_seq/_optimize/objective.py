"""Likelihoods whose parameters form probability distributions."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from sklearn_seq._optimize.em import EMProblem, accelerated_em
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints


class Objective(EMProblem):
    """A log-likelihood of `total` observations, one evaluation of which takes about `cost` steps.

    The likelihood is a polynomial with positive coefficients. Then θ · ∇ℓ holds the expected
    counts, and normalising them is an EM step. So a subclass gives only values and gradients.

    `simplex` numbers, in rising order, the distribution that each parameter belongs to. Where
    `allowed` is 0, a parameter is fixed at 0.
    """

    allowed: Floats | None = None

    def __init__(self, simplex: Ints, total: float, cost: float) -> None:
        self.simplex, self.total, self.cost = simplex, total, cost

    @abstractmethod
    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""

    def random_start(self, rng: np.random.Generator) -> Floats:
        return self.normalize(rng.exponential(size=len(self.simplex)))

    def normalize(self, counts: Floats) -> Floats:
        """Scale each distribution to sum to 1. One without any count becomes uniform."""
        counts = counts + 1e-290
        if self.allowed is None:
            return counts / np.bincount(self.simplex, counts)[self.simplex]
        counts *= self.allowed
        return counts / np.maximum(np.bincount(self.simplex, counts), 1e-290)[self.simplex]

    def em_step(self, theta: Floats, gradient: Floats) -> Floats:
        # Without the floor, vanishing parameters become subnormal numbers, which are very slow.
        floor = FLOOR if self.allowed is None else FLOOR * self.allowed
        return np.maximum(self.normalize(theta * gradient), floor)

    def coordinates(self, theta: Floats) -> Floats:
        """Probabilities enter by their roots, so that no extrapolation makes them negative."""
        return np.sqrt(theta)

    def project(self, coordinates: Floats, near: Floats) -> Floats:
        return self.normalize(coordinates**2 + FLOOR)

    def escape(
        self, theta: Floats, gradient: Floats, to_beat: float
    ) -> tuple[Floats, float, Floats] | None:
        """Take an EM step from each `revived` point, until one beats `to_beat`."""
        for point in self.revived(theta, gradient):
            trial = self.em_step(point, self.evaluate(point)[1])
            value, trial_gradient = self.evaluate(trial)
            if value > to_beat:
                return trial, value, trial_gradient
        return None

    def revived(self, theta: Floats, gradient: Floats) -> Iterator[Floats]:
        """Raise the tiny parameters that want to grow: first by much, and then by little.

        EM multiplies each parameter by a factor, so it would take so long that it seems done.
        """
        average = np.bincount(self.simplex, theta * gradient)[self.simplex]
        for size in (1e-2, 1e-4):
            is_rising = (theta < size) & (gradient > 1.001 * average)
            if is_rising.any():
                yield self.normalize(np.where(is_rising, size, theta))


class MixingWeights(Objective):
    """The likelihood of the weights with which some fixed distributions are mixed.

    `likelihoods` is (n_distributions, n_rows), and a row's may all be off by one factor. The rows
    have the `weights`.
    """

    def __init__(self, likelihoods: Floats, weights: Floats) -> None:
        super().__init__(np.zeros(len(likelihoods), np.int64), weights.sum(), likelihoods.size)
        self._likelihoods, self._weights = likelihoods, weights

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        mixed = np.maximum(theta @ self._likelihoods, FLOOR)
        return float(self._weights @ np.log(mixed)), self._likelihoods @ (self._weights / mixed)

    def maximize(self, tol: float, max_iter: int) -> Floats:
        """The likelihood is concave, so one start is enough."""
        equal = np.full(len(self.simplex), 1 / len(self.simplex))
        return accelerated_em(self, equal, tol, max_iter).theta
