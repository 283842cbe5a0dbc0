"""Reading sets of cells: the evidence of a query, and structural zeros."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable, is_list_like, is_scalar

from sklearn_seq._data.frames import is_polars
from sklearn_seq._utils.checks import list_some
from sklearn_seq.graphical._data.encoding import MixedEncoder
from sklearn_seq.graphical._limits import check_cells
from sklearn_seq.graphical._sets import set_of
from sklearn_seq.graphical._structure import Zeros

_NAME = "structural_zeros"
_FORMS = (
    "a list of dicts from columns to labels, such as [{'sex': 'm', 'pregnant': 'yes'}], a list of "
    "tuples of labels, a DataFrame of cells, or a boolean array shaped like the table"
)


def read_labels(
    given: Mapping[Any, Any], encoder: MixedEncoder, argument: str
) -> dict[int, list[int]]:
    """Read a label, or a list of labels, for each of some columns. Return the codes by variable.

    A missing value stands for any label, unless it is a label itself.
    """
    found: dict[int, list[int]] = {}
    for name, labels in given.items():
        v = encoder.finder.find(name, argument)
        alphabet, name = encoder.alphabets[v], encoder.names[v]
        if _is_missing(labels) and encoder.labels.missing != "category":
            continue
        if _is_known(labels, alphabet.code_of) or not is_list_like(labels):
            labels = [labels]
        labels = [None if _is_missing(label) else label for label in labels]
        unknown = [label for label in labels if not _is_known(label, alphabet.code_of)]
        if unknown:
            raise ValueError(
                f"{argument} has the unknown label {unknown[0]!r} for column {name!r}, whose "
                f"labels are {list_some(alphabet.labels, 12)}. Correct it, or set categories."
            )
        if not labels:
            raise ValueError(f"{argument} has an empty list for column {name!r}; give it a label.")
        if v in found:
            raise ValueError(f"{argument} names the column {name!r} twice; name it once.")
        found[v] = sorted({alphabet.code_of[label] for label in labels})
    return dict(sorted(found.items()))


def read_zeros(value: Any, encoder: MixedEncoder, max_cells: int) -> Zeros:
    """Gather the impossible cells by the set of variables that define them."""
    cells = defaultdict[int, set[int]](set)
    for pattern in _as_patterns(value, encoder):
        codes = read_labels(pattern, encoder, _NAME)
        if not codes:
            raise ValueError(f"{_NAME} has a cell without any label, which would rule out all.")
        shape = [encoder.sizes[v] for v in codes]
        remedy = "Name only the columns that make it impossible, or raise max_cells."
        check_cells("The table of a structural zero", math.prod(shape), max_cells, remedy)
        impossible = np.ravel_multi_index(np.ix_(*codes.values()), shape)
        cells[set_of(codes)].update(impossible.ravel().tolist())
    return tuple((variables, tuple(sorted(cells[variables]))) for variables in sorted(cells))


def _as_patterns(value: Any, encoder: MixedEncoder) -> Iterable[Mapping[Any, Any]]:
    """Turn each form that `structural_zeros` may have into dicts from columns to labels."""
    if isinstance(value, Mapping):
        lengths = [len(x) for x in value.values() if isinstance(x, list | np.ndarray | range)]
        if len(lengths) > 1 and len(set(lengths)) == 1 and lengths[0] > 1:
            raise ValueError(
                f"{_NAME} is a dict of lists, which could mean two things. Make it a DataFrame for "
                "a cell per position, or put it in a list for all combinations of these labels."
            )
        return [value]
    if is_polars(value) and hasattr(value, "to_dicts"):
        return map(_without_blanks, value.to_dicts())
    if isinstance(value, pd.DataFrame):
        if value.columns.names[0] is None or value.to_numpy().dtype.kind != "b":
            return map(_without_blanks, value.to_dict("records"))
        # It is a cross-tabulation that is True at the cells.
        value = value.stack(list(range(value.columns.nlevels)), future_stack=True)
    if isinstance(value, pd.Series):
        if value.dtype.kind != "b" or not isinstance(value.index, pd.MultiIndex):
            return [value.to_dict()]
        value = value.index[value]
    if isinstance(value, pd.MultiIndex) and None not in value.names:
        return value.to_frame().to_dict("records")
    if not is_list_like(value):
        raise ValueError(f"{_NAME} must be {_FORMS}; got {value!r}.")
    items = list(value)
    if _is_mask(items, encoder):
        labels = product(*(alphabet.labels for alphabet in encoder.alphabets))
        items = list(compress(labels, np.ravel(items)))
    elif items and not any(map(is_list_like, items)):
        items = [items]  # It is the labels of one cell.
    return [item if isinstance(item, Mapping) else _name(item, encoder) for item in items]


def _is_mask(items: list[Any], encoder: MixedEncoder) -> bool:
    """Tell whether nested lists are a boolean array shaped like the whole table."""
    flags = np.array(items, dtype=object) if len(items) == encoder.sizes[0] else np.empty(0)
    if flags.shape != encoder.sizes or not all(isinstance(x, bool | np.bool_) for x in flags.flat):
        return False
    if flags.shape == (2, 2) and isinstance(encoder.alphabets[0].labels[0], bool | np.bool_):
        raise ValueError(
            f"{_NAME} could be two cells or a mask of the table; give a list of dicts."
        )
    return True


def _name(cell: Any, encoder: MixedEncoder) -> Mapping[Any, Any]:
    """Name the labels of a cell, which has one for each variable of the model or each column."""
    for names in encoder.names, encoder.columns:
        if is_list_like(cell) and len(cell) == len(names):
            return _without_blanks(dict(zip(names, cell, strict=True)))
    raise ValueError(
        f"{_NAME} has the cell {cell!r}, which needs one label, or None for any, for each of "
        f"{list_some(encoder.names, 12)}. It must be {_FORMS}."
    )


def _without_blanks(cell: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: label for name, label in cell.items() if not _is_missing(label)}


def _is_missing(label: Any) -> bool:
    return is_scalar(label) and bool(pd.isna(label))


def _is_known(label: Any, code_of: Mapping[Any, int]) -> bool:
    return is_hashable(label) and label in code_of
