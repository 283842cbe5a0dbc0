"""The information that rows would hold if their gaps were filled, in the parts that a fit factors.

It is summed by coefficient, in a packed form, and then turned into that of the parameters.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sklearn_seq._regression import SparseDesign
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.logit._equations import Equation
from sklearn_seq.logit._likelihood import ContextCounts, LogitLikelihood
from sklearn_seq.logit._terms import Terms


class ArrowMatrix(NamedTuple):
    """The information of some `parameters`: common ones, and then blocks that meet only those.

    The shapes are (common, common), (n_blocks, block, common) and (n_blocks, block, block).
    """

    parameters: slice | Ints
    common: Floats
    cross: Floats
    blocks: Floats

    def to_dense(self) -> Floats:
        n = len(self.common)
        dense = linalg.block_diag(self.common, *self.blocks)
        dense[n:, :n] = self.cross.reshape(len(dense) - n, n)
        dense[:n, n:] = dense[n:, :n].T
        return dense


def exact_information(
    likelihood: LogitLikelihood, theta: Floats, unit: float = 0.0
) -> list[ArrowMatrix]:
    """The information of each equation, with a block for each position.

    Given a `unit` of weight, a sample stands for the contexts that gaps make less frequent.
    """
    packed = likelihood.sum(partial(_packed_sums, by_outcome=False, unit=unit), theta)
    return list(map(_unpack, likelihood.terms.equations, packed))


def affordable_information(
    likelihood: LogitLikelihood, theta: Floats
) -> tuple[list[ArrowMatrix], Floats]:
    """As much of the information as a fit can factor, and a diagonal for what that leaves out.

    A large model does without the information between outcomes, and between positions and the
    other terms. Its outcomes then take the place of positions, as blocks.
    """
    terms = likelihood.terms
    # Most contexts of thinned rows are improbable, and summing them all slows a fit by a fifth.
    unit = likelihood.data.weights.mean() / 2 if likelihood.is_thinned and terms.penalized else 0.0
    if not terms.is_large:
        return exact_information(likelihood, theta, unit), np.zeros(len(theta))
    diagonal = _diagonal(terms, likelihood.sum(_variances_by_feature, theta))
    if not fits_by_outcome(terms.equations):
        return [], diagonal
    packed = likelihood.sum(partial(_packed_sums, by_outcome=True, unit=unit), theta)
    pairs = zip(terms.equations, packed, strict=True)
    return [_unpack_by_outcome(e, sums) for e, sums in pairs if len(e.outcomes) > 1], diagonal


def fits_by_outcome(equations: list[Equation]) -> bool:
    """Whether a large model can afford the information of each outcome's common features."""
    n, sizes = np.array([(e.n_common, len(e.outcomes)) for e in equations], dtype=float).T
    # It is summed and factored about a dozen times, and takes some 32 numbers per entry on the way.
    return bool(12 * sizes @ n**3 <= budgets().work and 32 * 8 * sizes @ n**2 <= budgets().memory)


def _packed_sums(batch: ContextCounts, by_outcome: bool, unit: float) -> tuple[Floats, ...]:
    """The sums of `_add_information` for each equation."""
    design, equation_of = batch.contexts
    totals, equations = batch.counts.sum(axis=1), batch.terms.equations
    if unit and batch.marginal is not None:
        # Round the small totals to 0 or to one unit, such that their running sum is kept.
        is_small = totals < unit
        n_units = np.diff(np.floor(np.cumsum(totals[is_small]) / unit + 0.5), prepend=0.0)
        totals[is_small] = unit * n_units
    order = np.flatnonzero(totals)
    order = order[np.argsort(equation_of[order], kind="stable")]
    # The first part is context 0, which belongs to no equation.
    parts = np.split(order, np.searchsorted(equation_of[order], np.arange(len(equations))))[1:]
    result = []
    for equation, contexts in zip(equations, parts, strict=True):
        n, n_outcomes = equation.n_common, len(equation.outcomes)
        if by_outcome:
            columns, packed = np.arange(n), np.zeros((n, n, n_outcomes))
        else:  # Positions never meet, so all of them share one set of columns.
            in_block = np.arange(n, n + equation.block_size)
            columns = np.append(np.arange(n), np.tile(in_block, equation.n_blocks))
            packed = np.zeros((len(columns), n + len(in_block), n_outcomes * (n_outcomes - 1) // 2))
        first_row = equation.rows.start
        _add_information(
            design, contexts, batch.proba, totals, first_row, by_outcome, columns, packed
        )
        result.append(packed)
    return tuple(result)


@kernel
def _add_information(
    design: SparseDesign,
    contexts: Ints,
    proba: Floats,
    totals: Floats,
    first_row: int,
    by_outcome: bool,
    columns: Ints,
    packed: Floats,
) -> None:
    """Add Σ total · x xᵀ ⊗ (diag p − p pᵀ) over these `contexts`, which have one equation.

    Features are counted from its `first_row`, and those beyond `packed` are skipped. The pair
    f >= g has its sums at `packed[f, columns[g]]`: the lower triangle for the log-odds or, if
    `by_outcome`, the diagonal for all the outcomes.
    """
    first, ids, values, n_outcomes = design
    size = np.uint64(packed.shape[2])  # Unsigned indices spare numba a test for negative ones.
    covariance, flat = np.empty(size), packed.reshape(-1)
    for i in contexts:
        place = 0
        for k in range(0 if by_outcome else 1, n_outcomes[i]):
            for other in range(k if by_outcome else 1, k + 1):
                covariance[place] = totals[i] * proba[i, k] * ((k == other) - proba[i, other])
                place += 1
        for a in range(first[i], first[i + 1]):
            for b in range(first[i], a + 1):
                f, g = max(ids[a], ids[b]) - first_row, min(ids[a], ids[b]) - first_row
                if f >= len(packed):
                    continue
                product = values[a] * values[b]
                start = np.uint64(f * packed.shape[1] + columns[g]) * size
                for k in range(size):
                    flat[start + k] += product * covariance[k]


def _unpack(equation: Equation, packed: Floats) -> ArrowMatrix:
    n, n_odds = equation.n_common, len(equation.outcomes) - 1
    pair = np.zeros((n_odds, n_odds), dtype=np.int64)
    pair[np.tril_indices(n_odds)] = np.arange(packed.shape[2])

    def by_coefficient(sums: Floats) -> Floats:
        """From (blocks, features, features, pairs) to (blocks, coefficients, coefficients)."""
        n_blocks, n_rows, n_columns, _ = sums.shape
        whole = sums[..., np.maximum(pair, pair.T)].swapaxes(2, 3)
        return whole.reshape(n_blocks, n_rows * n_odds, n_columns * n_odds)

    to_common = equation.common.T
    common = to_common @ (to_common @ by_coefficient(_mirrored(packed[None, :n, :n]))[0]).T
    if not equation.n_blocks:
        no_blocks = np.zeros((0, 0, len(common))), np.zeros((0, 0, 0))
        return ArrowMatrix(equation.parameters, common, *no_blocks)
    block_sums = packed[n:].reshape(equation.n_blocks, equation.block_size, *packed.shape[1:])
    to_block, cross = equation.block.T.toarray(), by_coefficient(block_sums[:, :, :n])
    cross = (cross.reshape(-1, n * n_odds) @ equation.common).reshape(*cross.shape[:2], -1)
    blocks = to_block @ by_coefficient(_mirrored(block_sums[:, :, n:])) @ to_block.T
    return ArrowMatrix(equation.parameters, common, to_block @ np.ascontiguousarray(cross), blocks)


def _unpack_by_outcome(equation: Equation, packed: Floats) -> ArrowMatrix:
    """The parameters for the label itself are the common ones, and each outcome has a block."""
    n_odds, n_common = len(equation.outcomes) - 1, equation.common.shape[1]
    runs = equation.runs[equation.runs[:, 0] < n_common]
    itself, parts = np.arange(runs.size, n_common), []
    for k, sums in enumerate(np.moveaxis(_mirrored(packed), -1, 0)):
        # A parameter of the first outcome lowers all the log-odds of its feature.
        acts = equation.common[k - 1 :: n_odds] > 0 if k else equation.common[::n_odds] < 0
        to_parameters = acts[:, np.append(itself, runs[:, k])].T.astype(float)
        parts.append(to_parameters @ (to_parameters @ sums).T)
    whole, n = np.array(parts), len(itself)
    parameters = equation.parameters.start + np.append(itself, runs.T)
    return ArrowMatrix(parameters, whole[:, :n, :n].sum(axis=0), whole[:, n:, :n], whole[:, n:, n:])


def _mirrored(packed: Floats) -> Floats:
    """Copy the sums of the features f >= g to the pairs f < g. They are the last axes but one."""
    is_lower = np.tri(packed.shape[-2], dtype=bool)[:, :, None]
    return np.where(is_lower, packed, packed.swapaxes(-3, -2))


def _variances_by_feature(batch: ContextCounts) -> Floats:
    """Σ total · x² · p (1 − p), for each feature and outcome."""
    first, ids, values, _ = batch.contexts.design
    squares = sparse.csr_array((values**2, ids, first), (len(batch.proba), len(batch.coef)))
    return squares.T @ (batch.counts.sum(axis=1, keepdims=True) * batch.proba * (1 - batch.proba))


def _diagonal(terms: Terms, variances: Floats) -> Floats:
    """The diagonal of a large model's information, from its `_variances_by_feature`."""
    # A parameter of the first outcome lowers all the log-odds of its feature, but counts once.
    shares = [[1 / max(len(e.outcomes) - 1, 1)] * len(e.features) for e in terms.equations]
    first_outcome = np.repeat(variances[:, 0] * np.concatenate(shares), terms.coef_shape[1])
    return variances[:, 1:].ravel() @ (terms.expansion > 0) + first_outcome @ (terms.expansion < 0)
