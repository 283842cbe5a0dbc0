"""The cases behind weighted rows, to resample, permute or split."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.weights import are_counts
from sklearn_seq._utils.checks import are_whole
from sklearn_seq._utils.types import Floats, Ints


class Units(NamedTuple):
    """What was sampled independently: unit `of_row[i]` occurs `counts` times, and holds row i.

    Counts stand for so many equal cases. With other weights a row, or a group of rows, is one unit
    and keeps its weights: each of its copies gives row i the weight `weights[i]`.
    """

    of_row: Ints
    counts: Ints
    weights: Floats

    @classmethod
    def of(cls, weights: Floats, groups: Any = None, weight_type: str | None = None) -> "Units":
        """The units behind rows with these weights, given the arguments of these names."""
        if groups is not None:
            of_row = codes_of(groups, "groups", len(weights))
            return cls(of_row, (np.bincount(of_row, weights) > 0).astype(np.int64), weights)
        rows = np.arange(len(weights))
        if are_counts(weights, weight_type):
            if not are_whole(weights):
                raise ValueError(
                    "weight_type='count' needs whole numbers in sample_weight, to resample or "
                    "split the cases. Round them, or pass weight_type='survey'."
                )
            return cls(rows, weights.astype(np.int64), np.ones(len(weights)))
        return cls(rows, (weights > 0).astype(np.int64), weights)

    def row_weights(self, counts: Ints) -> Floats:
        """The weight of each row if the units occur so often."""
        return counts[self.of_row] * self.weights

    def resample(self, rng: np.random.Generator) -> Floats:
        """The weight of each row after drawing as many units as there are, with replacement."""
        total = self.counts.sum()
        return self.row_weights(rng.multinomial(total, self.counts / total))

    def deal(self, sizes: Ints, rng: np.random.Generator) -> list[Floats]:
        """Deal the units at random into parts of these sizes, and give each part's row weights."""
        left, parts = self.counts, []
        for size in sizes:
            taken = rng.multivariate_hypergeometric(left, size)
            left = left - taken
            parts.append(self.row_weights(taken))
        return parts


def codes_of(values: Any, name: str, n_rows: int) -> Ints:
    """Number the distinct values of an argument that has one for each row."""
    if np.shape(values) != (n_rows,):
        raise ValueError(
            f"{name} has shape {np.shape(values)}, but X has {n_rows} rows; give one value per row."
        )
    codes = pd.factorize(pd.Series(np.asarray(values, dtype=object)))[0]
    if codes.min() < 0:
        raise ValueError(f"{name} is missing in row {codes.argmin()}; drop or label such rows.")
    return codes
