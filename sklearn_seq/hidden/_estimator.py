"""The double chain estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._core.base import check_label_arguments
from sklearn_seq._core.checks import check_choice, check_number, list_some
from sklearn_seq._core.criteria import ParameterCountMixin
from sklearn_seq._core.types import Array, Floats, Ints, Seed
from sklearn_seq._optimize import Search, check_search_arguments, record_run
from sklearn_seq._sequences import (
    POSITION,
    SYMBOL,
    ContextWindow,
    Lattice,
    SequenceRows,
    Sequences,
    find_channels,
)
from sklearn_seq._transitions import (
    MAX_ORDER,
    ContextTable,
    Labeller,
    LagMixture,
    SearchedDensity,
    TrainingEvents,
    check_mixture_size,
    full_table_count,
)
from sklearn_seq.hidden._coupling import Structure
from sklearn_seq.hidden._fitting import fit_double_chain
from sklearn_seq.hidden._gaps import has_no_neighbours, mark_gaps, warn_of_open_parameters
from sklearn_seq.hidden._likelihood import HiddenLikelihood, is_mixture


class DoubleChainMarkovModel(ParameterCountMixin, SearchedDensity):
    """A hidden chain that picks, at each step, which visible chain is in force.

    `order=0` is a hidden Markov model, `hidden_model="identity"` clusters whole sequences, and
    `n_components=1` is the visible model alone. `X` takes the same forms as for `MarkovChain`.

    Parameters
    ----------
    n_components : int, default=2
        The number of hidden states. They are numbered by falling share of the symbols.
    order, hidden_order : int, default=1
        The orders of the visible and of the hidden chain.
    visible_model : {"full", "mtd", "mtdg"}, default="full"
        A table over all contexts, or a mixture of lags as in `MTDEstimator`.
    hidden_model : {"full", "mtd", "mtdg", "identity"}, default="full"
        Likewise. Under "identity" a sequence keeps its first state, and `hidden_order` is unused.
    covariates, hidden_covariates : list of str or int, optional
        The covariates of each level, by name or by channel; channel 0 is the state. Those of the
        hidden level also act on its first states, and so on the membership of clusters.
    optimizer : {"auto", "em", "ea", "ea+em"}, default="auto"
        Generalised EM, an evolutionary search, or the two in turn. "auto" is accelerated EM.
    n_init : "auto" or int, default="auto"
        The number of starts, of which the worse half is dropped again and again. "auto" is 4 to
        32, fewer for large data; it is 1 for the evolutionary search and from a fitted model.
    max_order : int, optional
        The hidden chain starts after this many symbols, which the fit leaves out; by default
        `order`. Give models the same value to compare `log_likelihood_`, `aic_` and `bic_`.
    tol : float, default=1e-5
        A run stops when an iteration gains less log-likelihood than this (per 10,000 symbols, if
        there are more).
    max_iter : int, default=5000
    random_state : int, RandomState or Generator, optional
    n_jobs : int, optional
        The number of starts to run at once. It does not change the result.
    init : "random" or DoubleChainMarkovModel, default="random"
        A fitted model to start from must have the same states, orders and covariates.
    warm_start : bool, default=False
        Start from the previous fit, if there is one.
    population_size, n_generations : int, default=20
    crossover_probability : float, default=0.5
    mutation_probability : float, default=0.05
    local_steps : int, default=2
        The settings of the evolutionary search; each child gets `local_steps` steps of EM.
    smoothing : "auto" or float, default="auto"
        The mass that each distribution borrows from a simpler one in predictions. "auto" chooses
        it by leave-one-out; 0 is pure maximum likelihood.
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

    Attributes
    ----------
    initial_probabilities_ : ndarray of shape (n_components,)
        The distribution of the first hidden state, averaged over the covariates seen in fit.
    hidden_transition_matrix_ : DataFrame
        A row per hidden context and a column per state.
    emission_matrix_ : DataFrame
        A row per state and visible context, and a column per label. These three are unsmoothed;
        `summary().tables` also has the weights and matrices of a mixture.
    state_shares_ : ndarray of shape (n_components,)
        The expected share of the counted symbols in each state.
    log_likelihood_, aic_, bic_ : float
        On the counted symbols of the training data, without smoothing.
    n_parameters_ : int
        Those of the initial distributions and both levels; by default zeros drop out.
    n_symbols_ : float
        The number of symbols counted, which is the N of BIC.
    converged_ : bool
    n_iter_ : int
    log_likelihood_path_ : ndarray of shape (n_iterations,)
        The log-likelihood after each iteration or generation of the best run.
    categories_ : ndarray
    covariate_categories_ : dict of ndarray
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        These two only if `X` is a table. Sequences of other lengths can still be scored.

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

    _INITS = ("random",)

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

    @property
    def state_shares_(self) -> Floats:
        check_is_fitted(self)
        return self._parameters.shares.copy()

    @property
    def initial_probabilities_(self) -> Floats:
        shares, table = self.state_shares_, self._parameters.initial
        first = table.events[:, POSITION] == 0
        if not first.any():
            return shares
        counts = np.bincount(table.events[first, SYMBOL], table.counts[0, first], len(shares))
        return counts / counts.sum()

    @property
    def hidden_transition_matrix_(self) -> pd.DataFrame:
        check_is_fitted(self)
        legend = self._hidden_labeller
        if self._model.structure.is_identity:
            return pd.DataFrame(np.eye(len(legend.labels)), legend.term_labels(0), legend.labels)
        return _full_table(legend, self._parameters.transition, 0)

    @property
    def emission_matrix_(self) -> pd.DataFrame:
        states, legend = range(len(self.state_shares_)), self._labeller
        tables = {m: _full_table(legend, self._parameters.visible, m) for m in states}
        matrix = pd.concat(tables, names=["state"])
        return matrix if legend.term_names else matrix.droplevel(1)

    def decode(self, X: Any) -> list[Ints]:
        """Return the most probable hidden path of each sequence (Viterbi).

        The first `max_order` symbols precede the hidden chain; they repeat its first state.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes

        Returns
        -------
        list of ndarray of shape (length,)
        """
        check_is_fitted(self)
        return self._per_step(X, self._model.decode, 0)

    def state_proba(self, X: Any) -> list[Floats]:
        """Return the distribution of the hidden state at each step, given the whole sequence.

        The first `max_order` symbols precede the hidden chain; they repeat its first posterior.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes

        Returns
        -------
        list of ndarray of shape (length, n_components)
        """
        check_is_fitted(self)
        return self._per_step(X, self._model.state_proba, 0)

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each cluster, or the expected share of time in each state.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes

        Returns
        -------
        ndarray of shape (n_sequences, n_components)
        """
        check_is_fitted(self)
        head = self._model.window.head
        posteriors = self._per_step(X, self._model.state_proba, head + 1)
        return np.array([proba[head:].mean(axis=0) for proba in posteriors])

    def predict(self, X: Any) -> Ints:
        """Return the cluster of each sequence, or the state in which it spends most time.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes

        Returns
        -------
        ndarray of shape (n_sequences,)
        """
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Ints:
        """Fit the model, and return `predict(X)`."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def _per_step(self, X: Any, compute: Callable[[Lattice], Array], shortest: int) -> list[Array]:
        """Split a result per step by sequence. A short one is continued until it has a state."""
        rows = self._encode(X)
        ends = rows.ends()
        rows = rows.resized(np.maximum(ends, self._model.window.head + 1))
        lattices = self._lattices(mark_gaps(rows, self._model.window))
        values = np.concatenate(list(map(compute, lattices)))
        spans = zip(rows.starts[:-1].tolist(), np.maximum(ends, shortest).tolist(), strict=True)
        return [values[start : start + length] for start, length in spans]

    def _log_proba(self, rows: SequenceRows) -> Floats:
        return super()._log_proba(mark_gaps(rows.trimmed(), self._model.window))

    def _check_arguments(self) -> None:
        check_number("n_components", self.n_components, 1, integer=True)
        check_number("order", self.order, 0, MAX_ORDER, integer=True)
        check_number("hidden_order", self.hidden_order, 0, MAX_ORDER, integer=True)
        self._check_max_order(self.order)
        check_choice("visible_model", self.visible_model, ["full", "mtd", "mtdg"])
        check_choice("hidden_model", self.hidden_model, ["full", "mtd", "mtdg", "identity"])
        check_search_arguments(self, ["auto", "em", "ea", "ea+em"])
        self._check_parameter_count()
        check_label_arguments(self)

    def _channels(self, data: Sequences) -> list[int]:
        """The visible covariates come first. This also notes which of all each level reads."""
        visible = find_channels(data, self.covariates, "covariates")
        hidden = find_channels(data, self.hidden_covariates, "hidden_covariates")
        channels = list(dict.fromkeys(visible + hidden))
        self._n_visible_covariates = len(visible)
        self._hidden_covariates = tuple(map(channels.index, hidden))
        return channels

    def _make_structure(self) -> Structure:
        is_identity, n_states = self.hidden_model == "identity", int(self.n_components)
        order = 1 if is_identity else int(self.hidden_order)
        visible = self._make_window(range(1, self.order + 1), self._n_visible_covariates, order)
        levels = tuple(len(self._encoder.covariates[j].alphabet) for j in self._hidden_covariates)
        hidden = ContextWindow(n_states, tuple(range(1, order + 1)), levels, order, order)
        structure = Structure(visible, hidden, self._hidden_covariates, is_identity)
        structure.check_size()
        if is_mixture(self.visible_model, visible):
            check_mixture_size(visible, self.visible_model == "mtd", n_states)
        return structure

    def _fit_rows(self, rows: SequenceRows, weights: Floats) -> None:
        structure, start = self._make_structure(), self._starting_model()
        if start is not None:
            self._check_same_shape(start, structure)
        window = structure.visible
        columns = window.columns(n_lags=2 if is_mixture(self.visible_model, window) else None)
        warn_of_open_parameters(rows, structure)
        marked = rows = rows.trimmed()
        if structure.n_states > 1 and (marked := mark_gaps(rows, window)) is not rows:
            window = replace(window, n_symbols=window.n_symbols + 1)
        evidence = TrainingEvents(
            marked,
            weights,
            window,
            self._encoder.margins,
            columns,
            pool=True,
            from_entry=structure.n_states == 1,
        )
        if marked is not rows:
            is_counted = (rows.positions >= window.head) & (rows.states >= 0)
            evidence.total = float(weights[rows.row_of_cell] @ is_counted)
        kinds = self.visible_model, self.hidden_model
        likelihood = HiddenLikelihood(evidence, structure, *kinds, has_no_neighbours(rows))
        init = None if start is None else start._parameters
        fit = fit_double_chain(likelihood, init, Search.of(self), self.smoothing)
        self._model, self._parameters = fit.model, fit.parameters
        record_run(self, fit.run)
        self._record_likelihood(evidence, fit.run.value, self._count_parameters(fit.n_parameters))

    def _full_count(self) -> int:
        structure, parameters = self._model.structure, self._parameters

        def count(level: ContextTable | LagMixture, window: ContextWindow) -> int:
            return level.full_count if isinstance(level, LagMixture) else full_table_count(window)

        hidden = structure.hidden
        initial = (replace(hidden, lags=hidden.lags[:i]) for i in range(hidden.order))
        return (
            structure.n_states * count(parameters.visible, structure.visible)
            + sum(map(full_table_count, initial))
            + (0 if structure.is_identity else count(parameters.transition, hidden))
        )

    def _cell_counts(self) -> Floats:
        return self._parameters.visible.counts

    def _check_same_shape(self, start: Any, structure: Structure) -> None:
        old, parameters = start._model.structure, start._parameters
        is_same = {
            "n_components": old.n_states == structure.n_states,
            "order": old.visible.lags == structure.visible.lags,
            "hidden_order": old.hidden.lags == structure.hidden.lags,
            "covariates": old.visible.levels == structure.visible.levels,
            "hidden_covariates": old.hidden_covariates == structure.hidden_covariates,
            "visible_model": isinstance(parameters.visible, LagMixture)
            == is_mixture(self.visible_model, structure.visible),
            "hidden_model": isinstance(parameters.transition, LagMixture)
            == is_mixture(self.hidden_model, structure.hidden),
        }
        if changed := [name for name, same in is_same.items() if not same]:
            raise ValueError(
                f"The model that init or warm_start starts from differs in {list_some(changed)}. "
                "Use the same values for both, or start afresh."
            )

    @property
    def _hidden_labeller(self) -> Labeller:
        structure = self._model.structure
        covariates = [self._encoder.covariates[j] for j in structure.hidden_covariates]
        return Labeller(structure.hidden, pd.Index(np.arange(structure.n_states)), covariates)

    def _levels(self) -> dict[str, tuple[Labeller, ContextTable | LagMixture, int]]:
        """The hidden transitions unless they are fixed, and the visible model of each state."""
        structure, parameters = self._model.structure, self._parameters
        levels = {"hidden": (self._hidden_labeller, parameters.transition, 0)}
        if structure.is_identity or structure.n_states == 1:
            levels.clear()
        states = range(structure.n_states)
        return levels | {f"state {m}": (self._labeller, parameters.visible, m) for m in states}

    def _matrices(self) -> dict[str, pd.DataFrame]:
        matrices: dict[str, pd.DataFrame] = {}
        for prefix, (legend, level, regime) in self._levels().items():
            if isinstance(level, LagMixture):
                named = legend.matrices(level, regime).values()
                matrices |= {f"{prefix}, {name}": matrix for name, matrix in named}
            elif prefix == "hidden" or legend.term_names:
                matrices[f"{prefix} transitions"] = legend.compact_frame(level, regime)
            elif regime == 0:
                matrices["emissions"] = self.emission_matrix_
        return matrices

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        structure, hidden = self._model.structure, self._hidden_labeller
        figures = {
            "hidden states": structure.n_states,
            "hidden chain": f"{self.hidden_model}, order {structure.hidden.order}",
            "visible chain": f"{self.visible_model}, order {structure.visible.order}",
            **self._figures(),
            "hidden covariates": list_some(c.name for c in hidden.covariates) or "none",
            "optimizer": self.optimizer,
            "iterations": self.n_iter_,
            "converged": self.converged_,
        }
        states = {"initial": self.initial_probabilities_, "share of symbols": self.state_shares_}
        tables = {"states": pd.DataFrame(states).rename_axis("state")}
        if structure.hidden.order > 1 or hidden.covariates:
            tables["initial distributions"] = hidden.compact_frame(self._parameters.initial, 0)
        for prefix, (legend, level, regime) in self._levels().items():
            if isinstance(level, LagMixture):
                tables[f"{prefix}, weights"] = legend.weights(level, regime).to_frame()
        return figures, tables | self._matrices()


def _full_table(legend: Labeller, level: ContextTable | LagMixture, regime: int) -> pd.DataFrame:
    if isinstance(level, LagMixture):
        return legend.implied(level, regime)[0]
    return legend.frame(level, level.proba[regime])
