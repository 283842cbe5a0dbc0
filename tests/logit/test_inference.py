"""LogitChain's effects and intervals on awkward covariates, under shrinkage, and in mixtures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from sklearn.base import clone
from statsmodels.api import Logit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from sklearn_seq import LogitChain, MixtureDensity
from sklearn_seq.exceptions import EstimationWarning, InputWarning
from sklearn_seq.logit._report import reported_coefficients

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

PLAIN = LogitChain(1, ["lags"], ["x"], penalty=None)
MODELS = [PLAIN, LogitChain(1, ["lags"], ["x"]), LogitChain(covariates=["x"])]


def panel(x, log_odds, staying=1.0, seed=0):
    """Five binary waves, whose log-odds are those given plus `staying` times the last state."""
    rng, states = np.random.default_rng(seed), np.zeros((len(x), 5), dtype=int)
    states[:, 0] = rng.integers(2, size=len(x))
    for t in range(1, 5):
        states[:, t] = rng.random(len(x)) < expit(log_odds + staying * states[:, t - 1])
    return pd.DataFrame(states).add_prefix("t").assign(x=x)


def regression(X):
    """The outcomes and the design of a first-order logit."""
    states = X.drop(columns="x").to_numpy()
    columns = np.ones(states[:, 1:].size), states[:, :-1].ravel(), X["x"].repeat(4)
    return states[:, 1:].ravel(), np.column_stack(columns)


def maximum(X, slope):
    """The maximum-likelihood slope and the log-likelihood, searched for from `slope`."""
    y, design = regression(X)
    found = minimize(
        lambda w: np.logaddexp(0, (1 - 2 * y) * (design @ w)).sum(),
        [0, 0, slope],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-9, "maxiter": 5000},
    )
    return found.x[2], -found.fun


def slope_of(model):
    return model.coefficients().set_index("term").loc["x"]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("extreme", [9999, -1e7, "heavy tail"])
def test_extreme_values_that_follow_the_model_do_not_erase_its_slope(model, extreme):
    x = np.random.default_rng(1).normal(size=600)
    x = np.exp(3 * x) if extreme == "heavy tail" else np.append(extreme, x[1:])
    X = panel(x, 0.5 * x - 1)
    found, (expected, value) = slope_of(model := clone(model).fit(X)), maximum(X, 0.3)
    assert found["lower"] < expected < found["upper"] < found["lower"] + 0.4
    assert found["estimate"] == pytest.approx(expected, abs=0.06)
    if model.penalty is None:
        assert model.log_likelihood_ == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_code_that_overrules_the_other_rows_is_named(model):
    x = np.random.default_rng(1).normal(size=600)
    X = panel(x, x - 0.5).assign(x=np.append([9999] * 5, x[5:]))
    with pytest.warns(EstimationWarning, match="extreme values decide .* covariate 'x'"):
        model = clone(model).fit(X)
    if model.penalty is None:
        assert model.log_likelihood_ == pytest.approx(maximum(X, 1e-4)[1], abs=1e-4)


def test_default_interval_covers_the_one_region_that_differs():
    covered, estimates = [], []
    for seed in range(25):
        region = np.random.default_rng(100 + seed).integers(20, size=800)
        X = panel(np.char.mod("r%02d", region), 0.8 * (region == 7) - 1, 2.0, seed)
        row = clone(MODELS[1]).fit(X).coefficients().set_index("term").loc["x = r07"]
        assert row["estimate"] == pytest.approx((row["lower"] + row["upper"]) / 2)
        covered.append(row["lower"] < 0.8 < row["upper"])
        estimates.append([row["estimate"], row["shrunk"]])
    unshrunk, shrunk = np.mean(estimates, axis=0)
    assert np.mean(covered) > 0.85 and abs(unshrunk - 0.8) < 0.15 and shrunk < 0.5


def test_single_positions_stay_shrunk_and_get_no_interval():
    x = np.random.default_rng(1).normal(size=800)
    table = clone(MODELS[2]).fit(panel(x, x)).coefficients()
    assert table["lower"].isna().tolist() == table["term"].str.startswith("position").tolist()
    assert np.isfinite(table[["estimate", "shrunk"]]).all(axis=None)


def test_uneven_survey_weights_do_not_pass_for_effects():
    """The weights are unrelated to the rows, whose first-order chain has two parameters."""
    counts = []
    for seed in range(4):
        X = panel(np.zeros(1500), -0.5, seed=seed).drop(columns="x")
        weights = np.random.default_rng(9 + seed).lognormal(0, 1.3, 1500)
        counts.append(LogitChain(weight_type="survey").fit(X, sample_weight=weights).n_parameters_)
    assert np.mean(counts) < 5


@pytest.mark.parametrize("model", [PLAIN, LogitChain(covariates=["x"], penalty=2.0)], ids=repr)
def test_refit_goes_on_from_its_start(model):
    x = np.random.default_rng(1).normal(size=400)
    X = panel(x, x)
    fitted, template = clone(model).fit(X), clone(model)
    rows, weights = template._learn_encoding(X, None)
    warm = template._refit(rows, weights, start=fitted)
    assert warm.n_iter_ == 1 < fitted.n_iter_ and vars(warm).keys() <= vars(fitted).keys()
    assert warm.log_likelihood_ == pytest.approx(fitted.log_likelihood_)


def test_intervals_under_shrinkage_are_near_the_plain_ones():
    x = np.random.default_rng(1).normal(size=800)
    X, columns = panel(x, 0.02 * x), ["std_error", "lower", "upper"]
    auto, plain = (LogitChain(1, ["lags"], ["x"], penalty=p).fit(X) for p in ("auto", None))
    table, expected = auto.coefficients(), plain.coefficients()
    assert_allclose(table[["estimate", *columns]], expected[["estimate", *columns]], atol=2e-3)
    effects, expected = auto.marginal_effects(X), plain.marginal_effects(X)
    assert_allclose(effects[["unshrunk", *columns]], expected[["estimate", *columns]], atol=1e-3)
    # A lag that has no effect is shrunk to 0, but is not known to be 0.
    second = LogitChain(2, ["lags"]).fit(X.drop(columns="x")).coefficients().iloc[-1]
    assert second["term"] == "lag 2 = 1" and second["std_error"] > 0.06


def test_binary_number_gets_the_difference_on_request():
    x = (np.random.default_rng(1).random(1000) < 0.1).astype(int)
    X = panel(x, -5.0 * x, 0.5)
    model = clone(PLAIN).fit(X)
    peer = Logit(*regression(X)).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": np.repeat(np.arange(1000), 4)}
    )
    for dummy in (True, False):
        ours, theirs = model.marginal_effects(X, dummy=dummy).iloc[1], peer.get_margeff(dummy=dummy)
        assert ours["estimate"] == pytest.approx(theirs.margeff[1], rel=1e-5)
        assert ours["std_error"] == pytest.approx(theirs.margeff_se[1], rel=1e-3)
    with pytest.warns(InputWarning, match="'x' has only two values.*dummy=True"):
        assert model.marginal_effects(X)["estimate"][1] == ours["estimate"]
    shifted = X.assign(x=x + 1)
    difference = clone(PLAIN).fit(shifted).marginal_effects(shifted, dummy=True)
    assert_allclose(difference["estimate"], model.marginal_effects(X, dummy=True)["estimate"])
    with pytest.raises(ValueError, match="dummy"):
        model.marginal_effects(X, dummy="yes")


def test_age_goes_on_in_the_wave_of_death():
    rng = np.random.default_rng(0)
    age = rng.integers(60, 80, size=(1500, 1)) + 2.0 * np.arange(6)
    is_dead = np.cumsum((rng.random(age.shape) < expit(0.1 * age - 9.5)) * np.arange(6), 1) > 0
    whole = np.stack([is_dead, age], axis=2)
    blank = np.stack([is_dead, np.where(is_dead, np.nan, age)], axis=2)
    model = LogitChain(1, ["lags"], [1], penalty=None, absorbing=[1], clocks=[1])
    expected = clone(model).fit(whole).coefficients()
    pd.testing.assert_frame_equal(model.fit(blank).coefficients(), expected, rtol=1e-6)


@pytest.mark.parametrize("model", [PLAIN, MODELS[1]], ids=repr)
def test_time_before_entry_does_not_narrow_the_errors(model):
    rng = np.random.default_rng(0)
    x, entry = rng.normal(size=(1500, 1)), rng.integers(4, size=(1500, 1))
    is_dead = np.cumsum((rng.random((1500, 6)) < expit(x - 2)) * np.arange(6), axis=1) > 0
    kept = ~np.take_along_axis(is_dead, entry, axis=1)[:, 0]
    X = pd.DataFrame(is_dead * 1.0).mask(np.arange(6) < entry).add_prefix("t").assign(x=x)[kept]
    found = slope_of(clone(model).set_params(absorbing=[1], late_entry=True).fit(X))
    at_risk = (~is_dead[:, :-1] & (np.arange(5) >= entry))[kept]
    design = np.column_stack([np.ones(at_risk.sum()), x[kept][at_risk.nonzero()[0]]])
    peer = Logit(is_dead[kept, 1:][at_risk] * 1.0, design).fit(disp=0)
    assert found["estimate"] == pytest.approx(peer.params[1], abs=0.02)
    assert found["std_error"] == pytest.approx(peer.bse[1], rel=0.1)


@pytest.mark.parametrize("covariates", [[], ["z"]])
def test_errors_in_a_mixture_equal_numerical_derivatives(covariates):
    rng = np.random.default_rng(0)
    x, is_second = rng.integers(3, size=3000), rng.random(3000) < 0.4
    X = panel(x, np.where(is_second, 1.5 - 0.5 * x, 0.5 * x - 2.5))
    for name in covariates:
        X[name] = rng.binomial(2, np.where(is_second, 0.75, 0.25))
    mixture = MixtureDensity(PLAIN, 2, 3, random_state=0, membership_covariates=covariates).fit(X)
    members, counts = mixture.estimators_, X.value_counts()
    patterns, counts = counts.index.to_frame(index=False), counts.to_numpy()
    rows = members[0]._encode(patterns.drop(columns=covariates))
    design, n_own = patterns[covariates].assign(one=1).to_numpy(), 2 * len(members[0]._model.theta)

    def per_row(theta):
        thetas = zip(members, np.split(theta[:n_own], 2), strict=True)
        joint = [replace(member._model, theta=own).log_proba(rows) for member, own in thetas]
        return logsumexp(joint + np.log(expit([[-1], [1]] * (design @ theta[n_own:]))), axis=0)

    log_odds = (
        mixture.membership_coef_[1][::-1] if covariates else np.diff(np.log(mixture.weights_))
    )
    theta = np.concatenate([*(member._model.theta for member in members), log_odds])
    scores = approx_fprime(theta, per_row, centered=True)
    influence = scores @ np.linalg.inv(approx_hess(theta, lambda theta: counts @ per_row(theta)))
    for member, own in zip(members, np.split(influence[:, :n_own], 2, axis=1), strict=True):
        contrasts = reported_coefficients(member._model, member._names)[1]
        expected = np.sqrt(counts @ (own @ contrasts.T) ** 2)
        assert_allclose(member.coefficients()["std_error"], expected, rtol=0.01)
    X = X.drop(columns=covariates)
    known = clone(PLAIN).fit(X[is_second]), clone(PLAIN).fit(X[~is_second])
    least = min(slope_of(model)["std_error"] for model in known)
    assert least < min(slope_of(member)["std_error"] for member in members) < 3 * least
