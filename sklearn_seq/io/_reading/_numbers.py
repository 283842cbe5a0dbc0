"""Which columns of text hold numbers, and which numbers."""

import re
import warnings
from collections.abc import Hashable, Mapping

from sklearn_seq._core.checks import list_some

_MISSING_MARKS = {"na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?", "--"}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """A number without a leading zero: 01 is a code."""
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{grouping} '’\xa0\u202f]\d{{3}})+"
    point = re.escape(decimal)
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:{point}\d+)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}

Numbers = dict[str, int | float]


def find_numbers(
    columns: Mapping[Hashable, list[str]], decimal: str | None, delimiter: str
) -> dict[Hashable, Numbers]:
    """For each numeric column, the value of each of its distinct cells.

    A column stays text unless all its cells are numbers, and no two codes become one number.
    """
    readings = {
        name: {
            mark: {cell: _value(cell, mark) for cell in cells}
            for mark in decimal or _PATTERNS
            if all(map(_PATTERNS[mark].fullmatch, cells))
        }
        for name, cells in columns.items()
    }
    proven = {mark for reading in readings.values() if len(reading) == 1 for mark in reading}
    numeric = {}
    for name, reading in readings.items():
        if reading and _is_lossless(name, numbers := _choose(name, reading, proven, delimiter)):
            numeric[name] = numbers
    _warn_of_stray_text({name: columns[name] for name, found in readings.items() if not found})

    # A state must not be the text "1" in one column and the number 1 in the next.
    as_text = {cell for name, cells in columns.items() if name not in numeric for cell in cells}
    return {
        name: numbers
        for name, numbers in numeric.items()
        if not numbers or 2 * len(as_text.intersection(numbers)) < len(numbers)
    }


def _value(cell: str, mark: str) -> int | float:
    plain = re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-")).replace(mark, ".")
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def _choose(
    name: Hashable, reading: dict[str, Numbers], proven: set[str], delimiter: str
) -> Numbers:
    """Settle cells such as 1,234, which are numbers under either decimal mark."""
    first, *others = reading.values()
    unclear = [cell for other in others for cell in first if first[cell] != other[cell]]
    if not unclear:
        return first
    if len(proven) == 1:
        return reading[next(iter(proven))]
    if delimiter != ";" and not any("," in cell for cell in unclear):
        return reading["."]
    raise ValueError(
        f"{unclear[0]!r} in column {name!r} may hold a decimal mark or a thousands separator. "
        "Give decimal='.' or decimal=','."
    )


def _is_lossless(name: Hashable, numbers: Numbers) -> bool:
    if any(abs(n) >= 2**53 if isinstance(n, int) else abs(n) > 1e308 for n in numbers.values()):
        return False
    spelling: dict[int | float, str] = {}
    for cell, number in numbers.items():
        plain = re.sub(r"[.,]0{1,2}$", "", cell)  # 1 and 1.0 are one label.
        if spelling.setdefault(number, plain) != plain:
            warnings.warn(
                f"Column {name!r} stays text, because {spelling[number]!r} and {cell!r} would "
                "become one number. If they are the same, apply pandas.to_numeric to it.",
                UserWarning,
                stacklevel=4,
            )
            return False
    return True


def _warn_of_stray_text(columns: Mapping[Hashable, list[str]]) -> None:
    """Warn about text columns that would be numeric but for a mark of missing or one odd cell."""
    strays = {}
    for name, cells in columns.items():
        words = [cell for cell in cells if not re.fullmatch(r"[-+−]?[.,]?[0-9][-+0-9.,eE]*", cell)]
        n_odd = sum(word.lower() not in _MISSING_MARKS for word in words)
        if words and n_odd <= 1 and len(cells) - len(words) > n_odd:
            strays[name] = words
    if strays:
        words = list(dict.fromkeys(word for found in strays.values() for word in found))
        warnings.warn(
            f"Column {list_some(strays)} stays text, because {list_some(words)} stands among its "
            f"numbers. If that marks a missing cell, give na_values={words[:6]!r}.",
            UserWarning,
            stacklevel=4,
        )
