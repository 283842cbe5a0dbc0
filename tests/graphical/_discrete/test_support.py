"""Structural zeros, against a Poisson regression on the cells that are left."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from graphical_oracle import all_cells, design_matrix, hide, poisson_fit, random_table, random_terms
from scipy.optimize import minimize
from scipy.special import softmax, xlogy
from sklearn.base import clone

from sklearn_seq import LogLinearModel, io

COUNTS = np.array([[0, 20, 5, 3], [15, 0, 12, 6], [4, 14, 0, 18], [2, 5, 22, 0]]).ravel()
CELLS = all_cells({"origin": "abcd", "goal": "abcd"})
DIAGONAL = CELLS[COUNTS == 0]
SPELLINGS = {
    "dicts": DIAGONAL.to_dict("records"),
    "tuples": [(x, x) for x in "abcd"],
    "array": DIAGONAL.to_numpy(),
    "frame": DIAGONAL[["goal", "origin"]],
    "index": pd.MultiIndex.from_frame(DIAGONAL),
    "mask": np.eye(4, dtype=bool),
    "crosstab": pd.crosstab(DIAGONAL["origin"], DIAGONAL["goal"]) > 0,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_quasi_independence(spelling, tmp_path):
    model = clone(LogLinearModel(".^1", structural_zeros=SPELLINGS[spelling]))
    io.save(model.fit(CELLS, sample_weight=COUNTS), tmp_path / "model.sks")
    model = io.load(tmp_path / "model.sks")
    assert (round(model.deviance_, 2), model.df_, model.n_parameters_) == (43.72, 5, 6)
    assert np.isneginf(model.score_samples(CELLS)).tolist() == (COUNTS == 0).tolist()
    assert "notice" not in model.summary().figures
    test = model.test_add("origin", "goal")
    assert (test.statistic, test.df) == (pytest.approx(model.deviance_), 5)


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.SparseDataWarning")
@pytest.mark.parametrize("seed", range(20))
def test_any_model_is_the_regression_on_the_possible_cells(seed):
    rng = np.random.default_rng(seed)
    cells, counts = random_table(rng, 5, 3)
    zeros = [
        cells.iloc[rng.integers(len(cells))][rng.choice(list(cells), 2 + k % 2, False)].to_dict()
        for k in range(rng.integers(1, 5))
    ]
    kept = ~np.any([(cells[list(z)] == pd.Series(z)).all(axis=1) for z in zeros], axis=0)
    terms, optimizer = random_terms(rng, cells), ["auto", "junction_tree"][seed % 2]
    model = LogLinearModel(
        terms, optimizer=optimizer, structural_zeros=zeros, handle_unknown="error"
    )
    model.fit(cells, sample_weight=counts * kept)
    expected, rank = poisson_fit(cells[kept], counts[kept], terms)
    np.testing.assert_allclose(model.fitted_counts()[kept], expected, atol=1e-6)
    assert (model.n_parameters_, model.df_) == (rank - 1, kept.sum() - rank)
    assert model.independence_df_ == rank - design_matrix(cells[kept], "abcde").shape[1]
    assert model.deviance_ == pytest.approx(2 * xlogy(counts[kept], counts[kept] / expected).sum())
    p = np.exp(model.score_samples(cells))
    assert (p > 0).tolist() == kept.tolist() and p.sum() == pytest.approx(1)
    assert np.isfinite(model.score_samples(model.sample(300, random_state=0))).all()


def test_incomplete_rows_put_nothing_in_impossible_cells():
    X = hide(CELLS.loc[CELLS.index.repeat(COUNTS)], 0.3).dropna(how="all")
    model = LogLinearModel(".^1", structural_zeros=DIAGONAL).fit(X)
    cells = CELLS[COUNTS > 0]
    agrees = ((cells.to_numpy() == X.to_numpy()[:, None]) | X.isna().to_numpy()[:, None]).all(
        axis=2
    )

    def maximum(design):
        start = np.zeros(design.shape[1])
        return -minimize(lambda b: -np.log(agrees @ softmax(design @ b)).sum(), start).fun

    best = maximum(design_matrix(cells, [["origin"], ["goal"]]))
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-5)
    assert model.deviance_ == pytest.approx(2 * (maximum(np.eye(12)) - best), abs=1e-3)
    filled = model.impute(X)
    assert (filled["origin"] != filled["goal"]).all()


def test_a_search_takes_no_edge_for_what_the_zeros_explain():
    X = pd.DataFrame(np.random.default_rng(0).integers(3, size=(900, 4)), columns=list("abcd"))
    X["d"] = X["d"].where(X.index % 2 == 0, X["c"])
    X = X[X["a"] != X["b"]]
    zeros = [{"a": k, "b": k} for k in range(3)]
    assert LogLinearModel(criterion="bic").fit(X).formula_ == "a:b + c:d"
    for selection in "forward", "backward":
        model = LogLinearModel(selection=selection, criterion="bic", structural_zeros=zeros).fit(X)
        assert model.formula_ == "a + b + c:d"
        assert model.query("b", {"a": 1})[1] == 0


def test_an_absorbing_state_in_a_panel_whose_table_is_never_built():
    rng = np.random.default_rng(0)
    is_dead = (rng.random((2000, 30)) < 0.03).cumsum(axis=1) > 0
    X = np.where(is_dead, 2, rng.integers(2, size=is_dead.shape))
    zeros = [{t: 2, t + 1: [0, 1]} for t in range(29)]
    model = LogLinearModel([[t, t + 1] for t in range(29)], structural_zeros=zeros).fit(X)
    assert model.n_parameters_ == 2 + 29 * 4
    assert model.df_ == (2**31 - 1) - 1 - model.n_parameters_
    assert model.query(29, {3: 2}).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("zeros", "message"),
    [
        ([("a", "b")], "rule out 1 of the rows.*origin=a.*weight 0"),
        ([("a", "z")], "unknown label 'z' for column 'goal'"),
        ([{"from": "a"}], "unknown name 'from'"),
        ([("a", "a", "a")], "one label, or None for any, for each of 'origin', 'goal'"),
        ({"origin": ["a", "b"], "goal": ["a", "b"]}, "could mean two things"),
        ([(None, None)], "without any label"),
        ([{"origin": list("abcd")}], "no possible cell"),
        ("diagonal", "must be a list of dicts"),
    ],
)
def test_bad_zeros(zeros, message):
    with pytest.raises(ValueError, match=message):
        LogLinearModel(".^1", structural_zeros=zeros).fit(CELLS, sample_weight=COUNTS)


@pytest.mark.parametrize(
    "zero",
    [
        {"origin": "a", "goal": "a"},
        pd.Series({"goal": "a", "origin": "a"}),
        ("a", "a"),
        pl.DataFrame({"origin": ["a"], "goal": ["a"]}),
    ],
)
def test_one_cell_needs_no_list(zero):
    model = LogLinearModel(".^1", structural_zeros=zero).fit(CELLS, sample_weight=COUNTS)
    assert np.flatnonzero(np.isneginf(model.score_samples(CELLS))).tolist() == [0]
