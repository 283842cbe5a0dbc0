from itertools import combinations

import numpy as np
import pytest

from sklearn_seq.plotting._layout import layered_heights


def count_crossings(layer, source, target, heights):
    return sum(
        layer[a] == layer[c] and (heights[a] - heights[c]) * (heights[b] - heights[d]) < 0
        for (a, b), (c, d) in combinations(zip(source, target, strict=True), 2)
    )


def random_graph(rng, sizes):
    """Return a layered graph in which each node has a neighbour in each adjacent layer."""
    layer = np.repeat(np.arange(len(sizes)), sizes)
    source, target = [], []
    for index in range(len(sizes) - 1):
        left, right = np.flatnonzero(layer == index), np.flatnonzero(layer == index + 1)
        source += [*left, *rng.choice(left, len(right))]
        target += [*rng.choice(right, len(left)), *right]
    return layer, np.array(source), np.array(target)


@pytest.mark.parametrize("seed", range(5))
def test_tree_is_drawn_without_crossings(seed):
    rng = np.random.default_rng(seed)
    layer = np.repeat(np.arange(5), 2 ** np.arange(5))
    source = np.concatenate(
        [rng.permutation(np.flatnonzero(layer == index).repeat(2)) for index in range(4)]
    )
    target = np.arange(1, len(layer))
    heights = layered_heights(layer, source, target, rng.uniform(1, 9, len(source)))
    assert count_crossings(layer, source, target, np.arange(len(layer))) > 0
    assert count_crossings(layer, source, target, heights) == 0


@pytest.mark.parametrize("seed", range(5))
def test_random_graph_gets_spaced_nodes_and_fewer_crossings(seed):
    rng = np.random.default_rng(seed)
    layer, source, target = random_graph(rng, [1, 4, 12, 9, 12, 3, 1])
    heights = layered_heights(layer, source, target, rng.uniform(1, 9, len(source)))

    for index in range(layer.max() + 1):
        assert np.all(np.diff(np.sort(heights[layer == index])) >= 1 - 1e-9)
    assert np.ptp(heights) == pytest.approx(11)
    unordered = count_crossings(layer, source, target, np.arange(len(layer)))
    assert count_crossings(layer, source, target, heights) < 2 / 3 * unordered
