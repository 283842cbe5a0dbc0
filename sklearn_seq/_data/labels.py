"""The labels of one column, and their integer codes."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import Table, as_list, cast_labels, object_array, replace_cells
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

MISSING = -1
"""The code of a cell that is to be summed out."""
UNKNOWN = -2
"""The code of a label outside the alphabet. Models sum it out too, so they test `code < 0`."""
MANY_LABELS = 20
"""A column with more labels than this may be a measurement or an identifier."""


class FactorizedColumn(NamedTuple):
    """A column as positions in its own list of distinct values; -1 marks a missing cell."""

    name: Hashable
    positions: Ints
    values: list[Any]
    dtype: str

    @property
    def is_categorical(self) -> bool:
        return self.dtype.endswith("category")

    def used_values(self, cells: Any = slice(None)) -> list[Any]:
        """The distinct values in some cells, with None for a missing one."""
        values = [*self.values, None]
        is_used = np.zeros(len(values), dtype=bool)
        is_used[self.positions[cells]] = True
        return list(compress(values, is_used))

    def holds(self, labels: Collection[Any]) -> Array:
        """Mark the cells that hold one of `labels`."""
        return np.array([*(value in labels for value in self.values), False])[self.positions]


def factorize(column: Any, name: Hashable) -> FactorizedColumn:
    """Find the distinct values of a 1-D numpy or pandas array, as plain Python objects."""
    if isinstance(column, pd.Categorical):
        dtype = "ordered category" if column.ordered else "category"
        return FactorizedColumn(name, column.codes, column.categories.tolist(), dtype)
    kind = column.dtype.kind
    if kind in "iu" and isinstance(column, np.ndarray) and len(column):
        as_codes = _factorize_codes(np.ascontiguousarray(column), name)
        if as_codes is not None:
            return as_codes
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r} must hold labels.")
    try:
        positions, distinct = pd.factorize(column)
    except TypeError as error:
        raise TypeError(
            f"Column {name!r} holds a cell that cannot be a label ({error}). Each cell of the "
            "argument must be a string, a number or another hashable value."
        ) from None
    values = (pd.Index(distinct) if kind in "mM" else distinct).tolist()
    if kind == "O":
        values = [_plain(value) for value in values]
    if kind in "fO" and (math.inf in values or -math.inf in values):
        raise ValueError(f"Column {name!r} holds infinity; replace it by a label or by NaN.")
    return FactorizedColumn(
        name, positions, values, "object" if kind in "US" else column.dtype.name
    )


def factorize_columns(table: Table) -> list[FactorizedColumn]:
    return list(map(factorize, table.columns, table.names))


def _factorize_codes(column: Ints, name: Hashable) -> FactorizedColumn | None:
    """Factorize without hashing, if `column` holds a few consecutive integers, as codes do.

    Hashing would add a third to the time of a chain's whole fit.
    """
    low, high = int(column.min()), int(column.max())
    if high - low >= 256 or not -(2**31) < low < 2**31:
        return None
    values, positions = list(range(low, high + 1)), column
    if low or column.dtype.kind == "u":
        positions = np.subtract(column, low, dtype=np.intp, casting="unsafe")
    # Every value must occur. The first cells mostly show that, which spares a pass over the rest.
    for cells in positions[: 64 * len(values)], positions:
        if len(values) <= 2 or np.bincount(cells, minlength=len(values)).all():
            return FactorizedColumn(name, positions, values, column.dtype.name)
    return None


@dataclass(frozen=True)
class Alphabet:
    """The labels that a column can take; a label's code is its position.

    A last label of None stands for the missing value. It is there when missing is a category,
    and as the only label of a column that was never observed. `dtype` names the type in which
    labels go back to the user.
    """

    labels: tuple[Any, ...]
    dtype: str

    @classmethod
    def learn(
        cls,
        factors: FactorizedColumn,
        present: Array | None = None,
        declared: Sequence[Any] | None = None,
        missing: str = "marginalize",
    ) -> "Alphabet":
        """Take the declared labels, or else those in the cells `present` (all if None), sorted."""
        values, has_missing = factors.values, False
        if present is not None or declared is not None or missing == "category":
            used = factors.used_values(slice(None) if present is None else present)
            values = [value for value in used if value is not None]
            has_missing = len(values) < len(used)
        if declared is not None:
            labels = _check_declared(declared, values, factors.name)
            has_missing |= len(labels) < len(declared)
        elif factors.is_categorical:
            labels = factors.values
        else:
            labels = sort_labels(values)
        if (has_missing and missing == "category") or not labels:
            labels = [*labels, None]
        return cls(tuple(labels), factors.dtype)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_categorical(self) -> bool:
        return self.dtype.endswith("category")

    @property
    def known_labels(self) -> tuple[Any, ...]:
        """The labels without the None that stands for the missing value."""
        return tuple(label for label in self.labels if label is not None)

    @cached_property
    def code_of(self) -> dict[Any, int]:
        return {label: code for code, label in enumerate(self.labels)}

    def encode(
        self,
        factors: FactorizedColumn,
        missing: str = "marginalize",
        handle_unknown: str = "smooth",
        present: Array | None = None,
    ) -> Ints:
        """Return int32 codes. Only cells that are `present` (all, if None) can be refused."""
        blank = self.code_of.get(None, UNKNOWN) if missing == "category" else MISSING
        lookup = [self.code_of.get(value, UNKNOWN) for value in factors.values]
        if blank == MISSING and lookup == list(range(len(lookup))):  # The positions are the codes.
            codes = factors.positions.astype(np.int32)
        else:
            codes = np.array([*lookup, blank], dtype=np.int32).take(factors.positions)
        counted = True if present is None else present
        if missing == "error" and ((codes == MISSING) & counted).any():
            raise ValueError(
                f"Column {factors.name!r} has missing cells (NaN or None), and missing='error'. "
                "Fill them, or use missing='category', or missing='marginalize' if the model can "
                "sum them out."
            )
        if handle_unknown == "error" and ((codes == UNKNOWN) & counted).any():
            found = list_some(factors.used_values((codes == UNKNOWN) & counted))
            raise ValueError(
                f"Column {factors.name!r} has the label {found}, not seen in fit. Declare it in "
                "categories, or use handle_unknown='smooth'."
            )
        return codes

    def decode(self, codes: Ints) -> Any:
        """Return the labels of non-negative `codes` as a numpy or pandas array."""
        return self._typed_labels.take(codes)

    def fill(self, column: Any, gaps: Array, codes: Ints) -> Any:
        """The user's `column` with labels in its `gaps`. `codes` has one for each of its cells."""
        return replace_cells(column, gaps, self.decode(codes[gaps])) if gaps.any() else column

    def to_index(self, name: Hashable = None) -> pd.Index:
        return as_index(self.labels, name)

    def to_array(self) -> Array:
        return np.array(self._typed_labels)

    @cached_property
    def _typed_labels(self) -> Any:
        labels = object_array(self.labels)
        if not self.is_categorical:
            return cast_labels(labels, self.dtype)
        return pd.Categorical(labels, list(self.known_labels), ordered=self.dtype != "category")


def learn_alphabets(
    columns: Sequence[FactorizedColumn],
    present: Array | None,
    declared: Sequence[list[Any] | None],
    missing: str,
) -> tuple[list[Alphabet], dict[Hashable, Alphabet]]:
    """The alphabet of each column, and by name those that were not declared and so may be wrong.

    `present` has a column for each of `columns`, and marks the cells that count; None is for all.
    """
    alphabets, undeclared = [], {}
    for j, (column, labels) in enumerate(zip(columns, declared, strict=True)):
        cells = None if present is None else present[:, j]
        alphabets.append(Alphabet.learn(column, cells, labels, missing))
        if labels is None:
            undeclared[column.name] = alphabets[-1]
    return alphabets, undeclared


def state_codes(name: str, labels: Any, alphabet: Alphabet) -> Ints:
    """The codes of the labels in the argument `name`, which is None, a label or a list."""
    labels = as_list(labels)
    strangers = [x for x in labels if not (pd.api.types.is_hashable(x) and x in alphabet.code_of)]
    if strangers:
        raise ValueError(
            f"{name} names {list_some(strangers)}, but the labels are "
            f"{list_some(alphabet.labels, 12)}. If it may be absent from the data, declare it in "
            "categories."
        )
    return np.array([alphabet.code_of[label] for label in labels], dtype=np.int64)


def as_index(labels: Sequence[Any], name: Hashable = None) -> pd.Index:
    """The labels as the index or the columns of a table."""
    dtype = object if any(label is None for label in labels) else None
    return pd.Index(list(labels), name=name, dtype=dtype, tupleize_cols=False)


def sort_labels(values: Iterable[Any]) -> list[Any]:
    """Order labels without regard to where they occur: numbers, then text, then other types."""

    def key(value: Any) -> tuple[int, str, Any, bool, bool]:
        if isinstance(value, Real):  # Of 1, 1.0 and True, the integer comes first and is kept.
            return 0, "", value, isinstance(value, float), isinstance(value, bool)
        kind = "" if isinstance(value, str) else type(value).__name__
        return 1, kind, value, False, False

    values = list(values)
    if {type(value) for value in values} in ({int}, {float}, {str}):
        return sorted(set(values))
    try:
        return list(dict.fromkeys(sorted(values, key=key)))
    except TypeError:
        return list(dict.fromkeys(sorted(values, key=repr)))


def declared_per_column(categories: Any, names: Sequence[Hashable]) -> list[list[Any] | None]:
    """Spread the `categories` argument over the columns; None leaves a column to be learned."""
    if isinstance(categories, str) and categories in ("auto", "shared"):
        return [None] * len(names)
    if isinstance(categories, Mapping):
        if strangers := [name for name in categories if name not in names]:
            raise ValueError(
                f"categories names {list_some(strangers)}, but the columns are {list_some(names)}."
            )
        return [_as_labels(categories[name]) if name in categories else None for name in names]
    items = _as_labels(categories)
    if not all(pd.api.types.is_list_like(item) for item in items):
        return [items] * len(names)
    if len(items) != len(names):
        raise ValueError(
            f"categories has {len(items)} lists, but there are {len(names)} columns. Give one "
            "list per column, one flat list for all, or a dict by column name."
        )
    return [_as_labels(item) for item in items]


def warn_if_not_categorical(learned: Iterable[tuple[Hashable, Alphabet]], n_cells: int) -> bool:
    """Warn of columns that look continuous or like identifiers, and say whether there are any.

    `learned` has the name and the alphabet of each column, and a column has `n_cells` cells.
    """

    def is_suspect(alphabet: Alphabet) -> bool:
        if len(alphabet) <= MANY_LABELS or alphabet.is_categorical:
            return False
        has_fractions = any(isinstance(x, float) and not x.is_integer() for x in alphabet.labels)
        return has_fractions or len(alphabet) > n_cells / 2

    suspects = [name for name, alphabet in learned if is_suspect(alphabet)]
    if suspects:
        warn(
            f"Column {list_some(suspects)} looks continuous or like an identifier, and each "
            "distinct value is taken as a label. Drop it, bin it, or declare its categories.",
            InputWarning,
        )
    return bool(suspects)


def _plain(value: Any) -> Any:
    """A numpy scalar as the Python value that it equals."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.character) else value


def _as_labels(items: Any) -> list[Any]:
    """Check one list of the argument `categories`. A set has no order, and so is sorted."""
    if not pd.api.types.is_list_like(items) or len(items) == 0:
        raise ValueError(
            "categories must be 'auto', 'shared', a non-empty list of labels, one such list per "
            f"column, or a dict of them by column name; got {items!r}."
        )
    return sort_labels(items) if isinstance(items, set | frozenset) else list(items)


def _check_declared(declared: Sequence[Any], seen: list[Any], name: Hashable) -> list[Any]:
    """The declared labels without any missing value. They must cover those that are `seen`."""
    labels = [_plain(label) for label in declared if pd.isna(label) is not True]
    known = set(labels)
    if len(known) < len(labels):
        raise ValueError(f"categories repeats a label for column {name!r}; list each once.")
    if strangers := [value for value in seen if value not in known]:
        raise ValueError(
            f"Column {name!r} has the label {list_some(strangers)}, which categories does not "
            f"declare. Add it to categories, which has {list_some(labels)}."
        )
    return labels
