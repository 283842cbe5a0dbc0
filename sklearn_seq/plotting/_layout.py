"""Heights for the nodes of a layered graph: few crossings, and heavy edges close to level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_seq._utils.types import Floats, Ints


class _LayerEdges(NamedTuple):
    """The edges between two adjacent layers, with nodes numbered within their layer."""

    left: Ints
    right: Ints
    weight: Floats


def layered_heights(
    layer: Ints,
    source: Ints,
    target: Ints,
    weight: Floats,
) -> Floats:
    """Place the nodes of each layer at least 1 apart, within the height of the fullest layer.

    `layer` (n_nodes,) ascends from 0. `source`, `target` and the positive `weight` are
    (n_edges,), and each edge leads from one layer to the next.
    """
    sizes = np.bincount(layer)
    starts = np.cumsum(sizes) - sizes
    links = []
    for index in range(len(sizes) - 1):
        here = layer[source] == index
        left, right = source[here] - starts[index], target[here] - starts[index + 1]
        links.append(_LayerEdges(left, right, weight[here]))
    ranks = _order(links, [np.arange(size, dtype=np.float64) for size in sizes])
    return np.concatenate(_level(links, ranks))


def _order(links: list[_LayerEdges], ranks: list[Floats]) -> list[Floats]:
    """Sort each layer by the mean rank of its neighbours, sweeping to the right and then back.

    On fitted automata, further sweeps remove few crossings or none.
    """
    for side, layers in ((-1, range(1, len(ranks))), (1, reversed(range(len(links))))):
        for index in layers:
            wanted, _ = _pull(links, ranks, index, sides=(side,))
            ranks[index] = np.lexsort((ranks[index], wanted)).argsort().astype(np.float64)
    return ranks


def _level(links: list[_LayerEdges], ranks: list[Floats]) -> list[Floats]:
    """Move nodes towards their neighbours' heights without changing their order."""
    tallest = max(map(len, ranks))
    # Thin layers are spread out, or all their edges would run through one narrow band.
    gaps = [np.sqrt(tallest / len(rank)) for rank in ranks]
    heights = [gap * (rank - rank.mean()) for gap, rank in zip(gaps, ranks, strict=True)]
    top = (tallest - 1) / 2
    for index in [*range(len(ranks)), *reversed(range(len(ranks)))]:
        wanted, strength = _pull(links, heights, index, sides=(-1, 1))
        order = ranks[index].argsort()
        steps = gaps[index] * np.arange(len(order))
        # Less the compulsory gaps, the heights need only be non-decreasing.
        slack = isotonic_regression(wanted[order] - steps, weights=strength[order]).x
        heights[index][order] = steps + np.clip(slack, -top, top - steps[-1])
    return heights


def _pull(
    links: list[_LayerEdges], heights: list[Floats], index: int, sides: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return each node's mean neighbour height and edge weight, on the left (-1) or right (1)."""
    size = len(heights[index])
    moment, strength = np.zeros(size), np.zeros(size)
    for side in sides:
        if 0 <= index + side < len(heights):
            left, right, weight = links[min(index, index + side)]
            own, other = (left, right) if side == 1 else (right, left)
            moment += np.bincount(own, weight * heights[index + side][other], size)
            strength += np.bincount(own, weight, size)
    return moment / strength, strength
