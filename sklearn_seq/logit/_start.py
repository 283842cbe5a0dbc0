"""What first-order chains tell a fit with gaps: where to start, and what to shrink towards."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.logit._batches import has_gaps
from sklearn_seq.logit._equations import Feature
from sklearn_seq.logit._likelihood import LogitLikelihood
from sklearn_seq.logit._rounds import Prior, StoppingRule, equal_ridges, maximize
from sklearn_seq.logit._setup import LEAST_ROWS, marked_if_large
from sklearn_seq.logit._terms import POSITION, START, Terms
from sklearn_seq.logit._training import PooledRows

# The log-odds of staying with which a chain starts, since independence can be a saddle point.
_STAYING = 1.5


def first_guess(terms: Terms, data: PooledRows, center: Floats) -> Floats:
    """The prior mean or, with gaps, the fit of a first-order chain, whose sums are exact."""
    if not (has_gaps(data.rows) and terms.n_lags):
        return center
    chain = _first_order(terms)
    chain_center = _parameters(chain, _converted(terms, terms.coef(center), chain))
    return _parameters(terms, _converted(chain, _fit_roughly(chain, data, chain_center), terms))


def prior_mean(terms: Terms, data: PooledRows) -> Floats:
    """The θ to shrink towards: 0, unless each wave of a panel has an equation, and there are gaps.

    Shrinking towards zero would then make the states of a wave that nobody has a toss-up. Instead,
    each equation is shrunk towards the chain that pools all waves, times the share of the rows that
    lack its state or the one before.
    """
    rows, zero = data.rows, np.zeros(terms.n_parameters)
    if not _is_panel(terms):
        return zero
    has_step = rows.states >= 0
    has_step[1:] &= has_step[:-1] | (rows.positions[1:] == 0)
    cell_weights = data.weights[rows.row_of_cell] / data.weights.sum()
    lacking = 1 - np.bincount(rows.positions, cell_weights * has_step, len(terms.outcomes)).round(9)
    if not lacking.any():
        return zero
    all_labels = np.tile(terms.outcomes.any(axis=0), (2, 1))
    pooled = _first_order(replace(terms, homogeneous=True, outcomes=all_labels, first_counted=1))
    coef = _converted(pooled, _fit_roughly(pooled, data, np.zeros(pooled.n_parameters)), terms)
    for equation, share in zip(terms.equations, lacking, strict=True):
        coef[equation.rows] *= share
    return _parameters(terms, coef)


def pinned_parameters(terms: Terms, data: PooledRows) -> Array | bool:
    """Mark the parameters of the steps into and out of a wave that (next to) nobody has.

    Left free, they would turn the unseen state into whatever best predicts the later ones, so the
    prior mean sets them. An equation per position with one lag needs none of this: its likelihood
    is flat in what is not identified, and the prior decides anyway.
    """
    looks_further = terms.n_lags > 1 or terms.has_spells
    is_at_risk = has_gaps(data.rows) if terms.homogeneous else _is_panel(terms) and looks_further
    if not (terms.penalized and is_at_risk):
        return False
    least = min(LEAST_ROWS, data.by_position[0].max(initial=0) / LEAST_ROWS)
    thin = waves_seen_less(terms, data, least)

    def is_pinned(e: int, feature: Feature) -> bool:
        if not terms.homogeneous:
            return e in thin or (e - 1 in thin and (feature.kind, feature.number) == ("lag", 1))
        is_out_of_thin = feature.number - 1 in thin and feature.label >= 0
        return feature.kind in (POSITION, START) and (feature.number in thin or is_out_of_thin)

    by_feature = [is_pinned(e, f) for e, eq in enumerate(terms.equations) for f in eq.features]
    return np.repeat(by_feature, terms.coef_shape[1]) @ abs(terms.expansion) > 0


def waves_seen_less(terms: Terms, data: PooledRows, least: float) -> set[int]:
    """The positions with coefficients of their own at which less than this weight is seen."""
    n_waves = terms.sizes.n_positions if terms.homogeneous else len(terms.equations)
    seen = np.pad(data.by_position[1], (0, n_waves))[:n_waves]
    return set(np.flatnonzero(seen < least).tolist())


def _is_panel(terms: Terms) -> bool:
    """Whether each column has an equation, and the columns have most of their labels in common."""
    return not terms.homogeneous and len(terms.outcomes) > 1 and terms.outcomes.mean() > 0.5


def _first_order(terms: Terms) -> Terms:
    chain = replace(terms, names=("lags",), order=min(terms.n_lags, 1), penalized=True, aliased=())
    return marked_if_large(chain)


def _fit_roughly(chain: Terms, data: PooledRows, center: Floats) -> Floats:
    """The coefficients of a first-order `chain`, shrunk towards the parameters `center`."""
    staying = np.zeros(chain.coef_shape)
    for equation in chain.equations:
        for row, feature in enumerate(equation.features, equation.rows.start):
            odds = _STAYING * (equation.outcomes == feature.label) * (feature.kind == "lag")
            staying[row, : len(odds) - 1] = odds[1:] - odds[0]
    start = center if center.any() else _parameters(chain, staying)
    prior, stopping = Prior(equal_ridges(chain, 1.0), center), StoppingRule(tol=1e-3, max_iter=5)
    return chain.coef(maximize(LogitLikelihood(chain, data), start, prior, stopping).theta)


def _converted(source: Terms, coef: Floats, target: Terms) -> Floats:
    """The `coef` of `source` as those of `target`, for the features that both have."""
    result = np.zeros(target.coef_shape)
    for e, equation in enumerate(target.equations):
        known = source.equations[min(e, len(source.equations) - 1)]
        by_label = np.zeros((len(known.features), source.n_labels))
        by_label[:, known.outcomes[1:]] = coef[known.rows, : len(known.outcomes) - 1]
        odds = by_label[:, equation.outcomes[1:]] - by_label[:, equation.outcomes[:1]]
        converted = result[equation.rows, : len(equation.outcomes) - 1]
        row_of = {feature.identity: row for row, feature in enumerate(equation.features)}
        lags = [("lag", 1, state) for state in target.states(e)]
        reference = next((lag for lag in lags if lag not in row_of), None)
        for feature, values in zip(known.features, odds, strict=True):
            if feature.identity in row_of:
                converted[row_of[feature.identity]] += values
            elif feature.identity == reference:  # The target measures the other labels from this.
                converted[0] += values
                converted[[row_of[lag] for lag in lags if lag in row_of]] -= values
    return result


def _parameters(terms: Terms, coef: Floats) -> Floats:
    """The smallest θ with these coefficients."""
    return lsqr(terms.expansion, coef.ravel())[0] if coef.any() else np.zeros(terms.n_parameters)
