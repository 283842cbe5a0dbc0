"""Signs that a text table which could be read does not mean what it seems to."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import pairwise

from sklearn_seq._data.step_names import stem
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array
from sklearn_seq.io._reading._cells import Body, is_measured, text_at
from sklearn_seq.io._reading._column import Column
from sklearn_seq.io._reading._dialect import NUMBER
from sklearn_seq.io._reading._numbers import two_spellings

_MAX_LABELS = 1000  # A column with more distinct cells holds ids or numbers, and not labels.


def doubts_about_rows(body: Body, given_delimiter: str | None) -> Iterator[str]:
    """Tell of lines that may be no cases, and of lines that may have been split wrongly."""
    if body.short_lines:
        yield (
            f"Line {list_some(body.short_lines)} has fewer cells than the header, and the rest "
            "count as missing. If it is a note and not a row, remove it."
        )
    first, *others = body.columns.values()
    if text_at(first, -1).lower() in ("total", "totals", "sum"):
        yield f"Line {body.lines[-1]} looks like a row of totals; remove it if it is not a case."
    empty_line = None if others else _first_empty_line(body)
    if empty_line:
        yield (
            f"Line {empty_line} is empty and was dropped, but in a single column it may be a "
            "missing cell. If so, write NA there and give na_values='NA'."
        )
    if given_delimiter is None and may_be_phrases(body):
        example = " ".join(text_at(column, 0) for column in body.columns.values())
        yield (
            f"The lines were split at their spaces, but {example!r} may be one label. Give "
            "delimiter=',' to keep them whole."
        )


def doubts_about_header(body: Body) -> Iterator[str]:
    """Tell if the file seems to have no header, or two."""
    evidence = header_is_data(body)
    if evidence:
        yield (
            f"{evidence}. Give header=None if the file has no header, or remove a header that is "
            "repeated."
        )
    if is_second_header(body, 0):
        yield (
            f"Line {body.lines[0]} looks like a second header, but was read as a case. Drop the "
            "first row if it is not one."
        )


def names_recur(body: Body) -> bool:
    """Whether every column holds its own name as a cell."""
    return all(name in column.values for name, column in body.columns.items())


def header_is_data(body: Body) -> str | None:
    """A clause that gives the evidence that the header is in fact a case, or None."""
    first_name, *other_names = names = list(map(str, body.columns))
    first = body.columns[first_name]
    if names_recur(body):
        line = body.lines[first.positions == first.values.index(first_name)][0]
        return f"Every column name also occurs as a cell ({first_name!r} on line {line})"
    numbers = [float(name.replace(",", ".")) for name in names if NUMBER.fullmatch(name)]
    if len(numbers) > 1 and all(a < b for a, b in pairwise(numbers)):
        return None  # Rising numbers are the times or the positions of the steps.
    labels = {text for column in body.columns.values() for text in _labels(column)}
    # An id such as P001 is not among the labels, but it differs from the next in its digits alone.
    is_id = re.sub(r"\d+", "0", first_name) == re.sub(r"\d+", "0", text_at(first, 0))
    if other_names and (is_id or first_name in labels) and labels.issuperset(other_names):
        return f"The column names {list_some(names)} look like the cells below them"
    return None


def is_second_header(body: Body, row: int) -> bool:
    """Whether a row describes the columns, as survey tools write one below the names.

    Such a row has words in every cell, and none of them comes again. Also, at least half of its
    cells are unlike those below, which are numbers, or else recurring labels that are terser.
    """
    columns = body.columns.values()
    if len(body.lines) < row + 3:
        return False
    texts = [text_at(column, row) for column in columns]
    if not all(texts) or any(map(NUMBER.fullmatch, texts)) or len(set(texts)) == 1:
        return False
    if any((column.positions[row + 1 :] == column.positions[row]).any() for column in columns):
        return False
    next_rows = range(row + 1, min(len(body.lines), 50))
    below = [list(filter(None, (text_at(column, i) for i in next_rows))) for column in columns]
    counts = Counter(cell for cells in below for cell in cells)
    n_unlike = 0
    for text, cells in zip(texts, below, strict=True):
        if cells:
            is_wordier = " " in text or len(text) > max(map(len, cells))
            are_labels = any(counts[cell] > 1 for cell in cells)
            n_unlike += all(map(NUMBER.fullmatch, cells)) or (are_labels and is_wordier)
    return n_unlike >= max(2, len(columns) / 2) and counts.keys().isdisjoint(texts)


def near_duplicates(labels: Iterable[str]) -> list[list[str]]:
    """The groups of labels that differ only in letter case, width or a final period."""
    groups = defaultdict(list)
    for label in dict.fromkeys(labels):
        groups[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    return [group for group in groups.values() if len(group) > 1]


def doubts_about_labels(
    columns: Mapping[Hashable, Column], numeric: Mapping[Hashable, Array]
) -> Iterator[str]:
    """Tell of labels that may be one and were kept apart, and of codes that became one number.

    Columns such as v1 and v2 hold one variable, so their labels are looked at together.
    """
    variables = defaultdict(list)
    for name in columns:
        variables[stem(name)].append(name)
    for names in variables.values():
        texts = (text for name in names if name not in numeric for text in _labels(columns[name]))
        groups = near_duplicates(text for text in texts if len(text) > 2)  # a and A may be alleles
        if groups:
            yield (
                f"Column {list_some(names)} has the labels {list_some(groups[0])}, which are kept "
                "apart. If they mean the same, spell them alike."
            )
        decimals = [name for name in names if name in numeric and numeric[name].dtype.kind == "f"]
        cells = (zip(_labels(columns[name]), numeric[name], strict=False) for name in decimals)
        pair = two_spellings(cell for column in cells for cell in column)
        if pair:
            yield (
                f"{pair[0]!r} and {pair[1]!r} in columns {list_some(decimals)} became one number. "
                "If they are different codes, give as_text=True."
            )


def may_be_phrases(body: Body) -> bool:
    """Whether a few columns of words, with none in common, stand one space apart.

    That is how a single column of labels such as "full time" and "part time" looks.
    """
    if body.dialect.delimiter != " " or not 1 < len(body.columns) <= 3:
        return False
    if re.search(rb'["\t\d]|  ', body.text[:10_000]):
        return False
    words = [word for column in body.columns.values() for word in _labels(column)]
    return len(set(words)) == len(words)


def _labels(column: Column) -> list[str]:
    """The distinct cells of a column, unless they are too many to be labels."""
    return [] if len(column.values) > _MAX_LABELS or is_measured(column) else column.values


def _first_empty_line(body: Body) -> int | None:
    """The first empty line between rows, unless the whole file is double-spaced."""
    lines = body.text.rstrip().split(b"\n")[body.dialect.first_line - 1 :]
    empty = [i for i, line in enumerate(lines) if not line.strip(b' \t",;')]
    is_double_spaced = empty == list(range(0, len(lines), 2))
    return body.dialect.first_line + empty[0] if empty and not is_double_spaced else None
