from itertools import product

import numpy as np
import pandas as pd
import pytest
from markov_oracle import random_table

from sklearn_seq import MarkovChain, MTDEstimator, io

P = np.array([[0.8, 0.2, 0.0], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])
START = np.array([0.5, 0.3, 0.2])
ROWS = np.array(list(product(range(3), repeat=4)))
A, B, C, D = ROWS.T
FRAME = pd.DataFrame(P, list("zxy"), list("zxy"))


def test_first_order_chain_is_the_given_one(tmp_path):
    model = MarkovChain.from_parameters(P, START)
    io.save(model, tmp_path / "model.sks")
    for copy in (model, io.load(tmp_path / "model.sks")):
        assert np.exp(copy.score_samples(ROWS)) == pytest.approx(
            START[A] * P[A, B] * P[B, C] * P[C, D]
        )
        assert copy.transition_matrix_.to_numpy() == pytest.approx(P)
        assert copy.summary().figures["parameters"] == 6
    draws = model.sample(4000, 2, random_state=0)
    assert pd.crosstab(*draws.T, normalize=True).to_numpy() == pytest.approx(
        START[:, None] * P, abs=0.02
    )
    with pytest.raises(ValueError, match="no confidence intervals"):
        model.confidence_intervals()


def test_frames_are_read_by_label():
    model = MarkovChain.from_parameters(FRAME.iloc[::-1], {"x": 1, "y": 0, "z": 0}, list("xyz"))
    assert model.transition_matrix_.loc[list("zxy"), list("zxy")].to_numpy() == pytest.approx(P)
    assert model.sample(3, 1).tolist() == [["x"]] * 3


def test_the_start_decides_the_long_run_of_a_reducible_chain():
    model = MarkovChain.from_parameters(np.eye(3), START)
    assert model.stationary_distribution().to_numpy() == pytest.approx(START)


def test_second_order_chain_takes_either_kind_of_start():
    table, joint = random_table(2, 3), START[:, None] * P
    rest = table[A, B, C] * table[B, C, D]
    model = MarkovChain.from_parameters(table.reshape(9, 3), joint.ravel())
    assert np.exp(model.score_samples(ROWS)) == pytest.approx(joint[A, B] * rest)
    model = MarkovChain.from_parameters(model.transition_matrix_.iloc[::-1], START)
    assert np.exp(model.score_samples(ROWS)) == pytest.approx(START[A] * table[A, A, B] * rest)


def test_contexts_that_cannot_occur_may_be_left_out():
    table = MarkovChain(2).fit(["aabaabaab"]).transition_matrix_
    assert MarkovChain.from_parameters(table).score(["abaab"]) == pytest.approx(np.log(1 / 3))
    with pytest.raises(ValueError, match=r"no row for \('b', 'a'\)"):
        MarkovChain.from_parameters(table.iloc[:2])
    with pytest.raises(ValueError, match="lacks rows that follow initial"):
        MarkovChain.from_parameters(table, {"b": 1})
    with pytest.raises(ValueError, match="must be lags alone"):
        MarkovChain.from_parameters(table.rename_axis(["position", "lag 1"]))


@pytest.mark.parametrize("matrices", [P, [P, P[::-1], P[[1, 0, 2]]]], ids=["mtd", "mtdg"])
def test_mtd_is_the_given_one(matrices):
    model, q = (
        MTDEstimator.from_parameters([0.5, 0.3, 0.2], matrices, START),
        np.broadcast_to(matrices, (3, 3, 3)),
    )

    def step(y, *lags):
        return 0.5 * q[0, lags[0], y] + 0.3 * q[1, lags[1], y] + 0.2 * q[2, lags[2], y]

    expected = START[A] * step(B, A, A, A) * step(C, B, A, A) * step(D, C, B, A)
    assert np.exp(model.score_samples(ROWS)) == pytest.approx(expected)
    assert model.summary().tables["weights"]["weight"].tolist() == [0.5, 0.3, 0.2]
    X = model.sample(200, 50, random_state=0)
    fitted = MTDEstimator(3, model.variant, init=model).fit(X)
    assert fitted.transition_table().to_numpy() == pytest.approx(
        model.transition_table().to_numpy(), abs=0.05
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([FRAME * [1, 1, 2]], r"has 1.2 in row 'y', column 'y'"),
        ([FRAME * [1, 1, 0.5]], "Row 'x' of transition_matrix sums to 0.9,"),
        ([FRAME.replace(0.7, np.nan)], "nan in row 'x', column 'x'"),
        ([P.T], "transpose"),
        ([P[:2]], r"shape \(2, 3\), but needs \(3, 3\)"),
        ([FRAME.rename(index={"x": "w"})], "has the row 'w'"),
        ([FRAME.rename(index={"x": "y"})], "row 'y' twice"),
        ([[[1], [0, 1]]], "rows of one length"),
        ([P, [0.5, 0.5, 0.5]], "initial sums to 1.5"),
        ([P, None, ["a", "a", "b"]], "distinct labels"),
    ],
)
def test_invalid_numbers_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        MarkovChain.from_parameters(*arguments)


def test_invalid_terms_are_named():
    with pytest.raises(ValueError, match=r"weights has -0\.2 for 'lag 1'"):
        MTDEstimator.from_parameters([-0.2, 1.2], P)
    with pytest.raises(ValueError, match=r"Row 0 of transition_matrices\[1\]"):
        MTDEstimator.from_parameters([0.5, 0.5], [P, P / 2])
    with pytest.raises(ValueError, match="one per lag"):
        MTDEstimator.from_parameters([0.5, 0.3, 0.2], [P, P])


def test_a_named_start_may_leave_out_labels():
    model = MarkovChain.from_parameters(np.full((3, 3), 1 / 3), {"c": 0.75, "a": 0.25}, [*"abc"])
    assert model.predict_next_proba([[]]).iloc[0].tolist() == pytest.approx([0.25, 0, 0.75])
    with pytest.raises(ValueError, match="initial has the entry 'd'"):
        MarkovChain.from_parameters(np.eye(3), {"d": 1}, [*"abc"])


def test_a_given_mtd_can_absorb():
    Q = [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2], [0, 0, 1]]
    model = MTDEstimator.from_parameters([0.5, 0.5], Q, [1, 0, 0], absorbing=[2])
    assert np.exp(model.score_samples([[0, 1, 2, 2]])) == pytest.approx(0.15 * 0.125)
    alive = np.array(model.sample(4000, 120, random_state=0)) != 2
    assert (np.diff(alive.astype(int)) <= 0).all()
    assert model.mean_passage_times(to=2)[0, 0] == pytest.approx(alive.sum() / 4000, rel=0.05)
    with pytest.raises(ValueError, match="leaves the absorbing 1"):
        MTDEstimator.from_parameters([0.5, 0.5], Q, absorbing=[1])


def test_tuple_labels_are_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"single values.*\('a', 1\).*Join the parts"):
        MarkovChain.from_parameters(P, labels=[("a", 1), ("a", 2), ("b", 1)])
