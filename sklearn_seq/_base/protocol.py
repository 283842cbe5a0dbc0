"""The protocol through which wrappers and resampling use a density.

A wrapper encodes the data once, with an unfitted *template*, and fits copies of it on other weights
of the same rows. So all its members share one alphabet.

`Member` is all that a wrapper needs. The other parts are optional, and their defaults suit most
models: `Resampled` and `Cluster` here, and `LateEntry`, `Partitioned` and `ForecastingDensity` in
the modules beside this one. A wrapper uses no other private name of its members.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from sklearn_seq._base.flat import FlatModel
from sklearn_seq._data.encoding import Encoder, RowsT
from sklearn_seq._utils.types import Array, Floats

Ability = Literal[
    "count cells",  # It knows which cells of a row it scores.
    "impute",  # It sums out missing cells, and gives their posteriors.
    "sample",  # It draws rows.
    "weigh",  # It can be fitted to weights that are not whole numbers.
    "forecast steps",  # It is a `ForecastingDensity`.
    "forecast times",  # Its `forecast_proba` takes times in place of a number of steps.
    "vary length",  # Its rows are sequences of any length, and `sample` takes one.
    "mix in blocks",  # It has a `_partitioned_mixture`.
]


class Member(ABC, Generic[RowsT]):
    """What every density offers to a wrapper.

    A new model writes `_check_arguments`, `_log_proba`, `_posteriors` and `_describe`, beside the
    `_fit_rows` of `BaseDensity`. A `TableDensity` writes `_sample_rows` too. It inherits the rest
    from that class or from `SequenceDensity`.
    """

    _encoder: Encoder[RowsT]
    # What a wrapper's `fit` was given beside X and the weights, for `_learn_encoding` to keep.
    _metadata: dict[str, Any] = {}

    def _can(self, ability: Ability) -> bool:
        """Whether the density has this ability, which follows from its arguments alone.

        The public methods that need a lacking ability are absent.
        """
        return ability in ("count cells", "impute", "sample", "weigh")

    @abstractmethod
    def _check_arguments(self) -> None:
        """Raise if a constructor argument is invalid."""

    @abstractmethod
    def _declared_weight_type(self) -> str | None:
        """The argument `weight_type`. A wrapper that has none gives that of its members."""

    @abstractmethod
    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[RowsT, Floats]:
        """Set `_encoder` and the input attributes; return all rows, encoded, and their weights."""

    @abstractmethod
    def _encode(self, X: Any) -> RowsT:
        """Check `X` against the training data and encode it."""

    @abstractmethod
    def _refit(
        self,
        rows: RowsT,
        weights: Floats,
        *,
        start: Self | None = None,
        smoothing: Any = None,
        arguments: dict[str, Any] | None = None,
    ) -> Self:
        """Return a copy with this density's arguments and encoding, fitted to weighted rows.

        Parameters
        ----------
        rows, weights
            The weights may be 0, and are not rescaled.
        start : fitted density of this kind, optional
            A density that searches makes one run from there, in place of its usual starts.
        smoothing : optional
            The `_chosen_smoothing` of another fit, if this one is not to choose its own.
        arguments : dict, optional
            Constructor arguments that hold during this fit alone, such as a low `max_iter`.
            With `_partitions` among them, `rows` are only the sample of those.
        """

    @abstractmethod
    def _log_proba(self, rows: RowsT) -> Floats:
        """Log-probability of each row, with missing and unknown cells summed out.

        It is not conditional on the row's being in the data.
        """

    @abstractmethod
    def _score_rows(self, rows: RowsT) -> Floats:
        """The public score: conditional on entry, and with the factor for unknown labels."""

    def _posteriors(self, rows: RowsT) -> Floats:
        """Per missing cell, its distribution given the rest of its row, padded with zeros.

        Shape (n_missing_cells, size of the largest alphabet), cells in row-major order. A density
        that cannot impute leaves this out.
        """
        raise NotImplementedError

    @abstractmethod
    def _draw_missing(self, rows: RowsT, rng: np.random.Generator) -> Floats:
        """A code or measurement per missing cell, drawn jointly given the rest of its row."""

    @abstractmethod
    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> RowsT:
        """Draw encoded rows. A `SequenceDensity` takes `length` and `covariates` too."""

    @abstractmethod
    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """The family's own figures and tables for `summary`."""

    def _criteria_caveat(self) -> str:
        """Why AIC and BIC mislead for this fit, if they do."""
        return ""


class Component(Protocol):
    """The part of a fitted density through which a weighted sum of densities scores and draws.

    Every density is one. So is a view that first translates the rows for a member, as in a stack.
    """

    def _log_proba(self, rows: Any) -> Floats: ...
    def _log_entry(self, rows: Any) -> Floats: ...
    def _posteriors(self, rows: Any) -> Floats: ...
    def _draw_missing(self, rows: Any, rng: np.random.Generator) -> Floats: ...
    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> Any: ...


_Density = TypeVar("_Density", bound=Member[Any])


class Bagging:
    """How the members of a bag are fitted. A family whose members should differ overrides this."""

    def backwards(self, n_members: int) -> Array:
        """Mark the members that read the columns in reverse order."""
        return np.zeros(n_members, dtype=bool)

    def choose_smoothing(self, template: Any, rows: Any, weights: Floats) -> list[Any]:
        """Choose the smoothing on the data themselves, once for each direction of reading."""
        return [template._refit(rows, weights)._chosen_smoothing()]

    def fit_member(
        self, template: _Density, number: int, rows: Any, weights: Floats, smoothings: list[Any]
    ) -> _Density:
        """Fit one member to its resample, given what `choose_smoothing` returned."""
        return template._refit(rows, weights, smoothing=smoothings[0])

    def as_forwards(self, member: Component, number: int) -> Component:
        """A view of the member that takes rows with the columns in the user's order."""
        return member


class Resampled(Generic[RowsT]):
    """For bags and the bootstrap. The defaults suit a model that tunes and hides nothing."""

    _bagging = Bagging()

    def _chosen_smoothing(self) -> Any:
        """What "auto" chose in this fit, in any form that `_refit` can use again; or None.

        A resample must not choose for itself: the copies in it would predict each other.
        """
        return None

    def _smoothing_for_errors(self) -> Any:
        """The smoothing for the bootstrap, without shrinkage that would make it vary too little."""
        return self._chosen_smoothing()

    def _learn_sampling(self, rows: RowsT, weights: Floats) -> None:
        """Take what samples need beside the model, such as lengths, from these rows alone."""

    def _align(self, reference: Self) -> None:
        """Number the hidden states or clusters as the fitted `reference` does."""


@dataclass(frozen=True, eq=False)
class ClusteredCases(Generic[RowsT]):
    """What a fitted mixture tells its members about the user's `rows` and their `weights`.

    `shares` has each row's (n_rows, n_clusters) posterior probabilities. The priors of the clusters
    are a logit in the columns of `design`, of which the first is the intercept.
    """

    rows: RowsT
    weights: Floats
    shares: Floats
    design: Floats


class Cluster(Generic[RowsT]):
    """For mixtures. With the defaults a mixture is right, but slower and with fewer checks."""

    n_parameters_: Any

    def _count_all_parameters(self, rows: RowsT) -> float:
        """The parameters behind `_log_proba`, with any that `n_parameters_` leaves out."""
        return float(self.n_parameters_)

    def _count_observations(self, rows: RowsT) -> Array:
        """The number of observations that each row adds to the sample size in BIC."""
        return np.ones(len(rows))

    def _with_labels_erased(self, rows: RowsT) -> RowsT | None:
        """The rows with MISSING in their observed cells and UNKNOWN in their gaps.

        Filling them in every way lists the data that this study could have given, by which a
        mixture tests whether it is identified. With None, as for measurements, it makes no test.
        """
        return None

    def _rough_model(self, rows: RowsT) -> FlatModel | None:
        """A cheap stand-in for densities like this fitted one, on which to compare many starts.

        Without one, a mixture tries only a few starts.
        """
        return None

    def _flat_model(self, rows: RowsT) -> FlatModel | None:
        """The exact likelihood of densities like this fitted one, if it has a flat form.

        It makes EM much faster, and lets a mixture test whether its clusters are identified.
        """
        return None

    def _join_mixture(self, members: list[Self], k: int, cases: ClusteredCases[RowsT]) -> None:
        """Take note of being cluster k among the `members` of a fitted mixture.

        Standard errors must then allow for the clusters being unknown, or warn that they do not.
        """

    def _can_hold_any_distribution(self) -> bool:
        """Whether it selects its own structure, and could so describe several clusters alone."""
        return False

    def _has_collapsed(self, pooled: Self) -> bool:
        """Whether a variance has all but vanished, beside that of `pooled`, the fit to all rows."""
        return False
