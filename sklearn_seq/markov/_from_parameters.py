"""Chains and MTD models from given probabilities."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.given import check_distributions, label_codes, number_array
from sklearn_seq._sequences import FIRST_LAG, POSITION, START, SYMBOL, ContextWindow
from sklearn_seq._transitions import (
    NO_DATA,
    ContextTable,
    LagMixture,
    SequenceModel,
    check_cells,
    fit_context_tree,
    with_opening,
)
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats, Ints

_NAME = "transition_matrix"


def given_chain(matrix: Any, initial: Any, labels: list[Any]) -> tuple[SequenceModel, ContextTable]:
    """Return the model and the table of a chain, whose order follows from the rows of `matrix`.

    The probabilities serve as counts in a tree that is not smoothed, which so gives them back.
    """
    n = len(labels)
    contexts, proba = _read_table(matrix, labels)
    order = contexts.shape[1]
    window = ContextWindow(n, tuple(range(1, order + 1)), (), order, order)
    check_cells("The table", n ** (order + 1), "Lower the order.")
    table = np.zeros((n,) * (order + 1))
    table[tuple(contexts.T)] = proba
    start = _read_start(initial, table, contexts, labels)
    reached = (table.sum(axis=0) > 0) | (start > 0)
    lacking = _names(np.argwhere(reached & ~table.any(axis=-1)), labels)
    if lacking:
        raise ValueError(f"{_NAME} has no row for {list_some(lacking)}, which can occur. Add it.")

    openings = [start.sum(axis=tuple(range(t + 1, order))) for t in range(order)]
    parts = [_as_events(joint, window) for joint in (*openings, table)]
    events, counts = map(np.concatenate, zip(*parts, strict=True))
    tree, _ = fit_context_tree(events, counts, window, window.columns(), 0)
    events, proba = parts[-1]
    # The long run starts from the totals of the contexts, so these are in proportion to `start`.
    totals = NO_DATA * (start[tuple(events[:, FIRST_LAG:].T[::-1])] + NO_DATA)
    unsmoothed = ContextTable(n, window.columns(), events, proba[None], totals[None])
    return SequenceModel(window, tree), unsmoothed


def given_mtd(
    weights: Any,
    matrices: Sequence[Any],
    initial: Any,
    labels: list[Any],
    absorbing: tuple[int, ...],
) -> SequenceModel:
    """Return the model of an MTD with one matrix for all lags, or one for each."""
    shape = number_array("weights", weights).shape
    if len(shape) != 1 or len(matrices) not in (1, shape[0]):
        raise ValueError(
            "weights must have a number per lag, and transition_matrices one matrix or one per "
            f"lag; got weights of shape {shape} and {len(matrices)} matrices."
        )
    order = shape[0]
    window = ContextWindow(len(labels), tuple(range(1, order + 1)), (), order, order, absorbing)
    weights = check_distributions("weights", weights, [f"lag {lag}" for lag in window.lags])
    start = _read_first_symbol(initial, labels)
    checked = []
    for i, matrix in enumerate(matrices):
        name = "transition_matrices" + f"[{i}]" * (len(matrices) > 1)
        checked.append(check_distributions(name, matrix, labels, labels))
        leaving = [labels[code] for code in absorbing if checked[-1][code, code] < 1]
        if leaving:
            raise ValueError(f"{name} leaves the absorbing {list_some(leaving)}; let it stay.")
    body = LagMixture.given(window, weights, checked, start)
    return with_opening(window, body, *_as_events(start, window), window.columns(n_lags=1), 0)


def _read_table(matrix: Any, labels: list[Any]) -> tuple[Ints, Floats]:
    """Return the context of each row of `matrix`, oldest lag first, and its distribution."""
    n = len(labels)
    if isinstance(matrix, pd.DataFrame) and isinstance(matrix.index, pd.MultiIndex):
        index = matrix.index
        names = [f"lag {lag}" for lag in range(index.nlevels, 0, -1)]
        if "lag 1" in index.names and set(index.names) != set(names):
            raise ValueError(
                f"The rows of {_NAME} must be lags alone; got {list_some(index.names)}."
            )
        index = index.reorder_levels(names) if "lag 1" in index.names else index
        levels = map(index.get_level_values, range(index.nlevels))
        contexts = np.column_stack([label_codes(_NAME, "row", level, labels) for level in levels])
        return contexts, check_distributions(_NAME, matrix.set_axis(index), labels, index.tolist())
    if not isinstance(matrix, pd.DataFrame):
        matrix = number_array(_NAME, matrix).reshape(-1, n)
    order = round(np.log(len(matrix)) / np.log(n)) if n > 1 else 1
    if order < 1 or n**order != len(matrix):
        order = 1  # The check below then names the shape that a first-order table needs.
    contexts = np.array(list(product(range(n), repeat=order)))
    return contexts, check_distributions(_NAME, matrix, labels, _names(contexts, labels))


def _read_start(initial: Any, table: Floats, contexts: Ints, labels: list[Any]) -> Floats:
    """Return the joint distribution of the first `order` symbols, with an axis for each."""
    n, order = len(labels), contexts.shape[1]
    start = np.zeros((n,) * order)
    if initial is None and len(contexts) < start.size:
        start[tuple(contexts.T)] = 1 / len(contexts)
        return start
    initial = pd.Series(initial) if isinstance(initial, dict) else initial
    is_by_context = isinstance(getattr(initial, "index", None), pd.MultiIndex)
    if order > 1 and (is_by_context or np.shape(initial) == (len(contexts),) != (n,)):
        start[tuple(contexts.T)] = check_distributions("initial", initial, _names(contexts, labels))
        return start
    start = _read_first_symbol(initial, labels)
    for known in range(1, order):  # The first symbol stands in for the lags before it.
        symbols = np.indices(start.shape)
        start = start[..., None] * table[(*[symbols[0]] * (order - known), *symbols)]
    if start.sum() < 1 - 1e-9:
        raise ValueError(f"{_NAME} lacks rows that follow initial; give initial a value per row.")
    return start


def _read_first_symbol(initial: Any, labels: list[Any]) -> Floats:
    if initial is None:
        return np.full(len(labels), 1 / len(labels))
    return check_distributions("initial", initial, labels)


def _names(contexts: Array, labels: list[Any]) -> list[Any]:
    """Name each context as a row of a table: by a tuple of labels, or at order 1 by its label."""
    names = [tuple(labels[code] for code in context) for context in contexts.tolist()]
    return names if contexts.shape[1] > 1 else [name for (name,) in names]


def _as_events(values: Floats, window: ContextWindow) -> tuple[Ints, Floats]:
    """Turn the entries of an array with an axis per position into events at the last position."""
    cells = np.argwhere(values)
    events = np.full((len(cells), window.first_covariate), START, dtype=np.int32)
    events[:, POSITION] = values.ndim - 1
    events[:, SYMBOL : SYMBOL + values.ndim] = cells[:, ::-1]
    return events, values[tuple(cells.T)]
