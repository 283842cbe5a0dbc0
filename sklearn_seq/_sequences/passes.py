"""The forward and backward passes over a lattice, which sum out its missing cells."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences.lattice import Lattice
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Floats, Ints


class ForwardPass(NamedTuple):
    """A forward pass with the probability `proba` for each event.

    `alpha` is the probability of each node given its past, and `scale` that of each step.
    """

    lattice: Lattice
    proba: Floats
    alpha: Floats
    scale: Floats

    @classmethod
    def run(cls, lattice: Lattice, proba: Floats) -> "ForwardPass":
        proba = np.ascontiguousarray(proba)
        alpha, scale = np.zeros(lattice.first_node[-1]), np.empty(len(lattice.rows.states))
        alpha[0] = 1.0
        _forward(*lattice.edges, lattice.first_node, proba, alpha, scale)
        return cls(lattice, proba, alpha, scale)

    def log_proba(self) -> Floats:
        return self.lattice.sum_logs(self.scale)

    def edge_slopes(self, weights: Floats) -> Floats:
        """Per edge, the derivative of Σ weight · log P(row) by the probability of its event."""
        beta, slopes = np.zeros(len(self.alpha)), np.empty(len(self.lattice.event))
        beta[self.lattice.last_node] = weights
        _backward(*self.lattice.edges, self.proba, self.alpha, self.scale, beta, slopes)
        return slopes

    def slopes(self, weights: Floats) -> Floats:
        """Per event, the derivative of Σ weight · log P(row) by its probability."""
        return np.bincount(self.lattice.event, self.edge_slopes(weights), len(self.proba))

    def flows(self, weights: Floats) -> Floats:
        """The posterior of each edge, times the weight of its row."""
        return self.edge_slopes(weights) * self.proba[self.lattice.event]


@kernel
def _forward(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    event: Ints,
    prior: Floats,
    first_node: Ints,
    proba: Floats,
    alpha: Floats,
    scale: Floats,
) -> None:
    """Fill `alpha`, which is 1 at node 0 and else 0, and `scale`. See `ForwardPass`."""
    for step in range(len(scale)):
        total = 0.0
        for edge in range(first_edge[step], first_edge[step + 1]):
            reach = alpha[source[edge]] * prior[edge] * proba[event[edge]]
            alpha[target[edge]] += reach
            total += reach
        scale[step] = total
        inverse = 1.0 / total if total > 1e-300 else 0.0
        for node in range(first_node[step], first_node[step + 1]):
            alpha[node] *= inverse


@kernel
def _backward(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    event: Ints,
    prior: Floats,
    proba: Floats,
    alpha: Floats,
    scale: Floats,
    beta: Floats,
    slopes: Floats,
) -> None:
    """Fill the `slopes` of the edges. `beta` starts with each row's weight at its last node."""
    for step in range(len(scale) - 1, -1, -1):
        inverse = 1.0 / scale[step] if scale[step] > 1e-300 else 0.0
        for edge in range(first_edge[step], first_edge[step + 1]):
            # The cap keeps a node that cannot be reached from giving 0 · inf.
            ahead = min(beta[target[edge]] * prior[edge] * inverse, 1e250)
            beta[source[edge]] += proba[event[edge]] * ahead
            slopes[edge] = alpha[source[edge]] * ahead
