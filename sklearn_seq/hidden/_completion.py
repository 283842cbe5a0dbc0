"""The most probable completion of rows, with the hidden paths summed out.

That has no recursion, so it is a branch and bound. A candidate fills a row up to some step, and
has a forward vector over the histories. Its bound lets each later gap take the best label for the
hidden history at hand, which no single completion can beat. A candidate is dropped for good if
its bound is below a known completion, or if another on its node is as probable in every history.
"""

import numpy as np

from sklearn_seq._sequences import Lattice
from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._factors import Edges, StepFactors, in_logs, per_node_and_history
from sklearn_seq.hidden._log_space import log_add

# The candidates that are kept at a step, in one attempt after another. Most rows are proved by the
# first, and only the others pay for the next.
_WIDTHS = (4, 32, 256, 4096)
_STEPS_PER_LOG_ADD = 30  # What an exponential and a logarithm cost against the budget of work.
_TIE = 1e-9  # Log-probabilities that differ by less are equal but for rounding.


def best_edges(lattice: Lattice, factors: StepFactors) -> Ints:
    """Per step, the edge of the best completion found, and 1 if its row is proved, else 0."""
    rows, logs = lattice.rows, in_logs(lattice, factors)
    ceiling = per_node_and_history(lattice, factors, -np.inf)
    ceiling[lattice.last_node] = 0.0
    _bound(*logs, ceiling)
    edges = lattice.first_edge[:-1].copy()
    best, dropped = np.full((2, len(rows)), -np.inf)
    n_histories, n_states = factors.transitions.shape[1:]
    n_edges = np.diff(lattice.first_edge[rows.starts])
    unproved = np.argsort(n_edges, kind="stable")
    for width in _WIDTHS:
        # Each candidate is continued along each edge, and then compared with all the others.
        per_edge = float(width) * n_histories * (_STEPS_PER_LOG_ADD * n_states + width)
        is_affordable = n_edges[unproved].cumsum() * per_edge <= budgets().work
        tried = unproved if width == _WIDTHS[0] else unproved[is_affordable]
        dropped[tried] = -np.inf
        _search(*logs, ceiling, rows.starts, tried, width, edges, best, dropped)
        unproved = unproved[dropped[unproved] > best[unproved] + _TIE]
        if not len(unproved):
            break
    return np.column_stack([edges, ~np.isin(rows.row_of_cell, unproved)])


@kernel
def _bound(graph: Edges, factors: StepFactors, ceiling: Floats) -> None:
    """`ceiling` becomes a bound on the rest of the row, from each node and history."""
    _, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    for edge in range(len(event) - 1, -1, -1):
        u, v, e, k = source[edge], target[edge], event[edge], table[edge]
        for history in range(n_histories):
            total = -np.inf
            for state in range(n_states):
                move = prior[edge] + transitions[k, history, state] + emissions[e, state]
                later = (history * n_states + state) % n_histories
                total = log_add(total, move + ceiling[v, later])
            ceiling[u, history] = max(ceiling[u, history], total)


@kernel
def _search(
    graph: Edges,
    factors: StepFactors,
    ceiling: Floats,
    starts: Ints,
    rows: Ints,
    width: int,
    edges: Ints,
    best: Floats,
    dropped: Floats,
) -> None:
    """Improve on the `best` and the `edges` of `rows`, with `width` candidates a step.

    `dropped` gets the highest bound of a candidate that found no room. A candidate has a forward
    vector, a `bound`, the `parent` that it continues, and the edge that it has `taken`. Each of
    these arrays has one slot more than `width`, in which a new candidate is built.
    """
    first_edge, source, target, event, prior = graph
    emissions, transitions, table = factors
    n_histories, n_states = transitions.shape[1:]
    alpha, bound = np.empty((2, width + 1, n_histories)), np.empty(width + 1)
    for row in rows:
        first, length = starts[row], starts[row + 1] - starts[row]
        parent = np.empty((length, width + 1), dtype=np.int64)
        taken = np.empty((length, width + 1), dtype=np.int64)
        for history in range(n_histories):
            alpha[1, 0, history] = -np.inf if history else 0.0
        n_kept = 1
        for t in range(length):
            old, new = alpha[1 - t % 2], alpha[t % 2]
            n_old, n_kept = n_kept, 0
            for i in range(n_old):
                for edge in range(first_edge[first + t], first_edge[first + t + 1]):
                    if t and source[edge] != target[taken[t - 1, i]]:
                        continue
                    v, e, k = target[edge], event[edge], table[edge]
                    value = -np.inf
                    for later in range(n_histories):
                        recent, state = divmod(later, n_states)
                        reach = -np.inf
                        for h in range(recent, n_histories, n_histories // n_states):
                            reach = log_add(reach, old[i, h] + transitions[k, h, state])
                        new[width, later] = reach + prior[edge] + emissions[e, state]
                        value = log_add(value, new[width, later] + ceiling[v, later])
                    if not value > best[row] + _TIE:
                        continue
                    bound[width], parent[t, width], taken[t, width] = value, i, edge
                    n_kept, lost = _admit(new, bound, parent[t], taken[t], target, n_kept)
                    dropped[row] = max(dropped[row], lost)
        if length and n_kept:
            i = 0
            for other in range(n_kept):
                i = other if bound[other] > bound[i] + _TIE else i
            best[row] = bound[i]
            for t in range(length - 1, -1, -1):
                edges[first + t], i = taken[t, i], parent[t, i]


@subroutine
def _admit(
    alpha: Floats, bound: Floats, parent: Ints, taken: Ints, target: Ints, n_kept: int
) -> tuple[int, float]:
    """Let the candidate in the last slot join the first `n_kept`, or take the place of one.

    Returns their new number, and the bound of whoever had to go for lack of room.
    """
    new = len(bound) - 1
    slot, weakest = n_kept, new
    lost = -np.inf
    for j in range(n_kept):
        weakest = j if bound[j] < bound[weakest] else weakest
        if target[taken[j]] == target[taken[new]]:
            is_above = is_below = False
            for history in range(alpha.shape[1]):
                is_above |= alpha[new, history] > alpha[j, history] + _TIE
                is_below |= alpha[new, history] < alpha[j, history]
            if not is_above:  # Candidate j is as probable in every history.
                return n_kept, lost
            slot = slot if is_below else j
    if slot == new:  # All slots are taken, and the new candidate makes none of them needless.
        slot, lost = weakest, bound[weakest]
    elif slot == n_kept:
        n_kept += 1
    bound[slot], parent[slot], taken[slot] = bound[new], parent[new], taken[new]
    for history in range(alpha.shape[1]):
        alpha[slot, history] = alpha[new, history]
    return n_kept, lost
