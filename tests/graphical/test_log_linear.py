import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from graphical_oracle import (
    EXACT,
    all_cells,
    cells_of,
    design_matrix,
    hide,
    linked_frame,
    poisson_fit,
    random_table,
    random_terms,
    table_log_likelihood,
)
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import chisquare
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_seq import LogLinearModel, ci_test
from sklearn_seq.exceptions import EstimationWarning

X = linked_frame(0, 400, 5, 0)
CYCLE = "d0:d1 + d1:d2 + d2:d3 + d3:d0 + d3:d4"
FORMULAS = ["d0:d1:d2 + d1:d2:d3 + d3:d4", CYCLE, "d0:d1 + d2:d3 + d4", ".^2"]


def joint_table(model):
    cells = cells_of(model)
    return cells, np.exp(model.score_samples(cells))


def agrees(cells, row):
    return (cells[row.dropna().index] == row.dropna()).all(axis=1).to_numpy()


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.SparseDataWarning")
@pytest.mark.parametrize("seed", range(40))
def test_optimizers_agree_with_poisson_regression(seed):
    rng = np.random.default_rng(seed)
    cells, counts = random_table(rng, rng.integers(3, 6), rng.choice([0.4, 1, 4]))
    terms = random_terms(rng, cells)
    expected, rank = poisson_fit(cells, counts, terms)
    for optimizer in "auto", "ips", "junction_tree":
        model = LogLinearModel(terms, optimizer=optimizer, **EXACT).fit(cells, sample_weight=counts)
        assert model.converged_
        np.testing.assert_allclose(model.fitted_counts(), expected, atol=1e-6)
        assert model.log_likelihood_ == pytest.approx(
            table_log_likelihood(counts, expected), abs=1e-6
        )
    assert (model.n_parameters_, model.df_) == (rank - 1, len(cells) - rank)
    assert model.score(cells, sample_weight=counts) * counts.sum() == pytest.approx(
        model.log_likelihood_
    )
    assert (model.residuals("deviance") ** 2).sum() == pytest.approx(model.deviance_, abs=1e-6)
    possible = model.fitted_counts().to_numpy() > 1e-6
    assert model.n_parameters_adjusted_ == design_matrix(cells[possible], terms).shape[1] - 1


def test_large_clique_of_many_small_terms_matches_its_margins():
    data = linked_frame(1, 3000, 11, 0)
    model = LogLinearModel(".^2").fit(data)
    for pair in list(combinations(data, 2))[::5]:
        np.testing.assert_allclose(model.residuals("response", pair), 0, atol=1e-6)


def test_long_cycle_is_fitted_without_its_table():
    data = pd.DataFrame(np.random.default_rng(0).integers(3, size=(500, 200)))
    model = LogLinearModel([[j, (j + 1) % 200] for j in range(200)]).fit(data)
    assert (model.is_decomposable_, model.df_) == (False, 3**200 - 1 - 200 * 6)
    np.testing.assert_allclose(model.residuals("response", [0, 199]), 0, atol=1e-6)
    assert model.query(100, {0: 1}).sum() == pytest.approx(1)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("smoothing", [0, 3, "auto"])
def test_queries_gaps_and_imputation_agree_with_enumeration(formula, smoothing):
    model = LogLinearModel(formula, smoothing=smoothing, handle_unknown="error").fit(X)
    cells, p = joint_table(model)
    assert p.sum() == pytest.approx(1)
    joint = pd.Series(p, pd.MultiIndex.from_frame(cells))

    expected = joint.xs(("q", "p"), level=["d1", "d2"]).groupby(["d4", "d0"]).sum()
    found = model.query(["d4", "d0"], {"d1": "q", "d2": "p"})
    pd.testing.assert_series_equal(found, expected / expected.sum(), check_names=False)
    table = joint.groupby(["d4", "d0"]).sum().unstack()
    np.testing.assert_allclose(model.query("d0", ["d4"]), table.div(table.sum(axis=1), axis=0))
    either = joint.loc[["p", "r"], :, :, "q"].groupby("d2").sum()
    found = model.query("d2", {"d0": ["r", "p"], "d3": ["q"], "d4": {"p", "q", "r"}})
    np.testing.assert_allclose(found, either / either.sum())
    np.testing.assert_allclose(model.query("d3"), joint.groupby("d3").sum())

    gappy = hide(X.iloc[:12], 0.5)
    scores, filled = model.score_samples(gappy), model.impute(gappy)
    for i, row in gappy.iterrows():
        possible = joint[agrees(cells, row)]
        assert scores[i] == pytest.approx(np.log(possible.sum()), abs=1e-12)
        assert filled.loc[i].tolist() == [possible.groupby(name).sum().idxmax() for name in X]


@pytest.mark.parametrize("formula", FORMULAS[:2])
def test_joint_modes_and_draws_agree_with_enumeration(formula):
    model = LogLinearModel(formula).fit(X)
    cells, p = joint_table(model)
    gappy = hide(X.iloc[:30], 0.6)
    gappy.loc[:9, "d3"] = "new"
    for i, best in model.impute(gappy, method="joint").iterrows():
        row, gaps = gappy.loc[i].replace("new", None), X.columns[gappy.loc[i].isna()].tolist()
        if gaps:
            sums = cells.assign(p=p * agrees(cells, row)).groupby(gaps)["p"].sum()
            assert sums.loc[tuple(best[gaps])] == pytest.approx(sums.max())
    rows = X.loc[[0] * 20_000].assign(d0=None, d2=None, d3=None)
    drawn = model.impute(rows, method="draw", random_state=0).value_counts()
    kept = agrees(cells, rows.iloc[0])
    counts = drawn.reindex(pd.MultiIndex.from_frame(cells[kept]), fill_value=0)
    assert chisquare(counts, 20_000 * p[kept] / p[kept].sum()).pvalue > 0.001


@pytest.mark.parametrize("formula", FORMULAS)
def test_smoothed_distribution_is_positive_and_in_the_model(formula):
    few = X.iloc[:25]
    model, exact = (
        LogLinearModel(formula, handle_unknown="error").fit(few),
        LogLinearModel(formula, **EXACT).fit(few),
    )
    cells, p = joint_table(model)
    design = design_matrix(cells, model.generators_)
    np.testing.assert_allclose(design @ (design.T @ np.log(p)), np.log(p), atol=1e-8)
    assert (model.log_likelihood_, model.bic_) == (exact.log_likelihood_, exact.bic_)
    assert model.score(X) > exact.score(X)


@pytest.mark.parametrize(
    ("formula", "is_graphical", "n_fill_ins"),
    [(FORMULAS[0], True, 0), (CYCLE, True, 1), (".^1", True, 0), (".^2", False, 0)],
)
def test_triangulation_gives_a_decomposable_model_around_this_one(
    formula, is_graphical, n_fill_ins
):
    model = LogLinearModel(formula).fit(X)
    cover = model.triangulate()
    assert model.is_graphical_ == is_graphical
    assert cover.is_graphical_ and cover.is_decomposable_
    assert set(model.edges_) <= set(cover.edges_)
    assert len(cover.edges_) == len(model.edges_) + n_fill_ins


def test_unknown_labels_complete_a_proper_distribution():
    model = LogLinearModel("d0:d1 + d1:d2").fit(X)
    cells = all_cells({name: [*sorted(set(X[name])), "new"] for name in model.variables_})
    assert np.exp(model.score_samples(cells)).sum() == pytest.approx(1)
    with pytest.raises(ValueError, match=r"'d0' has the label 'new'"):
        clone(model).set_params(handle_unknown="error").fit(X).score(cells)


@pytest.mark.parametrize("formula", FORMULAS[:2])
def test_samples_follow_the_scores(formula):
    model = LogLinearModel(formula, smoothing=30, handle_unknown="error").fit(X)
    cells, p = joint_table(model)
    drawn = model.sample(50_000, random_state=0)
    counts = drawn.value_counts().reindex(pd.MultiIndex.from_frame(cells), fill_value=0)
    assert chisquare(counts, 50_000 * p).pvalue > 0.001


@pytest.mark.parametrize(
    "formula", ["d0:d1 + d1:d2:d3", "d0:d1 + d1:d2 + d2:d3 + d3:d0", ".^.", ".^1"]
)
def test_incomplete_rows_give_the_maximum_of_their_likelihood(formula):
    data = hide(X.iloc[:, :4], 0.25)
    model = LogLinearModel(formula, **EXACT).fit(data)
    cells = cells_of(model)
    design = design_matrix(cells, model.generators_)
    patterns = data.value_counts(dropna=False)
    fits = np.array([agrees(cells, row) for _, row in patterns.index.to_frame().iterrows()])

    def loss(theta):
        return -patterns.to_numpy() @ np.log(fits @ softmax(design @ theta))

    best = minimize(loss, np.zeros(design.shape[1]), method="BFGS")
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)
    assert model.score_samples(data).sum() == pytest.approx(model.log_likelihood_)
    saturated = LogLinearModel(".^.").fit(data)
    assert model.deviance_ == pytest.approx(2 * (saturated.log_likelihood_ - model.log_likelihood_))


def test_a_star_of_many_leaves_does_not_underflow():
    rng = np.random.default_rng(0)
    hub = rng.integers(4, size=(200, 1))
    data = np.hstack(
        [hub, np.where(rng.random((200, 700)) < 0.2, hub, rng.integers(4, size=(200, 700)))]
    )
    model = LogLinearModel([[0, j] for j in range(1, 701)], smoothing=1).fit(data)
    gappy = np.where(np.arange(701) == 0, np.nan, data[:5])
    np.testing.assert_array_equal(model.impute(gappy), data[:5])
    np.testing.assert_allclose(model.score_samples(gappy), model.score_samples(data[:5]), rtol=1e-6)


@pytest.mark.parametrize("coding", ["reference", "sum"])
@pytest.mark.parametrize("formula", FORMULAS[1:])
def test_coefficients_add_up_to_the_log_counts(formula, coding):
    model = LogLinearModel(formula).fit(X)
    cells, table = cells_of(model), model.coefficients(coding)
    total = sum(
        value * (cells[list(term)] == list(labels)).all(axis=1)
        for term, labels, value in table.to_numpy()
    )
    np.testing.assert_allclose(total, np.log(model.fitted_counts()), atol=1e-8)
    if coding == "reference":
        assert len(table) == model.n_parameters_ + 1
    else:
        np.testing.assert_allclose(
            table.iloc[1:].groupby("term")["coefficient"].sum(), 0, atol=1e-9
        )


def test_pearson_residuals_give_the_pearson_statistic():
    residuals = LogLinearModel("d0:d2 + d1:d2").fit(X).residuals()
    assert (residuals**2).sum() == pytest.approx(
        ci_test(X, "d0", "d1", "d2", statistic="pearson").statistic
    )


@pytest.mark.parametrize("formula", FORMULAS[:3])
def test_margins_are_sufficient(formula):
    model = LogLinearModel(formula).fit(X)
    margins = [X.value_counts(list(term)) for term in model.generators_]
    other = LogLinearModel().fit_margins(margins)
    np.testing.assert_allclose(other.score_samples(X[other.variables_]), model.score_samples(X))
    assert (other.bic_, other.independence_deviance_) == pytest.approx(
        (model.bic_, model.independence_deviance_)
    )
    assert other.test_delete("d0", "d1").statistic == pytest.approx(
        model.test_delete("d0", "d1").statistic
    )
    with pytest.warns(EstimationWarning, match="deviance_ is NaN.*No margin holds"):
        assert np.isnan(other.deviance_)
    with pytest.raises(ValueError, match="No margin holds all of"):
        other.update(add_edges="d0:d4")


def test_other_forms_of_margins():
    table = pd.crosstab(X["d0"], X["d1"])
    expected = LogLinearModel("d0 + d1").fit(X)
    for margins in table, {("d0", "d1"): table.to_numpy()}, [X.value_counts(["d0", "d1"])] * 2:
        model = LogLinearModel(".^1", missing="error").fit_margins(margins)
        assert (model.bic_, model.deviance_) == pytest.approx((expected.bic_, expected.deviance_))


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ([X.value_counts("d0"), X[1:].value_counts("d1")], "disagree on the total"),
        ([X[1:].value_counts(["d0", "d1"]), X[:-2].value_counts(["d1", "d2"])], "counts of 'd1'"),
        ([pd.Series([1, 2])], "without a name"),
        ({"a": [1, -2]}, "finite counts"),
        ({("a", "b"): [1, 2]}, "an axis for each"),
        ([], "margins must be"),
    ],
)
def test_bad_margins(margins, message):
    with pytest.raises(ValueError, match=message):
        LogLinearModel().fit_margins(margins)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("c", {"a": 0, "b": 1}), "zero probability"),
        (("c", {"a": 7}), "unknown label 7 for column 'a'"),
        (("c", {"a": [0, 7]}), "unknown label 7 for column 'a'"),
        (("c", {"a": []}), "empty list for column 'a'"),
        (("c", {"z": 0}), "given has the unknown name 'z'"),
        (("c", {"c": 0}), "both variables and given"),
        (([],), "at least one"),
    ],
)
def test_bad_queries(arguments, message):
    data = pd.DataFrame({"a": [0, 1, 0, 1], "b": [0, 1, 0, 1], "c": [0, 0, 1, 1]})
    with pytest.raises(ValueError, match=message):
        LogLinearModel("a:b + c", smoothing=0).fit(data).query(*arguments)


def test_an_impossible_row_is_imputed_from_the_margins():
    data = pd.DataFrame({"a": [0, 1, 1], "b": [0, 1, 1], "c": [0, 1, 1]})
    model = LogLinearModel("a:b + b:c", smoothing=0).fit(data)
    rows = pd.DataFrame({"a": [0, 0], "b": [1, 0], "c": [None, None]})
    assert model.score_samples(rows)[0] == -np.inf
    assert model.impute(rows)["c"].tolist() == [1, 0]


WIDE = np.random.default_rng(0).integers(2, size=(60, 80))
GRID = [[j, k] for j in range(80) for k in (j + 1, j + 9, 7 * j % 80) if j != k < 80]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": ".^2"}, r"1\.21e\+24 cells.*80 columns.*search forward"),
        ({"formula": ".^30"}, r"1\.21e\+24 cells"),
        ({"selection": "backward"}, "junction tree"),
        ({"formula": list(combinations(range(80), 2))[1:]}, "79 columns"),
        ({"formula": GRID, "max_cells": 10_000}, "above the limit of 10,000"),
        ({"formula": ".^1", "optimizer": "ips"}, "full table.*optimizer='auto'"),
        ({"formula": ".^9", "marginal": range(22)}, "497,420 terms"),
    ],
)
def test_oversized_models_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        LogLinearModel(**arguments).fit(WIDE)


def test_oversized_tables_are_refused():
    model = LogLinearModel(".^1").fit(WIDE)
    for call in model.fitted_counts, model.residuals, lambda: model.query(range(40)):
        with pytest.raises(ValueError, match="Name fewer of them in variables"):
            call()


def test_unfinished_scaling_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        assert not LogLinearModel(CYCLE, max_iter=1).fit(X).converged_


def test_unused_columns_are_neither_read_nor_changed():
    data = X.assign(id=np.arange(len(X)) / 7, note=None)
    model = pickle.loads(pickle.dumps(LogLinearModel("d3:d1").fit(data)))
    drawn = model.sample(5, random_state=0)
    assert drawn.columns.tolist() == ["d1", "d3"]
    np.testing.assert_array_equal(model.score_samples(data), model.score_samples(X[["d1", "d3"]]))
    gappy = hide(data, 0.3)
    filled = model.impute(gappy)
    assert filled[["d1", "d3"]].notna().all(axis=None)
    pd.testing.assert_frame_equal(
        filled.drop(columns=["d1", "d3"]), gappy.drop(columns=["d1", "d3"])
    )
    with pytest.raises(ValueError, match="'d0', which is not a variable of the model"):
        model.test_add("d0", "d1")


@pytest.mark.parametrize("formula", [None, ".^2", ".^."])
def test_awkward_columns(formula):
    data = pd.DataFrame(
        {
            "gaps": [1, 50, 1, 900, 50, 1],
            "text": ["x", None, "y", np.nan, "x", "y"],
            "declared": pd.Categorical(list("aabbab"), categories=list("cba")),
            "blank": [None] * 6,
            "constant": True,
        }
    )
    model = LogLinearModel(formula).fit(data)
    assert np.isfinite(model.score(data.assign(declared="c", gaps=2, blank="seen")))
    assert set(model.sample(200, random_state=0)["gaps"]) == {1, 50, 900}
    assert model.impute(data)["text"].notna().all()
    assert "coefficients" in model.summary().tables
    as_label = LogLinearModel(formula, missing="category").fit(data)
    assert as_label.query("text").index.tolist() == ["x", "y", None]


@pytest.mark.parametrize("name", ["biofam", "splice"])
def test_default_model_beats_independence_on_held_out_rows(dataset, name):
    data = dataset(name).drop_duplicates() if name == "splice" else dataset(name)
    train, test = data.iloc[::2], data.iloc[1::2]
    assert (
        LogLinearModel().fit(train).score(test) > LogLinearModel(".^1").fit(train).score(test) + 1
    )


@pytest.mark.parametrize("method", ["joint", "draw"])
def test_an_impossible_row_is_completed_as_if_it_were_blank(method):
    data = pd.DataFrame({"a": [0, 1, 1], "b": [0, 1, 1], "c": [0, 1, 1]})
    model = LogLinearModel("a:b + b:c", smoothing=0).fit(data)
    rows = pd.DataFrame({"a": 0, "b": 1, "c": [None] * 3000})
    share = model.impute(rows, method=method, random_state=0)["c"].mean()
    assert share == pytest.approx(1 if method == "joint" else 2 / 3, abs=0.03)


def test_margins_keep_the_declared_order_of_labels():
    data = X.assign(d0=pd.Categorical(X["d0"], categories=list("rpq")))
    model = LogLinearModel().fit_margins([data.value_counts(["d0", "d1"]), X.value_counts("d2")])
    assert model.categories_[0].tolist() == list("rpq")


def test_a_graph_far_too_dense_to_triangulate_is_refused():
    pairs = [(u, v) for u, v in combinations(range(80), 2) if v != u + 40]
    with pytest.raises(ValueError, match="largest clique joins 80 columns"):
        LogLinearModel(pairs).fit(WIDE)


@pytest.mark.parametrize("optimizer", ["auto", "junction_tree"])
def test_counts_of_very_different_sizes_are_matched(optimizer):
    cells, counts = random_table(np.random.default_rng(1), 5, 4)
    model = LogLinearModel(".^2", optimizer=optimizer).fit(cells, sample_weight=counts**5)
    assert model.converged_
    for pair in combinations(cells, 2):
        assert model.residuals("response", pair).abs().max() < 1e-9 * (counts**5).sum()
