"""The discrete results of gRim's vignette, and others that gRim 0.3.4 gave on the same data."""

import numpy as np
import pytest
from graphical_oracle import as_sets

from sklearn_seq import LogLinearModel, ci_test

MARGINAL = ["phys", "mental", "systol", "family"]
FIXED = [["smoke", "phys", "systol"], ["systol", "protein"]]
CYCLE = "smoke:mental + mental:phys + phys:systol + systol:smoke"
DM5 = "ment:phys:systol + ment:systol:family + phys:systol:smoke"


def figures(model):
    return [
        -2 * model.log_likelihood_,
        model.n_parameters_,
        model.aic_,
        model.bic_,
        model.independence_deviance_,
        model.independence_df_,
        model.deviance_,
        model.df_,
    ]


def assert_path(model, text, column="change"):
    edges, values = text.split()[::2], [float(value) for value in text.split()[1::2]]
    path = model.selection_path_
    assert [{u, v} for u, v in zip(path["u"], path["v"], strict=True)] == [
        set(e.split(",")) for e in edges
    ]
    assert path[column].tolist() == pytest.approx(values, abs=5.1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        "~smoke:systol + smoke:mental:phys",
        "smoke * systol + smoke * mental * phys",
        [["smoke", "systol"], ["smoke", "mental", "phys"]],
    ],
)
def test_first_model(fit_reinis, formula):
    model = fit_reinis(formula)
    assert figures(model) == pytest.approx(
        [9391.38, 9, 9409.38, 9459.05, 730.47, 5, 3.80, 6], abs=0.005
    )
    assert model.formula_ == "smoke:mental:phys + smoke:systol"
    assert model.variables_ == ["smoke", "mental", "phys", "systol"]


def test_shortcuts(fit_reinis):
    pairs = "smoke:mental + smoke:phys + smoke:systol + mental:phys"
    model = fit_reinis(".^2", marginal=["smo", "men", "phy", "sys"])
    assert model.formula_ == pairs + " + mental:systol + phys:systol"
    assert fit_reinis("smoke:systol + smoke:mental:phys", interactions=2).formula_ == pairs


@pytest.mark.parametrize(
    ("start", "change", "expected"),
    [
        (".^.", {}, "phys:mental:systol:family"),
        (".^.", {"drop_edges": "~phys:mental"}, "phys:systol:family + mental:systol:family"),
        (
            ".^.",
            {"drop_edges": "phys:mental + systol:family"},
            "phys:systol + phys:family + mental:systol + mental:family",
        ),
        (
            ".^.",
            {"drop_edges": "phys:mental:systol"},
            "systol:family + mental:family + phys:family",
        ),
        (
            ".^.",
            {"drop_terms": "phys:mental:systol"},
            "phys:mental:family + phys:systol:family + mental:systol:family",
        ),
        (".^1", {}, "phys + mental + systol + family"),
        (
            ".^1",
            {"add_terms": "phys:mental + phys:systol + mental:systol"},
            "mental:systol + phys:systol + phys:mental + family",
        ),
        (".^1", {"add_edges": "phys:mental + systol:family"}, "mental:phys + family:systol"),
    ],
)
def test_update(fit_reinis, start, change, expected):
    updated = fit_reinis(start, marginal=MARGINAL).update(**change)
    assert as_sets(updated.generators_) == as_sets(expected)
    assert updated.log_likelihood_ == pytest.approx(fit_reinis(expected).log_likelihood_)


def test_conditional_independence(dataset):
    X = dataset("reinis")
    arguments = X, "systol", "smoke", ["family", "phys"], X["count"]
    cells = [("y", "y"), ("n", "y"), ("y", "n"), ("n", "n")]
    test = ci_test(*arguments)
    assert (round(test.statistic, 3), test.df, round(test.pvalue, 4)) == (13.045, 4, 0.0111)
    expected = [
        [4.734420192, 1, 0.029564812],
        [0.003456089, 1, 0.953120558],
        [7.314159809, 1, 0.006841338],
        [0.993336675, 1, 0.318928227],
    ]
    np.testing.assert_allclose(test.slices.loc[cells].iloc[:, :3], expected, atol=1e-9)
    assert ci_test(*arguments, "pearson").statistic == pytest.approx(13.021573, abs=1e-6)

    # The vignette's 2,000 draws leave its p-value a standard error of 0.002.
    drawn = ci_test(*arguments, method="monte_carlo", random_state=0, n_simulations=20_000)
    assert drawn.statistic == test.statistic
    assert drawn.pvalue == pytest.approx(0.0095, abs=0.005)
    # Its slices leave out the tables that tie with the data, which here count as extreme.
    assert drawn.slices.loc[cells, "pvalue"].tolist() == pytest.approx(
        [0.03, 1, 0.009, 0.4], rel=0.3
    )


def test_ordinal_statistics(dataset):
    X = dataset("dumping")
    order = {name: X[name].unique() for name in ("Operation", "Symptom")}

    def run(statistic, X=X):
        return ci_test(X, "Operation", "Symptom", "Centre", X["count"], statistic, categories=order)

    deviance, kruskal, jonckheere = map(run, ["deviance", "kruskal", "jonckheere"])
    assert (deviance.statistic, deviance.df) == (pytest.approx(23.536754, abs=1e-6), 24)
    assert (kruskal.statistic, kruskal.df) == (pytest.approx(15.506311, abs=1e-6), 12)
    assert (jonckheere.statistic, jonckheere.mean, round(jonckheere.pvalue, 6)) == (
        9565.5,
        8705,
        0.009804,
    )
    wilcoxon = run("wilcoxon", X[X["Operation"].isin(["Vd", "Va"])])
    assert (wilcoxon.statistic, wilcoxon.mean, round(wilcoxon.pvalue, 6)) == (2547, 2582, 0.709592)


@pytest.mark.parametrize(
    ("method", "edge", "expected", "host"),
    [
        ("test_delete", ("smoke", "systol"), (11.698, 2, 0.00288, 7.7), "phys systol smoke"),
        ("test_delete", ("family", "systol"), (1.085, 2, 0.58135, -2.9), "mental systol family"),
        ("test_add", ("smoke", "mental"), (7.797, 4, 0.0993, 0.2), "mental phys smoke systol"),
    ],
)
def test_edge_tests(fit_reinis, method, edge, expected, host):
    test = getattr(fit_reinis(DM5), method)(*edge)
    assert (
        round(test.statistic, 3),
        test.df,
        round(test.pvalue, 5),
        round(test.change, 1),
    ) == expected
    assert set(test.host) == set(host.split())


def test_several_edges(fit_reinis):
    table = (
        fit_reinis(DM5).test_in_edges(decomposable=True, alpha=np.log(1841)).set_index(["u", "v"])
    )
    expected = {
        ("smoke", "phys"): [28.146937, 2, 7.726277e-07, 13.110809],
        ("smoke", "systol"): [11.698229, 2, 2.882450e-03, -3.337899],
        ("mental", "phys"): [686.702943, 2, 0, 671.666814],
        ("mental", "family"): [4.692559, 2, 9.572463e-02, -10.343569],
        ("systol", "family"): [1.084805, 2, 5.813498e-01, -13.951323],
    }
    assert table.index.tolist() == list(expected)
    np.testing.assert_allclose(table, list(expected.values()), rtol=1e-6, atol=1e-100)


PATHS = {
    "backward": (
        {"selection": "backward"},
        """mental,systol -19.7744 phys,systol -8.8511 mental,protein -4.6363 family,systol -1.6324
        protein,family -3.4233 phys,family -0.9819 smoke,family -1.3419""",
    ),
    "forward": (
        {},
        """mental,phys -683.9717 phys,smoke -25.4810 mental,protein -15.9293 protein,systol -10.8092
        mental,family -2.7316 mental,smoke -1.9876 smoke,protein -16.4004 smoke,systol -12.5417""",
    ),
    "fixed in": (
        {"formula": ".^.", "selection": "backward", "fixed_in": FIXED},
        """mental,systol -19.7744 systol,family -4.6982 protein,family -6.8301
        mental,protein -1.2294 phys,family -0.9819 smoke,family -1.3419""",
    ),
    "fixed out": (
        {"formula": ".^1", "selection": "forward", "fixed_out": FIXED},
        """mental,phys -683.9717 mental,protein -15.9293 smoke,protein -15.4003
        smoke,mental -8.6638 mental,family -2.7316 phys,protein -1.1727""",
    ),
    "unrestricted": (
        {"selection": "backward", "decomposable": False},
        """mental,systol -19.7744 protein,family -9.3708 phys,systol -6.2328 family,systol -1.7100
        smoke,mental -1.3070 phys,family -2.0891 smoke,family -0.5990""",
    ),
}


@pytest.mark.parametrize("name", PATHS)
def test_paths_on_reinis(fit_reinis, name):
    arguments, path = PATHS[name]
    assert_path(fit_reinis(**arguments), path)


def test_ends_of_the_searches_on_reinis(fit_reinis):
    assert figures(fit_reinis(selection="backward"))[:2] == pytest.approx([13337.63, 17], abs=0.005)
    assert figures(fit_reinis())[:2] == pytest.approx([13338.37, 17], abs=0.005)
    assert as_sets(fit_reinis(selection="backward", decomposable=False).generators_) == as_sets(
        "smoke:phys:protein + mental:phys:protein + smoke:systol:protein + mental:family"
    )
    tested = fit_reinis(selection="backward", criterion="test")
    assert figures(tested)[:2] == pytest.approx([13343.6136, 15], abs=5e-5)
    path = """mental,systol 0.7283 phys,systol 0.5207 mental,protein 0.1819 family,systol 0.1733
        protein,family 0.3335 phys,family 0.1349 smoke,family 0.2647 smoke,mental 0.0501"""
    assert_path(tested, path, "pvalue")


@pytest.fixture
def mildew(dataset):
    """The mildew data. This file, from gRapfa, has the names on other columns than gRbase has."""
    return dataset("mildew").set_axis(["mp58", "a367", "p53a", "locc", "c365", "la10"], axis=1)


def test_sparse_table(mildew):
    saturated, selected = (
        LogLinearModel(".^.").fit(mildew),
        LogLinearModel(selection="backward").fit(mildew),
    )
    assert figures(saturated) == pytest.approx(
        [365.75, 63, 491.75, 633.41, 209.72, 57, 0, 0], abs=0.005
    )
    assert figures(selected) == pytest.approx(
        [383.01, 11, 405.01, 429.74, 192.46, 5, 17.26, 52], abs=0.005
    )
    assert (saturated.n_parameters_adjusted_, selected.n_parameters_adjusted_) == (21, 10)
    assert "table is sparse" in selected.summary()
    # R lists the cells with the first variable varying fastest.
    fitted = saturated.fitted_counts(["a367", "p53a", "c365", "mp58", "locc", "la10"])
    assert fitted.iloc[:10].tolist() == pytest.approx([0, 0, 0, 0, 3, 0, 1, 0, 0, 1])

    model = LogLinearModel("la10:locc:mp58:c365 + mp58:c365:p53a:a367").fit(mildew)
    assert (model.n_parameters_, model.n_parameters_adjusted_) == (27, 19)


def test_paths_on_mildew(mildew):
    backward = """locc,mp58 -5.2665 mp58,c365 -7.0117 c365,a367 -4.5432 c365,p53a -4.1378
        la10,mp58 -2.9614 la10,a367 -2.0291 p53a,mp58 -1.9419 la10,p53a -1.7841 locc,la10 -1.5760
        locc,a367 -1.4911"""
    assert_path(LogLinearModel(selection="backward").fit(mildew), backward)
    forward = """p53a,a367 -61.3247 la10,c365 -57.5871 a367,mp58 -50.5873 c365,locc -8.5570
        p53a,locc -4.4075"""
    assert_path(LogLinearModel().fit(mildew), forward)


@pytest.mark.parametrize("optimizer", ["auto", "ips", "junction_tree"])
def test_models_without_a_closed_form(fit_reinis, optimizer):
    cycle = fit_reinis(CYCLE, optimizer=optimizer)
    assert figures(cycle) == pytest.approx(
        [9414.99, 8, 9430.99, 9475.13, 706.87, 4, 27.40, 7], abs=0.005
    )
    assert "sparse" not in cycle.summary()
    pairs = fit_reinis(".^2", optimizer=optimizer)
    assert -2 * pairs.log_likelihood_ == pytest.approx(13333.6183, abs=5e-5)
    assert (round(pairs.deviance_, 5), pairs.df_, pairs.n_parameters_) == (47.35098, 42, 21)


def test_cycle_from_margins_and_against_the_whole_table(dataset, fit_reinis):
    X = dataset("reinis")
    margins = [X.groupby(term.split(":"))["count"].sum() for term in CYCLE.split(" + ")]
    cycle, names = LogLinearModel().fit_margins(margins), ["smoke", "mental", "phys", "systol"]
    np.testing.assert_allclose(cycle.fitted_counts(names), fit_reinis(CYCLE).fitted_counts(names))
    assert (cycle.n_parameters_, cycle.df_) == (8, 7)

    # R's loglin spreads each fitted count evenly over the two columns that the model leaves out.
    fitted = X.join(cycle.fitted_counts(names), on=names)["fitted"] / 4
    counts = X["count"]
    assert 2 * (counts * np.log(counts.clip(1) / fitted)).sum() == pytest.approx(1233.054, abs=5e-4)
    assert ((counts - fitted) ** 2 / fitted).sum() == pytest.approx(1198.018, abs=5e-3)
    assert len(X) - 1 - cycle.n_parameters_ == 55


def test_nltcs(dataset):
    X = dataset("nltcs").query("split == 'train'").drop(columns="split")
    selected, pairs = LogLinearModel(criterion="bic").fit(X), LogLinearModel(".^2").fit(X)
    assert (round(-2 * selected.log_likelihood_, 2), selected.n_parameters_) == (197586.87, 183)
    # gRim stops scaling at 195003.07, short of the maximum, at which all margins are matched.
    assert (round(-2 * pairs.log_likelihood_, 2), pairs.n_parameters_) == (194996.20, 136)
    fitted = pairs.fitted_counts()
    cells = fitted.index.to_frame().to_numpy()
    np.testing.assert_allclose((cells.T * fitted.to_numpy()) @ cells, X.T @ X, rtol=1e-8)
