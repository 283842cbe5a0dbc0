"""The design matrix of a lattice: each distinct set of features, or *context*, is one row."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._regression import SparseDesign, probabilities
from sklearn_seq._sequences import SYMBOL, Lattice
from sklearn_seq._utils.jit import lean_kernel
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.logit._features import (
    FeatureMap,
    advance,
    begin,
    equation_at,
    is_absorbed,
    list_features,
)
from sklearn_seq.logit._histories import IMPOSSIBLE, intern, mix


class Contexts(NamedTuple):
    """The distinct sets of features as the rows of a `design`, and the `equation` of each.

    Context 0 is for what no equation decides: its outcome 0 is certain, and 1 is impossible.
    """

    design: SparseDesign
    equation: Ints

    def proba(self, coef: Floats) -> Floats:
        """The distribution of the outcomes in each context, of shape (n_contexts, n_outcomes)."""
        proba = probabilities(self.design, coef)
        proba[0, :2] = 1.0, IMPOSSIBLE
        return proba


class Choices(NamedTuple):
    """Per edge, its context, its outcome, and the state that it leaves (-1 if none is kept)."""

    context: Ints
    outcome: Ints
    state: Ints


def layers_of(lattice: Lattice) -> tuple[Ints, ...]:
    """The arrays by which a kernel walks through the `lattice`, row by row and cell by cell."""
    starts = lattice.rows.starts
    return starts, lattice.first_edge, lattice.first_node, lattice.source, lattice.target


def find_contexts(
    feature_map: FeatureMap, lattice: Lattice, covariates: Floats
) -> tuple[Contexts, Choices]:
    """List the contexts that occur in the `lattice`, and say which of them each edge has."""
    n_edges, sizes = len(lattice.event), feature_map.sizes
    room = (n_edges + 1) * sizes.most_features
    first, equation = np.zeros(n_edges + 2, np.int64), np.full(n_edges + 1, -1, np.int32)
    ids, values = np.empty(room, np.int32), np.empty(room)
    choices = Choices(*np.empty((3, n_edges), np.int32))
    width, n_places = np.diff(lattice.first_node).max(initial=1), 1 << (2 * n_edges).bit_length()
    histories = np.zeros((2, width, sizes.history_length), np.int32)
    space = histories, np.empty(n_places, np.uint64), np.full(n_places, -1, np.int32)
    edges = layers_of(lattice), lattice.events[:, SYMBOL].copy()
    output = first, ids, values, equation, choices
    n_contexts = _list_contexts(feature_map, *edges, covariates, output, space)
    # Shrinking in place spares a copy of the largest arrays. Nothing else refers to them.
    ids.resize(first[n_contexts], refcheck=False)
    values.resize(first[n_contexts], refcheck=False)
    first, equation = first[: n_contexts + 1].copy(), equation[:n_contexts].copy()
    n_outcomes = np.append(feature_map.n_outcomes, 0)[equation]
    return Contexts(SparseDesign(first, ids, values, n_outcomes), equation), choices


@lean_kernel
def _list_contexts(
    feature_map: FeatureMap,
    layers: tuple[Ints, ...],
    symbol: Ints,
    covariates: Floats,
    output: tuple[Ints, Ints, Floats, Ints, Choices],
    space: tuple[Ints, Ints, Ints],
) -> int:
    """Rebuild the histories along the edges, and list each context at its first occurrence.

    The working `space` has two layers of histories, and the keys and numbers of a hash table.
    """
    starts, first_edge, first_node, source, target = layers
    first, ids, values, equations, choices = output
    histories, keys, numbers = space
    sizes, mask, bits = feature_map.sizes, len(keys) - 1, values.view(np.uint64)
    n_contexts, context = 1, 0
    for row in range(len(starts) - 1):
        begin(sizes, histories[0, 0])
        # As long as a row without gaps repeats the one above, as sorted rows do, it has the same
        # contexts. Cells and edges then have the same numbers.
        repeats = row > 0 and len(symbol) == starts[-1]
        for cell in range(starts[row], starts[row + 1]):
            position = cell - starts[row]
            equation, here = equation_at(feature_map, position), covariates[cell]
            above = starts[row - 1] + position
            repeats = repeats and above < starts[row]
            repeats = repeats and (position == 0 or symbol[above - 1] == symbol[cell - 1])
            for j in range(len(here)):
                repeats = repeats and covariates[above, j] == here[j]
            first_source = first_node[cell - 1] if position else 0
            for edge in range(first_edge[cell], first_edge[cell + 1]):
                history = histories[position % 2, source[edge] - first_source]
                outcome = feature_map.outcome[equation, symbol[edge]]
                if is_absorbed(feature_map, history):
                    context, outcome = 0, symbol[edge] != history[0]
                elif outcome < 0:
                    context, outcome = 0, 1
                elif repeats and choices.context[above]:
                    context = choices.context[above]
                elif edge == first_edge[cell] or source[edge] != source[edge - 1]:
                    # The features are written after the last context, and stay if they are new.
                    end = first[n_contexts]
                    n = list_features(feature_map, history, position, here, ids[end:], values[end:])
                    key = mix(np.uint64(0), np.uint64(equation + 1))
                    for i in range(np.uint64(end), np.uint64(end + n)):
                        key = mix(key, mix(mix(np.uint64(0), np.uint64(ids[i] + 1)), bits[i]))
                    context = intern(keys, numbers, mask, key, n_contexts)
                    if context == n_contexts:
                        first[context + 1], equations[context] = end + n, equation
                        n_contexts += 1
                choices.context[edge], choices.outcome[edge] = context, outcome
                choices.state[edge] = history[0] if sizes.memory else -1
                following = histories[1 - position % 2, target[edge] - first_node[cell]]
                advance(sizes, history, symbol[edge], following)
    return n_contexts
