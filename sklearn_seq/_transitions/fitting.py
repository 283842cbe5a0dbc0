"""Fitting a chain or an MTD to sequences without hidden states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._core.types import Floats
from sklearn_seq._core.warn import warn
from sklearn_seq._optimize import Run, Search, accelerated_em, gain_tolerance
from sklearn_seq._sequences import FIRST_LAG, FORGOTTEN, POSITION, SYMBOL, with_regime
from sklearn_seq._transitions.context_tree import (
    MIN_GAIN,
    Smoothing,
    fit_context_tree,
    level_masses,
)
from sklearn_seq._transitions.information import effective_totals
from sklearn_seq._transitions.lag_mixture import fit_mixture
from sklearn_seq._transitions.layout import NEGLIGIBLE, ParameterLayout, table_layout
from sklearn_seq._transitions.model import SequenceModel, with_opening
from sklearn_seq._transitions.newton import newton, optimality_gap, suits_newton
from sklearn_seq._transitions.table import ContextTable
from sklearn_seq._transitions.training import Likelihood, TrainingEvents
from sklearn_seq.exceptions import EstimationWarning

_SMOOTHED_EM_ROUNDS = 5
_MOST_STARTS = 12
# Below this share of observed neighbours, what is observed whole is no guide to the fit.
_FEW_OBSERVED = 0.15
_SYMBOLS_PER_PARAMETER = 10
_VAST_TABLE = 10_000


class ChainFit(NamedTuple):
    model: SequenceModel
    table: ContextTable
    masses: Floats
    run: Run
    n_parameters: int
    effective_totals: Floats | None


class MixtureFit(NamedTuple):
    model: SequenceModel
    run: Run
    n_parameters: int
    gap: float


def fit_chain(
    training: TrainingEvents, smoothing: Smoothing, tol: float, max_iter: int
) -> ChainFit:
    """Count the transitions, or with missing cells find their expected counts by EM."""
    window, columns = training.window, training.columns
    layout = table_layout(training.counted, columns)
    likelihood = Likelihood(training, layout)
    counts, effective = training.counts, None
    expected = layout.tally(counts[training.n_head :], 0)
    theta = likelihood.normalize(expected)
    if training.is_complete:
        value = float(xlogy(expected, theta).sum())
        run, masses = Run(theta, value, [value], True), level_masses(smoothing, len(columns))
        expected[0] = training.total
    else:
        # With more cells than symbols, EM creeps on without end among near-equal local maxima.
        is_vast = layout.size > max(training.total, _VAST_TABLE)
        tol = tol * layout.size / 10 if is_vast else gain_tolerance(tol, training.total)
        run = _chain_em(likelihood, theta, tol, max_iter)
        expected = run.theta * likelihood.evaluate(run.theta)[1]
        effective = effective_totals(likelihood, run.theta, expected)
        counts, masses = likelihood.event_counts(run.theta), training.masses(smoothing)
        if masses.any():
            n_cells = layout.count_parameters(expected, training.unit)
            counts, masses = _smoothed_em(
                training, counts, masses, n_cells, isinstance(smoothing, str)
            )
    body, masses = fit_context_tree(training.events, counts, window, columns, masses)
    table = ContextTable.unpack(
        window.n_symbols, columns, training.counted, layout, run.theta[None], expected[None]
    ).with_absorbed(window)
    if effective is not None:
        effective = np.pad(effective, (0, len(table.events) - len(effective)))
    n_parameters = layout.count_parameters(expected, training.unit)
    return ChainFit(SequenceModel(window, body), table, masses, run, n_parameters, effective)


def _lacks_neighbours(training: TrainingEvents) -> bool:
    """Whether the latest lag is seldom observed together with the symbol. Warn if it never is."""
    if training.is_complete or not training.window.lags:
        return False
    share, lag = training.observed_share([FIRST_LAG]), training.window.lags[0]
    if share == 0 and training.total:
        warn(
            f"No two observed cells are {lag} step{'s' * (lag > 1)} apart"
            f"{' at some position' * (POSITION in training.columns)}, so several transition tables "
            "may fit the data equally well. The search began from one in which states persist. "
            "Drop the empty waves to model the steps between those observed.",
            EstimationWarning,
        )
    return share < _FEW_OBSERVED


def _persistent_start(likelihood: Likelihood) -> Floats:
    """A start that mostly repeats the lag. Across gaps, EM cannot leave one that ignores it."""
    training, layout = likelihood.training, likelihood.layout
    events, theta = training.counted, np.ones(layout.size)
    stays = events[:, SYMBOL] == events[:, FIRST_LAG]
    theta[layout.cells[stays, 0]] += 3 * training.window.n_symbols
    theta[0] = 4 * layout.n_terms
    return likelihood.normalize(theta)


def _chain_em(likelihood: Likelihood, pilot: Floats, tol: float, max_iter: int) -> Run:
    starts = [pilot]
    if _lacks_neighbours(likelihood.training):
        rng = np.random.default_rng(0)
        others = (likelihood.random_start(rng) for _ in range(4))
        starts = [_persistent_start(likelihood), pilot, *others]
    runs = [accelerated_em(likelihood, theta, tol, max_iter) for theta in starts]
    best = max(run.value for run in runs)
    run = next(run for run in runs if not run.value < best - 1000 * tol)
    return _round_to_zero(likelihood, run, 1e-3)


def _smoothed_em(
    training: TrainingEvents, fitted: Floats, masses: Floats, n_parameters: int, choose: bool
) -> tuple[Floats, Floats]:
    """The expected counts under the smoothed chain, and its masses.

    `fitted` are the counts under the unsmoothed chain. The pilot, which chose `masses`, cannot
    judge a level that is seldom observed whole. If `choose`, it is used when it gains 2 nats
    a parameter: twice what AIC asks, as gaps let EM choose which cells are 0.
    """
    window, columns, events = training.window, training.columns, training.events

    def smooth(counts: Floats, masses: Floats) -> tuple[Floats, float]:
        for _ in range(_SMOOTHED_EM_ROUNDS):
            proba = fit_context_tree(events, counts, window, columns, masses)[0].proba(events)
            counts = training.expected_counts(proba)
        return counts, training.evaluate(proba[training.n_head :])[0]

    def size(depth: int) -> int:
        layout = table_layout(training.counted, columns[:depth])
        return layout.count_parameters(layout.tally(fitted[training.n_head :], 0), training.unit)

    # On thin data the unsmoothed fit fills gaps with whatever makes a context unique.
    is_rich = training.total >= _SYMBOLS_PER_PARAMETER * n_parameters
    counts, value = smooth(fitted if is_rich else training.counts, masses)
    for level in range(1, len(columns) + 1) if choose else ():
        if (
            np.isfinite(masses[level, 0])
            or training.observed_share(columns[:level]) > _FEW_OBSERVED
        ):
            continue
        if (n_cells := size(level)) > training.total / 2:
            break
        trial = masses.copy()
        trial[level, 0] = window.n_symbols**0.5
        trial_counts, trial_value = smooth(fitted, trial)
        depth = int(np.flatnonzero(np.isfinite(masses[:level, 0]))[-1])
        if trial_value - value > 2 * (n_cells - size(depth)) + MIN_GAIN:
            counts, value, masses = trial_counts, trial_value, trial
    return counts, masses


def fit_mtd(
    training: TrainingEvents,
    layout: ParameterLayout,
    init: str | Floats,
    search: Search,
    smoothing: Smoothing,
) -> MixtureFit:
    """Maximise the likelihood from `init`, which names a kind of start or is one."""
    likelihood = Likelihood(training, layout)
    is_complete = training.is_complete
    is_concave = is_complete and not layout.shares_rows
    lacks_neighbours = _lacks_neighbours(training)
    if not isinstance(init, str):
        starts, most = [likelihood.normalize(init)], 1
    else:
        is_random = init == "random" or search.is_evolutionary
        starts = [] if is_random else empirical_starts(likelihood, init, not is_concave)
        if lacks_neighbours and not is_random:
            starts.insert(0, _persistent_start(likelihood))
        most = 1 if is_concave else max(_MOST_STARTS, len(starts))
    tol = max(search.tol, 1e-11 * training.total)  # Rounding leaves a gap of its own.

    def is_certified(theta: Floats) -> bool:
        return optimality_gap(likelihood, theta) <= tol

    if not training.total:
        run = Run(likelihood.normalize(np.ones(layout.size)), 0.0, [0.0], True)
    elif search.optimizer == "auto" and is_concave:
        theta = starts[0] if starts else likelihood.random_start(search.rng)
        run = _certify(likelihood, theta, tol, search.max_iter, is_certified)
    else:
        run = search.maximize(likelihood, starts, most)
        run = _round_to_zero(likelihood, run, NEGLIGIBLE if search.optimizer == "auto" else 1e-20)
    value, gradient = likelihood.evaluate(run.theta)
    expected = run.theta * gradient
    model = mixture_process(
        training,
        layout,
        run.theta[None],
        expected[None],
        likelihood.event_counts(run.theta),
        smoothing,
    )
    return MixtureFit(
        model,
        run._replace(value=value),
        layout.count_parameters(expected, training.unit),
        optimality_gap(likelihood, run.theta) if is_complete else np.nan,
    )


def mixture_process(
    training: TrainingEvents,
    layout: ParameterLayout,
    theta: Floats,
    expected: Floats,
    counts: Floats,
    smoothing: Smoothing,
) -> SequenceModel:
    """The smoothed model for θ with a row per regime; `counts` are those of all events."""
    window, n_head = training.window, training.n_head
    body = fit_mixture(window, layout, theta, expected, training.events, counts, smoothing)
    early = np.flatnonzero(training.events[:n_head, POSITION] < window.head)
    head = with_regime(training.events[early], FORGOTTEN)
    return with_opening(window, body, head, counts[early], window.columns(n_lags=1), smoothing)


def empirical_starts(likelihood: Likelihood, init: str, per_lag: bool) -> list[Floats]:
    """Starts from the cross-table of each term with the next symbol, `init` first.

    Weights follow the mutual information in those tables. "best" gives a matrix that lags share
    the table of the strongest lag, and "weighted" their weighted mean. If `per_lag`, there is
    also a start that bets on each lag, the strongest first.
    """
    layout, training = likelihood.layout, likelihood.training
    n_terms, n_lags = layout.n_terms, len(training.window.lags)
    tables = np.array([layout.tally(training.counts[training.n_head :], g) for g in range(n_terms)])
    margin = np.bincount(layout.symbol, tables[0, n_terms:])[layout.symbol]
    independent = layout.totals(tables)[:, n_terms:] * margin / max(tables[0].sum(), 1e-300)
    joint = tables[:, n_terms:]
    information = np.maximum((xlogy(joint, joint) - xlogy(joint, independent)).sum(axis=1), 0)
    strength = information + 0.01 * information.mean() + 1e-300
    strength /= strength.sum()

    def start(weights: Floats, blend: Floats) -> Floats:
        theta = (blend + 1e-3) @ tables
        theta[:n_terms] = weights
        return likelihood.normalize(theta)

    ranking, only = np.argsort(-strength[:n_lags], kind="stable"), np.eye(n_terms)
    best, weighted = start(strength, only[ranking[:1]].sum(axis=0)), start(strength, strength)
    starts = [best, weighted] if init == "best" else [weighted, best]
    bets = ranking[: _MOST_STARTS * per_lag]
    return starts + [start(only[lag] + 0.2 / n_terms, only[lag]) for lag in bets]


def _certify(
    likelihood: Likelihood,
    theta: Floats,
    tol: float,
    max_iter: int,
    is_certified: Callable[[Floats], bool],
) -> Run:
    """Solve a concave problem by Newton steps; by EM if it is too large for them or they stall."""
    run = Run(theta, -np.inf, [], False)
    if suits_newton(likelihood):
        run = newton(likelihood, theta, tol, max_iter)
    if not run.path or not is_certified(run.theta):
        left = max_iter - len(run.path)
        run = run.then(accelerated_em(likelihood, run.theta, tol, left, is_certified))
    for threshold in (1e-3, 1e-6):
        if is_certified((rounded := _round_to_zero(likelihood, run, threshold)).theta):
            return rounded._replace(converged=True)
    return run._replace(converged=is_certified(run.theta))


def _round_to_zero(likelihood: Likelihood, run: Run, threshold: float) -> Run:
    """Set to 0 the parameters that explain next to nothing, unless that costs likelihood."""
    counts = run.theta * likelihood.evaluate(run.theta)[1]
    vanishing = (counts < threshold * likelihood.training.unit) & (run.theta < threshold)
    theta = np.where(vanishing, 0.0, run.theta)
    theta = np.where(vanishing, 0.0, likelihood.normalize(theta))
    value = likelihood.evaluate(theta)[0]
    is_no_worse = value >= run.value - 1e-12 * likelihood.total
    return run._replace(theta=theta, value=value) if is_no_worse else run
