"""The search among decomposable models, which tests each edge in the margin of one clique."""

from bisect import bisect_right
from itertools import combinations, product

import numpy as np

from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.graphical import _chordal as chordal
from sklearn_seq.graphical._joint import junction_tree
from sklearn_seq.graphical._limits import OUT_OF_REACH, OutOfReachError
from sklearn_seq.graphical._selection.edge_tests import EdgeDeviance
from sklearn_seq.graphical._selection.margin_tests import all_pair_tests
from sklearn_seq.graphical._selection.screening import ScreeningTester
from sklearn_seq.graphical._selection.search import (
    LAST_RESORT,
    TIE,
    TOO_LARGE,
    EdgeStep,
    GraphSearch,
    SearchRule,
)
from sklearn_seq.graphical._selection.slice_statistics import p_value
from sklearn_seq.graphical._sets import Edge, VariableSet, first, members, n_cells, set_of, union
from sklearn_seq.graphical._structure import Structure

_FALSE_ALARMS = 0.001  # The share of searches that may warn of an effect which is not there.


class MarginSearch(GraphSearch):
    """Keeps the cost of every pair, and rescores only those that a step can change.

    Models stay decomposable, so the test of a pair depends on nothing but the neighbours that it
    shares, and uses the rows that have them all. A step can also make distant pairs ineligible,
    which is found out when they come up.

    `_costs` has each pair above its diagonal, and is infinite for a step that is not open. Each of
    `_floors` is at most the lowest cost in its row, which spares a step the pass over all pairs.
    `_graph` has the star, so that a chordal graph is a decomposable one in a mixed model too.
    """

    def __init__(self, start: Structure, tester: ScreeningTester, rule: SearchRule) -> None:
        super().__init__(start, tester, rule)
        self._graph, self._variables = start.starred_graph, start.variables
        tree = junction_tree(start, tester.cases.names, tester.options._replace(optimizer="auto"))
        self._n_cells = sum(n_cells(clique, start.sizes) for clique in tree.cliques)
        self._costs = np.full((len(start.graph), len(start.graph)), np.inf)
        if rule.adds:
            self._marginal_costs = self._test_all_pairs()
            np.copyto(self._costs, self._marginal_costs, where=self._unconnected())
        self._floors = self._costs.min(axis=1)
        for u, near in enumerate(start.graph):  # Other connected pairs would close a long cycle.
            within_two = near | union(start.graph[w] for w in members(near))
            for v in members(within_two & ~first(u + 1)):
                self._rescore(u, v)

    @property
    def structure(self) -> Structure:
        n = len(self._costs)
        tree = chordal.clique_tree(chordal.perfect_order(self._graph, start=n) or [])
        cliques = [clique & self._variables for clique in tree.cliques]
        return Structure.from_generators(cliques, self._start.sizes, n)

    def choose(self, last: Edge) -> EdgeStep | None:
        """Take up the pairs in the order of their costs, and close those that prove ineligible."""
        while True:
            edge = (self._rule.headlong and self._next_good(last)) or self._lowest()
            if edge is None:
                return None
            graph = self._graph
            if chordal.stays_chordal(graph, *edge) and not self._leads_back(graph, edge):
                test = self._test(*edge)
                if self._n_cells + self._growth(*edge) > self._tester.options.max_cells:
                    self._untested[edge] = TOO_LARGE
                elif test is not None:
                    return self._judge(edge, self._is_absent(*edge), test)[1]
            self._costs[edge] = np.inf

    def take(self, step: EdgeStep) -> None:
        """Change the graph, and rescore the pairs whose shared neighbours or eligibility change.

        Those are the pairs of one end and a neighbour of the other, and the pairs on opposite sides
        of the edge. Adding the edge makes the latter ineligible, and deleting it frees them.
        """
        (u, v), before = step.edge, self._graph
        self._remember(before)
        self._n_cells += self._growth(u, v)
        self._graph = chordal.toggle(before, u, v)
        graph = before if step.adding else self._graph  # the one without the edge
        shared = graph[u] & graph[v]
        around = chordal.shared_neighbours(graph, shared)
        left = members(chordal.reachable(graph, 1 << u, around) & self._variables)
        right = members(chordal.reachable(graph, 1 << v, around) & self._variables)
        stale = {step.edge, *product([u], members(graph[v])), *product([v], members(graph[u]))}
        if step.adding:
            self._costs[np.ix_(left, right)] = self._costs[np.ix_(right, left)] = np.inf
            if self._rule.deletes:
                stale.update(combinations(members(shared), 2))
        elif self._rule.adds and shared & self._variables:
            stale.update(product(left, right))
        elif self._rule.adds:  # The sides are no longer connected.
            for where in np.ix_(left, right), np.ix_(right, left):
                self._costs[where] = self._marginal_costs[where]
            self._floors[left + right] = self._costs[left + right].min(axis=1)
        for a, b in sorted({(min(pair), max(pair)) for pair in stale}):
            if a < b < len(self._costs):
                self._rescore(a, b)

    def warn_of_barred_effect(self) -> None:
        """Warn if the last model denies a plain effect of a discrete column on a continuous one.

        Two discrete columns can share a continuous neighbour only if they are adjacent. If they
        are unrelated, as the factors of an experiment are, no single step gets there.
        """
        n_discrete, cases = len(self._start.sizes), self._tester.cases
        if not (self._rule.adds and self._start.discrete and self._start.continuous):
            return
        pairs = np.s_[:n_discrete, n_discrete:]
        costs = np.where(self._unconnected()[pairs], self._marginal_costs[pairs], np.inf)
        u, column = divmod(int(costs.argmin()), costs.shape[1])
        v = n_discrete + column
        if costs[u, column] >= 0 or chordal.stays_chordal(self._graph, u, v):
            return
        test = self._test(u, v)
        if test and p_value(test.statistic, test.df) * costs.size < _FALSE_ALARMS:
            warn(
                f"{cases.names[v]!r} clearly depends on {cases.names[u]!r}, but the search left "
                "them unconnected, because adding just their edge would not give a decomposable "
                "model. Search with selection='backward' or decomposable=False.",
                EstimationWarning,
            )

    def _is_absent(self, u: int, v: int) -> bool:
        return not self._graph[u] >> v & 1

    def _unconnected(self) -> Array:
        """Tell for each pair of variables whether no path joins them."""
        part = np.empty(len(self._costs), dtype=np.intp)
        for k, variables in enumerate(chordal.components(self._graph, self._variables)):
            part[members(variables)] = k
        return np.not_equal.outer(part, part)

    def _test_all_pairs(self) -> Floats:
        """Find the cost that adding each edge would have if no path joined its ends."""
        cases = self._tester.cases
        costs = self._rule.criterion.cost(True, *all_pair_tests(cases))
        if cases.with_gaps:  # as in `_cost`
            together = (cases.observed * cases.weights) @ cases.observed.T
            costs *= cases.total / np.where(together > 0, together, cases.total)
        costs[np.tri(len(costs), dtype=bool)] = np.inf
        for edge in self._rule.fixed_out:
            costs[edge] = np.inf
        for u, v in np.argwhere(np.isnan(costs)).tolist():
            costs[u, v] = self._cost((u, v), True, self._test_in(u, v, set_of((u, v)), True))
        return costs

    def _rescore(self, u: int, v: int) -> None:
        self._untested.pop((u, v), None)
        adding, cost = self._is_absent(u, v), np.inf
        if self._rule.permits((u, v), adding) and chordal.stays_chordal(self._graph, u, v):
            cost = self._cost((u, v), adding, self._test(u, v))
        self._costs[u, v] = cost
        self._floors[u] = min(self._floors[u], cost)

    def _cost(self, edge: Edge, adding: bool, test: EdgeDeviance | None) -> float:
        """Find the cost of a step. An addition's is scaled up to all rows, or gaps would decide."""
        if test is None:
            return np.inf
        cost, _ = self._judge(edge, adding, test)
        return cost / self._tester.cases.share_with(test.host or 0) if adding else cost

    def _test(self, u: int, v: int) -> EdgeDeviance | None:
        host = self._graph[u] & self._graph[v] & self._variables | set_of((u, v))
        return self._test_in(u, v, host, self._is_absent(u, v))

    def _test_in(self, u: int, v: int, host: VariableSet, adding: bool) -> EdgeDeviance | None:
        """Test an edge in this clique, or return None if the step cannot be taken."""
        start, tester = self._start, self._tester
        if adding and not tester.allows(start, host):
            return None
        cells = n_cells(host, start.sizes)
        n_means = cells * start.continuous.bit_count() if host & start.continuous else 0
        try:
            if adding and (cells > max(self._max_clique, 1) or n_means > tester.options.max_cells):
                raise OutOfReachError(TOO_LARGE)
            return tester.in_margin(u, v, host, needs_spare_rows=adding)
        except OUT_OF_REACH as error:
            self._untested[u, v] = str(error)
            return None

    def _growth(self, u: int, v: int) -> int:
        """Find the change that a step makes in the cells of the discrete cliques.

        The clique of the edge takes the place of each of its two sides that lies in no other.
        """
        sizes, discrete = self._start.sizes, self._start.discrete
        if v >= len(sizes):
            return 0
        host = self._graph[u] & self._graph[v] & discrete | set_of((u, v))
        growth = n_cells(host, sizes)
        for side in host ^ 1 << u, host ^ 1 << v:
            if not chordal.shared_neighbours(self._graph, side) & discrete & ~host:
                growth -= n_cells(side, sizes)
        return growth if self._is_absent(u, v) else -growth

    def _lowest(self) -> Edge | None:
        """Find the first pair with the lowest cost, if that is below zero."""
        while self._floors.min() < -TIE:
            tied = self._floors.min() + TIE
            u = int((self._floors <= tied).argmax())
            if self._costs[u].min() <= tied:
                return u, int((self._costs[u] <= tied).argmax())
            self._floors[u] = self._costs[u].min()
        return None

    def _next_good(self, last: Edge) -> Edge | None:
        """Find the first pair after `last`, going round, whose cost is clearly below zero."""
        rows = np.flatnonzero(self._floors < -LAST_RESORT).tolist()
        turn = bisect_right(rows, last[0])
        for u, after in [last, *((u, u) for u in rows[turn:] + rows[:turn])]:
            is_good = self._costs[u, after + 1 :] < -LAST_RESORT
            if is_good.any():
                return u, after + 1 + int(is_good.argmax())
            self._floors[u] = self._costs[u].min()
        return None
