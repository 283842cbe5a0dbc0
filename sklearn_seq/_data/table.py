"""Encoding of fixed-width tables, with an alphabet per column."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_seq._data.encoding import (
    Rows,
    encode_columns,
    fill_labels,
    fingerprints_of,
    reserved_probability,
)
from sklearn_seq._data.frames import Table, as_table
from sklearn_seq._data.labels import (
    MISSING,
    Alphabet,
    as_index,
    declared_per_column,
    factorize_columns,
    learn_alphabets,
    sort_labels,
    warn_if_not_categorical,
)
from sklearn_seq._data.unknown import warn_of_unknown_labels
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class TableRows(Rows):
    """An (n_rows, n_columns) array of int32 codes, in either memory order."""

    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    def with_codes(self, codes: Ints) -> Self:
        return replace(self, codes=codes)

    def take(self, index: Ints) -> Self:
        return self.with_codes(self.codes.T.take(index, axis=1).T)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return parts[0].with_codes(np.concatenate([part.codes for part in parts]))

    def fingerprints(self) -> list[bytes]:
        return fingerprints_of(self.codes)

    @cached_property
    def is_complete(self) -> bool:
        return bool(self.codes.min(initial=0) >= 0)

    def count_known(self) -> Ints:
        if self.is_complete:
            return np.full(len(self), self.codes.shape[1])
        return (self.codes >= 0).sum(axis=1)


@dataclass(frozen=True)
class TableEncoder:
    """The alphabets of a table's columns, and the rules for missing and unknown cells."""

    names: tuple[Hashable, ...]
    alphabets: tuple[Alphabet, ...]
    container: str
    missing: str
    handle_unknown: str
    reserve: float

    @classmethod
    def learn(
        cls,
        table: Table,
        weights: Floats,
        *,
        categories: Any = "auto",
        missing: str = "marginalize",
        handle_unknown: str = "smooth",
        smoothing: float | str = "auto",
    ) -> tuple[Self, TableRows]:
        """Learn the alphabets from the rows of positive weight, and encode every row."""
        declared = declared_per_column(categories, table.names)
        columns = factorize_columns(table)
        codes = np.empty((len(weights), len(columns)), dtype=np.int32, order="F")
        present = None if weights.all() else np.broadcast_to(weights[:, None] > 0, codes.shape)
        alphabets, undeclared = learn_alphabets(columns, present, declared, missing)
        warn_if_not_categorical(undeclared.items(), int(np.count_nonzero(weights)))
        if isinstance(categories, str) and categories == "shared":
            shared = _shared_labels(alphabets, missing)
            alphabets = [replace(alphabet, labels=shared) for alphabet in alphabets]
        encode_columns(codes, columns, alphabets, missing, "smooth", present)
        rows = TableRows(codes)
        reserve = reserved_probability(rows, weights, handle_unknown, smoothing)
        encoder = cls(
            table.names, tuple(alphabets), table.container, missing, handle_unknown, reserve
        )
        return encoder, rows

    @cached_property
    def sizes(self) -> Ints:
        """The number of labels in each column."""
        return np.array([len(alphabet) for alphabet in self.alphabets], dtype=np.int64)

    def select(self, columns: slice) -> Self:
        """The encoder of some of the columns."""
        return replace(self, names=self.names[columns], alphabets=self.alphabets[columns])

    def encode(self, X: Any) -> TableRows:
        """Encode `X`, which must have the columns of the training data."""
        table = as_table(X)
        if not table.has_columns(self.names, self.container):
            raise ValueError(
                f"Expected the {len(self.names)} columns {list_some(self.names)}, in this order; "
                f"got the {len(table.names)} columns {list_some(table.names)}."
            )
        return self.encode_at(table, range(len(self.names)))

    def encode_at(self, table: Table, positions: Sequence[int]) -> TableRows:
        """Encode the columns that lie at these `positions` of `table`."""
        columns = factorize_columns(replace(table.select(positions), names=self.names))
        codes = np.empty((table.n_rows, len(columns)), dtype=np.int32, order="F")
        encode_columns(codes, columns, self.alphabets, self.missing, self.handle_unknown)
        warn_of_unknown_labels(columns, self.alphabets, codes)
        return TableRows(codes)

    def decode(self, rows: TableRows) -> Any:
        columns = tuple(map(Alphabet.decode, self.alphabets, rows.codes.T))
        return Table(self.names, columns, self.container).to_user()

    def fill(self, X: Any, rows: TableRows, values: Floats) -> Any:
        positions, filled = range(len(self.names)), rows.filled(values)
        return fill_labels(
            as_table(X), positions, self.alphabets, rows.codes, filled.codes
        ).to_user()

    def label_frame(self, rows: TableRows, posteriors: Floats) -> pd.DataFrame:
        """The frame has the labels of all columns with gaps. One that a column lacks gets 0."""
        column_of_cell = np.nonzero(rows.codes == MISSING)[1]
        cells_by_column = pd.Series(column_of_cell).groupby(column_of_cell).indices
        alphabets = [self.alphabets[j] for j in cells_by_column] or self.alphabets
        labels = max(alphabets, key=len).labels
        union = {label for alphabet in alphabets for label in alphabet.labels}
        if len(union) > len(labels):
            labels = (*sort_labels(union - {None}), *union & {None})
        place = {label: k for k, label in enumerate(labels)}
        proba = np.zeros((len(column_of_cell), len(labels)))
        for alphabet, cells in zip(alphabets, cells_by_column.values(), strict=False):
            places = [place[label] for label in alphabet.labels]
            proba[np.ix_(cells, places)] = posteriors[cells, : len(alphabet)]
        return pd.DataFrame(proba, columns=as_index(labels))

    def missing_columns(self, X: Any, rows: TableRows) -> pd.Index:
        names = self.names if self.container != "array" else as_table(X).names
        return as_index(names)[np.nonzero(rows.codes == MISSING)[1]]


def _shared_labels(alphabets: Sequence[Alphabet], missing: str) -> tuple[Any, ...]:
    """The labels of all columns: those of categoricals in their order, then the others sorted."""
    ordered = [label for a in alphabets if a.is_categorical for label in a.known_labels]
    every = sort_labels(label for a in alphabets for label in a.known_labels)
    labels = list(dict.fromkeys(ordered + every))
    if not labels or (missing == "category" and any(None in a.labels for a in alphabets)):
        labels.append(None)
    return tuple(labels)
