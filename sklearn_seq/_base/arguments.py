"""Reading and changing the arguments of an estimator of any kind."""

import copy
import inspect
from functools import cache
from typing import Any, TypeVar

from sklearn_seq._data.frames import as_list

_Estimator = TypeVar("_Estimator")


def has_argument(estimator: Any, name: str) -> bool:
    """Whether the constructor takes this argument. `get_params` can take longer than a fit."""
    return name in _argument_names(estimator.__class__)


def with_argument(estimator: _Estimator, name: str, value: Any) -> _Estimator:
    """Return a copy in which this argument, if it exists, is set. What was learned is kept."""
    if has_argument(estimator, name):
        estimator = copy.copy(estimator)
        setattr(estimator, name, value)
    return estimator


def nested_arguments(estimator: Any, name: str) -> dict[str, Any]:
    """Each argument of this name at any depth, by the key that `set_params` takes."""
    arguments = estimator.get_params().items()
    return {key: value for key, value in arguments if key.rpartition("__")[2] == name}


def declared(estimator: Any, suffix: str) -> list[Any]:
    """The labels or columns listed by any argument whose name ends with `suffix`, at any depth.

    For example, "covariates" gathers `covariates`, `hidden_covariates` and `membership_covariates`
    from a wrapper and all of its members. Each item is returned once.
    """
    lists = [value for name, value in estimator.get_params().items() if name.endswith(suffix)]
    return list(dict.fromkeys(item for value in lists for item in as_list(value)))


@cache
def _argument_names(kind: type) -> frozenset[str]:
    return frozenset(inspect.signature(kind).parameters)
