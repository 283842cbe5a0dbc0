"""Labels that only themselves follow, under hidden states."""

from itertools import product

import numpy as np
import pytest
from markov_oracle import PURE, simulate
from numpy.testing import assert_allclose
from toy_data import hide_cells

from sklearn_seq import DoubleChainMarkovModel, MarkovChain
from sklearn_seq.exceptions import EstimationWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = simulate(np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]]), 200, 5)
STOPPED = [row[: row.index(2) + 1] if 2 in row else row for row in X.tolist()]
VALID = np.array(
    [row for row in product(range(3), repeat=4) if (np.diff(np.equal(row, 2) * 1) >= 0).all()]
)
SETTINGS = [
    {"order": 0},
    {"order": 0, "max_order": 2, "hidden_model": "identity"},
    {"hidden_model": "identity"},
    {"order": 2, "hidden_order": 2, "visible_model": "mtd"},
    {"n_components": 1},
]


@pytest.fixture(params=SETTINGS, ids=str)
def model(request):
    options = {"n_init": 1, "max_iter": 4, "handle_unknown": "error", "random_state": 0}
    return DoubleChainMarkovModel(**request.param, absorbing=[2], **options)


def test_rows_that_stay_have_all_the_probability(model):
    proba = np.exp(model.fit(hide_cells(X, 0.1)).score_samples(VALID))
    assert proba.sum() == pytest.approx(1)
    gappy = np.array([[np.nan, np.nan, np.nan, 2], [0, np.nan, 2, np.nan], [np.nan, 2, 2, 2]])
    weights = ((gappy[:, None] == VALID) | np.isnan(gappy[:, None])).all(axis=2) * proba
    assert_allclose(np.exp(model.score_samples(gappy)), weights.sum(axis=1))
    weights /= weights.sum(axis=1, keepdims=True)
    assert_allclose(model.impute_proba(gappy).loc[0][2], (weights[0] @ (VALID == 2))[:3])
    assert model.forecast_proba([[0, 2]], 3)[2].tolist() == pytest.approx([1, 1, 1])
    drawn = model.impute(np.tile(gappy[0], (3000, 1)), "draw", 0), model.sample(3000, 4, None, 0)
    for rows, expected in zip(drawn, (weights[0], proba), strict=True):
        shares = (rows[:, None] == VALID).all(axis=2).mean(axis=0)
        assert shares.sum() == pytest.approx(1)
        assert_allclose(shares, expected, atol=0.03)


def test_stopping_equals_padding(model):
    bic, shares = model.fit(X).bic_, model.predict_proba(X)
    assert model.fit(STOPPED).bic_ == pytest.approx(bic)
    assert_allclose(model.predict_proba(STOPPED), shares)
    assert not any(2 in row[:-1] for row in model.sample(50, random_state=0))
    padded, stopped = model.state_proba([[0, 1, 1, 2, 2, 2], [0, 1, 1, 2]])
    assert_allclose(padded, stopped[[0, 1, 2, 3, 3, 3]])


def test_likelihood_with_gaps_is_that_of_the_scores(model):
    head, gappy = model.max_order or model.order, hide_cells(X, 0.2)
    gappy[:, :head] = X[:, :head]
    scores = model.set_params(**PURE).fit(gappy).score_samples(gappy)
    heads = model.score_samples([row[:head] for row in gappy])
    assert model.log_likelihood_ == pytest.approx((scores - heads).sum())


def cohort(n_rows, length):
    """All start alive. The two states have a risk of death of 0.05 and 0.3."""
    rng, states = np.random.default_rng(0), simulate(0.8 * np.eye(2) + 0.1, n_rows, length)
    X = (rng.random(states.shape) < np.array([0.1, 0.9])[states]).astype(int)
    dies = (rng.random(states.shape) < np.array([0.05, 0.3])[states]) & (np.arange(length) > 0)
    return np.where(dies.cumsum(axis=1) > 0, 2, X)


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")
def test_being_alive_at_the_first_step_is_no_risk_survived():
    model = DoubleChainMarkovModel(order=0, absorbing=[2], n_init=2, random_state=0)
    model.fit(cohort(4000, 5))
    assert model.emission_matrix_[2].tolist() == pytest.approx([0.05, 0.3], abs=0.015)
    assert model.initial_probabilities_ == pytest.approx(0.5, abs=0.04)
    assert (model.sample(2000, 3, random_state=0)[:, 0] == 2).mean() < 0.002
    assert np.diff(model.log_likelihood_path_).min() > -1e-7
    assert model.n_parameters_ == 1 + 2 + 4


@pytest.mark.parametrize("settings", [{"n_components": 3}, {"hidden_order": 0}], ids=str)
def test_the_fit_of_a_cohort_is_a_maximum_of_its_scores(settings):
    data = hide_cells(cohort(300, 5), 0.1)
    model = DoubleChainMarkovModel(order=0, absorbing=[2], n_init=2, random_state=0, **PURE)
    best = model.set_params(**settings).fit(data).log_likelihood_
    assert best == pytest.approx(model.score_samples(data).sum(), abs=1e-3)
    assert np.diff(model.log_likelihood_path_).min() > -1e-6
    model.set_params(warm_start=True, n_init=1, max_iter=1, optimizer="em").fit(data)
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-3)


def test_rows_that_start_absorbed_say_nothing_about_the_others():
    alive = cohort(300, 5)
    model = DoubleChainMarkovModel(order=0, absorbing=[2], n_init=2, random_state=0, **PURE)
    emissions = model.fit(alive).emission_matrix_
    best = model.log_likelihood_ + 300 * np.log(0.25) + 900 * np.log(0.75)
    model.fit(np.vstack([alive, np.full((900, 5), 2)]))
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-3)
    assert_allclose(model.emission_matrix_, emissions, atol=1e-3)


def test_an_mtd_of_covariates_says_that_it_counts_the_first_step():
    cube = np.stack([cohort(100, 4), np.indices((100, 4))[0] % 2], axis=2)
    model = DoubleChainMarkovModel(2, 0, visible_model="mtd", covariates=[1], absorbing=[2])
    with pytest.warns(EstimationWarning, match="No sequence starts absorbed"):
        model.set_params(n_init=1, tol=1, random_state=0).fit(cube)


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.EstimationWarning")
def test_late_entry_gives_an_mtd_of_covariates_the_right_risks():
    cube = np.stack([cohort(4000, 5), np.indices((4000, 5))[0] % 2], axis=2)
    model = DoubleChainMarkovModel(2, 0, visible_model="mtd", covariates=[1], absorbing=[2])
    model.set_params(late_entry=True, n_init=2, tol=1e-3, random_state=0).fit(cube)
    risks = model.emission_matrix_[2].groupby("state").mean()
    assert sorted(risks) == pytest.approx([0.05, 0.3], abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"hidden_covariates": [1]}, {"covariates": [1]}], ids=str)
def test_under_late_entry_one_state_starts_alive_as_the_scores_say(settings):
    states = np.array([[0, 1, 2], [1, 0, 0], [0, 2, 2], [1, 1, 0]] * 20)
    X = np.stack([states, np.repeat(states[:, :1], 3, axis=1)], axis=2)
    model = DoubleChainMarkovModel(1, 0, covariates=[], absorbing=[2], late_entry=True)
    model.set_params(**settings, handle_unknown="error").fit(X)
    pairs = np.array(list(product([0, 1], [0, 1, 2])))
    scored = np.exp(model.score_samples(np.stack([pairs, np.ones_like(pairs)], axis=2)))
    assert scored.sum() == pytest.approx(1)
    drawn = model.sample(20_000, 2, {1: 1} if settings else None, random_state=0)
    drawn = np.array(drawn, dtype=int).reshape(20_000, 2, -1)[:, :, 0]
    assert np.bincount(drawn @ [3, 1]) / 20_000 == pytest.approx(scored, abs=0.01)


@pytest.mark.parametrize("late_entry", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{"order": 0, "max_order": 1}, {"order": 1}, {"order": 1, "covariates": [1]}],
    ids=str,
)
def test_one_state_scores_as_the_chain_where_most_rows_start_late(settings, late_entry):
    table = [[0.7, 0.2, 0.1], [0.1, 0.7, 0.2], [0, 0, 1]]
    states = MarkovChain.from_parameters(table, [0.9, 0.1, 0]).sample(400, 6, random_state=0)
    states = states[states[:, 2] != 2].astype(float)
    states[20:, :2] = np.nan
    X = np.stack([states, np.indices(states.shape)[0] % 2], axis=2)
    settings = {"covariates": [], "absorbing": [2], "late_entry": late_entry, **settings}
    chain = MarkovChain(**settings).fit(X)
    for unused in {}, {"hidden_covariates": [1]}:
        model = DoubleChainMarkovModel(1, **settings, **unused).fit(X)
        assert model.log_likelihood_ == pytest.approx(chain.log_likelihood_)
        assert model.score_samples(X) == pytest.approx(chain.score_samples(X))
