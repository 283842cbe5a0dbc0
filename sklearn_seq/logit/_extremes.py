"""Numeric covariates with a few extreme values, which can stall a fit or decide an effect alone."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from sklearn_seq._regression import clip_extremes
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.logit._likelihood import LogitLikelihood
from sklearn_seq.logit._rounds import Fit
from sklearn_seq.logit._terms import COVARIATE
from sklearn_seq.logit._training import PooledRows


def without_dominant_extremes(rows: SequenceRows) -> SequenceRows:
    """Clip the numbers whose extreme values hold over half of their sum of squares."""
    numbers = clip_extremes(rows.numbers)
    for given, clipped in zip(rows.numbers.T, numbers.T, strict=True):
        with np.errstate(over="ignore"):
            if np.nansum(np.abs(given - clipped)) and np.nanvar(given) <= 2 * np.nanvar(clipped):
                clipped[:] = given
    return replace(rows, numbers=numbers) if numbers.size else rows


def warn_if_distorted(fit: Fit, clipped_theta: Floats, data: PooledRows, is_extreme: Array) -> None:
    """Name the covariates whose coefficients moved by over half when their extremes were let in.

    That alone is no fault, since a true heavy tail holds most of the information. It is one if the
    rows without extreme values reject the move, by a likelihood-ratio test at 0.1%.
    """
    terms, rows = fit.terms, data.rows
    before, after = terms.coef(clipped_theta), terms.coef(fit.theta)
    moved, n_moved = [], 0
    for j in np.flatnonzero(is_extreme.any(axis=0)).tolist():
        lines = [
            line
            for equation in terms.equations[terms.first_counted :]
            for line, feature in enumerate(equation.features, equation.rows.start)
            if (feature.kind, feature.number) == (COVARIATE, j)
        ]
        if np.linalg.norm(after[lines] - before[lines]) > np.linalg.norm(before[lines]) / 2:
            moved.append(j)
            n_moved += before[lines].size
    if not moved:
        return
    ordinary = np.delete(np.arange(len(rows)), rows.row_of_cell[is_extreme[:, moved].any(axis=1)])
    if not len(ordinary):
        return
    likelihood = LogitLikelihood(terms, PooledRows(rows.take(ordinary), data.weights[ordinary]))
    at_fit = likelihood.evaluate_anew(fit.theta).value
    if 2 * (likelihood.evaluate(clipped_theta).value - at_fit) > chdtri(n_moved, 1e-3):
        warn(
            "A few extreme values decide the effect of the covariate "
            f"{list_some(terms.covariate_names[j] for j in moved)}, and the other rows "
            "contradict it. If they are codes such as 9999, make them missing. Otherwise transform "
            "the covariate, by its logarithm or its rank.",
            EstimationWarning,
        )
