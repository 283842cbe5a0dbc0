"""Imputation as a pipeline step."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._core.types import Array
from sklearn_seq.meta._members import copy_input_attributes, new_template


class ModelImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing cells with their most probable values under a density.

    Parameters
    ----------
    estimator : density
        Any sklearn_seq density. It is fitted on the incomplete rows as they are.

    Attributes
    ----------
    estimator_ : density
    n_features_in_, feature_names_in_
        As in `estimator_`, if it has them.

    Examples
    --------
    >>> from sklearn_seq import APFADensity, ModelImputer
    >>> imputer = ModelImputer(APFADensity()).fit([["a", "x"], ["b", "y"]] * 10)
    >>> imputer.transform([["a", None], [None, "y"]]).tolist()
    [['a', 'x'], ['b', 'y']]
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the density.

        Parameters
        ----------
        X : array-like or DataFrame
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        self
        """
        self.estimator_ = new_template(self.estimator, self).fit(X, sample_weight=sample_weight)
        copy_input_attributes(self.estimator_, self)
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of `X` with its missing cells filled.

        Parameters
        ----------
        X : array-like or DataFrame

        Returns
        -------
        array-like or DataFrame
        """
        check_is_fitted(self)
        return self.estimator_.impute(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns, which are those of the input.

        Parameters
        ----------
        input_features : array-like of str, optional

        Returns
        -------
        ndarray of str
            After a fit on sequences that were no table, `input_features`, or else a name for
            each position of the longest.
        """
        check_is_fitted(self)
        if hasattr(self, "n_features_in_"):
            return super().get_feature_names_out(input_features)
        if input_features is None:
            input_features = [f"x{j}" for j in range(self.estimator_._encoder.lengths.max())]
        return np.asarray(input_features, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags
