"""Stepwise search over graphs, for any kind of model."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from itertools import combinations, count, islice, product
from typing import NamedTuple

import numpy as np

from sklearn_seq._core.progress import progress
from sklearn_seq._core.types import Floats
from sklearn_seq._core.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._joint import junction_tree
from sklearn_seq.graphical._selection.edge_tests import Comparison, Criterion, Edge, EdgeTester
from sklearn_seq.graphical._selection.margin_tests import all_pair_tests
from sklearn_seq.graphical._structure import (
    Graph,
    OutOfReachError,
    Structure,
    clique_tree,
    components,
    first,
    members,
    n_cells,
    perfect_order,
    reachable,
    set_of,
    shared_neighbours,
    stays_chordal,
    toggle,
)

TIE = 1e-9
MAX_VARIABLES = {"decomposable": 10_000, "unrestricted": 150}
CLIQUES_PER_BUDGET = 64
"""No step makes a clique with more than this share of `max_cells`."""
_TOO_LARGE = "The model would be too large for max_cells. Raise it, or merge labels."


class SearchRule(NamedTuple):
    """Which steps may be taken, and how one is picked."""

    criterion: Criterion
    adds: bool
    deletes: bool
    decomposable: bool
    headlong: bool
    max_steps: int | None
    fixed_in: frozenset[Edge]
    fixed_out: frozenset[Edge]

    def permits(self, edge: Edge, is_present: bool) -> bool:
        if is_present:
            return self.deletes and edge not in self.fixed_in
        return self.adds and edge not in self.fixed_out


class Step(NamedTuple):
    """An edge that is added or deleted, and its test."""

    edge: Edge
    adding: bool
    test: Comparison


def stepwise(
    start: Structure, tester: EdgeTester, rule: SearchRule, verbose: bool = False
) -> tuple[Structure, list[Step]]:
    """Take steps until none improves the model. Of tied steps, the first pair is taken."""
    kind = "decomposable" if rule.decomposable else "unrestricted"
    if len(start.graph) > MAX_VARIABLES[kind]:
        raise ValueError(
            f"A search among {kind} models of {len(start.graph):,} columns is above the limit of "
            f"{MAX_VARIABLES[kind]:,}. Name fewer columns in marginal"
            + ("." if rule.decomposable else ", or search with decomposable=True.")
        )
    in_margins = rule.decomposable and _has_complete_rows(start, tester.cases)
    search = (_MarginSearch if in_margins else _RefittingSearch)(start, tester, rule)
    path: list[Step] = []
    for _ in progress(islice(count(), rule.max_steps), verbose, "Searching", "step"):
        step = search.choose(path[-1].edge if path else (0, 0))
        if step is None:
            break
        search.take(step)
        path.append(step)
    search.warn_of_untested()
    return search.structure, path


def _has_complete_rows(start: Structure, cases: Cases) -> bool:
    """Whether each clique is complete in most rows, or in ten for each cell and number."""
    for clique in [] if cases.is_complete else start.generators():
        needed = 10 * (n_cells(clique, start.sizes) + (clique & start.continuous).bit_count())
        share = cases.share_with(clique)
        n_rows = cases.rows_with(clique).sum() if clique & start.continuous else share * cases.total
        if clique.bit_count() > 1 and share < 0.5 and n_rows < needed:
            return False
    return True


class _Search(ABC):
    """The current model, and those that it has been."""

    def __init__(self, start: Structure, tester: EdgeTester, rule: SearchRule) -> None:
        self._tester, self._rule, self._start = tester, rule, start
        self._max_clique = tester.options.max_cells // CLIQUES_PER_BUDGET
        self._visited: set[tuple[int, ...]] = set()
        self._untested: dict[Edge, str] = {}
        self._blind = set(tester.cases.never_together(combinations(range(len(start.graph)), 2)))

    @property
    @abstractmethod
    def structure(self) -> Structure: ...

    @abstractmethod
    def choose(self, last: Edge) -> Step | None:
        """The best step, or under a headlong rule the first good one after the `last` edge."""

    @abstractmethod
    def take(self, step: Step) -> None: ...

    def warn_of_untested(self) -> None:
        """Name the steps that were open to the last model, and that the data could not judge."""
        structure, rule, cases = self.structure, self._rule, self._tester.cases
        reasons = {
            edge: reason
            for edge, reason in self._untested.items()
            if not rule.decomposable or stays_chordal(structure.starred_graph, *edge)
        }
        for edge in self._blind:
            if rule.permits(edge, self._start.has_edge(*edge)):
                reasons[edge] = "No row has both. Name such pairs in fixed_in or fixed_out."
        if reasons:
            u, v = edge = min(reasons)
            warn(
                f"The search could not test {len(reasons):,} pair(s) of columns, so the graph is "
                f"no evidence for or against their edges. The first is "
                f"{cases.list_names(1 << u | 1 << v)}: {reasons[edge]}",
                EstimationWarning,
            )

    def _judge(self, edge: Edge, adding: bool, test: Comparison) -> tuple[float, Comparison]:
        """The cost of a step, and its test with the df that decided.

        In a sparse table a test has fewer df than its edge has parameters. A deletion that only
        the parameters pay for, or that loses nothing, comes after all other steps. A search that
        deletes makes additions pay for all parameters too, or it would undo them.
        """
        criterion, sizes = self._rule.criterion, self._start.sizes
        cost = float(criterion.cost(adding, test.statistic, test.df))
        if not self._rule.deletes or criterion.significance is not None or edge[0] >= len(sizes):
            return cost, test
        if test.host is not None and adding == (cost < -TIE):
            df = n_cells(test.host & ~set_of(edge), sizes)
            test = test._replace(df=df * math.prod(sizes[v] - 1 for v in edge if v < len(sizes)))
        in_full = criterion.change(adding, test.statistic, test.df)
        if adding:
            return (in_full if cost < -TIE else cost), test
        if cost >= -TIE and (in_full < -TIE or not test.df):
            return -2 * TIE - 1e-3 / (1 + cost), test
        return cost, test

    def _leave(self, graph: Graph) -> None:
        # Tests and adjusted df are not differences of one score, so steps could go in circles.
        if self._rule.adds and self._rule.deletes:
            self._visited.add(tuple(graph))

    def _leads_back(self, graph: Graph, edge: Edge) -> bool:
        if not self._visited:
            return False
        changed = list(graph)
        toggle(changed, *edge)
        return tuple(changed) in self._visited


class _RefittingSearch(_Search):
    """Tests the candidates anew at each step, as far as their prospects leave them a chance."""

    def __init__(self, start: Structure, tester: EdgeTester, rule: SearchRule) -> None:
        super().__init__(start, tester, rule)
        self._structure = start

    @property
    def structure(self) -> Structure:
        return self._structure

    def choose(self, last: Edge) -> Step | None:
        structure, rule = self._structure, self._rule
        edges = [
            edge
            for edge in combinations(range(len(structure.graph)), 2)
            if rule.permits(edge, structure.has_edge(*edge))
            and (not rule.decomposable or self._tester.host(structure, *edge) is not None)
        ]
        self._untested = {}
        # An edge that no row shows goes first, or it could stand in for those that rows do show.
        blind = [edge for edge in edges if edge in self._blind and structure.has_edge(*edge)]
        return self._best(blind, last) or self._best(
            [edge for edge in edges if edge not in self._blind], last
        )

    def _best(self, edges: list[Edge], last: Edge) -> Step | None:
        structure, rule = self._structure, self._rule
        if not edges:
            return None
        adding = np.array([not structure.has_edge(*edge) for edge in edges])
        likely = hopes = np.full(len(edges), -np.inf)
        if (known := self._tester.prospects(structure, edges)) is not None:
            likely, hopes = (rule.criterion.cost(adding, s, known.df) for s in known[:2])
            hopes = np.where((known.df == 0) & ~adding, np.minimum(hopes, -TIE), hopes)
        order = np.argsort(likely, kind="stable")
        if rule.headlong:
            order = np.roll(np.arange(len(edges)), -bisect_right(edges, last))
        # With many gaps the prospects rule out little, and the best of the likeliest few must do.
        is_vague = self._tester.cases.share_with(first(len(structure.graph))) < 0.98
        n_trials = max(2, 225 // len(edges)) if is_vague else len(edges)
        good, lowest = list[tuple[float, Step]](), 0.0
        for i in order[hopes[order] < 0]:
            if good and (rule.headlong or n_trials <= 0):
                break
            if hopes[i] <= lowest + 1e-6 and (test := self._try(edges[i], adding[i])) is not None:
                cost, test = self._judge(edges[i], adding[i], test)
                n_trials -= 1
                if cost < -TIE:
                    good.append((cost, Step(edges[i], bool(adding[i]), test)))
                    lowest = min(lowest, cost)
        return min((step for cost, step in good if cost <= lowest + TIE), default=None)

    def take(self, step: Step) -> None:
        self._leave(self._structure.graph)
        self._structure = self._structure.toggled(*step.edge, self._tester.max_order)

    def _try(self, edge: Edge, adding: bool) -> Comparison | None:
        structure, tester = self._structure, self._tester
        if self._leads_back(structure.graph, edge):
            return None
        try:
            if adding and n_cells(structure.discrete, structure.sizes) > self._max_clique:
                larger = structure.with_edge(*edge, tester.max_order)
                _, tree = junction_tree(larger, tester.cases.names, tester.options)
                if max(n_cells(c, structure.sizes) for c in tree.cliques) > self._max_clique:
                    raise OutOfReachError(_TOO_LARGE)
            return tester.test(structure, *edge, wary=adding)
        except OutOfReachError as error:
            self._untested[edge] = str(error)
            return None


class _MarginSearch(_Search):
    """Keeps the cost of every pair, and rescores only those that a step can change.

    Models stay decomposable, so the test of a pair depends on nothing but the neighbours that it
    shares, and uses the rows that have them all. A step can also make distant pairs ineligible,
    which is found out when they come up.
    """

    def __init__(self, start: Structure, tester: EdgeTester, rule: SearchRule) -> None:
        super().__init__(start, tester, rule)
        n = len(start.graph)
        self._graph, self._variables = list(start.starred_graph), first(n)
        tree = junction_tree(start, tester.cases.names, tester.options._replace(optimizer="auto"))[
            1
        ]
        self._n_cells = sum(n_cells(clique, start.sizes) for clique in tree.cliques)
        self._costs = np.full((n, n), np.inf)  # above the diagonal
        self._floors = np.full(n, np.inf)  # no more than the lowest cost in each row
        if rule.adds:
            self._apart = self._costs_apart()
            part = np.empty(n, dtype=np.intp)
            for k, variables in enumerate(components(start.graph, self._variables)):
                part[members(variables)] = k
            np.copyto(self._costs, self._apart, where=part[:, None] != part)
            self._floors = self._costs.min(axis=1)
        for u, near in enumerate(start.graph):
            for w in members(near):
                near |= start.graph[w]
            for v in members(near & ~first(u + 1)):
                self._rescore(u, v)

    @property
    def structure(self) -> Structure:
        n = len(self._costs)
        families = perfect_order(self._graph, start=n) or []
        cliques = (clique & self._variables for clique in clique_tree(families).cliques)
        return Structure.from_generators(cliques, self._start.sizes, n)

    def choose(self, last: Edge) -> Step | None:
        while (edge := self._next(last) if self._rule.headlong else self._lowest()) is not None:
            u, v = edge
            adding = not self._graph[u] >> v & 1
            if stays_chordal(self._graph, u, v) and not self._leads_back(self._graph, edge):
                if self._n_cells + self._growth(u, v) > self._tester.options.max_cells:
                    self._untested[edge] = _TOO_LARGE
                elif (test := self._test(u, v)) is not None:
                    return Step(edge, adding, self._judge(edge, adding, test)[1])
            self._costs[edge] = np.inf
        return None

    def take(self, step: Step) -> None:
        graph, (u, v) = self._graph, step.edge
        self._leave(graph)
        self._n_cells += self._growth(u, v)
        shared = graph[u] & graph[v]
        if not step.adding:
            toggle(graph, u, v)
        # The pairs that `shared` separates just if the edge is absent:
        around = shared_neighbours(graph, shared)
        left, right = (
            members(reachable(graph, 1 << end, around) & self._variables) for end in (u, v)
        )
        stale = {(end, w) for end, other in ((u, v), (v, u)) for w in members(graph[other])}
        if step.adding:
            toggle(graph, u, v)
            self._costs[np.ix_(left, right)] = self._costs[np.ix_(right, left)] = np.inf
            if self._rule.deletes:
                stale.update(combinations(members(shared), 2))
        elif self._rule.adds and shared & self._variables:
            stale.update(product(left, right))
        elif self._rule.adds:
            for where in np.ix_(left, right), np.ix_(right, left):
                self._costs[where] = self._apart[where]
            self._floors[left + right] = self._costs[left + right].min(axis=1)
        for a, b in sorted({(min(pair), max(pair)) for pair in (*stale, step.edge)}):
            if a < b < len(self._costs):
                self._rescore(a, b)

    def _costs_apart(self) -> Floats:
        """The cost of adding each edge between variables that no path joins."""
        cases = self._tester.cases
        costs = self._rule.criterion.cost(True, *all_pair_tests(cases))
        if not cases.is_complete:
            together = (cases.observed * cases.weights) @ cases.observed.T
            costs *= cases.total / np.where(together > 0, together, cases.total)
        costs[np.tri(len(costs), dtype=bool)] = np.inf
        for edge in self._rule.fixed_out:
            costs[edge] = np.inf
        for u, v in np.argwhere(np.isnan(costs)).tolist():
            costs[u, v] = self._cost((u, v), True, self._test_in(u, v, 1 << u | 1 << v, True))
        return costs

    def _rescore(self, u: int, v: int) -> None:
        self._untested.pop((u, v), None)
        is_present, cost = bool(self._graph[u] >> v & 1), np.inf
        if self._rule.permits((u, v), is_present) and stays_chordal(self._graph, u, v):
            cost = self._cost((u, v), not is_present, self._test(u, v))
        self._costs[u, v] = cost
        self._floors[u] = min(self._floors[u], cost)

    def _cost(self, edge: Edge, adding: bool, test: Comparison | None) -> float:
        """Additions are ranked by what they would gain on all rows, or gaps would decide."""
        if test is None:
            return np.inf
        cost = self._judge(edge, adding, test)[0]
        return cost / self._tester.cases.share_with(test.host or 0) if adding else cost

    def _test(self, u: int, v: int) -> Comparison | None:
        host = self._graph[u] & self._graph[v] & self._variables | 1 << u | 1 << v
        return self._test_in(u, v, host, adding=not self._graph[u] >> v & 1)

    def _test_in(self, u: int, v: int, host: int, adding: bool) -> Comparison | None:
        start, tester = self._start, self._tester
        if adding and not tester.allows(start, host):
            return None
        try:
            if adding:
                cells = n_cells(host, start.sizes)
                n_means = cells * start.continuous.bit_count() if host & start.continuous else 0
                if cells > max(self._max_clique, 1) or n_means > tester.options.max_cells:
                    raise OutOfReachError(_TOO_LARGE)
            return tester.in_margin(u, v, host, wary=adding)
        except OutOfReachError as error:
            self._untested[u, v] = str(error)
            return None

    def _growth(self, u: int, v: int) -> int:
        """The change that a step makes in the cells of the discrete cliques."""
        sizes, discrete = self._start.sizes, self._start.discrete
        if v >= len(sizes):
            return 0
        host = self._graph[u] & self._graph[v] & discrete | 1 << u | 1 << v
        growth = n_cells(host, sizes)
        for side in host ^ 1 << u, host ^ 1 << v:
            if not shared_neighbours(self._graph, side) & discrete & ~host:
                growth -= n_cells(side, sizes)
        return -growth if self._graph[u] >> v & 1 else growth

    def _lowest(self) -> Edge | None:
        while (floor := self._floors.min()) < -TIE:
            u = int((self._floors <= floor + TIE).argmax())
            lowest = self._costs[u].min()
            if lowest <= floor + TIE:
                return u, int((self._costs[u] <= floor + TIE).argmax())
            self._floors[u] = lowest
        return None

    def _next(self, last: Edge) -> Edge | None:
        rows = np.flatnonzero(self._floors < -TIE).tolist()
        turn = bisect_right(rows, last[0])
        for u, after in [last, *((u, u) for u in rows[turn:] + rows[:turn])]:
            if len(good := np.flatnonzero(self._costs[u, after + 1 :] < -TIE)):
                return u, after + 1 + int(good[0])
            self._floors[u] = self._costs[u].min()
        return None
