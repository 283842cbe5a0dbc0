"""Which columns of text hold numbers, and which numbers."""

import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array

MISSING_MARKS = {"na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?", "--"}
_LOOKS_NUMERIC = re.compile(r"[-+−]?[.,]?[0-9][-+0-9.,eE]*")
_YEAR_DOT_MONTH = re.compile(r"(?:1[89]|20)\d\d\.([1-9]|1[012])")


def _column_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """Match all the cells of a column at once, each followed by a NUL, if they are numbers.

    Thousands may be set apart by `grouping`, a space or an apostrophe. No number has a leading
    zero: 01 is a code.
    """
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{grouping} '’\xa0\u202f]\d{{3}})+"
    fraction = rf"[{decimal}]\d+"
    number = rf"[-+−]?(?:(?:{whole})(?:{fraction})?|{fraction})(?:[eE][-+]?\d+)?"
    return re.compile(rf"(?:{number}\0)*+", re.ASCII)


_PATTERNS = {".": _column_pattern(".", ","), ",": _column_pattern(",", ".")}


def find_numbers(
    columns: Mapping[Hashable, list[str]],
    decimal: str | None,
    delimiter: str,
    doubts: list[str],
    has_points: bool = False,
) -> dict[Hashable, Array]:
    """Given the distinct cells of each column, return their values in each numeric column.

    A column stays text unless all its cells are numbers, and no two codes become one number.
    `has_points` says that another column of the table proves the decimal mark to be a point.
    Reasons to warn are added to `doubts`.
    """
    joined = {name: "\0".join([*cells, ""]) for name, cells in columns.items()}
    possible_marks = {
        name: [mark for mark in decimal or _PATTERNS if _PATTERNS[mark].fullmatch(text)]
        for name, text in joined.items()
    }
    proven = {marks[0] for marks in possible_marks.values() if len(marks) == 1}
    proven |= {"."} if has_points else set()
    numeric = {}
    for name, marks in possible_marks.items():
        if marks:
            mark = marks[0] if len(marks) == 1 else _settle(name, joined[name], proven, delimiter)
            numbers = _parse(joined[name], mark)
            if _is_lossless(name, columns[name], numbers, doubts):
                numeric[name] = numbers
    _doubt_stray_text({name: columns[name] for name in columns if not possible_marks[name]}, doubts)

    # A state must not be the text "1" in one column and the number 1 in the next.
    texts = {cell for name, cells in columns.items() if name not in numeric for cell in cells}
    return {
        name: numbers
        for name, numbers in numeric.items()
        if 2 * len(texts.intersection(columns[name])) < max(len(numbers), 1)
    }


def _settle(name: Hashable, joined: str, proven: set[str], delimiter: str) -> str:
    """The decimal mark of a column such as 1,234, whose cells are numbers under either mark."""
    if len(proven) == 1:
        return next(iter(proven))
    # Semicolons come from countries with decimal commas, where 1.234 may well be a thousand.
    if "," not in joined and ("." not in joined or delimiter != ";"):
        return "."
    unclear = next(cell for cell in joined.split("\0") if "," in cell or "." in cell)
    raise ValueError(
        f"{unclear!r} in column {name!r} may hold a decimal mark or a thousands separator; "
        "give decimal='.' or decimal=','."
    )


def _parse(joined: str, mark: str) -> Array:
    """The values of the cells, as integers if all are written so.

    An integer that is too long for a float to hold exactly comes back as infinite.
    """
    plain = re.sub(rf"[^-+0-9eE\0{mark}]", "", joined.replace("−", "-")).replace(mark, ".")
    cells = plain.split("\0")[:-1]
    numbers = np.array(cells, dtype=np.float64)
    too_long = [i for i in np.flatnonzero(abs(numbers) >= 2**53) if cells[i].lstrip("+-").isdigit()]
    numbers[too_long] = np.inf
    is_whole = cells and not too_long and not re.search("[.eE]", plain)
    return numbers.astype(np.int64) if is_whole else numbers


def two_spellings(cells: Iterable[tuple[str, float]]) -> tuple[str, str] | None:
    """Find two codes that would become one number, such as 1.1 and 1.10. 1 and 1.0 are one code."""
    spelling_of: dict[float, str] = {}
    for cell, number in cells:
        spelling = re.sub(r"[.,]0{1,2}$", "", cell)
        if spelling_of.setdefault(number, spelling) != spelling:
            return spelling_of[number], cell
    return None


def _is_lossless(name: Hashable, cells: list[str], numbers: Array, doubts: list[str]) -> bool:
    """Whether the numbers say all that the distinct cells say."""
    if not np.isfinite(numbers).all():
        return False
    pair = pd.Index(numbers).has_duplicates and two_spellings(zip(cells, numbers, strict=True))
    if pair:
        doubts.append(
            f"Column {name!r} stays text, because {pair[0]!r} and {pair[1]!r} would "
            "become one number. If they are the same, apply pandas.to_numeric to it."
        )
        return False
    months = {cell[5:] for cell in cells} if all(map(_YEAR_DOT_MONTH.fullmatch, cells)) else set()
    if "10" in months and min(map(len, months)) == 1:
        doubts.append(
            f"Column {name!r} stays text, because it seems to hold years and months, and as a "
            "number October would become January. If not, apply pandas.to_numeric to it."
        )
        return False
    return True


def _doubt_stray_text(columns: Mapping[Hashable, list[str]], doubts: list[str]) -> None:
    """Tell of text columns that would be numeric but for a mark of missing or one odd cell."""
    strays = {}
    for name, cells in columns.items():
        words = [cell for cell in cells if not _LOOKS_NUMERIC.fullmatch(cell)]
        n_odd = sum(word.lower() not in MISSING_MARKS for word in words)
        if words and n_odd <= 1 and len(cells) - len(words) > n_odd:
            strays[name] = words
    if strays:
        words = list(dict.fromkeys(word for found in strays.values() for word in found))
        doubts.append(
            f"Column {list_some(strays)} stays text, because {list_some(words)} stands among its "
            f"numbers. If that marks a missing cell, give na_values={words[:6]!r}."
        )
