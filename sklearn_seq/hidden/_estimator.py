"""The double chain estimator."""

import copy
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.completion import missing_cells_of, warn_of_unproved
from sklearn_seq._base.criteria import ParameterCountMixin
from sklearn_seq._base.density import check_label_arguments
from sklearn_seq._base.late_entry import Conditioning
from sklearn_seq._data.frames import is_dask
from sklearn_seq._data.labels import MISSING, Alphabet
from sklearn_seq._data.sequences import Sequences, find_channels
from sklearn_seq._data.weights import are_counts
from sklearn_seq._optimize import Maximizer, check_search_arguments, record_run
from sklearn_seq._partitions import lazily
from sklearn_seq._sequences import (
    MAX_ORDER,
    ChannelEncoder,
    ChannelRows,
    ContextWindow,
    SequenceRows,
    channels_of,
)
from sklearn_seq._transitions import (
    FirstSymbolSettings,
    LagMixture,
    SearchedDensity,
    warn_of_covariate_gaps,
    with_first_symbol,
)
from sklearn_seq._utils.checks import check_choice, check_flag, check_number, list_some
from sklearn_seq._utils.intervals import check_level
from sklearn_seq._utils.types import Array, Floats, Ints, Seed
from sklearn_seq.hidden._first_step import warn_if_all_start_alive
from sklearn_seq.hidden._fitted import FitSettings, count_all_parameters
from sklearn_seq.hidden._fitting import fit_double_chain
from sklearn_seq.hidden._given import given_hmm, read_matrices
from sklearn_seq.hidden._joint_lattice import JointLattice
from sklearn_seq.hidden._logit_covariates import LogitCovariates
from sklearn_seq.hidden._logit_errors import coefficient_table
from sklearn_seq.hidden._logits import TrainingCases
from sklearn_seq.hidden._model import DoubleChain
from sklearn_seq.hidden._parameters import DoubleChainParameters
from sklearn_seq.hidden._prediction import Predictor
from sklearn_seq.hidden._rows import Specification
from sklearn_seq.hidden._search import remedy_for_early_stop
from sklearn_seq.hidden._shape import DoubleChainShape
from sklearn_seq.hidden._starts import StartingModel
from sklearn_seq.hidden._tables import LabelledParameters


class DoubleChainMarkovModel(ParameterCountMixin, SearchedDensity):
    """A hidden chain that picks, at each step, which visible chain is in force.

    `order=0` is a hidden Markov model, `hidden_model="identity"` clusters whole sequences, and
    `n_components=1` is the visible model alone. `X` takes the same forms as for `MarkovChain`.

    Parameters
    ----------
    n_components : int, default=2
        The number of hidden states. They are numbered by falling share of the symbols.
    order : int, default=1
        The number of earlier symbols that the visible chain reads.
    hidden_order : int, default=1
        The number of earlier states that the hidden chain reads.
    visible_model : {"full", "mtd", "mtdg"}, default="full"
        A table over all contexts, or a mixture of lags as in `MTDEstimator`.
    hidden_model : {"full", "mtd", "mtdg", "identity", "logit"}, default="full"
        The same choices for the hidden chain. Under "identity" a sequence keeps its first state,
        and `hidden_order` is unused. Under "logit" the first state and each move are multinomial
        logits in the `hidden_covariates`; see `hidden_coefficients`.
    covariates : list of str or int, optional
        The covariates of the visible chain, by name or by channel; channel 0 is the state.
    hidden_covariates : list of str or int, optional
        Those of the hidden chain. They also act on its first states, and so on the membership of
        clusters. Only `hidden_model="logit"` takes numbers as numbers, unless they are among the
        `covariates` too or have declared `categories`.
    optimizer : {"auto", "em", "ea", "ea+em"}, default="auto"
        Generalised EM, an evolutionary search, or the two in turn. "auto" is accelerated EM.
    n_init : "auto" or int, default="auto"
        The number of starts, of which the worse half is dropped again and again. "auto" is 32,
        as few as 4 for a large problem, and 1 for the evolutionary search or from a fitted model.
        Under "logit" these leave out the covariates. Their winner then races with starts that
        have them: `n_init` in all, or under "auto" 4 for each state after the first.
    max_order : int, optional
        The hidden chain starts after this many symbols, which the fit leaves out; by default
        `order`. Give models the same value to compare `log_likelihood_`, `aic_` and `bic_`.
    tol : float, default=1e-5
        A run stops when an iteration gains less log-likelihood than this (per 10,000 symbols, if
        there are more).
    max_iter : int, default=5000
        The most iterations of a run. See also `early_stopping`.
    random_state : int, RandomState or Generator, optional
        The seed of the starts and of the evolutionary search.
    n_jobs : int, optional
        The number of starts to run at once. It does not change the result.
    init : "random" or DoubleChainMarkovModel, default="random"
        A fitted model to start from must have the same states, orders and covariates. The zeros
        of one that `from_parameters` made stay zero.
    warm_start : bool, default=False
        Start from the previous fit, if there is one.
    population_size : int, default=20
        The number of individuals in the evolutionary search.
    n_generations : int, default=20
        Its number of generations.
    crossover_probability : float, default=0.5
        The chance that two parents are crossed.
    mutation_probability : float, default=0.05
        The chance that a parameter of a child is disturbed.
    local_steps : int, default=2
        The steps of EM that each child gets.
    smoothing : "auto" or float, default="auto"
        The mass that each distribution borrows from a simpler one in predictions. "auto" chooses
        it by leave-one-out; 0 is pure maximum likelihood. A state's visible table borrows from the
        chain of all states pooled, and hidden transitions from shorter contexts. Initial
        distributions and the matrices of an MTD borrow from the overall shares. Clusters and logits
        borrow from equal shares, the logits with a mass of 1 under "auto".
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
    channels : list of str or int, optional
        The columns of per-sequence frames, or of a 3-D array, that hold states; by default the
        first. Each has its own labels and visible model, and they are independent given the hidden
        state. A gap in one leaves the others in use.
    absorbing : list, optional
        Labels that only themselves follow, such as "dead". Data that leave one are refused. The
        decoded state stays as it was there. With `channels`, they may stand in one or in all, and
        end the other channels.
    late_entry : bool, default=False
        Whether a row is in the data only because it was not absorbed when it was first seen. The
        fit and the scores are then conditional on that.
    clocks : list, optional
        Numeric covariates that advance with time, such as age. In gaps and in coming steps they
        go on by their average step.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. Survey weights
        are rescaled to mean 1. By default, whole numbers are counts.
    early_stopping : "auto" or bool, default="auto"
        Whether a model with over 2,000 parameters and under 10 symbols for each may stop before
        `tol` or `max_iter` is reached, with a warning, once EM gains little for each parameter.
        "auto" allows that only while `tol` is 1e-5 and `max_iter` is 5000. A fit from `init` or
        with `warm_start` never stops early.

    Attributes
    ----------
    initial_probabilities_ : ndarray of shape (n_components,)
        The distribution of the first hidden state, averaged over the covariates seen in fit.
    hidden_transition_matrix_ : DataFrame
        A row per hidden context and a column per state. Under "logit", the average over the steps
        of the training data that leave each state.
    emission_matrix_ : DataFrame
        A row per state and visible context, and a column per label. These three are unsmoothed;
        `summary().tables` also has the weights and matrices of a mixture. With several channels,
        this and `categories_` are dicts by channel.
    state_shares_ : ndarray of shape (n_components,)
        The expected share of the counted symbols in each state.
    log_likelihood_, aic_, bic_ : float
        On the counted symbols of the training data, without smoothing.
    n_parameters_ : int
        Those of the initial distributions and both levels; by default zeros drop out.
    n_symbols_ : float
        The number of symbols counted, which is the N of BIC.
    converged_ : bool
        False, with a warning, if the run stopped before its gains fell below `tol`.
    n_iter_ : int
        The iterations of the best run.
    log_likelihood_path_ : ndarray of shape (n_iterations,)
        The log-likelihood after each iteration or generation of the best run.
    categories_ : ndarray
        The labels of the states.
    covariate_categories_ : dict of ndarray
        The labels of each covariate, by name.
    n_features_in_ : int
        The number of columns, if `X` is a table. Sequences of other lengths can still be scored.
    feature_names_in_ : ndarray of str
        Their names, if all are strings.

    Warns
    -----
    EstimationWarning
        If the model is not identified by these data, or a hidden state is left empty.

    See Also
    --------
    MarkovChain : A chain without hidden states.
    MTDEstimator : A mixture of lags without hidden states.
    LogitChain : Effects of covariates on the moves between observed states.
    MixtureDensity : Clusters of any density, which use the first symbols too.
    sklearn_seq.plotting.plot_decoded_states : Draw the most probable hidden paths.
    sklearn_seq.plotting.plot_coefficients : Draw the effects on the hidden chain.

    References
    ----------
    .. [1] Berchtold, A., Maitre, O. and Emery, K. (2020). Optimization of the mixture transition
       distribution model using the march package for R. Symmetry, 12(12), 2031.
    .. [2] Bartolucci, F., Pandolfi, S. and Pennoni, F. (2017). LMest: an R package for latent
       Markov models for longitudinal categorical data. Journal of Statistical Software, 81(4).

    Examples
    --------
    >>> from sklearn_seq import DoubleChainMarkovModel
    >>> X = ["abababab"] * 20 + ["aaaabbbb"] * 10
    >>> model = DoubleChainMarkovModel(hidden_model="identity", random_state=0).fit(X)
    >>> model.predict(["bababa", "bbbbbb"])
    array([0, 1])
    >>> hmm = DoubleChainMarkovModel(order=0, random_state=0).fit(["aaaaaaabbbb"] * 10)
    >>> hmm.decode(["aabbb"])
    [array([0, 0, 1, 1, 1])]
    """

    _saves = {
        "hidden_covariates": "_hidden_covariates",
        "n_visible_covariates": "_n_visible_covariates",
        "parameters": "_parameters",
    }
    _INITS = ("random",)
    _model: DoubleChain
    _parameters: DoubleChainParameters
    order: int
    n_iter_: int
    converged_: bool

    def __init__(
        self,
        n_components: int = 2,
        order: int = 1,
        hidden_order: int = 1,
        visible_model: str = "full",
        hidden_model: str = "full",
        covariates: Any = None,
        hidden_covariates: Any = None,
        optimizer: str = "auto",
        n_init: int | str = "auto",
        max_order: int | None = None,
        tol: float = 1e-5,
        max_iter: int = 5000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        *,
        init: Any = "random",
        warm_start: bool = False,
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
        channels: Any = None,
        absorbing: Any = None,
        late_entry: bool = False,
        clocks: Any = None,
        weight_type: str | None = None,
        early_stopping: bool | str = "auto",
    ) -> None:
        self.n_components = n_components
        self.order = order
        self.hidden_order = hidden_order
        self.visible_model = visible_model
        self.hidden_model = hidden_model
        self.covariates = covariates
        self.hidden_covariates = hidden_covariates
        self.optimizer = optimizer
        self.n_init = n_init
        self.max_order = max_order
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.init = init
        self.warm_start = warm_start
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
        self.channels = channels
        self.absorbing = absorbing
        self.late_entry = late_entry
        self.clocks = clocks
        self.weight_type = weight_type
        self.early_stopping = early_stopping

    @classmethod
    def from_parameters(
        cls, initial: Any, hidden_transitions: Any, emissions: Any, labels: Any = None
    ) -> Self:
        """Return a fitted hidden Markov model with these probabilities, and no smoothing.

        As `init` of another model with `order=0`, its zeros stay zero.

        Parameters
        ----------
        initial : array-like of shape (n_components,)
            The distribution of the first hidden state.
        hidden_transitions : array-like of shape (n_components, n_components)
            A row for each state that is left.
        emissions : array-like of shape (n_components, n_labels), or dict of them
            A dict has a matrix for each of the `channels`, by name.
        labels : list, or dict of lists by channel, optional
            By default the columns of `emissions` if it is a frame, and else 0, 1, 2 and so on.

        Returns
        -------
        DoubleChainMarkovModel
            Having seen no data, it has NaN for `log_likelihood_`, and samples 10 steps by default.

        Examples
        --------
        >>> from sklearn_seq import DoubleChainMarkovModel
        >>> stages = DoubleChainMarkovModel.from_parameters(
        ...     [1, 0], [[0.8, 0.2], [0, 1]], [[0.9, 0.1], [0.3, 0.7]], labels=["a", "b"]
        ... )
        >>> stages.decode(["aabbab"])
        [array([0, 0, 1, 1, 1, 1])]
        """
        matrices, labels = read_matrices(initial, hidden_transitions, emissions, labels)
        self = cls(len(matrices[0]), 0, smoothing=0, categories=labels, handle_unknown="error")
        if isinstance(labels, dict):
            self.channels = list(labels)
            # One row of 10 steps gives the encoder its channels, and samples their default length.
            steps = pd.DataFrame({name: (values * 10)[:10] for name, values in labels.items()})
            self._learn_encoding([steps], None)
        else:
            self._declare_labels(labels)
        self._model, self._parameters = given_hmm(*matrices)
        self.converged_, self.n_iter_, self.log_likelihood_path_ = True, 0, np.empty(0)
        self.n_symbols_ = 0.0
        self._set_likelihood(np.nan, self._full_count(), 1.0)
        return self

    @property
    def categories_(self) -> Any:
        """The labels of the states; for several channels, a dict of them by name."""
        check_is_fitted(self)
        labels = {name: alphabet.to_array() for name, alphabet in self._alphabets().items()}
        return labels if len(labels) > 1 else labels.popitem()[1]

    @property
    def state_shares_(self) -> Floats:
        check_is_fitted(self)
        return self._parameters.shares.copy()

    @property
    def initial_probabilities_(self) -> Floats:
        check_is_fitted(self)
        return self._parameters.first_state

    @property
    def hidden_transition_matrix_(self) -> pd.DataFrame:
        return self._labelled().transition_matrix()

    @property
    def emission_matrix_(self) -> Any:
        matrices = self._labelled().emission_matrices()
        return matrices if len(matrices) > 1 else matrices.popitem()[1]

    def decode(self, X: Any) -> list[Ints]:
        """Return the most probable hidden path of each sequence (Viterbi).

        The first `max_order` symbols precede the hidden chain; they repeat its first state.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, and may have gaps.

        Returns
        -------
        list of ndarray of shape (length,)
        """
        check_is_fitted(self)
        return self._predictor().per_step(self._encode(X), self._model.decode)

    def state_proba(self, X: Any, lookahead: bool = True) -> list[Floats]:
        """Return the distribution of the hidden state at each step.

        The first `max_order` symbols precede the hidden chain. They repeat its first posterior, or
        without `lookahead` its prior.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, and may have gaps.
        lookahead : bool, default=True
            Use the whole sequence (smoothing), or only the symbols up to that step (filtering).

        Returns
        -------
        list of ndarray of shape (length, n_components)
        """
        check_is_fitted(self)
        check_flag("lookahead", lookahead)
        compute = self._model.state_proba if lookahead else self._model.filtered_proba
        return self._predictor().per_step(self._encode(X), compute)

    def hidden_coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return the effects of the covariates on the hidden chain, for `hidden_model="logit"`.

        They are log-odds: of the first state against state 0, and of each move against staying.
        Numbers are in the user's units, and categories are measured from their first level. The
        errors come from the observed information, so they allow for the states being hidden. With
        a survey's weights they are sandwich errors, with a row as the unit.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            `term`, `label`, `estimate`, `std_error`, `lower` and `upper`. The `label` reads
            "start in 1", or "0 to 1" for a move. What the data leave open has an infinite error.

        See Also
        --------
        sklearn_seq.plotting.plot_coefficients : Draw them.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_seq import DoubleChainMarkovModel
        >>> paths = ["aaaa", "aaab", "aabb", "abbb", "bbbb", "bbba", "bbaa", "baaa"]
        >>> X = pd.DataFrame(map(list, paths * 2)).assign(treated=[0] * 8 + [1] * 8)
        >>> model = DoubleChainMarkovModel(
        ...     order=0, hidden_model="logit", hidden_covariates=["treated"], random_state=0
        ... ).fit(X, sample_weight=[40, 2, 2, 2, 20, 2, 2, 2, 20, 6, 6, 6, 20, 2, 2, 2])
        >>> table = model.hidden_coefficients().set_index(["label", "term"])
        >>> table.loc[("0 to 1", "treated"), ["estimate", "std_error"]].round(1).tolist()
        [1.6, 0.5]
        """
        check_is_fitted(self)
        check_level(level)
        if self._model.logits is None:
            raise ValueError(
                "hidden_coefficients needs a fit with hidden_model='logit' and at least 2 states."
            )
        self._warn_if_errors_mislead()
        spec = self._specification(self._model.structure, self._fitted_arguments)
        fit = StartingModel(self._model, self._parameters)
        return coefficient_table(fit, spec, self._logit_covariates(), self._log_proba, level)

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each cluster, or the expected share of time in each state.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, and may have gaps.

        Returns
        -------
        ndarray of shape (n_sequences, n_components)
        """
        check_is_fitted(self)
        if is_dask(X):
            return lazily(copy.copy(self).predict_proba, X, (self._model.structure.n_states,))
        rows, n_given = self._encode(X).until_absorbed(), self._model.window.n_given
        posteriors = self._predictor().per_step(rows, self._model.state_proba, n_given + 1)
        return np.array([proba[n_given:].mean(axis=0) for proba in posteriors])

    def predict(self, X: Any) -> Ints:
        """Return the cluster of each sequence, or the state in which it spends most time.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, and may have gaps.

        Returns
        -------
        ndarray of shape (n_sequences,)
        """
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Ints:
        """Fit the model, and return `predict(X)`.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per case, in any form that `fit` takes.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the fit.

        Returns
        -------
        ndarray
            What `predict` returns for `X`.
        """
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def _check_arguments(self) -> None:
        check_number("n_components", self.n_components, 1, integer=True)
        check_number("order", self.order, 0, MAX_ORDER, integer=True)
        check_number("hidden_order", self.hidden_order, 0, MAX_ORDER, integer=True)
        self._check_max_order(self.order)
        check_choice("visible_model", self.visible_model, ["full", "mtd", "mtdg"])
        check_choice(
            "hidden_model", self.hidden_model, ["full", "mtd", "mtdg", "identity", "logit"]
        )
        check_search_arguments(self, ["auto", "em", "ea", "ea+em"])
        if self.hidden_model == "logit" and (self.hidden_order != 1 or "ea" in self.optimizer):
            raise ValueError(
                "hidden_model='logit' needs hidden_order=1, and optimizer='auto' or 'em'; got "
                f"{self.hidden_order!r} and {self.optimizer!r}."
            )
        if self.early_stopping not in ("auto", True, False):
            raise ValueError(
                f"early_stopping must be 'auto', True or False; got {self.early_stopping!r}."
            )
        self._check_parameter_count()
        check_label_arguments(self)

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[SequenceRows, Floats]:
        rows, weights = super()._learn_encoding(X, sample_weight)
        summed_out = self._encoder.covariates
        if self.hidden_model == "logit":
            summed_out = summed_out[: self._n_visible_covariates]
            present = rows.take(np.flatnonzero(weights))
            self._logit_covariates().warn_of_guesses(present, self.max_order or self.order)
        if summed_out:
            for channel in channels_of(rows):
                warn_of_covariate_gaps(channel, weights, summed_out)
        return rows, weights

    def _encode(self, X: Any) -> SequenceRows:
        rows = super()._encode(X)
        if self.hidden_model == "logit":
            self._logit_covariates().warn_of_guesses(rows, self.max_order or self.order)
        return rows

    def _channels(self, data: Sequences) -> list[int]:
        """List the columns of covariates, visible ones first, and note which each chain reads."""
        visible = find_channels(data, self.covariates, "covariates")
        hidden = find_channels(data, self.hidden_covariates, "hidden_covariates")
        columns = list(dict.fromkeys(visible + hidden))
        self._n_visible_covariates = len(visible)
        self._hidden_covariates = tuple(map(columns.index, hidden))
        return columns

    def _taken_as_numbers(self, channels: list[int]) -> list[int]:
        return channels[self._n_visible_covariates :] if self.hidden_model == "logit" else []

    def _logit_covariates(self) -> LogitCovariates:
        return LogitCovariates(self._encoder, self._hidden_covariates, self._n_visible_covariates)

    def _predictor(self) -> Predictor:
        return Predictor(self._model, self._encoder.margins, self._logit_covariates())

    def _alphabets(self) -> dict[Hashable, Alphabet]:
        """The alphabet of each channel, by its name."""
        if isinstance(self._encoder, ChannelEncoder):
            return {channel.name: channel.alphabet for channel in self._encoder.channels}
        return {"state": self._encoder.alphabet}

    def _given_entry(self) -> Conditioning:
        """Hidden states run through the steps before entry, so only a chain's fit can skip them.

        The figures of other models skip them, if there are first symbols to take as given.
        """
        if not (self.max_order or self.order):
            return "nothing"
        return "fit" if self.n_components == 1 and self.channels is None else "figures"

    def _has_own_start(self) -> bool:
        """An HMM has its own chance of being absorbed at the first step, unless it is an MTD."""
        is_table = self.visible_model == "full" or not self._n_visible_covariates
        return super()._has_own_start() or (is_table and not self._is_plain_chain())

    def _is_plain_chain(self) -> bool:
        return self.n_components == 1 and len(self._alphabets()) == 1

    def _make_shape(self) -> DoubleChainShape:
        is_identity = self.hidden_model == "identity"
        order = 1 if is_identity else int(self.hidden_order)
        # So many first steps must be told apart: they have initial distributions, or own fates.
        n_apart = max(order, bool(self._encoder.absorbing))
        visible = self._make_window(range(1, self.order + 1), self._n_visible_covariates, n_apart)
        visible = replace(visible, n_symbols=len(next(iter(self._alphabets().values()))))
        in_tables = () if self.hidden_model == "logit" else self._hidden_covariates
        levels = tuple(len(self._encoder.covariates[j].alphabet) for j in in_tables)
        lags = tuple(range(1, order + 1))
        hidden = ContextWindow(int(self.n_components), lags, levels, order, order)
        shape = DoubleChainShape(visible, hidden, in_tables, is_identity)
        shape.check_size()
        return shape

    def _specification(
        self, shape: DoubleChainShape, arguments: Mapping[str, Any]
    ) -> Specification:
        """The model of this `shape`, whose two chains are of the kinds that `arguments` name."""
        sizes = [len(alphabet) for alphabet in self._alphabets().values()]
        kinds = arguments["visible_model"], arguments["hidden_model"]
        return Specification(shape, shape.channel_windows(sizes), self._encoder.margins, *kinds)

    def _fit_weighted(self, rows: SequenceRows, weights: Floats) -> None:
        """Finish what must wait until late entry has had its fits, which add unseen rows."""
        super()._fit_weighted(rows, weights)
        if self._model.logits is not None:
            logits = replace(self._model.logits, training=self._training_cases(rows, weights))
            self._model = replace(self._model, logits=logits)
        elif self._is_plain_chain() and self._parameters.allowed is None:
            data = self._rows_in_blocks(rows, weights)
            settings = FirstSymbolSettings(self.smoothing, self.late_entry, self.tol, self.max_iter)
            chain = with_first_symbol(self._model.visible[0], data, self._encoder.margins, settings)
            self._model = replace(self._model, visible=(chain,))

    def _training_cases(self, rows: SequenceRows, weights: Floats) -> TrainingCases:
        """Return the rows that the fit used, from which the errors of the logits are computed."""
        is_kept = weights > 0
        is_late = np.zeros(len(rows), dtype=bool)
        if rows.absorbing and self._has_late_entry():
            follow_up = rows.follow_up()
            is_kept &= ~follow_up.is_absorbed_at_entry
            is_late = follow_up.is_seen_unabsorbed & (follow_up.entry >= self._has_own_start())
        kept = rows.take(np.flatnonzero(is_kept)).until_absorbed()
        has_counts = are_counts(weights, self._declared_weight_type())
        return TrainingCases(kept, weights[is_kept], has_counts, is_late[is_kept])

    def _obstacle_to_partitions(self) -> str:
        if self.hidden_model == "logit":
            return "hidden_model='logit'"
        return "channels" if self.channels is not None else self._obstacle_in_design()

    def _fit_rows(self, rows: SequenceRows, weights: Floats) -> None:
        spec = self._specification(self._make_shape(), vars(self))
        spec.check_mixture_sizes()
        start = self._checked_start(spec)
        is_first_step_a_risk = not (self._has_own_start() or self._has_late_entry())
        if rows.absorbing and is_first_step_a_risk and not self._is_plain_chain():
            warn_if_all_start_alive(rows)
        may_stop_early = bool(self.early_stopping)
        if self.early_stopping == "auto":
            may_stop_early = (self.tol, self.max_iter) == (1e-5, 5000)
        visible_smoothing = self._given_smoothing or [self.smoothing] * len(spec.windows)
        search, covariates = Maximizer.of(self), self._logit_covariates()
        settings = FitSettings(search, may_stop_early, self.smoothing, visible_smoothing)
        fit = fit_double_chain(spec, covariates, rows, weights, self._partitions, start, settings)

        self._model, self._parameters, run = fit.model, fit.parameters, fit.run
        if self.optimizer == "auto" and not run.converged and len(run.path) < self.max_iter:
            record_run(self, run, remedy_for_early_stop(run))
        else:
            record_run(self, run)
        n_nonzero = fit.n_visible_parameters + fit.n_hidden_parameters
        self._record_likelihood(run.value, self._count_parameters(n_nonzero), fit.total)
        if start is None and spec.shape.n_states > 1:
            self._renumber(np.argsort(-fit.parameters.shares, kind="stable"))

    def _checked_start(self, spec: Specification) -> StartingModel | None:
        """The model that `init` or `warm_start` names, if there is one."""
        start = self._starting_model()
        if start is None:
            return None
        changed = self._differences(start, spec)
        if changed:
            raise ValueError(
                f"The model that init or warm_start starts from differs in {list_some(changed)}. "
                "Use the same values for both, or start afresh."
            )
        parameters = start._parameters
        if all(cells.all() for cells in parameters.allowed or ()):  # It has no zeros to keep.
            parameters = replace(parameters, allowed=None)
        return StartingModel(start._model, parameters)

    def _differences(self, other: "DoubleChainMarkovModel", spec: Specification) -> list[str]:
        """The arguments in which the fitted `other` has other labels, or another shape."""
        ours, theirs = ([a.labels for a in model._alphabets().values()] for model in (self, other))
        names = [] if ours == theirs else ["channels or their categories"]
        return names + StartingModel(other._model, other._parameters).differences(spec)

    def _align(self, reference: "DoubleChainMarkovModel") -> None:
        """Renumber the states to match those of another fit, if it has the same shape."""
        if self._differences(reference, self._specification(self._model.structure, vars(self))):
            return
        old_state = self._parameters.matching(reference._parameters)
        allowed = self._parameters.renamed(old_state, self._model.structure.hidden).allowed
        # Fixed zeros tell states apart, however alike they emit.
        if all(map(np.array_equal, allowed or (), reference._parameters.allowed or ())):
            self._renumber(old_state)

    def _renumber(self, old_state: Ints) -> None:
        """Give state `old_state[m]` the number m."""
        self._parameters = self._parameters.renamed(old_state, self._model.structure.hidden)
        self._model = replace(self._model, numbering=self._model.regimes[old_state])

    def _chosen_smoothing(self) -> list[Floats] | None:
        """The masses of each channel. Those of the hidden chain have a prior that holds them."""
        if self.smoothing != "auto" or self._parameters.allowed is not None:
            return None
        return self._model.visible_masses()

    def _is_hidden_markov_model(self) -> bool:
        return self.order == 0 and self.n_components > 1

    def _lag_mixture(self) -> LagMixture | None:
        """The visible model, if the whole model is nothing but an MTD."""
        visible = self._parameters.visible[0]
        is_alone = self._model.structure.n_states == len(self._parameters.visible) == 1
        return visible if is_alone and isinstance(visible, LagMixture) else None

    def _full_count(self) -> int:
        return count_all_parameters(self._model, self._parameters)

    def _cell_counts(self) -> Floats:
        return np.concatenate([channel.counts for channel in self._parameters.visible], axis=None)

    def _lattices(self, rows: SequenceRows) -> Iterator[JointLattice]:
        return self._predictor().lattices(rows)

    def _posteriors(self, rows: SequenceRows) -> Floats:
        return self._predictor().cell_posteriors(rows)

    def _most_probable_missing(self, rows: SequenceRows) -> Floats:
        """Rows that the model's own search cannot serve go to the general one, which is slower."""
        predictor, row_of_cell = self._predictor(), rows.missing_cell_rows()
        incomplete, values = np.unique(row_of_cell), np.empty(len(row_of_cell))
        is_served = predictor.can_complete(rows)[incomplete]
        served, others = incomplete[is_served], incomplete[~is_served]
        if len(others):
            found = super()._most_probable_missing(rows.take(others))
            values[missing_cells_of(rows, others)] = found
        if len(served):
            codes, n_unproved = predictor.best_completion(rows.take(served))
            values[missing_cells_of(rows, served)] = codes
            warn_of_unproved(n_unproved, len(rows))
        return values

    def _avoidance(self, rows: SequenceRows, steps: int, avoided: Array) -> Floats | None:
        """The chance of no `avoided` code in the first 1 to `steps` coming steps of each row."""
        if not self._can_sum_out(rows):
            return None
        logs = self._predictor().avoidance(rows, avoided)
        return np.exp(logs.reshape(len(rows), steps).cumsum(axis=1))

    def _can_sum_out(self, rows: SequenceRows) -> bool:
        return self._predictor().can_sum_out(rows)

    def _draw_missing(self, rows: SequenceRows, rng: np.random.Generator) -> Floats:
        codes = self._predictor().draw_completion(self._with_latent_drawn(rows, rng), rng)
        return codes[rows.codes == MISSING].astype(np.float64)

    def _draw_rest(self, rows: SequenceRows, rng: np.random.Generator) -> SequenceRows:
        """Draw every state of blank rows."""
        codes = self._predictor().draw_rows(rows, rng)
        rows = replace(rows, states=codes[:, 0], absorbing=self._encoder.absorbing)
        return ChannelRows.of(rows, codes) if isinstance(self._encoder, ChannelEncoder) else rows

    def _labelled(self) -> LabelledParameters:
        check_is_fitted(self)
        alphabets, covariates = self._alphabets(), self._encoder.covariates
        return LabelledParameters(self._model, self._parameters, alphabets, covariates)

    def _matrices(self) -> dict[str, pd.DataFrame]:
        return self._labelled().matrices()

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        shape, logits = self._model.structure, self._model.logits
        labelled, alphabets = self._labelled(), self._alphabets()
        names = [covariate.name for covariate in labelled.hidden.covariates]
        if logits is not None:
            names = list(logits.designs[0].names)
        figures = {
            "hidden states": shape.n_states,
            "hidden chain": f"{self.hidden_model}, order {shape.hidden.order}",
            "visible chain": f"{self.visible_model}, order {shape.visible.order}",
            **self._figures(),
            "hidden covariates": list_some(names) or "none",
            "optimizer": self.optimizer,
            "iterations": self.n_iter_,
            "converged": self.converged_,
        }
        if logits is not None:
            figures["standard errors"] = "see hidden_coefficients()"
        sizes = [f"{len(alphabet)} (channel {name!r})" for name, alphabet in alphabets.items()]
        figures["labels"] = ", ".join(sizes) if len(sizes) > 1 else shape.visible.n_symbols
        return figures, labelled.summary_tables()
