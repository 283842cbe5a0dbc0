"""Starting a search from a model that is already fitted."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_seq._sequences import ContextWindow, SequenceEncoder, SequenceRows
from sklearn_seq._transitions.base import LatticeDensity
from sklearn_seq._transitions.lag_mixture import LagMixture
from sklearn_seq._transitions.layout import ParameterLayout, count_rows
from sklearn_seq._transitions.table import ContextTable
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats, Ints

_SEED_PROBABILITY = 1e-10
"""What a parameter of 0 starts from, so that new data are possible and EM can move it."""


class SearchedDensity(LatticeDensity):
    """A density whose search can start from a fitted model, by `init` or by `warm_start`.

    `_INITS` has the names of the other kinds of start.
    """

    _INITS: ClassVar[tuple[str, ...]]
    init: Any
    warm_start: bool

    def _can_start_from(self, model: Any) -> bool:
        return isinstance(model, type(self))

    @abstractmethod
    def _lag_mixture(self) -> LagMixture | None:
        """Return the fitted parameters, if they are those of a single MTD."""

    def _starting_model(self) -> Any:
        """Return the fitted model to start from, or None if the search starts afresh."""
        if self.warm_start and self.__sklearn_is_fitted__():
            return self
        if isinstance(self.init, str) and self.init in self._INITS:
            return None
        model = getattr(self.init, "estimator", self.init)  # A FrozenEstimator holds it there.
        is_fitted = isinstance(model, SearchedDensity) and model.__sklearn_is_fitted__()
        if not (is_fitted and self._can_start_from(model)):
            raise ValueError(
                f"init must be {list_some(self._INITS)} or a fitted model of the form of "
                f"{type(self).__name__}; got {self.init!r}. In a parameter grid, wrap the model in "
                "FrozenEstimator."
            )
        return model

    def _declared_categories(self) -> Any:
        """Unless this density declares its categories, it takes those of the model in `init`."""
        model = getattr(self.init, "estimator", self.init)
        is_open = isinstance(self.categories, str) and isinstance(model, SearchedDensity)
        return model.categories if is_open else self.categories

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[SequenceRows, Floats]:
        model = self._starting_model()
        # With warm_start the model is this density, whose encoder is about to be replaced.
        old_labels = None if model is None else _labels(model._encoder)
        encoded = super()._learn_encoding(X, sample_weight)
        if old_labels is not None and old_labels != _labels(self._encoder):
            raise ValueError(
                f"The model that init or warm_start starts from has the labels {old_labels} for "
                f"its states and covariates, but this fit has {_labels(self._encoder)}. Declare "
                "the same categories and covariates for both, or start afresh."
            )
        return encoded

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if isinstance(self.init, BaseEstimator):
            twin.init = self.init  # A clone of it would no longer be fitted.
        return twin


def _labels(encoder: SequenceEncoder) -> list[tuple[Any, ...]]:
    return [encoder.alphabet.labels, *(c.alphabet.labels for c in encoder.covariates)]


def start_from(
    old: ContextTable | LagMixture, layout: ParameterLayout, events: Ints, window: ContextWindow
) -> Floats:
    """Return the `old` parameters as a θ, not yet normalised, for the `layout` of `events`."""
    if isinstance(old, LagMixture):
        return _mixture_start(old, layout, window)
    cells = old.find(events[layout.member]) + _SEED_PROBABILITY
    return np.column_stack([np.ones(len(cells)), cells])


def _mixture_start(old: LagMixture, layout: ParameterLayout, window: ContextWindow) -> Floats:
    """The `old` mixture may have other lags, and may differ in whether they share a matrix.

    A lag that it lacks starts from the margin, with an even share of the weight. A shared matrix
    starts from the weighted mean of the old ones.
    """
    assert layout.first_row is not None
    old_lags = old.window.lags
    old_terms = [old_lags.index(lag) if lag in old_lags else None for lag in window.lags]
    old_terms += range(len(old_lags), len(old_lags) + len(window.levels))
    n_regimes = len(old.weights)
    weights = np.full((n_regimes, layout.n_terms), 1 / layout.n_terms)
    shape = n_regimes, count_rows(window, layout.first_row), 1
    matrices = np.tile(_SEED_PROBABILITY * old.margin, shape)
    for term, old_term in enumerate(old_terms):
        if old_term is not None:
            weights[:, term] = old.weights[:, old_term]
            share = weights[:, term, None, None] + _SEED_PROBABILITY
            rows = slice(layout.first_row[term], layout.first_row[term] + window.term_sizes[term])
            matrices[:, rows] += share * old.matrices[:, old.rows_of(old_term)]
    matrices /= matrices.sum(axis=2, keepdims=True)
    return np.hstack([weights, matrices[:, layout.row, layout.symbol]]) + _SEED_PROBABILITY
