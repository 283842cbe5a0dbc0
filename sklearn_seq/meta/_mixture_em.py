"""EM for a mixture of any one kind of density."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from sklearn_seq._core.types import Floats
from sklearn_seq._core.warn import held_warnings
from sklearn_seq._optimize import Run, accelerated_em, gain_tolerance, n_starts, race, race_em
from sklearn_seq.meta._members import refit_member
from sklearn_seq.meta._rough_clusters import multinomial_mixture, random_shares

# Every row keeps this share in every cluster, so that no member ever finds a row impossible.
_LEAST_SHARE = 1e-12
_EMPTY = 1e-3
_MOST_ROUGH_STARTS, _OTHER_STARTS = 128, 4
_MEMBER_ITERATIONS, _FIRST_HEAT = 2, 4


class Clusters(NamedTuple):
    """A state of EM. `shares` and `scores` have shape (n_clusters, n_rows).

    `shares` follow from the `scores` of the `members` and from the clusters' relative `sizes`.
    """

    members: list[Any]
    shares: Floats
    scores: Floats | None = None
    sizes: Floats | None = None
    error: ValueError | None = None


@dataclass(frozen=True)
class MixtureEM:
    """The search for `n_clusters` densities like `pooled`, the unsmoothed fit to all `rows`."""

    pooled: Any
    rows: Any
    weights: Floats
    n_clusters: int
    tol: float
    max_iter: int
    n_jobs: int | None
    verbose: bool

    def search(self, n_init: int | str, rng: np.random.Generator) -> Run:
        """Refine the best rough clusters. Unless those were the model, try other starts too."""

        def start(shares: Floats) -> Clusters:
            return Clusters([self.pooled] * self.n_clusters, shares)

        def draw(n: int) -> list[Floats]:
            return [random_shares(self.weights, self.n_clusters, rng) for _ in range(n)]

        n_others = _OTHER_STARTS if isinstance(n_init, str) else n_init
        rough = multinomial_mixture(self.pooled, self.rows, self.weights, self.n_clusters)
        if rough is None:
            return self.run(list(map(start, draw(n_others))))
        n_rough = n_starts(n_init, _MOST_ROUGH_STARTS, rough.cost)
        thetas = [rough.start(draw(1)[0]) for _ in range(n_rough)]
        found = race(
            thetas,
            lambda theta, n_iter: accelerated_em(rough, theta, self._tol, n_iter),
            self._tol,
            self.max_iter,
            self.n_jobs,
            self.verbose,
            _FIRST_HEAT,
        )
        first, value = self.step(start(rough.shares(found.theta)[1]))
        if abs(value - found.value) < 10 * self._tol + 1e-9 * abs(value):
            return Run(first, value, [*found.path[:-1], value], found.converged)
        return self.run([first, *map(start, draw(n_others - 1))])

    def run(self, starts: list[Clusters]) -> Run:
        best = race_em(
            starts,
            self.step,
            tol=self._tol,
            max_iter=self.max_iter,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            first_heat=_FIRST_HEAT,
        )
        if (error := best.theta.error) is not None:
            raise ValueError(
                f"Every start led to a cluster that cannot be fitted. Lower n_components. {error}"
            ) from error
        return best

    def step(self, state: Clusters) -> tuple[Clusters, float]:
        """Refit the members, and share the rows out anew.

        A member is replaced only by a better one, so the likelihood never falls, even where a
        fit selects a structure or does not maximise the likelihood of whole rows.
        """
        if state.error is not None:
            return state, -math.inf
        members, scores = [], np.empty_like(state.shares)
        for k, old in enumerate(state.members):
            weights = self.member_weights(state.shares[k])
            try:
                with held_warnings():
                    new = self._refit(old, weights)
                    scores[k] = new._log_proba(self.rows)
            except ValueError as error:  # such as a normal density on too few rows
                return state._replace(error=error), -math.inf
            if state.scores is not None and state.scores[k] @ weights > scores[k] @ weights:
                new, scores[k] = old, state.scores[k]
            members.append(new)
        sizes = np.maximum(state.shares @ self.weights, _LEAST_SHARE)
        sizes /= sizes.sum()
        joint = scores + np.log(sizes)[:, None]
        totals = logsumexp(joint, axis=0)
        return Clusters(members, np.exp(joint - totals), scores, sizes), self.weights @ totals

    def member_weights(self, shares: Floats) -> Floats:
        """The weights on which a cluster is fitted. One that has emptied takes all the data."""
        if shares @ self.weights < _EMPTY * self.weights.min():
            return self.weights
        return np.maximum(shares, _LEAST_SHARE) * self.weights

    def _refit(self, member: Any, weights: Floats) -> Any:
        brief = {"max_iter": _MEMBER_ITERATIONS} if hasattr(member, "warm_start") else {}
        return refit_member(member, self.rows, weights, self.pooled._chosen_smoothing(), **brief)

    @property
    def _tol(self) -> float:
        return gain_tolerance(self.tol, float(self.weights @ self.rows.count_observed()))
