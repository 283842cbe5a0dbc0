"""The test of conditional independence."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from sklearn_seq._data.frames import as_table
from sklearn_seq._data.weights import as_declared
from sklearn_seq._utils.checks import (
    as_generator,
    check_choice,
    check_flag,
    check_number,
    check_weights,
    list_some,
)
from sklearn_seq._utils.types import Seed
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning, ConvergenceWarning, SparseDataWarning
from sklearn_seq.graphical._caveats import warn_if_sparse, warn_if_weights_undeclared
from sklearn_seq.graphical._data import Cases, MixedEncoder, read_covariance, split_by_kind
from sklearn_seq.graphical._formula import ColumnFinder
from sklearn_seq.graphical._limits import SolverOptions
from sklearn_seq.graphical._selection import (
    STATISTICS,
    EdgeTester,
    p_value,
    simulate,
    slice_table,
    warn_if_cells_have_few_rows,
)
from sklearn_seq.graphical._sets import first, set_of
from sklearn_seq.graphical._structure import Structure


@dataclass(frozen=True, eq=False)
class IndependenceTest:
    """The result of `ci_test`.

    Attributes
    ----------
    statistic : float
        Its value, summed over the slices.
    df : int or None
        None for the Wilcoxon and Jonckheere statistics, which are referred to a normal law.
    pvalue : float
        Two-sided, if the statistic is normal.
    mean : float or None
        The mean of those two statistics under independence.
    n_simulations : int or None
        The tables that a Monte Carlo test drew.
    slices : DataFrame or None
        If all columns are discrete, the test within each observed combination of `given`. Under
        a survey's weights, `count` is the effective number of cases.
    df_denominator : float or None
        The residual degrees of freedom of an F test.

    See Also
    --------
    ci_test : The function that returns it.
    EdgeTest : The result of a test within a fitted model.

    References
    ----------
    .. [1] Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R
       package gRim.

    Examples
    --------
    >>> from sklearn_seq import ci_test
    >>> ci_test(["aax", "bbx", "aay", "bby"] * 5, 0, 1, given=[2]).slices["df"].to_dict()
    {'x': 1, 'y': 1}
    """

    statistic: float
    df: int | None
    pvalue: float
    mean: float | None = None
    n_simulations: int | None = None
    slices: pd.DataFrame | None = field(default=None, repr=False)
    df_denominator: float | None = None


def ci_test(
    X: Any,
    u: Hashable,
    v: Hashable,
    given: Any = (),
    sample_weight: Any = None,
    statistic: str = "deviance",
    method: str = "chisq",
    random_state: Seed = None,
    *,
    discrete: Any = "auto",
    categories: Any = "auto",
    n_simulations: int = 2000,
    adjust_df: bool = True,
    n: float | None = None,
    weight_type: str | None = None,
) -> IndependenceTest:
    """Test whether two columns are independent given some others.

    This is the test for deleting the edge from the saturated model of just these columns, which
    may be discrete, continuous or mixed. Rows with a missing cell among them are left out.

    Parameters
    ----------
    X : array-like or DataFrame
        The cases; or, if `n` is given, their covariance or correlation matrix.
    u, v : column names
        A unique prefix will do. The columns of an array are named 0, 1 and so on.
    given : column name or list of them, default=()
        The columns to hold constant.
    sample_weight : array-like of shape (n_samples,), optional
        The counts of a table, or a survey's weights; see `weight_type`.
    statistic : {"deviance", "f", "pearson", "wilcoxon", "kruskal", "jonckheere"}
        The default is the likelihood ratio. "f" is its exact form, for a continuous `u` or `v`.
        The others need discrete columns. The last three take the labels of `v` as ordered;
        `u` is binary for "wilcoxon", nominal for "kruskal" and ordered for "jonckheere".
    method : {"chisq", "monte_carlo", "sequential"}, default="chisq"
        The large-sample p-value, or for discrete columns that from random tables with the same
        margins in each slice. "sequential" stops drawing once 20 are as extreme as the data.
    random_state : int, RandomState or Generator, optional
        For the random tables.
    discrete : "auto", list of column names or list of bool, default="auto"
        The discrete columns. "auto" takes those that are categorical, boolean, not numeric or
        named in `categories`, and those with at most 10 distinct values, all whole numbers.
    categories : "auto", list or dict, default="auto"
        The labels of discrete columns, in their order. By default they are sorted, or in the
        order of a pandas categorical.
    n_simulations : int, default=2000
        The most random tables to draw.
    adjust_df : bool, default=True
        Leave empty cells, rows and columns out of the degrees of freedom of a χ². If False, they
        are those of the full table.
    n : float, optional
        The number of cases, if `X` is a covariance matrix.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. For a survey,
        the statistic is divided by its design effect (Rao and Scott's first-order correction). By
        default the weights are counts, with a warning if they are not whole.

    Returns
    -------
    IndependenceTest
        With `statistic`, `df`, `pvalue` and, for discrete columns, `slices`.

    See Also
    --------
    LogLinearModel.test_delete : The test of an edge within a fitted model.

    Notes
    -----
    For two continuous columns the deviance is −N log(1 − r²), with r their partial correlation
    within cells. For a discrete and a continuous one it is N times the log of the ratio of two
    residual sums of squares. Two discrete columns given a continuous one need an iterative fit. A
    Monte Carlo p-value is (1 + the tables as extreme as the data) / (1 + all tables).

    References
    ----------
    .. [1] Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R
       package gRim.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_seq import ci_test
    >>> cells = pd.MultiIndex.from_product([["no", "yes"]] * 3, names=["rain", "wet", "slip"])
    >>> X, counts = cells.to_frame(), [540, 6, 40, 20, 30, 1, 240, 123]
    >>> ci_test(X, "rain", "slip", sample_weight=counts).pvalue < 0.001
    True
    >>> test = ci_test(X, "rain", "slip", given=["wet"], sample_weight=counts)
    >>> test.df, round(test.pvalue, 2)
    (2, 0.67)
    """
    check_choice("statistic", statistic, [*STATISTICS, "f"])
    check_choice("method", method, ["chisq", "monte_carlo", "sequential"])
    check_number("n_simulations", n_simulations, 1, integer=True)
    check_flag("adjust_df", adjust_df)
    table, sample_weight = as_table(X), as_declared(sample_weight, weight_type)
    names = ColumnFinder(table.names)
    used = [names.find(u, "u"), names.find(v, "v")]
    used += [] if given is None else names.find_all(given, "given")
    repeated = {table.names[j] for j in used if used.count(j) > 1}
    if repeated:
        raise ValueError(f"u, v and given must all differ, but {list_some(repeated)} is repeated.")

    if n is not None:
        if sample_weight is not None:
            raise ValueError("With n, X is a covariance matrix without cases; drop sample_weight.")
        table, sample_weight = read_covariance(X, n, None, "X")
        discrete, weight_type = [], "count"
    needs_labels = statistic not in ("deviance", "f") or method != "chisq"
    weights = check_weights(sample_weight, table.n_rows)
    kinds = split_by_kind(table, sorted(used), weights, discrete, categories, needs_labels)
    encoder, rows = MixedEncoder.learn(table, weights, *kinds, categories=categories)
    complete = np.flatnonzero((weights > 0) & ~rows.gaps().any(axis=1))
    if not len(complete):
        raise ValueError(f"No row has all of {list_some(encoder.names)}; give fewer columns.")
    cases = Cases.collect(rows.take(complete), weights[complete], encoder, weight_type)

    if method == "chisq":
        warn_if_weights_undeclared(cases)
    elif cases.squared_weights is not None:
        raise ValueError(
            f"method={method!r} draws tables of counts, which a survey's unequal weights are not. "
            "Use method='chisq'."
        )
    variables = [encoder.positions.index(j) for j in used]  # u, v and the given ones
    n_discrete = len(cases.sizes)
    if statistic == "f" and max(variables[:2]) < n_discrete:
        raise ValueError(
            "statistic='f' needs a continuous u or v, but both are discrete. Use the default "
            "statistic, or name just the other discrete columns in discrete."
        )
    warn_if_cells_have_few_rows(cases, variables[0], variables[1], set_of(variables[2:]))
    if n_discrete == len(used):
        return _test_table(
            cases, encoder, variables, statistic, method, adjust_df, n_simulations, random_state
        )
    if needs_labels:
        raise ValueError(
            f"statistic={statistic!r} with method={method!r} needs discrete columns, but "
            f"{list_some(encoder.names[n_discrete:])} is continuous. Use the defaults, or name it "
            "in discrete."
        )
    return _test_normal(cases, min(variables[:2]), max(variables[:2]), statistic, adjust_df)


def _test_normal(cases: Cases, u: int, v: int, name: str, adjust_df: bool) -> IndependenceTest:
    """Test the deletion of the edge u < v from the saturated model of some continuous columns."""
    tester, n_variables = EdgeTester(cases, SolverOptions()), len(cases.names)
    saturated = Structure.from_generators([first(n_variables)], cases.sizes, n_variables)
    deviance, df, _ = tester.test(saturated, u, v)
    if not tester.converged:
        warn("The fit under independence did not converge.", ConvergenceWarning)
    _check_evidence(df)
    if name == "deviance":
        df = df if adjust_df else saturated.dimension - saturated.toggled(u, v).dimension
        return IndependenceTest(deviance, df, float(p_value(deviance, df)))
    # v is regressed on the other continuous columns, with an intercept for each cell.
    n_means = len(np.unique(cases.group_rows(range(len(cases.sizes)))[0]))
    residual_df = cases.total - n_means - (len(cases.scale) - 1)
    if residual_df <= 0:
        raise ValueError(
            f"sample_weight sums to {cases.total:g}, which leaves an F test no residual degrees of "
            "freedom. Weights are frequencies, unless weight_type='survey'."
        )
    ratio = math.expm1(deviance / cases.total) * residual_df / df if df else 0.0
    pvalue = float(fdtrc(df, residual_df, ratio)) if df else 1.0
    return IndependenceTest(ratio, df, pvalue, df_denominator=round(residual_df, 9))


def _check_evidence(df: float) -> None:
    if not df > 0:
        warn(
            "u and v never both vary while the given columns stay the same, so nothing is tested "
            "and the p-value is 1. Give fewer columns, or merge labels.",
            SparseDataWarning,
        )


def _test_table(
    cases: Cases,
    encoder: MixedEncoder,
    variables: Sequence[int],
    name: str,
    method: str,
    adjust_df: bool,
    n_simulations: int,
    random_state: Seed,
) -> IndependenceTest:
    """Test the first two of some discrete variables in each slice that the others make."""
    u, v, *given = variables
    statistic = STATISTICS[name]
    tables, slice_of_row = slice_table(cases, u, v, given)
    occupied, first_row = np.unique(slice_of_row, return_index=True)
    tables = tables[occupied][:, tables.any(axis=(0, 2))]
    if name == "wilcoxon" and tables.shape[1] > 2:
        raise ValueError(
            f"statistic='wilcoxon' compares two groups, but {cases.names[u]!r} has "
            f"{tables.shape[1]} labels. Use 'kruskal', or 'jonckheere' if they are ordered."
        )
    values, null = statistic.value(tables), statistic.null(tables)
    means = statistic.mean(tables) if statistic.mean else None
    total, n_cases = null.sum(), tables[null > 0].sum()
    _check_evidence(total)
    if not adjust_df and means is None:
        in_slice = int(statistic.null(np.ones((cases.sizes[u], cases.sizes[v]))))
        null = np.full(len(tables), in_slice)
        total = in_slice * math.prod(cases.sizes[g] for g in given)
    if method == "chisq":
        if name in ("deviance", "pearson"):
            warn_if_sparse(n_cases, total)
        elif cases.squared_weights is not None:
            warn(
                f"statistic={name!r} is corrected by the design effect of the deviance, which can "
                "differ from its own if the weights depend on v. Use the deviance to confirm it.",
                ApproximationWarning,
            )
        departures = statistic.departure(tables)
        pvalue = float(statistic.p_value(np.array(departures.sum()), np.array(float(total))))
        pvalues, n_drawn = statistic.p_value(departures, null), None
    elif np.abs(tables - np.rint(tables)).max() > 1e-9:
        raise ValueError(
            f"method={method!r} draws tables of counts, so sample_weight must be whole numbers. "
            "Round the weights, or use method='chisq'."
        )
    else:
        rng, is_sequential = as_generator(random_state), method == "sequential"
        pvalue, pvalues, n_drawn = simulate(statistic, tables, n_simulations, is_sequential, rng)

    index = encoder.cell_index(given, cases.codes.T[first_row]) if given else None
    reference = {"df": null} if means is None else {"mean": means}
    slices = pd.DataFrame({"statistic": values, **reference, "pvalue": pvalues}, index)
    return IndependenceTest(
        statistic=float(values.sum()),
        df=int(total) if means is None else None,
        pvalue=pvalue,
        mean=None if means is None else float(means.sum()),
        n_simulations=n_drawn,
        slices=slices.assign(count=tables.sum(axis=(1, 2))),
    )
