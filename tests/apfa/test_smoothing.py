import numpy as np
import pytest
from numpy.testing import assert_allclose
from toy_data import hide_cells, sticky_rows

from sklearn_seq import APFADensity, MarkovChain, config_context


def panel(n_rows, seed, n_columns=12, n_symbols=5):
    rng = np.random.default_rng(seed)
    X = rng.integers(n_symbols, size=(n_rows, n_columns))
    for j in range(1, n_columns):
        X[:, j] = np.where(rng.random(n_rows) < 0.7, X[:, j - 1], X[:, j])
    return X


def test_smoothing_follows_its_formula():
    X = panel(60, 0, 5, 3)
    X[:, 2] = np.where(X[:, 2] == 2, 7, X[:, 2])  # One column lacks a label and has another.
    model = APFADensity(alpha=1e6, smoothing=3, handle_unknown="error").fit(X)
    chain_mass, pooled_share = model._chain_smoothing
    assert pooled_share > 0
    for column in range(1, 5):
        labels = np.unique(X[:, column])
        counts = (X[:, column, None] == labels).sum(axis=0)
        for previous in np.unique(X[:, column - 1]):
            steps = ((X[:, :-1, None] == previous) & (X[:, 1:, None] == labels)).sum(axis=0)
            own, others = steps[column - 1], steps.sum(axis=0) - steps[column - 1]
            base = (counts + 1 / len(labels)) / 61
            if others.any():
                base = pooled_share * others / others.sum() + (1 - pooled_share) * base
            chain = (own + chain_mass * base) / (own.sum() + chain_mass)
            forecast = model.predict_next_proba([[0] * (column - 1) + [previous]])
            assert_allclose(forecast.loc[0], (counts + 3 * chain) / (60 + 3))


def test_columns_with_nothing_in_common_are_not_pooled():
    X, rng = panel(500, 0), np.random.default_rng(0)
    shuffled = np.column_stack([rng.permutation(5)[column] for column in X.T])
    assert APFADensity().fit(X)._chain_smoothing[1] > 0.9
    assert APFADensity().fit(shuffled)._chain_smoothing[1] <= 0.5


def test_columns_are_not_pooled_where_the_table_would_be_too_large():
    X = panel(500, 0, n_symbols=20)
    assert APFADensity(alpha=1e6).fit(X)._chain_smoothing[1] > 0.9
    with config_context(memory=2**20):
        assert APFADensity(alpha=1e6).fit(X)._chain_smoothing[1] == 0


def test_auto_smoothing_borrows_more_where_the_chain_is_right():
    noise = np.random.default_rng(0).integers(3, size=(400, 6))
    assert APFADensity(None).fit(noise).smoothing_[3:].mean() > 20
    assert APFADensity(None).fit(np.tile(noise[:, :3], 2)).smoothing_[3:, 0].max() < 1


@pytest.mark.parametrize("n_rows", [150, 600, 4000])
@pytest.mark.parametrize("share_missing", [0, 0.2])
def test_the_default_keeps_up_with_the_true_chain(n_rows, share_missing):
    X, test = hide_cells(panel(n_rows, 1), share_missing), panel(5000, 2)
    allowed = 0.06 if share_missing else 0.02
    assert APFADensity().fit(X).score(test) > MarkovChain().fit(X).score(test) - allowed


def test_the_default_keeps_its_lead_where_the_chain_is_wrong():
    X, test = sticky_rows(0, 2000, 8), sticky_rows(1, 2000, 8)
    best = max(APFADensity(smoothing=m).fit(X).score(test) for m in (1, 10, 100, 1000))
    assert APFADensity().fit(X).score(test) > best - 0.01
    assert best > MarkovChain(homogeneous=False).fit(X).score(test) + 0.3


def test_survey_weights_do_not_put_a_case_on_both_sides_of_a_split():
    X, test = panel(400, 1), panel(5000, 2)
    weights = np.random.default_rng(0).exponential(size=400)
    model = APFADensity().fit(X, sample_weight=weights)
    fixed = APFADensity(smoothing=1e6).fit(X, sample_weight=weights)
    assert model.score(test) > fixed.score(test) - 0.02
