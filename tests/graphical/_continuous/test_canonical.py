"""Canonical parameters, their standard errors, and the statistics of cells."""

import numpy as np
import pandas as pd
import pytest
from graphical_oracle import EXACT, cells_of, hide, linked_frame
from scipy.special import logsumexp

from sklearn_seq import GaussianGraphicalModel, LogLinearModel, MixedGraphicalModel
from sklearn_seq.exceptions import EstimationWarning

MIXED = linked_frame(1, 300, 2, 2)


def log_likelihood(model, table, X):
    """The log-likelihood as a function of the estimates in a table of coefficients."""
    cells, numbers = cells_of(model), model.continuous_
    agree = np.ones((len(X), len(cells)), dtype=bool)
    for name in cells:
        agree &= (X[[name]].to_numpy() == cells[name].to_numpy()) | X[[name]].isna().to_numpy()
    y = X[numbers].to_numpy()
    patterns = [(s, (~np.isnan(y) == s).all(axis=1)) for s in np.unique(~np.isnan(y), axis=0)]
    parts = []
    for term, labels in zip(table["term"], table["labels"], strict=True):
        where = (
            (cells[[name for name in term if name in cells]] == [*labels]).all(axis=1).to_numpy()
        )
        parts.append((where, [numbers.index(name) for name in term if name in numbers]))

    def function(theta):
        g, h, k = np.zeros(len(cells)), np.zeros((len(cells), len(numbers))), np.eye(len(numbers))
        for value, (where, ys) in zip(theta, parts, strict=True):
            if len(ys) == 2:
                k[ys[0], ys[1]] = k[ys[1], ys[0]] = value
            else:
                (h[:, ys[0]] if ys else g)[where] += value
        sigma = np.linalg.inv(k)
        log_mass = g + (h @ sigma * h).sum(axis=1) / 2
        joint = np.where(agree, log_mass - logsumexp(log_mass), -np.inf)
        for seen, rows in patterns:
            inner, gap = sigma[np.ix_(seen, seen)], y[rows][:, None, seen] - (h @ sigma)[:, seen]
            squares = (gap @ np.linalg.inv(inner) * gap).sum(axis=2)
            joint[rows] -= (squares + np.linalg.slogdet(2 * np.pi * inner)[1]) / 2
        return logsumexp(joint, axis=1).sum()

    return function


@pytest.mark.parametrize("share", [0, 0.25])
@pytest.mark.parametrize("formula", ["d0:d1:y0 + y0:y1", "d0:y0 + y0:y1 + y1:d1"])
def test_errors_match_the_curvature_of_the_likelihood(formula, share):
    X = hide(MIXED.assign(y0=MIXED["y0"] - 9, y1=MIXED["y1"] - 12), share)
    model = MixedGraphicalModel(formula, **EXACT).fit(X)
    table = model.coefficient_table()
    f, theta = log_likelihood(model, table, X), table["estimate"].to_numpy()
    assert (f(theta), len(table)) == pytest.approx((model.log_likelihood_, model.n_parameters_))
    steps = np.diag(table["std_error"] / 100)
    single = np.array([f(theta + a) + f(theta - a) - 2 * f(theta) for a in steps])
    curvature = np.diag(single)
    for i, j in zip(*np.triu_indices(len(theta), 1), strict=True):
        both = f(theta + steps[i] + steps[j]) + f(theta - steps[i] - steps[j]) - 2 * f(theta)
        curvature[i, j] = curvature[j, i] = (both - single[i] - single[j]) / 2
    np.testing.assert_allclose(np.sqrt(np.linalg.inv(-curvature).diagonal()), 100, rtol=1e-3)


def test_saturated_gaussian_errors_have_their_closed_form():
    X = linked_frame(0, 200, 0, 3) * [1e-4, 1, 1e5] + 1000
    model = GaussianGraphicalModel(".^.").fit(X)
    table, k = model.coefficient_table(level=0.9).set_index("term"), model.precision_
    for u, v in table.index[3:]:
        error = np.sqrt((k.loc[u, u] * k.loc[v, v] + k.loc[u, v] ** 2) / 200)
        found = table.loc[[(u, v)], ["estimate", "std_error", "upper"]].to_numpy()[0]
        np.testing.assert_allclose(
            found, [k.loc[u, v], error, k.loc[u, v] + 1.6448536 * error], 1e-6
        )
    np.testing.assert_allclose(table["estimate"][:3], k @ X.mean())


def test_intervals_cover_with_gaps():
    rng, precision = np.random.default_rng(0), np.array([[2, -1, 0], [-1, 2, -0.8], [0, -0.8, 1]])
    truth, hits = [0, 0, 0, 2, -1, 2, -0.8, 1], []
    for _ in range(40):
        X = rng.multivariate_normal([0, 0, 0], np.linalg.inv(precision), 400)
        X[rng.random(X.shape) < 0.4] = np.nan
        table = GaussianGraphicalModel("0:1 + 1:2").fit(X).coefficient_table()
        hits.append((table["lower"] < truth) & (truth < table["upper"]))
    assert 0.92 < np.mean(hits) < 0.98


def test_a_mixed_model_of_labels_has_the_table_of_a_log_linear_one():
    X = hide(linked_frame(0, 400, 3, 0), 0.1)
    expected = LogLinearModel(".^2").fit(X).coefficient_table()[1:].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        MixedGraphicalModel(".^2").fit(X).coefficient_table(), expected, rtol=1e-4
    )


def test_coefficients_that_the_data_do_not_determine_are_nan():
    model = MixedGraphicalModel("d0:d1:y0").fit(MIXED.query("d0 != 'r' or d1 != 'q'"))
    with pytest.warns(EstimationWarning, match="do not determine 2 of"):
        table = model.coefficient_table()
    assert table.loc[table["estimate"].isna(), "labels"].tolist() == [("r", "q")] * 2

    X = linked_frame(0, 200, 0, 3)
    X.loc[:99, "y0"] = X.loc[100:, "y1"] = np.nan
    with pytest.warns(EstimationWarning):
        table = GaussianGraphicalModel("y0:y1 + y2").fit(X).coefficient_table()
    assert ("y0", "y1") not in [*table.dropna()["term"]]
    assert ("y2", "y2") in [*table.dropna()["term"]]


@pytest.mark.parametrize("formula", ["d0:d1:y0 + y0:y1", "d0:y0 + y0:y1 + y1:d1"])
def test_canonical_parameters_give_the_density(formula):
    model = MixedGraphicalModel(formula, **EXACT).fit(MIXED)
    found, y = model.canonical_parameters(), MIXED[["y0", "y1"]].to_numpy()
    cells = pd.MultiIndex.from_frame(MIXED[["d0", "d1"]])
    exponent = found.g[cells] + ((found.h.loc[cells] - y @ found.K.to_numpy() / 2) * y).sum(axis=1)
    np.testing.assert_allclose(exponent, model.score_samples(MIXED))


def test_cell_statistics_match_pandas():
    X, weights = hide(MIXED, 0.05), np.arange(300) % 3
    model = MixedGraphicalModel(".^1").fit(X, sample_weight=weights)
    groups = X.loc[X.index.repeat(weights)].dropna().reset_index(drop=True).groupby(["d0", "d1"])
    found = model.cell_statistics()
    assert found.counts.to_dict() == groups.size().to_dict()
    pd.testing.assert_frame_equal(found.means, groups.mean())
    pd.testing.assert_frame_equal(
        found.covariance, groups.transform(lambda y: y - y.mean()).cov(ddof=0)
    )
    each = model.cell_statistics(homogeneous=False).covariance
    for cell, rows in groups:
        np.testing.assert_allclose(each.loc[cell], rows[["y0", "y1"]].cov(ddof=0))
