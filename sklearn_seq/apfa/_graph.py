"""The arrays that make up an automaton."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Floats, Ints


class Graph(NamedTuple):
    """A layered multigraph with counts, in compressed rows.

    Nodes are numbered stage by stage, and edges are sorted by source and symbol.
    """

    first_node: Ints  # (n_columns + 2,) where the nodes of each stage start
    first_edge: Ints  # (n_nodes + 1,) where the edges of each node start
    symbol: Ints  # (n_edges,)
    target: Ints  # (n_edges,)
    count: Floats  # type: ignore[assignment]  # (n_edges,)
    total: Floats  # (n_nodes,) the count that leaves each node

    @classmethod
    def from_edges(
        cls, first_node: Ints, source: Ints, symbol: Ints, target: Ints, count: Floats
    ) -> "Graph":
        """Build from edges that are sorted by source and symbol."""
        n_nodes = int(first_node[-1])
        return cls(
            np.ascontiguousarray(first_node, dtype=np.int64),
            starts_of(np.bincount(source, minlength=n_nodes)),
            np.ascontiguousarray(symbol, dtype=np.int32),
            np.ascontiguousarray(target, dtype=np.int32),
            np.ascontiguousarray(count, dtype=np.float64),
            np.bincount(source, weights=count, minlength=n_nodes).astype(np.float64, copy=False),
        )

    def with_counts(self, count: Floats) -> "Graph":
        return self.from_edges(self.first_node, self.sources(), self.symbol, self.target, count)

    def n_parameters(self) -> int:
        """Each node but the sink has one free probability fewer than it has edges."""
        return len(self.symbol) - (len(self.total) - 1)

    def sources(self) -> Ints:
        """The source of each edge."""
        return range_of_each(self.first_edge)

    def stages(self) -> Ints:
        """The stage of each node."""
        return range_of_each(self.first_node)

    def first_edges_by_column(self) -> Ints:
        """Where the edges of each column start, and where those of the last end."""
        return self.first_edge[self.first_node[:-1]]

    def slots(self, first_slot: Ints) -> Ints:
        """The symbol of each edge, in a numbering in which column j starts at first_slot[j]."""
        return first_slot[range_of_each(self.first_edges_by_column())] + self.symbol

    def edges_from(self, nodes: Ints) -> tuple[Ints, Ints]:
        """All edges that leave `nodes`: the position of each one's source there, and the edge."""
        first = self.first_edge[nodes]
        return expand_ranges(first, self.first_edge[nodes + 1] - first)

    def find_edges(self, nodes: Ints, symbols: Ints) -> Ints:
        """The edge that leaves each of `nodes` with the matching symbol, or -1."""
        edges = np.empty(len(nodes), dtype=np.int64)
        _find_edges(self, nodes.astype(np.int64), symbols.astype(np.int64), edges)
        return edges

    def probabilities(self) -> Floats:
        """Relative frequencies; uniform over the edges of a node that no row reaches."""
        source = self.sources()
        total = self.total[source]
        uniform = 1.0 / np.diff(self.first_edge)[source]
        return np.divide(self.count, total, out=uniform, where=total > 0)

    def log_likelihood(self) -> float:
        return float(xlogy(self.count, self.probabilities()).sum())


class EdgePairs(NamedTuple):
    """How often each edge is followed by each symbol of the next column."""

    edge: Ints
    symbol: Ints
    weight: Floats


def expand_ranges(first: Ints, length: Ints) -> tuple[Ints, Ints]:
    """For all members of the ranges [first, first + length): which range, and the member."""
    owner = np.arange(len(first)).repeat(length)
    return owner, np.arange(len(owner)) + (first - (length.cumsum() - length))[owner]


def range_of_each(first: Ints) -> Ints:
    """For each member of the ranges [first[i], first[i + 1]), the i of its range."""
    return np.arange(len(first) - 1).repeat(first[1:] - first[:-1])


@subroutine
def find_symbol(symbols: Ints, low: int, high: int, symbol: int) -> int:
    """The position of `symbol` in the sorted symbols[low:high], or -1."""
    while low < high:
        middle = (low + high) >> 1
        if symbols[middle] == symbol:
            return middle
        if symbols[middle] < symbol:
            low = middle + 1
        else:
            high = middle
    return -1


@subroutine
def find_edge(graph: Graph, node: int, symbol: int) -> int:
    """The edge that leaves `node` with `symbol`, or -1."""
    return find_symbol(graph.symbol, graph.first_edge[node], graph.first_edge[node + 1], symbol)


@lean_kernel
def _find_edges(graph: Graph, nodes: Ints, symbols: Ints, edges: Ints) -> None:
    for i in range(len(nodes)):
        edges[i] = find_edge(graph, nodes[i], symbols[i])
