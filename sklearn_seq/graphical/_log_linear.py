"""The log-linear estimator."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, xlogy
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_seq._base.density import all_or_nothing
from sklearn_seq._data.encoding import reserved_probability
from sklearn_seq._data.frames import Table, as_table
from sklearn_seq._data.table import TableRows
from sklearn_seq._utils.checks import check_choice, list_some
from sklearn_seq._utils.intervals import check_level, with_wald_interval
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning, InputWarning, SparseDataWarning
from sklearn_seq.graphical._base import ModelOfLabels
from sklearn_seq.graphical._caveats import add_notice, warn_if_weights_undeclared
from sklearn_seq.graphical._data import Cases, MixedRows, read_labels, read_margins, read_zeros
from sklearn_seq.graphical._discrete import (
    COEFFICIENT_SHARE,
    count_estimable,
    quasi_independence,
    ratio,
    tabulate_coefficients,
)
from sklearn_seq.graphical._formula import write_formula
from sklearn_seq.graphical._joint import JointFit, junction_tree
from sklearn_seq.graphical._limits import MAX_CELLS, OUT_OF_REACH, most_parameters
from sklearn_seq.graphical._selection import EdgeStep
from sklearn_seq.graphical._sets import members

_NAMES_OF_COUNTS = {"count", "counts", "freq", "frequency", "n"}


class LogLinearModel(ModelOfLabels):
    """A hierarchical log-linear model of categorical columns.

    The model is given by a formula or found by stepwise search. The full table is not built, so
    there can be thousands of columns as long as the graph is sparse.

    Parameters
    ----------
    formula : str or list of lists, optional
        The interactions, such as "a:b + b:c:d", or ".^1" (independence), ".^2" (all pairs) or
        ".^." (saturated). A unique prefix names a column. The model's variables are those that
        the formula names. By default it is ".^1", or ".^." for a backward search.
    selection : {"auto", None, "forward", "backward", "both"}, default="auto"
        The direction of a search that starts at `formula`. "auto" fits a formula as it stands,
        and without one searches forward.
    criterion : {"aic", "bic", "test"}, default="aic"
        Take the step that lowers AIC or BIC most, or go by the p-values of the edges.
    alpha : float, optional
        The penalty per parameter in −2ℓ + α·dim. If given, it overrides `criterion`.
    significance : float, default=0.05
        The level of the tests under `criterion="test"`.
    decomposable : "auto" or bool, default="auto"
        Search among decomposable models only, which is far quicker. "auto" does so if the
        starting model is one.
    search : {"all", "headlong"}, default="all"
        Take the best step, or the first that improves the model.
    fixed_in, fixed_out : str or list of lists, optional
        Edges that the search never deletes, and never adds. A set stands for all its pairs.
    max_steps : int, optional
        Stop the search after this many steps.
    interactions : int, optional
        The highest order of interaction, in the formula and in the search.
    marginal : list of column names, optional
        The columns that "." stands for. By default, all.
    optimizer : {"auto", "ips", "junction_tree"}, default="auto"
        Proportional scaling on the full table or on a junction tree. "auto" uses the closed form
        of a decomposable model, and otherwise the tree, or Newton's method if that is nearly the
        full table.
    smoothing : "auto" or float, default="auto"
        The mass that each conditional table borrows from a simpler one. "auto" chooses it by
        leave-one-out; 0 is pure maximum likelihood. It never changes the graph.
    categories : "auto", "shared", list or dict, default="auto"
        The declared labels: one list for all columns, a list per column, or a dict of lists by
        column name. "auto" learns them for each column, and "shared" learns one alphabet for all.
        Pandas categoricals declare their own.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"marginalize", "category", "error"}, default="marginalize"
        Whether NaN, None and `pd.NA` are summed out, are one more label, or raise.
    max_cells : int, default=2**24
        Refuse a model whose junction tree has more cells. A search stays below this, and makes
        no clique of more than 1/64 of it.
    max_iter : int, default=1000
        The most sweeps of proportional scaling, and the most iterations of Newton and of EM.
    tol : float, default=1e-10
        The largest difference allowed between a fitted and an observed marginal probability.
    verbose : bool, default=False
        Show a progress bar while searching.
    structural_zeros : list of dicts, list of tuples, DataFrame or boolean array, optional
        Cells that cannot occur, such as `[{"sex": "m", "pregnant": "yes"}]`. A tuple has a label
        for each variable, or None for any, and a dict may list several labels of a column. A frame
        has a cell per row, and an array is True at the cells. They get no probability, smoothed or
        not, and no degrees of freedom. A training row in one is an error.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. Survey weights
        are rescaled to mean 1, and the search, tests and standard errors allow for them. By
        default the weights are counts, and tests and errors warn if they are not whole.

    Attributes
    ----------
    variables_, generators_, edges_ : list
        The model's columns, its maximal interactions and its edges.
    formula_ : str
        The fitted model, in a form that `formula` accepts.
    graph_ : networkx.Graph
        The columns, joined where they interact.
    is_decomposable_, is_graphical_ : bool
        Whether the model has a closed form, and whether its terms are the cliques of its graph.
        With structural zeros no model counts as decomposable.
    selection_path_ : DataFrame
        A row per step: `action` ("add" or "delete"), `u`, `v`, `change` (the new criterion less
        the old), and the `statistic`, `df` and `pvalue` of the edge.
    log_likelihood_, aic_, bic_ : float
        On the training data, without smoothing.
    n_parameters_ : int
        The number of free parameters.
    n_parameters_adjusted_ : int or None
        The dimension without the cells that are fitted as zero. None if the model is large, has
        such cells, and is not decomposable.
    deviance_, df_ : float and int
        Against the saturated model.
    independence_deviance_, independence_df_ : float and int
        Of independence against this model.
    smoothing_ : ndarray of shape (n_variables,)
        The mass that the table of each variable borrows.
    categories_ : list of ndarray
        The labels of each variable.
    n_iter_, converged_ : int and bool
        The iterations of the fit, and whether they met `tol`.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        Only if `X` has column names that are all strings.

    See Also
    --------
    MixedGraphicalModel : The same for labels and numbers together.
    ci_test : A test of conditional independence that needs no model.

    Notes
    -----
    In a decomposable model, smoothing gives each column x a table given its parents p₁…p_k, which
    are ordered from the most to the least informative. With m the mass, ::

        P(x | p₁…p_k) = (n(x, p₁…p_k) + m · P(x | p₁…p_{k−1})) / (n(p₁…p_k) + m)
        P(x)          = (n(x) + m/K) / (N + m)

    Any other model is fitted a second time, with m cases from the independence model added to its
    margins. If a row is impossible even so, `impute` sets its labels aside.

    Of tied steps a search takes the first pair, and it never returns to a graph that it has left.
    In a decomposable search of incomplete rows, `change` refers to the rows that are complete in
    the clique of the test. Deletions that a fit to all rows calls for end the path, even of a
    forward search and beyond `max_steps`. Rows without any observed cell do not count in the N of
    BIC. `df_` assumes that the whole table is identified, so `deviance_` warns if no row is
    complete.

    References
    ----------
    .. [1] Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R
       package gRim.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_seq import LogLinearModel
    >>> cells = pd.MultiIndex.from_product([["no", "yes"]] * 3, names=["rain", "wet", "slip"])
    >>> counts = [540, 6, 40, 20, 30, 1, 240, 123]
    >>> model = LogLinearModel().fit(cells.to_frame(), sample_weight=counts)
    >>> model.formula_
    'rain:wet + wet:slip'
    >>> model.query("rain", given={"slip": "yes"}).round(1).to_dict()
    {'no': 0.2, 'yes': 0.8}
    """

    def __init__(
        self,
        formula: Any = None,
        selection: str | None = "auto",
        criterion: str = "aic",
        alpha: float | None = None,
        significance: float = 0.05,
        decomposable: bool | str = "auto",
        search: str = "all",
        fixed_in: Any = None,
        fixed_out: Any = None,
        max_steps: int | None = None,
        interactions: int | None = None,
        marginal: Any = None,
        optimizer: str = "auto",
        *,
        smoothing: float | str = "auto",
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        max_cells: int = MAX_CELLS,
        max_iter: int = 1000,
        tol: float = 1e-10,
        verbose: bool = False,
        structural_zeros: Any = None,
        weight_type: str | None = None,
    ) -> None:
        super().__init__(
            formula, selection, criterion, alpha, significance, decomposable, search, fixed_in,
            fixed_out, max_steps, interactions, marginal, missing=missing, max_iter=max_iter,
            tol=tol, verbose=verbose, weight_type=weight_type,
        )  # fmt: skip
        self.optimizer = optimizer
        self.smoothing = smoothing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.max_cells = max_cells
        self.structural_zeros = structural_zeros

    def fit_margins(self, margins: Any) -> Self:
        """Fit the model from margins of the table, without the cases.

        Each interaction must lie within one of the margins. Without a formula, the margins are
        the interactions.

        Parameters
        ----------
        margins : list of Series, or dict
            Counts whose index levels are named after the columns, as from `X.value_counts(names)`
            or `pandas.crosstab`. Or a dict from tuples of names to arrays of counts, whose labels
            are then 0, 1 and so on.

        Returns
        -------
        self
        """
        if self.weight_type == "survey":
            raise ValueError(
                "Margins do not show how a survey's weights vary, which its errors and tests need. "
                "Use fit on the cases, or weight_type='count'."
            )
        with all_or_nothing(self):
            self._check_arguments()
            cells, counts, columns = read_margins(margins)
            total = float(counts.sum()) / len(columns)
            validate_data(self, cells, skip_check_array=True)
            # The gaps in these rows are not missing cells, so a copy that allows gaps reads them.
            reader = copy.copy(self).set_params(missing="marginalize")
            formula = columns if self.formula is None else self.formula
            rows = reader._learn_table(as_table(cells), counts, formula)
            encoder, self._start = reader._encoder, reader._start
            # What is reserved for unknown labels must be that of `total` complete cases.
            whole_row = TableRows(np.zeros((1, len(encoder.sizes)), dtype=np.int32))
            reserve = reserved_probability(
                whole_row, np.array([total]), self.handle_unknown, self.smoothing
            )
            labels = replace(encoder.labels, missing=self.missing, reserve=reserve)
            self._encoder = replace(encoder, labels=labels)
            present = np.flatnonzero(counts)
            cases = Cases.collect(rows.take(present), counts[present], encoder, "count")
            direction = None if self.selection == "auto" else self.selection
            self._fit_cases(replace(cases, margin_total=total), direction)
        return self

    def query(self, variables: Any, given: Any = None) -> pd.Series | pd.DataFrame:
        """Return the exact distribution of some variables under the smoothed model.

        Parameters
        ----------
        variables : column name or list of them
            The columns whose joint distribution is wanted.
        given : dict or list, optional
            The observed label of each of some other columns, or a list of labels if it is only
            known to be one of those. Or just the names of columns, for the distribution under
            each combination of their labels.

        Returns
        -------
        Series or DataFrame
            Probabilities, indexed by the labels of `variables`. If `given` is a list, a frame with
            such a row for each combination, which is NaN where that is impossible.
        """
        check_is_fitted(self)
        encoder, network = self._encoder, self._predictive.network
        asked = encoder.find_discrete(variables)
        evidence, contexts = {}, []
        if isinstance(given, Mapping | pd.Series):
            evidence = read_labels(given, encoder, "given")
        elif given is not None and np.size(given):
            contexts = encoder.find_discrete(given, "given")
        both = [encoder.names[v] for v in asked if v in evidence or v in contexts]
        if both:
            raise ValueError(f"{list_some(both)} is in both variables and given; keep it in one.")
        joint = network.log_margin(contexts + asked, evidence)
        joint = joint.reshape(-1, math.prod(network.sizes[v] for v in asked))
        if np.isneginf(joint).all():
            raise ValueError(
                f"The evidence {dict(given)!r} has zero probability under this model, so nothing "
                "can be conditioned on it. Change it, or fit with smoothing above 0."
            )
        with np.errstate(invalid="ignore", divide="ignore"):
            table = np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
        if contexts:
            return pd.DataFrame(table, encoder.cell_index(contexts), encoder.cell_index(asked))
        return pd.Series(table[0], encoder.cell_index(asked), name="probability")

    def residuals(self, kind: str = "pearson", variables: Any = None) -> pd.Series:
        """Compare the observed counts n with the fitted counts m in each cell of a table.

        Rows with a missing cell among the variables are not counted, and m is scaled to match.

        Parameters
        ----------
        kind : {"pearson", "deviance", "response"}, default="pearson"
            (n − m)/√m, the signed root of the cell's share of the deviance, or n − m.
        variables : column name or list of them, optional
            The margin to compare. By default, the whole table.

        Returns
        -------
        Series
            Indexed by the labels of the variables.
        """
        check_choice("kind", kind, ["pearson", "deviance", "response"])
        fitted = self.fitted_counts(variables)
        observed = self._cases.counts(self._encoder.find_discrete(variables))
        expected = fitted.to_numpy() * (observed.sum() / self._cases.total)
        residuals = observed - expected
        if kind == "pearson":
            residuals = ratio(residuals, np.sqrt(expected))
        elif kind == "deviance":
            share = 2 * (xlogy(observed, ratio(observed, expected)) - residuals)
            residuals = np.sign(residuals) * np.sqrt(np.maximum(share, 0.0))
        return pd.Series(residuals, fitted.index, name="residual")

    def coefficients(self, coding: str = "reference") -> pd.DataFrame:
        """Return the terms that add up to the logarithm of the fitted count of a cell.

        Empty cells or gaps can leave a coefficient without an estimate. It is then infinite or
        NaN, with a warning. The others are those of a Poisson regression.

        Parameters
        ----------
        coding : {"reference", "sum"}, default="reference"
            Make each term zero at the first label of each of its columns, so that the terms of
            pairs are log odds ratios, or make it sum to zero over the labels of each.

        Returns
        -------
        DataFrame
            Columns `term` (a tuple of column names, empty for the intercept), `labels` (a tuple
            of their labels) and `coefficient`.
        """
        return self._coefficients(coding, with_errors=False)

    def coefficient_table(self, coding: str = "reference", *, level: float = 0.95) -> pd.DataFrame:
        """Return the coefficients with their standard errors and Wald intervals.

        The errors are those of a Poisson regression on the table. With missing cells they come
        from the observed information. With ``weight_type="survey"`` they are sandwich errors. They
        take the model as given, and make no allowance for a search.

        Parameters
        ----------
        coding : {"reference", "sum"}, default="reference"
            Make each term zero at the first label of each of its columns, or make it sum to zero
            over the labels of each.
        level : float, default=0.95
            The coverage of each interval.

        Returns
        -------
        DataFrame
            Columns `term`, `labels`, `estimate`, `std_error`, `lower` and `upper`. The last three
            are NaN where there is no finite estimate.

        Examples
        --------
        >>> from sklearn_seq import LogLinearModel
        >>> cells, counts = ["aa", "ab", "ba", "bb"], [30, 10, 5, 15]
        >>> table = LogLinearModel("0:1").fit(cells, sample_weight=counts).coefficient_table()
        >>> table[["estimate", "std_error"]].iloc[-1].round(3).tolist()
        [2.197, 0.632]
        """
        check_level(level)
        table = self._coefficients(coding, with_errors=True)
        self._warn_if_errors_mislead()
        warn_if_weights_undeclared(self._cases)
        errors = table.pop("std_error")
        return with_wald_interval(table.rename(columns={"coefficient": "estimate"}), errors, level)

    def _coefficients(self, coding: str, with_errors: bool) -> pd.DataFrame:
        check_is_fitted(self)
        table, notice = self._tabulate_coefficients(coding, with_errors)
        if notice:
            warn(notice, EstimationWarning if self._cases.with_gaps else SparseDataWarning)
        return table

    def _tabulate_coefficients(self, coding: str, with_errors: bool) -> tuple[pd.DataFrame, str]:
        network, structure, cases = self._fitted.network, self._structure, self._cases
        return tabulate_coefficients(network, structure, cases, self._encoder, coding, with_errors)

    def _draw_missing(self, rows: MixedRows, rng: np.random.Generator) -> Floats:
        return self._predictive.network.complete(rows.codes, rng)[rows.gaps()].astype(np.float64)

    def _most_probable_missing(self, rows: MixedRows) -> Floats:
        completed, gaps = self._predictive.network.complete(rows.codes, None), rows.gaps()
        # What an unknown label hides is summed out, which a pass of maxima cannot do.
        unsure = np.flatnonzero(rows.count_unknown() * gaps.any(axis=1))
        if len(unsure):
            row, column = np.nonzero(gaps[unsure])
            completed[unsure[row], column] = super()._most_probable_missing(rows.take(unsure))
        return completed[gaps].astype(np.float64)

    def _learn_table(self, table: Table, weights: Floats, formula: Any) -> MixedRows:
        rows = super()._learn_table(table, weights, formula)
        if self.structural_zeros is not None:
            zeros = read_zeros(self.structural_zeros, self._encoder, self.max_cells)
            self._start = replace(self._start, zeros=zeros)
        if self._start.zeros:
            self._check_possible(rows, weights)
        return rows

    def _check_possible(self, rows: MixedRows, weights: Floats) -> None:
        """Refuse training rows that the structural zeros rule out."""
        encoder, start = self._encoder, self._start
        if not isinstance(self.decomposable, str) and self.decomposable:
            raise ValueError("structural_zeros cannot be used with decomposable=True; drop that.")
        junction_tree(start, encoder.names, self._options())  # for its check of the size
        within = members(start.constrained)
        possible = quasi_independence(start.select(start.constrained))
        is_wrong = np.isneginf(possible.infer(rows.codes[:, within]).log_proba) & (weights > 0)
        if is_wrong.any():
            codes = rows.codes[is_wrong.argmax()]
            known = [v for v in within if codes[v] >= 0]
            cell = [f"{encoder.names[v]}={encoder.alphabets[v].labels[codes[v]]}" for v in known]
            raise ValueError(
                f"structural_zeros rule out {is_wrong.sum():,} of the rows, first that at position "
                f"{is_wrong.argmax()}, with {list_some(cell, 12)}. Correct either; to leave such "
                "cells out of the analysis, drop their rows or give them weight 0."
            )

    def _split_columns(
        self, table: Table, weights: Floats, used: list[int]
    ) -> tuple[list[int], list[int]]:
        if (weights == 1).all():
            _warn_of_counts(table)
        return used, []

    def _keep(self, fit: JointFit, path: Sequence[EdgeStep] = ()) -> None:
        super()._keep(fit, path)
        if self._structure.is_decomposable:
            self.n_parameters_adjusted_: int | None = _count_cells_in_use(fit)
            return
        self.n_parameters_adjusted_, is_on_boundary = count_estimable(
            self._fitted.network, self._structure, self._cases
        )
        is_resample = self._given_smoothing is not None
        if is_on_boundary and self.converged_ and not is_resample:
            warn(
                "The maximum-likelihood estimate does not exist: the empty cells of this table "
                "drive some fitted counts to zero, although no margin rules them out. Scores "
                "and fitted counts hold, but some coefficients are infinite and df_ is too "
                "high (see n_parameters_adjusted_). Merge rare labels, or drop a term.",
                SparseDataWarning,
            )

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures, tables = super()._describe()
        if self.n_parameters_adjusted_ != self.n_parameters_:
            add_notice(figures, "The table is sparse, so χ² and its df cannot be trusted.")
            if self.n_parameters_adjusted_ is not None:
                figures["parameters adjusted for sparsity"] = self.n_parameters_adjusted_
        if self.n_parameters_ <= most_parameters(COEFFICIENT_SHARE):
            try:
                table, notice = self._tabulate_coefficients("reference", with_errors=False)
            except OUT_OF_REACH as error:
                return figures | {"coefficients": f"Left out. {error}"}, tables
            add_notice(figures, notice)
            tables["coefficients"] = table.assign(
                term=[write_formula([term]) or "(intercept)" for term in table["term"]],
                labels=[", ".join(map(str, labels)) for labels in table["labels"]],
            )
        return figures, tables


def _count_cells_in_use(fit: JointFit) -> int:
    """Find the dimension of a decomposable model, less the cells in which nothing was seen."""
    cases = fit.fitter.cases
    least = 1e-6 * cases.weights.min() if cases.with_gaps else 0.0  # EM never quite empties a cell.
    dimension = 0
    for family in fit.fitter.families:
        counts = fit.sums.counts(family).reshape(-1, cases.sizes[family[-1]])
        is_used = counts > least
        dimension += int(is_used.sum() - is_used.any(axis=1).sum())
    return dimension


def _warn_of_counts(table: Table) -> None:
    """Notice a table of counts that is about to be fitted as one case per cell."""
    for j, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if str(name).lower() in _NAMES_OF_COUNTS and column.dtype.kind in "iuf":
            others = pd.DataFrame(dict(enumerate(table.columns))).drop(columns=j).astype(str)
            # Distinct rows are a table only if they fill much of it.
            is_dense = math.prod(others.nunique().tolist()) <= 4 * table.n_rows
            if others.shape[1] and is_dense and not others.duplicated().any():
                warn(
                    f"X looks like a table with its counts in the column {name!r}, but each row "
                    "was taken as one case. Pass that column as sample_weight, and drop it from X.",
                    InputWarning,
                )
