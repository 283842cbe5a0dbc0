"""The search for the highest of a double chain's many local maxima."""

from dataclasses import replace

import numpy as np

from sklearn_seq._optimize import FIRST_HEAT, Maximizer, Run, accelerated_em, gain_tolerance
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats
from sklearn_seq.hidden._label_groups import grouped_start
from sklearn_seq.hidden._likelihood import HiddenLikelihood

_N_STARTS = 32  # The most that n_init="auto" gives, as the estimator documents.
# A sample with fewer steps than this for each parameter is no guide to the best start.
_SAMPLED_STEPS_PER_PARAMETER = 100

# With so many parameters and so few symbols for each, EM can go on for thousands of iterations
# among maxima that are about equal. The likelihood varies from sample to sample by far more.
_MANY_PARAMETERS, _FEW_SYMBOLS_EACH = 2000, 10
# Such a search goes in rounds, each of which takes this share of the budget of work: a second or
# two. A model that converges within its first rounds is so never stopped early.
_SHARE_OF_WORK = 0.025
# It stops after a round whose iterations gained less than this on average, for each parameter.
_SMALL_GAIN_PER_PARAMETER = 2e-4


def search_afresh(likelihood: HiddenLikelihood, search: Maximizer, may_stop_early: bool) -> Run:
    """Race random starts, and one from groups of labels.

    If the rows are in blocks, the race is run on their sample, provided that it is large enough.
    """
    n_parameters = len(likelihood.simplex)
    if likelihood.blocks is not None:
        if len(likelihood.rows.step_weights) >= _SAMPLED_STEPS_PER_PARAMETER * n_parameters:
            return _search_from_sample(likelihood, search, may_stop_early)
        search = replace(search, n_jobs=1)  # The blocks have the threads.
    starts = _informed_starts(likelihood, search)
    is_sparse = n_parameters > max(_MANY_PARAMETERS, likelihood.total / _FEW_SYMBOLS_EACH)
    if may_stop_early and is_sparse and search.optimizer == "auto":
        return _search_in_rounds(likelihood, search, starts)
    return search.maximize(likelihood, starts, _N_STARTS)


def _informed_starts(likelihood: HiddenLikelihood, search: Maximizer) -> list[Floats]:
    """The start from groups of labels, if there is one and random starts will run beside it."""
    if search.n_init == 1 or search.is_evolutionary:
        return []
    start = grouped_start(likelihood, search.rng)
    return [] if start is None else [start]


def _search_from_sample(
    likelihood: HiddenLikelihood, search: Maximizer, may_stop_early: bool
) -> Run:
    """Go on from the sample's winner, or from the best groups of labels in all rows.

    A sample cannot rank groupings that are nearly equal, but the pairs of all rows are quickly
    counted. One iteration on all rows then decides between the two starts.
    """
    sample, single = likelihood.sample, replace(search, n_init=1)
    runs = [search_afresh(sample, search, may_stop_early)]
    runs += [single.maximize(sample, [start], 1) for start in _informed_starts(likelihood, search)]
    # What the sample lacks may occur elsewhere, and EM cannot move a probability of 0.
    starts = [likelihood.normalize(run.theta + 1 / len(sample.rows.step_weights)) for run in runs]
    if len(starts) > 1:
        trials = [accelerated_em(likelihood, start, 0.0, 1) for start in starts]
        starts = [max(trials, key=lambda trial: trial.value).theta]
    return search_from(likelihood, single, starts[0])


def search_from(likelihood: HiddenLikelihood, search: Maximizer, start: Floats) -> Run:
    """Go on from a fitted model.

    EM multiplies each probability by a factor, so one that the earlier fit left near 0 would take
    very many iterations to return. The default optimizer first raises those that want to grow.
    """
    if search.optimizer == "auto":
        value, gradient = likelihood.evaluate(start)
        higher = likelihood.escape(start, gradient, value) if np.isfinite(value) else None
        if higher is not None:
            start = higher[0]
    return search.maximize(likelihood, [start], 1)


def _search_in_rounds(likelihood: HiddenLikelihood, search: Maximizer, starts: list[Floats]) -> Run:
    """Race the starts for one round. The winner gets more rounds until one gains little."""
    n_iter = max(int(_SHARE_OF_WORK * budgets().work / likelihood.cost), FIRST_HEAT)
    first_round = replace(search, max_iter=min(n_iter, search.max_iter))
    run = first_round.maximize(likelihood, starts, _N_STARTS)
    tol = gain_tolerance(search.tol, likelihood.total)
    small_gain = _SMALL_GAIN_PER_PARAMETER * len(likelihood.simplex)
    while not run.converged and len(run.path) < search.max_iter:
        n_left = search.max_iter - len(run.path)
        later = accelerated_em(likelihood, run.theta, tol, min(n_iter, n_left))
        gain = (later.value - run.value) / len(later.path)
        run = run.then(later)
        if gain < small_gain:
            break
    return run


def remedy_for_early_stop(run: Run) -> str:
    return (
        "With so many parameters for these data EM only creeps on, so it was stopped; the last ten "
        f"iterations gained {run.path[-1] - run.path[-11:][0]:.3g} in log-likelihood. Use a "
        "smaller model, pass early_stopping=False, or go on with "
        "set_params(warm_start=True).fit(X)."
    )
