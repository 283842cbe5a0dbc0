"""Maximum likelihood for a multi-state model, and the covariance of the estimates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from sklearn_seq._optimize import MixingWeights
from sklearn_seq._regression import Point, Ridge, climb, inverse, score_products, squared_weights
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.limits import check_work
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.continuous._exponential import MOST_TERMS
from sklearn_seq.continuous._model import StateDiagram
from sklearn_seq.continuous._passes import Intervals, run_passes
from sklearn_seq.continuous._visits import successive, times_of

# This ridge keeps finite what the data do not bound, and moves nothing else by a visible amount.
_PLAIN_RIDGE = 1e-6
# With a larger standard error, the interval of a rate or a ratio spans eight orders of magnitude.
_LARGEST_ERROR = 5.0
_DIFFERENCE = 1e-7  # The information comes from gradients that lie this far apart.


class _Evaluation(Point):
    """A point that also has the `scores` and `products` of the passes."""

    scores: Floats
    products: Floats


class RateEstimate(NamedTuple):
    """A maximum. Under a penalty, `n_parameters` is their effective number."""

    theta: Floats
    log_likelihood: float
    n_parameters: float
    is_undetermined: Array
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class PanelLikelihood:
    """The likelihood of weighted rows, given the first state that is seen in each.

    If that state can be misclassified, it is evidence of the true one and is not taken as given.
    Under `late_entry`, it then is given only that the case was not absorbed by then.
    """

    diagram: StateDiagram
    rows: SequenceRows
    weights: Floats
    has_counts: bool
    late_entry: bool
    penalty: float

    def maximize(self, start: Floats | None, tol: float, max_iter: int) -> RateEstimate:
        """Take quasi-Newton steps, in rounds that each begin with a step of scoring.

        The products of the scores are a good guide far from the maximum, and cost nothing extra.
        Near it the remembered steps are a better one, so each round is as long as all before it.
        """
        point = None if start is None else self._evaluate(start)
        if point is None or not np.isfinite(point.value):
            point = self._evaluate(self._crude_start())
        if not np.isfinite(point.value):
            raise ValueError(
                "A case stays in a state for so much longer than all others that its chance is too "
                "small to compute. Check the longest waits between visits for mistyped times."
            )
        ridge = Ridge(self._ridge)
        n_iter, converged = 0, False

        def solve(slope: Floats) -> Floats:  # Each iteration calls this once.
            nonlocal n_iter
            n_iter += 1
            return inverse_curvature @ slope

        while not converged and n_iter < max_iter:
            # As a rate nears 0, the curvature in its logarithm nears the slope, and the products
            # of the scores vanish much faster.
            damping = ridge.strength + np.abs(ridge.slope(point))
            inverse_curvature = inverse(point.products + np.diag(damping))
            n_steps = min(max(n_iter, 2), max_iter - n_iter)
            end, converged = climb(self._evaluate, point, ridge, solve, tol, n_steps)
            point = cast(_Evaluation, end)

        value, information = point.value, point.products
        if converged and len(self.diagram.confusions):  # A few long rows have too few products.
            information = self._information(point)
        if self.diagram.has_hidden_start:
            value = self._given_first_states(point.theta)
        variances = np.diag(inverse(information + np.diag(ridge.strength)))
        n_parameters = len(variances) - variances @ (ridge.strength - _PLAIN_RIDGE)
        is_undetermined = (variances > _LARGEST_ERROR**2) & converged
        return RateEstimate(point.theta, value, n_parameters, is_undetermined, n_iter, converged)

    def covariance(self, theta: Floats) -> Floats:
        """The inverse of the observed information; for a survey's weights, the sandwich by case."""
        size, remedy = len(theta), "List fewer transitions or covariates, or use fewer cases."
        per_interval = size**2 / 4 + MOST_TERMS * len(self.diagram.moves)
        check_work(size * per_interval * len(self.rows.states), "Computing the errors", remedy)
        point, ridge = self._evaluate(theta), np.diag(self._ridge)
        bread = inverse(self._information(point) + ridge)
        if self.has_counts:
            return bread
        meat = score_products(point.scores, squared_weights(self.weights, self.has_counts))
        return bread @ (meat + ridge) @ bread

    @cached_property
    def _intervals(self) -> Intervals:
        return self.diagram.intervals(self.rows)[0]

    @cached_property
    def _survival(self) -> Intervals:
        return self.diagram.survival_intervals(self.rows)

    @property
    def _ridge(self) -> Floats:
        """The strength of the ridge on each parameter. The penalty spares the intercepts."""
        strength = np.full(self.diagram.n_parameters, _PLAIN_RIDGE)
        self.diagram.split(strength)[0][1:] += self.penalty
        return strength

    def _evaluate(self, theta: Floats) -> _Evaluation:
        process = self.diagram.process(theta)
        log_proba, scores, products, _ = run_passes(self._intervals, process, self.weights)
        if self.late_entry and self.diagram.has_hidden_start:
            survival = run_passes(self._survival, process, self.weights)
            log_proba -= survival.log_proba
            scores -= survival.scores
        point = _Evaluation(theta, float(self.weights @ log_proba), self.weights @ scores)
        point.scores = scores
        point.products = products + np.tril(products, -1).T
        return point

    def _given_first_states(self, theta: Floats) -> float:
        """The log-likelihood given each row's first record, as all other models report it."""
        process = self.diagram.process(theta)
        entries, _ = self.diagram.intervals(self.rows.through_entry())
        whole, first = run_passes(self._intervals, process), run_passes(entries, process)
        return float(self.weights @ (whole.log_proba - first.log_proba))

    def _information(self, point: Point) -> Floats:
        """Minus the Hessian, by differences of the exact gradient, without negative eigenvalues."""
        shifted = point.theta + _DIFFERENCE * np.eye(len(point.theta))
        falls = np.array([point.gradient - self._evaluate(theta).gradient for theta in shifted])
        values, vectors = np.linalg.eigh((falls + falls.T) / (2 * _DIFFERENCE))
        return (vectors * np.maximum(values, 0)) @ vectors.T

    def _crude_start(self) -> Floats:
        """Moves seen over time spent, as if all moves were made at visits; and rare confusions.

        One more move in one more average interval keeps each rate away from 0.
        """
        diagram, rows, n = self.diagram, self.rows, self.diagram.n_states
        earlier, later = successive(rows, rows.states >= 0)
        weights, before = self.weights[rows.row_of_cell[later]], rows.states[earlier]
        counts = np.bincount(before * n + rows.states[later], weights, n * n).reshape(n, n)
        waits = (times_of(rows)[later] - times_of(rows)[earlier]) / diagram.unit
        spent = np.bincount(before, weights * waits, n)
        sources, targets = diagram.moves.T
        theta = np.zeros(diagram.n_parameters)
        coef, confusion_odds, _ = diagram.split(theta)
        coef[0] = np.log((counts[sources, targets] + 1) / (spent[sources] + 1))
        confusion_odds[:] = np.log(0.1)
        return theta


def informative_part(
    diagram: StateDiagram, rows: SequenceRows, weights: Floats
) -> tuple[SequenceRows, Floats]:
    """The rows and visits that bear on a `PanelLikelihood`.

    If the first state is taken as given, these are the visits from there on, in rows that have a
    second one. Under a hidden start, every row counts that is not absorbed at its first visit.
    """
    rows = rows.until_absorbed()
    if diagram.has_hidden_start:
        is_kept = rows.lengths > 0
        is_kept[is_kept] = ~np.isin(rows.states[rows.starts[:-1][is_kept]], rows.absorbing)
    else:
        rows = rows if rows.is_complete else rows.from_entry()
        is_kept = rows.lengths > 1
    if is_kept.all():  # A copy of large data is dear.
        return rows, weights
    return rows.take(np.flatnonzero(is_kept)), weights[is_kept]


def first_state_counts(
    diagram: StateDiagram,
    theta: Floats,
    rows: SequenceRows,
    weights: Floats,
    tol: float,
    max_iter: int,
) -> Floats:
    """The expected number of cases in each true state at the first visit, given the rates."""
    if not diagram.has_hidden_start:
        rows = rows.through_entry()
    with_state = np.flatnonzero(rows.ends())
    rows, weights = rows.take(with_state), weights[with_state]
    if rows.is_complete and not diagram.has_hidden_start:
        return np.bincount(rows.states, weights, diagram.n_states).astype(float)
    intervals, _ = diagram.intervals(rows)
    # Under an even start, a row's posteriors are in proportion to its likelihoods.
    even = np.full(diagram.n_states, 1 / diagram.n_states)
    sums = run_passes(intervals, diagram.process(theta, even), smooth=True)
    first_states = MixingWeights(sums.posteriors[intervals.starts[:-1]].T, weights)
    shares = first_states.maximize(tol, max_iter)
    return shares * first_states.evaluate(shares)[1]
