"""Imputation as a pipeline step."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.density import IMPUTE_METHODS
from sklearn_seq._data.frames import as_table
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._utils.checks import check_choice
from sklearn_seq._utils.types import Array, Seed
from sklearn_seq.meta._foreign import input_tags_of
from sklearn_seq.meta._members import copy_input_attributes, new_template
from sklearn_seq.meta._routing import RoutingMixin


class ModelImputer(
    RoutingMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Fill missing cells with their most probable values under a density, or with draws.

    Parameters
    ----------
    estimator : density
        Any sklearn_seq density that has `impute`. It is fitted on the incomplete rows as they are.
    method : {"cell", "joint", "draw"}, default="cell"
        The best label of each cell, the best completion of each row, or a draw; see `impute`.
    random_state : int, RandomState or Generator, optional
        For "draw". With a number, every call of `transform` repeats the same draws.

    Attributes
    ----------
    estimator_ : density
        The fitted copy of `estimator`.
    n_features_in_, feature_names_in_
        As in `estimator_`, if it has them.

    See Also
    --------
    sklearn.impute.SimpleImputer : Fills each column on its own.

    Examples
    --------
    >>> from sklearn_seq import APFADensity, ModelImputer
    >>> imputer = ModelImputer(APFADensity()).fit([["a", "x"], ["b", "y"]] * 10)
    >>> imputer.transform([["a", None], [None, "y"]]).tolist()
    [['a', 'x'], ['b', 'y']]
    """

    estimator_: Any
    # The choice of `set_output`. Saved files hold it under this name.
    _sklearn_output_config: dict[str, str] = {}

    def __init__(self, estimator: Any, *, method: str = "cell", random_state: Seed = None) -> None:
        self.estimator = estimator
        self.method = method
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **metadata: Any) -> Self:
        """Fit the density.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            Of the density's `weight_type`.
        **metadata
            What the density requests, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        self
        """
        check_choice("method", self.method, IMPUTE_METHODS)
        sample_weight, metadata = self._route(sample_weight, metadata)
        template = new_template(self.estimator, {})
        if not template._can("impute"):
            raise TypeError(
                "estimator must be a sklearn_seq density that has impute, such as APFADensity(); "
                f"got {self.estimator!r}."
            )
        self.estimator_ = template.fit(X, sample_weight=sample_weight, **metadata)
        copy_input_attributes(self.estimator_, self)
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of `X` with its missing cells filled.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        array-like or DataFrame
        """
        check_is_fitted(self)
        filled = self.estimator_.impute(X, self.method, self.random_state)
        container = self._sklearn_output_config.get("transform", get_config()["transform_output"])
        return filled if container == "default" else self._as_frame(filled, X, container)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns.

        A frame has a row per sequence, and shorter ones are padded with missing cells. Sequences
        that are tables themselves, such as per-sequence frames, stay as they are.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            "default" is the form of the input. None changes nothing.

        Returns
        -------
        self
        """
        check_choice("transform", transform, ["default", "pandas", "polars", None])
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}
        return self

    def _as_frame(self, filled: Any, X: Any, container: str) -> Any:
        """scikit-learn's own conversion knows only tables of the training data's width."""
        data = as_sequences(filled)
        if data.has_channels:
            return filled
        if data.form == "table":
            frame = replace(data.table, container="pandas", source=None).to_user()
        else:
            frame = pd.DataFrame(dict(enumerate(zip_longest(*data.to_user()))))
        names = list(self.get_feature_names_out())
        if frame.columns.inferred_type != "string":
            names += [f"x{j}" for j in range(len(names), frame.shape[1])]
            frame = frame.set_axis(names[: frame.shape[1]], axis=1).reindex(columns=names)
        if container == "polars":
            return replace(as_table(frame), container="polars", source=None).to_user()
        return frame.set_axis(X.index) if isinstance(X, pd.DataFrame | pd.Series) else frame

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns, which are those of the input.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns, which must agree with those of `fit`.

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

    def __sklearn_clone__(self) -> Self:
        twin: Self = super().__sklearn_clone__()
        return twin.set_output(transform=self._sklearn_output_config.get("transform"))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = input_tags_of(self.estimator)
        return tags
