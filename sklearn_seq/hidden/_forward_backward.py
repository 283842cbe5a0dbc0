"""The forward and backward passes of a hidden chain over a lattice.

They multiply plain probabilities, and rescale them at every step. That fails only if a transition
is 0: a state that no other leads back to can then fall so far behind that it underflows, although
later symbols would have made it the best. Such passes are done again in `_log_space`.
"""

import numpy as np

from sklearn_seq._sequences import Lattice
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden import _log_space
from sklearn_seq.hidden._factors import (
    SMALLEST_SAFE,
    Edges,
    EventValues,
    StepFactors,
    in_logs,
    per_node_and_history,
)


def forward(lattice: Lattice, factors: StepFactors) -> tuple[Floats, Floats]:
    """Return α, the distribution of each step's nodes and histories given the row up to there.

    The second result is the log-probability of each step, given the earlier ones of its row.
    """
    scaled = _scaled_forward(lattice, factors)
    if scaled is not None:
        alpha, scale = scaled
        with np.errstate(divide="ignore"):
            return alpha, np.log(scale)
    log_alpha, log_scale = _log_space.forward(lattice, factors)
    return np.exp(log_alpha), log_scale


def forward_backward(
    lattice: Lattice, factors: StepFactors, weights: Floats, flows: Floats
) -> tuple[Floats, EventValues]:
    """Return the log-probability of each row, and the expected counts of the weighted rows.

    Unless `flows` is empty, it is (n_edges, M) and gains the expected count of each edge and state.
    """
    emitted = np.zeros(factors.emissions.shape)
    moved = np.zeros(factors.transitions.shape)
    scaled = _scaled_forward(lattice, factors)
    if scaled is not None:
        alpha, scale = scaled
        beta = np.zeros(alpha.shape)
        beta[lattice.last_node] = weights[:, None]
        work = np.empty((2, factors.emissions.shape[1]))
        _backward(lattice.edges, factors, alpha, scale, beta, emitted, moved, flows, work)
        moved *= factors.transitions
        log_proba = lattice.sum_logs(scale)
    else:
        log_alpha, log_scale = _log_space.forward(lattice, factors)
        posterior = np.zeros(log_alpha.shape)
        posterior[lattice.last_node] = weights[:, None] * np.exp(log_alpha[lattice.last_node])
        logs = in_logs(lattice, factors)
        _log_space.backward(*logs, log_alpha, log_scale, posterior, emitted, moved, flows)
        log_proba = np.bincount(lattice.rows.row_of_cell, log_scale, len(weights))
    return log_proba, EventValues(emitted, moved[1:].ravel())


def _scaled_forward(lattice: Lattice, factors: StepFactors) -> tuple[Floats, Floats] | None:
    """Return α and the probability of each step, or None if a state may have been lost."""
    alpha = per_node_and_history(lattice, factors, 0.0)
    alpha[0, 0] = 1.0
    scale = np.empty(len(lattice.rows.states))
    _forward(lattice.edges, factors, lattice.first_node, alpha, scale)
    if not factors.transitions[1:].all() and ((alpha > 0) & (alpha < SMALLEST_SAFE)).any():
        return None
    return alpha, scale


@kernel
def _forward(
    graph: Edges, factors: StepFactors, first_node: Ints, alpha: Floats, scale: Floats
) -> None:
    """Fill `alpha` from node 0 on, and `scale` with the probability of each step.

    A history is split into its `oldest` state, which a move forgets, and the `recent` ones.
    """
    first_edge, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    n_recent = n_histories // n_states
    for step in range(len(scale)):
        total = 0.0
        for edge in range(first_edge[step], first_edge[step + 1]):
            u, v, e, k = source[edge], target[edge], event[edge], table[edge]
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
    graph: Edges,
    factors: StepFactors,
    alpha: Floats,
    scale: Floats,
    beta: Floats,
    emitted: Floats,
    d_transitions: Floats,
    flows: Floats,
    work: Floats,
) -> None:
    """Hand `beta`, the derivative by `alpha`, back from the last nodes.

    `emitted` and `flows` gain expected counts, and `d_transitions` the derivatives by the tables.
    For each next state, `reach` is the probability of moving to it, and `ahead` the derivative by
    that probability.
    """
    first_edge, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    n_recent = n_histories // n_states
    reach, ahead = work[0], work[1]
    for step in range(len(scale) - 1, -1, -1):
        if scale[step] <= 1e-300:
            continue
        for edge in range(first_edge[step], first_edge[step + 1]):
            u, v, e, k = source[edge], target[edge], event[edge], table[edge]
            factor = prior[edge] / scale[step]
            for recent in range(n_recent):
                for state in range(n_states):
                    # The cap keeps a history that cannot be reached from giving 0 · inf.
                    capped = min(beta[v, recent * n_states + state] * factor, 1e250)
                    ahead[state] = capped * emissions[e, state]
                    reach[state] = 0.0
                for oldest in range(n_states):
                    history = np.uint64(oldest * n_recent + recent)
                    behind = alpha[u, history]
                    total = 0.0
                    for state in range(n_states):
                        move, beyond = transitions[k, history, state], ahead[state]
                        total += move * beyond
                        reach[state] += behind * move
                        d_transitions[k, history, state] += behind * beyond
                    beta[u, history] += total
                for state in range(n_states):
                    emitted[e, state] += reach[state] * ahead[state]
                    if len(flows):
                        flows[edge, state] += reach[state] * ahead[state]
