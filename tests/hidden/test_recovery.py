"""Known models are recovered from panels with gaps, and the figures of a fit mean what they say."""

import numpy as np
import pytest
from markov_oracle import as_frames, panel, simulate
from sklearn.frozen import FrozenEstimator
from toy_data import hide_cells

from sklearn_seq import DoubleChainMarkovModel, MarkovChain
from sklearn_seq.exceptions import EstimationWarning, SparseDataWarning

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

N, T = 3000, 12
A = np.array([[0.92, 0.08], [0.15, 0.85]])
B = np.array([[0.85, 0.1, 0.05], [0.1, 0.2, 0.7]])
CHAINS = np.array([[[0.92, 0.08], [0.1, 0.9]], [[0.6, 0.4], [0.7, 0.3]]])
GROUPS = np.repeat([0, 1], [2000, 1000])
_RNG = np.random.default_rng(0)
EMITTED = (B.cumsum(axis=1)[simulate(A, N, T)] < _RNG.random((N, T, 1))).sum(axis=2)
CLUSTERED = np.vstack([simulate(CHAINS[g], (g == GROUPS).sum(), T, g) for g in (0, 1)])
_STEP = np.arange(T)
GAPS = {
    "a fifth": _RNG.random((N, T)) < 0.2,
    "half": _RNG.random((N, T)) < 0.5,
    "dropout": _RNG.integers(3, T + 3, (N, 1)) <= _STEP,
    "late entry": _RNG.integers(-3, T - 3, (N, 1)) > _STEP,
}


@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
def test_an_hmm_is_recovered(gaps):
    model = DoubleChainMarkovModel(order=0, n_init=2, random_state=0)
    model.fit(np.where(gaps, np.nan, EMITTED))
    assert model.hidden_transition_matrix_.to_numpy() == pytest.approx(A, abs=0.02)
    assert model.emission_matrix_.to_numpy() == pytest.approx(B, abs=0.025)
    assert model.initial_probabilities_ == pytest.approx(0.5, abs=0.04)
    assert model.n_symbols_ == (~gaps).sum() == pytest.approx(model._cell_counts().sum())


@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
def test_clusters_are_recovered(gaps):
    model = DoubleChainMarkovModel(hidden_model="identity", n_init=2, tol=1e-3, random_state=0)
    model.fit(np.where(gaps, np.nan, CLUSTERED))
    assert model.emission_matrix_.to_numpy() == pytest.approx(np.vstack(CHAINS), abs=0.05)
    assert model.initial_probabilities_ == pytest.approx([2 / 3, 1 / 3], abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_every_second_wave_gives_the_states_that_last(seed):
    model = DoubleChainMarkovModel(order=0, n_init=4, random_state=seed)
    with pytest.warns(EstimationWarning, match="No two neighbouring steps"):
        model.fit(np.where(_STEP % 2, np.nan, EMITTED))
    assert model.hidden_transition_matrix_.to_numpy() == pytest.approx(A, abs=0.02)
    assert model.emission_matrix_.to_numpy() == pytest.approx(B, abs=0.025)


@pytest.mark.parametrize("seed", range(3))
def test_every_second_wave_gives_visible_chains_that_stay(seed):
    X = np.where(_STEP % 2, np.nan, simulate(CHAINS[0], 1000, T))
    model = DoubleChainMarkovModel(hidden_model="identity", n_init=2, tol=0.01, random_state=seed)
    with pytest.warns(EstimationWarning, match="No two neighbouring steps"):
        model.fit(X)
    assert model.predict_next_proba([[0], [1]]).to_numpy() == pytest.approx(CHAINS[0], abs=0.03)


def test_steps_that_nobody_has_add_no_evidence():
    model = DoubleChainMarkovModel(order=0, n_init=2, random_state=0)
    with pytest.warns(EstimationWarning, match="in its first 8 steps"):
        model.fit(np.where(_STEP < 8, np.nan, EMITTED[:300]))
    assert model._cell_counts().sum() == pytest.approx(1200)


def test_gaps_among_many_labels_cost_nothing():
    X = hide_cells(np.random.default_rng(0).integers(4000, size=(1000, 20)), 0.3)
    model = DoubleChainMarkovModel(order=0, n_init=1, tol=100, random_state=0)
    model.set_params(categories=range(4000)).fit(X)
    assert np.isfinite(model.score([X.ravel()]))
    assert len(model.decode([X.ravel()])[0]) > 19_990


@pytest.mark.parametrize("optimizer", ["auto", "em"])
def test_a_start_with_equal_states_is_left(optimizer):
    X = EMITTED[:300]
    model = DoubleChainMarkovModel(order=0, n_init=2, optimizer=optimizer, random_state=0).fit(X)
    best, table = model.log_likelihood_, model._parameters.visible[0]
    table.proba[:] = table.counts.sum(axis=0) / table.counts.sum()
    model.set_params(init=FrozenEstimator(model), n_init="auto").fit(X)
    assert model.log_likelihood_ == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"order": 0, "n_components": 3}, 3 * 1 + 2 + 6),
        ({"order": 2, "hidden_order": 2, "covariates": "health"}, 2 * 12 + (1 + 2) + 4),
        ({"hidden_model": "identity", "hidden_covariates": "sex"}, 2 * 2 + 2),
        ({"hidden_order": 0}, 2 * 2 + 1),
        ({"order": 3, "visible_model": "mtd"}, 2 * 4 + 1 + 2),
    ],
    ids=str,
)
def test_full_count(settings, count):
    model = DoubleChainMarkovModel(**settings, parameter_count="full", n_init=1, tol=10)
    model.set_params(random_state=0)
    assert model.fit(as_frames(panel(30))).n_parameters_ == count


def test_sparse_noise_does_not_reward_a_high_order():
    X = np.random.default_rng(0).integers(0, 8, (100, 12))
    model = DoubleChainMarkovModel(order=4, n_init=1, tol=1, random_state=0)
    with pytest.warns(SparseDataWarning, match="parameter_count='full'"):
        assert model.fit(X).bic_ < MarkovChain(0, max_order=4).fit(X).bic_
    assert model.set_params(parameter_count="full").fit(X).bic_ > 1e5


@pytest.mark.parametrize("kind", ["full", "identity"])
def test_late_entrants_count_as_in_a_chain(kind):
    X = np.where(GAPS["a fifth"], np.nan, EMITTED)[:200]
    X[:70, :3], weights = np.nan, 1 + np.arange(200) % 3
    model = DoubleChainMarkovModel(2, 0, hidden_model=kind, max_order=2, n_init=1, random_state=0)
    model.set_params(smoothing=0).fit(X, sample_weight=weights)
    for order in range(3):
        chain = MarkovChain(order, max_order=2).fit(X, sample_weight=weights)
        assert chain.n_symbols_ == model.n_symbols_
    heads = np.where(np.isnan(X).argmin(axis=1)[:, None] + 2 > _STEP, X, np.nan)
    given_heads = model.score_samples(X) - model.score_samples(heads)
    assert model.log_likelihood_ == pytest.approx(weights @ given_heads, abs=1e-3)
    assert model.log_likelihood_path_[-1] == pytest.approx(model.log_likelihood_)
