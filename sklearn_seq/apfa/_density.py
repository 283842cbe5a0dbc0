"""The APFA estimator."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.completion import most_probable
from sklearn_seq._base.density import TableDensity, check_label_arguments
from sklearn_seq._base.forecast import ForecastingDensity
from sklearn_seq._data.encoding import reserved_probability
from sklearn_seq._data.frames import object_array
from sklearn_seq._data.labels import MISSING, UNKNOWN
from sklearn_seq._data.table import TableRows
from sklearn_seq._sequences import PanelRows, absorbing_in_table, warn_of_final_labels_in_table
from sklearn_seq._utils.checks import (
    check_choice,
    check_flag,
    check_n_jobs,
    check_number,
    penalty_per_parameter,
)
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.apfa import _prefixes
from sklearn_seq.apfa._automaton import Automaton, design_effect
from sklearn_seq.apfa._backoff import ChainSmoothing
from sklearn_seq.apfa._bagging import AutomatonBagging
from sklearn_seq.apfa._completion import fit_with_gaps
from sklearn_seq.apfa._empty_columns import lend_labels
from sklearn_seq.apfa._estimation import Settings, fit_complete
from sklearn_seq.apfa._merge_scores import BEAGLE_HORIZON, MergeRule
from sklearn_seq.apfa._revivals import warn_if_revived
from sklearn_seq.apfa._sample import Columns, WeightedRows


class APFADensity(TransformerMixin, ForecastingDensity[TableRows], TableDensity):
    """An acyclic probabilistic finite automaton, selected by merging states.

    The model of Ankinakatte and Edwards (2015) for sequences of one length. Each node stands for
    the pasts that have the same future, so the memory of the model varies with position and past.

    Parameters
    ----------
    criterion : {"aic", "bic", "beagle", None}, default="aic"
        Merge nodes while that lowers AIC or BIC, or by the rule of the Beagle program. None
        merges nothing and gives the sample automaton.
    alpha : float, optional
        The penalty per parameter in −2ℓ + α·dim. If given, it overrides `criterion`.
    beagle_m, beagle_b : float, default=1.0 and 0.0
        Under "beagle", nodes v and w may merge if the probability of no continuation differs by
        m·√(1/n(v) + 1/n(w)) + b or more.
    horizon : int, optional
        Compare the futures of two nodes over this many columns only. By default that is all
        columns, or under "beagle" 500, as in the Beagle program.
    same_symbol : bool, default=False
        Merge only nodes that are entered by the same symbol, so that the model is never simpler
        than a first-order chain.
    smoothing : "auto" or float, default="auto"
        The mass that each node borrows from the first-order chain of its stage. "auto" chooses
        it by cross-validation; 0 is pure maximum likelihood. It never changes the graph.
    categories : "auto", "shared", list or dict, default="auto"
        The declared labels: one list for all columns, a list per column, or a dict of lists by
        column name. "auto" learns them for each column, and "shared" learns one alphabet for all.
        Pandas categoricals declare their own.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"marginalize", "category", "error"}, default="marginalize"
        Whether NaN, None and `pd.NA` are summed out, are one more label, or raise.
    verbose : bool, default=False
        Show a progress bar while fitting.
    n_jobs : int, optional
        The threads that compare the nodes under AIC or BIC; -1 for one per core. Each thread after
        the first needs 16,000 rows. The result does not depend on it.
    absorbing : list, optional
        Labels that only themselves follow, such as "dead". Data that leave one are refused, and
        the cells after one are not scored and may be missing. All columns then share their labels.
    late_entry : bool, default=False
        Whether a row is in the data only because it was not absorbed when it was first seen. The
        fit and the scores are then conditional on that.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. Survey weights
        are rescaled to mean 1, and the merges allow for their design effect. By default, whole
        numbers are counts.

    Attributes
    ----------
    automaton_ : Automaton
        The graph with its counts and unsmoothed probabilities.
    n_nodes_, n_edges_ : int
        The size of the graph, root and sink included.
    log_likelihood_, aic_, bic_ : float
        On the training data, without smoothing.
    n_parameters_ : int
        Σ(out-degree − 1), without what only fills the columns that no row has.
    smoothing_ : ndarray of shape (n_columns, 2)
        The masses in use in each column: for nodes with one edge, and for nodes with more.
    categories_ : list of ndarray
        The labels of each column.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Only if `X` has column names that are all strings.

    See Also
    --------
    APFAClassifier : An automaton for each class.
    MarkovChain : A memory of fixed length, for sequences of any length.

    Notes
    -----
    Under AIC and BIC, two nodes merge if G² − α·df is at most 0. Both are summed over the
    2 × symbols tables of the pair and of each pair of descendants that the same symbols reach. A
    table's df is its number of non-empty columns less one. Of tied pairs the first wins, with nodes
    in order of falling count, which comes closest to Beagle. `beagle_m=0` is the fixed threshold of
    Ron, Singer and Tishby.

    With s the previous symbol, and K labels in the column, node v gives symbol x the probability ::

        P(x | v, s)  = (n(v, x) + m · chain(x | s)) / (n(v) + m)
        chain(x | s) = (n(s, x) + m₁ · (λ · pooled(x | s) + (1 − λ) · margin(x))) / (n(s) + m₁)
        margin(x)    = (n(x) + 1/K) / (N + 1)

    Here m is `smoothing`, `pooled` is the share of x after s in all other columns, and m₁ and λ are
    chosen by leave-one-out. A symbol that a node never emitted follows the edge with that symbol
    whose source shares the longest recent history with the node.

    With missing cells, the fit is by structural EM. It depends neither on the order of the rows nor
    on the spelling of the labels, unless two labels play exactly the same part in the data.

    References
    ----------
    .. [1] Ankinakatte, S. and Edwards, D. (2015). Modelling discrete longitudinal data using
       acyclic probabilistic finite automata.

    Examples
    --------
    >>> from sklearn_seq import APFADensity
    >>> X = ["aaa"] * 30 + ["aba"] * 10 + ["bab"] * 30 + ["bbb"] * 10
    >>> model = APFADensity().fit(X)
    >>> model.automaton_
    Automaton(3 columns, 6 nodes, 8 edges)
    >>> model.predict_next_proba(["ab", "bb"]).round(1)
         a    b
    0  1.0  0.0
    1  0.0  1.0
    """

    _saves = {
        "absorbing": "_absorbing",
        "chain_smoothing": "_chain_smoothing",
        "design_effect": "_design_effect",
        "model": "_model",
    }
    _absorbing: tuple[int, ...] = ()
    _design_effect: float | None = 1.0

    def __init__(
        self,
        criterion: str | None = "aic",
        alpha: float | None = None,
        beagle_m: float = 1.0,
        beagle_b: float = 0.0,
        horizon: int | None = None,
        same_symbol: bool = False,
        smoothing: float | str = "auto",
        *,
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        verbose: bool = False,
        n_jobs: int | None = None,
        absorbing: Any = None,
        late_entry: bool = False,
        weight_type: str | None = None,
    ) -> None:
        self.criterion = criterion
        self.alpha = alpha
        self.beagle_m = beagle_m
        self.beagle_b = beagle_b
        self.horizon = horizon
        self.same_symbol = same_symbol
        self.smoothing = smoothing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.absorbing = absorbing
        self.late_entry = late_entry
        self.weight_type = weight_type

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit the model, and return `transform(X)`.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row.

        Returns
        -------
        ndarray of shape (n_samples, n_columns - 1)
        """
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def transform(self, X: Any) -> Ints:
        """Return the node that each row reaches after each column but the last.

        Rows at one node form a cluster (of haplotypes, say), so these are categorical features.
        Missing and unknown cells are taken at their most probable values.

        Parameters
        ----------
        X : array-like or DataFrame
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_columns - 1)
            Node numbers, as in `automaton_.nodes`.
        """
        check_is_fitted(self)
        codes = np.maximum(self._encode(X).codes, MISSING)
        if codes.min() < 0:
            codes[codes == MISSING] = most_probable(self._model.posteriors(codes))
        return self._model.nodes(codes)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of `transform`: `node_after_` and the input column's name.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns. By default, those seen in `fit`.

        Returns
        -------
        ndarray of str
        """
        # The mixin checks `input_features` and supplies the default names.
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return object_array([f"node_after_{name}" for name in names[:-1]])

    def predict_next_proba(self, prefixes: Any) -> pd.DataFrame:
        """Forecast the column that follows each prefix.

        Parameters
        ----------
        prefixes : array-like, DataFrame or list of sequences
            The first columns of some rows. In a list, lengths may differ and may be zero.
            Missing cells are summed out and count towards the length, so the forecast for
            `["a", None, None]` is that of the fourth column.

        Returns
        -------
        DataFrame of shape (n_prefixes, n_labels)
            A distribution in each row, over the labels of the next column.
        """
        check_is_fitted(self)
        parts = []
        for index, length, table in _prefixes.by_length(prefixes):
            rows = self._checked_prefixes(_prefixes.with_next_column(self._encoder, table, length))
            labels = self._encoder.alphabets[length].labels
            names = pd.Index(labels, tupleize_cols=False, dtype=object if None in labels else None)
            parts.append(pd.DataFrame(self._posteriors(rows)[:, : len(labels)], index, names))
        forecast = pd.concat(parts).sort_index().fillna(0.0).reset_index(drop=True)
        has_index = isinstance(prefixes, pd.DataFrame | pd.Series)
        return forecast.set_axis(prefixes.index) if has_index else forecast

    def _check_arguments(self) -> None:
        check_choice("criterion", self.criterion, ["aic", "bic", "beagle", None])
        check_number("alpha", self.alpha, also=[None])
        check_number("beagle_m", self.beagle_m)
        check_number("beagle_b", self.beagle_b)
        check_number("horizon", self.horizon, 1, integer=True, also=[None])
        check_flag("same_symbol", self.same_symbol)
        check_n_jobs(self.n_jobs)
        check_label_arguments(self)

    @property
    def _bagging(self) -> AutomatonBagging:  # type: ignore[override]
        return AutomatonBagging(is_reversible=not self._has_absorbing())

    def _has_absorbing(self) -> bool:
        """Whether the argument `absorbing` names a label."""
        is_list = pd.api.types.is_list_like(self.absorbing)
        return len(self.absorbing) > 0 if is_list else self.absorbing is not None

    def _declared_categories(self) -> Any:
        """Columns in which a label can be absorbing are steps of one process."""
        is_auto = isinstance(self.categories, str) and self.categories == "auto"
        return "shared" if is_auto and self._has_absorbing() else self.categories

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[TableRows, Floats]:
        rows, weights = super()._learn_encoding(X, sample_weight)
        if self.missing == "marginalize":
            self._encoder = lend_labels(self._encoder)
        self._absorbing = ()
        # Resamples and clusters keep this, since their own weights are not the survey's.
        self._design_effect = design_effect(weights, self.weight_type)
        if self._has_absorbing():
            self._absorbing = absorbing_in_table(self.absorbing, self._encoder)
            rows = self._checked(rows.codes)
            reserve = reserved_probability(rows, weights, self.handle_unknown, self.smoothing)
            self._encoder = replace(self._encoder, reserve=reserve)
        if self.absorbing is None or self._absorbing:
            warn_of_final_labels_in_table(rows, weights, self._encoder)
        return rows, weights

    def _encode(self, X: Any) -> TableRows:
        return self._checked(super()._encode(X).codes)

    def _checked(self, codes: Ints) -> TableRows:
        """Refuse codes that leave an absorbing label, and return rows that know these labels."""
        if not self._absorbing:
            return TableRows(codes)
        return PanelRows.checked(codes, self._absorbing, self._encoder.alphabets[0])

    def _checked_prefixes(self, codes: Ints) -> TableRows:
        """`_checked` for forecasts, in which UNKNOWN marks the gaps that are not asked about."""
        rows = self._checked(np.maximum(codes, MISSING))
        return replace(rows, codes=np.where(codes == UNKNOWN, codes, rows.codes))

    def _merge_rule(self, total: float) -> MergeRule | None:
        if self.criterion is None and self.alpha is None:
            return None
        beagle = self.criterion == "beagle" and self.alpha is None
        effect = self._design_effect or 1.0  # Unequal weights inflate the variance of a count.
        return MergeRule(
            beagle=beagle,
            alpha=effect * penalty_per_parameter(self.criterion, self.alpha, total),
            m=math.sqrt(effect) * float(self.beagle_m),
            b=float(self.beagle_b),
            same_symbol=bool(self.same_symbol),
            horizon=min(int(self.horizon or (BEAGLE_HORIZON if beagle else 0)), 2**31),
            n_threads=effective_n_jobs(self.n_jobs),
        )

    def _fit_rows(self, rows: TableRows, weights: Floats) -> None:
        rows = rows.padded() if isinstance(rows, PanelRows) else rows
        total, has_gaps = float(weights.sum()), not rows.is_complete
        columns = Columns.from_encoder(self._encoder, self._absorbing)
        chain, mass = self._given_smoothing or (None, None)
        if not isinstance(self.smoothing, str):
            mass = np.full((len(columns.names), 2), float(self.smoothing))
        cases = WeightedRows.from_weights(rows.codes, weights, self.weight_type)
        settings = Settings(columns, self._merge_rule(total), chain, mass, self.verbose)
        fit = fit_with_gaps(cases, settings) if has_gaps else fit_complete(cases, settings)

        self._model = fit.model
        self._chain_smoothing = tuple(fit.chain)
        self.automaton_ = Automaton(fit.model.graph, self._encoder, has_gaps, self._design_effect)
        self.n_nodes_, self.n_edges_ = self.automaton_.n_nodes, self.automaton_.n_edges
        self.smoothing_ = fit.model.backoff.mass.copy()
        self._set_likelihood(fit.log_likelihood, fit.n_parameters, total)
        if self.absorbing is None or self._absorbing:  # An empty list says that none is final.
            warn_if_revived(fit.model, columns, self._encoder)

    def _can_hold_any_distribution(self) -> bool:
        return True

    def _chosen_smoothing(self) -> tuple[ChainSmoothing, Floats]:
        return ChainSmoothing(*self._chain_smoothing), self._model.backoff.mass

    def _log_proba(self, rows: TableRows) -> Floats:
        return self._model.log_proba(rows.codes)

    def _posteriors(self, rows: TableRows) -> Floats:
        return self._model.posteriors(rows.codes)

    def _draw_missing(self, rows: TableRows, rng: np.random.Generator) -> Floats:
        codes = rows.codes[(rows.codes == MISSING).any(axis=1)]
        return self._model.complete(codes, rng)[codes == MISSING].astype(np.float64)

    def _most_probable_missing(self, rows: TableRows) -> Floats:
        gaps = rows.codes == MISSING
        filled = np.zeros(gaps.shape)
        # An unknown cell is summed out, which a Viterbi pass cannot do. Its row gets a search.
        has_unknown = (rows.codes == UNKNOWN).any(axis=1)
        plain = gaps.any(axis=1) & ~has_unknown
        filled[plain] = self._model.complete(rows.codes[plain])
        if gaps[has_unknown].any():
            searched = rows.take(np.flatnonzero(gaps.any(axis=1) & has_unknown))
            filled[gaps & has_unknown[:, None]] = super()._most_probable_missing(searched)
        return filled[gaps]

    def _continued(self, X: Any, steps: int, covariates: Any) -> TableRows:
        if covariates is not None:
            raise ValueError("An APFA has no covariates; leave that argument out.")
        return self._checked_prefixes(_prefixes.continued_codes(self._encoder, X, steps))

    def _extended(self, X: Any, rows: TableRows, values: Floats) -> Any:
        return _prefixes.extended(self._encoder, X, rows, values)

    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> TableRows:
        return self._checked(self._model.sample(n_samples, rng))

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        graph = self._model.graph
        stages = pd.DataFrame(
            {
                "labels": self._encoder.sizes,
                "nodes": np.diff(graph.first_node)[:-1],
                "edges": np.diff(graph.first_edges_by_column()),
                "mass, one edge": self.smoothing_[:, 0],
                "mass, more edges": self.smoothing_[:, 1],
            },
            index=pd.Index(self._encoder.names, tupleize_cols=False, name="column"),
        )
        figures = {
            "criterion": self.criterion if self.alpha is None else f"alpha={self.alpha:g}",
            "rows": float(graph.total[0]),
            "nodes": self.n_nodes_,
            "edges": self.n_edges_,
        }
        if self.n_parameters_ < self.automaton_.n_parameters:
            figures["notice"] = "Some columns have no observed cell, and are filled from the rest."
        return figures, {"stages": stages, "edges": self.automaton_.edges}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags
