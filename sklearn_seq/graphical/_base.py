"""What the three graphical estimators share: formulas, the search, editing and tests."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_seq._base.density import BaseDensity, check_label_arguments
from sklearn_seq._base.flat import FlatModel, independent_columns
from sklearn_seq._data.frames import Table, as_frame_or_array, as_table, is_polars
from sklearn_seq._data.labels import MISSING, UNKNOWN
from sklearn_seq._data.table import TableRows
from sklearn_seq._utils.checks import (
    check_choice,
    check_flag,
    check_number,
    check_weights,
    penalty_per_parameter,
)
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning, InputWarning
from sklearn_seq.graphical import _caveats as caveats
from sklearn_seq.graphical._data import Cases, MixedEncoder, MixedRows
from sklearn_seq.graphical._discrete import count_parameters, residual_df
from sklearn_seq.graphical._edges import Neighbourhood, tabulate_path
from sklearn_seq.graphical._formula import (
    limit_order,
    read_edges,
    read_formula,
    read_sets,
    write_formula,
)
from sklearn_seq.graphical._joint import Distribution, JointFit, find_deviance, fit_model, smooth
from sklearn_seq.graphical._limits import MAX_CELLS, SolverOptions, check_cliques, show_count
from sklearn_seq.graphical._selection import (
    EdgeCriterion,
    EdgeStep,
    EdgeTest,
    EdgeTester,
    SearchRule,
    stepwise,
)
from sklearn_seq.graphical._sets import Edge, VariableSet, members, set_of
from sklearn_seq.graphical._structure import Structure

# A cluster has collapsed if its variance in some direction is this many times below that of all
# rows, which is a standard deviation of 1/10,000 of theirs.
_COLLAPSE = 1e8


class GraphicalModel(BaseDensity[MixedRows]):
    """A model given by a formula or found by stepwise search.

    A subclass says which columns are discrete, and adds the methods that suit them. A fit keeps the
    model that it was to `_start` from, the `_structure` that it ended with, its training `_cases`,
    the `_fitted` distribution of maximum likelihood, and any `_smoothed` one.
    """

    _saves = {
        "cases": "_cases",
        "fitted": "_fitted",
        "smoothed": "_smoothed",
        "start": "_start",
        "structure": "_structure",
    }
    _encoder: MixedEncoder
    _start: Structure
    # These hold for a subclass that does not have them as arguments.
    optimizer: str = "auto"
    smoothing: float | str = 0
    categories: Any = "auto"
    handle_unknown: str = "error"
    max_cells: int = MAX_CELLS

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
        *,
        missing: str = "marginalize",
        max_iter: int = 1000,
        tol: float = 1e-10,
        verbose: bool = False,
        weight_type: str | None = None,
    ) -> None:
        self.formula = formula
        self.selection = selection
        self.criterion = criterion
        self.alpha = alpha
        self.significance = significance
        self.decomposable = decomposable
        self.search = search
        self.fixed_in = fixed_in
        self.fixed_out = fixed_out
        self.max_steps = max_steps
        self.interactions = interactions
        self.marginal = marginal
        self.missing = missing
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.weight_type = weight_type

    @property
    def variables_(self) -> list[Hashable]:
        """The columns that the model describes."""
        check_is_fitted(self)
        return list(self._encoder.named(range(len(self._encoder.names))))

    @property
    def generators_(self) -> list[tuple[Hashable, ...]]:
        """The maximal interactions; for a graphical model, the cliques of its graph."""
        check_is_fitted(self)
        return self._encoder.name_sets(map(members, self._structure.generators()))

    @property
    def formula_(self) -> str:
        """The fitted model, in a form that `formula` accepts."""
        return write_formula(self.generators_)

    @property
    def edges_(self) -> list[tuple[Hashable, ...]]:
        """The pairs of columns that interact."""
        return self.in_edges()

    @property
    def graph_(self) -> Any:
        """The dependence graph as a `networkx.Graph`. Each node says if it is `discrete`."""
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self.variables_, discrete=False)
        graph.add_nodes_from(self._encoder.labels.names, discrete=True)
        graph.add_edges_from(self.edges_)
        return graph

    @property
    def is_decomposable_(self) -> bool:
        """Whether the model has a closed form."""
        check_is_fitted(self)
        return self._structure.is_decomposable

    @property
    def is_graphical_(self) -> bool:
        """Whether the terms are the cliques of the graph, which then says all about the model."""
        check_is_fitted(self)
        return self._structure.is_graphical

    @property
    def deviance_(self) -> float:
        """Twice the log-likelihood by which the saturated model beats this one.

        It is infinite if that model fits the data exactly. If that model cannot be fitted, it is
        NaN, with a warning.
        """
        check_is_fitted(self)
        deviance, notice = self._find_deviance()
        if notice:
            warn(notice, EstimationWarning)
        return deviance

    @property
    def df_(self) -> int:
        """The parameters that the saturated model has beyond this one's."""
        check_is_fitted(self)
        return residual_df(self._structure)

    @property
    def independence_deviance_(self) -> float:
        """Twice the log-likelihood by which this model beats that of independence."""
        check_is_fitted(self)
        options = self._options()._replace(optimizer="auto")
        fit = fit_model(self._structure.independence(), self._cases, options)
        return max(2 * (self.log_likelihood_ - fit.log_likelihood), 0.0)

    @property
    def independence_df_(self) -> int:
        """The parameters that this model has beyond those of independence."""
        check_is_fitted(self)
        return int(self.n_parameters_) - count_parameters(self._structure.independence())

    def update(
        self,
        add_edges: Any = None,
        drop_edges: Any = None,
        add_terms: Any = None,
        drop_terms: Any = None,
    ) -> Self:
        """Return a copy with other interactions, fitted to the same data.

        Each argument is a formula or a list of lists of columns. Drops come before additions.

        Parameters
        ----------
        add_edges : str or list, optional
            Adding an edge gives the largest model that loses nothing else when the edge is
            dropped again. A set of columns stands for all its pairs.
        drop_edges : str or list, optional
            Every interaction that holds the edge goes too.
        add_terms : str or list, optional
            Interactions to add, with all those within them.
        drop_terms : str or list, optional
            Interactions to drop, with all those that contain them.

        Returns
        -------
        estimator
            Its `formula` is the new model, and its `selection` is None.
        """
        check_is_fitted(self)
        structure, names = self._structure, self._encoder.finder
        for edge in read_edges(drop_edges, names, "drop_edges"):
            structure = structure.without_term(set_of(edge))
        for term in read_sets(drop_terms, names, "drop_terms"):
            self._check_droppable(term)
            structure = structure.without_term(term)
        for edge in read_edges(add_edges, names, "add_edges"):
            structure = structure.with_edge(*edge, self.interactions)
        structure = structure.with_terms(read_sets(add_terms, names, "add_terms"))
        return self._refitted(structure, self.interactions if add_terms is None else None)

    def triangulate(self) -> Self:
        """Return the fit of a decomposable model that contains this one.

        Its terms are the cliques of the graph, after a few edges have been added to make that
        chordal; in a mixed model, also between discrete columns that continuous ones connect.

        Returns
        -------
        estimator

        Examples
        --------
        >>> from sklearn_seq import LogLinearModel
        >>> from sklearn_seq.datasets import make_table
        >>> X = make_table(500, 4, random_state=0)
        >>> LogLinearModel("x0:x1 + x1:x2 + x2:x3 + x3:x0").fit(X.to_numpy()).triangulate().formula_
        '0:1:3 + 1:2:3'
        """
        check_is_fitted(self)
        return self._refitted(self._structure.triangulated(), None)

    def in_edges(self, decomposable: bool = False) -> list[tuple[Hashable, ...]]:
        """List the edges of the graph.

        Parameters
        ----------
        decomposable : bool, default=False
            Keep only those whose deletion gives a decomposable model.

        Returns
        -------
        list of pairs of columns
        """
        edges = self._neighbourhood().list_edges(False, decomposable)
        return self._encoder.name_sets(edges)

    def out_edges(self, decomposable: bool = False) -> list[tuple[Hashable, ...]]:
        """List the pairs of variables that are not edges.

        Parameters
        ----------
        decomposable : bool, default=False
            Keep only those whose addition gives a decomposable model.

        Returns
        -------
        list of pairs of columns
        """
        edges = self._neighbourhood().list_edges(True, decomposable)
        return self._encoder.name_sets(edges)

    def test_add(self, u: Hashable, v: Hashable, *, alpha: float | None = None) -> EdgeTest:
        """Test this model against the one with an edge added.

        Parameters
        ----------
        u, v : column names
            The ends of the edge.
        alpha : float, optional
            The penalty per parameter in `change`. By default, that of the model.

        Returns
        -------
        EdgeTest
        """
        self._warn_if_errors_mislead()
        return self._neighbourhood(alpha).test_one(u, v, adding=True)

    def test_delete(self, u: Hashable, v: Hashable, *, alpha: float | None = None) -> EdgeTest:
        """Test the model with an edge deleted against this one.

        Parameters
        ----------
        u, v : column names
            The ends of the edge.
        alpha : float, optional
            The penalty per parameter in `change`. By default, that of the model.

        Returns
        -------
        EdgeTest
        """
        self._warn_if_errors_mislead()
        return self._neighbourhood(alpha).test_one(u, v, adding=False)

    def test_in_edges(
        self,
        edges: Any = None,
        *,
        decomposable: bool = False,
        alpha: float | None = None,
        headlong: bool = False,
    ) -> pd.DataFrame:
        """Test the deletion of each of several edges.

        Parameters
        ----------
        edges : str or list of pairs, optional
            By default, `in_edges(decomposable)`.
        decomposable : bool, default=False
            Test only those whose deletion gives a decomposable model.
        alpha : float, optional
            The penalty per parameter in `change`. By default, that of the model.
        headlong : bool, default=False
            Stop at the first edge that improves the model.

        Returns
        -------
        DataFrame
            Columns `u`, `v`, `statistic`, `df`, `pvalue` and `change`. An edge whose test needs
            a model that is too large, for the limits or the data, is left out with a warning.
        """
        self._warn_if_errors_mislead()
        return self._neighbourhood(alpha).test_many(edges, False, decomposable, headlong)

    def test_out_edges(
        self,
        edges: Any = None,
        *,
        decomposable: bool = False,
        alpha: float | None = None,
        headlong: bool = False,
    ) -> pd.DataFrame:
        """Test the addition of each of several edges.

        Parameters
        ----------
        edges : str or list of pairs, optional
            By default, `out_edges(decomposable)`.
        decomposable : bool, default=False
            Test only those whose addition gives a decomposable model.
        alpha : float, optional
            The penalty per parameter in `change`. By default, that of the model.
        headlong : bool, default=False
            Stop at the first edge that improves the model.

        Returns
        -------
        DataFrame
            Columns `u`, `v`, `statistic`, `df`, `pvalue` and `change`. An edge whose test needs
            a model that is too large, for the limits or the data, is left out with a warning.
        """
        self._warn_if_errors_mislead()
        return self._neighbourhood(alpha).test_many(edges, True, decomposable, headlong)

    def _neighbourhood(self, alpha: float | None = None) -> Neighbourhood:
        check_is_fitted(self)
        check_number("alpha", alpha, also=[None])
        tester = EdgeTester(self._cases, self._options(), self.interactions)
        criterion = self._criterion(self._cases, alpha)
        return Neighbourhood(self._structure, self._encoder, tester, criterion)

    def _criterion(self, cases: Cases, alpha: float | None = None) -> EdgeCriterion:
        """Build the criterion. An `alpha`, here or in the estimator, overrides `criterion`."""
        alpha = self.alpha if alpha is None else alpha
        level = self.significance if self.criterion == "test" and alpha is None else None
        return EdgeCriterion(penalty_per_parameter(self.criterion, alpha, cases.total), level)

    def _refitted(self, structure: Structure, interactions: int | None) -> Self:
        """Fit a copy to the same cases, and give it the arguments that describe its new model."""
        model = copy.copy(self)
        model._start, model.interactions = structure, interactions
        model._keep(fit_model(structure, self._cases, self._options()))
        model.formula, model.selection = model.formula_, None
        return model

    @abstractmethod
    def _split_columns(
        self, table: Table, weights: Floats, used: list[int]
    ) -> tuple[list[int], list[int]]:
        """Divide the `used` columns into the discrete and the continuous ones."""

    def _options(self) -> SolverOptions:
        return SolverOptions(self.optimizer, int(self.max_cells), self.max_iter, self.tol)

    def _check_arguments(self) -> None:
        check_choice("selection", self.selection, ["auto", None, "forward", "backward", "both"])
        check_choice("criterion", self.criterion, ["aic", "bic", "test"])
        check_number("alpha", self.alpha, also=[None])
        check_number("significance", self.significance, 1e-300, 1)
        if not isinstance(self.decomposable, bool | np.bool_) and self.decomposable != "auto":
            raise ValueError(
                f"decomposable must be 'auto', True or False; got {self.decomposable!r}."
            )
        check_choice("search", self.search, ["all", "headlong"])
        check_number("max_steps", self.max_steps, integer=True, also=[None])
        check_number("interactions", self.interactions, 1, integer=True, also=[None])
        check_number("max_iter", self.max_iter, 1, integer=True)
        check_number("tol", self.tol, 1e-15, 1)
        check_flag("verbose", self.verbose)
        check_choice("optimizer", self.optimizer, ["auto", "ips", "junction_tree"])
        check_number("max_cells", self.max_cells, 1, 2**31 - 1, integer=True)
        check_label_arguments(self)

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[MixedRows, Floats]:
        X = as_frame_or_array(X)
        table = as_table(X)
        validate_data(self, X, skip_check_array=True)
        weights = check_weights(sample_weight, table.n_rows)
        return self._learn_table(table, weights, self.formula), weights

    def _learn_table(self, table: Table, weights: Floats, formula: Any) -> MixedRows:
        """Set `_encoder` for the columns that the formula names, and `_start` to its model."""
        if formula is None:
            formula = ".^." if self.selection == "backward" else ".^1"
        terms = read_formula(formula, table.names, self.marginal)
        used = sorted({j for term in terms for j in term.columns})
        self._encoder, rows = MixedEncoder.learn(
            table,
            weights,
            *self._split_columns(table, weights, used),
            categories=self.categories,
            missing=self.missing,
            handle_unknown=self.handle_unknown,
            smoothing=self.smoothing,
        )
        names, sizes = self._encoder.names, self._encoder.sizes
        number = {position: v for v, position in enumerate(self._encoder.positions)}
        generators = []
        for columns, order in terms:
            variables = set_of(number[j] for j in columns)
            order = min(filter(None, [order, self.interactions]), default=None)  # the stricter
            if order != 1:  # before its terms are listed, as they may be countless
                check_cliques([variables], sizes, names, self._options())
            generators += limit_order(variables, order, len(sizes))
        self._start = Structure.from_generators(generators, sizes, len(names))
        return rows

    def _encode(self, X: Any) -> MixedRows:
        X = as_frame_or_array(X)
        is_frame = isinstance(X, pd.DataFrame) or is_polars(X)
        if not self._encoder.holds_only_variables(tuple(X.columns) if is_frame else X.shape[1]):
            validate_data(self, X, skip_check_array=True, reset=False)
        return self._encoder.encode(X)

    def _fit_rows(self, rows: MixedRows, weights: Floats) -> None:
        kept = np.flatnonzero(rows.count_observed())
        if 0 < len(kept) < len(rows):  # An empty row is no case, for BIC's N.
            rows, weights = rows.take(kept), weights[kept]
        cases = Cases.collect(rows, weights, self._encoder, self.weight_type)
        self._fit_cases(cases, self._direction())

    def _rough_model(self, rows: MixedRows) -> FlatModel | None:
        return independent_columns(rows.codes)

    def _flat_model(self, rows: MixedRows) -> FlatModel | None:
        start = self._start
        is_independence = not (start.continuous or start.zeros or any(start.graph))
        return self._rough_model(rows) if is_independence and not self._direction() else None

    def _can_hold_any_distribution(self) -> bool:
        """Measurements stay normal whatever the graph, so clusters of them are still told apart."""
        return not self._start.continuous and self._direction() is not None

    def _with_labels_erased(self, rows: MixedRows) -> MixedRows | None:
        if self._start.continuous:
            return None
        codes = np.where(rows.codes >= 0, MISSING, UNKNOWN).astype(np.int32)
        return MixedRows(TableRows(codes), rows.values)

    def _has_collapsed(self, pooled: Self) -> bool:
        """Tell whether some variance is all but 0, where the likelihood grows without bound."""
        if not self._start.continuous:
            return False
        rescale = pooled._fitted.scale / self._fitted.scale
        precision = self._fitted.precision() * np.outer(rescale, rescale)
        ratios = np.linalg.eigvals(np.linalg.solve(pooled._fitted.precision(), precision))
        return bool(ratios.real.max() > _COLLAPSE)

    def _direction(self) -> str | None:
        """Return the direction of the search, or None if the formula is fitted as it stands."""
        if self.selection == "auto":
            return "forward" if self.formula is None else None
        return self.selection

    def _fit_cases(self, cases: Cases, selection: str | None) -> None:
        """Fit `_start`, or search from it in the direction of `selection`."""
        fixed_in, fixed_out = self._read_fixed("fixed_in"), self._read_fixed("fixed_out")
        if selection is None:
            self._keep(fit_model(self._start, cases, self._options()))
            return
        is_decomposable = self._start.is_decomposable
        if self.decomposable != "auto" and self.decomposable and not is_decomposable:
            raise ValueError(
                "decomposable=True needs a decomposable model to start from, and this formula is "
                "not one. Change the formula, or use decomposable=False."
            )
        rule = SearchRule(
            self._criterion(cases),
            adds=selection != "backward" and self.interactions != 1,
            deletes=selection != "forward",
            decomposable=is_decomposable and bool(self.decomposable),
            headlong=self.search == "headlong",
            max_steps=self.max_steps,
            max_order=self.interactions,
            fixed_in=fixed_in,
            fixed_out=fixed_out,
        )
        fit, path, converged = stepwise(self._start, cases, self._options(), rule, self.verbose)
        caveats.warn_unless_converged(converged, "Some fits in the search", self.max_iter)
        self._keep(fit, path)

    def _read_fixed(self, argument: str) -> frozenset[Edge]:
        """Read `fixed_in` or `fixed_out`, and warn of edges on which the start disagrees."""
        edges = read_edges(getattr(self, argument), self._encoder.finder, argument)
        is_in = argument == "fixed_in"
        wrong = [edge for edge in edges if self._start.has_edge(*edge) != is_in]
        if wrong:
            verb, fault = ("deleting", "lacks") if is_in else ("adding", "has")
            warn(
                f"{argument} only keeps a search from {verb} an edge, and the starting model "
                f"{fault} {caveats.list_sets(self._encoder, wrong)}. Give a formula that agrees.",
                InputWarning,
            )
        return frozenset(edges)

    def _keep(self, fit: JointFit, path: Sequence[EdgeStep] = ()) -> None:
        """Set the fitted attributes, and warn of what the fit could not do."""
        structure, cases, encoder = fit.fitter.structure, fit.fitter.cases, self._encoder
        self._structure, self._cases, self._fitted = structure, cases, fit.distribution
        self._smoothed: Distribution | None = None
        self.n_iter_, self.converged_ = fit.outcome
        caveats.warn_unless_converged(self.converged_, "The fit", self.max_iter)
        caveats.warn_of_gaps(structure, cases, encoder)
        self._set_likelihood(fit.log_likelihood, count_parameters(structure), cases.total)
        self.selection_path_ = tabulate_path(
            path, structure, cases, encoder, self._criterion(cases)
        )

    @property
    def _predictive(self) -> Distribution:
        """The distribution that scores, samples and imputes."""
        return self._smoothed or self._fitted

    def _find_deviance(self) -> tuple[float, str]:
        return find_deviance(self._structure, self.log_likelihood_, self._cases, self._options())

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        deviance, notice = self._find_deviance()
        figures: dict[str, Any] = {
            "variables": len(self._encoder.names),
            "rows": self._cases.total,
            "edges": len(self._structure.edges()),
            "decomposable": self.is_decomposable_,
            "deviance": deviance,
            "df": self.df_ if self.df_ < 10**12 else show_count(self.df_),
            "independence deviance": self.independence_deviance_,
            "independence df": self.independence_df_,
        }
        caveats.add_notice(figures, notice)
        if self._cases.squared_weights is not None:
            caveats.add_notice(
                figures,
                "The deviances take the survey's weights as counts, so they are no tests. The "
                "search, AIC, BIC, the tests of edges and the standard errors allow for them.",
            )
        path, gained = self.selection_path_, self._structure.dimension - self._start.dimension
        if len(path) and (path["action"] == "add").all() and path["df"].sum() < gained:
            caveats.add_notice(
                figures,
                f"Empty cells let the search pay for {path['df'].sum():,} of the {gained:,} "
                "parameters that it added, so a smaller model may have a lower AIC or BIC.",
            )
        terms = [(write_formula([generator]), len(generator)) for generator in self.generators_]
        tables = {"generators": pd.DataFrame(terms, columns=["term", "order"])}
        if len(path):
            tables["selection path"] = path
        return figures, tables

    def _log_proba(self, rows: MixedRows) -> Floats:
        return self._predictive.log_proba(rows)

    def _posteriors(self, rows: MixedRows) -> Floats:
        return self._predictive.posteriors(rows)

    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> MixedRows:
        return self._predictive.sample(n_samples, rng)

    def _check_droppable(self, term: VariableSet) -> None:
        """Refuse to drop a set of variables that is no interaction."""
        n_continuous = (term & self._structure.continuous).bit_count()
        if term.bit_count() == 1:
            fault = "a single column; to leave it out, fit a formula without it"
        elif n_continuous > 1 and term.bit_count() > 2:
            fault = "no interaction, as two continuous columns never share one with a third column"
        else:
            return
        raise ValueError(f"drop_terms has {self._cases.list_names(term)}, which is {fault}.")


class ModelOfLabels(GraphicalModel):
    """A model that can have discrete columns, whose tables it smooths."""

    @property
    def categories_(self) -> list[Array]:
        """The labels of each discrete variable, in the order that tables use."""
        check_is_fitted(self)
        return [alphabet.to_array() for alphabet in self._encoder.alphabets]

    def fitted_counts(self, variables: Any = None) -> pd.Series:
        """Return the counts that the unsmoothed model expects in each cell of a table.

        Parameters
        ----------
        variables : column name or list of them, optional
            The margin to return. By default, all discrete variables.

        Returns
        -------
        Series
            Indexed by the labels of the variables.
        """
        check_is_fitted(self)
        found = self._encoder.find_discrete(variables)
        counts = self._cases.total * np.exp(self._fitted.network.log_margin(found, {}))
        return pd.Series(counts, self._encoder.cell_index(found), name="fitted")

    def _keep(self, fit: JointFit, path: Sequence[EdgeStep] = ()) -> None:
        super()._keep(fit, path)
        self.smoothing_ = np.zeros(len(self._encoder.sizes))
        if self.smoothing != 0 and self._encoder.sizes:
            self._smoothed, self.smoothing_ = smooth(fit, self.smoothing, self._given_smoothing)

    def _chosen_smoothing(self) -> Cases | None:
        """Hand on the cases themselves, from which a fit with other tables can choose again."""
        return self._cases if self._encoder.sizes else None
