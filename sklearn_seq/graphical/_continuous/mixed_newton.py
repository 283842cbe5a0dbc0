"""Newton's method for a conditional Gaussian model that has no closed form.

The density of cell i and values y is exp(g(i) + h(i)ᵀy − yᵀKy/2), so the log-likelihood is
concave in g, h and K, and its curvature is the covariance of the sufficient statistics.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.graphical._continuous.block import Block, Moments
from sklearn_seq.graphical._continuous.covariance_selection import (
    MAX_NEWTON_STEPS,
    adjacency,
    entry_products,
    invert,
    symmetric,
    upper_entries,
)
from sklearn_seq.graphical._data import MIN_VARIANCE
from sklearn_seq.graphical._discrete import log
from sklearn_seq.graphical._sets import VariableSet, members
from sklearn_seq.graphical._structure import Structure


class Statistics(NamedTuple):
    """The sufficient statistics of a model, each of the form indicator(cell)·y_a·y_b.

    After the q continuous variables comes y_q = 1. So a statistic belongs to g if a = b = q, to the
    h of y_a if only b = q, and otherwise to K. Its indicator is 1 in the cells that agree with its
    row of `codes`. The methods take these `indicators` with a row per cell.
    """

    codes: Ints
    a: Ints
    b: Ints

    @classmethod
    def of(
        cls, structure: Structure, codes_of: Callable[[Sequence[VariableSet]], Ints]
    ) -> "Statistics":
        """List those of g, h and K. `codes_of` gives indicators that span some discrete terms."""
        q = structure.continuous.bit_count()
        groups = [codes_of(structure.discrete_terms)]
        for y in members(structure.continuous):
            groups.append(codes_of([term ^ 1 << y for term in structure.terms_with[y]]))
        owner = np.repeat([q, *range(q)], [*map(len, groups)])
        a, b = upper_entries(adjacency(structure))
        codes = np.vstack([*groups, np.full((len(a), len(structure.sizes)), -1)])
        return cls(codes, np.append(owner, a), np.append(np.full(len(owner), q), b))

    def observed(self, indicators: Array, data: Moments) -> Floats:
        """Find the mean of each statistic in some data."""
        linear = (indicators * np.column_stack([data.sums, data.counts])[:, self.a]).sum(axis=0)
        quadratic = _with_constant(data.products)[self.a, self.b]
        return np.where(self.b == len(data.products), linear, quadratic) / data.counts.sum()

    def moments(
        self, indicators: Array, shares: Floats, means: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """Find the statistics' means in each cell, and their covariance in the mixture of cells."""
        a, b = self.a, self.b
        mu, sigma = np.column_stack([means, np.ones(len(means))]), _with_constant(covariance)
        with_a, with_b = indicators * mu[:, a], indicators * mu[:, b]
        by_cell = sigma[a, b] + with_a * mu[:, b]
        between = by_cell - shares @ by_cell
        # With e = y − μ, the product y_a·y_b varies within a cell as μ_a·e_b + μ_b·e_a + e_a·e_b.
        cross = (with_a.T * shares) @ with_b * sigma[b][:, a]
        within = entry_products(sigma, (a, b), (a, b)) + cross + cross.T
        within += (with_a.T * shares) @ with_a * sigma[b][:, b]
        within += (with_b.T * shares) @ with_b * sigma[a][:, a]
        return by_cell, within + (between.T * shares) @ between

    def canonical(self, indicators: Array, theta: Floats, q: int) -> tuple[Floats, Floats, Floats]:
        """Turn the factors of the statistics in the log-density into g, h and K."""
        linear = (indicators * theta * (self.b == q)) @ np.eye(q + 1)[self.a]
        return linear[:, q], linear[:, :q], -symmetric((self.a, self.b), theta, q + 1)[:q, :q]


def _with_constant(matrix: Floats) -> Floats:
    """Add a last row and column of zeros."""
    padded = np.zeros((len(matrix) + 1, len(matrix) + 1))
    padded[:-1, :-1] = matrix
    return padded


class _Candidate(NamedTuple):
    """A distribution in the model. `shift` is what its cells have gained in log-probability."""

    theta: Floats
    value: float
    means: Floats
    precision: Floats
    covariance: Floats
    shift: Floats


class Maximum(NamedTuple):
    """Where Newton's method has ended. `shift` is the change in each cell's log-probability.

    It `is_stalled` if rounding has hidden a direction in which the precision should still change.
    """

    means: Floats
    precision: Floats
    shift: Floats
    is_stalled: bool


def maximize(
    statistics: Statistics,
    indicators: Array,
    data: Moments,
    probabilities: Floats,
    start: Block,
    tol: float,
) -> Maximum | None:
    """Fit a block to the moments of some data, together with the probabilities of its cells.

    The search starts from a block and `probabilities` of its cells that lie in the model, and its
    parameters are the departures from that. The result is None if it finds no maximum.
    """
    observed = statistics.observed(indicators, data)
    start_h, start_logs = start.means @ start.precision, log(probabilities)

    def evaluate(theta: Floats) -> _Candidate | None:
        """Work out a point, or return None if its precision is not positive definite."""
        g, h, precision = statistics.canonical(indicators, theta, len(start.precision))
        h, precision = h + start_h, precision + start.precision
        inverted = invert(precision)
        if inverted is None:
            return None
        covariance, log_det = inverted
        means = h @ covariance
        shift = g + (h * means - start_h * start.means).sum(axis=1) / 2
        log_total = np.logaddexp.reduce(start_logs + shift)
        value = observed @ theta - log_total + log_det / 2
        return _Candidate(theta, value, means, precision, covariance, shift - log_total)

    point = evaluate(np.zeros(len(observed)))
    for _ in range(MAX_NEWTON_STEPS):
        if point is None or point.precision.diagonal().max() > 1 / MIN_VARIANCE:
            return None
        shares = np.exp(start_logs + point.shift)
        shares /= shares.sum()  # Under a high precision, their rounding would swamp the slope.
        by_cell, curvature = statistics.moments(indicators, shares, point.means, point.covariance)
        slope = observed - shares @ by_cell
        step, flat = _shortest_step(curvature, slope)
        decrement = float(step @ slope)
        floor = point.value - (1e-6 if decrement < 1e-7 else 0)  # Rounding hides a small gain.
        for n_halvings in range(60):
            moved = evaluate(point.theta + step / 2**n_halvings)
            if moved and moved.value >= floor:
                point = moved
                break
        if decrement < tol / 100:
            # Redundant indicators and empty cells give flat directions too, but with no part in K.
            is_in_precision = statistics.b < len(start.precision)
            is_stalled = bool(np.square(flat[is_in_precision]).sum() > 0.01)
            return Maximum(point.means, point.precision, point.shift, is_stalled)
    return None


def _shortest_step(curvature: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Return Newton's step, and as unit columns the directions that are too flat to step in.

    If a column keeps the share s of its variance, its precision has a curvature of about s². So
    below a share of about 10⁻⁷, that is lost in rounding. Centring the statistics on the means of
    the cells would mend this only if all columns had the same terms: it leaves any other model.
    """
    scale = np.sqrt(np.maximum(curvature.diagonal(), 1e-14))
    values, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    is_flat = values <= 1e-14 * values.max()
    curved = axes[:, ~is_flat] / scale[:, None]
    return curved @ (slope @ curved / values[~is_flat]), axes[:, is_flat]
