"""Numbering the distinct rows of integer columns, and finding them again."""

from collections.abc import Iterable

import numpy as np

from sklearn_seq._utils.types import Ints


def rank_rows(columns: Iterable[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Sort the distinct rows of some columns of codes.

    Returns a row that stands for each distinct one, and the rank of every row. The columns are
    the digits of one key, which is renumbered whenever another digit would not fit.
    """
    key, size = np.zeros(n_rows, dtype=np.int64), 1
    for codes in columns:
        low = int(codes.min(initial=0))
        radix = int(codes.max(initial=0)) - low + 1
        if size * radix >= 2**63:
            key, size = _compact(key, size)
        key *= radix
        key += codes
        key -= low
        size *= radix
    rank, n_distinct = _compact(key, size)
    member = np.empty(n_distinct, dtype=np.int64)
    member[rank] = np.arange(n_rows)
    return member, rank


def _compact(key: Ints, size: int) -> tuple[Ints, int]:
    """The rank of each key below `size`, and how many distinct ones there are.

    Where the possible keys are few, marking those that occur is much faster than sorting.
    """
    if size > 4 * len(key) + 1024:
        distinct, rank = np.unique(key, return_inverse=True)
        return rank, len(distinct)
    seen = np.zeros(size, dtype=bool)
    seen[key] = True
    return (np.cumsum(seen) - 1)[key], int(seen.sum())


def find_sorted(keys: Ints, wanted: Ints) -> Ints:
    """The index of each wanted key among the sorted `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[index] == wanted, index, -1)
