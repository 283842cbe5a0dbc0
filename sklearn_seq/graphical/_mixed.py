"""The mixed graphical estimator."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._data.frames import Table
from sklearn_seq._utils.checks import check_flag, list_some
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import SparseDataWarning
from sklearn_seq.graphical._base import ModelOfLabels
from sklearn_seq.graphical._caveats import add_notice
from sklearn_seq.graphical._continuous import Moments
from sklearn_seq.graphical._data import split_by_kind
from sklearn_seq.graphical._discrete import cell_codes, log
from sklearn_seq.graphical._gaussian import ModelOfNumbers
from sklearn_seq.graphical._limits import MAX_CELLS, OUT_OF_REACH
from sklearn_seq.graphical._sets import members, n_cells, set_of, union


class MixedGraphicalModel(ModelOfLabels, ModelOfNumbers):
    """A graphical model of discrete and continuous columns: the homogeneous conditional Gaussian.

    Within each cell of the discrete columns, the continuous ones are normal. Their means depend
    on the cell, and their covariance does not. A model is decomposable if its graph is chordal, and
    no chordless path joins two non-adjacent discrete columns through continuous ones only.

    Parameters
    ----------
    formula : str or list of lists, optional
        The interactions. "a:b:x" gives x a mean for each cell of a and b, and "a:b + a:x + b:x"
        makes their effects additive. The model's variables are those that it names.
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
    discrete : "auto", list of column names or list of bool, default="auto"
        The discrete columns. "auto" takes those that are categorical, boolean, not numeric or
        named in `categories`, and those with at most 10 distinct values, all whole numbers.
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
        Whether NaN, None and `pd.NA` are summed and integrated out, or raise. "category" makes
        them one more label of a discrete column, and integrates out those of a continuous one.
    max_cells : int, default=2**24
        Refuse a model whose junction tree has more cells. A search stays below this, and makes
        no clique of more than 1/64 of it.
    max_iter : int, default=1000
        The most iterations for a model without a closed form, and for incomplete rows.
    tol : float, default=1e-10
        The tolerance at which those iterations stop.
    verbose : bool, default=False
        Show a progress bar while searching.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. Survey weights
        are rescaled to mean 1, and the search, tests and standard errors allow for them. By
        default the weights are counts, and tests and errors warn if they are not whole.

    Attributes
    ----------
    discrete_, continuous_ : list
        The variables of each kind.
    means_ : DataFrame
        A column per continuous variable, and a row per cell of the discrete variables that have
        a continuous neighbour.
    covariance_, precision_, partial_correlations_ : DataFrame
        Of the continuous variables within a cell.
    variables_, generators_, edges_ : list
        The model's columns, its maximal interactions and its edges.
    formula_ : str
        The fitted model, in a form that `formula` accepts.
    graph_ : networkx.Graph
        The columns, joined where they interact.
    is_decomposable_, is_graphical_ : bool
        Whether the model has a closed form, and whether its terms are the cliques of its graph.
    selection_path_ : DataFrame
        A row per step: `action` ("add" or "delete"), `u`, `v`, `change` (the new criterion less
        the old), and the `statistic`, `df` and `pvalue` of the edge.
    log_likelihood_, aic_, bic_ : float
        On the training data.
    n_parameters_ : int
        The number of free parameters.
    deviance_, df_ : float and int
        Against the saturated model.
    independence_deviance_, independence_df_ : float and int
        Of independence against this model.
    smoothing_ : ndarray
        The mass that the table of each discrete variable borrows.
    categories_ : list of ndarray
        The labels of each discrete variable.
    n_iter_, converged_ : int and bool
        The iterations of the fit, and whether they met `tol`.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        Only if `X` has column names that are all strings.

    See Also
    --------
    GaussianGraphicalModel : The same for numbers alone.
    LogLinearModel : The same for labels alone.

    Notes
    -----
    For a cell i and numbers y, the density is exp(g(i) + h(i)ᵀy − yᵀKy / 2). The discrete part of a
    term is an interaction in g, and in the h of each continuous column of that term. Two continuous
    columns in a term free their entry of K.

    Means and covariances are not smoothed. In a decomposable model, a cell without training rows
    takes the average intercept of the others. If the discrete neighbours of a group of continuous
    columns share no term, the fitted tables are smoothed in place of the counts, and the smoothed
    distribution is then only near the model.

    References
    ----------
    .. [1] Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R
       package gRim.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_seq import MixedGraphicalModel
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"diet": ["lean", "rich"] * 200})
    >>> X["weight"] = np.where(X["diet"] == "rich", 90, 80) + rng.normal(0, 4, 400)
    >>> X["price"] = 2 * X["weight"] + rng.normal(0, 5, 400)
    >>> model = MixedGraphicalModel(criterion="bic").fit(X)
    >>> model.formula_
    'diet:weight + weight:price'
    >>> model.means_["weight"].round().to_dict()
    {'lean': 80.0, 'rich': 90.0}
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
        discrete: Any = "auto",
        *,
        smoothing: float | str = "auto",
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        max_cells: int = MAX_CELLS,
        max_iter: int = 1000,
        tol: float = 1e-10,
        verbose: bool = False,
        weight_type: str | None = None,
    ) -> None:
        super().__init__(
            formula, selection, criterion, alpha, significance, decomposable, search, fixed_in,
            fixed_out, max_steps, interactions, marginal, missing=missing, max_iter=max_iter,
            tol=tol, verbose=verbose, weight_type=weight_type,
        )  # fmt: skip
        self.discrete = discrete
        self.smoothing = smoothing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.max_cells = max_cells

    @property
    def discrete_(self) -> list[Hashable]:
        """The discrete variables."""
        check_is_fitted(self)
        return list(self._encoder.labels.names)

    @property
    def continuous_(self) -> list[Hashable]:
        """The continuous variables."""
        return self._continuous_index().tolist()

    @property
    def means_(self) -> pd.DataFrame:
        """The means of the continuous variables in each cell of their discrete neighbours."""
        means = self._tabulate_means()
        notice = self._name_unseen_cells()
        if notice:
            warn(notice, SparseDataWarning)
        return means

    def canonical_parameters(self) -> Bunch:
        """Return g, h and K of the unsmoothed density exp(g(i) + h(i)ᵀy − yᵀKy/2).

        Returns
        -------
        Bunch
            `g`, a Series, and `h`, a frame with a column per continuous variable, both with a row
            per cell i of all discrete variables; and `K`, which is `precision_`. In a cell of
            probability zero g is −inf and h is NaN.
        """
        columns, precision = self._continuous_index(), self.precision_
        remedy = "Look at means_ and fitted_counts instead."
        codes, probabilities = self._fitted.full_table(len(columns), remedy)
        means, index = self._fitted.means(codes), self._encoder.cell_index(range(codes.shape[1]))
        h = means @ precision.to_numpy()
        log_det = np.linalg.slogdet(precision / (2 * np.pi))[1]
        g = log(probabilities) + (log_det - (h * means).sum(axis=1)) / 2
        h[probabilities == 0] = np.nan
        return Bunch(
            g=pd.Series(g, index, name="g"), h=pd.DataFrame(h, index, columns), K=precision
        )

    def cell_statistics(self, homogeneous: bool = True) -> Bunch:
        """Describe the complete training rows in each cell of the discrete variables that has any.

        These figures do not depend on the model's terms.

        Parameters
        ----------
        homogeneous : bool, default=True
            Pool the covariance over the cells, as the model does. Those of single cells show
            whether that is fair.

        Returns
        -------
        Bunch
            `counts`, a Series; `means`, a frame with a row per cell; and `covariance`, which
            divides by the count. If not pooled, it has a row per cell and continuous variable.
        """
        columns = self._continuous_index()
        check_flag("homogeneous", homogeneous)
        if not self._cases.share_with(self._structure.variables):
            raise ValueError("No training row is complete. Look at means_ and covariance_ instead.")
        cases = self._cases.complete_rows()
        discrete = range(len(cases.sizes))
        groups, _ = cases.group_rows(discrete)
        _, first_row, cell = np.unique(groups, return_index=True, return_inverse=True)
        index = self._encoder.cell_index(discrete, cases.codes.T[first_row])
        moments = Moments.of(cases.values, cases.weights, cell, len(index))
        counts, means = moments.counts, moments.means()
        scaled = (cases.values - means[cell]) * cases.scale * np.sqrt(cases.weights)[:, None]
        covariance = pd.DataFrame(scaled.T @ scaled / cases.total, columns, columns)
        if not homogeneous:
            parts = np.split(scaled[np.argsort(cell)], np.bincount(cell).cumsum()[:-1])
            each = [part.T @ part / count for part, count in zip(parts, counts, strict=True)]
            covariance = pd.DataFrame(np.vstack(each), index.repeat(len(columns)), columns)
            variables = pd.Index(np.tile(columns, len(index)))
            covariance = covariance.set_index(variables, append=True)
        return Bunch(
            counts=pd.Series(counts, index, name="count"),
            means=pd.DataFrame(means * cases.scale + cases.center, index, columns),
            covariance=covariance,
        )

    def _tabulate_means(self) -> pd.DataFrame:
        """Build `means_`, without its warning."""
        columns, sizes = self._continuous_index(), self._encoder.sizes
        near = union(self._structure.blocks)  # the discrete variables with a continuous neighbour
        remedy = "Use impute on rows that have just their discrete cells."
        n_bytes = 8 * n_cells(near, sizes) * (4 * len(columns) + len(sizes))
        check_memory(n_bytes, "The table of means", remedy)
        means = self._fitted.means(cell_codes(members(near), sizes))
        return pd.DataFrame(means, self._encoder.cell_index(members(near)), columns)

    def _name_unseen_cells(self) -> str:
        """Write a notice if a term gives a column a mean in a cell without any row."""
        cases = self._cases
        for term in filter(cases.continuous_part, self._structure.terms):
            labels = cases.discrete_part(term)
            is_empty = cases.counts(labels) == 0
            if is_empty.any():
                empty = self._encoder.cell_index(labels)[is_empty]
                return (
                    f"No row has {list_some(empty)} in {cases.list_names(set_of(labels))}, so "
                    "means_ holds stand-ins there, not estimates. Merge labels, or drop the term."
                )
        return ""

    def _split_columns(
        self, table: Table, weights: Floats, used: list[int]
    ) -> tuple[list[int], list[int]]:
        return split_by_kind(table, used, weights, self.discrete, self.categories)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures, tables = super()._describe()
        try:
            tables["means"] = self._tabulate_means()
            add_notice(figures, self._name_unseen_cells())
        except OUT_OF_REACH as error:
            add_notice(figures, str(error))
        kinds = {"discrete": list_some(self.discrete_), "continuous": list_some(self.continuous_)}
        return kinds | figures, tables
