"""Fitting a mixture transition distribution."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._optimize import Maximizer, Run, accelerated_em
from sklearn_seq._sequences import FORGOTTEN, POSITION, with_regime
from sklearn_seq._transitions.context_tree import Smoothing
from sklearn_seq._transitions.information import design_effects
from sklearn_seq._transitions.lag_mixture import LagMixture, fit_mixture
from sklearn_seq._transitions.layout import NEGLIGIBLE, mixture_layout
from sklearn_seq._transitions.likelihood import (
    ChainLikelihood,
    lacks_neighbours,
    persistent_start,
    round_to_zero,
)
from sklearn_seq._transitions.model import SequenceModel, with_opening
from sklearn_seq._transitions.newton import newton, optimality_gap, suits_newton
from sklearn_seq._transitions.training import TrainingEvents
from sklearn_seq._transitions.warm import start_from
from sklearn_seq._utils.types import Floats

# With n_init="auto", at most so many lags get a start of their own, and random starts make up this
# number. With a shared matrix, each lag that could carry the weight may have a local maximum.
_MOST_STARTS = 12


class MixtureFit(NamedTuple):
    """A fitted MTD. `gap` bounds how much higher any log-likelihood with these lags could be.

    `effective_totals` has the number of observations that each row of the matrices is worth.
    """

    model: SequenceModel
    run: Run
    n_parameters: int
    gap: float
    effective_totals: Floats


def fit_mtd(
    training: TrainingEvents,
    shared: bool,
    init: str | LagMixture,
    maximizer: Maximizer,
    smoothing: Smoothing,
) -> MixtureFit:
    """Fit an MTD, whose lags may have a `shared` matrix. `init` names a kind of start or is one."""
    window = training.window
    layout = mixture_layout(training.counted, window, shared)
    likelihood = ChainLikelihood(training, layout)
    run = _maximize(likelihood, init, maximizer)
    value, gradient = likelihood.evaluate(run.theta)
    expected = run.theta * gradient
    counts = likelihood.event_counts(run.theta)
    body = fit_mixture(
        window, layout, run.theta[None], expected[None], training.events, counts, smoothing
    )
    early = np.flatnonzero(training.events[: training.first_counted, POSITION] < window.n_given)
    opening = with_regime(training.events[early], FORGOTTEN)
    return MixtureFit(
        with_opening(window, body, opening, counts[early], window.columns(n_lags=1), smoothing),
        run._replace(value=value),
        layout.count_parameters(expected, training.unit),
        optimality_gap(likelihood, run.theta) if training.is_complete else np.nan,
        _effective_totals(likelihood, run.theta, body.totals[0]),
    )


def _maximize(likelihood: ChainLikelihood, init: str | LagMixture, maximizer: Maximizer) -> Run:
    """Search from one start if the likelihood is concave, and otherwise from several."""
    training, layout = likelihood.training, likelihood.layout
    if not training.total:
        return Run(likelihood.normalize(np.ones(layout.size)), 0.0, [0.0], True)
    is_concave = training.is_complete and not layout.shares_rows
    needs_persistence = lacks_neighbours(training)
    if not isinstance(init, str):
        theta = start_from(init, layout, training.counted, training.window)[0]
        starts = [likelihood.normalize(theta)]
    elif init == "random" or maximizer.is_evolutionary:
        starts = []
    else:
        starts = _empirical_starts(likelihood, init, per_lag=not is_concave)
        if needs_persistence:
            starts.insert(0, persistent_start(likelihood))

    if maximizer.optimizer == "auto" and is_concave:
        theta = starts[0] if starts else likelihood.random_start(maximizer.rng)
        return _certified_maximum(likelihood, theta, maximizer.tol, maximizer.max_iter)
    needs_one_start = is_concave or not isinstance(init, str)
    most_starts = 1 if needs_one_start else max(_MOST_STARTS, len(starts))
    run = maximizer.maximize(likelihood, starts, most_starts)
    # The optimizers of march are left where they stop: only the floor under their zeros goes.
    return round_to_zero(likelihood, run, NEGLIGIBLE if maximizer.optimizer == "auto" else 1e-20)


def _effective_totals(likelihood: ChainLikelihood, theta: Floats, totals: Floats) -> Floats:
    """Reduce the expected `totals` of the rows of the matrices to what they are worth.

    With gaps, only that share of the steps counts at which the most often missing term is observed
    together with the symbol. A survey's weights divide each total by its design effect.
    """
    training = likelihood.training
    if not training.is_complete:
        totals = totals * min(training.observed.share([j]) for j in training.window.columns())
    if training.has_survey_weights:
        effects = np.ones(len(totals))
        effects[likelihood.layout.row] = design_effects(likelihood, theta)
        totals = totals / effects
    return totals


def _empirical_starts(likelihood: ChainLikelihood, init: str, per_lag: bool) -> list[Floats]:
    """Return starts from the cross-table of each term with the next symbol, `init` first.

    Weights follow the mutual information in those tables. "best" gives a matrix that lags share
    the table of the strongest lag, and "weighted" their weighted mean. If `per_lag`, there is
    also a start that bets on each lag, the strongest first.
    """
    layout, training = likelihood.layout, likelihood.training
    n_terms = layout.n_terms
    counts = training.counts[training.first_counted :]
    tables = np.array([layout.tally(counts, term) for term in range(n_terms)])
    joint = tables[:, n_terms:]
    margin = np.bincount(layout.symbol, joint[0])[layout.symbol]
    independent = layout.totals(tables)[:, n_terms:] * margin / joint[0].sum()
    information = np.maximum((xlogy(joint, joint) - xlogy(joint, independent)).sum(axis=1), 0)
    strength = information + 0.01 * information.mean() + 1e-300  # EM cannot move a weight of 0.
    strength /= strength.sum()

    def start(weights: Floats, blend: Floats) -> Floats:
        """The matrices are this `blend` of the terms' tables, and a little of every table."""
        theta = (blend + 1e-3) @ tables
        theta[:n_terms] = weights
        return likelihood.normalize(theta)

    strongest_first = np.argsort(-strength[: len(training.window.lags)], kind="stable")
    only_term = np.eye(n_terms)
    best = start(strength, only_term[strongest_first[:1]].sum(axis=0))  # There may be no lag.
    weighted = start(strength, strength)
    starts = [best, weighted] if init == "best" else [weighted, best]
    if per_lag:
        for lag in strongest_first[:_MOST_STARTS]:
            starts.append(start(only_term[lag] + 0.2 / n_terms, only_term[lag]))
    return starts


def _certified_maximum(
    likelihood: ChainLikelihood, theta: Floats, tol: float, max_iter: int
) -> Run:
    """Solve a concave problem by Newton steps, or by EM if it is too large for them.

    The run has converged if its optimality gap is at most `tol`. Parameters that are nearly 0 are
    rounded, as far as that leaves the gap so small.
    """
    tol = max(tol, 1e-11 * likelihood.total)  # Rounding leaves a gap of its own.

    def is_certified(theta: Floats) -> bool:
        return optimality_gap(likelihood, theta) <= tol

    if suits_newton(likelihood):
        run = newton(likelihood, theta, tol, max_iter)
    else:
        run = accelerated_em(likelihood, theta, tol, max_iter, is_certified)
    for threshold in (1e-3, 1e-6):
        rounded = round_to_zero(likelihood, run, threshold)
        if is_certified(rounded.theta):
            return rounded._replace(converged=True)
    return run._replace(converged=is_certified(run.theta))
