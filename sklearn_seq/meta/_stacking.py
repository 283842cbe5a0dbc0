"""A mixture of different densities, with weights that are learned out of fold."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.density import BaseDensity, Density
from sklearn_seq._base.flat import FlatModel
from sklearn_seq._base.protocol import Component
from sklearn_seq._data.encoding import Rows, pool_equal_rows
from sklearn_seq._data.resampling import Units, codes_of
from sklearn_seq._data.weights import are_counts
from sklearn_seq._optimize import MixingWeights
from sklearn_seq._utils.checks import are_whole, as_generator, check_n_jobs, check_number, list_some
from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.types import Array, Floats, Seed
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.meta._foreign import ForeignEncoder, ForeignRows, input_tags_of
from sklearn_seq.meta._members import copy_input_attributes, has_late_entry, seeded
from sklearn_seq.meta._mixing import MixingDensity
from sklearn_seq.meta._routing import requests_of
from sklearn_seq.meta._stacked_rows import (
    StackedEncoder,
    StackedRows,
    StackMember,
    is_foreign,
)


class StackingDensity(MixingDensity[StackedRows]):
    """A mixture of different densities, with the weights that best predict held-out rows.

    Parameters
    ----------
    estimators : list of (str, density)
        Named densities of the same cells, with the same `absorbing` and `late_entry`. Any estimator
        with `fit` and `score_samples` will do. Their arguments are ``name__argument``.
    cv : int, splitter or iterable, default=5
        A number deals the cases into folds at random; a row with a count is so many cases.
        The `groups` of `fit` are dealt whole, or are handed to the splitter.
    n_jobs : int, optional
        How many fits to run at once. It does not change the result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds, and the members that have no seed of their own.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. By default, as
        in the members. If that is not given either, whole numbers are counts.

    Attributes
    ----------
    estimators_ : list of densities
        Fitted on all rows.
    named_estimators_ : Bunch
        The same, by name.
    weights_ : ndarray of shape (n_estimators,)
        The weight of each member. They sum to 1.
    cv_scores_ : ndarray of shape (n_estimators,)
        Each member's mean score out of fold.
    log_likelihood_, n_parameters_, aic_, bic_ : float
        The training score of whole rows, with smoothing, and the parameters of all members and
        weights. The stack does not maximise that likelihood: judge it by its held-out score.
    n_features_in_, feature_names_in_
        As in the members, if they have them.

    See Also
    --------
    BaggingDensity : Mixes copies of one density, fitted to resamples.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain, StackingDensity
    >>> members = [("short", MarkovChain(1)), ("long", MarkovChain(2))]
    >>> StackingDensity(members).fit(["aabbaabb", "abbaabba"] * 10).weights_.round(2).tolist()
    [0.0, 1.0]
    """

    _saves = {"templates": "_templates"}
    _encoder: StackedEncoder

    def __init__(
        self,
        estimators: Any,
        cv: Any = 5,
        n_jobs: int | None = None,
        *,
        random_state: Seed = 0,
        weight_type: str | None = None,
    ) -> None:
        self.estimators = estimators
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.weight_type = weight_type

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        **metadata: Any,
    ) -> Self:
        """Fit the members, and weigh them out of fold. If this fails, an earlier fit stays.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that all members take.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: weight 3 equals three copies of the row, and weight 0 its absence.
            With ``weight_type="survey"``, only their ratios matter.
        groups : array-like of shape (n_samples,), optional
            Rows of one group, such as a household, stay in one fold.
        **metadata
            What the members request, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        self
        """
        sample_weight, metadata = self._route(sample_weight, metadata)
        if groups is not None:
            metadata["groups"] = groups
        return self._fit_with_metadata(X, y, sample_weight, metadata)

    @property
    def named_estimators_(self) -> Bunch:
        check_is_fitted(self)
        return Bunch(**dict(zip(self._templates, self.estimators_, strict=True)))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments, by name.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add the members, and their arguments as ``name__argument``.

        Returns
        -------
        dict
        """
        arguments = super().get_params(deep=False)
        for name, member in self._named().items() if deep else ():
            arguments[name] = member
            if hasattr(member, "get_params"):
                arguments |= {f"{name}__{key}": v for key, v in member.get_params().items()}
        return arguments

    def set_params(self, **params: Any) -> Self:
        """Set arguments or members.

        Parameters
        ----------
        **params : dict
            Arguments, members by their name, or a member's arguments as ``name__argument``.

        Returns
        -------
        self
        """
        self.estimators = params.pop("estimators", self.estimators)
        if params.keys() & self._named().keys():
            self.estimators = [(name, params.pop(name, old)) for name, old in self.estimators]
        return super().set_params(**params)

    def _named(self) -> dict[str, Any]:
        """The members by name; none if `estimators` is malformed, which `fit` reports."""
        items = self.estimators if isinstance(self.estimators, list | tuple) else ()
        are_named = all(
            isinstance(item, list | tuple)
            and len(item) == 2
            and isinstance(item[0], str)
            and hasattr(item[1], "fit")
            and not isinstance(item[1], type)
            for item in items
        )
        return dict(items) if are_named else {}

    def _check_arguments(self) -> None:
        names = self._named()
        is_taken = ("__" in name or name in self.get_params(deep=False) for name in names)
        if not names or len(names) < len(self.estimators) or any(is_taken):
            raise ValueError(
                "estimators must be a list of (name, density) pairs, with distinct names that "
                f"hold no '__' and are no argument's; got {self.estimators!r}."
            )
        if not hasattr(self.cv, "split") and not pd.api.types.is_list_like(self.cv):
            check_number("cv", self.cv, 2, integer=True)
        check_n_jobs(self.n_jobs)
        late = [name for name, member in names.items() if has_late_entry(member)]
        if late and len(late) < len(names):
            raise ValueError(
                f"Only {list_some(late)} of the members have late_entry=True, so their scores are "
                "conditional on entry and those of the others are not. Give all the same."
            )

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[StackedRows, Floats]:
        self._templates = {name: self._new_template(model) for name, model in self.estimators}
        templates = list(self._templates.values())
        encoded = [template._learn_encoding(X, sample_weight) for template in templates]
        self._encoder = StackedEncoder.of([template._encoder for template in templates])
        rows = StackedRows(tuple(part for part, _ in encoded), self._encoder)
        leader = list(self._templates)[self._encoder.leader]
        for k, name in enumerate(self._templates):
            if is_foreign(self._encoder.encoders[k]):
                continue
            if (rows.parts[k].count_observed() != rows.count_observed()).any():
                raise ValueError(
                    f"{name!r} and {leader!r} score different cells of X, so their densities "
                    "cannot be mixed. Give them the same columns, covariates, missing and "
                    "absorbing."
                )
            labels = self._encoder.labels_beyond_the_leader(k)
            if labels:
                raise ValueError(
                    f"{name!r} has the label {list_some(labels)}, which {leader!r} lacks. Declare "
                    "the same categories for both."
                )
        self._warn_if_units_differ(X, rows)
        groups = self._metadata.get("groups")
        if groups is not None:
            codes = codes_of(groups, "groups", len(rows))
            # A splitter gets the groups by the names that the user gave them.
            groups = codes if isinstance(self.cv, Integral) else np.asarray(groups)
            rows = replace(rows, groups=groups)
        copy_input_attributes(self._templates[leader], self)
        return rows, encoded[0][1]

    def _warn_if_units_differ(self, X: Any, rows: StackedRows) -> None:
        """A pipeline's score is the density of what its last step sees, with no Jacobian."""
        inputs = [part.data if isinstance(part, ForeignRows) else () for part in rows.parts]
        for (name, template), data in zip(self._templates.items(), inputs, strict=True):
            transforms = isinstance(template._encoder, ForeignEncoder) and template._encoder.steps
            if (
                transforms
                and _has_new_numbers(data, X)
                and not all(np.array_equal(data, other) for other in inputs)
            ):
                warn(
                    f"{name!r} transforms X, so its scores are a density in other units than "
                    "those of the other members, and the weights mean nothing. Put the "
                    "transformer before the StackingDensity, in a Pipeline.",
                    InputWarning,
                )

    def _encode(self, X: Any) -> StackedRows:
        parts = (template._encode(X) for template in self._templates.values())
        return StackedRows(tuple(parts), self._encoder)

    def _fit_weighted(self, rows: StackedRows, weights: Floats) -> None:
        self._fit_rows(rows, weights)  # The rows of weight 0 stay, as `cv` may number them.

    def _fit_rows(self, rows: StackedRows, weights: Floats) -> None:
        if self._deals_cases(rows, weights):
            rows, weights = pool_equal_rows(
                rows.take(np.flatnonzero(weights)), weights[weights > 0]
            )
        rng = as_generator(self.random_state)
        templates = [seeded(template, rng) for template in self._templates.values()]
        smoothings = self._member_smoothings(len(templates))
        members = list(zip(templates, rows.parts, smoothings, strict=True))
        fits = [
            partial(template._refit, part, weights, smoothing=smoothing)
            for template, part, smoothing in members
        ]
        self._densities = run_tasks(fits, self.n_jobs)

        folds = [
            (train, test)
            for train, test in self._folds(rows, weights, rng)
            if train.any() and test.any()
        ]
        if not folds:
            raise ValueError("cv leaves nothing to hold out: X has 1 sample or group. Give more.")
        trials = [partial(_held_out, *member, *fold) for member in members for fold in folds]
        scores = np.concatenate(run_tasks(trials, self.n_jobs)).reshape(len(members), -1)
        test_weights = np.concatenate([test[test > 0] for _, test in folds])
        self.cv_scores_ = scores @ test_weights / test_weights.sum()
        self.weights_ = _best_weights(scores, test_weights)

        present = np.flatnonzero(weights)
        value = float(weights[present] @ self._score_rows(rows.take(present)))
        with held_warnings():  # The stack repeats the members' caveats when its own AIC is read.
            n_parameters = sum(member.n_parameters_ for member in self._densities)
        self._set_likelihood(value, n_parameters + len(members) - 1, weights.sum())

    def _deals_cases(self, rows: StackedRows, weights: Floats) -> bool:
        """Whether the cases of one row go to different folds.

        They do not in a resample, where they are copies of one case, nor if they have a group.
        """
        are_cases = are_counts(weights, self._declared_weight_type()) and are_whole(weights)
        stay_together = self._is_resample() or rows.groups is not None
        return isinstance(self.cv, Integral) and are_cases and not stay_together

    def _folds(
        self, rows: StackedRows, weights: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield, for each fold, the weights of the rows in training and in the test."""
        if isinstance(self.cv, Integral):
            weight_type = "count" if self._deals_cases(rows, weights) else "survey"
            units = Units.of(weights, rows.groups, weight_type)
            sizes = np.diff(np.arange(int(self.cv) + 1) * units.counts.sum() // int(self.cv))
            for test in units.deal(sizes, rng):
                yield weights - test, test
            return
        options = {} if rows.groups is None else {"groups": rows.groups}
        for split in check_cv(self.cv).split(np.zeros(len(weights)), **options):
            train, test = (np.bincount(index, minlength=len(weights)) for index in split)
            yield weights * train, weights * test

    def _count_observations(self, rows: StackedRows) -> Array:
        return np.ones(len(rows))

    def _has_own_start(self) -> bool:
        return all(template._has_own_start() for template in self._templates.values())

    def _rough_model(self, rows: StackedRows) -> FlatModel | None:
        return self._densities[self._encoder.leader]._rough_model(rows.inner)

    def _members(self) -> list[Component]:
        return [StackMember(member, k, self._encode) for k, member in enumerate(self._densities)]

    def _member_weights(self) -> Floats:
        return self.weights_

    def _learn_sampling(self, rows: StackedRows, weights: Floats) -> None:
        for member, part in zip(self._densities, rows.parts, strict=True):
            member._learn_sampling(part, weights)

    def _given_members(self) -> list[Any]:
        return list(self._named().values())

    def _inner_requests(self, method: str) -> list[dict[str, Any]]:
        of_splitter = [requests_of(self.cv, "split")] if method == "fit" else []
        return super()._inner_requests(method) + of_splitter

    def _continued(self, X: Any, steps: int, covariates: Any) -> StackedRows:
        parts = (member._continued(X, steps, covariates) for member in self._densities)
        return StackedRows(tuple(parts), self._encoder, continued=True)

    def _extended(self, X: Any, rows: StackedRows, values: Floats) -> Any:
        return self._densities[self._encoder.leader]._extended(X, rows.inner, values)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        members = {
            "estimator": [type(member).__name__ for member in self.estimators_],
            "weight": self.weights_,
            "score out of fold": self.cv_scores_,
        }
        index = pd.Index(list(self._templates), name="member")
        return {"members": len(index)}, {"members": pd.DataFrame(members, index)}

    def __sklearn_tags__(self) -> Tags:
        tags = BaseDensity.__sklearn_tags__(self)
        inputs = [input_tags_of(member) for member in self._named().values()]
        if inputs:
            tags.input_tags = copy.copy(inputs[0])
            for name in ("allow_nan", "categorical", "string"):
                setattr(tags.input_tags, name, all(getattr(each, name) for each in inputs))
        return tags


def _best_weights(scores: Floats, weights: Floats) -> Floats:
    """The members' weights of maximum likelihood, given their (n_members, n_rows) `scores`."""
    is_possible = np.isfinite(scores).any(axis=0)  # Other rows say nothing about the weights.
    scores = scores[:, is_possible]
    likelihoods = np.exp(scores - scores.max(axis=0))
    return MixingWeights(likelihoods, weights[is_possible]).maximize(tol=1e-9, max_iter=1000)


def _has_new_numbers(after: Any, before: Any) -> bool:
    """Whether transformers made new measurements of the data, and not just codes or a selection."""
    after = np.asarray(after) if isinstance(after, np.ndarray | pd.DataFrame) else np.empty(0)
    if after.dtype.kind != "f":
        return False
    fractions = pd.Series(after[after % 1 > 0])
    return not fractions.isin(np.asarray(before, dtype=object).ravel()).all()


def _held_out(template: Density, rows: Rows, smoothing: Any, train: Floats, test: Floats) -> Floats:
    """Fit a member with the weights `train`, and score the rows that have a weight in `test`."""
    with held_warnings():  # The fit to all rows has given those that concern the result.
        member = template._refit(rows, train, smoothing=smoothing)
        return member._score_rows(rows.take(np.flatnonzero(test)))
