"""Bayes' rule over one density per class."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from sklearn_seq._base.density import BaseDensity, Density, all_or_nothing
from sklearn_seq._data.weights import as_declared, warn_if_not_frequencies
from sklearn_seq._utils.checks import as_generator, check_n_jobs, check_number, list_some
from sklearn_seq._utils.limits import check_sample_size
from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.types import Array, Floats, Seed
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.meta._foreign import ForeignDensity, input_tags_of
from sklearn_seq.meta._members import (
    copy_input_attributes,
    fit_resample,
    new_template,
    sample_members,
)
from sklearn_seq.meta._routing import RoutingMixin


class CannotSampleError(AttributeError, TypeError):
    """An AttributeError, so that `hasattr` is false, and the TypeError that callers may catch."""


class BayesClassifier(RoutingMixin, ClassifierMixin, BaseEstimator, metaclass=ABCMeta):
    """Base class of the classifiers; a subclass says which density to use."""

    _saves = {"log_cases_per_entrant": "_log_cases_per_entrant"}
    class_prior: Any
    n_jobs: int | None
    # Per class, the log of how many cases there were at the first step for each that entered.
    _log_cases_per_entrant: Any = 0.0

    @abstractmethod
    def _new_density(self) -> Any:
        """The density to fit to each class."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> Self:
        """Fit one density per class, all on the same alphabet.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.
        y : array-like of shape (n_samples,)
            The class of each row.
        sample_weight : array-like of shape (n_samples,), optional
            Of the density's `weight_type`. A class whose rows all have weight 0 is absent.
        **metadata
            What the density requests, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        self
        """
        with all_or_nothing(self):
            check_n_jobs(self.n_jobs)
            self.estimators_ = self._fit_densities(X, y, *self._route(sample_weight, metadata))
            copy_input_attributes(self.estimators_[0], self)
        return self

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the log-probability of each class, in the order of `classes_`.

        A row that no class can generate, which happens only without smoothing, gets the prior.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        check_is_fitted(self)
        with np.errstate(divide="ignore"):
            log_prior = np.log(self.class_prior_) + self._log_cases_per_entrant
        joint = np.column_stack(self._log_densities(X)) + log_prior
        joint[np.isneginf(joint).all(axis=1)] = log_prior
        return log_softmax(joint, axis=1)

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Array:
        """Return the most probable class of each row.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    @available_if(lambda self: self._can_sample())  # type: ignore[untyped-decorator]
    def sample(self, n_samples: int = 1, random_state: Seed = None) -> tuple[Any, Array]:
        """Draw classes from the prior, and a row from the density of each.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows to draw.
        random_state : int, RandomState or Generator, optional
            The source of the draws.

        Returns
        -------
        X : ndarray or DataFrame
        y : ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        check_sample_size(n_samples, getattr(self, "n_features_in_", 1))
        rng = as_generator(random_state)
        choices = rng.choice(len(self.classes_), size=n_samples, p=self.class_prior_)
        rows = sample_members(self.estimators_, choices, rng)
        return self.estimators_[0]._encoder.decode(rows), self.classes_[choices]

    def _can_sample(self) -> bool:
        density = self._new_density()
        return isinstance(density, BaseDensity) and density._can("sample")

    if not TYPE_CHECKING:  # Type checkers must still see that other names do not exist.

        def __getattr__(self, name: str) -> Any:
            if name == "sample":
                raise CannotSampleError(
                    "sample needs a sklearn_seq density that can sample, but estimator is "
                    f"{self._new_density()!r}. Use the members of estimators_ instead."
                )
            return object.__getattribute__(self, name)

    def _given_members(self) -> list[Any]:
        return [self._new_density()]

    def _fit_densities(
        self, X: Any, y: Any, sample_weight: Any, metadata: dict[str, Any]
    ) -> list[Any]:
        template = new_template(self._new_density(), metadata)
        weight_type = template._declared_weight_type()
        rows, weights = template._learn_encoding(X, as_declared(sample_weight, weight_type))
        by_class = self._learn_classes(y, weights)
        if sample_weight is not None and weight_type is None:
            warn_if_not_frequencies(rows, weights)
        if isinstance(template, ForeignDensity):  # Scoring the training rows could be slow.
            self._log_cases_per_entrant = np.zeros(len(by_class))
            tasks = [partial(template.fitted_estimator, rows, in_class) for in_class in by_class]
            return run_tasks(tasks, self.n_jobs)
        tasks = [partial(template._refit, rows, in_class) for in_class in by_class]
        members = run_tasks(tasks, self.n_jobs)
        for member, class_weights in zip(members, by_class, strict=True):
            member._learn_sampling(rows, class_weights)
        self._learn_entry(members, rows, by_class)
        return members

    def _refit_classes(self, rows: Any, y: Any, weights: Floats) -> Self:
        """A copy fitted to a resample of the encoded training rows."""
        twin = copy.copy(self)
        by_class = twin._learn_classes(y, weights)
        if len(by_class) < len(self.estimators_):
            raise ValueError("A class has no row in this resample.")
        pairs = zip(self.estimators_, by_class, strict=True)
        twin.estimators_ = [fit_resample(member, rows, in_class) for member, in_class in pairs]
        twin._learn_entry(twin.estimators_, rows, by_class)
        return twin

    def _learn_entry(self, members: list[Density], rows: Any, by_class: list[Floats]) -> None:
        """Under late entry, a class that is soon absorbed is rarer among those who enter later.

        Bayes' rule allows for that if it takes the probabilities of whole rows, with the classes'
        shares at the first step. There, each entrant stands for 1 / P(entry) cases.
        """
        ratios = []
        for member, weights in zip(members, by_class, strict=True):
            in_class = rows.take(np.flatnonzero(weights))
            log_entry = member._log_entry(in_class)
            if log_entry.any():
                # A row that is absorbed when first seen is all given, and stands for no case.
                is_given = (log_entry < 0) & np.isclose(log_entry, member._log_proba(in_class))
                log_entry = np.where(is_given, np.inf, log_entry)
            ratios.append(np.average(np.exp(-log_entry), weights=weights[weights > 0]))
        self._log_cases_per_entrant = np.log(ratios)

    def _learn_classes(self, y: Any, weights: Floats) -> list[Floats]:
        """Set the attributes about classes, and return the weights of the rows in each."""
        y = _check_target(y, len(weights))
        self.classes_ = np.unique(y[weights > 0])
        by_class = [weights * (y == label) for label in self.classes_]
        self.class_count_ = np.array([class_weights.sum() for class_weights in by_class])
        self.class_prior_ = self._check_prior()
        return by_class

    def _log_densities(self, X: Any) -> list[Floats]:
        if not isinstance(self.estimators_[0], BaseDensity):
            return [member.score_samples(X) for member in self.estimators_]
        # The factor for unknown labels is the same in all classes, and so is left out.
        rows = self.estimators_[0]._encode(X)
        return [member._log_proba(rows) for member in self.estimators_]

    def _check_prior(self) -> Floats:
        prior = self.class_prior
        classes = self.classes_.tolist()
        if prior is None:
            return self.class_count_ / self.class_count_.sum()
        if isinstance(prior, pd.Series) and not _is_plain_list(prior, classes):
            prior = prior.to_dict()
        try:
            # A mapping may name classes that this fold lacks, and is then renormalised.
            is_mapping = isinstance(prior, Mapping)
            of_all = np.asarray(list(prior.values()) if is_mapping else prior, dtype=np.float64)
            of_classes = (
                np.asarray([dict(prior)[c] for c in classes], float) if is_mapping else of_all
            )
        except (KeyError, TypeError, ValueError):
            of_all = of_classes = np.empty(0)
        is_distribution = (of_all >= 0).all() and np.isclose(of_all.sum(), 1)
        if not (is_distribution and of_classes.shape == (len(classes),) and of_classes.any()):
            raise ValueError(
                f"class_prior must give each of the classes {list_some(classes)} a probability, "
                f"as a list in that order, a dict or a Series, and sum to 1; "
                f"got {self.class_prior!r}."
            )
        return of_classes / of_classes.sum()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = input_tags_of(self._new_density())
        return tags


def _is_plain_list(prior: pd.Series, classes: list[Any]) -> bool:
    """Is the Series to be read by position, since its index does not name the classes?"""
    if isinstance(prior.index, pd.RangeIndex):
        return not set(classes) <= set(prior.index)
    is_plain = len(prior) == len(classes) and set(classes).isdisjoint(prior.index)
    if is_plain:
        warn(
            "The index of class_prior names none of the classes, so it is read in the order "
            f"{list_some(classes)}. Index it by class, or pass a list.",
            InputWarning,
        )
    return is_plain


def _check_target(y: Any, n_rows: int) -> Array:
    if y is None:
        raise ValueError("A classifier requires y to be passed, but the target y is None.")
    y = column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(y)}; give one class per row.")
    blank = np.flatnonzero(pd.isna(y))
    if len(blank):
        raise ValueError(f"y is missing (NaN or None) in row {blank[0]}; drop or label such rows.")
    if y.dtype.kind == "f" and np.isinf(y).any():
        raise ValueError("y holds infinity, which is no class; drop or label such rows.")
    check_classification_targets(y)
    return y
