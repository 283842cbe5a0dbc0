"""Filling the columns that no row has, such as the years of a panel without a survey.

The data tell how the columns on either side of such a run depend on each other, and nothing about
the run itself. So the automaton keeps what it has learned, and the run is a bridge of the chain T
that is pooled over all other columns. Between the symbols s and y,

    P(x₁ … x_k | s, y) = T(s, x₁) · T(x₁, x₂) ⋯ T(x_k, y) / Z(s, y).

The probability of the observed cells of any row stays as it was.
"""

from dataclasses import replace
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_seq._data.labels import Alphabet, sort_labels
from sklearn_seq._data.table import TableEncoder
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.apfa._backoff import NeighbourCounts
from sklearn_seq.apfa._graph import Graph
from sklearn_seq.apfa._sample import Columns
from sklearn_seq.exceptions import EstimationWarning


class _ColumnEdges(NamedTuple):
    """The edges of one column, whose nodes are numbered from 0 within each stage."""

    source: Ints
    symbol: Ints
    target: Ints
    flow: Floats


def lend_labels(encoder: TableEncoder) -> TableEncoder:
    """Give the columns without any label those of all others, if these look like waves.

    They do if each has a label in common with the next.
    """
    seen = [alphabet for alphabet in encoder.alphabets if alphabet.labels != (None,)]
    are_waves = all(set(a.labels) & set(b.labels) for a, b in pairwise(seen))
    if not (1 < len(seen) < len(encoder.alphabets) and are_waves):
        return encoder
    labels = {label for alphabet in seen for label in alphabet.labels}
    dtypes = {alphabet.dtype for alphabet in seen}
    lent = Alphabet(tuple(sort_labels(labels)), dtypes.pop() if len(dtypes) == 1 else "object")
    alphabets = (lent if a.labels == (None,) else a for a in encoder.alphabets)
    return replace(encoder, alphabets=tuple(alphabets))


def warn_of_empty_columns(is_guessed: Array, columns: Columns) -> None:
    if is_guessed.any():
        warn(
            f"Column {list_some(compress(columns.names, is_guessed))} has no observed cell, so "
            "what the model says of it is a guess. Drop it, or use a homogeneous MarkovChain.",
            EstimationWarning,
        )


def bridge_empty_columns(
    graph: Graph, is_empty: Array, neighbours: NeighbourCounts, columns: Columns
) -> tuple[Graph, Array]:
    """Return the graph with bridges, and which columns these fill.

    In an empty column of `graph`, all edges of a node lead to the same node. A run stays so if
    other columns show no moves between its labels, or if it has too many labels.
    """
    before, after, count = neighbours.by_label(columns)
    n_labels = columns.label_of_slot.max() + 1
    pooled = sparse.csr_array((count, (before, after)), shape=(n_labels, n_labels))
    edges = _split(graph)
    is_bridged = np.zeros(len(is_empty), dtype=bool)
    runs = np.flatnonzero(np.diff(is_empty, prepend=0, append=0)).reshape(-1, 2)
    for start, stop in runs:
        around = slice(max(start - 1, 0), stop + 1)
        n_entering = len(edges[around.start].source)
        if n_entering * int(columns.sizes[around].max()) ** 2 > batch_size(8):
            continue
        labels = columns.labels[around]
        counts = [pooled[left][:, right].toarray() for left, right in pairwise(labels)]
        if counts and all(table.any() for table in counts):
            tables = [_normalized(table + 1 / table.shape[1]) for table in counts]
            if start == 0:  # The first label is drawn as in the other columns.
                tables.insert(0, _normalized(pooled.sum(axis=1)[None, labels[0]] + 1))
            _bridge(edges, start, stop, tables)
            is_bridged[start:stop] = True
    return (_join(edges) if is_bridged.any() else graph), is_bridged


def _bridge(edges: list[_ColumnEdges], start: int, stop: int, tables: list[Floats]) -> None:
    """Replace the edges around the run [start, stop). `tables` has T into each column from there.

    An *entry* is a node before the run with the symbol that led to it. Within the run, a node is an
    entry with the latest symbol, and the flows come from a forward and a backward pass.
    """
    n_before = len(tables[0])
    node = symbol = np.zeros(1, dtype=np.int64)  # At the start of a row, the root is the one entry.
    flow = edges[0].flow.sum(keepdims=True)
    if start:
        before = edges[start - 1]
        entries, entry = np.unique(before.target * n_before + before.symbol, return_inverse=True)
        node, symbol = np.divmod(entries, n_before)
        flow = np.bincount(entry, before.flow)
        edges[start - 1] = before._replace(target=entry)
    for column in edges[start:stop]:  # Follow each entry to the node that it reached after the run.
        node = column.target[column.source.searchsorted(node)]

    # forward[k][entry, x] is the chance of x in the k-th column from `start`, under the chain.
    forward = list(accumulate(tables[1:], np.matmul, initial=tables[0][symbol]))
    # The last `backward` turns that into the flow that the data showed after the run, and
    # target[entry, x] is the node that x leads to there, or -1. At the end of a row, all x do.
    backward = flow[:, None] * np.ones_like(forward[-1])
    target = np.zeros(backward.shape, dtype=np.int64)
    if stop < len(edges):
        after = edges[stop]
        shape = after.source[-1] + 1, tables[-1].shape[1]
        chance, target = np.zeros(shape), np.full(shape, -1)
        chance[after.source, after.symbol] = after.flow + 1e-300
        target[after.source, after.symbol] = after.target
        backward *= _normalized(chance)[node] / forward[-1]
        target = target[node]

    for k in reversed(range(len(tables))):
        # flows[entry, last symbol, symbol]; in the first column the entry knows the last symbol.
        steps = forward[k - 1][:, :, None] * tables[k] if k else forward[0][:, None]
        flows = steps * backward[:, None]
        entry, last, emitted = np.nonzero(np.broadcast_to(target[:, None] >= 0, flows.shape))
        source = entry * flows.shape[1] + last
        edges[start + k] = _ColumnEdges(
            source, emitted, target[entry, emitted], flows[entry, last, emitted]
        )
        backward = backward @ tables[k].T
        target = np.arange(backward.size).reshape(backward.shape)


def _normalized(table: Floats) -> Floats:
    return table / table.sum(axis=1, keepdims=True)


def _split(graph: Graph) -> list[_ColumnEdges]:
    source, first_node = graph.sources(), graph.first_node
    columns = []
    for j, (low, high) in enumerate(pairwise(graph.first_edges_by_column())):
        here = slice(low, high)
        sources, targets = source[here] - first_node[j], graph.target[here] - first_node[j + 1]
        columns.append(_ColumnEdges(sources, graph.symbol[here], targets, graph.count[here]))
    return columns


def _join(edges: list[_ColumnEdges]) -> Graph:
    first_node = np.cumsum([0, *(column.source[-1] + 1 for column in edges), 1])
    numbered = [
        column._replace(
            source=column.source + first_node[j], target=column.target + first_node[j + 1]
        )
        for j, column in enumerate(edges)
    ]
    return Graph.from_edges(first_node, *map(np.concatenate, zip(*numbered, strict=True)))
