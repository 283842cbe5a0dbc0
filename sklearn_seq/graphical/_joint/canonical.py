"""The canonical parameters of a conditional Gaussian model, term by term, with standard errors.

The information is the covariance of the sufficient statistics, less for each incomplete row their
covariance given that row (Louis, 1982). Under a survey's weights, the errors are sandwich errors.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.graphical._continuous import Block, Statistics
from sklearn_seq.graphical._data import Cases, MixedEncoder
from sklearn_seq.graphical._discrete import agreement, cell_codes
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._limits import batches, check_information_size
from sklearn_seq.graphical._sets import VariableSet, subsets
from sklearn_seq.graphical._structure import Structure

_LEAST_COUNT = 1e-6  # A cell that expects fewer cases is empty.


def tabulate_canonical(
    fitted: Distribution, structure: Structure, cases: Cases, encoder: MixedEncoder
) -> tuple[pd.DataFrame, Floats]:
    """Return the coefficients with their estimates in the user's units, and the errors of those.

    Both are NaN for a coefficient that the data do not determine.
    """
    check_information_size(structure.dimension)
    statistics = Statistics.of(structure, partial(_effects, structure.sizes))
    to_user = _change_of_units(statistics, cases)
    table = _FullTable(fitted, statistics, cases)
    errors = table.errors(to_user)
    estimates = np.where(np.isnan(errors), np.nan, to_user @ table.natural_parameters())
    rows = []
    for codes, a, b in zip(*statistics, strict=True):
        discrete = np.flatnonzero(codes >= 0).tolist()
        continuous = [len(codes) + y for y in (a, b) if y < len(cases.scale)]
        labels = tuple(encoder.alphabets[v].labels[codes[v]] for v in discrete)
        rows.append((encoder.named(discrete + continuous), labels))
    frame = pd.DataFrame(rows, columns=["term", "labels"]).assign(estimate=estimates)
    return frame[1:].reset_index(drop=True), errors[1:]  # The constant of g is no free parameter.


def _effects(sizes: Sequence[int], terms: Sequence[VariableSet]) -> Ints:
    """List the cells of all interactions within the terms, but for those with a first label."""
    cells = np.vstack([cell_codes(variables, sizes) for variables in subsets(terms)])
    return cells[cells.all(axis=1)]


def _change_of_units(statistics: Statistics, cases: Cases) -> Floats:
    """Build the matrix that takes the factors of standardized statistics to the user's g, h and K.

    A statistic is multiplied out as (y_a − center_a)·(y_b − center_b) / (scale_a·scale_b).
    """
    q = len(cases.scale)
    center, scale = np.append(cases.center, 0.0), np.append(cases.scale, 1.0)
    place = {
        (codes.tobytes(), a, b): i for i, (codes, a, b) in enumerate(zip(*statistics, strict=True))
    }
    matrix = np.zeros((len(place), len(place)))
    for (codes, a, b), i in place.items():
        for pair, factor in ((a, b), 1.0), ((a, q), -center[b]), ((b, q), -center[a]):
            matrix[place[codes, *pair], i] += factor / (scale[a] * scale[b])
    to_precision = np.where(statistics.a == statistics.b, -2.0, -1.0)
    return matrix * np.where(statistics.b == q, 1.0, to_precision)[:, None]


class _FullTable:
    """A fit as a mixture of normals, one for each cell of the full table that is not empty."""

    def __init__(self, fitted: Distribution, statistics: Statistics, cases: Cases) -> None:
        remedy = "Fit fewer discrete columns, or use inference.bootstrap."
        codes, shares = fitted.full_table(len(statistics.codes), remedy)
        is_used = shares * cases.total > _LEAST_COUNT * min(cases.weights.min(), 1)
        self._statistics, self._cases = statistics, cases
        self._codes, self._shares = codes[is_used], shares[is_used] / shares[is_used].sum()
        self._indicators = agreement(statistics.codes, self._codes).T
        means = (fitted.means(self._codes) - cases.center) / cases.scale
        self._block = Block(tuple(range(len(cases.scale))), (), means, fitted.precision())

    def natural_parameters(self) -> Floats:
        """Find the factors of the statistics in the logarithm of the density."""
        (_, a, b), means, precision = self._statistics, self._block.means, self._block.precision
        h = means @ precision
        g = np.log(self._shares) - (h * means).sum(axis=1) / 2
        theta = -np.pad(precision, (0, 1))[a, b] / np.where(a == b, 2, 1)
        for y, values in enumerate([*h.T, g]):
            is_its = (a == y) & (b == len(precision))
            theta[is_its] = np.linalg.lstsq(self._indicators[:, is_its] * 1.0, values, None)[0]
        return theta

    def errors(self, contrasts: Floats) -> Floats:
        """Find the errors of linear functions of the natural parameters, or NaN if they have none.

        They have none if they move along a direction without information. Those are found in two
        steps: first the directions in which complete rows would have none, because cells are empty
        or columns collinear, and then those of the others in which the gaps leave next to none.
        """
        total, block = self._cases.total, self._block
        by_cell, full = self._statistics.moments(
            self._indicators, self._shares, block.means, np.linalg.inv(block.precision)
        )
        lost, score_products = self._sum_over_rows(self._shares @ by_cell)
        scale = np.sqrt(np.where(full.diagonal() > 1e-14, full.diagonal(), 1.0))
        curvature, axes = np.linalg.eigh(full / np.outer(scale, scale))
        axes = axes / scale[:, None]
        is_flat = curvature <= 1e-14 * len(curvature) * curvature.max()
        is_unknown = _share_in(contrasts @ axes, is_flat) > 1e-9
        # Along these axes complete rows have information 1, and the rows at hand a share of that.
        axes = axes[:, ~is_flat] / np.sqrt(curvature[~is_flat])
        share, turn = np.linalg.eigh(axes.T @ (full - lost / total) @ axes)
        axes = axes @ turn
        is_flat = share < min(0.01 / min(total, 1e6), 1e-3)  # a hundredth of one case
        is_unknown |= _share_in(contrasts @ axes, is_flat) > 1e-6
        deviations = axes[:, ~is_flat] / np.sqrt(share[~is_flat] * total)
        loadings = contrasts @ deviations
        if self._cases.squared_weights is None:
            variances = np.square(loadings).sum(axis=1)
        else:
            middle = deviations.T @ score_products @ deviations
            variances = np.maximum((loadings @ middle * loadings).sum(axis=1), 0.0)
        return np.where(is_unknown, np.nan, np.sqrt(variances))

    def _sum_over_rows(self, mean: Floats) -> tuple[Floats, Floats]:
        """Sum the information that the gaps take away and, in a survey, w²·zzᵀ for the scores z.

        Rows that lack the same numbers share their conditional covariance, so they go together.
        """
        cases, precision = self._cases, self._block.precision
        is_needed = ~cases.rows_with(cases.with_gaps) | (cases.squared_weights is not None)
        alike = defaultdict[bytes, list[int]](list)
        for i in np.flatnonzero(is_needed).tolist():
            alike[np.isnan(cases.values[i]).tobytes()].append(i)
        lost, score_products = np.zeros((2, len(mean), len(mean)))
        for group in alike.values():
            gaps = np.ix_(*[np.isnan(cases.values[group[0]])] * 2)
            covariance = np.zeros(precision.shape)
            covariance[gaps] = np.linalg.inv(precision[gaps])
            for batch in batches(len(group), 8 * self._indicators.size):
                rows = np.array(group[batch])
                by_row, unexplained = self._condition(rows, covariance)
                lost += unexplained
                if cases.squared_weights is not None:
                    scores = by_row - mean
                    score_products += (scores.T * cases.squared_weights[rows]) @ scores
        return lost, score_products

    def _condition(self, rows: Ints, covariance: Floats) -> tuple[Floats, Floats]:
        """Find the statistics' means given each row, and the weighted sum of their covariances.

        Given a row, the data are a mixture of normals, one for each cell that agrees with it.
        """
        cases, weights = self._cases, self._cases.weights[rows]
        row, cell = np.nonzero(agreement(cases.codes.T[rows], self._codes))
        starts = np.searchsorted(row, np.arange(len(rows)))
        done = self._block.complete(cases.values[rows[row]], cell)
        log_joint = done.log_density + np.log(self._shares[cell])
        posterior = np.exp(log_joint - np.logaddexp.reduceat(log_joint, starts)[row])
        shares = posterior * weights[row] / weights.sum()
        by_cell, overall = self._statistics.moments(
            self._indicators[cell], shares, done.values, covariance
        )
        by_row = np.add.reduceat(by_cell * posterior[:, None], starts)
        between = by_row - shares @ by_cell
        return by_row, weights.sum() * overall - (between.T * weights) @ between


def _share_in(loadings: Floats, chosen: Array) -> Floats:
    """Find the part of each row's sum of squares that the chosen columns have."""
    return (loadings[:, chosen] ** 2).sum(axis=1) / ((loadings**2).sum(axis=1) + 1e-300)
