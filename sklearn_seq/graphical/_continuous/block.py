"""A normal distribution whose mean depends on the cell of some discrete variables, and its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.graphical._discrete import ratio

LOG_2PI = math.log(2 * math.pi)


class Moments(NamedTuple):
    """The `counts` (cells,), `sums` (cells, q) and `products` (q, q) of q variables."""

    counts: Floats
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, cells: Ints, n_cells: int) -> "Moments":
        weighted = values * weights[:, None]
        counts = np.bincount(cells, weights, n_cells)
        return cls(counts, _sum_by(cells, weighted, n_cells), weighted.T @ values)

    def plus(self, other: "Moments") -> "Moments":
        return Moments(*map(np.add, self, other))

    def pooled(self, cells: Ints, columns: Sequence[int]) -> "Moments":
        """Keep some of the variables, and merge each cell into the one that `cells` gives it."""
        counts = np.bincount(cells, self.counts)
        sums = _sum_by(cells, self.sums[:, columns], len(counts))
        return Moments(counts, sums, self.products[columns][:, columns])

    def means(self) -> Floats:
        """Find the means in each cell. An empty cell takes the overall means."""
        counts, overall = self.counts[:, None], self.sums.sum(axis=0) / self.counts.sum()
        return np.where(counts > 0, ratio(self.sums, counts), overall)

    def within(self) -> Floats:
        """Find the covariance about the means of the cells."""
        return (self.products - ratio(self.sums.T, self.counts) @ self.sums) / self.counts.sum()


def _sum_by(cells: Ints, values: Floats, n_cells: int) -> Floats:
    if n_cells == 1:
        return values.sum(axis=0, keepdims=True)
    return np.stack([np.bincount(cells, column, n_cells) for column in values.T], axis=1)


class Completion(NamedTuple):
    """The log-density of each row's observed values, and the row with its gaps at their means.

    `spread` is the weighted sum of the conditional covariances of the missing values.
    """

    log_density: Floats
    values: Floats
    spread: Floats

    def moments(self, weights: Floats, cells: Ints, n_cells: int) -> Moments:
        """Find the moments that the rows are expected to have."""
        counts, sums, products = Moments.of(self.values, weights, cells, n_cells)
        return Moments(counts, sums, products + self.spread)


@dataclass(frozen=True, eq=False)
class Block:
    """Some `columns` of the continuous values, with a row of `means` per cell of `boundary`."""

    columns: tuple[int, ...]
    boundary: tuple[int, ...]
    means: Floats
    precision: Floats

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(self.precision)

    @property
    def _log_peak(self) -> float:
        """The log-density at the mean."""
        return np.log(self._root.diagonal()).sum() - len(self.columns) * LOG_2PI / 2

    def log_likelihood(self, moments: Moments) -> float:
        """Find the log-likelihood of complete rows with these moments, given their cells."""
        counts, sums, products = moments
        scatter = products + self.means.T @ (counts[:, None] * self.means - 2 * sums)
        return counts.sum() * self._log_peak - np.vdot(self.precision, scatter) / 2

    def complete(self, values: Floats, cells: Ints, weights: Floats | None = None) -> Completion:
        """Integrate out the NaN in `values`, and replace them by their conditional means."""
        means = self.means[cells]
        residuals = np.subtract(values, means, order="C")
        log_density, spread = np.full(len(values), self._log_peak), np.zeros(self.precision.shape)
        if np.isnan(residuals).any():
            precision = np.array(self.precision, order="C")
            weights = np.zeros(len(values)) if weights is None else np.array(weights)
            _fill_gaps(precision, weights, residuals, log_density, spread)
        log_density -= ((residuals @ self._root) ** 2).sum(axis=1) / 2
        return Completion(log_density, residuals + means, spread)

    def sample(self, cells: Ints, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((len(self.columns), len(cells)))
        return self.means[cells] + solve_triangular(self._root.T, noise).T


@kernel
def _fill_gaps(
    precision: Floats, weights: Floats, residuals: Floats, log_density: Floats, spread: Floats
) -> None:
    """Put conditional means in place of NaN, and add the gaps' part of `log_density` and `spread`.

    The covariance of a row's gaps is the inverse of their part of the precision. Their mean is
    minus that covariance times `pull`, which is their rows of the precision times the residuals.
    """
    q = len(precision)
    hidden, covariance, pull = np.empty(q, np.int64), np.empty((q, q)), np.empty(q)
    for row in range(len(residuals)):
        n = 0  # the gaps of this row, which `hidden` lists
        for j in range(q):
            if np.isnan(residuals[row, j]):
                hidden[n], residuals[row, j] = j, 0.0
                n += 1
        for a in range(n):
            pull[a] = 0.0
            for j in range(q):
                pull[a] += precision[hidden[a], j] * residuals[row, j]
            for b in range(n):
                covariance[a, b] = precision[hidden[a], hidden[b]]
        for k in range(n):  # Gauss–Jordan elimination, in place.
            pivot, covariance[k, k] = covariance[k, k], 1.0
            log_density[row] += (LOG_2PI - np.log(pivot)) / 2
            for b in range(n):
                covariance[k, b] /= pivot
            for a in range(n):
                if a != k:
                    factor, covariance[a, k] = covariance[a, k], 0.0
                    for b in range(n):
                        covariance[a, b] -= factor * covariance[k, b]
        for a in range(n):
            for b in range(n):
                residuals[row, hidden[a]] -= covariance[a, b] * pull[b]
                spread[hidden[a], hidden[b]] += weights[row] * covariance[a, b]
