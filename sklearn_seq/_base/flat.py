"""Models whose parameters are one flat vector of probabilities, and the E step of their mixtures.

EM on such a model takes a few products of matrices, where refitting an estimator takes thousands of
Python calls. So a mixture compares its starts on one.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints

LEAST_SHARE = 1e-12
"""During EM, every row keeps this share in every cluster, and every cell this probability.

So no member ever finds a row impossible, and no product becomes a subnormal number, which is slow.
"""
# Products with a dense matrix are faster if at least one in so many of its entries is not 0. Sparse
# ones alone would make a mixture of chains on a small alphabet 40% slower.
_MOST_ENTRIES_PER_COUNT = 8


def share_out(log_priors: Floats | float, scores: Floats) -> tuple[Floats, Floats]:
    """The E step of a mixture: each row's log-probability, and its shares in the clusters.

    `scores` holds the log-probability of each row in each cluster, in the shape (..., n_clusters,
    n_rows). The `log_priors` broadcast to that shape, and the shares have it too.
    """
    shares = scores + log_priors  # It is changed in place, as it can be large.
    top = shares.max(axis=-2, keepdims=True)
    shares -= top
    np.maximum(shares, math.log(LEAST_SHARE), out=shares)
    np.exp(shares, out=shares)
    totals = shares.sum(axis=-2, keepdims=True)
    shares /= totals
    return (top + np.log(totals))[..., 0, :], shares


class FlatModel(ABC):
    """The scores of some fixed rows, as a function of a probability for each *cell*.

    A cell is a label in a context, such as a column or a previous state. `context` gives the number
    of each cell's context, in rising order, and the probabilities of one context sum to 1. One
    evaluation takes about `cost` steps. All methods treat several copies of the model at once.
    """

    context: Ints
    cost: float

    @abstractmethod
    def first_counts(self, weights: Floats) -> Floats:
        """Rough (n_copies, n_cells) counts to start from, given (n_copies, n_rows) weights."""

    @abstractmethod
    def evaluate(self, proba: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Score the rows under positive (n_copies, n_cells) probabilities.

        The first result holds the (n_copies, n_rows) log-probabilities. The second is a function
        that takes weights of that shape, and returns the expected count of each cell.
        """

    def in_single_precision(self) -> Self:
        """The same model, for arguments of type float32."""
        return self

    def context_totals(self, counts: Floats) -> Floats:
        """For each cell, the sum of the counts in its context. Cells are along the last axis."""
        return np.add.reduceat(counts, self._first_cells, axis=-1).take(self.context, axis=-1)

    def normalized(self, counts: Floats) -> Floats:
        """The M step: probabilities from counts. A context without any becomes uniform."""
        counts = counts + FLOOR
        return np.maximum(counts / self.context_totals(counts), LEAST_SHARE)

    @cached_property
    def _first_cells(self) -> Ints:
        return np.unique(self.context, return_index=True)[1]


class CountedCells(FlatModel):
    """The model in which a row's probability is the product of those of the cells that it shows.

    The arguments have an entry for each observation: its row, and the codes of its context and
    its label.
    """

    def __init__(self, row: Ints, contexts: Ints, labels: Ints, n_rows: int) -> None:
        n_labels = int(labels.max()) + 1
        keys, cell = np.unique(contexts.astype(np.int64) * n_labels + labels, return_inverse=True)
        counts = sparse.csr_array((np.ones(len(row)), (cell, row)), (len(keys), n_rows))
        is_dense = len(keys) * n_rows <= _MOST_ENTRIES_PER_COUNT * counts.nnz
        self._by_cell: Any = counts.toarray() if is_dense else counts
        self._by_row: Any = self._by_cell.T if is_dense else counts.T.tocsr()
        self.context = np.unique(keys // n_labels, return_inverse=True)[1]
        self.cost = counts.nnz

    def first_counts(self, weights: Floats) -> Floats:
        """Nothing is hidden, so these are the exact counts, whatever the probabilities."""
        return _product(weights, self._by_cell)

    def evaluate(self, proba: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        return _product(np.log(proba), self._by_row), self.first_counts

    def in_single_precision(self) -> Self:
        twin = copy.copy(self)
        twin._by_cell = self._by_cell.astype(np.float32)
        twin._by_row = self._by_row.astype(np.float32)
        return twin


def _product(left: Floats, right: Any) -> Floats:
    """`left @ right.T`, which scipy would transpose anew at each call."""
    if isinstance(right, np.ndarray):
        return left @ right.T
    return np.ascontiguousarray((right @ left.T).T)


def independent_columns(codes: Ints) -> CountedCells | None:
    """The model in which the columns of a table are independent; None if it shows no label."""
    row, column = np.nonzero(codes >= 0)
    return CountedCells(row, column, codes[row, column], len(codes)) if len(row) else None
