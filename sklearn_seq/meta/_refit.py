"""Fitting an estimator again and again on reweightings of the same rows."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from sklearn_seq._core.base import BaseDensity
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._core.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.meta._bayes import BayesClassifier
from sklearn_seq.meta._imputer import ModelImputer
from sklearn_seq.meta._members import refit_member


class Refitter(ABC):
    """Holds an estimator that was fitted to `X` and `y`, and fits copies to other weights.

    This library's estimators keep their alphabet and their smoothing, and start where they stand.
    """

    def __init__(self, fitted: Any, X: Any, y: Any) -> None:
        self.fitted, self.X, self.y = fitted, X, y

    @staticmethod
    def of(fitted: Any, X: Any, y: Any) -> "Refitter":
        last = fitted[-1] if isinstance(fitted, Pipeline) else fitted
        if hasattr(last, "cv") and not isinstance(last, BaseDensity):
            warn(
                f"{type(last).__name__} splits each resample into folds, where copies of a row "
                "predict each other, so it will choose too rich a model. Pass the estimator with "
                "the settings that it chose.",
                EstimationWarning,
            )
        if isinstance(fitted, Pipeline):
            return _PipelineRefitter(fitted, X, y)
        if isinstance(fitted, BaseDensity):
            return _DensityRefitter(fitted, X, y)
        if isinstance(fitted, ModelImputer):
            return _ImputerRefitter(fitted, X, y)
        if isinstance(fitted, BayesClassifier) and isinstance(fitted.estimators_[0], BaseDensity):
            return _ClassifierRefitter(fitted, X, y)
        return _ForeignRefitter(fitted, X, y)

    @abstractmethod
    def refit(self, weights: Floats) -> Any:
        """A fitted copy."""


class _DensityRefitter(Refitter):
    def __init__(self, fitted: Any, X: Any, y: Any) -> None:
        super().__init__(fitted, None, None)
        self._rows, self._smoothing = fitted._encode(X), fitted._chosen_smoothing()

    def refit(self, weights: Floats) -> Any:
        density = refit_member(self.fitted, self._rows, weights, self._smoothing)
        density._learn_sampling(self._rows, weights)
        if hasattr(density, "_align"):
            density._align(self.fitted)
        return density


class _ImputerRefitter(Refitter):
    def refit(self, weights: Floats) -> Any:
        imputer = copy.copy(self.fitted)
        imputer.estimator_ = _DensityRefitter(imputer.estimator_, self.X, None).refit(weights)
        return imputer


class _ClassifierRefitter(Refitter):
    def refit(self, weights: Floats) -> Any:
        classifier = copy.copy(self.fitted)
        by_class = classifier._learn_classes(self.y, weights)
        if len(by_class) < len(classifier.estimators_):
            raise ValueError("A class has no row in this resample.")
        classifier.estimators_ = [
            _DensityRefitter(member, self.X, None).refit(class_weights)
            for member, class_weights in zip(classifier.estimators_, by_class, strict=True)
        ]
        return classifier


class _PipelineRefitter(Refitter):
    def refit(self, weights: Floats) -> Any:
        pipeline, X = copy.copy(self.fitted), self.X
        steps: list[tuple[str, Any]] = []
        for name, step in pipeline.steps:
            if step not in (None, "passthrough"):
                step = Refitter.of(step, X, self.y).refit(weights)
                X = step.transform(X) if len(steps) + 1 < len(pipeline.steps) else None
            steps.append((name, step))
        pipeline.steps = steps
        return pipeline


class _ForeignRefitter(Refitter):
    def refit(self, weights: Floats) -> Any:
        if (weights == weights.round()).all():
            return self._fit(np.repeat(np.arange(len(weights)), weights.astype(np.int64)))
        if has_fit_parameter(self.fitted, "sample_weight"):
            return self._fit(np.flatnonzero(weights), sample_weight=weights[weights > 0])
        return self._fit(np.repeat(np.arange(len(weights)), np.ceil(weights).astype(np.int64)))

    def _fit(self, index: Ints, **options: Any) -> Any:
        y = None if self.y is None else _safe_indexing(self.y, index)
        return clone(self.fitted).fit(_safe_indexing(self.X, index), y, **options)
