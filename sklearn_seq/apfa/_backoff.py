"""What a node borrows from: the first-order chain of its stage, and below that the margins."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._core.smoothing import leave_one_out_mass, leave_one_out_masses
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq.apfa._graph import EdgePairs, Graph


class Backoff(NamedTuple):
    """With s the previous symbol, node v gives symbol x the probability

        (n(v, x) + mass · chain(x | s)) / (n(v) + mass), where
        chain(x | s) = (n(s, x) + chain_mass · margin(x)) / (n(s) + chain_mass).

    The mass varies by column. A *slot* is a column and one of its symbols. The counts n(s, x)
    are compressed rows by slot.
    """

    mass: Floats  # (n_columns, 2) for nodes with one edge, and for nodes with more
    chain_mass: float
    first_slot: Ints  # (n_columns + 1,) of each column
    margin: Floats  # (n_slots,)
    total: Floats  # (n_slots,) n(s)
    first_entry: Ints  # (n_slots + 1,)
    follower: Ints  # (n_entries,) x
    frequency: Floats  # (n_entries,) n(s, x)


def estimate_backoff(
    graph: Graph, pairs: EdgePairs, sizes: Ints, smoothing: float | str, like: Backoff | None = None
) -> Backoff:
    """Count the chain, and choose its mass and, for "auto", that of the nodes by leave-one-out.

    With `like`, its masses are taken over instead.
    """
    first_slot = np.concatenate([[0], sizes.cumsum()])
    n_slots, stride, n_rows = int(first_slot[-1]), int(sizes.max()), graph.total[0]
    source = graph.sources()
    column = graph.stages()[source]
    edge_slot = first_slot[column] + graph.symbol
    total = np.bincount(edge_slot, weights=graph.count, minlength=n_slots)
    prior = np.repeat(1.0 / sizes, sizes)

    keys, entry = np.unique(edge_slot[pairs.edge] * stride + pairs.symbol, return_inverse=True)
    frequency = np.bincount(entry, weights=pairs.weight, minlength=len(keys)).astype(np.float64)
    slot, follower = np.divmod(keys, stride)
    followed = np.bincount(slot, frequency, n_slots).astype(np.float64)
    next_slot = first_slot[first_slot.searchsorted(slot, side="right")] + follower

    # One observation is left out at a time, or the whole of a count that is less than one.
    out = np.minimum(frequency, 1.0)
    margin = (np.maximum(total[next_slot] - out, 0) + prior[next_slot]) / (n_rows - out + 1)
    chain_counts, chain_totals = frequency - out, followed[slot] - out
    if like is None:
        chain_mass = leave_one_out_mass(frequency, chain_counts, chain_totals, margin)

    if like is not None:
        mass, chain_mass = like.mass, like.chain_mass
    elif isinstance(smoothing, str):
        chain = (chain_counts + chain_mass * margin) / (chain_totals + chain_mass)
        node = graph.target[pairs.edge]
        count = graph.count[graph.find_edges(node, pairs.symbol)]
        out = np.minimum(pairs.weight, 1.0)
        n_edges = np.diff(graph.first_edge)[node] - (count - out < 1e-9)
        group = 2 * (column[pairs.edge] + 1) + (n_edges > 1)
        mass = leave_one_out_masses(
            pairs.weight, count - out, graph.total[node] - out, chain[entry], group, 2 * len(sizes)
        ).reshape(-1, 2)
    else:
        mass = np.full((len(sizes), 2), float(smoothing))
    return Backoff(
        mass,
        chain_mass,
        first_slot,
        (total + prior) / (n_rows + 1),
        followed,
        slot.searchsorted(np.arange(n_slots + 1)),
        follower.astype(np.int32),
        frequency,
    )
