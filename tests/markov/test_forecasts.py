"""Forecasts of sequences: long horizons, covariates, simulation, and the forms of the result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from markov_oracle import as_frames, panel
from numpy.testing import assert_allclose
from toy_data import all_rows, sticky_rows

from sklearn_seq import DoubleChainMarkovModel, LogitChain, MarkovChain, MTDEstimator
from sklearn_seq.exceptions import ApproximationWarning, InputWarning
from sklearn_seq.markov import _propagation

pytestmark = pytest.mark.filterwarnings("error", "ignore::sklearn.exceptions.ConvergenceWarning")

CYCLE = MarkovChain(smoothing=0)
FRAMES = as_frames(panel(80))


def test_a_long_horizon_with_many_labels_is_the_matrix_power():
    X = np.random.default_rng(0).integers(200, size=(20, 300))
    model = MarkovChain(smoothing=0).fit(X)
    forecast, matrix = model.forecast_proba(X[:3], 300), model.transition_matrix_.to_numpy()
    for step in (1, 2, 300):
        expected = np.linalg.matrix_power(matrix, step)[X[:3, -1]]
        assert_allclose(forecast.xs(step, level="step"), expected, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        MarkovChain(0),
        MarkovChain(3, smoothing=1),
        MarkovChain(homogeneous=False, smoothing=1),
        MTDEstimator(lags=[1, 3], variant="mtdg", max_order=4),
    ],
    ids=str,
)
def test_propagation_equals_summing_out(model):
    model.fit(sticky_rows(0, 200, n_columns=6))
    rows = [[], [1], [0, 1, 2, 2, 1, 0, 0, 1, 1], [2, 0, 1, 1, 1, None, 0, None, 2], [None, 1, 7]]
    expected = model.impute_proba([row + [None] * 5 for row in rows]).groupby("row").tail(5)
    assert_allclose(model.forecast_proba(rows, 5), expected, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        MarkovChain(2, ["sex", "health"], smoothing=1),
        DoubleChainMarkovModel(2, 0, covariates=["sex"], hidden_covariates=["health"], n_init=1),
    ],
    ids=type,
)
def test_future_covariates(model):
    model.fit(FRAMES)
    labels, past = model.categories_, FRAMES[0]
    futures = labels[all_rows(3, len(labels))]

    def expected(health):
        sex = past["sex"].iloc[0]
        coming = [pd.DataFrame({"job": job, "sex": sex, "health": health}) for job in futures]
        joint = np.exp(model.score_samples([pd.concat([past, steps]) for steps in coming]))
        return [pd.Series(joint).groupby(job).sum() / joint.sum() for job in futures.T]

    assert_allclose(model.forecast_proba([past], 3), expected(past["health"].iloc[-1]))
    for path in ([0, 2, 1], [1, np.nan, 0]):
        assert_allclose(model.forecast_proba([past], 3, {"health": path}), expected(path))
    beside = pd.concat([past, pd.DataFrame({"health": [0, 2]})])
    assert_allclose(model.forecast_proba([beside], 3), expected([0, 2, 2]))
    by_row = model.forecast_proba([past, past], 3, {"health": [0, 2]})
    assert_allclose(by_row, [*expected(0), *expected(2)])
    with pytest.warns(InputWarning, match=r"\(3, 1\) for rows"):
        model.forecast_proba([past] * 3, 3, {"health": [0, 1, 2]})


@pytest.mark.parametrize(
    "model",
    [
        MarkovChain(0),
        MarkovChain(2, smoothing=1),
        MTDEstimator(lags=[2]),
        DoubleChainMarkovModel(order=0, n_init=1, tol=0.1, random_state=0),
        LogitChain(2),
    ],
    ids=str,
)
def test_nothing_follows_an_absorbing_label_but_itself(model):
    X = sticky_rows(0, 200, n_columns=6)
    model.set_params(absorbing=[0], handle_unknown="error").fit(X * (X != 0).cumprod(axis=1))
    futures = all_rows(3, 3)
    for past in ([1, 2, 2, 1], [1, None, 2], [2, 0], [None, None, 0]):
        is_possible = ((futures[:, :-1] != 0) | (futures[:, 1:] == 0)).all(axis=1)
        possible = futures[is_possible & ((past[-1] != 0) | (futures[:, 0] == 0))]
        joint = np.exp(model.score_samples([[*past, *future] for future in possible]))
        expected = [np.bincount(codes, joint, 3) / joint.sum() for codes in possible.T]
        assert_allclose(model.forecast_proba([past], 3), expected, atol=1e-12)
        drawn = model.extend([past] * 200, 3, random_state=0)[:, -3:]
        assert set(map(tuple, drawn)) <= set(map(tuple, possible))
    for method in ("joint", "draw"):
        filled = model.impute(np.tile([np.nan, np.nan, 1, np.nan, 0, np.nan], (50, 1)), method, 0)
        assert filled[:, :2].all() and not filled[:, 5].any()


def test_simulation_is_within_its_stated_error(monkeypatch):
    model = MTDEstimator(4, "mtdg").fit(sticky_rows(0, 200, n_columns=8))
    rows = [[0, 1, 1, 2, 2], [1, None, 0], [0, 1, 1, 2, 2]]
    exact = model.forecast_proba(rows, 6)
    monkeypatch.setattr(_propagation, "_beliefs_per_batch", lambda: 27)
    with pytest.warns(ApproximationWarning, match="from step 5 on.*100,000.*at most 0.0016"):
        error = (model.forecast_proba(rows, 6) - exact).abs().groupby("step").max().max(axis=1)
    assert error.loc[:4].max() < 1e-12 < error.loc[5:].min() and error.max() < 4 * 0.0016


def test_one_step_after_too_many_gaps_to_propagate_is_still_exact(monkeypatch):
    model = MTDEstimator(3, "mtdg").fit(sticky_rows(0, 200, n_columns=8))
    rows = [[0, 1, None, None, None, 2]]
    exact = model.forecast_proba(rows, 1)
    monkeypatch.setattr(_propagation, "_beliefs_per_batch", lambda: 9)
    assert_allclose(model.forecast_proba(rows, 1), exact)


def test_joint_imputation_sums_over_missing_covariates():
    model = MarkovChain(1, ["health"], smoothing=1).fit(FRAMES)
    fillings = model.categories_[all_rows(3, len(model.categories_))]
    for frame in FRAMES[:8]:
        frame = frame[:4].assign(health=[0, np.nan, np.nan, 1])
        options = [frame.assign(job=[*job, frame["job"].iloc[3]]) for job in fillings]
        best = model.impute([frame.assign(job=[None] * 3 + [frame["job"].iloc[3]])], "joint")
        assert model.score(best) == pytest.approx(model.score_samples(options).max())


def test_extend_keeps_the_form():
    model = CYCLE.fit(["abcabc"])
    assert model.extend([["a", None, "c", None], []], 2) == [["a", None, "c", "a", "b"], ["a", "b"]]
    assert model.extend(np.array([["a"], ["b"]]), 1).tolist() == [["a", "b"], ["b", "c"]]
    wide = pd.DataFrame({"t08": ["a", "b"], "t09": ["b", None]}, index=[7, 3])
    expected = wide.assign(t09=["b", "c"], t10=["c", "a"], t11=["a", None])
    assert model.extend(wide, 2).fillna("-").to_dict() == expected.fillna("-").to_dict()
    assert model.forecast_proba(wide, 1).index.tolist() == [(7, 1), (3, 1)]
    for names, more in [([1990, 1995], [2000, 2005]), (["May", "June"], ["June+1", "June+2"])]:
        assert list(model.extend(wide.set_axis(names, axis=1), 2)) == names + more
    frame = pl.DataFrame({"t1": ["a"]}, {"t1": pl.Categorical})
    assert model.extend(frame, 1).rows() == [("a", "b")]
    assert model.extend(frame, 1).schema["t1"] == pl.Categorical


def test_extend_with_covariates():
    model = MarkovChain(1, ["health"]).fit(FRAMES)
    past = FRAMES[0][:2].set_axis([2001, 2003])
    longer = model.extend([past], 2, {"health": [2, 0]}, random_state=0)[0]
    assert longer.index.tolist() == [2001, 2003, 2005, 2007]
    assert longer["health"].tolist() == [*past["health"], 2, 0]
    assert longer["sex"].isna().tolist() == [False, False, True, True]
    assert MarkovChain(1, [2]).fit(panel(80)).extend(panel(5), 3).shape == (5, 9, 3)
    wide = pd.DataFrame({"t1": [*"abab"], "sex": [*"ffmm"], "t2": [*"abba"]})
    model = MarkovChain(covariates=["sex"], smoothing=0).fit(wide)
    assert model.extend(wide, 1).equals(wide.assign(t3=[*"abab"]))
    assert model.forecast_proba(wide, 1, {"sex": "f"})["a"].tolist() == [1, 0, 0, 1]
