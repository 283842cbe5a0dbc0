from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markov_oracle import PURE, as_frames, chain_likelihood, panel, random_table, simulate
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from toy_data import hide_cells

from sklearn_seq import BaggingDensity, MarkovChain, MTDEstimator, config_context
from sklearn_seq._sequences import lattice as _lattice
from sklearn_seq._transitions import counting
from sklearn_seq.exceptions import SparseDataWarning


@pytest.mark.filterwarnings("ignore:No sequence has")
@given(
    st.lists(st.lists(st.sampled_from([0, 3, 10]), max_size=12), min_size=1, max_size=8),
    st.integers(0, 4),
    st.integers(0, 2),
    st.booleans(),
)
def test_likelihood_equals_plain_counting(X, order, extra, homogeneous):
    model = MarkovChain(order, homogeneous=homogeneous, max_order=order + extra).fit(X)
    value, n_parameters = chain_likelihood(X, order, order + extra, not homogeneous)
    assert (model.log_likelihood_, model.n_parameters_) == (pytest.approx(value), n_parameters)


def test_covariates_join_the_context():
    cube = panel()
    model = MarkovChain(2, covariates=["sex", "health"], **PURE).fit(as_frames(cube))
    assert model.log_likelihood_ == pytest.approx(chain_likelihood(cube, 2, 2)[0])
    assert model.transition_matrix_.index.names == ["lag 2", "lag 1", "sex", "health"]
    assert model.counts_.to_numpy().sum() == cube[:, 2:, 0].size
    prefix = as_frames([[[1, 0, 0], [0, 0, 1]]])
    for given_next, context in [(None, (1, 0, 0, 1)), ({"health": 2}, (1, 0, 0, 2))]:
        forecast = model.predict_next_proba(prefix, given_next).iloc[0]
        assert forecast.to_numpy() == pytest.approx(
            model.transition_matrix_.loc[context].to_numpy()
        )
    announced = as_frames([[[1, 0, 0], [0, 0, 1], [np.nan, np.nan, 2]]])
    assert model.predict_next_proba(announced).iloc[0].to_numpy() == pytest.approx(
        forecast.to_numpy()
    )


def test_fixed_smoothing_backs_off_order_by_order():
    model = MarkovChain(2, smoothing=2).fit(["aababb"])
    margin = (3 + 2 / 2) / (6 + 2)
    after_a = (2 + 2 * margin) / (3 + 2)
    after_ba = (1 + 2 * after_a) / (1 + 2)
    assert model.predict_next_proba(["bba"])["b"][0] == pytest.approx(after_ba)


@pytest.mark.parametrize("seed", range(6))
def test_search_over_orders_finds_the_true_one(seed):
    X = simulate(random_table(2, 2 + seed % 3, seed + 1), 200, 25, seed)
    search = GridSearchCV(MarkovChain(), {"order": [1, 2, 3, 4, 5]}).fit(X)
    assert search.best_params_ == {"order": 2}


def test_high_order_stores_only_what_occurs():
    X = np.random.default_rng(0).integers(50, size=(1, 2000))
    model = MarkovChain(order=40, categories=range(50)).fit(X)
    assert model.counts_.shape == (1960, 50)
    assert model.log_likelihood_ == 0
    assert model.score(X[:, ::-1]) / 2000 == pytest.approx(-np.log(50), abs=0.05)


def test_positions_beyond_the_training_data_use_the_last_table():
    model = MarkovChain(homogeneous=False, **PURE).fit(["abb", "baa"])
    assert model.transition_matrix_.loc[(1, "a")].tolist() == [0, 1]
    assert model.predict_next_proba(["a", "ba", "baaaa"])["a"].tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match="homogeneous=True"):
        model.stationary_distribution()


def test_em_reaches_the_maximum_of_the_observed_likelihood():
    X = hide_cells(simulate(random_table(1, 2, 3), 30, 8), 0.3)
    X[:, 0] = np.arange(30) % 2

    def minus_likelihood(p):
        matrix, total = np.array([[p[0], 1 - p[0]], [p[1], 1 - p[1]]]), 0
        for row in X:
            seen = np.flatnonzero(~np.isnan(row))
            for s, t in pairwise(seen):
                total -= np.log(np.linalg.matrix_power(matrix, t - s)[int(row[s]), int(row[t])])
        return total

    best = minimize(minus_likelihood, [0.4, 0.6], bounds=[(1e-6, 1 - 1e-6)] * 2)
    model = MarkovChain().fit(X)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)
    assert model.transition_matrix_.to_numpy()[:, 0] == pytest.approx(best.x, abs=1e-3)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not MarkovChain(max_iter=1).fit(X).converged_


def test_long_gaps_fall_back_on_the_latest_missing_cells(monkeypatch):
    X = simulate(random_table(2, 3), 200, 10)
    gappy = hide_cells(X, 0.3)
    model = MarkovChain(3, smoothing=1, handle_unknown="error").fit(X)
    exact = model.score_samples(gappy)
    monkeypatch.setattr(_lattice, "MAX_FILLINGS", 9)
    rough = model.score_samples(gappy)
    few = np.isnan(gappy).sum(axis=1) <= 2
    assert rough[few] == pytest.approx(exact[few])
    assert 0 < np.abs(rough - exact).mean() < 0.1
    ends = [[0, None, None, None, None, a, b] for a in range(3) for b in range(3)]
    assert np.exp(model.score_samples(ends)).sum() == pytest.approx(np.exp(model.score([[0]])))
    assert model.fit(gappy).score(X) > MarkovChain(1).fit(X).score(X)
    assert "(missing)" in model.summary().tables["transitions"].index.get_level_values(0)


def test_scores_do_not_depend_on_batches(monkeypatch):
    X = hide_cells(simulate(random_table(2, 3), 60, 6), 0.1)
    model = MarkovChain(2).fit(X)
    whole = model.score_samples(X), model.impute(X)
    monkeypatch.setattr(_lattice, "_edge_budget", lambda: 100)
    assert model.score_samples(X) == pytest.approx(whole[0])
    assert (model.impute(X) == whole[1]).all()


def test_missing_covariate_is_averaged_over_its_margin():
    cube = panel()
    model = MarkovChain(covariates=[2]).fit(cube)
    rows = np.tile(cube[0].astype(float), (5, 1, 1))
    rows[:, 3, 2] = [0, 1, 2, np.nan, 99]
    proba = np.exp(model.score_samples(rows))
    margin = np.bincount(cube[:, :, 2].ravel()) / cube[:, :, 2].size
    assert proba[3:] == pytest.approx(margin @ proba[:3])


@pytest.mark.parametrize(("order", "n_symbols"), [(0, 3), (1, 3), (2, 3), (6, 3)])
def test_stationary_distribution_is_that_of_a_closed_tour(order, n_symbols):
    x = np.random.default_rng(order).choice(n_symbols, 4000, p=[0.5, 0.3, 0.2])
    model = MarkovChain(order).fit([np.append(x, x[:order])])
    assert model.stationary_distribution().to_numpy() == pytest.approx(np.bincount(x) / len(x))


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (["aaaaaabab", "aaabb"], [0.5, 0.5] @ np.linalg.matrix_power([[0.7, 0.3], [0.5, 0.5]], 99)),
        (["abcabcab"], [1 / 3] * 3),
        (["aaab", "bbb"], [0, 1]),
        (["aaaa", "bb"], [0.75, 0.25]),
        (["aab"], [0.5, 0.5]),
    ],
    ids=["regular", "periodic", "absorbing", "reducible", "dead end"],
)
def test_stationary_distribution_of_awkward_chains(X, expected):
    assert MarkovChain().fit(X).stationary_distribution().to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("method", ["bailey", "thompson"])
def test_intervals_cover_a_whole_row_at_their_level(method):
    truth, n = np.array([0.5, 0.3, 0.2]), 100
    X = np.random.default_rng(0).choice(3, size=(n, 600), p=truth)
    table = MarkovChain(0, homogeneous=False).fit(X).confidence_intervals(0.9, method)
    truths = np.tile(truth, 600)
    covered = ((table["lower"] <= truths) & (truths <= table["upper"])).groupby("position").all()
    assert 0.88 < covered.mean() < 0.98


def test_intervals_equal_those_of_march():
    counts = pd.DataFrame([[67, 348, 276], [346, 7, 3], [278, 1, 0]]).stack()
    model = MarkovChain().fit(counts.index.to_list(), sample_weight=counts.to_numpy())
    bailey = model.confidence_intervals()
    lower = [0.0713887, 0.4568540, 0.3542705, 0.9411112, 0.0057281, 0.0006986, 0.9715455]
    upper = [0.1266914, 0.5491730, 0.4447201, 0.9878676, 0.0444031, 0.0278433, 0.9999640, 0.0233419]
    # For the count of 1 the lower root is negative; march squares it all the same.
    assert bailey["lower"].to_numpy() == pytest.approx([*lower, 0, 0], abs=1e-7)
    assert bailey["upper"].to_numpy()[:-1] == pytest.approx(upper, abs=1e-7)
    assert 0 < bailey["upper"].iloc[-1] < upper[-1]
    half = model.confidence_intervals(method="thompson")["half_width"].to_numpy()[::3]
    assert half == pytest.approx([0.0429315, 0.0598122, 0.0675636], abs=1e-7)
    assert model.confidence_intervals(0.99, "thompson")["half_width"].iloc[0] == pytest.approx(
        0.0533923, abs=1e-7
    )
    with pytest.raises(ValueError, match="level"):
        model.confidence_intervals(1)


@pytest.mark.parametrize("n_states", [401, 2000])
def test_stationary_distribution_of_a_slow_walk_is_exact(n_states):
    state = np.arange(n_states)
    links = 1.0 + state[:-1] % 3 + state[:-1] / 50
    X = np.vstack([np.c_[state[:-1], state[1:]], np.c_[state[1:], state[:-1]], np.c_[state, state]])
    up = np.where(state < n_states // 2, 1000.0, 1.0)  # The data dwell where the chain does not.
    weights = np.concatenate([links * up[:-1], links * up[1:], 5 * up])
    expected = np.append(links, 0) + np.append(0, links) + 5
    model = MarkovChain(categories=state).fit(X, sample_weight=weights)
    assert model.stationary_distribution().to_numpy() == pytest.approx(expected / expected.sum())


def test_stationary_distribution_of_many_contexts():
    x = np.random.default_rng(0).integers(6, size=30_000)
    model = MarkovChain(5).fit([np.append(x, x[:5])])
    assert model.stationary_distribution().to_numpy() == pytest.approx(np.bincount(x) / len(x))


@pytest.mark.filterwarnings("ignore:The data are too sparse")
def test_large_tables_have_sparse_columns():
    model = MarkovChain(2).fit(["abcabba", "ccab"])
    dense = model.counts_
    with config_context(memory=800):
        pd.testing.assert_frame_equal(model.counts_.sparse.to_dense(), dense)
        assert model.transition_matrix_.sum(axis=1).to_numpy() == pytest.approx(1)
        listed = model.summary().tables["transitions"].set_index("next", append=True)
        shares = dense.div(dense.sum(axis=1), axis=0).stack()
        assert listed["probability"].to_dict() == pytest.approx(shares[shares > 0].to_dict())
        with pytest.raises(ValueError, match=r"Lower the order.*config_context"):
            model.confidence_intervals()


def test_sparse_criteria_warn_and_the_full_count_ranks_noise_right(recwarn):
    X = np.random.default_rng(0).integers(8, size=(100, 12))
    full = [MarkovChain(k, max_order=4, parameter_count="full").fit(X) for k in range(5)]
    assert [model.n_parameters_ for model in full] == [7 * 8**k for k in range(5)]
    assert np.argmin([model.bic_ for model in full]) == 0
    sparse = MarkovChain(4).fit(X)
    assert MarkovChain(1).fit(X).aic_ == pytest.approx(
        -2 * MarkovChain(1).fit(X).log_likelihood_ + 112
    )
    assert not recwarn
    for read in (lambda: sparse.aic_, lambda: sparse.bic_, sparse.summary):
        with pytest.warns(SparseDataWarning, match="parameter_count='full'"):
            read()
    by_position = MarkovChain(2, [2], homogeneous=False, parameter_count="full").fit(panel())
    assert by_position.n_parameters_ == 2**2 * 3 * (panel().shape[1] - 2)
    with pytest.raises(ValueError, match="parameter_count"):
        MarkovChain(parameter_count="all").fit(X)


def test_rare_changes_of_lasting_states_make_the_criteria_warn(recwarn):
    X = simulate(0.95 * np.eye(8) + 0.05 / 8, 200, 12)
    true, needless = (MarkovChain(k, max_order=4).fit(X) for k in (1, 4))
    best = true.bic_
    assert not recwarn
    assert (needless.counts_ == 1).to_numpy().sum() < 0.1 * needless.n_symbols_
    with pytest.warns(SparseDataWarning):
        assert needless.bic_ < best


@pytest.mark.parametrize("model", [MarkovChain(3), MTDEstimator(3, "mtdg")], ids=repr)
def test_copies_in_a_bootstrap_do_not_fool_the_smoothing(model):
    X = simulate(0.6 * np.eye(9) + 0.4 / 9, 700, 8)
    single, bag = model.fit(X[:200]), BaggingDensity(model, 10, random_state=0).fit(X[:200])
    assert bag.score(X[200:]) > single.score(X[200:]) - 0.05
    assert np.allclose(bag.estimators_[0].smoothing_, single.smoothing_)


def test_positions_borrow_from_the_pooled_table_only_if_it_helps():
    X = simulate(random_table(1, 6), 400, 30)
    pooled, by_position = (
        MarkovChain(homogeneous=h, categories="shared").fit(X[:60]) for h in (True, False)
    )
    assert by_position.score(X[60:]) == pytest.approx(pooled.score(X[60:]), abs=0.05)
    assert by_position.smoothing_.index.tolist() == ["margin", "lag 1", "position"]
    table = np.arange(6) + (X[:, :6] > 3) * np.arange(1, 7)  # Columns with labels of their own.
    assert MarkovChain(homogeneous=False).fit(table % 6).score(table % 6) > -6 * np.log(2)


@pytest.mark.parametrize("homogeneous", [True, False])
def test_counting_in_a_table_equals_listing_the_events(monkeypatch, homogeneous):
    frames = [frame[: 1 + i % 7] for i, frame in enumerate(as_frames(panel()))]
    weights = np.random.default_rng(0).exponential(size=len(frames))
    model = MarkovChain(2, ["health"], homogeneous).fit(frames, sample_weight=weights)
    counts, scores = model.counts_, model.score_samples(frames)
    monkeypatch.setattr(counting, "batch_size", lambda _: 1)
    pd.testing.assert_frame_equal(model.fit(frames, sample_weight=weights).counts_, counts)
    assert model.score_samples(frames) == pytest.approx(scores)


@pytest.mark.parametrize(
    ("dtype", "low"), [("int8", 0), ("int8", -100), ("uint8", 0), ("uint64", 9)]
)
def test_long_columns_of_small_integers_are_counted_right(dtype, low):
    n = 128 if (dtype, low) == ("int8", 0) else 200
    codes = np.random.default_rng(0).integers(n, size=(70_000, 2))
    counts = MarkovChain(smoothing=0).fit((codes + low).astype(dtype)).counts_
    assert counts.columns.tolist() == list(range(low, low + n))
    assert (counts.to_numpy().ravel() == np.bincount(codes @ [n, 1], minlength=n * n)).all()
