"""Fits to incomplete rows get the truth back, and say so where they cannot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from toy_data import all_rows, hide_cells, sticky_rows

from sklearn_seq import APFADensity, config_context
from sklearn_seq.apfa import _counting
from sklearn_seq.exceptions import ApproximationWarning, ConvergenceWarning, EstimationWarning

SPACE = all_rows(5, 2)
FIRST_ORDER = 0.5 * np.where(np.diff(SPACE) == 0, 0.9, 0.1).prod(axis=1)
_FLIP = np.where(SPACE[:, 1:-1], 0.1, 0.3)
SECOND_ORDER = 0.25 * np.where(SPACE[:, 2:] == SPACE[:, :-2], 1 - _FLIP, _FLIP).prod(axis=1)
COLUMN = np.arange(5)


def simulate(truth, n, rng):
    return SPACE[rng.choice(len(SPACE), n, p=truth)].astype(float)


def dropout_after_a_one(X, rng):
    leaves = (X == 1) & (rng.random(X.shape) < 0.4)
    return leaves.cumsum(axis=1) - leaves > 0


LOSSES = {
    "a tenth": lambda X, rng: rng.random(X.shape) < 0.1,
    "half": lambda X, rng: rng.random(X.shape) < 0.5,
    "dropout": dropout_after_a_one,
    "late entry": lambda X, rng: rng.integers(5, size=(len(X), 1)) > COLUMN,
    "most rows skip every second wave": lambda X, rng: (
        (COLUMN % 2 == 1) & (rng.random((len(X), 1)) < 0.8)
    ),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("truth", "n_nodes"), [(FIRST_ORDER, 10), (SECOND_ORDER, 16)])
def test_the_true_automaton_is_recovered(truth, n_nodes, loss):
    rng = np.random.default_rng(0)
    X = simulate(truth, 200_000, rng)
    X[LOSSES[loss](X, rng)] = np.nan
    model = APFADensity("bic").fit(X)
    assert model.n_nodes_ == n_nodes
    assert truth @ (np.log(truth) - model.score_samples(SPACE)) < 1e-3


@pytest.mark.parametrize("criterion", ["aic", "beagle", None])
def test_every_criterion_is_consistent(criterion):
    X = hide_cells(simulate(FIRST_ORDER, 200_000, np.random.default_rng(1)), 0.5)
    model = APFADensity(criterion).fit(X)
    assert FIRST_ORDER @ (np.log(FIRST_ORDER) - model.score_samples(SPACE)) < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_noise_selects_next_to_nothing(seed):
    X = hide_cells(np.random.default_rng(seed).integers(3, size=(1000, 8)), 0.5)
    assert APFADensity("bic").fit(X).n_nodes_ <= 10


@pytest.mark.parametrize("criterion", ["aic", "beagle"])
def test_spelling_and_row_order_do_not_matter(criterion):
    X = hide_cells(sticky_rows(0, 150), 0.4)
    model, other = (APFADensity(criterion).fit(Z) for Z in (X, (X[::-1] + 1) % 3))
    assert other.n_edges_ == model.n_edges_
    assert other.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert_allclose(other.score_samples((X + 1) % 3), model.score_samples(X))


@pytest.mark.parametrize(
    ("criterion", "share_missing", "size", "log_likelihood"),
    [("aic", 0.4, (30, 84), -1500.61535), ("beagle", 0.3, (32, 91), -1672.86532)],
)
def test_the_graph_is_that_of_the_first_release(criterion, share_missing, size, log_likelihood):
    """The draws amplify any change in the steps of EM, and users would get another graph."""
    model = APFADensity(criterion).fit(hide_cells(sticky_rows(0, 400, 8), share_missing))
    assert (model.n_nodes_, model.n_edges_) == size
    assert log_likelihood <= model.log_likelihood_ < log_likelihood + 0.01


def test_the_estimate_is_a_fixed_point_of_em_by_enumeration():
    X, space = hide_cells(sticky_rows(0, 300), 0.3), all_rows(5, 3)
    model = APFADensity().fit(X)
    joint = np.exp(model.automaton_.score_samples(space))
    posterior = ((X[:, None] == space) | np.isnan(X[:, None])).all(axis=2) * joint
    assert model.log_likelihood_ == pytest.approx(np.log(posterior.sum(axis=1)).sum())
    expected = (posterior / posterior.sum(axis=1, keepdims=True)).sum(axis=0)
    counts = model.automaton_.edges["count"]
    assert_allclose(model.automaton_.refit(space, expected).edges["count"], counts, atol=0.02)
    assert_allclose(model.automaton_.refit(X).edges["count"], counts, atol=0.1)


def test_a_skipped_wave_draws_a_warning_and_the_others_are_right():
    X = simulate(FIRST_ORDER, 20_000, np.random.default_rng(0))
    X[:, 1::2] = np.nan
    with pytest.warns(EstimationWarning, match="Column 1, 3 has no observed cell"):
        model = APFADensity("bic", categories=[0, 1]).fit(X)
    assert model.predict_next_proba([[0, None]]).loc[0, 0] == pytest.approx(0.82, abs=0.01)
    assert model.predict_next_proba([[0]]).loc[0, 0] == pytest.approx(0.5)


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")
@pytest.mark.parametrize("empty", [[0], [2], [4], [0, 1], [2, 3], [0, 3]])
def test_waves_that_nobody_has_follow_the_pooled_chain(empty):
    X = simulate(FIRST_ORDER, 20_000, np.random.default_rng(0))
    X = np.column_stack(
        [X, np.where(np.random.default_rng(1).random(len(X)) < 0.1, 1 - X[:, 4], X[:, 4])]
    )
    X[:, empty] = np.nan
    model = APFADensity("bic", handle_unknown="error").fit(X)
    found = np.exp(model.score_samples(np.column_stack([SPACE, np.full(len(SPACE), np.nan)])))
    assert np.abs(found - FIRST_ORDER).sum() < 0.04
    assert "no observed cell" in model.summary().figures["notice"]


@pytest.mark.parametrize("empty", [[0], [2], [5], [2, 3]])
def test_filling_a_wave_keeps_all_that_the_other_waves_show(empty):
    X = sticky_rows(0, n_rows=600, n_columns=6).astype(float)
    without = APFADensity(alpha=0).fit(np.delete(X, empty, axis=1))
    X[:, empty] = np.nan
    model = APFADensity(alpha=0).fit(X)
    assert model.log_likelihood_ == pytest.approx(without.log_likelihood_)
    assert model.automaton_.score_samples(X).sum() == pytest.approx(without.log_likelihood_)
    assert model.automaton_.nodes.groupby("stage")["count"].sum().tolist() == pytest.approx(
        [600] * 7
    )


@pytest.mark.parametrize("blank", [np.nan, None])
def test_an_empty_wave_takes_the_labels_of_the_others(blank):
    X = simulate(FIRST_ORDER, 2000, np.random.default_rng(0))
    X = pd.DataFrame(np.where(X, "yes", "no"), columns=list("abcde")).assign(c=blank)
    model, agree = APFADensity().fit(X), X["b"] == X["d"]
    assert model.impute(X)["c"][agree].tolist() == X["b"][agree].tolist()
    assert set(model.sample(50, random_state=0)["c"]) == {"no", "yes"}


def test_a_wave_with_too_many_labels_to_bridge_is_a_guess():
    X = sticky_rows(0, 100, 4, 40, 0.1).astype(float)
    X[:, 2] = np.nan
    with config_context(memory=2**22), pytest.warns(EstimationWarning, match="Column 2 has no"):
        model = APFADensity(categories=range(40), smoothing=1).fit(X)
    assert model.automaton_.edges.query("stage == 2")["probability"].to_numpy() == pytest.approx(
        1 / 40
    )


def test_an_empty_column_among_unrelated_ones_is_left_empty():
    X = pd.DataFrame({"sex": list("mf") * 20, "note": None, "size": list("SLLS") * 10})
    with pytest.warns(EstimationWarning, match="'note' has no observed cell"):
        assert APFADensity().fit(X).impute(X)["note"].isna().all()


def test_waves_that_never_meet_draw_a_warning():
    X = simulate(FIRST_ORDER, 2000, np.random.default_rng(0))
    X[::2, ::2] = X[1::2, 1::2] = np.nan
    with pytest.warns(EstimationWarning, match=r"No row shows both of the columns \(0, 1\)"):
        APFADensity("bic").fit(X)


def test_testing_expected_counts_draws_a_warning():
    automaton = APFADensity().fit(hide_cells(sticky_rows(0, 300), 0.3)).automaton_
    with pytest.warns(ApproximationWarning, match="G² is too large"):
        automaton.merge_test(1, 2)


def test_shortcuts_draw_warnings(monkeypatch):
    X = hide_cells(sticky_rows(0, 100), 0.5)
    with monkeypatch.context() as patch, pytest.warns(ConvergenceWarning):
        patch.setattr(_counting, "_MAX_ITER", 1)
        APFADensity().fit(X)
    with config_context(memory=2**16), pytest.warns(ApproximationWarning, match="too much to"):
        APFADensity().fit(X, sample_weight=np.full(100, 20))


def test_trailing_gaps_count_in_a_forecast_and_a_series_keeps_its_index():
    model = APFADensity(smoothing=0).fit(SPACE, sample_weight=1e4 * FIRST_ORDER)
    forecast = model.predict_next_proba(pd.Series({"near": [0], "far": [0, None, None]}))
    assert forecast[0].to_dict() == pytest.approx({"near": 0.9, "far": (1 + 0.8**3) / 2})
