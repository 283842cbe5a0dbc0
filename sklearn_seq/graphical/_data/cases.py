"""The training data, as a model keeps them for fitting, updating and testing."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.fft import idct
from scipy.linalg import lapack

from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._data.table import TableRows
from sklearn_seq._utils.checks import are_whole, list_some
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.graphical._data.encoding import MixedEncoder, MixedRows
from sklearn_seq.graphical._limits import ENOUGH_ROWS
from sklearn_seq.graphical._sets import Edge, VariableSet, first, members, set_of

MIN_VARIANCE = 1e-11
"""The share of a column's variance that others must leave unexplained, or they are collinear."""


@dataclass(frozen=True, eq=False)
class Cases:
    """Distinct weighted rows, in an order that depends on their content alone.

    `codes` has a row per discrete variable. `values` has a column per continuous variable, less
    its `center` and divided by its `scale`. If the data are margins, the rows are the cells of
    those margins, with the other variables missing, and `margin_total` is their common total.

    Under a survey's unequal weights, `squared_weights` has the sum of the squared weights of the
    cases in each row. `has_undeclared_weights` says that the weights are not whole, and were taken
    as counts only because `weight_type` was not given.
    """

    names: tuple[Hashable, ...]
    sizes: tuple[int, ...]
    codes: Ints
    values: Floats
    weights: Floats
    center: Floats
    scale: Floats
    margin_total: float | None = None
    squared_weights: Floats | None = None
    has_undeclared_weights: bool = False

    @classmethod
    def collect(
        cls, rows: MixedRows, weights: Floats, encoder: MixedEncoder, weight_type: str | None
    ) -> "Cases":
        """Pool equal rows of positive weight, and standardize their values."""
        names, sizes = encoder.names, encoder.sizes
        if len(names) > len(sizes):
            _check_variation(rows.values, names[len(sizes) :])
            distinct, group = group_equal_rows(rows)
        else:
            narrow = rows.codes.astype(np.min_scalar_type(-max(sizes)))  # quicker to sort
            distinct, group = group_equal_rows(TableRows(narrow))
        is_survey = weight_type == "survey" and not np.allclose(weights, 1.0)
        squared = np.bincount(group, weights**2) if is_survey else None
        is_undeclared = weight_type is None and not are_whole(weights)
        rows, weights = rows.take(distinct), np.bincount(group, weights)
        values, center, scale = _standardize(rows.values, weights)
        if not sizes and not is_survey:  # Design effects need more of the rows than their moments.
            values, weights = _condense(values, weights)
        codes = np.ascontiguousarray(rows.codes[: len(values)].T, dtype=np.int32)
        values = np.asfortranarray(values)
        return cls(
            names, sizes, codes, values, weights, center, scale, None, squared, is_undeclared
        )

    @cached_property
    def total(self) -> float:
        return self.margin_total or float(self.weights.sum())

    @cached_property
    def observed(self) -> Array:
        """Whether each variable, along the first axis, is observed in each row."""
        return np.vstack([self.codes >= 0, ~np.isnan(self.values.T)])

    @cached_property
    def with_gaps(self) -> VariableSet:
        """The variables that have missing cells. Margins count as complete data."""
        if self.margin_total is not None:
            return 0
        return set_of(np.flatnonzero(~self.observed.all(axis=1)).tolist())

    def rows_with(self, variables: VariableSet) -> Array:
        """Tell for each row whether it has all these variables."""
        return np.logical_and.reduce(self.observed[members(variables & self.with_gaps)])

    def share_with(self, variables: VariableSet) -> float:
        """Find the share of the weight in rows that have all these variables."""
        if not variables & self.with_gaps:
            return 1.0
        return float(self.weights @ self.rows_with(variables)) / self.total

    def never_together(self, pairs: Iterable[Edge]) -> list[Edge]:
        """Pick the pairs of variables that are each observed, but never in the same row."""
        if self.share_with(self.with_gaps) > 0:
            return []
        rows = [int.from_bytes(np.packbits(is_seen).tobytes()) for is_seen in self.observed]
        return [(u, v) for u, v in pairs if rows[u] and rows[v] and not rows[u] & rows[v]]

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the standardized values; NaN for a variable with missing cells."""
        scaled = self.values * np.sqrt(self.weights / self.total)[:, None]
        return scaled.T @ scaled

    def list_names(self, variables: VariableSet) -> str:
        return list_some((self.names[v] for v in members(variables)), 10)

    def discrete_part(self, variables: VariableSet) -> list[int]:
        """List the rows of `codes` that belong to a set of variables."""
        return members(variables & first(len(self.sizes)))

    def continuous_part(self, variables: VariableSet) -> list[int]:
        """List the columns of `values` that belong to a set of variables."""
        return members(variables >> len(self.sizes))

    def cell_of_rows(self, variables: Sequence[int], within: Ints | None = None) -> Ints:
        """Find each row's cell in the table of some discrete variables, or -1 if one is missing.

        `within` is a grouping of the rows that makes a first axis of the table.
        """
        cells = np.zeros(len(self.weights), dtype=np.int64) if within is None else within.copy()
        for v in variables:
            _subdivide(cells, self.codes[v], self.sizes[v])
        return cells

    def group_rows(self, variables: Sequence[int]) -> tuple[Ints, int]:
        """Return each row's cell, as `cell_of_rows` does, and the number of cells.

        Where the table would be much longer than the data, only its occupied cells get numbers.
        """
        cells, n_groups = np.zeros(len(self.weights), dtype=np.int64), 1
        for v in variables:
            _subdivide(cells, self.codes[v], self.sizes[v])
            n_groups *= self.sizes[v]
            if n_groups > 2 * len(cells):
                occupied, position = np.unique(np.append(cells, -1), return_inverse=True)
                cells, n_groups = position[:-1] - 1, max(len(occupied) - 1, 1)
        return cells, n_groups

    def tabulate(self, variables: Sequence[int], cells: Ints, n_cells: int) -> Floats:
        """Add up the weights of the rows by their `cells` in a table of these variables."""
        table = np.bincount(cells + 1, self.weights, n_cells + 1)[1:]
        if self.margin_total is None:
            return table
        if not table.any():
            raise ValueError(
                f"No margin holds all of {self.list_names(set_of(variables))}, which this needs. "
                "Give fit_margins that margin, or fit the model on cases."
            )
        return table * (self.margin_total / table.sum())  # Several margins may hold it.

    def counts(self, variables: Sequence[int]) -> Floats:
        """Return the table of some discrete variables, from the rows that have them all."""
        n_cells = math.prod(self.sizes[v] for v in variables)
        return self.tabulate(variables, self.cell_of_rows(variables), n_cells)

    def complete_rows(self) -> "Cases":
        """Keep the rows without gaps, and center their values anew."""
        rows = self.rows_with(self.with_gaps)
        mean = np.average(self.values[rows], axis=0, weights=self.weights[rows])
        return replace(
            self,
            codes=np.ascontiguousarray(self.codes[:, rows]),
            values=self.values[rows] - mean,
            weights=self.weights[rows],
            center=self.center + mean * self.scale,
            squared_weights=None if self.squared_weights is None else self.squared_weights[rows],
        )

    def select(self, variables: VariableSet) -> "Cases":
        """Keep all rows of some of the variables."""
        if variables == first(len(self.names)):
            return self
        discrete, continuous = self.discrete_part(variables), self.continuous_part(variables)
        return replace(
            self,
            names=tuple(self.names[v] for v in members(variables)),
            sizes=tuple(self.sizes[v] for v in discrete),
            codes=self.codes[discrete],
            values=self.values[:, continuous],
            center=self.center[continuous],
            scale=self.scale[continuous],
        )


def find_collinear(covariance: Floats) -> tuple[Floats, list[int]]:
    """Return the lower Cholesky factor, and any collinear columns, which make it worthless.

    The last of those is the first column that earlier ones explain, and the rest explain it.
    """
    factor, failure = lapack.dpotrf(covariance, lower=True)
    is_explained = factor.diagonal() ** 2 < MIN_VARIANCE
    if failure:
        is_explained[failure - 1] = True
    elif not is_explained.any():
        return factor, []
    k = int(is_explained.argmax())
    slopes = np.linalg.solve(covariance[:k, :k], covariance[:k, k])
    return factor, [*np.flatnonzero(np.abs(slopes) > 1e-5).tolist(), k]


def _check_variation(values: Floats, names: Sequence[Hashable]) -> None:
    """Refuse continuous columns that have fewer than two distinct values."""
    if len(values) == 1:
        raise ValueError(
            f"Too few rows: 1 sample cannot show how {list_some(names)} vary. Give more rows."
        )
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    for faulty, fault in (np.isnan(low), "has no observed value"), (low == high, "is constant"):
        if faulty.any():
            found = list_some(compress(names, faulty))
            raise ValueError(f"Column {found} {fault}, so it has no normal density. Leave it out.")


def _standardize(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the values with mean 0 and variance 1, their means and their deviations."""
    seen = ~np.isnan(values)
    totals = weights @ seen
    center = weights @ np.where(seen, values, 0.0) / totals
    values = values - center
    widest = np.fmax.reduce(np.abs(values))  # keeps the squares in range
    scale = widest * np.sqrt(weights @ np.where(seen, values / widest, 0.0) ** 2 / totals)
    return values / scale, center, scale


def rows_with_covariance(root: Floats, n_rows: int) -> Floats:
    """Make rows with mean 0 and the covariance root·rootᵀ. They must be more than the columns."""
    # Cosines of different frequencies are orthogonal, to each other and to the constant.
    amplitudes = np.vstack([np.zeros(len(root)), root.T])
    return math.sqrt(n_rows) * idct(amplitudes, n=n_rows, axis=0, norm="ortho")


def _condense(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace many complete rows of q values by few with the same total, mean and covariance.

    A search counts rows to judge whether they suffice for a test. It is content with 2q + 1, or
    with `ENOUGH_ROWS` times as many if other rows are incomplete, so that many are kept.
    """
    whole = ~np.isnan(values).any(axis=1)
    n_rows = (2 * values.shape[1] + 1) * (1 if whole.all() else ENOUGH_ROWS)
    if whole.sum() <= n_rows:
        return values, weights
    rows, total = values[whole], weights[whole].sum()
    mean = weights[whole] @ rows / total
    covariance = (rows.T * weights[whole]) @ rows / total - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(covariance)
    few = mean + rows_with_covariance(axes * np.sqrt(np.maximum(variances, 0.0)), n_rows)
    shares = np.full(n_rows, total / n_rows)
    return np.vstack([few, values[~whole]]), np.append(shares, weights[~whole])


@kernel
def _subdivide(cells: Ints, codes: Ints, size: int) -> None:
    """Give the table of `cells` one more axis. A row that lacks either gets the cell -1."""
    for row in range(len(cells)):
        cells[row] = cells[row] * size + codes[row] if cells[row] | codes[row] >= 0 else -1
