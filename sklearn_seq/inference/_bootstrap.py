"""Intervals for any statistic of any estimator, by resampling whole rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.resampling import Units
from sklearn_seq._utils.checks import as_generator, check_n_jobs, check_number
from sklearn_seq._utils.types import Floats, Seed
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.inference._repeating import repeat
from sklearn_seq.inference._sampling import Sampling
from sklearn_seq.inference._statistic import as_labelled, labelled_like, numbers_in_order
from sklearn_seq.meta import _first_fit, _Refit, _refitter

_FIGURES = ("estimate", "std_error", "lower", "upper")


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The result of :func:`bootstrap`.

    Attributes
    ----------
    estimate, std_error, lower, upper : float, ndarray, Series or DataFrame
        Shaped and labelled like the statistic. The bounds are percentiles of the resamples.
    level : float
        The coverage of the intervals.
    n_resamples, n_failed : int
        How many were drawn, and how many of those failed and are left out.
    distribution : ndarray
        The statistic of each resample that succeeded, along the first axis.

    See Also
    --------
    plot_forecast : Draw the result for a forecast, with its intervals.
    """

    estimate: Any
    std_error: Any
    lower: Any
    upper: Any
    level: float
    n_resamples: int
    n_failed: int
    distribution: Floats = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return the four figures side by side, with a row for each entry of the statistic."""
        columns = {name: np.ravel(getattr(self, name)) for name in _FIGURES}
        if isinstance(self.estimate, pd.DataFrame):
            levels = list(range(self.estimate.columns.nlevels))
            return pd.DataFrame(columns, self.estimate.stack(levels, future_stack=True).index)
        return pd.DataFrame(columns, getattr(self.estimate, "index", None))


def bootstrap(
    estimator: Any,
    X: Any,
    statistic: Callable[[Any], Any],
    n_resamples: int = 200,
    level: float = 0.95,
    *,
    y: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    weight_type: str | None = None,
) -> BootstrapResult:
    """Give standard errors and intervals for anything that a fitted estimator can tell.

    A copy of `estimator` is fitted to `X`, and then to resamples of its rows. These keep the
    alphabet and the smoothing of the first fit, and number hidden states and clusters as it does.

    Parameters
    ----------
    estimator : estimator
        It is left as it is. If it is fitted, hidden states and clusters are numbered as in it.
    X : array-like or DataFrame
        The data, in any form that the estimator takes.
    statistic : callable
        Takes a fitted estimator, and returns a number, array, Series or DataFrame. Resamples are
        matched by label. A frame's columns of text join its index, as do `term`, `label` and
        `position` in a table of coefficients.
    n_resamples : int, default=200
        How many resamples to draw.
    level : float, default=0.95
        The coverage of the intervals.
    y : array-like of shape (n_samples,), optional
        For a classifier.
    groups : array-like of shape (n_samples,), optional
        Rows of one group, such as a household, are resampled together.
    sample_weight : array-like of shape (n_samples,), optional
        The weight of each row. With `groups`, a row always keeps its weight.
    random_state : int, RandomState or Generator, optional
        Seeds the resamples, and the estimator if it has no seed of its own.
    n_jobs : int, optional
        How many resamples to fit at once, on joblib's current backend. It changes no result.
    verbose : bool, default=False
        Whether to show progress.
    weight_type : {"count", "survey"}, optional
        Counts stand for equal cases, each of which is resampled on its own. With a survey's
        weights a row is one case, and keeps its weight. By default the estimator's `weight_type`
        holds, and without one whole numbers are counts.

    Returns
    -------
    BootstrapResult

    See Also
    --------
    group_test : Test whether groups of rows follow one model.

    Notes
    -----
    The smoothing is kept because the copies in a resample would predict each other, and make
    ``smoothing="auto"`` smooth too little. Searches start from the first fit. In a `Pipeline`,
    every step is refitted, and gets the weights if it takes them. A stack keeps the copies of a row
    in one fold. Failed resamples, and entries that some resamples lack, draw a warning.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> X = ["aaab", "abbb", "bbba", "aaaa", "bbbb"] * 20
    >>> result = bootstrap(MarkovChain(), X, lambda fit: fit.transition_matrix_, random_state=0)
    >>> result.to_frame().round(1).loc[("a", "b")].to_dict()
    {'estimate': 0.3, 'std_error': 0.0, 'lower': 0.2, 'upper': 0.4}
    """
    check_number("n_resamples", n_resamples, 2, integer=True)
    check_number("level", level, 1e-6, 1 - 1e-12)
    check_n_jobs(n_jobs)
    if not callable(statistic):
        raise TypeError(
            "statistic must be a function of the fitted estimator, such as "
            f"lambda fit: fit.transition_matrix_; got {statistic!r}."
        )
    rng = as_generator(random_state)
    sampling = Sampling.of(estimator, X, sample_weight, groups, weight_type)
    weights = None if sample_weight is None else sampling.weights
    fitted = _first_fit(sampling.declared_in(estimator), X, y, weights, rng)
    estimate = as_labelled(statistic(fitted))
    refit = _refitter(fitted, X, y, weights)
    task = partial(_resampled_statistic, refit, sampling.units, statistic, estimate)
    results = repeat(task, n_resamples, "resample", rng, n_jobs, verbose)
    values, sizes = map(np.array, zip(*results, strict=True))
    _warn_if_richer(float(np.median(sizes)), _count_parameters(fitted))
    _warn_of_undefined(values, np.asarray(estimate, dtype=np.float64))
    figures = np.apply_along_axis(_spread, 0, values, level)
    std_error, lower, upper = (labelled_like(estimate, figure) for figure in figures)
    n_failed = n_resamples - len(values)
    return BootstrapResult(estimate, std_error, lower, upper, level, n_resamples, n_failed, values)


def _resampled_statistic(
    refit: _Refit,
    units: Units,
    statistic: Callable[[Any], Any],
    estimate: Any,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """Fit one resample. Return its statistic, and the number of its parameters."""
    fitted = refit(units.resample(rng))
    return numbers_in_order(statistic(fitted), estimate), _count_parameters(fitted)


def _count_parameters(fitted: Any) -> int:
    """Count the parameters of all densities inside an estimator, to see how much it selected.

    The effective number under a penalty is a float. It is no choice of terms, and counts as 0.
    """
    model = unwrap_estimator(fitted)[0]
    if isinstance(getattr(model, "estimators_", None), list):
        return sum(map(_count_parameters, model.estimators_))
    count = vars(getattr(model, "estimator_", model)).get("n_parameters_", 0)
    return count if isinstance(count, int) else 0


def _warn_if_richer(typical: float, original: float) -> None:
    if typical > 1.25 * original + 2:
        warn(
            f"The resamples select models with about {typical:.0f} parameters, and the data one "
            f"with {original:.0f}: copies of a row look like evidence. So intervals may be too "
            "wide, and how often an edge or node is chosen says little. BIC is fooled much less "
            "than AIC; a fixed structure, not at all.",
            EstimationWarning,
        )


def _spread(values: Floats, level: float) -> Floats:
    """The standard error and the two bounds of one entry, from the resamples that define it."""
    values = np.sort(values[~np.isnan(values)])
    if len(values) < 2:
        return np.full(3, np.nan)
    # Of B values, the one of rank (B + 1)·p has the share p of further values below it.
    ranks = np.clip((len(values) + 1) * np.array([1 - level, 1 + level]) / 2, 1, len(values)) - 1
    below, above = values[np.floor(ranks).astype(int)], values[np.ceil(ranks).astype(int)]
    # Unlike numpy's quantiles, these must allow for infinite values, such as a time without end.
    with np.errstate(invalid="ignore"):
        between = below + (ranks % 1) * (above - below)
    bounds = np.where(np.isfinite(between), between, [below[0], above[1]])
    return np.array([values.std(ddof=1) if np.isfinite(values).all() else np.inf, *bounds])


def _warn_of_undefined(values: Floats, estimate: Floats) -> None:
    lacking = np.isnan(values).sum(axis=0) * ~np.isnan(estimate)
    if lacking.any():
        warn(
            f"{np.count_nonzero(lacking)} entries of the statistic are absent or NaN in up to "
            f"{lacking.max()} of {len(values)} resamples, as when a rare context is not drawn. "
            "Their intervals come from the other resamples and are too narrow; pool rare labels.",
            EstimationWarning,
        )
