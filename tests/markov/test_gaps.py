"""Panels that lose cells: the truth comes back, and intervals cover."""

import numpy as np
import pytest
from markov_oracle import simulate

from sklearn_seq import MarkovChain, MTDEstimator, config_context
from sklearn_seq._sequences import lattice
from sklearn_seq.exceptions import ApproximationWarning, ConvergenceWarning, EstimationWarning

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

P = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]])
STICKY = np.array([[0.9, 0.1], [0.1, 0.9]])
PATTERNS = ["random", "after a state", "dropout", "late entry", "alternate waves"]


def lose(X, pattern, seed=0):
    rng, step = np.random.default_rng(seed), np.arange(X.shape[1])
    cut = rng.integers(X.shape[1], size=(len(X), 1))
    lost = {
        "random": rng.random(X.shape) < 0.5,
        "after a state": (np.roll(X, 1, axis=1) == 0) & (step % 2 == 1),
        "dropout": step > cut,
        "late entry": step < cut,
        "alternate waves": (step % 2 == 1) & (np.arange(len(X)) >= 4)[:, None],
    }[pattern]
    lost[: len(X) // 4] &= pattern != "after a state"
    return np.where(lost, np.nan, X)


def one_step(model, n_labels):
    return model.predict_next_proba([[0, 0, label] for label in range(n_labels)]).to_numpy()


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(
    "model", [MarkovChain(), MTDEstimator(1, random_state=0, n_init=2)], ids=["chain", "mtd"]
)
def test_first_order_table_is_recovered(model, pattern):
    model.fit(lose(simulate(P, 3000, 7), pattern))
    assert model.transition_table().to_numpy() == pytest.approx(P, abs=0.03)
    assert one_step(model, 3) == pytest.approx(P, abs=0.03)


@pytest.mark.parametrize("pattern", PATTERNS[:4])
def test_second_order_table_is_recovered(pattern):
    table = 0.5 * STICKY + 0.5 * STICKY[:, None, ::-1]
    model = MarkovChain(2).fit(lose(simulate(table, 2000, 12), pattern))
    forecasts = model.predict_next_proba([[0, 0], [0, 1], [1, 0], [1, 1]])
    for estimate in (model.transition_matrix_, forecasts):
        assert estimate.to_numpy() == pytest.approx(table.reshape(4, 2), abs=0.04)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "model", [MarkovChain(), MTDEstimator(1, random_state=0)], ids=["chain", "mtd"]
)
def test_every_second_wave_gives_the_persistent_root(model, seed):
    X = simulate(STICKY, 3000, 9, seed).astype(float)
    X[:, 1 - seed % 2 :: 2] = np.nan
    with pytest.warns(EstimationWarning, match="No two observed cells are 1 step apart"):
        model.fit(X)
    assert model.transition_table().to_numpy() == pytest.approx(STICKY, abs=0.015)
    assert one_step(model, 2) == pytest.approx(STICKY, abs=0.015)


def test_fixed_smoothing_keeps_what_every_second_wave_tells():
    X = simulate(STICKY, 3000, 9).astype(float)
    X[:, 1::2] = np.nan
    with pytest.warns(EstimationWarning):
        model = MarkovChain(smoothing=1).fit(X)
    assert one_step(model, 2) == pytest.approx(STICKY, abs=0.015)


def test_every_second_wave_of_a_restless_chain_fits_as_well_as_the_truth():
    table = np.random.default_rng(4).dirichlet(np.full(4, 0.4), 4)
    X = MarkovChain.from_parameters(table).sample(300, 9, random_state=4)
    truth = np.log((table @ table)[X[:, :-2:2], X[:, 2::2]]).sum()
    with pytest.warns(EstimationWarning):
        model = MarkovChain().fit(np.where(np.arange(9) % 2, np.nan, X))
    assert model.log_likelihood_ > truth


def test_a_lost_wave_does_not_cut_a_chain_with_a_table_per_position():
    X = simulate(STICKY, 3000, 5).astype(float)
    X[:, 2] = np.nan
    with pytest.warns(EstimationWarning, match="at some position"):
        model = MarkovChain(homogeneous=False).fit(X)
    scores = model.score_samples([[0, 0, None, 0], [0, 0]])
    assert np.exp(scores[0] - scores[1]) == pytest.approx(0.82, abs=0.03)


def test_gaps_in_noise_bring_in_no_lag():
    X = lose(np.random.default_rng(0).integers(3, size=(500, 9)), "alternate waves")
    assert np.isinf(MarkovChain(2, tol=0.01).fit(X).smoothing_["within"].iloc[1:]).all()


@pytest.mark.parametrize(
    "model", [MarkovChain(), MarkovChain(2), MTDEstimator(2, "mtdg")], ids=repr
)
def test_steps_before_entry_are_not_counted(model):
    X = simulate(P, 100, 20).astype(float)
    X[:, :16] = np.nan
    options = {"implied": True} if isinstance(model, MTDEstimator) else {}
    late = model.fit(X).confidence_intervals(**options), model.log_likelihood_
    assert model.n_symbols_ == 100 * (4 - model.order)
    model.fit(X[:, 16:])
    assert late[0].to_numpy() == pytest.approx(model.confidence_intervals(**options).to_numpy())
    assert late[1] == pytest.approx(model.log_likelihood_)


def test_late_entrants_keep_their_positions_and_leave_the_start_alone():
    X = [[0, 0, 1, 1]] * 30 + [[None, None, 1, 0]] * 90
    model = MarkovChain(homogeneous=False).fit(X)
    assert model.counts_.groupby("position").sum().to_numpy().tolist() == [
        [30, 0],
        [0, 30],
        [90, 30],
    ]
    for model in (MarkovChain(), MTDEstimator(1)):
        assert model.fit(X).predict_next_proba([[]]).iloc[0, 0] > 0.9


def test_intervals_with_gaps_have_the_spread_of_the_estimates():
    tables = [
        MarkovChain(smoothing=0)
        .fit(lose(simulate(STICKY, 150, 12, seed), "random", seed + 999))
        .confidence_intervals()
        .iloc[0]
        for seed in range(120)
    ]
    n, estimate, lower, upper = np.array(tables).T
    assert ((lower <= 0.9) & (upper >= 0.9)).mean() >= 0.93
    assert np.sqrt(0.09 / n.mean()) == pytest.approx(estimate.std(), rel=0.15)


def test_intervals_of_a_table_too_large_to_invert_rest_on_the_whole_transitions():
    X = lose(simulate(P, 60, 8), "random")
    n_whole = [np.sum((X[:, :-1] == state) & ~np.isnan(X[:, 1:])) for state in range(3)]
    assert (MarkovChain().fit(X).confidence_intervals()["n"].iloc[::3] > n_whole).all()
    with config_context(memory=5e5):  # A batch holds the information of 7 cells, and there are 9.
        model = MarkovChain().fit(X)
    assert model.confidence_intervals()["n"].iloc[::3].tolist() == n_whole


def test_every_second_wave_predicts_as_well_as_the_truth():
    X = simulate(STICKY, 6000, 9).astype(float)
    X[:, 1::2] = np.nan
    with pytest.warns(EstimationWarning):
        model = MarkovChain().fit(X[:3000])
    truth = np.log(0.5) + np.log(np.where(np.diff(X[3000:, ::2]), 0.18, 0.82)).sum(axis=1).mean()
    assert model.score(X[3000:]) == pytest.approx(truth, abs=0.003)


def test_a_large_table_gets_all_of_max_iter():
    X = lose(simulate(0.3 * np.eye(12) + 0.7 / 12, 60, 12), "random")
    with pytest.warns(ConvergenceWarning, match="70 iterations"):
        model = MarkovChain(3, smoothing=0, tol=0, max_iter=70).fit(X)
    assert model.transition_matrix_.size > 10_000 > model.n_symbols_


def test_a_first_order_chain_stays_exact_beyond_the_usual_budget(monkeypatch):
    X = lose(simulate(0.8 * np.eye(8) + 0.2 / 8, 200, 10), "random")
    exact = MarkovChain().fit(X)
    monkeypatch.setattr(lattice, "_edge_budget", lambda: 100)
    assert MarkovChain().fit(X).log_likelihood_ == exact.log_likelihood_


@pytest.mark.parametrize("model", [MarkovChain(), MTDEstimator(1, n_init=1)], ids=["chain", "mtd"])
def test_intervals_of_a_model_saved_without_the_count_of_its_gaps_warn(model):
    def as_migrated(X):
        vars(model.fit(X)).update(_effective_totals=None)
        return model

    X = simulate(P, 50, 8)
    as_migrated(X).confidence_intervals()
    with pytest.warns(ApproximationWarning, match="too narrow. Fit it again"):
        as_migrated(lose(X, "random")).confidence_intervals()
