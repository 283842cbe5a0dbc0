"""The continuous and mixed results of gRim's vignette, and others on the same data.

gRim leaves the constant and the means out of a Gaussian model, and halves mixed deviances.
"""

import numpy as np
import pytest
from graphical_oracle import as_sets, assert_matches_covariance, optimize_mixed
from scipy.stats import chi2

from sklearn_seq import GaussianGraphicalModel, MixedGraphicalModel, ci_test

THREE_CLIQUES = "LeanMeat:Meat12:Fat12 + LeanMeat:Fat11:Fat12 + Fat11:Fat12:Fat13"
DELETIONS = """
Fat02,Fat13 -5.8280  lengthp,Fat11 -5.8179  lengthc,Fat11 -5.7950
Meat12,LeanMeat -5.7684  lengthc,Meat13 -5.7500  lengthp,Fat13 -5.7435
lengthc,Fat02 -5.7221  Fat03,Fat11 -5.7094  Fat02,Meat13 -5.7308
Fat02,Fat11 -5.7134  Fat12,Fat02 -5.6630  lengthp,Fat16 -5.6446
Fat16,Fat03 -5.6437  Fat14,Fat02 -5.6443  Meat11,lengthp -5.6313
lengthf,Fat13 -5.6227  Meat11,Fat16 -5.5647  Fat12,Fat16 -5.4573
Meat11,Fat03 -5.4209  Meat12,lengthp -5.3358  LeanMeat,lengthc -5.4023
lengthf,Fat16 -5.4080  lengthc,Fat16 -5.5571  Fat12,lengthp -5.1738
lengthf,Meat11 -5.1657  Fat13,Fat03 -5.1537  Fat11,Fat14 -5.0790
weight,Fat11 -4.9814  weight,Fat14 -5.0393  Meat13,lengthp -4.9686
Meat11,lengthc -4.8794  Meat12,Fat13 -4.6744  Fat14,Meat12 -4.8765
Fat14,Fat03 -4.9395  Meat11,Fat12 -4.0518  Meat11,Fat11 -4.8607
lengthc,Fat13 -4.0678  lengthc,Fat14 -4.2270  lengthf,Fat14 -5.0534
LeanMeat,Fat13 -3.9497  lengthf,Fat12 -3.7324  lengthf,Meat13 -3.9473
weight,Meat12 -4.6293  lengthf,Fat03 -4.3618  Fat02,Meat12 -3.6575
Fat02,Meat11 -4.5237  lengthp,Fat03 -2.4812  lengthp,Fat02 -4.3531
lengthf,lengthp -2.9806  weight,Fat03 -2.3228  weight,Meat13 -2.7543
LeanMeat,Meat11 -1.9527  Fat13,Fat16 -2.1409  Fat12,Fat14 -2.8012
Fat03,LeanMeat -1.6710  weight,lengthp -1.3052  Fat02,Fat16 -0.8295
"""


@pytest.mark.parametrize(
    "formula", ["~Fat11:Fat12:Fat13", "Fat11:Fat12 + Fat12:Fat13 + Fat11:Fat13"]
)
def test_first_gaussian_model(dataset, formula):
    model = GaussianGraphicalModel(formula).fit(dataset("carcass"))
    assert model.formula_ == "Fat11:Fat12:Fat13"
    assert (round(-2 * model.log_likelihood_, 3), model.n_parameters_) == (4329.156, 9)
    constant = 344 * 3 * np.log(2 * np.pi)
    assert model.aic_ - constant - 2 * 3 == pytest.approx(2444.47, abs=0.005)
    assert model.bic_ - constant - np.log(344) * 3 == pytest.approx(2467.51, abs=0.005)
    assert (round(model.independence_deviance_, 2), model.independence_df_) == (886.10, 3)
    assert (model.deviance_, model.df_) == (0, 0)


def test_gaussian_cycle(dataset):
    cycle = "Fat11:Fat12 + Fat12:Fat13 + Fat13:Meat11 + Meat11:Fat11"
    model = GaussianGraphicalModel(cycle).fit(dataset("carcass"))
    assert -2 * model.log_likelihood_ == pytest.approx(6568.3568, abs=5e-5)
    assert (round(model.deviance_, 2), model.df_, model.is_decomposable_) == (72.62, 2, False)


@pytest.mark.parametrize(
    ("formula", "edge", "expected"),
    [
        (".^.", ("Meat11", "Fat11"), (3.898, 1, 0.04834, 1.9, 7)),
        (".^.", ("Meat12", "Fat13"), (0.139, 1, 0.70889, -1.9, 7)),
        (".^1", ("Meat11", "Fat11"), (0.507, 1, 0.47625, 1.5, 2)),
        (".^1", ("Meat12", "Fat13"), (4.168, 1, 0.04120, -2.2, 2)),
    ],
)
def test_gaussian_edge_tests(dataset, formula, edge, expected):
    X = dataset("carcass")
    model = GaussianGraphicalModel(formula).fit(X)
    test = (model.test_add if formula == ".^1" else model.test_delete)(*edge)
    rounded = round(test.statistic, 3), test.df, round(test.pvalue, 5), round(test.change, 1)
    assert (*rounded, len(test.host)) == expected
    given = [name for name in test.host if name not in edge]
    assert ci_test(X, *edge, given).pvalue == pytest.approx(test.pvalue)


def test_finding_edges(dataset):
    model = GaussianGraphicalModel(THREE_CLIQUES).fit(dataset("carcass"))
    outer = "LeanMeat:Meat12 + LeanMeat:Fat11 + Meat12:Fat12 + Fat12:Fat13 + Fat11:Fat13"
    assert as_sets(model.in_edges()) == as_sets(outer + " + LeanMeat:Fat12 + Fat12:Fat11")
    assert as_sets(model.in_edges(decomposable=True)) == as_sets(outer)
    near = "LeanMeat:Fat13 + Meat12:Fat11"
    assert as_sets(model.out_edges()) == as_sets(near + " + Meat12:Fat13")
    assert as_sets(model.out_edges(decomposable=True)) == as_sets(near)


def test_evaluating_edges(dataset):
    X = dataset("carcass").iloc[:20]
    model = GaussianGraphicalModel(THREE_CLIQUES + " + Fat12:Meat11:Meat13").fit(X)
    expected = {
        ("Fat11", "Fat12"): [2.3180596, 1.278795e-01],
        ("Fat11", "Fat13"): [2.7529164, 9.707721e-02],
        ("Fat11", "LeanMeat"): [7.1618067, 7.447215e-03],
        ("Meat11", "Fat12"): [1.8377898, 1.752102e-01],
        ("Meat11", "Meat13"): [33.2906683, 7.936256e-09],
        ("Fat12", "Meat12"): [1.6517259, 1.987242e-01],
        ("Fat12", "Fat13"): [5.1268178, 2.355888e-02],
        ("Fat12", "Meat13"): [1.5850908, 2.080289e-01],
        ("Fat12", "LeanMeat"): [0.6102019, 4.347118e-01],
        ("Meat12", "LeanMeat"): [3.5761623, 5.861442e-02],
    }
    table = model.test_in_edges().set_index(["u", "v"])
    assert table.index.tolist() == list(expected)
    # Two deletions leave a cycle, whose fit gRim stops early. A general optimizer settles them.
    for edge in ("Fat11", "Fat12"), ("Fat12", "LeanMeat"):
        assert table.loc[edge, "statistic"] == pytest.approx(expected[edge][0], abs=5e-4)
        best, _ = optimize_mixed(X, [], model.update(drop_edges=edge).generators_)
        statistic = 2 * (model.log_likelihood_ - best)
        expected[edge] = [statistic, chi2.sf(statistic, 1)]
    np.testing.assert_allclose(table[["statistic", "pvalue"]], list(expected.values()), rtol=1e-6)
    np.testing.assert_allclose(table["change"], table["statistic"] - 2)

    # gRim goes through the edges in a random order, so here its order is given.
    found = model.test_in_edges("Meat11:Meat13 + Meat11:Fat12 + Fat11:Fat12", headlong=True)
    assert found["change"].tolist() == pytest.approx([31.2906683, -0.1622102], abs=1e-6)
    found = model.test_out_edges("Meat13:LeanMeat + Fat11:Meat11", headlong=True)
    np.testing.assert_allclose(found.iloc[:, 2:], [[3.001637, 1, 0.08318042, -1.001637]], atol=1e-6)


def test_backward_search_on_carcassall(dataset):
    X = dataset("carcassall").iloc[:, :15]
    model = GaussianGraphicalModel(selection="backward", criterion="bic", decomposable=False).fit(X)
    path = model.selection_path_
    assert len(path) == 57
    edges = [{u, v} for u, v in zip(path["u"], path["v"], strict=True)]
    assert edges == [set(edge.split(",")) for edge in DELETIONS.split()[::2]]
    # From the eighth step on the graph has cycles, and gRim stops each fit early.
    printed = [*map(float, DELETIONS.split()[1::2])]
    assert path["change"][:7].tolist() == pytest.approx(printed[:7], abs=5.1e-5)
    assert path["change"].tolist() == pytest.approx(printed, abs=0.015)
    fits = [GaussianGraphicalModel(".^.").fit(X)]
    for edge in edges:
        fits.append(fits[-1].update(drop_edges=[edge]))
        assert_matches_covariance(fits[-1], X)
    np.testing.assert_allclose(path["change"], np.diff([fit.bic_ for fit in fits]), atol=1e-7)
    assert (len(model.edges_), round(model.deviance_, 2)) == (48, 71.77)  # gRim: 71.76


def test_saturated_mixed_model(dataset):
    X = dataset("milkcomp1")
    model = MixedGraphicalModel(".^.").fit(X)
    found = [-2 * model.log_likelihood_, model.n_parameters_, model.aic_, model.bic_]
    assert found == pytest.approx([475.92, 44, 563.92, 652.24], abs=0.005)
    assert (round(model.independence_deviance_, 2), model.independence_df_) == (
        203.13,
        30,
    )  # gRim: 31
    assert (model.deviance_, model.df_) == (0, 0)
    test = model.test_delete("treat", "lactose")
    assert (round(test.statistic, 4), test.df) == (3.7686, 6)
    test = ci_test(X, "fat", "treat", ["protein"])
    assert (round(test.statistic, 4), test.df) == (11.0607, 6)


def test_other_mixed_models(dataset):
    X = dataset("milkcomp1")
    model = MixedGraphicalModel("treat:fat:protein + fat:protein:dm + dm:lactose").fit(X)
    assert (round(-2 * model.log_likelihood_, 5), model.n_parameters_) == (493.86447, 30)
    cycle = MixedGraphicalModel("treat:fat + fat:protein + protein:dm + dm:treat + dm:lactose").fit(
        X
    )
    assert 650 < -2 * cycle.log_likelihood_ <= 650.436
    assert (cycle.n_parameters_, cycle.is_decomposable_) == (29, False)


def test_canonical_parameters_and_the_f_test(dataset):
    model = MixedGraphicalModel("treat:fat:protein").fit(dataset("milkcomp1"))
    found = model.canonical_parameters()
    assert found.g["f"] == pytest.approx(-117.5899, abs=1e-4)
    assert found.h.loc["f"].tolist() == pytest.approx([-0.5374842, 43.9658975])
    assert model.cell_statistics().covariance.loc["fat"].tolist() == pytest.approx(
        [2.3128834, 0.1992842]
    )
    test = ci_test(dataset("carcass").cov(), "Fat11", "Meat11", "Fat12", statistic="f", n=344)
    assert (test.statistic, test.pvalue, test.df_denominator) == pytest.approx(
        (0.03630777, 0.8489947, 341)
    )
