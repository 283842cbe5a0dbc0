"""LogitChain on complete data: against statsmodels, finite differences and the plain chain."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logit_oracle import features, simulate
from markov_oracle import WIDTH_CHECKS
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.api import MNLogit
from toy_data import all_rows

from sklearn_seq import BaggingDensity, LogitChain, MarkovChain, config_context, io
from sklearn_seq.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    EstimationWarning,
    InputWarning,
    SparseDataWarning,
)
from sklearn_seq.logit import _fitting as fitting
from sklearn_seq.logit import _information as information
from sklearn_seq.logit._terms import Terms

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

WIDE = simulate(500, 7)
STATES = WIDE.drop(columns="x").to_numpy()
RNG = np.random.default_rng(1)
# The state, an age in days that rises, and the code of a group that changes at random.
CUBE = np.stack(
    [
        STATES,
        20_000 + 900 * WIDE[["x"]].to_numpy() + 365 * np.arange(7),
        RNG.integers(3, size=STATES.shape),
    ],
    axis=2,
).round()
CUBE = CUBE.astype(int)
WITH_COVARIATES = {"covariates": [1, 2], "categories": {2: [0, 1, 2]}}


def design(order, by_state, head):
    """Every term at every counted step of CUBE, by name, with the outcomes and the rows."""
    steps = [(i, t) for i in range(len(CUBE)) for t in range(head, 7)]
    lines = []
    for i, t in steps:
        past = STATES[i, :t].tolist()
        state = f" | lag 1 = {past[-1]}" * by_state
        covariates = {f"1{state}": CUBE[i, t, 1], f"2 = {CUBE[i, t, 2]}{state}": 1.0}
        lines.append(features(past, 6, order) | covariates)
    rows, positions = np.array(steps).T
    return pd.DataFrame(lines).fillna(0.0), STATES[rows, positions], rows


@pytest.mark.parametrize(
    ("order", "names", "by_state", "max_order", "n_terms"),
    [
        (1, ["lags"], False, None, 6),
        (2, ["lags", "duration"], True, 3, 17),
        (1, ["lags", "exposure", "position"], False, 2, 24),
    ],
)
def test_plain_fit_equals_statsmodels(order, names, by_state, max_order, n_terms):
    model = LogitChain(order, names, by_state=by_state, penalty=None, max_order=max_order)
    table = model.set_params(**WITH_COVARIATES).fit(CUBE).coefficients()
    X, y, rows = design(order, by_state, max_order or order)
    X = X[table["term"].astype(str).unique()]
    peer = MNLogit(y, X).fit(disp=0, cov_type="cluster", cov_kwds={"groups": rows})
    assert X.shape[1] == n_terms and table["label"].tolist() == [1, 2] * n_terms
    assert (model.log_likelihood_, model.bic_) == pytest.approx((peer.llf, peer.bic), abs=1e-6)
    assert_allclose(table["estimate"], np.ravel(peer.params), rtol=1e-5, atol=1e-8)
    assert_allclose(table["std_error"], np.ravel(peer.bse), rtol=1e-5)
    assert_allclose(table["upper"] - table["estimate"], 1.959964 * table["std_error"], rtol=1e-6)
    if names == ["lags"]:
        effects, theirs = model.marginal_effects(CUBE).head(3), peer.get_margeff()
        assert_allclose(effects["estimate"], theirs.margeff[2], rtol=1e-5)
        assert_allclose(effects["std_error"], theirs.margeff_se[2], rtol=1e-4)


@pytest.mark.parametrize("n_levels", range(2, 9))
def test_one_category_equals_statsmodels_whatever_its_levels(n_levels):
    X = WIDE.assign(x=(np.arange(500) % n_levels).astype(str))
    model = LogitChain(1, ["lags"], ["x"], penalty=None).fit(X)
    steps = pd.DataFrame({"lag": STATES[:, :-1].ravel().astype(str), "x": X["x"].repeat(6).array})
    dummies = pd.get_dummies(steps, drop_first=True, dtype=float)
    peer = MNLogit(STATES[:, 1:].ravel(), np.insert(dummies.to_numpy(), 0, 1, axis=1)).fit(disp=0)
    assert model.log_likelihood_ == pytest.approx(peer.llf, abs=1e-6)
    assert_allclose(model.coefficients()["estimate"], np.ravel(peer.params), atol=1e-6)


def test_exposure_acts_at_the_second_column_if_no_lag_does():
    model = LogitChain(0, ["exposure"], homogeneous=False, penalty=None).fit(STATES[:, :2])
    first = MNLogit(STATES[:, 0], np.ones(500)).fit(disp=0)
    second = MNLogit(STATES[:, 1], np.eye(3)[STATES[:, 0]]).fit(disp=0)
    assert model.log_likelihood_ == pytest.approx(first.llf + second.llf, abs=1e-6)
    assert model.n_parameters_ == pytest.approx(first.params.size + second.params.size)


def test_whole_weights_count_cases_and_others_are_a_surveys():
    def errors(X, weights=None):
        model = LogitChain(1, ["lags"], ["x"], penalty=None).fit(X, sample_weight=weights)
        return model.coefficients()["std_error"]

    counts = 1 + np.arange(500) % 3
    assert_allclose(errors(WIDE, counts), errors(WIDE.loc[WIDE.index.repeat(counts)]), rtol=1e-6)
    assert_allclose(errors(WIDE, np.full(500, 1.5)), errors(WIDE), rtol=1e-6)
    # Nearly all weight on half of the people leaves the errors of that half.
    uneven = np.where(np.arange(500) < 250, 2.0, 1e-9)
    assert_allclose(errors(WIDE, uneven), errors(WIDE[:250]), rtol=5e-3)


@pytest.mark.parametrize(("weight_type", "factor"), [("count", 1 / 3), ("survey", 1)])
@pytest.mark.parametrize("weight", [9, 9.000001])
def test_declared_weight_type_decides_the_errors(weight_type, factor, weight):
    model = LogitChain(1, ["lags"], ["x"], penalty=None, weight_type=weight_type)
    expected = factor * model.fit(WIDE).coefficients()["std_error"]
    errors = model.fit(WIDE, sample_weight=np.full(500, weight)).coefficients()["std_error"]
    assert_allclose(errors, expected, rtol=5e-3)


@pytest.mark.parametrize("by_state", [False, True])
def test_penalised_coefficients_reproduce_the_probabilities(by_state):
    model = LogitChain(by_state=by_state, penalty=2.0, **WITH_COVARIATES).fit(CUBE)
    table = model.coefficients().astype({"term": str})
    own = table[table["label"] == "itself"].set_index("term")["estimate"]
    coef = table[table["label"] != "itself"].pivot(index="term", columns="label", values="estimate")
    X, y, _ = design(3, by_state, 3)
    odds = np.pad(X.reindex(columns=coef.index, fill_value=0).to_numpy() @ coef, [(0, 0), (1, 0)])
    for line, past in zip(odds, (row[:t] for row in STATES for t in range(3, 7)), strict=True):
        line += own["share of the past"] * np.bincount(past, minlength=3) / len(past)
        line[past[-1]] += own["log(1 + changes)"] * np.log1p(np.count_nonzero(np.diff(past)))
    expected = np.log(softmax(odds, axis=1)[np.arange(len(y)), y]).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("arguments", [{"by_state": True}, {"homogeneous": False}])
def test_marginal_effects_equal_finite_differences(arguments):
    model = LogitChain(2, **WITH_COVARIATES, **arguments).fit(CUBE)
    X, weights = CUBE[:60], np.arange(60) % 3

    def average(name, value):
        """Of the labels and of a rise, with a covariate of the predicted step changed."""
        means = []
        for t in range(2, 7):
            given = {1: X[:, t, 1], 2: X[:, t, 2]}
            given[name] = given[1] + value if name == 1 else value
            proba = model.predict_next_proba(X[:, :t], given).to_numpy()
            rises = (proba * (np.arange(3) > X[:, t - 1, :1])).sum(axis=1)
            means.append(np.average(np.column_stack([proba, rises]), 0, weights))
        return np.mean(means, axis=0)

    slope = (average(1, 0.5) - average(1, -0.5)) / 1.0
    expected = np.array([slope, *(average(2, level) - average(2, 0) for level in (1, 2))])
    table = model.marginal_effects(X, sample_weight=weights)
    assert table["term"].unique().tolist() == [1, "2 = 1", "2 = 2"]
    assert_allclose(table["estimate"], expected[:, :3].ravel(), rtol=1e-5)
    rises = model.marginal_effects(X, events={"up": lambda a, b: b > a}, sample_weight=weights)
    assert_allclose(rises["estimate"], expected[:, 3], rtol=1e-5)


@pytest.mark.parametrize(
    "arguments", [{"order": 0}, {"order": 1}, {"order": 1, "homogeneous": False}], ids=str
)
def test_one_lag_alone_is_a_markov_chain(arguments):
    X = STATES[:, :3]
    model = LogitChain(terms=["lags"], penalty=None, **arguments).fit(X)
    chain = MarkovChain(smoothing=0, **arguments).fit(X)
    for name in ("log_likelihood_", "n_parameters_", "n_symbols_", "bic_"):
        assert getattr(model, name) == pytest.approx(getattr(chain, name), abs=1e-6)
    assert_allclose(model.score_samples(X), chain.score_samples(X), atol=1e-6)


def test_separation_warns_and_stays_finite():
    X = WIDE.assign(t6=(WIDE["x"] > 0).astype(int))[["t5", "t6", "x"]]
    with pytest.warns(EstimationWarning, match="Perfect separation.*'x'"):
        model = LogitChain(1, ["lags"], ["x"], penalty=None).fit(X)
    table = model.coefficients().set_index("term")
    assert np.isfinite(table.drop(columns="label")).all(axis=None) and model.converged_
    assert table.loc["x", "lower"] < 0 < table.loc["x", "estimate"]
    assert model.log_likelihood_ == pytest.approx(0, abs=0.01)
    assert clone(model).set_params(penalty="auto").fit(X).converged_

    never = ["abcabca", "aabbcca"] * 20
    with pytest.warns(EstimationWarning, match="Perfect separation"):
        model = LogitChain(1, ["lags"], penalty=None).fit(never)
    assert model.log_likelihood_ == pytest.approx(
        MarkovChain().fit(never).log_likelihood_, abs=1e-5
    )


def test_redundant_covariate_is_left_out_with_a_warning():
    X, model = WIDE.assign(twice=2 * WIDE["x"] + 1, same=3), LogitChain(1, "lags", penalty=None)
    expected = model.set_params(covariates=["x"]).fit(WIDE).coefficients()
    with pytest.warns(EstimationWarning, match="'twice', 'same'"):
        model.set_params(covariates=["x", "twice", "same"]).fit(X)
    pd.testing.assert_frame_equal(model.coefficients(), expected)
    with pytest.warns(EstimationWarning, match="marginal effect is NaN"):
        effects = model.marginal_effects(X)
    assert effects["estimate"].isna().tolist() == [False] * 3 + [True] * 6


def test_calendar_time_does_not_take_the_effect_of_a_position():
    X = np.stack([STATES, np.broadcast_to(1990 + np.arange(7), STATES.shape)], axis=2)
    with pytest.warns(EstimationWarning, match="covariate 1 .* combination of other terms"):
        model = LogitChain(1, ["lags", "position"], [1], penalty=None).fit(X)
    expected = LogitChain(1, ["lags", "position"], penalty=None).fit(STATES)
    pd.testing.assert_frame_equal(model.coefficients(), expected.coefficients())


@pytest.mark.parametrize("penalty", ["auto", None])
def test_levels_that_do_not_occur_are_no_reference(penalty):
    X = WIDE.assign(x=np.array(["b", "c", "d"])[np.digitize(WIDE["x"], [-0.5, 0.5])])
    declared = X.astype({"x": pd.CategoricalDtype(list("abcde"))})
    a, b = (LogitChain(1, ["lags"], ["x"], penalty=penalty).fit(data) for data in (X, declared))
    pd.testing.assert_frame_equal(a.coefficients(), b.coefficients(), atol=1e-3)
    pd.testing.assert_frame_equal(a.marginal_effects(X), b.marginal_effects(declared), atol=1e-3)
    with pytest.warns(EstimationWarning, match="No counted step in fit had 'x = e'"):
        b.score(X.assign(x="e"))


def test_lag_is_measured_from_the_first_label_that_is_ever_left():
    X = np.column_stack([STATES[:, 0] + 1, STATES[:, 1] + 1, RNG.integers(4, size=500)])
    table = LogitChain(1, ["lags"], penalty=None).fit(X).coefficients()
    assert table["term"].unique().tolist() == ["intercept", "lag 1 = 2", "lag 1 = 3"]


def test_rows_too_short_to_count_are_no_clusters():
    model, short = LogitChain(2, ["lags"], penalty=None), [*STATES[:, :2]]
    expected = model.fit(STATES[:100]).coefficients()
    pd.testing.assert_frame_equal(model.fit([*STATES[:100], *short]).coefficients(), expected)
    with pytest.warns(SparseDataWarning, match="and 1 count here"):
        model.fit([STATES.ravel(), *short]).coefficients()


def test_many_labels_reach_the_maximum():
    X = RNG.integers(20, size=(1500, 4))
    model = LogitChain(1, ["lags"], penalty=1e-3).fit(X)
    assert model.log_likelihood_ == pytest.approx(MarkovChain().fit(X).log_likelihood_, abs=0.01)


def test_useless_groups_vanish_and_useful_ones_stay():
    X = simulate(2000, 8, seed=2).assign(noise=np.random.default_rng(3).normal(size=2000))
    model = LogitChain(covariates=["x", "noise"]).fit(X)
    effective = model.penalties_["effective"]
    assert effective[["lag 1, itself", "duration, itself"]].min() > 0.9
    assert effective["covariate x"] > 1.9 and effective["covariate noise"] < 0.5
    assert model.n_parameters_ < 20 and model.penalties_["size"].sum() > 150
    # Shrinking a covariate away must not make its absence look certain.
    errors = model.coefficients().groupby("term")["std_error"].min()
    assert errors["noise"] > 0.8 * errors["x"]
    assert LogitChain().fit(RNG.integers(3, size=(1000, 8))).n_parameters_ < 15


def test_effective_number_falls_from_the_plain_one_as_the_penalty_grows():
    model = LogitChain(1, ["lags", "duration"])
    counts = [model.set_params(penalty=p).fit(STATES).n_parameters_ for p in (1e-6, 10, 1e9)]
    # The penalised model has one more coefficient: that of the changes so far, on staying.
    assert counts[0] == pytest.approx(
        model.set_params(penalty=None).fit(STATES).n_parameters_ + 1, abs=1e-3
    )
    assert counts[0] > counts[1] > counts[2] == pytest.approx(2, abs=0.01)


def test_units_of_a_covariate_change_only_its_coefficient():
    model, shifted = LogitChain(covariates=["x"]), WIDE.assign(x=1e9 + 1000 * WIDE["x"])
    a, b = clone(model).fit(WIDE), model.fit(shifted)
    assert_allclose(a.score_samples(WIDE), b.score_samples(shifted), rtol=1e-6)
    a, b = (m.coefficients().query("term == 'x'")[["estimate", "std_error"]] for m in (a, b))
    assert_allclose(a, 1000 * b, rtol=1e-5)


@pytest.mark.parametrize("path", ["by outcome", "diagonal", "subsample"])
def test_paths_for_large_problems_reach_the_same_fit(path, monkeypatch):
    X, model = simulate(1500, 8), LogitChain(covariates=["x"], penalty=5.0)
    expected, auto = clone(model).fit(X), LogitChain(covariates=["x"]).fit(X).score(WIDE)
    if path == "subsample":
        monkeypatch.setattr(fitting, "_SUBSAMPLE_CELLS", 3000)
        monkeypatch.setattr(fitting, "_LEAST_SUBSAMPLE_ROWS", 1)
    else:
        monkeypatch.setattr(Terms, "factoring_cost", lambda terms: (np.inf, np.inf))
        monkeypatch.setattr(information, "fits_by_outcome", lambda equations: path == "by outcome")
    with config_context(
        memory=4e6 if path == "subsample" else None
    ):  # Too little to keep all batches.
        model.fit(X)
    assert_allclose(model.score_samples(WIDE), expected.score_samples(WIDE), atol=0.01)
    assert model.set_params(penalty="auto").fit(X).score(WIDE) == pytest.approx(auto, abs=0.01)
    if path != "subsample":
        with pytest.warns(ApproximationWarning, match="only a rough"):
            assert model.bic_ > 0
        with pytest.warns(EstimationWarning, match="out of reach"):
            assert model.coefficients()["std_error"].isna().all()
        with pytest.raises(ValueError, match=r"too many coefficients for penalty=None.*budgets"):
            model.set_params(penalty=None).fit(X)


def test_columns_of_a_table_have_their_own_labels(tmp_path):
    X = pd.DataFrame(
        {
            "sex": np.array(["f", "m"])[STATES[:, 3] % 2],
            "size": np.array(["S", "M", "L"])[STATES[:, 4]],
            "sold": np.array(["no", "yes"])[STATES[:, 5] // 2],
        }
    )
    model = LogitChain(None, homogeneous=False, handle_unknown="error").fit(X)
    io.save(model, tmp_path / "table.sks")
    table = io.load(tmp_path / "table.sks").coefficients()
    assert table.query("position == 'sold'")["term"].tolist() == [
        "intercept",
        "size = M",
        "size = S",
        "sex = m",
    ]
    assert np.exp(model.score_samples(X.drop_duplicates())).sum() == pytest.approx(1)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert set(model.sample(300, random_state=0)["sold"]) == {"no", "yes"}
    with pytest.raises(ValueError, match="Column 'sold' has the label 'f'"):
        model.score(X.assign(sold="f"))
    assert np.isfinite(model.set_params(categories="shared").fit(X).score(X.assign(sold="f")))


@pytest.mark.parametrize(
    "model",
    [LogitChain(), LogitChain(0), LogitChain(None), LogitChain(2, "lags", penalty=None)],
    ids=repr,
)
def test_probabilities_sum_to_one_at_every_length(model):
    ragged = [row[: 3 + i % 3] for i, row in enumerate(STATES)]
    model = clone(model).set_params(handle_unknown="error").fit([*ragged, []])
    for length in (1, 2, 4, 7):
        assert np.exp(model.score_samples(all_rows(length, 3))).sum() == pytest.approx(1)


def test_samples_follow_given_covariates():
    model = LogitChain(covariates=["x"], by_state=True).fit(WIDE)
    drawn = model.sample(5000, covariates={"x": 2.0}, random_state=0)
    expected = model.forecast_proba(WIDE[:1].assign(x=2.0).mask(WIDE[:1] % 1 == 0), 3).iloc[2]
    assert (drawn["x"] == 2).all()
    assert_allclose(np.bincount(drawn["t2"]) / 5000, expected, atol=0.025)


def test_resamples_keep_the_penalties_of_the_data():
    bag = BaggingDensity(LogitChain(), 2, random_state=0).fit(STATES)
    expected = LogitChain().fit(STATES).penalties_["penalty"]
    for member in bag.estimators_:
        assert_allclose(member.penalties_["penalty"], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terms": ["lag"]}, "terms must be 'auto' or a list from 'lags'"),
        ({"penalty": -1}, "penalty must be"),
        ({"order": 2, "max_order": 1}, "max_order must be"),
        ({"order": 0, "by_state": True}, "by_state=True needs"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LogitChain(**arguments).fit(STATES)


def test_what_cannot_be_done_is_said():
    with pytest.raises(ValueError, match=r"2,000 labels .* limit .* MarkovChain"):
        LogitChain().fit(np.arange(40_000).reshape(-1, 8) % 2000)
    with pytest.raises(ValueError, match=r"100 labels .* in one equation"):
        LogitChain().fit(RNG.integers(100, size=(5000, 20)))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = LogitChain(max_iter=1).fit(STATES)
    with pytest.raises(ValueError, match="no covariates"):
        model.marginal_effects(STATES)
    with pytest.raises(ValueError, match="level"):
        model.coefficients(95)
    with pytest.warns(EstimationWarning, match="No sequence has a symbol after its first 3"):
        assert LogitChain().fit(STATES[:, :2]).log_likelihood_ == 0
    model = LogitChain(1, ["lags"], penalty=None).fit([STATES.ravel()])
    with pytest.warns(SparseDataWarning, match="Clustered errors need 20"):
        assert (model.coefficients()["std_error"] > 0.05).all()
    assert LogitChain().fit(["aaaaa"] * 3).sample(1) == ["aaaaa"]


def test_sequences_of_one_symbol_are_suspected():
    with pytest.warns(InputWarning, match="Every sequence has length 1"):
        LogitChain(0).fit(STATES[:, :1])


def test_effects_that_cannot_be_averaged_are_refused():
    model = LogitChain(0, ["lags"], [1], penalty=None).fit(CUBE[:, :, :2])
    with pytest.raises(ValueError, match="events must be a dict of functions"):
        model.marginal_effects(CUBE[:, :, :2], events=["up"])
    with pytest.raises(ValueError, match="events need a current label"):
        model.marginal_effects(CUBE[:, :, :2], events={"up": lambda now, then: then > now})
    with pytest.raises(ValueError, match="No row of X has a step after its first 2"):
        model.set_params(order=2).fit(CUBE[:, :, :2]).marginal_effects(CUBE[:, :2, :2])


def test_predicts_a_real_panel_better_than_a_chain(dataset):
    X, folds = dataset("sleep").dropna(), KFold(5, shuffle=True, random_state=0)
    assert cross_val_score(LogitChain(categories=range(1, 7)), X, cv=folds).mean() > -8.2


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.SklearnSeqWarning")
@parametrize_with_checks(
    [LogitChain(1, ["lags"], penalty=1.0)], expected_failed_checks=lambda estimator: WIDTH_CHECKS
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_example_finds_the_simulated_effects(tmp_path, monkeypatch, capsys):
    examples = Path(__file__).parents[2] / "examples"
    monkeypatch.syspath_prepend(examples)
    monkeypatch.setattr(sys, "argv", ["", "--output", str(tmp_path / "effects.png")])
    runpy.run_path(examples / "health_effects.py", run_name="__main__")
    lines = re.findall(r"^(ten years older|education = 5) +(.*)$", capsys.readouterr().out, re.M)
    (_, lower, _), (_, _, upper) = (map(float, numbers.split()) for _, numbers in lines)
    assert upper < 0 < lower and (tmp_path / "effects.png").stat().st_size > 5000
