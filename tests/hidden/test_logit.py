"""A hidden chain whose first state and moves are logits in covariates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hidden_logit_data import COEFS, LABELS, TERMS, as_frames, log_proba, log_survival, panel
from scipy.special import softmax
from sklearn.base import clone

from sklearn_seq import DoubleChainMarkovModel, MixtureDensity, inference, inspection, io
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning, InputWarning

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

ON_CUBES = DoubleChainMarkovModel(
    order=0,
    hidden_model="logit",
    hidden_covariates=[2, 3],
    channels=[0, 1],
    smoothing=0,
    n_init=2,
    tol=1e-8,
    random_state=0,
)
ON_FRAMES = clone(ON_CUBES).set_params(hidden_covariates=["dose", "group"], channels=["x", "y"])


def fit(X, weights=None, **arguments):
    model = clone(ON_CUBES if isinstance(X, np.ndarray) else ON_FRAMES)
    return model.set_params(**arguments).fit(X, sample_weight=weights)


def parameters_of(model):
    emissions = [table.to_numpy() for table in model.emission_matrix_.values()]
    return model.hidden_coefficients()["estimate"].to_numpy().reshape(3, 3), emissions


@pytest.fixture(scope="module")
def cube():
    X = panel(300, n_steps=4)
    X[:, :3, :2][np.random.default_rng(1).random((300, 3, 2)) < 0.1] = np.nan
    return X


@pytest.fixture(scope="module")
def frames(cube):
    return as_frames(cube)


@pytest.fixture(scope="module")
def model(frames):
    return fit(frames)


def test_the_likelihood_is_that_of_the_reported_coefficients(model, cube, frames):
    table, expected = model.hidden_coefficients(), log_proba(cube, *parameters_of(model))
    assert list(zip(table["label"], table["term"], strict=True)) == [
        (label, term) for label in LABELS for term in TERMS
    ]
    np.testing.assert_allclose(model.score_samples(frames), expected, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(expected.sum())
    assert model.n_parameters_ == fit(frames, parameter_count="full").n_parameters_ == 13
    assert np.diff(model.log_likelihood_path_).min() > -1e-9
    estimates = model.summary().tables["hidden coefficients"]
    np.testing.assert_allclose(estimates.loc[TERMS, LABELS].T.to_numpy().ravel(), table["estimate"])


def late_entrants(n_rows):
    X = panel(n_rows, n_steps=4, risks=[0.05, 0.35])
    entry = np.arange(n_rows) % 3
    is_in = X[np.arange(n_rows), entry, 0] != 2
    X[:, :, :2][np.arange(4) < entry[:, None]] = np.nan
    return X[is_in], entry[is_in]


@pytest.mark.parametrize("design", ["gaps", "survey", "absorbing", "late survey"])
def test_fit_and_errors_match_a_naive_likelihood(design, cube):
    X, entry, arguments = cube, None, {}
    if design == "absorbing":
        X, arguments = panel(400, n_steps=4, risks=[0.05, 0.35]), {"absorbing": [2]}
    if "late" in design:
        (X, entry), arguments = late_entrants(600), {"absorbing": [2], "late_entry": True}
    weights = np.ones(len(X))
    if "survey" in design:
        weights, arguments["weight_type"] = np.random.default_rng(0).uniform(1, 4, len(X)), "survey"
    model = fit(X, weights, **arguments)
    coefs, emissions = parameters_of(model)
    centre = np.concatenate([coefs, *(np.log(e[:, 1:] / e[:, :1]) for e in emissions)], axis=None)
    weights = weights / weights.mean()

    def by_row(theta):
        odds = [part.reshape(2, -1) for part in np.split(theta[9:], [-2])]
        tables = [softmax(np.pad(part, ((0, 0), (1, 0))), axis=1) for part in odds]
        logs = log_proba(X, theta[:9].reshape(3, 3), tables)
        if entry is None:
            return logs
        return logs - log_survival(X, entry, theta[:9].reshape(3, 3), tables)

    def slopes(function, theta):
        steps = 1e-4 * np.eye(len(theta))
        return np.column_stack([function(theta + s) - function(theta - s) for s in steps]) / 2e-4

    scores = slopes(by_row, centre)
    covariance = np.linalg.inv(-slopes(lambda theta: weights @ slopes(by_row, theta), centre))
    assert np.abs(covariance @ (weights @ scores)).max() < 0.01  # Newton's step to the maximum.
    if "survey" in design:
        covariance = covariance @ (scores.T * weights**2) @ scores @ covariance
    errors = model.hidden_coefficients()["std_error"]
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()[:9]), rtol=0.003)


def test_intervals_cover_when_the_states_overlap():
    covered = []
    for seed in range(30):
        table = fit(panel(500, seed, accuracy=0.75), tol=1e-3, n_init=1).hidden_coefficients()
        covered.append((table["lower"] < COEFS.ravel()) & (COEFS.ravel() < table["upper"]))
    assert 0.9 <= np.mean(covered) < 1


def test_psid_reaches_the_optimum_of_lmest(dataset):
    long = dataset("psid")
    names = list(long)
    X = io.sequences_from_long(long, "id", "time", names[2], names[3:])
    model = fit(X, channels=names[2:4], hidden_covariates=names[4:], n_init="auto", tol=1e-5)
    assert (model.log_likelihood_, model.n_parameters_) == (pytest.approx(-6782.133, abs=1e-3), 34)
    education = model.hidden_coefficients().query("term == 'X4Education'")
    np.testing.assert_allclose(education["estimate"], [-0.21703, -0.00607, 0.16585], atol=2e-4)
    assert education["std_error"].iloc[0] == pytest.approx(0.03757, abs=1e-5)


def test_counts_equal_repeated_rows(cube):
    counts = 1 + np.arange(len(cube)) % 3
    pd.testing.assert_frame_equal(
        fit(cube, counts).hidden_coefficients(),
        fit(cube.repeat(counts, axis=0)).hidden_coefficients(),
        atol=1e-3,
    )


@pytest.mark.parametrize("order", [0, 1])
def test_one_category_gives_the_model_of_tables(order):
    X = panel(400, n_steps=6)
    X[::7, 3, 0] = np.nan
    arguments = {"order": order, "hidden_covariates": [3], "tol": 1e-6}
    tables = fit(X, hidden_model="full", **arguments)
    logits = fit(X, **arguments)
    assert logits.log_likelihood_ == pytest.approx(tables.log_likelihood_, abs=0.01)
    assert logits.n_parameters_ == tables.n_parameters_
    X = X[:30]
    for lookahead in (True, False):
        np.testing.assert_allclose(
            *(m.state_proba(X, lookahead) for m in (logits, tables)), atol=0.01
        )
    np.testing.assert_allclose(logits.forecast_proba(X, 2), tables.forecast_proba(X, 2), atol=0.01)
    np.testing.assert_allclose(logits.impute_proba(X), tables.impute_proba(X), atol=0.01)
    np.testing.assert_array_equal(logits.decode(X), tables.decode(X))
    np.testing.assert_array_equal(logits.impute(X, "joint"), tables.impute(X, "joint"))
    np.testing.assert_allclose(
        logits.initial_probabilities_, tables.initial_probabilities_, atol=0.01
    )


def test_a_wide_frame_with_a_clock_equals_its_long_form():
    X = panel(400)
    age = np.random.default_rng(0).uniform(20, 60, len(X))
    X[:, :, 2] = age[:, None] + 2 * np.arange(5)
    wide = pd.DataFrame(X[:, :, 0]).add_prefix("w").assign(age=age, group=X[:, 0, 3] > 0)
    arguments = {"channels": None, "tol": 1e-6}
    long = fit(X, **arguments)
    model = clone(long).set_params(hidden_covariates=["age", "group"], clocks={"age": 2}).fit(wide)
    assert model.log_likelihood_ == pytest.approx(long.log_likelihood_)
    coming = {2: age[:3, None] + [10, 12]}
    np.testing.assert_allclose(
        model.forecast_proba(wide[:3], 2), long.forecast_proba(X[:3], 2, coming), atol=1e-3
    )
    assert list(model.sample(3, random_state=0)) == list(wide)


def test_forecasts_samples_and_draws_follow_the_covariates(model, frames):
    coefs, emissions = parameters_of(model)
    doses = [-1.0, 2.0, 2.0]
    row = np.array([[[0, 0, dose, 1] for dose in doses]], dtype=float)
    row[0, 1:, :2] = np.nan
    last_is_one = row.copy()
    last_is_one[0, 2, 0] = 1
    expected = np.exp(log_proba(last_is_one, coefs, emissions) - log_proba(row, coefs, emissions))[
        0
    ]
    (frame,) = as_frames(row)
    forecast = model.forecast_proba([frame[:1]], 2, {"dose": 2.0})
    assert forecast[("x", 1)].iloc[-1] == pytest.approx(expected)

    samples = model.sample(4000, 3, {"dose": doses, "group": "b"}, random_state=0)
    samples = np.array([sample.to_numpy()[:, :2] for sample in samples], dtype=float)
    assert samples[(samples[:, 0] == 0).all(axis=1), 2, 0].mean() == pytest.approx(
        expected, abs=0.03
    )
    draws = model.impute([frame] * 1500, "draw", random_state=0)
    assert np.mean([draw["x"].iloc[2] for draw in draws]) == pytest.approx(expected, abs=0.04)


def test_inspection(model, frames):
    assert inspection.expected_time(model, frames[:3], 2).shape == (3, 4)
    low, high = (inspection.risk(model, frames[:3], ("x", 1), 2, {"dose": d}) for d in (-2, 2))
    assert (low < high).all(axis=None)
    check = inspection.check_fit(model, frames, 20, random_state=0)
    assert (
        (check["lower"] <= check["observed"]) & (check["observed"] <= check["upper"])
    ).mean() > 0.7


def test_renumbered_states_rebase_the_coefficients(model, frames):
    swapped = clone(model).fit(frames)
    swapped._renumber(np.array([1, 0]))
    ours, theirs = (m.hidden_coefficients().set_index(["label", "term"]) for m in (swapped, model))
    figures = ["estimate", "std_error"]
    for label, other, sign in [("start in 1", "start in 1", -1), ("0 to 1", "1 to 0", 1)]:
        expected = theirs.loc[other, figures] * [sign, 1]
        np.testing.assert_allclose(ours.loc[label, figures], expected, rtol=1e-4)
    result = inference.bootstrap(
        swapped.set_params(tol=1e-3),
        frames,
        lambda fit: fit.summary().tables["hidden coefficients"].T.stack(),
        20,
        random_state=0,
    )
    np.testing.assert_allclose(result.estimate, ours["estimate"], atol=0.02)
    assert 0.7 < np.median(result.std_error.to_numpy() / ours["std_error"].to_numpy()) < 1.4


def test_three_states_keep_their_coefficients_when_renumbered():
    X = panel(300)
    X[:, :, 0] += X[:, :, 1]
    model = fit(X, n_components=3, tol=1e-3)
    scores, table = model.score_samples(X), model.summary().tables["hidden coefficients"]
    model._renumber(np.array([2, 0, 1]))
    renamed = model.summary().tables["hidden coefficients"]
    np.testing.assert_allclose(renamed["start in 2"], table["start in 1"] - table["start in 2"])
    np.testing.assert_allclose(renamed["0 to 2"], table["2 to 1"])
    again = clone(model).set_params(init=model, n_init=1).fit(X)
    np.testing.assert_allclose(again.score_samples(X), scores, atol=0.05)
    np.testing.assert_array_equal(again.predict(X[:20]), model.predict(X[:20]))


def test_a_saved_file_has_the_same_errors(model, frames, tmp_path):
    io.save(model, tmp_path / "model.sks")
    loaded = io.load(tmp_path / "model.sks")
    pd.testing.assert_frame_equal(loaded.hidden_coefficients(), model.hidden_coefficients())
    np.testing.assert_array_equal(loaded.score_samples(frames[:9]), model.score_samples(frames[:9]))


def test_it_can_be_a_cluster(cube):
    member = clone(ON_CUBES).set_params(tol=0.1, n_init=1)
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        mixture = MixtureDensity(member, n_init=1, tol=1, random_state=0).fit(cube)
    assert mixture.score(cube) > fit(cube).score(cube) - 0.02


def test_useless_covariates_are_named_and_left_out(model, frames):
    X = [frame.assign(twice=2 * frame["dose"], one=1.0, wave=range(4)) for frame in frames]
    with pytest.warns(EstimationWarning, match="'twice', 'one' never varies, or is a combination"):
        other = fit(X, hidden_covariates=["dose", "group", "twice", "one"])
    pd.testing.assert_frame_equal(
        other.hidden_coefficients(), model.hidden_coefficients(), atol=1e-3
    )
    table = fit(X, hidden_covariates=["wave"]).hidden_coefficients()
    assert table.query("term == 'wave'")["label"].tolist() == ["0 to 1", "1 to 0"]


def test_a_separating_covariate_is_named():
    X = panel(300, accuracy=0.95)
    X[:, :, 3] = (np.arange(300) < 30)[:, None]
    X[:30, :, :2] = 0
    with pytest.warns(EstimationWarning, match="Perfect separation: .* with 3,"):
        model = fit(X, tol=1e-5)
    with pytest.warns(EstimationWarning, match="do not determine the coefficients of"):
        errors = model.hidden_coefficients().set_index(["term", "label"])["std_error"]
    assert np.isinf(errors[3, "0 to 1"])
    assert errors[2].max() < 0.3


def test_a_covariate_that_separates_all_cases_is_named_first():
    rng, X = np.random.default_rng(0), panel(150, accuracy=1.0)
    X = np.dstack([X, rng.normal(size=(150, 5, 4)), X[:, :, 0]])
    with pytest.warns(EstimationWarning, match="separation.* goes with 8, "):
        fit(X, hidden_covariates=list(range(2, 9)), tol=1e-5)


def test_a_changing_covariate_is_needed_before_entry(cube):
    X = cube.copy()
    X[:100, 0, [0, 1, 3]] = np.nan
    fit(X, tol=0.01)  # The group never changes, so its gaps need no guess.
    X[:100, 0, 2] = np.nan
    with pytest.warns(ApproximationWarning, match="covariate 2 has .* 100 cells .* before entry"):
        fit(X, tol=0.01)


def test_an_extreme_value_is_named(cube):
    X = cube.copy()
    X[0, 2, 2] = 9999
    with pytest.warns(EstimationWarning, match="extreme values of the covariate 2 "):
        fit(X, tol=0.01)


def test_missing_covariates_and_new_levels_are_named(model, frames):
    gap = frames[0].assign(dose=[0.0, None, 2.0, 1.0])
    with pytest.warns(ApproximationWarning, match="'dose' has missing cells.* interpolated"):
        assert model.score([gap]) == model.score([gap.fillna({"dose": 1.0})])
    with pytest.warns(ApproximationWarning, match="'group' has missing cells, and no value at all"):
        fit([*frames, frames[0].assign(group=None)])
    with pytest.warns() as caught:
        assert np.isfinite(model.score([frames[0].assign(group="c")]))
    assert "covariate 'group'" in str(caught[0].message)
    declared = fit(frames, categories={"group": ["a", "b", "c"]})
    with pytest.warns(InputWarning, match="'group' has a level that was not seen in fit"):
        declared.score([frames[0].assign(group="c")])


def test_a_model_that_is_not_identified_says_so():
    X = panel(500, n_steps=2)
    with pytest.warns(EstimationWarning, match="not identified"):
        model = fit(X, channels=[0], hidden_covariates=[3], tol=1e-5)
    with pytest.warns(EstimationWarning, match="do not determine"):
        assert np.isinf(model.hidden_coefficients()["std_error"]).any()


def test_tables_point_to_logits_for_a_number(cube):
    with pytest.warns() as caught:
        fit(cube[:20], hidden_model="full", tol=10)
    assert 'hidden_model="logit"' in str(caught[0].message)


def test_refusals(cube):
    for arguments in ({"hidden_order": 2}, {"optimizer": "ea+em"}):
        with pytest.raises(ValueError, match="needs hidden_order=1, and optimizer"):
            fit(cube, **arguments)
    with pytest.raises(ValueError, match="hidden_model='logit' and at least 2 states"):
        fit(cube, n_components=1).hidden_coefficients()
    with pytest.raises(ValueError, match="differs in 'hidden_covariates'"):
        fit(cube, hidden_covariates=[2], init=fit(cube))


def test_logits_can_start_from_tables_but_not_from_zeros(cube):
    tables = fit(cube, hidden_model="full", hidden_covariates=None)
    started = fit(cube, init=tables, n_init=1)
    assert started.log_likelihood_ == pytest.approx(fit(cube).log_likelihood_, abs=1e-3)
    emissions = {channel: [[0.9, 0.1], [0.1, 0.9]] for channel in (0, 1)}
    stages = DoubleChainMarkovModel.from_parameters([0.5, 0.5], [[0.8, 0.2], [0, 1]], emissions)
    with pytest.raises(ValueError, match="has zeros, which hidden_model='logit' cannot keep"):
        fit(cube, init=stages, hidden_covariates=[2])


def test_a_covariate_that_repeats_another_at_the_first_step_acts_on_moves_only(frames):
    X = [frame.assign(baseline=frame["dose"].iloc[0]) for frame in frames]
    with pytest.warns(EstimationWarning, match="'baseline'.* at the first step"):
        table = fit(X, hidden_covariates=["dose", "baseline"]).hidden_coefficients()
    assert table.query("term == 'baseline'")["label"].tolist() == ["0 to 1", "1 to 0"]
