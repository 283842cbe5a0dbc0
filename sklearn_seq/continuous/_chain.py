"""The estimator of multi-state models in continuous time."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.density import BaseDensity
from sklearn_seq._base.late_entry import Conditioning
from sklearn_seq._base.protocol import Ability
from sklearn_seq._data.frames import cell_index
from sklearn_seq._data.given import given_labels
from sklearn_seq._data.labels import MISSING
from sklearn_seq._data.weights import are_counts
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.checks import as_generator, check_choice, check_flag, check_number
from sklearn_seq._utils.types import Array, Floats, Seed
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.continuous._arguments import as_rising_times, as_times, learn_study
from sklearn_seq.continuous._fitting import PanelLikelihood, first_state_counts, informative_part
from sklearn_seq.continuous._future import blank_rows, continued_rows
from sklearn_seq.continuous._given import given_model
from sklearn_seq.continuous._model import MultiStateModel, StateDiagram
from sklearn_seq.continuous._quantities import Course, clock_updates, plan_course
from sklearn_seq.continuous._tables import Tables
from sklearn_seq.continuous._visits import VisitEncoder, warn_of_lacking_covariates
from sklearn_seq.exceptions import ConvergenceWarning


class ContinuousTimeChain(BaseDensity[SequenceRows]):
    """A multi-state Markov model for states that are seen at irregular visits.

    A case can move at any moment. The rate from r to s is q_rs·exp(β_rs′z), with the covariates z
    of the last visit, and the chance of each state a time Δt later is a row of exp(QΔt). Each row
    of `X` is a frame with the state first, a column of times, and any covariates. An array of shape
    (n, visits, columns) will do too, padded with NaN. A visit without a state is summed out.

    Parameters
    ----------
    time : str or int, default="years"
        The name or number of the column of times, which are numbers in any unit.
    transitions : list of pairs, optional
        The (from, to) moves that can happen in an instant. By default all that do not leave a
        label of `absorbing` or `exact`.
    covariates : list, optional
        The columns that act on every rate. Numbers are taken as such, and other columns as
        categories. Where a visit lacks one, it is as at the last visit that has it.
    absorbing : list, optional
        Labels that are never left, such as "dead". So are those that `transitions` does not leave.
    exact : list, optional
        Absorbing labels whose time of entry is known, though the state just before is not.
    breaks : list of float, optional
        Times at which all rates may change.
    misclassified : list of pairs, optional
        The (true, seen) errors that a record can have. The true states are then hidden. They may
        involve a state that `transitions` does not leave, but none in `absorbing` or `exact`.
    exact_start : bool, default=False
        Whether the first state of each case is free of such errors. Otherwise the distribution of
        the true first states is estimated with the rates.
    penalty : float, optional
        The λ of a ridge penalty λ Σ β² / 2 on the log hazard ratios of standardised covariates
        and of periods. None is plain maximum likelihood.
    late_entry : bool, default=False
        Whether a case is in the data only because it was not absorbed when it was first seen. The
        scores are then conditional on that. The rates are in any case, unless the first state can
        be misclassified.
    clocks : list or dict, optional
        Numeric covariates that advance with time, such as age; a dict gives their change per unit
        of time. They advance over visits that lack them, and in predictions and samples.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or holds a survey's weights, for which errors
        are sandwich estimates. By default whole numbers are counts.
    categories : "auto", list or dict, default="auto"
        The declared labels of the states, or a dict of lists by column name.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"marginalize", "error"}, default="marginalize"
        Whether missing states are summed out, or raise.
    smoothing : "auto" or float, default="auto"
        The number of cases that are spread evenly over the first states; "auto" is 1. It bears on
        scores and samples, never on the rates.
    tol : float, default=1e-8
        The fit stops when it expects to gain less log-likelihood than this.
    max_iter : int, default=1000
        The most iterations.
    warm_start : bool, default=False
        Whether to start from the last fit.

    Attributes
    ----------
    intensity_matrix_ : DataFrame
        The rates from each row's state to each column's, per unit of time. They are those at the
        average covariates, before any break.
    log_likelihood_ : float
        Given the first state of each case and the times of the visits. Scores cover the first
        states too. Neither compares with those of a model in discrete time.
    n_parameters_, aic_, bic_ : int or float
        The N of BIC is the number of states seen after the first of each case.
    categories_ : ndarray
        The labels of the states.
    n_iter_ : int
        The iterations that the fit took.
    converged_ : bool
        Whether it met `tol`.

    See Also
    --------
    LogitChain : Covariates, for states at regular steps.
    sklearn_seq.io.read_sequences : With ``keep_time=True``, reads a long table of visits.
    sklearn_seq.plotting.plot_rates : Draws the states with their rates.

    Notes
    -----
    An exact entry into D contributes the sum over m of exp(QΔt)[r, m]·Q[m, D]. Errors come from the
    observed information when they are first asked for, so the model keeps its training rows, and so
    does a saved file. Those of derived figures use the delta method, with intervals that are
    symmetric in logarithms or log-odds.

    Examples
    --------
    >>> from sklearn_seq import ContinuousTimeChain
    >>> rates = [[-0.2, 0.2], [0.5, -0.5]]
    >>> truth = ContinuousTimeChain.from_parameters(rates, labels=["well", "ill"])
    >>> X = truth.sample(2000, times=[0, 0.5, 2, 3], random_state=0)
    >>> model = ContinuousTimeChain(time="years").fit(X)
    >>> model.intensity_matrix_.round(1)  # doctest: +NORMALIZE_WHITESPACE
    to    ill  well
    from
    ill  -0.5   0.5
    well  0.2  -0.2
    """

    _encoder: VisitEncoder
    _diagram: StateDiagram
    _model: MultiStateModel
    # A member of a wrapper draws its visits and covariates like its own rows.
    _sampling_encoder: VisitEncoder | None = None
    # Errors are computed from this when they are first asked for. Given rates have none.
    _likelihood: PanelLikelihood | None = None
    _covariance_matrix: Floats | None = None
    _saves = {
        "covariance": "_covariance_matrix",
        "diagram": "_diagram",
        "likelihood": "_likelihood",
        "model": "_model",
        "sampling_encoder": "_sampling_encoder",
    }

    def __init__(
        self,
        time: Hashable = "years",
        transitions: Any = None,
        covariates: Any = None,
        absorbing: Any = None,
        exact: Any = None,
        breaks: Any = None,
        misclassified: Any = None,
        exact_start: bool = False,
        penalty: float | None = None,
        *,
        late_entry: bool = False,
        clocks: Any = None,
        weight_type: str | None = None,
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        smoothing: float | str = "auto",
        tol: float = 1e-8,
        max_iter: int = 1000,
        warm_start: bool = False,
    ) -> None:
        self.time = time
        self.transitions = transitions
        self.covariates = covariates
        self.absorbing = absorbing
        self.exact = exact
        self.breaks = breaks
        self.misclassified = misclassified
        self.exact_start = exact_start
        self.penalty = penalty
        self.late_entry = late_entry
        self.clocks = clocks
        self.weight_type = weight_type
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.smoothing = smoothing
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    @classmethod
    def from_parameters(
        cls,
        intensity_matrix: Any,
        initial: Any = None,
        labels: Any = None,
        *,
        time: Hashable = "years",
        exact: Any = None,
        effects: Mapping[Hashable, Any] | None = None,
        misclassification: Any = None,
        exact_start: bool = False,
    ) -> Self:
        """Build a fitted model from given rates.

        Parameters
        ----------
        intensity_matrix : array-like or DataFrame of shape (n_labels, n_labels)
            The rate from each row's state to each column's, where all covariates are 0. Each row
            sums to 0, or has 0 on the diagonal.
        initial : array-like, Series or dict, optional
            The distribution of the first state; by default even over those that can be left.
        labels : list, optional
            By default the columns of the frame, or 0, 1, 2 and so on.
        time : str, default="years"
            The name of the column of times.
        exact : list, optional
            Absorbing labels whose time of entry is known.
        effects : dict, optional
            For each numeric covariate by name, a matrix of log hazard ratios per unit.
        misclassification : array-like or DataFrame of shape (n_labels, n_labels), optional
            The chance that each row's true state is recorded as each column's.
        exact_start : bool, default=False
            Whether the first state of each case is recorded without error.

        Returns
        -------
        ContinuousTimeChain
            Its errors and `log_likelihood_` are NaN. By default its samples have 10 visits, one
            unit of time apart, and covariates of 0.
        """
        labels = given_labels(labels, "intensity_matrix", intensity_matrix)
        effects = dict(effects or {})
        model = given_model(
            labels, intensity_matrix, initial, effects, misclassification, exact_start
        )
        self = cls(
            time,
            [(labels[r], labels[s]) for r, s in model.diagram.moves],
            list(effects) or None,
            exact=exact,
            misclassified=[(labels[r], labels[s]) for r, s in model.diagram.confusions] or None,
            exact_start=exact_start,
            categories=labels,
            handle_unknown="error",
            smoothing=0,
        )
        self._check_arguments()
        # The encoder learns the form of the samples from a made-up case, which stays in one state.
        states = pd.Series(labels).take([model.diagram.moves[0, 0]] * 10).array
        columns = {"state": states, time: np.arange(10.0), **dict.fromkeys(effects, 0.0)}
        with held_warnings():  # Its covariates never vary.
            self._learn_encoding([pd.DataFrame(columns)], None)
        self._diagram = replace(model.diagram, exact=self._diagram.exact)
        self._model = replace(model, diagram=self._diagram)
        self.n_iter_, self.converged_ = 0, True
        self._set_likelihood(np.nan, len(model.theta), 1.0)
        return self

    @property
    def categories_(self) -> Array:
        """The labels of the states, in the order that probabilities use."""
        check_is_fitted(self)
        return self._encoder.alphabet.to_array()

    @property
    def intensity_matrix_(self) -> pd.DataFrame:
        """The rates at the average covariates, before any break."""
        return self._tables().matrix(self._first_course().intensities, level=None)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return the log rates and the log hazard ratios, with their errors.

        The term "intercept" is the log rate where all numbers are 0 and all categories at their
        first level, before any break. A period is measured against the time before the first break.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            `term`, `from`, `to`, `estimate`, `std_error`, `lower` and `upper`. The exponentials of
            the estimates and bounds are rates and hazard ratios.
        """
        return self._tables().coefficients(level)

    def transition_matrix(
        self, t: float, covariates: Any = None, *, start: float = 0.0, level: float | None = None
    ) -> pd.DataFrame:
        """Return the chance of being in each true state a time `t` after being in each.

        Parameters
        ----------
        t : float
            The time that passes.
        covariates : dict, optional
            A value for some covariates, by name. The others are at their average. Clocks start at
            this value, and advance.
        start : float, default=0
            The time from which `t` counts. It matters if there are breaks.
        level : float, optional
            The coverage of intervals, if they are wanted.

        Returns
        -------
        DataFrame
            A row for each first state and a column for each last. Given `level`, a row for each
            (from, to), with `estimate`, `std_error`, `lower` and `upper`.
        """
        check_number("t", t)
        course = self._course(start, t, covariates)
        return self._tables().matrix(course.transition_matrix, level, is_probability=True)

    def expected_time(
        self,
        t: float = np.inf,
        covariates: Any = None,
        *,
        start: float = 0.0,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Return the expected time in each state during the next `t`, over all stays in it.

        Parameters
        ----------
        t : float, default=inf
            The horizon. Without one, the time in an absorbing state is infinite, and the sum over
            the other states is the life expectancy.
        covariates : dict, optional
            A value for some covariates, by name. The others are at their average. Clocks start at
            this value, and advance.
        start : float, default=0
            The time from which `t` counts. It matters if there are breaks.
        level : float, optional
            The coverage of intervals, if they are wanted.

        Returns
        -------
        DataFrame
            A row for each first state, and a column for each state in which time is spent. Given
            `level`, a row for each (from, to), with `estimate`, `std_error`, `lower` and `upper`.
        """
        if not (isinstance(t, float) and t == np.inf):
            check_number("t", t)
        return self._tables().matrix(self._course(start, t, covariates).expected_times, level)

    def sojourn_times(
        self, covariates: Any = None, *, start: float = 0.0, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the mean length of one stay in each state that can be left.

        Parameters
        ----------
        covariates : dict, optional
            A value for some covariates, by name. The others are at their average.
        start : float, default=0
            The time whose rates are taken to last. It matters if there are breaks.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            Indexed by state, with `estimate`, `std_error`, `lower` and `upper`.
        """
        return self._tables().sojourn_times(self._course(start, 0.0, covariates), level)

    def forecast_proba(self, X: Any, times: Any, covariates: Any = None) -> pd.DataFrame:
        """Return the distribution of the state at some times after each case's last known state.

        Under misclassification it is that of the state that a visit would record.

        Parameters
        ----------
        X : list of DataFrame or array
            The visits so far, in any form that `fit` takes.
        times : float or list of float
            How far to look ahead, counting from the last visit that has a state.
        covariates : dict, optional
            Values from that visit on, by name: one, or one for each case. By default they are
            those of that visit. Clocks advance.

        Returns
        -------
        DataFrame
            Indexed by (row, time), with a column per label.
        """
        check_is_fitted(self)
        ahead = as_times("times", times)
        if not len(ahead) or ahead.min() < 0:
            raise ValueError("times must hold at least one time to look ahead, and none below 0.")
        updates = clock_updates(self._diagram, self._encoder.speeds, ahead.max())
        rows, cells = continued_rows(self._encoder, self._encode(X), ahead, updates, covariates)
        frame = self._encoder.label_frame(rows, self._model.posteriors(rows, cells))
        row, step = np.divmod(np.arange(len(cells)), len(ahead))
        return frame.set_axis(cell_index(X, row, pd.Index(ahead[step], name="time")))

    def sample(  # type: ignore[override]
        self,
        n_samples: int = 1,
        times: Any = None,
        covariates: Any = None,
        random_state: Seed = None,
    ) -> Any:
        """Draw cases, each with its visits until it is absorbed.

        Parameters
        ----------
        n_samples : int, default=1
            The number of cases.
        times : list of float or list of such lists, optional
            The times of the visits, for all cases or for each. By default their number and the
            waits between them are drawn like those in fit. The entry into a label of `exact` is
            recorded at its own time.
        covariates : dict, optional
            Values by name: one, or one for each case. Clocks start there, and advance. What is
            not given is drawn like the training data.
        random_state : int, RandomState or Generator, optional
            The source of the draws.

        Returns
        -------
        list of DataFrame, or arrays
            In the form of the training data, with the state, the time and the covariates.
        """
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        rng = as_generator(random_state)
        return self._encoder.decode(self._sample_rows(n_samples, rng, times, covariates))

    def _check_arguments(self) -> None:
        check_choice("missing", self.missing, ["marginalize", "error"])
        check_choice("handle_unknown", self.handle_unknown, ["smooth", "error"])
        check_number("smoothing", self.smoothing, also=["auto"])
        check_flag("late_entry", self.late_entry)
        as_rising_times("breaks", self.breaks)
        check_flag("exact_start", self.exact_start)
        check_flag("warm_start", self.warm_start)
        check_number("penalty", self.penalty, also=[None])
        check_number("tol", self.tol)
        check_number("max_iter", self.max_iter, 1, integer=True)

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[SequenceRows, Floats]:
        """Learn the diagram too, so that all copies in a wrapper have the same parameters."""
        self._encoder, self._diagram, rows, weights = learn_study(self, X, sample_weight)
        self._sampling_encoder = None
        return rows, weights

    def _encode(self, X: Any) -> SequenceRows:
        rows = self._encoder.encode(X)
        warn_of_lacking_covariates(self._diagram.design, rows, np.ones(len(rows), dtype=bool))
        return rows

    def _fit_rows(self, rows: SequenceRows, weights: Floats) -> None:
        diagram, start = self._diagram, None
        if self.warm_start and self.__sklearn_is_fitted__():
            start = self._model.theta if len(self._model.theta) == diagram.n_parameters else None
        likelihood = PanelLikelihood(
            diagram,
            *informative_part(diagram, rows, weights),
            has_counts=are_counts(weights, self.weight_type),
            late_entry=bool(self.late_entry),
            penalty=float(self.penalty or 0),
        )
        estimate = likelihood.maximize(start, self.tol, self.max_iter)
        counts = first_state_counts(diagram, estimate.theta, rows, weights, self.tol, self.max_iter)
        counts += (1.0 if self.smoothing == "auto" else float(self.smoothing)) / len(counts)
        self._model = MultiStateModel(diagram, estimate.theta, counts / counts.sum())
        # The copy leaves behind the intervals that the likelihood has cached.
        self._likelihood = replace(likelihood)
        self._covariance_matrix = None
        self.n_iter_, self.converged_ = estimate.n_iter, estimate.converged
        n_moves_seen = max(weights @ np.maximum(rows.count_known() - 1, 0), 1.0)
        self._set_likelihood(estimate.log_likelihood, estimate.n_parameters, n_moves_seen)
        if not estimate.converged:
            warn(
                f"The rates did not converge in {self.max_iter:,} iterations. Raise max_iter, or "
                "allow fewer transitions.",
                ConvergenceWarning,
            )
        self._tables().warn_of_undetermined(estimate.is_undetermined)

    def _can(self, ability: Ability) -> bool:
        return ability == "forecast times" or super()._can(ability)

    def _given_entry(self) -> Conditioning:
        return "fit"

    def _log_proba(self, rows: SequenceRows) -> Floats:
        return self._model.log_proba(rows)

    def _posteriors(self, rows: SequenceRows) -> Floats:
        return self._model.posteriors(rows, np.flatnonzero(rows.states == MISSING))

    def _sample_rows(
        self, n_samples: int, rng: np.random.Generator, times: Any = None, covariates: Any = None
    ) -> SequenceRows:
        encoder = self._sampling_encoder or self._encoder
        return self._model.draw(blank_rows(encoder, n_samples, times, covariates, rng), rng)

    def _learn_sampling(self, rows: SequenceRows, weights: Floats) -> None:
        self._sampling_encoder = self._encoder.describing(rows, weights)

    def _count_observations(self, rows: SequenceRows) -> Array:
        return rows.count_known()

    def _count_all_parameters(self, rows: SequenceRows) -> float:
        """Count the shares of the first states too, unless they are among the parameters."""
        if self._diagram.has_hidden_start:
            return float(self.n_parameters_)
        first_states = np.unique(rows.states[rows.positions == 0].clip(min=MISSING))
        return float(self.n_parameters_ + len(first_states) - 1)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures = {"states": self._diagram.n_states, "moves": len(self._diagram.moves)}
        return figures, self._tables().summary(self._first_course())

    def _course(self, start: float, t: float, covariates: Any) -> Course:
        check_is_fitted(self)
        return plan_course(self._encoder, self._diagram, start, t, covariates)

    def _first_course(self) -> Course:
        """An instant before any break, at the average covariates."""
        start = np.nextafter(self._diagram.breaks.min(initial=0.0), -np.inf)
        return self._course(float(start), 0.0, None)

    def _tables(self) -> Tables:
        check_is_fitted(self)
        return Tables(self._encoder, self._diagram, self._model.theta, self._covariance)

    def _covariance(self) -> Floats:
        self._warn_if_errors_mislead()
        if self._likelihood is None:
            return np.full((len(self._model.theta),) * 2, np.nan)
        if self._covariance_matrix is None:
            self._covariance_matrix = replace(self._likelihood).covariance(self._model.theta)
        return self._covariance_matrix
