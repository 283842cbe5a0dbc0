import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.neighbors import KernelDensity
from toy_data import sticky_rows

from sklearn_seq import (
    APFAClassifier,
    APFADensity,
    BaggingDensity,
    GenerativeClassifier,
    MarkovChain,
    ModelImputer,
)
from sklearn_seq.exceptions import InputWarning

X = np.vstack([sticky_rows(0, 150, n_symbols=2), sticky_rows(1, 50, noise=1)])
y = np.repeat(["sticky", "free"], [150, 50])


def test_bayes_rule_on_a_shared_alphabet_when_a_class_lacks_a_symbol():
    density = APFADensity(categories=[0, 1, 2], handle_unknown="error")
    joint = [
        density.fit(X[y == c]).score_samples(X) + np.log(np.mean(y == c)) for c in np.unique(y)
    ]
    assert_allclose(APFAClassifier().fit(X, y).predict_proba(X), softmax(joint, axis=0).T)


def test_class_prior():
    even = APFAClassifier(class_prior=[0.5, 0.5]).fit(X, y).predict_proba(X)
    tilted = APFAClassifier(class_prior={"sticky": 0.1, "free": 0.9}).fit(X, y).predict_proba(X)
    assert_allclose(tilted[:, 0] / tilted[:, 1], 9 * even[:, 0] / even[:, 1])
    for prior in [0.5, 0.6], [1.0], [-1, 2], {"free": 1}, "uniform":
        with pytest.raises(ValueError, match=r"class_prior must give .* 'free', 'sticky'"):
            APFAClassifier(class_prior=prior).fit(X, y)


def test_rows_without_evidence_get_the_prior():
    assert_allclose(APFAClassifier().fit(X, y).predict_proba([[9, None] * 2 + [9]]), [[0.25, 0.75]])
    model = APFAClassifier(smoothing=0).fit(["aa", "bb"] * 9, [0, 1] * 9)
    assert_allclose(model.predict_proba(["ab", "aa"]), [[0.5, 0.5], [1, 0]])


def test_class_of_weight_zero_is_absent():
    assert APFAClassifier().fit(X, y, sample_weight=y == "free").classes_.tolist() == ["free"]


def test_samples_belong_to_their_classes():
    frame = pd.DataFrame(X, columns=list("abcde"))
    rows, classes = APFAClassifier(smoothing=0).fit(frame, y).sample(2000, random_state=0)
    assert rows.columns.tolist() == list("abcde")
    assert np.mean(classes == "free") == pytest.approx(0.25, abs=0.03)
    assert (rows[classes == "sticky"].max() == 1).all()
    assert (rows[classes == "free"].max() == 2).all()


def test_results_do_not_depend_on_n_jobs():
    one, two = (APFAClassifier(n_jobs=n).fit(X, y).predict_proba(X) for n in (1, 2))
    assert_array_equal(one, two)


def test_failed_fit_keeps_the_earlier_one():
    model = APFAClassifier().fit(X, y)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match=r"y is missing .* in row 1"):
        model.fit(X[:2, :3], ["a", None])
    assert_array_equal(model.predict_proba(X), before)


def test_generative_classifier_over_an_apfa_is_the_apfa_classifier():
    general = GenerativeClassifier(APFADensity("bic")).fit(X, y)
    assert_array_equal(general.predict_proba(X), APFAClassifier("bic").fit(X, y).predict_proba(X))


def test_generative_classifier_over_a_density_from_elsewhere():
    weights = 1 + np.arange(len(X)) % 3
    model = GenerativeClassifier(KernelDensity()).fit(X, y, sample_weight=weights)
    joint = [
        KernelDensity().fit(X[y == c], sample_weight=weights[y == c]).score_samples(X)
        + np.log(weights[y == c].sum())
        for c in model.classes_
    ]
    assert_allclose(model.predict_proba(X), softmax(joint, axis=0).T)
    with pytest.raises(TypeError, match="sample needs a sklearn_seq density"):
        model.sample()
    with pytest.raises(TypeError, match="estimator must be a density"):
        GenerativeClassifier(APFAClassifier()).fit(X, y)


def test_a_prior_is_read_by_label_and_renormalised():
    X, y = ["ab", "ba", "ba", "bb"], pd.Series(["p", "q", "q", "q"])

    def prior(given, y=y):
        return GenerativeClassifier(MarkovChain(), given).fit(X, y).class_prior_.tolist()

    assert prior(y.value_counts(normalize=True)) == [0.25, 0.75]
    assert prior(pd.Series({1: 0.75, 0: 0.25}), [0, 1, 1, 1]) == [0.25, 0.75]
    assert prior(pd.Series([0.25, 0.75])) == [0.25, 0.75]
    assert prior({"r": 0.5, "q": 0.375, "p": 0.125}) == [0.25, 0.75]
    for bad in ({"p": 1.0}, {"p": 0, "q": 0, "r": 1}, {"p": "x", "q": 1}, [1.0]):
        with pytest.raises(ValueError, match="class_prior must give"):
            prior(bad)


def test_a_generator_as_seed_gives_one_result_on_every_backend():
    X = np.random.default_rng(0).integers(3, size=(60, 5))
    bag = BaggingDensity(MarkovChain(), 2, random_state=np.random.RandomState(0))
    y = np.arange(60) % 3
    members = GenerativeClassifier(bag, n_jobs=2).fit(X, y).estimators_
    with joblib.parallel_config("loky"):
        others = GenerativeClassifier(bag, n_jobs=2).fit(X, y).estimators_
    assert [m.score(X) for m in members] == [m.score(X) for m in others]


def test_imputer_names_its_output_after_a_fit_on_strings():
    imputer = ModelImputer(MarkovChain()).fit(["abb", "ba"])
    assert imputer.get_feature_names_out().tolist() == ["x0", "x1", "x2"]


def test_a_prior_whose_index_names_no_class_is_read_by_position():
    model = APFAClassifier(class_prior=pd.Series([0.3, 0.7], ["no", "yes"]))
    with pytest.warns(InputWarning, match="names none of the classes"):
        assert model.fit(["a", "b"], [0, 1]).class_prior_.tolist() == [0.3, 0.7]
