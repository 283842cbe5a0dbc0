"""The rows of a text table, as columns of codes into their distinct cells.

The text is read in blocks. pandas splits a block whose rows all have the same width; the csv
module, which is slow but tells what is wrong and where, takes the first block and any other.
"""

import io
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._core.frames import object_array
from sklearn_seq._core.types import Array, Ints
from sklearn_seq.io._reading._layout import Layout, OpenQuoteError, Record, read_records, tidy

_FIRST_BLOCK_BYTES = 2**14
_BLOCK_BYTES = 2**20
_BLOCK_BYTES_PER_COLUMN = 2**14  # Each block costs some time for each column.
_WORD = 8
_MAX_FIXED_WIDTH = 64


@dataclass
class Cells:
    """A column. `distinct` holds its cells in UTF-8, and a position of -1 marks a missing one."""

    positions: Ints
    distinct: Array

    @cached_property
    def texts(self) -> list[str]:
        return [cell.decode() for cell in self.distinct.tolist()]


class _Piece(NamedTuple):
    """The part of a column that lies in one block, before its cells are tidied."""

    positions: Ints
    distinct: Array


@dataclass
class Body:
    """The rows below the header."""

    text: bytes = field(repr=False)
    layout: Layout
    columns: dict[Hashable, Cells] = field(default_factory=dict)
    short_lines: list[int] = field(default_factory=list)

    def line_of(self, row: int) -> int:
        """The line on which a row starts. This parses the text again, so it is for messages."""
        records = read_records(self.text, self.layout.delimiter, self.layout.first_line)
        return next(islice(_without_comments(records, self.layout), row, None)).line


def read_body(text: bytes, layout: Layout, blanks: Collection[str]) -> Body:
    """Read the rows. Cells among `blanks` are missing, and unnamed empty columns are left out."""
    body = Body(text, layout)
    blocks = [pieces for pieces in _read_blocks(body) if pieces]
    if not blocks:
        raise ValueError(f"there are no rows below the header on line {layout.header_line}.")
    if not layout.names and len(set(map(len, blocks))) > 1:  # The widest row sets the width.
        records, width = (
            read_records(text, layout.delimiter, layout.first_line),
            max(map(len, blocks)),
        )
        body.short_lines = [record.line for record in records if len(record.cells) < width]
    sizes = [len(pieces[0].positions) for pieces in blocks]
    for j, name in enumerate(layout.names or range(max(map(len, blocks)))):
        pieces = [b.pop(0) if b else _blank(n) for b, n in zip(blocks, sizes, strict=True)]
        cells = _merge(pieces, blanks)
        if name is not None or len(cells.distinct):
            body.columns[f"Unnamed: {j}" if name is None else name] = cells
    return body


def _read_blocks(body: Body) -> Iterator[list[_Piece]]:
    text, layout = body.text, body.layout
    start, skipped = 0, layout.first_line - 1
    for _ in range(skipped):
        start = text.find(b"\n", start) + 1 or len(text)
    widths: list[int] = []
    size = _FIRST_BLOCK_BYTES
    while start < len(text):
        block = text[start : text.find(b"\n", start + size) + 1 or len(text)]
        pieces = _split_regular(block, layout.delimiter, widths)
        if pieces is None:
            try:
                records = list(read_records(block, layout.delimiter, skipped=skipped))
            except OpenQuoteError:
                if start + len(block) == len(text):
                    raise
                size = 2 * len(block)  # The block may have ended inside a cell.
                continue
            pieces = _split_records(list(_without_comments(iter(records), layout)), body)
            widths = widths or [_fixed_width(piece.distinct) for piece in pieces]
        yield pieces
        start, skipped = start + len(block), skipped + _count(block, "\n")
        size = max(_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN * len(widths))


def _without_comments(records: Iterator[Record], layout: Layout) -> Iterator[Record]:
    return (record for record in records if not (record.is_comment and len(layout.names) > 1))


def _split_records(records: list[Record], body: Body) -> list[_Piece]:
    names = body.layout.names
    if not records:
        return []
    width = len(names) or max(record.span for record in records)
    n_named = max((j + 1 for j, name in enumerate(names) if name is not None), default=width)
    grid = np.full((len(records), width), "", dtype=object)
    for row, record in zip(grid, records, strict=True):
        if len(record.cells) > width and record.span > width:
            raise ValueError(
                f"line {record.line} has {record.span} cells, but the header has {width}; quote "
                "cells that hold the delimiter, or give the right delimiter= or header=LINE."
            )
        if len(record.cells) < n_named:
            body.short_lines.append(record.line)
        row[: len(record.cells)] = record.cells[:width]
    return [_factorize_texts(column) for column in grid.T]


def _split_regular(block: bytes, delimiter: str, widths: list[int]) -> list[_Piece] | None:
    """Split a block if that gives what the csv module would. `widths` grow to fit the cells."""
    if not widths or not delimiter.isascii():
        return None
    if delimiter == " " and (b"\t" in block or b" \n" in block or block.endswith(b" ")):
        return None
    if b"`" in block and b"```" in block:
        return None
    # Cells as bytes of fixed width need no Python objects.
    dtypes = {j: f"S{w}" if w <= _MAX_FIXED_WIDTH else object for j, w in enumerate(widths)}
    try:
        frame = pd.read_csv(
            io.BytesIO(block),
            sep=delimiter,
            header=None,
            dtype=dtypes,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    if frame.shape[1] != len(widths):
        return None
    pieces = [_factorize_parsed(column.to_numpy()) for _, column in frame.items()]
    needed = [_fixed_width(piece.distinct) for piece in pieces]
    if cut := [j for j, w in enumerate(widths) if w < needed[j] and w <= _MAX_FIXED_WIDTH]:
        for j in cut:
            widths[j] += _WORD
        return _split_regular(block, delimiter, widths)
    # pandas pads short rows without a word, but they leave too few delimiters.
    surplus = _count(block, delimiter) - len(frame) * (len(widths) - 1)
    if b'"' in block:
        surplus -= sum(_count_within(piece, delimiter) for piece in pieces)
    return None if surplus or _has_empty_row(pieces) else pieces


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _count_within(piece: _Piece, character: str) -> int:
    if piece.distinct.dtype.kind == "S" and character.encode() not in piece.distinct.tobytes():
        return 0
    counts = np.array([cell.count(character.encode()) for cell in piece.distinct.tolist()])
    return int(counts[piece.positions].sum())


def _has_empty_row(pieces: list[_Piece]) -> bool:
    is_empty = np.True_
    for piece in pieces:
        is_blank = _tidied(piece.distinct) == b""
        if not (is_blank.any() and (is_empty := is_empty & is_blank[piece.positions]).any()):
            return False
    return True


def _fixed_width(distinct: Array) -> int:
    """Whole words with a byte to spare, so that a cell that was cut short shows."""
    if distinct.dtype.kind == "O":
        return _MAX_FIXED_WIDTH + _WORD
    is_used = distinct.view(np.uint8).reshape(len(distinct), -1)[:, _WORD - 1 :: _WORD].any(axis=0)
    return _WORD * (1 + int(is_used.sum()))


def _as_bytes(cells: list[bytes]) -> Array:
    width = _WORD * (1 + max(map(len, cells), default=0) // _WORD)
    return np.array(cells, dtype=f"S{width}") if width <= _MAX_FIXED_WIDTH else object_array(cells)


def _blank(n_rows: int) -> _Piece:
    return _Piece(np.zeros(n_rows, dtype=np.int8), _as_bytes([b""]))


def _factorize_texts(column: Array) -> _Piece:
    positions, distinct = pd.factorize(column)
    cells = [cell if isinstance(cell, bytes) else cell.encode() for cell in distinct]
    return _Piece(_narrow(positions, len(cells)), _as_bytes(cells))


def _factorize_parsed(column: Array) -> _Piece:
    """Hash cells of fixed width word by word, as integers."""
    if column.dtype.kind == "O":
        return _factorize_texts(column)
    first, *others = np.ascontiguousarray(column).view(np.uint64).reshape(len(column), -1).T
    positions, values = pd.factorize(first, size_hint=256)
    words = [values]
    for word in others:
        seen = np.empty(len(words[0]), dtype=np.uint64)
        seen[positions] = word
        if np.array_equal(seen.take(positions), word):  # As a rule it tells no more cells apart.
            words.append(seen)
            continue
        codes, values = pd.factorize(word, size_hint=256)
        positions, pairs = pd.factorize(positions * len(values) + codes, size_hint=256)
        earlier, own = np.divmod(pairs, len(values))
        words = [*(w[earlier] for w in words), values[own]]
    distinct = np.stack(words, axis=1).view(column.dtype).ravel()
    return _Piece(_narrow(positions, len(distinct)), distinct)


def _narrow(positions: Ints, n_distinct: int) -> Ints:
    return positions.astype(np.min_scalar_type(-n_distinct - 1))


def _tidied(distinct: Array) -> Array:
    """The cells without padding. Most need nothing, and are not looked at one by one."""
    if distinct.dtype.kind == "S":
        matrix = distinct.view(np.uint8)
        is_odd = ((matrix - np.uint8(1) < ord(" ")) | (matrix > 127)) | (matrix == ord("="))
        if not is_odd.any():
            return distinct
    return _as_bytes([tidy(cell.decode()).encode() for cell in distinct.tolist()])


def _merge(pieces: list[_Piece], blanks: Collection[str]) -> Cells:
    merged, distinct = _factorize_parsed(_tidied(np.concatenate([p.distinct for p in pieces])))
    is_kept = np.ones(len(distinct), dtype=bool)
    for blank in blanks:
        is_kept &= distinct != blank.encode()
    lookup = _narrow(np.where(is_kept, np.cumsum(is_kept) - 1, -1), len(distinct))[merged]
    tables = np.split(lookup, np.cumsum([len(piece.distinct) for piece in pieces])[:-1])
    parts = [table.take(piece.positions) for table, piece in zip(tables, pieces, strict=True)]
    return Cells(np.concatenate(parts), distinct[is_kept])
