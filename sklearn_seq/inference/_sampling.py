"""How the rows were sampled, which decides what is resampled or permuted."""

import copy
from typing import Any, NamedTuple

from sklearn.base import clone

from sklearn_seq._base.arguments import nested_arguments
from sklearn_seq._data.resampling import Units
from sklearn_seq._data.weights import are_counts, as_declared
from sklearn_seq._utils.checks import check_choice, check_weights
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning

# Resamples of fewer independent units than this vary less than new studies would, so they warn.
_FEWEST_UNITS = 20


class Sampling(NamedTuple):
    """The weight of each row, the kind of those weights, and the independent units."""

    weights: Floats
    weight_type: str | None
    units: Units

    @classmethod
    def of(
        cls, estimator: Any, X: Any, sample_weight: Any, groups: Any, weight_type: str | None
    ) -> "Sampling":
        """Check the user's arguments. Without a `weight_type`, that of the estimator holds."""
        check_choice("weight_type", weight_type, ["count", "survey", None])
        inner = nested_arguments(clone(estimator), "weight_type")  # Cloning refuses non-estimators.
        kinds = {weight_type, *inner.values()} - {None}
        if len(kinds) > 1:
            raise ValueError(
                "weight_type is 'count' in one place and 'survey' in another, here or in the "
                "estimator. The weights are of one kind: declare it once."
            )
        weight_type = next(iter(kinds), None)
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        weights = as_declared(check_weights(sample_weight, n_rows), weight_type)
        units = Units.of(weights, groups, weight_type)
        _check_number_of_units(int(units.counts.sum()))
        return cls(weights, weight_type, units)

    @property
    def is_survey(self) -> bool:
        return not are_counts(self.weights, self.weight_type)

    def declared_in(self, estimator: Any) -> Any:
        """The estimator, or a copy of it in which every part knows the declared `weight_type`."""
        current = nested_arguments(estimator, "weight_type")
        declared = dict.fromkeys(current, self.weight_type)
        return estimator if declared == current else copy.deepcopy(estimator).set_params(**declared)


def _check_number_of_units(n_units: int) -> None:
    if n_units < 2:
        raise ValueError(
            "Resampling needs several rows, or several groups of them. Cut one long sequence into "
            "stretches with io.split_sequence."
        )
    if n_units < _FEWEST_UNITS:
        warn(
            f"There are only {n_units} rows or groups to resample, too few for a reliable result.",
            EstimationWarning,
        )
