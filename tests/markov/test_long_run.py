"""Absorption and passage times. The literal values are those of R's markovchain 0.9.1."""

from itertools import product

import numpy as np
import pytest
from markov_oracle import as_frames, panel, random_table

from sklearn_seq import MarkovChain, MTDEstimator
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning

ERGODIC = [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]]
ABSORBING = [[0.5, 0.3, 0.1, 0.1], [0.2, 0.5, 0.25, 0.05], [0, 0, 1, 0], [0, 0, 0, 1]]


@pytest.fixture(params=["chain", "mtd"])
def build(request):
    if request.param == "chain":
        return MarkovChain.from_parameters
    return lambda matrix, **more: MTDEstimator.from_parameters([1], matrix, **more)


def test_values_equal_those_of_r(build):
    model = build(ABSORBING, labels=list("abcd"))
    table = model.absorption_probabilities()
    assert (table.index.tolist(), table.columns.tolist()) == (["a", "b"], ["c", "d"])
    assert table.to_numpy().ravel() == pytest.approx([0.6578947, 0.3421053, 0.7631579, 0.2368421])
    assert model.mean_passage_times(to=["c", "d"]).tolist() == pytest.approx(
        [4.210526, 3.684211, 0, 0]
    )
    times = [0, 7.142857143, 10, 10, 0, 6.666666667, 10, 8.571428571, 0]
    assert build(ERGODIC).mean_passage_times().to_numpy().ravel() == pytest.approx(times)


def test_a_label_that_may_never_come_takes_for_ever(build):
    model = build([[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]])
    assert model.mean_passage_times().loc[0].tolist() == [0, 2, np.inf, np.inf]
    cycle = build([[0.2, 0.2, 0, 0.6], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    assert cycle.absorption_probabilities()[3].tolist() == pytest.approx([0.75, 0, 0])
    with pytest.raises(ValueError, match="none is absorbing"):
        build(ERGODIC).absorption_probabilities()
    with pytest.raises(ValueError, match="to must hold"):
        model.mean_passage_times(to="dead")


@pytest.mark.parametrize("kind", ["chain", "mtd"])
def test_second_order_times_equal_the_sum_of_survival_chances(kind):
    model = MTDEstimator.from_parameters([0.6, 0.4], [ERGODIC, random_table(1, 3)])
    if kind == "chain":
        model = MarkovChain.from_parameters(random_table(2, 3))
    table = model.transition_table().to_numpy().reshape(3, 3, 3)
    found = model.mean_passage_times()
    assert found.index.tolist() == list(product(range(3), repeat=2))
    for goal in range(3):
        times = np.zeros((3, 3))
        for _ in range(2000):
            times = (1 + np.einsum("abc,bc->ab", table, times)) * (np.arange(3) != goal)
        assert found[goal].to_numpy() == pytest.approx(times.ravel())


def test_a_context_that_nothing_follows_stands_for_its_latest_symbols():
    model = MarkovChain(2).fit(["aab", "bbcc", "cbbc", "bbb", "ccc"])
    # From "ab", like any "b": to "bb" or "bc" at even odds. From "bb", "c" takes 1.5 steps.
    assert model.mean_passage_times().loc[("a", "a"), "c"] == pytest.approx(1 + 1 + 0.5 * 1.5)


def test_a_label_that_nothing_follows_is_taken_to_absorb():
    with pytest.warns(EstimationWarning, match="Nothing was seen to follow 'x', 'y'"):
        table = MarkovChain().fit(["aax", "ay", "ay"]).absorption_probabilities()
    assert table.loc["a"].tolist() == pytest.approx([1 / 3, 2 / 3])


def test_covariates_are_held_and_independence_is_geometric():
    frames = as_frames(panel())
    model = MarkovChain(covariates=["sex"]).fit(frames)
    leaving = model.transition_matrix_.loc[(0, 1), 1]
    assert model.mean_passage_times({"sex": 1}).loc[0, 1] == pytest.approx(1 / leaving)
    assert MarkovChain(0).fit(["aaab"]).mean_passage_times().loc["a", "b"] == pytest.approx(4)


def test_covariates_that_never_occur_together_cannot_be_held():
    X = np.array([[[0, 0, 0], [1, 0, 0]], [[1, 1, 1], [0, 1, 1]]])
    with pytest.raises(ValueError, match="No transition was seen"):
        MarkovChain(covariates=[1, 2]).fit(X).stationary_distribution({1: 0, 2: 1})


def test_an_mtd_is_absorbed_once_all_its_lags_are():
    table = MTDEstimator.from_parameters([0.5, 0.5], ABSORBING).absorption_probabilities()
    assert len(table) == 14
    assert table.sum(axis=1).to_numpy() == pytest.approx(1)
    # The chance of ending in 2 is a mean of those of the first-order chain from the two lags.
    assert table.loc[(0, 2), 2] == pytest.approx((0.6578947 * 0.5 + 1) / 1.5)


def test_an_mtd_invents_no_way_out_of_a_label_that_nothing_followed():
    visits = [["home", "cart", "buy"], ["home", "cart", "home", "exit"], ["home", "exit"]]
    with pytest.warns(EstimationWarning, match="Nothing was seen to follow 'buy', 'exit'"):
        ends = MTDEstimator(1, random_state=0).fit(visits).absorption_probabilities()
    assert ends["buy"].tolist() == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")
def test_moves_too_rare_to_count_warn_if_they_decide_the_long_run(build):
    def shares(a, b):
        return build([[1 - a, a], [b, 1 - b]]).stationary_distribution().tolist()

    assert shares(1e-13, 3e-13) == pytest.approx([0.75, 0.25])
    assert shares(1e-16, 0.5) == pytest.approx([1, 0])
    assert shares(0, 0) == pytest.approx([0.5, 0.5])
    with pytest.warns(ApproximationWarning, match="taken for 0"):
        shares(1e-16, 3e-16)
