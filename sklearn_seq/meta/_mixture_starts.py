"""Random starts for a mixture, and a quick first sifting of many of them.

A step of EM on a flat model is so short that the interpreter would take most of the time. So the
first steps are taken for many starts at once, as products of matrices. They only rank the starts,
for which single precision is enough. That saves up to a third of a whole fit.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from sklearn_seq._base.flat import share_out
from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Floats
from sklearn_seq.meta._flat_mixture import FlatMixture

# The steps of EM in each round of the sieve. The first are short, since most starts soon repeat
# another and are dropped.
_ROUNDS = 6, 6, 12, 24
# Starts within this squared distance, in standard errors, are taken to climb the same maximum.
_SAME_MAXIMUM = 4.0


def random_shares(weights: Floats, n_clusters: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield starts of shape (n_clusters, n_rows), without end.

    Half of each cluster's weight is spread over all rows, and the other half lies on a few random
    ones, its seeds. Random partitions of many rows would all look alike, and leave EM on a saddle.
    """
    total = weights.sum()
    cumulative = np.cumsum(weights / total)
    cumulative /= cumulative[-1]
    clusters = np.arange(n_clusters)[:, None]
    while True:
        shares = np.full((n_clusters, len(weights)), 0.5 / n_clusters)
        n_seeds = (1, 3, 10)[rng.integers(3)]
        seeds = cumulative.searchsorted(rng.random((n_clusters, n_seeds)), side="right")
        np.add.at(shares, (clusters, seeds), total / (2 * n_clusters * n_seeds) / weights[seeds])
        yield shares


class StartSieve:
    """EM for many starts of a `mixture` at once.

    Arrays have the starts along their first axis. `proba` has the shape (n_starts, n_clusters,
    n_cells), and `coef`, which gives the log-priors up to a constant, (n_starts, n_clusters,
    n_terms).
    """

    def __init__(self, mixture: FlatMixture) -> None:
        self._mixture = mixture
        self._model = mixture.model.in_single_precision()
        self._priors = mixture.priors
        weights = mixture.weights / mixture.weights.mean()
        design = self._priors.logit.design
        totals = self._priors.pooled(weights)
        # No Hessian of a multinomial logit exceeds half the Gram matrix of its design. A Newton
        # step with that bound never loses, and is one product for all starts.
        bound = (design.T * totals) @ design / 2
        self._newton_step = (design @ np.linalg.pinv(bound, hermitian=True)).astype(np.float32)
        self._design = design.T.astype(np.float32, order="C")
        self._weights = weights.astype(np.float32)
        self._totals = totals.astype(np.float32)

    @one_blas_thread()
    def finalists(self, starts: Iterable[Floats], n_kept: int, max_iter: int) -> list[Floats]:
        """The shares of the best `n_kept` of the `starts`, without those that repeat another."""
        n_clusters = self._priors.n_clusters
        # A step makes several arrays with a number for each cluster and row.
        size = batch_size(8 * n_clusters * self._weights.nbytes)
        starts = iter(starts)
        first_counts = []
        while batch := list(islice(starts, size)):
            counts = np.concatenate(batch, dtype=np.float32) * self._weights
            first_counts.append(self._model.first_counts(counts))
        proba = self._model.normalized(np.concatenate(first_counts))
        proba = proba.reshape(-1, n_clusters, proba.shape[1])
        coef = np.zeros((len(proba), n_clusters, len(self._design)), dtype=np.float32)
        for n_steps in _ROUNDS:
            ends = range(size, len(proba), size)
            batches = zip(np.split(proba, ends), np.split(coef, ends), strict=True)
            advanced = [self._advance(*batch, min(n_steps, max_iter)) for batch in batches]
            proba, coef, scores = map(np.concatenate, zip(*advanced, strict=True))
            best = sorted(_distinct(scores.astype(float), self._mixture.weights)[:n_kept])
            proba, coef = proba[best], coef[best]
        return list(self._e_step(proba, coef)[1].astype(float))

    def _advance(self, proba: Floats, coef: Floats, n_steps: int) -> tuple[Floats, Floats, Floats]:
        """The starts after so many steps, and the scores that they gave the rows in the last."""
        for _ in range(n_steps):
            scores, counts, priors = self._e_step(proba, coef)
            counts *= self._weights
            cells = self._model.first_counts(counts.reshape(-1, counts.shape[2]))
            plain = self._model.normalized(cells.reshape(proba.shape))
            # EM closes in slowly, so a step goes on in its direction, though not twice as far.
            proba = self._model.normalized(plain * np.clip(plain / proba, 0.5, 2.0) ** 0.8)
            coef = coef + (self._priors.pooled(counts) - priors * self._totals) @ self._newton_step
        return proba, coef, scores

    def _e_step(self, proba: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """For each start, the scores of the rows, their posterior shares, and their priors."""
        log_odds = coef @ self._design
        log_total, priors = share_out(0.0, log_odds)
        log_priors = self._priors.spread(log_odds - log_total[:, None])
        in_clusters = self._model.evaluate(proba.reshape(-1, proba.shape[2]))[0]
        scores, shares = share_out(log_priors, in_clusters.reshape(*proba.shape[:2], -1))
        return scores, shares, priors


def _distinct(scores: Floats, weights: Floats) -> list[int]:
    """The starts from best to worst, without those that a better one has all but met.

    The rows' `scores` do not depend on the order of the clusters, and the sum of their squared
    differences is about the squared distance of the parameters in standard errors.
    """
    centered = scores - scores[0]
    products = (centered * weights) @ centered.T
    is_near = products.diagonal() + products.diagonal()[:, None] - 2 * products < _SAME_MAXIMUM
    kept: list[int] = []
    for start in np.argsort(-(scores @ weights), kind="stable").tolist():
        if not is_near[start, kept].any():
            kept.append(start)
    return kept
