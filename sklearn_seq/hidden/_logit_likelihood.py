"""The likelihood of a double chain whose hidden chain is a set of logits."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sklearn_seq._optimize import Objective
from sklearn_seq._regression import MultinomialLogit
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._factors import EventValues
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._logits import Designs, HiddenLogits, LogitTrellis, as_moves
from sklearn_seq.hidden._rows import LaidOutRows


class ExpectedCounts(NamedTuple):
    """What an M step needs: the `factors` on the probabilities, and each regression's `counts`."""

    factors: Floats
    counts: list[Floats]


class HiddenLogitLikelihood(Objective):
    """θ holds the probabilities of `tables`, the likelihood without logits, and then coefficients.

    The hidden tables among those probabilities have no part in the value. They get the expected
    counts of all steps together, so EM turns them into the averages over the covariates that users
    see as `initial_probabilities_` and `hidden_transition_matrix_`.

    `outcomes` has the states of each regression, of which the first is its reference: state 0 for
    the first state, and staying for a move.
    """

    def __init__(self, tables: HiddenLikelihood, trellis: LogitTrellis, designs: Designs) -> None:
        self.tables, self.trellis, self.designs = tables, trellis, designs
        self.rows, n_states = tables.rows, tables.shape.n_states
        first, later, *_ = trellis.steps.matrices(designs, n_states)
        # The copies share the design, but each keeps its own latest probabilities.
        for_moves = map(copy, [MultinomialLogit(later, n_states)] * n_states)
        self.regressions = [MultinomialLogit(first, n_states), *for_moves]
        states = np.arange(n_states)
        self.outcomes: list[Ints] = [np.append(m, np.delete(states, m)) for m in (0, *states)]
        sizes = [np.prod(regression.shape) for regression in self.regressions]
        *self._bounds, self._size = np.cumsum([len(tables.simplex), *sizes]).tolist()
        n_products = n_states * sum(regression.design.size for regression in self.regressions)
        super().__init__(tables.simplex, tables.total, tables.cost + n_products)

    def on(self, rows: LaidOutRows) -> "HiddenLogitLikelihood":
        """The likelihood of the same θ on other `rows` with the same events."""
        trellis = LogitTrellis(rows.lattice, self.tables.shape)
        return HiddenLogitLikelihood(self.tables.on(rows), trellis, self.designs)

    def split(self, theta: Floats) -> tuple[Floats, list[Floats]]:
        """Views of the probabilities, and of the coefficients of each regression."""
        proba, *coefs = np.split(theta, self._bounds)
        return proba, [c.reshape(r.shape) for c, r in zip(coefs, self.regressions, strict=True)]

    def probabilities(self, theta: Floats) -> EventValues:
        proba, coefs = self.split(theta)
        parts = zip(self.regressions, coefs, self.outcomes, strict=True)
        by_state = [r.proba(coef).take(np.argsort(states), axis=1) for r, coef, states in parts]
        return self.tables.probabilities(proba)._replace(moves=as_moves(by_state))

    def event_counts(self, theta: Floats) -> tuple[float, EventValues]:
        """The value, and the expected count of each visible event and of each step's moves."""
        posterior = self.trellis.infer(self.probabilities(theta), self.rows.weights)
        return float(self.rows.weights @ posterior.log_proba), posterior.counts

    def table_counts(self, counts: EventValues) -> EventValues:
        """Add up the moves of all steps, which gives the counts of the events of `tables`."""
        pooled = [np.einsum("thk->hk", part) for part in self._first_and_later(counts)]
        n_events = len(self.tables.hidden.events)  # There are no transitions if no row has a move.
        return counts._replace(moves=np.concatenate(pooled, axis=None)[:n_events])

    def outcome_counts(self, counts: EventValues) -> list[Floats]:
        """For each regression, the expected `outcomes` of each row of its design."""
        first, later = self._first_and_later(counts)
        by_regression = zip([first[:, 0], *later.swapaxes(0, 1)], self.outcomes, strict=True)
        return [by_state.take(states, axis=1) for by_state, states in by_regression]

    def evaluate(self, theta: Floats) -> tuple[float, Any]:
        value, counts = self.event_counts(theta)
        factors = self.tables.m_step_factors(self.split(theta)[0], self.table_counts(counts))
        return value, ExpectedCounts(factors, self.outcome_counts(counts))

    def em_step(self, theta: Floats, expected: Any) -> Floats:
        """The probabilities are maximised, and each regression takes one step of Newton's."""
        proba, coefs = self.split(theta)
        parts = zip(self.regressions, expected.counts, coefs, strict=True)
        coefs = [regression.fit(counts, coef, max_iter=1) for regression, counts, coef in parts]
        return _join(self.tables.em_step(proba, expected.factors), coefs)

    def normalize(self, counts: Floats) -> Floats:
        proba, coefs = self.split(counts)
        return _join(self.tables.normalize(proba), coefs)

    def coordinates(self, theta: Floats) -> Floats:
        proba, coefs = self.split(theta)
        return _join(self.tables.coordinates(proba), coefs)

    def project(self, coordinates: Floats, near: Floats) -> Floats:
        roots, coefs = self.split(coordinates)
        return _join(self.tables.project(roots, self.split(near)[0]), coefs)

    def metric(self, theta: Floats, expected: Any) -> Floats:
        """A coefficient counts by the variance of its outcome, which vanishes if it diverges.

        Diverging coefficients would otherwise set the length of every leap. On small data with
        three states or more, runs then end at lower maxima.
        """
        metric = np.ones(len(theta))
        for part, counts in zip(self.split(metric)[1], expected.counts, strict=True):
            totals = np.einsum("tk->k", counts)
            shares = totals[1:] / (totals.sum() + 1e-300)
            part[:] = shares * (1 - shares) / 4  # The root of a probability has a variance of 1/4.
        return metric

    def revived(self, theta: Floats, gradient: Any) -> Iterator[Floats]:
        proba, coefs = self.split(theta)
        return (_join(point, coefs) for point in self.tables.revived(proba, gradient.factors))

    def random_start(self, rng: np.random.Generator) -> Floats:
        return self.without_effects(self.tables.random_start(rng))

    def without_effects(self, proba: Floats) -> Floats:
        """The θ of the model that has these probabilities whatever the covariates.

        Each move gets at least about one observation, as EM is slow to raise a chance near 0.
        """
        theta, n_states = np.pad(proba, (0, self._size - len(proba))), self.tables.shape.n_states
        tables = self.tables.probabilities(proba).moves.reshape(-1, n_states, n_states)
        logs = np.log(np.maximum([tables[0, 0], *tables[-1]], self.tables.unit / self.total))
        for coef, row, states in zip(self.split(theta)[1], logs, self.outcomes, strict=True):
            coef[0] = row[states[1:]] - row[states[0]]
        return theta

    def like(self, proba: Floats, logits: HiddenLogits) -> Floats:
        """The θ that comes closest to the log-odds of `logits`, which may have another design."""
        parts = zip(
            self.regressions, logits.log_odds(self.trellis.steps), self.outcomes, strict=True
        )
        coefs = [
            np.linalg.lstsq(r.design, odds[:, states[1:]] - odds[:, states[:1]], rcond=None)[0]
            for r, odds, states in parts
        ]
        return _join(proba, coefs)

    def logits(self, coefs: Sequence[Floats], borrowed: Floats) -> HiddenLogits:
        """The fitted logits, in which each reference has a column of zeros."""
        pairs = zip(coefs, self.outcomes, strict=True)
        by_state = tuple(np.insert(coef, states[0], 0.0, axis=1) for coef, states in pairs)
        return HiddenLogits(self.designs, by_state, borrowed)

    def moved(self, theta: Floats, shift: Floats) -> Floats:
        """Add `shift` to the logarithms of the probabilities, and to the coefficients."""
        n = len(self.simplex)
        return np.append(self.tables.moved(theta[:n], shift[:n]), theta[n:] + shift[n:])

    def expected_uses(self, theta: Floats) -> Floats:
        """How often each of the probabilities is used. Those of the hidden tables never are."""
        counts = self.table_counts(self.event_counts(theta)[1])
        visible = counts._replace(moves=np.zeros(len(counts.moves)))
        return self.tables.parameter_counts(self.split(theta)[0], visible)

    def free_directions(self, theta: Floats, uses: Floats) -> Floats:
        """Those of the probabilities, and those in which the coefficients are not diverging."""
        proba, coefs = self.split(theta)
        parts = zip(self.regressions, coefs, self.evaluate(theta)[1].counts, strict=True)
        found = [r.find_separation(coef, counts.sum(axis=1)) for r, coef, counts in parts]
        by_coefficients = [separation.free_directions.T for separation in found]
        return block_diag(self.tables.free_directions(proba, uses), *by_coefficients)

    def _first_and_later(self, counts: EventValues) -> list[Floats]:
        """The counts of first states and those of moves, each by table, history and next state."""
        n_states = self.tables.shape.n_states
        by_table = counts.moves.reshape(-1, n_states, n_states)
        return np.split(by_table, [len(self.trellis.steps.first)])


def never_happens(counts: Floats) -> Array:
    """Mark the outcomes whose log-odds against the reference, which is column 0, are infinite.

    That is so if less than half a case is expected to have the outcome, or to have the reference.
    """
    is_rare = counts.sum(axis=0) < 0.5
    return is_rare[1:] | is_rare[0]


def _join(proba: Floats, coefs: Sequence[Floats]) -> Floats:
    return np.concatenate([proba, *coefs], axis=None)
