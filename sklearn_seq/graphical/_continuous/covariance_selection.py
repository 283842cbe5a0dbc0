"""Covariance selection: the maximum-likelihood precision matrix with given zeros.

With S the sample covariance, the precision K minimizes tr(SK) − log det K over the entries of
the edges and the diagonal. Equally, its inverse agrees with S there and minimizes −log det over
the other entries. Both are solved by Newton's method, whichever has fewer unknowns.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.graphical._structure import Structure

MAX_NEWTON_STEPS = 300  # A concave likelihood that still rises after these has no maximum.

Entries = tuple[Ints, Ints]
"""The rows and the columns of some entries of a symmetric matrix."""


def adjacency(structure: Structure) -> Array:
    """Mark where the precision matrix may be other than zero."""
    n_discrete, q = len(structure.sizes), structure.continuous.bit_count()
    rows = (
        (near >> n_discrete | 1 << k).to_bytes(q // 8 + 1, "little")
        for k, near in enumerate(structure.graph[n_discrete:])
    )
    packed = np.frombuffer(b"".join(rows), dtype=np.uint8).reshape(q, q // 8 + 1)
    return np.unpackbits(packed, axis=1, count=q, bitorder="little").view(bool)


def upper_entries(mask: Array) -> Entries:
    rows, columns = np.nonzero(mask)
    return rows[rows <= columns], columns[rows <= columns]


def symmetric(entries: Entries, values: Floats, size: int) -> Floats:
    """Build the matrix with these entries, plus its transpose."""
    half = np.zeros((size, size))
    half[entries] = values
    return half + half.T


def invert(matrix: Floats) -> tuple[Floats, float] | None:
    """Return the inverse and the log-determinant, or None unless it is positive definite."""
    factor, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        return None
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root, 2 * float(np.log(factor.diagonal()).sum())


def entry_products(matrix: Floats, left: Entries, right: Entries) -> Floats:
    """Cov(y_a·y_b, y_c·y_d) for (a, b) in `left` and (c, d) in `right`, if y ~ N(0, matrix)."""
    (a, b), (c, d) = (matrix.take(index, axis=0) for index in left), right
    return a.take(c, axis=1) * b.take(d, axis=1) + a.take(d, axis=1) * b.take(c, axis=1)


def select_covariance(sample: Floats, pattern: Array, near: Floats) -> Floats | None:
    """Return the precision that is zero outside `pattern`, or None if there is no maximum.

    The search starts from `near`, which is any precision, and at best that of a similar model.
    """
    free, zero = upper_entries(pattern), upper_entries(~pattern)
    if len(zero[0]) < len(free[0]):
        for start in np.where(pattern, sample, np.linalg.inv(near)), sample:
            found = _minimize(start, np.zeros(sample.shape), zero)
            if found is not None:  # Otherwise that start was not positive definite.
                return np.where(pattern, found[1], 0.0)
    # Moving each dropped entry to the diagonal keeps the matrix positive definite.
    start = np.where(pattern, near, 0.0) + np.diag(np.abs(near * ~pattern).sum(axis=1))
    found = _minimize(start, sample, free)
    return None if found is None else found[0]


def deviance_bounds(
    sample: Floats, pattern: Array, precision: Floats, pairs: Entries
) -> tuple[Floats, Floats]:
    """Bound the deviance, per row of data, of the edge between each pair, without fitting.

    −log det is self-concordant, so with λ the Newton decrement, freeing an entry gains between
    λ − log(1 + λ) and −λ − log(1 − λ). An addition frees an entry of the precision, and a deletion
    one of the covariance.
    """
    covariance = np.linalg.inv(precision)
    is_edge = pattern[pairs]
    misfit = np.where(is_edge, precision[pairs], (sample - covariance)[pairs])
    if 2 * pattern.sum() > pattern.size:  # Either problem gives the same; this one is smaller.
        variances = _misfit_variances(precision, upper_entries(~pattern), pairs, ~is_edge)
    else:
        variances = _misfit_variances(covariance, upper_entries(pattern), pairs, is_edge)
    with np.errstate(all="ignore"):
        decrement = np.abs(misfit) * np.sqrt(2 / variances)
        least, most = decrement - np.log1p(decrement), -decrement - np.log1p(-decrement)
    return np.where(np.isnan(least), 0.0, least), np.where(np.isnan(most), np.inf, most)


def _misfit_variances(inverse: Floats, free: Entries, pairs: Entries, is_free: Array) -> Floats:
    """Find the variance of each pair's misfit, from the information on the `free` entries.

    That is the variance of the estimate for a free pair, and that of the score for any other. All
    are NaN if the information is singular.
    """
    variances = np.full(len(is_free), np.nan)
    inverted = invert(entry_products(inverse, free, free)) if len(free[0]) else (np.eye(0), 0.0)
    if inverted is not None:
        errors = inverted[0]
        variances[is_free] = symmetric(free, errors.diagonal(), len(inverse))[pairs][is_free]
        a, b = pairs[0][~is_free], pairs[1][~is_free]
        cross = entry_products(inverse, free, (a, b))
        explained = (errors @ cross * cross).sum(axis=0)
        variances[~is_free] = inverse[a, a] * inverse[b, b] + inverse[a, b] ** 2 - explained
    return variances


def _minimize(matrix: Floats, linear: Floats, free: Entries) -> tuple[Floats, Floats] | None:
    """Minimize tr(linear·matrix) − log det matrix over the `free` entries, by Newton's method.

    Returns the matrix and its inverse, or None if it is not, or does not stay, positive definite.
    """
    inverted = invert(matrix)
    for _ in range(MAX_NEWTON_STEPS):
        if inverted is None:
            return None
        inverse, log_det = inverted
        slope = (inverse - linear)[free]
        direction = _newton_direction(matrix, inverse, slope, free) if len(slope) else slope
        if direction is None:
            return None
        decrement = 2 * float(direction @ slope)
        change = symmetric(free, direction, len(matrix))
        for _ in range(50):
            inverted = invert(matrix + change)
            # Below a decrement of 0.1 a full step is sure to gain, and rounding could hide that.
            if inverted and (decrement < 0.1 or inverted[1] - log_det > np.vdot(linear, change)):
                break
            change /= 2
        matrix = matrix + change
        if inverted and decrement < 1e-11:
            return matrix, inverted[0]
    return None


def _newton_direction(
    matrix: Floats, inverse: Floats, slope: Floats, free: Entries
) -> Floats | None:
    """Solve with the Hessian, or by conjugate gradients if that is too large for one batch.

    The Hessian is three times as quick on the small models of a search. But its cost grows with the
    cube of the edges, where that of conjugate gradients grows with the cube of the columns.
    """
    n = len(slope)
    if n <= batch_size(24 * n):
        _, direction, failure = lapack.dposv(entry_products(inverse, free, free), slope)
        return None if failure else direction

    def operator(outer: Floats, scale: Floats | float) -> LinearOperator:
        def times(x: Floats) -> Floats:
            return scale * (outer @ symmetric(free, scale * x, len(outer)) @ outer)[free]

        return LinearOperator((n, n), times, dtype=np.float64)

    # With every entry free, the second operator would be the inverse of the first.
    halved = np.where(free[0] == free[1], 0.5, 1.0)
    return cg(operator(inverse, 1.0), slope, rtol=1e-4, maxiter=500, M=operator(matrix, halved))[0]
