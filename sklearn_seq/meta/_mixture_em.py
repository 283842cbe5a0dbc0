"""EM for a mixture of any one kind of density, and the search for its best start."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._base.arguments import has_argument, with_argument
from sklearn_seq._base.density import Density
from sklearn_seq._base.flat import LEAST_SHARE, share_out
from sklearn_seq._data.encoding import Rows
from sklearn_seq._optimize import EMProblem, Run, accelerated_em, em, n_starts, race
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.meta._flat_mixture import FlatMixture
from sklearn_seq.meta._membership import MembershipLogit
from sklearn_seq.meta._mixture_starts import StartSieve, random_shares

# What n_init="auto" takes: at most so many starts of a flat model, and so many of real members.
_MOST_FLAT_STARTS, _FEW_STARTS = 128, 4
# A member that iterates takes only so many steps in an M step, since its rows' shares change again.
_MEMBER_ITERATIONS = 2
# A new search of the members that gains fewer nats than this has found the old maximum again.
_WORTHWHILE_GAIN = 0.1


def fit_unsmoothed(
    template: Density,
    rows: Rows,
    weights: Floats,
    start: Density | None,
    smoothing: Any = None,
    is_brief: bool = False,
) -> Density:
    """Fit a member by maximum likelihood, as an M step must.

    A member without the argument `smoothing`, such as a logit chain or a bag, keeps its penalty and
    is given `smoothing`. In a brief fit, a member that goes on from `start` takes only a few steps.
    """
    if has_argument(template, "smoothing"):
        template = with_argument(template, "smoothing", 0)
        smoothing = None
        if start is not None:  # It may have tuned more than its smoothing, which it need not redo.
            smoothing = with_argument(start, "smoothing", 0)._chosen_smoothing()
    goes_on = start is not None and has_argument(template, "warm_start")
    arguments = {"max_iter": _MEMBER_ITERATIONS} if is_brief and goes_on else None
    return template._refit(rows, weights, start=start, smoothing=smoothing, arguments=arguments)


class Clusters(NamedTuple):
    """A state of EM. `shares` and `scores` have the shape (n_clusters, n_rows).

    A start has only the `members` to go on from, and the `shares` of the rows. After a step,
    `shares` and the log-likelihood `value` follow from the members' `scores` and from the `coef` of
    the priors. A start that has failed keeps its `error`.
    """

    members: list[Density]
    shares: Floats
    scores: Floats | None = None
    coef: Floats = np.empty((0, 0))
    value: float = -math.inf
    error: ValueError | None = None


@dataclass(frozen=True)
class MixtureEM(EMProblem):
    """EM for copies of `template`, of which `pooled` is the unsmoothed fit to all `rows`.

    `smoothings` has an entry for each cluster, which its fits are given (see `Member._refit`). A
    member that searches goes on from where it stands, unless it is to search `afresh`.
    """

    template: Density
    pooled: Density
    rows: Rows
    weights: Floats
    priors: MembershipLogit
    smoothings: list[Any]
    afresh: bool = False
    allows_collapse: bool = False

    def start(self, shares: Floats) -> Clusters:
        return Clusters([self.pooled] * len(shares), shares)

    def evaluate(self, theta: Clusters) -> tuple[float, None]:
        return theta.value, None

    def em_step(self, state: Clusters, expected: None = None, /) -> Clusters:
        """Refit the members, and share the rows out anew."""
        if state.error is not None:
            return state
        try:
            with held_warnings():  # Those that matter come again in the members' last fits.
                refitted = [self._refitted(state, k) for k in range(len(state.members))]
        except ValueError as error:  # such as a normal density on too few rows
            return state._replace(value=-math.inf, error=error)
        members = [member for member, _ in refitted]
        scores = np.array([member_scores for _, member_scores in refitted])
        coef = self.priors.fit(state.shares * self.weights)
        log_proba, shares = share_out(self.priors.log_priors(coef), scores)
        return Clusters(members, shares, scores, coef, float(self.weights @ log_proba))

    def _refitted(self, state: Clusters, k: int) -> tuple[Density, Floats]:
        """The next member of cluster k, and its scores.

        A member is replaced only by a better one. So the likelihood never falls, even where a fit
        selects a structure or does not maximise the likelihood of whole rows.
        """
        old = state.members[k]
        weights = state.shares[k] * self.weights
        start = None if self.afresh else old
        new = fit_unsmoothed(
            self.template, self.rows, weights, start, self.smoothings[k], is_brief=True
        )
        if not self.allows_collapse and new._has_collapsed(self.pooled):
            raise ValueError("A cluster has shrunk onto rows that share a value.")
        scores = new._log_proba(self.rows)
        if state.scores is not None and state.scores[k] @ weights > scores @ weights:
            return old, state.scores[k]
        return new, scores


@dataclass(frozen=True)
class MixtureSearch:
    """The search for the best `Clusters`, which each `Run` that it returns holds as its `theta`.

    A run has converged when an iteration gains less log-likelihood than `tol`.
    """

    problem: MixtureEM
    tol: float
    max_iter: int
    n_jobs: int | None
    verbose: bool

    def from_scratch(self, n_init: int | str, rng: np.random.Generator) -> Run:
        """Race many starts on a rough model. Then refine the best, beside a few random ones."""
        problem = self.problem
        draws = random_shares(problem.weights, problem.priors.n_clusters, rng)
        n_refined = _FEW_STARTS if isinstance(n_init, str) else n_init
        model = problem.pooled._rough_model(problem.rows)
        if model is None:
            return self._renewed(self._race_members(map(problem.start, islice(draws, n_refined))))

        rough = FlatMixture(model, problem.priors, problem.weights)
        n_rough = n_starts(n_init, _MOST_FLAT_STARTS, rough.cost)
        starts: Iterable[Floats] = islice(draws, n_rough)
        if n_rough // 2 > _FEW_STARTS:
            starts = StartSieve(rough).finalists(starts, n_rough // 2, self.max_iter)
        found = self._race(accelerated_em, rough, map(rough.start, starts))
        shares = rough.shares(found.theta)
        best = problem.em_step(problem.start(shares))
        if math.isclose(best.value, found.value, rel_tol=1e-9, abs_tol=10 * self.tol):
            # The rough model was exact, as it is for chains on complete rows and latent classes.
            return Run(best, best.value, [*found.path[:-1], best.value], found.converged)

        others = list(islice(draws, n_refined - 1))
        run = self._race_exact([shares, *others])
        return run or self._renewed(self._race_members([best, *map(problem.start, others)]))

    def resume(self, members: list[Density], shares: Floats) -> Run:
        """Go on from an earlier fit, which gives the rows these shares."""
        shares = np.maximum(shares, LEAST_SHARE)
        return self._race_exact([shares]) or self._race_members([Clusters(members, shares)])

    def _race_exact(self, starts: list[Floats]) -> Run | None:
        """Race the members' exact flat model, if they have one. They take only the last steps."""
        with held_warnings():
            model = self.problem.pooled._flat_model(self.problem.rows)
        if model is None:
            return None
        exact = FlatMixture(model, self.problem.priors, self.problem.weights)
        found = self._race(accelerated_em, exact, map(exact.start, starts))
        run = self._race_members([self.problem.start(exact.shares(found.theta))])
        return run._replace(converged=run.converged and found.converged)

    def _race_members(self, starts: Iterable[Clusters]) -> Run:
        """Race the real members. Starts that fail or collapse are dropped, unless all do."""
        starts = list(starts)
        best = self._race(em, self.problem, starts)
        if best.theta.error is not None:
            starts = [start._replace(error=None) for start in starts]
            best = self._race(em, replace(self.problem, allows_collapse=True), starts)
        error = best.theta.error
        if error is not None:
            raise ValueError(
                f"Every start led to a cluster that cannot be fitted. Lower n_components. {error}"
            ) from error
        return best

    def _renewed(self, run: Run) -> Run:
        """Let members that start warm search afresh on their own rows, for as long as that gains.

        They all descend from the pooled fit, whose local maximum may suit no cluster. The best
        hidden states for all rows, for one, can be the clusters themselves.
        """
        if not has_argument(self.problem.template, "warm_start"):
            return run
        afresh = replace(self.problem, afresh=True)
        while len(run.path) < self.max_iter:
            renewed = afresh.em_step(run.theta)
            if renewed.value < run.value + _WORTHWHILE_GAIN:
                break
            run = run.then(em(self.problem, renewed, self.tol, self.max_iter - len(run.path)))
        return run

    def _race(self, driver: Callable[..., Run], problem: EMProblem, starts: Iterable[Any]) -> Run:
        advance = partial(self._advance, driver, problem)  # Workers may have to pickle it.
        return race(list(starts), advance, self.tol, self.max_iter, self.n_jobs, self.verbose)

    def _advance(self, driver: Callable[..., Run], problem: EMProblem, theta: Any, n: int) -> Run:
        return driver(problem, theta, self.tol, n)
