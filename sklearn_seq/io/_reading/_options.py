"""The readers' arguments: their checks, and the columns that they name."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import check_choice, check_flag, check_number, list_some
from sklearn_seq.io._reading._timeline import PERIODS


@dataclass(frozen=True)
class Options:
    """The arguments of `read_sequences` that say how to read. `Roles` has the others."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: int | str | None
    sheet: int | str | None
    separator: str | None
    na_values: Any
    keep_default_na: bool
    weight_type: str | None
    time_format: str | None
    time_order: Sequence[Any] | None
    fill_gaps: bool
    period: Any
    ties: str
    end_inclusive: bool
    keep_time: bool
    pad_starts: bool

    def __post_init__(self) -> None:
        check_text_options(self.delimiter, self.decimal, self.header)
        for name in ("keep_default_na", "fill_gaps", "end_inclusive", "keep_time", "pad_starts"):
            check_flag(name, getattr(self, name))
        check_choice("weight_type", self.weight_type, ["survey", "count", None])
        check_choice("ties", self.ties, ["error", "order", "last"])
        if not isinstance(self.separator, str | None):
            raise ValueError(f"separator must be text, such as '-'; got {self.separator!r}.")
        if not (self.time_order is None or pd.api.types.is_list_like(self.time_order)):
            raise ValueError(
                f"time_order must be a list of all the times; got {self.time_order!r}."
            )
        period = self.period
        is_number = isinstance(period, Real) and not isinstance(period, bool)
        is_name = isinstance(period, str) and period in PERIODS
        if not (period is None or is_name or (is_number and 0 < period < np.inf)):
            raise ValueError(
                f"period must be a number above 0, or one of {list_some(PERIODS, 8)}; got "
                f"{period!r}."
            )

    def check_layout(self, layout: str, has_times: bool) -> None:
        """Refuse an option that would do nothing, since the user must expect another layout."""
        if self.period is not None and not has_times:
            raise ValueError("period= needs times; give time=, or begin= and end=.")
        if self.keep_time and not (layout == "wide" or (layout == "long" and has_times)):
            raise ValueError(
                "keep_time=True needs a time for each state; give time=, which for spells is the "
                "column of their first times."
            )
        if not self.end_inclusive and layout != "spells":
            raise ValueError("end_inclusive=False is for spells; give begin= and end=.")


def check_text_options(
    delimiter: str | None, decimal: str | None, header: int | str | None
) -> None:
    """Check the arguments that `read_table` and `read_sequences` share."""
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"delimiter must be one character, or None; got {delimiter!r}.")
    check_choice("decimal", decimal, [".", ",", None])
    check_number("header", header, 1, integer=True, also=["auto", None])


def find_name(names: Collection[Hashable], name: Hashable, argument: str) -> Hashable:
    """The column called `name`, or failing that the one that differs from it only in case."""
    matches = [name] if name in list(names) else _loose_matches(names, name)
    if len(matches) != 1:
        raise ValueError(
            f"no column is called {name!r}; give {argument}= one of {list_some(names, 20)}."
        )
    return matches[0]


def _loose_matches(names: Iterable[Hashable], name: Hashable) -> list[Hashable]:
    wanted = str(name).strip().casefold()
    return [each for each in names if str(each).strip().casefold() == wanted]


def find_names(
    names: Iterable[Hashable], wanted: Any, argument: str, taken: Collection[Hashable] = ()
) -> list[Hashable]:
    """The columns that `wanted` names: one name, a list, or a text such as "a,b,c:f".

    A range "c:f" passes over the columns that are `taken`, and either end may be left open. A
    column's own name always counts as that, even if it holds a comma or a colon.
    """
    names = list(names)
    known = set(names)
    if pd.api.types.is_hashable(wanted) and wanted in known:
        return [wanted]
    if isinstance(wanted, str):
        if _loose_matches(names, wanted):
            return [find_name(names, wanted, argument)]
        wanted = wanted.split(",")
    found: list[Hashable] = []
    for item in wanted if pd.api.types.is_list_like(wanted) else [wanted]:
        if item in known:
            found.append(item)
        elif isinstance(item, str) and item.count(":") == 1:
            start, end = item.split(":")
            first = names.index(find_name(names, start, argument)) if start else 0
            last = names.index(find_name(names, end, argument)) if end else len(names) - 1
            span = names[first : last + 1] if first <= last else names[last : first + 1][::-1]
            found += [name for name in span if name not in taken]
        else:
            found.append(find_name(names, item, argument))
    return found
