"""Training rows and their columns, and an order for them on which seeded draws can rest."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from sklearn_seq._data.labels import MISSING
from sklearn_seq._data.table import TableEncoder
from sklearn_seq._utils.checks import are_whole
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Columns:
    """The names and the labels of a table's columns.

    Each column has its own codes, or *symbols*. `labels[j][symbol]` is a number for the label that
    all columns share, and `absorbing` holds such numbers. A *slot* is a column with one of its
    symbols; slots are numbered column by column.
    """

    names: Sequence[Hashable]
    labels: Sequence[Ints]
    absorbing: tuple[int, ...] = ()

    @classmethod
    def from_encoder(cls, encoder: TableEncoder, absorbing: tuple[int, ...]) -> "Columns":
        """With `absorbing` codes, all columns have one alphabet, so the codes are the numbers."""
        number: dict[Hashable, int] = {}
        labels = [
            np.array([number.setdefault(label, len(number)) for label in alphabet.labels])
            for alphabet in encoder.alphabets
        ]
        return cls(encoder.names, labels, absorbing)

    @cached_property
    def sizes(self) -> Ints:
        return np.fromiter(map(len, self.labels), dtype=np.int64)

    @cached_property
    def first_slot(self) -> Ints:
        """The first slot of each column, and then the number of slots."""
        return starts_of(self.sizes)

    @cached_property
    def column_of_slot(self) -> Ints:
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @cached_property
    def label_of_slot(self) -> Ints:
        return np.concatenate(self.labels)

    @cached_property
    def is_absorbing(self) -> Array:
        """Whether each slot has an absorbing label."""
        return (self.label_of_slot[:, None] == self.absorbing).any(axis=1)

    def next_slots(self, slots: Ints, symbols: Ints) -> Ints:
        """The slot of each symbol in the column that follows the matching one of `slots`."""
        return self.first_slot[self.column_of_slot[slots] + 1] + symbols

    def select(self, columns: slice) -> "Columns":
        return replace(self, names=self.names[columns], labels=self.labels[columns])

    def sequels(self) -> Ints:
        """For each slot, the symbol that must follow it in the next column, or else -1."""
        sequels = np.full(self.first_slot[-1], -1, dtype=np.int64)
        for label in self.absorbing:
            slots = np.flatnonzero(self.label_of_slot == label)  # Every column has one.
            sequels[slots[:-1]] = (slots - self.first_slot[:-1])[1:]
        return sequels

    def until_absorbed(self, codes: Ints) -> Ints:
        """A table of `codes` in which the cells that follow an absorbing label are missing."""
        if not self.absorbing:
            return codes
        is_absorbed = self.is_absorbing[codes + self.first_slot[:-1]] & (codes >= 0)
        return np.where(is_absorbed.cumsum(axis=1) > is_absorbed, MISSING, codes)


class WeightedRows(NamedTuple):
    """Rows, their weights, and how many independent cases each row stands for."""

    codes: Ints
    weights: Floats
    n_cases: Ints

    @classmethod
    def from_weights(cls, codes: Ints, weights: Floats, weight_type: str | None) -> "WeightedRows":
        """Without a `weight_type`, weights are counts unless they are small fractions."""
        are_single_cases = weight_type == "survey"
        if weight_type is None:
            are_single_cases = weights.mean() < 2 and not are_whole(weights)
        n_cases = np.ones(len(weights)) if are_single_cases else np.ceil(weights).clip(max=2**40)
        return cls(codes, weights, n_cases.astype(np.int64))

    @classmethod
    def join(cls, *parts: "WeightedRows") -> "WeightedRows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, columns: slice) -> "WeightedRows":
        return self._replace(codes=self.codes[:, columns])

    def part(self, n_cases: Ints) -> "WeightedRows":
        """Take so many of the cases of each row, and drop the rows that have none left."""
        rows = np.flatnonzero(n_cases)
        share = n_cases[rows] / self.n_cases[rows]
        return WeightedRows(self.codes[rows], self.weights[rows] * share, n_cases[rows])


def put_in_order(rows: WeightedRows, columns: Columns) -> tuple[WeightedRows, Columns, list[Ints]]:
    """Pool equal rows, and order rows and labels so that their order and spelling have no part.

    Seeded draws then give the same fit however the user arranged the data. The last result has, for
    each column, the old code of each new one. Labels that do not occur are dropped, and a column
    without any gets a single new label throughout. Where some labels are absorbing, all are kept,
    since a gap may need any of them.
    """
    # Here each column has one more slot, its first, for the missing cells.
    n_slots = columns.sizes + 1
    first_slot = starts_of(n_slots)
    cells = np.add(np.maximum(rows.codes, MISSING).T, 1, order="C")
    new_code, old_codes = _order_labels(cells, rows.weights, first_slot, bool(columns.absorbing))

    # Rows are pooled and sorted by a hash: the sum of the hashes of their cells' new slots.
    new_slot = first_slot[:-1].repeat(n_slots) + new_code % n_slots.repeat(n_slots)
    hashes = _row_sums(cells, hash_array(new_slot.astype(np.uint64)), first_slot)
    _, example, pooled_row = np.unique(hashes, return_index=True, return_inverse=True)
    codes = np.empty((len(example), len(cells)), dtype=np.int32)
    for j, start in enumerate(first_slot[:-1]):
        codes[:, j] = new_code[start:].take(cells[j].take(example))
    n_cases = np.bincount(pooled_row, rows.n_cases).astype(np.int64)
    pooled = WeightedRows(codes, np.bincount(pooled_row, rows.weights), n_cases)

    unused_label = columns.label_of_slot.max() + 1
    labels = [
        columns.labels[j][kept] if len(kept) else np.array([unused_label + j])
        for j, kept in enumerate(old_codes)
    ]
    return pooled, replace(columns, labels=labels), old_codes


def _order_labels(
    cells: Ints, weights: Floats, first_slot: Ints, keep_all: bool
) -> tuple[Ints, list[Ints]]:
    """Order each column's labels by falling weight, and break ties without their spelling.

    Tied labels get a signature: their weight with each row's share perturbed by a hash of the
    weights of that row's labels. Labels that occur in different rows then differ in it. If ties
    remain, a second round hashes the signatures.

    `cells` is (n_columns, n_rows), and holds positions among the slots of each column. The results
    are the new code of each slot, and for each column the old code of each new one.
    """
    n_slots = np.diff(first_slot)
    column = np.arange(len(cells)).repeat(n_slots)
    code = np.arange(first_slot[-1]) - first_slot[column] - 1

    def sum_by_slot(values: Floats) -> Floats:
        # Single precision hides the order of summation.
        sums = map(np.bincount, cells, [values] * len(cells), n_slots.tolist())
        return np.concatenate(list(sums), dtype=np.float32)

    weight = signature = sum_by_slot(weights)
    occurs = (weight > 0) & (code >= 0)
    for _ in range(2):
        # A slot's key holds the bits of its signature, whether it is that of gaps, and its column.
        key = signature.view(np.uint32) + (column << 33) + ((code < 0) << np.int64(32))
        if len(set(key[occurs].tolist())) == occurs.sum():
            break
        row_hashes = _row_sums(cells, hash_array(key.view(np.uint64)), first_slot)
        signature = sum_by_slot(weights * (1 + hash_array(row_hashes) / 2.0**64))

    order = np.lexsort((signature, -weight, code >= 0, column))
    new_code = np.empty(len(code), dtype=np.int32)
    new_code[order] = code
    n_kept = n_slots - 1 if keep_all else np.bincount(column[occurs], minlength=len(cells))
    new_code[n_kept[column] == 0] = 0
    old_code = code[order]
    return new_code, [old_code[i : i + n] for i, n in zip(first_slot + 1, n_kept, strict=False)]


def _row_sums(cells: Ints, values: Array, first_slot: Ints) -> Array:
    """For each row, the sum of the `values` of its cells' slots."""
    sums = np.zeros(cells.shape[1], dtype=values.dtype)
    for column, start in zip(cells, first_slot.tolist(), strict=False):
        sums += values[start:].take(column)
    return sums
