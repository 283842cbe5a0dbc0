"""The adapter that makes a member of any estimator with `fit` and `score_samples`."""

import copy
import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import InputTags, _safe_indexing, get_tags, indexable
from sklearn.utils.validation import has_fit_parameter, validate_data

from sklearn_seq._base.arguments import nested_arguments
from sklearn_seq._base.density import BaseDensity, Density
from sklearn_seq._base.protocol import Ability
from sklearn_seq._data.encoding import Rows, fingerprints_of
from sklearn_seq._utils.checks import are_whole, as_generator, check_weights
from sklearn_seq._utils.types import Floats, Ints, Seed


@dataclass(frozen=True, eq=False)
class ForeignRows(Rows):
    """The `data` of some rows, in the form that the estimator takes, and their `numbers` in X.

    Their cells are not looked into. So each row is one observation, and equals no other.
    """

    data: Any
    numbers: Ints

    @classmethod
    def of(cls, X: Any) -> "ForeignRows":
        (X,) = indexable(X)
        return cls(X, np.arange(X.shape[0] if hasattr(X, "shape") else len(X)))

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, index: Ints) -> "ForeignRows":
        return ForeignRows(_safe_indexing(self.data, index), self.numbers[index])

    @classmethod
    def concatenate(cls, parts: Sequence["ForeignRows"]) -> "ForeignRows":
        data = [part.data for part in parts]
        if isinstance(data[0], pd.DataFrame | pd.Series):
            return cls.of(pd.concat(data))
        return cls.of(list(chain(*data)) if isinstance(data[0], list) else np.concatenate(data))

    def fingerprints(self) -> list[bytes]:
        return fingerprints_of(self.numbers[:, None])

    def count_known(self) -> Ints:
        return np.ones(len(self), dtype=np.int64)

    def count_unknown(self) -> Ints:
        return np.zeros(len(self), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class ForeignEncoder:
    """What all copies of a foreign estimator share: its transformers, and a frame's `columns`.

    `steps` are the fitted steps of a pipeline, without its last. They are fitted only once, because
    copies that each had a scaler of their own would be densities in different units.
    """

    steps: list[tuple[str, Any]]
    columns: pd.Index | None

    reserve = 0.0
    alphabets = ()

    def encode(self, X: Any) -> ForeignRows:
        for _, step in self.steps:
            X = step.transform(X)
        return ForeignRows.of(X)

    def decode(self, rows: ForeignRows) -> Any:
        if isinstance(rows.data, pd.DataFrame | pd.Series):
            return rows.data.reset_index(drop=True)
        return rows.data if self.columns is None else pd.DataFrame(rows.data, columns=self.columns)


class ForeignDensity(BaseDensity[Any]):
    """Stands in for `estimator` within a wrapper, whose user sees only the fitted `estimator_`."""

    _encoder: Any

    def __init__(
        self, estimator: Any, random_state: Seed = None, weight_type: str | None = None
    ) -> None:
        self.estimator = estimator
        self.random_state = random_state
        self.weight_type = weight_type

    def _check_arguments(self) -> None:
        if any(nested_arguments(self, "late_entry").values()):
            raise ValueError(
                f"A wrapper cannot allow for late entry inside a {type(self.estimator).__name__}. "
                "Give it the density itself, and put any preprocessing before the wrapper."
            )

    def _declared_weight_type(self) -> str | None:
        return next(filter(None, nested_arguments(self, "weight_type").values()), self.weight_type)

    def _can(self, ability: Ability) -> bool:
        if ability == "weigh":
            return takes_weights(self.estimator)
        return ability == "sample" and hasattr(self.estimator, "sample")

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[ForeignRows, Floats]:
        rows = ForeignRows.of(X)
        weights = check_weights(sample_weight, len(rows))
        steps = []
        for name, step in named_steps(self.estimator)[:-1]:
            step = with_seeds(step, as_generator(self.random_state or 0))
            step_weights = weights if takes_weights(step) else np.sign(weights)
            steps.append((name, fit_weighted(step, step_weights, rows.data, None)))
            rows = ForeignRows.of(step.transform(rows.data))
        columns = X.columns if isinstance(X, pd.DataFrame) else None
        self._encoder = ForeignEncoder(steps, columns)
        if len(getattr(X, "shape", ())) == 2:
            self.n_features_in_ = X.shape[1]
        if columns is not None and columns.inferred_type == "string":
            self.feature_names_in_ = columns.to_numpy(dtype=object)
        self._n_rows = len(rows)
        return rows, weights

    def _encode(self, X: Any) -> ForeignRows:
        if isinstance(X, pd.DataFrame) and hasattr(self, "feature_names_in_"):
            validate_data(self, X, skip_check_array=True, reset=False)
        return self._encoder.encode(X)

    def _fit_rows(self, rows: ForeignRows, weights: Floats) -> None:
        self.estimator_ = self.fitted_estimator(rows, weights)
        self._last = last_step(self.estimator_)
        # A chain at the end of a pipeline counts the parameters of fewer cells than it scores.
        is_ours = isinstance(self._last, BaseDensity)
        n_parameters = math.nan if is_ours else getattr(self._last, "n_parameters_", math.nan)
        self._set_likelihood(float(weights @ self._log_proba(rows)), n_parameters, weights.sum())

    def fitted_estimator(self, rows: ForeignRows, weights: Floats) -> Any:
        """Fit a copy of `estimator`. Of a pipeline, only the last step is fitted anew."""
        name, last = named_steps(self.estimator)[-1]
        if self.random_state is None:
            last = clone(last, safe=False)
        else:
            last = with_seeds(last, as_generator(self.random_state))
        index, options = _rows_and_weights(last, weights)
        rows = rows.take(index)
        options |= {key: self._of_rows(value, rows) for key, value in self._metadata.items()}
        if has_fit_parameter(last, "y"):  # It may have no default, as in a FrozenEstimator.
            options["y"] = None
        result = last.fit(rows.data, **options)
        if hasattr(result, "score_samples"):  # A plain class may return nothing.
            last = result
        if not isinstance(self.estimator, Pipeline):
            return last
        return clone(self.estimator).set_params(**dict(self._encoder.steps), **{name: last})

    def _of_rows(self, value: Any, rows: ForeignRows) -> Any:
        """Metadata with an entry for each row of X follows the rows, as in scikit-learn's folds."""
        is_per_row = isinstance(value, list | np.ndarray | pd.Series | pd.DataFrame)
        is_per_row = is_per_row and len(value) == self._n_rows
        return _safe_indexing(value, rows.numbers) if is_per_row else value

    def _log_proba(self, rows: ForeignRows) -> Floats:
        scores = np.asarray(self._last.score_samples(rows.data), dtype=np.float64)
        if scores.shape != (len(rows),) or not (scores < np.inf).all():
            raise ValueError(
                f"score_samples of {type(self._last).__name__} must give one log-density for each "
                f"of the {len(rows)} rows, and neither NaN nor +inf; got {scores!r}."
            )
        return scores

    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> ForeignRows:
        """scikit-learn's densities are seeded in one of two ways, and some sort their draws."""
        model = copy.copy(self._last)
        seed = int(rng.integers(2**31))
        if "random_state" in inspect.signature(model.sample).parameters:
            drawn = model.sample(n_samples, random_state=seed)
        else:
            model.random_state = seed
            drawn = model.sample(n_samples)
        rows = ForeignRows.of(drawn[0] if isinstance(drawn, tuple) else drawn)
        return rows.take(rng.permutation(n_samples))

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        return {}, {}


def adapted(estimator: Any) -> Density:
    """Return a density of this library as it is, and put any other into an adapter."""
    if isinstance(estimator, BaseDensity):
        return estimator
    if not is_density(estimator):
        raise TypeError(
            "estimator must be a density, with fit and score_samples, such as APFADensity() or "
            f"KernelDensity(); got {estimator!r}."
        )
    return ForeignDensity(estimator)


def unadapted(density: Density) -> Any:
    """Return a fitted member as the user knows it, without its adapter."""
    return density.estimator_ if isinstance(density, ForeignDensity) else density


def is_density(estimator: Any) -> bool:
    has_methods = hasattr(estimator, "fit") and hasattr(estimator, "score_samples")
    return has_methods and not isinstance(estimator, type)


def input_tags_of(estimator: Any) -> InputTags:
    return get_tags(estimator).input_tags if isinstance(estimator, BaseEstimator) else InputTags()


def named_steps(estimator: Any, name: str = "") -> list[tuple[str, Any]]:
    """The steps of a pipeline, named as in `set_params`. Any other estimator is its only step.

    A last step that is a pipeline itself is opened too.
    """
    if not isinstance(estimator, Pipeline):
        return [(name, estimator)]
    prefix = f"{name}__" if name else ""
    *first, (last_name, last) = estimator.steps
    steps = [(prefix + key, step) for key, step in first if step not in (None, "passthrough")]
    return steps + named_steps(last, prefix + last_name)


def last_step(estimator: Any) -> Any:
    return named_steps(estimator)[-1][1]


def takes_weights(estimator: Any) -> bool:
    """Whether the last step takes `sample_weight`, or is a search over an estimator that does."""
    last = last_step(estimator)
    if has_fit_parameter(last, "params") and hasattr(last, "estimator"):
        last = last.estimator
        if get_config()["enable_metadata_routing"]:  # Only then do they reach into a pipeline.
            return takes_weights(last)
    return bool(has_fit_parameter(last, "sample_weight"))


def with_seeds(estimator: Any, rng: np.random.Generator) -> Any:
    """An unfitted copy, in which seeds that the user left open follow from `rng`."""
    estimator = clone(estimator, safe=False)
    if hasattr(estimator, "set_params"):
        for name, seed in nested_arguments(estimator, "random_state").items():
            if seed is None:
                estimator.set_params(**{name: int(rng.integers(2**31))})
    return estimator


def fit_weighted(estimator: Any, weights: Floats, X: Any, y: Any) -> Any:
    """Fit any estimator to weighted rows. In a pipeline, the weights go to the last step."""
    name, last = named_steps(estimator)[-1]
    with config_context(enable_metadata_routing=False):  # The weights are not the user's to route.
        index, options = _rows_and_weights(last, weights)
        data = [_safe_indexing(X, index)]
        if y is not None or has_fit_parameter(estimator, "y"):
            data.append(None if y is None else y[index])
        prefix = f"{name}__" if name else ""
        return estimator.fit(*data, **{prefix + key: value for key, value in options.items()})


def _rows_and_weights(estimator: Any, weights: Floats) -> tuple[Ints, dict[str, Any]]:
    """The rows to pass to `fit`, and its argument `sample_weight` if it needs one.

    If it takes no weights, repeated rows stand in for them. A `fit` with ``**kwargs`` might ignore
    them, so it gets only those that cannot be repetitions.
    """
    present = np.flatnonzero(weights)
    weights = weights[present]
    if (weights == 1).all():
        return present, {}
    if not takes_weights(estimator):
        if are_whole(weights):
            return np.repeat(present, weights.astype(np.int64)), {}
        if inspect.getfullargspec(inspect.unwrap(estimator.fit)).varkw is None:
            raise ValueError(
                f"{type(estimator).__name__} takes no sample_weight, so the weights must be whole "
                "numbers, by which its rows are repeated."
            )
    return present, {"sample_weight": weights}
