"""Dask DataFrames and Arrays, which are encoded and scored where their partitions lie."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import is_dask
from sklearn_seq._data.weights import warn_if_not_frequencies
from sklearn_seq._partitions.blocks import DaskBlocks, Partition, compute_partitions, in_partition
from sklearn_seq._partitions.rows import (
    PartitionedRows,
    RowBlock,
    block_spans,
    cells_per_block,
    is_large,
    narrowed,
)
from sklearn_seq._utils.checks import check_weights
from sklearn_seq._utils.limits import Budgets, budgets, config_context
from sklearn_seq._utils.parallel import run_with_budgets
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import gist, held_warnings, warn_again


class _Excerpt(NamedTuple):
    """Some `rows` of a partition, with every label of every column, and their `weights`.

    `n_rows` counts the rows of positive weight in the partition, and `total` is their weight.
    """

    rows: Any
    weights: Floats
    n_rows: int
    total: float


def encode_collection(density: Any, X: Any, sample_weight: Any) -> PartitionedRows | None:
    """Let `density` learn its encoding from `X`, and encode that where it lies.

    The partitions are read twice. The first pass brings back an excerpt of each, from which the
    density learns the labels and on which it runs its checks of the input. The second encodes them.
    The result is None if `X` proves small enough to be fitted in one piece.
    """
    import dask

    parts = _partitions_of(X)
    weights = _weights_of(X, parts, sample_weight)
    rows_each = math.ceil(cells_per_block() / max(X.shape[1], 1) / len(parts))
    take_excerpt = dask.delayed(partial(_excerpt, rows_each, density._columns_of_numbers()))
    excerpts = compute_partitions(list(map(take_excerpt, parts, weights)))
    *first_rows, n_rows = starts_of([excerpt.n_rows for excerpt in excerpts]).tolist()
    if not n_rows:
        return None
    weight_type = density._declared_weight_type()
    # Survey weights are rescaled to a mean of 1.
    scale = n_rows / sum(excerpt.total for excerpt in excerpts) if weight_type == "survey" else 1.0
    excerpt_weights = scale * np.concatenate([excerpt.weights for excerpt in excerpts])
    try:
        with held_warnings() as held:
            rows, _ = density._learn_encoding(_stack(excerpts), excerpt_weights)
    except ValueError as error:
        # If a partition on its own is refused in the same words, its error names it and its row.
        refuse = dask.delayed(partial(_refuse_alike, density, gist(str(error))))
        compute_partitions(list(map(refuse, parts, weights)))
        raise
    if not is_large(n_rows, n_rows * int(rows.lengths[0])):
        return None
    warn_again(held)
    if sample_weight is not None and weight_type is None:
        warn_if_not_frequencies(rows, excerpt_weights)
    # The fit goes on to change `density`, but a lost partition must be encoded as it was at first.
    encode = dask.delayed(partial(_encode, copy.copy(density)._encode, scale, budgets()))
    return PartitionedRows.of(DaskBlocks(list(map(encode, parts, weights, first_rows))))


def lazily(method: Callable[[Any], Array], X: Any, shape: tuple[int, ...] = ()) -> Any:
    """Return a Dask Array of what `method` gives each row of `X`: floats of this `shape`."""
    import dask
    import dask.array as da

    task = dask.delayed(partial(_answer, method, shape, budgets()))
    parts = _partitions_of(X)
    sizes = X.chunks[0] if isinstance(X, da.Array) else [np.nan] * len(parts)
    chunks = [
        da.from_delayed(task(part, number), (size, *shape), dtype=float)
        for number, (part, size) in enumerate(zip(parts, sizes, strict=True))
    ]
    return da.concatenate(chunks)


def _answer(
    method: Callable[[Any], Array], shape: tuple[int, ...], limits: Budgets, part: Any, number: int
) -> Array:
    try:
        with config_context(memory=limits.memory, work=limits.work):
            return method(part) if len(part) else np.empty((0, *shape))
    except ValueError as error:
        raise in_partition(error, number) from None


def _partitions_of(X: Any) -> list[Any]:
    """Return the delayed partitions of a Dask collection, each with whole rows."""
    if not hasattr(X, "chunks"):
        return list(X.to_delayed())
    return X.rechunk(dict.fromkeys(range(1, X.ndim), -1)).to_delayed().ravel().tolist()


def _weights_of(X: Any, parts: Sequence[Any], sample_weight: Any) -> Sequence[Any]:
    """Return the weights of each partition. Any that are not partitioned like `X` are cut here."""
    import dask

    if sample_weight is None or np.isscalar(sample_weight):
        return [sample_weight] * len(parts)
    lengths = compute_partitions(list(map(dask.delayed(len), parts)))
    if is_dask(sample_weight):
        weight_parts = _partitions_of(sample_weight)
        if compute_partitions(list(map(dask.delayed(len), weight_parts))) == lengths:
            return weight_parts
    weights = check_weights(np.asarray(sample_weight), sum(lengths))
    return list(map(dask.delayed, np.split(weights, np.cumsum(lengths)[:-1])))


def _take(part: Any, index: Any) -> Any:
    return part.iloc[index] if isinstance(part, pd.DataFrame) else part[index]


def _with_weight(part: Any, weights: Any) -> tuple[Any, Floats]:
    """Return the rows of positive weight, and their weights. A partition may have none."""
    if not len(part) or (weights is not None and not np.any(np.asarray(weights))):
        return _take(part, slice(0)), np.empty(0)
    weights = check_weights(weights, len(part))
    return (part, weights) if weights.all() else (_take(part, weights > 0), weights[weights > 0])


def _excerpt(n_rows: int, number_columns: list[Any], part: Any, weights: Any) -> _Excerpt:
    """Take about `n_rows` evenly spaced rows, and a row for each label of each column.

    Of the rows that have a label, that with the fewest gaps is taken, because a covariate counts
    only in rows that have a state. The `number_columns` have no labels, if their dtype is numeric.
    """
    part, weights = _with_weight(part, weights)
    frame = pd.DataFrame(part, copy=False)
    n_missing = np.count_nonzero(frame.isna().to_numpy(), axis=1)
    fullest_first = np.argsort(n_missing, kind="stable") if n_missing.any() else slice(None)
    chosen = [np.arange(0, len(part), max(len(part) // n_rows, 1))]
    for name, column in frame.items():
        if name not in number_columns or column.dtype.kind not in "iuf":
            is_first = ~column.iloc[fullest_first].duplicated().to_numpy()
            chosen.append(np.arange(len(part))[fullest_first][is_first])
    index = np.unique(np.concatenate(chosen))
    return _Excerpt(_take(part, index), weights[index], len(part), float(weights.sum()))


def _stack(excerpts: Sequence[_Excerpt]) -> Any:
    """Join the rows of the excerpts into one frame or array."""
    tables = [excerpt.rows for excerpt in excerpts if excerpt.n_rows]
    if isinstance(tables[0], pd.DataFrame):
        from dask.dataframe.dispatch import concat  # It unites the categories of the partitions.

        return concat(tables)
    module: Any = np.ma if np.ma.isMaskedArray(tables[0]) else np
    return module.concatenate(tables)


def _refuse_alike(density: Any, complaint: str, part: Any, weights: Any) -> None:
    """Raise the error that this partition draws, if its `gist` is the `complaint`."""
    try:
        with held_warnings():
            copy.copy(density)._learn_encoding(part, weights)
    except ValueError as error:
        if gist(str(error)) == complaint:
            raise


def _encode(
    encode: Callable[[Any], Any], scale: float, limits: Budgets, part: Any, weights: Any, first: int
) -> Partition:
    """Encode a partition, which begins with row number `first`, and cut it into blocks."""

    def blocks() -> list[RowBlock]:
        table, row_weights = _with_weight(part, weights)
        if not len(table):
            return []
        rows = encode(table)
        row_weights = narrowed(scale * row_weights)
        return [
            RowBlock(rows.between(i, j).stored_as(narrowed), row_weights[i:j], first + i)
            for i, j in block_spans(rows.starts)
        ]

    return Partition(*run_with_budgets(blocks, limits))
