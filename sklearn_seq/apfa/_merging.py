"""Kernels for one stage of the search: list the nodes that a column opens, then merge them."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.apfa._merge_scores import TIE, beagle_score, overlap, pooling_loss
from sklearn_seq.apfa._packing import record_type, symbol_at
from sklearn_seq.apfa._trie import Forest, absorb, release

CANDIDATE = record_type(
    ("score", np.float64),  # the score of its best merge with a later node; a lower bound if stale
    ("runner_up", np.float64),  # a lower bound on its scores with all other later nodes
    ("root", np.int64),  # the root of its tree of futures; 0 once it is merged away
    ("stem", np.int64),  # the packed symbols with which all its futures start
    ("stem_mask", np.int64),  # the bits of `stem` that count; none if the node is light
    ("partner", np.int32),  # the node of its best merge, or _STALE if that has to be found again
    ("kind", np.int32),  # only nodes of one kind may merge
    ("settled", np.int32),  # nodes that share a value >= 0 are known not to merge
    ("run_end", np.int32),  # the nodes from this one to just before that one share its `settled`
    ("n_edges", np.int32),  # how many edges leave it; 0 if only one does
)
_STALE = -1

# The columns of the integer arrays that record edges.
SOURCE, SYMBOL, TARGET = range(3)


class Stage(NamedTuple):
    """The candidate nodes after a column, one for each edge, and what is known of their overlaps.

    Scoring a pair of large trees is the whole cost of a large fit, and most pairs are far from
    merging. So overlaps are remembered, and bounded when they change: that of a merged node with
    a third is at most the sum of its parts' overlaps, and that of two nodes entered by the same
    symbol is at most their parents'.

    `overlaps[i, j]`, for the first nodes i < j, is an upper bound if it is positive, and otherwise
    minus the exact value.

    Where thousands of nodes stay apart for many columns, as haplotypes do, even a short walk for
    each pair would make the search five times slower. So pairs are passed over if their stems
    differ, and whole runs of nodes if the last stage has settled them.
    """

    forest: Forest
    edges: Ints  # (n_nodes, 3) the edge that enters each node
    nodes: Array  # (n_nodes,) of CANDIDATE
    overlaps: Floats
    start: int  # the columns [start, stop) of the futures are compared
    stop: int
    light_weight: float  # see `MergeRule.light_weight`
    allowance: Floats  # (1,) how many more edges the comparisons may go through; see `_limits`


@lean_kernel
def list_edges(forest: Forest, roots: Ints, column: int, edges: Ints, counts: Floats) -> int:
    """List how the trees at `roots` go on in `column`, and return the number of edges.

    The source of an edge is a position in `roots`, and its target is the tree that follows.
    """
    trie, words, shift, _ = forest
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


@lean_kernel
def open_stage(stage: Stage, parents: Ints, is_apart: Array, inherit: bool) -> None:
    """Make a candidate node of the tree behind each edge, and free the `parents` that split.

    A symbol that `is_apart` gives the nodes that it enters a kind of their own.

    No two nodes of the last stage could merge. If `inherit`, then two that were compared there and
    have one and the same symbol as their only edge still cannot, so they need no second look.
    """
    trie, edges = stage.forest.trie, stage.edges
    for i in range(len(edges)):
        node, parent, symbol = stage.nodes[i], parents[edges[i, SOURCE]], edges[i, SYMBOL]
        node.root = edges[i, TARGET]
        node.kind = symbol if is_apart[symbol] else -1
        _reset(stage, i)
        if node.root == parent:  # The parent has no other edge, so its tree passes on as it is.
            if inherit:
                # Where kinds matter, it is sure only of parents that one symbol entered.
                node.settled = trie[parent].symbol if is_apart[symbol] else symbol
            trie[parent].symbol = symbol
        elif node.root == trie[parent].child:
            release(trie, parent)
    nodes = stage.nodes
    for i in range(len(nodes) - 1, -1, -1):
        is_in_run = i + 1 < len(nodes) and _are_settled(nodes, i, i + 1)
        nodes[i].run_end = nodes[i + 1].run_end if is_in_run else i + 1


@lean_kernel
def inherit_overlaps(stage: Stage, last: Floats, place: Ints) -> None:
    """Bound the overlaps by those of the `last` stage, in which parent k was at place[k]."""
    edges = stage.edges
    for i in range(len(stage.overlaps)):
        for j in range(i + 1, len(stage.overlaps)):
            u, v = place[edges[i, SOURCE]], place[edges[j, SOURCE]]
            is_known = max(u, v) < len(last) and edges[i, SYMBOL] == edges[j, SYMBOL]
            stage.overlaps[i, j] = _as_bound(last[min(u, v), max(u, v)]) if is_known else math.inf


@lean_kernel
def measure_overlaps(stage: Stage, alpha: float, thread: int, n_threads: int) -> None:
    """Find one thread's share of the overlaps that the bounds leave open."""
    for i in range(len(stage.overlaps)):
        for j in range(i + 1 + (thread + i) % n_threads, len(stage.overlaps), n_threads):
            if _is_open(stage.nodes, i, j):
                _penalised_score(stage, alpha, i, j, math.inf)


@lean_kernel
def merge_stage(
    stage: Stage, alpha: float | None, beagle: tuple[float, float] | None, place: Ints
) -> int:
    """Merge the best pair of nodes until none qualifies, and return how many nodes remain.

    Pairs are scored by the penalty `alpha` or by `beagle`'s m and b. The other one is None, and
    its score is not compiled. The positions of the nodes that remain go to `place`, and each edge
    gets its node's index there as its target. None remain if the allowance runs out.

    Each node remembers only its best partner among the later nodes, so memory is linear. When
    that partner changes, the runner-up's score serves as a lower bound, and the node looks again
    only if the bound is the best of all.
    """
    nodes, n_turns = stage.nodes, 0
    while stage.allowance[0] >= 0:
        # All nodes are stale at first, so each has a turn before the best one is asked for.
        first = n_turns if n_turns < len(nodes) else _most_promising(nodes)
        n_turns += 1
        if first == len(nodes):
            return _list_survivors(stage, place)
        if nodes[first].partner == _STALE:
            nodes[first].score = nodes[first].runner_up = math.inf
            position, stop = first + 1, len(nodes)
        else:
            _merge(stage, first, nodes[first].partner)
            position, stop = 0, first  # The merged node is stale, and meets the later ones next.
        n_edges = 0
        while position < stop:
            other = position
            position += 1
            if _are_settled(nodes, first, other):
                position = nodes[other].run_end
            if not _is_open(nodes, first, other):
                continue
            i, j = min(first, other), max(first, other)
            if beagle is not None:
                v, w, cutoff = nodes[first].root, nodes[other].root, nodes[i].runner_up + 2 * TIE
                score = beagle_score(stage.forest, v, w, stage.start, stage.stop, beagle, cutoff)
            if alpha is not None:
                score = _penalised_score(stage, alpha, i, j, nodes[i].score + 2 * TIE)
            _offer(nodes, i, j, score)
            n_edges += nodes[i].n_edges + nodes[j].n_edges
        stage.allowance[0] -= n_edges
    return 0


@subroutine
def _are_settled(nodes: Array, i: int, j: int) -> bool:
    return nodes[i].settled >= 0 and nodes[i].settled == nodes[j].settled


@subroutine
def _is_open(nodes: Array, i: int, j: int) -> bool:
    """Whether node i may merge with node j, for all that is known without scoring them."""
    v, w = nodes[i], nodes[j]
    stems_agree = (v.stem ^ w.stem) & v.stem_mask & w.stem_mask == 0
    return stems_agree and not _are_settled(nodes, i, j) and w.root != 0 and v.kind == w.kind


@subroutine
def _reset(stage: Stage, i: int) -> None:
    """Forget all about the partners of node i, whose tree is new or has changed."""
    trie, words, shift, _ = stage.forest
    node = stage.nodes[i]
    root = trie[node.root]
    node.score, node.partner, node.settled = -math.inf, _STALE, -1
    node.n_edges = root.n_children if root.depth == stage.start else 0
    # A stem ends with its word. The shift repeats that word's last bit, which does no harm.
    bit = stage.start << shift
    node.stem = words[root.row, bit >> 6] >> (bit & 63)
    n_bits = min((min(root.depth, stage.stop) - stage.start) << shift, 63)
    node.stem_mask = ~(np.int64(-1) << n_bits) if root.weight > stage.light_weight else 0


@subroutine
def _most_promising(nodes: Array) -> int:
    """The first node with the lowest score, or len(nodes) if no pair can qualify."""
    first, best = len(nodes), math.inf
    for i in range(len(nodes)):
        if nodes[i].score < best - TIE:
            first, best = i, nodes[i].score
    return first


@subroutine
def _merge(stage: Stage, first: int, second: int) -> None:
    """Add the second node to the first, and mark what that puts out of date."""
    nodes, overlaps = stage.nodes, stage.overlaps
    absorb(stage.forest, nodes[first].root, nodes[second].root, stage.start)
    _reset(stage, first)
    stage.edges[second, TARGET] = first
    nodes[second].root, nodes[second].score, nodes[second].partner = 0, math.inf, _STALE
    for i in range(second):
        if nodes[i].partner == first or nodes[i].partner == second:
            nodes[i].score, nodes[i].partner = nodes[i].runner_up, _STALE
        if i < first < nodes[i].run_end:
            nodes[i].run_end = first
    for i in range(len(overlaps) if first < len(overlaps) else 0):
        added = overlaps[min(i, second), max(i, second)] if second < len(overlaps) else math.inf
        pair = min(i, first), max(i, first)
        overlaps[pair] = _as_bound(abs(overlaps[pair]) + abs(added))


@subroutine
def _as_bound(known: float) -> float:
    """An entry of `overlaps` as an upper bound, with some slack for rounding."""
    return abs(known) * (1 + TIE) + TIE


@subroutine
def _offer(nodes: Array, i: int, partner: int, score: float) -> None:
    """Keep the best partner of node i, the first among equals, and the runner-up's score."""
    node = nodes[i]
    if score < node.score - TIE or (score < node.score + TIE and partner < node.partner):
        node.runner_up, node.score, node.partner = node.score, score, partner
    elif score < node.runner_up:
        node.runner_up = score


@subroutine
def _penalised_score(stage: Stage, alpha: float, i: int, j: int, cutoff: float) -> float:
    """G² − α·df of nodes i < j, or a lower bound above `cutoff`; inf if they may not merge."""
    v, w = stage.nodes[i].root, stage.nodes[j].root
    loss = 2 * pooling_loss(stage.forest.trie[v].weight, stage.forest.trie[w].weight)
    is_remembered = j < len(stage.overlaps)
    known = stage.overlaps[i, j] if is_remembered else math.inf
    # Walk the trees only if the overlap is not known exactly, and its bound leaves them a chance.
    if known > 0 and loss - known <= min(cutoff, TIE):
        known = -max(overlap(stage.forest, v, w, stage.start, stage.stop, alpha), 0.0)
        if is_remembered:
            stage.overlaps[i, j] = known
    score = loss - abs(known)
    return score if score <= TIE else math.inf


@subroutine
def _list_survivors(stage: Stage, place: Ints) -> int:
    """Number the nodes that remain, point each edge at its node, and return how many they are."""
    edges, n_kept = stage.edges, 0
    for i in range(len(edges)):
        if stage.nodes[i].root:
            place[n_kept] = i
            edges[i, TARGET] = n_kept
            n_kept += 1
        else:  # It was merged into an earlier node, which has its number already.
            edges[i, TARGET] = edges[edges[i, TARGET], TARGET]
    return n_kept
