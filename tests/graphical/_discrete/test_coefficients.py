"""Coefficients against a Poisson regression, above all where cells are empty."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from graphical_oracle import all_cells, hide, random_table, random_terms
from scipy.linalg import null_space
from scipy.optimize import linprog

from sklearn_seq import LogLinearModel
from sklearn_seq.exceptions import EstimationWarning, InputWarning, SparseDataWarning

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")


def fit_binary(formula, counts):
    names = "abcd"[: len(counts).bit_length() - 1]
    cells = all_cells(dict.fromkeys(names, range(2))).astype("category")
    return LogLinearModel(formula).fit(cells, sample_weight=counts)


def by_term(table):
    return dict(zip(map("".join, table["term"]), table["coefficient"], strict=True))


def design_of(cells, table, coding):
    """The columns of a regression for the free rows of a table of coefficients, and those rows."""
    columns, free = [], []
    for term, labels in zip(table["term"], table["labels"], strict=True):
        free.append(0 not in labels)
        factors = [
            (cells[name] == label) * 1.0 - (coding == "sum") * (cells[name] == 0)
            for name, label in zip(term, labels, strict=True)
        ]
        columns.append(np.prod([np.ones(len(cells)), *factors], axis=0))
    return np.transpose(columns)[:, free], np.array(free)


def facial_set(design, counts):
    """The cells that are positive in some table with the same margins, by linear programming."""
    n, p = design.shape
    equal = np.hstack([design.T, design.T, -design.T @ (counts > 0)[:, None]])
    bounds = [(0, 1)] * n + [(0, None)] * (n + 1)
    return linprog([-1] * n + [0] * (n + 1), None, None, equal, np.zeros(p), bounds).x[:n] > 0.5


def poisson_regression(design, counts):
    """The coefficients and their errors, which are NaN where there is no estimate."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    kept = facial_set(design, counts)
    _, values, basis = np.linalg.svd(design[kept], full_matrices=False)
    basis = basis[values > 1e-9]
    with warnings.catch_warnings(action="ignore"):  # of perfect fits
        fit = GLM(counts[kept], design[kept] @ basis.T, Poisson()).fit(tol=1e-11, atol=1e-11)
    errors = np.sqrt(np.diag(basis.T @ fit.cov_params() @ basis))
    is_open = np.linalg.norm(null_space(design[kept]), axis=1) > 1e-8
    return np.where(is_open, np.nan, [fit.params @ basis, errors])


@pytest.mark.parametrize(("seed", "coding"), list(product(range(30), ["reference", "sum"])))
def test_sparse_tables_have_the_coefficients_of_a_poisson_regression(seed, coding):
    rng = np.random.default_rng(seed)
    cells, counts = random_table(rng, rng.integers(3, 5), rng.choice([0.7, 2, 8]))
    formula = random_terms(rng, cells) if seed % 2 else ".^2"
    with warnings.catch_warnings(record=True, action="always") as drawn:
        model = LogLinearModel(formula).fit(cells, sample_weight=counts)
        table = model.coefficient_table(coding).assign(plain=model.coefficients(coding).iloc[:, 2])
    design, free = design_of(cells, table, coding)
    expected = poisson_regression(design, counts)
    found = table[["estimate", "std_error", "plain"]][free].replace([-np.inf, np.inf], np.nan)
    np.testing.assert_allclose(found.T, expected[[0, 1, 0]], atol=1e-6)
    assert bool(drawn) == np.isnan(expected).any()


def test_errors_under_structural_zeros_and_from_margins():
    cells = all_cells({"a": range(3), "b": range(3), "c": range(2)})
    kept = (cells["a"] != cells["b"]).to_numpy()
    counts = np.random.default_rng(0).poisson(20, 18) * kept
    model = LogLinearModel("a:c + b", structural_zeros=[(k, k, None) for k in range(3)])
    table = model.fit(cells, sample_weight=counts).coefficient_table(level=0.9)
    estimate, error = poisson_regression(
        design_of(cells, table, "reference")[0][kept], counts[kept]
    )
    expected = [estimate, error, estimate - 1.644854 * error, estimate + 1.644854 * error]
    np.testing.assert_allclose(table.iloc[:, 2:].T, expected, atol=1e-6)
    counts = pd.Series(counts, pd.MultiIndex.from_frame(cells))
    model.set_params(structural_zeros=[{"a": k, "b": k} for k in range(3)])
    model.fit_margins([counts.groupby(["a", "c"]).sum(), counts.groupby("b").sum()])
    errors = model.coefficient_table()["std_error"]
    np.testing.assert_allclose(np.sort(errors), np.sort(error), atol=1e-6)


@pytest.mark.parametrize("formula", ["a:b + b:c", ".^2"])
def test_errors_with_gaps_are_those_of_the_curvature_of_the_likelihood(formula):
    from statsmodels.tools.numdiff import approx_hess3

    rng = np.random.default_rng(0)
    cells = all_cells({"a": range(3), "b": range(2), "c": range(2)})
    X = hide(cells.sample(300, replace=True, random_state=0), 0.35).dropna(how="all")
    weights, rows = rng.integers(1, 4, len(X)), X.to_numpy()[:, None]
    table = LogLinearModel(formula).fit(X, sample_weight=weights).coefficient_table()
    design = design_of(cells, table, "reference")[0]
    agrees = ((cells.to_numpy() == rows) | np.isnan(rows)).all(axis=2)

    def loss(beta):
        return np.exp(design @ beta).sum() - weights @ np.log(agrees @ np.exp(design @ beta))

    covariance = np.linalg.inv(approx_hess3(table["estimate"].to_numpy(), loss, 1e-3))
    np.testing.assert_allclose(table["std_error"], np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_an_empty_margin_leaves_the_other_terms_estimable():
    model = fit_binary(".^2", [0, 0, 0, 0] + [40, 10, 10, 40] * 3)
    with pytest.warns(SparseDataWarning, match="4 of the 11 coefficients.*'a:b'"):
        found = by_term(model.coefficients())
    assert (found["cd"], found["bc"]) == pytest.approx((np.log(16), 0), abs=1e-8)


def test_rows_for_impossible_parents_give_no_contrast():
    with pytest.warns(SparseDataWarning):
        found = by_term(fit_binary(".^.", [0, 0, 10, 20, 30, 5, 7, 40]).coefficients())
    assert not np.isfinite(list(found.values())).any()


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_a_maximum_on_the_boundary_is_noticed_although_no_margin_is_empty(scale):
    with pytest.warns(SparseDataWarning, match="estimate does not exist"):
        model = fit_binary(".^2", scale * np.array([0, 5, 7, 3, 4, 6, 8, 0]))
    with pytest.warns(SparseDataWarning, match="estimate does not exist"):
        assert model.coefficients()["coefficient"].isna().all()
    assert "does not exist" in model.summary().figures["notice"]
    assert model.n_parameters_adjusted_ == 5


def test_tiny_fitted_counts_are_not_taken_for_the_boundary():
    model = fit_binary(".^2", [0, 1, 1, 0, 1, 10**4, 10**4, 1])
    assert model.fitted_counts().min() < 1e-3
    assert np.isfinite(model.coefficients()["coefficient"]).all()


def test_a_model_too_large_to_analyse_still_gives_no_false_coefficient():
    X = pd.DataFrame(np.random.default_rng(0).integers(30, size=(3000, 4)))
    model = LogLinearModel("0:1 + 1:2 + 2:3 + 3:0", smoothing=0).fit(X)
    with pytest.warns(SparseDataWarning, match="may not exist"):
        table = model.coefficients()
    finite = table[np.isfinite(table["coefficient"]) & (table["term"] == (0, 1))]
    with pytest.raises(ValueError, match=r"at most 4,000.*bootstrap"):
        LogLinearModel("0:1:2").fit(X).coefficient_table()
    assert 0 < len(finite) < 29**2
    counts = pd.crosstab(X[0], X[1]).to_numpy()
    assert all(counts[np.ix_([0, a], [0, b])].all() for a, b in finite["labels"])


def test_an_interaction_that_no_row_shows_has_no_coefficient():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(2, size=(400, 3)), columns=list("abc"), dtype=float)
    X.loc[:199, "a"] = X.loc[200:, "b"] = np.nan
    with pytest.warns(EstimationWarning, match="No row has both columns of 'a:b'"):
        model = LogLinearModel("a:b + c").fit(X)
    with pytest.warns(EstimationWarning, match="does not exist"):
        found = by_term(model.coefficients())
    assert np.isnan(found["ab"])
    assert found["c"] == pytest.approx(np.log(X["c"].mean() / (1 - X["c"].mean())))


def test_a_model_too_large_to_analyse_gives_no_coefficient_for_a_hidden_interaction():
    X = pd.DataFrame(np.random.default_rng(0).integers([2, 2, 2, 50, 50], size=(400, 5)) * 1.0)
    X.loc[:199, 0] = X.loc[200:, 1] = np.nan
    with pytest.warns(EstimationWarning, match="No row has both columns of '0:1'"):
        model = LogLinearModel("0:1 + 2 + 3:4").fit(X)
    with pytest.warns(EstimationWarning, match="may not exist"):
        table = model.coefficients()
    found = dict(zip(table["term"], table["coefficient"], strict=True))
    assert np.isnan([found[0, 1], found[0,], found[1,]]).all()
    assert found[2,] == pytest.approx(np.log(X[2].mean() / (1 - X[2].mean())))


def test_a_column_of_counts_that_is_not_given_as_weights_is_noticed():
    table = all_cells({"a": "xy", "b": "uv"}).assign(Freq=[30, 10, 5, 15])
    with pytest.warns(InputWarning, match="'Freq'.*sample_weight"):
        LogLinearModel("a:b").fit(table)
    LogLinearModel("a:b").fit(table, sample_weight=table["Freq"])
    LogLinearModel().fit(pd.concat([table] * 3))
