"""The likelihood of a mixture of chains, summed over blocks of rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_seq._base.flat import LEAST_SHARE, share_out
from sklearn_seq._base.partitioned import PartitionedMixture
from sklearn_seq._partitions import (
    PartitionedRows,
    RowBlock,
    distinct_events,
    find_events,
    narrowed,
)
from sklearn_seq._sequences import (
    SequenceRows,
    number_contexts,
    observed_events,
)
from sklearn_seq._transitions.clusters import ChainWithGaps
from sklearn_seq._transitions.model import SequenceModel
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats, Ints


class PartitionedChains(PartitionedMixture):
    """A mixture of chains like `models`, which starts from them and from these `sizes`.

    θ holds the sizes of the clusters, and then for each cluster the probability of every *cell*.
    The cells are the events that any block shows, in the order of their contexts.
    """

    def __init__(
        self,
        data: PartitionedRows,
        models: Sequence[SequenceModel],
        sizes: Floats,
        margins: Sequence[Floats],
    ) -> None:
        self._data = data
        self._n_clusters = len(models)
        self._order = models[0].window.order
        blocks = data.blocks.map(_lay_out, models[0], margins)
        events = blocks.reduce(distinct_events, _sorted_events)
        context = number_contexts(events)
        event_of_cell = np.argsort(context, kind="stable")
        self._blocks = blocks.map(_with_cells, events, np.argsort(event_of_cell))
        # The sizes are distribution 0. The contexts of each cluster follow.
        first = 1 + (context.max() + 1) * np.arange(len(models))[:, None]
        simplex = np.append(np.zeros(len(models), np.int64), first + np.sort(context))
        total = data.blocks.sum(_count_observed)
        super().__init__(simplex, total, total * len(models))
        proba = np.array([model.proba(events[event_of_cell]) for model in models])
        self.start = self.normalize(np.append(sizes, proba + data.unseen_share))

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        value, counts = self._blocks.sum(_expected_counts, *self._split(theta))
        return value, counts / np.maximum(theta, FLOOR)

    def cluster(self, theta: Floats, k: int) -> PartitionedRows:
        blocks = self._blocks.map(_rows_of_cluster, *self._split(theta), k)
        return replace(self._data, blocks=blocks, has_whole_weights=False, is_weighted=True)

    def beginnings(self) -> SequenceRows:
        return self._data.beginnings(self._order)[0]

    def _split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The sizes, and the (n_clusters, n_cells) probabilities."""
        sizes, proba = np.split(np.maximum(theta, FLOOR), [self._n_clusters])
        return sizes, proba.reshape(len(sizes), -1)


class _CountedRows(NamedTuple):
    """Complete rows. Row i has the distinct events `event[first[i]:first[i + 1]]`, `times` each."""

    first: Array
    event: Array
    times: Array


class _MixtureBlock(NamedTuple):
    """A `block` of rows, whose `layout` numbers only the `events` that it shows.

    `cells` gives the place of each of those events among the cells of all blocks.
    """

    block: RowBlock
    layout: ChainWithGaps | _CountedRows
    events: Ints
    cells: Ints | None = None


def _lay_out(block: RowBlock, model: SequenceModel, margins: Sequence[Floats]) -> _MixtureBlock:
    rows = block.unpack()[0].until_absorbed()
    if not rows.is_complete:
        chain = ChainWithGaps(model, rows, margins)
        return _MixtureBlock(block, chain, chain.events)
    events, event = observed_events(rows, model.window)
    first, distinct, times = _count_by_row(rows.starts, event, len(events))
    counted = _CountedRows(first.astype(np.int32), narrowed(distinct), narrowed(times))
    return _MixtureBlock(block, counted, events)


def _sorted_events(part: _MixtureBlock) -> Ints:
    return distinct_events(part.events, part.events[:0])


def _with_cells(part: _MixtureBlock, events: Ints, cell_of_event: Ints) -> _MixtureBlock:
    return part._replace(cells=cell_of_event[find_events(events, part.events)])


def _count_observed(block: RowBlock) -> float:
    rows, weights = block.unpack()
    return float(weights @ rows.count_observed())


def _e_step(part: _MixtureBlock, sizes: Floats, proba: Floats) -> tuple[float, Floats, Floats]:
    """The block's log-likelihood, and in each cluster the weights of its rows and of its events."""
    weights = part.block.stored_weights.astype(np.float64)
    proba = proba[:, part.cells]
    if isinstance(part.layout, ChainWithGaps):
        scores, count_events = part.layout.evaluate(proba)
        log_proba, shares = share_out(np.log(sizes)[:, None], scores)
        return float(weights @ log_proba), shares * weights, count_events(shares * weights)
    log_proba = np.log(proba.T, order="C")
    of_rows = np.empty((len(weights), len(sizes)))
    of_events = np.zeros(log_proba.shape)
    log_sizes = tuple(np.log(sizes))
    value = _e_step_counted(*part.layout, weights, log_sizes, log_proba, of_rows, of_events)
    return value, of_rows.T, of_events.T


def _expected_counts(part: _MixtureBlock, sizes: Floats, proba: Floats) -> tuple[float, Floats]:
    """The block's log-likelihood, and its expected count for each entry of θ."""
    value, of_rows, of_events = _e_step(part, sizes, proba)
    of_cells = np.zeros(proba.shape)
    of_cells[:, part.cells] = of_events
    return value, np.append(of_rows @ np.ones(of_rows.shape[1]), of_cells)


def _rows_of_cluster(part: _MixtureBlock, sizes: Floats, proba: Floats, k: int) -> RowBlock:
    return part.block._replace(stored_weights=_e_step(part, sizes, proba)[1][k].copy())


@kernel
def _count_by_row(starts: Ints, event: Ints, n_events: int) -> tuple[Ints, Ints, Ints]:
    """The fields of `_CountedRows`. `place` is where each event was last listed."""
    first = np.zeros(len(starts), np.int64)
    distinct = np.empty(len(event), np.int64)
    times = np.zeros(len(event), np.int64)
    place = np.full(n_events, -1)
    n = 0
    for row in range(len(starts) - 1):
        for step in range(starts[row], starts[row + 1]):
            if place[event[step]] < first[row]:
                place[event[step]], distinct[n] = n, event[step]
                n += 1
            times[place[event[step]]] += 1
        first[row + 1] = n
    return first, distinct[:n], times[:n]


@kernel
def _e_step_counted(
    first: Array,
    event: Array,
    times: Array,
    weights: Floats,
    log_sizes: tuple[float, ...],
    log_proba: Floats,
    of_rows: Floats,
    of_events: Floats,
) -> float:
    """`_e_step` for complete rows, in one pass. All arrays have the clusters along their last axis.

    `log_sizes` is a tuple, so that the loops over clusters are compiled for their length. Indices
    are unsigned, which spares the check for negative ones.
    """
    n_clusters = len(log_sizes)
    share = np.empty(n_clusters)
    value = 0.0
    for row in range(len(weights)):
        entries = range(np.uint64(first[row]), np.uint64(first[row + 1]))
        for k in range(n_clusters):
            share[k] = log_sizes[k]
        for i in entries:
            e, n = np.uint32(event[i]), float(times[i])
            for k in range(n_clusters):
                share[k] += n * log_proba[e, k]
        top = -math.inf
        for k in range(n_clusters):
            top = max(top, share[k])
        total = 0.0
        for k in range(n_clusters):
            share[k] = math.exp(max(share[k] - top, math.log(LEAST_SHARE)))
            total += share[k]
        value += weights[row] * (top + math.log(total))
        for k in range(n_clusters):
            share[k] *= weights[row] / total
            of_rows[row, k] = share[k]
        for i in entries:
            e, n = np.uint32(event[i]), float(times[i])
            for k in range(n_clusters):
                of_events[e, k] += n * share[k]
    return value
