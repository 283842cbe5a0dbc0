import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold
from toy_data import all_rows, hide_cells, sticky_rows

from sklearn_seq import (
    APFADensity,
    DoubleChainMarkovModel,
    GaussianGraphicalModel,
    LogitChain,
    LogLinearModel,
    MarkovChain,
    MixtureDensity,
    MTDEstimator,
    StackingDensity,
)
from sklearn_seq.exceptions import EstimationWarning

MEMBERS = [
    MarkovChain(),
    MarkovChain(2, homogeneous=False),
    MTDEstimator(random_state=0),
    DoubleChainMarkovModel(order=0, n_init=1, random_state=0),
    LogLinearModel(".^1"),
    LogLinearModel(".^2"),
    APFADensity(),
]
X = sticky_rows(0, 120, 4)


def typology(n_rows, seed=0, n_steps=12):
    """People who stay, who cycle upwards, and who cycle downwards."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    shape = n_rows, n_steps
    moves = np.where(rng.random(shape) < 0.7, kind[:, None], rng.integers(3, size=shape))
    moves[:, 0] = rng.integers(3, size=n_rows)
    return moves.cumsum(axis=1) % 3, kind


def test_first_symbols_tell_clusters_apart():
    model = MixtureDensity(MarkovChain(), random_state=0).fit(["aaaa"] * 40 + ["bbbb"] * 40)
    assert sorted(model.predict(["aaaa", "bbbb"])) == [0, 1]
    assert_allclose(model.weights_, 0.5, atol=1e-3)


@pytest.mark.parametrize("member", MEMBERS, ids=str)
def test_one_component_is_the_plain_model(member):
    gaps = hide_cells(X, 0.1)
    mixture, plain = MixtureDensity(member, 1).fit(gaps), clone(member).fit(gaps)
    assert_allclose(mixture.score_samples(X), plain.score_samples(X), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.SklearnSeqWarning")
@pytest.mark.parametrize("share", [0, 0.15])
@pytest.mark.parametrize("member", MEMBERS, ids=str)
def test_em_never_goes_down_and_agrees_with_enumeration(member, share):
    member, gaps = clone(member).set_params(smoothing=0), hide_cells(X, share)
    model = MixtureDensity(member, n_init=1, max_iter=8, random_state=0).fit(gaps)
    assert (np.diff(model.log_likelihood_path_) >= -1e-8).all()
    space = all_rows(4, 3)
    joint = np.exp([m.score_samples(space) for m in model.estimators_]) * model.weights_[:, None]
    matches = ((gaps[:, None] == space) | np.isnan(gaps[:, None])).all(axis=2) @ joint.T
    assert_allclose(np.exp(model.score_samples(gaps)), matches.sum(axis=1))
    assert_allclose(model.predict_proba(gaps), matches / matches.sum(axis=1)[:, None], atol=1e-12)


@pytest.mark.parametrize("share", [0, 0.2])
def test_recovers_a_mixture_of_chains(share):
    X, kind = typology(1500)
    model = MixtureDensity(MarkovChain(), 3, n_init=2, random_state=0).fit(hide_cells(X, share, 1))
    assert_allclose(model.weights_, [0.5, 0.3, 0.2], atol=0.03)
    for k, member in enumerate(model.estimators_):
        assert_allclose(member.transition_matrix_, 0.1 + 0.7 * np.roll(np.eye(3), k, 1), atol=0.05)
    assert (model.predict(X) == kind).mean() > 0.95
    assert model.n_parameters_ == 3 * (6 + 2) + 2


def test_gaps_are_summed_out_at_the_maximum():
    X, options = hide_cells(typology(300, n_steps=8)[0], 0.3), {"n_init": 2, "random_state": 0}
    model = MixtureDensity(MarkovChain(smoothing=0), 3, **options).fit(X)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    truth = [
        MarkovChain.from_parameters(0.1 + 0.7 * np.roll(np.eye(3), k, 1), [1 / 3] * 3)
        for k in range(3)
    ]
    value = np.log([0.5, 0.3, 0.2] @ np.exp([chain.score_samples(X) for chain in truth])).sum()
    assert 0 < 2 * (model.log_likelihood_ - value) < chi2(model.n_parameters_).ppf(0.999)
    assert model.n_iter_ < 10  # The members, which are slow, have next to nothing left to do.


def test_plain_logit_chains_are_chains():
    X, _ = typology(150)
    logit, chain = (
        MixtureDensity(member, n_init=1, random_state=0).fit(X)
        for member in (LogitChain(1, ["lags"], penalty=None), MarkovChain())
    )
    assert logit.bic_ == pytest.approx(chain.bic_, abs=0.01)


def test_opposite_effects_of_a_covariate_survive_the_penalty():
    rng = np.random.default_rng(0)
    price, sign = rng.normal(size=(100, 12)), np.repeat([1, -1], [60, 40])
    buys = rng.logistic(size=price.shape) < 2 * sign[:, None] * price
    X = [pd.DataFrame({"buys": b, "price": p}) for b, p in zip(buys, price, strict=True)]
    member = LogitChain(1, ["lags"], covariates=["price"])
    model = MixtureDensity(member, n_init=2, tol=0.01, random_state=0).fit(X)
    effects = [m.coefficients().set_index("term").estimate["price"] for m in model.estimators_]
    assert_allclose(effects, [2, -2], atol=0.5)


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: StackingDensity([("only", m)], cv=2)])
def test_samples_of_a_given_shape_and_the_next_symbol(wrap):
    rows = [[*"aaaa", "f"], [*"bbbb", "m"], [*"abab", "f"], [*"baba", "m"]] * 20
    X = pd.DataFrame(rows, columns=[*"wxyz", "sex"]).rename(index=str)
    member = MarkovChain(covariates=["sex"], smoothing=0)
    model = wrap(MixtureDensity(member, n_init=4, random_state=0)).fit(X)
    assert model.sample(3, length=6).shape == (3, 7)
    drawn = model.sample(8, 0, covariates={"sex": [["f"], ["m"]] * 4})
    assert drawn["sex"].tolist() == ["f", "m"] * 4 and drawn["w"].tolist() == ["a", "b"] * 4
    forecast = model.predict_next_proba(X[:4])
    assert forecast.index.equals(X.index[:4])
    assert_allclose(forecast["a"], [1, 0, 1, 0], atol=1e-3)


def test_members_of_fixed_width_take_no_length():
    model = MixtureDensity(LogLinearModel(".^1"), 1).fit(X)
    assert not hasattr(model, "predict_next_proba")
    with pytest.raises(ValueError, match="fixed columns"):
        model.sample(length=3)


def test_a_search_and_bic_find_the_number_of_clusters():
    X, _ = typology(400)
    model, grid = MixtureDensity(MarkovChain(), n_init=4, random_state=0), range(1, 6)
    search = GridSearchCV(model, {"n_components": grid}, cv=KFold(3)).fit(X)
    assert search.best_params_ == {"n_components": 3}
    assert np.argmin([model.set_params(n_components=n).fit(X).bic_ for n in grid]) == 2


@pytest.mark.parametrize("share", [0, 0.3])
def test_latent_class_analysis_recovers_its_classes(share):
    rng = np.random.default_rng(0)
    chances = np.array([[0.9] * 6, [0.9, 0.9, 0.9, 0.1, 0.1, 0.1], [0.1] * 6])
    answers = rng.random((4000, 6)) < chances[rng.choice(3, 4000, p=[0.5, 0.3, 0.2])]
    model = MixtureDensity(LogLinearModel(".^1"), 3, n_init=4, random_state=0)
    model.fit(hide_cells(answers, share, seed=1))
    yes = np.where(np.eye(6), 1, np.nan)
    assert_allclose(np.exp([m.score_samples(yes) for m in model.estimators_]), chances, atol=0.04)
    assert_allclose(model.weights_, [0.5, 0.3, 0.2], atol=0.03)
    assert model.n_parameters_ == 20


def test_a_mixture_of_normal_densities_is_scikit_learns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2)) + 4 * (np.arange(300) < 100)[:, None]
    ours = MixtureDensity(GaussianGraphicalModel(".^."), random_state=0).fit(X)
    theirs = GaussianMixture(2, tol=1e-9, reg_covar=0, random_state=0).fit(X)
    assert ours.bic_ == pytest.approx(theirs.bic(X), abs=1e-2)
    assert adjusted_rand_score(ours.predict(X), theirs.predict(X)) == 1


def test_an_empty_cluster_is_reported_and_leaves_finite_scores():
    with pytest.warns(EstimationWarning, match="Lower n_components from 4"):
        model = MixtureDensity(MarkovChain(), 4, random_state=0).fit(["aaaa", "abab"] * 20)
    assert np.isfinite(model.score_samples(["aaaa", "bbba"])).all()
    assert np.isfinite(model.predict_proba(["bbba"])).all()


def test_a_cluster_that_loses_all_rows_is_reported():
    """After a warm start on other data, no row has any chance under the second cluster."""
    model = MixtureDensity(MarkovChain(categories=["a", "b"]), warm_start=True, random_state=0)
    model.fit(["a" * 40] * 30 + ["ab" * 20] * 20)
    with pytest.warns(EstimationWarning, match="most probable in cluster 1"):
        model.fit(["a" * 40] * 30)
    assert np.isfinite(model.score_samples(["aaaa", "abab"])).all()


def test_clusters_that_cannot_be_fitted_are_refused():
    class Picky(BaseEstimator):
        def fit(self, X, y=None, sample_weight=None):
            if sample_weight is not None:
                raise ValueError("It takes whole rows only.")
            return self

        def score_samples(self, X):
            return np.zeros(len(X))

    with pytest.raises(ValueError, match="n_components=3 exceeds the number of rows"):
        MixtureDensity(MarkovChain(), 3).fit(["ab", "ba"])
    with pytest.raises(ValueError, match=r"Every start led to .* whole rows only"):
        MixtureDensity(Picky(), random_state=0).fit(X)


def test_warm_start_goes_on_and_jobs_change_nothing():
    X, _ = typology(200)
    model = MixtureDensity(MarkovChain(), 3, n_init=4, random_state=0).fit(X)
    clusters, value = model.predict(X), model.log_likelihood_
    assert clone(model).set_params(n_jobs=2).fit(X).log_likelihood_ == value
    model.set_params(warm_start=True).fit(X)
    assert_array_equal(model.predict(X), clusters)
    assert model.log_likelihood_ == pytest.approx(value, abs=0.01)
    with pytest.raises(ValueError, match="warm_start needs the labels"):
        model.fit(X + 1)


def test_defaults_reach_the_best_known_mixture_of_chains_on_mvad(dataset):
    X = dataset("mvad").iloc[:, 14:]
    model = MixtureDensity(MarkovChain(smoothing=0), 3)
    values = [model.set_params(random_state=seed).fit(X).log_likelihood_ for seed in range(10)]
    assert sum(value > -10465.67 for value in values) >= 9
