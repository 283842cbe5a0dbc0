"""The training data as events."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from sklearn_seq._partitions import PartitionedRows, add_tallies, distinct_events
from sklearn_seq._sequences import ABSORBED, FIRST_LAG, FORGOTTEN, POSITION, START, ContextWindow
from sklearn_seq._transitions.block_events import WeightedLattice, count_events
from sklearn_seq._transitions.observed import ObservedEvents
from sklearn_seq._utils.types import Floats, Ints


class TrainingEvents:
    """Weighted sequences, reduced to what the likelihood of a chain or an MTD needs.

    That likelihood is conditional on the *opening*, the first `window.n_given` symbols of each
    sequence from its first observed one on. Complete data need only the count of each event. With
    gaps, every evaluation is a pass over a lattice. Gaps in the opening are then filled from the
    *observed chain*, a smoothed chain that is counted from what is observed, and that no argument
    for smoothing changes.

    Parameters
    ----------
    data, window, margins
        The rows, what the model sees of them at a step, and the distribution of each covariate.
    columns
        The context of the observed chain, in the order of its levels.
    is_survey
        Whether a row is one case whatever it weighs, which matters for the errors.

    Attributes
    ----------
    events, first_counted
        The events that can occur. Those of the opening come first, and the others are counted.
    counts
        The count of each event; with gaps, its expectation under the observed chain.
    observed
        The events with their gaps left open.
    total, unit
        The weight of the counted symbols, and that of the lightest observation (at most 1).
    lattices, n_edges
        A `WeightedLattice` for each block, if there are gaps or survey weights; and the number of
        edges that an evaluation visits.
    opening_proba
        With gaps, the probability of each event of the opening under the observed chain.
    """

    def __init__(
        self,
        data: PartitionedRows,
        window: ContextWindow,
        margins: Sequence[Floats],
        columns: tuple[int, ...],
        is_survey: bool = False,
    ) -> None:
        self.window = window
        self.has_survey_weights = is_survey and data.is_weighted
        from_entry = data.sample[0].can_start_at_entry(window.n_given) and data.has_late_starters

        events, self.counts = data.blocks.reduce(add_tallies, count_events, window, from_entry)
        self.is_complete = not (events == FORGOTTEN).any()
        self.events, self.first_counted = _split_opening(events, window, from_entry)
        self.observed = ObservedEvents(self.events, self.counts, self.first_counted)
        self.total = float(self.observed.symbol_counts[self.first_counted :].sum())
        self.unit = float(self.counts.min(initial=1.0))
        self.n_edges = 0

        has_gaps = from_entry or not self.is_complete
        if has_gaps and POSITION in columns and self.observed.has_empty_waves():
            # As the last level, a position without data passes on the pooled prediction.
            columns = (*(column for column in columns if column != POSITION), POSITION)
        self.columns = columns

        if self.has_survey_weights or not self.is_complete:
            lattices = data.blocks.map(WeightedLattice.of, window, margins, from_entry)
            events = lattices.reduce(distinct_events, attrgetter("lattice.events"))
            self.lattices = lattices.map(WeightedLattice.with_events, events)
            self.events, self.first_counted = _split_opening(events, window, from_entry)
        if not self.is_complete:
            self._fill_gaps_from_observed_chain()

    def _fill_gaps_from_observed_chain(self) -> None:
        chain, _ = self.observed.chain(self.window, self.columns)
        proba = chain.proba(self.events)
        self.opening_proba = proba[: self.first_counted]
        n_given = self.window.n_given
        self._opening_value = self.lattices.sum(WeightedLattice.opening_value, proba, n_given)
        self.counts = self.expected_counts(proba)
        self.unit = self.lattices.reduce(min, WeightedLattice.lightest)
        self.n_edges = self.lattices.sum(WeightedLattice.n_edges)

    @property
    def counted(self) -> Ints:
        """The events after the opening."""
        return self.events[self.first_counted :]

    def expected_counts(self, proba: Floats) -> Floats:
        """For data with gaps, return how often each event occurs if all have this `proba`."""
        return proba * self.lattices.sum(WeightedLattice.evaluate, proba)[1]

    def evaluate(self, proba: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and its derivatives, if the counted events have `proba`."""
        if self.is_complete:
            counts = self.counts[self.first_counted :]
            with np.errstate(divide="ignore"):
                return float((counts * np.log(proba)).sum()), counts / proba
        proba = np.concatenate([self.opening_proba, proba])
        value, slopes = self.lattices.sum(WeightedLattice.evaluate, proba)
        return value - self._opening_value, slopes[self.first_counted :]


def _split_opening(events: Ints, window: ContextWindow, from_entry: bool) -> tuple[Ints, int]:
    """Return sorted events with their true positions, and how many of them are in the opening.

    With `from_entry`, they come with positions that count from entry, and with the true position as
    a last column. A lag from before entry then looks like START, but it exists and is not known.
    """
    n_opening = int(np.searchsorted(events[:, POSITION], window.n_given))
    if from_entry:
        positions = events[:, -1]
        events = events[:, :-1].copy()
        events[:, POSITION] = np.where(events[:, POSITION] == ABSORBED, ABSORBED, positions)
        lags = events[:, FIRST_LAG : window.first_covariate]
        lags[(lags == START) & (positions[:, None] >= window.lags)] = FORGOTTEN
    return events, n_opening
