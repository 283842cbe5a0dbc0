"""The likelihood of a model without hidden states, and steps that its fits share."""

import numpy as np

from sklearn_seq._optimize import Objective, Run
from sklearn_seq._partitions import find_events
from sklearn_seq._sequences import FIRST_LAG, POSITION, SYMBOL, warn_of_no_neighbours
from sklearn_seq._transitions.layout import ParameterLayout
from sklearn_seq._transitions.training import TrainingEvents
from sklearn_seq._utils.types import Floats

FEW_OBSERVED = 0.15
"""Below this share of the steps, those that are observed whole are no guide to the fit."""


class ChainLikelihood(Objective):
    """The log-likelihood of a table or an MTD, as a function of the vector θ of its parameters."""

    def __init__(self, training: TrainingEvents, layout: ParameterLayout) -> None:
        super().__init__(layout.simplex, training.total, layout.cells.size + 10 * training.n_edges)
        self.training = training
        self.layout = layout

    def proba(self, theta: Floats) -> Floats:
        """Return the probability of each counted event."""
        return self.layout.proba(theta[None])[:, 0]

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        value, slopes = self.training.evaluate(self.proba(theta))
        return value, self.layout.gradient(theta[None], slopes.reshape(-1, 1))[0]

    def observed_counts(self) -> Floats:
        """For a table, count each cell among the transitions that were observed whole."""
        events, counts, first_counted = self.training.observed
        columns = [SYMBOL, *self.training.columns]
        event_of_cell = self.training.counted[self.layout.member]
        cell = find_events(event_of_cell[:, columns], events[first_counted:, columns])
        # Cell i is parameter i + 1, since θ begins with the weight of the table's one term.
        return np.bincount(cell + 1, counts[first_counted:] * (cell >= 0), self.layout.size)

    def event_counts(self, theta: Floats) -> Floats:
        """Return the expected count of every event, those of the opening included."""
        training = self.training
        if training.is_complete:
            return training.counts
        return training.expected_counts(np.concatenate([training.opening_proba, self.proba(theta)]))


def lacks_neighbours(training: TrainingEvents, by_position: bool = False) -> bool:
    """Whether the latest lag is seldom observed together with the symbol. Warn if it never is."""
    if training.is_complete or not training.window.lags:
        return False
    share = training.observed.share([FIRST_LAG, POSITION] if by_position else [FIRST_LAG])
    if share == 0 and training.total:
        lag = training.window.lags[0]
        distance = "1 step" if lag == 1 else f"{lag} steps"
        where = " at some position" if by_position else ""
        warn_of_no_neighbours(f"No two observed cells are {distance} apart{where}")
    return share < FEW_OBSERVED


def persistent_start(likelihood: ChainLikelihood) -> Floats:
    """Return a start in which the latest lag has most weight, and is mostly repeated.

    If that lag is never seen beside the symbol, EM cannot leave a start that ignores it.
    """
    layout, events = likelihood.layout, likelihood.training.counted
    stays = events[:, SYMBOL] == events[:, FIRST_LAG]
    theta = np.ones(layout.size)
    theta[layout.cells[stays, 0]] += 3 * likelihood.training.window.n_symbols
    theta[0] = 4 * layout.n_terms
    return likelihood.normalize(theta)


def round_to_zero(likelihood: ChainLikelihood, run: Run, threshold: float = 1e-3) -> Run:
    """Set to 0 the parameters that explain next to nothing, unless that costs likelihood.

    EM and Newton's method only approach a 0. A parameter is rounded if both it and its expected
    number of observations are below `threshold`.
    """
    counts = run.theta * likelihood.evaluate(run.theta)[1]
    vanishing = (counts < threshold * likelihood.training.unit) & (run.theta < threshold)
    theta = likelihood.normalize(np.where(vanishing, 0.0, run.theta))
    theta[vanishing] = 0.0  # Normalising leaves no exact zero.
    value = likelihood.evaluate(theta)[0]
    is_no_worse = value >= run.value - 1e-12 * likelihood.total
    return run._replace(theta=theta, value=value) if is_no_worse else run
