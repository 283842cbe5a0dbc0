"""The Gaussian graphical estimator, and the methods for numbers that the mixed one shares."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_seq._base.completion import draw_labels
from sklearn_seq._base.density import all_or_nothing
from sklearn_seq._data.frames import Table, as_frame_or_array
from sklearn_seq._data.labels import MISSING, as_index
from sklearn_seq._data.table import TableRows
from sklearn_seq._utils.checks import check_choice, list_some
from sklearn_seq._utils.intervals import check_level, with_wald_interval
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.graphical._base import GraphicalModel
from sklearn_seq.graphical._caveats import warn_if_weights_undeclared
from sklearn_seq.graphical._data import Cases, MixedRows, read_covariance
from sklearn_seq.graphical._formula import write_formula
from sklearn_seq.graphical._joint import tabulate_canonical


class ModelOfNumbers(GraphicalModel):
    """A model whose continuous columns are normal within each cell of any discrete ones."""

    @property
    def precision_(self) -> pd.DataFrame:
        """The inverse of `covariance_`. It is zero for each pair that is not an edge."""
        index, scale = self._continuous_index(), self._fitted.scale
        return pd.DataFrame(self._fitted.precision() / np.outer(scale, scale), index, index)

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of the continuous variables, given any discrete ones."""
        index, scale = self._continuous_index(), self._fitted.scale
        inverse = np.linalg.inv(self._fitted.precision())
        return pd.DataFrame((inverse + inverse.T) / 2 * np.outer(scale, scale), index, index)

    @property
    def partial_correlations_(self) -> pd.DataFrame:
        """The correlation of each two continuous variables given all other variables."""
        precision = self.precision_
        root = np.sqrt(np.diag(precision))
        return (0.0 - precision / np.outer(root, root)).mask(np.eye(len(root), dtype=bool), 1.0)

    def coefficient_table(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the free canonical parameters, with standard errors and Wald intervals.

        The density is exp(g(i) + h(i)ᵀy − yᵀKy/2) for labels i and numbers y. A term of discrete
        columns is an effect on g. One with a continuous column is an effect on its h, and one with
        two is their entry of K, which is `precision_`. An effect is zero at the first label of any
        of its columns. The errors come from the observed information, so they allow for missing
        cells, but not for a search that chose the model. With ``weight_type="survey"`` they are
        sandwich errors.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of each interval.

        Returns
        -------
        DataFrame
            Columns `term` (a tuple of column names), `labels` (a tuple of those of its discrete
            columns), `estimate`, `std_error`, `lower` and `upper`. What the data do not determine
            is NaN, with a warning.

        Examples
        --------
        >>> from sklearn_seq import GaussianGraphicalModel
        >>> model = GaussianGraphicalModel(".^.").fit_covariance([[1, 0.6], [0.6, 1]], 100)
        >>> model.coefficient_table().loc[3, ["term", "estimate", "std_error"]].tolist()
        [(0, 1), ...-0.937..., ...0.182...]
        """
        check_is_fitted(self)
        check_level(level)
        self._warn_if_errors_mislead()
        warn_if_weights_undeclared(self._cases)
        table, errors = tabulate_canonical(
            self._fitted, self._structure, self._cases, self._encoder
        )
        unknown = table["term"][np.isnan(errors)]
        if len(unknown):
            where = dict.fromkeys(write_formula([term]) for term in unknown)
            warn(
                f"The data do not determine {len(unknown):,} of the {len(table):,} coefficients, "
                f"in {list_some(where)}, so these are NaN. Merge rare labels, drop these terms, or "
                "drop one of two columns that are all but collinear.",
                EstimationWarning,
            )
        return with_wald_interval(table, errors, level)

    def _draw_missing(self, rows: MixedRows, rng: np.random.Generator) -> Floats:
        """Draw the missing labels, and then the missing numbers given them.

        For the numbers, a whole vector of residuals is drawn. The part of it that its cells in the
        observed columns do not explain has the conditional covariance, and is added to the
        conditional means.
        """
        blank = MixedRows(TableRows(np.where(rows.codes < 0, MISSING, rows.codes)), rows.values)
        labels = blank.filled(draw_labels(self, blank, rng)).labels
        fresh = self._fitted.sample(len(rows), rng)
        residuals = fresh.values - self._fitted.means(fresh.codes)
        shifted = MixedRows(labels, rows.values - residuals)
        values = shifted.filled(self._posteriors(shifted)[:, 0]).values + residuals
        return np.hstack([labels.codes, values])[rows.gaps()]

    def _continuous_index(self) -> pd.Index:
        check_is_fitted(self)
        return as_index(self._encoder.names[len(self._encoder.sizes) :])

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures, tables = super()._describe()
        tables["covariance"] = self.covariance_
        tables["partial correlations"] = self.partial_correlations_
        return figures, tables


class GaussianGraphicalModel(ModelOfNumbers):
    """A multivariate normal distribution whose precision is zero off the edges of a graph.

    Two columns without an edge are independent given all the others. The graph is given by a
    formula or found by stepwise search, and the fit is by maximum likelihood.

    Parameters
    ----------
    formula : str or list of lists, optional
        Sets of columns that are all joined by edges, such as "a:b + b:c:d", or ".^1"
        (independence) or ".^." (saturated). The model's variables are those that it names.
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
    missing : {"marginalize", "error"}, default="marginalize"
        Whether NaN, None and `pd.NA` are integrated out or raise.
    max_iter : int, default=1000
        The most iterations of EM, which fits incomplete rows.
    tol : float, default=1e-10
        Scales the gain in log-likelihood at which EM stops.
    verbose : bool, default=False
        Show a progress bar while searching.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. Survey weights
        are rescaled to mean 1, and the search, tests and standard errors allow for them. By
        default the weights are counts, and tests and errors warn if they are not whole.

    Attributes
    ----------
    means_ : Series
        The mean of each variable.
    covariance_, precision_, partial_correlations_ : DataFrame
        The fitted covariance, its inverse, and the correlations given all other variables.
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
        The means, the variances and the edges.
    deviance_, df_ : float and int
        Against the saturated model.
    independence_deviance_, independence_df_ : float and int
        Of independence against this model.
    n_iter_, converged_ : int and bool
        The iterations of the fit, and whether they met `tol`.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        Only if `X` has column names that are all strings.

    See Also
    --------
    MixedGraphicalModel : The same for labels and numbers together.
    LogLinearModel : The same for labels alone.

    Notes
    -----
    Covariances divide by N. Of many complete rows without survey weights, the fitted model keeps
    only the moments. Otherwise it keeps its distinct training rows.

    References
    ----------
    .. [1] Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R
       package gRim.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_seq import GaussianGraphicalModel
    >>> steps = np.random.default_rng(0).normal(size=(500, 4))
    >>> X = pd.DataFrame(steps.cumsum(axis=1), columns=["mon", "tue", "wed", "thu"])
    >>> model = GaussianGraphicalModel(criterion="bic").fit(X)
    >>> model.formula_
    'mon:tue + tue:wed + wed:thu'
    >>> float(model.precision_.loc["mon", "thu"])
    0.0
    """

    @property
    def means_(self) -> pd.Series:
        """The mean of each variable."""
        index = self._continuous_index()
        [means] = self._fitted.means(np.empty((1, 0), dtype=np.int32))
        return pd.Series(means, index, name="mean")

    def fit_covariance(self, S: Any, n: float, means: Any = None) -> Self:
        """Fit the model, or search for one, from a covariance matrix without the rows.

        Parameters
        ----------
        S : array-like or DataFrame of shape (n_features, n_features)
            Symmetric and positive definite. It is taken as the maximum-likelihood estimate, as
            from `X.cov(ddof=0)`. Another divisor, or a correlation matrix, gives the same graph,
            tests and partial correlations.
        n : float
            The number of rows behind `S`.
        means : array-like, Series or dict, optional
            The mean of each column, which scores, samples and imputation need. By default, 0.

        Returns
        -------
        self

        Examples
        --------
        >>> from sklearn_seq import GaussianGraphicalModel
        >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
        >>> GaussianGraphicalModel().fit_covariance(S, 100).edges_
        [(0, 1), (1, 2)]
        """
        if self.weight_type == "survey":
            raise ValueError(
                "A covariance matrix does not show how a survey's weights vary, which its errors "
                "and tests need. Use fit on the cases, or weight_type='count'."
            )
        with all_or_nothing(self):
            self._check_arguments()
            S = as_frame_or_array(S)
            table, weights = read_covariance(S, n, means, "S")
            validate_data(self, S, skip_check_array=True)
            rows = self._learn_table(table, weights, self.formula)
            self._fit_cases(Cases.collect(rows, weights, self._encoder, "count"), self._direction())
        return self

    def _check_arguments(self) -> None:
        check_choice("missing", self.missing, ["marginalize", "error"])
        super()._check_arguments()

    def _split_columns(
        self, table: Table, weights: Floats, used: list[int]
    ) -> tuple[list[int], list[int]]:
        return [], used

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures, tables = super()._describe()
        return figures, tables | {"means": self.means_.to_frame()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = False
        return tags
