"""What a node borrows from: its column's first-order chain, the pooled chain and the margin."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_seq._core.smoothing import leave_one_out_mass, leave_one_out_masses
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq.apfa._graph import EdgePairs, Graph
from sklearn_seq.apfa._sample import Columns, Sample

_POOLED_SHARES = (0.0, 0.5, 0.8, 0.93, 0.98, 0.995, 0.999)
_MAX_POOLED_ENTRIES = 2**23


class Backoff(NamedTuple):
    """With s the previous symbol, node v gives symbol x the probability

        (n(v, x) + mass · chain(x | s)) / (n(v) + mass), where
        chain(x | s) = (n(s, x) + chain_mass · margin(x)) / (n(s) + chain_mass).

    The mass varies by column. A *slot* is a column and one of its symbols. The counts n(s, x)
    are compressed rows by slot, and include what is borrowed from the pooled chain.
    """

    mass: Floats  # (n_columns, 2) for nodes with one edge, and for nodes with more
    chain_mass: float
    first_slot: Ints  # (n_columns + 1,) of each column
    margin: Floats  # (n_slots,)
    total: Floats  # (n_slots,) n(s)
    first_entry: Ints  # (n_slots + 1,)
    follower: Ints  # (n_entries,) x
    frequency: Floats  # (n_entries,) n(s, x)


class ChainSmoothing(NamedTuple):
    """The mass that a column's chain borrows, and the share of it from the other columns."""

    mass: float
    pooled_share: float


class Transitions(NamedTuple):
    """How often each slot occurs, and is followed by each slot of the next column."""

    first_slot: Ints  # (n_columns + 1,)
    occurrences: Floats  # (n_slots,)
    pairs: csr_array  # (n_slots, n_slots)

    @classmethod
    def from_graph(cls, graph: Graph, pairs: EdgePairs, sizes: Ints) -> "Transitions":
        first_slot = np.concatenate([[0], sizes.cumsum()])
        n_slots, column = first_slot[-1], graph.stages()[graph.sources()]
        slot = first_slot[column] + graph.symbol
        ends = slot[pairs.edge], first_slot[column[pairs.edge] + 1] + pairs.symbol
        table = csr_array((pairs.weight, ends), shape=(n_slots, n_slots))
        return cls(first_slot, np.bincount(slot, graph.count, n_slots), table)

    @classmethod
    def from_observed_cells(cls, sample: Sample, sizes: Ints) -> "Transitions":
        first_slot = np.concatenate([[0], sizes.cumsum()])
        n_slots, slot = first_slot[-1], sample.codes + first_slot[:-1].astype(np.int32)
        seen, weights = sample.codes >= 0, np.broadcast_to(sample.weights[:, None], slot.shape)
        both = seen[:, :-1] & seen[:, 1:]
        ends = slot[:, :-1][both], slot[:, 1:][both]
        table = csr_array((weights[:, 1:][both], ends), shape=(n_slots, n_slots))
        return cls(first_slot, np.bincount(slot[seen], weights[seen], n_slots), table)

    def column_totals(self) -> Floats:
        return np.add.reduceat(self.occurrences, self.first_slot[:-1]).astype(np.float64)


def estimate_chain(
    transitions: Transitions, columns: Columns, smoothing: ChainSmoothing | None = None
) -> tuple[Backoff, ChainSmoothing]:
    """Smooth the chain, by leave-one-out unless told how. The nodes' masses are left at 0."""
    first_slot, occurrences, own = transitions
    sizes = np.diff(first_slot)
    column = np.repeat(np.arange(len(sizes)), sizes)
    n_rows, prior = transitions.column_totals()[column], 1.0 / sizes[column]
    pooled = _pool_other_columns(own, np.concatenate(columns.labels), column)
    can_pool = np.diff(pooled.indptr) > 0

    if smoothing is None:
        # One observation is left out at a time, or the whole of a count that is less than one.
        slot, next_slot, out = _rows(own), own.indices, np.minimum(own.data, 1.0)
        margin = ((occurrences + prior)[next_slot] - out) / (n_rows[next_slot] - out + 1)
        elsewhere = np.where(can_pool[slot], _look_up(pooled, slot, next_slot), margin)
        left_out = own.data, own.data - out, own.sum(axis=1)[slot] - out
        smoothing = _choose_chain_smoothing(*left_out, margin, elsewhere)

    # Where there is nothing to pool, shrinking the counts gives the whole mass to the margin.
    mass, share = smoothing
    table = own.copy()
    table.data *= np.where(can_pool, 1.0, 1 - share)[_rows(own)]
    table = table + pooled * (mass * share)
    table.sort_indices()
    backoff = Backoff(
        np.zeros((len(sizes), 2)),
        mass * (1 - share),
        first_slot,
        (occurrences + prior) / (n_rows + 1),
        np.bincount(_rows(table), table.data, len(column)).astype(np.float64),
        table.indptr.astype(np.int64),
        (table.indices - first_slot[column[table.indices]]).astype(np.int32),
        table.data.astype(np.float64),
    )
    return backoff, smoothing


def leave_one_out_node_masses(graph: Graph, pairs: EdgePairs, backoff: Backoff) -> Floats:
    """The nodes' masses that best predict each observation from the others, given the graph."""
    first_slot, n_slots = backoff.first_slot, len(backoff.margin)
    node, out = graph.target[pairs.edge], np.minimum(pairs.weight, 1.0)
    column = graph.stages()[node]
    slot = first_slot[column - 1] + graph.symbol[pairs.edge]
    table = csr_array(
        (backoff.frequency, backoff.follower, backoff.first_entry), shape=(n_slots, n_slots)
    )
    seen = _look_up(table, slot, pairs.symbol)
    gone = np.minimum(seen, out)
    borrowed = backoff.chain_mass * backoff.margin[first_slot[column] + pairs.symbol]
    chain = (seen - gone + borrowed) / (backoff.total[slot] - gone + backoff.chain_mass)

    count = graph.count[graph.find_edges(node, pairs.symbol)] - out
    group = 2 * column + (np.diff(graph.first_edge)[node] - (count < 1e-9) > 1)
    return leave_one_out_masses(
        pairs.weight, count, graph.total[node] - out, chain, group, backoff.mass.size
    ).reshape(-1, 2)


def _choose_chain_smoothing(
    weights: Floats, counts: Floats, totals: Floats, margin: Floats, pooled: Floats
) -> ChainSmoothing:
    best, smoothing = -np.inf, ChainSmoothing(1.0, 0.0)
    for share in _POOLED_SHARES:
        base = share * pooled + (1 - share) * margin
        mass = leave_one_out_mass(weights, counts, totals, base)
        score = float(weights @ np.log((counts + mass * base) / (totals + mass)))
        if score < best + 1e-6:
            break
        best, smoothing = score, ChainSmoothing(mass, share)
    return smoothing


def _pool_other_columns(own: csr_array, label: Ints, column: Ints) -> csr_array:
    """For each slot, how its label goes on in all other columns, over the labels that may follow.

    A row is a distribution, or empty.
    """
    n_labels = label.max() + 1
    by_label = csr_array((own.data, (label[_rows(own)], label[own.indices])), shape=(n_labels,) * 2)
    if np.diff(by_label.indptr)[label].sum() > _MAX_POOLED_ENTRIES:
        return csr_array(own.shape)
    by_slot = by_label[label]
    slot_of = csr_array(
        (np.arange(1, len(label) + 1), (column, label)), shape=(column[-1] + 2, n_labels)
    )
    slot = _rows(by_slot)
    next_slot = _look_up(slot_of, column[slot] + 1, by_slot.indices) - 1
    count = by_slot.data - _look_up(own, slot, next_slot.clip(0))
    kept = (next_slot >= 0) & (count > 1e-9 * by_slot.data)
    slot, next_slot, count = slot[kept], next_slot[kept], count[kept]
    return csr_array((count / np.bincount(slot, count)[slot], (slot, next_slot)), shape=own.shape)


def _rows(table: csr_array) -> Ints:
    return np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))


def _look_up(table: csr_array, rows: Ints, columns: Ints) -> Floats:
    return np.ravel(table[rows, columns]) if len(rows) else np.empty(0, dtype=table.dtype)
