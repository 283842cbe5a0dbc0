"""EM for a mixture of flat models, which is quick and can be accelerated."""

from typing import NamedTuple

import numpy as np

from sklearn_seq._base.flat import FlatModel, share_out
from sklearn_seq._optimize import EMProblem
from sklearn_seq._utils.types import Floats
from sklearn_seq.meta._membership import MembershipLogit


class FlatClusters(NamedTuple):
    """The (n_clusters, n_cells) probabilities, and the coefficients of the clusters' priors."""

    proba: Floats
    coef: Floats


class _Counts(NamedTuple):
    """The expected weight of each row, and the expected count of each cell, in each cluster."""

    of_rows: Floats
    of_cells: Floats


class FlatMixture(EMProblem):
    """A mixture of copies of `model`, for rows with these `weights` and these `priors`."""

    def __init__(self, model: FlatModel, priors: MembershipLogit, weights: Floats) -> None:
        self.model = model
        self.priors = priors
        self.weights = weights
        self.cost = priors.n_clusters * (model.cost + len(weights) + len(model.context))

    def start(self, shares: Floats) -> FlatClusters:
        """The clusters that hold these (n_clusters, n_rows) shares of the rows."""
        counts = shares * self.weights
        proba = self.model.normalized(self.model.first_counts(counts))
        return FlatClusters(proba, self.priors.fit(counts))

    def shares(self, theta: FlatClusters) -> Floats:
        """The (n_clusters, n_rows) posterior shares of the rows."""
        return self.evaluate(theta)[1].of_rows / self.weights

    def evaluate(self, theta: FlatClusters) -> tuple[float, _Counts]:
        scores, count_cells = self.model.evaluate(theta.proba)
        log_proba, shares = share_out(self.priors.log_priors(theta.coef), scores)
        counts = shares * self.weights
        return float(self.weights @ log_proba), _Counts(counts, count_cells(counts))

    def em_step(self, theta: FlatClusters, counts: _Counts, /) -> FlatClusters:
        proba = self.model.normalized(counts.of_cells)
        return FlatClusters(proba, self.priors.fit(counts.of_rows, theta.coef))

    def coordinates(self, theta: FlatClusters) -> Floats:
        """Probabilities enter by their roots, so that no extrapolation makes them negative.

        A log-odds moves the root of a probability by at most a fifth as much, and is scaled so.
        """
        return np.append(np.sqrt(theta.proba), theta.coef / 5)

    def project(self, coordinates: Floats, near: FlatClusters) -> FlatClusters:
        roots = coordinates[: near.proba.size].reshape(near.proba.shape)
        coef = 5 * coordinates[near.proba.size :].reshape(near.coef.shape)
        return FlatClusters(self.model.normalized(roots**2), coef)

    def escape(
        self, theta: FlatClusters, counts: _Counts, to_beat: float
    ) -> tuple[FlatClusters, float, _Counts] | None:
        """As `Objective.escape`: raise tiny probabilities that want to grow, but would be slow."""
        is_rising = self.model.normalized(counts.of_cells) > 1.001 * theta.proba
        for size in 1e-2, 1e-4:
            if (is_rising & (theta.proba < size)).any():
                raised = np.maximum(theta.proba, size * is_rising)
                trial = FlatClusters(self.model.normalized(raised), theta.coef)
                trial = self.em_step(trial, self.evaluate(trial)[1])
                value, trial_counts = self.evaluate(trial)
                if value > to_beat:
                    return trial, value, trial_counts
        return None
