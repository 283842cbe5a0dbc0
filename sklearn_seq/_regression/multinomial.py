"""A weighted multinomial logit on a dense design, with responses that may be fractions."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._regression.algebra import inverse
from sklearn_seq._regression.ascent import Point, Ridge, climb
from sklearn_seq._regression.kernels import SparseDesign, add_gradient, probabilities
from sklearn_seq._utils.types import Array, Floats

PLAIN_RIDGE = 1e-9
"""The penalty of plain maximum likelihood. It keeps estimates finite, and moves no others."""
# EM stops on its way to an infinite coefficient when the outcome that vanishes is expected less
# often than this.
_VANISHING_COUNT = 0.01


class Separation(NamedTuple):
    """`is_unbounded` marks the coefficients that have no finite estimate.

    The columns of `free_directions` are the independent ways in which `coef.ravel()` can move
    without taking part in that. Each is one standard error long, if the outcomes are observed.
    """

    is_unbounded: Array
    free_directions: Floats


def is_unbounded(ridge: float, variances: Floats) -> Array:
    """Whether only the ridge of a plain fit holds each estimate in, as under separation.

    That is so if it makes up a noticeable share of the estimate's precision. This needs a fit that
    Newton's method has taken to the end; for one by EM, use `MultinomialLogit.find_separation`.
    """
    return ridge * variances > 1e-5


class MultinomialLogit:
    """P(outcome k | row i) ∝ exp(design[i] @ coef[:, k − 1]), and ∝ 1 for outcome 0.

    `coef` has shape (n_columns, n_outcomes − 1), and derivatives are by `coef.ravel()`. `counts`
    (n_rows, n_outcomes) has the weight of each outcome in each row. In EM, that is the row's
    weight times the posterior.
    """

    def __init__(self, design: Floats, n_outcomes: int) -> None:
        self.design = np.asfortranarray(design)
        self.shape = design.shape[1], n_outcomes - 1
        rows, columns = np.nonzero(design)
        self._sparse = SparseDesign(
            np.searchsorted(rows, np.arange(len(design) + 1)),
            columns.astype(np.int32),
            design[rows, columns].astype(float),
            np.full(len(design), n_outcomes),
        )
        self._latest: tuple[bytes | None, Floats] = None, np.empty(0)

    def proba(self, coef: Floats) -> Floats:
        """The distribution of the outcomes in each row. The caller must not change it.

        The latest result is kept, as an E step, the gradient and the information all need it.
        """
        key, proba = self._latest
        if key != coef.tobytes():
            proba = probabilities(self._sparse, np.ascontiguousarray(coef))
            self._latest = coef.tobytes(), proba
        return proba

    def evaluate(self, coef: Floats, counts: Floats) -> Point:
        """The log-likelihood and its gradient."""
        coef, gradient = np.ascontiguousarray(coef).reshape(self.shape), np.zeros(self.shape)
        counts = np.ascontiguousarray(counts, dtype=float)
        value = sum(add_gradient(self._sparse, coef, self.proba(coef), counts, gradient))
        return Point(coef.ravel(), value, gradient.ravel())

    def scores(self, coef: Floats, counts: Floats) -> Floats:
        """Each row's part of the gradient, in shape (n_rows, coef.size)."""
        residuals = counts - counts.sum(axis=1, keepdims=True) * self.proba(coef)
        return (self.design[:, :, None] * residuals[:, None, 1:]).reshape(len(counts), coef.size)

    def information(self, coef: Floats, totals: Floats) -> Floats:
        """Minus the Hessian, if the counts of each row add up to `totals`."""
        n_columns, n_odds = self.shape
        blocks, proba = np.empty((n_columns, n_odds) * 2), self.proba(coef)[:, 1:]
        for k, other in zip(*np.tril_indices(n_odds), strict=True):
            covariance = totals * proba[:, k] * ((k == other) - proba[:, other])
            block = (self.design.T * covariance) @ self.design
            blocks[:, k, :, other] = blocks[:, other, :, k] = block
        return blocks.reshape(n_columns * n_odds, n_columns * n_odds)

    def fit(
        self, counts: Floats, start: Floats | None = None, tol: float = 1e-10, max_iter: int = 100
    ) -> Floats:
        """The coefficients of maximum likelihood, by Newton's method with a line search.

        It stops when less log-likelihood than `tol` is left to gain. No step loses any, so that
        `max_iter=1` from the current coefficients is a valid M-step.
        """
        point = self.evaluate(np.zeros(self.shape) if start is None else start, counts)
        totals, ridge = counts.sum(axis=1), Ridge(np.full(len(point.theta), PLAIN_RIDGE))
        for _ in range(max_iter):
            information = self.information(point.theta.reshape(self.shape), totals)
            solve = inverse(information + np.diag(ridge.strength)).dot
            point, converged = climb(
                lambda theta: self.evaluate(theta, counts), point, ridge, solve, tol, 1
            )
            if converged:
                break
        return point.theta.reshape(self.shape)

    def find_separation(self, coef: Floats, totals: Floats) -> Separation:
        """Find the directions along which the fitted `coef` are on their way to infinity.

        Along such a direction some outcome vanishes for some rows, and the information is about
        the number of cases that are still expected to have it. For that to hold, a column with two
        values is measured from one to the other.
        """
        low, high = self.design.min(axis=0, initial=np.inf), self.design.max(0, initial=-np.inf)
        has_two = (low < high) & ((self.design == low) | (self.design == high)).all(axis=0)
        units = np.repeat(np.where(has_two, high - low, 1.0), self.shape[1])
        values, vectors = np.linalg.eigh(self.information(coef, totals) / np.outer(units, units))
        directions = vectors / units[:, None]
        # Nearly collinear columns give little information too, but at any coefficients.
        at_zero = np.sum(directions * (self.information(0 * coef, totals) @ directions), axis=0)
        is_finite = values > _VANISHING_COUNT * np.clip(at_zero, 1e-9, 1.0)
        has_share = np.sum(vectors[:, ~is_finite] ** 2, axis=1) > 0.01
        return Separation(
            is_unbounded=has_share.reshape(self.shape),
            free_directions=directions[:, is_finite] / np.sqrt(values[is_finite]),
        )
