"""Several channels, against enumeration of every hidden path and every filling of the gaps."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from markov_oracle import PURE, panel
from numpy.testing import assert_allclose
from scipy.stats import chisquare
from toy_data import hide_cells

from sklearn_seq import BaggingDensity, DoubleChainMarkovModel, MarkovChain, io
from sklearn_seq.exceptions import ApproximationWarning
from sklearn_seq.hidden import _joint_lattice

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# Columns: a channel of 2 labels, a covariate, and a channel of 3 labels.
CUBE = panel(200, 5).astype(float)
CUBE[:, :, 1] = np.random.default_rng(0).integers(2, size=(200, 5))
NAMES = ["job", "season", "health"]
SETTINGS = {
    "hmm": {"order": 0},
    "double chain": {"order": 1, "n_components": 3},
    "covariates": {"order": 1, "covariates": [1], "hidden_covariates": [1]},
    "clusters": {"order": 1, "hidden_model": "identity"},
    "mixtures": {"order": 2, "visible_model": "mtdg", "hidden_order": 2},
}
ROW = np.array([[1, 0, np.nan], [np.nan, 1, 2], [np.nan, 1, np.nan], [0, 0, np.nan]])
SPACE = np.array(list(product(product(range(2), [0], range(3)), repeat=4)), dtype=float)
SPACE[:, :, 1] = ROW[:, 1]
every_model = pytest.mark.parametrize("name", SETTINGS)


def unfinished(**settings):
    fixed = {"optimizer": "em", "n_init": 1, "max_iter": 4, "random_state": 1, "channels": [0, 2]}
    return DoubleChainMarkovModel(**fixed | PURE | settings)


@cache
def fitted(name):
    model = unfinished(**SETTINGS[name]).fit(CUBE)
    return model, np.exp(model.score_samples(SPACE))


def given(row, joint):
    """The joint probability of each row of SPACE that agrees with `row`."""
    padded = np.vstack([row, np.full((4 - len(row), 3), np.nan)])
    return joint * ((padded == SPACE) | np.isnan(padded)).all(axis=(1, 2))


def margins(weights, step):
    counts = [np.bincount(SPACE[:, step, j].astype(int), weights) for j in (0, 2)]
    return np.concatenate(counts) / weights.sum()


def assert_follows(rows, weights):
    rank = (rows[:, :, 0] * 3 + rows[:, :, 2]).astype(int) @ 6 ** np.arange(3, -1, -1)
    observed, expected = np.bincount(rank, minlength=6**4), len(rows) * weights / weights.sum()
    assert not observed[weights == 0].any()
    rare = expected < 5
    pooled = [np.append(a[~rare], a[rare].sum() + 1e-9) for a in (observed, expected)]
    assert chisquare(*pooled).pvalue > 1e-4


def as_frames(cube):
    labels = {"job": {0: "no", 1: "yes"}, "health": dict(enumerate(["bad", "fair", "good"]))}
    frames = [pd.DataFrame(steps, columns=NAMES) for steps in cube]
    return [
        f.assign(**{c: f[c].map(to).astype(object) for c, to in labels.items()}) for f in frames
    ]


@pytest.mark.parametrize("order", [0, 1])
def test_likelihood_and_paths_follow_from_the_tables(order):
    X = CUBE[:12].astype(int)
    model = unfinished(order=order).fit(X)
    A, tables = model.hidden_transition_matrix_.to_numpy(), model.emission_matrix_
    paths, total = np.array(list(product(range(2), repeat=5 - order))), 0
    prior = model.initial_probabilities_[paths[:, 0]] * A[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    results = zip(
        X, model.decode(X), model.state_proba(X), model.state_proba(X, False), strict=True
    )
    for row, best, smoothed, filtered in results:
        joint = prior.copy()
        for i, t in enumerate(range(order, 5)):
            for j, table in tables.items():
                column = table[row[t, j]]
                joint *= (column.xs(row[t - 1, j], level=1) if order else column).values[
                    paths[:, i]
                ]
            assert_allclose(filtered[t], np.bincount(paths[:, i], joint) / joint.sum())
        total += np.log(joint.sum())
        assert_allclose(smoothed[order:, 1], joint @ paths / joint.sum())
        assert joint[(paths == best[order:]).all(axis=1)] == pytest.approx(joint.max())
    assert model.log_likelihood_ == pytest.approx(total)
    assert model.n_symbols_ == 12 * 2 * (5 - order)


@every_model
def test_gaps_in_single_channels_are_summed_out(name):
    model, joint = fitted(name)
    assert joint.sum() == pytest.approx(1)
    rows = SPACE[::61].copy()
    rows[:, :, ::2] = hide_cells(rows[:, :, ::2], 0.4)
    assert_allclose(np.exp(model.score_samples(rows)), [given(row, joint).sum() for row in rows])
    weights = given(ROW, joint)
    states = np.tensordot(weights[weights > 0], model.state_proba(SPACE[weights > 0]), 1)
    assert_allclose(model.state_proba([ROW])[0], states / weights.sum())


def test_a_missing_covariate_has_one_value_for_all_channels():
    model, rows = fitted("covariates")[0], np.array([ROW] * 3)
    rows[:, 2, 1] = 0, 1, np.nan
    *known, blank = np.exp(model.score_samples(rows))
    assert blank == pytest.approx(np.dot(known, [1 - CUBE[..., 1].mean(), CUBE[..., 1].mean()]))


@every_model
def test_imputation(name):
    model, joint = fitted(name)
    weights, proba = given(ROW, joint), model.impute_proba([ROW])
    assert [cell for _, cell in proba.index] == [(0, 2), (1, 0), (2, 0), (2, 2), (3, 2)]
    filled = model.impute(ROW[None])[0]
    for (_, (step, channel)), line in proba.iterrows():
        expected = margins(weights, step) * (proba.columns.get_level_values(0) == channel)
        assert_allclose(line, expected, atol=1e-12)
        assert (channel, filled[step, channel]) == line.idxmax()
    assert (model.impute(ROW[None], method="joint") == SPACE[weights.argmax()]).all()
    assert_follows(model.impute(np.array([ROW] * 4000), "draw", random_state=0), weights)


@every_model
def test_forecasts_and_samples(name):
    model, joint = fitted(name)
    future = {1: [[1, 0]]} if name == "covariates" else None
    weights, forecast = given(ROW[:2], joint), model.forecast_proba([ROW[:2]], 2, future)
    assert forecast.index.tolist() == [(0, 1), (0, 2)]
    assert_allclose(forecast, [margins(weights, 2), margins(weights, 3)])
    assert_allclose(model.predict_next_proba([ROW[:2]]), forecast[:1])
    start = np.nan_to_num(ROW[:2])
    longer = model.extend(np.array([start] * 4000), 2, future, random_state=0)
    assert_follows(longer, given(start, joint))
    assert_follows(model.sample(20_000, 4, future and {1: ROW[:, 1]}, random_state=0), joint)


def test_a_forecast_out_of_reach_is_simulated(monkeypatch):
    model, start = fitted("double chain")[0], [np.nan_to_num(ROW[:1])]
    exact = model.forecast_proba(start, 3)
    monkeypatch.setattr(_joint_lattice, "_FEWEST_STEPS_IN_MEMORY", 2**25 // 10)
    with pytest.warns(ApproximationWarning, match="from step 2 on"):
        assert_allclose(model.forecast_proba(start, 3), exact, atol=0.01)


@every_model
def test_em_with_gaps_never_goes_down_and_reports_its_likelihood(name):
    X = hide_cells(CUBE[:60], 0.15)
    X[:, :2] = CUBE[:60, :2]
    model = unfinished(**SETTINGS[name], max_iter=15).fit(X)
    assert np.diff(model.log_likelihood_path_).min() > -1e-9
    scores = model.score_samples(X) - (model.order and model.score_samples(X[:, : model.order]))
    assert model.log_likelihood_ == pytest.approx(scores.sum())


@pytest.mark.parametrize("settings", [{"order": 0}, {"order": 1}, {"n_components": 1}], ids=str)
def test_one_channel_is_the_plain_model(settings):
    frames = as_frames(hide_cells(CUBE[:50], 0.1))
    plain = DoubleChainMarkovModel(**settings, n_init=2, tol=0.01, random_state=0)
    named = DoubleChainMarkovModel(**plain.get_params() | {"channels": ["health"]}).fit(frames)
    plain.fit(alone := [frame[["health"]] for frame in frames])
    assert (named.log_likelihood_, named.bic_) == (plain.log_likelihood_, plain.bic_)
    assert_allclose(named.score_samples(frames), plain.score_samples(alone))
    assert named.summary() == plain.summary()
    assert named.forecast_proba(frames, 2).equals(plain.forecast_proba(alone, 2))
    assert named.impute_proba(frames).equals(plain.impute_proba(alone))
    assert named.sample(1, random_state=0)[0].equals(plain.sample(1, random_state=0)[0])


def test_one_state_makes_the_channels_independent():
    model = DoubleChainMarkovModel(1, channels=[0, 2], n_init=1).fit(CUBE)
    chains = [MarkovChain().fit(CUBE[:, :, j]) for j in (0, 2)]
    assert model.log_likelihood_ == pytest.approx(sum(c.log_likelihood_ for c in chains))
    assert model.n_parameters_ == 2 + 6


def test_known_channels_are_recovered_when_each_has_half_its_cells():
    A = np.array([[0.9, 0.1], [0.2, 0.8]])
    emissions = {"x": [[0.9, 0.1], [0.2, 0.8]], "y": [[0.6, 0.3, 0.1], [0.1, 0.1, 0.8]]}
    truth = DoubleChainMarkovModel.from_parameters([0.5, 0.5], A, emissions)
    X = hide_cells(np.array(truth.sample(2000, random_state=0)), 0.5)
    model = DoubleChainMarkovModel(order=0, channels=[0, 1], n_init=2, random_state=0).fit(X)
    assert_allclose(model.hidden_transition_matrix_, A, atol=0.03)
    for found, matrix in zip(model.emission_matrix_.values(), emissions.values(), strict=True):
        assert_allclose(found, matrix, atol=0.03)


def test_frames_keep_their_labels_everywhere(tmp_path):
    frames = [f.set_axis(range(2001, 2006)) for f in as_frames(hide_cells(CUBE[:40], 0.1))]
    model = DoubleChainMarkovModel(order=0, channels=["health", "job"], n_init=1, random_state=0)
    model.set_params(categories={"job": ["yes", "no", "retired"]}, tol=0.01).fit(frames)
    assert list(model.categories_["job"]) == ["yes", "no", "retired"]
    assert list(model.emission_matrix_["health"]) == ["bad", "fair", "good"]
    assert {"health, emissions", "job, emissions"} < set(model.summary().tables)
    assert list(model.sample()[0]) == ["job", "health"]
    assert list(model.forecast_proba(frames, 1)["job"]) == ["yes", "no", "retired"]
    for frame, filled in zip(frames, model.impute(frames), strict=True):
        assert filled[["job", "health"]].notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.where(frame.notna()), frame, check_dtype=False)
    whole = as_frames(CUBE[:1])[0].set_axis(range(2001, 2006))
    assert model.extend([whole], 2)[0]["job"].dropna().index[-1] == 2007
    assert np.isfinite(model.score([whole.assign(job=["yes", "new", None, "no", "no"])]))

    scores = model.score_samples(frames)
    assert_allclose(model.score_samples([frame[NAMES[::-1]] for frame in frames]), scores)
    io.save(model, tmp_path / "model.sks")
    assert_allclose(io.load(tmp_path / "model.sks").score_samples(frames), scores)
    bag = BaggingDensity(model, 2, random_state=0).fit(frames)
    assert_allclose(bag.forecast_proba(frames, 2).sum(axis=1), 2)
    assert np.isfinite(bag.score(bag.sample(5, random_state=0)))


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({"channels": [0, 3]}, CUBE, "channels selects 3, but X has the columns"),
        ({"channels": [0, 0]}, CUBE, "already selected"),
        ({"channels": []}, CUBE, "channels is empty"),
        ({"covariates": [2]}, CUBE, "covariates selects 2, which is already a channel"),
        ({}, CUBE[:, :, 0], "per-sequence frames"),
        ({"missing": "error"}, ROW[None], "has missing cells"),
        ({"channels": range(300), "categories": range(3)}, np.zeros((2, 2, 300)), "fewer channels"),
    ],
)
def test_bad_channels_are_named(settings, X, message):
    with pytest.raises(ValueError, match=message):
        unfinished(**settings).fit(X)


def test_a_channel_that_is_not_given_is_named():
    with pytest.raises(ValueError, match="channel 2, which is not given"):
        fitted("hmm")[0].score(CUBE[:, :, :2])


def test_defaults_reach_the_best_known_value_on_family_life(dataset):
    X = dataset("biofam3c")[["married", "children", "left"]].to_numpy().reshape(-1, 16, 3)
    for seed in range(2):
        model = DoubleChainMarkovModel(5, 0, channels=[0, 1, 2], random_state=seed).fit(X)
        assert model.log_likelihood_ > -14173.01


def test_many_channels_that_rule_a_row_out_do_not_underflow():
    X = np.zeros((4, 3, 12))
    X[2:] = 1
    model = DoubleChainMarkovModel(order=0, channels=list(range(12)), n_init=2, random_state=0)
    model.fit(X).set_params(warm_start=True, n_init=1)
    assert model.log_likelihood_ == pytest.approx(4 * np.log(0.5))
    X[:, :, ::2] = 1 - X[:, :, ::2]
    assert model.fit(np.vstack([X, 1 - X])).log_likelihood_ == pytest.approx(8 * np.log(0.5))
