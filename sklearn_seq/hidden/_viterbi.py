"""The most probable hidden path."""

import numpy as np

from sklearn_seq._core.jit import kernel
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._sequences import Lattice
from sklearn_seq.hidden._passes import Scores, forward_shape


def viterbi(lattice: Lattice, scores: Scores) -> Ints:
    """The hidden state at each step.

    A missing cell is summed out if no later step sees it, and else maximised with the path.
    """
    shape, n_states = forward_shape(lattice, scores), scores.emissions.shape[1]
    best, came_from = np.zeros(shape), np.zeros(shape, dtype=np.int64)
    best[0, 0] = 1.0
    pooled = np.zeros((shape[1], n_states))
    edges = lattice.first_edge, lattice.source, lattice.target, lattice.event, lattice.prior
    _relax(*edges, lattice.first_node, *scores, best, came_from, pooled)
    ends = lattice.last_node * shape[1] + best[lattice.last_node].argmax(axis=1)
    cells = np.empty(len(lattice.rows.states), dtype=np.int64)
    _trace(lattice.rows.starts, ends, came_from.ravel(), cells)
    return cells % n_states


@kernel
def _relax(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    event: Ints,
    prior: Floats,
    first_node: Ints,
    emissions: Floats,
    transitions: Floats,
    table: Ints,
    best: Floats,
    came_from: Ints,
    pooled: Floats,
) -> None:
    """Edges between the same two nodes are adjacent, and are added up in `pooled` first."""
    n_histories, n_states = pooled.shape
    n_recent = n_histories // n_states
    for step in range(len(first_edge) - 1):
        top, last = 1e-300, first_edge[step + 1] - 1
        for edge in range(first_edge[step], last + 1):
            u, v, e = source[edge], target[edge], event[edge]
            for history in range(n_histories):
                for state in range(n_states):
                    move = transitions[table[e], history, state]
                    pooled[history, state] += prior[edge] * move * emissions[e, state]
            if edge < last and source[edge + 1] == u and target[edge + 1] == v:
                continue
            for history in range(n_histories):
                shifted = history % n_recent * n_states
                for state in range(n_states):
                    value = best[u, history] * pooled[history, state]
                    pooled[history, state] = 0.0
                    if value > best[v, shifted + state]:
                        best[v, shifted + state] = value
                        came_from[v, shifted + state] = u * n_histories + history
                        top = max(top, value)
        for node in range(first_node[step], first_node[step + 1]):
            for history in range(n_histories):
                best[node, history] /= top


@kernel
def _trace(starts: Ints, ends: Ints, came_from: Ints, cells: Ints) -> None:
    for row in range(len(ends)):
        cell = ends[row]
        for step in range(starts[row + 1] - 1, starts[row] - 1, -1):
            cells[step] = cell
            cell = came_from[cell]
