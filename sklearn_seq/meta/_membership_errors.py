"""Standard errors of the membership coefficients, from their profile likelihood.

The inverse of the observed information of all parameters has a block for the coefficients. That
block is also the inverse curvature of the likelihood in which the members are fitted anew at each
value of the coefficients. So it allows for the clusters being unknown, and needs no derivative by a
member's parameters: any density that can be fitted to weighted rows will do.

The slope of this profile is that of a logit fitted to the posteriors, and central differences of it
give the curvature. Those of each row's log-likelihood give its score, for a survey's sandwich.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._base.arguments import with_argument
from sklearn_seq._base.flat import FlatModel
from sklearn_seq._base.late_entry import UnseenRows
from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._data.follow_up import absorbing_in
from sklearn_seq._optimize import EMProblem, accelerated_em
from sklearn_seq._regression import Covariance, score_products, squared_weights
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.meta._flat_mixture import normalized_cells, share_out
from sklearn_seq.meta._membership import Membership, MembershipLogit
from sklearn_seq.meta._mixture_em import cluster_weights, fit_unsmoothed

# In standard errors of known clusters. Shorter steps would drown in the tolerance of the members.
_STEP = 0.5
# EM has settled when its next step would gain about this many nats.
_SETTLED, _MAX_ITER = 1e-8, 30
# The curvature by the values may differ from that by the slopes by this share.
_MOST_DISAGREEMENT = 0.25


class _ProfilePoint(NamedTuple):
    """The members, and their (n_clusters, n_rows) scores. They were fitted to the counts `used`."""

    members: Any
    scores: Floats
    used: Floats


@dataclass(frozen=True)
class _ProfileEM(EMProblem):
    """EM for the members alone, given the `log_priors` of the clusters.

    Members are densities, or else the probabilities of the `flat` model. Under late
    entry, the `unseen` rows follow the seen ones, which have `weights`, in `rows`.

    A member may have a penalty that its scores leave out. So the objective is not the likelihood,
    but how little the expected counts still change.
    """

    smoothings: list[Any]
    flat: FlatModel | None
    rows: Any
    weights: Floats
    unseen: UnseenRows | None
    is_entrant: Array
    log_priors: Floats

    def e_step(self, scores: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood of each seen row, and the expected counts of all in each cluster."""
        totals, shares = share_out(self.log_priors, scores)
        if self.unseen is None:
            return totals, shares * self.weights
        of_seen, of_unseen = np.split(totals, [len(self.weights)])
        expected = self.unseen.expected(of_unseen, self.weights * self.is_entrant)
        of_seen = of_seen - self.is_entrant * np.log(self.unseen.survival(of_unseen))
        return of_seen, shares * np.concatenate([self.weights, expected])

    def evaluate(self, theta: _ProfilePoint) -> tuple[float, Floats]:
        counts = self.e_step(theta.scores)[1]
        return -2 * float(np.sum((np.sqrt(counts) - np.sqrt(theta.used)) ** 2)), counts

    def em_step(self, theta: _ProfilePoint, counts: Floats, /) -> _ProfilePoint:
        if self.flat is not None:
            slopes = self.flat.evaluate(theta.members)[1](counts)
            proba = normalized_cells(self.flat, theta.members * slopes, FLOOR)
            return _ProfilePoint(proba, self.flat.evaluate(proba)[0], counts)
        totals = np.maximum(counts.sum(axis=0), FLOOR)
        members = [
            fit_unsmoothed(
                member, self.rows, cluster_weights(own / totals, totals), member, smoothing
            )
            for member, own, smoothing in zip(theta.members, counts, self.smoothings, strict=True)
        ]
        return _ProfilePoint(members, np.array([m._log_proba(self.rows) for m in members]), counts)

    def coordinates(self, theta: _ProfilePoint) -> Floats:
        """The roots of the probabilities, relative to those of the best cluster."""
        return np.sqrt(share_out(self.log_priors, theta.scores)[1])

    def project(self, coordinates: Floats, near: _ProfilePoint) -> _ProfilePoint:
        """Scores that give the rows these shares, and the probabilities that they have `near`."""
        shares = coordinates**2 + FLOOR
        totals = share_out(self.log_priors, near.scores)[0]
        return near._replace(scores=np.log(shares / shares.sum(axis=0)) + totals - self.log_priors)

    def metric(self, theta: _ProfilePoint, counts: Floats) -> Floats:
        return counts.sum(axis=0)

    def settle(self, start: _ProfilePoint) -> _ProfilePoint:
        def is_done(theta: _ProfilePoint) -> bool:
            return self.evaluate(theta)[0] > -_SETTLED

        return accelerated_em(self, start, np.inf, _MAX_ITER, is_done).theta


def standard_errors(
    membership: Membership,
    members: list[Any],
    has_counts: bool,
    late_entry: bool,
) -> Floats:
    """Those of the coefficients in the user's units, term by term; inf where there is none."""
    first, group = group_equal_rows(membership.rows)
    rows, weights = membership.rows.take(first), np.bincount(group, membership.weights)
    unseen, is_entrant = None, np.zeros(len(rows), dtype=bool)
    if late_entry and absorbing_in(rows):
        follow_up = rows.follow_up()
        is_entrant = follow_up.is_seen_unabsorbed & (follow_up.entry >= members[0]._has_own_start())
        weights = weights * ~follow_up.is_absorbed_at_entry
    if is_entrant.any():
        unseen = UnseenRows.of(rows, follow_up.n_fates)
        rows = rows.concatenate([rows, unseen.rows])  # type: ignore[list-item]
    coef, regression = membership.coef, MembershipLogit(membership.design, rows, len(members))

    # The rows are pooled, so none of them is the single case of a survey.
    members = [with_argument(member, "weight_type", "count") for member in members]
    with held_warnings():  # The fit has given those that concern the members.
        smoothings = [member._chosen_smoothing() for member in members]
        flat, log_priors = members[0]._flat_model(rows.inner), regression.log_priors(coef)
        problem = _ProfileEM(smoothings, flat, rows.inner, weights, unseen, is_entrant, log_priors)
        center = problem.settle(_first_point(problem, members))
        directions, is_unbounded = regression.directions(coef, center.used.sum(axis=0))
        curvature, scores, is_quadratic = _differences(
            problem, center, regression, coef, directions
        )

    squares = np.bincount(group, squared_weights(membership.weights, has_counts)) * (weights > 0)
    meat = None if has_counts else score_products(scores, squares)
    complete, contrasts = np.eye(len(curvature)), membership.design.to_user_units(len(members))
    covariance = Covariance(complete, np.zeros(len(complete)), complete - curvature, meat)
    variances = covariance.variances(contrasts @ directions)
    if variances.is_undetermined.any():
        warn(
            f"The unknown clusters leave {variances.is_undetermined.sum():,} of these estimates "
            "undetermined: other values fit as well, so their errors are inf. Lower n_components.",
            EstimationWarning,
        )
    elif not is_quadratic:
        warn(
            "The likelihood is far from quadratic in these coefficients, as where clusters are "
            "small or members select their own structure, so the errors are rough. Use "
            "inference.bootstrap on the whole mixture.",
            EstimationWarning,
        )
    return np.where(np.abs(contrasts) @ is_unbounded.ravel() > 0, np.inf, variances.errors())


def _first_point(problem: _ProfileEM, members: list[Any]) -> _ProfilePoint:
    scores = np.array([member._log_proba(problem.rows) for member in members])
    counts = problem.e_step(scores)[1]
    if (flat := problem.flat) is None:
        return _ProfilePoint(members, scores, counts)
    return _ProfilePoint(normalized_cells(flat, flat.first_counts(counts), FLOOR), scores, counts)


def _differences(
    problem: _ProfileEM,
    center: _ProfilePoint,
    regression: MembershipLogit,
    coef: Floats,
    directions: Floats,
) -> tuple[Floats, Floats, bool]:
    """The curvature of the profile and the rows' scores along the `directions`, and a check."""

    def at(step: Floats) -> tuple[Floats, Floats]:
        moved = coef + step.reshape(coef.shape)
        shifted = replace(problem, log_priors=regression.log_priors(moved))
        values, counts = shifted.e_step(shifted.settle(center).scores)
        slope = regression.logit.evaluate(moved, regression.pooled(counts).T).gradient
        return values, slope @ directions

    middle, size = problem.e_step(center.scores)[0], directions.shape[1]
    curvature, scores, by_values = np.empty((size, size)), np.empty((len(middle), size)), []
    for j, direction in enumerate(directions.T):
        (above, slope_above), (below, slope_below) = at(_STEP * direction), at(-_STEP * direction)
        curvature[j] = (slope_below - slope_above) / (2 * _STEP)
        scores[:, j] = (above - below) / (2 * _STEP)
        by_values.append(problem.weights @ (2 * middle - above - below) / _STEP**2)
    is_quadratic = np.allclose(by_values, curvature.diagonal(), rtol=_MOST_DISAGREEMENT)
    return (curvature + curvature.T) / 2, scores, bool(is_quadratic)
