"""Fitting an estimator again and again on reweightings of the same rows."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags

from sklearn_seq._base.density import BaseDensity
from sklearn_seq._utils.checks import are_whole
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.meta._bayes import BayesClassifier
from sklearn_seq.meta._foreign import ForeignDensity, last_step, takes_weights, with_seeds
from sklearn_seq.meta._imputer import ModelImputer
from sklearn_seq.meta._members import align, fit_resample

Refit = Callable[[Floats], Any]
"""Takes a weight for each training row, and returns a fitted copy of an estimator."""


def first_fit(
    estimator: Any, X: Any, y: Any, sample_weight: Floats | None, rng: np.random.Generator
) -> Any:
    """Fit a copy to the data themselves. Seeds that the user left open follow from `rng`."""
    _check_last_step(estimator, sample_weight)
    fitted = with_seeds(estimator, rng)
    if sample_weight is None:
        fitted.fit(X, y)
    else:
        fitted = _fit_clone(fitted, X, y, sample_weight, sample_weight)
    align(fitted, estimator)
    return fitted


def refitter(fitted: Any, X: Any, y: Any = None, sample_weight: Floats | None = None) -> Refit:
    """Prepare the refits of an estimator that was fitted to these data.

    This library's estimators encode the rows once. They keep their alphabet and their smoothing,
    and start where they stand.
    """
    if isinstance(fitted, BaseDensity):
        return partial(fit_resample, fitted, fitted._encode(X))
    if isinstance(fitted, ModelImputer):
        return partial(_refit_imputer, fitted, fitted.estimator_._encode(X))
    if isinstance(fitted, BayesClassifier) and isinstance(fitted.estimators_[0], BaseDensity):
        return partial(fitted._refit_classes, fitted.estimators_[0]._encode(X), y)
    return partial(_refit_other, fitted, X, y, sample_weight)


def _refit_imputer(fitted: ModelImputer, rows: Any, weights: Floats) -> ModelImputer:
    twin = copy.copy(fitted)
    twin.estimator_ = fit_resample(fitted.estimator_, rows, weights)
    return twin


def _refit_other(fitted: Any, X: Any, y: Any, sample_weight: Floats | None, weights: Floats) -> Any:
    if isinstance(fitted, Pipeline):
        return _fit_steps(fitted, X, lambda step, X: refitter(step, X, y, sample_weight)(weights))
    twin = _fit_clone(fitted, X, y, sample_weight, weights)
    align(twin, fitted)
    return twin


def _fit_steps(pipeline: Pipeline, X: Any, fit: Callable[[Any, Any], Any]) -> Pipeline:
    """A copy of `pipeline` with `fit(step, its input)` in place of each step."""
    steps: list[tuple[str, Any]] = []
    for name, step in pipeline.steps:
        if step not in (None, "passthrough"):
            step = fit(step, X)
            X = step.transform(X) if len(steps) + 1 < len(pipeline.steps) else None
        steps.append((name, step))
    pipeline = copy.copy(pipeline)
    pipeline.steps = steps
    return pipeline


def _fit_clone(
    estimator: Any, X: Any, y: Any, sample_weight: Floats | None, weights: Floats
) -> Any:
    """Fit a clone to the `weights` of a resample, where the user passed `sample_weight`.

    It gets weights only if the user passed some and it takes them. Otherwise each row is repeated
    as often as it was drawn.
    """
    if isinstance(estimator, Pipeline):
        return _fit_steps(
            estimator, X, lambda step, X: _fit_clone(step, X, y, sample_weight, weights)
        )
    index = np.flatnonzero(weights)
    options = {}
    if sample_weight is not None and takes_weights(estimator):
        if weights is sample_weight:  # The first fit sees X as it is.
            return clone(estimator).fit(X, y, sample_weight=weights)
        options["sample_weight"] = weights[index]
    elif get_tags(estimator).requires_fit:
        n_copies = weights[index]
        if sample_weight is not None and not are_whole(sample_weight):
            n_copies = n_copies / sample_weight[index]  # Each draw brought the row's own weight.
        index = np.repeat(index, n_copies.round().astype(np.int64))
    y = None if y is None else _safe_indexing(y, index)
    return clone(estimator).fit(_safe_indexing(X, index), y, **options)


def _check_last_step(estimator: Any, sample_weight: Floats | None) -> None:
    estimator = last_step(
        estimator.estimator if isinstance(estimator, ForeignDensity) else estimator
    )
    name = type(estimator).__name__
    if isinstance(estimator, FrozenEstimator):
        raise ValueError("A FrozenEstimator cannot be refitted; pass the estimator inside it.")
    if not (sample_weight is None or are_whole(sample_weight) or takes_weights(estimator)):
        raise ValueError(f"{name} takes no sample_weight, so the weights must be whole numbers.")
    if hasattr(estimator, "cv") and not isinstance(estimator, BaseDensity):
        warn(
            f"{name} splits each resample into folds, where copies of a row predict each other, so "
            "it will choose too rich a model. Pass the estimator with the settings that it chose.",
            EstimationWarning,
        )
