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
from sklearn_seq._base.density import Density
from sklearn_seq._base.flat import FlatModel, share_out
from sklearn_seq._base.late_entry import UnseenRows
from sklearn_seq._data.encoding import Rows, group_equal_rows
from sklearn_seq._optimize import EMProblem, accelerated_em
from sklearn_seq._regression import differentiate, standard_errors
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.meta._membership import Membership
from sklearn_seq.meta._mixture_em import fit_unsmoothed

# The step of the differences, in the standard errors that known clusters would give. Shorter ones
# would drown in the tolerance of the members' fits.
_STEP = 0.5
# EM has settled when its next step would gain about this many nats. It starts near its goal, so if
# that takes more iterations than these, the members' own fits are too rough to settle.
_SETTLED, _MAX_ITER = 1e-8, 30
# The curvature of the values may differ from that of the slopes by this share, which moves an error
# by an eighth.
_MOST_DISAGREEMENT = 0.25


class _Members(NamedTuple):
    """A state of EM: the `fitted` members, the `counts` to which they were fitted, their `scores`.

    `fitted` is a list of densities, or the (n_clusters, n_cells) probabilities of a flat model.
    """

    fitted: Any
    counts: Floats
    scores: Floats


@dataclass(frozen=True)
class _ProfileEM(EMProblem):
    """EM for the members alone, given the `log_priors` of the clusters.

    If the members have a `flat` model, that stands in for them, and is some 25 times as fast.
    Under late entry, `rows` holds the `unseen` rows after the seen ones, of which `is_entrant`
    marks those that have any.

    A member may have a penalty that its scores leave out. So the objective is not the likelihood,
    but how little the expected counts still change.
    """

    rows: Rows
    weights: Floats
    unseen: UnseenRows | None
    is_entrant: Array
    log_priors: Floats
    flat: FlatModel | None
    smoothings: list[Any]

    def start(self, members: list[Density]) -> _Members:
        scores = self._scores(members)
        counts = self.e_step(scores)[1]
        if self.flat is None:
            return _Members(members, counts, scores)
        return _Members(self.flat.normalized(self.flat.first_counts(counts)), counts, scores)

    def settle(self, start: _Members) -> _Members:
        def is_done(theta: _Members) -> bool:
            return self.evaluate(theta)[0] > -_SETTLED

        return accelerated_em(self, start, np.inf, _MAX_ITER, is_done).theta

    def e_step(self, scores: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood of each seen row, and the expected weight of all in each cluster."""
        log_proba, shares = share_out(self.log_priors, scores)
        if self.unseen is None:
            return log_proba, shares * self.weights
        of_seen, of_unseen = np.split(log_proba, [len(self.weights)])
        n_unseen = self.unseen.expected(of_unseen, self.weights * self.is_entrant)
        given_entry = of_seen - self.is_entrant * np.log(self.unseen.survival(of_unseen))
        return given_entry, shares * np.concatenate([self.weights, n_unseen])

    def evaluate(self, theta: _Members) -> tuple[float, Floats]:
        counts = self.e_step(theta.scores)[1]
        return -2 * float(np.sum((np.sqrt(counts) - np.sqrt(theta.counts)) ** 2)), counts

    def em_step(self, theta: _Members, counts: Floats, /) -> _Members:
        if self.flat is not None:
            count_cells = self.flat.evaluate(theta.fitted)[1]
            proba = self.flat.normalized(count_cells(counts))
            return _Members(proba, counts, self.flat.evaluate(proba)[0])
        members = [
            fit_unsmoothed(old, self.rows, weights, old, smoothing)
            for old, weights, smoothing in zip(theta.fitted, counts, self.smoothings, strict=True)
        ]
        return _Members(members, counts, self._scores(members))

    def coordinates(self, theta: _Members) -> Floats:
        """The members' parameters are out of reach, so the rows' shares are extrapolated."""
        return np.sqrt(share_out(self.log_priors, theta.scores)[1])

    def project(self, coordinates: Floats, near: _Members) -> _Members:
        """Make up scores that give the rows these shares, and the probabilities that they had."""
        shares = coordinates**2 + FLOOR
        log_proba = share_out(self.log_priors, near.scores)[0]
        scores = np.log(shares / shares.sum(axis=0)) + log_proba - self.log_priors
        return near._replace(scores=scores)

    def metric(self, theta: _Members, counts: Floats) -> Floats:
        return counts.sum(axis=0)

    def _scores(self, members: list[Density]) -> Floats:
        """A row of weight 0 can be impossible in all clusters, where -inf gives shares of NaN."""
        return np.nan_to_num([member._log_proba(self.rows) for member in members], neginf=-1e100)


def membership_errors(
    membership: Membership, members: list[Density], has_counts: bool, late_entry: bool
) -> Floats:
    """The standard errors of the coefficients in the user's units; inf where there is none."""
    first, group = group_equal_rows(membership.rows)
    rows = membership.rows.take(first)
    weights = np.bincount(group, membership.weights)
    unseen = None
    is_entrant = np.zeros(len(rows), dtype=bool)
    if late_entry and rows.absorbing:
        follow_up = rows.follow_up()
        is_entrant = follow_up.is_seen_unabsorbed & (follow_up.entry >= members[0]._has_own_start())
        weights = weights * ~follow_up.is_absorbed_at_entry
    if is_entrant.any():
        unseen = UnseenRows.of(rows, follow_up.n_fates)
        rows = rows.concatenate([rows, unseen.rows])  # type: ignore[list-item]
    squares = None
    if not has_counts:
        squares = np.bincount(group, membership.weights**2) * (weights > 0)

    coef = membership.coef
    regression = membership.regression(rows)
    # The rows are pooled, so none of them is the single case of a survey.
    members = [with_argument(member, "weight_type", "count") for member in members]
    with held_warnings():  # The fit has given those that concern the members.
        problem = _ProfileEM(
            rows.inner,
            weights,
            unseen,
            is_entrant,
            regression.log_priors(coef),
            members[0]._flat_model(rows.inner),
            [member._chosen_smoothing() for member in members],
        )
        center = problem.settle(problem.start(members))
        totals = regression.pooled(center.counts.sum(axis=0))
        is_unbounded, directions = regression.logit.find_separation(coef, totals)
        at_center = problem.e_step(center.scores)[0]
        # How far the likelihood falls on both sides of each direction. If it is quadratic, that
        # gives the same curvature as the slopes do.
        falls = np.zeros(directions.shape[1])

        def profile(shift: Floats) -> tuple[Floats, Floats]:
            moved = coef + (directions @ shift).reshape(coef.shape)
            shifted = replace(problem, log_priors=regression.log_priors(moved))
            log_proba, counts = shifted.e_step(shifted.settle(center).scores)
            falls[shift != 0] += weights @ (at_center - log_proba)
            gradient = regression.logit.evaluate(moved, regression.pooled(counts).T).gradient
            return gradient @ directions, log_proba

        information = differentiate(profile, np.eye(len(falls)), _STEP, squares)

    contrasts = membership.design.to_user_units(len(members))
    errors = standard_errors(contrasts @ directions, [information])
    assert information.missing is not None
    curvature = 1 - information.missing.diagonal()
    if np.isinf(errors).any():
        warn(
            f"The unknown clusters leave {np.isinf(errors).sum():,} of these estimates "
            "undetermined: other values fit as well, so their errors are inf. Lower n_components.",
            EstimationWarning,
        )
    elif not np.allclose(falls / _STEP**2, curvature, rtol=_MOST_DISAGREEMENT):
        warn(
            "The likelihood is far from quadratic in these coefficients, as where clusters are "
            "small or members select their own structure, so the errors are rough. Use "
            "inference.bootstrap on the whole mixture.",
            EstimationWarning,
        )
    return np.where(np.abs(contrasts) @ is_unbounded.ravel() > 0, np.inf, errors)
