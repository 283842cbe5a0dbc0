"""Training rows, and an order for them on which random draws can rest."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from sklearn_seq._core.labels import MISSING
from sklearn_seq._core.table import TableEncoder
from sklearn_seq._core.types import Floats, Ints


class Columns(NamedTuple):
    """The names of the columns, and their labels by code, as numbers that all columns share."""

    names: Sequence[Hashable]
    labels: Sequence[Ints]

    @classmethod
    def from_encoder(cls, encoder: TableEncoder) -> "Columns":
        number: dict[Hashable, int] = {}
        labels = [
            np.array([number.setdefault(label, len(number)) for label in alphabet.labels])
            for alphabet in encoder.alphabets
        ]
        return cls(encoder.names, labels)

    def sizes(self) -> Ints:
        return np.fromiter(map(len, self.labels), dtype=np.int64)

    def select(self, columns: slice) -> "Columns":
        return Columns(self.names[columns], self.labels[columns])


class Sample(NamedTuple):
    """Rows, their weights, and how many independent cases each stands for."""

    codes: Ints
    weights: Floats
    n_cases: Ints

    @classmethod
    def from_weights(cls, codes: Ints, weights: Floats) -> "Sample":
        """Weights are frequencies, but fractions that average about 1 belong to single cases."""
        single = weights.mean() < 2 and (weights != weights.round()).any()
        n_cases = np.ones(len(weights)) if single else np.ceil(weights).clip(max=2**40)
        return cls(codes, weights, n_cases.astype(np.int64))

    @classmethod
    def join(cls, *samples: "Sample") -> "Sample":
        return cls(*map(np.concatenate, zip(*samples, strict=True)))

    def select(self, columns: slice) -> "Sample":
        return self._replace(codes=self.codes[:, columns])

    def part(self, n_cases: Ints) -> "Sample":
        """So many of the cases of each row; rows with none are dropped."""
        rows = np.flatnonzero(n_cases)
        share = n_cases[rows] / self.n_cases[rows]
        return Sample(self.codes[rows], self.weights[rows] * share, n_cases[rows])


def put_in_order(sample: Sample, columns: Columns) -> tuple[Sample, Columns, list[Ints]]:
    """Pool equal rows, and order rows and labels so that their order and spelling have no part.

    Also returns, for each column, the old code of each new one. Labels that do not occur are
    dropped; a column without any gets a single new label throughout.
    """
    sizes, codes = columns.sizes(), np.asfortranarray(np.maximum(sample.codes, MISSING))
    orders = _order_labels(codes, sample.weights, sizes)
    labels: list[Ints] = []
    fingerprint = np.zeros(len(codes), dtype=np.uint64)
    salts = np.split(hash_array(np.arange((sizes + 1).sum())), (sizes + 1).cumsum()[:-1])
    unnamed = max(shared.max() for shared in columns.labels) + 1
    for column, order, salt, shared in zip(codes.T, orders, salts, columns.labels, strict=True):
        rank = np.full(len(shared) + 1, MISSING if len(order) else 0, dtype=np.int32)
        rank[order] = np.arange(len(order))
        column[:] = rank[column]
        fingerprint += salt[column]
        labels.append(shared[order] if len(order) else np.array([unnamed + len(labels)]))
    _, first, row = np.unique(fingerprint, return_index=True, return_inverse=True)
    n_cases = np.bincount(row, sample.n_cases).astype(np.int64)
    pooled = Sample(codes[first], np.bincount(row, sample.weights), n_cases)
    return pooled, Columns(columns.names, labels), orders


def _order_labels(codes: Ints, weights: Floats, sizes: Ints) -> list[Ints]:
    """The codes that each column shows, by falling weight, and then by the company they keep."""

    def totals(values: Floats) -> list[Floats]:
        # Missing cells come first. Single precision hides the order of summation.
        return [
            np.bincount(column + 1, values, size + 1).astype(np.float32)
            for column, size in zip(codes.T, sizes, strict=True)
        ]

    weight = company = totals(weights)
    for _ in range(2):
        if all(len(set(of := values[1:][values[1:] > 0])) == len(of) for values in company):
            break
        of_row = np.zeros(len(codes), dtype=np.uint64)
        for j, (column, values) in enumerate(zip(codes.T, company, strict=True)):
            known_by = values.view(np.uint32) + np.uint64(j << 33)
            known_by[0] += np.uint64(1 << 32)
            of_row += hash_array(known_by)[column + 1]
        company = totals(weights * (1 + hash_array(of_row) / 2.0**64))
    return [
        np.lexsort((second[1:], -first[1:]))[: np.count_nonzero(first[1:])]
        for first, second in zip(weight, company, strict=True)
    ]
