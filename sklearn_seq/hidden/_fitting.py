"""Fitting a double chain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._optimize import Run, Search
from sklearn_seq._sequences import FORGOTTEN, REGIME, SYMBOL, ContextWindow, with_regime
from sklearn_seq._transitions import (
    SEED_PROBABILITY,
    ContextTable,
    ContextTree,
    LagMixture,
    ParameterLayout,
    SequenceModel,
    fit_chain,
    fit_context_tree,
    fit_mixture,
    fit_mtd,
    level_masses,
    mixture_start,
    with_opening,
)
from sklearn_seq.hidden._likelihood import HiddenLikelihood, Parts
from sklearn_seq.hidden._model import DoubleChain

_MOST_STARTS = 32


@dataclass(frozen=True, eq=False)
class Parameters:
    """The unsmoothed parameters, and the share of the counted symbols in each state."""

    visible: ContextTable | LagMixture
    initial: ContextTable
    transition: ContextTable | LagMixture
    shares: Floats


class HiddenFit(NamedTuple):
    model: DoubleChain
    parameters: Parameters
    run: Run
    n_parameters: int


def fit_double_chain(
    likelihood: HiddenLikelihood, init: Parameters | None, search: Search, smoothing: float | str
) -> HiddenFit:
    evidence, structure = likelihood.evidence, likelihood.structure
    start = None if init is None else _start_from(init, likelihood)
    theta, visible = likelihood.normalize(np.ones(len(likelihood.simplex))), None
    if structure.n_states == 1:
        visible, run = _fit_one_state(likelihood, start, search, smoothing)
        theta[: len(run.theta)] = run.theta
    elif not evidence.total:
        run = Run(theta, 0.0, [0.0], True)
    else:
        starts = [] if start is None else [likelihood.normalize(start.flat())]
        run = search.maximize(likelihood, starts, 1 if starts else _MOST_STARTS)
        theta = run.theta if starts else likelihood.sorted_by_use(run.theta)

    parts, expected = (
        likelihood.split(theta),
        likelihood.split(theta * likelihood.evaluate(theta)[1]),
    )
    counts, hidden_counts = likelihood.event_counts(theta)
    visible_parameters, smoothed = _visible_level(likelihood, parts, expected, counts, smoothing)
    initial, transition, hidden = _hidden_level(
        likelihood, parts, expected, hidden_counts, smoothing
    )
    use = expected.visible[:, : likelihood.visible.n_terms].sum(axis=1) + 1e-300
    designs = likelihood.visible, likelihood.initial, likelihood.transition
    n_parameters = sum(
        design.count_parameters(copy, evidence.unit)
        for design, part in zip(designs, expected, strict=True)
        for copy in part
    )
    return HiddenFit(
        DoubleChain(structure, visible or smoothed, hidden),
        Parameters(visible_parameters, initial, transition, use / use.sum()),
        run,
        n_parameters,
    )


def _fit_one_state(
    likelihood: HiddenLikelihood, start: Parts | None, search: Search, smoothing: float | str
) -> tuple[SequenceModel, Run]:
    evidence, design = likelihood.evidence, likelihood.visible
    if design.first_row is None:
        chain = fit_chain(evidence, smoothing, search.tol, search.max_iter)
        return chain.model, chain.run
    mtd = fit_mtd(
        evidence, design, "best" if start is None else start.visible[0], search, smoothing
    )
    return mtd.model, mtd.run


def _visible_level(
    likelihood: HiddenLikelihood,
    parts: Parts,
    expected: Parts,
    counts: Floats,
    smoothing: float | str,
) -> tuple[ContextTable | LagMixture, SequenceModel]:
    """In a table, the state is the last level: each borrows from the chain of all states pooled."""
    evidence, design, window = likelihood.evidence, likelihood.visible, likelihood.structure.visible
    is_label = evidence.events[:, SYMBOL] < window.n_symbols
    head = np.flatnonzero(is_label[: evidence.n_head])
    opening = with_regime(evidence.events[head], FORGOTTEN)
    if design.first_row is not None:
        labelled = evidence.events[is_label], counts[is_label]
        mixture = fit_mixture(window, design, parts.visible, expected.visible, *labelled, smoothing)
        columns = window.columns(n_lags=1)
        return mixture, with_opening(window, mixture, opening, counts[head], columns, smoothing)
    table = ContextTable.unpack(
        window.n_symbols,
        evidence.columns,
        likelihood.counted,
        design,
        parts.visible,
        expected.visible,
    )
    events = [opening, *(with_regime(table.events, state) for state in range(len(table.proba)))]
    counts = np.concatenate([counts[head], *table.counts])
    masses = np.vstack([evidence.masses(smoothing), level_masses(smoothing, 1)[1:]])
    columns = (*evidence.columns, REGIME)
    body, _ = fit_context_tree(
        np.vstack(events), counts, window, columns, masses, None, len(columns)
    )
    return table, SequenceModel(window, body)


def _hidden_level(
    likelihood: HiddenLikelihood,
    parts: Parts,
    expected: Parts,
    counts: Floats,
    smoothing: float | str,
) -> tuple[ContextTable, ContextTable | LagMixture, SequenceModel]:
    window, design = likelihood.structure.hidden, likelihood.transition
    initial = ContextTable.unpack(
        window.n_symbols,
        window.columns(by_position=True),
        likelihood.initial_events,
        likelihood.initial,
        parts.initial,
        expected.initial,
    )
    fitted = design, parts.transition, expected.transition
    transition: ContextTable | LagMixture
    body: ContextTree | LagMixture
    if design.first_row is None:
        columns = window.columns()
        transition = table = ContextTable.unpack(
            window.n_symbols, columns, likelihood.transition_events, *fitted
        )
        masses = level_masses(smoothing, len(columns))
        body, _ = fit_context_tree(table.events, table.counts[0], window, columns, masses, None, 1)
    else:
        events = likelihood.coupling.events
        transition = body = fit_mixture(window, *fitted, events, counts, smoothing)
    process = with_opening(
        window, body, initial.events, initial.counts[0], initial.columns, smoothing, 1
    )
    return initial, transition, process


def _start_from(init: Parameters, likelihood: HiddenLikelihood) -> Parts:
    """θ, not yet normalised, from a model of the same structure fitted on any data."""

    def level(
        old: ContextTable | LagMixture, design: ParameterLayout, events: Ints, window: ContextWindow
    ) -> Floats:
        if isinstance(old, LagMixture):
            return mixture_start(old, design, window)
        cells = old.find(events[design.member]) + SEED_PROBABILITY
        return np.column_stack([np.ones(len(cells)), cells])

    visible, hidden = likelihood.structure.visible, likelihood.structure.hidden
    return Parts(
        level(init.visible, likelihood.visible, likelihood.counted, visible),
        level(init.initial, likelihood.initial, likelihood.initial_events, hidden),
        level(init.transition, likelihood.transition, likelihood.transition_events, hidden),
    )
