"""Merging nodes of a finished graph, together with all the merges that this forces."""

import math
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.types import Ints
from sklearn_seq.apfa._graph import Graph
from sklearn_seq.apfa._merge_scores import TIE


class Merge(NamedTuple):
    """What merging two nodes entails."""

    kept: dict[int, int]  # for each node involved, the lowest node that it joins
    deviance: float  # G²
    df: int


def plan_merge(graph: Graph, u: int, v: int) -> Merge:
    """Find what merging `u` and `v` entails, without doing it.

    Each set of merged nodes adds the G² and df of its table of nodes × non-empty symbols.
    """
    kept = _closure(graph, u, v)
    tables = defaultdict(list)
    for node, group in kept.items():
        if graph.total[node] > 0:
            edges = slice(graph.first_edge[node], graph.first_edge[node + 1])
            cells = zip(graph.symbol[edges].tolist(), graph.count[edges].tolist(), strict=True)
            tables[group].append({symbol: count for symbol, count in cells if count > 0})
    deviance, df = 0.0, 0
    for rows in tables.values():
        pooled: dict[int, float] = defaultdict(float)
        for row in rows:
            for symbol, count in row.items():
                pooled[symbol] += count
        deviance += 2 * (sum(map(_log_likelihood, rows)) - _log_likelihood(pooled))
        df += (len(rows) - 1) * (len(pooled) - 1)
    return Merge(kept, max(0.0, deviance), df)


def apply_merge(graph: Graph, merge: Merge) -> tuple[Graph, Ints]:
    """Return the merged graph, and the new number of each node."""
    kept = np.arange(len(graph.total))
    kept[list(merge.kept)] = list(merge.kept.values())
    survivors, number = np.unique(kept, return_inverse=True)
    # Edges that now have the same source and symbol become one.
    stride = int(graph.symbol.max()) + 1
    keys, first, edge = np.unique(
        number[graph.sources()] * stride + graph.symbol, return_index=True, return_inverse=True
    )
    source, symbol = np.divmod(keys, stride)
    count = np.bincount(edge, weights=graph.count)
    first_node = survivors.searchsorted(graph.first_node)
    return Graph.from_edges(first_node, source, symbol, number[graph.target[first]], count), number


def merge_greedily(graph: Graph, stage: int, alpha: float) -> Graph:
    """Merge the pair of nodes of `stage` with the lowest G² − α·df while that is at most 0.

    Ties go to the heavier nodes, as in `_search`. That search cannot serve here: it needs futures
    that are trees, and the nodes of a finished graph can share descendants.
    """
    known: dict[tuple[int, ...], tuple[float, Ints]] = {}  # a pair's score, and the nodes involved
    while True:
        nodes = sorted(range(*graph.first_node[stage : stage + 2]), key=lambda v: -graph.total[v])
        best, chosen = 2 * TIE, None
        for pair in map(tuple, map(sorted, combinations(nodes, 2))):
            if pair not in known:
                kept, deviance, df = plan_merge(graph, *pair)
                known[pair] = deviance - alpha * df, np.array(list(kept))
            if known[pair][0] < best - TIE:
                best, chosen = known[pair][0], pair
        if chosen is None:
            return graph
        # A pair keeps its score, under its new numbers, unless the merge touches its nodes.
        changed = np.zeros(len(graph.total), dtype=bool)
        changed[known[chosen][1]] = True
        graph, number = apply_merge(graph, plan_merge(graph, *chosen))
        known = {
            tuple(number[list(pair)].tolist()): (score, number[involved])
            for pair, (score, involved) in known.items()
            if not changed[involved].any()
        }


def _log_likelihood(counts: dict[int, float]) -> float:
    """The log-likelihood of some counts by symbol under their own relative frequencies."""
    total = sum(counts.values())
    return sum(count * math.log(count / total) for count in counts.values())


def _closure(graph: Graph, u: int, v: int) -> dict[int, int]:
    """The nodes that must merge if no node may repeat a symbol, and the lowest that each joins."""
    joined: dict[int, int] = {}  # for each node that is merged away, the node that took it
    pooled: dict[int, dict[int, int]] = {}  # the targets by symbol of a node and all that it took

    def find(node: int) -> int:
        while node in joined:
            node = joined[node]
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
            joined[high] = low
            kept_targets = targets(low)
            for symbol, target in targets(high).items():
                pending.append((kept_targets.setdefault(symbol, target), target))
    return {node: find(node) for node in pooled}
