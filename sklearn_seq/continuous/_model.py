"""The multi-state model on codes: which moves it has, and the probabilities that follow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.special import softmax

from sklearn_seq._base.completion import draw_codes
from sklearn_seq._regression import CovariateDesign
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.continuous._passes import HIGHEST_LOG_RATE, Intervals, Process, run_passes
from sklearn_seq.continuous._visits import times_of

# The kinds of evidence at the end of an interval are: nothing; that the case is not absorbed; each
# state as it is recorded, perhaps wrongly; and each state as it is trusted. Then all of those come
# again for a first visit, where they carry the initial distribution too.
_NOTHING, _NOT_ABSORBED, _RECORDED = range(3)


@dataclass(frozen=True, eq=False)
class StateDiagram:
    """All of a model but its parameters.

    `moves` has a row (from, to) for each rate, and `confusions` a row (true, seen) for each way to
    misclassify. The log rates, per `unit` of time, are linear in the columns of `design` and in an
    indicator for each period that begins at one of the `breaks`.

    The parameters are those coefficients, term by term; then the log-odds of each confusion against
    the right record; then, if `has_hidden_start`, the log-odds of starting in each state that is
    not absorbing against the first of them.
    """

    n_states: int
    moves: Ints
    confusions: Ints
    exact: Ints
    exact_start: bool
    breaks: Floats
    design: CovariateDesign
    unit: float

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the coefficients: (n_terms, n_moves)."""
        return len(self.design.terms) + len(self.breaks), len(self.moves)

    @property
    def is_left(self) -> Array:
        """Whether any move leaves each state."""
        return np.bincount(self.moves[:, 0], minlength=self.n_states) > 0

    @property
    def is_absorbing(self) -> Array:
        """Whether a record of each state ends its case: it is never left, and never in doubt."""
        return ~self.is_left & ~np.isin(np.arange(self.n_states), self.confusions)

    @property
    def has_hidden_start(self) -> bool:
        """Whether the first record of a case can be wrong."""
        return len(self.confusions) > 0 and not self.exact_start

    @property
    def n_parameters(self) -> int:
        n_initial = (np.sum(~self.is_absorbing) - 1) * self.has_hidden_start
        return int(np.prod(self.shape) + len(self.confusions) + n_initial)

    def reaches(self) -> Array:
        """Whether some chain of moves, or none, leads from each state to each other."""
        allowed = np.zeros((self.n_states, self.n_states))
        allowed[tuple(self.moves.T)] = 1
        return np.isfinite(shortest_path(allowed))

    def split(self, theta: Floats) -> list[Floats]:
        """The coefficients, the log-odds of the confusions, and those of the first states."""
        n_coef = self.shape[0] * self.shape[1]
        coef, *others = np.split(theta, [n_coef, n_coef + len(self.confusions)])
        return [coef.reshape(self.shape), *others]

    def terms(self, times: Floats, numbers: Floats, codes: Ints) -> Floats:
        """The design from these times on, for the `numbers` and `codes` of visits."""
        periods = np.searchsorted(self.breaks, times, side="right")[:, None]
        indicators = periods == np.arange(1, len(self.breaks) + 1)
        terms = np.hstack([self.design.matrix(numbers[:, 1:], codes), indicators])
        return np.ascontiguousarray(terms)

    def rates(self, theta: Floats, terms: Floats) -> Floats:
        """The rate of each move for each row of `terms`, per unit of the user's time."""
        return np.exp(np.minimum(terms @ self.split(theta)[0], HIGHEST_LOG_RATE)) / self.unit

    def intensities(self, theta: Floats, terms: Floats) -> Floats:
        """The matrix Q for each row of `terms`."""
        matrices = np.zeros((len(terms), self.n_states, self.n_states))
        matrices[:, self.moves[:, 0], self.moves[:, 1]] = self.rates(theta, terms)
        return matrices - matrices.sum(axis=2, keepdims=True) * np.eye(self.n_states)

    def misclassification(self, theta: Floats) -> Floats:
        """The chance that each true state (a row) is recorded as each state."""
        log_odds = np.where(np.eye(self.n_states), 0.0, -np.inf)
        log_odds[tuple(self.confusions.T)] = self.split(theta)[1]
        return softmax(log_odds, axis=1)

    def confusion_chances(self, theta: Floats) -> Floats:
        """The entries of `misclassification` for the `confusions`."""
        return self.misclassification(theta)[tuple(self.confusions.T)]

    def intervals(self, rows: SequenceRows) -> tuple[Intervals, Ints]:
        """The time between visits, cut at the breaks, and the interval that each visit ends."""
        bounds, source, begins, durations = self._cut_at_breaks(rows)
        terms = self.terms(begins, rows.numbers[source], rows.covariates[source])
        visits, states = bounds[1:] - 1, rows.states
        is_entry = rows.positions == rows.entries()[rows.row_of_cell]
        is_trusted = is_entry & self.exact_start
        seen = _RECORDED + states + self.n_states * is_trusted
        evidence = np.full(len(durations), _NOTHING, dtype=np.int32)
        evidence[visits] = np.where(states < 0, _NOTHING, seen)
        evidence[visits[rows.positions == 0]] += self._n_evidence
        # A case that is first seen in an exact state only shows that it was there by then.
        is_last = rows.positions == rows.lifetimes()[rows.row_of_cell] - 1
        is_exact = np.isin(states, self.exact) & is_last & ~is_entry
        entered = np.full(len(durations), -1, dtype=np.int32)
        entered[visits[is_exact]] = states[is_exact]
        return Intervals(bounds[rows.starts], durations, terms, evidence, entered), visits

    def survival_intervals(self, rows: SequenceRows) -> Intervals:
        """Intervals that say of each row only that it was not absorbed when it was first seen."""
        intervals, _ = self.intervals(rows.through_entry())
        last = intervals.starts[1:] - 1
        was_first = intervals.evidence[last] >= self._n_evidence
        intervals.evidence[last] = _NOT_ABSORBED + self._n_evidence * was_first
        return intervals

    def process(self, theta: Floats, initial: Floats | None = None) -> Process:
        """The parameters as the passes read them.

        Without an `initial` distribution, a hidden start follows `theta`, and any other is given.
        """
        coef, confusion_odds, initial_odds = self.split(theta)
        recorded, identity = self.misclassification(theta), np.eye(self.n_states)
        can_start = ~self.is_absorbing
        likelihoods = np.vstack([np.ones(self.n_states), can_start, recorded.T, identity])
        # slopes[0] is for later visits, and slopes[1] for first ones. Both kinds of log-odds enter
        # through a softmax, whose logarithm has the slope: indicator minus probability.
        slopes = np.zeros((2, *likelihoods.shape, len(theta) - coef.size))
        records = slice(_RECORDED, _RECORDED + self.n_states)
        for m, (true, seen) in enumerate(self.confusions):
            slopes[:, records, true, m] = identity[seen] - recorded[true, seen]
        if initial is None and self.has_hidden_start:
            initial = np.zeros(self.n_states)
            initial[can_start] = softmax(np.append(0.0, initial_odds))
            with_odds = np.flatnonzero(can_start)[1:]
            slopes[1, :, :, len(confusion_odds) :] = identity[:, with_odds] - initial[with_odds]
        is_certain = np.tile(np.count_nonzero(likelihoods, axis=1) == 1, 2)
        likelihoods = np.vstack([likelihoods, likelihoods * (1.0 if initial is None else initial)])
        moves = np.array(self.moves, dtype=np.int64, order="C")  # One type needs one compilation.
        slopes = np.concatenate(slopes)
        return Process(moves, coef.copy(), self.unit, likelihoods, slopes, is_certain)

    def _cut_at_breaks(self, rows: SequenceRows) -> tuple[Ints, Ints, Floats, Floats]:
        """Cut the time that leads up to each visit into intervals. A first visit gets one of 0.

        Returns where the intervals of each visit start; and for each interval the visit whose
        covariates it has, the time at which it begins, and its duration.
        """
        times, edges = times_of(rows), np.r_[-np.inf, self.breaks, np.inf]
        previous = np.arange(len(times)) - (rows.positions > 0)
        first_period = np.searchsorted(self.breaks, times[previous], side="right")
        counts = np.maximum(np.searchsorted(self.breaks, times) - first_period, 0) + 1
        bounds, source = starts_of(counts), previous.repeat(counts)
        period = first_period.repeat(counts) + positions_of(bounds)
        begins = np.maximum(times[source], edges[period])
        return bounds, source, begins, np.minimum(times.repeat(counts), edges[period + 1]) - begins

    @property
    def _n_evidence(self) -> int:
        return _RECORDED + 2 * self.n_states


@dataclass(frozen=True, eq=False)
class MultiStateModel:
    """A diagram with its parameters, and the distribution of the true state at the first visit."""

    diagram: StateDiagram
    theta: Floats
    initial: Floats

    def log_proba(self, rows: SequenceRows) -> Floats:
        intervals, _ = self.diagram.intervals(rows)
        return run_passes(intervals, self.diagram.process(self.theta, self.initial)).log_proba

    def posteriors(self, rows: SequenceRows, cells: Ints) -> Floats:
        """The distribution of the record at these visits, given the rest of each row."""
        intervals, visits = self.diagram.intervals(rows)
        sums = run_passes(intervals, self.diagram.process(self.theta, self.initial), smooth=True)
        row = rows.row_of_cell[cells]
        impossible = row[np.isneginf(sums.log_proba[row])]
        if len(impossible):
            raise ValueError(
                f"Row {impossible[0]} of X (counting from 0) has a move that the allowed "
                "transitions cannot produce, so nothing follows from it. Correct or drop the row."
            )
        true = sums.posteriors[visits[cells]]
        recorded = true @ self.diagram.misclassification(self.theta)
        is_trusted = (rows.positions[cells] == 0) & self.diagram.exact_start
        return np.where(is_trusted[:, None], true, recorded)

    def draw(self, rows: SequenceRows, rng: np.random.Generator) -> SequenceRows:
        """Simulate a path for each row, and record it at the row's visits until it is absorbed.

        The visit that follows the entry into an exact state is moved to the time of that entry.
        """
        diagram = self.diagram
        intervals, visits = diagram.intervals(rows)
        # Each interval gets the true state at its end, and for how much of it that state has held.
        true = np.empty(len(intervals.durations), np.int64)
        held = np.zeros(len(intervals.durations))
        first, lengths = intervals.starts[:-1], np.diff(intervals.starts)
        true[first] = rng.choice(diagram.n_states, len(rows), p=self.initial)
        for position in range(1, lengths.max()):
            now = first[lengths > position] + position
            rates = diagram.rates(self.theta, intervals.design[now])
            true[now], held[now] = self._run(true[now - 1], intervals.durations[now], rates, rng)
        states = draw_codes(diagram.misclassification(self.theta)[true[visits]], rng)
        states = np.where((rows.positions == 0) & diagram.exact_start, true[visits], states)
        numbers = rows.numbers.copy()
        time_absorbed = np.add.reduceat(held, np.append(0, visits[:-1] + 1))
        numbers[:, 0] -= time_absorbed * np.isin(states, diagram.exact)
        return replace(rows, states=states.astype(np.int32), numbers=numbers).until_absorbed()

    def _run(
        self, states: Ints, time_left: Floats, rates: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Move until time is up. Return the last states, and the time since each was entered."""
        sources, targets = self.diagram.moves.T
        moving = np.arange(len(states))
        while len(moving):
            open_rates = rates[moving] * (sources == states[moving, None])
            with np.errstate(divide="ignore"):
                waits = rng.exponential(size=len(moving)) / open_rates.sum(axis=1)
            in_time = waits < time_left[moving]
            moving = moving[in_time]
            time_left[moving] -= waits[in_time]
            states[moving] = targets[draw_codes(open_rates[in_time], rng)]
        return states, time_left
