"""The score of each row, and the information that its gaps have cost."""

import numpy as np

from sklearn_seq._regression import SparseDesign, score_products
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.logit._batches import has_gaps, make_training_batch, split_rows
from sklearn_seq.logit._contexts import Choices, layers_of
from sklearn_seq.logit._model import LogitModel

# The design, the choices, the distribution of each context, and the posterior of each edge.
_Edges = tuple[SparseDesign, Choices, Floats, Floats]


def row_scores(
    model: LogitModel, rows: SequenceRows, weights: Floats, widths: Ints, missing: Floats
) -> Floats:
    """Return the derivatives of each row's log-probability by θ.

    The information that the gaps cost is added to `missing`. That is the variance of a row's score
    over the ways to fill them, summed over the rows with their `weights`.
    """
    terms, size = model.terms, model.coef.size
    scores = np.zeros((len(rows), size))
    half = np.zeros((size, size) if has_gaps(rows) else (0, 0))
    for index in split_rows(terms, rows, widths):
        batch = make_training_batch(terms, model.coef, rows.take(index), widths[index])
        lattice, (proba, forward) = batch.lattice, batch.forward(model.coef)
        edges = batch.contexts.design, batch.choices, proba, forward.flows(np.ones(len(index)))
        scores[index] = _expected_scores(lattice.first_edge[lattice.rows.starts], edges, size)
        if has_gaps(lattice.rows):
            means = _add_second_moments(layers_of(lattice), edges, weights[index], half)
            half -= score_products(means, weights[index] / 2)
    if half.size:
        missing += terms.expansion.T @ (half + half.T) @ terms.expansion
    return scores @ terms.expansion


@subroutine
def _edge_score(edges: _Edges, edge: int, places: Ints, score: Floats) -> int:
    """List the coefficients on which an edge depends, and the derivatives; return their number."""
    (first, ids, values, n_outcomes), choices, proba, _ = edges
    context, n = choices.context[edge], 0
    for k in range(n_outcomes[context] - 1):
        residual = (choices.outcome[edge] == k + 1) - proba[context, k + 1]
        for j in range(first[context], first[context + 1]):
            places[n], score[n] = ids[j] * (proba.shape[1] - 1) + k, values[j] * residual
            n += 1
    return n


@kernel
def _expected_scores(first_edge_of_row: Ints, edges: _Edges, size: int) -> Floats:
    """Per row, the sum of the scores of its edges, each times its posterior."""
    flows, result = edges[3], np.zeros((len(first_edge_of_row) - 1, size))
    places, score = np.empty(size, np.int64), np.empty(size)
    for row in range(len(result)):
        for edge in range(first_edge_of_row[row], first_edge_of_row[row + 1]):
            for i in range(_edge_score(edges, edge, places, score)):
                result[row, places[i]] += flows[edge] * score[i]
    return result


@kernel
def _add_second_moments(
    layers: tuple[Ints, ...], edges: _Edges, weights: Floats, half: Floats
) -> Floats:
    """Add H to `half`, where H + Hᵀ = Σ weight · E[s sᵀ] for the score s of a row's path.

    Returns each row's E[s]. Cells with a single edge add a constant to s, and are left out of both.

    Each history carries the expected score of the way to it, in `before` and `after`. An edge with
    the score e, from a history with the score h, adds e (h + e / 2)ᵀ times its posterior. `reach`
    bounds the coefficients that the row has met so far, so that loops can stop there.
    """
    starts, first_edge, first_node, source, target = layers
    flows, size, width = edges[3], len(half), np.diff(first_node).max()
    before, after = np.zeros((width, size)), np.zeros((width, size))
    means = np.zeros((len(weights), size))
    places, score, midway = np.empty(size, np.int64), np.empty(size), np.zeros(size)
    node_flows = np.bincount(target, flows)
    for row in range(len(weights)):
        reach = 0
        for cell in range(starts[row], starts[row + 1]):
            if first_edge[cell + 1] - first_edge[cell] == 1:
                continue
            first_source = first_node[cell - 1] if cell > starts[row] else 0
            known = reach
            after[: first_node[cell + 1] - first_node[cell]] = 0.0
            for edge in range(first_edge[cell], first_edge[cell + 1]):
                if flows[edge] == 0:
                    continue
                past = before[source[edge] - first_source]
                future = after[target[edge] - first_node[cell]]
                share = flows[edge] / node_flows[target[edge]]
                n = _edge_score(edges, edge, places, score)
                for i in range(n):
                    reach = max(reach, places[i] + 1)
                for m in range(reach):
                    midway[m] = past[m] if m < known else 0.0
                for i in range(n):
                    midway[places[i]] += score[i] / 2
                    future[places[i]] += share * score[i] / 2
                for i in range(n):
                    line, factor = half[places[i]], weights[row] * flows[edge] * score[i]
                    for m in range(reach):
                        line[m] += factor * midway[m]
                for m in range(reach):
                    future[m] += share * midway[m]
            before, after = after, before
        for m in range(reach):
            means[row, m] = before[0, m]
    return means
