"""Densities from other libraries, and users' own, inside the wrappers."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import norm, poisson
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_seq import (
    BaggingDensity,
    GaussianGraphicalModel,
    GenerativeClassifier,
    MarkovChain,
    MixtureDensity,
    StackingDensity,
    io,
)
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.inference import bootstrap, group_test
from sklearn_seq.inspection import check_fit
from sklearn_seq.metrics import mean_symbol_probability

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
y = np.arange(120) < 40
X = rng.normal(size=(120, 2)) + 5 * y[:, None]


class Normal(BaseEstimator):
    def fit(self, X, y=None, sample_weight=None):
        self.mean_ = np.average(X, axis=0, weights=sample_weight)
        self.sd_ = np.sqrt(np.average((X - self.mean_) ** 2, axis=0, weights=sample_weight))
        self.n_parameters_ = 2 * len(self.mean_)
        return self

    def score_samples(self, X):
        return norm.logpdf(X, self.mean_, self.sd_).sum(axis=1)


class Lengths:
    """It is no scikit-learn estimator, takes no weights and no y, and its fit returns nothing."""

    def fit(self, X):
        self.seen = Counter(X)
        self.rate = np.mean([len(word) for word in X])

    def score_samples(self, X):
        lengths = np.array([len(word) for word in X])
        return poisson.logpmf(lengths, self.rate) - lengths * np.log(2)


WORDS = ["a", "ab", "bb", "bab"] * 5 + ["abbabbaab", "aabbaabb"] * 10


@pytest.mark.parametrize(
    "member",
    [Normal(), KernelDensity(), GaussianMixture(2), make_pipeline(StandardScaler(), Normal())],
    ids=["own", "kernel", "mixture", "pipeline"],
)
def test_a_bag_is_the_mean_of_the_users_own_estimators(member):
    frame = pd.DataFrame(X, columns=["u", "v"])
    bag = BaggingDensity(member, 3, random_state=0).fit(frame)
    assert {type(fitted) for fitted in bag.estimators_} == {type(member)}
    scores = [fitted.score_samples(frame) for fitted in bag.estimators_]
    assert not np.allclose(scores[0], scores[1])
    assert_allclose(bag.score_samples(frame), logsumexp(scores, axis=0) - np.log(3))
    again = pickle.loads(pickle.dumps(clone(bag).set_params(n_jobs=2).fit(frame)))
    assert_array_equal(again.score_samples(frame), bag.score_samples(frame))
    assert bag.feature_names_in_.tolist() == ["u", "v"]
    assert type(member).__name__ in bag.summary()


def test_a_mixture_of_a_users_normals_is_scikit_learns():
    ours = MixtureDensity(Normal(), random_state=0).fit(X)
    theirs = GaussianMixture(2, covariance_type="diag", reg_covar=0, random_state=0).fit(X)
    assert ours.bic_ == pytest.approx(theirs.bic(X), abs=1e-2)
    assert_array_equal(ours.predict(X), y)
    result = bootstrap(ours, X, lambda fit: fit.estimators_[1].mean_[0], 30, random_state=0)
    assert result.std_error == pytest.approx(X[y, 0].std() / np.sqrt(40), rel=0.4)


def test_a_stack_mixes_them_with_ours():
    members = [("two", GaussianMixture(2)), ("one", GaussianGraphicalModel(".^."))]
    stack = StackingDensity(members).fit(X)
    assert stack.weights_[0] > 0.9 and np.isnan(stack.bic_)
    scores = [member.score_samples(X) for member in stack.estimators_]
    assert_allclose(stack.score_samples(X), logsumexp(scores, axis=0, b=stack.weights_[:, None]))
    assert_allclose(stack.sample(2000, 0).mean(axis=0), X.mean(axis=0), atol=0.25)
    search = GridSearchCV(stack.set_params(cv=2), {"two__n_components": [1, 2]}, cv=2)
    assert search.fit(rng.permutation(X)).best_params_ == {"two__n_components": 2}


def test_a_frozen_member_keeps_its_fit():
    frozen = FrozenEstimator(Normal().fit(X[y]))
    stack = StackingDensity([("frozen", frozen), ("free", Normal())], 2).fit(X)
    assert_allclose(stack.estimators_[0].mean_, X[y].mean(axis=0))


def test_a_plain_class_on_strings_gets_repeated_rows():
    bag = BaggingDensity(Lengths(), 2, random_state=0).fit(WORDS, sample_weight=[2] * 40)
    assert [member.seen.total() for member in bag.estimators_] == [80, 80]
    stack = StackingDensity([("lengths", Lengths()), ("chain", MarkovChain())], cv=2)
    assert np.isfinite(BaggingDensity(stack, 2).fit(WORDS).score(WORDS))
    long = np.arange(40) >= 20
    assert GenerativeClassifier(Lengths()).fit(WORDS, long).score(WORDS, long) == 1
    assert group_test(Lengths(), WORDS, long, 19, random_state=0).pvalue == 0.05
    with pytest.raises(ValueError, match="Lengths takes no sample_weight"):
        bag.fit(WORDS, sample_weight=[0.5, 1.25] * 20)


def test_the_copies_of_a_pipeline_share_its_scaler():
    """With a scaler for each group, the groups would look alike."""
    scaled = make_pipeline(StandardScaler(), Normal())
    gain = 2 * sum(Normal().fit(X[g]).score_samples(X[g]).sum() for g in (y, ~y))
    gain -= 2 * Normal().fit(X).score_samples(X).sum()
    assert group_test(scaled, X, y, 3, random_state=0).statistic == pytest.approx(gain)
    for wrap in GenerativeClassifier, lambda member: MixtureDensity(member, random_state=0):
        expected = wrap(Normal()).fit(X, y).predict_proba(X)
        assert_allclose(wrap(scaled).fit(X, y).predict_proba(X), expected, atol=1e-6)


def test_the_classifier_asks_no_more_of_a_member_than_a_fit_to_each_class():
    class Forwarding(BaseEstimator):
        """It takes weights among its keywords, returns another object, and cannot score."""

        def fit(self, X, **options):
            return Normal().fit(X, **options)

        def score_samples(self, X):
            raise NotImplementedError

    class Cells(BaseEstimator):
        def fit(self, X, y):
            return self

        def transform(self, X):
            return np.array([case[0, :2] for case in X])

    weights = np.linspace(0.5, 1.5, 120)
    expected = GenerativeClassifier(Normal()).fit(X, y, weights).predict_log_proba(X)
    ragged = [np.tile(row, (1, 1 + i % 2)) for i, row in enumerate(X)]
    pipeline = make_pipeline(Cells(), "passthrough", make_pipeline(Forwarding()))
    fitted = GenerativeClassifier(pipeline).fit(ragged, y, weights)
    assert_allclose(fitted.predict_log_proba(ragged), expected)
    assert list(fitted.estimators_[0].named_steps) == list(pipeline.named_steps)
    assert isinstance(pipeline[-1][-1], Forwarding)
    assert GenerativeClassifier(GaussianMixture()).fit(X, y).estimators_[0].random_state is None


def test_a_search_hands_the_weights_on_and_frames_are_sampled_as_frames():
    class Framed(Normal):
        def sample(self, n_samples, random_state):
            draws = np.random.default_rng(random_state).normal(self.mean_, self.sd_, (n_samples, 2))
            return pd.DataFrame(draws, columns=["u", "v"])

    drawn = BaggingDensity(Framed(), 3, random_state=0).fit(X).sample(30, 0)
    assert list(drawn) == ["u", "v"] and drawn.index.tolist() == list(range(30))
    search = GridSearchCV(Normal(), {}, cv=2, scoring=lambda *_, sample_weight=None: 0.0)
    weights = np.linspace(0.5, 1.5, 120)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The scoring .* sample_weight")
        fitted = GenerativeClassifier(search).fit(X, y, weights).estimators_[1]
    assert_allclose(fitted.best_estimator_.mean_, np.average(X[y], 0, weights[y]))


def test_columns_in_another_order_are_refused():
    frame = pd.DataFrame(X, columns=["u", "v"])
    with pytest.raises(ValueError, match="same order"):
        BaggingDensity(Normal(), 2).fit(frame).score(frame[["v", "u"]])


def test_a_stack_warns_of_members_in_different_units():
    scaled = make_pipeline(StandardScaler(), Normal())
    with pytest.warns(InputWarning, match="'scaled' transforms X"):
        StackingDensity([("raw", Normal()), ("scaled", scaled)]).fit(X)
    flipped = make_pipeline(FunctionTransformer(np.fliplr), Normal())
    StackingDensity([("raw", Normal()), ("flipped", flipped)]).fit(X)
    StackingDensity([("a", scaled), ("b", make_pipeline(StandardScaler(), KernelDensity()))]).fit(X)


@pytest.mark.parametrize("member", [KernelDensity(), GaussianMixture(2)], ids=str)
def test_samples_are_seeded_shuffled_and_in_the_users_columns(member):
    bag = BaggingDensity(member, 2, random_state=0).fit(pd.DataFrame(X, columns=["u", "v"]))
    drawn = bag.sample(600, random_state=0)
    assert drawn.equals(bag.sample(600, random_state=0)) and not drawn.equals(bag.sample(600, 1))
    assert (drawn["u"][:200] > 2.5).mean() == pytest.approx(1 / 3, abs=0.15)


def test_what_a_member_cannot_do_is_absent():
    methods = "sample", "impute", "impute_proba", "forecast_proba", "extend", "predict_next_proba"
    for member, expected in (
        (MarkovChain(), methods),
        (KernelDensity(), ("sample",)),
        (Normal(), ()),
    ):
        stack = StackingDensity([("ours", MarkovChain()), ("other", member)])
        for wrapper in stack, BaggingDensity(MixtureDensity(member)):
            assert tuple(name for name in methods if hasattr(wrapper, name)) == expected
    assert not hasattr(GenerativeClassifier(Normal()), "sample")


def test_what_is_refused(tmp_path):
    for member in GaussianMixture(), BaggingDensity(Lengths()):
        with pytest.raises(TypeError, match=r"EM .* sample_weight"):
            MixtureDensity(member).fit(X)
    with pytest.raises(ValueError, match="cannot allow for late entry"):
        BaggingDensity(make_pipeline(MarkovChain(absorbing=["b"], late_entry=True))).fit(WORDS)
    bag = BaggingDensity(Normal(), 2).fit(X)
    with pytest.raises(ValueError, match="score_samples of Normal must give one log-density"):
        bag.score_samples([[0.0, np.nan]])
    with pytest.raises(TypeError, match="cannot be counted"):
        mean_symbol_probability(bag, X)
    with pytest.raises(TypeError, match="has no impute"):
        check_fit(bag, X)
    with pytest.raises(TypeError, match=r"Normal needs pickle.*joblib\.dump"):
        io.save(bag, tmp_path / "bag.sks")
