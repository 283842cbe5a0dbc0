"""Kernels that score the merging of two nodes from their trees of futures (see `_trie`)."""

import math
from typing import NamedTuple

from sklearn_seq._core.jit import subroutine
from sklearn_seq._core.types import Array, Ints
from sklearn_seq.apfa._trie import first_difference, symbol_at

TIE = 1e-9
"""Scores closer than this are equal."""

BEAGLE_HORIZON = 500
"""How far the Beagle program looks ahead by default (its `maxwindow`)."""

_NO_SYMBOL = 2**31 - 1


class MergeRule(NamedTuple):
    """When two nodes may merge: by Beagle's m and b, or else by the penalty alpha."""

    beagle: bool
    alpha: float = 0.0
    m: float = 1.0
    b: float = 0.0
    same_symbol: bool = False
    horizon: int = 0  # how many columns of the futures are compared; 0 for all


@subroutine
def _pooling_loss(a: float, b: float) -> float:
    """The log-likelihood lost by no longer telling apart two outcomes with these counts."""
    return -a * math.log(a / (a + b)) - b * math.log(b / (a + b))


@subroutine
def merge_score(
    trie: Array,
    words: Ints,
    shift: int,
    stack: Ints,
    v: int,
    w: int,
    start: int,
    stop: int,
    rule: MergeRule,
    cutoff: float,
) -> float:
    """Score the trees `v` and `w` over the columns [start, stop); inf if they may not merge.

    A Beagle score above `cutoff` may come back as inf too.

    Only continuations that both nodes share are walked. The G² of their tables telescopes: it is
    twice the pooling loss of the two nodes less that of each whole future that they share.
    """
    n_v, n_w = trie[v].weight, trie[w].weight
    per_v, per_w = 1.0 / n_v, 1.0 / n_w
    if rule.beagle:
        threshold = rule.m * math.sqrt(per_v + per_w) + rule.b - TIE
        cutoff = threshold if threshold < cutoff else cutoff
    gap, shared_loss, df = 0.0, 0.0, 0

    stack[0, 0], stack[0, 1], stack[0, 2] = v, w, start
    pending = 1
    while pending:
        pending -= 1
        a, b, column = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        left, right = trie[a], trie[b]
        share_a, share_b = left.weight * per_v, right.weight * per_w
        larger_share = share_a if share_a > share_b else share_b
        if rule.beagle and larger_share <= gap:
            continue
        fork = left.depth if left.depth < right.depth else right.depth
        fork = fork if fork < stop else stop

        if first_difference(words, shift, left.row, right.row, column, fork) < fork:
            df += 1
            gap = larger_share if larger_share > gap else gap
        elif fork == stop:
            if not rule.beagle:
                shared_loss += _pooling_loss(left.weight, right.weight)
        else:
            # Walk both lists of children. A branch that does not split here is its own child.
            a_splits, b_splits = left.depth == fork, right.depth == fork
            a, b = left.child if a_splits else a, right.child if b_splits else b
            symbol_a = trie[a].symbol if a_splits else symbol_at(words, shift, left.row, fork)
            symbol_b = trie[b].symbol if b_splits else symbol_at(words, shift, right.row, fork)
            df -= 1
            while a or b:
                df += 1
                in_a, in_b = symbol_a <= symbol_b, symbol_b <= symbol_a
                if in_a and in_b:
                    stack[pending, 0], stack[pending, 1], stack[pending, 2] = a, b, fork + 1
                    pending += 1
                difference = 0.0
                if in_a:
                    difference += trie[a].weight * per_v
                    a = trie[a].sibling if a_splits else 0
                    symbol_a = trie[a].symbol if a else _NO_SYMBOL
                if in_b:
                    difference -= trie[b].weight * per_w
                    b = trie[b].sibling if b_splits else 0
                    symbol_b = trie[b].symbol if b else _NO_SYMBOL
                gap = abs(difference) if abs(difference) > gap else gap
        if rule.beagle and gap >= cutoff:
            return math.inf

    if rule.beagle:
        return gap
    score = 2 * (_pooling_loss(n_v, n_w) - shared_loss) - rule.alpha * df
    return score if score <= TIE else math.inf
