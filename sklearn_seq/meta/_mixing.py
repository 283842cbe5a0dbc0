"""The base of the densities that are a weighted sum of fitted members."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.arguments import declared
from sklearn_seq._base.completion import draw_codes, missing_cells_of
from sklearn_seq._base.criteria import Criterion
from sklearn_seq._base.density import Density, if_it_can
from sklearn_seq._base.flat import FlatModel
from sklearn_seq._base.forecast import ForecastingDensity
from sklearn_seq._base.late_entry import Conditioning
from sklearn_seq._base.protocol import Ability, Component
from sklearn_seq._data.encoding import RowsT
from sklearn_seq._utils.checks import as_generator, check_number
from sklearn_seq._utils.types import Array, Floats, Ints, Seed
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.meta._foreign import adapted, input_tags_of, is_density, unadapted
from sklearn_seq.meta._members import align, copy_input_attributes, new_template, sample_members
from sklearn_seq.meta._routing import RoutingMixin


class MixingDensity(RoutingMixin, ForecastingDensity[RowsT]):
    """The base of bags, stacks and mixtures: P(row) = Σ weight · P(row | member).

    The members come in four forms, from the user's arguments to the code that scores rows:

    - `_wrapped()` are the unfitted arguments, which say what the wrapper can do.
    - `_template` is a copy that has learned the encoding. The members are its refits.
    - `_densities` are the fitted members, which the user sees as `estimators_`.
    - `_members()` are views of those that take `_members_rows(rows)`.

    Under late entry, the members of a bag or stack are each conditional on it, and are mixed as
    such. Those of a mixture are not, since it is conditioned as a whole.
    """

    _saves = {"template": "_template", "adapters": "_adapters"}
    aic_: Any = Criterion()
    bic_: Any = Criterion()
    estimator: Any
    estimators_: list[Any]
    _template: Any
    _adapters: list[Density] | None = None

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **metadata: Any) -> Self:
        """Fit the members. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the members take.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: weight 3 equals three copies of the row, and weight 0 its absence.
            With ``weight_type="survey"``, only their ratios matter.
        **metadata
            What the members request, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        self
        """
        return self._fit_with_metadata(X, y, *self._route(sample_weight, metadata))

    def _fit_with_metadata(
        self, X: Any, y: Any, sample_weight: Any, metadata: dict[str, Any]
    ) -> Self:
        self._metadata = metadata
        try:
            return super().fit(X, y, sample_weight)
        finally:
            del self._metadata

    @if_it_can("sample")
    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        length: int | None = None,
        covariates: Any = None,
    ) -> Any:
        """Draw a member for each row by its weight, and the row from that member.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows to draw.
        random_state : int, RandomState or Generator, optional
            The source of the draws.
        length : int, optional
            The number of steps, if the members are sequence densities. By default it is that of
            `covariates`, or else drawn from the lengths seen in fit.
        covariates : dict, DataFrame, list of DataFrame or array, optional
            Those of the samples, in any form that the members' own `sample` takes. A
            mixture's `membership_covariates` may be among them, with one value or one per sample.

        Returns
        -------
        DataFrame, ndarray or list
            In the labels and the form of the training data.
        """
        if length is None and covariates is None:
            return super().sample(n_samples, random_state)
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        takes_covariates = length is None and declared(self, "membership_covariates")
        if not (takes_covariates or self._can("vary length")):
            raise ValueError(
                "length and covariates need members that are sequence densities, such as "
                "MarkovChain; these have fixed columns. Leave both out."
            )
        rng = as_generator(random_state)
        return self._encoder.decode(self._sample_rows(n_samples, rng, length, covariates))

    @if_it_can("vary length")
    def predict_next_proba(self, X: Any, covariates: Any = None) -> pd.DataFrame:
        """Forecast the symbol that follows each sequence, if the members are sequence densities.

        Each member counts as far as the sequence makes it probable.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, zero included. Each ends at its last observed state.
        covariates : dict, optional
            The covariates of the next step by name: one value, or one per sequence.

        Returns
        -------
        DataFrame of shape (n_sequences, n_labels)
        """
        check_is_fitted(self)
        # A member checks the input, and says how it reads trailing gaps.
        index = self.estimators_[0].predict_next_proba(self._members_input(X), covariates).index
        with held_warnings():
            return self.forecast_proba(X, 1, covariates).set_axis(index)

    @available_if(lambda self: self._can("forecast steps") or self._can("forecast times"))  # type: ignore[untyped-decorator]
    def forecast_proba(self, X: Any, steps: Any, covariates: Any = None) -> pd.DataFrame:
        """Return the distribution of the state after each row's last observed one.

        Each member counts as far as the row makes it probable.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            What has been seen so far.
        steps : int, or list of float
            How many steps to look ahead. For members in continuous time, it is their `times`.
        covariates : dict, DataFrame, list of DataFrame or array, optional
            Those of the future, in the forms and with the defaults of the members' own method.

        Returns
        -------
        DataFrame
            Indexed by (row, step) or (row, time), with a column per label.
        """
        if self._can("forecast steps"):
            return super().forecast_proba(X, steps, covariates)
        check_is_fitted(self)
        shares = self._shares(self._encode(X))
        X = self._members_input(X)
        frames = [member.forecast_proba(X, steps, covariates) for member in self.estimators_]
        parts = [
            frame.mul(share.repeat(len(frame) // len(share)), axis=0)
            for frame, share in zip(frames, shares, strict=True)
        ]
        return reduce(lambda total, part: total.add(part, fill_value=0), parts)

    def _wrapped(self) -> list[Density]:
        """The densities in the arguments. Anything else there is left for `fit` to report."""
        return [adapted(member) for member in self._given_members() if is_density(member)]

    def _can(self, ability: Ability) -> bool:
        if ability == "mix in blocks":
            return False
        return all(density._can(ability) for density in self._wrapped())

    @property
    def _densities(self) -> list[Density]:
        """`estimators_`, with those of other libraries in their adapters."""
        return self._adapters or self.estimators_

    @_densities.setter
    def _densities(self, densities: list[Density]) -> None:
        self.estimators_ = list(map(unadapted, densities))
        has_foreign = any(unadapted(density) is not density for density in densities)
        self._adapters = densities if has_foreign else None

    @abstractmethod
    def _member_weights(self) -> Floats:
        """The weight of each member; they sum to 1."""

    def _members(self) -> Sequence[Component]:
        """The fitted members, in a form that takes this density's rows."""
        return self._densities

    def _priors(self, rows: RowsT) -> Floats:
        """Each member's probability before a row is seen. It broadcasts to (n_members, n_rows)."""
        return self._member_weights()[:, None]

    def _members_input(self, X: Any) -> Any:
        """The part of the user's data that the members read."""
        return X

    def _members_rows(self, rows: RowsT) -> Any:
        """The part of the encoded rows that `_members` take."""
        return rows

    def _declared_weight_type(self) -> str | None:
        if self.weight_type is not None:
            return self.weight_type
        kinds = {density._declared_weight_type() for density in self._wrapped()} - {None}
        if len(kinds) > 1:
            raise ValueError(
                "The members differ in weight_type, but the weights are of one kind. Pass it to "
                f"the {type(self).__name__}."
            )
        return next(iter(kinds), None)

    def _new_template(self, estimator: Any) -> Density:
        template = new_template(estimator, self._metadata)
        weight_type = self._declared_weight_type()
        if weight_type is not None:
            template.set_params(weight_type=weight_type)
        return template

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[RowsT, Floats]:
        self._template = self._new_template(self.estimator)
        encoded = self._template._learn_encoding(X, sample_weight)
        self._encoder = self._template._encoder
        copy_input_attributes(self._template, self)
        return encoded

    def _encode(self, X: Any) -> RowsT:
        return self._template._encode(X)

    def _log_joint(self, rows: RowsT) -> Floats:
        """The (n_members, n_rows) log-probability of each member together with each row."""
        inner = self._members_rows(rows)
        scores = np.array([m._log_proba(inner) - m._log_entry(inner) for m in self._members()])
        with np.errstate(divide="ignore"):
            return scores + np.log(self._priors(rows))

    def _shares(self, rows: RowsT) -> Floats:
        """The (n_members, n_rows) probability of each member, given each row.

        A row that no member can generate gets their weights.
        """
        joint = self._log_joint(rows)
        is_impossible = np.isneginf(joint).all(axis=0)
        shares = softmax(np.where(is_impossible, 0.0, joint), axis=0)
        return np.where(is_impossible, self._priors(rows), shares)

    def _log_proba(self, rows: RowsT) -> Floats:
        """The members are mixed given entry, so the probability of entry is put back."""
        return logsumexp(self._log_joint(rows), axis=0) + self._members_log_entry(rows)

    def _given_entry(self) -> Conditioning:
        """The members see to their own fits."""
        return "fit"

    def _log_entry(self, rows: RowsT) -> Floats:
        return super()._log_entry(rows) + self._members_log_entry(rows)

    def _members_log_entry(self, rows: RowsT) -> Floats:
        entries = np.array([m._log_entry(self._members_rows(rows)) for m in self._members()])
        if not entries.any():  # Without late entry, the result must be exactly 0.
            return entries[0]
        return logsumexp(entries, axis=0, b=self._priors(rows))

    def _posteriors(self, rows: RowsT) -> Floats:
        return self._mix_cells(rows, lambda member, rows: member._posteriors(rows))

    def _forecast(self, rows: RowsT, steps: int) -> Floats:
        return self._mix_cells(rows, lambda member, rows: member._forecast(rows, steps))

    def _avoidance(self, rows: RowsT, steps: int, avoided: Array) -> Floats | None:
        members = [member for member in self._members() if isinstance(member, ForecastingDensity)]
        if len(members) < len(self._densities):  # Views need other codes or columns in `avoided`.
            return super()._avoidance(rows, steps, avoided)
        results = [
            member._avoidance(self._members_rows(rows), steps, avoided) for member in members
        ]
        if any(result is None for result in results):
            return None
        return np.einsum("mi,mis->is", self._shares(rows), np.array(results))

    def _mix_cells(self, rows: RowsT, compute: Callable[[Any, Any], Floats]) -> Floats:
        """Average the members' results for each missing cell, by their shares in its row."""
        members = self._members()
        incomplete, cell_row = np.unique(rows.missing_cell_rows(), return_inverse=True)
        if not len(incomplete):
            return compute(members[0], self._members_rows(rows))
        rows = rows.take(incomplete)
        shares = self._shares(rows)[:, cell_row, None]
        mixed: Any = sum(
            share * compute(member, self._members_rows(rows))
            for share, member in zip(shares, members, strict=True)
        )
        return mixed

    def _draw_missing(self, rows: RowsT, rng: np.random.Generator) -> Floats:
        """Draw a member for each incomplete row, and then the cells from that member."""
        row_of_cell = rows.missing_cell_rows()
        incomplete = np.unique(row_of_cell)
        choices = draw_codes(self._shares(rows.take(incomplete)).T, rng)
        values = np.empty(len(row_of_cell))
        for k, member in enumerate(self._members()):
            chosen = incomplete[choices == k]
            if len(chosen):
                inner = self._members_rows(rows).take(chosen)
                values[missing_cells_of(rows, chosen)] = member._draw_missing(inner, rng)
        return values

    def _continued(self, X: Any, steps: int, covariates: Any) -> RowsT:
        return self._template._continued(X, steps, covariates)

    def _extended(self, X: Any, rows: RowsT, values: Floats) -> Any:
        return self._template._extended(X, rows, values)

    def _choose_members(self, n_samples: int, rng: np.random.Generator) -> Ints:
        weights = self._member_weights()
        return rng.choice(len(weights), size=n_samples, p=weights)

    def _sample_rows(self, n_samples: int, rng: np.random.Generator, *options: Any) -> RowsT:
        return sample_members(self._members(), self._choose_members(n_samples, rng), rng, *options)

    def _learn_sampling(self, rows: RowsT, weights: Floats) -> None:
        for member in self._densities:
            member._learn_sampling(self._members_rows(rows), weights)

    def _is_resample(self) -> bool:
        """Whether this fit is to a resample, which takes its smoothing from the fit to the data."""
        return self._given_smoothing is not None

    def _member_smoothings(self, n_members: int) -> list[Any]:
        """The smoothing to give each member in this fit; None lets a member choose its own."""
        return self._given_smoothing or [None] * n_members

    def _chosen_smoothing(self) -> list[Any]:
        return [member._chosen_smoothing() for member in self._densities]

    def _smoothing_for_errors(self) -> list[Any]:
        return [member._smoothing_for_errors() for member in self._densities]

    def _align(self, reference: Self) -> None:
        for member, model in zip(self._densities, reference._densities, strict=False):
            align(member, model)

    def _criteria_caveat(self) -> str:
        return next(filter(None, (member._criteria_caveat() for member in self._densities)), "")

    def _count_observations(self, rows: RowsT) -> Array:
        return self._template._count_observations(self._members_rows(rows))

    def _has_own_start(self) -> bool:
        return self._template._has_own_start()

    def _has_collapsed(self, pooled: Self) -> bool:
        pairs = zip(self._densities, pooled._densities, strict=True)
        return any(member._has_collapsed(overall) for member, overall in pairs)

    def _can_hold_any_distribution(self) -> bool:
        return any(member._can_hold_any_distribution() for member in self._densities)

    def _rough_model(self, rows: RowsT) -> FlatModel | None:
        return self._densities[0]._rough_model(self._members_rows(rows))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = input_tags_of(self.estimator)
        return tags
