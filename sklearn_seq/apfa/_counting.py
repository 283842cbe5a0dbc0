"""Maximum likelihood on a given graph, by EM where rows have missing cells."""

from itertools import pairwise

import numpy as np

from sklearn_seq._optimize import EMProblem, accelerated_em
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.apfa._graph import Graph, find_edge
from sklearn_seq.exceptions import ConvergenceWarning

_MAX_ITER = 500  # The estimator has no such argument. A fit that needs more gets a warning.
_NEGLIGIBLE = 1e-250  # A path with less of a row's probability is dropped before it underflows.


def log_probabilities(graph: Graph, codes: Ints) -> Floats:
    """Each row's unsmoothed log-probability, with negative codes summed out."""
    codes = np.ascontiguousarray(codes, dtype=np.int32)
    return _expect(graph, graph.probabilities(), codes, np.zeros(len(codes)))[0]


def count_paths(graph: Graph, codes: Ints, weights: Floats) -> Graph:
    """Count complete rows, each of which traces a path through the graph."""
    count, node = np.zeros(len(graph.symbol)), np.zeros(len(codes), dtype=np.int64)
    for symbols in codes.T:
        edge = graph.find_edges(node, symbols)
        np.add.at(count, edge, weights)
        node = graph.target[edge]
    return graph.with_counts(count)


def estimate_counts(
    graph: Graph, codes: Ints, weights: Floats, rough: bool = False
) -> tuple[Graph, float]:
    """Run EM from the graph's own probabilities. Every row must trace a path through it.

    Returns the graph with expected counts, and the log-likelihood of the observed cells. A `rough`
    fit stops sooner, and is good enough to compare graphs.
    """
    problem = _EdgeProbabilities(graph, codes, weights)
    # The gain that matters grows with the parameters, and must stand out from rounding.
    tol = (1e-2 if rough else 1e-5) * max(1, graph.n_parameters()) + 1e-13 * weights.sum()
    start = problem.normalized(graph.probabilities())
    # Completed rows give a start near the maximum. Rough fits feed the next draws of the missing
    # cells, so any change to their steps selects other graphs.
    run = accelerated_em(problem, start, tol, _MAX_ITER, is_near=True)
    if not run.converged:
        warn(
            "EM over the missing cells did not converge: the data say little about some nodes. "
            "Fit a smaller automaton (criterion='bic'), or drop columns that are mostly missing.",
            ConvergenceWarning,
        )
    return graph.with_counts(_flow(graph, run.theta, weights.sum())), run.value


class _EdgeProbabilities(EMProblem):
    """EM for the probability of each edge. None reaches 0, so that every row keeps its path."""

    def __init__(self, graph: Graph, codes: Ints, weights: Floats) -> None:
        self._graph, self._source = graph, graph.sources()
        self._codes = np.ascontiguousarray(codes, dtype=np.int32)
        self._weights = np.array(weights, dtype=np.float64)

    def normalized(self, counts: Floats) -> Floats:
        counts = np.maximum(counts, FLOOR)
        return counts / np.bincount(self._source, counts)[self._source]

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        scores, counts = _expect(self._graph, theta, self._codes, self._weights)
        return float(self._weights @ scores), counts

    def em_step(self, theta: Floats, expected: Floats, /) -> Floats:
        # A node that no row reaches keeps its probabilities.
        return self.normalized(expected + FLOOR**0.5 * theta)

    def project(self, coordinates: Floats, near: Floats) -> Floats:
        # A leap that overshoots 0 must leave the edge enough probability to recover.
        return self.normalized(np.maximum(coordinates, near / 100))


def _flow(graph: Graph, probability: Floats, total: float) -> Floats:
    """The counts that `total` rows are expected to leave on the edges."""
    source, arriving = graph.sources(), np.zeros(len(graph.total))
    arriving[0] = total
    for low, high in pairwise(graph.first_edges_by_column()):
        edges = slice(low, high)
        np.add.at(arriving, graph.target[edges], arriving[source[edges]] * probability[edges])
    return arriving[source] * probability


@kernel
def _expect(
    graph: Graph, probability: Floats, codes: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """The log-probability of each row, and the expected count of each edge, by forward-backward.

    Unlike the passes of `_lattice`, these keep to the graph's own edges, so a gap costs only as
    many steps as its nodes have edges. A row counts up to its last observed cell: what follows says
    nothing, and would slow EM down.
    """
    scores, counts = np.zeros(len(codes)), np.zeros(len(probability))
    forward, backward = np.zeros(len(graph.total)), np.zeros(len(graph.total))
    reached = np.zeros(len(graph.total), dtype=np.int64)  # a row's nodes, stage by stage
    taken = np.zeros((len(probability), 3), dtype=np.int64)  # its edges, their sources and columns
    scale = np.zeros(codes.shape[1])  # what makes the forward probabilities of each stage sum to 1
    for row in range(len(codes)):
        length = codes.shape[1]
        while length and codes[row, length - 1] < 0:
            length -= 1
        stage_start, n_reached, n_taken = 0, 1, 0
        forward[0] = product = 1.0
        for column in range(length):
            sources, stage_start = range(stage_start, n_reached), n_reached
            code, total = codes[row, column], np.float64(0.0)
            for i in sources:
                node = reached[i]
                first, last = graph.first_edge[node], graph.first_edge[node + 1]
                if code >= 0:
                    first = find_edge(graph, node, code)
                    last = first + 1 if first >= 0 else first
                for edge in range(first, last):
                    flow, target = forward[node] * probability[edge], graph.target[edge]
                    if flow > _NEGLIGIBLE:
                        if forward[target] == 0:
                            reached[n_reached] = target
                            n_reached += 1
                        forward[target] += flow
                        total += flow
                        taken[n_taken, 0], taken[n_taken, 1], taken[n_taken, 2] = edge, node, column
                        n_taken += 1
            scale[column] = 1.0 / total
            for i in range(stage_start, n_reached):
                forward[reached[i]] *= scale[column]
            if product * total < 1e-200:
                scores[row] += np.log(product)
                product = 1.0
            product *= total
        scores[row] += np.log(product)

        if weights[row] > 0 and product > 0:
            for i in range(stage_start, n_reached):
                backward[reached[i]] = 1.0
            for i in range(n_taken - 1, -1, -1):
                edge, node, column = taken[i, 0], taken[i, 1], taken[i, 2]
                onward = probability[edge] * scale[column] * backward[graph.target[edge]]
                backward[node] += onward
                counts[edge] += weights[row] * forward[node] * onward
        for i in range(n_reached):
            forward[reached[i]] = backward[reached[i]] = 0.0
    return scores, counts
