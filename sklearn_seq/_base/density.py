"""The base class of all densities."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_seq._base.arguments import has_argument
from sklearn_seq._base.completion import cell_by_cell, draw_labels, search_completion
from sklearn_seq._base.flat import FlatModel, independent_columns
from sklearn_seq._base.late_entry import LateEntry, fit_given_entry
from sklearn_seq._base.partitioned import Partitioned, encode_if_dask
from sklearn_seq._base.protocol import Ability, Cluster, ClusteredCases, Member, Resampled
from sklearn_seq._base.summary import Summary
from sklearn_seq._data.encoding import RowsT, log_reserve_factor
from sklearn_seq._data.frames import as_frame_or_array, as_table, cell_index, is_dask
from sklearn_seq._data.table import TableEncoder, TableRows
from sklearn_seq._data.weights import as_declared, warn_if_not_frequencies
from sklearn_seq._data.words import warn_if_words
from sklearn_seq._partitions import PartitionedRows, lazily
from sklearn_seq._utils.checks import (
    as_generator,
    check_choice,
    check_flag,
    check_number,
    check_weights,
    weighted_mean,
)
from sklearn_seq._utils.limits import check_sample_size
from sklearn_seq._utils.types import Array, Floats, Seed
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning, InputWarning

IMPUTE_METHODS = ("cell", "joint", "draw")
# A cluster counts as known if at most this part of it is in doubt. The lost information is then of
# the same order.
_MOST_DOUBT = 0.01

_Method = TypeVar("_Method")


def if_it_can(ability: Ability) -> Callable[[_Method], _Method]:
    """Make a method absent from the densities that lack this ability."""
    return available_if(lambda density: density._can(ability))


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def check_label_arguments(estimator: Any) -> None:
    """Check the arguments that all categorical densities share."""
    check_number("smoothing", estimator.smoothing, also=["auto"])
    check_choice("handle_unknown", estimator.handle_unknown, ["smooth", "error"])
    check_choice("missing", estimator.missing, ["marginalize", "category", "error"])
    check_flag("late_entry", estimator.late_entry)
    if estimator.late_entry and estimator.absorbing is None:
        warn(
            "late_entry=True has no effect unless absorbing names the labels that keep a case from "
            "entering, such as absorbing=['dead'].",
            InputWarning,
        )


def _refuse_lengths(y: Any, n_rows: int) -> None:
    """Refuse hmmlearn's `fit(X, lengths)`, whose second argument would be ignored as `y`."""
    if not pd.api.types.is_list_like(y) or not hasattr(y, "__len__") or len(y) == n_rows:
        return
    if all(isinstance(length, Real) for length in y) and sum(map(float, y)) == n_rows:
        raise ValueError(
            "The second argument, y, looks like the lengths of sequences stacked in X, but each "
            "row of X must be one sequence. Pass np.split(np.ravel(X), np.cumsum(lengths)[:-1])."
        )


class BaseDensity(
    DensityMixin,
    BaseEstimator,
    Member[RowsT],
    Resampled[RowsT],
    Cluster[RowsT],
    LateEntry,
    Partitioned,
):
    """A probability model of whole rows.

    Fitting has two halves. `_learn_encoding` fixes the alphabets and `_fit_rows` estimates the
    model from encoded rows. `_refit` runs the second on a shallow copy, so a subclass rebinds its
    attributes and never mutates them. The other hooks are described in `protocol`.
    """

    _saves = {
        "encoder": "_encoder",
        "errors_caveat": "_errors_caveat",
        "fitted_arguments": "_fitted_arguments",
        "kish_effect": "_kish_effect",
    }
    weight_type: str | None = None
    # While `_refit` runs, this holds the smoothing that it was given.
    _given_smoothing: Any = None
    # In a cluster of a mixture, this says why standard errors and intervals mislead, if they do.
    _errors_caveat = ""
    # Kish's design effect of the weights given to `fit`, if they are a survey's.
    _kish_effect = 1.0

    @abstractmethod
    def _fit_rows(self, rows: RowsT, weights: Floats) -> None:
        """Estimate the model from rows of positive weight, and call `_set_likelihood`."""

    def _draw_missing(self, rows: RowsT, rng: np.random.Generator) -> Floats:
        return draw_labels(self, rows, rng)

    def _most_probable_missing(self, rows: RowsT) -> Floats:
        """The jointly most probable missing codes, and the mean measurements given them."""
        return search_completion(self, rows)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case. Chains, hidden models and mixtures of chains fit a Dask
            DataFrame or Array where its partitions lie.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: weight 3 equals three copies of the row, and weight 0 its absence.
            With ``weight_type="survey"``, only their ratios matter.

        Returns
        -------
        self
        """
        with all_or_nothing(self):
            self._check_arguments()
            vars(self).pop("_errors_caveat", None)
            X, partitions = encode_if_dask(self, X, sample_weight)
            if partitions is None:
                rows, weights = self._encode_for_fit(X, y, sample_weight)
                if not self._obstacle_to_partitions() and self._gains_from_blocks(rows):
                    partitions = PartitionedRows.if_large(rows, weights, getattr(self, "n_jobs", 1))
            if partitions is not None:
                rows, weights = partitions.sample
            self._partitions = partitions  # They serve this fit alone, and are never saved.
            if self._declared_weight_type() == "survey":
                in_memory = float(weights @ weights / weights.sum())
                self._kish_effect = in_memory if partitions is None else partitions.kish_effect
            self._fit_weighted(rows, weights)
            del self._partitions
        return self

    def score_samples(self, X: Any) -> Floats:
        """Return the log-probability of each whole row, in nats.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        ndarray of shape (n_samples,)
            A lazy Dask Array, if `X` is a Dask collection.
        """
        check_is_fitted(self)
        if is_dask(X):
            return lazily(copy.copy(self).score_samples, X)
        return self._score_rows(self._encode(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the weighted mean log-probability of the rows, in nats. Higher is better.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row.

        Returns
        -------
        float
        """
        scores = np.asarray(self.score_samples(X))
        _refuse_lengths(y, len(scores))
        return weighted_mean(scores, sample_weight)

    @if_it_can("sample")
    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Any:
        """Draw rows from the smoothed model.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows to draw.
        random_state : int, RandomState or Generator, optional
            The source of the draws.

        Returns
        -------
        ndarray or DataFrame
            Rows in the user's labels; a frame with the same columns if fitted on one.
        """
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        check_sample_size(n_samples, getattr(self, "n_features_in_", 1))
        return self._encoder.decode(self._sample_rows(n_samples, as_generator(random_state)))

    @if_it_can("impute")
    def impute(self, X: Any, method: str = "cell", random_state: Seed = None) -> Any:
        """Fill the missing cells of each row, given its observed ones.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.
        method : {"cell", "joint", "draw"}, default="cell"
            "cell" takes the most probable label of each cell on its own, which makes fewest
            errors, but neighbours may not fit together. "joint" takes the most probable completion
            of the row. Both give a measurement its mean. "draw" samples a completion, as multiple
            imputation needs.
        random_state : int, RandomState or Generator, optional
            For "draw".

        Returns
        -------
        ndarray or DataFrame
            A copy of `X` in which no other cell has changed.
        """
        check_is_fitted(self)
        check_choice("method", method, IMPUTE_METHODS)
        rows = self._encode(X)
        if not len(rows.missing_cell_rows()):
            values = np.empty(0)
        elif method == "draw":
            values = self._draw_missing(rows, as_generator(random_state))
        elif method == "joint":
            values = self._most_probable_missing(rows)
        else:
            values = cell_by_cell(self, rows)
        return self._encoder.fill(X, rows, values)

    @available_if(lambda self: self._can("impute") and get_tags(self).input_tags.categorical)  # type: ignore[untyped-decorator]
    def impute_proba(self, X: Any) -> pd.DataFrame:
        """Return the distribution of each missing label, given the observed rest of its row.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        DataFrame
            Indexed by (row, column), with a column per label. Rows and columns are named as in
            `X`, or else by position. Missing measurements are left out.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> model = MarkovChain(smoothing=0).fit(["aaab", "bbba"])
        >>> model.impute_proba([["a", None, "a"]])  # doctest: +NORMALIZE_WHITESPACE
                      a    b
        row column
        0   1       0.8  0.2
        """
        check_is_fitted(self)
        rows = self._encode(X)
        is_label = rows.missing_is_label()
        frame = self._encoder.label_frame(rows, self._posteriors(rows)[is_label])
        columns = self._encoder.missing_columns(X, rows).rename("column")
        return frame.set_axis(cell_index(X, rows.missing_cell_rows()[is_label], columns))

    def summary(self) -> Summary:
        """Describe the fitted model.

        Returns
        -------
        Summary
            A readable string, whose `figures` and `tables` hold the same content as a dict of
            values and a dict of labelled DataFrames.
        """
        check_is_fitted(self)
        as_fitted = copy.copy(self)
        vars(as_fitted).update(getattr(self, "_fitted_arguments", {}))
        figures, tables = as_fitted._describe()
        classical = {
            "log-likelihood": self.log_likelihood_,
            "parameters": self.n_parameters_,
            "AIC": self.aic_,
            "BIC": self.bic_,
        }
        return Summary(type(self).__name__, figures | classical, tables)

    def _encode_for_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[RowsT, Floats]:
        weight_type = self._declared_weight_type()
        rows, weights = self._learn_encoding(X, as_declared(sample_weight, weight_type))
        _refuse_lengths(y, len(rows))
        if sample_weight is not None and weight_type is None:
            warn_if_not_frequencies(rows, weights)
        return rows, weights

    def _declared_weight_type(self) -> str | None:
        return self.weight_type

    def _refit(
        self,
        rows: RowsT,
        weights: Floats,
        *,
        start: Self | None = None,
        smoothing: Any = None,
        arguments: dict[str, Any] | None = None,
    ) -> Self:
        """See `Member`. A family goes on from `start` if it has the argument `warm_start`."""
        twin = copy.copy(self if start is None else start)
        vars(twin).update(vars(self))
        vars(twin).pop("_errors_caveat", None)
        if hasattr(twin, "random_state"):  # A shared generator would be drawn from in any order.
            twin.random_state = copy.deepcopy(twin.random_state)
        temporary = dict(arguments or {})
        if has_argument(self, "warm_start"):
            temporary["warm_start"] = start is not None
            if start is not None and has_argument(self, "n_init"):
                temporary["n_init"] = 1
        vars(twin).update(temporary, _given_smoothing=smoothing)
        if self._has_unseen_rows:  # This is an M step of late entry, which must not start anew.
            twin._fit_rows(rows, weights)
        else:
            twin._fit_weighted(rows, weights)
        vars(twin).update({name: getattr(self, name) for name in temporary})
        del twin._given_smoothing
        return twin

    def _join_mixture(self, members: list[Self], k: int, cases: ClusteredCases[RowsT]) -> None:
        shares = cases.shares[:, k]
        if cases.weights @ (shares * (1 - shares)) > _MOST_DOUBT * (cases.weights @ shares):
            self._errors_caveat = (
                "This model is a cluster of a mixture, and its errors and intervals take as known "
                "which rows belong to it. Many rows are in doubt, so they are too small. Use "
                "inference.bootstrap on the whole mixture."
            )

    def _warn_if_errors_mislead(self) -> None:
        """Every public method that reports standard errors, intervals or tests calls this."""
        if self._errors_caveat:
            warn(self._errors_caveat, EstimationWarning)

    def _fit_weighted(self, rows: RowsT, weights: Floats) -> None:
        """Fit to the user's encoded rows, of which some may have weight 0.

        It runs once for each fit, whereas late entry calls `_fit_rows` several times and adds rows.
        A subclass extends it for what needs the finished model, or the rows as they were given.
        """
        if not weights.all():
            present = np.flatnonzero(weights)
            rows, weights = rows.take(present), weights[present]
        fit_given_entry(self, rows, weights)

    def _score_rows(self, rows: RowsT) -> Floats:
        conditional = self._log_proba(rows) - self._log_entry(rows)
        return conditional + log_reserve_factor(rows, self._encoder.reserve)

    def _set_likelihood(self, log_likelihood: float, n_parameters: float, total: float) -> None:
        """Record the classical figures; `total` is the N of BIC.

        A survey's weights inflate the gain from a needless parameter by about their design effect,
        so its penalty grows by as much.
        """
        # `summary` describes the fit, also after `set_params` has changed the arguments.
        self._fitted_arguments = {
            name: value
            for name, value in vars(self).items()
            if name == name.strip("_") and (value is None or np.isscalar(value))
        }
        self.log_likelihood_ = float(log_likelihood)
        # The count is a whole number, unless it is the effective one under a penalty.
        self.n_parameters_ = float(n_parameters) if n_parameters % 1 else int(n_parameters)
        effect = self._kish_effect if self._declared_weight_type() == "survey" else 1.0
        self.aic_ = -2 * self.log_likelihood_ + 2 * effect * float(n_parameters)
        self.bic_ = -2 * self.log_likelihood_ + math.log(total) * effect * float(n_parameters)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "log_likelihood_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.input_tags.allow_nan = getattr(self, "missing", None) != "error"
        return tags


Density = BaseDensity[Any]
"""A density of any kind of rows, which is all that a wrapper knows of its members."""


class TableDensity(BaseDensity[TableRows]):
    """A density of fixed-width categorical rows, with an alphabet per column."""

    _encoder: TableEncoder
    categories: Any
    handle_unknown: str
    missing: str
    smoothing: float | str

    @property
    def categories_(self) -> list[Array]:
        """The labels of each column, in the order that probabilities use."""
        check_is_fitted(self)
        return [alphabet.to_array() for alphabet in self._encoder.alphabets]

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[TableRows, Floats]:
        warn_if_words(X)
        X = as_frame_or_array(X)
        table = as_table(X)
        validate_data(self, X, skip_check_array=True)
        weights = check_weights(sample_weight, table.n_rows)
        self._encoder, rows = TableEncoder.learn(
            table,
            weights,
            categories=self._declared_categories(),
            missing=self.missing,
            handle_unknown=self.handle_unknown,
            smoothing=self.smoothing,
        )
        return rows, weights

    def _declared_categories(self) -> Any:
        return self.categories

    def _encode(self, X: Any) -> TableRows:
        X = as_frame_or_array(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        return self._encoder.encode(X)

    def _with_labels_erased(self, rows: TableRows) -> TableRows | None:
        return rows.blanked()

    def _rough_model(self, rows: TableRows) -> FlatModel | None:
        return independent_columns(rows.codes)
