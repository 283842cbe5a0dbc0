"""Quick clusters, from a mixture of multinomials on what each row counts.

Sequences count their transitions and tables their labels. For chains and latent classes this is
the very model, at a sparse product a step; for any other density it is a good start.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_seq._core.smoothing import FLOOR
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._optimize import Objective
from sklearn_seq._sequences import (
    FORGOTTEN,
    SYMBOL,
    ContextWindow,
    SequenceRows,
    observed_events,
    rank_rows,
)
from sklearn_seq.markov import MarkovChain


class MultinomialMixture(Objective):
    """θ holds the weights of the clusters, and then the probabilities of the cells for each.

    `counts` has shape (n_rows, n_cells), and `context` numbers the distribution of each cell.
    """

    def __init__(self, counts: Any, context: Ints, weights: Floats, n_clusters: int) -> None:
        first = 1 + (context[-1] + 1) * np.arange(n_clusters)[:, None]
        simplex = np.concatenate([np.zeros(n_clusters, np.int64), (first + context).ravel()])
        cost = n_clusters * (counts.nnz + len(weights) + len(context))
        super().__init__(simplex, float(weights @ counts.sum(axis=1)), cost)
        self._counts, self._by_cell = counts, counts.T.tocsr()
        self._weights, self._n_clusters = weights, n_clusters

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        theta = np.maximum(theta, FLOOR)
        value, shares = self.shares(theta)
        return value, self._tally(shares * self._weights) / theta

    def shares(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and each cluster's probability for each row."""
        logs, n = np.log(np.maximum(theta, FLOOR)), self._n_clusters
        joint = np.ascontiguousarray((self._counts @ logs[n:].reshape(n, -1).T).T) + logs[:n, None]
        top = joint.max(axis=0)
        shares = np.exp(np.maximum(joint - top, -200.0))
        totals = shares.sum(axis=0)
        return float(self._weights @ (top + np.log(totals))), shares / totals

    def start(self, shares: Floats) -> Floats:
        return self.normalize(self._tally(shares * self._weights))

    def _tally(self, weights: Floats) -> Floats:
        return np.concatenate([weights.sum(axis=1), (self._by_cell @ weights.T).T.ravel()])


def multinomial_mixture(
    pooled: Any, rows: Any, weights: Floats, n_clusters: int
) -> MultinomialMixture | None:
    """The stand-in for a mixture of densities like the fitted `pooled`, if rows hold labels."""
    if isinstance(rows, SequenceRows):
        rows = rows.trimmed()
        if isinstance(pooled, MarkovChain):
            window = pooled._model.window
        else:
            levels = tuple(len(covariate.alphabet) for covariate in pooled._encoder.covariates)
            window = ContextWindow(len(pooled._encoder.alphabet), (1,), levels, 1, 1)
        events, event = observed_events(rows, window)
        is_seen = (events[:, SYMBOL] >= 0)[event]
        row, event = rows.row_of_cell[is_seen], event[is_seen]
        given = np.delete(np.maximum(events, FORGOTTEN), SYMBOL, axis=1)
        contexts, labels = rank_rows(given.T, len(events))[1][event], events[event, SYMBOL]
    elif hasattr(rows, "codes"):
        row, contexts = np.nonzero(rows.codes >= 0)
        labels = rows.codes[row, contexts]
    else:
        return None
    if not len(row):
        return None
    member, cell = rank_rows([contexts, labels], len(row))
    counts = sparse.csr_array((np.ones(len(row)), (row, cell)), (len(rows), len(member)))
    context = np.unique(contexts[member], return_inverse=True)[1]
    return MultinomialMixture(counts, context, weights, n_clusters)


def random_shares(weights: Floats, n_clusters: int, rng: np.random.Generator) -> Floats:
    """Shape (n_clusters, n_rows). Half of each cluster is the whole data, and half a few rows.

    Random partitions of many rows would all look alike, and leave EM on a saddle.
    """
    shares = np.full((n_clusters, len(weights)), 0.5 / n_clusters)
    n_seeds, total = int(rng.choice([1, 3, 10])), weights.sum()
    seeds = rng.choice(len(weights), size=(n_clusters, n_seeds), p=weights / total)
    boost = total / (2 * n_clusters * n_seeds) / weights[seeds]
    np.add.at(shares, (np.arange(n_clusters)[:, None], seeds), boost)
    return shares
