"""Cells that mean missing: those that the user names, and those that look as if they might."""

import re
from collections.abc import Collection, Hashable, Mapping
from numbers import Real
from typing import Any

import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq.io._reading._column import QUOTED_NA, Column
from sklearn_seq.io._reading._options import find_names

ALL_COLUMNS = ":"
_NO_ANSWER = re.compile(
    r"#null!|missing|refus(ed|al)|no (answer|response)|do(n.?| no)t know|not applicable"
    r"|inapplicable",
    re.IGNORECASE,
)
# The codes that surveys give to refusals: 97 to 99, 997 to 999 and so on, and some below zero.
_NINES = {10**digits - below for digits in range(2, 10) for below in (1, 2, 3)}
_NEGATIVE_CODES = {-1, -2, -7, -8, -9} | {-code for code in _NINES}


class NaValues:
    """The argument `na_values`: a value, a list, or a dict of those by column or by range.

    `names` are those of the table's columns. A key that names none of them is added to `doubts`.
    """

    def __init__(self, argument: Any, names: Collection[Hashable], doubts: list[str]):
        if not isinstance(argument, Mapping):
            argument = {} if argument is None else {ALL_COLUMNS: argument}
        self._argument = {
            key: list(cells) if pd.api.types.is_list_like(cells) else [cells]
            for key, cells in argument.items()
        }
        self.covers_all_columns = ALL_COLUMNS in argument
        self._everywhere = _spellings(self._argument.get(ALL_COLUMNS, []))
        self.by_column: dict[Hashable, set[str]] = {}
        """The columns about which the user has spoken, with their missing cells, if any."""
        for key, cells in self._argument.items():
            try:
                found = [] if key == ALL_COLUMNS else find_names(names, key, "na_values")
            except ValueError:
                doubts.append(
                    f"na_values= names {key!r}, but the columns are {list_some(names, 20)}."
                )
                continue
            for name in found:
                self.by_column.setdefault(name, set()).update(_spellings(cells))

    def blank(self, column: Column, name: Hashable) -> Column:
        """Make the cells missing whose value, or whose value label, the user has named."""
        texts = self._everywhere | self.by_column.get(name, set())
        if not texts or (not column.labels and texts.isdisjoint(map(str, column.values))):
            return column
        return column.renamed(
            None if str(value) in texts or column.labels.get(value) in texts else value
            for value in column.values
        )

    def advice(self, key: Hashable, cells: list[Any]) -> str:
        """Write out the argument as it was given, with further cells for the columns `key`."""
        merged = self._argument | {key: self._argument.get(key, []) + cells}
        return f"na_values={merged[key] if list(merged) == [ALL_COLUMNS] else merged!r}"


def _spellings(cells: list[Any]) -> set[str]:
    """The ways in which a file may write these cells: 99, 99.0 and 99,00 are one code."""
    texts = {str(cell).strip() for cell in cells}
    whole = {text.removesuffix(".0") for text in texts if re.fullmatch(r"-?\d+(\.0)?", text)}
    texts |= {text + zeros for text in whole for zeros in ("", ".0", ".00", ",0", ",00")}
    return texts | {QUOTED_NA} if "NA" in texts else texts


def is_no_answer(label: Any) -> bool:
    """Whether a label is one such as "Refused" or "Don't know"."""
    return isinstance(label, str) and bool(_NO_ANSWER.fullmatch(label))


def as_number(value: Any) -> Any:
    """The number that a value is or spells, or None."""
    is_written = isinstance(value, str) and re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", value)
    return float(value) if is_written or isinstance(value, Real) else None


def outlying_codes(values: list[Any]) -> list[Any]:
    """The values that look like codes for a refusal: negative ones, and nines far above the rest.

    A scale that is centred on zero, such as -2 to 2, has negative values in its own right.
    """
    numbers = {value: as_number(value) for value in values if as_number(value) is not None}
    ordinary = [number for number in numbers.values() if number >= 0 and number not in _NINES]
    if not ordinary:
        return []
    low, high = min(numbers.values()), max(ordinary)
    is_scale = low == -high and (low > -3 or low + 1 in numbers.values())
    return [value for value, n in numbers.items() if (n < 0 and not is_scale) or n > 2 * high]


def outlying_measurements(numbers: list[Any]) -> list[Any]:
    """The measurements that look like codes for a refusal.

    A measurement may well be negative. So negative numbers count only if all of them are customary
    codes, and a gap sets them apart from the other numbers.
    """
    codes = outlying_codes(numbers)
    negative = [code for code in codes if code < 0]
    is_apart = negative and max(negative) + 1 < min(number for number in numbers if number >= 0)
    if is_apart and _NEGATIVE_CODES.issuperset(negative):
        return codes
    return [code for code in codes if code > 0]
