"""Rao and Scott's first-order correction of tests for a survey's unequal weights.

Under independence, a weighted deviance is about δ times a χ² variable. The design effect δ is the
mean weight of the rows, each counted by what it adds to the information of this test. It is 1 for
equal weights, and may be above or below 1 for others.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import SparseDataWarning
from sklearn_seq.graphical._continuous import Moments
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import ratio
from sklearn_seq.graphical._limits import ENOUGH_ROWS
from sklearn_seq.graphical._selection.slice_statistics import expected_counts, table_df
from sklearn_seq.graphical._sets import VariableSet, set_of


class SurveyTable(NamedTuple):
    """The weighted `counts` of a (slices, u, v) table, and what each cell adds to its test.

    `effects` is Σw² / Σw in each cell; an empty one takes what its row and column suggest. `df` is
    (1 − p_i)(1 − p_j), where p are the shares of the cell's row and column in its slice. Over a
    slice, these add up to the degrees of freedom of the test.
    """

    counts: Floats
    expected: Floats
    effects: Floats
    df: Floats

    @classmethod
    def of(cls, cases: Cases, u: int, v: int, given: Sequence[int]) -> "SurveyTable":
        """Tabulate u and v within the cells of the `given` variables."""
        slices, n_slices = cases.group_rows(given)
        cells = cases.cell_of_rows([u, v], within=slices)
        shape = n_slices, cases.sizes[u], cases.sizes[v]
        counts, squares = (
            np.bincount(cells + 1, weights, math.prod(shape) + 1)[1:].reshape(shape)
            for weights in (cases.weights, cases.squared_weights)
        )
        expected = expected_counts(counts)
        effects = np.where(
            counts > 0, ratio(squares, counts), ratio(expected_counts(squares), expected)
        )
        shares = ratio(counts, counts.sum(axis=(1, 2), keepdims=True))
        df = (1 - shares.sum(axis=2, keepdims=True)) * (1 - shares.sum(axis=1, keepdims=True))
        is_tested = (expected > 0) & (table_df(counts) > 0)[:, None, None]
        return cls(counts, expected, effects, df * is_tested)

    def slice_effects(self) -> Floats:
        """Find δ of each slice, shaped to divide `counts`. One without a test takes Σw² / Σw."""
        weights = np.where(self.df.any(axis=(1, 2), keepdims=True), self.df, self.counts)
        effects = ratio((weights * self.effects).sum(axis=(1, 2)), weights.sum(axis=(1, 2)))
        return effects[:, None, None]


def warn_if_cells_have_few_rows(cases: Cases, u: int, v: int, given: VariableSet) -> bool:
    """Warn if a survey has too few rows in the cells of two discrete variables; say if it has.

    The design effect is estimated from the rows of each cell, so the χ² law needs rows where the
    weight is, however many there are elsewhere: with five in a cell, a test at the level of 5%
    rejects about 10%. This is Cochran's rule that no more than a fifth of a table may be sparse,
    applied to the effective numbers of rows, (Σw)² / Σw².
    """
    if cases.squared_weights is None or max(u, v) >= len(cases.sizes):
        return False
    table = SurveyTable.of(cases, u, v, cases.discrete_part(given))
    n_rows = ratio(np.minimum(table.counts, table.expected), table.effects)
    is_uneven = ~np.isclose(table.effects, table.slice_effects())  # Equal weights do no harm.
    if table.df[is_uneven & (n_rows < ENOUGH_ROWS)].sum() <= table.df.sum() / 5:
        return False
    warn(
        f"Much of the test of {cases.list_names(set_of((u, v)))} rests on cells that hold or "
        f"expect fewer than {ENOUGH_ROWS} effective rows of the survey. Its p-value can then be "
        "far too small. Merge labels, or condition on fewer columns.",
        SparseDataWarning,
    )
    return True


def design_effect(cases: Cases, u: int, v: int, given: VariableSet) -> float:
    """Find δ for the test of u < v given a set, from the rows that have them all.

    If v is continuous, a row counts by its weight times its squared residuals in u and in v.
    """
    if cases.squared_weights is None:
        return 1.0
    if v < len(cases.sizes):
        table = SurveyTable.of(cases, u, v, cases.discrete_part(given))
        if table.df.any():
            return float(np.average(table.effects, weights=table.df))
    elif cases.share_with(given | set_of((u, v))):
        rows = cases.rows_with(given | set_of((u, v)))
        of_u, of_v = (_squared_residuals(cases, end, given, rows) for end in (u, v))
        parts = of_u * of_v
        if parts.any():
            return float(cases.squared_weights[rows] @ parts / (cases.weights[rows] @ parts))
    return float(cases.squared_weights.sum() / cases.total)  # No row shows the test by itself.


def _squared_residuals(cases: Cases, v: int, given: VariableSet, rows: Array) -> Floats:
    """Regress a variable, or the indicators of its labels, on a set of others, in some rows."""
    n_discrete, weights = len(cases.sizes), cases.weights[rows]
    cells, n_cells = cases.group_rows(cases.discrete_part(given))
    cells = cells[rows]

    def cell_means(values: Floats) -> Floats:
        return Moments.of(values, weights, cells, n_cells).means()[cells]

    if v < n_discrete:
        response = np.eye(cases.sizes[v])[cases.codes[v, rows]]
    else:
        response = cases.values[rows, v - n_discrete, None]
    means = cell_means(response)
    residuals = response - means
    columns = cases.continuous_part(given)
    if columns:
        numbers, root = cases.values[:, columns][rows], np.sqrt(weights)[:, None]
        numbers -= cell_means(numbers)
        residuals -= numbers @ np.linalg.lstsq(numbers * root, residuals * root, rcond=None)[0]
    # The variance of a number is the same in all cells, so it cancels in the design effect.
    return (ratio(residuals**2, means) if v < n_discrete else residuals**2).sum(axis=1)
