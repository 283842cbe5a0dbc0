"""Sequences of different lengths, laid end to end in one array."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_seq._utils.types import Array, Ints


def starts_of(lengths: Any) -> Ints:
    """Where each of the sequences starts when they are laid end to end, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def positions_of(starts: Ints) -> Ints:
    """The position of each cell within its sequence."""
    return np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))


def rows_of(cells: Ints, starts: Ints) -> Ints:
    """The sequence in which each of `cells` lies."""
    return np.searchsorted(starts, cells, side="right") - 1


def first_marked(marked: Array, starts: Ints) -> Ints:
    """The position of the first marked cell in each sequence, or its length if it has none."""
    cells = np.append(np.flatnonzero(marked), len(marked))
    first = cells[np.searchsorted(cells, starts[:-1])]
    return np.minimum(first, starts[1:]) - starts[:-1]


def steps_since_first(marked: Array, starts: Ints) -> Ints:
    """Per cell, how far it lies after the first marked cell of its sequence; negative before."""
    first = starts[:-1] + first_marked(marked, starts)
    return np.arange(len(marked)) - np.repeat(first, np.diff(starts))


def lengths_up_to_last(marked: Array, starts: Ints) -> Ints:
    """The length of each sequence up to and including its last marked cell."""
    if marked.all():
        return np.diff(starts)
    latest = np.maximum.accumulate(np.where(marked, np.arange(1, len(marked) + 1), 0))
    return np.maximum(np.concatenate([[0], latest])[starts[1:]] - starts[:-1], 0)


def batches_within(limit: float, cell_sizes: Array, starts: Ints) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each run of sequences whose cells add up to at most `limit`.

    A sequence that exceeds the limit on its own is a batch by itself.
    """
    size_before = np.append(0, np.cumsum(cell_sizes))[starts]
    start = 0
    while start < len(starts) - 1:
        n_fitting = np.searchsorted(size_before, size_before[start] + limit, side="right") - 1
        stop = max(int(n_fitting), start + 1)
        yield start, stop
        start = stop


def carry_forward(values: Array, carried: Array) -> Array:
    """Give each carried cell of a 2-D array the value of the last cell above it that is not."""
    source = np.maximum.accumulate(np.where(carried, 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, source, axis=0)
