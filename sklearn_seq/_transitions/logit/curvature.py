"""The penalised information matrix, factored: whole where that is cheap, else by its diagonal."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._transitions.logit.terms import Equation


class Information(NamedTuple):
    """That of one equation's parameters. Positions meet the common features, but not each other.

    The shapes are (common, common), (n_blocks, block, common) and (n_blocks, block, block).
    """

    common: Floats
    cross: Floats
    blocks: Floats

    def to_dense(self) -> Floats:
        n_common, (n_blocks, size, _) = len(self.common), self.blocks.shape
        dense = np.zeros((n_common + n_blocks * size,) * 2)
        dense[:n_common, :n_common] = self.common
        dense[n_common:, :n_common] = self.cross.reshape(n_blocks * size, n_common)
        dense[:n_common, n_common:] = dense[n_common:, :n_common].T
        for start, block in zip(
            range(n_common, len(dense), max(size, 1)), self.blocks, strict=True
        ):
            dense[start : start + size, start : start + size] = block
        return dense


def packed_zeros(equation: Equation) -> tuple[Ints, Floats]:
    """The `columns` and the empty `information` that `add_information` takes."""
    n_common, size = equation.n_common, equation.block_size
    columns = np.concatenate(
        [np.arange(n_common), np.tile(np.arange(size), equation.n_blocks) + n_common]
    )
    n_outcomes = len(equation.outcomes)
    return columns, np.zeros((len(columns), n_common + size, n_outcomes * (n_outcomes - 1) // 2))


def unpack(equation: Equation, packed: Floats) -> Information:
    """Turn the information of the coefficients into that of the parameters."""
    n, n_odds = equation.n_common, len(equation.outcomes) - 1
    triangle = np.zeros((n_odds, n_odds), dtype=np.int64)
    triangle[np.tril_indices(n_odds)] = np.arange(packed.shape[2])
    triangle = np.maximum(triangle, triangle.T)

    def spread(part: Floats, is_triangle: bool) -> Floats:
        """From (blocks, features, features, packed) to (blocks, coefficients, coefficients)."""
        if is_triangle:
            part = np.where(
                np.tri(part.shape[1], dtype=bool)[:, :, None], part, part.swapaxes(1, 2)
            )
        n_blocks, n_rows, n_columns, _ = part.shape
        return (
            part[..., triangle]
            .swapaxes(2, 3)
            .reshape(n_blocks, n_rows * n_odds, n_columns * n_odds)
        )

    to_common = equation.common.T
    common = to_common @ (to_common @ spread(packed[None, :n, :n], True)[0]).T
    if not equation.n_blocks:
        return Information(common, np.zeros((0, 0, len(common))), np.zeros((0, 0, 0)))
    local = packed[n:].reshape(equation.n_blocks, equation.block_size, *packed.shape[1:])
    to_block, cross = equation.block.T.toarray(), spread(local[:, :, :n], False)
    cross = (cross.reshape(-1, n * n_odds) @ equation.common).reshape(*cross.shape[:2], -1)
    blocks = to_block @ spread(local[:, :, n:], True) @ to_block.T
    return Information(common, to_block @ np.ascontiguousarray(cross), blocks)


def inverse(matrix: Floats) -> Floats:
    """Invert a matrix that is positive definite but for rounding."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors / np.maximum(values, 1e-14 * values[-1])) @ vectors.T
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T


class ExactCurvature:
    """Solves with each equation's information plus the ridge, by eliminating its positions."""

    def __init__(self, equations: list[Equation], parts: list[Information], ridge: Floats) -> None:
        self._factors, variances = [], []
        for equation, (common, cross, blocks) in zip(equations, parts, strict=True):
            own, n = ridge[equation.parameters], len(common)
            within = np.linalg.inv(blocks + np.diag(own[n : n + blocks.shape[1]]))
            slopes = (within @ cross).reshape(len(own) - n, n)
            covariance = inverse(common + np.diag(own[:n]) - cross.reshape(slopes.shape).T @ slopes)
            self._factors.append((equation.parameters, within, slopes, covariance))
            passed_on = np.einsum("ij,ij->i", slopes @ covariance, slopes)
            variances += [covariance.diagonal(), within.diagonal(0, 1, 2).ravel() + passed_on]
        self.variances = np.concatenate(variances)

    def solve(self, vector: Floats) -> Floats:
        parts = []
        for parameters, within, slopes, covariance in self._factors:
            common, local = (
                vector[parameters][: len(covariance)],
                vector[parameters][len(covariance) :],
            )
            parts.append(covariance @ (common - local @ slopes))
            if len(local):
                alone = within @ local.reshape(len(within), -1, 1)
                parts.append(alone.ravel() - slopes @ parts[-1])
        return np.concatenate(parts)


class DiagonalCurvature:
    """Takes the parameters to be uncorrelated."""

    def __init__(self, information: Floats, ridge: Floats) -> None:
        self.variances = 1 / (information + ridge)

    def solve(self, vector: Floats) -> Floats:
        return vector * self.variances


Curvature = ExactCurvature | DiagonalCurvature


def dependent_columns(gram: Floats) -> list[int]:
    """The columns that are combinations of earlier ones, by a Cholesky that skips them."""
    factor, dependent = np.zeros(gram.shape), []
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > 1e-10 * gram[j, j]:
            factor[j:, j] = rest / np.sqrt(rest[0])
        else:
            dependent.append(j)
    return dependent
