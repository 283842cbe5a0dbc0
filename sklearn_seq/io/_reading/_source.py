"""A table from any format, whose columns are read as states, covariates, ids or times."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.io._reading import _missing
from sklearn_seq.io._reading._column import (
    QUOTED_NA,
    Column,
    as_integers_if_whole,
    is_alphabetical,
    pool,
)
from sklearn_seq.io._reading._dates import join_date_parts, write_time
from sklearn_seq.io._reading._numbers import find_numbers
from sklearn_seq.io._reading._options import Options
from sklearn_seq.io._reading._time import place_in_time
from sklearn_seq.io._reading._timeline import Timeline

ROW_NAMES = "(row names)"
MARKS = {"NA": "R", ".": "Stata", "*": "TraMineR", "%": "TraMineR"}
"""The marks for a missing cell, and the program that writes each."""
_FILL_OR_REMOVE = "fill or remove such rows"
_LONGEST_SCALE = 11  # A rating from 0 to 10 often has labels at its ends only.


def some(n: int, noun: str) -> str:
    """A count with its noun, as in "1 row" and "2,000 rows"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


@dataclass
class Source:
    """All that one call of `read_sequences` knows: the options, the table, and what to tell.

    It starts with the options alone, and the reader of the file's format fills in the table.
    """

    options: Options
    kind: str = "data frame"
    columns: dict[Hashable, Column] = field(default_factory=dict)
    delimiter: str | None = None
    """Only text tables and sheets have one. Their cells are all text until their role is known."""
    has_header: bool = True
    typed_cells: dict[str, float] = field(default_factory=dict)
    """The cells that a sheet holds as numbers, by their text. No decimal mark applies to them."""
    dates: dict[Hashable, Column] = field(default_factory=dict)
    """The dates that a column of Stata's numbers stands for, in case it is the time."""
    facts: list[str] = field(default_factory=list)
    """The conventions that were applied, as sentences for the description."""
    doubts: list[str] = field(default_factory=list)
    """The guesses that may be wrong, as sentences for the description and for warnings."""
    marks_found: Counter[str] = field(default_factory=Counter)
    """The number of cells in which each of the `MARKS` was taken as missing."""
    negative_labels: dict[Any, str] = field(default_factory=dict)
    """The value labels of states whose codes are negative, as those of refusals are."""

    @cached_property
    def na_values(self) -> _missing.NaValues:
        return _missing.NaValues(self.options.na_values, self.columns, self.doubts)

    @property
    def n_rows(self) -> int:
        return len(next(iter(self.columns.values())).positions)

    def groups(self, names: Iterable[Hashable]) -> Ints:
        """Number the groups of rows that agree in all these columns, as they first occur."""
        return _number_groups([self.columns[name] for name in names], self.n_rows)

    def n_distinct(self, names: Iterable[Hashable]) -> int:
        """The number of different rows, if only these columns are looked at."""
        return int(self.groups(names).max()) + 1

    def is_unique(self, names: Iterable[Hashable]) -> bool:
        """Whether no two rows agree in all these columns."""
        return self.n_distinct(names) == self.n_rows

    def typed(self, column: Column, name: Hashable, warns: bool = False) -> Column:
        """Turn the text of a text table into numbers, if that loses nothing."""
        if self.delimiter is None or not column.values:
            return column
        texts = [text for text in column.values if text not in self.typed_cells]
        doubts = self.doubts if warns else []
        numeric = find_numbers({name: texts}, self.options.decimal, self.delimiter, doubts)
        if not numeric:
            return column
        number_of = self.typed_cells | dict(zip(texts, numeric[name].tolist(), strict=True))
        numbers = np.array([number_of[text] for text in column.values])
        return column.renamed(as_integers_if_whole(numbers).tolist())

    def without_marks(self, column: Column) -> Column:
        """Make the cells missing that hold one of the `MARKS`, or one of Stata's .a to .z.

        Other formats than text have their own way to say missing, so only TraMineR's marks apply.
        """
        marks = list(MARKS) if self.delimiter is not None else ["*", "%"]
        values = list(column.values)
        for i, value in enumerate(values):
            if isinstance(value, str):
                mark = "." if len(value) == 2 and ".a" <= value <= ".z" else value
                if mark in marks and self.options.keep_default_na:
                    self.marks_found[mark] += int((column.positions == i).sum())
                    values[i] = None
                else:
                    values[i] = value.replace(QUOTED_NA, "NA")
        return column.renamed(values)

    def without_codes(self, column: Column, name: Hashable) -> Column:
        """Apply `na_values` to the text, and again to its numbers, so that 999 finds "999,000"."""
        numbers = self.typed(self.na_values.blank(column, name), name, warns=True)
        return self.na_values.blank(numbers, name)

    def states(self, names: list[Hashable]) -> Column:
        """Pool columns side by side, so that a label has one type and one code at all steps."""
        columns = [self.columns[name] for name in names]
        labels = {code: text for column in columns for code, text in column.labels.items()}
        labels_agree = all(column.labels.items() <= labels.items() for column in columns)
        if labels and labels_agree:
            if any(v in labels and v not in c.labels for c in columns for v in c.values):
                self.doubts.append(
                    "Only some steps have value labels for their codes, and those were used for "
                    "all; give columns= if the others are not steps."
                )
            columns = [replace(column, labels=labels) for column in columns]
        columns = list(map(self.na_values.blank, columns, names))
        if labels_agree:
            states = self.as_labels(pool(columns))
        else:  # A code means different things at different steps.
            states = pool(list(map(self.as_labels, columns)))
        # States with decimals are codes, such as diagnoses, unless numbers spell them alike.
        typed = self.typed(states, "states")
        is_whole = all(isinstance(value, int) for value in typed.values)
        return typed if is_whole or list(map(str, typed.values)) == states.values else states

    def as_labels(self, states: Column) -> Column:
        """Make the marks of other programs missing, and put value labels in place of codes."""
        states = self.without_marks(states)
        for code in states.values:
            if code in states.labels and str(code).startswith("-"):
                self.negative_labels[code] = states.labels[code]
        return states.labelled()

    def covariate(self, name: Hashable) -> Column:
        """Read a covariate, and tell of the values that may be codes for missing."""
        with_codes = self.without_marks(self.columns[name])
        column = self.without_codes(with_codes, name)
        n_blanked = with_codes.counts.sum() - column.counts.sum()
        if n_blanked:
            self.facts.append(
                f"In the covariate {name!r}, na_values= made {some(n_blanked, 'cell')} missing."
            )
        labels = {code: column.labels[code] for code in column.values if code in column.labels}
        is_numeric = all(type(value) in (int, float) for value in column.values)
        if labels:
            outlying = _missing.outlying_codes(column.values)
            suspects = [c for c in labels if c in outlying or _missing.is_no_answer(labels[c])]
        elif is_numeric:
            suspects = list(map(int, _missing.outlying_measurements(column.values)))
        else:
            suspects = list(filter(_missing.is_no_answer, column.values))
        if suspects and name not in self.na_values.by_column:
            shown = ", ".join(f"{c!r} ({labels[c]!r})" if labels else repr(c) for c in suspects)
            self.doubts.append(
                f"In the covariate {name!r}, {shown} counts as a value; if it means missing, give "
                f"{self.na_values.advice(name, suspects)}, and if not, "
                f"{self.na_values.advice(name, [])}."
            )
        # An age stays a number if 999 is labelled "Refused", or 90 is "90 or older".
        n_unlabelled = len(column.values) - len(labels)
        has_few_labels = n_unlabelled > max(len(labels), _LONGEST_SCALE)
        is_measured = is_numeric and (len(labels) == len(suspects) or has_few_labels)
        return column if is_measured else column.labelled()

    def row_ids(self, names: list[Hashable]) -> pd.Index:
        """The id of each row, for the layouts in which a row is a case."""
        if not names:
            return pd.RangeIndex(self.n_rows)
        return _as_index([self._id_column(name).to_array() for name in names], names)

    def cases(self, names: list[Hashable]) -> tuple[Ints, pd.Index]:
        """The case of each row, and the sorted ids. Without an id, all rows are one case."""
        columns = [self._id_column(name).sorted() for name in names]
        cases = _number_groups(columns, self.n_rows, sort=True)
        first_rows = np.unique(cases, return_index=True)[1]
        parts = [pd.Index(c.values, tupleize_cols=False)[c.positions[first_rows]] for c in columns]
        return cases, _as_index(parts, names) if names else pd.Index([0])

    def _id_column(self, name: Hashable) -> Column:
        column = self.columns[name]
        column = column.renamed("NA" if value == QUOTED_NA else value for value in column.values)
        # NA is a missing id only among numbers. Among other codes it may well be Namibia.
        if all(re.fullmatch(r"NA|\.|\d+", str(value)) for value in column.values):
            column = self.without_marks(column)
        return self.typed(_check_complete(column, name), name)

    def place(self, values: list[Any], is_declared: bool = False) -> Timeline:
        """Place values in time, with the format or the order that the user gave."""
        return place_in_time(values, self.options.time_format, self.options.time_order, is_declared)

    def _time_column(self, name: Hashable, remedy: str = _FILL_OR_REMOVE) -> Column:
        column = self.dates.get(name, self.columns[name])
        return _check_complete(self.without_marks(column), name, remedy)

    def times(self, names: list[Hashable], remedy: str = _FILL_OR_REMOVE) -> tuple[Ints, Timeline]:
        """Return the position of each cell of these columns in their timeline, and that timeline.

        The positions have the shape (n_rows, len(names)). A missing time is refused with `remedy`.
        """
        column = pool([self._time_column(name, remedy).labelled() for name in names])
        is_chosen = column.is_ordered and not is_alphabetical(column.values)
        timeline = self.place(column.values, is_declared=is_chosen)
        if timeline.doubt and column.is_declared:  # Any declared order is better than none.
            timeline = self.place(column.values, is_declared=True)
            if len(column.values) > 2 and is_alphabetical(column.values):
                self.doubts.append(
                    f"The times in {names[0]!r} were taken in their declared order, but that is "
                    f"alphabetical ({list_some(column.values, 12)}); time_order= confirms an order."
                )
        if timeline.doubt:
            raise ValueError(
                f"the times in {names[0]!r} ({list_some(column.values)}) have no certain order, "
                f"since {timeline.doubt}; give time_order= or time_format=."
            )
        return column.positions.astype(np.intp), timeline

    def joined_time(self, names: list[Hashable]) -> Column:
        """Make one column of times from its parts, such as a year, a month and a day.

        Parts of a date are written as one date. Other numbers become tuples, which sort by their
        first part. Anything else is joined by spaces, for the rule for time to read.
        """
        columns = [self.typed(self._time_column(name), name) for name in names]
        groups = _number_groups(columns, self.n_rows)
        first_rows = np.unique(groups, return_index=True)[1]
        rows = [[column.values[column.positions[row]] for column in columns] for row in first_rows]
        texts = [list(map(write_time, row)) for row in rows]
        times: list[Any] = [" ".join(row) for row in texts]
        if self.options.time_format is None:
            dates = join_date_parts(names, texts)
            if dates is not None:
                times = dates
            elif all(_missing.as_number(cell) is not None for row in rows for cell in row):
                times = [tuple(float(c) if isinstance(c, str) else c for c in row) for row in rows]
                self.facts.append(
                    f"The steps are in the order of {list_some(names)}, which are not parts of a "
                    "date, so a time at which no case has a row leaves no gap."
                )
        return Column(groups, times).without_unused()

    def times_to_keep(self, timeline: Timeline) -> Floats:
        """The times as the numbers that `keep_time` returns. Their unit is noted."""
        if timeline.has_dates:
            self.facts.append(f"The times are in days since {timeline.moments.min().date()}.")
        elif timeline.has_durations:
            self.facts.append("The times are in days.")
        return timeline.as_numbers()


def _number_groups(columns: list[Column], n_rows: int, sort: bool = False) -> Ints:
    """Number the distinct rows as they first occur, or with `sort` in the order of the values."""
    groups = np.zeros(n_rows, dtype=np.int64)
    for column in columns:
        groups = pd.factorize(groups * (len(column.values) + 1) + column.positions, sort=sort)[0]
    return groups


def _check_complete(column: Column, name: Hashable, remedy: str = _FILL_OR_REMOVE) -> Column:
    is_missing = column.positions < 0
    if is_missing.any():
        row = is_missing.argmax() + 1
        raise ValueError(f"column {name!r} is missing in data row {row}; {remedy}.")
    return column


def _as_index(parts: list[Any], names: list[Hashable]) -> pd.Index:
    names = [None if name == ROW_NAMES else name for name in names]
    if len(parts) > 1:
        return pd.MultiIndex.from_arrays(parts, names=names)
    return pd.Index(parts[0], name=names[0], tupleize_cols=False)
