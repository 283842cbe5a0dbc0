"""A column as positions among its distinct values, so that each of those is looked at once."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import unwrap
from sklearn_seq._data.labels import sort_labels
from sklearn_seq._utils.types import Array, Ints

QUOTED_NA = "NA\ue000"
"""R writes a missing cell as NA, and the label as "NA". Parsers drop quotes, so this text stands
for the label until the missing cells have been marked."""


@dataclass(frozen=True)
class Column:
    """Cells, as positions in a list of distinct values. The position -1 marks a missing cell.

    The positions have two axes where the column holds the states of all cases at all steps.
    """

    positions: Ints
    values: list[Any]
    is_declared: bool = False
    """Whether someone chose the order of the values, so that the result must keep it."""
    is_ordered: bool = False
    """Whether the values came from an ordered categorical."""
    labels: dict[Any, str] = field(default_factory=dict)
    """The value labels that a statistics package gives to codes, such as {1: "employed"}."""

    @classmethod
    def from_series(cls, series: pd.Series, labels: dict[Any, str]) -> "Column":
        """The column of a frame, in which empty text counts as missing."""
        is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
        if is_categorical:
            positions, distinct = series.cat.codes.to_numpy(), series.cat.categories
        else:
            positions, distinct = series.factorize()
        is_ordered = is_categorical and series.cat.ordered
        is_declared = is_categorical and is_declared_order(distinct, is_ordered)
        if distinct.dtype.kind == "f":  # Missing cells turn whole codes into floats.
            distinct = as_integers_if_whole(distinct)
        column = cls(positions, distinct.tolist(), is_declared, is_ordered, labels)
        if distinct.dtype.kind in "biuf" and not is_categorical:
            return column
        plain = (v.item() if isinstance(v, np.generic) else v for v in column.values)
        return column.renamed(None if value == "" else value for value in plain)

    def __getitem__(self, index: Any) -> "Column":
        """The cells that a numpy index selects."""
        return replace(self, positions=self.positions[index])

    def take(self, rows: Ints) -> "Column":
        """The cells in these rows, where the row -1 gives a missing cell."""
        return replace(self, positions=np.where(rows < 0, -1, self.positions[rows]))

    def renamed(self, values: Iterable[Any]) -> "Column":
        """Replace the values. Equal ones merge, None is missing, and those of no cell go."""
        is_used = np.zeros(len(self.values) + 1, dtype=bool)  # The position -1 marks the extra one.
        is_used[self.positions] = True
        position_of: dict[Any, int] = {}
        moved = [
            position_of.setdefault(value, len(position_of)) if used and value is not None else -1
            for value, used in zip(values, is_used.tolist(), strict=False)
        ]
        positions = np.array([*moved, -1], dtype=position_dtype(len(position_of)))
        return replace(self, positions=positions[self.positions], values=list(position_of))

    def without_unused(self) -> "Column":
        """Drop the values that no cell holds."""
        return self.renamed(self.values)

    def recoded(self, position_of: dict[Any, int]) -> Ints:
        """The positions of the cells among other values, which include all of the column's."""
        moved = np.array([*map(position_of.get, self.values), -1], position_dtype(len(position_of)))
        return moved[self.positions]

    def sorted(self) -> "Column":
        """The same cells, with the values in order: numbers first, and then text."""
        position_of = {value: i for i, value in enumerate(sort_labels(self.values))}
        return replace(self, positions=self.recoded(position_of), values=list(position_of))

    def labelled(self) -> "Column":
        """Put the value labels in place of their codes, in the order of the codes.

        Codes that share a label stay apart, as in "other (8)" and "other (9)".
        """
        if not any(value in self.labels for value in self.values):
            return self
        codes = self.sorted()
        text_of = {code: self.labels.get(code, str(code)) for code in codes.values}
        counts = Counter(text_of.values())
        texts = [f"{text} ({code})" if counts[text] > 1 else text for code, text in text_of.items()]
        return Column(codes.positions, texts, is_declared=True)

    @property
    def counts(self) -> Ints:
        """The number of cells that hold each value."""
        return np.bincount(self.positions[self.positions >= 0], minlength=len(self.values))

    def to_array(self, values: Array | None = None) -> Any:
        """The cells in a dtype that can hold them all, with `values` for their own if given."""
        if self.is_declared:
            categories = pd.Index(self.values, tupleize_cols=False)
            return pd.Categorical.from_codes(self.positions, categories, self.is_ordered)
        distinct = pd.Series(self.values if values is None else values)
        if distinct.dtype.kind in "biu" and (self.positions < 0).any():
            distinct = distinct.convert_dtypes()
        return pd.api.extensions.take(unwrap(distinct), self.positions, allow_fill=True)


def pool(columns: list[Column]) -> Column:
    """Put columns side by side, with one list of values.

    The column with the most values is the likeliest to show a declared order in full, so its
    values come first.
    """
    fullest_first = sorted(columns, key=lambda column: -len(column.values))
    values = list(dict.fromkeys(value for column in fullest_first for value in column.values))
    position_of = {value: i for i, value in enumerate(values)}
    positions = np.stack([column.recoded(position_of) for column in columns], axis=1)
    is_declared = any(column.is_declared for column in columns)
    is_ordered = all(column.is_ordered for column in columns)
    return Column(positions, values, is_declared, is_ordered, columns[0].labels)


def position_dtype(n_values: int) -> np.dtype[Any]:
    """The smallest signed integers for positions among so many values, which is often a byte."""
    return np.min_scalar_type(-n_values - 1)


def as_integers_if_whole(numbers: Any) -> Any:
    """Turn an array or index of floats into integers, if each float is exactly one."""
    is_whole = (abs(numbers) < 2**53) & (numbers.round() == numbers)
    return numbers.astype(np.int64) if is_whole.all() else numbers


def is_declared_order(categories: pd.Index, ordered: bool) -> bool:
    """Whether someone chose the order of the categories. pandas and R sort them by default."""
    return ordered or not is_alphabetical(categories)


def is_alphabetical(labels: Iterable[Any]) -> bool:
    """Whether the labels are sorted, with or without regard to letter case."""
    labels = list(labels)
    return labels in (sort_labels(labels), sorted(labels, key=lambda label: str(label).casefold()))
