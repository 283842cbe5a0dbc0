"""The Markov chain estimator."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.density import check_label_arguments
from sklearn_seq._base.flat import FlatModel
from sklearn_seq._base.partitioned import PartitionedMixture
from sklearn_seq._base.protocol import Ability
from sklearn_seq._data.given import given_labels
from sklearn_seq._optimize import record_run
from sklearn_seq._partitions import PartitionedRows, RowBlock
from sklearn_seq._sequences import (
    FIRST_LAG,
    MAX_ORDER,
    POSITION,
    SYMBOL,
    SequenceRows,
    counted_transitions,
    encode_values,
)
from sklearn_seq._transitions import (
    PartitionedChains,
    check_cells,
    fit_chain,
    flat_chain,
)
from sklearn_seq._utils.checks import check_flag, check_n_jobs, check_number
from sklearn_seq._utils.types import Floats
from sklearn_seq.markov._base import VisibleChain
from sklearn_seq.markov._from_parameters import given_chain
from sklearn_seq.markov._intervals import interval_table
from sklearn_seq.markov._long_run import Transitions


class MarkovChain(VisibleChain):
    """A Markov chain of any order, with a distribution for each context that occurs.

    `X` is a 2-D array or frame, in which trailing missing cells end a sequence, or a list of
    sequences or strings of any lengths. With covariates it is a list of per-sequence frames, the
    state first, or an (n, T, 1 + c) array.

    Parameters
    ----------
    order : int, default=1
        The number of earlier symbols that the next one depends on. 0 is independence.
    covariates : list of str or int, optional
        The covariates that join the context, by name or by channel; channel 0 is the state.
    homogeneous : bool, default=True
        If False, each position has a table of its own. Later positions use the last one. "auto"
        smoothing lets them borrow from the table pooled over all positions, if that helps.
        Around a wave that hardly anybody has, what the data cannot tell follows that table.
    max_order : int, optional
        `log_likelihood_`, `aic_`, `bic_` and the tables leave out this many first symbols of each
        sequence; by default `order`. Give models the same value to compare those figures.
    smoothing : "auto" or float, default="auto"
        The mass that each context borrows from the next shorter one. "auto" chooses it per order
        by leave-one-out, and skips orders that do not help; 0 is pure maximum likelihood.
    categories : "auto", "shared", list or dict, default="auto"
        The declared labels of the states, or a dict of lists by channel name. "auto" and "shared"
        both learn one alphabet for all positions.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"marginalize", "category", "error"}, default="marginalize"
        Whether NaN, None and `pd.NA` are summed out, are one more label, or raise.
    tol : float, default=1e-5
        With missing cells, EM stops when an iteration gains less log-likelihood than this (per
        10,000 symbols, if there are more).
    max_iter : int, default=1000
        With missing cells, the most iterations of EM.
    parameter_count : {"nonzero", "full"}, default="nonzero"
        Whether `n_parameters_`, `aic_` and `bic_` leave out the probabilities that are estimated
        as 0, as march does, or count all. Sparse data need "full", and draw a warning without it.
    absorbing : list, optional
        Labels that only themselves follow, such as "dead". Data that leave one are refused.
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
    transition_matrix_, counts_ : DataFrame
        Unsmoothed, with a row per observed context and a column per label. Gaps between observed
        cells add expected counts. Beyond the budget of memory the columns are sparse.
    log_likelihood_, aic_, bic_ : float
        On the counted symbols of the training data, without smoothing.
    n_parameters_ : int
        Σ over contexts of (labels that follow it − 1), or in full (K − 1)·K^order for each
        position and combination of covariates that has a table.
    n_symbols_ : float
        The number of symbols counted, which is the N of BIC.
    smoothing_ : DataFrame
        The mass at each level of the context; inf where a level is skipped.
    categories_ : ndarray
        The labels of the states, in the order that probabilities use.
    covariate_categories_ : dict of ndarray
        The labels of each covariate, by name.
    converged_ : bool
        False if EM stopped at `max_iter`.
    n_iter_ : int
        1 unless cells are missing.
    log_likelihood_path_ : ndarray of shape (n_iterations,)
        The log-likelihood after each iteration.
    n_features_in_ : int
        The number of columns, if `X` is a table. Sequences of other lengths can still be scored.
    feature_names_in_ : ndarray of str
        Their names, if these are all strings.

    See Also
    --------
    MTDEstimator : High orders with few parameters.
    LogitChain : Numeric covariates, durations and effects with standard errors.
    DoubleChainMarkovModel : A chain for each of some hidden states.

    Notes
    -----
    Smoothing lengthens the context one level at a time: position, lag 1, each covariate, lag 2 and
    so on. With c′ the context c without its last level, and m the mass of that level, ::

        P(y | c) = (n(c, y) + m · P(y | c′)) / (n(c) + m)

    down from the margin (n(y) + m₀/K) / (N + m₀), where m₀ is `smoothing`, or 1 under "auto". A lag
    before the first symbol has the value "start", so the first steps have tables of their own.
    "auto" skips a level that gains less than 2 nats by leave-one-out, and may move the position
    after lag 1 or to the end. With `smoothing=0`, an unseen context uses its longest seen part.

    With gaps, `log_likelihood_` is conditional on the `max_order` cells from the first observed one
    on. If most sequences start late, the distribution at step 0 is the one that best explains the
    first observed symbols. With `late_entry`, it gives absorbing labels no probability.

    The count "nonzero" draws its warning if the symbols that are the only one of their label in
    their context are over a tenth of all, or over 20 and over 0.75 a parameter.

    References
    ----------
    .. [1] Berchtold, A., Maitre, O. and Emery, K. (2020). Optimization of the mixture transition
       distribution model using the march package for R. Symmetry, 12(12), 2031.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> model = MarkovChain(order=2).fit(["aabaabaabaab", "abaabaab", "baabaa"])
    >>> model.transition_matrix_  # doctest: +NORMALIZE_WHITESPACE
                   a    b
    lag 2 lag 1
    a     a      0.0  1.0
          b      1.0  0.0
    b     a      1.0  0.0
    >>> model.predict_next_proba(["baa"]).round(2)
         a    b
    0  0.0  1.0
    """

    _saves = {"effective_totals": "_effective_totals", "masses": "_masses", "table": "_table"}

    def __init__(
        self,
        order: int = 1,
        covariates: Any = None,
        homogeneous: bool = True,
        max_order: int | None = None,
        *,
        smoothing: float | str = "auto",
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        tol: float = 1e-5,
        max_iter: int = 1000,
        parameter_count: str = "nonzero",
        absorbing: Any = None,
        late_entry: bool = False,
        clocks: Any = None,
        weight_type: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.order = order
        self.covariates = covariates
        self.homogeneous = homogeneous
        self.max_order = max_order
        self.smoothing = smoothing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.tol = tol
        self.max_iter = max_iter
        self.parameter_count = parameter_count
        self.absorbing = absorbing
        self.late_entry = late_entry
        self.clocks = clocks
        self.weight_type = weight_type
        self.n_jobs = n_jobs

    @classmethod
    def from_parameters(
        cls, transition_matrix: Any, initial: Any = None, labels: Any = None
    ) -> Self:
        """Build a fitted, unsmoothed chain from given probabilities.

        Parameters
        ----------
        transition_matrix : array-like or DataFrame of shape (n_labels ** order, n_labels)
            A row per context, with the oldest lag changing most slowly. A frame is read by its
            labels, like `transition_matrix_`, and may lack the contexts that cannot occur.
        initial : array-like, Series or dict, optional
            The distribution of the first symbol, which also stands in for the lags before it, or
            that of the first `order` symbols, with a value per row. By default the first symbol
            is uniform, or the first context if rows are lacking.
        labels : list, optional
            By default the columns of the frame, or 0, 1, 2 and so on.

        Returns
        -------
        MarkovChain
            Its samples have 10 steps unless `length` is given, and `log_likelihood_` is NaN.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> model = MarkovChain.from_parameters([[0.9, 0.1], [0.4, 0.6]], labels=["sun", "rain"])
        >>> model.stationary_distribution().round(2).tolist()
        [0.8, 0.2]
        """
        labels = given_labels(labels, "transition_matrix", transition_matrix)
        model, table = given_chain(transition_matrix, initial, labels)
        order = model.window.order
        self = cls(order, smoothing=0, categories=labels, handle_unknown="error")
        self._declare_labels(labels)
        self._model, self._table = model, table
        self._masses = np.zeros((order + 1, 2))
        self._record_given()
        return self

    @property
    def transition_matrix_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return self._labeller.frame(self._table, self._table.proba[0])

    @property
    def counts_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return self._labeller.frame(self._table, self._table.counts[0].round(9))

    @property
    def smoothing_(self) -> pd.DataFrame:
        check_is_fitted(self)
        terms = self._labeller.term_names
        levels = [
            "position" if j == POSITION else terms[j - FIRST_LAG] for j in self._table.columns
        ]
        masses = np.where(np.isnan(self._masses), np.inf, self._masses)
        index = pd.Index(["margin", *levels], name="level", tupleize_cols=False)
        return pd.DataFrame(masses, index, ["within", "at start"])

    @property
    def _dropped_covariates(self) -> list[Hashable]:
        """The covariates that the smoothed predictions ignore."""
        return [
            name
            for name, levels in self.covariate_categories_.items()
            if len(levels) > 1 and self.smoothing_["within"].get(name) == np.inf
        ]

    def transition_table(self) -> pd.DataFrame:
        """Return `transition_matrix_`, under the name that `MTDEstimator` has too."""
        return self.transition_matrix_

    def stationary_distribution(self, covariates: Any = None) -> pd.Series:
        """Return the long-run share of each label under the unsmoothed chain.

        The chain starts from the training contexts, which decides the answer if there are several.
        It starts anew on reaching a context that nothing was seen to follow.

        Parameters
        ----------
        covariates : dict, optional
            Values at which to hold covariates, by name. The counts are pooled over the others.

        Returns
        -------
        Series
            The share of each label.
        """
        check_is_fitted(self)
        shares = self._transitions(covariates).long_run(self._model.window.n_symbols)
        return pd.Series(shares, self._labeller.labels, name="probability")

    def confidence_intervals(self, level: float = 0.95, method: str = "bailey") -> pd.DataFrame:
        """Return intervals that hold simultaneously within each row of `transition_matrix_`.

        Parameters
        ----------
        level : float, default=0.95
            The chance that all the intervals of a row hold together.
        method : {"bailey", "thompson"}, default="bailey"
            Bailey's adapt to each probability. Thompson's have one worst-case width per row.

        Returns
        -------
        DataFrame
            A row per context and next label, with `n`, `estimate`, `lower`, `upper` and, for
            Thompson's, `half_width`. `n` is the count of the context; with gaps or a survey's
            weights it is the number of complete, unweighted observations that would be as precise.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> model = MarkovChain().fit(["aa", "ab", "bb"], sample_weight=[80, 20, 50])
        >>> model.confidence_intervals().loc["a", ["n", "estimate"]].to_numpy().tolist()
        [[100.0, 0.8], [100.0, 0.2]]
        """
        self._check_has_intervals()
        table = self._table
        check_cells("The table", table.n_dense_cells, "Lower the order, or group rare labels.")
        totals = self._effective_totals
        if totals is None:
            totals = table.totals[0].round(9)
            if self.n_iter_ > 1:
                self._warn_of_uncounted_gaps()
        n = self._labeller.frame(table, totals).max(axis=1)
        certain = self._labeller.is_absorbed(n.index)
        return interval_table(self.transition_matrix_, n.to_numpy(), level, method, certain)

    def _transitions(self, covariates: Any) -> Transitions:
        table, window = self._table, self._model.window
        if POSITION in table.columns:
            raise ValueError(
                "A chain with a table per position has no stationary distribution or passage "
                "times; fit it with homogeneous=True."
            )
        counts = table.counts[0]
        # Transitions with a lag or covariate that the fit had to forget are left out.
        kept = (counts > 0) & (table.events.min(axis=1, initial=0) >= 0)
        for j, code in encode_values(self._encoder, covariates, (1,)).items():
            kept &= table.events[:, window.first_covariate + j] == code
        if not kept.any():
            raise ValueError(f"No transition was seen in fit with covariates={covariates!r}.")
        lags = table.events[kept, FIRST_LAG : window.first_covariate]
        transitions = Transitions(lags, table.events[kept, SYMBOL], counts[kept])
        return transitions.looking_back(window.absorbing) if window.absorbing else transitions

    def _check_arguments(self) -> None:
        check_number("order", self.order, 0, MAX_ORDER, integer=True)
        self._check_max_order(self.order)
        check_flag("homogeneous", self.homogeneous)
        check_number("tol", self.tol)
        check_number("max_iter", self.max_iter, 1, integer=True)
        check_n_jobs(self.n_jobs)
        self._check_parameter_count()
        check_label_arguments(self)

    def _fit_rows(self, rows: SequenceRows, weights: Floats) -> None:
        window = self._make_window(range(1, self.order + 1))
        if not self.homogeneous:
            longest = self._rows_in_blocks(rows, weights).blocks.reduce(max, _longest_row)
            window = replace(window, last_position=max(longest - 1, window.n_given))
        columns = window.columns(by_position=not self.homogeneous)
        levels, smoothing = self._given_smoothing or (None, self.smoothing)
        training = self._training_events(rows, weights, window, columns)
        fit = fit_chain(training, smoothing, self.tol, self.max_iter, levels)
        self._model = fit.model
        self._table = fit.table
        self._masses = fit.masses
        self._effective_totals = fit.effective_totals
        record_run(self, fit.run)
        n_parameters = self._count_parameters(fit.n_parameters)
        self._record_likelihood(fit.run.value, n_parameters, training.total)

    def _chosen_smoothing(self) -> tuple[tuple[int, ...], Floats] | None:
        """Return the order of the levels, and their masses."""
        if self.smoothing != "auto":
            return None
        return self._table.columns, np.where(np.isnan(self._masses), np.inf, self._masses)

    def _rough_model(self, rows: SequenceRows) -> FlatModel | None:
        return counted_transitions(rows, self._model.window)

    def _flat_model(self, rows: SequenceRows) -> FlatModel | None:
        return flat_chain(self._model, rows, self._encoder.margins)

    def _can(self, ability: Ability) -> bool:
        return bool(self.homogeneous) if ability == "mix in blocks" else super()._can(ability)

    def _partitioned_mixture(
        self, data: PartitionedRows, members: list[Self], sizes: Floats
    ) -> PartitionedMixture:
        models = [member._model for member in members]
        return PartitionedChains(data, models, sizes, self._encoder.margins)

    def _full_count(self) -> int:
        window = self._model.window
        return window.n_table_parameters * (window.last_position - window.n_given + 1)

    def _cell_counts(self) -> Floats:
        return self._table.counts

    def _matrices(self) -> dict[str, pd.DataFrame]:
        return {"transitions": self._labeller.compact_frame(self._table, 0)}

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures = {"order": self._model.window.order, **self._figures()}
        figures["contexts"] = len(self._table.contexts)
        return figures, {**self._matrices(), "smoothing": self.smoothing_}


def _longest_row(block: RowBlock) -> int:
    return int(block.unpack()[0].ends().max())
