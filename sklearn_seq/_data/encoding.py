"""What the base class and the wrappers need from encoded data, whatever its shape.

Every encoder turns some of the user's columns into a matrix of codes, with an alphabet for each
column. A line of that matrix is a case of a table, or a step of a sequence.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import xlogy

from sklearn_seq._data.follow_up import FollowUp
from sklearn_seq._data.frames import Table
from sklearn_seq._data.labels import MISSING, UNKNOWN, Alphabet, FactorizedColumn
from sklearn_seq._utils.types import Array, Floats, Ints


class Rows(ABC):
    """Encoded cases or sequences. `codes` is the int32 matrix of the labels that a model scores.

    Missing cells are always listed in the row-major order of that matrix.
    """

    codes: Ints

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, index: Ints) -> Self:
        """The rows at `index`."""

    @classmethod
    @abstractmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, in order."""

    @abstractmethod
    def fingerprints(self) -> list[bytes]:
        """Per row, bytes that are equal just if the rows are."""

    @abstractmethod
    def count_known(self) -> Ints:
        """Per row, the number of scored cells that hold a label of the alphabet."""

    def count_unknown(self) -> Ints:
        """Per row, the number of scored cells that hold a label outside the alphabet."""
        return np.bincount(self._rows_of(self.codes == UNKNOWN), minlength=len(self))

    def count_observed(self) -> Ints:
        """Per row, the number of scored cells that are not missing, measurements included."""
        return self.count_known() + self.count_unknown()

    def missing_cell_rows(self) -> Ints:
        """The row of each cell that `impute` fills."""
        return self._rows_of(self.codes == MISSING)

    def missing_is_label(self) -> Array:
        """Which of the missing cells take a label, and not a measurement."""
        return np.ones(np.count_nonzero(self.codes == MISSING), dtype=bool)

    def filled(self, values: Floats) -> Self:
        """The rows with a code or a measurement in each missing cell; NaN leaves it missing."""
        codes = self.codes.copy()
        codes[self.codes == MISSING] = np.nan_to_num(values, nan=MISSING)
        return self.with_codes(codes)

    def blanked(self) -> Self:
        """The rows with UNKNOWN in their gaps and MISSING elsewhere, which asks for new data."""
        is_gap = (self.codes == MISSING) | (self.codes == UNKNOWN)
        return self.with_codes(np.where(is_gap, np.int32(UNKNOWN), np.int32(MISSING)))

    def with_codes(self, codes: Ints) -> Self:
        """The same rows, with another matrix of codes."""
        raise NotImplementedError

    def _rows_of(self, marked: Array) -> Ints:
        """The row of each marked cell of `codes`. By default each line is a row."""
        return np.nonzero(marked)[0]

    @property
    def absorbing(self) -> tuple[int, ...]:
        """The codes that are never left. Only rows that have some need the next two methods."""
        return ()

    def follow_up(self) -> FollowUp:
        """When each row was first and last seen, and whether it was absorbed."""
        raise NotImplementedError

    def absorbed_at_entry(self, fate: int) -> Self:
        """For each row, one that shows `absorbing[fate]` at its entry and no other state."""
        raise NotImplementedError


class WrappedRows(Rows):
    """Rows that carry more than their `inner` rows do, and leave questions about cells to those."""

    inner: Any

    def __len__(self) -> int:
        return len(self.inner)

    @cached_property
    def codes(self) -> Ints:  # type: ignore[override]
        return self.inner.codes

    def count_known(self) -> Ints:
        return self.inner.count_known()

    def count_unknown(self) -> Ints:
        return self.inner.count_unknown()

    def count_observed(self) -> Ints:
        return self.inner.count_observed()

    def missing_cell_rows(self) -> Ints:
        return self.inner.missing_cell_rows()

    def missing_is_label(self) -> Array:
        return self.inner.missing_is_label()

    @property
    def absorbing(self) -> tuple[int, ...]:
        return self.inner.absorbing

    def follow_up(self) -> FollowUp:
        return self.inner.follow_up()


if TYPE_CHECKING:  # The standard TypeVar takes a default from Python 3.13 on.
    import typing_extensions

    RowsT = typing_extensions.TypeVar("RowsT", bound=Rows, default=Any)
else:
    RowsT = TypeVar("RowsT", bound=Rows)
_Rows_contra = TypeVar("_Rows_contra", bound=Rows, contravariant=True)


class Encoder(Protocol[_Rows_contra]):
    """Translates `Rows` back into the user's data."""

    @property
    def reserve(self) -> float:
        """The probability that a cell holds an unknown label."""

    def decode(self, rows: _Rows_contra) -> Any:
        """Return complete `rows` in the labels and the container of the training data."""

    def fill(self, X: Any, rows: _Rows_contra, values: Floats) -> Any:
        """Copy `X`, whose encoding is `rows`, with a code or measurement in each missing cell."""

    def label_frame(self, rows: _Rows_contra, posteriors: Floats) -> pd.DataFrame:
        """The posteriors of the missing labels of `rows`, with a column per label."""

    def missing_columns(self, X: Any, rows: _Rows_contra) -> pd.Index:
        """The column or position in `X` of each missing label."""


def encode_columns(
    codes: Ints,
    columns: Sequence[FactorizedColumn],
    alphabets: Sequence[Alphabet],
    missing: str,
    handle_unknown: str,
    present: Array | None = None,
) -> None:
    """Write the codes of the `columns` into `codes`. Only cells that are `present` can be refused.

    Both arrays have a column for each of `columns`.
    """
    for j, (column, alphabet) in enumerate(zip(columns, alphabets, strict=True)):
        checked = None if present is None else present[:, j]
        codes[:, j] = alphabet.encode(column, missing, handle_unknown, checked)


def fill_labels(
    table: Table, positions: Sequence[int], alphabets: Sequence[Alphabet], codes: Ints, filled: Ints
) -> Table:
    """Copy `table`, with the labels of `filled` in the cells that are missing in `codes`.

    The two arrays hold the codes of the columns at `positions`, line by line.
    """
    columns = list(table.columns)
    filled = filled.reshape(table.n_rows, len(positions))
    gaps = (codes.reshape(filled.shape) == MISSING) & (filled >= 0)
    for k, (j, alphabet) in enumerate(zip(positions, alphabets, strict=True)):
        columns[j] = alphabet.fill(columns[j], gaps[:, k], filled[:, k])
    return replace(table, columns=tuple(columns))


def comparable(numbers: Floats) -> Floats:
    """The numbers with one kind of NaN and one kind of zero, so equal ones have equal bytes."""
    return np.where(np.isnan(numbers), np.nan, numbers + 0.0)


def fingerprints_of(array: Array) -> list[bytes]:
    """The bytes of each row of a 2-D array."""
    if not array.size:
        return [b""] * len(array)
    array = np.ascontiguousarray(comparable(array) if array.dtype.kind == "f" else array)
    return array.view(f"V{array.itemsize * array.shape[1]}").ravel().tolist()


def group_equal_rows(rows: Rows) -> tuple[Ints, Ints]:
    """Return a row that stands for each group of equal rows, and the group of every row.

    The groups are ordered by their content alone, so the order of the rows does not matter.
    """
    keys = rows.fingerprints()
    rank = {key: i for i, key in enumerate(sorted(set(keys)))}
    group = np.fromiter(map(rank.__getitem__, keys), np.int64, len(keys))
    member = np.empty(len(rank), dtype=np.int64)
    member[group] = np.arange(len(rows))
    return member, group


def pool_equal_rows(rows: RowsT, weights: Floats) -> tuple[RowsT, Floats]:
    """The distinct rows, with their summed weights."""
    member, group = group_equal_rows(rows)
    return rows.take(member), np.bincount(group, weights)


def reserved_probability(
    rows: Rows, weights: Floats, handle_unknown: str, smoothing: float | str
) -> float:
    """The chance of an unknown label in one cell. It depends on the data, never on the model."""
    if handle_unknown == "error" or smoothing == 0:
        return 0.0
    return reserve_among(float((weights * rows.count_known()).sum()))


def reserve_among(n_known: float) -> float:
    """About half an observation among `n_known` training cells, and never more than 1%."""
    return 1.0 / (2.0 * n_known + 100.0)


def log_reserve_factor(rows: Rows, reserve: float) -> Floats:
    """Per row, the log-probability that just those cells are unknown that are.

    Each cell is taken to be overwritten by an unknown label with probability `reserve`. A model
    sums out what such a cell hides, and this factor makes the whole a proper distribution.
    """
    return xlogy(rows.count_unknown(), reserve) + rows.count_known() * np.log1p(-reserve)
