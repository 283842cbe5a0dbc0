"""Stepwise search over graphs, for any kind of model and any gaps."""

import math
from itertools import count, islice

import numpy as np

from sklearn_seq._utils.limits import check_memory, check_work
from sklearn_seq._utils.progress import progress
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import Projection
from sklearn_seq.graphical._joint import JointFit, fit_model
from sklearn_seq.graphical._limits import ENOUGH_ROWS, OUT_OF_REACH, SolverOptions
from sklearn_seq.graphical._selection.edge_tests import EdgeTester
from sklearn_seq.graphical._selection.margin_search import MarginSearch
from sklearn_seq.graphical._selection.margin_tests import sum_over_slices
from sklearn_seq.graphical._selection.screening import GaussianTester, ScreeningTester
from sklearn_seq.graphical._selection.search import TIE, EdgeStep, RefittingSearch, SearchRule
from sklearn_seq.graphical._sets import Edge, VariableSet, members, n_cells, set_of
from sklearn_seq.graphical._structure import Structure

_DISCORD = 2.0
"""The standard errors by which the complete rows must overstate an edge to put it in doubt.

Each doubt costs two fits by EM. Doubting every excess makes a search with gaps 3 to 9 times slower.
"""


def stepwise(
    start: Structure, cases: Cases, options: SolverOptions, rule: SearchRule, verbose: bool
) -> tuple[JointFit, list[EdgeStep], bool]:
    """Take steps until none improves the model. Of tied steps, the first pair is taken.

    Returns the fit of the last model, the steps, and whether all fits for their tests converged.
    """
    _check_size(len(start.graph), rule.decomposable)
    tester = (ScreeningTester if cases.sizes else GaussianTester)(cases, options, rule.max_order)
    in_margins = rule.decomposable and _has_complete_rows(start, cases)
    search = (MarginSearch if in_margins else RefittingSearch)(start, tester, rule)
    path: list[EdgeStep] = []
    for _ in progress(islice(count(), rule.max_steps), verbose, "Searching", "step"):
        step = search.choose(path[-1].edge if path else (0, 0))
        if step is None:
            if isinstance(search, MarginSearch):
                search.warn_of_barred_effect()
            break
        search.take(step)
        path.append(step)
    found = search.structure
    search.warn_of_untested(found)
    fit = fit_model(found, cases, options)
    biased: VariableSet = 0  # These are the variables of the cliques that have lost an edge.
    while in_margins and cases.with_gaps and rule.max_steps != 0:
        step = _unfounded_edge(start, fit, tester, rule, biased)
        if step is None:
            break
        biased |= tester.host(found, *step.edge) or 0
        found = found.toggled(*step.edge)
        fit = fit_model(found, cases, options)
        path.append(step)
    return fit, path, tester.converged


def _check_size(n: int, is_decomposable: bool) -> None:
    """Refuse a search of n columns that would exceed a budget."""
    remedy = "Name fewer columns in marginal"
    check_memory(64 * n**2, f"A search among the pairs of {n:,} columns", f"{remedy}.")
    if not is_decomposable:
        check_work(
            16_000 * n**3,  # n steps or more, each with 30 µs or more for every pair
            f"An unrestricted search of {n:,} columns is above the limit: it",
            f"{remedy}, or search with decomposable=True.",
        )


def _has_complete_rows(start: Structure, cases: Cases) -> bool:
    """Tell whether each clique is complete in most rows, or in enough for its cells and numbers."""
    for clique in start.generators() if cases.with_gaps else ():
        n_numbers, share = len(cases.continuous_part(clique)), cases.share_with(clique)
        n_rows = cases.rows_with(clique).sum() if n_numbers else share * cases.total
        needed = ENOUGH_ROWS * (n_cells(clique, start.sizes) + n_numbers)
        if clique.bit_count() > 1 and share < 0.5 and n_rows < needed:
            return False
    return True


def _unfounded_edge(
    start: Structure, fit: JointFit, tester: EdgeTester, rule: SearchRule, biased: VariableSet
) -> EdgeStep | None:
    """Find the deletion of an edge that only the rows complete in its clique speak for.

    If the chance of a gap depends on several columns together, those rows show them as dependent
    when they are not. The fit by EM has no such bias. An edge is in doubt if the complete rows show
    it clearly more than the fit expects, or if its clique overlaps the `biased` ones, which have
    lost an edge in this way. Two fits then decide, beginning with the likeliest deletion.
    """
    structure, cases, doubts = fit.fitter.structure, tester.cases, []
    for edge in structure.edges():
        host = tester.host(structure, *edge)
        is_kept = edge in rule.fixed_in or (start.has_edge(*edge) and not rule.deletes)
        if is_kept or host is None or not host & cases.with_gaps:
            continue
        try:
            seen = tester.in_margin(*edge, host)
        except OUT_OF_REACH:  # The search has warned of it.
            continue
        expected = cases.share_with(host) * _expected_deviance(fit, edge, host)
        expected /= tester.design_effect(*edge, host & ~set_of(edge))
        if host & biased or math.sqrt(seen.statistic) > math.sqrt(expected) + _DISCORD:
            doubts.append((float(rule.criterion.cost(False, expected, seen.df)), edge))
    for _, edge in sorted(doubt for doubt in doubts if doubt[0] < -TIE):
        test = tester.test(structure, *edge)
        if rule.criterion.cost(False, test.statistic, test.df) < -TIE:
            return EdgeStep(edge, False, test)
    return None


def _expected_deviance(fit: JointFit, edge: Edge, host: VariableSet) -> float:
    """Find the deviance of an edge in the margin of its clique, once EM has completed the rows."""
    (u, v), cases, given = edge, fit.fitter.cases, host & ~set_of(edge)
    if v < len(cases.sizes):
        table = fit.sums.counts((*members(given), u, v))
        return sum_over_slices(table.reshape(-1, cases.sizes[u], cases.sizes[v]))[0]
    response = v - len(cases.sizes)
    blocks = zip(fit.distribution.blocks, fit.sums.moments, strict=True)
    block, moments = next(pair for pair in blocks if response in pair[0].columns)

    def precision_given(others: VariableSet) -> float:
        cells = Projection.between(block.boundary, cases.discrete_part(others), cases.sizes).cells()
        columns = [block.columns.index(y) for y in (*cases.continuous_part(others), response)]
        return np.linalg.inv(moments.pooled(cells, columns).within())[-1, -1]

    return max(cases.total * math.log(precision_given(given | 1 << u) / precision_given(given)), 0)
