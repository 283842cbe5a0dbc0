"""What a logit chain remembers of the past, and the features that it reads from that.

A *history* is an int32 vector: the last `memory` symbols, the latest first and -1 before the
start; the time in the current state; the changes so far; and the steps spent in each label. What
no term needs stays 0, so that histories which predict alike are equal.

Every conceivable feature has a *key*. `FeatureMap.feature` turns the keys that an equation uses
into rows of the coefficient matrix, whose columns are the log-odds against the first outcome.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._regression import softmax
from sklearn_seq._utils.jit import kernel, lean_kernel, subroutine
from sklearn_seq._utils.types import Array, Floats, Ints

DURATION, CHANGES, EXPOSURE, EVER, SHARE, TREND, TREND_SQUARED, COVARIATES = range(8)
"""The keys are: the intercept, a run of `n_labels` for each lag, and then a run for each of these.

The covariates' columns follow: once alone and once for each current state. All that is repeated for
each early position, and last come `n_labels + 1` keys for each position.
"""


class FeatureSizes(NamedTuple):
    """The sizes and switches that decide which features exist."""

    n_labels: int
    memory: int  # How many of the last symbols a history holds.
    history_length: int
    n_keys: int  # Before the repeats for early positions.
    n_early: int  # The positions before this one lack some lags, and get corrections.
    n_positions: int  # The positions before this one have coefficients of their own.
    last_position: int  # Where the trend ends.
    n_numbers: int  # These come first among the covariates.
    n_columns: int  # One for each number and for each level of a category.
    most_features: int  # That one step can have.
    by_state: bool
    has_duration: bool
    has_exposure: bool


class FeatureMap(NamedTuple):
    """All that the kernels know of a model but its coefficients.

    Position t has equation min(t, n_equations - 1).
    """

    sizes: FeatureSizes
    feature: Ints  # (n_equations, keys), or -1
    outcome: Ints  # (n_equations, n_labels): the place of each label among the outcomes, or -1
    n_outcomes: Ints  # (n_equations,)
    absorbing: Array  # (n_labels,)
    first_column: Ints  # (n_covariates + 1,)
    margins: Floats  # (n_columns,): what stands in for a category that is not known


@subroutine
def begin(sizes: FeatureSizes, history: Ints) -> None:
    """Set `history` to that before the first symbol."""
    for i in range(len(history)):
        history[i] = -1 if i < sizes.memory else 0


@subroutine
def advance(sizes: FeatureSizes, before: Ints, symbol: int, after: Ints) -> None:
    """Write into `after` the history that follows `before` and `symbol`. They may be one array."""
    memory = sizes.memory
    if sizes.has_duration:
        stays = before[0] == symbol
        after[memory] = before[memory] + 1 if stays else 1
        after[memory + 1] = before[memory + 1] + (before[0] >= 0 and not stays)
    if sizes.has_exposure:
        for label in range(sizes.n_labels):
            after[memory + 2 + label] = before[memory + 2 + label] + (label == symbol)
    for lag in range(memory - 1, 0, -1):
        after[lag] = before[lag - 1]
    if memory:
        after[0] = symbol


@subroutine
def is_absorbed(feature_map: FeatureMap, history: Ints) -> bool:
    return feature_map.sizes.memory > 0 and history[0] >= 0 and feature_map.absorbing[history[0]]


@subroutine
def equation_at(feature_map: FeatureMap, position: int) -> int:
    return min(position, len(feature_map.n_outcomes) - 1)


@lean_kernel
def list_features(
    feature_map: FeatureMap,
    history: Ints,
    position: int,
    covariates: Floats,
    ids: Ints,
    values: Floats,
) -> int:
    """Write the features that are not zero into `ids` and `values`, and return their number."""
    sizes = feature_map.sizes
    size, memory = sizes.n_labels, sizes.memory
    state = history[0] if memory else -1
    runs = 1 + memory * size  # The first key after the intercept and the lags.
    n = _put(ids, values, 0, 0, 1.0)
    for lag in range(min(memory, position)):
        n = _put(ids, values, n, 1 + lag * size + history[lag], 1.0)
    first = runs + COVARIATES * size + (state + 1) * sizes.n_columns * sizes.by_state
    for j in range(len(covariates)):
        column = feature_map.first_column[j]
        if j < sizes.n_numbers:
            n = _put(ids, values, n, first + column, covariates[j])
        elif covariates[j] >= 0:
            n = _put(ids, values, n, first + column + int(covariates[j]), 1.0)
        else:
            for level in range(column, feature_map.first_column[j + 1]):
                n = _put(ids, values, n, first + level, feature_map.margins[level])
    # At an early position, each feature so far has a correction too.
    for i in range(n if 0 < position < sizes.n_early else 0):
        n = _put(ids, values, n, position * sizes.n_keys + ids[i], values[i])
    if sizes.has_duration and position:
        n = _put(ids, values, n, runs + DURATION * size + state, math.log(history[memory]))
        n = _put(ids, values, n, runs + CHANGES * size + state, math.log(1 + history[memory + 1]))
    for label in range(size if sizes.has_exposure else 0):
        count = history[memory + 2 + label]
        if count:
            n = _put(ids, values, n, runs + EXPOSURE * size + label, math.log(1 + count))
            n = _put(ids, values, n, runs + EVER * size + label, 1.0)
            n = _put(ids, values, n, runs + SHARE * size + label, count / position)
    if sizes.n_positions and position:
        trend = 2 * min(position, sizes.last_position) / sizes.last_position - 1
        n = _put(ids, values, n, runs + TREND * size + state, trend)
        n = _put(ids, values, n, runs + TREND_SQUARED * size + state, trend * trend)
    if 0 < position < sizes.n_positions:
        first = sizes.n_early * sizes.n_keys + position * (size + 1)
        n = _put(ids, values, n, first, 1.0)
        n = _put(ids, values, n, first + 1 + state, 1.0)
    # So far `ids` holds keys. Turn them into the rows of this equation, and drop those it lacks.
    features, kept = feature_map.feature[equation_at(feature_map, position)], 0
    for i in range(n):
        feature = features[np.uint32(ids[i])]
        _put(ids, values, kept, feature, values[i])
        kept += (feature >= 0) & (values[i] != 0)
    return kept


@subroutine
def _put(ids: Ints, values: Floats, n: int, key: int, value: float) -> int:
    """Append a feature to the n that are listed, and return their new number."""
    ids[np.uint64(n)], values[np.uint64(n)] = key, value
    return n + 1


@kernel
def predict(
    feature_map: FeatureMap,
    coef: Floats,
    history: Ints,
    position: int,
    covariates: Floats,
    ids: Ints,
    values: Floats,
    proba: Floats,
) -> None:
    """Write the distribution of the next label into `proba`. `ids` and `values` are spare room."""
    if is_absorbed(feature_map, history):
        for label in range(len(proba)):
            proba[label] = label == history[0]
        return
    equation = equation_at(feature_map, position)
    n = list_features(feature_map, history, position, covariates, ids, values)
    softmax(coef, ids, values, 0, n, feature_map.n_outcomes[equation], proba)
    for label in range(len(proba) - 1, -1, -1):  # An outcome's place is never after its label.
        outcome = feature_map.outcome[equation, label]
        proba[label] = proba[outcome] if outcome >= 0 else 0.0


@kernel
def draw_states(
    feature_map: FeatureMap,
    coef: Floats,
    states: Ints,
    covariates: Floats,
    starts: Ints,
    uniforms: Floats,
) -> None:
    """Draw each negative state given the past, in place."""
    sizes = feature_map.sizes
    history = np.zeros(sizes.history_length, np.int32)
    ids, values = np.empty(sizes.most_features, np.int32), np.empty(sizes.most_features)
    proba = np.empty(sizes.n_labels)
    for row in range(len(starts) - 1):
        begin(sizes, history)
        for cell in range(starts[row], starts[row + 1]):
            if states[cell] < 0:
                position, left = cell - starts[row], uniforms[cell]
                predict(feature_map, coef, history, position, covariates[cell], ids, values, proba)
                for label in range(sizes.n_labels):
                    if proba[label] > 0 and left >= 0:
                        states[cell], left = label, left - proba[label]
            advance(sizes, history, states[cell], history)
