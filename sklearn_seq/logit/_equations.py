"""One multinomial regression, and how its parameters make up its coefficients.

A *coefficient* is the effect of one feature on the log-odds of one outcome against the first. The
*parameters* θ are what is fitted and penalised. In a plain fit the two are the same. Under a
penalty a coefficient is a sum of parameters, some of which it shares with other features.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from sklearn_seq._utils.types import Ints


class Tie(NamedTuple):
    """Features with equal ties share parameters, and all parameters of a `group` share a penalty.

    A tie has parameters for all outcomes, or just one that favours the feature's label `itself`.
    """

    group: str
    key: Hashable = None
    itself: bool = False


class Feature(NamedTuple):
    """`label` is the state that a feature is about, or -1; `number` its lag, position or column."""

    key: int
    kind: str
    label: int
    number: int
    ties: tuple[Tie, ...]

    @property
    def identity(self) -> tuple[str, int, int]:
        """Names the feature in any model, whereas its `key` depends on the other terms."""
        return self.kind, self.number, self.label


@dataclass(frozen=True, eq=False)
class Equation:
    """One multinomial regression. After `n_common` features come `n_blocks`, one per position.

    The matrices `common` and `block` turn the parameters of the common features, and of any one
    block, into their coefficients. `ties` has the tie of each parameter. `rows` is the equation's
    part of the coefficient matrix, and `parameters` its part of θ.
    """

    features: list[Feature]
    outcomes: Ints
    n_common: int
    n_blocks: int
    common: sparse.csr_array
    block: sparse.csr_array
    ties: list[Tie]
    rows: slice
    parameters: slice

    @property
    def block_size(self) -> int:
        return (len(self.features) - self.n_common) // max(self.n_blocks, 1)

    @cached_property
    def runs(self) -> Ints:
        """In a large model, the parameters of the ties that have one per outcome, a tie a row."""
        return np.flatnonzero([not tie.itself for tie in self.ties]).reshape(-1, len(self.outcomes))

    @cached_property
    def expansion(self) -> sparse.csr_array:
        """The matrix from the equation's parameters to its coefficients, flattened."""
        if not self.n_blocks:
            return self.common
        blocks = sparse.kron(sparse.identity(self.n_blocks), self.block)
        return sparse.csr_array(sparse.block_diag([self.common, blocks]))


def expand(
    features: Sequence[Feature], outcomes: Ints, penalized: bool, is_large: bool
) -> tuple[sparse.csr_array, list[Tie]]:
    """The matrix from parameters to the coefficients of `features`, and the tie of each parameter.

    A penalty must treat all outcomes alike. So it acts on orthonormal contrasts between them or,
    where the information between outcomes is out of reach, on a parameter for each.
    """
    size = len(outcomes)
    to_odds = np.hstack([-np.ones((size - 1, 1)), np.eye(size - 1)])  # From a value per outcome.
    basis = to_odds[:, 1:]
    if penalized:
        basis = to_odds if is_large else to_odds @ helmert(size).T
    place = {label: k for k, label in enumerate(outcomes.tolist()) if size > 1}
    for_all, for_itself = [], []
    for i, feature in enumerate(features):
        for tie in feature.ties:
            if not tie.itself:
                for_all.append((i, tie))
            elif feature.label in place:
                for_itself.append((i * size + place[feature.label], tie))
    by_feature, ties = _incidence(for_all, len(features))
    matrix = sparse.kron(by_feature, basis, "csr")
    ties = [tie for tie in ties for _ in range(basis.shape[1])]
    if for_itself:
        by_outcome, more_ties = _incidence(for_itself, len(features) * size)
        more = sparse.kron(sparse.identity(len(features)), to_odds, "csr") @ by_outcome
        matrix, ties = sparse.hstack([matrix, more]), ties + more_ties
    return sparse.csr_array(matrix), ties


def _incidence(pairs: list[tuple[int, Tie]], n_rows: int) -> tuple[sparse.coo_array, list[Tie]]:
    """A matrix with a 1 for each pair of a row and a tie, and the ties that are its columns."""
    column_of: dict[Tie, int] = {}
    rows = [row for row, _ in pairs]
    columns = [column_of.setdefault(tie, len(column_of)) for _, tie in pairs]
    matrix = sparse.coo_array((np.ones(len(pairs)), (rows, columns)), (n_rows, len(column_of)))
    return matrix, list(column_of)
