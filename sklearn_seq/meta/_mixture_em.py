"""EM for a mixture of any one kind of density, and the search for its best start."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._base.arguments import has_argument, with_argument
from sklearn_seq._base.density import BaseDensity
from sklearn_seq._base.flat import FlatModel
from sklearn_seq._optimize import (
    EMProblem,
    Run,
    accelerated_em,
    em,
    gain_tolerance,
    n_starts,
    race,
)
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.meta._flat_mixture import FlatLogitMixture, FlatMixture, share_out
from sklearn_seq.meta._membership import MembershipLogit
from sklearn_seq.meta._mixture_starts import FEWEST_FINALISTS, StartSieve, random_shares

_Flat = FlatMixture | FlatLogitMixture

# Every row keeps this share in every cluster, so that no member ever finds a row impossible.
_LEAST_SHARE = 1e-12
# A cluster is empty if it holds less than this part of the lightest row.
_EMPTY = 1e-3
_BRIEF_ITERATIONS = 2
# What n_init="auto" takes: at most so many starts of a flat model, and so many of real members.
_MOST_FLAT_STARTS, _OTHER_STARTS = 128, 4
# All starts take so many iterations before the worse half is dropped.
_FIRST_ITERATIONS = 4
# A new search of the members that gains fewer nats than this has found the old maximum again.
_WORTHWHILE_GAIN = 0.1


class Clusters(NamedTuple):
    """A state of EM. `shares` and `scores` have shape (n_clusters, n_rows).

    A start has only `shares`, and the `members` to go on from. After a step,
    `shares` and `value` follow from the members' `scores` and the clusters' relative `sizes`, or
    the `coef` of their covariates. A start that has failed keeps the `error`, and the value -inf.
    """

    members: list[Any]
    shares: Floats
    scores: Floats | None = None
    sizes: Floats | None = None
    value: float = -math.inf
    error: ValueError | None = None
    coef: Floats | None = None


class CollapseError(ValueError):
    """A cluster has shrunk onto rows that share a value, where the likelihood has no maximum."""


@dataclass(frozen=True)
class MixtureEM(EMProblem):
    """EM for copies of `template`, of which `pooled` is the unsmoothed fit to all `rows`.

    There is a cluster for each of `smoothings`, which its fits are given (see `Member._refit`). A
    member that searches goes on from where it stands, unless it is to search `afresh`. With
    `membership`, the priors of the clusters depend on covariates.
    """

    template: BaseDensity[Any]
    pooled: BaseDensity[Any]
    rows: Any
    weights: Floats
    smoothings: list[Any]
    membership: MembershipLogit | None = None
    afresh: bool = False
    allows_collapse: bool = False

    def evaluate(self, theta: Clusters) -> tuple[float, None]:
        return theta.value, None

    def em_step(self, state: Clusters, expected: None = None, /) -> Clusters:
        """Refit the members, and share the rows out anew."""
        if state.error is not None:
            return state
        try:
            with held_warnings():  # What matters of them comes again in the last fits.
                refitted = [self._refitted(state, k) for k in range(len(state.members))]
        except ValueError as error:  # such as a normal density on too few rows
            return state._replace(value=-math.inf, error=error)
        members, scores = [member for member, _ in refitted], np.array([s for _, s in refitted])
        sizes = np.maximum(state.shares @ self.weights, _LEAST_SHARE)
        sizes /= sizes.sum()
        coef, log_priors = None, np.log(sizes)[:, None]
        if self.membership is not None:
            coef = self.membership.fit(state.shares * self.weights)
            log_priors = self.membership.log_priors(coef)
        totals, shares = share_out(log_priors, scores)
        return Clusters(members, shares, scores, sizes, float(self.weights @ totals), coef=coef)

    def _refitted(self, state: Clusters, k: int) -> tuple[Any, Floats]:
        """The next member of cluster k, and its scores.

        A member is replaced only by a better one. So the likelihood never falls, even where a fit
        selects a structure or does not maximise the likelihood of whole rows.
        """
        old, weights = state.members[k], cluster_weights(state.shares[k], self.weights)
        start, smoothing = None if self.afresh else old, self.smoothings[k]
        new = fit_unsmoothed(self.template, self.rows, weights, start, smoothing, brief=True)
        if not self.allows_collapse and new._has_collapsed(self.pooled):
            raise CollapseError
        scores = new._log_proba(self.rows)
        if state.scores is not None and state.scores[k] @ weights > scores @ weights:
            return old, state.scores[k]
        return new, scores


def fit_unsmoothed(
    template: BaseDensity[Any],
    rows: Any,
    weights: Floats,
    start: BaseDensity[Any] | None,
    smoothing: Any = None,
    brief: bool = False,
) -> BaseDensity[Any]:
    """Fit a member by maximum likelihood, as an M step must.

    A member without the argument `smoothing`, such as a logit chain or a bag, keeps its penalty and
    is given `smoothing`. If the fit is `brief`, a member that iterates takes only a few steps.
    """
    if has_argument(template, "smoothing"):
        template = with_argument(template, "smoothing", 0)
        # The start may have tuned more than its smoothing, and that need not be done again.
        smoothing = start and with_argument(start, "smoothing", 0)._chosen_smoothing()
    goes_on = start is not None and has_argument(template, "warm_start")
    arguments = {"max_iter": _BRIEF_ITERATIONS} if brief and goes_on else None
    return template._refit(rows, weights, start=start, smoothing=smoothing, arguments=arguments)


def cluster_weights(shares: Floats, weights: Floats) -> Floats:
    """The weights on which a cluster is fitted. One that has emptied takes all the data."""
    if shares @ weights < _EMPTY * weights.min():
        return weights
    return np.maximum(shares, _LEAST_SHARE) * weights


class MixtureSearch:
    """The search for the best `Clusters`, which each `Run` that it returns holds as its `theta`."""

    def __init__(
        self, problem: MixtureEM, tol: float, max_iter: int, n_jobs: int | None, verbose: bool
    ) -> None:
        self._problem, self._n_clusters = problem, len(problem.smoothings)
        self._total = float(problem.weights @ problem.rows.count_observed())
        self._tol = gain_tolerance(tol, self._total)
        self._max_iter, self._n_jobs, self._verbose = max_iter, n_jobs, verbose

    def from_scratch(self, n_init: int | str, rng: np.random.Generator) -> Run:
        """Race many starts on a rough model. Then refine the best, beside a few random ones."""
        pooled, rows, weights = self._problem.pooled, self._problem.rows, self._problem.weights
        draws = random_shares(weights, self._n_clusters, rng)
        n_others = _OTHER_STARTS if isinstance(n_init, str) else n_init
        if (model := pooled._rough_model(rows)) is None:
            return self._renewed(self._race_members(map(self._start, islice(draws, n_others))))
        rough = self._mixture_of(model)
        n_rough = n_starts(n_init, _MOST_FLAT_STARTS, rough.cost)
        starts: Iterable[Floats] = islice(draws, n_rough)
        if n_rough > FEWEST_FINALISTS:
            sieve = StartSieve(model, weights, self._n_clusters, self._problem.membership)
            starts = sieve.finalists(starts, self._max_iter)
        found = self._race_flat(rough, starts)
        shares = rough.shared_out(found.theta)[1]
        first = self._problem.em_step(self._start(shares))
        if math.isclose(first.value, found.value, rel_tol=1e-9, abs_tol=10 * self._tol):
            # The real members agree, as chains on complete rows and latent classes do.
            return Run(first, first.value, [*found.path[:-1], first.value], found.converged)
        others = list(islice(draws, n_others - 1))
        if np.allclose(shares, shares[:, :1]):  # EM could not leave clusters that are all alike.
            shares = next(draws)
            first = self._start(shares)
        if (exact := self._exact_mixture()) is not None:
            return self._finish_flat(exact, [shares, *others])
        return self._renewed(self._race_members([first, *map(self._start, others)]))

    def resume(self, members: list[Any], shares: Floats) -> Run:
        """Go on from an earlier fit, which gives the rows these shares."""
        if (exact := self._exact_mixture()) is not None:
            return self._finish_flat(exact, [shares])
        return self._race_members([Clusters(members, shares)])

    def _renewed(self, run: Run) -> Run:
        """Let members that start warm search afresh on their own rows, for as long as that gains.

        They all descend from the pooled fit, whose local maximum may suit no cluster. The best
        hidden states for all rows, for one, can be the clusters themselves.
        """
        if not has_argument(self._problem.template, "warm_start"):
            return run
        afresh = replace(self._problem, afresh=True)
        while len(run.path) < self._max_iter:
            renewed = afresh.em_step(run.theta)
            if renewed.value < run.value + _WORTHWHILE_GAIN:
                break
            run = run.then(em(self._problem, renewed, self._tol, self._max_iter - len(run.path)))
        return run

    def _start(self, shares: Floats) -> Clusters:
        return Clusters([self._problem.pooled] * len(shares), shares)

    def _mixture_of(self, model: FlatModel) -> _Flat:
        weights, membership = self._problem.weights, self._problem.membership
        mixture = FlatMixture(model, weights, self._n_clusters, self._total)
        return mixture if membership is None else FlatLogitMixture(mixture, membership, weights)

    def _exact_mixture(self) -> _Flat | None:
        with held_warnings():
            model = self._problem.pooled._flat_model(self._problem.rows)
        return None if model is None else self._mixture_of(model)

    def _finish_flat(self, mixture: _Flat, starts: list[Floats]) -> Run:
        """Race the flat model, and let the real members, which are slow, take the last steps."""
        found = self._race_flat(mixture, starts)
        run = self._race_members([self._start(mixture.shared_out(found.theta)[1])])
        return run._replace(converged=run.converged and found.converged)

    def _race_flat(self, mixture: _Flat, starts: Iterable[Floats]) -> Run:
        return self._race(accelerated_em, mixture, list(map(mixture.start, starts)))

    def _race_members(self, starts: Iterable[Clusters]) -> Run:
        """Starts that fail or collapse are dropped. If all do, a collapse is allowed."""
        starts = list(starts)
        best = self._race(em, self._problem, starts)
        if best.theta.error is not None:
            starts = [start._replace(error=None) for start in starts]
            best = self._race(em, replace(self._problem, allows_collapse=True), starts)
        if (error := best.theta.error) is not None:
            raise ValueError(
                f"Every start led to a cluster that cannot be fitted. Lower n_components. {error}"
            ) from error
        return best

    def _race(self, driver: Any, problem: EMProblem, starts: list[Any]) -> Run:
        advance = partial(_advance, driver, problem, self._tol)
        limits = self._tol, self._max_iter, self._n_jobs, self._verbose
        return race(starts, advance, *limits, _FIRST_ITERATIONS)


def _advance(driver: Any, problem: EMProblem, tol: float, theta: Any, n_iter: int) -> Run:
    return driver(problem, theta, tol, n_iter)
