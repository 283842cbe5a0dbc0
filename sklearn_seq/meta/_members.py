"""What all wrappers do with the densities inside them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from sklearn_seq._base.arguments import nested_arguments, with_argument
from sklearn_seq._base.density import BaseDensity, Density
from sklearn_seq._base.protocol import Component
from sklearn_seq._data.encoding import Rows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq.meta._foreign import adapted
from sklearn_seq.meta._routing import requests_of


def new_template(estimator: Any, metadata: dict[str, Any]) -> Density:
    """An unfitted, checked copy of a wrapper's `estimator`, with the metadata that it asks for."""
    template = clone(adapted(estimator))
    template._check_arguments()
    requested = {key: value for key, value in metadata.items() if requests_of(estimator).get(key)}
    if requested:
        template._metadata = requested
    return template


def seeded(template: Density, rng: np.random.Generator) -> Density:
    """Give `template` a seed from `rng`, if it takes one and the user left that open."""
    if template.get_params(deep=False).get("random_state", 0) is not None:
        return template
    return with_argument(template, "random_state", int(rng.integers(2**31)))


def fit_resample(fitted: Density, rows: Rows, weights: Floats) -> Density:
    """Fit a copy to other weights. It keeps the smoothing, and the numbering of hidden states."""
    twin = fitted._refit(rows, weights, start=fitted, smoothing=fitted._smoothing_for_errors())
    twin._learn_sampling(rows, weights)
    twin._align(fitted)
    return twin


def has_late_entry(density: Any) -> bool:
    """Whether `density` has late entry, or any density inside it."""
    return any(nested_arguments(adapted(density), "late_entry").values())


def copy_input_attributes(source: BaseEstimator, wrapper: BaseEstimator) -> None:
    for name in ("n_features_in_", "feature_names_in_"):
        with suppress(AttributeError):
            delattr(wrapper, name)
        with suppress(AttributeError):
            setattr(wrapper, name, getattr(source, name))


def sample_members(
    members: Sequence[Component],
    choices: Ints,
    rng: np.random.Generator,
    length: int | None = None,
    covariates: Any = None,
) -> Any:
    """Draw encoded rows, each from the member whose number stands in `choices`.

    Only sequence densities take `length` and `covariates`.
    """
    options: Any = () if length is None and covariates is None else (length, covariates)
    parts = []
    for k in np.unique(choices).tolist():
        chosen = np.flatnonzero(choices == k)
        if covariates is None:
            parts.append(members[k]._sample_rows(len(chosen), rng, *options))
        else:  # They may differ from row to row, in forms that only the member reads.
            parts.append(members[k]._sample_rows(len(choices), rng, *options).take(chosen))
    place_of_row = np.argsort(np.argsort(choices, kind="stable"))
    return type(parts[0]).concatenate(parts).take(place_of_row)


def align(fitted: Any, reference: Any) -> None:
    """Number the hidden states and clusters in `fitted`, at any depth, as `reference` does.

    Other wrappers than densities are opened by scikit-learn's names for their fitted parts.
    """
    fitted, reference = unwrap_estimator(fitted)[0], unwrap_estimator(reference)[0]
    if type(fitted) is not type(reference) or fitted is reference:
        return
    if isinstance(fitted, BaseDensity):
        if reference.__sklearn_is_fitted__():
            fitted._align(reference)
    elif hasattr(reference, "estimator_"):
        align(fitted.estimator_, reference.estimator_)
    elif isinstance(getattr(reference, "estimators_", None), list):
        for member, model in zip(fitted.estimators_, reference.estimators_, strict=False):
            align(member, model)
