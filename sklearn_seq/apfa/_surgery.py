"""Merging two nodes of a finished graph, together with all the merges that this forces."""

import numpy as np

from sklearn_seq._core.types import Ints
from sklearn_seq.apfa._graph import Graph


def merge_nodes(graph: Graph, u: int, v: int) -> tuple[Graph, int]:
    """Return the graph in which `u` and `v` are one node, and the degrees of freedom given up.

    Each set of merged nodes adds those of its nodes × symbols table, empty columns left out.
    """
    kept = _closure(graph, u, v)
    survivors, number = np.unique(kept, return_inverse=True)
    stride = int(graph.symbol.max()) + 1
    keys, first, edge = np.unique(
        number[graph.sources()] * stride + graph.symbol, return_index=True, return_inverse=True
    )
    source, symbol = np.divmod(keys, stride)
    count = np.bincount(edge, weights=graph.count)
    first_node = survivors.searchsorted(graph.first_node)
    merged = Graph.from_edges(first_node, source, symbol, number[graph.target[first]], count)

    n_members = np.bincount(number[graph.total > 0], minlength=len(survivors))
    n_symbols = np.bincount(source[count > 0], minlength=len(survivors))
    return merged, int(np.maximum(n_members - 1, 0) @ np.maximum(n_symbols - 1, 0))


def _closure(graph: Graph, u: int, v: int) -> Ints:
    """For each node, the lowest node that it must merge with if no node may repeat a symbol."""
    kept = np.arange(len(graph.total))
    pooled: dict[int, dict[int, int]] = {}

    def find(node: int) -> int:
        while kept[node] != node:
            node = int(kept[node])
        return node

    def targets(node: int) -> dict[int, int]:
        if node not in pooled:
            edges = slice(graph.first_edge[node], graph.first_edge[node + 1])
            symbols, ends = graph.symbol[edges].tolist(), graph.target[edges].tolist()
            pooled[node] = dict(zip(symbols, ends, strict=True))
        return pooled[node]

    pending = [(u, v)]
    while pending:
        low, high = sorted(map(find, pending.pop()))
        if low != high:
            kept[high] = low
            for symbol, target in targets(high).items():
                pending.append((targets(low).setdefault(symbol, target), target))
    for node in pooled:
        kept[node] = find(node)
    return kept
