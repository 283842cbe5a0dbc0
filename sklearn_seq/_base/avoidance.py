"""The probability that a row avoids some labels in its coming steps, by following its paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_seq._data.encoding import Rows
from sklearn_seq._utils.limits import batch_size, budgets
from sklearn_seq._utils.types import Array, Floats

NextProba = Callable[[Any, int], Floats]
"""Takes rows that end in so many missing cells, and gives the distribution of the first of them."""

# Following one path for one step takes about this much for each cell of its row.
_BYTES_PER_CELL, _WORK_PER_CELL = 512, 100


def follow_paths(
    next_proba: NextProba, rows: Rows, steps: int, avoided: Array, memory: int | None
) -> Floats | None:
    """Per row and step, the probability of no `avoided` code so far; None if beyond the budgets.

    `rows` are continued by `steps` missing cells, and `avoided` has a line for each of those cells
    and a column for each code. Two paths that end in the same `memory` codes have the same future,
    so one stands for both. With a `memory` of None, no paths are merged.
    """
    avoided = avoided.reshape(len(rows), steps, -1)
    n_choices = float((~avoided).sum(axis=2).max())
    with np.errstate(over="ignore"):
        n_paths = n_choices ** np.minimum(np.arange(steps), steps if memory is None else memory)
        cells = n_paths * (rows.count_observed().max() + steps + avoided.shape[2])
        bytes_per_row = _BYTES_PER_CELL * cells.max()
        work = _WORK_PER_CELL * cells.sum() * len(rows)
    if work > budgets().work or bytes_per_row > budgets().memory:
        return None
    size = batch_size(bytes_per_row)
    batches = np.split(np.arange(len(rows)), np.arange(size, len(rows), size))
    return np.vstack([_follow(next_proba, rows.take(i), avoided[i], memory) for i in batches])


def _follow(next_proba: NextProba, rows: Rows, avoided: Array, memory: int | None) -> Floats:
    """Path i continues row `origin[i]` by `codes[i]`, and stands for paths of `mass[i]` in all."""
    n_rows, steps, n_codes = avoided.shape
    origin = np.arange(n_rows)
    codes = np.full((n_rows, steps), np.nan)
    mass = np.ones(n_rows)
    result = np.zeros((n_rows, steps))
    for step in range(steps):
        proba = next_proba(rows.take(origin).filled(codes.ravel()), steps - step)[:, :n_codes]
        onward = mass[:, None] * proba * ~avoided[origin, step]
        result[:, step] = np.bincount(origin, onward.sum(axis=1), n_rows)
        parent, code = np.nonzero(onward)
        if not len(parent) or step == steps - 1:
            break
        origin, codes = origin[parent], codes[parent]
        codes[:, step] = code
        first = 0 if memory is None else max(step + 1 - memory, 0)
        keys = np.column_stack([origin, codes[:, first : step + 1]])
        _, kept, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        mass = np.bincount(group.ravel(), onward[parent, code]).astype(np.float64)
        origin, codes = origin[kept], codes[kept]
    return result
