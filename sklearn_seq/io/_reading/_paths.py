"""Cells that hold a whole sequence, such as A-A-B."""

import re
from typing import Any

import numpy as np

from sklearn_seq.io._reading._column import Column
from sklearn_seq.io._reading._dates import read_dates

_SEPARATORS = ["->", ">", "-", "/", "|", ";", ",", " "]
RUN = re.compile(r"(?=\(.+,\d+\)$|[^(].*/\d+$)\(?(?P<state>.+)[,/](?P<duration>\d+)\)?")
"""A state and its duration, as TraMineR writes them: (A,2) or A/2."""


def split_path(path: Any, separator: str | None) -> list[str]:
    """The steps of a path. Without a separator, each letter is one."""
    text = str(path).strip()
    if not separator:
        return list(text)
    return text.split() if separator.isspace() else [s.strip() for s in text.split(separator)]


def mean_steps(column: Column, separator: str | None) -> float:
    """The mean number of steps into which the separator cuts the cells."""
    lengths = [len(split_path(value, separator)) for value in column.values]
    return float(np.average(lengths, weights=column.counts)) if lengths else 0


def find_separator(column: Column) -> str | None:
    """The separator that makes paths of the cells, if one is evident.

    It is if it cuts them into runs, or into many steps whose labels recur. Two or three steps may
    be the parts of a name or a code, unless arrows join them.
    """
    texts = column.values
    if not texts or not all(isinstance(text, str) for text in texts):
        return None
    if re.search(r"(19|20)\d\d", texts[0]) and read_dates(texts):
        return None
    for separator in _SEPARATORS:
        mean = mean_steps(column, separator)
        steps = [s for text in texts for s in split_path(text, separator)] if mean > 1 else []
        if not steps or (separator == " " and not set(steps).isdisjoint(_SEPARATORS)):
            continue  # In "a - b", the spaces are only padding.
        is_long = mean > 2.5 or (">" in separator and all(steps))
        if all(map(RUN.fullmatch, steps)) or (is_long and 2 * len(set(steps)) <= len(steps)):
            return separator
    return None


def looks_like_paths(column: Column) -> bool:
    """Whether cells that all differ are more likely paths than ids.

    Ids such as S-01-03 have a separator too, but no arrow, and they are all of one length.
    """
    separator = find_separator(column)
    if separator is None or separator == " ":
        return False
    return ">" in separator or len({len(split_path(v, separator)) for v in column.values}) > 1
