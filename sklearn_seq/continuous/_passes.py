"""The forward and backward passes over the intervals of each row, with the exact gradient."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.continuous._exponential import Series, advance, retreat

# The logarithm of the highest rate, per average interval. A faster move is as good as instant, and
# its derivative would be lost in rounding.
HIGHEST_LOG_RATE = 15.0


class Intervals(NamedTuple):
    """Stretches of time with constant rates. The first of each row has the duration 0."""

    starts: Ints  # (n_rows + 1,) where the intervals of each row start
    durations: Floats
    design: Floats  # (n_intervals, n_terms) what the log rates are linear in
    evidence: Ints  # the kind of evidence at the end of each, as a row of `Process.likelihoods`
    entered: Ints  # the state that is entered at that very time, or else -1


class Process(NamedTuple):
    """A model's parameters. Move j has the rate exp(design @ coef[:, j]) / unit."""

    moves: Ints  # (n_moves, 2) from and to
    coef: Floats
    unit: float
    likelihoods: Floats  # (n_evidence, n_states) the chance of each kind of evidence in each state
    slopes: Floats  # the derivatives of their logarithms by the parameters that follow `coef`
    is_certain: Array  # (n_evidence,) whether it leaves only one state possible


class Sums(NamedTuple):
    """What the passes fill in. What is not asked for has no rows.

    A certain state cuts a row into independent parts. `products` is the weighted sum of the outer
    products of their gradients, in its lower triangle, and estimates the information.
    """

    log_proba: Floats  # (n_rows,)
    scores: Floats  # (n_rows, n_parameters) the gradient of each row's `log_proba`
    products: Floats
    posteriors: Floats  # (n_intervals, n_states) the distribution of the true state at each end


class _Trail(NamedTuple):
    """Room for the part of a row since its last certain state, whose intervals are numbered k."""

    series: Series
    before: Floats  # [k] is the distribution of the state at the start of interval k
    after: Floats  # [k] is that at its end, before the evidence there is seen
    chances: Floats  # [k] is the probability of that evidence
    backward: Floats  # (n_states,) the likelihood of all later evidence
    by_rate: Floats  # (n_moves,) the gradient by the log rates of one interval
    gradient: Floats  # (n_parameters,) that of the whole part


def run_passes(
    intervals: Intervals, process: Process, weights: Floats | None = None, smooth: bool = False
) -> Sums:
    """The log-probabilities; given `weights`, their derivatives; and if `smooth`, posteriors."""
    n_rows, longest = len(intervals.starts) - 1, np.diff(intervals.starts).max(initial=0)
    n_states, n_moves = process.likelihoods.shape[1], len(process.moves)
    n_parameters = 0 if weights is None else process.coef.size + process.slopes.shape[2]
    sums = Sums(
        log_proba=np.zeros(n_rows),
        scores=np.zeros((0 if weights is None else n_rows, n_parameters)),
        products=np.zeros((n_parameters, n_parameters)),
        posteriors=np.zeros((len(intervals.durations) if smooth else 0, n_states)),
    )
    n_units = intervals.durations.max(initial=process.unit) / process.unit
    series = Series.allocate(
        process.moves, n_states, math.log(n_moves * n_units) + HIGHEST_LOG_RATE
    )
    before, after = np.zeros((2, longest + 1, n_states))
    trail = _Trail(
        series, before, after, *map(np.zeros, [longest, n_states, n_moves, n_parameters])
    )
    _passes(intervals, process, np.ones(n_rows) if weights is None else weights, sums, trail)
    return sums


@lean_kernel
def _passes(
    intervals: Intervals, process: Process, weights: Floats, sums: Sums, trail: _Trail
) -> None:
    """Go forward through each row, and back over each part as soon as a certain state ends it."""
    goes_back = len(sums.scores) > 0 or len(sums.posteriors) > 0
    for row in range(len(weights)):
        first, stop = intervals.starts[row], intervals.starts[row + 1]
        trail.before[0, :] = 1.0  # The first evidence carries the initial distribution.
        for i in range(first, stop):
            k = i - first
            _cross(intervals, process, i, k, trail)
            trail.chances[k] = _observe(intervals, process, i, k, trail)
            if not trail.chances[k] > 0:
                sums.log_proba[row] = -np.inf
                break
            sums.log_proba[row] += math.log(trail.chances[k])
            if goes_back and (process.is_certain[intervals.evidence[i]] or i == stop - 1):
                _go_back(intervals, process, first, i, sums, trail)
                for p in range(len(trail.gradient)):
                    sums.scores[row, p] += trail.gradient[p]
                    weighted = weights[row] * trail.gradient[p]
                    for q in range(p + 1):
                        sums.products[p, q] += weighted * trail.gradient[q]
                for state in range(len(trail.backward)):
                    trail.before[0, state] = trail.before[k + 1, state]
                first = i + 1


@subroutine
def _cross(intervals: Intervals, process: Process, i: int, k: int, trail: _Trail) -> None:
    """Take the distribution of the state across interval i, which is the k-th of the trail."""
    if intervals.durations[i] == 0:
        for state in range(len(trail.backward)):
            trail.after[k, state] = trail.before[k, state]
        return
    for j in range(len(process.moves)):
        log_rate = 0.0
        for term in range(len(process.coef)):
            log_rate += intervals.design[i, term] * process.coef[term, j]
        trail.series.rates[j] = math.exp(min(log_rate, HIGHEST_LOG_RATE)) / process.unit
    advance(trail.series, intervals.durations[i], trail.before[k], trail.after[k])


@subroutine
def _observe(intervals: Intervals, process: Process, i: int, k: int, trail: _Trail) -> float:
    """Condition on the evidence that ends interval i, and return its chance or density."""
    prior, posterior, series = trail.after[k], trail.before[k + 1], trail.series
    entered, chance = intervals.entered[i], 0.0
    for state in range(len(prior)):
        posterior[state] = prior[state] * process.likelihoods[intervals.evidence[i], state]
    if entered >= 0:  # The case was in some other state an instant before, and moved.
        posterior[entered] = 0.0
        for j in range(len(series.rates)):
            if series.targets[j] == entered:
                posterior[entered] += prior[series.sources[j]] * series.rates[j]
    for state in range(len(prior)):
        chance += posterior[state]
    for state in range(len(prior)):
        posterior[state] /= chance
    return chance


@subroutine
def _go_back(
    intervals: Intervals, process: Process, first: int, last: int, sums: Sums, trail: _Trail
) -> None:
    """The backward pass from interval `last` to `first`."""
    series, before, after, chances, backward, by_rate, gradient = trail
    n_terms, n_moves = process.coef.shape
    backward[:] = 1.0
    gradient[:] = 0.0
    for i in range(last, first - 1, -1):
        k, evidence, entered = i - first, intervals.evidence[i], intervals.entered[i]
        for state in range(len(backward)):
            posterior = before[k + 1, state] * backward[state]
            if len(sums.posteriors):
                sums.posteriors[i, state] = posterior
            for p in range(len(gradient) - n_terms * n_moves):
                gradient[n_terms * n_moves + p] += posterior * process.slopes[evidence, state, p]
            backward[state] *= process.likelihoods[evidence, state] / chances[k]
        if intervals.durations[i] == 0:
            continue
        if i < last:  # The series holds only the latest interval.
            _cross(intervals, process, i, k, trail)
        by_rate[:] = 0.0
        if entered >= 0:
            for j in range(n_moves):
                if series.targets[j] == entered:
                    backward[series.sources[j]] = series.rates[j] * backward[entered]
                    by_rate[j] = after[k, series.sources[j]] * backward[series.sources[j]]
            backward[entered] = 0.0
        retreat(series, before[k], backward, by_rate)
        for j in range(n_moves if len(gradient) else 0):
            if series.rates[j] < math.exp(HIGHEST_LOG_RATE) / process.unit:  # Beyond, it is flat.
                for term in range(n_terms):
                    gradient[term * n_moves + j] += by_rate[j] * intervals.design[i, term]
