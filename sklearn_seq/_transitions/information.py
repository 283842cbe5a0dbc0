"""How many observations an estimate is worth, where there are gaps or a survey's weights.

Both answers rest on scores, which are expected counts less what the estimates predict. Scores are
summed over *stretches*: one runs from a fully known context to the next, so without gaps it is a
single step. Under the model, the scores of different stretches are uncorrelated.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from sklearn_seq._sequences import ForwardPass, Lattice
from sklearn_seq._transitions.block_events import WeightedLattice
from sklearn_seq._transitions.likelihood import ChainLikelihood
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Floats, Ints

# A cell's own design effect counts as much as Kish's once it rests on this many observations.
_OBSERVATIONS_FOR_KISH = 5


def effective_totals(likelihood: ChainLikelihood, theta: Floats, expected: Floats) -> Floats:
    """Return, per cell of a table with gaps, the number of observations that its context is worth.

    That is the size of a multinomial sample which is as precise, in its least precise cell. It
    lies between the transitions that were observed whole and the `expected` ones. Every fit pays
    for this, so tables whose information matrix does not fit in one batch get the former.
    """
    training, layout = likelihood.training, likelihood.layout
    fewest, most = layout.totals(np.array([likelihood.observed_counts(), expected]))[:, 1:]
    cells = 1 + np.flatnonzero(expected[1:] > 0.5 * training.unit)
    if not 0 < len(cells) <= math.isqrt(batch_size(4 * 8)):  # There are four square arrays.
        return fewest
    event_proba, shares = _events_at(likelihood, theta)
    products = training.lattices.sum(_count_products, event_proba, shares[:, cells]).toarray()

    # The scores are those of a multinomial logit for each context. The delta method turns the
    # inverse of their information into the variance of each probability.
    context = layout.simplex[cells]
    same_context = context[:, None] == context
    proba = theta[cells] / (same_context @ theta[cells])
    centring = np.eye(len(cells)) - same_context * proba
    information = centring.T @ products @ centring
    information += np.diag(1e-9 * expected[cells])  # What the data leave open gets a vast variance.
    jacobian = proba[:, None] * centring
    variance = (jacobian * np.linalg.solve(information, jacobian)).sum(axis=0)

    sizes = np.full(layout.simplex[-1] + 1, np.inf)
    is_free = same_context.sum(axis=1) > 1
    np.minimum.at(sizes, context[is_free], (proba * (1 - proba))[is_free] / variance[is_free])
    return np.clip(np.nan_to_num(sizes, posinf=0)[layout.simplex[1:]], fewest, most)


def design_effects(likelihood: ChainLikelihood, theta: Floats) -> Floats:
    """Return, per cell, the factor by which survey weights raise the variance of its distribution.

    The variance of a cell's score is Σ weight² · score² over the rows, which are the sampled units.
    Were the weights counts, it would be Σ weight · score² over the stretches. A distribution takes
    the largest ratio of the two among its cells. A ratio from few observations is noisy, so it is
    shrunk to Kish's Σ weight² / Σ weight, which is also the least that is returned.
    """
    simplex = likelihood.simplex
    by_row, by_stretch = likelihood.training.lattices.sum(
        _score_variances, *_events_at(likelihood, theta), theta, simplex
    )
    survey_variance, squared_weights = by_row
    count_variance, weights = by_stretch
    kish = (squared_weights + 1e-100) / (weights + 1e-100)
    prior = _OBSERVATIONS_FOR_KISH * kish
    largest = np.zeros(simplex[-1] + 1)
    np.maximum.at(largest, simplex, (survey_variance + prior * kish) / (count_variance + prior))
    return np.maximum(largest[simplex], kish)[likelihood.layout.n_terms :]


def _events_at(likelihood: ChainLikelihood, theta: Floats) -> tuple[Floats, csr_array]:
    """Return the probability of each event, and how much each counts for each parameter.

    An event counts for its cell in each term as far as that term explains it. Those of the opening
    count for none. Without gaps no probability bears on the counts, so all are given as 1.
    """
    training, layout = likelihood.training, likelihood.layout
    by_term = theta[: layout.n_terms] * theta[layout.cells]
    proba = by_term.sum(axis=1)
    by_term /= proba[:, None] + 1e-300
    n_events = len(training.events)
    first_entry = np.maximum(np.arange(n_events + 1) - training.first_counted, 0) * layout.n_terms
    shares = csr_array((by_term.ravel(), layout.cells.ravel(), first_entry), (n_events, len(theta)))
    if training.is_complete:
        return np.ones(n_events), shares
    return np.concatenate([training.opening_proba, proba]), shares


def _stretches(block: WeightedLattice) -> tuple[Ints, Floats]:
    """Return the steps that bound the stretches, and the weight of each stretch."""
    last_steps = np.flatnonzero(np.diff(block.lattice.first_node) == 1)
    return np.append(0, last_steps + 1), block.step_weights[last_steps]


def _event_counts(lattice: Lattice, proba: Floats, bounds: Ints) -> csr_array:
    """Return the expected count of each event between each two of these bounding steps."""
    flows = ForwardPass.run(lattice, proba).flows(np.ones(len(lattice.rows)))
    shape = len(bounds) - 1, len(proba)
    return csr_array((flows, lattice.event, lattice.first_edge[bounds]), shape)


def _count_products(block: WeightedLattice, proba: Floats, shares: csr_array) -> csr_array:
    """Return Σ weight · c·cᵀ over the stretches, where c has the expected counts of the cells."""
    bounds, weights = _stretches(block)
    counts = _event_counts(block.lattice, proba, bounds) @ shares
    return csr_array(counts.T @ counts.multiply(weights[:, None]))


def _score_variances(
    block: WeightedLattice, proba: Floats, shares: csr_array, theta: Floats, simplex: Ints
) -> tuple[Floats, Floats]:
    """Return `_squared_scores` summed over the rows, and summed over the stretches."""

    def sum_over(bounds: Ints, weights: Floats) -> Floats:
        counts = _event_counts(block.lattice, proba, bounds)
        n_entries = counts.nnz * int(np.diff(shares.indptr).max(initial=0))
        sums = np.zeros((2, len(theta)))
        for units in np.array_split(np.arange(len(weights)), 1 + n_entries // batch_size(8 * 8)):
            sums += _squared_scores(counts[units] @ shares, weights[units], theta, simplex)
        return sums

    return sum_over(block.lattice.rows.starts, block.squared_weights), sum_over(*_stretches(block))


def _squared_scores(counts: csr_array, weights: Floats, theta: Floats, simplex: Ints) -> Floats:
    """Return Σ weight · (count − θ · total)² and Σ weight · total, for each cell.

    The sums run over the units, each of which has a row of `counts` by cell. `total` is a unit's
    count in the whole distribution of a cell. The square is multiplied out, so that only the counts
    that are not 0 need a visit.
    """
    entries = counts.sorted_indices().tocoo()
    unit, cell, count = entries.row, entries.col, entries.data
    distribution = simplex[cell]
    is_new = (np.diff(unit, prepend=-1) != 0) | (np.diff(distribution, prepend=-1) != 0)
    group = np.cumsum(is_new)
    total = np.bincount(group, count)[group]
    weighted = weights[unit] * count
    with_count = np.bincount(cell, weighted * (count - 2 * theta[cell] * total), len(theta))
    # The counts of a distribution add up to its total, so these are sums of total and of total².
    totals = np.bincount(distribution, weighted, simplex[-1] + 1)[simplex]
    squared_totals = np.bincount(distribution, weighted * total, simplex[-1] + 1)[simplex]
    return np.array([with_count + theta**2 * squared_totals, totals])
