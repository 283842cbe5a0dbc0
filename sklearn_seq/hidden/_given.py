"""Hidden Markov models from plain matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.given import check_distributions, given_labels, number_array
from sklearn_seq._sequences import FORGOTTEN, POSITION, REGIME, START, ContextWindow, with_regime
from sklearn_seq._transitions import (
    NO_DATA,
    ContextTable,
    SequenceModel,
    fit_context_tree,
    with_opening,
)
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._model import DoubleChain
from sklearn_seq.hidden._parameters import DoubleChainParameters
from sklearn_seq.hidden._shape import DoubleChainShape


def read_matrices(
    initial: Any, transitions: Any, emissions: Any, labels: Any
) -> tuple[list[Floats], Any]:
    """The checked matrices, and the labels: a list, or a dict of them like `emissions`."""
    shape = number_array("hidden_transitions", transitions).shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"hidden_transitions must be a square matrix; got shape {shape}.")
    states = list(range(shape[0]))
    if isinstance(transitions, pd.DataFrame):
        states = transitions.index.tolist()
    matrices = [
        check_distributions("initial", initial, states),
        check_distributions("hidden_transitions", transitions, states, states),
    ]

    def read(name: str, matrix: Any, labels: Any) -> list[Any]:
        """Add the checked emissions of one channel to `matrices`, and return its labels."""
        labels = given_labels(labels, name, matrix)
        matrices.append(check_distributions(name, matrix, labels, states))
        return labels

    if not isinstance(emissions, Mapping):
        return matrices, read("emissions", emissions, labels)
    labels = {} if labels is None else labels
    if not (emissions and isinstance(labels, Mapping) and set(labels) <= set(emissions)):
        raise ValueError(
            "For channels, emissions must be a dict of matrices, and labels None or a dict of "
            f"lists with the same keys; emissions has {list_some(emissions) or 'none'}."
        )
    return matrices, {
        name: read(f"emissions[{name!r}]", matrix, labels.get(name))
        for name, matrix in emissions.items()
    }


def given_hmm(
    initial: Floats, transitions: Floats, *emissions: Floats
) -> tuple[DoubleChain, DoubleChainParameters]:
    """The model with just these probabilities. Its shares of the states are the long run's."""
    n_states, matrices = len(initial), (initial, transitions, *emissions)
    hidden = ContextWindow(n_states, (1,), (), 1, 1)
    visible = ContextWindow(emissions[0].shape[1], (), (), 0, 1)

    def table(columns: tuple[int, ...], events: Ints, proba: Floats, size: int) -> ContextTable:
        return ContextTable(size, columns, events, proba.copy(), np.full(proba.shape, NO_DATA))

    # A chain that stays put half the time has the same long run, and is never periodic.
    shares = initial @ np.linalg.matrix_power((transitions + np.eye(n_states)) / 2, 2**32)
    parameters = DoubleChainParameters(
        tuple(table((), _label_events(p.shape[1], 0), p, p.shape[1]) for p in emissions),
        table(hidden.columns(by_position=True), _first_events(n_states), initial[None], n_states),
        table(hidden.columns(), _move_events(n_states), transitions.reshape(1, -1), n_states),
        shares / shares.sum(),
        tuple(matrix > 0 for matrix in matrices),
    )
    return _exact_model(DoubleChainShape(visible, hidden, (), False), *matrices), parameters


def with_zeros(model: DoubleChain, allowed: Sequence[Array]) -> DoubleChain:
    """The smoothed HMM `model`, without the probability that it lent to what is not `allowed`."""
    n_states, n_given = model.structure.n_states, model.window.n_given
    smoothed = [model.hidden.proba(events(n_states)) for events in (_first_events, _move_events)]
    for channel in model.visible:
        smoothed.append(channel.proba(_emission_events(channel.window, n_states)))
    kept = [
        is_allowed * (proba.reshape(is_allowed.shape) + 1e-300)
        for proba, is_allowed in zip(smoothed, allowed, strict=True)
    ]
    exact = _exact_model(model.structure, *(p / p.sum(axis=-1, keepdims=True) for p in kept))
    if not n_given:
        return replace(exact, fates=model.fates)
    visible = []  # No state emits the first `max_order` symbols, so they keep their smoothed model.
    for old, new in zip(model.visible, exact.visible, strict=True):
        early = np.vstack([_label_events(old.window.n_symbols, step) for step in range(n_given)])
        early = with_regime(early, FORGOTTEN)
        visible.append(with_opening(new.window, new.body, early, old.proba(early), (POSITION,), 0))
    return replace(exact, visible=tuple(visible))


def _exact_model(
    shape: DoubleChainShape, initial: Floats, transitions: Floats, *emissions: Floats
) -> DoubleChain:
    """Take the probabilities for counts, and fit each part to them without smoothing."""
    n_states, hidden = len(initial), shape.hidden
    windows = shape.channel_windows([proba.shape[1] for proba in emissions])
    visible = []
    for window, proba in zip(windows, emissions, strict=True):
        events = _emission_events(window, n_states)
        tree, _ = fit_context_tree(events, proba.ravel(), window, (REGIME,), 0)
        visible.append(SequenceModel(window, tree))
    moves = _move_events(n_states)
    tree, _ = fit_context_tree(moves, transitions.ravel(), hidden, hidden.columns(), 0)
    columns = hidden.columns(by_position=True)
    chain = with_opening(hidden, tree, _first_events(n_states), initial, columns, 0)
    return DoubleChain(shape, tuple(visible), chain)


def _label_events(n_labels: int, position: int) -> Ints:
    """An event is a position, a symbol, and then any lags. These have each label in turn."""
    return np.array([(position, label) for label in range(n_labels)], dtype=np.int32)


def _emission_events(window: ContextWindow, n_states: int) -> Ints:
    labels = _label_events(window.n_symbols, window.n_given)
    return np.vstack([with_regime(labels, state) for state in range(n_states)])


def _first_events(n_states: int) -> Ints:
    return np.array([(0, state, START) for state in range(n_states)], dtype=np.int32)


def _move_events(n_states: int) -> Ints:
    return np.array([(1, new, old) for old, new in np.ndindex(n_states, n_states)], dtype=np.int32)
