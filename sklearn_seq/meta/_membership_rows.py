"""Rows with the covariates on which their cluster depends, and their way from and to the user.

The members of a mixture know nothing of these covariates. They get `X` without them, unless they
use them too, and their own encoded rows.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.encoding import WrappedRows, fingerprints_of
from sklearn_seq._data.frames import Table, as_list, as_numbers, as_table, holds_numbers, take_cells
from sklearn_seq._data.labels import Alphabet, factorize, warn_if_not_categorical
from sklearn_seq._regression import CovariateDesign
from sklearn_seq._sequences import Sequences, as_sequences, find_channels
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.ragged import first_marked
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

ARGUMENT = "membership_covariates"


@dataclass(frozen=True, eq=False)
class RowsWithCovariates(WrappedRows):
    """The members' `inner` rows, and for each its `numbers` and the `levels` of its categories."""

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
        own = fingerprints_of(np.hstack([self.numbers, self.levels]))
        return list(map(bytes.__add__, own, self.inner.fingerprints()))

    def filled(self, values: Floats) -> "RowsWithCovariates":
        return replace(self, inner=self.inner.filled(values))

    def absorbed_at_entry(self, fate: int) -> "RowsWithCovariates":
        return replace(self, inner=self.inner.absorbed_at_entry(fate))


@dataclass(frozen=True, eq=False)
class MembershipColumn:
    """A covariate, with its `position` in the training data. A number has no `alphabet`.

    It `is_shared` if the members use it too.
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


class Columns(NamedTuple):
    """The user's `X`, read as `data`, in whose table the covariates are at `positions`."""

    X: Any
    data: Sequences
    positions: list[int]

    @staticmethod
    def read(X: Any) -> Sequences:
        data = as_sequences(X)
        if data.form in ("text", "lists"):
            raise ValueError(
                f"With {ARGUMENT}, X must be a table with such columns, a list of per-sequence "
                "frames or an (n, T, 1 + c) array, but it holds states only."
            )
        return replace(data, form="table", table=as_table(X)) if data.form == "matrix" else data

    @classmethod
    def select(cls, X: Any, wanted: Any) -> "Columns":
        """The columns that the argument names. Those of an array go by their positions."""
        data = cls.read(X)
        if data.has_channels or data.table.container != "array":
            return cls(X, data, find_channels(data, wanted, ARGUMENT))
        as_named = replace(data, table=replace(data.table, container="pandas"))
        return cls(X, data, find_channels(as_named, wanted, ARGUMENT))

    def cells(self, position: int) -> Any:
        """A value for each row. That of a sequence is the first one that it has."""
        column, starts = self.data.table.columns[position], self.data.starts
        if not self.data.has_channels:
            return column
        first = starts[:-1] + first_marked(~pd.isna(column), starts)
        if (is_known := first < starts[1:]).all():
            return column[first]
        return take_cells(column, np.where(is_known, first, -1))

    def changes_within_rows(self, position: int) -> bool:
        if not self.data.has_channels:
            return False
        codes = pd.factorize(self.data.table.columns[position])[0]
        row = np.repeat(np.arange(len(self.data)), np.diff(self.data.starts))[codes >= 0]
        return bool(((np.diff(codes[codes >= 0]) != 0) & (np.diff(row) == 0)).any())

    def without(self, positions: Sequence[int]) -> Any:
        """`X` without these columns."""
        table = self.data.table
        if not positions:
            return self.X
        if not (kept := [j for j in range(len(table.names)) if j not in positions]):
            raise ValueError(f"Every column of X is in {ARGUMENT}; the clusters need at least one.")
        if isinstance(self.X, pd.DataFrame):
            return self.X.iloc[:, kept]
        return replace(self.data, table=table.select(kept)).to_user()


@dataclass(frozen=True, eq=False)
class MembershipEncoder:
    """The members' `inner` encoder, with the covariates' `columns`, the numbers first.

    The training data had `width` columns, of which the arguments of the members name those
    `of_members`. It `has_names` if they were frames, and `is_table` unless they had channels.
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
        cls, template: Any, X: Any, wanted: Any, sample_weight: Any
    ) -> tuple["MembershipEncoder", RowsWithCovariates, Floats]:
        """Let `template` learn its own encoding, and return all rows with their weights."""
        given = Columns.select(X, wanted)
        table, used = given.data.table, _columns_used_by(template, given.data)
        is_shared, is_table = [name in used for name in table.names], not given.data.has_channels
        # Members that select channels pass over the others, and may select them by position.
        hidden = [j for j in given.positions if not is_shared[j]]
        for_members = X if used and not is_table else given.without(hidden)
        inner, weights = template._learn_encoding(for_members, sample_weight)

        learned = (_learn_column(given, j, weights, is_shared[j]) for j in given.positions)
        columns = tuple(sorted(learned, key=lambda column: column.alphabet is not None))
        rows = with_values(inner, columns, [c.encode(given.cells(c.position)) for c in columns])
        levels = [column.alphabet.labels for column in columns if column.alphabet is not None]
        n_terms = len(columns) + sum(map(len, levels))
        remedy = f"Drop those {ARGUMENT} that have many levels, or merge their levels."
        check_memory(32.0 * n_terms * (len(rows) + n_terms), "The regression", remedy)
        covariates = rows.numbers[weights > 0], rows.levels[weights > 0]
        names = [column.name for column in columns]
        design = CovariateDesign.learn(names, levels, *covariates, weights[weights > 0])
        design.warn_of_gaps(*covariates)
        form = len(table.names), used, table.container != "array", is_table
        return cls(template._encoder, columns, design, *form), rows, weights

    @property
    def reserve(self) -> float:
        return self.inner.reserve

    @property
    def lengths(self) -> Ints:
        """Those of the training sequences."""
        return self.inner.lengths

    def find(self, X: Any) -> Columns:
        """The covariates in `X`: by name if it and the training data have names."""
        data = Columns.read(X)
        names = data.table.names
        if self.has_names and data.table.container != "array":
            found = [names.index(c.name) if c.name in names else None for c in self.columns]
        else:
            is_as_in_fit = data.has_channels or len(names) == self.width
            found = [
                c.position if is_as_in_fit and c.position < len(names) else None
                for c in self.columns
            ]
        if lacking := [c.name for c, j in zip(self.columns, found, strict=True) if j is None]:
            raise ValueError(
                f"The mixture was fitted with {list_some(lacking)} in {ARGUMENT}, which X does not "
                "give. Pass the columns used in fit."
            )
        return Columns(X, data, [j for j in found if j is not None])

    def for_members(self, given: Columns) -> Any:
        """The data as the members read them. They pass over channels that they do not use."""
        return given.without(self._hidden(given))

    def attach(self, inner: Any, given: Columns) -> RowsWithCovariates:
        """The members' encoded rows, with the `given` covariates."""
        pairs = zip(self.columns, given.positions, strict=True)
        rows = with_values(inner, self.columns, [c.encode(given.cells(j)) for c, j in pairs])
        self.design.warn_of_gaps(rows.numbers, rows.levels)
        return rows

    def restored(self, result: Any, given: Columns) -> Any:
        """What the members made of the `given` data, with the columns that they did not get."""
        if not (hidden := self._hidden(given)):
            return result
        original = given.data.table
        added = {j: (original.names[j], original.columns[j]) for j in hidden}
        table = _inserted(as_table(result), added)
        return replace(table, source=original.source).to_user()

    def decode(self, rows: RowsWithCovariates) -> Any:
        result = self.inner.decode(rows.inner)
        pairs = zip(self.columns, [*rows.numbers.T, *rows.levels.T], strict=True)
        added = {c.position: (c.name, c.decode(x)) for c, x in pairs if not c.is_shared}
        if not added:
            return result
        if not (data := as_sequences(result)).has_channels:
            return _inserted(as_table(result), added).to_user()
        row = np.repeat(np.arange(len(data)), np.diff(data.starts))
        added = {j: (name, cells[row]) for j, (name, cells) in added.items()}
        if self.has_names:
            # The state stays the first column, also after a fit to a wide frame.
            table = _inserted(data.table, {j + self.width: pair for j, pair in added.items()})
            return replace(data, table=table).to_user()
        channels = dict(enumerate(data.table.columns)) | {j: x for j, (_, x) in added.items()}
        names, unused = tuple(range(max(channels) + 1)), np.full(len(row), np.nan)
        table = Table(names, tuple(channels.get(j, unused) for j in names), "array")
        return replace(data, table=table).to_user()

    def fill(self, X: Any, rows: RowsWithCovariates, values: Floats) -> Any:
        given = self.find(X)
        return self.restored(self.inner.fill(self.for_members(given), rows.inner, values), given)

    def label_frame(self, rows: RowsWithCovariates, posteriors: Floats) -> pd.DataFrame:
        return self.inner.label_frame(rows.inner, posteriors)

    def missing_columns(self, X: Any, rows: RowsWithCovariates) -> pd.Index:
        given = self.find(X)
        columns = self.inner.missing_columns(self.for_members(given), rows.inner)
        if given.data.has_channels or given.data.table.container != "array":
            return columns
        return pd.Index(np.delete(np.arange(self.width), self._hidden(given))[columns])

    def _hidden(self, given: Columns) -> list[int]:
        """The columns of a table that the members must not see."""
        if given.data.has_channels:
            return []
        return [j for c, j in zip(self.columns, given.positions, strict=True) if not c.is_shared]


def with_values(
    inner: Any, columns: Sequence[MembershipColumn], values: Sequence[Array]
) -> RowsWithCovariates:
    """The `inner` rows with the encoded `values` of each of the `columns`."""
    n_numbers, matrix = sum(c.alphabet is None for c in columns), np.column_stack(values)
    numbers, levels = matrix[:, :n_numbers], matrix[:, n_numbers:]
    return RowsWithCovariates(inner, numbers.astype(float), levels.astype(np.int32))


def _columns_used_by(template: Any, data: Sequences) -> tuple[Hashable, ...]:
    """The columns that the arguments of `template`, at any depth, single out."""
    roles = "covariates", "channels", "clocks", "time"
    arguments = template.get_params().items()
    keys = [key for name, value in arguments if name.endswith(roles) for key in as_list(value)]
    columns = enumerate(data.table.names)
    return tuple(name for j, name in columns if name in keys or (data.has_channels and j in keys))


def _learn_column(
    given: Columns, position: int, weights: Floats, is_shared: bool
) -> MembershipColumn:
    name, cells = given.data.table.names[position], given.cells(position)
    if pd.isna(cells)[weights > 0].all():
        raise ValueError(
            f"The covariate {name!r} is missing in every row. Drop it from {ARGUMENT}."
        )
    if not is_shared and given.changes_within_rows(position):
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
    """`table` with further named columns at these positions, or at its end."""
    names, columns = list(table.names), list(table.columns)
    for position in sorted(added):
        names.insert(position, added[position][0])
        columns.insert(position, added[position][1])
    return Table(tuple(names), tuple(columns), table.container, table.index)
