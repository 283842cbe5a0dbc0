"""Exact inference in a network, one row at a time.

Messages run along the elimination tree, in which a node hangs from the last of its parents. Only
cells that agree with the row are visited, so the cost depends on its gaps and not on the size of
the tables.
"""

from typing import NamedTuple

import numpy as np

from sklearn_seq._core.jit import kernel, subroutine
from sklearn_seq._core.types import Floats, Ints


class Layout(NamedTuple):
    """A network as int64 arrays. Nodes are in a perfect order, and each has one variable.

    Entries first[k] to first[k + 1] of `member` are node k's parents and then its variable;
    `stride` has their strides in its table, which starts at offset[k]. From link_first[k],
    `link` has the strides in the table of k's parents of the members of node above[k].
    """

    size: Ints
    first: Ints
    member: Ints
    stride: Ints
    offset: Ints
    above: Ints
    link_first: Ints
    link: Ints


@subroutine
def _list_cells(
    layout: Layout, k: int, strides: Ints, start: int, codes: Ints, row: int, cells: Ints
) -> int:
    """List Σ level·stride for the levels of node k's members that agree with the row."""
    n_found, cells[0], known = 1, 0, 0
    for position in range(layout.first[k + 1] - layout.first[k] - 1, -1, -1):
        variable = layout.member[layout.first[k] + position]
        stride = strides[start + position]
        if codes[row, variable] >= 0:
            known += codes[row, variable] * stride
            continue
        for level in range(1, layout.size[variable]):
            for i in range(n_found):
                cells[level * n_found + i] = cells[i] + level * stride
        n_found *= layout.size[variable]
    for i in range(n_found):
        cells[i] += known
    return n_found


@kernel
def propagate(
    layout: Layout,
    tables: Floats,
    codes: Ints,
    weights: Floats,
    evidence: Floats,
    evidence_start: Ints,
    log_proba: Floats,
    counts: Floats,
    posteriors: Floats,
    belief: Floats,
    message: Floats,
    cells: Ints,
    links: Ints,
    n_cells: Ints,
) -> None:
    """Fill `log_proba`, and those of `counts` and `posteriors` that are not empty.

    `counts` is laid out like `tables`, and gets each row's weight times its posterior.
    A hidden cell with code −1 − i fills row i of `posteriors`. The last nodes, one per column of
    `evidence_start`, also have a likelihood in `evidence` for each agreeing cell, which its
    posterior then replaces. The remaining arguments are work space.
    """
    n_nodes = len(layout.above)
    first_soft = n_nodes - evidence_start.shape[1]
    for row in range(len(codes)):
        total_log = 0.0
        for k in range(n_nodes):
            n = n_cells[k] = _list_cells(
                layout, k, layout.stride, layout.first[k], codes, row, cells
            )
            for i in range(n):
                belief[layout.offset[k] + i] = tables[layout.offset[k] + cells[i]]
                if k >= first_soft:
                    belief[layout.offset[k] + i] *= evidence[
                        evidence_start[row, k - first_soft] + i
                    ]

        for k in range(n_nodes - 1, -1, -1):
            at, n = layout.offset[k], n_cells[k]
            total = 0.0
            for i in range(n):
                total += belief[at + i]
            total_log += np.log(total)
            for i in range(n):
                belief[at + i] = belief[at + i] / total if total > 0 else 0.0
            variable = layout.member[layout.first[k + 1] - 1]
            width = layout.size[variable] if codes[row, variable] < 0 else 1
            if n > width:  # A parent is hidden, so the node above must hear of this one.
                _list_cells(layout, k, layout.stride, layout.first[k], codes, row, cells)
                for i in range(0, n, width):
                    mass = 0.0
                    for j in range(i, i + width):
                        mass += belief[at + j]
                    for j in range(i, i + width):
                        belief[at + j] = belief[at + j] / mass if mass > 0 else 0.0
                    message[cells[i] // layout.size[variable]] = mass
                up = layout.above[k]
                total = 0.0
                for i in range(
                    _list_cells(layout, up, layout.link, layout.link_first[k], codes, row, links)
                ):
                    belief[layout.offset[up] + i] *= message[links[i]]
                    total += belief[layout.offset[up] + i]
                if 0 < total < 1e-20:  # Many such messages would underflow.
                    total_log += np.log(total)
                    for i in range(n_cells[up]):
                        belief[layout.offset[up] + i] /= total
        log_proba[row] = total_log
        if len(counts) + len(posteriors) + len(evidence) == 0:
            continue

        for k in range(n_nodes):
            at, n = layout.offset[k], n_cells[k]
            variable = layout.member[layout.first[k + 1] - 1]
            size = layout.size[variable]
            width = size if codes[row, variable] < 0 else 1
            _list_cells(layout, k, layout.stride, layout.first[k], codes, row, cells)
            if n > width:
                for i in range(0, n, width):
                    message[cells[i] // size] = 0.0
                up = layout.above[k]
                for i in range(
                    _list_cells(layout, up, layout.link, layout.link_first[k], codes, row, links)
                ):
                    message[links[i]] += belief[layout.offset[up] + i]
                for i in range(0, n, width):
                    mass = message[cells[i] // size]
                    for j in range(i, i + width):
                        belief[at + j] *= mass
            for i in range(n):
                if len(counts):
                    counts[layout.offset[k] + cells[i]] += weights[row] * belief[at + i]
                if k >= first_soft:
                    evidence[evidence_start[row, k - first_soft] + i] = belief[at + i]
                if len(posteriors) and codes[row, variable] < 0:
                    posteriors[-1 - codes[row, variable], i % size] += belief[at + i]
