"""Several densities fitted on reweightings of one encoded data set."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from sklearn_seq._core.base import BaseDensity
from sklearn_seq._core.encoding import RowsT
from sklearn_seq._core.types import Floats, Ints


def new_template(estimator: Any, wrapper: BaseEstimator) -> BaseDensity[Any]:
    """An unfitted copy of the wrapper's `estimator`, with its arguments checked."""
    if not isinstance(estimator, BaseDensity):
        raise TypeError(
            f"estimator must be a sklearn_seq density, such as APFADensity(); got {estimator!r}. "
            f"Put any preprocessing before the {type(wrapper).__name__}, in a Pipeline."
        )
    template = clone(estimator)
    template._check_arguments()
    return template


def fit_member(
    template: BaseDensity[RowsT],
    rows: RowsT,
    weights: Floats,
    smoothing: Any = None,
    **arguments: Any,
) -> BaseDensity[RowsT]:
    """Fit a copy of `template`, which has learned its encoding, so that alphabets are shared.

    `smoothing` is the `_chosen_smoothing()` of another fit, if this one is not to choose its own.
    Those of the `arguments` that the density has hold for this fit alone.
    """
    member = copy.copy(template)
    if hasattr(member, "random_state"):  # A shared generator would be drawn from in any order.
        member.random_state = copy.deepcopy(member.random_state)
    usual = {name: getattr(member, name) for name in arguments if hasattr(member, name)}
    vars(member).update({name: arguments[name] for name in usual}, _given_smoothing=smoothing)
    member._fit_weighted(rows, weights)
    vars(member).update(usual)
    del member._given_smoothing
    return member


def refit_member(
    fitted: BaseDensity[RowsT],
    rows: RowsT,
    weights: Floats,
    smoothing: Any = None,
    **arguments: Any,
) -> BaseDensity[RowsT]:
    """Like `fit_member`, but a density that searches goes on from where `fitted` stands."""
    return fit_member(fitted, rows, weights, smoothing, warm_start=True, n_init=1, **arguments)


def with_seed(template: BaseDensity[RowsT], seed: int | None) -> BaseDensity[RowsT]:
    """A copy of `template` with this `random_state`, if it takes one."""
    template = copy.copy(template)
    if hasattr(template, "random_state"):
        template.random_state = seed
    return template


def copy_input_attributes(source: BaseEstimator, wrapper: BaseEstimator) -> None:
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(source, name):
            setattr(wrapper, name, getattr(source, name))
        else:
            vars(wrapper).pop(name, None)


def sample_members(members: Sequence[Any], choices: Ints, rng: np.random.Generator) -> Any:
    """Encoded rows, of which row i is drawn from members[choices[i]]."""
    sizes = np.bincount(choices, minlength=len(members)).tolist()
    parts = [member._sample_rows(n, rng) for member, n in zip(members, sizes, strict=True) if n]
    return type(parts[0]).concatenate(parts).take(np.argsort(np.argsort(choices, kind="stable")))
