"""The lattice of a logit chain, whose nodes are the histories that each row may have had.

The other sequence models build a lattice from all fillings of a fixed window. Durations and
exposures have no window, so here the histories are followed from cell to cell, and equal ones are
merged by hashing. Where more remain than a row's *width*, they are thinned as in the discrete
particle filter of Fearnhead and Clifford: the probable ones stay, and a systematic sample of the
others is weighted up to stand for them all. That weight is the `prior` of the edges that follow.
The sample's offset is a hash of the row, so nothing is random.

Every edge is an event of its own, since few edges share their whole history with another.
"""

import numpy as np

from sklearn_seq._sequences import SYMBOL, Lattice, SequenceRows
from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.logit._features import FeatureMap, advance, begin, predict

IMPOSSIBLE = 1e-220
"""Stands for probability 0, so that the gaps of an impossible row still have a distribution."""
# Once a row has been thinned, so is any history with less than this share of an even weight, even
# if there is room for it. That saves time and hardly changes the sum.
_NEGLIGIBLE = 0.05


def single_paths(rows: SequenceRows) -> Lattice:
    """The lattice of rows without gaps, in which each cell has one edge."""
    numbers = np.arange(len(rows.states) + 2)
    source = numbers[:-2].copy()
    source[rows.starts[:-1][rows.lengths > 0]] = 0
    edges = source, numbers[1:-1], rows.states
    return _lattice(rows, numbers[:-1], numbers[1:], *edges, np.ones(len(source)))


def follow_histories(
    feature_map: FeatureMap,
    coef: Floats,
    rows: SequenceRows,
    covariates: Floats,
    widths: Ints,
    most_edges: int,
) -> tuple[Lattice, bool]:
    """The lattice of rows with gaps, and whether it had to be thinned under `coef`."""
    first_edge = np.zeros(len(rows.states) + 1, dtype=np.int64)
    first_node = np.ones_like(first_edge)
    edges, boost = np.empty((3, most_edges), dtype=np.int64), np.empty(most_edges)
    cells = rows.states, covariates, rows.starts
    is_thinned = _follow(feature_map, coef, *cells, widths, first_edge, first_node, edges, boost)
    source, target, symbol = edges[:, : first_edge[-1]]

    # Many edges lead only to histories that thinning dropped. They would slow down every pass.
    is_alive = np.zeros(first_node[-1], dtype=bool)
    is_alive[first_node[rows.starts] - 1] = True
    _mark_ancestors(source, target, is_alive)
    kept, new_number = np.flatnonzero(is_alive[target]), starts_of(is_alive)
    layers = np.searchsorted(kept, first_edge), new_number[first_node]
    ends = new_number[source[kept]], new_number[target[kept]]
    return _lattice(rows, *layers, *ends, symbol[kept], boost[kept]), is_thinned


def _lattice(
    rows: SequenceRows,
    first_edge: Ints,
    first_node: Ints,
    source: Ints,
    target: Ints,
    symbol: Ints,
    prior: Floats,
) -> Lattice:
    events = np.zeros((len(symbol), SYMBOL + 1), dtype=np.int32)
    events[:, SYMBOL] = symbol
    event = np.arange(len(symbol))
    return Lattice(rows, events, event, prior, source, target, first_edge, first_node)


@subroutine
def mix(key: np.uint64, value: np.uint64) -> np.uint64:
    """Fold `value` into a 64-bit hash."""
    key = (key ^ value) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(29))


@subroutine
def intern(keys: Ints, numbers: Ints, mask: int, key: np.uint64, new: int) -> int:
    """The number of `key` in a hash table of `mask + 1` places. If absent, it gets `new`."""
    place = np.int64(mix(key, key >> np.uint64(32)) & np.uint64(mask))
    while numbers[place] >= 0 and keys[place] != key:
        place = (place + 1) & mask
    if numbers[place] < 0:
        keys[place], numbers[place] = key, new
    return numbers[place]


@subroutine
def _table_size(n_keys: int) -> int:
    """The least power of two that these keys fill at most by half."""
    size = 2
    while size <= 2 * n_keys:
        size *= 2
    return size


@kernel
def _thin(weights: Floats, width: int, least: float, offset: float, boost: Floats) -> None:
    """Keep at most `width` weights, and none under `least` unless it is raised to that.

    `boost` gets 1 over the chance of being kept, or 0 for what is dropped.
    """
    # Lower the threshold until the weights below it, in portions of its size, fill the room left.
    threshold = np.inf if len(weights) > width else least
    n_large = -1
    while True:
        n_before = n_large
        n_large, sum_of_small = 0, 0.0
        for weight in weights:
            n_large += weight >= threshold
            sum_of_small += weight * (weight < threshold)
        if n_large <= n_before or n_large >= width or sum_of_small == 0:
            break
        threshold = max(sum_of_small / (width - n_large), least)

    until_next, room = offset * threshold, width - n_large
    for i, weight in enumerate(weights):
        boost[i] = weight >= threshold
        if weight < threshold:
            until_next -= weight
            if until_next < 0 and room > 0:
                boost[i] = threshold / weight
                until_next += threshold
                room -= 1


@kernel
def _follow(
    feature_map: FeatureMap,
    coef: Floats,
    states: Ints,
    covariates: Floats,
    starts: Ints,
    widths: Ints,
    first_edge: Ints,
    first_node: Ints,
    edges: Ints,
    edge_boost: Floats,
) -> bool:
    """Write the source, target and symbol of all `edges`, and return whether any row was thinned.

    At each cell, `before` has the n histories that reach it and `weights` their probabilities.
    """
    sizes, is_thinned = feature_map.sizes, False
    most, length = (widths.max() + 1) * sizes.n_labels, sizes.history_length
    before, after = np.zeros((most, length), np.int32), np.zeros((most, length), np.int32)
    weights, next_weights, boost = np.empty(most), np.empty(most), np.empty(most)
    keys, numbers = np.empty(_table_size(most), np.uint64), np.empty(_table_size(most), np.int32)
    ids, values = np.empty(sizes.most_features, np.int32), np.empty(sizes.most_features)
    proba = np.empty(sizes.n_labels)
    for row in range(len(starts) - 1):
        begin(sizes, before[0])
        n, weights[0] = 1, 1.0
        has_overflowed, seed, ahead = False, np.uint64(1), starts[row]
        for cell in range(starts[row], starts[row + 1]):
            position, seen, here = cell - starts[row], states[cell], covariates[cell]
            seed = mix(seed, np.uint64(seen + 3))
            for value in here:
                seed = mix(seed, np.float64(value).view(np.uint64))
            # A gap cannot hold an absorbing label if another label is seen after it.
            while ahead < starts[row + 1] and (ahead < cell or states[ahead] < 0):
                ahead += 1
            next_seen = states[ahead] if ahead < starts[row + 1] else -1

            # What is seen here reweights the histories before they are thinned.
            for i in range(n):
                boost[i] = 1.0
                if seen >= 0 and n > 1:
                    predict(feature_map, coef, before[i], position, here, ids, values, proba)
                    weights[i] *= max(proba[seen], IMPOSSIBLE)
            has_overflowed |= n > widths[row]
            if n > widths[row] or (has_overflowed and seen >= 0):
                least = weights[:n].sum() * (seen >= 0) * _NEGLIGIBLE / widths[row]
                offset = (mix(seed, seed >> np.uint64(17)) >> np.uint64(11)) / 2.0**53
                _thin(weights[:n], widths[row], least, offset, boost)
                is_thinned = True

            # Continue each history by each possible symbol, and merge those that become equal.
            # After the last cell all are taken as equal, so that a row ends in a single node.
            n_next, edge = 0, first_edge[cell]
            mask = _table_size(min(n, widths[row]) * (1 if seen >= 0 else sizes.n_labels)) - 1
            numbers[: mask + 1] = -1
            for i in range(n):
                if boost[i] == 0:
                    continue
                if seen < 0:
                    predict(feature_map, coef, before[i], position, here, ids, values, proba)
                for symbol in range(max(seen, 0), seen + 1 if seen >= 0 else sizes.n_labels):
                    weight = weights[i] * boost[i]
                    if seen < 0:
                        if proba[symbol] == 0:
                            continue
                        weight *= proba[symbol]
                        if feature_map.absorbing[symbol] and next_seen >= 0 and next_seen != symbol:
                            weight *= IMPOSSIBLE
                    advance(sizes, before[i], symbol, after[n_next])
                    key = np.uint64(1)
                    for j in range(length if cell + 1 < starts[row + 1] else 0):
                        key = mix(key, np.uint64(after[n_next, j] + 1))
                    target = intern(keys, numbers, mask, key, n_next)
                    if target == n_next:
                        next_weights[target] = 0.0
                        n_next += 1
                    next_weights[target] += weight
                    edges[0, edge] = first_node[cell - 1] + i if position else 0
                    edges[1, edge] = first_node[cell] + target
                    edges[2, edge], edge_boost[edge] = symbol, boost[i]
                    edge += 1
            first_edge[cell + 1], first_node[cell + 1] = edge, first_node[cell] + n_next
            total = next_weights[:n_next].sum()
            for i in range(n_next):
                weights[i] = next_weights[i] / total
            before, after, n = after, before, n_next
    return is_thinned


@kernel
def _mark_ancestors(source: Ints, target: Ints, is_marked: Array) -> None:
    """Mark every node from which a marked one can be reached."""
    for edge in range(len(source) - 1, -1, -1):
        is_marked[source[edge]] |= is_marked[target[edge]]
