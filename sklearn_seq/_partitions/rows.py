"""Encoded sequences in blocks, and the sample that stands for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import golden_ratio

from sklearn_seq._data.encoding import pool_equal_rows
from sklearn_seq._partitions.blocks import Blocks, LocalBlocks
from sklearn_seq._utils.checks import are_whole
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Array, Floats

# Laying out a cell for a pass takes about so many bytes. That sets the size of blocks and samples.
_BYTES_PER_CELL = 128
# Long rows would otherwise leave the sample too few cases to show the types that a mixture seeks.
_FEWEST_SAMPLED_ROWS = 200
# If the sample would be a larger share of the rows than this, they are fitted in one piece.
_LARGEST_SAMPLE = 1 / 8


class RowBlock(NamedTuple):
    """Some neighbouring rows of positive weight, from number `first_row` on.

    To save memory, their codes and weights may be stored in narrow types, which no kernel takes.
    The rows are `SequenceRows`, a class that this package cannot import.
    """

    stored_rows: Any
    stored_weights: Array
    first_row: int = 0

    def unpack(self) -> tuple[Any, Floats]:
        """Return the rows, widened, and their weights. What they cache is freed with them."""
        return self.stored_rows.widened(), self.stored_weights.astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class PartitionedRows:
    """All the rows of a fit, as `blocks` that each hold a `RowBlock`.

    `sample` has some of the rows and their weights, on which a search can try its starts. Small
    data are one block, which is its own sample, so a model needs no second way to fit them.

    `has_whole_weights` says whether all weights are whole numbers, and `is_weighted` whether any
    differs from 1. `kish_effect` is the sum of their squares over their sum.
    """

    blocks: Blocks
    sample: tuple[Any, Floats]
    has_whole_weights: bool
    is_weighted: bool
    kish_effect: float = 1.0

    @classmethod
    def in_one_block(cls, rows: Any, weights: Floats) -> "PartitionedRows":
        blocks = LocalBlocks([RowBlock(rows, weights)])
        return cls(blocks, (rows, weights), are_whole(weights), bool((weights != 1).any()))

    @classmethod
    def if_large(cls, rows: Any, weights: Floats, n_jobs: int | None) -> "PartitionedRows | None":
        """Cut rows in memory into blocks, unless they are few."""
        if not is_large(int(np.count_nonzero(weights)), int(rows.lengths @ (weights > 0))):
            return None
        if not weights.all():
            rows, weights = rows.take(np.flatnonzero(weights)), weights[weights > 0]
        spans = block_spans(rows.starts)
        blocks = [RowBlock(rows.between(i, j), weights[i:j], i) for i, j in spans]
        return cls.of(LocalBlocks(blocks, n_jobs))

    @classmethod
    def of(cls, blocks: Blocks) -> "PartitionedRows":
        """Measure the weights in these blocks, and draw their sample."""
        n_rows, n_cells, total, squares, n_fractional, n_weighted = blocks.sum(_measure)
        rows, weights = blocks.sum(_draw, _sampled_share(n_rows, n_cells), total / n_rows)
        sample = type(rows[0]).concatenate(rows).widened(), np.concatenate(weights)
        return cls(blocks, sample, not n_fractional, bool(n_weighted), squares / total)

    @property
    def unseen_share(self) -> float:
        """About how probable an event may be that the sample lacks.

        A start from the sample adds this to its probabilities, since EM cannot move one of 0.
        """
        return 1 / max(len(self.sample[0].states), 1)

    @cached_property
    def has_late_starters(self) -> bool:
        """Whether any row begins with a gap."""
        return bool(self.blocks.reduce(max, _has_late_starters))

    def beginnings(self, n_steps: int) -> tuple[Any, Floats]:
        """Cut each row `n_steps` after its entry. Return the distinct results and their weights."""
        return self.blocks.reduce(_pool, _beginnings, n_steps)

    def are_counts(self, weight_type: str | None) -> bool:
        """Whether the weights count equal cases. Undeclared ones do if they are whole numbers."""
        return self.has_whole_weights if weight_type is None else weight_type == "count"


def cells_per_block() -> int:
    """The size of a block, which is also that of the sample."""
    return batch_size(_BYTES_PER_CELL)


def is_large(n_rows: int, n_cells: int) -> bool:
    """Whether so many rows are fitted block by block."""
    return n_cells > 0 and _sampled_share(n_rows, n_cells) <= _LARGEST_SAMPLE


def block_spans(starts: Array) -> list[tuple[int, int]]:
    """Return the first row of each block and that of the next, given the first cell of each row."""
    first_cells = np.arange(0, starts[-1], cells_per_block())
    bounds = np.unique(np.append(np.searchsorted(starts, first_cells), len(starts) - 1))
    return list(pairwise(bounds.tolist()))


def narrowed(values: Array) -> Array:
    """Return the same values in the smallest type of integer that holds them, if any does.

    Blocks are stored so between passes. They then take about a quarter of the memory, which decides
    how many rows a worker can hold.
    """
    for dtype in np.int8, np.int16, np.int32:
        if max(-float(values.min(initial=0)), values.max(initial=0)) <= np.iinfo(dtype).max:
            narrow = values.astype(dtype)
            return narrow if values.dtype.kind in "iu" or (narrow == values).all() else values
    return values


def _sampled_share(n_rows: int, n_cells: int) -> float:
    return max(cells_per_block() / n_cells, _FEWEST_SAMPLED_ROWS / n_rows)


def _has_late_starters(block: RowBlock) -> bool:
    rows = block.stored_rows
    if rows.is_complete:
        return False
    return bool((rows.states[rows.starts[rows.starts < len(rows.states)]] < 0).any())


def _beginnings(block: RowBlock, n_steps: int) -> tuple[Any, Floats]:
    rows, weights = block.unpack()
    return pool_equal_rows(rows.through_entry(n_steps), weights)


def _pool(left: tuple[Any, Floats], right: tuple[Any, Floats]) -> tuple[Any, Floats]:
    rows = type(left[0]).concatenate([left[0], right[0]])
    return pool_equal_rows(rows, np.concatenate([left[1], right[1]]))


def _measure(block: RowBlock) -> tuple[int, int, float, float, int, int]:
    """Count the rows and cells, sum the weights and their squares, and flag the kind of weights."""
    weights = block.stored_weights.astype(np.float64)
    n_cells = len(block.stored_rows.states)
    is_weighted = (weights != 1).any()
    is_fractional = is_weighted and not are_whole(weights)
    sums = float(weights.sum()), float(weights @ weights)
    return len(weights), n_cells, *sums, int(is_fractional), int(is_weighted)


def _draw(block: RowBlock, share: float, mean_weight: float) -> tuple[list[Any], list[Floats]]:
    """Draw each row with a chance in proportion to its weight, and weigh it by the inverse.

    The multiples of the golden ratio, modulo 1, stand in for random numbers. They spread evenly
    over any period in the data, and depend on the number of a row alone, not on its block.
    """
    weights = block.stored_weights.astype(np.float64) * share
    uniform = (block.first_row + np.arange(len(weights))) * golden_ratio % 1
    drawn = np.flatnonzero(uniform * mean_weight < weights)
    rows = replace(block.stored_rows).take(drawn)  # The stored rows must not gather caches.
    return [rows], [np.maximum(weights[drawn], mean_weight)]  # The sum joins these lists.
