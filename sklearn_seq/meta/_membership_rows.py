"""Rows with the covariates on which their cluster depends, and their way from and to the user.

The members of a mixture know nothing of these covariates. They get `X` without those columns,
unless they name them too, and encode it in their own way.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._base.arguments import declared
from sklearn_seq._base.density import Density
from sklearn_seq._data.encoding import WrappedRows, fingerprints_of
from sklearn_seq._data.frames import Table, as_numbers, as_table, holds_numbers, take_cells
from sklearn_seq._data.labels import Alphabet, factorize, warn_if_not_categorical
from sklearn_seq._data.sequences import Sequences, as_sequences, find_channels
from sklearn_seq._regression import CovariateDesign
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.ragged import first_marked
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

ARGUMENT = "membership_covariates"


@dataclass(frozen=True, eq=False)
class RowsWithCovariates(WrappedRows):
    """The rows as the members encode them, which are `inner`, and the covariates of each.

    `numbers` has a column for each numeric covariate, with NaN in gaps. `levels` has a column of
    codes for each categorical one.
    """

    inner: Any
    numbers: Floats
    levels: Ints

    def take(self, index: Ints) -> "RowsWithCovariates":
        return RowsWithCovariates(self.inner.take(index), self.numbers[index], self.levels[index])

    @classmethod
    def concatenate(cls, parts: Sequence["RowsWithCovariates"]) -> "RowsWithCovariates":
        return cls(
            type(parts[0].inner).concatenate([part.inner for part in parts]),
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.levels for part in parts]),
        )

    def fingerprints(self) -> list[bytes]:
        """The covariates come first, so that sorting brings the rows that share them together."""
        of_covariates = fingerprints_of(np.hstack([self.numbers, self.levels]))
        return list(map(bytes.__add__, of_covariates, self.inner.fingerprints()))

    def filled(self, values: Floats) -> "RowsWithCovariates":
        return replace(self, inner=self.inner.filled(values))

    def absorbed_at_entry(self, fate: int) -> "RowsWithCovariates":
        return replace(self, inner=self.inner.absorbed_at_entry(fate))


@dataclass(frozen=True, eq=False)
class MembershipColumn:
    """One covariate, which was the column number `position` of the training data.

    A numeric one has no `alphabet`. `is_shared` says whether the members use the column too.
    """

    name: Hashable
    position: int
    alphabet: Alphabet | None
    dtype: str
    is_shared: bool

    def encode(self, cells: Any) -> Array:
        if self.alphabet is None:
            return as_numbers(cells, self.name)
        return self.alphabet.encode(factorize(cells, self.name))

    def decode(self, values: Array) -> Any:
        if self.alphabet is not None:
            return self.alphabet.decode(values)
        is_whole = self.dtype.lower().startswith(("int", "uint")) and (values % 1 == 0).all()
        return values.astype(np.int64) if is_whole else values


@dataclass(frozen=True, eq=False)
class MembershipEncoder:
    """Takes the covariates out of the user's data, and puts them back into results.

    Attributes
    ----------
    inner : Encoder
        The encoder of the members.
    columns : tuple of MembershipColumn
        The covariates, with the numeric ones first.
    design : CovariateDesign
        It turns their values into a design matrix.
    width : int
        The number of columns in the training data.
    of_members : tuple
        The names of the columns that the arguments of the members single out.
    has_names : bool
        Whether the training data were frames, and not arrays.
    is_table : bool
        Whether the training data had a line for each row, and not for each step.
    """

    inner: Any
    columns: tuple[MembershipColumn, ...]
    design: CovariateDesign
    width: int
    of_members: tuple[Hashable, ...]
    has_names: bool
    is_table: bool

    @classmethod
    def learn(
        cls, template: Density, X: Any, wanted: Any, sample_weight: Any
    ) -> tuple["MembershipEncoder", RowsWithCovariates, Floats]:
        """Let `template` learn its own encoding, and return all rows with their weights."""
        data = read_columns(X)
        names = data.table.names
        is_table = not data.has_channels
        # The columns of an array are named by their positions, so it is searched like a frame.
        as_frame = replace(data, table=replace(data.table, container="pandas"))
        positions = find_channels(as_frame, wanted, ARGUMENT)
        of_members = _columns_used_by(template, data)
        # Members that select channels pass over the others, and may select them by position.
        if is_table or not of_members:
            X = _without(X, data, [j for j in positions if names[j] not in of_members])
        inner, weights = template._learn_encoding(X, sample_weight)

        learned = [_learn_column(data, j, weights, names[j] in of_members) for j in positions]
        columns = tuple(sorted(learned, key=lambda column: column.alphabet is not None))
        values = [column.encode(_first_values(data, column.position)) for column in columns]
        rows = with_values(inner, columns, values)
        design = _learn_design(columns, rows, weights)
        has_names = data.table.container != "array"
        encoder = cls(
            template._encoder, columns, design, len(names), of_members, has_names, is_table
        )
        return encoder, rows, weights

    @property
    def reserve(self) -> float:
        return self.inner.reserve

    @property
    def lengths(self) -> Ints:
        """The lengths of the training sequences."""
        return self.inner.lengths

    def positions_in(self, data: Sequences) -> list[int]:
        """Find each covariate: by name if these and the training data have names."""
        names = data.table.names
        if self.has_names and data.table.container != "array":
            found = {c.name: names.index(c.name) for c in self.columns if c.name in names}
        else:
            is_as_in_fit = data.has_channels or len(names) == self.width
            n_usable = len(names) if is_as_in_fit else 0
            found = {c.name: c.position for c in self.columns if c.position < n_usable}
        lacking = [column.name for column in self.columns if column.name not in found]
        if lacking:
            raise ValueError(
                f"The mixture was fitted with {list_some(lacking)} in {ARGUMENT}, which X does not "
                "give. Pass the columns used in fit."
            )
        return [found[column.name] for column in self.columns]

    def values_in(self, X: Any) -> list[Any]:
        """For each covariate, the user's value in each row of `X`."""
        data = read_columns(X)
        return [_first_values(data, j) for j in self.positions_in(data)]

    def for_members(self, X: Any) -> Any:
        """`X` as the members are to read it."""
        data = read_columns(X)
        return _without(X, data, self._hidden(data))

    def attach(self, inner: Any, X: Any) -> RowsWithCovariates:
        """Add the covariates of `X` to the members' encoding of it."""
        values = list(map(MembershipColumn.encode, self.columns, self.values_in(X)))
        rows = with_values(inner, self.columns, values)
        self.design.warn_of_gaps(rows.numbers, rows.levels)
        return rows

    def restored(self, result: Any, X: Any) -> Any:
        """Put the columns of `X` that the members did not get into their `result`."""
        data = read_columns(X)
        added = {j: (data.table.names[j], data.table.columns[j]) for j in self._hidden(data)}
        if not added:
            return result
        return replace(_inserted(as_table(result), added), source=data.table.source).to_user()

    def decode(self, rows: RowsWithCovariates) -> Any:
        result = self.inner.decode(rows.inner)
        pairs = zip(self.columns, [*rows.numbers.T, *rows.levels.T], strict=True)
        added = {c.position: (c.name, c.decode(values)) for c, values in pairs if not c.is_shared}
        if not added:
            return result
        data = as_sequences(result)
        if not data.has_channels:
            return _inserted(as_table(result), added).to_user()
        row = np.repeat(np.arange(len(data)), np.diff(data.starts))
        if self.has_names:
            # They go last, so that the state stays the first column after a fit to a wide frame.
            last = {j + self.width: (name, cells[row]) for j, (name, cells) in added.items()}
            return replace(data, table=_inserted(data.table, last)).to_user()
        # In an array each must have its old position. Channels that nobody reads are left empty.
        channels = dict(enumerate(data.table.columns))
        channels |= {j: cells[row] for j, (_, cells) in added.items()}
        positions = tuple(range(max(channels) + 1))
        columns = tuple(channels.get(j, np.full(len(row), np.nan)) for j in positions)
        return replace(data, table=Table(positions, columns, "array")).to_user()

    def fill(self, X: Any, rows: RowsWithCovariates, values: Floats) -> Any:
        return self.restored(self.inner.fill(self.for_members(X), rows.inner, values), X)

    def label_frame(self, rows: RowsWithCovariates, posteriors: Floats) -> pd.DataFrame:
        return self.inner.label_frame(rows.inner, posteriors)

    def missing_columns(self, X: Any, rows: RowsWithCovariates) -> pd.Index:
        data = read_columns(X)
        columns = self.inner.missing_columns(self.for_members(X), rows.inner)
        if data.has_channels or data.is_wide_frame:
            return columns
        # The members have numbered the columns of an array without the hidden ones.
        return pd.Index(np.delete(np.arange(self.width), self._hidden(data))[columns])

    def _hidden(self, data: Sequences) -> list[int]:
        """The columns that the members must not see. Unused channels they pass over anyway."""
        pairs = zip(self.columns, self.positions_in(data), strict=True)
        return [j for column, j in pairs if not (column.is_shared or data.has_channels)]


def read_columns(X: Any) -> Sequences:
    """Read `X` with its columns apart, however many it has."""
    data = as_sequences(X)
    if data.form in ("text", "lists"):
        raise ValueError(
            f"With {ARGUMENT}, X must be a table with such columns, a list of per-sequence "
            "frames or an (n, T, 1 + c) array, but it holds states only."
        )
    return replace(data, form="table", table=as_table(X)) if data.form == "matrix" else data


def _first_values(data: Sequences, position: int) -> Any:
    """A column's value for each row. That of a sequence is the first one that it shows."""
    column = data.table.columns[position]
    if not data.has_channels:
        return column
    first = data.starts[:-1] + first_marked(~pd.isna(column), data.starts)
    is_known = first < data.starts[1:]
    if is_known.all():
        return column[first]
    return take_cells(column, np.where(is_known, first, -1))


def with_values(
    inner: Any, columns: Sequence[MembershipColumn], values: Sequence[Array]
) -> RowsWithCovariates:
    """Add an array of encoded `values` for each of the `columns` to the `inner` rows."""
    n_numbers = sum(column.alphabet is None for column in columns)
    numbers, levels = np.hsplit(np.column_stack(values), [n_numbers])
    return RowsWithCovariates(inner, numbers.astype(float), levels.astype(np.int32))


def _columns_used_by(template: Density, data: Sequences) -> tuple[Hashable, ...]:
    """The names of the columns that the arguments of `template`, at any depth, single out."""
    roles = "covariates", "channels", "clocks", "time"
    keys = [key for role in roles for key in declared(template, role)]
    columns = enumerate(data.table.names)
    return tuple(name for j, name in columns if name in keys or (data.has_channels and j in keys))


def _without(X: Any, data: Sequences, positions: list[int]) -> Any:
    """`X`, which has been read as `data`, without these columns."""
    if not positions:
        return X
    kept = [j for j in range(len(data.table.names)) if j not in positions]
    if not kept:
        raise ValueError(f"Every column of X is in {ARGUMENT}; the clusters need at least one.")
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, kept]
    return replace(data, table=data.table.select(kept)).to_user()


def _learn_design(
    columns: Sequence[MembershipColumn], rows: RowsWithCovariates, weights: Floats
) -> CovariateDesign:
    labels = [column.alphabet.labels for column in columns if column.alphabet is not None]
    n_terms = len(columns) + sum(map(len, labels))
    remedy = f"Drop those {ARGUMENT} that have many levels, or merge their levels."
    check_memory(32.0 * n_terms * (len(rows) + n_terms), "The regression", remedy)
    names = [column.name for column in columns]
    numbers, levels = rows.numbers[weights > 0], rows.levels[weights > 0]
    design = CovariateDesign.learn(names, labels, numbers, levels, weights[weights > 0])
    design.warn_of_gaps(numbers, levels)
    return design


def _changes_within_rows(data: Sequences, position: int) -> bool:
    codes = pd.factorize(data.table.columns[position])[0]
    row = np.repeat(np.arange(len(data)), np.diff(data.starts))[codes >= 0]
    return bool(((np.diff(codes[codes >= 0]) != 0) & (np.diff(row) == 0)).any())


def _learn_column(
    data: Sequences, position: int, weights: Floats, is_shared: bool
) -> MembershipColumn:
    name = data.table.names[position]
    cells = _first_values(data, position)
    if pd.isna(cells)[weights > 0].all():
        raise ValueError(
            f"The covariate {name!r} is missing in every row. Drop it from {ARGUMENT}."
        )
    if data.has_channels and not is_shared and _changes_within_rows(data, position):
        warn(
            f"The covariate {name!r} changes within sequences, but a sequence has one cluster, so "
            "only its first value counts. Give it one value per sequence, such as its mean.",
            InputWarning,
        )
    alphabet = None
    if not holds_numbers(cells):
        alphabet = Alphabet.learn(factorize(cells, name), weights > 0)
        if not alphabet.is_categorical:
            warn_if_not_categorical([(name, alphabet)], len(cells))
    return MembershipColumn(name, position, alphabet, cells.dtype.name, is_shared)


def _inserted(table: Table, added: dict[int, tuple[Hashable, Any]]) -> Table:
    """Insert named columns at these positions. Those beyond the end of `table` are appended."""
    names, columns = list(table.names), list(table.columns)
    for position in sorted(added):
        names.insert(position, added[position][0])
        columns.insert(position, added[position][1])
    return Table(tuple(names), tuple(columns), table.container, table.index)
