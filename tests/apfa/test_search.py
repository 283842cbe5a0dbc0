import json
import os
import subprocess
import sys

import apfa_oracle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from toy_data import hide_cells, sticky_rows

from sklearn_seq import APFADensity, config_context
from sklearn_seq.apfa import _search
from sklearn_seq.exceptions import InputWarning

RULES = [
    {"alpha": 2.0},
    {"alpha": 0.0},
    {"alpha": 0.7},
    {"alpha": 5.0},
    {"m": 1.0, "b": 0.0},
    {"m": 0.5, "b": 0.1},
    {"m": 4.0, "b": 0.2},
    {"m": 0.0, "b": 0.3},
]


def assert_agrees_with_oracle(X, weights, rule, **options):
    if "alpha" in rule:
        model = APFADensity(alpha=rule["alpha"], **options)
    else:
        model = APFADensity("beagle", beagle_m=rule["m"], beagle_b=rule["b"], **options)
    edges = model.set_params(smoothing=0).fit(X, sample_weight=weights).automaton_.edges
    expected = np.array(apfa_oracle.search(X, weights, **rule, **options))
    assert_array_equal(edges[["source", "target", "symbol"]].astype(int), expected[:, :3])
    assert_allclose(edges["count"], expected[:, 3])


@pytest.mark.parametrize("rule", RULES, ids=str)
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.sampled_from([1, 2, 12, 40, 90]),
    n_columns=st.integers(1, 7),
    n_symbols=st.integers(2, 5),
    noise=st.sampled_from([0.05, 0.3, 1.0]),
    weighting=st.sampled_from(["none", "counts", "fractions"]),
    horizon=st.sampled_from([None, 1, 2, 4]),
    same_symbol=st.booleans(),
)
def test_agrees_with_the_naive_search(
    rule, seed, n_rows, n_columns, n_symbols, noise, weighting, horizon, same_symbol
):
    X, rng = sticky_rows(seed, n_rows, n_columns, n_symbols, noise), np.random.default_rng(seed)
    weights = {
        "none": np.ones(n_rows),
        "counts": np.r_[1, rng.integers(0, 6, n_rows - 1)],
        "fractions": rng.exponential(3, n_rows),
    }[weighting]
    assert_agrees_with_oracle(X, weights, rule, horizon=horizon, same_symbol=same_symbol)


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.InputWarning")
@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("same_symbol", [False, True])
def test_agrees_where_absorbed_nodes_merge_only_with_their_like(rule, same_symbol):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        fate = rng.choice([3, 4], size=(60, 1))
        X = np.where((rng.random((60, 6)) < 0.2).cumsum(axis=1), fate, sticky_rows(seed, 60, 6))
        options = {"same_symbol": same_symbol, "absorbing": [3, 4], "horizon": seed % 3 or None}
        assert_agrees_with_oracle(X, rng.integers(1, 6, 60), rule, **options)


@pytest.mark.parametrize("rule", [RULES[0], RULES[4]], ids=str)
@pytest.mark.parametrize("horizon", [None, 9])
@pytest.mark.parametrize("same_symbol", [False, True])
@pytest.mark.parametrize(("n_symbols", "n_columns"), [(2, 70), (4, 64), (17, 20), (300, 9)])
def test_agrees_on_long_shared_runs_that_cross_words(
    rule, horizon, same_symbol, n_symbols, n_columns
):
    rng = np.random.default_rng(n_symbols)
    X = rng.integers(n_symbols, size=(4, n_columns))[rng.integers(4, size=24)]
    X = np.where(rng.random(X.shape) < 0.03, rng.integers(n_symbols, size=X.shape), X)
    weights = rng.integers(1, 9, len(X))
    arguments = {"alpha": 2.0} if "alpha" in rule else {"criterion": "beagle"}
    model = APFADensity(
        **arguments, horizon=horizon, same_symbol=same_symbol, categories=list(range(n_symbols))
    )
    edges = model.fit(X, sample_weight=weights).automaton_.edges
    expected = apfa_oracle.search(X, weights, **rule, horizon=horizon, same_symbol=same_symbol)
    assert_array_equal(edges[["source", "target", "symbol", "count"]].astype(int), expected)


@pytest.mark.parametrize("options", [{}, {"horizon": 3}, {"same_symbol": True}], ids=str)
@pytest.mark.parametrize("remembered", [0, 5, 1024])
def test_bounds_compaction_and_threads_change_nothing(monkeypatch, remembered, options):
    monkeypatch.setattr(_search, "_REMEMBERED_NODES", remembered)
    monkeypatch.setattr(_search, "_ROWS_IN_CACHE", 50)
    X = sticky_rows(remembered, 300, 8, 3, 0.2)
    edges = APFADensity(smoothing=0, n_jobs=3, **options).fit(X).automaton_.edges
    expected = apfa_oracle.search(X, np.ones(len(X)), alpha=2.0, **options)
    assert_array_equal(edges[["source", "target", "symbol", "count"]].astype(int), expected)


@pytest.mark.parametrize("share_missing", [0, 0.05])
def test_thousands_of_states_that_merge_are_refused(share_missing):
    X = hide_cells(np.random.default_rng(0).integers(3000, size=(3000, 20)), share_missing)
    refusal = pytest.raises(ValueError, match=r"Column 0 has 1,\d+ labels, and the search compares")
    with config_context(work=1.5e10), refusal:  # The pairs alone are within this budget.
        APFADensity(categories=range(3000)).fit(X)


def test_thousands_of_states_with_futures_of_their_own_are_fitted():
    X = np.tile(np.arange(2200)[:, None], 3)
    model = APFADensity(smoothing=1, categories=range(2200)).fit(X, sample_weight=np.full(2200, 9))
    assert model.n_nodes_ == 2 + 2 * 2200


def test_bic_of_weights_that_add_up_to_less_than_one_has_a_negative_penalty():
    X, weights = sticky_rows(0, 30, 5, 3, 0.5), np.full(30, 0.01)
    with pytest.warns(InputWarning, match="count as 0.3 cases"):
        edges = APFADensity("bic", horizon=1).fit(X, sample_weight=weights).automaton_.edges
    expected = np.array(apfa_oracle.search(X, weights, alpha=np.log(0.3), horizon=1))
    assert_array_equal(edges[["source", "target", "symbol"]].astype(int), expected[:, :3])


def test_sample_automaton_is_the_empirical_distribution():
    X = sticky_rows(0)
    rows, counts = np.unique(X, axis=0, return_counts=True)
    model = APFADensity(criterion=None, smoothing=0).fit(X)
    assert_allclose(np.exp(model.score_samples(rows)), counts / len(X))
    assert model.n_parameters_ == len(rows) - 1


@pytest.mark.parametrize("criterion", ["aic", "beagle", None])
def test_alpha_overrides_the_criterion(criterion):
    X = sticky_rows(1)
    overridden = APFADensity(criterion, alpha=np.log(len(X))).fit(X)
    assert overridden.automaton_.edges.equals(APFADensity("bic").fit(X).automaton_.edges)


def test_same_symbol_never_falls_below_a_first_order_chain():
    X = np.random.default_rng(0).integers(3, size=(300, 5))
    assert APFADensity(alpha=1e6).fit(X).n_nodes_ == 6
    assert APFADensity(alpha=1e6, same_symbol=True).fit(X).n_nodes_ == 2 + 3 * 4


def test_oversized_sample_automaton_is_refused_with_its_exact_size():
    X = sticky_rows(0, n_columns=12)
    n_edges = APFADensity(None).fit(X).n_edges_
    refusal = pytest.raises(ValueError, match=f"{n_edges:,} edges would take.*Merge more")
    with config_context(memory=2000), refusal:
        APFADensity(None).fit(X)


def test_identifier_column_beyond_the_limit_is_refused():
    X = np.column_stack([np.zeros(60_000), np.arange(60_000), np.zeros(60_000)])
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="Column 1 has 60,000 labels"):
        APFADensity().fit(X)


def test_progress_is_shown_only_when_asked(capsys):
    APFADensity().fit(sticky_rows(0))
    assert capsys.readouterr().err == ""
    APFADensity(verbose=True).fit(sticky_rows(0))
    assert "5/5" in capsys.readouterr().err


FITS = """
import numpy as np
from sklearn_seq import APFADensity
rng, results = np.random.default_rng(0), []
wide = (rng.random((40, 70)) < 0.03).cumsum(axis=1) % 3
gappy = np.where(rng.random((30, 5)) < 0.1, np.nan, wide[:30, ::14])
for X, criterion in (wide, "aic"), (wide, "beagle"), (gappy, "bic"):
    model = APFADensity(criterion, smoothing=1).fit(X)
    new = X[:4, ::-1] * np.where(np.arange(X.shape[1]) == 2, np.nan, 1)
    results += [model.n_edges_, model.score(new), *model.impute(new, "joint")[:, 2].tolist()]
    results += model.sample(2, random_state=0).ravel().tolist()
"""


def test_the_kernels_give_the_same_results_without_the_compiler():
    script, compiled = f"{FITS}print(list(map(float, results)))", {}
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert plain.returncode == 0, plain.stderr
    exec(FITS, compiled)
    assert_allclose(json.loads(plain.stdout), np.array(compiled["results"], dtype=float))
