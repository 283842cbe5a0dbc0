"""Models from given matrices, fits that keep their zeros, and the matching of states."""

import copy

import numpy as np
import pandas as pd
import pytest
from markov_oracle import as_frames, panel
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from toy_data import hide_cells

from sklearn_seq import DoubleChainMarkovModel, io

FIRST = np.array([0.7, 0.3, 0])
STAGES = np.array([[0.8, 0.2, 0], [0, 0.9, 0.1], [0, 0, 1]])
EMISSIONS = np.array([[0.7, 0.2, 0.1, 0], [0.15, 0.6, 0.2, 0.05], [0.1, 0.12, 0.28, 0.5]])
TRUTH = DoubleChainMarkovModel.from_parameters(FIRST, STAGES, EMISSIONS)


def in_hmmlearn(**options):
    peer = pytest.importorskip("hmmlearn.hmm").CategoricalHMM(3, init_params="", **options)
    peer.startprob_, peer.transmat_, peer.emissionprob_ = FIRST, STAGES, EMISSIONS
    return peer


@pytest.mark.parametrize(
    "row",
    [[0, 1, 1, 2, 0, 3, 1], [2] * 900 + [0] * 2000],
    ids=["short", "a state that falls far behind and wins"],
)
def test_agrees_with_hmmlearn(row):
    peer, column = in_hmmlearn(), np.array(row)[:, None]
    assert TRUTH.score([row]) == pytest.approx(peer.score(column))
    assert_allclose(TRUTH.state_proba([row])[0], peer.predict_proba(column), atol=1e-9)
    assert_array_equal(TRUTH.decode([row])[0], peer.predict(column))
    filtered = TRUTH.state_proba([row], lookahead=False)[0]
    for step in (0, 3, len(row) // 2, len(row) - 1):
        assert_allclose(filtered[step], peer.predict_proba(column[: step + 1])[-1], atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_em_from_it_agrees_with_hmmlearn():
    X = [*TRUTH.sample(20, random_state=0), np.array([2] * 900 + [0] * 2000)]
    peer = in_hmmlearn(n_iter=3, tol=-np.inf).fit(np.concatenate(X)[:, None], list(map(len, X)))
    model = DoubleChainMarkovModel(3, 0, optimizer="em", max_iter=3, init=TRUTH).fit(X)
    assert_allclose(model.hidden_transition_matrix_, peer.transmat_, atol=1e-9)
    assert_allclose(model.emission_matrix_, peer.emissionprob_, atol=1e-9)


def test_it_shows_what_was_given_and_can_be_saved(tmp_path):
    emissions = pd.DataFrame(EMISSIONS, columns=[*"dcba"])
    io.save(DoubleChainMarkovModel.from_parameters(FIRST, STAGES, emissions), tmp_path / "m.sks")
    model = io.load(tmp_path / "m.sks")
    assert_allclose(model.initial_probabilities_, FIRST)
    assert_allclose(model.hidden_transition_matrix_, STAGES)
    assert_allclose(model.emission_matrix_[[*"dcba"]], EMISSIONS)
    assert_allclose(model.state_shares_, [0, 0, 1], atol=1e-9)
    assert_allclose(model.forecast_proba([[]], 2), [FIRST @ EMISSIONS, FIRST @ STAGES @ EMISSIONS])
    assert model.summary().figures["parameters"] == 1 + 2 + 8


@pytest.mark.parametrize("optimizer", ["auto", "ea+em"])
def test_zeros_stay_zero(optimizer):
    X, labels = np.array([*"dcba"])[TRUTH.sample(600, 20, random_state=0)], [*"dcba"]
    rough = [
        (m + (m > 0)) / (m + (m > 0)).sum(-1, keepdims=True) for m in (FIRST, STAGES, EMISSIONS)
    ]
    start = FrozenEstimator(DoubleChainMarkovModel.from_parameters(*rough, labels))
    model = DoubleChainMarkovModel(3, 0, optimizer=optimizer, init=start, n_init=2, random_state=0)
    model = clone(model).set_params(population_size=3, n_generations=2, warm_start=True)
    model.fit(X).fit(X)
    found = model.initial_probabilities_, model.hidden_transition_matrix_, model.emission_matrix_
    for estimate, truth in zip(found, (FIRST, STAGES, EMISSIONS), strict=True):
        assert_array_equal(estimate == 0, truth == 0)
        assert_allclose(estimate, truth, atol=0.05)
    backwards = ["a"] * 200 + ["d"] * 400
    assert (np.diff(model.decode([backwards])[0]) >= 0).all()
    assert model.state_proba([backwards])[0][0].tolist() == pytest.approx([0, 1, 0], abs=0)


def test_data_that_the_zeros_rule_out_are_refused():
    start = DoubleChainMarkovModel.from_parameters([1, 0], np.eye(2), np.eye(2))
    assert start.score([[0, 1]]) == -np.inf
    assert np.isfinite(start.state_proba([[0, 1]])[0]).all()
    with pytest.raises(ValueError, match="rule out some sequences"):
        DoubleChainMarkovModel(order=0, init=start).fit([[0, 0], [0, 1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": [0.5, 0.5]}, "initial has shape"),
        ({"hidden_transitions": STAGES * [[1], [0.9], [1]]}, "Row 1 of hidden_transitions"),
        ({"hidden_transitions": STAGES[0]}, "square matrix"),
        ({"emissions": EMISSIONS - 0.01, "labels": [*"abcd"]}, "row 0, column 'd'"),
        ({"emissions": {"x": EMISSIONS[:2]}}, r"emissions\['x'\] has shape"),
        ({"emissions": {"x": EMISSIONS}, "labels": [*"abcd"]}, "dict of lists"),
        ({"labels": [*"abc"]}, "as many distinct labels"),
    ],
)
def test_bad_matrices_are_named(changes, message):
    arguments = {"initial": FIRST, "hidden_transitions": STAGES, "emissions": EMISSIONS}
    with pytest.raises(ValueError, match=message):
        DoubleChainMarkovModel.from_parameters(**arguments | changes)


def test_given_states_are_matched():
    order = [2, 0, 1]
    shuffled = FIRST[order], STAGES[order][:, order], EMISSIONS[order]
    model = DoubleChainMarkovModel.from_parameters(*shuffled)
    before = copy.copy(model)
    model._align(TRUTH)
    assert model.summary() == TRUTH.summary() != before.summary()
    X = TRUTH.sample(5, random_state=0)
    assert_array_equal(model.decode(X), TRUTH.decode(X))
    assert_allclose(model.state_proba(X, False), TRUTH.state_proba(X, False))
    refit = DoubleChainMarkovModel(3, 0, init=model, tol=1).fit(X)
    assert_array_equal(refit.hidden_transition_matrix_ == 0, STAGES == 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"hidden_order": 2, "hidden_covariates": ["sex"]},
        {"order": 2, "visible_model": "mtdg", "hidden_order": 2, "hidden_model": "mtdg"},
        {"hidden_model": "identity"},
    ],
    ids=str,
)
def test_renumbered_states_are_the_same_model_and_are_matched_back(settings):
    X, order = as_frames(panel(30)), np.array([1, 2, 0])
    model = DoubleChainMarkovModel(3, **settings, n_init=1, max_iter=2, random_state=0).fit(X)
    reference, other = copy.copy(model), copy.copy(model)
    reference._parameters = model._parameters.renamed(order, model._model.structure.hidden)
    other._align(reference)
    assert_allclose(other.state_proba(X), np.array(model.state_proba(X))[:, :, order])
    assert_array_equal(order[other.decode(X)], model.decode(X))
    steps = [clone(model).set_params(init=m, optimizer="em").fit(X) for m in (model, other)]
    assert steps[0].log_likelihood_ == pytest.approx(steps[1].log_likelihood_)
    other._align(model)
    assert other.summary() == model.summary()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("share_missing", [0.0, 0.2])
def test_clusters_keep_the_zeros_of_their_emissions(share_missing):
    emissions = np.array([[0.7, 0.3, 0], [0.1, 0.3, 0.6]])
    start = DoubleChainMarkovModel.from_parameters([0.4, 0.6], np.eye(2), emissions)
    X = hide_cells(np.array(start.sample(600, random_state=0)), share_missing)
    model = DoubleChainMarkovModel(order=0, init=start, parameter_count="full")
    clusters = clone(model).set_params(hidden_model="identity").fit(X)
    assert clusters.log_likelihood_ == pytest.approx(model.fit(X).log_likelihood_, abs=1e-3)
    assert_allclose(clusters.emission_matrix_, emissions, atol=0.04)
    assert clusters.n_parameters_ == 1 + 1 + 2
    assert_allclose(clusters.predict_proba([[0, 0, 2]]), [[0, 1]])


def test_symbols_before_the_hidden_chain_keep_their_own_model():
    X = np.array(TRUTH.sample(300, random_state=0))
    X = np.column_stack([np.full(300, 3), X])
    model = DoubleChainMarkovModel(3, 0, max_order=1, init=TRUTH, handle_unknown="error").fit(X)
    free = DoubleChainMarkovModel(1, 0, max_order=1, handle_unknown="error").fit(X)
    first = np.arange(4)[:, None]
    assert_allclose(
        np.exp(model.score_samples(first)), np.exp(free.score_samples(first)), atol=0.01
    )


def test_matching_does_not_swap_states_that_the_zeros_tell_apart():
    before, during, after = [0.9, 0.1], [0.1, 0.9], [0.8, 0.2]
    reference, model = (
        DoubleChainMarkovModel.from_parameters([1, 0, 0], STAGES, emissions)
        for emissions in ([before, during, after], [after, during, before])
    )
    model._align(reference)
    assert_allclose(model.hidden_transition_matrix_, STAGES)
