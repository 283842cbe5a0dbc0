import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from toy_data import all_rows, hide_cells, sticky_rows

from sklearn_seq import APFADensity
from sklearn_seq.exceptions import ApproximationWarning, InputWarning

SPACE = all_rows(5, 3)


@pytest.fixture(
    params=[{}, {"criterion": None}, {"criterion": "beagle", "smoothing": 3}, {"smoothing": 0}],
    ids=str,
)
def model(request):
    X = sticky_rows(0, 120)
    return APFADensity(handle_unknown="error", **request.param).fit(X)


def matches(row):
    return ((row == SPACE) | np.isnan(row)).all(axis=1)


def test_probabilities_sum_to_one(model):
    assert np.exp(model.score_samples(SPACE)).sum() == pytest.approx(1)


def test_unknown_labels_take_exactly_the_rest():
    model = APFADensity().fit(sticky_rows(0, n_columns=4))
    assert np.exp(model.score_samples(all_rows(4, 4))).sum() == pytest.approx(1, abs=1e-12)
    assert 0.99 < np.exp(model.score_samples(all_rows(4, 3))).sum() < 1


def test_missing_cells_are_summed_out(model):
    X, joint = hide_cells(sticky_rows(1, 60), 0.4), np.exp(model.score_samples(SPACE))
    assert_allclose(np.exp(model.score_samples(X)), [joint[matches(row)].sum() for row in X])


def test_impute_takes_the_most_probable_value_of_each_cell(model):
    X, joint = hide_cells(sticky_rows(1, 60), 0.4), np.exp(model.score_samples(SPACE))
    filled = model.impute(X)
    assert not np.isnan(filled).any()
    assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    for i, j in zip(*np.nonzero(np.isnan(X)), strict=True):
        posterior = np.bincount(SPACE[:, j], joint * matches(X[i]))
        assert posterior[int(filled[i, j])] == pytest.approx(posterior.max())


def test_samples_follow_the_model(model):
    expected = 40_000 * np.exp(model.score_samples(SPACE))
    drawn = np.bincount(model.sample(40_000, 0) @ 3 ** np.arange(5)[::-1], minlength=len(SPACE))
    assert drawn[expected == 0].sum() == 0
    assert chisquare(drawn[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_completions_follow_the_posterior():
    model = APFADensity(handle_unknown="error").fit(sticky_rows(0, 120))
    row = np.array([np.nan, 0, np.nan, 1, np.nan])
    codes, rng = model._encode(np.tile(row, (30_000, 1))).codes, np.random.default_rng(0)
    drawn = model._model.draw_completions(codes, np.ones(30_000), rng)[0] @ 3 ** np.arange(5)[::-1]
    joint = np.exp(model.score_samples(SPACE))[matches(row)]
    counts = np.bincount(drawn, minlength=len(SPACE))[matches(row)]
    pooled, _, times = model._model.draw_completions(codes[:1], np.array([10**9]), rng)
    assert_allclose(times[np.lexsort(pooled.T[::-1])], 1e9 * joint / joint.sum(), atol=5)
    assert chisquare(counts, 30_000 * joint / joint.sum()).pvalue > 1e-3


def test_forecasts_multiply_to_the_score(model):
    X = sticky_rows(0, 120)[:20]
    steps = [model.predict_next_proba(X[:, :j]).to_numpy()[range(20), X[:, j]] for j in range(5)]
    assert_allclose(np.log(steps).sum(axis=0), model.score_samples(X))


def test_forecasts_of_ragged_prefixes_share_their_columns():
    model = APFADensity(smoothing=0).fit([["a", "x", 1], ["b", "y", 2]] * 9)
    forecast = model.predict_next_proba([["b", "y"], [], ["a"], [None]])
    assert forecast.loc[0, 2] == forecast.loc[2, "x"] == 1
    assert forecast.loc[1, "a"] == forecast.loc[3, "y"] == 0.5
    assert_allclose(forecast.sum(axis=1), 1)


def test_bad_prefixes():
    X = pd.DataFrame(sticky_rows(0), columns=list("abcde"))
    model = APFADensity().fit(X)
    assert model.predict_next_proba(X.iloc[7:9, :2]).index.tolist() == [7, 8]
    with pytest.raises(ValueError, match="shorter than the 5 fitted columns"):
        model.predict_next_proba(X)
    with pytest.raises(ValueError, match="Expected the 2 columns 'a', 'b'"):
        model.predict_next_proba(X[["b", "c"]])
    with pytest.raises(ValueError, match=r"pass \[prefix\]"):
        model.predict_next_proba([0, 1])


def test_covariates_are_refused_in_forecasts():
    model = APFADensity().fit(sticky_rows(0))
    with pytest.raises(ValueError, match="has no covariates"):
        model.forecast_proba([[0]], 1, {"age": 3})
    with pytest.raises(ValueError, match="takes no covariates"):
        model.forecast_proba(np.zeros((1, 2, 2)), 1)


@pytest.mark.parametrize("method", ["cell", "joint", "draw"])
def test_a_row_that_the_unsmoothed_model_rules_out_is_imputed_all_the_same(method):
    model = APFADensity(None, smoothing=0).fit(["aaa", "bbb"], sample_weight=[500, 500])
    row = [["a", "b", None]]
    assert model.score(row) == -np.inf
    assert list(model.impute(row, method, random_state=0)[0]) == ["a", "b", "b"]


def test_names_out_follow_the_input_features():
    model = APFADensity().fit(sticky_rows(0, n_columns=3))
    assert model.get_feature_names_out().tolist() == ["node_after_x0", "node_after_x1"]
    assert model.get_feature_names_out(list("abc")).tolist() == ["node_after_a", "node_after_b"]
    with pytest.raises(ValueError, match="input_features should have length"):
        model.get_feature_names_out(["a"])


def test_summary_shows_the_criterion_of_the_fit():
    model = APFADensity("bic").fit(sticky_rows(0)).set_params(alpha=3)
    assert model.summary().figures["criterion"] == "bic"


def test_the_joint_mode_equals_enumeration(model):
    X, joint = hide_cells(sticky_rows(1, 60), 0.5), np.exp(model.score_samples(SPACE))
    best = [joint[matches(row)].max() for row in X]
    for method in "joint", "draw":
        filled = model.impute(X, method=method, random_state=0)
        assert not np.isnan(filled).any()
        assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    assert_allclose(np.exp(model.score_samples(model.impute(X, method="joint"))), best)


def test_the_joint_mode_sums_over_unknown_cells():
    model, X = APFADensity().fit(sticky_rows(0, 120)), hide_cells(sticky_rows(1, 30), 0.5)
    X[::2, 2] = 9
    options = [np.where(np.isnan(row), SPACE, row) for row in X]
    best = [model.score_samples(rows).max() for rows in options]
    assert_allclose(model.score_samples(model.impute(X, method="joint")), best)


def test_unseen_edge_leads_to_the_node_with_the_closest_history():
    X = [*map(list, ["aaxp", "bayq", "abyr"])]
    model = APFADensity(None).fit(X, sample_weight=[10, 10, 50])
    assert model.predict_next_proba(["aay"]).idxmax(axis=1)[0] == "q"


def test_long_rows_do_not_underflow():
    X = np.random.default_rng(0).integers(2, size=(50, 3000))
    model = APFADensity(alpha=1e3, smoothing=0).fit(X)
    assert model.score_samples(X).sum() == pytest.approx(model.log_likelihood_)
    assert not np.isnan(model.impute(hide_cells(X[:2], 0.5))).any()


def test_transform_follows_the_edges(model):
    X = sticky_rows(0, 120)
    target = model.automaton_.edges.set_index(["source", "symbol"])["target"]
    nodes = np.column_stack([np.zeros(len(X), dtype=int), model.transform(X)])
    for j in range(4):
        assert_array_equal(target[list(zip(nodes[:, j], X[:, j], strict=True))], nodes[:, j + 1])
    stage = model.automaton_.nodes["stage"].to_numpy()
    assert (stage[model.transform(hide_cells(SPACE, 0.2))] == [1, 2, 3, 4]).all()


def test_transform_feeds_a_pipeline():
    X = pd.DataFrame(sticky_rows(0, 400, noise=0.1), columns=list("abcde"))
    y = X["c"] == 0
    steps = APFADensity(), OneHotEncoder(handle_unknown="ignore"), LogisticRegression()
    assert make_pipeline(*steps).fit(X, y).score(X, y) > 0.9
    out = APFADensity().set_output(transform="pandas").fit_transform(X)
    assert out.columns.tolist() == [f"node_after_{name}" for name in "abcd"]


def test_incomplete_rows_count_in_the_fit():
    complete = sticky_rows(0, 3000, noise=0.2)
    X = hide_cells(complete, 0.2)
    X[np.arange(3000), np.arange(3000) % 5] = np.nan
    model, test = APFADensity().fit(X), sticky_rows(1, 3000, noise=0.2)
    assert model.automaton_.nodes["count"][0] == pytest.approx(3000)
    assert model.score(test) > APFADensity().fit(complete).score(test) - 0.1
    assert model.log_likelihood_ == pytest.approx(model.automaton_.score_samples(X).sum())


@pytest.mark.parametrize(
    "argument",
    [
        {"criterion": "AIC"},
        {"alpha": -1},
        {"alpha": np.nan},
        {"beagle_m": "1"},
        {"beagle_b": -0.1},
        {"horizon": 0},
        {"horizon": 1.5},
        {"same_symbol": "yes"},
        {"smoothing": -1},
        {"smoothing": "none"},
        {"handle_unknown": "ignore"},
        {"missing": "drop"},
        {"categories": "abc"},
    ],
    ids=str,
)
def test_bad_argument_is_named(argument):
    with pytest.raises(ValueError, match=f"^{next(iter(argument))} must be"):
        APFADensity(**argument).fit(sticky_rows(0))


def test_the_noise_of_survey_weights_opens_no_nodes():
    rng = np.random.default_rng(0)
    X, weights = rng.integers(3, size=(3000, 3)), rng.lognormal(0, 1.5, 3000)
    weights /= weights.mean()
    survey = APFADensity("bic", weight_type="survey").fit(X, sample_weight=50 * weights)
    undeclared = APFADensity("bic").fit(X, sample_weight=weights)
    assert survey.n_nodes_ == 4 < undeclared.n_nodes_
    tree = APFADensity(None).fit(X[:, :2], sample_weight=weights).automaton_
    with pytest.warns(InputWarning, match="weight_type='survey'"):
        as_counts = tree.merge_test(1, 2)
    with pytest.warns(ApproximationWarning, match="overall design effect"):
        corrected = tree.refit(X[:, :2], weights, weight_type="survey").merge_test(1, 2)
    assert corrected.statistic == pytest.approx(as_counts.statistic / np.mean(weights**2))
