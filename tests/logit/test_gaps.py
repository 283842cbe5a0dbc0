"""LogitChain on panels with gaps: against enumeration, and against the truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from logit_oracle import DURATION, EFFECT, hide, simulate
from markov_oracle import completions
from markov_oracle import simulate as simulate_chain
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from sklearn.base import clone
from toy_data import hide_cells, sticky_rows

from sklearn_seq import LogitChain, MarkovChain, config_context
from sklearn_seq.exceptions import ApproximationWarning, ConvergenceWarning, EstimationWarning
from sklearn_seq.logit._likelihood import LogitLikelihood
from sklearn_seq.logit._report import reported_coefficients
from sklearn_seq.logit._training import PooledRows

pytestmark = [
    pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning"),
    pytest.mark.filterwarnings("ignore:No two observed cells"),
]

PATTERNS = ["half", "dropout", "late entry", "second wave"]
PLAIN = LogitChain(1, ["lags", "duration"], ["x"], penalty=None)
STATES = simulate(400, 9).drop(columns="x").to_numpy()


def test_sums_are_exact_while_cheap_and_close_beyond():
    model = LogitChain(penalty=3.0, handle_unknown="error").fit(STATES)
    rows = hide_cells(STATES[:30], 0.5)
    exact = [logsumexp(model.score_samples(completions(row, range(3)))) for row in rows]
    assert_allclose(model.score_samples(rows), exact, atol=1e-9)
    with config_context(work=6e10 / 56), pytest.warns(ApproximationWarning, match="too many ways"):
        thinned, backwards = model.score_samples(rows), model.score_samples(rows[::-1])
    assert 1e-6 < np.abs(thinned - exact).max() < 0.15 and abs(np.mean(thinned - exact)) < 0.02
    assert thinned[::-1].tolist() == backwards.tolist()


def test_completions_agree_with_enumeration():
    model = LogitChain(penalty=3.0, handle_unknown="error").fit(STATES)
    rows = hide_cells(STATES[:12, :6], 0.4)[[*range(12), 0, 3]]
    for row, mode in zip(rows, np.asarray(model.impute(rows, "joint")), strict=True):
        best = model.score_samples(completions(row, range(3))).max()
        assert model.score_samples([mode]) == pytest.approx(best)
    row = [0, np.nan, np.nan, 1, np.nan, 1]
    candidates = np.array(completions(np.array(row), range(3)))
    drawn = np.asarray(model.impute(np.tile(row, (4000, 1)), "draw", random_state=0))
    shares = (drawn[:, None] == candidates).all(axis=2).mean(axis=0)
    expected = np.exp(model.score_samples(candidates) - model.score_samples([row]))
    assert_allclose(shares, expected, atol=0.025)


def test_every_approximate_answer_warns():
    X = hide_cells(simulate(40, 40).drop(columns="x").to_numpy(), 0.6)
    with config_context(work=1e9):
        with pytest.warns(ApproximationWarning, match="too many ways"):
            model = LogitChain(penalty=3.0, tol=1.0).fit(X)
        with pytest.warns(ApproximationWarning, match="log_likelihood_ is approximate"):
            assert model.bic_ > 0
        for answer in (model.score, model.impute_proba, lambda X: model.impute(X, "joint")):
            with pytest.warns(ApproximationWarning, match="too many ways"):
                answer(X[:3])


def test_errors_equal_numerical_derivatives_of_the_scores():
    X = hide(simulate(150, 5), "half")
    model = clone(PLAIN).fit(X)
    fitted, rows, size = model._model, model._encode(X).trimmed(), len(model._model.theta)
    steps = 1e-4 * np.eye(size)

    def scores(theta):
        def at(change):
            return replace(fitted, theta=theta + change).log_proba(rows)

        return np.array([at(step) - at(-step) for step in steps]).T / 2e-4

    def gradient(theta):
        return likelihood.evaluate(theta).gradient

    likelihood = LogitLikelihood(fitted.terms, PooledRows(rows, np.ones(150)))
    per_row, contrasts = scores(fitted.theta), reported_coefficients(fitted, model._names)[1]
    assert_allclose(gradient(fitted.theta), per_row.sum(axis=0), atol=1e-6)
    hessian = np.array([gradient(fitted.theta + s) - gradient(fitted.theta - s) for s in steps])
    influence = per_row @ np.linalg.inv(hessian / 2e-4) @ contrasts.T.toarray()
    n, k = model.n_symbols_, model.n_parameters_
    m = (X.drop(columns="x").count(axis=1) > 1).sum()
    expected = np.sqrt((influence**2).sum(axis=0) * m / (m - 1) * (n - 1) / (n - k))
    assert_allclose(model.coefficients()["std_error"], expected, rtol=1e-4)


def test_one_lag_alone_is_a_markov_chain_with_gaps_too():
    X = hide_cells(STATES, 0.3)
    model, chain = LogitChain(1, ["lags"], penalty=None).fit(X), MarkovChain(smoothing=0).fit(X)
    assert model.n_symbols_ == chain.n_symbols_
    assert model.log_likelihood_ == pytest.approx(chain.log_likelihood_, abs=1e-3)
    starts = [[0], [1], [2]]
    assert_allclose(model.predict_next_proba(starts), chain.transition_matrix_, atol=1e-3)
    first = pd.Series(X[:, 0]).value_counts(normalize=True).sort_index()
    assert_allclose(np.exp(model.score_samples(starts)), first, atol=1e-4)

    late = np.hstack([np.full((400, 16), np.nan), STATES[:, :4]])
    expected = clone(model).fit(STATES[:, :4]).coefficients().drop(columns=["term", "label"])
    assert_allclose(model.fit(late).coefficients().drop(columns=["term", "label"]), expected)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_default_model_recovers_the_truth(pattern):
    X, test = simulate(1200, 6), simulate(2000, 6, seed=1)
    model = LogitChain(covariates=["x"]).fit(hide(X, pattern))
    effect = model.coefficients().query("term == 'x'")
    assert (np.abs(effect["estimate"] - EFFECT[1:]) < 3 * effect["std_error"]).all()
    assert effect["std_error"].max() < 0.07
    assert model.score(test) > clone(PLAIN).fit(X).score(test) - 0.04


@pytest.mark.parametrize("pattern", ["none", *PATTERNS])
def test_intervals_cover(pattern):
    duration = DURATION * np.array([-1, -1, 1, 0, 0, 1])
    truth, errors = np.concatenate([[-1.5, -1.5, 3, 1.5, 1.5, 3], EFFECT[1:], duration]), []
    for seed in range(12):
        table = clone(PLAIN).fit(hide(simulate(700, 5, seed), pattern, seed)).coefficients()
        errors.append((table["estimate"] - truth) / table["std_error"])
    assert np.mean(np.abs(errors) < 1.96) > 0.9
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.2


def test_what_the_gaps_hide_is_said():
    X = hide(simulate(800, 5), "second wave")
    with pytest.warns(EstimationWarning) as record:
        model = LogitChain(1, "lags", ["x"], homogeneous=False, penalty=None).fit(X)
    assert "No two observed cells are neighbours" in str(record[0].message)
    with pytest.warns(EstimationWarning, match="undetermined"):
        errors = model.coefficients().groupby("position")["std_error"].max()
    assert np.isfinite(errors["t0"]) and np.isinf(errors[["t1", "t2"]]).all()


def test_missing_covariates_are_filled_from_their_row_with_a_warning():
    age = 50.0 + 5 * simulate(400, 9)[["x"]].to_numpy() + 2 * np.arange(9)
    whole = np.stack([STATES, age], axis=2)
    holed, model = whole.copy(), LogitChain(1, ["lags"], [1], penalty=None)
    holed[::2, 3:6, 1] = np.nan
    with pytest.warns(ApproximationWarning, match="covariate 1 has missing cells"):
        filled = clone(model).fit(holed)
    with pytest.warns(ApproximationWarning, match="covariate 1 has missing cells"):
        scores = filled.score_samples(holed)
    assert_allclose(scores, model.fit(whole).score_samples(whole), rtol=1e-6)


def test_covariate_seen_once_is_harmless_and_one_never_seen_is_counted():
    x = simulate(400, 9)["x"].to_numpy()
    whole = np.stack([STATES, np.tile(x[:, None], 9)], axis=2)
    once, model = whole.copy(), LogitChain(1, ["lags"], [1], penalty=None)
    once[:, 1:, 1] = np.nan
    assert_allclose(
        clone(model).fit(once).score_samples(once), model.fit(whole).score_samples(whole)
    )
    once[:120, :, 1] = np.nan
    with pytest.warns(ApproximationWarning, match=r"120 of 400 rows \(30%\). Those get its mean"):
        model.fit(once)


@pytest.mark.parametrize("wave", [0, 3, 6])
@pytest.mark.parametrize(
    "model",
    [LogitChain(), LogitChain(1, "lags", homogeneous=False), LogitChain(None, homogeneous=False)],
    ids=repr,
)
def test_wave_that_nobody_has_follows_the_others(model, wave):
    X = simulate_chain(np.array([[0.9, 0.1], [0.3, 0.7]]), 1500, 7).astype(float)
    holed = X.copy()
    holed[:, wave] = np.nan
    expected = MarkovChain().fit(X).impute_proba(holed)
    assert np.abs(clone(model).fit(holed).impute_proba(holed) - expected).mean(axis=None) < 0.04


@pytest.mark.parametrize("n_seen", [0, 3])
@pytest.mark.parametrize("model", [LogitChain(), LogitChain(2, homogeneous=False)], ids=repr)
def test_unseen_wave_does_not_become_a_device_to_fit_later_ones(model, n_seen):
    """People differ, which lags stand in for, and the waves differ, so positions matter."""
    rng = np.random.default_rng(0)
    log_odds = 2.5 * rng.normal(size=(1500, 1)) - 2 + 0.6 * rng.normal(size=9) * (np.arange(9) != 5)
    X = (rng.logistic(size=log_odds.shape) < log_odds).astype(float)
    share, X[n_seen:, 5] = X[:, 5].mean(), np.nan
    filled = clone(model).set_params(categories=[0, 1]).fit(X).impute_proba(X)[1]
    assert filled.mean() == pytest.approx(share, abs=0.06)


def test_fit_does_not_exploit_its_sample_of_histories():
    """In a long panel with few waves for each person, a fit follows a tiny share of the pasts."""
    rng, t = np.random.default_rng(0), np.arange(19)
    X = (rng.logistic(size=(1200, 19)) < 3 * rng.normal(size=(1200, 1)) - 2.5).astype(float)
    is_seen = (t >= rng.integers(15, size=(1200, 1))) & (rng.random(X.shape) < 0.6)
    X[~is_seen | np.isin(t, [4, 5, 6, 9, 11, 14, 16])] = np.nan
    expected = LogitChain(terms=["lags"]).fit(X[:900]).score(X[900:])
    with pytest.warns(ApproximationWarning, match="too many ways"):
        assert LogitChain().fit(X[:900]).score(X[900:]) > expected - 0.03


@pytest.mark.parametrize("seed", [2, 3])
def test_fit_does_not_end_on_a_round_that_lost(seed):
    X = hide_cells(sticky_rows(seed, 200, 30, 4), 0.7)
    model = LogitChain(2, ["lags", "duration"], penalty=None)
    with pytest.warns((ConvergenceWarning, ApproximationWarning)):
        after_one_round = clone(model).set_params(max_iter=1).fit(X).log_likelihood_
    with pytest.warns(ApproximationWarning):
        assert model.fit(X).log_likelihood_ > after_one_round + 5


@pytest.mark.parametrize("count", [1, 10_000])
def test_separation_is_found_with_gaps_in_data_of_any_size(count):
    is_treated = np.arange(len(STATES)) % 4 == 0
    states = np.where(is_treated[:, None], np.minimum(STATES, 1), STATES)
    X = pd.DataFrame(hide_cells(states, 0.2)).add_prefix("t").assign(x=is_treated * 1.0)
    model = LogitChain(1, ["lags"], ["x"], penalty=None, weight_type="count")
    with pytest.warns(EstimationWarning, match="Perfect separation"):
        model.fit(X, sample_weight=np.full(len(X), count))
    assert model.coefficients()["std_error"].iloc[-1] > 100


@pytest.mark.parametrize("arguments", [{"terms": ["lags", "position"]}, {"homogeneous": False}])
def test_plain_fit_says_that_an_empty_wave_is_not_identified(arguments):
    X = STATES[:, :6].astype(float)
    X[:, 3] = np.nan
    with pytest.warns(EstimationWarning, match="No row has a state at position 3"):
        LogitChain(1, ["lags"], penalty=None).set_params(**arguments).fit(X)


@pytest.mark.parametrize("model", [LogitChain(), LogitChain(1, "lags", penalty=None)], ids=repr)
def test_risk_is_recovered_from_survivors_who_enter_late(model):
    table = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]])
    rng, X = np.random.default_rng(0), simulate_chain(table, 20_000, 6).astype(float)
    entry, t = rng.integers(3, size=(len(X), 1)), np.arange(6)
    is_alive = np.take_along_axis(X, entry, axis=1)[:, 0] != 2
    X[(t < entry) | ((rng.random(X.shape) < 0.2) & (t > entry))] = np.nan
    model = clone(model).set_params(absorbing=[2]).fit(X[is_alive])
    for pasts in ([[0], [1], [2]], [[0, 0, 0], [1, 1, 1], [0, 0, 2]]):
        assert_allclose(model.predict_next_proba(pasts), table, atol=0.02)
