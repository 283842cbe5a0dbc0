"""Passes in logarithms: Viterbi, backward sampling, and forward-backward where scaling fails.

Histories are numbered as in `_factors`. All probabilities that the kernels read are logarithms.
"""

import math

import numpy as np

from sklearn_seq._sequences import Lattice
from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._factors import Edges, StepFactors, in_logs, per_node_and_history


def forward(lattice: Lattice, factors: StepFactors) -> tuple[Floats, Floats]:
    """As `_forward_backward.forward`, but α is a logarithm too."""
    alpha = per_node_and_history(lattice, factors, -np.inf)
    alpha[0, 0] = 0.0
    scale = np.empty(len(lattice.rows.states))
    _forward(*in_logs(lattice, factors), lattice.first_node, alpha, scale)
    return alpha, scale


def viterbi(lattice: Lattice, factors: StepFactors) -> Ints:
    """The state at each step of the best path.

    A missing cell is summed out if no later step sees it, and else maximised with the path.
    """
    best = per_node_and_history(lattice, factors, -np.inf)
    best[0, 0] = 0.0
    came_from = np.zeros(best.shape, dtype=np.int64)
    _viterbi(*in_logs(lattice, factors), best, came_from, np.empty(factors.transitions[0].shape))
    ends = lattice.last_node * best.shape[1] + best[lattice.last_node].argmax(axis=1)
    cells = np.empty(len(lattice.rows.states), dtype=np.int64)
    _trace(lattice.rows.starts, ends, came_from.ravel(), cells)
    return cells % factors.emissions.shape[1]


def sample_paths(lattice: Lattice, factors: StepFactors, rng: np.random.Generator) -> Ints:
    """The (n_steps, 2) edge and state at each step, drawn jointly from the posterior."""
    alpha, scale = forward(lattice, factors)
    last = alpha[lattice.last_node]
    last_history = (last + rng.gumbel(size=last.shape)).argmax(axis=1)
    path = np.zeros((len(scale), 2), dtype=np.int64)
    logs, uniforms = in_logs(lattice, factors), rng.random(len(scale))
    _sample_backward(*logs, alpha, scale, lattice.rows.starts, last_history, uniforms, path)
    return path


@subroutine
def log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@kernel
def _forward(
    graph: Edges, factors: StepFactors, first_node: Ints, alpha: Floats, scale: Floats
) -> None:
    first_edge, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    for step in range(len(scale)):
        for edge in range(first_edge[step], first_edge[step + 1]):
            u, v, e, k = source[edge], target[edge], event[edge], table[edge]
            for history in range(n_histories):
                for state in range(n_states):
                    move = prior[edge] + transitions[k, history, state] + emissions[e, state]
                    later = (history * n_states + state) % n_histories
                    alpha[v, later] = log_add(alpha[v, later], alpha[u, history] + move)
        reached = alpha[first_node[step] : first_node[step + 1]].reshape(-1)
        scale[step] = -np.inf
        for value in reached:
            scale[step] = log_add(scale[step], value)
        if scale[step] > -np.inf:
            for entry in range(len(reached)):
                reached[entry] -= scale[step]


@kernel
def backward(
    graph: Edges,
    factors: StepFactors,
    alpha: Floats,
    scale: Floats,
    posterior: Floats,
    emitted: Floats,
    moved: Floats,
    flows: Floats,
) -> None:
    """Hand the `posterior` of the last nodes back along the edges, and add up expected counts.

    The posterior and the counts are plain numbers, not logarithms.
    """
    first_edge, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    for step in range(len(scale) - 1, -1, -1):
        for edge in range(first_edge[step], first_edge[step + 1]):
            u, v, e, k = source[edge], target[edge], event[edge], table[edge]
            for history in range(n_histories):
                for state in range(n_states):
                    later = (history * n_states + state) % n_histories
                    if posterior[v, later] == 0:
                        continue
                    move = prior[edge] + transitions[k, history, state] + emissions[e, state]
                    share = math.exp(alpha[u, history] + move - scale[step] - alpha[v, later])
                    count = share * posterior[v, later]
                    posterior[u, history] += count
                    emitted[e, state] += count
                    moved[k, history, state] += count
                    if len(flows):
                        flows[edge, state] += count


@kernel
def _viterbi(
    graph: Edges, factors: StepFactors, best: Floats, came_from: Ints, pooled: Floats
) -> None:
    """Find the `best` path to each node and history, and the flat index that it `came_from`.

    Edges between the same two nodes are adjacent, and are added up in `pooled` first.
    """
    _, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = pooled.shape
    is_first = True
    for edge in range(len(event)):
        u, v, e, k = source[edge], target[edge], event[edge], table[edge]
        for history in range(n_histories):
            for state in range(n_states):
                move = prior[edge] + transitions[k, history, state] + emissions[e, state]
                pooled[history, state] = move if is_first else log_add(pooled[history, state], move)
        is_first = edge + 1 == len(event) or source[edge + 1] != u or target[edge + 1] != v
        if not is_first:  # The next edge joins the same two nodes.
            continue
        for history in range(n_histories):
            shifted = history * n_states % n_histories
            for state in range(n_states):
                value = best[u, history] + pooled[history, state]
                if value > best[v, shifted + state]:
                    best[v, shifted + state] = value
                    came_from[v, shifted + state] = u * n_histories + history


@kernel
def _trace(starts: Ints, ends: Ints, came_from: Ints, cells: Ints) -> None:
    """Follow `came_from` back from the flat index of each row's last node and history."""
    for row in range(len(ends)):
        cell = ends[row]
        for step in range(starts[row + 1] - 1, starts[row] - 1, -1):
            cells[step] = cell
            cell = came_from[cell]


@kernel
def _sample_backward(
    graph: Edges,
    factors: StepFactors,
    alpha: Floats,
    scale: Floats,
    starts: Ints,
    last_history: Ints,
    uniforms: Floats,
    path: Ints,
) -> None:
    """Draw the edge and the earlier history of each step, given the node and history after it."""
    first_edge, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    for row in range(len(last_history)):
        later = last_history[row]
        v = target[first_edge[starts[row + 1]] - 1]
        for step in range(starts[row + 1] - 1, starts[row] - 1, -1):
            recent, state = divmod(later, n_states)
            reached = alpha[v, later] + scale[step]
            total = 0.0
            for edge in range(first_edge[step], first_edge[step + 1]):
                if target[edge] != v:
                    continue
                u, e, k = source[edge], event[edge], table[edge]
                for history in range(recent, n_histories, n_histories // n_states):
                    move = prior[edge] + transitions[k, history, state] + emissions[e, state]
                    share = math.exp(alpha[u, history] + move - reached)
                    if share > 0 and total <= uniforms[step]:
                        path[step, 0] = edge
                        later = history
                    total += share
            path[step, 1] = state
            v = source[path[step, 0]]
