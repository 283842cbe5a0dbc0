"""The likelihood of a mixture of chains, summed over blocks of rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_seq._base.flat import share_out
from sklearn_seq._base.partitioned import PartitionedMixture
from sklearn_seq._partitions import (
    PartitionedRows,
    RowBlock,
    distinct_events,
    find_events,
    narrowed,
)
from sklearn_seq._sequences import (
    ContextWindow,
    SequenceRows,
    number_contexts,
    observed_events,
)
from sklearn_seq._transitions.clusters import ChainWithGaps
from sklearn_seq._transitions.model import SequenceModel
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints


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


class _CountedRows:
    """Complete rows, as a sparse matrix of how often each has each of the `events`.

    This is `CountedCells` in the least memory, since the blocks of all rows are kept at once.
    """

    def __init__(self, rows: SequenceRows, window: ContextWindow) -> None:
        self.events, event = observed_events(rows, window)
        index = event.astype(np.int32), rows.starts.astype(np.int32)
        ones = np.ones(len(event), np.int32)
        by_step = sparse.csr_array((ones, *index), shape=(len(rows), len(self.events)))
        # The product adds up a row's repeats of an event without sorting them.
        self._counts = by_step @ sparse.eye_array(len(self.events), dtype=np.int32, format="csr")
        self._counts.data = narrowed(self._counts.data)

    def evaluate(self, proba: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """See `FlatModel.evaluate`."""
        scores = np.ascontiguousarray((self._counts @ np.log(proba).T).T)
        return scores, lambda weights: weights @ self._counts


class _MixtureBlock(NamedTuple):
    """A `block` of rows, whose `layout` numbers only the events that it shows.

    `cells` gives the place of each of those events among the cells of all blocks.
    """

    block: RowBlock
    layout: ChainWithGaps | _CountedRows
    cells: Ints | None = None


def _lay_out(block: RowBlock, model: SequenceModel, margins: Sequence[Floats]) -> _MixtureBlock:
    rows = block.unpack()[0].until_absorbed()
    if rows.is_complete:
        return _MixtureBlock(block, _CountedRows(rows, model.window))
    return _MixtureBlock(block, ChainWithGaps(model, rows, margins))


def _sorted_events(part: _MixtureBlock) -> Ints:
    return distinct_events(part.layout.events, part.layout.events[:0])


def _with_cells(part: _MixtureBlock, events: Ints, cell_of_event: Ints) -> _MixtureBlock:
    return part._replace(cells=cell_of_event[find_events(events, part.layout.events)])


def _count_observed(block: RowBlock) -> float:
    rows, weights = block.unpack()
    return float(weights @ rows.count_observed())


def _e_step(part: _MixtureBlock, sizes: Floats, proba: Floats) -> tuple[float, Floats, Floats]:
    """The block's log-likelihood, and in each cluster the weights of its rows and of its events."""
    weights = part.block.stored_weights.astype(np.float64)
    scores, count_events = part.layout.evaluate(proba[:, part.cells])
    log_proba, shares = share_out(np.log(sizes)[:, None], scores)
    of_rows = shares * weights
    return float(weights @ log_proba), of_rows, count_events(of_rows)


def _expected_counts(part: _MixtureBlock, sizes: Floats, proba: Floats) -> tuple[float, Floats]:
    """The block's log-likelihood, and its expected count for each entry of θ."""
    value, of_rows, of_events = _e_step(part, sizes, proba)
    of_cells = np.zeros(proba.shape)
    of_cells[:, part.cells] = of_events
    return value, np.append(of_rows.sum(axis=1), of_cells)


def _rows_of_cluster(part: _MixtureBlock, sizes: Floats, proba: Floats, k: int) -> RowBlock:
    return part.block._replace(stored_weights=_e_step(part, sizes, proba)[1][k].copy())
