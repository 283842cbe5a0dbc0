import numpy as np
import pytest
import sklearn
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from toy_data import all_rows, hide_cells, sticky_rows

from sklearn_seq import APFAClassifier, APFADensity, metrics
from sklearn_seq.metrics import (
    kl_divergence,
    kl_increment,
    mean_edge_probability,
    mean_symbol_probability,
    unreachable_rate,
)

SCORERS = [mean_edge_probability, unreachable_rate, mean_symbol_probability]
TRAIN, TEST = sticky_rows(0, 60), sticky_rows(1, 80)


def test_scorers_follow_their_definitions():
    model = APFADensity().fit(TRAIN)
    raw = APFADensity(smoothing=0).fit(TRAIN).score_samples(TEST)
    assert 0 < unreachable_rate(model, TEST) == np.isinf(raw).mean() < 1
    expected = np.exp(raw[np.isfinite(raw)].mean() / 5)
    assert mean_edge_probability(model, TEST) == pytest.approx(expected)
    assert mean_symbol_probability(model, TEST) == pytest.approx(np.exp(model.score(TEST) / 5))


def test_missing_cells_are_not_symbols():
    model, X = APFADensity().fit(TRAIN), hide_cells(TEST, 0.3)
    expected = np.exp(model.score_samples(X).sum() / np.isfinite(X).sum())
    assert mean_symbol_probability(model, X) == pytest.approx(expected)


def test_unknown_labels_are_unreachable():
    model = APFADensity(handle_unknown="error").fit(TRAIN)
    assert unreachable_rate(model, TEST + 3) == 1
    assert np.isnan(mean_edge_probability(model, TEST + 3))


@pytest.mark.parametrize("scorer", SCORERS)
def test_weights_equal_repetition(scorer):
    model, weights = APFADensity().fit(TRAIN), np.arange(80) % 4
    repeated = scorer(model, np.repeat(TEST, weights, axis=0))
    assert scorer(model, TEST, sample_weight=weights) == pytest.approx(repeated)


@pytest.mark.parametrize("scorer", SCORERS)
def test_scorers_see_through_pipelines_and_searches(scorer):
    pipeline = make_pipeline(FunctionTransformer(np.fliplr), "passthrough", APFADensity())
    search = GridSearchCV(pipeline, {"apfadensity__alpha": [2]}, cv=2)
    expected = cross_validate(APFADensity(), np.fliplr(TEST), scoring=scorer)["test_score"]
    assert cross_validate(search, TEST, scoring=scorer)["test_score"] == pytest.approx(expected)


@pytest.mark.parametrize("scorer", SCORERS)
def test_wrong_estimators_are_refused(scorer):
    with pytest.raises(TypeError, match=r"estimator must be .* got APFAClassifier"):
        scorer(APFAClassifier().fit(TRAIN, TRAIN[:, 0]), TEST)
    with pytest.raises(NotFittedError):
        scorer(APFADensity(), TEST)


@pytest.mark.parametrize("seed", range(5))
def test_divergence_agrees_with_enumeration_when_supports_and_alphabets_differ(seed):
    a = APFADensity(alpha=1).fit(sticky_rows(seed, 90, n_symbols=3) + 1)
    b = APFADensity("beagle").fit(sticky_rows(seed + 9, 200, n_symbols=3))
    p, q = (np.exp(model.automaton_.score_samples(all_rows(5, 4))) for model in (a, b))
    common = (p > 0) & (q > 0)
    p = p[common] / p[common].sum()
    assert kl_divergence(a, b.automaton_) == pytest.approx(p @ np.log(p / q[common]))
    assert kl_divergence(a, a) == pytest.approx(0, abs=1e-12)


def test_divergence_at_a_length_where_the_common_support_underflows():
    a = APFADensity(alpha=1e4).fit(["a" * 1500, "b" * 1500])
    b = APFADensity(alpha=1e4).fit(["a" * 1500, "c" * 1500], sample_weight=[1, 2])
    assert kl_divergence(a, b) == pytest.approx(1500 * np.log(3))
    assert kl_divergence(a, APFADensity().fit(["z" * 1500])) == np.inf
    with pytest.raises(ValueError, match="same columns"):
        kl_divergence(a, APFADensity().fit(["ab"]))


def test_increment_is_the_scaled_likelihood_ratio():
    a, b = APFADensity(None).fit(TRAIN), APFADensity("bic").fit(TRAIN)
    expected = (a.log_likelihood_ - b.log_likelihood_) / len(TRAIN)
    assert kl_increment(a, b, TRAIN) == pytest.approx(expected)
    assert kl_increment(b, a, TRAIN) < 0
    assert np.isfinite(kl_increment(a, b, TEST))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", ["mean_symbol_probability", "mean_edge_probability"])
def test_searches_pass_weights_to_the_scorers(name, routing):
    if not routing and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn 1.6 passes weights to a scorer only by routing")
    X, scorer = np.random.default_rng(0).integers(2, size=(60, 3)), getattr(metrics, name)
    weights, train, test = 1 + 3 * X[:, 0], np.arange(40), np.arange(40, 60)
    fitted = APFADensity().fit(X[train], sample_weight=weights[train])
    expected = scorer(FrozenEstimator(fitted), X[test], sample_weight=weights[test])
    assert expected != pytest.approx(scorer(fitted, X[test]))
    with sklearn.config_context(enable_metadata_routing=routing):
        model = APFADensity().set_fit_request(sample_weight=True) if routing else APFADensity()
        for scoring in (scorer, {"score": scorer}):
            search = GridSearchCV(model, {}, scoring=scoring, cv=[(train, test)], refit="score")
            assert search.fit(X, sample_weight=weights).best_score_ == pytest.approx(expected)
