"""Covariates on the clusters of a mixture."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.mixture import GaussianMixture

from sklearn_seq import (
    APFADensity,
    BaggingDensity,
    DoubleChainMarkovModel,
    GaussianGraphicalModel,
    GenerativeClassifier,
    LogitChain,
    LogLinearModel,
    MarkovChain,
    MixtureDensity,
    ModelImputer,
    MTDEstimator,
    StackingDensity,
    inference,
    inspection,
    io,
)
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning, InputWarning

ITEMS, STEPS = list("ABCDE"), [f"t{t}" for t in range(8)]
TRUTH = [-0.6, 0.9, -0.7]


def people(n, rng):
    covariates = pd.DataFrame({"x": rng.normal(size=n), "sex": rng.choice(["f", "m"], n)})
    return covariates, rng.random(n) < expit(design(covariates) @ TRUTH)


def design(X):
    return np.column_stack([np.ones(len(X)), X["x"], X["sex"] == "m"])


def answers(n=600, seed=0, agree=0.8):
    """Two latent classes, of which the smaller tends to say yes."""
    rng = np.random.default_rng(seed)
    covariates, is_second = people(n, rng)
    says_yes = rng.random((n, len(ITEMS))) < np.where(is_second, agree, 1 - agree)[:, None]
    return pd.DataFrame(says_yes.astype(int), columns=ITEMS).join(covariates)


def lives(n=400, seed=0):
    """Stayers, and fewer movers."""
    rng = np.random.default_rng(seed)
    covariates, moves = people(n, rng)
    changes = rng.random((n, len(STEPS))) < np.where(moves, 0.7, 0.08)[:, None]
    changes[:, 0] = rng.random(n) < 0.5
    states = pd.DataFrame(np.array(["a", "b"])[changes.cumsum(axis=1) % 2], columns=STEPS)
    return pd.concat([covariates[["x"]], states, covariates[["sex"]]], axis=1)


def as_frames(X):
    return [
        pd.DataFrame({"state": row[STEPS].tolist(), "x": row["x"], "sex": row["sex"]})
        for _, row in X.iterrows()
    ]


def mixture(member=None, covariates=("x", "sex"), n_components=2, **arguments):
    member = LogLinearModel(".^1", smoothing=0) if member is None else member
    arguments = {"n_init": 2, "random_state": 0, **arguments}
    return MixtureDensity(member, n_components, membership_covariates=list(covariates), **arguments)


def hessian(function, at, step=1e-4):
    steps = step * np.eye(len(at))
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return np.array(
        [
            [sum(s * t * function(at + s * u + t * v) for s, t in corners) for v in steps]
            for u in steps
        ]
    ) / (4 * step**2)


def class_scores(theta, matrix, items):
    """The log-likelihood of each row under two latent classes, written out."""
    odds = matrix @ theta[:3]
    yes, no = np.nan_to_num(items), np.nan_to_num(1 - items)
    within = [yes @ np.log(p) + no @ np.log1p(-p) for p in expit(theta[3:].reshape(2, -1))]
    return np.logaddexp(within[0], within[1] + odds) - np.logaddexp(0, odds)


@pytest.mark.parametrize("weight_type", ["count", "survey"])
def test_estimates_and_errors_are_those_of_the_likelihood_written_out(weight_type):
    X, rng = answers(agree=0.75), np.random.default_rng(1)
    X[ITEMS] = X[ITEMS].mask(rng.random((len(X), len(ITEMS))) < 0.1)
    weights = rng.integers(1, 5, len(X)).astype(float)
    model = mixture(weight_type=weight_type, tol=1e-8).fit(X, sample_weight=weights)
    weights /= weights.mean() if weight_type == "survey" else 1

    arrays = design(X), X[ITEMS].to_numpy(dtype=float)

    def loss(theta):
        return -weights @ class_scores(theta, *arrays)

    best = minimize(loss, np.r_[TRUTH, np.repeat([-1, 1], len(ITEMS))])
    covariance = np.linalg.inv(hessian(loss, best.x))
    if weight_type == "survey":
        steps = 1e-5 * np.eye(len(best.x))
        scores = np.array(
            [class_scores(best.x + u, *arrays) - class_scores(best.x - u, *arrays) for u in steps]
        )
        influence = covariance @ scores * weights / 2e-5
        covariance = influence @ influence.T
    table = model.membership_coefficients()
    assert table["term"].tolist() == ["intercept", "x", "sex = m"]
    assert (model.log_likelihood_, model.n_parameters_) == (pytest.approx(-best.fun), 13)
    np.testing.assert_allclose(table["estimate"], best.x[:3], atol=1e-3)
    np.testing.assert_allclose(table["std_error"], np.sqrt(covariance.diagonal()[:3]), rtol=0.01)
    np.testing.assert_allclose(model.score_samples(X), class_scores(best.x, *arrays), atol=2e-3)


def test_intervals_cover_where_the_classes_overlap():
    covered, too_narrow = [], []
    for seed in range(40):
        X = answers(500, seed, agree=0.72)
        model = mixture(n_init=1).fit(X)
        table = model.membership_coefficients()
        says_yes = model.predict(X.head(1).assign(**dict.fromkeys(ITEMS, 1), x=0.0))[0]
        truth = np.multiply(TRUTH, 1 if says_yes else -1)
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
        prior = expit(design(X) @ table["estimate"].to_numpy())
        if_known = np.linalg.inv((design(X).T * prior * (1 - prior)) @ design(X)).diagonal()
        too_narrow.append(np.abs(table["estimate"] - truth) < 1.96 * np.sqrt(if_known))
    assert 0.9 < np.mean(covered) < 0.995
    assert np.mean(too_narrow) < 0.85


@pytest.mark.parametrize(
    "member",
    [
        MTDEstimator(order=2),
        LogitChain(order=1),
        LogitChain(1, ["lags"], ["x"], penalty=None),
        MarkovChain(covariates=["sex"]),
        DoubleChainMarkovModel(n_components=1, order=1),
    ],
    ids=repr,
)
def test_other_members_find_what_chains_do(member):
    X = lives(200)
    expected = mixture(MarkovChain()).fit(X).membership_coefficients()
    table = mixture(member, n_init=1).fit(X).membership_coefficients()
    assert (np.abs(table["estimate"] - expected["estimate"]) < expected["std_error"]).all()
    np.testing.assert_allclose(table["std_error"], expected["std_error"], rtol=0.25)


def test_members_may_be_automata():
    X = lives()
    with pytest.warns(EstimationWarning, match="not identified: each member selects"):
        model = mixture(APFADensity(smoothing=0), n_init=1).fit(X)
    # At a maximum, the priors and the posteriors agree on the mean of each covariate.
    residuals = model.predict_proba(X)[:, 1] - expit(design(X) @ model.membership_coef_[1])
    np.testing.assert_allclose(residuals @ design(X), 0, atol=0.2)
    assert (model.membership_coefficients()["std_error"] < 0.5).all()
    assert model.forecast_proba(lives(3)[["x", "t0", "sex"]], 2).shape == (6, 2)


def test_members_may_be_normal_or_of_another_library():
    class Normal(GaussianMixture):
        def fit(self, X, y=None, sample_weight=None):
            X = np.asarray(X)
            self.mean_ = np.average(X, axis=0, weights=sample_weight)
            return self

        def score_samples(self, X):
            return -np.sum((np.asarray(X) - self.mean_) ** 2, axis=1) / 2

    rng = np.random.default_rng(0)
    X, is_second = people(500, rng)
    X[["u", "v"]] = rng.normal(size=(500, 2)) + 2.5 * is_second[:, None]
    own, foreign = (
        mixture(member).fit(X).membership_coefficients()
        for member in (GaussianGraphicalModel(".^1"), Normal())
    )
    assert (np.abs(own["estimate"] - TRUTH) < 3 * own["std_error"]).all()
    np.testing.assert_allclose(foreign["estimate"], own["estimate"], atol=0.1)
    np.testing.assert_allclose(foreign["std_error"], own["std_error"], rtol=0.1)


def test_every_form_of_the_data_gives_the_same_fit_and_gets_it_back():
    X = lives(120)
    wide = mixture(MarkovChain()).fit(X)
    cube = np.array([frame.to_numpy() for frame in as_frames(X)])
    forms = [(as_frames(X), ["x", "sex"]), (X.to_numpy(), [0, 9]), (cube, [1, 2])]
    for data, covariates in forms:
        model = mixture(MarkovChain(), covariates).fit(data)
        np.testing.assert_allclose(model.membership_coef_, wide.membership_coef_)
        np.testing.assert_allclose(model.score_samples(data), wide.score_samples(X))
        np.testing.assert_allclose(model.forecast_proba(data, 2), wide.forecast_proba(X, 2))
        drawn = model.sample(3, 0)
        assert np.shape(drawn) == np.shape(data[:3])
        assert np.isfinite(model.score_samples(drawn)).all()
        assert len(model.extend(data[:3], 2, random_state=0)[0]) == len(data[0]) + 2
        checked = inspection.check_fit(model, data, 3, 0)
        assert checked["observed"].tolist() == inspection.check_fit(wide, X, 3)["observed"].tolist()
    np.testing.assert_allclose(wide.predict_proba(as_frames(X)), wide.predict_proba(X))
    np.testing.assert_allclose(wide.predict_proba(X[["sex", *STEPS, "x"]]), wide.predict_proba(X))
    assert wide.feature_names_in_.tolist() == wide.sample(2).columns.tolist() == list(X)


def test_many_starts_find_the_types_that_the_covariates_tell_apart():
    """Two traits divide the people. The first shows a little more, but x predicts the second."""
    rng, n = np.random.default_rng(0), 500
    x = rng.normal(size=n)
    traits = np.column_stack([rng.random(n) < 0.5, rng.random(n) < expit(3 * x)])
    X = pd.DataFrame(traits.repeat(4, axis=1) ^ (rng.random((n, 8)) < np.repeat([0.1, 0.12], 4)))
    plain = mixture(covariates=[], n_init="auto").fit(X).predict(X)
    found = mixture(covariates=["x"], n_init="auto").fit(X.assign(x=x)).predict(X.assign(x=x))
    assert abs(np.corrcoef(plain, traits[:, 0])[0, 1]) > 0.85
    assert abs(np.corrcoef(found, traits[:, 1])[0, 1]) > 0.85


def test_weights_count_copies():
    X, weights = answers(150), np.random.default_rng(0).integers(0, 4, 150)
    pd.testing.assert_frame_equal(
        mixture().fit(X, sample_weight=weights).membership_coefficients(),
        mixture().fit(X.loc[X.index.repeat(weights)]).membership_coefficients(),
    )


def test_covariates_are_conditioned_on_in_scores_samples_and_imputations():
    model = mixture().fit(answers())
    space = pd.DataFrame(itertools.product([0, 1], repeat=5), columns=ITEMS).assign(x=1.5, sex="m")
    proba = np.exp(model.score_samples(space))
    assert proba.sum() == pytest.approx(1)
    drawn = model.sample(20_000, 0, covariates={"x": 1.5, "sex": "m"})
    assert (drawn["x"] == 1.5).all()
    np.testing.assert_allclose(drawn[ITEMS].mean(), proba @ space[ITEMS], atol=0.015)
    blank = space.head(1).assign(**dict.fromkeys(ITEMS, np.nan)).set_axis(["who"])
    np.testing.assert_allclose(model.impute_proba(blank)[1], proba @ space[ITEMS])
    prior = expit(design(blank) @ model.membership_coef_[1])
    np.testing.assert_allclose(model.predict_proba(blank)[:, 1], prior)
    for method in "cell", "joint", "draw":
        filled = model.impute(blank.assign(x=9.0), method, 0)
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled[["x", "sex"]], blank.assign(x=9.0)[["x", "sex"]])
    refitted = mixture().fit(model.sample(5000, 0))
    np.testing.assert_allclose(refitted.membership_coef_, model.membership_coef_, atol=0.2)


def test_forecasts_weigh_the_clusters_by_the_covariates():
    X = lives()
    model, start = mixture(MarkovChain()).fit(X), X[["x", "t0", "sex"]].head(4)
    shares, members = model.predict_proba(start), model.estimators_
    for figure in (
        lambda m, X: m.predict_next_proba(X),
        lambda m, X: inspection.risk(m, X, "a", 30),
        lambda m, X: inspection.expected_time(m, X, 3, half_step=True),
    ):
        expected = sum(shares[:, [k]] * figure(m, start[["t0"]]) for k, m in enumerate(members))
        np.testing.assert_allclose(figure(model, start), expected)
    assert list(model.extend(start, 1, random_state=0)) == ["x", "t0", "sex", "t1"]


@pytest.mark.parametrize("form", [lambda X: X, as_frames], ids=["wide", "frames"])
def test_a_sample_has_one_value_of_a_covariate_that_the_members_use_too(form):
    X = lives(300)
    X.loc[(X["sex"] == "m"), STEPS] = X[STEPS].replace({"a": "c", "b": "d"})
    model = mixture(MarkovChain(covariates=["sex"], smoothing=0)).fit(form(X))
    for covariates in None, {"sex": "m"}, {"x": np.arange(40.0)}, form(X.head(40)):
        drawn = model.sample(40, 0, covariates=covariates)
        assert np.isfinite(model.score_samples(drawn)).all()
    given = X[["x", "sex"]].head(40)
    drawn = drawn if isinstance(drawn, pd.DataFrame) else pd.concat([f.head(1) for f in drawn])
    assert drawn[["x", "sex"]].to_numpy().tolist() == given.to_numpy().tolist()


def test_a_covariate_that_is_given_for_each_step_chooses_the_cluster_by_its_first_value():
    model = mixture(LogitChain(1, ["lags"], ["x"], penalty=None), n_init=1).fit(
        as_frames(lives(150))
    )
    for first, expected in (-9.0, 0.08), (9.0, 0.7):
        drawn = model.sample(100, 0, covariates={"x": [first, 0, 0, 0, 0], "sex": "f"})
        states = np.array([frame["state"] for frame in drawn])
        assert (states[:, 2:] != states[:, 1:-1]).mean() == pytest.approx(expected, abs=0.1)


def test_gaps_in_an_array_and_in_frames_are_those_of_a_wide_frame():
    X = lives(120)
    wide, gaps = mixture(MarkovChain()).fit(X), X.head(2).assign(t3=None)
    found = mixture(MarkovChain(), [0, 9]).fit(X.to_numpy()).impute_proba(gaps.to_numpy())
    assert found.index.tolist() == [(0, 4), (1, 4)]
    np.testing.assert_allclose(found, wide.impute_proba(gaps))
    frames = as_frames(gaps)
    frames[0]["x"], frames[1].loc[0, "x"] = np.nan, np.nan
    with pytest.warns(ApproximationWarning, match="'x' has missing cells"):
        expected = wide.predict_proba(gaps.assign(x=[np.nan, gaps["x"][1]]))
        np.testing.assert_allclose(wide.predict_proba(frames), expected)
    imputer = ModelImputer(mixture(MarkovChain())).fit(as_frames(X))
    assert len(imputer.get_feature_names_out()) == len(STEPS)


def test_errors_that_the_unknown_clusters_leave_undetermined_are_infinite():
    X = answers()[["A", "sex"]]
    with pytest.warns(EstimationWarning, match="not identified"):
        model = mixture(covariates=["sex"]).fit(X)
    with pytest.warns(EstimationWarning, match="undetermined"):
        assert np.isinf(model.membership_coefficients()["std_error"]).all()


def late_entrants(n):
    rng = np.random.default_rng(0)
    covariates, is_frail = people(n, rng)
    states = np.where(rng.random((n, 8)) < np.where(is_frail, 0.85, 0.15)[:, None], "ill", "well")
    dies = rng.random((n, 8)) < np.where(is_frail, 0.25, 0.02)[:, None]
    is_dead = np.cumsum(dies * (np.arange(8) > 0), axis=1) > 0
    entry = rng.integers(0, 5, n)
    states = np.where(np.arange(8) < entry[:, None], None, np.where(is_dead, "dead", states))
    return pd.DataFrame(states, columns=STEPS).join(covariates)[~is_dead[np.arange(n), entry]]


def test_unseen_rows_that_no_member_allows_leave_the_errors_as_they_are(monkeypatch):
    """The chains act as unsmoothed automata: they have no flat model, and nobody starts dead."""
    member = MarkovChain(absorbing=["dead"], late_entry=True, smoothing=0)
    model = mixture(member).fit(late_entrants(150))
    expected = model.membership_coefficients()["std_error"]
    log_proba = MarkovChain._log_proba

    def strictly(self, rows):
        starts_dead = np.isin(rows.states[rows.starts[:-1]], rows.absorbing)
        return np.where(starts_dead, -np.inf, log_proba(self, rows))

    monkeypatch.setattr(MarkovChain, "_log_proba", strictly)
    monkeypatch.setattr(MarkovChain, "_flat_model", lambda self, rows: None)
    np.testing.assert_allclose(model.membership_coefficients()["std_error"], expected, rtol=0.03)


def test_late_entry_conditions_each_case_on_its_own_survival():
    X = late_entrants(1500)
    model = mixture(MarkovChain(absorbing=["dead"], late_entry=True, smoothing=0)).fit(X)
    table = model.membership_coefficients()
    assert (np.abs(table["estimate"] - TRUTH) < 2.5 * table["std_error"]).all()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum(), abs=0.01)
    # Survivors are fewer among the frail, and the errors are a little above those of known types.
    prior = expit(design(X) @ TRUTH)
    if_known = np.linalg.inv((design(X).T * prior * (1 - prior)) @ design(X)).diagonal()
    np.testing.assert_allclose(table["std_error"] / np.sqrt(if_known), 1.25, atol=0.25)


def test_the_bootstrap_agrees_and_clusters_are_matched_to_a_reference():
    X = answers()
    model = mixture().fit(X)
    result = inference.bootstrap(model, X, lambda m: m.membership_coef_[1], 30, random_state=0)
    errors = model.membership_coefficients()["std_error"]
    np.testing.assert_allclose(result.std_error, errors, rtol=0.35)
    # With these weights the second class is the larger one.
    other = mixture().fit(X, sample_weight=1 + 20 * (X["x"] > 1))
    assert other.membership_coef_.loc["x", 1] < 0
    scores = other.score_samples(X)
    other._align(model)
    np.testing.assert_allclose(other.membership_coef_, model.membership_coef_, atol=0.5)
    np.testing.assert_allclose(other.score_samples(X), scores)


def test_it_works_inside_other_wrappers_and_in_files(tmp_path):
    X, plain = lives(200), mixture(MarkovChain())
    gaps = X.assign(t3=None).head(5)
    one = mixture(MarkovChain(), n_components=1)
    wrappers = [
        plain,
        BaggingDensity(plain, 3, random_state=0),
        StackingDensity([("two", plain), ("one", one)], cv=2, random_state=0),
    ]
    for model in wrappers:
        io.save(model.fit(X), tmp_path / "model")
        loaded = io.load(tmp_path / "model")
        assert loaded.score(X) == model.score(X) == pytest.approx(plain.score(X), abs=0.05)
        assert (loaded.sample(3, 0, covariates={"sex": "m"})["sex"] == "m").all()
        assert loaded.impute(gaps).notna().all(axis=None)
        assert loaded.predict_next_proba(X).shape == (200, 2)
    io.save(plain, tmp_path / "model")
    table = io.load(tmp_path / "model").membership_coefficients()
    pd.testing.assert_frame_equal(table, plain.membership_coefficients())
    assert "sex = m" in plain.summary()
    assert one.fit(X).membership_coefficients().empty
    pd.testing.assert_frame_equal(ModelImputer(plain).fit(X).transform(gaps), plain.impute(gaps))
    classifier = GenerativeClassifier(plain).fit(X, X["t0"])
    assert classifier.score(X, X["t0"]) == 1
    assert list(classifier.sample(2, 0)[0]) == list(X)


def test_covariates_that_say_nothing_are_named():
    X = answers().assign(same=3, twice=lambda X: 2 * X["x"])
    with pytest.warns(EstimationWarning, match="'same', 'twice' never varies"):
        model = mixture(covariates=["x", "sex", "same", "twice"]).fit(X)
    pd.testing.assert_frame_equal(model.membership_coef_, mixture().fit(answers()).membership_coef_)
    with pytest.raises(ValueError, match="'same' is missing in every row"):
        mixture(covariates=["x", "same"]).fit(X[[*ITEMS, "x"]].assign(same=np.nan))


@pytest.mark.parametrize(
    "member", [LogLinearModel(), BaggingDensity(APFADensity(), 2, random_state=0)], ids=repr
)
def test_members_that_select_their_structure_leave_the_classes_unidentified(member):
    with pytest.warns(EstimationWarning, match="not identified: each member selects"):
        MixtureDensity(member, n_init=1, tol=1, random_state=0).fit(answers(100)[ITEMS])


@pytest.mark.parametrize(("n_items", "n_classes", "counts"), [(2, 2, "5 .* 3"), (4, 3, "14 .* 13")])
def test_classes_that_only_the_covariates_could_identify_are_flagged(n_items, n_classes, counts):
    X = answers()[[*ITEMS[:n_items], "x"]]
    with pytest.warns(EstimationWarning, match=f"Without its .* not identified: it has {counts}"):
        mixture(covariates=["x"], n_components=n_classes).fit(X)


def test_a_code_for_missing_values_is_named():
    X = answers()
    with pytest.warns(EstimationWarning, match="extreme values of the covariate 'x'"):
        mixture().fit(X.assign(x=X["x"].mask(X.index < 6, 9999)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", EstimationWarning)
        mixture().fit(X.assign(x=np.exp(X["x"]), sex=(X.index % 50 == 0).astype(int)))


def test_gaps_and_new_levels_are_named():
    X = answers()
    with pytest.warns(ApproximationWarning, match="'x' has missing cells.* 30 of 600"):
        model = mixture().fit(X.assign(x=X["x"].mask(X.index < 30)))
    assert model.sample(200, 0).notna().all(axis=None)
    with pytest.warns(InputWarning, match="'sex' has a level that was not seen"):
        model.predict_proba(X.assign(sex="F"))
    with pytest.raises(ValueError, match="'sex' the value 'F', not seen"):
        model.sample(2, covariates={"sex": "F"})
    with pytest.raises(ValueError, match="fitted with 'sex' in membership_covariates"):
        model.score(X.drop(columns="sex"))


@pytest.mark.parametrize("kind", ["level", "number"])
def test_a_separating_covariate_is_named(kind):
    X = answers(agree=0.95)
    n_yes = X[ITEMS].sum(axis=1)
    if kind == "level":
        X["z"], term = np.where((n_yes == 0) & (X.index < 150), "rare", "common"), "z = rare"
    else:
        X["z"], term = n_yes + np.linspace(0, 0.5, len(X)), "z"
    with pytest.warns(EstimationWarning, match=f"separation.*'{term}'"):
        model = mixture(covariates=["x", "sex", "z"]).fit(X)
    errors = model.membership_coefficients().set_index("term")["std_error"]
    assert np.isinf(errors[term])
    assert kind == "number" or errors["x"] < 0.2


def test_wrong_arguments_are_explained():
    X = lives(40)
    with pytest.raises(ValueError, match="membership_covariates selects 'age'"):
        mixture(MarkovChain(), ["age"]).fit(X)
    with pytest.raises(ValueError, match="holds states only"):
        mixture(MarkovChain(), [0]).fit(["aab", "ab"])
    with pytest.raises(ValueError, match="without membership_covariates"):
        mixture(MarkovChain(), []).fit(X[STEPS]).membership_coefficients()
    with pytest.raises(ValueError, match="Every column of X is in membership_covariates"):
        mixture(MarkovChain()).fit(X[["x", "sex"]])
    with pytest.raises(ValueError, match="covariates names 'age', but the model has"):
        mixture(MarkovChain()).fit(X).sample(3, covariates={"age": 1})
    with pytest.raises(ValueError, match="has 2 values; give one, or one for each of the 3"):
        mixture(MarkovChain()).fit(X).sample(3, covariates={"x": [1, 2]})
    frames = [frame.assign(x=frame["x"] + np.arange(8)) for frame in as_frames(X)]
    with pytest.warns(InputWarning, match="'x' changes within sequences"):
        model = mixture(MarkovChain()).fit(frames)
    np.testing.assert_allclose(
        model.membership_coef_, mixture(MarkovChain()).fit(X).membership_coef_
    )


@pytest.mark.parametrize("seed", range(3))
def test_election_has_the_optimum_of_polca(dataset, seed):
    people = dataset("election")
    X = people[[*people.columns[:12], "PARTY"]].dropna()
    model = mixture(LogLinearModel(".^1"), ["PARTY"], 3, n_init="auto", random_state=seed).fit(X)
    assert (model.log_likelihood_, model.n_parameters_) == (
        pytest.approx(-16222.323, abs=1e-3),
        112,
    )
    np.testing.assert_allclose(model.membership_coef_.loc["PARTY"], [0.79327, -0.57436], atol=1e-3)
