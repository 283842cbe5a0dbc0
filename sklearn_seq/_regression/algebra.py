"""Linear algebra on information matrices, which can be singular or nearly so."""

import numpy as np
from scipy.linalg import lapack

from sklearn_seq._utils.types import Floats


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


def dependent_columns(gram: Floats) -> list[int]:
    """Find the columns that are combinations of earlier ones, from their matrix of products.

    This is a Cholesky factorisation that skips each column of which nothing is left.
    """
    factor, dependent = np.zeros(gram.shape), []
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > 1e-10 * gram[j, j]:
            factor[j:, j] = rest / np.sqrt(rest[0])
        else:
            dependent.append(j)
    return dependent
