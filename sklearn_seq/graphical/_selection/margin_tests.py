"""Likelihood-ratio tests of u ⫫ v given a set, in the saturated model of just those variables.

Each test uses the rows in which all its variables are observed.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.graphical._continuous import Moments, check_rows, cholesky
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import ratio
from sklearn_seq.graphical._limits import ENOUGH_ROWS, OutOfReachError, batches
from sklearn_seq.graphical._selection.design_effects import SurveyTable, design_effect
from sklearn_seq.graphical._sets import VariableSet, members, set_of

# A column with more labels is tested one pair at a time. Counting a pair's table takes one step for
# each row, and the product of their indicators takes one for each row and cell.
_MAX_BATCH_LEVELS = 16


def margin_test(
    cases: Cases, u: int, v: int, given: VariableSet, needs_spare_rows: bool = False
) -> tuple[float, int]:
    """Return the deviance over its design effect, and its df, for u < v.

    If both are discrete, so must `given` be. With `needs_spare_rows`, a clique must have two rows
    for each continuous column, not one. With barely enough rows, a search would find columns that
    are all but collinear by chance.
    """
    if v >= len(cases.sizes):
        deviance, df = _regression_test(cases, u, v, given, needs_spare_rows)
        return deviance / design_effect(cases, u, v, given), df
    table = slice_table(cases, u, v, members(given))[0]
    if cases.with_gaps and not table.any():
        raise OutOfReachError(f"No row has all of {cases.list_names(given | set_of((u, v)))}.")
    return sum_over_slices(table)


def _regression_test(
    cases: Cases, u: int, v: int, given: VariableSet, needs_spare_rows: bool
) -> tuple[float, int]:
    """Compare the regressions of a continuous v on `given`, with and without u."""
    edge = set_of((u, v))
    host, labels = given | edge, set_of(cases.discrete_part(given | edge))
    columns = cases.continuous_part(given) + cases.continuous_part(edge)
    n_spare = len(columns) * (2 if needs_spare_rows else 1)
    if not (labels or host & cases.with_gaps):
        check_rows(cases, host, len(cases.weights), 1 + n_spare)
        factor = cholesky(cases.covariance[columns][:, columns], columns, 0, cases)
        return _correlation_deviance(factor, cases.total), 1

    rows = np.flatnonzero(cases.rows_with(host)) if host & cases.with_gaps else slice(None)
    values, weights = cases.values.T[columns].T[rows], cases.weights[rows]

    def regress(labels: VariableSet) -> tuple[Floats, int]:
        """Factor the covariance within the cells of some labels, and count the cells in use."""
        cells, n_cells = cases.group_rows(members(labels))
        moments = Moments.of(values, weights, cells[rows], n_cells)
        n_means = int(np.count_nonzero(moments.counts))
        check_rows(cases, host, len(weights), n_means + n_spare)
        try:
            return cholesky(moments.within(), columns, labels, cases), n_means
        except ValueError as error:
            if len(weights) < min(len(cases.weights), ENOUGH_ROWS * (n_means + n_spare)):
                # So few complete rows can be collinear by chance, which is no fault of the columns.
                raise OutOfReachError(str(error)) from None
            raise

    factor, n_means = regress(labels)
    if u >= len(cases.sizes):
        return _correlation_deviance(factor, float(weights.sum())), 1
    without_u, n_fewer = regress(labels & given)
    deviance = 2 * float(weights.sum()) * math.log(without_u[-1, -1] / factor[-1, -1])
    return max(deviance, 0.0), n_means - n_fewer


def _correlation_deviance(factor: Floats, total: float) -> float:
    """Find −N·log(1 − r²), for the partial correlation r of a Cholesky factor's last two rows."""
    return total * math.log1p((factor[-1, -2] / factor[-1, -1]) ** 2)


def slice_table(cases: Cases, u: int, v: int, given: Sequence[int]) -> tuple[Floats, Ints]:
    """Return the (slices, labels of u, labels of v) table, and each row's slice or -1.

    Under a survey's weights, each slice is divided by its design effect.
    """
    slices, n_slices = cases.group_rows(given)
    shape = n_slices, cases.sizes[u], cases.sizes[v]
    what = f"The table for testing {cases.names[u]!r} and {cases.names[v]!r}"
    check_memory(64 * math.prod(shape), what, "Merge some of their labels.")  # with its temporaries
    if cases.squared_weights is not None:
        table = SurveyTable.of(cases, u, v, given)
        return ratio(table.counts, table.slice_effects()), slices
    cells = cases.cell_of_rows([u, v], within=slices)
    return cases.tabulate([u, v, *given], cells, math.prod(shape)).reshape(shape), slices


def all_pair_tests(cases: Cases) -> tuple[Floats, Floats]:
    """Find the deviance and df of marginal independence for each u < v, by matrix products.

    The deviance is NaN for pairs that are left to `margin_test`.
    """
    n, sizes = len(cases.names), np.array(cases.sizes, dtype=np.int64)
    deviance, df = np.full((n, n), np.nan), np.ones((n, n), dtype=np.float32)
    # Under a survey's weights each pair has its own design effect, and margins are no rows.
    if cases.squared_weights is not None or cases.margin_total is not None:
        return deviance, df
    deviance[len(sizes) :, len(sizes) :] = _correlation_tests(cases)

    def indicators(variables: Ints) -> Floats:
        rows = [cases.codes[v] == np.arange(sizes[v])[:, None] for v in variables]
        return np.concatenate(rows, dtype=np.float64)

    narrow = np.flatnonzero(sizes <= _MAX_BATCH_LEVELS)
    n_labels = sizes[narrow].sum()
    bytes_each = 4 * n_labels / max(len(narrow), 1) * max(len(cases.weights), n_labels)
    groups = [narrow[batch] for batch in batches(len(narrow), bytes_each)]
    with one_blas_thread() if n_labels**2 * len(cases.weights) < 2**26 else nullcontext():
        for i, left in enumerate(groups):
            weighted = indicators(left) * cases.weights
            for right in groups[i:]:
                _test_pairs(
                    (weighted @ indicators(right).T)[None], left, right, sizes, deviance, df
                )
    return deviance, df


@kernel
def _test_pairs(
    tables: Floats, left: Ints, right: Ints, sizes: Ints, deviance: Floats, df: Floats
) -> None:
    """Test each variable of `left` against each of `right`, whose tables tile one slice."""
    top = 0
    for u in left:
        side = 0
        for v in right:
            table = tables[:, top : top + sizes[u], side : side + sizes[v]]
            deviance[u, v], df[u, v] = sum_over_slices(table)
            side += sizes[v]
        top += sizes[u]


def _correlation_tests(cases: Cases) -> Floats:
    """Find the deviance of each pair of continuous variables, or NaN if nearly degenerate."""
    seen = (~np.isnan(cases.values)).astype(np.float64)
    values, weighted = np.nan_to_num(cases.values), seen * cases.weights[:, None]
    total, n_rows = seen.T @ weighted, seen.T @ seen
    with np.errstate(all="ignore"):  # Entry (i, j) describes column i in the rows that have j too.
        means = values.T @ weighted / total
        variances = (values**2).T @ weighted / total - means**2
        covariance = (values.T * cases.weights) @ values / total - means * means.T
        variances[variances < 1e-6] = np.nan
        unexplained = 1 - covariance**2 / (variances * variances.T)
        return np.where((unexplained > 1e-6) & (n_rows >= 5), -total * np.log(unexplained), np.nan)


@kernel
def sum_over_slices(table: Floats) -> tuple[float, int]:
    """Find the deviance and df of a (slices, labels of u, labels of v) table.

    The df count only the rows and columns of each slice that are not empty.
    """
    deviance, df = 0.0, 0
    rows, columns = np.empty(table.shape[1]), np.empty(table.shape[2])
    for s in range(len(table)):
        total, n_rows, n_columns = 0.0, 0, 0
        for j in range(len(columns)):
            columns[j] = 0.0
        for i in range(len(rows)):
            rows[i] = 0.0
            for j in range(len(columns)):
                rows[i] += table[s, i, j]
                columns[j] += table[s, i, j]
            total += rows[i]
            n_rows += rows[i] > 0
        for j in range(len(columns)):
            n_columns += columns[j] > 0
        if n_rows > 1 and n_columns > 1:
            df += (n_rows - 1) * (n_columns - 1)
            for i in range(len(rows)):
                for j in range(len(columns)):
                    # EM leaves counts so small that their ratios would underflow. They add nothing.
                    if table[s, i, j] > 1e-100 * total:
                        expected = rows[i] / total * columns[j]
                        deviance += 2 * table[s, i, j] * np.log(table[s, i, j] / expected)
    return deviance if deviance > 0 else 0.0, df
