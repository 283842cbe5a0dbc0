"""State merging: from encoded rows to an automaton."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.progress import progress
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.apfa import _merging
from sklearn_seq.apfa._graph import EdgePairs, Graph
from sklearn_seq.apfa._limits import check_size, check_width, too_many_labels
from sklearn_seq.apfa._merge_scores import MergeRule
from sklearn_seq.apfa._merging import CANDIDATE, SOURCE, SYMBOL, TARGET, Stage
from sklearn_seq.apfa._sample import Columns, WeightedRows
from sklearn_seq.apfa._trie import compact, count_edges, new_forest

_REMEMBERED_NODES = 1024  # The overlaps of the heaviest nodes are the ones worth keeping.
# The trees of so many rows fit in a core's cache. More are worth compacting, and another thread.
_ROWS_IN_CACHE = 16_000


class _Edges(NamedTuple):
    """Some edges, whose sources and targets are numbered within their stages."""

    table: Ints  # (n_edges, 3) with the columns SOURCE, SYMBOL and TARGET
    counts: Floats


def select_graph(
    rows: WeightedRows,
    columns: Columns,
    rule: MergeRule | None,
    allowances: Floats | None = None,
    verbose: bool = False,
) -> tuple[Graph, EdgePairs]:
    """Build the automaton of complete rows stage by stage. Without a rule, nothing merges.

    The search is refused once it exceeds the `allowances` of `edge_allowances`, if there are any.

    A node that an absorbing label enters merges only with its like. Otherwise a history whose few
    cases all die next would join those who are dead already, and its death would look certain.
    """
    frontier, n_columns = _Frontier(rows), len(columns.names)
    if rule is None:
        check_size(count_edges(frontier.forest.trie, n_columns))
    else:
        is_apart = columns.is_absorbing | rule.same_symbol
    stages, followers, n_edges = [], [], 0
    for column in progress(range(n_columns), verbose, "Merging", "column"):
        edges = frontier.open_column(column)
        stages.append(edges)
        n_edges += len(edges.counts)
        check_size(n_edges)
        trees = edges.table[:, TARGET].copy()
        if column + 1 == n_columns:  # All edges end at the sink, and nothing follows them.
            edges.table[:, TARGET] = 0
            followers.append(frontier.edges_of(trees[:0], column))
            continue
        followers.append(frontier.edges_of(trees, column + 1))
        if rule is None:
            frontier.roots = trees
            edges.table[:, TARGET] = np.arange(len(trees))
            continue
        check_width(len(trees), columns.names[column])
        frontier.allowance[0] += np.inf if allowances is None else allowances[column]
        frontier.merge(edges, column + 1, rule, is_apart[columns.first_slot[column] :])
        if not len(frontier.roots):
            raise too_many_labels(rows.codes[:, column], columns.names[column])
    return _assemble(stages, followers)


class _Frontier:
    """The nodes of the current stage, as the `roots` of the trees of their futures."""

    def __init__(self, rows: WeightedRows) -> None:
        self.forest = new_forest(rows.codes, rows.weights)
        self.roots: Ints = np.ones(1, dtype=np.int32)
        self.allowance = np.zeros(1)
        n_rows, self._n_columns = rows.codes.shape
        self._n_caches = 1 + n_rows // _ROWS_IN_CACHE
        # The share of the rows that merges have moved since the trees were last compacted.
        self._share_moved = 1.0
        # The overlaps of the last stage, and the place that each of `roots` had in it.
        self._overlaps = np.empty((0, 0))
        self._place = np.zeros(n_rows, dtype=np.int64)
        # The rest is work space, which all stages share.
        self._spare_trie = np.empty_like(self.forest.trie)
        self._edges = _Edges(np.empty((n_rows, 3), dtype=np.int32), np.empty(n_rows))
        self._nodes = np.zeros(n_rows, dtype=CANDIDATE)

    def edges_of(self, roots: Ints, column: int) -> _Edges:
        """The edges that leave these trees in `column`, each with its own tree as its target."""
        table, counts = self._edges
        n_edges = _merging.list_edges(self.forest, roots, column, table, counts)
        return _Edges(table[:n_edges].copy(), counts[:n_edges].copy())

    def open_column(self, column: int) -> _Edges:
        """The edges that leave the current nodes, with the heaviest first."""
        if self._n_caches > 1 and self._share_moved > 0.1:
            old, new = self.forest.trie, self._spare_trie
            compact(old, new, self.roots, self.forest.stack)
            self.forest = self.forest._replace(trie=new)
            self._spare_trie, self._share_moved = old, 0.0
        table, counts = self.edges_of(self.roots, column)
        # Heavier nodes win ties, as in Beagle. Single precision hides errors of rounding.
        order = (-counts).astype(np.float32).argsort(kind="stable")
        return _Edges(table.take(order, axis=0), counts.take(order))

    def merge(self, edges: _Edges, start: int, rule: MergeRule, is_apart: Array) -> None:
        """Merge the trees behind `edges` into the next nodes, and point the edges at these."""
        stop = min(self._n_columns, start + (rule.horizon or self._n_columns))
        nodes = self._nodes[: len(edges.counts)]
        # The bounds need α ≥ 0, which BIC does not give if the weights add up to less than 1.
        n_remembered = 0 if rule.beagle or rule.alpha < 0 else min(len(nodes), _REMEMBERED_NODES)
        overlaps = np.empty((n_remembered, n_remembered))
        stage = Stage(
            self.forest,
            edges.table,
            nodes,
            overlaps,
            start,
            stop,
            rule.light_weight,
            self.allowance,
        )
        # A horizon that takes in a new column can lower a penalised score, so that what the last
        # stage found does not hold. It never lowers Beagle's largest difference.
        inherit = rule.beagle or not 0 < rule.horizon <= self._n_columns - start
        _merging.open_stage(stage, self.roots, is_apart, inherit)
        if n_remembered:
            last = self._overlaps if inherit else np.empty((0, 0))
            _merging.inherit_overlaps(stage, last, self._place)
            _measure_in_threads(stage, rule.alpha, min(rule.n_threads, self._n_caches))
        alpha, beagle = (None, (rule.m, rule.b)) if rule.beagle else (rule.alpha, None)
        kept = self._place[: _merging.merge_stage(stage, alpha, beagle, self._place)]
        self.roots = nodes["root"][kept].astype(np.int32)
        self._overlaps = overlaps
        if self._n_caches > 1:
            self._share_moved += 1 - edges.counts[kept].sum() / edges.counts.sum()


def _measure_in_threads(stage: Stage, alpha: float, n_threads: int) -> None:
    """Find overlaps ahead of the merges, which would otherwise find the same ones on demand."""

    def measure(thread: int) -> None:
        forest = stage.forest._replace(stack=np.empty_like(stage.forest.stack))
        _merging.measure_overlaps(stage._replace(forest=forest), alpha, thread, n_threads)

    if n_threads > 1:
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(measure, range(n_threads)))


def _assemble(stages: list[_Edges], followers: list[_Edges]) -> tuple[Graph, EdgePairs]:
    """Turn positions within stages into numbers for the whole graph.

    The sources of a column's `followers` are the positions of that column's edges.
    """
    table, counts, column = _concatenate(stages)
    first_edge = column.searchsorted(np.arange(len(stages)))
    widths = np.maximum.reduceat(table[:, TARGET], first_edge) + 1
    first_node = starts_of(np.append(1, widths))
    source = table[:, SOURCE] + first_node[column]
    target = table[:, TARGET] + first_node[column + 1]
    order = np.argsort(source << 32 | table[:, SYMBOL], kind="stable")
    graph = Graph.from_edges(
        first_node, source[order], table[order, SYMBOL], target[order], counts[order]
    )
    edge_number = np.empty_like(order)
    edge_number[order] = np.arange(len(order))
    table, counts, column = _concatenate(followers)
    edge = edge_number[table[:, SOURCE] + first_edge[column]]
    return graph, EdgePairs(edge, table[:, SYMBOL], counts)


def _concatenate(parts: list[_Edges]) -> tuple[Ints, Floats, Ints]:
    """The tables and the counts of all parts, and the part that each edge comes from."""
    tables, counts = zip(*parts, strict=True)
    part = np.arange(len(parts)).repeat(list(map(len, counts)))
    return np.concatenate(tables), np.concatenate(counts), part
