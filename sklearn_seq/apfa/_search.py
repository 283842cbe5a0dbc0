"""State merging: from encoded rows to an automaton."""

import time
from collections.abc import Hashable, Sequence

import numpy as np
from joblib import Parallel, delayed

from sklearn_seq._core.progress import progress
from sklearn_seq._core.types import Array, Floats, Ints
from sklearn_seq.apfa._graph import EdgePairs, Graph
from sklearn_seq.apfa._merge_scores import MergeRule
from sklearn_seq.apfa._merging import (
    CANDIDATE,
    SOURCE,
    SYMBOL,
    TARGET,
    Stage,
    inherit_overlaps,
    list_edges,
    measure_overlaps,
    merge_stage,
    open_stage,
)
from sklearn_seq.apfa._trie import compact, new_forest

MAX_EDGES = 20_000_000
MAX_STAGE_WIDTH = 50_000
"""The most nodes that one stage may hold before merging, which compares all pairs of them."""
MAX_LABEL_STEPS = 2 * 10**10

_REMEMBERED_NODES = 1024
_ROWS_IN_CACHE = 16_000
_SECONDS_WORTH_THREADS = 0.04


def select_graph(
    codes: Ints,
    weights: Floats,
    names: Sequence[Hashable],
    rule: MergeRule | None,
    verbose: bool = False,
) -> tuple[Graph, EdgePairs]:
    """Build the automaton of complete rows stage by stage. Without a rule, nothing merges."""
    search = _Search(codes, weights)
    if rule is None:
        _check_size(_count_tree_edges(search.forest.trie))
    stages, pairs, widths, n_edges = [], [], [1], 0
    for column in progress(range(codes.shape[1]), verbose, "Merging", "column"):
        edges, counts = search.open_column(column)
        stages.append((edges, counts))
        n_edges += len(edges)
        _check_size(n_edges)
        if column + 1 == codes.shape[1]:
            edges[:, TARGET] = 0
            widths.append(1)
            continue
        pairs.append(search.edges_of(edges[:, TARGET].copy(), column + 1))
        if rule is None:
            search.roots, edges[:, TARGET] = edges[:, TARGET].copy(), np.arange(len(edges))
        else:
            _check_width(len(edges), names[column])
            search.merge(edges, counts, column + 1, rule)
        widths.append(len(search.roots))
    return _assemble(stages, pairs, widths)


class _Search:
    """The nodes of the current stage, as the trees of their futures, and the work space."""

    def __init__(self, codes: Ints, weights: Floats) -> None:
        n_rows, self.n_columns = codes.shape
        self.forest = new_forest(codes, int(codes.max()) + 1, weights)
        self.roots: Ints = np.ones(1, dtype=np.int32)
        self._spare_trie = np.empty_like(self.forest.trie)
        self._edges, self._counts = np.empty((n_rows, 3), dtype=np.int32), np.empty(n_rows)
        self._nodes = np.zeros(n_rows, dtype=CANDIDATE)
        self._overlaps, self._place = np.empty((0, 0)), np.zeros(n_rows, dtype=np.int64)
        self._share_moved, self._seconds = 1.0, 0.0

    def edges_of(self, roots: Ints, column: int) -> tuple[Ints, Floats]:
        n = list_edges(self.forest, roots, column, self._edges, self._counts)
        return self._edges[:n].copy(), self._counts[:n].copy()

    def open_column(self, column: int) -> tuple[Ints, Floats]:
        """The edges that leave the current nodes, each with its tree as its target."""
        if self._share_moved > 0.1 and len(self._nodes) > _ROWS_IN_CACHE:
            old, new = self.forest.trie, self._spare_trie
            compact(old, new, self.roots, self.forest.stack)
            self.forest, self._spare_trie, self._share_moved = (
                self.forest._replace(trie=new),
                old,
                0,
            )
        edges, counts = self.edges_of(self.roots, column)
        # Heavier nodes come first and so win ties, as in Beagle. Rounding errors do not count.
        order = (-counts).astype(np.float32).argsort(kind="stable")
        return edges.take(order, axis=0), counts.take(order)

    def merge(self, edges: Ints, counts: Floats, start: int, rule: MergeRule) -> None:
        """Merge the trees behind `edges` into the next nodes, and point the edges at these."""
        stop = min(self.n_columns, start + (rule.horizon or self.n_columns))
        window_moved = 0 < rule.horizon <= self.n_columns - start
        n = 0 if rule.beagle else min(len(edges), _REMEMBERED_NODES)
        stage = Stage(self._nodes[: len(edges)], np.empty((n, n)), start, stop, rule.same_symbol)
        # A window that moves on can lower a penalised score, but never a largest difference.
        inherit = rule.beagle or not window_moved
        open_stage(self.forest, stage, self.roots, edges, inherit)
        if not rule.beagle:
            last = self._overlaps if inherit else np.empty((0, 0))
            inherit_overlaps(stage, edges, last, self._place)
        # Threads pay only if the last stage took long enough. They never change a score.
        n_threads = rule.n_threads if n and self._seconds > _SECONDS_WORTH_THREADS else 1
        begin = time.perf_counter()
        if n_threads > 1:
            self._measure_in_threads(stage, rule.alpha, n_threads)
        roots = np.empty(len(edges), dtype=np.int32)
        score = (None, (rule.m, rule.b)) if rule.beagle else (rule.alpha, None)
        n = merge_stage(self.forest, stage, *score, edges, roots, self._place)
        self._seconds = time.perf_counter() - begin
        self.roots, self._overlaps = roots[:n], stage.overlaps
        if len(self._nodes) > _ROWS_IN_CACHE:
            self._share_moved += 1 - counts[self._place[:n]].sum() / counts.sum()

    def _measure_in_threads(self, stage: Stage, alpha: float, n_threads: int) -> None:
        stacks = np.empty((n_threads, *self.forest.stack.shape), dtype=np.int64)
        Parallel(n_threads, require="sharedmem")(
            delayed(measure_overlaps)(self.forest._replace(stack=stack), stage, alpha, i, n_threads)
            for i, stack in enumerate(stacks)
        )


def _assemble(
    stages: list[tuple[Ints, Floats]], pairs: list[tuple[Ints, Floats]], widths: list[int]
) -> tuple[Graph, EdgePairs]:
    """Turn positions within stages into numbers for the whole graph."""
    first_node = np.cumsum([0, *widths])
    edges, counts, sizes = _concatenate(stages)
    source = edges[:, SOURCE] + np.repeat(first_node[:-2], sizes)
    target = edges[:, TARGET] + np.repeat(first_node[1:-1], sizes)
    order = np.argsort(source << 32 | edges[:, SYMBOL], kind="stable")
    graph = Graph.from_edges(
        first_node, source[order], edges[order, SYMBOL], target[order], counts[order]
    )
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    followers, counts, sizes = _concatenate(pairs)
    offsets = np.repeat(graph.first_edge[first_node[: len(pairs)]], sizes)
    return graph, EdgePairs(number[followers[:, SOURCE] + offsets], followers[:, SYMBOL], counts)


def _concatenate(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats, Ints]:
    edges = np.concatenate([np.empty((0, 3), dtype=np.int32), *(part[0] for part in parts)])
    counts = np.concatenate([np.empty(0), *(part[1] for part in parts)])
    return edges, counts, np.array([len(part[1]) for part in parts], dtype=np.int64)


def _count_tree_edges(trie: Array) -> int:
    """The number of edges in the uncompressed tree whose root is branch 1."""
    depth, child, sibling = (trie[field].tolist() for field in ("depth", "child", "sibling"))
    n_edges, pending = depth[1], [1]
    for parent in pending:
        branch = child[parent]
        while branch:
            n_edges += depth[branch] - depth[parent]
            pending.append(branch)
            branch = sibling[branch]
    return n_edges


def check_labels(codes: Ints, sizes: Ints, names: Sequence[Hashable]) -> None:
    """Refuse at once a table whose labels alone would keep the search busy for minutes.

    Each label opens a node. Every pair of them is compared, over the next column's labels.
    """
    n_labels = sizes.astype(np.float64)
    for column in np.flatnonzero(sizes > 100):
        n_labels[column] = len(np.unique(codes[:, column]))
    steps = n_labels[:-1] ** 2 * (200 + n_labels[1:])
    if steps.sum() > MAX_LABEL_STEPS:
        worst = int(steps.argmax())
        raise ValueError(
            f"Column {names[worst]!r} has {n_labels[worst]:,.0f} labels, and the "
            f"search compares all pairs of labels: about {steps.sum():.0e} steps, where the limit "
            f"is {MAX_LABEL_STEPS:.0e}. Drop identifiers, pool rare labels, pass "
            "same_symbol=True, or use MarkovChain."
        )


def _check_size(n_edges: int) -> None:
    if n_edges > MAX_EDGES:
        raise ValueError(
            f"The automaton would have at least {n_edges:,} edges; the limit is {MAX_EDGES:,}. "
            "Merge more (criterion='bic', or a larger alpha or beagle_m), or use fewer columns."
        )


def _check_width(n_nodes: int, column: object) -> None:
    if n_nodes > MAX_STAGE_WIDTH:
        raise ValueError(
            f"Column {column!r} opens {n_nodes:,} nodes; the limit is {MAX_STAGE_WIDTH:,}. Drop "
            "the column if it is an identifier, pool its rare labels, or merge more "
            "(criterion='bic', or a larger alpha or beagle_m)."
        )
