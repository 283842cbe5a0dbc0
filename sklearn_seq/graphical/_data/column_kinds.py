"""Which columns are discrete, and which continuous."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import Table
from sklearn_seq._data.labels import factorize
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.graphical._formula import ColumnFinder

_MAX_INTEGER_LEVELS = 10  # Under discrete="auto", more whole numbers than this are a measurement.
_MAX_PLAIN_LEVELS = 5  # More whole numbers than this are as likely a scale as labels.


def split_by_kind(
    table: Table,
    used: Sequence[int],
    weights: Floats,
    discrete: Any,
    categories: Any,
    expect_labels: bool = False,
) -> tuple[list[int], list[int]]:
    """Divide the `used` columns into discrete and continuous, as the argument `discrete` says.

    Unless the caller has reason to `expect_labels`, a doubtful guess draws a warning.
    """
    if isinstance(discrete, str) and discrete == "auto":
        declared, present = categories if isinstance(categories, Mapping) else {}, weights > 0
        undeclared = [j for j in used if table.names[j] not in declared]
        counts = {j: _count_levels(table.columns[j][present], table.names[j]) for j in undeclared}
        chosen = {j for j in used if counts.get(j, 0) <= _MAX_INTEGER_LEVELS}
        scales = [table.names[j] for j in counts if j in chosen and counts[j] > _MAX_PLAIN_LEVELS]
        if scales and not expect_labels and not isinstance(categories, list | tuple):
            warn(
                f"Column {list_some(scales)} holds a few whole numbers, which are taken as "
                "unordered labels. If they are ratings or counts, name just the other discrete "
                "columns in discrete (or give discrete=[]); if labels, name them there too.",
                InputWarning,
            )
    elif pd.api.types.is_list_like(discrete) and pd.api.types.infer_dtype(discrete) == "boolean":
        if len(discrete) != len(table.names):
            raise ValueError(
                f"discrete has {len(discrete)} flags, but X has {len(table.names)} columns."
            )
        chosen = set(np.flatnonzero(discrete))
    else:
        chosen = set(ColumnFinder(table.names).find_all(discrete, "discrete"))
    return [j for j in used if j in chosen], [j for j in used if j not in chosen]


def _count_levels(column: Any, name: Hashable) -> float:
    """Count a column's distinct whole numbers: 0 if it holds labels, and infinity if fractions."""
    if isinstance(column, pd.Categorical) or column.dtype.kind == "b":
        return 0
    values = factorize(column, name).values
    are_numbers = (isinstance(x, Real) and not isinstance(x, bool) for x in values)
    if column.dtype.kind not in "iuf" and not all(are_numbers):
        return 0
    if len(values) > _MAX_INTEGER_LEVELS or (len(values) == 1 and column.dtype.kind == "f"):
        return np.inf
    return len(values) if all(float(x).is_integer() for x in values) else np.inf
