"""The Gaussian and the mixed model."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graphical_oracle import (
    EXACT,
    assert_matches_covariance,
    cells_of,
    hide,
    is_strongly_decomposable,
    linked_frame,
    mixed_components,
    mixed_joint,
    optimize_mixed,
    random_terms,
)
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from sklearn_seq import GaussianGraphicalModel, LogLinearModel, MixedGraphicalModel, config_context
from sklearn_seq.exceptions import ConvergenceWarning, EstimationWarning, SparseDataWarning

NUMBERS = linked_frame(0, 200, 0, 5)
MIXED = linked_frame(1, 400, 3, 3)
CYCLE = "y0:y1 + y1:y2 + y2:y3 + y3:y0 + y3:y4"
MIXED_FORMULAS = [
    "d0:d1:y0 + d0:y0:y1 + d1:d2 + d2:y2",
    "d0:y0 + y0:y1 + y1:d1 + d1:d2 + y2",
    "d0:y0 + d1:y0 + d1:y1 + d2:y1 + d2:y2 + d0:y2",
    "d0:d1 + d1:d2 + d2:d0 + d0:y0 + y0:y1 + y1:y2 + y2:d0",
    ".^2",
]


@pytest.mark.parametrize("seed", range(8))
def test_gaussian_fit_matches_a_general_optimizer(seed):
    terms = random_terms(np.random.default_rng(seed), NUMBERS, 2)
    model = GaussianGraphicalModel(terms).fit(NUMBERS)
    assert_matches_covariance(model, NUMBERS)
    assert (model.log_likelihood_, model.n_parameters_) == pytest.approx(
        optimize_mixed(NUMBERS, [], terms), abs=1e-5
    )
    np.testing.assert_allclose(model.means_, NUMBERS.mean())


@pytest.mark.parametrize(("n_rows", "density"), [(400, 0.5), (400, 0.97), (30, 0.04)])
def test_large_graphs_even_with_more_columns_than_rows(n_rows, density):
    X = linked_frame(0, n_rows, 0, 75).set_axis(range(75), axis=1)
    edges = nx.gnp_random_graph(75, density, seed=0).edges
    model = GaussianGraphicalModel([*edges, ".^1"]).fit(X)
    assert not model.is_decomposable_
    assert_matches_covariance(model, X)
    assert (model.deviance_ == np.inf) == (n_rows < 75)
    assert GaussianGraphicalModel(model.formula_).fit(X).edges_ == model.edges_


def test_gaussian_scores_and_imputation_match_scipy():
    model = GaussianGraphicalModel(CYCLE).fit(NUMBERS)
    mean, sigma = model.means_.to_numpy(), model.covariance_.to_numpy()
    np.testing.assert_allclose(
        model.score_samples(NUMBERS), multivariate_normal(mean, sigma).logpdf(NUMBERS)
    )
    assert model.score_samples(NUMBERS).sum() == pytest.approx(model.log_likelihood_)
    gappy = hide(NUMBERS[:20], 0.4).dropna(how="all")
    rows = gappy.to_numpy(), model.score_samples(gappy), model.impute(gappy).to_numpy()
    for row, score, filled in zip(*rows, strict=True):
        seen = ~np.isnan(row)
        inner = sigma[np.ix_(seen, seen)]
        assert score == pytest.approx(multivariate_normal(mean[seen], inner).logpdf(row[seen]))
        np.testing.assert_allclose(
            filled, mean + sigma[:, seen] @ np.linalg.solve(inner, (row - mean)[seen])
        )
    assert model.score_samples(NUMBERS[:1] * np.nan) == pytest.approx([0], abs=1e-12)


def test_partial_correlations_are_those_of_residuals():
    design = np.column_stack([np.ones(200), NUMBERS.iloc[:, 2:]])
    residuals = NUMBERS.iloc[:, :2] - design @ np.linalg.lstsq(design, NUMBERS.iloc[:, :2], None)[0]
    found = GaussianGraphicalModel(".^.").fit(NUMBERS).partial_correlations_
    np.testing.assert_allclose(found.iloc[:2, :2], residuals.corr())


def test_units_do_not_matter():
    scales = np.array([1e-9, 1, 1e9, 1e3, 1e-3])
    for formula in None, CYCLE:
        model = GaussianGraphicalModel(formula).fit(NUMBERS)
        other = GaussianGraphicalModel(formula).fit((NUMBERS + 1e6) * scales)
        assert (other.edges_, other.bic_) == (model.edges_, pytest.approx(model.bic_))
        np.testing.assert_allclose(
            other.partial_correlations_, model.partial_correlations_, atol=1e-8
        )


def test_gaussian_fit_to_incomplete_rows_is_the_maximum():
    X = hide(NUMBERS.iloc[:, :4], 0.2).dropna(how="all")
    model = GaussianGraphicalModel("y0:y1 + y1:y2 + y2:y3 + y3:y0").fit(X)
    entries = np.nonzero(np.triu(model.precision_))
    groups = [
        (np.array(seen), rows.dropna(axis=1).to_numpy())
        for seen, rows in X.groupby([X[c].notna() for c in X])
    ]

    def loss(theta):
        half = np.zeros((4, 4))
        half[entries] = theta[4:] / 100
        if np.linalg.eigvalsh(half + half.T)[0] <= 0:
            return 1e9
        sigma = np.linalg.inv(half + half.T)
        return -sum(
            multivariate_normal.logpdf(rows, theta[:4][seen], sigma[np.ix_(seen, seen)]).sum()
            for seen, rows in groups
        )

    best = minimize(loss, [*X.mean(), *np.where(entries[0] == entries[1], 4, 0)], method="BFGS")
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(model.means_, best.x[:4], atol=1e-4)


@pytest.mark.parametrize("formula", MIXED_FORMULAS)
def test_mixed_fit_reproduces_its_statistics_and_matches_a_general_optimizer(formula):
    model = MixedGraphicalModel(formula, **EXACT).fit(MIXED)
    assert model.converged_
    expected = optimize_mixed(MIXED, model.discrete_, model.generators_)
    assert (model.log_likelihood_, model.n_parameters_) == pytest.approx(expected, abs=1e-5)

    cells, p, means = mixed_components(model)
    fitted = cells.assign(count=p, **dict(zip(model.continuous_, means.T * p, strict=True)))
    observed = MIXED.assign(count=1.0)
    products = model.covariance_ + (means.T * p) @ means
    for generator in model.generators_:
        labels = [name for name in generator if name in model.discrete_]
        numbers = [name for name in generator if name in model.continuous_]
        sums = (
            x.groupby(labels or (lambda _: 0))[["count", *numbers]].sum()
            for x in (fitted, observed)
        )
        np.testing.assert_allclose(400 * next(sums), next(sums), rtol=1e-7)
        np.testing.assert_allclose(
            400 * products.loc[numbers, numbers], MIXED[numbers].T @ MIXED[numbers], rtol=1e-7
        )


@pytest.mark.parametrize("formula", MIXED_FORMULAS[:3])
def test_mixed_scores_and_imputation_match_scipy(formula):
    model = MixedGraphicalModel(formula, **EXACT).fit(MIXED)
    gappy = pd.concat([MIXED[:3], hide(MIXED[3:18], 0.45)])
    components = mixed_components(model)
    with config_context(memory=2**15):  # The rows then come in several batches.
        scores, filled = model.score_samples(gappy), model.impute(gappy)
    for i, row in gappy.iterrows():
        joint, means = mixed_joint(model, components, row)
        assert scores[i] == pytest.approx(np.log(joint.sum()))
        np.testing.assert_allclose(
            filled.loc[i, model.continuous_].astype(float), joint @ means / joint.sum()
        )
        for name, labels in components[0].items():
            assert filled.loc[i, name] == pd.Series(joint).groupby(labels).sum().idxmax()


@pytest.mark.parametrize("label", [None, "new"])
def test_draws_and_joint_modes_follow_the_conditional_mixture(label):
    model = MixedGraphicalModel(MIXED_FORMULAS[0], smoothing=1e-9).fit(MIXED)
    row = MIXED[:1].assign(d0=label, d1=None, y0=np.nan, y2=np.nan)
    components = mixed_components(model)
    joint, means = mixed_joint(model, components, row.assign(d0=None).iloc[0])
    share, sigma = joint / joint.sum(), model.covariance_.to_numpy()
    spread = (
        sigma - np.outer(sigma[1], sigma[1]) / sigma[1, 1] + np.cov(means.T, aweights=share, ddof=0)
    )
    drawn = model.impute(pd.concat([row] * 10_000), method="draw", random_state=0)
    np.testing.assert_allclose(drawn[model.continuous_].mean(), share @ means, atol=0.12)
    np.testing.assert_allclose(drawn[model.continuous_].cov(), spread, atol=0.04 * spread.max())
    is_p = components[0]["d1"] == "p"
    assert (drawn["d1"] == "p").mean() == pytest.approx(share[is_p].sum(), abs=0.02)
    if label is None:
        best = model.impute(row, method="joint").iloc[0]
        assert best[model.discrete_].tolist() == components[0].iloc[joint.argmax()].tolist()
        np.testing.assert_allclose(best[model.continuous_].astype(float), means[joint.argmax()])


@pytest.mark.parametrize("formula", ["d1:y0", "d1:y0 + d0:y0"])
def test_mixed_fit_to_incomplete_rows_is_the_maximum(formula):
    X = hide(MIXED[["d0", "d1", "y0"]], 0.25)
    model = MixedGraphicalModel(formula, **EXACT).fit(X)
    cells = cells_of(model)
    design = pd.get_dummies(cells).to_numpy(float)
    fits = np.logical_and.reduce(
        [
            (X[[name]].to_numpy() == cells[name].to_numpy()) | X[[name]].isna().to_numpy()
            for name in cells
        ]
    )

    def loss(theta):
        (g, h), variance = theta[1:].reshape(2, -1) @ design.T, np.exp(theta[0])
        mass = np.exp(g + h**2 * variance / 2)
        deviation = (X[["y0"]].to_numpy() - 10) / 3 - h * variance
        density = np.exp(-(deviation**2) / variance / 2) / np.sqrt(2 * np.pi * variance) / 3
        return -np.log(fits * np.nan_to_num(density, nan=1) @ mass / mass.sum()).sum()

    best = minimize(loss, np.zeros(1 + 2 * design.shape[1]), method="BFGS")
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize("formula", MIXED_FORMULAS[:2])
def test_samples_give_back_the_model(formula):
    model = MixedGraphicalModel(formula, **EXACT).fit(MIXED)
    drawn = model.sample(40_000, random_state=0)
    pd.testing.assert_series_equal(drawn.dtypes, MIXED.dtypes)
    refit = MixedGraphicalModel(".^.", **EXACT).fit(drawn)
    ratio = 2 * (refit.log_likelihood_ - model.score_samples(drawn).sum())
    assert 0.5 < ratio / refit.n_parameters_ < 1.5


def test_mixed_model_reduces_to_the_other_two():
    labels = linked_frame(0, 300, 5, 0)
    for X, other in (NUMBERS, GaussianGraphicalModel()), (labels, LogLinearModel()):
        model = MixedGraphicalModel().fit(hide(X, 0.05))
        np.testing.assert_allclose(
            model.score_samples(X), other.fit(hide(X, 0.05)).score_samples(X)
        )
        assert model.summary().figures["deviance"] == pytest.approx(other.deviance_)


@pytest.mark.parametrize("formula", [None, "d0:d1:y0", "d0:y0 + d1:y0 + y0:y1", ".^2"])
def test_cells_and_labels_never_seen_get_finite_scores(formula):
    train = MIXED.query("d0 != 'p' or d1 != 'p'")
    model = MixedGraphicalModel(formula, categories={"d1": list("pqz")}).fit(train)
    assert model.converged_
    scores = model.score_samples(pd.concat([MIXED, MIXED.assign(d1="z"), MIXED.assign(d0="new")]))
    assert scores.min() > -60


def test_groups_that_a_number_separates_completely():
    X = MIXED[:60].assign(y0=MIXED["y0"] + 1000 * MIXED["d0"].map(ord))
    model = MixedGraphicalModel("d0:d2:y0 + d1:d2:y0").fit(X)
    assert model.converged_
    assert model.score(X) == pytest.approx(model.log_likelihood_ / 60, abs=0.3)
    assert np.isfinite(model.score(cells_of(model).assign(y0=np.nan)[model.variables_]))


def test_wide_mixed_frame_needs_no_full_table():
    X = linked_frame(0, 400, 40, 20)
    model = MixedGraphicalModel(criterion="bic").fit(X)
    gappy = hide(X, 0.1)
    error = (model.impute(gappy)[model.continuous_] - X[model.continuous_]) ** 2
    assert error[gappy.isna()].mean(axis=None) < 0.85 * X[model.continuous_].var().mean()
    assert "partial correlations" in model.summary().tables


def test_which_columns_are_discrete():
    n = np.arange(40)
    X = pd.DataFrame(
        {
            "text": np.array(["a", "b"])[n % 2],
            "flag": n % 3 == 0,
            "coded": pd.Categorical(n % 12),
            "few": np.where(n == 5, np.nan, n % 4),
            "blank": None,
            "many": pd.array(n**2 % 37, dtype="Int64"),
            "halves": n % 5 / 2,
        }
    )
    assert MixedGraphicalModel(".^1").fit(X).continuous_ == ["many", "halves"]
    for discrete in (
        ["text", "fl", "blank", "halves"],
        X.columns.isin(["text", "flag", "blank", "halves"]),
    ):
        assert MixedGraphicalModel(".^1", discrete=discrete).fit(X).continuous_ == [
            "coded",
            "few",
            "many",
        ]
    assert MixedGraphicalModel(".^1", categories={"many": range(37)}).fit(X).continuous_ == [
        "halves"
    ]
    with pytest.raises(ValueError, match="'text' must hold numbers"):
        MixedGraphicalModel(discrete=[]).fit(X)


def test_imputation_keeps_the_kind_of_each_column():
    X = pd.DataFrame(
        {"a": NUMBERS["y0"].round().astype("Int64"), "b": NUMBERS["y1"].astype("float32")}
    )
    filled = GaussianGraphicalModel().fit(X).impute(hide(X, 0.2))
    assert filled.dtypes.astype(str).tolist() == ["Float64", "float32"]
    assert filled.notna().all(axis=None)


ADDED = NUMBERS.assign(total=NUMBERS["y1"] - 2 * NUMBERS["y3"])
SQUARE = "y1:y3:total + y1:y0 + y0:y2 + y2:y3"


@pytest.mark.parametrize("estimator", [GaussianGraphicalModel, MixedGraphicalModel])
@pytest.mark.parametrize(
    ("X", "arguments", "message"),
    [
        (NUMBERS.assign(y2=0.1), {}, "'y2' is constant"),
        (NUMBERS.assign(y2=NUMBERS["y0"] * 3 + 1), {}, "'y0', 'y2' are collinear"),
        (hide(NUMBERS.assign(y2=NUMBERS["y0"] * 3), 0.1), {}, "'y0', 'y2' are collinear"),
        (ADDED, {}, "'y1', 'y3', 'total' are collinear"),
        (ADDED, {"formula": ".^."}, "Columns 'y1', 'y3', 'total' are collinear"),
        (ADDED, {"formula": SQUARE}, "Columns 'y1', 'y3', 'total' are collinear"),
        (ADDED, {"selection": "backward", "decomposable": False}, "'y3', 'total' are collinear"),
        (NUMBERS[:3], {"formula": "y0:y1:y2 + y3"}, "Too few rows for the clique 'y0', 'y1', 'y2'"),
        (NUMBERS[:4], {"selection": "backward"}, "Too few rows.*distinct rows, and has 4"),
        (NUMBERS[:2], {"formula": CYCLE}, "Too few rows for the clique 'y0', 'y1'"),
        (NUMBERS.assign(y3=NUMBERS["y3"].mask(NUMBERS.index == 7, -np.inf)), {}, "'y3' holds inf"),
        (hide(NUMBERS, 0.1), {"missing": "error"}, "'y0'.* has missing cells"),
    ],
)
def test_degenerate_columns_are_named(estimator, X, arguments, message):
    with pytest.raises(ValueError, match=message):
        estimator(**arguments).fit(X)


def test_other_degenerate_data():
    with pytest.raises(ValueError, match="'y1' has no observed value"):
        GaussianGraphicalModel().fit(NUMBERS.assign(y1=np.nan))
    with pytest.raises(ValueError, match="'y1' holds infinity"):
        GaussianGraphicalModel().fit(NUMBERS).score(NUMBERS.assign(y1=np.inf))
    with pytest.raises(ValueError, match="'y0' is constant within the cells of 'd0'"):
        MixedGraphicalModel().fit(MIXED.assign(y0=MIXED["d0"].map(ord) / 7))
    # Three rows in this order admit no positive definite completion of the cycle.
    angles = np.array([0.0, 0.5, 1.0, 1.5])
    X = np.cos(angles - np.arange(3)[:, None] * 2 * np.pi / 3)
    with pytest.raises(ValueError, match="Columns 0, 1, 2, 3 are collinear, or have too few rows"):
        GaussianGraphicalModel("0:1 + 1:2 + 2:3 + 3:0").fit(X)
    with pytest.raises(ValueError, match="never share one with a third"):
        GaussianGraphicalModel(".^.").fit(NUMBERS).update(drop_terms="y0:y1:y2")


def test_forward_search_leaves_rows_to_spare():
    X = linked_frame(0, 9, 0, 25)
    with pytest.warns(EstimationWarning, match="could not test.*Too few rows"):
        assert max(map(len, GaussianGraphicalModel(alpha=0).fit(X).generators_)) == 4


@pytest.mark.parametrize(
    ("estimator", "formula", "is_graphical", "n_fill_ins"),
    [
        (GaussianGraphicalModel, "y0:y1 + y1:y2 + y2:y3 + y3:y0", True, 1),
        (GaussianGraphicalModel, "y0:y1 + y1:y2 + y2:y0 + y3", True, 0),
        (MixedGraphicalModel, "d0:y0 + y0:y1 + y1:y2 + y1:y3 + d1", True, 0),
        (MixedGraphicalModel, "d0:y0 + y0:y1 + y1:d1", True, 2),
        (MixedGraphicalModel, "d0:d1 + d0:y0 + d1:y0", False, 0),
        (MixedGraphicalModel, "d0:y0 + d0:y1 + y0:y1", True, 0),
    ],
)
def test_triangulation_is_of_the_strong_kind(estimator, formula, is_graphical, n_fill_ins):
    model = estimator(formula).fit(linked_frame(0, 200, 2, 4))
    cover = model.triangulate()
    assert model.is_graphical_ == is_graphical
    assert cover.is_graphical_ and cover.is_decomposable_
    assert is_strongly_decomposable(cover.graph_)
    assert set(model.edges_) <= set(cover.edges_)
    assert len(cover.edges_) - len(model.edges_) == n_fill_ins


def test_means_of_an_empty_cell_are_no_estimates_unless_effects_add_up(recwarn):
    X = linked_frame(0, 200, 2, 1)
    X = X[(X[["d0", "d1"]] != X[["d0", "d1"]].iloc[0]).any(axis=1)]
    assert len(MixedGraphicalModel("d0:d1 + d0:y0 + d1:y0").fit(X).means_) == 6
    model = MixedGraphicalModel("d0:d1:y0").fit(X)
    assert "stand-ins" in model.summary().figures["notice"]
    assert not recwarn
    with pytest.warns(SparseDataWarning, match="in 'd0', 'd1', so means_ holds stand-ins"):
        assert len(model.means_) == 6


def test_em_in_batches_finds_the_same_fit():
    X, model = hide(MIXED, 0.2), MixedGraphicalModel(MIXED_FORMULAS[0])
    whole = model.fit(X).score_samples(MIXED)
    with config_context(memory=2**19):
        np.testing.assert_allclose(model.fit(X).score_samples(MIXED), whole)


def test_additive_means_that_leave_next_to_no_variance_draw_a_warning():
    model, shift = MixedGraphicalModel("d0:d1 + d0:y0 + d1:y0"), MIXED["d0"].map(ord)
    expected = model.fit(MIXED).log_likelihood_
    far_apart = MIXED.assign(y0=MIXED["y0"] + 500 * shift)
    assert model.fit(far_apart).log_likelihood_ == pytest.approx(expected)
    with pytest.warns(ConvergenceWarning, match=r"'y0'.*next to no variance"):
        model.fit(MIXED.assign(y0=shift / 7 + MIXED["d1"].map(ord) / 3))


@pytest.mark.parametrize("tol", [1e-10, 0.01])
@pytest.mark.parametrize("formula", ["d0:d1 + d0:y0 + d1:y0", "d0:y0:y1 + d1:y1"])
def test_means_ever_further_apart_give_the_same_likelihood_until_the_fit_warns(formula, tol):
    model, shift = MixedGraphicalModel(formula, tol=tol, max_iter=30), MIXED["d0"].map(ord)
    expected, has_warned = model.fit(MIXED).log_likelihood_, []
    for distance in np.geomspace(1e3, 1e4, 12):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(MIXED.assign(y0=MIXED["y0"] + distance * shift))
        has_warned.append(any("next to no variance" in str(each.message) for each in caught))
        assert has_warned[-1] or model.log_likelihood_ == pytest.approx(expected, abs=0.01)
    assert has_warned[-1]
    assert not has_warned[0]
