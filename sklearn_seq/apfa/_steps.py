"""Kernels for single steps through a smoothed automaton, and for whole paths of them."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.apfa._backoff import Backoff
from sklearn_seq.apfa._graph import Graph, find_edge, find_symbol
from sklearn_seq.apfa._packing import shift_for, trailing_zeros


class Detours(NamedTuple):
    """What is needed to find the target of an edge that the training data never took."""

    history: Ints  # (n_nodes,) the last symbols of each node's heaviest path, the latest lowest
    shift: int  # log2 of the bits per symbol in `history`
    by_slot: Ints  # (n_edges, 2) each edge and its source, sorted by slot and source
    first_in_slot: Ints  # (n_slots + 1,) where the edges of each slot start in `by_slot`

    @classmethod
    def from_graph(cls, graph: Graph, first_slot: Ints) -> "Detours":
        shift = shift_for(int(np.diff(first_slot).max()))
        history = np.zeros(len(graph.total), dtype=np.int64)
        _trace_histories(graph, shift, np.zeros(len(history)), history)
        slot = graph.slots(first_slot)
        order = slot.argsort(kind="stable")
        by_slot = np.column_stack([order, graph.sources()[order]])
        return cls(history, shift, by_slot, slot[order].searchsorted(np.arange(first_slot[-1] + 1)))


class Walker(NamedTuple):
    """All that a kernel needs to step through a smoothed automaton.

    Finding a detour takes a look at a whole stage, and a sum over gaps asks for the same ones again
    and again. So `memo` keeps recent answers: a hash table in which each overwrites its line.
    On a stage of thousands of nodes, that makes such sums five times faster.
    """

    graph: Graph
    backoff: Backoff
    detours: Detours
    memo: Ints  # (a power of 2, 2) keys and targets


@lean_kernel
def _trace_histories(graph: Graph, shift: int, heaviest: Floats, history: Ints) -> None:
    """Fill `history`; `heaviest` is work space. Both are (n_nodes,) and zero on entry."""
    for node in range(len(history)):
        for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
            target = graph.target[edge]
            if _exceeds(graph.count[edge], heaviest[target]):
                heaviest[target] = graph.count[edge]
                history[target] = (history[node] << (1 << shift)) | graph.symbol[edge]


@subroutine
def _exceeds(count: float, other: float) -> bool:
    """Whether one count is larger than another by more than rounding."""
    return count > other * (1 + 1e-9)


@subroutine
def step(walker: Walker, column: int, node: int, previous: int, symbol: int) -> tuple[float, int]:
    """P(symbol | node, previous symbol), as in `Backoff`, and the edge with the symbol or -1."""
    graph, backoff = walker.graph, walker.backoff
    edge = find_edge(graph, node, symbol)
    borrowed = backoff.margin[backoff.first_slot[column] + symbol]
    if column > 0:
        slot = backoff.first_slot[column - 1] + previous
        if backoff.sequel[slot] >= 0:
            return (1.0 if symbol == backoff.sequel[slot] else 0.0), edge
        low, high = backoff.first_entry[slot], backoff.first_entry[slot + 1]
        entry = find_symbol(backoff.follower, low, high, symbol)
        seen = backoff.frequency[entry] if entry >= 0 else 0.0
        mass = backoff.chain_mass
        borrowed = (seen + mass * borrowed) / (backoff.total[slot] + mass)
    count = graph.count[edge] if edge >= 0 else 0.0
    mass = backoff.mass[column, 1 if graph.first_edge[node + 1] > graph.first_edge[node] + 1 else 0]
    return (count + mass * borrowed) / (graph.total[node] + mass), edge


@subroutine
def next_node(walker: Walker, column: int, node: int, symbol: int, edge: int) -> int:
    """The target of the `edge` that `step` found, or else that of a detour.

    Of the edges in this column that have the symbol, a detour follows the one whose source shares
    the longest recent history with `node`, and the heaviest among equals. If the column never
    showed the symbol, it follows the heaviest edge of `node` itself.
    """
    graph, backoff, detours, memo = walker
    if edge >= 0:
        return graph.target[edge]
    key = (np.int64(symbol) << 32) + node + 1
    line = (node + np.int64(symbol) * 0x9E3779B1) & (len(memo) - 1)
    if memo[line, 0] == key:
        return memo[line, 1]

    best, longest = -1, -1
    slot = backoff.first_slot[column] + symbol
    for i in range(detours.first_in_slot[slot], detours.first_in_slot[slot + 1]):
        other, source = detours.by_slot[i, 0], detours.by_slot[i, 1]
        shared = trailing_zeros(detours.history[source] ^ detours.history[node]) >> detours.shift
        if shared > longest or (
            shared == longest and _exceeds(graph.count[other], graph.count[best])
        ):
            best, longest = other, shared
    if best < 0:
        best = graph.first_edge[node]
        for other in range(best + 1, graph.first_edge[node + 1]):
            if _exceeds(graph.count[other], graph.count[best]):
                best = other
    memo[line, 0], memo[line, 1] = key, graph.target[best]
    return graph.target[best]


@lean_kernel
def follow_paths(walker: Walker, codes: Ints, scores: Floats, nodes: Ints) -> None:
    """Put the log-probabilities of complete rows, which need no lattice, in `scores`.

    `nodes` is (n_rows, k), and gets the node after each of the first k columns.
    """
    for row in range(codes.shape[0]):
        node: Any = np.int64(0)  # A literal 0 would have the subroutines compiled twice.
        previous = node
        score, product = 0.0, 1.0
        for column in range(codes.shape[1]):
            symbol: Any = np.int64(codes[row, column])
            chance, edge = step(walker, column, node, previous, symbol)
            if product * chance < 1e-200:  # Logarithms are dear, so they wait for an underflow.
                score, product = score + np.log(product), 1.0
            product *= chance
            node, previous = next_node(walker, column, node, symbol, edge), symbol
            if column < nodes.shape[1]:
                nodes[row, column] = node
        scores[row] = score + np.log(product)


@lean_kernel
def draw_paths(walker: Walker, uniforms: Floats, codes: Ints) -> None:
    """Turn (n_rows, n_columns) `uniforms` into `codes` by inverting each step's distribution."""
    first_slot = walker.backoff.first_slot
    for row in range(codes.shape[0]):
        node, previous = 0, 0
        for column in range(codes.shape[1]):
            remaining, drawn, taken = uniforms[row, column], 0, -1
            for symbol in range(first_slot[column + 1] - first_slot[column]):
                chance, edge = step(walker, column, node, previous, symbol)
                if chance > 0:  # Rounding must not lead to an impossible symbol.
                    drawn, taken = symbol, edge
                remaining -= chance
                if remaining < 0:
                    break
            node = next_node(walker, column, node, drawn, taken)
            codes[row, column] = previous = drawn
