"""From the characters of a table to its header and rows."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_DELIMITERS = "\t;|,"  # On equal evidence the comma comes last: it may be a decimal mark.
_SAMPLE_LINES = 200
_END = "\x00"
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def span(self) -> int:
        """The number of cells up to the last that is filled."""
        span = len(self.cells)
        while span and not tidy(self.cells[span - 1]):
            span -= 1
        return span


def tidy(cell: str) -> str:
    """Remove padding, and what spreadsheets add to protect a code such as 01."""
    cell = unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\xa0", " ").strip())
    return cell[2:-1] if len(cell) > 2 and cell.startswith('="') and cell.endswith('"') else cell


def split_records(text: str, delimiter: str | None) -> tuple[list[Record], str]:
    """Return the records that are not empty, and the delimiter."""
    lines = io.StringIO(text, newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], flags=re.IGNORECASE)):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    lines = ["\n" if line.startswith("```") else line for line in lines]  # a Markdown fence
    delimiter = delimiter or _find_delimiter(lines[:_SAMPLE_LINES])
    last_line = 0
    try:
        records = []
        for record in _parse([*lines, "\n", _END], delimiter):
            records.append(record)
            last_line = record.line
    except csv.Error as error:
        raise ValueError(f"a quote after line {last_line} is never closed ({error}).") from None
    if records.pop().cells != [_END]:
        raise ValueError(f"a quote on line {last_line} is never closed; close or remove it.")
    if not records:
        raise ValueError("the file is empty.")
    return records, delimiter


def find_header(records: list[Record]) -> int:
    """The position of the header: the first record that is about as wide as the rest."""
    sample = records[:_SAMPLE_LINES]
    width = _usual(record.span for record in sample)

    def is_header(position: int) -> bool:
        record = sample[position]
        if 2 * sum(bool(tidy(cell)) for cell in record.cells) < record.span:
            return False
        if record.cells[0].startswith("#") and record.span < max(width, 2):
            return False
        below = sample[position + 1 :]
        if width == 1 and position == 0 and below and below[0].line > record.line + 1:
            # In a single column, only the empty row after a title tells it from a header.
            is_double_spaced = len(below) < 2 or below[1].line > below[0].line + 1
            return is_double_spaced or _starts_with_data(below)
        # R writes no name above a column of row names.
        lacks_one = len(record.cells) == width - 1 > 1
        return record.span >= width or (lacks_one and _starts_with_data(below))

    position = next(filter(is_header, range(len(sample))), 0)
    header, above = sample[position], sample[position - 1]
    if above.line + 1 == header.line and (
        all(_NUMBER.fullmatch(tidy(cell)) for cell in header.cells[: header.span])
        or (above.span > 1 and _starts_with_data(sample[position:]))
    ):
        raise ValueError(
            f"line {above.line} has fewer cells than line {header.line}, so either may be the "
            "header. Give header=LINE, or the delimiter if cells hold decimal commas."
        )
    return position


def _starts_with_data(records: list[Record]) -> bool:
    """Whether the first record has a number, or a cell that recurs below it, as names do not."""
    return bool(records) and any(
        _NUMBER.fullmatch(cell) or any(other.cells[j : j + 1] == [cell] for other in records[1:])
        for j, cell in enumerate(records[0].cells)
        if cell
    )


def _usual(sizes: Iterable[int]) -> int:
    """The most common size, and the larger of two that are as common."""
    counts = Counter(sizes)
    return max(counts, key=lambda size: (counts[size], size), default=0)


def _parse(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    if delimiter == " ":
        lines = (line.strip(" \t\n").replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        record, line = Record(line, cells), reader.line_num + 1
        if record.span:
            yield record


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that splits the most records, and splits them the most evenly."""

    def widths(delimiter: str) -> list[int]:
        try:
            return [len(record.cells) for record in _parse(lines, delimiter)] or [1]
        except csv.Error:
            return [1]

    def evidence(delimiter: str) -> float:
        found = widths(delimiter)
        split = [width for width in found if width > 1]
        return (len(split) + split.count(_usual(split))) / len(found)

    best = max(_DELIMITERS, key=evidence)
    # Labels may hold spaces, so these must split the rows evenly, and split a header too.
    first, *rest = widths(" ")
    usual = _usual(rest)
    is_even = usual > 1 and rest.count(usual) >= 0.9 * len(rest) and (first > 1 or usual > 3)
    rival = evidence(best) if best == "," else 2 * evidence(best)
    if is_even and evidence(" ") > rival:
        return " "
    return best if evidence(best) else ","
