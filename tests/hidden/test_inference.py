"""Likelihood, posteriors and paths against enumeration and hmmlearn."""

import numpy as np
import pytest
from markov_oracle import PURE, as_frames, completions, hidden_paths, panel, random_table, simulate
from scipy.special import logsumexp
from scipy.stats import chisquare
from toy_data import all_rows, hide_cells

from sklearn_seq import DoubleChainMarkovModel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

FRAMES = [frame[: 4 + i % 3] for i, frame in enumerate(as_frames(panel(30)))]
BOTH = {"covariates": ["health"], "hidden_covariates": ["sex", "health"]}
SETTINGS = [
    {"order": 0},
    {"n_components": 3, "max_order": 2},
    {"hidden_order": 0, "hidden_covariates": ["sex"]},
    {"hidden_order": 2, **BOTH},
    {"hidden_order": 3, "order": 2},
    {"hidden_order": 2, "order": 2, "visible_model": "mtd", "hidden_model": "mtdg", **BOTH},
    {"hidden_order": 2, "order": 2, "visible_model": "mtdg", "hidden_model": "mtd", **BOTH},
    {"order": 0, "visible_model": "mtd", "covariates": ["sex", "health"]},
    {"hidden_model": "identity", "n_components": 3, **BOTH},
]


def unfinished(**settings):
    """A few steps from a random start leave no parameter at 0 and no two paths tied."""
    fixed = {"optimizer": "em", "n_init": 1, "max_iter": 3, "random_state": 1}
    return DoubleChainMarkovModel(**fixed | PURE | settings)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_agrees_with_enumeration_of_all_paths(settings):
    model = unfinished(**settings).fit(FRAMES)
    head, total = model.max_order or model.order, 0
    scores = model.score_samples(FRAMES) - model.score_samples([f[:head] for f in FRAMES])
    results = zip(FRAMES, scores, model.state_proba(FRAMES), model.decode(FRAMES), strict=True)
    for frame, score, posterior, path in results:
        paths, joint = hidden_paths(model, frame)
        total += np.log(joint.sum())
        assert score == pytest.approx(np.log(joint.sum()))
        expected = [np.bincount(states, joint) / joint.sum() for states in paths.T]
        assert posterior == pytest.approx(np.array([expected[0]] * head + expected))
        assert joint[(paths == path[head:]).all(axis=1)] == pytest.approx(joint.max(), rel=1e-9)
        assert (path[:head] == path[head]).all()
    assert model.log_likelihood_ == pytest.approx(total)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("optimizer", ["em", "auto"])
def test_em_never_goes_down(settings, optimizer):
    gappy = as_frames(hide_cells(panel(30), 0.1))
    for X in (FRAMES, gappy):
        model = unfinished(**settings).set_params(optimizer=optimizer, max_iter=25).fit(X)
        assert np.diff(model.log_likelihood_path_).min() > -1e-9
        assert model.log_likelihood_path_[-1] > model.log_likelihood_path_[0]


@pytest.mark.parametrize("settings", SETTINGS[3::2] + SETTINGS[-1:], ids=str)
def test_samples_with_covariates_follow_the_scores(settings):
    model = unfinished(**settings).set_params(smoothing=3, max_iter=30).fit(FRAMES)
    frame = FRAMES[1]
    rows = model._sample_rows(20_000, np.random.default_rng(0), None, frame)
    observed = np.bincount(rows.states.reshape(-1, 5) @ 2 ** np.arange(4, -1, -1), minlength=32)
    expected = np.exp(model.score_samples([frame.assign(job=row) for row in all_rows(5, 2)]))
    assert chisquare(observed, 20_000 * expected).pvalue > 1e-4


@pytest.mark.parametrize("hidden_model", ["full", "identity"])
def test_posteriors_sum_over_missing_cells(hidden_model):
    X = simulate(random_table(2, 3), 60, 6)
    model = unfinished(order=2, hidden_model=hidden_model, smoothing=1).fit(X)
    row = np.array([np.nan, 1, 2, np.nan, np.nan, 0])
    options = completions(row, range(3))
    scores = model.score_samples(options)
    expected = np.tensordot(np.exp(scores - logsumexp(scores)), model.state_proba(options), 1)
    assert model.state_proba([row])[0] == pytest.approx(expected)


def test_viterbi_of_an_hmm_skips_missing_cells():
    model = unfinished(order=0, n_components=3).fit(FRAMES)
    A, B = model.hidden_transition_matrix_.to_numpy(), model.emission_matrix_.to_numpy()
    paths = all_rows(5, 3)
    prior = model.initial_probabilities_[paths[:, 0]] * A[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    for a, b, c in all_rows(3, 2):
        joint = prior * B[paths[:, 0], a] * B[paths[:, 3], b] * B[paths[:, 4], c]
        assert (model.decode([[a, None, None, b, c]])[0] == paths[joint.argmax()]).all()


def test_agrees_with_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    X = simulate(random_table(2, 4), 12, 50)
    model = unfinished(order=0, n_components=3, warm_start=True).fit(X)
    peer = hmm.CategoricalHMM(3, n_iter=3, tol=-np.inf, init_params="")
    peer.startprob_ = model.initial_probabilities_
    peer.transmat_ = model.hidden_transition_matrix_.to_numpy().copy()
    peer.emissionprob_ = model.emission_matrix_.to_numpy().copy()
    flat = X.reshape(-1, 1), [50] * 12
    assert model.log_likelihood_ == pytest.approx(peer.score(*flat))
    assert model.score_samples(X).sum() == pytest.approx(peer.score(*flat))
    assert np.vstack(model.state_proba(X)) == pytest.approx(peer.predict_proba(*flat))
    assert (np.concatenate(model.decode(X)) == peer.predict(*flat)).all()

    model.fit(X), peer.fit(*flat)
    assert model.emission_matrix_.to_numpy() == pytest.approx(peer.emissionprob_, abs=1e-7)
    assert model.hidden_transition_matrix_.to_numpy() == pytest.approx(peer.transmat_, abs=1e-7)


def test_a_million_symbols_do_not_underflow():
    truth = DoubleChainMarkovModel(order=0, n_init=4, random_state=0)
    X = truth.fit(["aaabaaaaaaacbbbbcbbbbb" * 5] * 3).sample(1, length=10**6, random_state=0)
    model = DoubleChainMarkovModel(order=0, init=truth, optimizer="em", max_iter=1).fit(X)
    assert -np.log(3) < model.log_likelihood_ / 10**6 < -0.3
    assert model.score(X) == pytest.approx(model.log_likelihood_, rel=1e-4)
    posterior, path = model.state_proba(X)[0], model.decode(X)[0]
    assert np.allclose(posterior.sum(axis=1), 1)
    assert (path == posterior.argmax(axis=1)).mean() > 0.9


@pytest.mark.parametrize("gap", [[], [None]])
def test_a_cluster_that_falls_far_behind_can_still_win(gap):
    model = DoubleChainMarkovModel(order=0, hidden_model="identity", n_init=2, random_state=0)
    model.fit(["a" * 19 + "b"] * 6 + ["b" * 19 + "a"] * 3)
    assert model.predict([["a"] * 2000 + gap + ["b"] * 4000, ["a"]]).tolist() == [1, 0]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_filtering_is_smoothing_of_each_prefix(settings):
    model = unfinished(**settings).fit(FRAMES)
    frame = FRAMES[2].assign(job=[0, 1, np.nan, 1, 0, 1], health=[0, 1, 2, np.nan, 1, 1])
    filtered, head = model.state_proba([frame], lookahead=False)[0], model.max_order or model.order
    for step in (1, 3, 4, 5):
        if step >= head:
            assert filtered[step] == pytest.approx(model.state_proba([frame[: step + 1]])[0][-1])
    blank = frame[: head + 1].assign(job=[0] * head + [np.nan])
    assert filtered[:head] == pytest.approx(model.state_proba([blank])[0])
