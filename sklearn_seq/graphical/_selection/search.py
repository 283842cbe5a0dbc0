"""What a step of a search is worth, and the search that compares whole models to find the best."""

import math
from bisect import bisect_right
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.graphical._chordal import Graph, stays_chordal, toggle
from sklearn_seq.graphical._joint import junction_tree
from sklearn_seq.graphical._limits import OUT_OF_REACH, OutOfReachError
from sklearn_seq.graphical._selection.edge_tests import EdgeDeviance
from sklearn_seq.graphical._selection.screening import ScreeningTester
from sklearn_seq.graphical._selection.slice_statistics import p_value
from sklearn_seq.graphical._sets import Edge, n_cells, set_of
from sklearn_seq.graphical._structure import Structure

TIE = 1e-9
"""Costs that differ by less than this are equal."""
LAST_RESORT = 1e-3
"""A step that gains less waits for all others, even in a headlong search.

The deletions that no test supports get costs between minus this and zero, so that they come last.
Any value would do that lies well above `TIE` and below a gain that matters.
"""
_CLIQUES_PER_BUDGET = 64
"""No step makes a clique of over `max_cells` divided by this, to leave room for the others."""
TOO_LARGE = "The model would be too large for max_cells. Raise it, or merge labels."


class EdgeCriterion(NamedTuple):
    """−2ℓ + alpha·dim, or tests at the level `significance`. It judges one step or an array."""

    alpha: float
    significance: float | None = None

    def change(self, adding: Array | bool, statistic: Floats | float, df: Floats | float) -> Any:
        """Find the criterion after the step, less that before."""
        return (statistic - self.alpha * df) * (1 - 2 * adding)

    def cost(self, adding: Array | bool, statistic: Floats | float, df: Floats | float) -> Any:
        """Find a number that is below zero if the step is to be taken, and the lower the sooner."""
        if self.significance is None:
            return self.change(adding, statistic, df)
        p, shape, x = p_value(statistic, df), df / 2, statistic / 2
        with np.errstate(all="ignore"):  # Where p underflows, its leading term still ranks.
            log_p = np.where(p < 1e-300, (shape - 1) * np.log(x) - x - gammaln(shape), np.log(p))
        log_p = np.where(np.isposinf(statistic), -np.inf, log_p)
        return (math.log(self.significance) - log_p) * (1 - 2 * adding)


class SearchRule(NamedTuple):
    """Which steps may be taken, and how one is picked."""

    criterion: EdgeCriterion
    adds: bool
    deletes: bool
    decomposable: bool
    headlong: bool
    max_steps: int | None
    max_order: int | None
    fixed_in: frozenset[Edge]
    fixed_out: frozenset[Edge]

    def permits(self, edge: Edge, adding: bool) -> bool:
        if adding:
            return self.adds and edge not in self.fixed_out
        return self.deletes and edge not in self.fixed_in


class EdgeStep(NamedTuple):
    """An edge that is added or deleted, and its test."""

    edge: Edge
    adding: bool
    test: EdgeDeviance


class GraphSearch:
    """What both searches keep: the graphs that they have left, and the edges they could not test.

    Each has its current `structure`. `choose` finds the best step from there, or under a headlong
    rule the first good one after the last edge, and `take` moves on by that step.
    """

    def __init__(self, start: Structure, tester: ScreeningTester, rule: SearchRule) -> None:
        self._start, self._tester, self._rule = start, tester, rule
        self._max_clique = tester.options.max_cells // _CLIQUES_PER_BUDGET
        self._visited: set[Graph] = set()
        self._untested: dict[Edge, str] = {}
        self._unseen = set(tester.cases.never_together(combinations(range(len(start.graph)), 2)))

    def warn_of_untested(self, last: Structure) -> None:
        """Name the steps that were open to the last model, and that the data could not judge."""
        reasons = {
            edge: reason
            for edge, reason in self._untested.items()
            if not self._rule.decomposable or stays_chordal(last.starred_graph, *edge)
        }
        for edge in self._unseen:
            if self._rule.permits(edge, not self._start.has_edge(*edge)):
                reasons[edge] = "No row has both. Name such pairs in fixed_in or fixed_out."
        if reasons:
            warn(
                f"The search could not test {len(reasons):,} pair(s) of columns, so the graph is "
                "no evidence for or against their edges. The first is "
                f"{self._tester.cases.list_names(set_of(min(reasons)))}: {reasons[min(reasons)]}",
                EstimationWarning,
            )

    def _judge(self, edge: Edge, adding: bool, test: EdgeDeviance) -> tuple[float, EdgeStep]:
        """Return the cost of a step, and the step with the df that decided.

        In a sparse table a test has fewer df than its edge has parameters. A deletion that only
        the parameters pay for, or that loses nothing, comes after all other steps. A search that
        deletes makes additions pay for all parameters too, or it would undo them.
        """
        criterion, sizes = self._rule.criterion, self._start.sizes
        cost = float(criterion.cost(adding, test.statistic, test.df))
        counts_parameters = self._rule.deletes and criterion.significance is None
        favours_edge = adding == (cost < -TIE)
        if counts_parameters and favours_edge and edge[0] < len(sizes):
            if test.host is not None:
                per_slice = math.prod(sizes[v] - 1 for v in edge if v < len(sizes))
                test = test._replace(df=per_slice * n_cells(test.host & ~set_of(edge), sizes))
            in_full = criterion.change(adding, test.statistic, test.df)
            if adding:
                cost = in_full
            elif in_full < -TIE or not test.df:
                # This is just below zero, and the lower the less the test speaks for the edge.
                cost = -2 * TIE - LAST_RESORT / (2 + cost)
        return cost, EdgeStep(edge, adding, test)

    def _remember(self, graph: Graph) -> None:
        """Remember a graph: tests are no differences of one score, so steps could circle."""
        if self._rule.adds and self._rule.deletes:
            self._visited.add(tuple(graph))

    def _leads_back(self, graph: Graph, edge: Edge) -> bool:
        return bool(self._visited) and toggle(graph, *edge) in self._visited


class RefittingSearch(GraphSearch):
    """Tests the candidates anew at each step, as far as their prospects leave them a chance."""

    def __init__(self, start: Structure, tester: ScreeningTester, rule: SearchRule) -> None:
        super().__init__(start, tester, rule)
        self.structure = start

    def choose(self, last: Edge) -> EdgeStep | None:
        """Find the best of all steps that the rule permits."""
        structure, rule = self.structure, self._rule
        edges = [
            edge
            for edge in combinations(range(len(structure.graph)), 2)
            if rule.permits(edge, not structure.has_edge(*edge))
            and (not rule.decomposable or self._tester.host(structure, *edge) is not None)
        ]
        self._untested = {}
        # An edge that no row shows goes first, or it could stand in for those that rows do show.
        unseen = [edge for edge in edges if edge in self._unseen and structure.has_edge(*edge)]
        others = [edge for edge in edges if edge not in self._unseen]
        return self._best(unseen, last) or self._best(others, last)

    def take(self, step: EdgeStep) -> None:
        self._remember(self.structure.graph)
        self.structure = self.structure.toggled(*step.edge, self._rule.max_order)

    def _best(self, edges: list[Edge], last: Edge) -> EdgeStep | None:
        """Test the likeliest edges first, and skip any whose best case is behind the leader."""
        structure, rule = self.structure, self._rule
        if not edges:
            return None
        adding = np.array([not structure.has_edge(*edge) for edge in edges])
        likely = best_case = np.full(len(edges), -np.inf)
        prospects = self._tester.prospects(structure, edges)
        if prospects is not None:
            likely = rule.criterion.cost(adding, prospects.likely, prospects.df)
            best_case = rule.criterion.cost(adding, prospects.best, prospects.df)
            is_free = ~adding & (prospects.df == 0)  # `_judge` takes these as a last resort.
            best_case = np.where(is_free, np.minimum(best_case, -TIE), best_case)
        order = np.argsort(likely, kind="stable")
        if rule.headlong:
            order = np.roll(np.arange(len(edges)), -bisect_right(edges, last))
        # With many gaps the prospects rule out little, and the best of the likeliest few must do:
        # all of up to 15 candidates, and the fewer the more there are.
        has_many_gaps = self._tester.cases.share_with(structure.variables) < 0.98
        n_trials = max(2, 15**2 // len(edges)) if has_many_gaps else len(edges)
        good: list[tuple[float, EdgeStep]] = []
        lowest = 0.0
        for i in order[best_case[order] < 0]:
            if (rule.headlong and lowest < -LAST_RESORT) or (good and n_trials <= 0):
                break
            test = self._try(edges[i], adding[i]) if best_case[i] <= lowest + 1e-6 else None
            if test is not None:
                n_trials -= 1
                cost, step = self._judge(edges[i], bool(adding[i]), test)
                if cost < -TIE:
                    good.append((cost, step))
                    lowest = min(lowest, cost)
        return min((step for cost, step in good if cost <= lowest + TIE), default=None)

    def _try(self, edge: Edge, adding: bool) -> EdgeDeviance | None:
        """Test an edge, or return None if the step cannot be taken."""
        structure, tester = self.structure, self._tester
        if self._leads_back(structure.graph, edge):
            return None
        try:
            if adding and n_cells(structure.discrete, structure.sizes) > self._max_clique:
                larger = structure.with_edge(*edge, tester.max_order)
                tree = junction_tree(larger, tester.cases.names, tester.options)
                if max(n_cells(c, structure.sizes) for c in tree.cliques) > self._max_clique:
                    raise OutOfReachError(TOO_LARGE)
            return tester.test(structure, *edge, needs_spare_rows=adding)
        except OUT_OF_REACH as error:
            self._untested[edge] = str(error)
            return None
