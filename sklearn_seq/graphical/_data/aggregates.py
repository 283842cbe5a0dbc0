"""Reading published margins, or a covariance matrix, in place of cases.

Either becomes weighted rows with the same sufficient statistics, which are fitted like cases.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import Table, as_table
from sklearn_seq._utils.checks import check_number, list_some
from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._data.cases import find_collinear, rows_with_covariance

_FORMS = (
    "a list of Series of counts whose index levels are named after the columns, such as "
    "X.value_counts(['a', 'b']), or a dict from tuples of column names to arrays of counts"
)


def read_margins(margins: Any) -> tuple[pd.DataFrame, Floats, list[list[Hashable]]]:
    """Return the cells of all margins as rows, their counts, and the columns of each margin.

    In each row, the columns that its margin lacks are missing.
    """
    if isinstance(margins, Mapping):
        margins = [_from_array(names, table) for names, table in margins.items()]
    elif isinstance(margins, pd.Series | pd.DataFrame):
        margins = [margins]
    if not isinstance(margins, list | tuple) or not margins:
        raise ValueError(f"margins must be {_FORMS}; got {type(margins).__name__}.")
    tables = [_check_margin(margin) for margin in margins]
    for a, b in combinations(tables, 2):
        _check_agreement(a, b)

    frames = [table.index.to_frame(index=False) for table in tables]
    dtypes = {name: column.dtype for frame in frames for name, column in frame.items()}
    declared = {name: d for name, d in dtypes.items() if isinstance(d, pd.CategoricalDtype)}
    # As objects, whole numbers stay whole beside the gaps.
    cells = pd.concat([frame.astype(object) for frame in frames], ignore_index=True)
    return cells.astype(declared), np.concatenate(tables), [[*frame] for frame in frames]


def _from_array(names: Any, table: Any) -> Any:
    """Label the axes of an array of counts with these column names, and its cells 0, 1, …"""
    if isinstance(table, pd.Series | pd.DataFrame):
        return table
    names = list(names) if isinstance(names, tuple) else [names]
    if np.ndim(table) != len(names):
        raise ValueError(f"The margin of {list_some(names)} must have an axis for each of them.")
    cells = pd.MultiIndex.from_product(map(range, np.shape(table)), names=names)
    return pd.Series(np.ravel(table), cells)


def _check_margin(margin: Any) -> pd.Series:
    """Return one margin as a Series of counts."""
    if isinstance(margin, pd.DataFrame):  # a cross-tabulation
        margin = margin.stack(list(range(margin.columns.nlevels)), future_stack=True)
    if not isinstance(margin, pd.Series) or None in margin.index.names:
        raise ValueError(f"margins must be {_FORMS}; one is not, or has a level without a name.")
    counts = pd.to_numeric(margin, errors="coerce").astype(float)
    where = list_some(margin.index.names)
    if not (np.isfinite(counts) & (counts >= 0)).all() or not counts.any():
        raise ValueError(f"The margin of {where} must hold finite counts of at least 0, not all 0.")
    if margin.index.to_frame().isna().any(axis=None):
        raise ValueError(f"The margin of {where} has a missing label; give it a name, or use fit.")
    return counts


def _check_agreement(a: pd.Series, b: pd.Series) -> None:
    """Require that two margins have the same counts of the columns that they share."""
    names = [name for name in a.index.names if name in b.index.names]
    differences = defaultdict[tuple[Any, ...], float](float)
    for margin in a, -b:
        for count, *labels in zip(margin, *map(margin.index.get_level_values, names), strict=True):
            differences[*labels] += count
    if max(map(abs, differences.values())) > 1e-9 * a.sum():
        raise ValueError(
            f"The margins of {list_some(a.index.names)} and of {list_some(b.index.names)} disagree "
            f"on {'the counts of ' + list_some(names) if names else 'the total'}. They must all "
            "come from one table."
        )


def read_covariance(S: Any, n: Any, means: Any, argument: str) -> tuple[Table, Floats]:
    """Return rows with these means and this covariance, and weights that add up to n."""
    check_number("n", n, 2)
    table = as_table(S)
    names = table.names
    matrix = _read_square(table, argument)
    _check_entries(matrix, names, argument)
    scale = np.sqrt(matrix.diagonal())
    root, collinear = find_collinear((matrix + matrix.T) / 2 / np.outer(scale, scale))
    if collinear:
        *others, column = (names[j] for j in collinear)
        raise ValueError(
            f"{argument} is not positive definite: the covariances of column {column!r} "
            f"with {list_some(others)} leave it no variance of its own. Look for a mistyped entry, "
            "for rounding or for pairwise deletion, or leave one of these columns out."
        )
    if n <= len(names):
        raise ValueError(
            f"n is {n}, but a positive definite covariance of {len(names)} columns comes from "
            "more rows than that. Give the number of rows."
        )
    n_rows = min(math.ceil(n), 2 * len(names) + 1)  # as many as `Cases.collect` keeps
    values = _read_means(means, table) + scale * rows_with_covariance(root, n_rows)
    return replace(table, columns=tuple(values.T), index=None), np.full(n_rows, n / n_rows)


def _as_numbers(cells: Any) -> Floats:
    """Convert to floats. Whatever is no number becomes NaN, for the caller to name."""
    return pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(np.float64, na_value=np.nan)


def _read_square(table: Table, argument: str) -> Floats:
    """Return the matrix, with its rows in the order of its columns if they are named."""
    if table.n_rows != len(table.names):
        raise ValueError(
            f"{argument} must be a square covariance matrix, but has {table.n_rows} rows and "
            f"{len(table.names)} columns. If a column holds the names, make it the index."
        )
    matrix = np.transpose([_as_numbers(column) for column in table.columns])
    if table.index is not None and set(table.index) == set(table.names):
        return matrix[table.index.get_indexer(table.names)]
    if table.index is None or table.index.equals(pd.RangeIndex(table.n_rows)):
        return matrix
    lacking = [name for name in table.names if name not in table.index]
    raise ValueError(f"{argument} has no row for column {list_some(lacking)}; name both alike.")


def _check_entries(matrix: Floats, names: tuple[Hashable, ...], argument: str) -> None:
    """Raise for the first entry, if any, that no covariance matrix can have."""
    for i, j in np.argwhere(~np.isfinite(matrix)):
        raise ValueError(
            f"{argument} has no finite number in row {names[i]!r} and column {names[j]!r}. Fill "
            "every cell, on both sides of the diagonal."
        )
    for i in np.flatnonzero(matrix.diagonal() <= 0):
        raise ValueError(
            f"{argument} is not positive definite: column {names[i]!r} has the variance "
            f"{matrix[i, i]:g}. Correct it, or leave it out."
        )
    scale = np.sqrt(matrix.diagonal())
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)):
        raise ValueError(
            f"{argument} is not symmetric: row {names[i]!r} has {matrix[i, j]:g} in column "
            f"{names[j]!r}. Give the same number on both sides of the diagonal."
        )


def _read_means(means: Any, table: Table) -> Floats:
    """Return a mean for each column. They may be given by name, by position or not at all."""
    if means is None:
        return np.zeros(len(table.names))
    if isinstance(means, dict) or (isinstance(means, pd.Series) and table.container != "array"):
        lacking = [name for name in table.names if name not in means]
        if lacking:
            raise ValueError(f"means has no entry for column {list_some(lacking)}.")
        means = [means[name] for name in table.names]
    values = _as_numbers(np.ravel(means))
    if values.shape != (len(table.names),) or not np.isfinite(values).all():
        raise ValueError(f"means must have a finite number for each of {len(table.names)} columns.")
    return values
