"""A density of sequences that writes only the required hooks gets all the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_seq import BaggingDensity, MarkovChain, MixtureDensity, StackingDensity
from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences import SequenceDensity

pytestmark = pytest.mark.filterwarnings("error")


class IndependentSteps(SequenceDensity):
    categories, handle_unknown, missing, smoothing = "auto", "error", "marginalize", 0

    def __init__(self, weight_type=None):
        self.weight_type = weight_type

    def _check_arguments(self):
        pass

    def _fit_rows(self, rows, weights):
        known = rows.states >= 0
        n_labels = len(self._encoder.alphabet)
        counts = np.bincount(rows.states[known], weights[rows.row_of_cell[known]], n_labels)
        self.proba_ = counts / counts.sum()
        self._set_likelihood(weights @ self._log_proba(rows), n_labels - 1, counts.sum())

    def _log_proba(self, rows):
        known = rows.states >= 0
        logs = np.log(self.proba_[rows.states[known]])
        return np.bincount(rows.row_of_cell[known], logs, len(rows))

    def _posteriors(self, rows):
        return np.tile(self.proba_, (np.count_nonzero(rows.states == MISSING), 1))

    def _describe(self):
        return {"labels": len(self.proba_)}, {}


rng = np.random.default_rng(0)
X = (rng.random((300, 8)) < rng.choice([0.2, 0.8], (300, 1), p=[0.6, 0.4])).astype(int)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda member: MixtureDensity(member, random_state=0),
        lambda member: BaggingDensity(member, 3, random_state=0),
        lambda member: StackingDensity([("a", member), ("b", MixtureDensity(member, n_init=2))], 2),
    ],
    ids=["mixture", "bag", "stack"],
)
def test_wrappers_treat_it_like_the_model_that_it_equals(wrap):
    new = wrap(IndependentSteps()).fit(X)
    known = wrap(MarkovChain(0, smoothing=0)).fit(X)
    gappy = [[1, None, 1, None], [0, 0, None, 0]]
    assert_allclose(new.score_samples(X), known.score_samples(X), atol=0.01)
    assert_allclose(new.impute_proba(gappy), known.impute_proba(gappy), atol=0.01)
    assert_allclose(new.forecast_proba(gappy, 3), known.forecast_proba(gappy, 3), atol=0.01)
    assert new.sample(2000, 0, length=3).mean() == pytest.approx(X.mean(), abs=0.04)
    assert "log-likelihood" in new.summary()


class ConstantRisk(IndependentSteps):
    """Every step is fatal (1) with one chance. Its fit knows nothing of late entry."""

    absorbing, late_entry = (1,), True

    def __init__(self, warm_start=False, weight_type=None):
        self.warm_start = warm_start
        self.weight_type = weight_type

    def _fit_rows(self, rows, weights):
        risks = np.linspace(0.1, 0.3, 401)
        values = self._log_proba(rows, risks[:, None]) @ weights
        self.risk_ = risks[values.argmax()]
        self._set_likelihood(values.max(), 1, weights.sum())

    def _log_proba(self, rows, risk=None):
        """A row lives up to its last 0, and if it shows a 1, it has died by then."""
        survival = 1 - (self.risk_ if risk is None else risk)
        n_lived = np.zeros(len(rows))
        np.maximum.at(n_lived, rows.row_of_cell, (rows.positions + 1) * (rows.states == 0))
        follow_up = rows.follow_up()
        by_then = 1 - survival ** (follow_up.exit + 1 - n_lived)
        return np.log(survival**n_lived * np.where(follow_up.is_absorbed, by_then, 1.0))

    def _draw_missing(self, rows, rng):
        """The rows of a sample are all blank."""
        is_fatal = rng.random(len(rows.states)) < self.risk_
        return (rows.steps_since_first(is_fatal) >= 0).astype(float)


def test_late_entry_needs_only_sums_over_gaps():
    is_dead = np.cumsum(rng.random((3000, 8)) < 0.2, axis=1) > 0
    entry = rng.integers(0, 5, 3000)
    seen = np.where(np.arange(8) < entry[:, None], np.nan, is_dead)
    seen = seen[~is_dead[np.arange(3000), entry]]
    model = ConstantRisk().fit(seen)
    n_deaths = seen[:, -1].sum()
    n_at_risk = (seen[:, :-1] == 0).sum()
    assert model.risk_ == pytest.approx(n_deaths / n_at_risk, abs=0.002)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(seen).sum())
    assert not model.sample(500, random_state=0)[:, 0].any()
