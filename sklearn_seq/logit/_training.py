"""The rows that a logit chain is fitted to, in memory or on Dask, and what it keeps of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._partitions import Blocks, PartitionedRows, RowBlock, narrowed
from sklearn_seq._regression import squared_weights
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.logit._batches import count_gaps
from sklearn_seq.logit._model import LogitModel

_Sample = tuple[SequenceRows, Floats]


@dataclass(frozen=True, eq=False)
class PooledRows:
    """Distinct rows, each with the total weight of its copies.

    For errors, `squares` has the sum of the squared weights of a row's cases, and `cases` their
    number.

    On Dask the data are the `blocks`, each a `PooledRows` in narrow types. `rows` is then a sample
    that shows whatever occurs in any of them, so it serves for starts and to choose the terms. All
    else must be computed by `sum`.
    """

    rows: SequenceRows
    weights: Floats
    squares: Floats = field(default_factory=lambda: np.empty(0))
    cases: Floats = field(default_factory=lambda: np.empty(0))
    blocks: Blocks | None = None

    def sum(self, task: Callable[..., Any], *arguments: Any) -> Any:
        """Add up `task(part, *arguments)` over parts of the data that are each in memory."""
        if self.blocks is None:
            return task(self, *arguments)
        return self.blocks.sum(_call_on_block, task, *arguments)

    def changed(self, change: Callable[..., SequenceRows], *arguments: Any) -> "PooledRows":
        """The data with `change(rows, *arguments)` in place of their rows, wherever those lie."""
        blocks = self.blocks and self.blocks.map(_change_block, change, *arguments)
        return replace(self, rows=change(self.rows, *arguments), blocks=blocks)

    @cached_property
    def by_position(self) -> tuple[Floats, Floats]:
        """Per position, the weight of the rows that reach it, and of those that are seen there."""
        return self.sum(_weights_by_position, int(self.rows.lengths.max(initial=0)))


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The distinct training rows, which a fit keeps so that errors cost nothing until asked for.

    `weights` and `squares` are as in `PooledRows`. `n_cases` counts the cases that had symbols to
    fit, and `n_symbols` those symbols. `is_tuned` says that the data chose the penalty.

    In a mixture, `clusters` has the models of all members, of which this is number `cluster`. The
    weights are then those of the whole mixture, and `posterior` has each row's share in each. The
    priors are a logit in the columns of `membership_design`.

    After a fit on Dask the rows stay on the workers. These are then a sample, without `squares`.
    """

    rows: SequenceRows
    weights: Floats
    squares: Floats
    n_cases: float
    n_symbols: float
    n_parameters: float
    is_tuned: bool
    clusters: tuple[LogitModel, ...] = ()
    cluster: int = 0
    posterior: Floats | None = None
    membership_design: Floats | None = None

    @classmethod
    def of(
        cls, data: PooledRows, model: LogitModel, n_parameters: float, is_tuned: bool
    ) -> "TrainingRows":
        """What is kept of the `data` to which `model` was fitted."""
        n_cases, n_symbols = data.sum(_count_fitted, 0 if model.terms.penalized else model.n_given)
        squares = data.squares if data.blocks is None else np.empty(0)
        return cls(data.rows, data.weights, squares, n_cases, n_symbols, n_parameters, is_tuned)

    @property
    def is_sample(self) -> bool:
        return len(self.squares) < len(self.weights)


def pool_rows(
    rows: SequenceRows, weights: Floats, are_counts: bool, design: Floats | None = None
) -> tuple[PooledRows, Ints]:
    """Pool the rows that are equal up to their absorption, and give the index of a copy of each.

    Rows that differ in the `design` of a mixture's priors stay apart.
    """
    rows = rows.until_absorbed()
    member, group = group_equal_rows(rows)
    if design is not None:
        keys = np.column_stack([group, design])
        _, member, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cases = weights if are_counts else np.ones(len(weights))
    per_row = weights, squared_weights(weights, are_counts), cases
    weights, squares, cases = (np.bincount(group.ravel(), values) for values in per_row)
    return PooledRows(rows.take(member), weights, squares, cases), member


def pool_partitions(data: PartitionedRows, are_counts: bool) -> PooledRows:
    """Pool the rows of each block where they lie, and complete their sample.

    The form of a logit chain depends on what occurs at all: which labels, levels and gaps. A sample
    would miss the rare ones, so a row that has each, its *witness*, is added. That row stands for
    itself alone, so it weighs less than one that was sampled.
    """
    rows, weights = data.blocks.reduce(_witnesses_of_both, _witnesses_of_block)
    sampled_share = data.sample[1].sum() / data.blocks.sum(_total_weight)
    sample = _joined(data.sample, (rows, sampled_share * weights))
    blocks = data.blocks.map(_pool_block, are_counts)
    return replace(pool_rows(*sample, are_counts)[0], blocks=blocks)


def first_cells(rows: SequenceRows, lengths: Ints | int) -> SequenceRows:
    """Cut each row after its first cells, and drop the gaps in which it then ends."""
    return rows.cut(rows.starts[:-1], np.minimum(rows.lengths, lengths)).trimmed()


def _weights_by_position(data: PooledRows, length: int) -> tuple[Floats, Floats]:
    rows = data.rows
    by_length = np.bincount(rows.lengths, data.weights, length + 1)
    reaching = np.cumsum(by_length[::-1])[::-1][1:]
    gaps = np.flatnonzero(rows.states < 0)
    row = np.searchsorted(rows.starts, gaps, "right") - 1
    return reaching, reaching - np.bincount(gaps - rows.starts[row], data.weights[row], length)


def _count_fitted(data: PooledRows, n_given: int) -> tuple[float, float]:
    """The number of cases with symbols after the first `n_given`, and that of those symbols."""
    rows = data.rows
    n_fitted = rows.count_known() - first_cells(rows, rows.entries() + n_given).count_known()
    return float(data.cases @ (n_fitted > 0)), float(data.cases @ n_fitted)


def _pool_block(block: RowBlock, are_counts: bool) -> PooledRows:
    pooled = pool_rows(*block.unpack(), are_counts)[0]
    return replace(pooled, rows=pooled.rows.stored_as(narrowed))


def _call_on_block(block: PooledRows, task: Callable[..., Any], *arguments: Any) -> Any:
    return task(replace(block, rows=block.rows.widened()), *arguments)


def _change_block(block: PooledRows, change: Callable[..., Any], *arguments: Any) -> PooledRows:
    return replace(block, rows=change(block.rows.widened(), *arguments).stored_as(narrowed))


def _witnesses(rows: SequenceRows, weights: Floats) -> _Sample:
    """A row for each state or gap at each position, and likewise for each level of a category.

    The rows with the most gaps after entry, and with the extremes of each number, come too.
    """
    cells = []
    for codes in rows.states, *rows.covariates.T:
        keys = (np.maximum(codes, -1) + 1).astype(np.int64) * rows.lengths.max() + rows.positions
        cells.append(np.unique(keys, return_index=True)[1])
    for column in rows.numbers.T:
        if not np.isnan(column).all():
            cells.append(np.array([np.nanargmin(column), np.nanargmax(column)]))
    most_gaps = (count_gaps(rows) - rows.entries()).argmax()
    index = np.union1d(rows.row_of_cell[np.concatenate(cells)], [most_gaps])
    return rows.take(index), weights[index]


def _witnesses_of_block(block: RowBlock) -> _Sample:
    rows, weights = block.unpack()
    return _witnesses(rows.until_absorbed(), weights)


def _witnesses_of_both(left: _Sample, right: _Sample) -> _Sample:
    return _witnesses(*_joined(left, right))


def _joined(left: _Sample, right: _Sample) -> _Sample:
    return SequenceRows.concatenate([left[0], right[0]]), np.concatenate([left[1], right[1]])


def _total_weight(block: RowBlock) -> float:
    return float(block.stored_weights.sum(dtype=np.float64))
