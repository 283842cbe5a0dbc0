"""What the passes over a lattice read: its edges, and the probabilities of a model.

With M hidden states and a memory of q of them, a *history* is a number with q digits, the latest
state last, and there are S = M^q histories. Every row starts in history 0.
"""

from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences import Lattice
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Floats, Ints

Edges = tuple[Ints, Ints, Ints, Ints, Floats]
"""A lattice's `first_edge`, `source`, `target`, `event` and `prior`."""

SMALLEST_SAFE = 1e-200
"""A probability below this may underflow to 0 within one more step."""


class EventValues(NamedTuple):
    """A probability, or an expected count, for each visible and each hidden event.

    `emissions` is (n_events, M), with a row per event of the lattice. `moves` is flat: it lists the
    (S, M) transition tables one after another, from table 1 on.
    """

    emissions: Floats
    moves: Floats


class StepFactors(NamedTuple):
    """All that the passes know of a model.

    `emissions` is (n_events, M). `transitions` is (n_tables, S, M), and `table` says which of them
    each edge uses.
    """

    emissions: Floats
    transitions: Floats
    table: Ints


def transition_tables(moves: Floats, n_histories: int, n_states: int) -> Floats:
    """Stack the tables of `moves` behind table 0, which serves the steps before the first state."""
    transitions = np.zeros((1 + len(moves) // (n_histories * n_states), n_histories, n_states))
    transitions[0, :, 0] = 1.0
    transitions[1:] = moves.reshape(-1, n_histories, n_states)
    return transitions


def in_logs(lattice: Lattice, factors: StepFactors) -> tuple[Edges, StepFactors]:
    """The edges and the factors, with the logarithm of each probability."""
    with np.errstate(divide="ignore"):
        prior, emissions, transitions = map(np.log, (lattice.prior, *factors[:2]))
    edges = lattice.first_edge, lattice.source, lattice.target, lattice.event, prior
    return edges, StepFactors(emissions, transitions, factors.table)


def per_node_and_history(lattice: Lattice, factors: StepFactors, value: float) -> Floats:
    """A new (n_nodes, S) array that is filled with `value`."""
    shape = int(lattice.first_node[-1]), factors.transitions.shape[1]
    check_forward_size(*shape)
    return np.full(shape, value)


def check_forward_size(n_nodes: int, n_histories: int) -> None:
    """The passes keep up to three numbers for each node and history."""
    remedy = "Lower hidden_order or n_components, or use fewer or shorter sequences."
    check_memory(24 * n_nodes * n_histories, "The forward and backward passes", remedy)
