"""Kernels on the futures of nodes, each held as a path-compressed prefix tree.

A branch stands for the rows that agree up to column `depth`, where they split into its children;
a leaf has `depth` equal to the number of columns. The symbols along a branch are not stored but
read from any one of its rows, which are packed into 64-bit words. So the trees of a whole stage
take at most two branches per row, and a long shared run costs one XOR per word.

All trees live in one array of `BRANCH` records. Index 0 means "none", and its `sibling` starts
the list of free records.
"""

from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.apfa._packing import first_difference, pack, record_type, shift_for, symbol_at

BRANCH = record_type(
    ("weight", np.float64),  # the total weight of the branch's rows
    ("depth", np.int32),  # the column in which they split
    ("row", np.int32),  # one of them, from which the symbols are read
    ("symbol", np.int32),  # the symbol by which the branch leaves its parent
    ("child", np.int32),  # its first child
    ("sibling", np.int32),  # its parent's next child, in the order of their symbols
    ("n_children", np.int32),
)


class Forest(NamedTuple):
    """The trees, the rows that they read their symbols from, and work space to walk them."""

    trie: Array  # of BRANCH
    words: Ints  # (n_rows, n_words) the packed rows
    shift: int  # log2 of the bits per symbol
    stack: Ints  # (len(trie), 3) for pairs of branches, and the column where they are


def new_forest(codes: Ints, weights: Floats) -> Forest:
    """Return a forest whose one tree, at branch 1, holds all rows."""
    n_rows, n_columns = codes.shape
    shift = shift_for(int(codes.max()) + 1)
    words = np.zeros((((n_columns << shift) >> 6) + 1, n_rows), dtype=np.int64)
    pack(np.ascontiguousarray(codes.T), shift, words)
    order = words[0].byteswap().argsort()  # Rows that start alike lie together, for the cache.

    trie = np.zeros(2 * n_rows + 2, dtype=BRANCH)
    leaves = trie[1 : n_rows + 1]
    leaves["weight"] = weights[order]
    leaves["depth"] = n_columns
    leaves["row"] = np.arange(n_rows)
    trie["sibling"][0] = n_rows + 1  # All later records are free.
    trie["sibling"][n_rows + 1 : -1] = np.arange(n_rows + 2, len(trie))
    stack = np.empty((len(trie), 3), dtype=np.int64)
    forest = Forest(trie, np.ascontiguousarray(words.T[order]), shift, stack)
    _plant(forest, 1, 0)
    return forest


@subroutine
def release(trie: Array, branch: int) -> None:
    """Put a record on the list of free ones."""
    trie[branch].sibling = trie[0].sibling
    trie[0].sibling = branch


@subroutine
def absorb(forest: Forest, kept: int, absorbed: int, start: int) -> None:
    """Add the tree `absorbed` to the tree `kept`, both read from column `start` on."""
    trie, words, shift, stack = forest
    stack[0, 0], stack[0, 1], stack[0, 2] = kept, absorbed, start
    pending = 1
    while pending:
        pending -= 1
        a, b, column = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        ours, theirs = trie[a], trie[b]
        stop: Any = np.int64(ours.depth if ours.depth < theirs.depth else theirs.depth)
        fork = first_difference(words, shift, ours.row, theirs.row, column, stop)

        if ours.depth > fork:  # Cut our branch at the fork, with its old self as the only child.
            rest = trie[0].sibling
            trie[0].sibling = trie[rest].sibling
            trie[rest] = ours
            trie[rest].symbol = symbol_at(words, shift, ours.row, fork)
            trie[rest].sibling = 0
            ours.depth, ours.child, ours.n_children = fork, rest, 1
        ours.weight += theirs.weight

        # What their branch has beyond the fork arrives as children of ours.
        if theirs.depth > fork:
            arriving = b
            theirs.symbol, theirs.sibling = symbol_at(words, shift, theirs.row, fork), 0
        else:
            arriving = theirs.child
            release(trie, b)

        # Merge the two sorted lists of children. Two that have the same symbol are added up later.
        before, after = 0, ours.child
        while arriving:
            following = trie[arriving].sibling
            while after and trie[after].symbol < trie[arriving].symbol:
                before, after = after, trie[after].sibling
            if after and trie[after].symbol == trie[arriving].symbol:
                stack[pending, 0], stack[pending, 1], stack[pending, 2] = after, arriving, fork + 1
                pending += 1
            else:
                trie[arriving].sibling = after
                ours.n_children += 1
                if before:
                    trie[before].sibling = arriving
                else:
                    ours.child = arriving
                before = arriving
            arriving = following


@lean_kernel
def _plant(forest: Forest, root: int, start: int) -> None:
    """Gather the leaves that follow `root` into its tree.

    `root` and `start` are arguments because literals would have `absorb` compiled a second time.
    """
    for leaf in range(root + 1, len(forest.words) + 1):
        absorb(forest, root, leaf, start)


@lean_kernel
def compact(old: Array, new: Array, roots: Ints, stack: Ints) -> None:
    """Copy the trees at `roots` to `new`, depth first and siblings together, and update `roots`.

    Merges scatter a tree over the array. On large tables, walking it then waits on memory for so
    long that a fit takes twice the time.
    """
    end = 1
    for i in range(len(roots)):
        new[end] = old[roots[i]]
        roots[i] = stack[0, 0] = end
        end, pending = end + 1, 1
        while pending:
            pending -= 1
            parent = new[stack[pending, 0]]
            child = parent.child
            parent.child = end if child else 0
            while child:
                new[end] = old[child]
                child = old[child].sibling
                new[end].sibling = end + 1 if child else 0
                stack[pending, 0] = end
                pending += new[end].child > 0
                end += 1
    new[0].sibling = end if end < len(new) else 0
    for free in range(end, len(new)):
        new[free].sibling = free + 1 if free + 1 < len(new) else 0


def count_edges(trie: Array, n_columns: int) -> int:
    """The number of edges that the tree of a new forest would have without compression.

    It has one path through all columns, and each further child of a branch adds a path from there.
    """
    n_further = np.maximum(trie["n_children"].astype(np.int64) - 1, 0)
    return n_columns + int(n_further @ (n_columns - trie["depth"]))
