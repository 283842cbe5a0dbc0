"""Encoding of the columns that a model uses, which may be discrete or continuous."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_seq._data.encoding import WrappedRows, fill_labels, fingerprints_of
from sklearn_seq._data.frames import Table, as_table, replace_cells
from sklearn_seq._data.labels import MISSING, Alphabet, as_index, declared_per_column
from sklearn_seq._data.table import TableEncoder, TableRows
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.graphical._formula import ColumnFinder


@dataclass(frozen=True, eq=False)
class MixedRows(WrappedRows):
    """The codes of the discrete variables, and the values of the continuous ones or NaN."""

    labels: TableRows
    values: Floats

    @cached_property
    def inner(self) -> TableRows:
        return self.labels

    def take(self, index: Ints) -> Self:
        return type(self)(self.labels.take(index), self.values[index])

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        labels = TableRows.concatenate([part.labels for part in parts])
        return cls(labels, np.concatenate([part.values for part in parts]))

    def fingerprints(self) -> list[bytes]:
        return fingerprints_of(np.hstack([self.codes, self.values]))

    def count_observed(self) -> Ints:
        return self.labels.count_observed() + (~np.isnan(self.values)).sum(axis=1)

    def gaps(self) -> Array:
        """Mark the missing cells, with the variables in the model's order."""
        return np.hstack([self.codes == MISSING, np.isnan(self.values)])

    def missing_cell_rows(self) -> Ints:
        return np.nonzero(self.gaps())[0]

    def missing_is_label(self) -> Array:
        return np.nonzero(self.gaps())[1] < self.codes.shape[1]

    def filled(self, values: Floats) -> Self:
        is_label = self.missing_is_label()
        measurements = self.values.copy()
        measurements[np.isnan(measurements)] = values[~is_label]
        return type(self)(self.labels.filled(values[is_label]), measurements)


@dataclass(frozen=True)
class MixedEncoder:
    """Picks a model's variables out of the user's `columns` and encodes them.

    `positions` has the column of each variable: first the discrete ones, which `labels` encodes,
    then the continuous ones.
    """

    columns: tuple[Hashable, ...]
    positions: tuple[int, ...]
    labels: TableEncoder

    @property
    def alphabets(self) -> Sequence[Alphabet]:
        return self.labels.alphabets

    @classmethod
    def learn(
        cls,
        table: Table,
        weights: Floats,
        discrete: Sequence[int],
        continuous: Sequence[int],
        *,
        categories: Any = "auto",
        missing: str = "marginalize",
        handle_unknown: str = "error",
        smoothing: float | str = 0,
    ) -> tuple[Self, MixedRows]:
        """Learn the labels of the `discrete` columns, and encode them and the `continuous`."""
        labels, codes = TableEncoder.learn(
            table.select(discrete),
            weights,
            categories=_declared(categories, table.names, discrete),
            missing=missing,
            handle_unknown=handle_unknown,
            smoothing=smoothing,
        )
        values = _read_values(table, continuous, missing, weights > 0)
        if continuous and _is_covariance(table):
            warn(
                "X is square and symmetric like a covariance matrix, but its rows are taken as "
                "cases. For a covariance matrix use GaussianGraphicalModel.fit_covariance(S, n), "
                "or ci_test(S, ..., n=n).",
                InputWarning,
            )
        return cls(table.names, (*discrete, *continuous), labels), MixedRows(codes, values)

    @property
    def reserve(self) -> float:
        return self.labels.reserve

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The number of labels of each discrete variable."""
        return tuple(map(len, self.labels.alphabets))

    @cached_property
    def names(self) -> tuple[Hashable, ...]:
        """The name of each variable."""
        return tuple(self.columns[j] for j in self.positions)

    @cached_property
    def finder(self) -> ColumnFinder:
        """Finds the number of a variable from what a user calls it."""
        unused = sorted(set(range(len(self.columns))).difference(self.positions))
        return ColumnFinder(self.names, [self.columns[j] for j in unused])

    def named(self, variables: Iterable[int]) -> tuple[Hashable, ...]:
        """Name some variables, in the order of the user's columns."""
        return tuple(self.columns[j] for j in sorted(self.positions[v] for v in variables))

    def name_sets(self, sets: Iterable[Sequence[int]]) -> list[tuple[Hashable, ...]]:
        """Name sets of variables, and sort the sets too in the order of the user's columns."""
        ordered = sorted(sorted(self.positions[v] for v in variables) for variables in sets)
        return [tuple(self.columns[j] for j in positions) for positions in ordered]

    def find_discrete(self, variables: Any, argument: str = "variables") -> list[int]:
        """Find the discrete variables that an argument names, or all of them if it is None."""
        found = list(range(len(self.sizes)))
        if variables is not None:
            found = self.finder.find_all(variables, argument)
        continuous = [self.names[v] for v in found if v >= len(self.sizes)]
        if continuous:
            raise ValueError(f"{argument} must be discrete, but {list_some(continuous)} is not.")
        if not found:
            raise ValueError(f"{argument} must name at least one discrete column.")
        return found

    def cell_index(self, variables: Sequence[int], codes: Ints | None = None) -> pd.Index:
        """Label all cells of a table of discrete variables, or those of some rows of `codes`."""
        levels = [as_index(self.alphabets[v].labels, self.names[v]) for v in variables]
        if codes is not None:
            levels = [level[codes[:, v]] for level, v in zip(levels, variables, strict=True)]
        if len(levels) < 2:
            return levels[0] if levels else pd.Index(["all"])
        return (pd.MultiIndex.from_product if codes is None else pd.MultiIndex.from_arrays)(levels)

    def holds_only_variables(self, columns: tuple[Hashable, ...] | int) -> bool:
        """Tell whether these columns, or this many, are just the variables, as in a sample."""
        n = len(self.positions)
        return n < len(self.columns) and columns in (n, self.named(range(n)))

    def encode(self, X: Any) -> MixedRows:
        table = as_table(X)
        positions, n_discrete = self._locate(table), len(self.sizes)
        codes = self.labels.encode_at(table, positions[:n_discrete])
        return MixedRows(codes, _read_values(table, positions[n_discrete:], self.labels.missing))

    def decode(self, rows: MixedRows) -> Any:
        columns = [*map(Alphabet.decode, self.labels.alphabets, rows.codes.T), *rows.values.T]
        ordered = tuple(columns[v] for v in np.argsort(self.positions))
        return Table(self.named(range(len(columns))), ordered, self.labels.container).to_user()

    def label_frame(self, rows: MixedRows, posteriors: Floats) -> pd.DataFrame:
        return self.labels.label_frame(rows.labels, posteriors)

    def missing_columns(self, X: Any, rows: MixedRows) -> pd.Index:
        table = as_table(X)
        names = as_index([table.names[j] for j in self._locate(table)])
        return names[np.nonzero(rows.codes == MISSING)[1]]

    def fill(self, X: Any, rows: MixedRows, values: Floats) -> Any:
        """Copy `X` with `values` in the missing cells of its variables."""
        table = as_table(X)
        positions, n_discrete = self._locate(table), len(self.sizes)
        filled = rows.filled(values)
        table = fill_labels(table, positions[:n_discrete], self.alphabets, rows.codes, filled.codes)
        columns, gaps = list(table.columns), np.isnan(rows.values)
        for k in np.flatnonzero(gaps.any(axis=0)).tolist():
            j = positions[n_discrete + k]
            columns[j] = _put(columns[j], gaps[:, k], filled.values[gaps[:, k], k])
        return replace(table, columns=tuple(columns)).to_user()

    def _locate(self, table: Table) -> Sequence[int]:
        """Find the column of each variable in `table`."""
        columns = len(table.names) if table.container == "array" else table.names
        if self.holds_only_variables(columns):
            return np.argsort(np.argsort(self.positions)).tolist()
        if not table.has_columns(self.columns, self.labels.container):
            raise ValueError(
                f"X must have the columns of the training data, {list_some(self.columns)}, or "
                f"just the model's variables, in that order; got {list_some(table.names)}."
            )
        return self.positions


def _is_covariance(table: Table) -> bool:
    """Tell whether the numeric columns make a symmetric matrix with a positive diagonal."""
    numeric = [column for column in table.columns if column.dtype.kind in "iuf"]
    if len(numeric) != table.n_rows or len(numeric) < 2:
        return False
    matrix = np.array([_as_floats(column, None) for column in numeric])
    return bool((matrix.diagonal() > 0).all() and np.allclose(matrix, matrix.T, rtol=1e-3, atol=0))


def _declared(categories: Any, names: Sequence[Hashable], discrete: Sequence[int]) -> Any:
    """Pick the `categories` of the discrete variables. A list may cover them or all columns."""
    if not discrete:
        return "auto"
    fits = isinstance(categories, list | tuple) and len(categories) == len(discrete)
    if fits or isinstance(categories, str):
        return categories
    declared = declared_per_column(categories, names)
    return {names[j]: declared[j] for j in discrete if declared[j] is not None}


def _read_values(
    table: Table, positions: Sequence[int], missing: str, present: Any = slice(None)
) -> Floats:
    """Read the columns at `positions` as floats. Only rows that are `present` can be refused."""
    values = np.empty((table.n_rows, len(positions)), order="F")
    for k, j in enumerate(positions):
        values[:, k] = _as_floats(table.columns[j], table.names[j])
    names = [table.names[j] for j in positions]
    infinite = [*compress(names, np.isinf(values[present]).any(axis=0))]
    if infinite:
        raise ValueError(
            f"Column {list_some(infinite)} holds infinity; replace it by a finite number, or by "
            "NaN to treat it as missing."
        )
    if missing == "error" and np.isnan(values[present]).any():
        raise ValueError(
            f"Column {list_some(compress(names, np.isnan(values[present]).any(axis=0)))} has "
            "missing cells (NaN or None), and missing='error'. Fill them, or use "
            "missing='marginalize'."
        )
    return values


def _as_floats(column: Any, name: Hashable) -> Floats:
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r} must hold real numbers.")
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
    remedy = "Drop it, or make it a discrete column of a MixedGraphicalModel."
    if column.dtype.kind in "mM":
        raise ValueError(f"Column {name!r} holds dates or durations; convert them to numbers.")
    cells = np.asarray(column, dtype=object)
    try:
        return np.where(pd.isna(cells), np.nan, cells).astype(np.float64)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Column {name!r} must hold numbers ({error}). {remedy}") from None


def _put(column: Any, where: Array, values: Floats) -> Any:
    """Copy a numeric column with `values` in some cells; integers give way to floats."""
    if column.dtype.kind not in "iuf":
        return replace_cells(column, where, values)
    column = column.copy() if column.dtype.kind == "f" else column.astype("Float64")
    column[where] = values
    return column
