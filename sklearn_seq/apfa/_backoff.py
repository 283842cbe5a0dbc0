"""What a node borrows from: its column's first-order chain, the pooled chain and the margin."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.smoothing import leave_one_out_mass, leave_one_out_masses
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.apfa._graph import EdgePairs, Graph, expand_ranges, range_of_each
from sklearn_seq.apfa._sample import Columns, WeightedRows

# The shares of a column's borrowed mass that may come from the other columns, tried in turn.
_POOLED_SHARES = (0.0, 0.5, 0.8, 0.93, 0.98, 0.995, 0.999)


class Backoff(NamedTuple):
    """With s the previous symbol, node v gives symbol x the probability

        (n(v, x) + mass · chain(x | s)) / (n(v) + mass), where
        chain(x | s) = (n(s, x) + chain_mass · margin(x)) / (n(s) + chain_mass).

    The mass varies by column. A *slot* is a column and one of its symbols. The counts n(s, x)
    are compressed rows by slot, and include what is borrowed from the pooled chain. After an
    absorbing symbol, its `sequel` has probability 1 at any node.
    """

    mass: Floats  # (n_columns, 2) for nodes with one edge, and for nodes with more
    chain_mass: float
    first_slot: Ints  # (n_columns + 1,) where the slots of each column start
    margin: Floats  # (n_slots,) margin(x)
    total: Floats  # (n_slots,) n(s)
    first_entry: Ints  # (n_slots + 1,) where the entries of each s start
    follower: Ints  # (n_entries,) x
    frequency: Floats  # (n_entries,) n(s, x)
    sequel: Ints  # (n_slots,) -1 unless the symbol is absorbing


class ChainSmoothing(NamedTuple):
    """The mass that a column's chain borrows, and the share of it from the other columns."""

    mass: float
    pooled_share: float


class _Tally(NamedTuple):
    """A sparse table of counts, sorted by row and column.

    scipy's sparse arrays take longer to build than a small automaton takes to fit.
    """

    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def from_cells(cls, row: Ints, column: Ints, weights: Floats) -> "_Tally":
        """Add up the weights of equal cells, and drop the cells that stay 0."""
        width = int(column.max(initial=0)) + 1
        keys = row * np.int64(width) + column
        if keys.max(initial=0) < 8 * len(keys):  # A dense table spares the sort.
            sums = np.bincount(keys, weights)
            keys = np.arange(len(sums))
        else:
            keys, cell = np.unique(keys, return_inverse=True)
            sums = np.bincount(cell, weights)
        kept = sums > 0
        return cls(*np.divmod(keys[kept], width), sums[kept].astype(np.float64))

    def at(self, row: Ints, column: Ints) -> Floats:
        """Look up some cells, which need not be in the table."""
        if not len(self.row):
            return np.zeros(len(row))
        keys, wanted = self.row << 32 | self.column, row << 32 | column
        cell = keys[:-1].searchsorted(wanted)
        return self.value[cell] * (keys[cell] == wanted)

    def first_cells(self, n_rows: int) -> Ints:
        """Where each row starts, and where the last ends."""
        return self.row.searchsorted(np.arange(n_rows + 1))

    def row_sums(self, n_rows: int) -> Floats:
        return np.bincount(self.row, self.value, n_rows).astype(np.float64)


class NeighbourCounts(NamedTuple):
    """How often each slot occurs, and is followed by each symbol of the next column."""

    occurrences: Floats  # (n_slots,)
    pairs: _Tally  # slots by symbols

    @classmethod
    def from_graph(cls, graph: Graph, pairs: EdgePairs, columns: Columns) -> "NeighbourCounts":
        slot = graph.slots(columns.first_slot)
        table = _Tally.from_cells(slot[pairs.edge], pairs.symbol, pairs.weight)
        return cls(np.bincount(slot, graph.count, columns.first_slot[-1]), table)

    @classmethod
    def from_rows(cls, rows: WeightedRows, columns: Columns) -> "NeighbourCounts":
        """Count the cells that are observed and do not follow an absorbing label."""
        codes = columns.until_absorbed(rows.codes)
        slot = codes + columns.first_slot[:-1].astype(np.int32)
        weights = np.broadcast_to(rows.weights[:, None], slot.shape)
        seen = codes >= 0
        both = seen[:, :-1] & seen[:, 1:]
        table = _Tally.from_cells(slot[:, :-1][both], codes[:, 1:][both], weights[:, 1:][both])
        return cls(np.bincount(slot[seen], weights[seen], columns.first_slot[-1]), table)

    def by_label(self, columns: Columns) -> _Tally:
        """How often each label is followed by each, in all pairs of neighbouring columns."""
        slot, symbol, count = self.pairs
        label = columns.label_of_slot
        return _Tally.from_cells(label[slot], label[columns.next_slots(slot, symbol)], count)


def estimate_chain(
    neighbours: NeighbourCounts, columns: Columns, smoothing: ChainSmoothing | None
) -> tuple[Backoff, ChainSmoothing]:
    """Smooth the chain, by leave-one-out unless told how. The nodes' masses are left at 0."""
    occurrences, pairs = neighbours
    slot, symbol, count = pairs
    column, n_slots = columns.column_of_slot, len(occurrences)
    # A margin has one more observation, which is spread evenly over the symbols of its column.
    margin_count = occurrences + 1.0 / columns.sizes[column]
    n_rows = np.bincount(column, occurrences)[column]
    pooled = _pool_other_columns(neighbours, columns)
    can_pool = pooled.row_sums(n_slots)[slot] > 0

    if smoothing is None:
        # One observation is left out at a time, or the whole of a count that is less than one.
        left_out = np.minimum(count, 1.0)
        next_slot = columns.next_slots(slot, symbol)
        margin = (margin_count[next_slot] - left_out) / (n_rows[next_slot] - left_out + 1)
        elsewhere = np.where(can_pool, pooled.at(slot, symbol), margin)
        totals = pairs.row_sums(n_slots)[slot] - left_out
        smoothing = _choose_chain_smoothing(count, count - left_out, totals, margin, elsewhere)

    # What is borrowed from the pooled chain joins the counts, and the margin keeps the rest of the
    # mass. Where there is nothing to pool, shrinking the counts gives the margin the whole of it.
    mass, share = smoothing
    table = _Tally.from_cells(
        np.concatenate([slot, pooled.row]),
        np.concatenate([symbol, pooled.column]),
        np.concatenate([count * np.where(can_pool, 1, 1 - share), pooled.value * mass * share]),
    )
    backoff = Backoff(
        mass=np.zeros((len(columns.sizes), 2)),
        chain_mass=mass * (1 - share),
        first_slot=columns.first_slot,
        margin=margin_count / (n_rows + 1),
        total=table.row_sums(n_slots),
        first_entry=table.first_cells(n_slots),
        follower=table.column.astype(np.int32),
        frequency=table.value,
        sequel=columns.sequels(),
    )
    return backoff, smoothing


def node_masses(graph: Graph, pairs: EdgePairs, backoff: Backoff) -> Floats:
    """The nodes' masses that best predict each observation from the others, given the graph."""
    node = graph.target[pairs.edge].astype(np.int64)
    column = graph.stages()[node]
    slot = backoff.first_slot[column - 1] + graph.symbol[pairs.edge]
    weights = pairs.weight * (backoff.sequel[slot] < 0)  # What is certain needs no prediction.
    left_out = np.minimum(weights, 1.0)

    # This is what the chain predicts for each pair, once the observation has left it too.
    chain_counts = _Tally(range_of_each(backoff.first_entry), backoff.follower, backoff.frequency)
    seen = chain_counts.at(slot, pairs.symbol)
    gone = np.minimum(seen, left_out)
    borrowed = backoff.chain_mass * backoff.margin[backoff.first_slot[column] + pairs.symbol]
    chain = (seen - gone + borrowed) / (backoff.total[slot] - gone + backoff.chain_mass)

    count = _Tally(graph.sources(), graph.symbol, graph.count).at(node, pairs.symbol) - left_out
    n_edges_left = np.diff(graph.first_edge)[node] - (count < 1e-9)
    group = 2 * column + (n_edges_left > 1)
    totals = graph.total[node] - left_out
    masses = leave_one_out_masses(weights, count, totals, chain, group, backoff.mass.size)
    return masses.reshape(-1, 2)


def _choose_chain_smoothing(
    weights: Floats, counts: Floats, totals: Floats, margin: Floats, pooled: Floats
) -> ChainSmoothing:
    """Raise the pooled share while that improves the prediction of left-out observations.

    The arguments are those of `leave_one_out_mass`, with two bases to mix.
    """
    best, smoothing = -np.inf, ChainSmoothing(1.0, 0.0)
    for share in _POOLED_SHARES:
        base = share * pooled + (1 - share) * margin
        mass = leave_one_out_mass(weights, counts, totals, base)
        score = float(weights @ np.log((counts + mass * base) / (totals + mass)))
        if score < best + 1e-6:
            break
        best, smoothing = score, ChainSmoothing(mass, share)
    return smoothing


def _pool_other_columns(neighbours: NeighbourCounts, columns: Columns) -> _Tally:
    """For each slot, how its label goes on in all other columns, over the labels that may follow.

    A row is a distribution, or empty. All are empty if labels and columns are so many that the
    table, which the model keeps, would outweigh the automaton.
    """
    label, column = columns.label_of_slot, columns.column_of_slot
    by_label = neighbours.by_label(columns)
    first = by_label.first_cells(label.max() + 1)
    n_cells = first[label + 1] - first[label]
    if n_cells.sum() > 2 * batch_size(8):
        n_cells[:] = 0
    slot, cell = expand_ranges(first[label], n_cells)
    # Find the following label's symbol in the next column, or -1. A tally drops what is 0.
    symbol_plus_one = np.arange(len(label)) - columns.first_slot[column] + 1.0
    symbols = _Tally.from_cells(column, label, symbol_plus_one)
    symbol = symbols.at(column[slot] + 1, by_label.column[cell]).astype(np.int64) - 1
    count = by_label.value[cell] - neighbours.pairs.at(slot, symbol)
    kept = (symbol >= 0) & (count > 1e-9 * by_label.value[cell])
    slot, symbol, count = slot[kept], symbol[kept], count[kept]
    return _Tally.from_cells(slot, symbol, count / np.bincount(slot, count)[slot])
