"""Where most sequences start late, the first symbol is estimated through the leading gaps."""

from itertools import product

import numpy as np
import pytest

from sklearn_seq import MarkovChain, MTDEstimator, config_context
from sklearn_seq.exceptions import ApproximationWarning

TABLE = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.03, 0.07, 0.9]])
FIRST = [0.8, 0.15, 0.05]


def seen_late(table, first, earliest):
    truth = MarkovChain.from_parameters(table, first, labels=[0.0, 1.0, 2.0])
    X = np.array(truth.sample(6000, 7, random_state=0), dtype=float)
    entry = np.random.default_rng(0).integers(earliest, 4, len(X))
    return truth, np.where(np.arange(7) < entry[:, None], np.nan, X), X[np.arange(len(X)), entry]


@pytest.mark.parametrize("earliest", [0, 1])
@pytest.mark.parametrize(
    "model", [MarkovChain(), MarkovChain(smoothing=0), MTDEstimator(2, random_state=0)], ids=str
)
def test_scores_and_samples_start_as_the_truth_does(model, earliest):
    truth, X, _ = seen_late(TABLE, FIRST, earliest)
    assert model.fit(X).score(X) > truth.score(X) - 0.001
    assert model.forecast_proba([[]], 1).iloc[0].tolist() == pytest.approx(FIRST, abs=0.04)
    assert np.mean(model.sample(4000, random_state=0)[:, 0] == 0) == pytest.approx(0.8, abs=0.05)


def test_under_late_entry_the_frail_who_died_before_it_still_count():
    table = [[0.95, 0.03, 0.02], [0.02, 0.68, 0.3], [0, 0, 1]]
    _, X, at_entry = seen_late(table, [0.5, 0.5, 0], 1)
    model = MarkovChain(absorbing=[2.0], late_entry=True).fit(X[at_entry != 2])
    robust, frail, _ = model.forecast_proba([[]], 1).iloc[0]
    assert frail / (robust + frail) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "model", [MarkovChain(0), MarkovChain(smoothing=20), MTDEstimator(smoothing=20)], ids=str
)
@pytest.mark.parametrize("covariates", [[], [1]], ids=["plain", "covariate"])
def test_under_late_entry_samples_start_alive_as_the_scores_say(model, covariates):
    table = [[0.6, 0.2, 0.2], [0.2, 0.5, 0.3], [0, 0, 1]]
    states = MarkovChain.from_parameters(table, [0.7, 0.3, 0]).sample(100, 5, random_state=0)
    X = np.stack([states, np.repeat(states[:, :1], 5, axis=1)], axis=2)
    model.set_params(covariates=covariates, absorbing=[2], late_entry=True, handle_unknown="error")
    model.fit(X)
    pairs = np.array(list(product([0, 1], [0, 1, 2])))
    scored = np.exp(model.score_samples(np.stack([pairs, np.ones_like(pairs)], axis=2)))
    assert scored.sum() == pytest.approx(1)
    drawn = model.sample(20_000, 2, dict.fromkeys(covariates, 1), random_state=0)[:, :, 0]
    assert (drawn[:, 0] != 2).all()
    assert np.bincount(drawn.astype(int) @ [3, 1]) / 20_000 == pytest.approx(scored, abs=0.01)
    assert model.score_samples([[[2, 1], [2, 1]]]) == 0  # It is absorbed at its entry.


@pytest.mark.filterwarnings("error")
def test_the_earliest_entrants_serve_where_all_would_cost_too_much():
    _, X, _ = seen_late(TABLE, FIRST, 1)
    with config_context(memory=256 * 8 * 60):  # A batch holds the 54 edges of entry at step 1.
        model = MarkovChain().fit(X)
    assert model.forecast_proba([[]], 1).iloc[0].tolist() == pytest.approx(FIRST, abs=0.04)
    with config_context(memory=256 * 8 * 50), pytest.warns(ApproximationWarning, match="late"):
        MarkovChain().fit(X)
