"""The penalised information, factored so that it gives Newton's steps and posterior variances."""

import numpy as np

from sklearn_seq._regression import inverse
from sklearn_seq._utils.types import Floats
from sklearn_seq.logit._information import ArrowMatrix
from sklearn_seq.logit._terms import Terms


class Curvature:
    """Solves with `scale` times the `affordable_information` plus the `ridge`.

    The blocks of each part are eliminated first, which leaves a small system for its common
    parameters (the Schur complement). `variances` is the diagonal of the inverse.

    A large model has runs of one parameter for each outcome. Raising a whole run changes no
    probability, which its rough information does not show, so that is corrected for here.
    """

    def __init__(
        self, terms: Terms, parts: list[ArrowMatrix], diagonal: Floats, scale: float, ridge: Floats
    ) -> None:
        self._runs = [e.parameters.start + e.runs for e in terms.equations if terms.is_large]
        self._inverse_diagonal = 1 / (scale * diagonal + ridge)
        self._factors = []
        self.variances = self._inverse_diagonal.copy()
        for parameters, common, cross, blocks in parts:
            common_ridge, block_ridge = np.split(ridge[parameters], [len(common)])
            block_ridges = block_ridge.reshape(*blocks.shape[:2], 1) * np.eye(blocks.shape[1])
            # `within` is the covariance of each block given the common parameters, and `slopes`
            # say how far its best values fall as those rise.
            within = np.linalg.inv(scale * blocks + block_ridges)
            slopes = (scale * within @ cross).reshape(len(block_ridge), len(common))
            complement = common - cross.reshape(slopes.shape).T @ slopes
            covariance = inverse(scale * complement + np.diag(common_ridge))
            self._factors.append((parameters, within, slopes, covariance))
            passed_on = np.einsum("ij,ij->i", slopes @ covariance, slopes)
            block_variances = within.diagonal(0, 1, 2).ravel() + passed_on
            self.variances[parameters] = np.append(covariance.diagonal(), block_variances)
        for runs in self._runs:  # The data determine one parameter fewer than a run has.
            determined = 1 - ridge[runs] * self.variances[runs]
            self.variances[runs] += determined**2 / (runs.shape[1] * ridge[runs])

    def solve(self, vector: Floats, factor: float = 1.0) -> Floats:
        """Multiply `vector` by the inverse, and by `factor`."""
        result = vector * self._inverse_diagonal
        for parameters, within, slopes, covariance in self._factors:
            common_part, block_part = np.split(vector[parameters], [len(covariance)])
            common = covariance @ (common_part - block_part @ slopes)
            blocks = within @ block_part.reshape(*within.shape[:2], 1)
            result[parameters] = np.append(common, blocks.ravel() - slopes @ common)
        for runs in self._runs:
            result[runs] -= result[runs].mean(axis=1, keepdims=True)
        return factor * result
