import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from toy_data import all_rows, sticky_rows

from sklearn_seq import (
    APFADensity,
    BaggingDensity,
    GaussianGraphicalModel,
    LogLinearModel,
    MarkovChain,
    MixtureDensity,
    StackingDensity,
)

X = sticky_rows(0, 120, 4)
MEMBERS = [("apfa", APFADensity()), ("chain", MarkovChain())]


def test_weights_maximise_the_score_out_of_fold():
    members = [(name, clone(m).set_params(handle_unknown="error")) for name, m in MEMBERS]
    stack = StackingDensity(members, cv=KFold(3)).fit(X)
    a, b = (
        np.concatenate([clone(m).fit(X[i]).score_samples(X[j]) for i, j in KFold(3).split(X)])
        for _, m in members
    )
    best = minimize_scalar(
        lambda w: -np.log(w * np.exp(a) + (1 - w) * np.exp(b)).sum(), None, [0, 1]
    )
    assert_allclose(stack.weights_, [best.x, 1 - best.x], atol=1e-3)
    assert_allclose(stack.cv_scores_, [a.mean(), b.mean()])
    alone = np.exp([clone(m).fit(X).score_samples(X) for _, m in members])
    assert_allclose(np.exp(stack.score_samples(X)), stack.weights_ @ alone)


def test_a_member_that_memorises_gets_no_weight():
    noise = np.random.default_rng(0).integers(3, size=(200, 8))
    members = [("all", APFADensity(None, smoothing=0.01)), ("none", LogLinearModel(".^1"))]
    assert StackingDensity(members).fit(noise).weights_[0] < 0.01


@pytest.mark.parametrize("table", [APFADensity(), LogLinearModel(".^2")], ids=str)
def test_columns_with_labels_of_their_own_are_translated(table):
    data, space = pd.DataFrame(X + np.array([0, 1, 1, 2])), all_rows(4, 5)
    stack = StackingDensity([("table", table), ("chain", MarkovChain(1, homogeneous=False))])
    stack.fit(data).weights_ = np.array([0.5, 0.5])
    known = (space >= [0, 1, 1, 2]).all(axis=1) & (space <= [2, 3, 3, 4]).all(axis=1)
    first, second = (np.exp(member.score_samples(space)) for member in stack.estimators_)
    joint = (first * known + second) * (space[:, 0] == 1) * (space[:, 2] == 2)
    row = pd.DataFrame([[1, None, 2, None]], dtype=float)
    expected = [np.bincount(space[:, j], joint) / joint.sum() for j in (1, 3)]
    assert_allclose(stack.impute_proba(row), expected)
    assert stack.impute(row, "joint").to_numpy().tolist() == [space[joint.argmax()].tolist()]
    drawn = stack.impute(row.loc[[0] * 4000], "draw", random_state=0)[3].astype(int)
    assert_allclose(np.bincount(drawn, minlength=5) / 4000, expected[1], atol=0.03)
    assert_allclose(stack.sample(4000, random_state=0).mean(), data.mean(), atol=0.1)


def test_members_are_tuned_by_name_and_can_be_wrapped():
    stack = StackingDensity(MEMBERS, cv=2)
    grid = {"chain__order": [0, 2], "apfa": [LogLinearModel(".^1")]}
    best = GridSearchCV(stack, grid, cv=2).fit(X).best_estimator_
    assert best.named_estimators_.chain.order == 2 and MEMBERS[1][1].order == 1
    assert isinstance(best.named_estimators_.apfa, LogLinearModel)
    for wrapper in (BaggingDensity(stack, 2), MixtureDensity(stack, n_init=1, tol=1)):
        assert wrapper.set_params(random_state=0).fit(X).score(X) > MarkovChain(0).fit(X).score(X)


def test_measurements_can_be_stacked():
    data = np.random.default_rng(0).normal(size=(200, 1)) + sticky_rows(0, 200, 3)
    stack = StackingDensity([(f, GaussianGraphicalModel(f)) for f in (".^1", ".^.")]).fit(data)
    assert stack.weights_[1] > 0.9
    assert 0 < stack.impute(np.array([[np.nan, 1, 1]]))[0, 0] < 2


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([MarkovChain()], r"\(name, density\) pairs"),
        ([("a", MarkovChain()), ("a", MarkovChain())], "distinct names"),
        ([("a", MarkovChain()), ("b", LogLinearModel([[0, 1]]))], "score different cells"),
        ([("a", MarkovChain()), ("b", APFADensity(categories=range(4)))], "'b' has the label 3"),
    ],
)
def test_members_that_cannot_be_mixed(members, message):
    with pytest.raises(ValueError, match=message):
        StackingDensity(members).fit(X)


def test_a_stack_inside_a_stack_is_recoded_like_any_member():
    rows = ["aab", "abb", "bba", "bab"] * 10
    inner = StackingDensity([("narrow", MarkovChain(2))], 2)
    wider = MarkovChain(categories=["c", "b", "a"])
    stack = StackingDensity([("inner", inner), ("wider", wider)], 2).fit(rows)
    completions = np.exp(stack.score_samples(["acb", "abb", "aab"]))
    expected = dict(zip("cba", completions / completions.sum(), strict=True))
    found = stack.impute_proba([["a", None, "b"]]).iloc[0].to_dict()
    assert found == pytest.approx(expected, abs=0.01)
