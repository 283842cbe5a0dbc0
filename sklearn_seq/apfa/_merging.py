"""Kernels for one stage of the search: list the nodes that a column opens, then merge them."""

import math
from typing import Any

import numpy as np

from sklearn_seq._core.jit import kernel, subroutine
from sklearn_seq._core.types import Array, Ints
from sklearn_seq.apfa._merge_scores import TIE, MergeRule, merge_score
from sklearn_seq.apfa._trie import absorb, symbol_at

CANDIDATE = np.dtype(
    [
        ("score", np.float64),  # of its best merge with a later node; a lower bound if stale
        ("runner_up", np.float64),  # a lower bound on its merges with all other later nodes
        ("root", np.int64),  # of its tree of futures; 0 once it is merged away
        ("stem", np.int64),  # the packed symbols with which all its futures start
        ("stem_mask", np.int64),  # the bits of `stem` that count
        ("inverse", np.float64),  # 1 / its count
        ("partner", np.int32),  # the node of its best merge, or _STALE
        ("symbol", np.int32),  # by which it is entered
        ("settled", np.int32),  # nodes that share a value >= 0 are known not to merge
        ("run_end", np.int32),  # the next node with another value of `settled`
    ],
    align=True,
)
_STALE = -1

# The rows of the integer arrays that record edges.
SOURCE, SYMBOL, TARGET = range(3)


@kernel
def list_edges(
    trie: Array,
    words: Ints,
    shift: int,
    roots: Ints,
    column: int,
    edges: Ints,
    counts: Array,
) -> int:
    """List how the trees at `roots` go on in `column`, and return the number of edges.

    edges: (n_edges, 3) gets the position in `roots`, the symbol, and the tree that follows.
    """
    n_edges = 0
    for source in range(len(roots)):
        root = trie[roots[source]]
        splits = root.depth == column
        branch = root.child if splits else roots[source]
        while branch:
            edges[n_edges, SOURCE] = source
            edges[n_edges, SYMBOL] = symbol_at(words, shift, trie[branch].row, column)
            edges[n_edges, TARGET] = branch
            counts[n_edges] = trie[branch].weight
            n_edges += 1
            branch = trie[branch].sibling if splits else 0
    return n_edges


@kernel
def open_stage(
    trie: Array, roots: Ints, edges: Ints, same_symbol: bool, inherit: bool, nodes: Array
) -> None:
    """Make a candidate node of the tree behind each edge, and free the roots that split.

    No two nodes of the last stage could merge. If `inherit`, then two that were compared there and
    went on by one and the same symbol still cannot, so they need no second look.
    """
    for i in range(len(edges)):
        node, parent = nodes[i], roots[edges[i, SOURCE]]
        node.root, node.symbol = edges[i, TARGET], edges[i, SYMBOL]
        node.settled = -1
        if node.root == parent:
            if inherit:
                node.settled = trie[parent].symbol if same_symbol else node.symbol
            trie[parent].symbol = node.symbol
        elif node.root == trie[parent].child:
            trie[parent].sibling, trie[0].sibling = trie[0].sibling, parent


@subroutine
def _read_stem(trie: Array, words: Ints, shift: int, node: Any, start: int, stop: int) -> None:
    root, bit = trie[node.root], start << shift
    n_bits, n_left = ((root.depth if root.depth < stop else stop) - start) << shift, 64 - (bit & 63)
    node.stem = words[root.row, bit >> 6] >> (bit & 63)
    if n_left < 64 and n_left < n_bits:
        node.stem = node.stem & ~(-1 << n_left) | words[root.row, (bit >> 6) + 1] << n_left
    node.stem_mask = ~(-1 << n_bits) if n_bits < 64 else -1
    node.inverse = 1.0 / root.weight


@kernel
def merge_stage(
    trie: Array,
    words: Ints,
    shift: int,
    stack: Ints,
    nodes: Array,
    start: int,
    stop: int,
    rule: MergeRule,
    edges: Ints,
    roots: Ints,
) -> int:
    """Merge the best pair of `nodes` until none qualifies, and return how many remain.

    Their trees go to `roots`, and each edge gets its node's position there as its target.

    Each node remembers only its best partner among the later nodes, so memory is linear. When
    that partner changes, the runner-up's score serves as a lower bound, and the node looks again
    only if the bound is the best of all.
    """
    n_nodes = len(nodes)
    for i in range(n_nodes):
        nodes[i].score, nodes[i].partner = -math.inf, _STALE
        edges[i, TARGET] = i
        _read_stem(trie, words, shift, nodes[i], start, stop)
    for i in range(n_nodes - 1, -1, -1):
        in_run = i + 1 < n_nodes and nodes[i].settled == nodes[i + 1].settled
        nodes[i].run_end = nodes[i + 1].run_end if in_run else i + 1

    # Nodes whose stems part have Beagle score 1, which qualifies only if Σ 1/count exceeds this.
    tiny = ((1 - rule.b) / rule.m) ** 2 if rule.beagle and rule.b < 1 else 0.0

    unscanned = 0
    while True:
        first = unscanned
        if unscanned < n_nodes:
            unscanned += 1
        else:
            best = math.inf
            for i in range(n_nodes):
                if nodes[i].score < best - TIE:
                    first, best = i, nodes[i].score
            if first == n_nodes:
                break
        node = nodes[first]

        # Either score `node` anew with all later nodes, or merge it and rescore the earlier ones.
        if node.partner == _STALE:
            node.score = node.runner_up = math.inf
            i, end = first + 1, n_nodes
        else:
            second = node.partner
            absorb(trie, words, shift, stack, node.root, nodes[second].root, start)
            _read_stem(trie, words, shift, node, start, stop)
            edges[second, TARGET] = first
            nodes[second].root, nodes[second].score = 0, math.inf
            nodes[second].partner = node.partner = _STALE
            node.score, node.settled = -math.inf, -1
            for i in range(second):
                other = nodes[i]
                if other.partner == first or other.partner == second:
                    other.score, other.partner = other.runner_up, _STALE
                if i < first < other.run_end:
                    other.run_end = first
            i, end = 0, first

        while i < end:
            other = nodes[i]
            if node.settled >= 0 and other.settled == node.settled:
                i = other.run_end
                continue
            parted = (node.stem ^ other.stem) & node.stem_mask & other.stem_mask != 0
            hopeless = parted & (node.inverse + other.inverse < tiny)
            if (
                not hopeless
                and other.root
                and (other.symbol == node.symbol or not rule.same_symbol)
            ):
                owner, later = (node, i) if first < i else (other, first)
                cutoff = owner.runner_up + 2 * TIE
                score = merge_score(
                    trie, words, shift, stack, node.root, other.root, start, stop, rule, cutoff
                )
                wins_tie = score < owner.score + TIE and later < owner.partner
                if score < owner.score - TIE or wins_tie:
                    owner.runner_up, owner.score, owner.partner = owner.score, score, later
                elif score < owner.runner_up:
                    owner.runner_up = score
            i += 1

    n_kept = 0
    for i in range(n_nodes):
        if nodes[i].root:
            roots[n_kept], edges[i, TARGET] = nodes[i].root, n_kept
            n_kept += 1
        else:
            edges[i, TARGET] = edges[edges[i, TARGET], TARGET]
    return n_kept
