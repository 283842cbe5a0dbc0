"""The logit chain estimator."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.criteria import Criterion
from sklearn_seq._base.density import check_label_arguments
from sklearn_seq._base.protocol import ClusteredCases
from sklearn_seq._data.frames import as_list
from sklearn_seq._data.labels import MISSING
from sklearn_seq._data.weights import are_counts
from sklearn_seq._partitions import Blocks
from sklearn_seq._regression import (
    centers_and_scales,
    coefficient_frame,
    fixed_covariates,
    warn_of_infinite_errors,
    warn_of_missing_covariates,
)
from sklearn_seq._sequences import MAX_ORDER, ChainDensity, SequenceRows
from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.checks import (
    check_flag,
    check_n_jobs,
    check_number,
    check_weights,
    list_some,
)
from sklearn_seq._utils.intervals import check_level, with_wald_interval
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning, InputWarning
from sklearn_seq.logit._column_labels import learn_column_labels, mark_unknown_labels
from sklearn_seq.logit._effects import average_effects, binary_numbers, read_events
from sklearn_seq.logit._errors import clustered_errors, stays_shrunk, without_shrinkage
from sklearn_seq.logit._fitting import FitOptions, data_to_fit, estimate
from sklearn_seq.logit._model import LogitModel
from sklearn_seq.logit._report import Names, reported_coefficients
from sklearn_seq.logit._rounds import WEAK_RIDGE, StoppingRule
from sklearn_seq.logit._setup import adapt_terms
from sklearn_seq.logit._terms import COVARIATE, TERMS, Terms
from sklearn_seq.logit._training import PooledRows, TrainingRows, pool_partitions, pool_rows
from sklearn_seq.logit._warnings import (
    warn_of_aliased_columns,
    warn_of_trouble,
    warn_of_unused_levels,
)


class LogitChain(ChainDensity):
    """A multinomial logit model of the next symbol, given the past and covariates.

    P(label | past, covariates) ∝ exp(Σ terms). `X` takes the forms that `MarkovChain` does. The
    fitted model keeps its distinct training rows, from which errors are computed on request.
    After a fit on Dask they stay on the workers, so ask for errors while the cluster runs.

    Parameters
    ----------
    order : int or None, default=3
        The number of earlier symbols that have coefficients. None is all of them.
    terms : "auto" or list of str, default="auto"
        Any of "lags"; "duration", the time in the current state and the number of changes;
        "exposure", the time spent in each state so far; and "position". "auto" is all four.
    covariates : list of str or int, optional
        By name or by channel. Those of numeric dtype are numbers, unless `categories` declares
        their labels; others are categories. They act on the symbol of their own step.
    by_state : bool, default=False
        Whether covariates have an effect for each current state, as in competing risks.
    homogeneous : bool, default=True
        If False, each position has coefficients of its own and, in a table, its own labels.
    penalty : "auto", float or None, default="auto"
        The λ of the ridge penalty λ Σ w² / 2. "auto" gives each group of coefficients its own, by
        approximate marginal likelihood. None is plain maximum likelihood.
    max_order : int, optional
        `log_likelihood_`, `aic_` and `bic_` leave out this many first symbols of each sequence;
        by default `order`. So does the estimate of the coefficients if `penalty` is None.
    absorbing : list, optional
        Labels that only themselves follow, such as "dead". Data that leave one are refused.
    categories : "auto", "shared", list or dict, default="auto"
        The declared labels of the states, or a dict of lists by column or channel name. With
        `homogeneous=False`, "shared" or one flat list gives all columns the same labels.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"marginalize", "category", "error"}, default="marginalize"
        Whether NaN, None and `pd.NA` are summed out, are one more label, or raise.
    tol : float, default=1e-6
        The fit stops when less log-likelihood than this is left to gain per 10,000 symbols. One
        that has to sample the ways to fill its gaps may stop sooner, when its gains are noise.
    max_iter : int, default=100
        The most rounds, each of a few quasi-Newton steps.
    late_entry : bool, default=False
        Whether a row is in the data only because it was not absorbed when it was first seen. The
        fit and the scores are then conditional on that.
    clocks : list, optional
        Numeric covariates that advance with time, such as age. In gaps and in coming steps they
        go on by their average step.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. Survey weights
        are rescaled to mean 1. By default, whole numbers are counts.
    n_jobs : int, optional
        The number of threads that share the rows of large data. Results do not depend on it.

    Attributes
    ----------
    log_likelihood_, aic_, bic_ : float
        On the counted symbols of the training data, at the fitted coefficients.
    n_parameters_ : int or float
        Under a penalty, the effective number.
    n_symbols_ : float
        The number of symbols counted, which is the N of BIC.
    penalties_ : DataFrame
        Per group of coefficients: its `penalty`, its `size`, and its `effective` size.
    categories_ : ndarray
        The labels of the states, in the order that probabilities use.
    covariate_categories_ : dict of ndarray
        The labels of the covariates that are categories.
    converged_ : bool
        Whether the fit met `tol`.
    n_iter_ : int
        The rounds that it took.
    n_features_in_ : int
        The number of columns, if `X` is a table.
    feature_names_in_ : ndarray of str
        Their names, if all are strings.

    See Also
    --------
    MarkovChain : A free table of transitions, with covariates that are categories.
    sklearn_seq.plotting.plot_coefficients : Draws coefficients and marginal effects.

    Notes
    -----
    Each term has a coefficient per next label. Under a penalty it also has one for "the label
    itself": for the label that equals a lag; for staying, by duration, by the number of changes, by
    position and by trend; and for the label's own exposure and share of the past. Duration enters
    as the log of the time in the state; changes and exposure enter as log(1 + count). The trend
    runs from −1 at the first position to 1 at the last one of the training data. A position has
    coefficients of its own if ten rows reach it. In a table, duration and exposure apply to the
    labels that several columns share, and all columns share the penalties.

    Numeric covariates are standardised with their extreme values clipped, so that a heavy tail does
    not set the scale of the penalty. The likelihood uses the values as given. "auto" chooses the
    penalties by MacKay's update, and allows for the design effect of survey weights. Intercepts get
    a penalty of at most 0.1, as do the terms in the refit behind `coefficients`.

    The effective number of parameters is the trace of H (H + Λ)⁻¹, for information H and penalties
    Λ. It does not count the choice of Λ. With gaps, H is taken to be that of complete rows times
    the share observed, which errs towards shrinking. Around a step that no row has, position terms
    are held at 0, or with `homogeneous=False` shrunk towards the pooled first-order chain.

    References
    ----------
    .. [1] Islam, M. A., Chowdhury, R. I. and Singh, K. P. (2012). A Markov model for analyzing
       polytomous outcome data. PJSOR, 8(3), 593-603.

    Examples
    --------
    >>> from sklearn_seq import LogitChain
    >>> X = ["aaab", "aabb", "abbb", "bbaa", "baaa"] * 20
    >>> model = LogitChain(order=1, terms=["lags"], penalty=None).fit(X)
    >>> model.coefficients().round(2)
            term label  estimate  std_error  lower  upper
    0  intercept     b     -0.69       0.12  -0.93  -0.46
    1  lag 1 = b     b      1.39       0.06   1.27   1.50
    """

    _saves = {
        "allowed": "_allowed",
        "fixed_covariates": "_fixed_covariates",
        "is_thinned": "_is_thinned",
        "sample": "_sample",
    }
    _model: LogitModel
    _sample: TrainingRows  # What errors are computed from.
    _blocks: Blocks | None = None  # The training rows on Dask's workers, which are never saved.
    _takes_numbers = True
    _start: LogitModel | None = None  # Set only while `_refit` runs.
    _fixed_covariates: tuple[int, ...]  # Those that change within no training row.
    _is_thinned: bool  # Whether the fit had to drop histories.
    n_parameters_: Any = Criterion(ApproximationWarning)
    aic_: Any = Criterion(ApproximationWarning)
    bic_: Any = Criterion(ApproximationWarning)

    def __init__(
        self,
        order: int | None = 3,
        terms: Any = "auto",
        covariates: Any = None,
        by_state: bool = False,
        homogeneous: bool = True,
        penalty: float | str | None = "auto",
        max_order: int | None = None,
        *,
        absorbing: Any = None,
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        tol: float = 1e-6,
        max_iter: int = 100,
        late_entry: bool = False,
        clocks: Any = None,
        weight_type: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.order = order
        self.terms = terms
        self.covariates = covariates
        self.by_state = by_state
        self.homogeneous = homogeneous
        self.penalty = penalty
        self.max_order = max_order
        self.absorbing = absorbing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.tol = tol
        self.max_iter = max_iter
        self.late_entry = late_entry
        self.clocks = clocks
        self.weight_type = weight_type
        self.n_jobs = n_jobs

    @property
    def penalties_(self) -> pd.DataFrame:
        """Per group of coefficients: its `penalty`, its `size`, and its `effective` size."""
        check_is_fitted(self)
        model, terms = self._model, self._model.terms
        columns = {
            "penalty": model.ridges * terms.penalized,
            "size": np.bincount(terms.group_of_parameter, minlength=len(model.ridges)),
            "effective": model.determined,
        }
        names = terms.group_names if terms.penalized else ["all"]
        return pd.DataFrame(columns, pd.Index(names, name="group"))

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return the coefficients as log-odds against the first label, with clustered errors.

        Lags and categorical covariates are measured from their first level, and numbers are in
        the user's units. Under a penalty, the coefficient for "the label itself" is included in
        those of its term.

        With ``penalty="auto"`` the estimates, errors and intervals are all those of one refit, in
        which the terms are not shrunk. Those that only the penalty identifies, such as single
        positions, stay shrunk and get no error or interval.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            `term`, `label`, `estimate`, `std_error`, `lower` and `upper`; and `position` if the
            model is not homogeneous. With ``penalty="auto"``, `shrunk` has the coefficients with
            which the model predicts.
        """
        check_is_fitted(self)
        check_level(level)
        table, contrasts, kinds = reported_coefficients(self._model, self._names)
        table.attrs["quantity"] = "log-odds against the first label"
        model, training = without_shrinkage(self._model, self._sample, self._blocks)
        errors, tested = np.full(len(table), np.nan), np.arange(len(table))
        if training.is_tuned:
            table = table.assign(estimate=contrasts @ model.theta, shrunk=table["estimate"])
            tested = tested[~stays_shrunk(model, training, kinds)]
        errors[tested] = clustered_errors(model, training, self._blocks, contrasts[tested])
        return _with_intervals(table, errors, level)

    def marginal_effects(
        self,
        X: Any,
        level: float = 0.95,
        *,
        events: Mapping[Hashable, Callable[[Any, Any], bool]] | None = None,
        sample_weight: Any = None,
        dummy: bool | None = None,
    ) -> pd.DataFrame:
        """Return the average change in each label's probability per covariate, with errors.

        The average is over the counted steps of `X`, each with its past as it was. For a number
        the change is the derivative, per unit; for a category, the difference from its first level.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            The rows to average over.
        level : float, default=0.95
            The coverage of the intervals.
        events : dict of callable, optional
            Events to report instead of the labels, by name. Each takes the current and the next
            label, such as `{"worse": lambda now, then: then > now}`.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the average.
        dummy : bool, optional
            Whether a number that had just two values in `fit`, such as 0 and 1, gets the difference
            between them. If False it gets the derivative, and by default that with a warning.

        Returns
        -------
        DataFrame
            `term`, `label`, `estimate`, `std_error`, `lower` and `upper`. With ``penalty="auto"``,
            `estimate` is the change in the model's own, shrunk predictions. The error and the
            interval then belong to `unshrunk`, the effect in the refit of `coefficients`.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_seq import LogitChain
        >>> X = pd.DataFrame({"treated": [0] * 40 + [1] * 40, "before": "ill"})
        >>> X["after"] = ["well"] * 10 + ["ill"] * 40 + ["well"] * 30
        >>> model = LogitChain(1, ["lags"], ["treated"], penalty=None).fit(X)
        >>> model.marginal_effects(X, dummy=True).round(2)
              term label  estimate  std_error  lower  upper
        0  treated   ill      -0.5        0.1  -0.69  -0.31
        1  treated  well       0.5        0.1   0.31   0.69
        """
        check_is_fitted(self)
        check_level(level)
        if not self._encoder.all_covariates:
            raise ValueError(
                "The model has no covariates, so no marginal effects. Name some in covariates."
            )
        rows, names, model = self._encode(X).until_absorbed(), self._names, self._model
        labels, indicators = read_events(events, list(names.labels), model)
        weights, binary = check_weights(sample_weight, len(rows)), self._dummies(dummy)
        effects = shrunk = average_effects(model, rows, weights, indicators, binary)
        unshrunk, training = without_shrinkage(model, self._sample, self._blocks)
        if unshrunk is not model:
            effects = average_effects(unshrunk, rows, weights, indicators, binary)
        terms = [names.columns[column] for column in effects.columns for _ in labels]
        table = coefficient_frame(terms, labels * len(effects.columns), effects.estimates.ravel())
        table.attrs["quantity"] = "average change in probability"

        slopes = sparse.csr_array(effects.slopes.reshape(len(table), len(model.theta)))
        errors = clustered_errors(unshrunk, training, self._blocks, slopes)
        warn_of_aliased_columns(model.terms, names, "its marginal effect is NaN")
        is_aliased = np.repeat(np.isin(effects.columns, model.terms.aliased_columns), len(labels))
        table.loc[is_aliased, "estimate"] = errors[is_aliased] = np.nan
        table = _with_intervals(table, errors, level)
        if training.is_tuned:  # The interval is stretched, if need be, to hold both estimates.
            table = table.assign(estimate=shrunk.estimates.ravel(), unshrunk=table["estimate"])
            table["lower"] = np.minimum(table["lower"], table["estimate"])
            table["upper"] = np.maximum(table["upper"], table["estimate"])
        return table

    @property
    def smoothing(self) -> float | str:  # type: ignore[override]
        """Plain maximum likelihood reserves nothing for unknown labels, as elsewhere."""
        return "auto" if self.penalty else 0

    def _check_arguments(self) -> None:
        check_number("order", self.order, 0, MAX_ORDER, integer=True, also=[None])
        self._check_max_order(self.order or 0)
        self._term_names()
        check_flag("by_state", self.by_state)
        check_flag("homogeneous", self.homogeneous)
        check_number("penalty", self.penalty, also=["auto", None])
        check_number("tol", self.tol)
        check_number("max_iter", self.max_iter, 1, integer=True)
        check_n_jobs(self.n_jobs)
        check_label_arguments(self)
        if self.by_state and self.order == 0:
            raise ValueError("by_state=True needs the current state: use an order of at least 1.")

    def _term_names(self) -> tuple[str, ...]:
        if isinstance(self.terms, str) and self.terms == "auto":
            return TERMS
        asked = list(self.terms) if pd.api.types.is_list_like(self.terms) else [self.terms]
        if not all(isinstance(name, str) and name in TERMS for name in asked):
            raise ValueError(
                f"terms must be 'auto' or a list from {list_some(TERMS)}; got {self.terms!r}."
            )
        return tuple(name for name in TERMS if name in asked)

    def _obstacle_to_partitions(self) -> str:
        return self._obstacle_in_design() if self.homogeneous else "homogeneous=False"

    def _gains_from_blocks(self, rows: SequenceRows) -> bool:
        """The likelihood cuts rows in memory into batches itself."""
        return False

    def _columns_of_numbers(self) -> list[Any]:
        declared = self.categories if isinstance(self.categories, Mapping) else {}
        return [name for name in as_list(self.covariates) if name not in declared]

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[SequenceRows, Floats]:
        # `_encode` must not check new rows against the model of an earlier fit.
        self.__dict__.pop("_model", None)
        rows, weights = super()._learn_encoding(X, sample_weight)
        self._allowed = np.ones((1, len(self._encoder.alphabet)), dtype=bool)
        if not self.homogeneous:
            self._allowed = learn_column_labels(self._encoder, X, self.categories, rows, weights)
        present = rows if weights.all() else rows.take(np.flatnonzero(weights))
        self._fixed_covariates = fixed_covariates(present)
        warn_of_missing_covariates(self._encoder, present, self._fixed_covariates)
        return mark_unknown_labels(self._encoder, self._allowed, rows, "smooth"), weights

    def _encode(self, X: Any) -> SequenceRows:
        encoder, rows = self._encoder, super()._encode(X)
        warn_of_missing_covariates(encoder, rows, self._fixed_covariates)
        if hasattr(self, "_model"):
            warn_of_unused_levels(self._model.terms, self._names, rows)
        return mark_unknown_labels(encoder, self._allowed, rows, encoder.handle_unknown)

    @one_blas_thread()
    def _fit_rows(self, rows: SequenceRows, weights: Floats) -> None:
        has_counts = self._rows_in_blocks(rows, weights).are_counts(self.weight_type)
        if self._partitions is None:
            data = pool_rows(rows, weights, has_counts)[0]
        else:
            data = pool_partitions(self._partitions, has_counts)
        n_given = self._n_given(int(self.homogeneous if self.order is None else self.order))
        is_auto = isinstance(self.penalty, str)
        penalty = self._given_smoothing if is_auto else float(self.penalty or 0)
        stopping = StoppingRule(self.tol, self.max_iter)
        options = FitOptions(penalty, stopping, self._start, self.n_jobs)
        found = estimate(self._choose_terms(data, n_given), data, n_given, options)
        self.__dict__.pop("_blocks", None)
        if found.data.blocks is not None:
            self._blocks = found.data.blocks
        self._model, self._sample, self.n_symbols_ = found.model, found.training, found.n_symbols
        self.converged_, self.n_iter_ = found.fit.converged, found.fit.n_iter
        self._is_thinned = found.fit.is_thinned
        n_parameters = found.training.n_parameters
        self._set_likelihood(found.log_likelihood, n_parameters, found.n_symbols or 1.0)
        self._warn_if_too_short(found.n_symbols, n_given)
        if found.n_symbols:
            warn_of_trouble(found, self._names)

    def _choose_terms(self, data: PooledRows, n_given: int) -> Terms:
        encoder, rows, names = self._encoder, data.rows, self._term_names()
        length = max(int(rows.lengths.max()), len(self._allowed))
        # A homogeneous chain has one reported equation. A plain fit adds one for each symbol that
        # it takes as given, and a penalised fit one for the first symbol, if that differs.
        if not self.homogeneous:
            first_counted = 0
        elif self.penalty:
            first_counted = int(self.order != 0 or names != ("lags",) or bool(self.late_entry))
        else:
            first_counted = min(n_given, length)
        n_equations = first_counted + 1 if self.homogeneous else length
        cell_weights = np.repeat(data.weights, rows.lengths) if rows.numbers.size else np.empty(0)
        centers, scales = centers_and_scales(rows.numbers, cell_weights)
        covariates = [c.name for c in encoder.numeric] + [c.name for c in encoder.covariates]
        asked = Terms(
            names=names,
            order=length - 1 if self.order is None else min(self.order, length - 1),
            homogeneous=bool(self.homogeneous),
            by_state=bool(self.by_state and encoder.all_covariates),
            penalized=bool(self.penalty),
            outcomes=self._allowed[np.minimum(np.arange(n_equations), len(self._allowed) - 1)],
            first_counted=first_counted,
            n_positions=length,
            last_position=length - 1,
            absorbing=np.isin(np.arange(len(encoder.alphabet)), encoder.absorbing),
            covariate_names=tuple(map(str, covariates)),
            centers=centers,
            scales=scales,
            margins=encoder.margins,
        )
        return adapt_terms(asked, data)

    def _refit(
        self, rows: SequenceRows, weights: Floats, *, start: Self | None = None, **options: Any
    ) -> Self:
        twin = copy.copy(self)
        twin._start = None if start is None else start._model
        fitted = super(LogitChain, twin)._refit(rows, weights, start=start, **options)
        del fitted._start
        return fitted

    def _criteria_caveat(self) -> str:
        if self._model.terms.is_large:
            return (
                f"With {len(self._model.theta):,} coefficients, the effective number of parameters "
                "is only a rough one, often too high, and so are AIC and BIC. Compare models by "
                "cross-validation, or ask for fewer terms."
            )
        if self._is_thinned:
            return (
                "The fit followed only a sample of the ways to fill the gaps, so log_likelihood_ "
                "is approximate, and tends to be too low. Compare models by cross-validation, or "
                "follow more of them with sklearn_seq.config_context(work=...)."
            )
        return ""

    def _chosen_smoothing(self) -> dict[str, float]:
        return self._model.penalties

    def _smoothing_for_errors(self) -> dict[str, float]:
        return {
            group: min(ridge, WEAK_RIDGE) if group.startswith(COVARIATE) else ridge
            for group, ridge in self._model.penalties.items()
        }

    def _count_all_parameters(self, rows: SequenceRows) -> float:
        return float(self._model.determined.sum())

    def _join_mixture(
        self, members: list[Self], k: int, cases: ClusteredCases[SequenceRows]
    ) -> None:
        """Keep what this member's errors need: all members, and the rows as the user gave them."""
        model, models = self._model, tuple(member._model for member in members)
        has_counts = are_counts(cases.weights, self.weight_type)
        data, a_copy = pool_rows(cases.rows, cases.weights, has_counts, cases.design)
        data = data_to_fit(model.terms, data, model.n_given)
        n_parameters = float(sum(member.determined.sum() for member in models))
        self._sample = replace(
            TrainingRows.of(data, model, n_parameters, self._sample.is_tuned),
            clusters=models,
            cluster=k,
            posterior=cases.shares[a_copy],
            membership_design=cases.design[a_copy],
        )

    def _memory(self, rows: SequenceRows) -> int | None:
        terms = self._model.terms
        return None if terms.has_spells else terms.sizes.memory

    def _log_proba(self, rows: SequenceRows) -> Floats:
        return self._model.log_proba(rows.until_absorbed())

    def _posteriors(self, rows: SequenceRows) -> Floats:
        rows = rows.take(np.unique(rows.missing_cell_rows()))
        return self._model.posteriors(rows, np.flatnonzero(rows.states == MISSING))

    def _can_sum_out(self, rows: SequenceRows) -> bool:
        return self._model.is_exact(rows)

    def _draw_missing(self, rows: SequenceRows, rng: np.random.Generator) -> Floats:
        """Gaps before a known state need the lattice. Those at the end are just drawn in turn."""
        states = np.array(rows.states)
        known = rows.trimmed()
        states[rows.positions < known.lengths[rows.row_of_cell]] = self._model.complete(known, rng)
        self._model.draw(replace(rows, states=states), rng)
        return states[rows.states == MISSING].astype(float)

    def _draw_rest(self, rows: SequenceRows, rng: np.random.Generator) -> SequenceRows:
        self._model.draw(rows, rng)
        return replace(rows, absorbing=self._encoder.absorbing).padded()

    def _most_probable_missing(self, rows: SequenceRows) -> Floats:
        return self._model.complete(rows, None)[rows.states == MISSING].astype(float)

    @property
    def _names(self) -> Names:
        return Names.of(self._encoder, self._model.terms.homogeneous)

    def _dummies(self, dummy: bool | None) -> dict[int, float]:
        """The numeric covariates that get a difference and not a derivative, with its start."""
        binary = binary_numbers(self._sample.rows)
        if dummy is not None:
            check_flag("dummy", dummy)
        elif binary:
            warn(
                f"The covariate {list_some(self._names.columns[j] for j in binary)} has only two "
                "values, but is a number, so its effect is a derivative. That can be far from the "
                "difference between the two, and even above 1. Pass dummy=True for the difference, "
                "or dummy=False for the derivative.",
                InputWarning,
            )
        return binary if dummy else {}

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        terms = self._model.terms
        figures = {
            "order": terms.order,
            "terms": ", ".join(terms.names) or "none",
            "labels": terms.n_labels,
            "covariates": list_some(c.name for c in self._encoder.all_covariates) or "none",
            "symbols counted": self.n_symbols_,
        }
        tables = {"penalties": self.penalties_} if terms.penalized else {}
        return figures, tables | {
            "coefficients": reported_coefficients(self._model, self._names)[0]
        }


def _with_intervals(table: pd.DataFrame, errors: Floats, level: float) -> pd.DataFrame:
    table = with_wald_interval(table, errors, level)
    cause = "The cause is in the gaps, or in a mixture's unknown clusters."
    warn_of_infinite_errors(table, f"{cause} Ask for fewer terms, or lower the order.")
    return table
