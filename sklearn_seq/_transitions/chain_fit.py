"""Fitting a chain with a full table."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._optimize import Run, accelerated_em, gain_tolerance
from sklearn_seq._sequences import FIRST_LAG, POSITION
from sklearn_seq._transitions.context_tree import (
    MIN_GAIN,
    Smoothing,
    fit_context_tree,
    level_masses,
    place_position,
)
from sklearn_seq._transitions.empty_waves import fit_near_pooled
from sklearn_seq._transitions.information import design_effects, effective_totals
from sklearn_seq._transitions.layout import ParameterLayout, table_layout
from sklearn_seq._transitions.likelihood import (
    FEW_OBSERVED,
    ChainLikelihood,
    lacks_neighbours,
    persistent_start,
    round_to_zero,
)
from sklearn_seq._transitions.model import SequenceModel
from sklearn_seq._transitions.table import ContextTable
from sklearn_seq._transitions.training import TrainingEvents
from sklearn_seq._utils.types import Array, Floats

# So many times, the gaps are filled from the smoothed chain and the result is smoothed again.
_SMOOTHED_EM_ROUNDS = 5
# With fewer symbols for each parameter, those rounds do not start from the unsmoothed fit.
_SYMBOLS_PER_PARAMETER = 10
# Where neighbours are seldom observed together, EM has local maxima and gets more starts.
_RANDOM_STARTS = 4


class ChainFit(NamedTuple):
    """A fitted chain: the smoothed `model` with its `masses`, and the unsmoothed `table`.

    Where gaps or a survey's weights make a context worth fewer observations than it counts,
    intervals use `effective_totals` in place of the totals of the table.
    """

    model: SequenceModel
    table: ContextTable
    masses: Floats
    run: Run
    n_parameters: int
    effective_totals: Floats | None


def fit_chain(
    training: TrainingEvents,
    smoothing: Smoothing,
    tol: float,
    max_iter: int,
    levels: tuple[int, ...] | None = None,
) -> ChainFit:
    """Count the transitions, or with missing cells find their expected counts by EM.

    `levels` is the order in which smoothing takes the columns, if another fit has chosen that.
    """
    window, observed = training.window, training.observed
    levels = levels or training.columns
    if levels[:1] == (POSITION,) and isinstance(smoothing, str):
        levels = place_position(observed.events, observed.symbol_counts, window, levels)
    layout = table_layout(training.counted, training.columns)
    likelihood = ChainLikelihood(training, layout)

    if training.is_complete:
        counts = training.counts
        expected = layout.tally(counts[training.first_counted :], 0)
        theta = likelihood.normalize(expected)
        value = float(xlogy(expected, theta).sum())
        run = Run(theta, value, [value], True)
        n_parameters = layout.count_parameters(expected, training.unit)
        totals = None
    else:
        run = _maximize(training, training.columns, gain_tolerance(tol, training.total), max_iter)
        counts = likelihood.event_counts(run.theta)
        expected = layout.tally(counts[training.first_counted :], 0)
        identified = expected * _is_identified(training, layout)
        n_parameters = layout.count_parameters(identified, training.unit)
        totals = effective_totals(likelihood, run.theta, expected)
        counts, smoothing = _smoothed_em(training, levels, counts, smoothing, n_parameters)

    if window.absorbing and not window.lags:
        # Without a lag to tell them apart, the given first symbols would pass for trials survived.
        is_counted = np.arange(len(counts)) >= training.first_counted
        has_own_table = (training.events[:, POSITION] == 0) & (POSITION in levels)
        counts = counts * (is_counted | has_own_table)
    body, masses = fit_context_tree(training.events, counts, window, levels, smoothing)
    table = ContextTable.unpack(
        window.n_symbols, levels, training.counted, layout, run.theta[None], expected[None]
    )
    if training.has_survey_weights:
        totals = table.totals[0] if totals is None else totals
        totals = totals / design_effects(likelihood, run.theta)
    table = table.with_absorbed(window)
    if totals is not None:
        totals = np.pad(totals, (0, len(table.events) - len(totals)))
    return ChainFit(SequenceModel(window, body), table, masses, run, n_parameters, totals)


def _is_identified(training: TrainingEvents, layout: ParameterLayout) -> Array | bool:
    """Mark the parameters that count, which are all but the table into a wave that nobody has.

    At order 1 the data tell only its product with the next table, which is one table's worth. At
    higher orders, or with covariates, they can tell more, so there every table counts.
    """
    if set(training.columns) - {FIRST_LAG} != {POSITION}:
        return True
    n_seen, _ = training.observed.waves()
    return np.append(True, n_seen[training.counted[layout.member, POSITION]] > 0)


def _maximize(training: TrainingEvents, columns: tuple[int, ...], tol: float, max_iter: int) -> Run:
    """Fit the unsmoothed table over `columns` by EM, until an iteration gains less than `tol`."""
    likelihood = ChainLikelihood(training, table_layout(training.counted, columns))
    counted = slice(training.first_counted, None)
    if POSITION in columns and training.observed.wave_shortfall().any():
        others = tuple(column for column in columns if column != POSITION)
        pooled = ChainLikelihood(training, table_layout(training.counted, others))
        pooled_counts = pooled.event_counts(_maximize(training, others, tol, max_iter).theta)
        run = fit_near_pooled(likelihood, pooled_counts[counted], tol, max_iter)
        return round_to_zero(likelihood, run)

    starts = [likelihood.normalize(likelihood.layout.tally(training.counts[counted], 0))]
    if lacks_neighbours(training, POSITION in columns):
        rng = np.random.default_rng(0)
        at_random = (likelihood.random_start(rng) for _ in range(_RANDOM_STARTS))
        starts = [persistent_start(likelihood), *starts, *at_random]
    runs = [accelerated_em(likelihood, theta, tol, max_iter) for theta in starts]
    # Among tables that fit equally well the first wins, which is that in which states persist.
    best = max(run.value for run in runs)
    run = next(run for run in runs if not run.value < best - 1000 * tol)
    return round_to_zero(likelihood, run)


def _smoothed_em(
    training: TrainingEvents,
    levels: tuple[int, ...],
    unsmoothed: Floats,
    smoothing: Smoothing,
    n_parameters: int,
) -> tuple[Floats, Floats]:
    """Return the expected counts under the smoothed chain, and the masses of its `levels`.

    `unsmoothed` has the expected counts under the unsmoothed chain. Expected counts would mislead
    leave-one-out, so "auto" chooses the masses on what is observed. That cannot judge a level which
    is seldom observed whole. Such a level is tried, and kept if it gains 2 nats a parameter on the
    data with their gaps: twice what AIC asks, because gaps let EM choose which cells are 0.
    """
    window, events, observed = training.window, training.events, training.observed
    is_auto = isinstance(smoothing, str)
    masses = observed.chain(window, levels)[1] if is_auto else level_masses(smoothing, len(levels))
    if not masses.any():
        return unsmoothed, masses

    def smooth(counts: Floats, masses: Floats) -> tuple[Floats, float]:
        """Return the counts after the rounds, and the log-likelihood of the last smoothed chain."""
        for _ in range(_SMOOTHED_EM_ROUNDS):
            proba = fit_context_tree(events, counts, window, levels, masses)[0].proba(events)
            counts = training.expected_counts(proba)
        return counts, training.evaluate(proba[training.first_counted :])[0]

    def count_parameters(depth: int) -> int:
        layout = table_layout(training.counted, levels[:depth])
        cell_counts = layout.tally(unsmoothed[training.first_counted :], 0)
        return layout.count_parameters(cell_counts, training.unit)

    # On thin data the unsmoothed fit fills gaps with whatever makes a context unique. But the other
    # start, the observed chain, knows nothing of a lag that is never seen beside its symbol.
    is_rich = training.total >= _SYMBOLS_PER_PARAMETER * n_parameters
    counts, value = smooth(unsmoothed if is_rich else training.counts, masses)
    if not is_auto:
        return counts, masses
    for depth in range(1, len(levels) + 1):
        if np.isfinite(masses[depth, 0]) or observed.share(levels[:depth]) > FEW_OBSERVED:
            continue
        n_with_level = count_parameters(depth)
        if n_with_level > training.total / 2:
            break
        depth_in_use = int(np.flatnonzero(np.isfinite(masses[:depth, 0]))[-1])
        trial = masses.copy()
        trial[depth, 0] = window.n_symbols**0.5
        trial_counts, trial_value = smooth(unsmoothed, trial)
        if trial_value - value > 2 * (n_with_level - count_parameters(depth_in_use)) + MIN_GAIN:
            counts, value, masses = trial_counts, trial_value, trial
    return counts, masses
