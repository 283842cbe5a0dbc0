"""What a section is made of. The page's template knows how to show each kind of block."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from sklearn_seq._base.summary import Summary
from sklearn_seq._utils.warn import Held

MOST_ROWS, MOST_COLUMNS = 20, 10
"""A table with more rows is folded away, and one with more columns would not fit a page."""


class Aside(NamedTuple):
    """Small print on the method."""

    text: str


class Message(NamedTuple):
    """A sentence that may name arguments, which the command respells as its flags."""

    text: str
    is_warning: bool = True


class TextTable(NamedTuple):
    """A table whose `cells` are already written as text.

    The columns after the first `n_text_columns` hold figures. Any further lines of such a cell,
    such as an interval, are set in small print.
    """

    cells: pd.DataFrame
    caption: str = ""
    n_text_columns: int = 1


class Picture(NamedTuple):
    """`plot` draws on a new figure and returns its axes. It is called only for the page."""

    caption: str
    plot: Callable[[], Any]


class ModelSummary(NamedTuple):
    summary: Summary


class Folded(NamedTuple):
    """Blocks that are hidden until the reader opens them."""

    title: str
    blocks: list[Any]


Block = Aside | Message | TextTable | Picture | ModelSummary | Folded


@dataclass(frozen=True)
class Section:
    """`finding` is the opening sentence, and `tables` go into `Comparison.findings`."""

    finding: str
    blocks: list[Block] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    title: str = ""
    warnings: Held = field(default_factory=list)


def folded_if_long(table: TextTable) -> Block:
    if len(table.cells) <= MOST_ROWS:
        return table
    return Folded(f"{table.caption} ({len(table.cells):,} rows)", [table._replace(caption="")])
