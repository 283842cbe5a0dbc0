"""Kernels that score the merging of two nodes from their trees of futures (see `_trie`)."""

import math
from typing import NamedTuple

from sklearn_seq._utils.jit import subroutine
from sklearn_seq.apfa._packing import first_difference, symbol_at
from sklearn_seq.apfa._prefetch import prefetch
from sklearn_seq.apfa._trie import Forest

TIE = 1e-9
"""Scores closer than this are equal."""

BEAGLE_HORIZON = 500
"""How far the Beagle program looks ahead by default (its `maxwindow`)."""


class MergeRule(NamedTuple):
    """When two nodes may merge: by Beagle's m and b if `beagle`, and else by the penalty alpha."""

    beagle: bool
    alpha: float = 0.0
    m: float = 1.0
    b: float = 0.0
    same_symbol: bool = False
    horizon: int = 0  # how many columns of the futures are compared; 0 for all
    n_threads: int = 1

    @property
    def light_weight(self) -> float:
        """Two nodes without any future in common can merge only if one weighs at most this.

        Their largest difference is then 1. Their table has one degree of freedom, and its G² is at
        least 4·log 2 times the smaller weight.
        """
        if self.beagle:
            return 2 * self.m * self.m / (1 - self.b) ** 2 if self.b < 1 else math.inf
        return (max(self.alpha, 0.0) + 2 * TIE) / (4 * math.log(2))


@subroutine
def pooling_loss(a: float, b: float) -> float:
    """The log-likelihood lost by no longer telling apart two outcomes with these counts."""
    return -a * math.log(a / (a + b)) - b * math.log(b / (a + b))


@subroutine
def overlap(forest: Forest, v: int, w: int, start: int, stop: int, alpha: float) -> float:
    """What the futures that trees `v` and `w` share in [start, stop) take off their score.

    The G² of their tables telescopes, so that G² − α·df is twice the pooling loss of the two
    nodes less this: α·df, and twice the pooling loss of each whole future that they share.

    The walk visits each pair of branches `a` and `b` that the same symbols reach. Where they split,
    their table adds a degree of freedom for each distinct symbol but one. The walk is breadth
    first, so that the branches of a pair have reached the cache by its turn.
    """
    trie, words, shift, queue = forest
    shared_loss, df = 0.0, 0
    a, b, column = v, w, start
    n_taken = n_queued = 0
    while True:
        left, right = trie[a], trie[b]
        fork = min(left.depth, right.depth, stop)
        has_run = column < fork
        if has_run and first_difference(words, shift, left.row, right.row, column, fork) < fork:
            df += 1  # The two runs of symbols differ, so nothing beyond is shared.
        elif fork == stop:
            shared_loss += pooling_loss(left.weight, right.weight)
        elif left.depth == right.depth:  # Both split here: queue the children of equal symbols.
            df += left.n_children + right.n_children - 1
            a, b = left.child, right.child
            while a and b:
                symbol_a, symbol_b = trie[a].symbol, trie[b].symbol
                # The pair is always written, and counts only if it matches, which spares a branch.
                queue[n_queued, 0], queue[n_queued, 1], queue[n_queued, 2] = a, b, fork + 1
                n_queued += symbol_a == symbol_b
                df -= symbol_a == symbol_b
                prefetch(trie, trie[a].child)
                prefetch(trie, trie[b].child)
                prefetch(words, trie[a].row)
                prefetch(words, trie[b].row)
                a = trie[a].sibling if symbol_a <= symbol_b else a
                b = trie[b].sibling if symbol_b <= symbol_a else b
        else:  # One splits, and the other goes on with at most one of its children.
            splits, goes_on = (a, b) if left.depth == fork else (b, a)
            symbol = symbol_at(words, shift, trie[goes_on].row, fork)
            child = trie[splits].child
            while child and trie[child].symbol < symbol:
                child = trie[child].sibling
            df += trie[splits].n_children
            if child and trie[child].symbol == symbol:
                df -= 1
                a, b, column = child, goes_on, fork + 1
                continue
        if n_taken == n_queued:
            return 2 * shared_loss + alpha * df
        a, b, column = queue[n_taken, 0], queue[n_taken, 1], queue[n_taken, 2]
        n_taken += 1


@subroutine
def beagle_score(
    forest: Forest, v: int, w: int, start: int, stop: int, rule: tuple[float, float], cutoff: float
) -> float:
    """The largest difference between the trees' probabilities of a continuation in [start, stop).

    It is inf if they may not merge by the `rule` (m, b), or if it is above `cutoff`. The walk skips
    a pair of branches that are both less probable than the largest difference so far, `gap`.
    """
    trie, words, shift, stack = forest
    per_v, per_w = 1.0 / trie[v].weight, 1.0 / trie[w].weight
    cutoff = min(cutoff, rule[0] * math.sqrt(per_v + per_w) + rule[1] - TIE)
    gap = 0.0
    stack[0, 0], stack[0, 1], stack[0, 2] = v, w, start
    pending = 1
    while pending and gap < cutoff:
        pending -= 1
        a, b, column = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        left, right = trie[a], trie[b]
        larger_share = max(left.weight * per_v, right.weight * per_w)
        if larger_share <= gap:
            continue
        fork = min(left.depth, right.depth, stop)
        if first_difference(words, shift, left.row, right.row, column, fork) < fork:
            gap = larger_share  # Each goes on in a way that the other never does.
        elif fork < stop:
            # Walk both lists of children. A branch that does not split here is its own child.
            a_splits, b_splits = left.depth == fork, right.depth == fork
            a, b = left.child if a_splits else a, right.child if b_splits else b
            symbol_a = trie[a].symbol if a_splits else symbol_at(words, shift, left.row, fork)
            symbol_b = trie[b].symbol if b_splits else symbol_at(words, shift, right.row, fork)
            while a or b:
                # Which of the two lists have the next symbol in order?
                in_a = a != 0 and (b == 0 or symbol_a <= symbol_b)
                in_b = b != 0 and (a == 0 or symbol_b <= symbol_a)
                if in_a and in_b:
                    stack[pending, 0], stack[pending, 1], stack[pending, 2] = a, b, fork + 1
                    pending += 1
                difference = 0.0
                if in_a:
                    difference += trie[a].weight * per_v
                    a = trie[a].sibling if a_splits else 0
                    symbol_a = trie[a].symbol
                if in_b:
                    difference -= trie[b].weight * per_w
                    b = trie[b].sibling if b_splits else 0
                    symbol_b = trie[b].symbol
                gap = max(gap, abs(difference))
    return gap if gap < cutoff else math.inf
