"""Single paths through a lattice: the most probable one, or one drawn from the posterior."""

import numpy as np

from sklearn_seq._sequences.events import SYMBOL
from sklearn_seq._sequences.lattice import Lattice
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Floats, Ints


def draw_symbols(lattice: Lattice, flows: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """For each of `rows`, the symbols of a path drawn from the posterior `flows` of the edges."""
    path = np.empty(lattice.rows.lengths[rows].sum(), dtype=np.int64)
    edges = lattice.first_edge, lattice.source, lattice.target
    _draw_path(*edges, flows, lattice.rows.starts, rows, rng.random(len(path)), path)
    return lattice.events[lattice.event[path], SYMBOL]


def viterbi_symbols(lattice: Lattice, proba: Floats) -> Ints:
    """The most probable symbols, if events have `proba`. Missing covariates are summed out."""
    symbol = lattice.events[lattice.event, SYMBOL]
    path = np.empty_like(lattice.first_edge[1:])
    best = np.full(lattice.first_node[-1], -np.inf)
    best[0] = 0.0
    edges = lattice.first_edge, lattice.source, lattice.target
    weight = lattice.prior * proba[lattice.event]
    came_by = np.zeros(len(best), dtype=np.int64)
    _best_path(*edges, symbol, weight, lattice.rows.starts, best, came_by, path)
    return symbol[path]


@kernel
def _draw_path(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    flows: Floats,
    starts: Ints,
    rows: Ints,
    uniforms: Floats,
    path: Ints,
) -> None:
    """Write the drawn edge of each step into `path`, using one of `uniforms` for each.

    The edges of a step are sorted by their source, so bisection finds those that leave a node.
    """
    cell = 0
    for row in rows:
        node = 0
        for step in range(starts[row], starts[row + 1]):
            first, stop = first_edge[step], first_edge[step + 1]
            high = stop - 1
            while first < high:
                middle = (first + high) // 2
                first, high = (middle + 1, high) if source[middle] < node else (first, middle)
            total, last = 0.0, first
            while last < stop and source[last] == node:
                total, last = total + flows[last], last + 1
            left, path[cell] = uniforms[cell] * total, first
            for edge in range(first, last):
                if flows[edge] > 0 and left >= 0:
                    path[cell] = edge
                    left -= flows[edge]
            node = target[path[cell]]
            cell += 1


@kernel
def _best_path(
    first_edge: Ints,
    source: Ints,
    target: Ints,
    symbol: Ints,
    weight: Floats,
    starts: Ints,
    best: Floats,
    came_by: Ints,
    path: Ints,
) -> None:
    """Viterbi's algorithm, which writes the best edge of each step into `path`.

    Per node, `best` gets the highest log-probability of a path to it, and `came_by` the last edge
    of that path. Edges that differ only in their covariates are adjacent, and are added up first.
    """
    for step in range(len(path)):
        pooled, last = 0.0, first_edge[step + 1] - 1
        for edge in range(first_edge[step], last + 1):
            pooled += weight[edge]
            if (
                edge < last
                and source[edge + 1] == source[edge]
                and symbol[edge + 1] == symbol[edge]
            ):
                continue
            value = best[source[edge]] + np.log(max(pooled, 1e-300))
            if value > best[target[edge]] + 1e-9:
                best[target[edge]], came_by[target[edge]] = value, edge
            pooled = 0.0
    for row in range(len(starts) - 1):
        if starts[row + 1] > starts[row]:
            node = target[first_edge[starts[row + 1]] - 1]
            for step in range(starts[row + 1] - 1, starts[row] - 1, -1):
                path[step] = came_by[node]
                node = source[path[step]]
