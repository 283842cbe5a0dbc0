"""The delimiter, the header and the records of a text table."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from sklearn_seq._utils.checks import list_some

_DELIMITERS = "\t;|,"  # On equal evidence the comma comes last: it may be a decimal mark.
SAMPLE_LINES = 200
"""What is decided from the start of a file is decided from this many lines."""
_END_OF_TEXT = "\x00"
NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


class Record(NamedTuple):
    """A row as the csv module splits it, and the line on which it starts, counted from 1."""

    line: int
    cells: list[str]

    @property
    def span(self) -> int:
        """The number of cells up to the last that is filled."""
        span = len(self.cells)
        while span and not tidy(self.cells[span - 1]):
            span -= 1
        return span

    @property
    def is_comment(self) -> bool:
        return len(self.cells) == 1 and self.cells[0].startswith("#")


def tidy(cell: str) -> str:
    """Remove padding, and what spreadsheets add to protect a code such as 01."""
    cell = unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\xa0", " ").strip())
    return cell[2:-1] if len(cell) > 2 and cell.startswith('="') and cell.endswith('"') else cell


class Dialect(NamedTuple):
    """How a text table is written."""

    delimiter: str
    names: list[str | None]
    """The names in the header, with None for a blank one. Without a header, the list is empty."""
    header_line: int
    first_line: int
    """The first line that may hold a row."""


def find_dialect(
    text: bytes, delimiter: str | None, header: int | str | None, keep_whole: str | None = None
) -> Dialect:
    """Decide on the delimiter and the column names, from the start of the text.

    If cells are known to hold the separator `keep_whole`, neither it nor spaces are the delimiter.
    """
    # The csv module has one limit for the whole process, and a cell may hold a whole sequence.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 2, 2**31 - 1)))
    lines = [line.decode() for line in islice(io.BytesIO(text), SAMPLE_LINES)]
    first_line = 1
    declared = re.fullmatch(r'"?sep=(.)"?\n', "".join(lines[:1]), flags=re.IGNORECASE)
    if declared:  # Excel's convention: a first line such as sep=; names the delimiter.
        delimiter = delimiter or declared[1]
        first_line = 2
    if delimiter is None:
        delimiter = _find_delimiter(lines)
        is_quoted = any('"' in line for line in lines)
        if keep_whole is not None and delimiter in (" ", keep_whole.strip()) and not is_quoted:
            delimiter = "\t" if delimiter != "\t" else ","
    n_sampled = SAMPLE_LINES + (0 if isinstance(header, str | None) else header)
    records = list(islice(read_records(text, delimiter, first_line), n_sampled))
    if not records:
        raise ValueError("the file is empty.")
    if header is None:
        return Dialect(delimiter, [], 0, first_line)
    starts = [record.line for record in records]
    if isinstance(header, str):
        position = _find_header(records)
    elif header in starts:
        position = starts.index(header)
    else:
        raise ValueError(f"header={header} names a line that is empty or beyond the end.")
    line, cells = records[position]
    names = _names(records[position], records[position + 1 :])
    return Dialect(delimiter, names, line, line + 1 + sum(cell.count("\n") for cell in cells))


def read_records(
    text: bytes, delimiter: str, first_line: int = 1, keep_empty: bool = False
) -> Iterator[Record]:
    """Yield the records, by default only those that are not empty.

    A mark is put after the text. Unless it comes back as a record of its own, a quote is open.
    """
    lines = map(bytes.decode, islice(io.BytesIO(text), first_line - 1, None))
    records = _parse(chain(lines, ["\n", _END_OF_TEXT]), delimiter, first_line)
    last = next(records)
    for record in records:
        if keep_empty or last.span:
            yield last
        last = record
    if last.cells != [_END_OF_TEXT]:
        raise ValueError(f"a quote on line {last.line} is never closed; close or remove it.")


def _names(header: Record, below: list[Record]) -> list[str | None]:
    """The names in the header, after a blank one if the rows start with R's row names."""
    names = [tidy(cell) or None for cell in header.cells]
    repeated = [name for name, n in Counter(names).items() if n > 1 and name is not None]
    if repeated:
        raise ValueError(
            f"line {header.line} names more than one column {list_some(repeated)}; rename "
            "them, or give header=None if the file has no header."
        )
    body = [record for record in below if not record.is_comment]
    if len(names) > 1 and all(len(record.cells) == len(names) + 1 for record in body):
        first_cells = {record.cells[0] for record in body}
        if len(first_cells) == len(body) and any(record.span > len(names) for record in body):
            names.insert(0, None)
    return names


def _find_header(records: list[Record]) -> int:
    """The position of the header: the first record that is about as wide as the rest.

    Narrower records above it are titles. But if the wide record looks like data, the narrow one
    just above may be the header of rows that were split too often, and so the user must decide.
    """
    width = _most_common(record.span for record in records)
    position = next((i for i in range(len(records)) if _may_be_header(records, i, width)), 0)
    header, above = records[position], records[position - 1]
    is_all_numbers = all(NUMBER.fullmatch(tidy(cell)) for cell in header.cells[: header.span])
    looks_like_data = is_all_numbers or (above.span > 1 and _starts_with_data(records[position:]))
    if looks_like_data and above.line + 1 == header.line:
        raise ValueError(
            f"line {above.line} has fewer cells than line {header.line}, so either may be the "
            "header; give header=LINE, or delimiter= if cells hold decimal commas."
        )
    return position


def _may_be_header(records: list[Record], position: int, width: int) -> bool:
    """Whether a record can name the columns of a table whose rows mostly have `width` cells."""
    record, below = records[position], records[position + 1 :]
    is_mostly_empty = 2 * sum(bool(tidy(cell)) for cell in record.cells) < record.span
    if is_mostly_empty or (record.cells[0].startswith("#") and record.span < max(width, 2)):
        return False
    if width == 1 and position == 0 and below and below[0].line > record.line + 1:
        # In a single column, only the empty row after a title tells it from a header.
        is_double_spaced = len(below) < 2 or below[1].line > below[0].line + 1
        return is_double_spaced or _starts_with_data(below)
    # R writes no name above a column of row names.
    lacks_one = len(record.cells) == width - 1 > 1
    return record.span >= width or (lacks_one and _starts_with_data(below))


def _starts_with_data(records: list[Record]) -> bool:
    """Whether the first record has a number, or a cell that recurs below it, as names do not."""
    return bool(records) and any(
        NUMBER.fullmatch(cell) or any(other.cells[j : j + 1] == [cell] for other in records[1:])
        for j, cell in enumerate(records[0].cells)
        if cell
    )


def _most_common(sizes: Iterable[int]) -> int:
    """The most common size, and the larger of two that are as common."""
    counts = Counter(sizes)
    return max(counts, key=lambda size: (counts[size], size), default=0)


def _parse(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """Split lines into records. The delimiter " " stands for any run of spaces and tabs."""
    lines = ("\n" if line.startswith("```") else line for line in lines)  # a Markdown fence
    if delimiter == " ":
        lines = (line.strip(" \t\n").replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    for cells in reader:
        yield Record(line, cells)
        line = reader.line_num + first_line


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that splits the most records, and splits them the most evenly.

    csv.Sniffer is no help here, since it expects every line to be a row, and none to be a title.
    """

    @cache
    def widths(delimiter: str) -> list[int]:
        return [len(record.cells) for record in _parse(lines, delimiter) if record.span] or [1]

    def evidence(delimiter: str) -> float:
        """The share of records that are split, plus the share that get the usual width."""
        found = widths(delimiter)
        split = [width for width in found if width > 1]
        return (len(split) + split.count(_most_common(split))) / len(found)

    best = max(_DELIMITERS, key=evidence)
    # Labels may hold spaces, so these must split the rows evenly, and split a header too.
    first, *rest = widths(" ")
    usual = _most_common(rest)
    is_even = usual > 1 and rest.count(usual) >= 0.9 * len(rest) and (first > 1 or usual > 3)
    # A comma may be a decimal mark in a table of spaces. The others are seldom there by chance.
    rival = evidence(best) if best == "," else 2 * evidence(best)
    if is_even and evidence(" ") > rival:
        return " "
    return best if evidence(best) else ","
