"""Flat tables, and the sums and products between a table and one of its margins.

A table of a set of variables lists its cells with the last variable varying fastest. As a row of
codes, a cell has -1 for each variable that is not in the set.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Array, Floats, Ints


class Projection(NamedTuple):
    """Maps cell i·len(inner) + j of a table to cell outer[i] + inner[j] of its margin.

    The two halves take about the square root of the memory that one index per cell would. `order`
    sorts `outer`, so that the kernels meet in a run all rows that go to the same cells.
    """

    outer: Ints
    inner: Ints
    order: Ints
    n_cells: int

    @classmethod
    def between(
        cls, table: Sequence[int], margin: Sequence[int], sizes: Sequence[int]
    ) -> "Projection":
        """Map the table of some variables to that of a part of them, in any order."""
        stride = dict(zip(margin, strides(margin, sizes), strict=True))
        row_length = max(64, math.isqrt(math.prod(sizes[v] for v in table)))
        outer, inner = [0], [0]
        for v in reversed(table):
            steps = [level * stride.get(v, 0) for level in range(sizes[v])]
            if len(inner) < row_length:
                inner = [step + cell for step in steps for cell in inner]
            else:
                outer = [step + cell for step in steps for cell in outer]
        n_cells = math.prod(sizes[v] for v in margin)
        order = np.array(sorted(range(len(outer)), key=outer.__getitem__))
        return cls(np.array(outer, np.uint64), np.array(inner, np.uint64), order, n_cells)

    def cells(self) -> Ints:
        """List the cell of the margin for each cell of the table."""
        return np.add.outer(self.outer, self.inner).ravel().astype(np.intp)

    def total(self, table: Floats) -> Floats:
        """Sum a table to the margin."""
        margin = np.zeros(self.n_cells)
        _total(table, self.outer, self.inner, self.order, margin)
        return margin

    def add(self, table: Floats, margin: Floats) -> None:
        """Add to each cell of a table its entry of `margin`."""
        _spread(table, self.outer, self.inner, self.order, margin, False)

    def rescale(self, table: Floats, target: Floats) -> Floats:
        """Scale a table so that its margin is `target`, and return the margin that it had."""
        margin = self.total(table)
        _spread(table, self.outer, self.inner, self.order, ratio(target, margin), True)
        return margin


def strides(variables: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """Find how far apart successive labels of each variable lie in their table."""
    steps, step = [], 1
    for v in reversed(variables):
        steps.append(step)
        step *= sizes[v]
    return steps[::-1]


def cell_codes(variables: Sequence[int], sizes: Sequence[int], cells: Ints | None = None) -> Ints:
    """Write these cells of a table, or all its cells, as rows of codes."""
    if cells is None:
        cells = np.arange(math.prod(sizes[v] for v in variables))
    codes = np.full((len(cells), len(sizes)), -1, dtype=np.int32)
    for v, stride in zip(variables, strides(variables, sizes), strict=True):
        codes[:, v] = cells // stride % sizes[v]
    return codes


def agreement(left: Ints, right: Ints) -> Array:
    """Tell for each pair of rows of codes whether they agree wherever both have a label."""
    agree = np.ones((len(left), len(right)), dtype=bool)
    for a, b in zip(left.T, right.T, strict=True):
        agree[a >= 0] &= (a[a >= 0, None] == b) | (b < 0)
    return agree


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, where a zero below gives zero."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def log(values: Floats) -> Floats:
    """Take the logarithm, which is −inf at zero without a warning."""
    return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)


@kernel
def _total(table: Floats, outer: Ints, inner: Ints, order: Ints, margin: Floats) -> None:
    """Add up side by side the rows that go to the same cells, which the processor vectorises."""
    sums = np.zeros(len(inner))
    for i in range(len(order)):
        row, base = table[order[i] * len(inner) :], outer[order[i]]
        for j in range(len(inner)):
            sums[j] += row[j]
        if i + 1 == len(order) or outer[order[i + 1]] != base:
            for j in range(len(inner)):
                margin[base + inner[j]] += sums[j]
                sums[j] = 0.0


@kernel
def _spread(
    table: Floats, outer: Ints, inner: Ints, order: Ints, margin: Floats, multiply: bool
) -> None:
    """Add to each cell its entry of `margin`, or multiply. Entries are gathered once a run."""
    entries = np.zeros(len(inner))
    for i in range(len(order)):
        row, base = table[order[i] * len(inner) :], outer[order[i]]
        if i == 0 or outer[order[i - 1]] != base:
            for j in range(len(inner)):
                entries[j] = margin[base + inner[j]]
        if multiply:
            for j in range(len(inner)):
                row[j] *= entries[j]
        else:
            for j in range(len(inner)):
                row[j] += entries[j]
