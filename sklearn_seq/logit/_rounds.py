"""The rounds of a fit, which climb the penalised likelihood and choose the penalties on the way."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_seq._regression import Ridge, climb
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.logit._curvature import Curvature
from sklearn_seq.logit._information import affordable_information
from sklearn_seq.logit._likelihood import LogitLikelihood
from sklearn_seq.logit._terms import Terms

WEAK_RIDGE = 0.1
"""A prior with a standard deviation of 3 in log-odds, which hardly shrinks. Intercepts have it."""
CELLS_PER_TOL = 10_000
"""The estimator's `tol` is log-likelihood for so many cells."""
TUNING_ROUNDS = 12
"""The most rounds that update the ridges, since that of a useless group can rise without end."""

# These are priors with standard deviations of 10 and 0.001 in log-odds: as good as free, and as
# good as 0.
_RIDGE_RANGE = (1e-2, 1e6)
# While the ridges settle the information changes ever less, and is summed anew in these rounds.
# Summing it in every round makes a fit of complete rows a third slower.
_FRESH_ROUNDS = (1, 2, 3, 5, 8)
# The slope of the log marginal likelihood in a log penalty that counts as 0. A factor of e in
# a penalty then changes it by less than a third, which is no evidence.
_SETTLED = 0.3
# Log-likelihood that is not worth gaining while the ridges still change. Climbing to `tol` there
# takes half as many passes again.
_SMALL_GAIN = 0.05


class StoppingRule(NamedTuple):
    """`tol` is log-likelihood per 10,000 symbols, and `max_iter` counts rounds."""

    tol: float
    max_iter: int


class Prior(NamedTuple):
    """A normal prior: each group's precision, which is its ridge, and each parameter's mean.

    The parameters that `is_pinned` marks are held at their means, whatever their groups.

    Under a survey's weights, estimates vary `design_effect` times as much as the weighted
    information says. The ridges allow for that, or they would take the extra noise for effects.
    """

    ridges: Floats
    center: Floats
    is_pinned: Array | bool = False
    design_effect: float = 1.0

    def as_ridge(self, terms: Terms) -> Ridge:
        strength = np.where(self.is_pinned, _RIDGE_RANGE[1], self.ridges[terms.group_of_parameter])
        return Ridge(strength, self.center)


class Fit(NamedTuple):
    """Where the rounds ended. `variances` has the posterior variance of each parameter."""

    terms: Terms
    theta: Floats
    log_likelihood: float
    prior: Prior
    variances: Floats
    n_iter: int
    converged: bool
    is_thinned: bool


def equal_ridges(terms: Terms, strength: float) -> Floats:
    """One strength for all groups, but no more than a weak one for the intercepts."""
    ridges = np.full(len(terms.group_names), strength)
    ridges[0] = min(strength, WEAK_RIDGE)
    return ridges


def determined_shares(terms: Terms, prior: Prior, variances: Floats) -> Floats:
    """Per parameter, the share that the data determine rather than the penalty."""
    if not terms.penalized:
        return np.ones(len(variances))
    return np.maximum(1 - prior.as_ridge(terms).strength * variances, 0)


def maximize(
    likelihood: LogitLikelihood,
    theta: Floats,
    prior: Prior,
    stopping: StoppingRule,
    n_tunings: int = 0,
    subsample: LogitLikelihood | None = None,
) -> Fit:
    """Climb from `theta` in rounds, of which the first `n_tunings` also update the ridges.

    Each round takes quasi-Newton steps from the information of complete data, scaled by the share
    of the cells that are observed. That is summed over the `subsample`, if there is one. Unlike EM,
    this does not slow down as more is missing. Early rounds are short, as the information and the
    ridges still change. Later ones are longer, so that the steps can learn what it leaves out.

    A round that gains less than 1 in log-likelihood has moved the estimates by about a standard
    error at most. So what was computed at its start, the information and any sample of histories,
    still holds at its end.

    Where histories are thinned, long steps can exploit their sample, by raising the few histories
    that stand for many. So a round is taken back if a new sample shows a loss. The fit then becomes
    cautious: each round takes one step, of about the length of EM's, until that too loses or hardly
    moves. While the ridges still change, a loss within the noise of the samples is let pass. That
    noise is taken to be at most 1 per row.
    """
    terms, source = likelihood.terms, subsample or likelihood
    n_cells, n_seen = (weights.sum() for weights in likelihood.data.by_position)
    scale = max(n_seen, 0.0) / max(source.data.by_position[0].sum(), 1e-300)
    tol = stopping.tol * n_cells / CELLS_PER_TOL
    most_noise = np.linalg.norm(likelihood.data.weights)
    least_gain = min(likelihood.data.weights.mean(), 1.0)  # Tiny weights must not end a fit early.
    ridge_steps, is_cautious = np.zeros(len(prior.ridges)), False
    point = likelihood.evaluate_anew(theta)
    for n_iter in range(1, stopping.max_iter + 1):
        is_tuning = n_iter <= n_tunings and n_iter < stopping.max_iter
        if not is_tuning or n_iter in _FRESH_ROUNDS:
            if subsample:
                subsample.guide(point.theta)
            parts, diagonal = affordable_information(source, point.theta)
        ridge, start = prior.as_ridge(terms), point
        curvature = Curvature(terms, parts, diagonal, scale, ridge.strength)
        solve, n_steps = curvature.solve, 6 + 3 * n_iter
        if is_cautious:
            solve, n_steps = partial(curvature.solve, factor=n_seen / n_cells), 1
        enough = max(tol, _SMALL_GAIN) if is_tuning else tol
        point, converged = climb(
            likelihood.evaluate, start, ridge, solve, enough, n_steps, rescale=not parts
        )
        has_moved = ridge.value(point) >= ridge.value(start) + least_gain
        if likelihood.is_guided and (has_moved or not is_tuning):
            point = likelihood.evaluate_anew(point.theta)
        loss = ridge.value(start) - ridge.value(point)
        is_refuted = likelihood.is_thinned and has_moved and loss > most_noise * is_tuning
        if is_refuted:
            point = likelihood.evaluate_anew(start.theta)

        if is_refuted and not is_cautious:
            converged = False
            is_cautious = True
        elif not is_tuning:
            if is_cautious and (is_refuted or not has_moved):
                converged = True
                break
            # After a move, one more round gives the variances at the maximum. Those of a subsample
            # are too rough for that to matter.
            if converged and (not has_moved or (subsample and not likelihood.is_guided)):
                break
        elif n_iter > 1 or subsample:  # The information at a cold start would mislead the ridges.
            ridge_steps = _mackay(terms, prior, point.theta, curvature.variances, ridge_steps)
            ridges = np.clip(prior.ridges * np.exp(ridge_steps), *_RIDGE_RANGE)
            prior = prior._replace(ridges=ridges)
            if not ridge_steps.any():
                n_tunings = 0
    if not terms.penalized and np.abs(point.theta - start.theta).max() > 1:
        # Under separation an estimate goes far for next to no gain, and only its variance tells.
        parts, diagonal = affordable_information(source, point.theta)
        curvature = Curvature(terms, parts, diagonal, scale, ridge.strength)
    return Fit(
        terms=terms,
        theta=point.theta,
        log_likelihood=point.value,
        prior=prior,
        variances=curvature.variances,
        n_iter=n_iter,
        converged=bool(converged),
        is_thinned=likelihood.is_thinned,
    )


def _mackay(
    terms: Terms, prior: Prior, theta: Floats, variances: Floats, last_steps: Floats
) -> Floats:
    """The step in each log ridge by MacKay's update, λ = determined ÷ Σ w²; 0 if all have settled.

    A useless group's strength grows by a steady factor, so steps in one direction gather pace.
    The first group holds the intercepts, and keeps its strength.
    """
    ridges, group = prior.ridges, terms.group_of_parameter
    determined = np.bincount(group, determined_shares(terms, prior, variances), len(ridges))
    squares = np.bincount(group, (theta - prior.center) ** 2, len(ridges)) / prior.design_effect
    steps = np.log(np.maximum(determined, 1e-12) / np.maximum(ridges * squares, 1e-12))
    is_free = np.where(steps > 0, ridges < _RIDGE_RANGE[1], ridges > _RIDGE_RANGE[0])
    is_free[0] = False
    if np.abs(determined - ridges * squares)[is_free].max(initial=0) < _SETTLED:
        return np.zeros(len(ridges))
    return np.clip(steps + 0.5 * last_steps * (steps * last_steps > 0), -3, 3) * is_free
