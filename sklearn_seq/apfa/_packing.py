"""Compact data for the kernels: rows of symbols packed into 64-bit words, and arrays of records.

Each symbol takes 2**shift bits, so that none straddles two words. The first column of a row is in
the lowest bits of its first word.
"""

from typing import Any

import numpy as np

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.types import Ints


def record_type(*fields: tuple[str, type]) -> np.dtype[Any]:
    """A type of array whose items have their fields as attributes, in numba and in plain Python."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


def shift_for(n_symbols: int) -> int:
    """The least `shift` that has room for so many symbols."""
    n_bits = max(1, (n_symbols - 1).bit_length())
    return (n_bits - 1).bit_length()


@lean_kernel
def pack(columns: Ints, shift: int, words: Ints) -> None:
    """Pack (n_columns, n_rows) codes into (n_words, n_rows) `words`, which are zero on entry."""
    for column in range(columns.shape[0]):
        bit = column << shift
        for row in range(columns.shape[1]):
            words[bit >> 6, row] |= np.int64(columns[column, row]) << (bit & 63)


@subroutine
def symbol_at(words: Ints, shift: int, row: int, column: int) -> int:
    """Read one cell from the (n_rows, n_words) packed rows."""
    bit = column << shift
    return (words[row, bit >> 6] >> (bit & 63)) & ((1 << (1 << shift)) - 1)


@subroutine
def first_difference(words: Ints, shift: int, row: int, other: int, start: int, stop: int) -> int:
    """The first column in [start, stop) in which two rows differ, or else `stop`."""
    bit = start << shift
    word = bit >> 6
    different = (words[row, word] ^ words[other, word]) & (np.int64(-1) << (bit & 63))
    while different == 0:
        word += 1
        if word << 6 >= stop << shift:
            return stop
        different = words[row, word] ^ words[other, word]
    column = ((word << 6) + trailing_zeros(different)) >> shift
    return column if column < stop else stop


@subroutine
def trailing_zeros(word: np.int64) -> int:
    """The position of the lowest set bit, or 64. The compiler makes one instruction of the loop."""
    n_zeros = 64
    while word != 0:
        word <<= 1
        n_zeros -= 1
    return n_zeros
