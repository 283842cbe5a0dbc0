"""The forward and backward passes over a lattice, for a hidden chain.

With M hidden states and a memory of q of them, a history is a number with q digits, the latest
state last, and there are S = M^q histories. Every row starts in history 0.
"""

from typing import NamedTuple

import numpy as np

from sklearn_seq._core.jit import kernel
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._sequences import Lattice, check_size

MAX_FORWARD_ENTRIES = 2**28
_STEPS_WORTH_UNROLLING = 10**7


class Scores(NamedTuple):
    """All that the passes know of a model.

    `emissions` is (n_events, M). `transitions` is (n_tables, S, M), and `table` says which of them
    leads into each event.
    """

    emissions: Floats
    transitions: Floats
    table: Ints


class Inference(NamedTuple):
    """The log-probability of each row, and the gradient of their weighted sum.

    `flows` is the (n_edges, M) posterior times the row's weight, if it was asked for.
    """

    log_proba: Floats
    d_emissions: Floats
    d_transitions: Floats
    flows: Floats


def forward_shape(lattice: Lattice, scores: Scores) -> tuple[int, int]:
    """The number of nodes and of histories, if an array of that shape is affordable."""
    shape = int(lattice.first_node[-1]), scores.transitions.shape[1]
    remedy = "Use fewer hidden states, a lower hidden_order or shorter sequences."
    check_size("The forward pass", shape[0] * shape[1], "entries", MAX_FORWARD_ENTRIES, remedy)
    return shape


def _unrolled(lattice: Lattice, scores: Scores) -> tuple[int, ...]:
    """For long work, a tuple with an item per state; otherwise an empty one.

    A tuple's length is part of its type, so the kernels are compiled for that number of states,
    with their short loops unrolled. That takes seconds, once for each number.
    """
    _, n_histories, n_states = scores.transitions.shape
    is_long = len(lattice.event) * n_histories * n_states >= _STEPS_WORTH_UNROLLING
    return (0,) * n_states if is_long and n_states <= 16 else ()


def forward(lattice: Lattice, scores: Scores) -> tuple[Floats, Floats]:
    """The filtered distribution over nodes and histories, and the probability of each step."""
    alpha, scale = np.zeros(forward_shape(lattice, scores)), np.empty(len(lattice.rows.states))
    alpha[0, 0] = 1.0
    _forward(*lattice.edges, lattice.first_node, *scores, alpha, scale, _unrolled(lattice, scores))
    return alpha, scale


def infer(lattice: Lattice, scores: Scores, weights: Floats, flows: bool = False) -> Inference:
    alpha, scale = forward(lattice, scores)
    beta = np.zeros(alpha.shape)
    beta[lattice.last_node] = weights[:, None]
    n_states = scores.emissions.shape[1]
    slopes = np.zeros(scores.emissions.shape), np.zeros(scores.transitions.shape)
    flow = np.zeros((len(lattice.event) * flows, n_states))
    work = np.empty((3, n_states))
    _backward(
        *lattice.edges, *scores, alpha, scale, beta, *slopes, flow, work, _unrolled(lattice, scores)
    )
    return Inference(lattice.sum_logs(scale), *slopes, flow)


@kernel
def _forward(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    event: Ints,
    prior: Floats,
    first_node: Ints,
    emissions: Floats,
    transitions: Floats,
    table: Ints,
    alpha: Floats,
    scale: Floats,
    unrolled: tuple[int, ...],
) -> None:
    n_histories, n_states = transitions.shape[1], len(unrolled) or transitions.shape[2]
    n_recent = n_histories // n_states
    for step in range(len(scale)):
        total = 0.0
        for edge in range(first_edge[step], first_edge[step + 1]):
            u, v, e = source[edge], target[edge], event[edge]
            k = table[e]
            for recent in range(n_recent):
                for state in range(n_states):
                    reach = 0.0
                    for oldest in range(n_states):
                        history = np.uint64(oldest * n_recent + recent)
                        reach += alpha[u, history] * transitions[k, history, state]
                    reach *= prior[edge] * emissions[e, state]
                    alpha[v, recent * n_states + state] += reach
                    total += reach
        scale[step] = total
        if total > 1e-300:
            inverse = 1.0 / total
            for node in range(first_node[step], first_node[step + 1]):
                for entry in range(n_histories):
                    alpha[node, entry] *= inverse


@kernel
def _backward(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    event: Ints,
    prior: Floats,
    emissions: Floats,
    transitions: Floats,
    table: Ints,
    alpha: Floats,
    scale: Floats,
    beta: Floats,
    d_emissions: Floats,
    d_transitions: Floats,
    flow: Floats,
    work: Floats,
    unrolled: tuple[int, ...],
) -> None:
    n_histories, n_states = transitions.shape[1], len(unrolled) or transitions.shape[2]
    n_recent = n_histories // n_states
    for step in range(len(scale) - 1, -1, -1):
        if scale[step] <= 1e-300:
            continue
        for edge in range(first_edge[step], first_edge[step + 1]):
            u, v, e = source[edge], target[edge], event[edge]
            k, factor = table[e], prior[edge] / scale[step]
            for recent in range(n_recent):
                for state in range(n_states):
                    # The cap keeps a history that cannot be reached from giving 0 · inf.
                    ahead = min(beta[v, recent * n_states + state] * factor, 1e250)
                    work[0, state] = ahead
                    work[1, state] = ahead * emissions[e, state]
                    work[2, state] = 0.0  # the probability of reaching the state
                for oldest in range(n_states):
                    history = np.uint64(oldest * n_recent + recent)
                    behind, total = alpha[u, history], 0.0
                    for state in range(n_states):
                        step_to, beyond = transitions[k, history, state], work[1, state]
                        total += step_to * beyond
                        work[2, state] += behind * step_to
                        d_transitions[k, history, state] += behind * beyond
                    beta[u, history] += total
                for state in range(n_states):
                    d_emissions[e, state] += work[2, state] * work[0, state]
                    if len(flow):
                        flow[edge, state] += work[2, state] * work[1, state]
