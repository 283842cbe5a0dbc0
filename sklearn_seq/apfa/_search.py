"""State merging: from encoded rows to an automaton."""

from collections.abc import Hashable, Sequence

import numpy as np

from sklearn_seq._core.progress import progress
from sklearn_seq._core.types import Array, Floats, Ints
from sklearn_seq.apfa._graph import EdgePairs, Graph
from sklearn_seq.apfa._merge_scores import MergeRule
from sklearn_seq.apfa._merging import (
    CANDIDATE,
    SOURCE,
    SYMBOL,
    TARGET,
    list_edges,
    merge_stage,
    open_stage,
)
from sklearn_seq.apfa._trie import new_forest, plant

MAX_EDGES = 20_000_000
MAX_LABEL_PAIRS = 30_000_000
MAX_STAGE_WIDTH = 50_000
"""The most nodes that one stage may hold before merging, which compares all pairs of them."""


def select_graph(
    codes: Ints,
    weights: Floats,
    names: Sequence[Hashable],
    rule: MergeRule | None,
    verbose: bool = False,
) -> tuple[Graph, EdgePairs]:
    """Build the automaton of complete rows stage by stage. Without a rule, nothing merges."""
    n_rows, n_columns = codes.shape
    trie, words, shift = new_forest(codes, int(codes.max()) + 1, weights)
    stack = np.empty((n_rows + 1, 3), dtype=np.int64)
    plant(trie, words, shift, stack, 1, 0)
    if rule is None:
        _check_size(_count_tree_edges(trie))

    nodes = np.zeros(n_rows, dtype=CANDIDATE)
    scratch, scratch_counts = np.empty((n_rows, 3), dtype=np.int32), np.empty(n_rows)

    def edges_of(roots: Ints, column: int) -> tuple[Ints, Floats]:
        n = list_edges(trie, words, shift, roots, column, scratch, scratch_counts)
        return scratch[:n].copy(), scratch_counts[:n].copy()

    roots: Ints = np.ones(1, dtype=np.int32)
    stages, pairs, widths, n_edges = [], [], [1], 0
    for column in progress(range(n_columns), verbose, "Merging", "column"):
        edges, counts = edges_of(roots, column)
        # Heavier nodes come first and so win ties, as in Beagle. Rounding errors do not count.
        order = (-counts).astype(np.float32).argsort(kind="stable")
        edges, counts = edges.take(order, axis=0), counts.take(order)
        stages.append((edges, counts))
        n_edges += len(edges)
        _check_size(n_edges)
        start = column + 1
        if start == n_columns:
            edges[:, TARGET] = 0
            widths.append(1)
            continue

        candidates, parents, roots = nodes[: len(edges)], roots, edges[:, TARGET].copy()
        if rule is None:
            pairs.append(edges_of(roots, start))
            edges[:, TARGET] = np.arange(len(edges))
        else:
            _check_width(len(edges), names[column])
            stop = min(n_columns, start + (rule.horizon or n_columns))
            # A window that moves on can lower a penalised score, but never a largest difference.
            inherit = rule.beagle or not 0 < rule.horizon < n_columns - column
            open_stage(trie, parents, edges, rule.same_symbol, inherit, candidates)
            pairs.append(edges_of(roots, start))
            n = merge_stage(trie, words, shift, stack, candidates, start, stop, rule, edges, roots)
            roots = roots[:n]
        widths.append(len(roots))
    return _assemble(stages, pairs, widths)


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
    """Refuse at once a table whose labels alone open too many pairs of nodes."""
    many = np.flatnonzero(sizes[:-1] > 100)
    n_labels = np.array([len(np.unique(codes[:, column])) for column in many], dtype=float)
    if (n_pairs := (n_labels**2).sum() / 2) > MAX_LABEL_PAIRS:
        raise ValueError(
            f"Column {names[many[n_labels.argmax()]]!r} has {n_labels.max():,.0f} labels. Each "
            f"opens a node, and the search would compare {n_pairs:,.0f} pairs of them; the limit "
            f"is {MAX_LABEL_PAIRS:,}. Drop identifiers, pool rare labels, or use MarkovChain."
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
