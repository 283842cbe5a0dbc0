"""Fits and scores of cases that are in the data only because they were not absorbed at entry.

The likelihood of such a row is P(row) / S, where S is the model's chance that a case with its
covariates is not absorbed at the step at which the row is first seen. Those who were absorbed by
then are *unseen rows*: gaps until that step, and then the absorbing label. For each seen case
(1 − S) / S of them are expected, and a plain fit to both kinds of rows is an M step of EM. So any
density that can sum over gaps can be fitted, without knowing about late entry.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from sklearn_seq._base.arguments import has_argument
from sklearn_seq._data.encoding import Rows, RowsT, group_equal_rows
from sklearn_seq._data.follow_up import FollowUp
from sklearn_seq._data.weights import are_counts
from sklearn_seq._optimize import EMProblem, accelerated_em
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import Held, held_warnings, warn, warn_again
from sklearn_seq.exceptions import ConvergenceWarning, InputWarning

Conditioning = Literal["fit", "figures", "nothing"]

# A smaller chance of survival is lost in the rounding of 1 − P(absorbed).
_LEAST_SURVIVAL = 1e-12
# EM stops at a gain of so many nats, which moves no estimate by a twentieth of its error, or after
# so many iterations. They are its own, since not every density has a `tol` and a `max_iter`.
_TOLERANCE, _MAX_ITER = 1e-3, 100
# Even at a risk of 90% in the first step, so many rounds leave only 3 samples in 100,000 absorbed.
_MOST_REDRAWS = 100


class UnseenRows(NamedTuple):
    """The distinct unseen `rows`.

    A seen row has an unseen one for each *fate*, that is each absorbing label. `number[fate, i]` is
    the place among `rows` of that for the seen row i.
    """

    rows: Rows
    number: Ints

    @classmethod
    def of(cls, seen: Rows, n_fates: int) -> "UnseenRows":
        rows = type(seen).concatenate([seen.absorbed_at_entry(fate) for fate in range(n_fates)])
        first, group = group_equal_rows(rows)
        return cls(rows.take(first), group.reshape(n_fates, len(seen)))

    def survival(self, log_proba: Floats) -> Floats:
        """Each seen row's chance S of entering, given the log-probability of each unseen one."""
        return np.maximum(1 - np.exp(log_proba)[self.number].sum(axis=0), _LEAST_SURVIVAL)

    def expected(self, log_proba: Floats, weights: Floats) -> Floats:
        """How many cases each unseen row stands for, beside seen rows of these weights."""
        return self.pooled(np.exp(log_proba)[self.number] * weights / self.survival(log_proba))

    def pooled(self, weights: Floats) -> Floats:
        """Sum weights of the shape (n_fates, n_seen_rows) over each distinct unseen row."""
        return np.bincount(self.number.ravel(), weights.ravel(), len(self.rows))


class LateEntry:
    """What a density says about late entry. The defaults suit any that can sum over gaps."""

    late_entry: bool = False
    # Whether the rows being fitted include those who were absorbed before their entry.
    _has_unseen_rows = False

    @abstractmethod
    def _log_proba(self, rows: Any) -> Floats:
        """See `protocol.Member`."""

    def _has_late_entry(self) -> bool:
        """Whether this density conditions on entry itself, and does not leave that to members."""
        return bool(self.late_entry)

    def _given_entry(self) -> Conditioning:
        """Which results of a plain `_fit_rows` are already conditional on a row's first state.

        With "fit", all are, and late entry needs no unseen rows. With "figures", the estimates need
        them, but `log_likelihood_` is right as it stands. With "nothing", that is corrected too.
        """
        return "nothing"

    def _has_own_start(self) -> bool:
        """Whether the first step has a distribution that shares no parameter with later ones."""
        return True

    def _log_entry(self, rows: Any) -> Floats:
        """Per row, the log-probability of what late entry takes as given; 0 without late entry.

        That is not being absorbed at entry. A row that is absorbed there all the same says nothing,
        so all of it is given.
        """
        result = np.zeros(len(rows))
        if not (rows.absorbing and self._has_late_entry()):
            return result
        follow_up = rows.follow_up()
        alive = np.flatnonzero(follow_up.is_seen_unabsorbed)
        if len(alive):
            unseen = UnseenRows.of(rows.take(alive), follow_up.n_fates)
            result[alive] = np.log(unseen.survival(self._log_proba(unseen.rows)))
        absorbed = np.flatnonzero(follow_up.is_absorbed_at_entry)
        if len(absorbed):
            log_proba = self._log_proba(rows.take(absorbed))
            result[absorbed] = np.where(np.isneginf(log_proba), 0.0, log_proba)
        return result


def draw_entrants(draw: Callable[[], RowsT]) -> RowsT:
    """Sample rows with `draw`, and replace those that start absorbed, which could not have entered.

    All rows are drawn in each round, because each may have been given covariates of its own.
    Covariates that are not given are drawn again too, so those of a high risk get a little rarer.
    """
    rows = draw()
    for _ in range(_MOST_REDRAWS if rows.absorbing else 0):
        is_absorbed = rows.follow_up().is_absorbed_at_entry
        if not is_absorbed.any():
            break
        rows = rows.concatenate([rows, draw()]).take(np.arange(len(rows)) + len(rows) * is_absorbed)
    return rows


def fit_given_entry(density: Any, rows: Rows, weights: Floats) -> None:
    """Fit a `BaseDensity` to rows of positive weight, given their entry if it has late entry."""
    has_late_entry = bool(rows.absorbing) and density._has_late_entry()
    depends_on_entry = bool(rows.absorbing) and density._given_entry() != "fit"
    if has_late_entry:
        rows, weights = _without_absorbed_entrants(rows, weights)
    elif depends_on_entry:
        _warn_if_entry_looks_late(rows.follow_up(), weights)
    if has_late_entry and depends_on_entry:
        _fit_with_unseen_rows(density, rows, weights)
    else:
        density._fit_rows(rows, weights)


def _warn_if_entry_looks_late(follow_up: FollowUp, weights: Floats) -> None:
    if follow_up.lacks_absorbed_entrants(weights):
        n_late = weights[follow_up.entry > 0].sum()
        warn(
            f"{n_late:,.0f} cases are first seen after the first step, and none is absorbed by "
            "then. If only survivors could enter, this fit takes their time before entry for proof "
            "of a low risk, and underestimates it. Pass late_entry=True.",
            InputWarning,
        )


def _without_absorbed_entrants(rows: Rows, weights: Floats) -> tuple[Rows, Floats]:
    kept = np.flatnonzero(~rows.follow_up().is_absorbed_at_entry)
    if len(kept) == len(rows):
        return rows, weights
    if not len(kept):
        raise ValueError(
            "Every row is absorbed when it is first seen, which late_entry=True rules out. Check "
            "the labels in absorbing."
        )
    warn(
        f"{len(rows) - len(kept):,} of {len(rows):,} rows are absorbed when they are first seen, "
        "which late_entry=True rules out. They are left out of the fit, and score 0. Drop them, or "
        "pass late_entry=False if all who were absorbed before their first observation are in X.",
        InputWarning,
    )
    return rows.take(kept), weights[kept]


class _Step(NamedTuple):
    """A plain fit with unseen rows, and what follows from it.

    `value` is the log-likelihood of the seen rows, given their entry. The unseen rows get the
    weights `expected` in the next fit. Adding `correction` to the plain log-likelihood of all rows
    takes the unseen ones out, and makes it conditional.
    """

    fitted: Any
    warnings: Held
    value: float
    expected: Floats
    correction: float


@dataclass(frozen=True)
class _LateEntryEM(EMProblem):
    """EM for the number of cases behind each `unseen` row. Its M step is a whole fit.

    `entrants` has the weights of the seen `rows` that have unseen ones, and 0 for the others.
    """

    rows: Rows
    weights: Floats
    entrants: Floats
    unseen: UnseenRows

    def first_step(self, density: Any, expected: Floats) -> _Step:
        """Fit with the user's own starts and search. Later steps go on from the result."""
        fitted = copy.copy(density)
        fitted._has_unseen_rows = True
        # Expected weights are not whole, which must not change what kind they are taken for.
        has_counts = are_counts(self.weights, density._declared_weight_type())
        fitted.weight_type = "count" if has_counts else "survey"
        with held_warnings() as held:
            fitted._fit_rows(*self._completed(expected))
            return self._step(fitted, held, expected)

    def evaluate(self, theta: _Step) -> tuple[float, Floats]:
        return theta.value, theta.expected

    def em_step(self, theta: _Step, expected: Floats, /) -> _Step:
        last = theta.fitted
        with held_warnings() as held:
            fitted = last._refit(
                *self._completed(expected), start=last, smoothing=last._chosen_smoothing()
            )
            return self._step(fitted, held, expected)

    def coordinates(self, theta: _Step) -> Floats:
        return np.sqrt(theta.expected)

    def project(self, coordinates: Floats, near: _Step) -> _Step | None:
        return near._replace(expected=coordinates**2) if coordinates.min() >= 0 else None

    def _completed(self, expected: Floats) -> tuple[Rows, Floats]:
        present = np.flatnonzero(expected)
        rows = type(self.rows).concatenate([self.rows, self.unseen.rows.take(present)])
        return rows, np.concatenate([self.weights, expected[present]])

    def _step(self, fitted: Any, held: Held, assumed: Floats) -> _Step:
        """Describe a fit in which the unseen rows had the weights `assumed`."""
        log_unseen = fitted._log_proba(self.unseen.rows)
        log_survival = float(self.entrants @ np.log(self.unseen.survival(log_unseen)))
        value = float(self.weights @ fitted._log_proba(self.rows)) - log_survival
        expected = self.unseen.expected(log_unseen, self.entrants)
        # At the fixed point this has slope 0 in each probability, so it does not matter that they
        # are smoothed while the log-likelihood is not.
        correction = -float(assumed[assumed > 0] @ log_unseen[assumed > 0]) - log_survival
        return _Step(fitted, held, value, expected, correction)


def _fit_with_unseen_rows(density: Any, rows: Rows, weights: Floats) -> None:
    """Run EM from the product-limit estimate, so that the search already sees nearly right data."""
    follow_up = rows.follow_up()
    # Where the first step has a distribution of its own, nobody is absorbed there. A row that is
    # seen from that step on then has no unseen ones.
    is_entrant = follow_up.is_seen_unabsorbed & (follow_up.entry >= density._has_own_start())
    if not is_entrant.any():
        density._fit_rows(rows, weights)
        return
    unseen = UnseenRows.of(rows, follow_up.n_fates)
    entrants = weights * is_entrant
    problem = _LateEntryEM(rows, weights, entrants, unseen)
    start = unseen.pooled(follow_up.odds_of_absorption(weights).T * entrants)
    # Without a warm start each step would be a whole search, whose noise hides further gains.
    is_warm = has_argument(density, "warm_start")
    first = problem.first_step(density, start)
    run = accelerated_em(problem, first, _TOLERANCE, _MAX_ITER if is_warm else 1)
    last: _Step = run.theta
    density.__dict__.update(vars(last.fitted), weight_type=density.weight_type)
    del density._has_unseen_rows
    if density._given_entry() == "nothing":
        _correct_figures(density, last.correction, weights @ density._count_observations(rows))
    warn_again(last.warnings)
    if is_warm and not run.converged:
        density.__dict__["converged_"] = False
        warn(
            "The number of cases that were absorbed before their entry did not converge, so the "
            "data say little about the first steps. Drop the steps at which few are observed.",
            ConvergenceWarning,
        )


def _correct_figures(density: Any, correction: float, n_observations: float) -> None:
    """Take the unseen rows out of the log-likelihood of whole rows, and out of the N of BIC."""
    figures = density.__dict__  # Reading them as attributes may draw a warning about AIC and BIC.
    value = figures["log_likelihood_"] + correction
    density._set_likelihood(value, figures["n_parameters_"], max(n_observations, 1.0))
    if "n_symbols_" in figures:
        figures["n_symbols_"] = float(n_observations)
    if "log_likelihood_path_" in figures:
        figures["log_likelihood_path_"] = figures["log_likelihood_path_"] + correction
