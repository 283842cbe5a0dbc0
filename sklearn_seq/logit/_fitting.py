"""Maximum likelihood, plain or under ridge penalties, and the classical figures of the result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_seq._regression import PLAIN_RIDGE, dependent_columns
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.logit._batches import count_gaps, has_gaps
from sklearn_seq.logit._equations import Equation, Feature
from sklearn_seq.logit._extremes import warn_if_distorted, without_dominant_extremes
from sklearn_seq.logit._information import ArrowMatrix, exact_information
from sklearn_seq.logit._likelihood import LogitLikelihood
from sklearn_seq.logit._model import LogitModel
from sklearn_seq.logit._rounds import (
    CELLS_PER_TOL,
    TUNING_ROUNDS,
    Fit,
    Prior,
    StoppingRule,
    determined_shares,
    equal_ridges,
    maximize,
)
from sklearn_seq.logit._start import first_guess, pinned_parameters, prior_mean
from sklearn_seq.logit._terms import COVARIATE, INTERCEPT, Terms
from sklearn_seq.logit._training import PooledRows, TrainingRows, first_cells

# The ridge with which a group starts if nothing yet speaks for it: a deviation of 0.1 in log-odds.
_STRONG_RIDGE = 100.0
# So many cells for each equation, and rows, are enough to choose the ridges and guide the steps.
_SUBSAMPLE_CELLS, _LEAST_SUBSAMPLE_ROWS = 400_000, 1000


class FitOptions(NamedTuple):
    """`penalty` is one strength, those of the groups by name, or None to let the data choose."""

    penalty: float | dict[str, float] | None
    stopping: StoppingRule
    start: LogitModel | None = None
    n_jobs: int | None = None


class ChainEstimate(NamedTuple):
    """A model, the `data` that it was fitted to, and the figures of the counted symbols."""

    model: LogitModel
    data: PooledRows
    training: TrainingRows
    fit: Fit
    log_likelihood: float
    n_symbols: float


def estimate(terms: Terms, data: PooledRows, n_given: int, options: FitOptions) -> ChainEstimate:
    """Fit the `terms`. The figures leave out the first `n_given` symbols of each row."""
    fitted = data_to_fit(terms, data, n_given)
    fit = fit_terms(terms, fitted, options)
    terms = fit.terms
    shares = determined_shares(terms, fit.prior, fit.variances)
    determined = np.bincount(terms.group_of_parameter, shares, len(terms.group_names))
    model = LogitModel(terms, fit.theta, fit.prior.ridges, determined, n_given)

    given_log_likelihood, n_symbols = fitted.sum(_split_off_given, model)
    log_likelihood = n_parameters = 0.0
    if n_symbols:
        log_likelihood = fit.log_likelihood - given_log_likelihood
        n_parameters = float(shares[terms.counted_parameters(n_given)].sum())
    if fitted is not data:
        # The rows were moved up to their entry. The first equations must describe the true start.
        opening = LogitLikelihood(terms, data.changed(first_cells, n_given))
        theta = maximize(opening, np.zeros(len(fit.theta)), fit.prior, options.stopping).theta
        n_opening = terms.equations[terms.first_counted].parameters.start
        model = replace(model, theta=np.append(theta[:n_opening], fit.theta[n_opening:]))
    is_tuned = not isinstance(options.penalty, float)
    training = TrainingRows.of(fitted, model, n_parameters, is_tuned)
    return ChainEstimate(model, fitted, training, fit, log_likelihood, n_symbols)


def data_to_fit(terms: Terms, data: PooledRows, n_given: int) -> PooledRows:
    """Drop the time before entry if it says nothing of the counted symbols.

    That holds for a plain fit of lags alone. Otherwise the `data` themselves are returned.
    """
    has_lags_alone = not terms.penalized and terms.homogeneous and set(terms.names) <= {"lags"}
    if has_lags_alone and data.rows.can_start_at_entry(n_given) and data.rows.entries().any():
        return data.changed(SequenceRows.from_entry)
    return data


def fit_terms(terms: Terms, data: PooledRows, options: FitOptions) -> Fit:
    """Maximise the likelihood. The terms of the result lack what a plain fit had to drop.

    A preliminary fit gives the start and the ridges where the data themselves would be slow or
    misleading. On large data it uses a subsample, which also supplies the information later. And it
    clips extreme values of covariates: near a coefficient of 0 one such value has all the
    curvature, so that the optimiser and the choice of the ridge would both stop there.
    """
    penalty, stopping, start, n_jobs = options
    likelihood = LogitLikelihood(terms, data, n_jobs)
    if not terms.penalized:
        information = exact_information(likelihood, np.zeros(terms.n_parameters))
        aliased = tuple(map(_aliased_keys, terms.equations, information))
        if any(map(len, aliased)):
            terms = replace(terms, aliased=aliased)
            likelihood = LogitLikelihood(terms, data, n_jobs)
        if not has_gaps(data.rows):  # Newton's method gives the last digits for next to nothing.
            stopping = stopping._replace(tol=1e-6 * stopping.tol)
        else:  # Separation shows only once next to nothing is left to gain, however large the data.
            n_cells = float(data.by_position[0].sum())
            stopping = stopping._replace(tol=stopping.tol / max(n_cells / CELLS_PER_TOL, 1.0))

    clipped = PooledRows(without_dominant_extremes(data.rows), data.weights)
    center = prior_mean(terms, clipped)
    # Other weights can lead to other terms, since rare positions and aliased features drop out.
    if start and np.array_equal(start.terms.group_of_parameter, terms.group_of_parameter):
        theta = start.theta
    else:
        theta = first_guess(terms, clipped, center)
    ridges = _first_ridges(terms, penalty, theta, data.weights)
    prior, n_tunings = Prior(ridges, center, pinned_parameters(terms, data)), 0
    if penalty is None:
        total, squares = data.sum(_sum_weights)
        prior = prior._replace(design_effect=max(squares / total, 1.0))  # Kish's; 1 for counts.
        n_tunings = TUNING_ROUNDS

    is_extreme = np.abs(data.rows.numbers - clipped.rows.numbers) > 0
    sample = _subsample(terms, clipped) if terms.penalized else clipped
    is_sampled = terms.penalized and (sample is not clipped or data.blocks is not None)
    if not (is_sampled or is_extreme.any()):
        return maximize(likelihood, theta, prior, stopping, n_tunings)
    preliminary = LogitLikelihood(terms, sample, n_jobs)
    first = maximize(preliminary, theta, prior, stopping, n_tunings)
    if is_sampled:
        # All the rows can support groups that a sample cannot, so the ridges get one more update.
        fit = maximize(
            likelihood, first.theta, first.prior, stopping, min(n_tunings, 1), preliminary
        )
    else:
        fit = maximize(likelihood, first.theta, first.prior, stopping)
    warn_if_distorted(fit, first.theta, data, is_extreme)
    return fit


def _first_ridges(
    terms: Terms, penalty: float | dict[str, float] | None, theta: Floats, weights: Floats
) -> Floats:
    if not terms.penalized:
        return equal_ridges(terms, PLAIN_RIDGE * min(weights.mean(), 1.0))
    if isinstance(penalty, dict):
        return np.array([penalty.get(name, _STRONG_RIDGE) for name in terms.group_names])
    ridges = equal_ridges(terms, penalty or 1.0)
    if penalty is None and theta.any():
        # Gaps can hide a group from the data, which would then never strengthen a weak ridge.
        is_idle = np.bincount(terms.group_of_parameter, theta**2) < 1e-12
        ridges[1:][is_idle[1:]] = _STRONG_RIDGE
    return ridges


def _aliased_keys(equation: Equation, information: ArrowMatrix) -> Ints:
    """The keys of the features that others explain, and that a plain fit therefore drops.

    Covariates go first, so that none takes the effect of a term that was dropped without a word.
    Of the labels of a lag the earliest goes, and so becomes the reference. The intercept stays.
    """

    def precedence(feature: Feature) -> tuple[int, ...]:
        if feature.kind == "lag":
            return 1, feature.number, -feature.label
        return ({INTERCEPT: 0, COVARIATE: 3}.get(feature.kind, 2),)

    features, n_odds = equation.features, len(equation.outcomes) - 1
    if not n_odds:
        return np.zeros(0, dtype=np.int64)
    order = np.array(sorted(range(len(features)), key=lambda i: precedence(features[i])))
    # At θ = 0, the information of any one outcome is a multiple of the features' products.
    gram = information.common[::n_odds, ::n_odds]
    dependent = order[dependent_columns(gram[np.ix_(order, order)])]
    return np.array([features[i].key for i in dependent if i], dtype=np.int64)


def _subsample(terms: Terms, data: PooledRows) -> PooledRows:
    """A systematic sample of the rows by weight if it is at most half of them, and else all."""
    rows, weights = data.rows, data.weights
    n_cells = rows.lengths @ np.where(count_gaps(rows), 4, 1)  # Gaps multiply the histories.
    n_equations = 1 if terms.homogeneous else len(terms.equations)
    size = int(len(rows) * n_equations * _SUBSAMPLE_CELLS / max(float(n_cells), 1))
    if not _LEAST_SUBSAMPLE_ROWS <= size <= len(rows) // 2:
        return data
    copies = np.diff(np.floor(np.cumsum(weights) * size / weights.sum() + 0.5), prepend=0.0)
    return PooledRows(rows.take(np.flatnonzero(copies)), copies[copies > 0])


def _sum_weights(data: PooledRows) -> tuple[float, float]:
    return float(data.weights.sum()), float(data.squares.sum())


def _split_off_given(data: PooledRows, model: LogitModel) -> tuple[float, float]:
    """The log-likelihood of the symbols that are taken as given, and the weight of the rest."""
    given = first_cells(data.rows, data.rows.entries() + model.n_given)
    n_counted = data.weights @ (data.rows.count_known() - given.count_known())
    return float(data.weights @ model.log_proba(given)), float(n_counted)
