"""The Kullback-Leibler divergence between two automata, by dynamic programming on node pairs."""

import math

import numpy as np

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats
from sklearn_seq.apfa._automaton import Automaton


def common_support_divergence(a: Automaton, b: Automaton) -> float:
    """Σ p̃ log(p̃ / q) over the rows that both can generate, p̃ being p renormalised to them.

    For each pair of nodes that some prefix reaches, carry the prefixes' mass Σp and their
    Σ p log(p / q). Rescaling both at each stage keeps long rows from underflowing.
    """
    are_named = "array" not in (a._encoder.container, b._encoder.container)
    if len(a.columns) != len(b.columns) or (are_named and a.columns != b.columns):
        raise ValueError(
            f"a and b must be fitted on the same columns, but a has {list_some(a.columns)} "
            f"and b has {list_some(b.columns)}."
        )
    graph_a, graph_b = a._graph, b._graph
    p, q = graph_a.probabilities(), graph_b.probabilities()
    node_a = node_b = np.zeros(1, dtype=np.int64)
    mass: Floats = np.ones(1)
    information: Floats = np.zeros(1)
    log_support = 0.0
    for alphabet_a, alphabet_b in zip(a._encoder.alphabets, b._encoder.alphabets, strict=True):
        code_in_b = np.array([alphabet_b.code_of.get(label, -1) for label in alphabet_a.labels])
        pair, edge_a = graph_a.edges_from(node_a)
        edge_b = graph_b.find_edges(node_b[pair], code_in_b[graph_a.symbol[edge_a]])
        common = (edge_b >= 0) & (p[edge_a] > 0) & (q[edge_b] > 0)
        if not common.any():
            return math.inf
        pair, edge_a, edge_b = pair[common], edge_a[common], edge_b[common]

        targets = graph_a.target[edge_a].astype(np.int64) * b.n_nodes + graph_b.target[edge_b]
        targets, reached = np.unique(targets, return_inverse=True)
        node_a, node_b = np.divmod(targets, b.n_nodes)
        gained = information[pair] + mass[pair] * np.log(p[edge_a] / q[edge_b])
        information = np.bincount(reached, weights=p[edge_a] * gained)
        mass = np.bincount(reached, weights=p[edge_a] * mass[pair])
        total = mass.sum()
        mass, information = mass / total, information / total
        log_support += np.log(total)
    return max(0.0, float(information[0] - log_support))
