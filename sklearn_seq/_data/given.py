"""Checks of probabilities that users give, with messages that name the row or column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats, Ints

# Probabilities that were printed with seven decimals, or stored in single precision, still pass.
_SUM_TOLERANCE = 1e-6


def number_array(name: str, given: Any) -> Floats:
    try:
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, in rows of one length: {error}") from None


def given_labels(labels: Any, name: str, matrix: Any) -> list[Any]:
    """`labels`, or else the columns of the frame `matrix`, or else the numbers of its columns."""
    shape = number_array(name, matrix).shape
    if len(shape) < 2 or 0 in shape:
        raise ValueError(f"{name} must be a matrix with a column per label; got shape {shape}.")
    if labels is None:
        labels = getattr(matrix, "columns", range(shape[-1]))
    if not pd.api.types.is_list_like(labels, allow_sets=False):
        raise ValueError(f"labels must be a list; got {labels!r}.")
    index = pd.Index(list(labels), dtype=object, tupleize_cols=False)
    if len(index) != shape[-1] or index.has_duplicates or index.hasnans:
        raise ValueError(
            f"{name} has {shape[-1]} columns, which need as many distinct labels; got "
            f"{list_some(index)}."
        )
    if compound := [label for label in index if pd.api.types.is_list_like(label)]:
        raise ValueError(
            f"The labels of {name} must be single values, such as text or numbers; got "
            f"{list_some(compound)}. Join the parts of each into one string, and pass those as "
            "labels with a plain matrix."
        )
    return index.tolist()


def label_codes(name: str, axis: str, found: pd.Index, labels: Sequence[Any]) -> Ints:
    """The place among `labels` of each name that is `found` along an `axis` of a frame."""
    code_of = {label: code for code, label in enumerate(labels)}
    if strangers := [key for key in found.unique().tolist() if key not in code_of]:
        raise ValueError(
            f"{name} has the {axis} {list_some(strangers)}, but the labels are {list_some(labels)}."
        )
    return np.array([code_of[key] for key in found.tolist()], dtype=np.int64)


def check_distributions(
    name: str, given: Any, columns: Sequence[Any], rows: Sequence[Any] | None = None
) -> Floats:
    """Return a distribution over `columns` for each of `rows`, or a single one without those.

    The axes of a frame, Series or dict are matched by name, unless they are only numbered. A
    Series or dict may leave out what has probability 0.
    """
    values = _in_order(name, given, columns, rows)
    matrix = np.atleast_2d(values)
    is_probability = (matrix >= 0) & (matrix <= 1 + _SUM_TOLERANCE)
    if not is_probability.all():
        i, j = np.argwhere(~is_probability)[0]
        where = "for" if rows is None else f"in row {rows[i]!r}, column"
        raise ValueError(
            f"{name} has {matrix[i, j]} {where} {columns[j]!r}; probabilities lie from 0 to 1."
        )
    is_off = np.abs(matrix.sum(axis=1) - 1) > _SUM_TOLERANCE
    if is_off.any():
        i = int(is_off.argmax())
        subject = name if rows is None else f"Row {rows[i]!r} of {name}"
        is_transposed = rows is not None and np.allclose(matrix.sum(axis=0), 1)
        remedy = "Its columns do: transpose it." if is_transposed else "Divide it by its sum."
        raise ValueError(f"{subject} sums to {matrix[i].sum():.8g}, not to 1. {remedy}")
    return values / values.sum(axis=-1, keepdims=True)


def _in_order(name: str, given: Any, columns: Sequence[Any], rows: Sequence[Any] | None) -> Floats:
    """The numbers of `given`, with their axes in the order of `rows` and `columns`."""
    given = pd.Series(given) if isinstance(given, dict) else given
    values = number_array(name, given)
    is_labelled = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if is_labelled and rows is None and len(given) < len(columns) and given.index.is_unique:
        return np.bincount(label_codes(name, "entry", given.index, columns), values, len(columns))
    axes = {"entry": columns} if rows is None else {"row": rows, "column": columns}
    shape = tuple(map(len, axes.values()))
    if values.shape != shape:
        layout = f"a value for each of {list_some(columns)}"
        layout += "" if rows is None else f" in a row for each of {list_some(rows)}"
        raise ValueError(f"{name} has shape {values.shape}, but needs {shape}: {layout}.")
    if not isinstance(given, pd.Series | pd.DataFrame):
        return values
    for axis, (kind, labels) in enumerate(axes.items()):
        found = given.axes[axis]
        if isinstance(found, pd.RangeIndex) and set(found) != set(labels):
            continue
        if found.has_duplicates:
            repeated = found[found.duplicated()].tolist()[0]
            raise ValueError(f"{name} has the {kind} {repeated!r} twice.")
        values = values.take(np.argsort(label_codes(name, kind, found, labels)), axis)
    return values
