"""A normal distribution whose mean depends on the cell of some discrete variables."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sklearn_seq._core.types import Floats, Ints

LOG_2PI = math.log(2 * math.pi)
CHUNK = 2**22
"""The numbers that a temporary array may hold."""


class Completion(NamedTuple):
    """Rows given their observed values.

    `spread` is the weighted sum of the conditional covariances of the missing values.
    """

    log_density: Floats
    values: Floats
    spread: Floats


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

    def complete(self, values: Floats, cells: Ints, weights: Floats) -> Completion:
        """Integrate out the NaN in `values`, and replace them by their conditional means."""
        q, gaps = len(self.columns), np.isnan(values)
        residuals = np.where(gaps, 0.0, values - self.means[cells])
        n_gaps, spread = gaps.sum(axis=1), np.zeros(q * q)
        log_density = np.log(self._root.diagonal()).sum() - (q - n_gaps) * LOG_2PI / 2
        for n in np.unique(n_gaps[n_gaps > 0]):
            alike = np.flatnonzero(n_gaps == n)
            for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * n * n // CHUNK)):
                hidden = np.nonzero(gaps[rows])[1].reshape(-1, n)
                entries = hidden[:, :, None] * q + hidden[:, None, :]
                inner = self.precision.take(entries)
                covariance = np.linalg.inv(inner)
                pull = np.take_along_axis(residuals[rows] @ self.precision, hidden, axis=1)
                residuals[rows[:, None], hidden] = -np.einsum("rij,rj->ri", covariance, pull)
                log_density[rows] -= np.linalg.slogdet(inner)[1] / 2
                weighted = covariance * weights[rows, None, None]
                spread += np.bincount(entries.ravel(), weighted.ravel(), q * q)
        log_density -= ((residuals @ self._root) ** 2).sum(axis=1) / 2
        return Completion(log_density, residuals + self.means[cells], spread.reshape(q, q))

    def sample(self, cells: Ints, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((len(self.columns), len(cells)))
        return self.means[cells] + solve_triangular(self._root.T, noise).T
