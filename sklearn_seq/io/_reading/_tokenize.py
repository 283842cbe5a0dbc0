"""The hot loop of reading: split regular rows, and number the distinct cells of each column."""

from typing import Any

import numpy as np

from sklearn_seq._core.jit import kernel, subroutine
from sklearn_seq._core.types import Array, Ints

IRREGULAR, CROWDED = -1, -2
COLUMN, START, LENGTH, CODE = range(4)
_NEWLINE, _SPACE, _QUOTE, _BACKTICK = b'\n "`'
_MIX = np.uint64(0x9E3779B97F4A7C15)
_BYTE, _SEVEN_BYTES = np.uint64(8), np.uint64(56)
_TAIL = 16


@kernel
def split_rows(
    text: Array, delimiter: int, codes: Ints, cells: Ints, tails: Array, slots: Ints, counts: Ints
) -> tuple[int, int]:
    """Fill `codes` (rows, columns), and return the numbers of rows and of lines.

    `text` ends in a newline. Each distinct cell gets a row of `cells` (n, 4), from 1 on, and its
    last 16 bytes go in `tails` (n, 2). `slots` is their hash table: zeros, a power of 2 above n.
    `counts` (columns,) receives their number. In place of the rows comes CROWDED if n is too
    small, and IRREGULAR if a row has another width or anything but plain quoting.
    """
    width, mask = len(counts), np.uint64(len(slots) - 1)
    one, at, end = np.uint64(1), np.uint64(0), np.uint64(len(text))
    n_rows = n_lines = n_cells = 0
    while at < end:
        n_lines += 1
        if text[at] == _NEWLINE:
            at += one
            continue
        if text[at] == _BACKTICK or n_rows == len(codes):
            return IRREGULAR, 0
        for column in range(width):
            while text[at] == _SPACE:
                at += one
            is_quoted = text[at] == _QUOTE
            closer = _QUOTE if is_quoted else delimiter
            start = at = at + (one if is_quoted else np.uint64(0))
            high = low = np.uint64(0)
            byte = text[at]
            while byte != closer and byte != _NEWLINE:
                high, low = high << _BYTE | low >> _SEVEN_BYTES, low << _BYTE | np.uint64(byte)
                at += one
                byte = text[at]
            length = np.int64(at - start)
            if is_quoted and byte == _QUOTE:
                at += one
            elif is_quoted or (delimiter == _SPACE and length == 0):
                return IRREGULAR, 0
            while column == width - 1 and text[at] == delimiter:
                at += one
            if text[at] != (delimiter if column < width - 1 else _NEWLINE):
                return IRREGULAR, 0
            at += one

            key = (high + np.uint64(column)) * _MIX + low
            for i in range(length - _TAIL):
                key = key * _MIX + np.uint64(text[start + np.uint64(i)])
            slot = ((key ^ key >> np.uint64(29)) * _MIX >> np.uint64(32)) & mask
            cell = np.uint64(slots[slot])
            while cell and not (
                tails[cell, 0] == low
                and tails[cell, 1] == high
                and cells[cell, COLUMN] == column
                and cells[cell, LENGTH] == length
                and (length <= _TAIL or _same(text, start, cells[cell, START], length))
            ):
                slot = (slot + one) & mask
                cell = np.uint64(slots[slot])
            if not cell:
                n_cells += 1
                if n_cells == len(cells):
                    return CROWDED, 0
                cell = np.uint64(n_cells)
                slots[slot] = n_cells
                cells[cell, COLUMN], cells[cell, CODE] = column, counts[column]
                cells[cell, START], cells[cell, LENGTH] = start, length
                tails[cell, 0], tails[cell, 1] = low, high
                counts[column] += 1
            codes[np.uint64(n_rows), np.uint64(column)] = cells[cell, CODE]
        n_rows += 1
    return n_rows, n_lines


@subroutine
def _same(text: Array, a: Any, b: int, length: Any) -> bool:
    i = 0
    while i < length and text[np.int64(a) + i] == text[b + i]:
        i += 1
    return i >= length


@kernel
def copy_cells(text: Array, cells: Ints, out: Array) -> None:
    """Copy each of the `cells` to the start of its row of `out`."""
    for cell in range(len(cells)):
        for i in range(cells[cell, LENGTH]):
            out[cell, i] = text[cells[cell, START] + i]
