"""The mixture transition distribution estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.density import check_label_arguments
from sklearn_seq._data.given import given_labels, number_array
from sklearn_seq._optimize import Maximizer, check_search_arguments, record_run
from sklearn_seq._sequences import MAX_ORDER, SequenceRows
from sklearn_seq._transitions import LagMixture, SearchedDensity, check_mixture_size, fit_mtd
from sklearn_seq._utils.checks import check_choice, check_flag, check_number
from sklearn_seq._utils.types import Floats, Ints, Seed
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning
from sklearn_seq.markov._base import VisibleChain
from sklearn_seq.markov._from_parameters import given_mtd
from sklearn_seq.markov._implied import implied_transitions, weighted_terms
from sklearn_seq.markov._intervals import interval_table, mixture_intervals
from sklearn_seq.markov._long_run import Transitions, long_run


class MTDEstimator(VisibleChain, SearchedDensity):
    """A mixture transition distribution model: a high-order chain with few parameters.

    P(y | past, c) = Σ φ_g·Q_g[x_{t−g}, y] + Σ φ_j·S_j[c_j, y], where the weights φ sum to 1. `X`
    takes the same forms as for `MarkovChain`.

    Parameters
    ----------
    order : int, default=2
        The model uses the lags 1 to `order`.
    variant : {"mtd", "mtdg"}, default="mtd"
        Whether all lags share one matrix Q, or each has its own.
    lags : list of int, optional
        Use just these lags, such as [1, 12]. It overrides `order`.
    covariates : list of str or int, optional
        The covariates that get a term, by name or by channel; channel 0 is the state.
    optimizer : {"auto", "em", "hc", "ea", "ea+hc", "ea+em"}, default="auto"
        Plain EM, Berchtold's hill climbing, an evolutionary search, or that search followed by
        one of the first two. "auto" finds the global maximum of MTDg by Newton steps, and runs
        accelerated EM from several starts where there are local maxima.
    init : {"best", "weighted", "random"} or estimator, default="best"
        Start from the cross-table of the strongest lag, from a weighted mean of those of all
        lags, at random, or from a fitted model: an MTD, or a double chain with one state and an MTD
        as its visible model. The evolutionary search starts at random, with any fitted model as
        one individual.
    n_init : "auto" or int, default="auto"
        The number of starts. "auto" is 1 for MTDg on complete data, for the evolutionary search
        and from a fitted model; otherwise it is 4 to 14, fewer for large data.
    max_order : int, optional
        The fit leaves out this many first symbols of each sequence; by default the largest lag.
        Give models the same value to compare `log_likelihood_`, `aic_` and `bic_`.
    tol : float, default=1e-5
        Where "auto" has a certificate, the optimality gap to reach. Otherwise a run stops when an
        iteration gains less log-likelihood than this (per 10,000 symbols, if there are more).
    max_iter : int, default=5000
        The most iterations of one run.
    warm_start : bool, default=False
        Start from the previous fit, if there is one.
    random_state : int, RandomState or Generator, optional
        Seeds the random starts and the evolutionary search.
    n_jobs : int, optional
        The number of starts to run at once. It does not change the result.
    population_size : int, default=20
        The number of individuals in the evolutionary search.
    n_generations : int, default=20
        The number of its generations.
    crossover_probability : float, default=0.5
        The chance that two parents are crossed, and not just copied.
    mutation_probability : float, default=0.05
        The chance that noise is added to a parameter of a child.
    local_steps : int, default=2
        The steps of EM that each child gets.
    smoothing : "auto" or float, default="auto"
        The mass that each row of a matrix borrows from the margin of the labels in predictions.
        "auto" chooses it by leave-one-out; 0 is pure maximum likelihood.
    categories : "auto", list or dict, default="auto"
        The declared labels of the states, or a dict of lists by channel name.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"marginalize", "category", "error"}, default="marginalize"
        Whether NaN, None and `pd.NA` are summed out, are one more label, or raise.
    verbose : bool, default=False
        Show the progress over starts and generations.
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

    Attributes
    ----------
    lags_ : ndarray of shape (n_lags,)
        In rising order.
    weights_ : ndarray of shape (n_lags + n_covariates,)
        The weight φ of each term, lags first.
    transition_matrices_ : ndarray of shape (1 or n_lags, n_labels, n_labels)
        The unsmoothed matrices Q. `summary().tables` has them with labels.
    covariate_matrices_ : list of ndarray of shape (n_levels, n_labels)
        The unsmoothed matrices S.
    optimality_gap_ : float
        No model with these lags and covariates has a log-likelihood higher by more than this. It
        falls to 0 for MTDg, is only a loose bound for a shared matrix, and is NaN if cells are
        missing.
    log_likelihood_, aic_, bic_ : float
        On the counted symbols of the training data, without smoothing.
    n_parameters_ : int
        By default zero cells and weights drop out. It never exceeds the identifiable dimension.
    n_symbols_ : float
        The number of symbols counted, which is the N of BIC.
    converged_ : bool
        Whether the best run met `tol`.
    n_iter_ : int
        The number of its iterations.
    log_likelihood_path_ : ndarray of shape (n_iterations,)
        The log-likelihood after each iteration or generation of the best run.
    smoothing_ : float
        The mass that each row of a matrix borrows in predictions.
    categories_ : ndarray
        The labels of the states, in the order that probabilities use.
    covariate_categories_ : dict of ndarray
        The labels of each covariate, by name.
    n_features_in_ : int
        The number of columns, if `X` is a table. Sequences of other lengths can still be scored.
    feature_names_in_ : ndarray of str
        Their names, if these are all strings.

    See Also
    --------
    MarkovChain : A free distribution for every context.
    LogitChain : Lags and covariates that add up on the logit scale.

    Notes
    -----
    In A_g = φ_g·Q_g the MTDg log-likelihood is concave, and its constraints are linear. With D its
    gradient in A and n the number of symbols, `optimality_gap_` is max_g Σ_i max_j D[g, i, j] − n.
    The identifiable dimension is (K − 1)(1 + Σ (levels − 1)), summed over the terms in use. A
    parameter that explains under 0.01 observations counts as zero.

    Hill climbing moves probability, in one distribution at a time, from the entry with the lowest
    derivative to that with the highest. The evolutionary search selects in proportion to −1/ℓ, with
    simulated binary crossover and Gaussian mutation.

    A lag that reaches before the start is averaged over its distribution given the next more recent
    lag. A table of the first steps alone, by lag 1 and the covariates, refines that as in a chain.

    References
    ----------
    .. [1] Berchtold, A., Maitre, O. and Emery, K. (2020). Optimization of the mixture transition
       distribution model using the march package for R. Symmetry, 12(12), 2031.

    Examples
    --------
    >>> from sklearn_seq import MTDEstimator
    >>> model = MTDEstimator(order=3, variant="mtdg").fit(["aabb" * 10, "abba" * 10])
    >>> model.weights_.round(2)
    array([0., 1., 0.])
    >>> model.optimality_gap_ < 1e-5
    True
    """

    _saves = {"effective_totals": "_effective_totals"}
    _INITS = ("best", "weighted", "random")

    def __init__(
        self,
        order: int = 2,
        variant: str = "mtd",
        lags: Any = None,
        covariates: Any = None,
        optimizer: str = "auto",
        init: Any = "best",
        n_init: int | str = "auto",
        max_order: int | None = None,
        tol: float = 1e-5,
        max_iter: int = 5000,
        warm_start: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        *,
        population_size: int = 20,
        n_generations: int = 20,
        crossover_probability: float = 0.5,
        mutation_probability: float = 0.05,
        local_steps: int = 2,
        smoothing: float | str = "auto",
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        verbose: bool = False,
        parameter_count: str = "nonzero",
        absorbing: Any = None,
        late_entry: bool = False,
        clocks: Any = None,
        weight_type: str | None = None,
    ) -> None:
        self.order = order
        self.variant = variant
        self.lags = lags
        self.covariates = covariates
        self.optimizer = optimizer
        self.init = init
        self.n_init = n_init
        self.max_order = max_order
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.population_size = population_size
        self.n_generations = n_generations
        self.crossover_probability = crossover_probability
        self.mutation_probability = mutation_probability
        self.local_steps = local_steps
        self.smoothing = smoothing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.verbose = verbose
        self.parameter_count = parameter_count
        self.absorbing = absorbing
        self.late_entry = late_entry
        self.clocks = clocks
        self.weight_type = weight_type

    @classmethod
    def from_parameters(
        cls,
        weights: Any,
        transition_matrices: Any,
        initial: Any = None,
        labels: Any = None,
        *,
        absorbing: Any = None,
    ) -> Self:
        """Build a fitted, unsmoothed model from given probabilities.

        Parameters
        ----------
        weights : array-like of shape (order,)
            Those of lag 1, lag 2 and so on.
        transition_matrices : matrix or list of matrices
            One (n_labels, n_labels) array or frame for all lags, or one for each.
        initial : array-like, Series or dict, optional
            The distribution of the first symbol, which also stands in for the lags before it. By
            default it is uniform.
        labels : list, optional
            By default the columns of the first frame, or 0, 1, 2 and so on.
        absorbing : list, optional
            Labels that only themselves follow. Rows of the matrices that stay are not enough for
            that, as an earlier lag can still lead away.

        Returns
        -------
        MTDEstimator
            Its samples have 10 steps unless `length` is given, and `log_likelihood_` is NaN.

        Examples
        --------
        >>> from sklearn_seq import MTDEstimator
        >>> model = MTDEstimator.from_parameters([0.75, 0.25], [[0.9, 0.1], [0.1, 0.9]])
        >>> model.predict_next_proba([[1, 0]]).round(2)
             0    1
        0  0.7  0.3
        """
        name = "transition_matrices"
        is_several = number_array(name, transition_matrices).ndim == 3
        matrices = list(transition_matrices) if is_several else [transition_matrices]
        labels = given_labels(labels, name, matrices[0])
        variant = "mtdg" if len(matrices) > 1 else "mtd"
        self = cls(variant=variant, smoothing=0, categories=labels, handle_unknown="error")
        self.absorbing = absorbing
        self._declare_labels(labels)
        model = given_mtd(weights, matrices, initial, labels, self._encoder.absorbing)
        self.order = model.window.order
        self._model = model
        self.optimality_gap_ = np.nan
        self._record_given()
        return self

    @property
    def lags_(self) -> Ints:
        check_is_fitted(self)
        return np.array(self._model.window.lags)

    @property
    def weights_(self) -> Floats:
        check_is_fitted(self)
        return self._lag_mixture().weights[0].copy()

    @property
    def transition_matrices_(self) -> Floats:
        n_lags = len(self.lags_)
        terms = np.unique(self._lag_mixture().first_row[:n_lags], return_index=True)[1]
        return np.array([self._matrix(term) for term in terms])

    @property
    def covariate_matrices_(self) -> list[Floats]:
        return [self._matrix(term).copy() for term in range(len(self.lags_), len(self.weights_))]

    @property
    def smoothing_(self) -> float:
        check_is_fitted(self)
        return self._lag_mixture().mass

    def transition_table(self) -> pd.DataFrame:
        """Return the full chain that the unsmoothed parameters imply.

        Returns
        -------
        DataFrame
            A row for every combination of lags and covariates, and a column per label.
        """
        check_is_fitted(self)
        return self._labeller.implied(self._lag_mixture(), 0)[0]

    def stationary_distribution(self, covariates: Any = None) -> pd.Series:
        """Return the long-run share of each label under the unsmoothed model.

        If there are several answers, it is the one reached from the margin of the training data.

        Parameters
        ----------
        covariates : dict, optional
            Values at which to hold covariates, by name. The others follow their training margins.

        Returns
        -------
        Series
            The share of each label.
        """
        check_is_fitted(self)
        by_lag, constant = weighted_terms(self._lag_mixture(), self._encoder, covariates)
        if self._model.window.absorbing:
            shares = self._transitions(covariates).long_run(len(constant))
        else:  # The shares are the same at every lag, so the matrices add up to one chain.
            shares = long_run(sum(by_lag) + constant, self._lag_mixture().margin)
        return pd.Series(shares, self._labeller.labels, name="probability")

    def confidence_intervals(
        self, level: float = 0.95, method: str = "bailey", implied: bool = False
    ) -> pd.DataFrame:
        """Return intervals for the weights and for each row of each matrix.

        As in march, each distribution is treated as a multinomial with its expected number of
        observations. With several terms that is too narrow, above all for the weights, and draws
        a warning: use `inference.bootstrap`, or `implied=True`. With gaps, only the share of the
        steps at which a term and the symbol are both observed counts. A survey's weights divide
        each number by its design effect.

        Parameters
        ----------
        level : float, default=0.95
            The chance that all the intervals of one distribution hold together.
        method : {"bailey", "thompson"}, default="bailey"
            Bailey's adapt to each probability. Thompson's have one worst-case width per row.
        implied : bool, default=False
            Give intervals for `transition_table()` instead, laid out as for `MarkovChain`.

        Returns
        -------
        DataFrame
            Indexed by `parameter` ("weights" or the name of a matrix), `given` and `outcome`, with
            `n`, `estimate`, `lower`, `upper` and, for Thompson's, `half_width`.
        """
        self._check_has_intervals()
        check_flag("implied", implied)
        labeller, mixture = self._labeller, self._lag_mixture()
        if self._effective_totals is not None:
            mixture = replace(mixture, totals=self._effective_totals[None])
        elif np.isnan(self.optimality_gap_):
            self._warn_of_uncounted_gaps()
        if implied:
            table, totals = labeller.implied(mixture, 0)
            return interval_table(table, totals, level, method, labeller.is_absorbed(table.index))
        if len(self.weights_) > 1:
            warn(
                "Like march's, these intervals ignore the doubt about which term produced each "
                "symbol. Those of the weights can be several times too narrow. To publish, use "
                "inference.bootstrap(estimator, X, lambda fit: pd.Series(fit.weights_)), or "
                "implied=True for the transition probabilities.",
                ApproximationWarning,
            )
        return mixture_intervals(labeller, mixture, level, method)

    def _matrix(self, term: int) -> Floats:
        return self._lag_mixture().matrices[0, self._lag_mixture().rows_of(term)]

    def _transitions(self, covariates: Any) -> Transitions:
        mixture = self._lag_mixture()
        return implied_transitions(mixture, *weighted_terms(mixture, self._encoder, covariates))

    def _lag_mixture(self) -> LagMixture:
        assert isinstance(self._model.body, LagMixture)
        return self._model.body

    def _can_start_from(self, model: Any) -> bool:
        return isinstance(model, SearchedDensity) and model._lag_mixture() is not None

    def _chosen_lags(self) -> list[int]:
        if self.lags is None:
            return list(range(1, self.order + 1))
        lags = list(self.lags) if pd.api.types.is_list_like(self.lags) else []
        for lag in lags:
            check_number("Each of lags", lag, 1, integer=True)
        if not lags or len(set(lags)) < len(lags):
            raise ValueError(
                f"lags must be None or a list of distinct lags, such as [1, 12]; got {self.lags!r}."
            )
        return lags

    def _check_arguments(self) -> None:
        check_number("order", self.order, 1, MAX_ORDER, integer=True)
        check_choice("variant", self.variant, ["mtd", "mtdg"])
        self._check_max_order(max(self._chosen_lags()))
        check_search_arguments(self, ["auto", "em", "hc", "ea", "ea+hc", "ea+em"])
        self._check_parameter_count()
        check_label_arguments(self)

    def _gains_from_blocks(self, rows: SequenceRows) -> bool:
        """In one piece, equal rows are pooled throughout, and the starts have the threads."""
        return False

    def _fit_rows(self, rows: SequenceRows, weights: Floats) -> None:
        window = self._make_window(self._chosen_lags())
        shared = self.variant == "mtd"
        check_mixture_size(window, shared, 1)
        training = self._training_events(rows, weights, window, window.columns(n_lags=2))
        start = self._starting_model()
        init = self.init if start is None else start._lag_mixture()
        smoothing = self.smoothing if self._given_smoothing is None else self._given_smoothing
        fit = fit_mtd(training, shared, init, Maximizer.of(self), smoothing)
        self._model = fit.model
        self.optimality_gap_ = fit.gap
        self._effective_totals = fit.effective_totals
        record_run(self, fit.run)
        n_parameters = self._count_parameters(fit.n_parameters)
        self._record_likelihood(fit.run.value, n_parameters, training.total)

    def _chosen_smoothing(self) -> Floats | None:
        return self._model.masses() if self.smoothing == "auto" else None

    def _full_count(self) -> int:
        return self._lag_mixture().full_count

    def _cell_counts(self) -> Floats:
        return self._lag_mixture().counts

    def _matrices(self) -> dict[str, pd.DataFrame]:
        return dict(self._labeller.matrices(self._lag_mixture(), 0).values())

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures = {
            "variant": self.variant,
            **self._figures(),
            "optimizer": self.optimizer,
            "iterations": self.n_iter_,
            "converged": self.converged_,
            "optimality gap": self.optimality_gap_,
        }
        weights = self._labeller.weights(self._lag_mixture(), 0).to_frame()
        return figures, {"weights": weights, **self._matrices()}
