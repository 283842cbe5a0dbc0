"""What chains and MTD models have in common."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.criteria import ParameterCountMixin
from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences import (
    FIRST_LAG,
    ContextWindow,
    Lattice,
    SequenceRows,
    draw_symbols,
    viterbi_symbols,
)
from sklearn_seq._transitions import (
    EventTable,
    FirstSymbolSettings,
    LatticeDensity,
    SequenceModel,
    TrainingEvents,
    warn_of_covariate_gaps,
    with_first_symbol,
)
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import check_work
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning
from sklearn_seq.markov._long_run import STEPS_PER_STATE, ContextChain, Transitions
from sklearn_seq.markov._propagation import can_propagate, propagate, recent_past


class VisibleChain(ParameterCountMixin, LatticeDensity):
    """A density without hidden states: the last few symbols and the covariates decide the next.

    Its contexts form a first-order chain, which gives the long run, and quicker ways to score,
    forecast and impute than those of other sequence densities.
    """

    order: int
    tol: float
    max_iter: int
    _model: SequenceModel
    # The observations that the estimates are worth in intervals, where gaps or a survey's weights
    # make that differ from their counts.
    _effective_totals: Floats | None

    @abstractmethod
    def _transitions(self, covariates: Any) -> Transitions:
        """Return the unsmoothed transitions, with these covariates held."""

    def absorption_probabilities(self, covariates: Any = None) -> pd.DataFrame:
        """Return the chance of ending in each absorbing label, under the unsmoothed model.

        A label absorbs if `absorbing` names it, or if the model can come to repeat it for ever.

        Parameters
        ----------
        covariates : dict, optional
            Values at which to hold covariates, as in `stationary_distribution`.

        Returns
        -------
        DataFrame
            A row per starting context that is not yet absorbed, and a column per absorbing label.
            What a row lacks to 1 is the chance of going on for ever.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> visits = [["home", "cart", "buy"], ["home", "cart", "home", "exit"], ["home", "exit"]]
        >>> MarkovChain(absorbing=["buy", "exit"]).fit(visits).absorption_probabilities().round(2)
        ... # doctest: +NORMALIZE_WHITESPACE
                buy  exit
        lag 1
        cart   0.67  0.33
        home   0.33  0.67
        """
        chain = self._context_chain(covariates)
        is_end = chain.is_absorbed()
        ends = np.unique(chain.latest[is_end])
        if not len(ends):
            raise ValueError(
                "The model leaves every label again, so none is absorbing. Name those that end a "
                "sequence in absorbing=[...], or use mean_passage_times."
            )
        table = self._by_context(chain, chain.absorption(is_end, ends), ~is_end)
        return table.set_axis(self._labeller.labels.take(ends), axis=1)

    def mean_passage_times(self, covariates: Any = None, *, to: Any = None) -> Any:
        """Return the expected number of steps until each label, under the unsmoothed model.

        Parameters
        ----------
        covariates : dict, optional
            Values at which to hold covariates, as in `stationary_distribution`.
        to : label or list of labels, optional
            Give just the time until any of these. For the absorbing labels, that is the mean time
            to absorption.

        Returns
        -------
        DataFrame, or Series if `to` is given
            A row per starting context and a column per label. The time is 0 from a context that
            ends in the label, and inf if the label may never come.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> model = MarkovChain.from_parameters([[0.9, 0.1], [0.5, 0.5]], labels=["well", "ill"])
        >>> model.mean_passage_times()  # doctest: +NORMALIZE_WHITESPACE
               well   ill
        lag 1
        well    0.0  10.0
        ill     2.0   0.0
        """
        chain = self._context_chain(covariates)
        labels = self._labeller.labels
        if to is not None:
            code_of = self._encoder.alphabet.code_of
            wanted = list(to) if pd.api.types.is_list_like(to) else [to]
            if not wanted or any(label not in code_of for label in wanted):
                raise ValueError(
                    f"to must hold some of the labels {list_some(labels)}; got {to!r}."
                )
            times = chain.passage_times(np.array([code_of[label] for label in wanted]))
            return self._by_context(chain, times[:, None])[0].rename("steps")
        n_steps = len(labels) * len(chain.latest) * STEPS_PER_STATE
        check_work(n_steps, "The table of passage times", "Ask for some labels with to=.")
        columns = [chain.passage_times(np.array([code])) for code in range(len(labels))]
        return self._by_context(chain, np.column_stack(columns)).set_axis(labels, axis=1)

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[SequenceRows, Floats]:
        rows, weights = super()._learn_encoding(X, sample_weight)
        if self.order:
            warn_of_covariate_gaps(rows, weights, self._encoder.covariates)
        return rows, weights

    def _obstacle_to_partitions(self) -> str:
        return self._obstacle_in_design()

    def _gains_from_blocks(self, rows: SequenceRows) -> bool:
        """Complete rows are only counted, once."""
        return not rows.is_complete

    def _fit_weighted(self, rows: SequenceRows, weights: Floats) -> None:
        """Fit the transitions, and then put right the distribution of the first symbol."""
        super()._fit_weighted(rows, weights)
        data = self._rows_in_blocks(rows, weights)
        settings = FirstSymbolSettings(self.smoothing, self.late_entry, self.tol, self.max_iter)
        self._model = with_first_symbol(self._model, data, self._encoder.margins, settings)

    def _training_events(
        self, rows: SequenceRows, weights: Floats, window: ContextWindow, columns: tuple[int, ...]
    ) -> TrainingEvents:
        data = self._rows_in_blocks(rows, weights)
        is_survey = not data.are_counts(self.weight_type)
        return TrainingEvents(data, window, self._encoder.margins, columns, is_survey)

    def _record_given(self) -> None:
        """Set the figures of a model that has seen no data."""
        self.converged_, self.n_iter_, self.log_likelihood_path_ = True, 0, np.empty(0)
        self.n_symbols_ = 0.0
        self._effective_totals = None
        self._set_likelihood(np.nan, self._full_count(), 1.0)

    def _check_has_intervals(self) -> None:
        check_is_fitted(self)
        if np.isnan(self.log_likelihood_):
            raise ValueError(
                "Given parameters have no confidence intervals; fit the model to data."
            )
        self._warn_if_errors_mislead()

    def _warn_of_uncounted_gaps(self) -> None:
        """Older files lack `_effective_totals`, which only the training data could restore."""
        warn(
            "This model was fitted on data with gaps by an earlier version, which took expected "
            "counts for observed ones, so these intervals are too narrow. Fit it again.",
            ApproximationWarning,
        )

    def _context_chain(self, covariates: Any) -> ContextChain:
        """Return the first-order chain of the contexts, with these covariates held."""
        check_is_fitted(self)
        declared = np.array(self._model.window.absorbing, dtype=int)
        transitions = self._transitions(covariates).looking_back().staying_in(declared)
        dead_ends = np.setdiff1d(transitions.symbols, transitions.lags[:, 0])
        if len(dead_ends):
            warn(
                f"Nothing was seen to follow {list_some(self._labeller.labels.take(dead_ends))}, "
                "which is therefore taken to be absorbing. If it is, name it in absorbing=[...].",
                EstimationWarning,
            )
        return ContextChain.of(transitions.staying_in(dead_ends))

    def _by_context(
        self, chain: ContextChain, values: Floats, is_shown: Array | bool = True
    ) -> pd.DataFrame:
        """Label the `values` of the chain's states, as far as those are full contexts."""
        n_contexts, n_lags = chain.contexts.shape
        shown = np.flatnonzero(np.broadcast_to(is_shown, len(values))[:n_contexts])
        window = replace(self._model.window, lags=tuple(range(1, n_lags + 1)))
        events = np.pad(chain.contexts[shown], ((0, 0), (FIRST_LAG, 0)))
        labeller = self._labeller._replace(window=window)
        index, order = labeller.context_index(events, window.lag_columns)
        return pd.DataFrame(values[shown[order]], index)

    def _log_proba(self, rows: SequenceRows) -> Floats:
        """Complete rows need no lattice, if a dense table can hold their events."""
        rows = rows.until_absorbed()
        table = EventTable.of(rows, self._model.window)
        if table is None:
            return super()._log_proba(rows)
        events, _ = table.tally(np.ones(len(rows)))
        with np.errstate(divide="ignore"):
            return table.sum_by_row(events, np.log(self._model.proba(events)))

    def _forecast(self, rows: SequenceRows, steps: int) -> Floats:
        """A row with LATENT covariates gets the mean forecast over the ways to fill them."""
        if not rows.latent.any():
            return super()._forecast(recent_past(self._model, rows), steps)
        cases, origin, share = self._latent_cases(rows)
        proba = self._forecast(cases, steps).reshape(len(cases), steps, -1) * share[:, None, None]
        first_case = np.searchsorted(origin, np.arange(len(rows)))
        return np.add.reduceat(proba, first_case).reshape(-1, proba.shape[2])

    def _memory(self, rows: SequenceRows) -> int | None:
        return None if rows.latent.any() else self._model.window.memory

    def _can_sum_out(self, rows: SequenceRows) -> bool:
        return can_propagate(self._model, rows)

    def _exact_forecast(self, rows: SequenceRows) -> Floats:
        if not self._can_sum_out(rows):  # Even one step can be too much, after a run of gaps.
            return self._posteriors(rows)
        return propagate(self._model, rows, self._encoder.margins)

    def _draw_missing(self, rows: SequenceRows, rng: np.random.Generator) -> Floats:
        """Gaps are drawn from the lattice, and trailing cells one after the other."""
        rows = self._with_latent_drawn(rows, rng)
        states, covariates = rows.states.copy(), rows.covariates.copy()
        is_past = rows.positions < rows.ends()[rows.row_of_cell]
        has_gap = np.bincount(rows.row_of_cell, is_past & (states < 0), len(rows)) > 0
        past = rows.take(np.flatnonzero(has_gap)).trimmed()
        states[is_past & has_gap[rows.row_of_cell]] = self._draw_gaps(past, rng)
        for codes, margin in zip(covariates.T, self._encoder.margins, strict=True):
            codes[codes < 0] = rng.choice(len(margin), size=np.sum(codes < 0), p=margin)
        drawn = self._draw_rest(SequenceRows(states, covariates, rows.starts), rng)
        return drawn.states[rows.states == MISSING].astype(np.float64)

    def _most_probable_missing(self, rows: SequenceRows) -> Floats:
        """Viterbi would maximise over unknown labels and LATENT covariates: those are searched."""

        def viterbi(lattice: Lattice) -> Ints:
            proba = np.maximum(self._model.proba(lattice.events), FLOOR)
            return viterbi_symbols(lattice, proba)[lattice.rows.states == MISSING]

        row_of_cell = rows.missing_cell_rows()
        is_searched = ((rows.count_unknown() > 0) | rows.latent.any(axis=1))[row_of_cell]
        values = np.empty(len(row_of_cell))
        if is_searched.any():
            searched = rows.take(np.unique(row_of_cell[is_searched]))
            values[is_searched] = super()._most_probable_missing(searched)
        if not is_searched.all():
            others = rows.take(np.unique(row_of_cell[~is_searched]))
            values[~is_searched] = np.concatenate(list(map(viterbi, self._lattices(others))))
        return values

    def _draw_gaps(self, rows: SequenceRows, rng: np.random.Generator) -> Ints:
        """Return all states of `rows`, with the gaps drawn. Copies of a row share one lattice."""
        if not len(rows):
            return rows.states
        member, group = group_equal_rows(rows)
        order = np.argsort(group, kind="stable")
        group = group[order]
        parts = []
        first = 0
        for lattice in self._lattices(rows.take(member)):
            copies = group[(first <= group) & (group < first + len(lattice.rows))] - first
            parts.append(draw_symbols(lattice, self._model.flows(lattice)[:, 0], copies, rng))
            first += len(lattice.rows)
        drawn = replace(rows.take(order), states=np.concatenate(parts))
        return drawn.take(np.argsort(order)).states
