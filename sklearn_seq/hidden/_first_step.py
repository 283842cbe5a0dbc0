"""The first step of a hidden Markov model with absorbing labels.

A model of order 0 emits its first symbol like any other, so each row would count as having survived
one risk more than it has. But a cohort starts alive because it was recruited so. The first step
therefore has its own chance of each *fate*: not being absorbed, or each absorbing label. Given that
it is not absorbed, a state emits the other labels in their usual proportions.
"""

import numpy as np

from sklearn_seq._sequences import POSITION, SYMBOL, ContextWindow, SequenceRows
from sklearn_seq._transitions import ParameterLayout, SequenceModel
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning

# A fit leaves each state this chance of surviving a step, so that rounding cannot lose it.
_LEAST_SURVIVAL = 1e-9


def fate_of(symbols: Ints, window: ContextWindow) -> Ints:
    """0 for a symbol that is not absorbing, and otherwise 1 + its place among those that are."""
    fates = np.zeros(window.n_symbols + 1, dtype=np.int32)
    fates[list(window.absorbing)] = 1 + np.arange(len(window.absorbing))
    return fates[symbols]


def fate_shares(
    events: Ints, counts: Floats, window: ContextWindow, smoothing: float | str
) -> Floats:
    """The smoothed chance of each fate, from the counts of the events of the first step."""
    n_fates = 1 + len(window.absorbing)
    mass = 1.0 if isinstance(smoothing, str) else smoothing
    shares = np.bincount(fate_of(events[:, SYMBOL], window), counts, n_fates)
    shares = shares + mass / n_fates + 1e-300
    return shares / shares.sum()


def proba_with_fates(model: SequenceModel, events: Ints, fates: Floats) -> Floats:
    """`model.proba`, where the first step has the chances `fates`."""
    proba = model.proba(events)
    first = np.flatnonzero(events[:, POSITION] == 0)
    absorbed, survival = events[first], np.ones(len(first))
    for code in model.window.absorbing:
        absorbed[:, SYMBOL] = code
        survival -= model.proba(absorbed)
    fate = fate_of(events[first, SYMBOL], model.window)
    given_fate = np.where(fate > 0, 1.0, proba[first] / np.maximum(survival, _LEAST_SURVIVAL**2))
    proba[first] = fates[fate] * given_fate
    return proba


def warn_if_all_start_alive(rows: SequenceRows) -> None:
    """Warn for an MTD of covariates alone, whose first step cannot have a chance of its own."""
    if not np.isin(rows.states[rows.positions == 0], rows.absorbing).any():
        warn(
            "No sequence starts absorbed, but with order=0 an MTD counts the first step as a risk "
            "that was survived, and so underestimates it. Pass late_entry=True or "
            "visible_model='full'.",
            EstimationWarning,
        )


class FirstSurvivors:
    """The emissions of the first step while a table is fitted, given that they do not absorb.

    `events` are those of the `layout`, and `first` says which of them lie at the first step. The
    methods take expected counts of those events, `emitted`, with a column per state.
    """

    def __init__(self, events: Ints, layout: ParameterLayout, window: ContextWindow) -> None:
        self.first = np.flatnonzero(events[:, POSITION] == 0)
        self._layout, self._cells = layout, layout.cells[self.first, 0]
        self._is_absorbing = np.append(False, np.isin(layout.symbol, window.absorbing))

    def survival(self, theta: Floats) -> Floats:
        """Per first event and state, the table's chance of a label that is not absorbing."""
        return self._living_totals(theta)[:, self._cells].T

    def survival_slopes(self, theta: Floats, emitted: Floats) -> Floats:
        """The derivative of Σ count · log survival over the first events, by each log θ."""
        shares = theta * ~self._is_absorbing / (self._living_totals(theta) + 1e-300)
        return self._n_first(emitted) * shares

    def risk_factors(self, uses: Floats, emitted: Floats) -> Floats:
        """The factors on the expected `uses` of all cells, whose shares are then the M step.

        The risks of absorption rest on the later steps alone. So their counts grow in the ratio of
        all who were not absorbed to those of the later steps.
        """
        n_alive = self._living_totals(uses)
        n_later = np.maximum(n_alive - self._n_first(emitted), _LEAST_SURVIVAL * n_alive + 1e-300)
        return np.where(self._is_absorbing, np.maximum(n_alive / n_later, 1.0), 1.0)

    def _living_totals(self, values: Floats) -> Floats:
        """Per parameter, the sum of `values` over the labels in its row that do not absorb."""
        return self._layout.totals(values * ~self._is_absorbing)

    def _n_first(self, emitted: Floats) -> Floats:
        """Per parameter, how often its row is used at the first step."""
        by_cell = np.zeros((emitted.shape[1], self._layout.size))
        np.add.at(by_cell.T, self._cells, emitted[self.first])
        return self._layout.totals(by_cell)
