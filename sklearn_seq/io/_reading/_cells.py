"""The rows of a text table, as columns of text.

pandas splits the rows. It pads a short row in silence and does not tell a row's line, so a marker
is added to each line as a last cell: the column in which that lands gives the row's width.
"""

import io
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.types import Array, Ints
from sklearn_seq.io._reading._column import Column, position_dtype
from sklearn_seq.io._reading._dialect import SAMPLE_LINES, Dialect, Record, read_records, tidy

_MARKER = "\ue001"  # a character for private use, which no table holds
_MAX_FIXED_BYTES = 64  # Beyond this, a Python string for each cell takes less memory.
_LARGE_BYTES = 2**20  # In a smaller text, checking the spelling of every number takes no time.
_MEASUREMENT = re.compile(r"-?(0|[1-9]\d*)\.\d{5,}")  # No code has so many decimals.
# From version 3.1 on, pandas always finds the nearest float, and this option is deprecated.
_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


@dataclass
class Body:
    """The rows below the header, with the text that they came from."""

    text: bytes
    dialect: Dialect
    columns: dict[Hashable, Column]
    lines: Ints
    """The line on which each row starts."""
    short_lines: list[int]
    """The lines of the rows that have fewer cells than the header."""


def read_body(text: bytes, dialect: Dialect, measurements: bool = False) -> Body:
    """Read the rows. Empty cells are missing, and empty columns without a name are left out.

    With `measurements`, a column of long decimals in a large text may come as floats, one for each
    row. That is several times quicker than to keep a million spellings.
    """
    records = read_records(text, dialect.delimiter, dialect.first_line, keep_empty=True)
    sample = list(islice(records, SAMPLE_LINES))
    width = _check_widths(sample, dialect)
    measurements = measurements and len(text) > _LARGE_BYTES
    try:
        columns, widths, lines = _split(text, dialect, _choose_dtypes(sample, width, measurements))
    except ValueError:
        if measurements:  # A later cell among them may be no number.
            return read_body(text, dialect)
        # A later row is wider, or a quote is open. The csv module is slow, but tells the line.
        width = max(width, _check_widths(records, dialect))
        columns, widths, lines = _split(text, dialect, _choose_dtypes(sample, width, False))

    is_row = np.logical_or.reduce([column.positions >= 0 for column in columns])
    lone_cells = np.flatnonzero(is_row & (widths == 1)).tolist()
    if len(dialect.names) > 1 and lone_cells:  # Those that start with # are comments.
        first = columns[0]
        is_row[lone_cells] = [not text_at(first, row).startswith("#") for row in lone_cells]
        columns[0] = Column(np.where(is_row, first.positions, -1), first.values).without_unused()
    if not is_row.any():
        raise ValueError(f"there are no rows below the header on line {dialect.header_line}.")
    n_filled = max(j + 1 for j, column in enumerate(columns) if column.values)
    names = dialect.names or range(n_filled)
    if n_filled > len(names):
        _check_widths(records, dialect)  # This finds the long row, and refuses it.
    by_name: dict[Hashable, Column] = {
        f"Unnamed: {j}" if name is None else name: column[is_row]
        for j, (name, column) in enumerate(zip(names, columns, strict=False))
        if name is not None or column.values
    }
    n_named = max((j + 1 for j, name in enumerate(names) if name is not None), default=len(names))
    return Body(text, dialect, by_name, lines[is_row], lines[is_row & (widths < n_named)].tolist())


def is_measured(column: Column) -> bool:
    """Whether `read_body` gave the column as floats, and not as text."""
    return bool(column.values) and isinstance(column.values[0], float)


def text_at(column: Column, row: int) -> str:
    """The text of one cell, which is empty if the cell is missing."""
    position = column.positions[row]
    return "" if position < 0 else str(column.values[position])


def _check_widths(records: Iterable[Record], dialect: Dialect) -> int:
    """Refuse filled cells beyond the header's, and return the most cells that any line has."""
    widest = width = len(dialect.names)
    for record in records:
        if 0 < width < record.span:
            raise ValueError(
                f"line {record.line} has {record.span} cells, but the header has {width}; quote "
                "cells that hold the delimiter, or give the right delimiter= or header=LINE."
            )
        widest = max(widest, len(record.cells))
    return widest


def _choose_dtypes(sample: list[Record], n_columns: int, measurements: bool) -> dict[int, Any]:
    """The dtype in which pandas is to read each column, judged by the first rows.

    Cells are read as bytes of a fixed width, which is a multiple of 8 with room to spare. With a
    Python string for each cell, a large table of words takes about half as long again.
    """
    dtypes: dict[int, Any] = {}
    for j in range(n_columns + 1):  # The last is for the marker.
        cells = [record.cells[j] for record in sample if j < len(record.cells)]
        longest = max((len(cell.encode()) for cell in cells), default=0)
        width = 8 * (longest // 8 + 1)
        dtypes[j] = f"S{width}" if width <= _MAX_FIXED_BYTES else object
        if measurements and len(set(filter(_MEASUREMENT.fullmatch, cells))) > SAMPLE_LINES / 2:
            dtypes[j] = np.float64
    return dtypes


def _split(
    text: bytes, dialect: Dialect, dtypes: dict[int, Any]
) -> tuple[list[Column], Ints, Ints]:
    """The columns of all records, empty ones too, with the width and the line of each record."""
    text = b"".join(text.split(b"\n", dialect.first_line - 1)[dialect.first_line - 1 :])
    if b"`" in text:  # a Markdown fence
        text = re.sub(rb"(?m)^```.*", b"", text)
    delimiter = dialect.delimiter
    if not delimiter.isascii():  # pandas needs a delimiter of one byte.
        delimiter = "\x1f"
        text = text.replace(dialect.delimiter.encode(), delimiter.encode())
    text += b"" if text.endswith(b"\n") else b"\n"
    n_lines = text.count(b"\n")
    marked_end = f"{delimiter}{_MARKER}\n"
    arrays = _read_cells(text.replace(b"\n", marked_end.encode()), delimiter, dtypes)

    columns = []
    widths = np.full(len(arrays[0]), -1)
    n_breaks = np.zeros(len(widths), np.intp)  # the line breaks within each record's quotes
    for j, column in enumerate(map(_as_column, arrays)):
        if column.values and not is_measured(column):
            if _MARKER in column.values:
                widths[column.positions == column.values.index(_MARKER)] = j
            if n_lines > len(widths) or delimiter != dialect.delimiter:
                # The changes to the text above also reached the inside of quotes. Undo them there.
                n_breaks += np.array([cell.count("\n") for cell in column.values])[column.positions]
                cells = (cell.replace(marked_end, "\n") for cell in column.values)
                column = column.renamed(c.replace(delimiter, dialect.delimiter) for c in cells)
            column = _tidied(column)
        columns.append(column)
    if widths.min() < 0:  # pandas cuts a long row that opens one of its chunks.
        raise pd.errors.ParserError("A row is wider than the first rows.")
    lines = dialect.first_line + np.arange(len(widths)) + n_breaks.cumsum() - n_breaks
    return columns, widths, lines


def _read_cells(text: bytes, delimiter: str, dtypes: dict[int, Any]) -> list[Array]:
    """Let pandas split the text into an array for each column."""
    frame = pd.read_csv(
        io.BytesIO(text),
        sep=r"\s+" if delimiter == " " else delimiter,
        names=list(dtypes),
        dtype=dtypes,
        keep_default_na=False,
        na_values={j: [""] for j, dtype in dtypes.items() if dtype is np.float64},
        skipinitialspace=True,
        **_EXACT_FLOATS,
    )
    arrays = [np.ascontiguousarray(cells, dtype=dtypes[j]) for j, cells in frame.items()]
    # A cell that fills its last byte may have lost its end, so its column is read again as strings.
    cut = {
        j: object
        for j, cells in enumerate(arrays)
        if cells.dtype.kind == "S" and cells[:, None].view(np.uint8)[:, -1].any()
    }
    return _read_cells(text, delimiter, dtypes | cut) if cut else arrays


def _as_column(cells: Array) -> Column:
    if cells.dtype == np.float64:
        is_there = ~np.isnan(cells)
        return Column(np.where(is_there, is_there.cumsum() - 1, -1), cells[is_there].tolist())
    if cells.dtype.kind == "S":
        positions, distinct = _factorize_bytes(cells)
        texts = list(map(bytes.decode, distinct.tolist()))
    else:
        positions, distinct = pd.factorize(cells)
        texts = distinct.tolist()
    return Column(positions.astype(position_dtype(len(texts))), texts)


def _factorize_bytes(cells: Array) -> tuple[Ints, Array]:
    """Number the distinct cells as `pd.factorize` does, which would make an object of each.

    The cells are told apart by 8 bytes at a time, which pandas hashes as one integer.
    """
    first, *others = cells[:, None].view(np.uint64).T
    positions = pd.factorize(first)[0]
    for word in others:
        if (word != _one_of_each(word, positions)[positions]).any():  # Most words split no group.
            positions = pd.factorize(positions * len(cells) + pd.factorize(word)[0])[0]
    return positions, _one_of_each(cells, positions)


def _one_of_each(items: Array, groups: Ints) -> Array:
    """Pick an item from each of the groups, which are numbered from 0."""
    picked = np.empty(groups.max() + 1, dtype=items.dtype)
    picked[groups] = items
    return picked


def _tidied(column: Column) -> Column:
    """Remove padding, and make markers and empty cells missing."""
    characters = "".join(column.values)
    if characters.isascii() and characters.isalnum() and "" not in column.values:
        return column  # This spares a look at each of a million ids.
    return column.renamed(tidy(cell.removesuffix(_MARKER)) or None for cell in column.values)
