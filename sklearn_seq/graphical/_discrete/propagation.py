"""Exact inference in a network, one row at a time.

Each variable is a node, whose table is its distribution given its parents. Messages run along the
elimination tree, in which a node hangs from the last of its parents. Only cells that agree with the
row are visited, so the cost depends on its gaps and not on the size of the tables.
"""

from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.types import Floats, Ints


class NetworkArrays(NamedTuple):
    """A network as int64 arrays, with its nodes in a perfect order.

    size: (n_variables,) the number of labels of each variable.
    offset: (n_nodes + 1,) where each node's table starts.
    above: (n_nodes,) the node from which each one hangs.
    n_parents: (n_nodes,) how many parents each has.
    family: (n_nodes, width) each node's parents and then its variable; the rest is padding.
    stride: (n_nodes, width) the strides of those in the node's table.
    link: (n_nodes, width) the strides in the table of a node's parents of the family above it.
    """

    size: Ints
    offset: Ints
    above: Ints
    n_parents: Ints
    family: Ints
    stride: Ints
    link: Ints


@subroutine
def _list_cells(
    n_parents: Ints, family: Ints, node: int, strides: Ints, k: int, span: Ints, cells: Ints
) -> int:
    """List in `cells` each Σ label·strides[k] that a node's family can have, and count them.

    span[v] is the first label that variable v can have in this row, and the number of its labels.
    """
    n_found, known = 1, 0
    cells[0] = 0
    for position in range(n_parents[node], -1, -1):
        v, stride = family[node, position], strides[k, position]
        known += span[v, 0] * stride
        for label in range(1, span[v, 1]):
            for i in range(n_found):
                cells[label * n_found + i] = cells[i] + label * stride
        n_found *= span[v, 1]
    for i in range(n_found):
        cells[i] += known
    return n_found


@subroutine
def _pick(shares: Floats, quantile: float, is_mode: bool) -> int:
    """Pick the label at this quantile or, after a pass of maxima, the first whose share is 1."""
    last_possible, passed = 0, 0.0
    for label in range(len(shares)):
        if shares[label] > 0:
            last_possible = label
            passed += shares[label]
            if (shares[label] > 1 - 1e-9) if is_mode else (passed > quantile):
                break
    return last_possible


@kernel
def propagate(
    arrays: NetworkArrays,
    tables: Floats,
    weights: Floats,
    evidence: Floats,
    evidence_start: Ints,
    draws: Floats,
    is_mode: bool,
    codes: Ints,
    log_proba: Floats,
    counts: Floats,
    posteriors: Floats,
) -> None:
    """Pass messages up and down for each row of `codes`, whose negative cells are hidden.

    The arrays below are used only if they are not empty. Hidden cells are numbered row by row.

    evidence: for the last nodes, one per column of `evidence_start`, a likelihood for each cell
        that agrees with the row. Its posterior replaces it.
    draws: (n_hidden,) each hidden code becomes this quantile of its posterior, given the cells
        drawn before it. If `is_mode`, the hidden codes become their joint mode instead.
    log_proba: (n_rows,) gets the log-probability of each row.
    counts: laid out like `tables`, gets each row's weight times its posterior.
    posteriors: (n_hidden, most labels) gets the distribution of each hidden cell.
    """
    size, offset, above, n_parents, family, stride, link = arrays
    n_nodes, largest = len(above), 0
    for k in range(n_nodes):
        largest = max(largest, offset[k + 1] - offset[k])
    # For each node: how many cells of its table agree with the row, which, and their beliefs.
    n_cells = np.empty(n_nodes, np.int64)
    agreeing, belief = np.empty(len(tables), np.uint32), np.empty(len(tables))
    message, cells = np.empty(largest), np.empty(largest, np.int64)
    span, hidden_number = np.empty((len(size), 2), np.int64), np.empty(len(size), np.int64)
    first_with_evidence = n_nodes - evidence_start.shape[1]
    n_hidden = 0
    for row in range(len(codes)):
        for v in range(len(size)):
            span[v, 0], span[v, 1] = (0, size[v]) if codes[row, v] < 0 else (codes[row, v], 1)
            hidden_number[v] = n_hidden
            n_hidden += codes[row, v] < 0
        for k in range(n_nodes):
            at = offset[k]
            n_cells[k] = _list_cells(n_parents, family, k, stride, k, span, cells)
            for i in range(n_cells[k]):
                agreeing[at + i], belief[at + i] = cells[i], tables[at + cells[i]]
                if k >= first_with_evidence:
                    belief[at + i] *= evidence[evidence_start[row, k - first_with_evidence] + i]

        # Upwards: each belief becomes P(variable | parents, all that is known below).
        for k in range(n_nodes - 1, -1, -1):
            v, at, up = family[k, n_parents[k]], offset[k], above[k]
            width, total = span[v, 1], 0.0
            for i in range(at, at + n_cells[k], width):
                mass = 0.0
                for j in range(i, i + width):
                    mass = max(mass, belief[j]) if is_mode else mass + belief[j]
                for j in range(i, i + width):
                    belief[j] = belief[j] / mass if mass > 0 else 0.0
                message[agreeing[i] // size[v]] = mass
                total += mass
            log_proba[row] += np.log(total)
            if n_cells[k] > width and total > 0:  # A parent is hidden, and must hear of this.
                left = 0.0
                for i in range(_list_cells(n_parents, family, up, link, k, span, cells)):
                    belief[offset[up] + i] *= message[cells[i]] / total
                    left += belief[offset[up] + i]
                if 0 < left < 1e-20:  # Many such messages would underflow.
                    log_proba[row] += np.log(left)
                    for i in range(n_cells[up]):
                        belief[offset[up] + i] /= left

        # Downwards, to complete the row: each hidden variable is picked given its parents.
        for k in range(n_nodes if len(draws) else 0):
            v, context = family[k, n_parents[k]], 0
            if codes[row, v] < 0:
                for parent in family[k, : n_parents[k]]:
                    context = context * span[parent, 1] + codes[row, parent] - span[parent, 0]
                at = offset[k] + context * size[v]
                codes[row, v] = _pick(belief[at : at + size[v]], draws[hidden_number[v]], is_mode)

        # Downwards, for expectations: each belief becomes P(variable, parents | all that is known).
        for k in range(n_nodes if len(counts) + len(posteriors) + len(evidence) else 0):
            v, at, up = family[k, n_parents[k]], offset[k], above[k]
            width = span[v, 1]
            if n_cells[k] > width:
                for i in range(at, at + n_cells[k], width):
                    message[agreeing[i] // size[v]] = 0.0
                for i in range(_list_cells(n_parents, family, up, link, k, span, cells)):
                    message[cells[i]] += belief[offset[up] + i]
                for i in range(at, at + n_cells[k]):
                    belief[i] *= message[agreeing[i] // size[v]]
            for i in range(n_cells[k]):
                if len(counts):
                    counts[at + agreeing[at + i]] += weights[row] * belief[at + i]
                if k >= first_with_evidence:
                    evidence[evidence_start[row, k - first_with_evidence] + i] = belief[at + i]
                if len(posteriors) and codes[row, v] < 0:
                    posteriors[hidden_number[v], i % width] += belief[at + i]
