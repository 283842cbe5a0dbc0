import numpy as np
import pandas as pd
import pytest
from graphical_oracle import as_sets, linked_frame, random_terms
from sklearn.base import clone

from sklearn_seq import GaussianGraphicalModel, LogLinearModel, MixedGraphicalModel

CODES = np.random.default_rng(0).integers(2, size=(80, 5))
X = pd.DataFrame(CODES, columns=["age", "agent", "bmi", "city", "country"])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"formula": " ~ b : ci*age +age "}, "age:bmi:city"),
        ({"formula": "agen:co + age"}, "age + agent:country"),
        ({"formula": [("bmi", "city"), ["co"], "age:bmi"]}, "age:bmi + bmi:city + country"),
        ({"formula": ".^1 + b:ci", "marginal": ["age", "co"]}, "age + bmi:city + country"),
        ({"formula": ". ^ 9", "marginal": ["b", "ci"]}, "bmi:city"),
        ({"formula": ".^.", "interactions": 1, "marginal": ["b", "ci"]}, "bmi + city"),
        ({"selection": None, "marginal": "bmi"}, "bmi"),
    ],
)
def test_formulas(arguments, expected):
    assert LogLinearModel(**arguments).fit(X).formula_ == expected


@pytest.mark.parametrize("formula", ["0:1 + 1:4", "x0:x1 + x1:x4", [[0, 1], [1, 4]]])
def test_columns_of_an_array(formula):
    model = LogLinearModel(formula).fit(CODES)
    assert model.generators_ == [(0, 1), (1, 4)]
    assert model.score(model.sample(3, random_state=0)) < 0


def test_written_formula_reads_back_whatever_the_names():
    names = ["a + b", "t:1", "tick`s", ".", "net income (k$)"]
    data = X.set_axis(names, axis=1)
    model = LogLinearModel([names[:3], names[2:]]).fit(data)
    assert LogLinearModel(model.formula_).fit(data).generators_ == model.generators_


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((text, "malformed: a term is empty") for text in ["", "~", "age +", "age ++ bmi"]),
        *((text, "malformed: each ':'") for text in ["age:", ":age", "age::bmi", "age `bmi`"]),
        *((text, "malformed: '.' and '\\^'") for text in [".", ".^", "age^2", "age:.", ".^2^2"]),
        *((text, "malformed: the power") for text in [".^0", ".^-1", ".^1.5", ".^two"]),
        ("age ~ bmi", "no response"),
        ("`age", "not closed"),
        ("age:height", "unknown name 'height'. The columns are 'age'"),
        ("age - bmi", "only operators"),
        ("__import__('os').getcwd()", "unknown name"),
        ("ag:bmi", "ambiguous name 'ag', which could mean 'age', 'agent'"),
        ([["age"], []], "empty term"),
        ([], "formula must name a column"),
        (3, "formula must be a string"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        LogLinearModel(formula).fit(X)


@pytest.mark.parametrize(
    "arguments",
    [
        {"selection": "sideways"},
        {"criterion": "mdl"},
        {"alpha": -1},
        {"significance": 2},
        {"decomposable": "yes"},
        {"decomposable": True, "formula": ".^2", "selection": "backward"},
        {"search": "some"},
        {"fixed_in": "age:height"},
        {"fixed_out": [["age"]]},
        {"fixed_out": ".^2"},
        {"max_steps": 1.5},
        {"interactions": 0},
        {"marginal": ["c"]},
        {"marginal": []},
        {"optimizer": "newton"},
        {"smoothing": -1},
        {"max_cells": 0},
        {"max_iter": 0},
        {"tol": 0},
    ],
    ids=str,
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        LogLinearModel(**arguments).fit(X)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("estimator", "shape"),
    [(LogLinearModel, (5, 0)), (GaussianGraphicalModel, (0, 6)), (MixedGraphicalModel, (3, 3))],
)
def test_edge_tests_compare_the_updated_fits(estimator, shape, seed):
    rng, data = np.random.default_rng(seed), linked_frame(seed, 3000, *shape, strength=0.3)
    model = estimator(random_terms(rng, data)).fit(data)
    before = model.formula_
    for edges, test, action in (
        (model.in_edges(), model.test_delete, "drop_edges"),
        (model.out_edges(), model.test_add, "add_edges"),
    ):
        for edge in edges[seed % 3 :: 3]:
            other, found = model.update(**{action: edge}), test(*edge)
            assert found.change == pytest.approx(other.aic_ - model.aic_, abs=1e-5)
            assert found.df == abs(other.n_parameters_ - model.n_parameters_)
            assert as_sets(other.edges_) ^ as_sets(model.edges_) == {frozenset(edge)}
            if action == "add_edges":
                assert other.update(drop_edges=[edge]).formula_ == before
    assert model.formula_ == before
    assert clone(other).fit(data).aic_ == pytest.approx(other.aic_)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.test_add("age", "bmi"), "age:bmi is already in the model"),
        (lambda model: model.test_delete("age", "city"), "age:city is not in the model"),
        (lambda model: model.test_add("age", "age"), "two different columns"),
        (lambda model: model.update(drop_terms="age"), "single column"),
        (lambda model: model.update(add_edges="age:x"), "add_edges has the unknown name"),
    ],
)
def test_bad_edits(call, message):
    with pytest.raises(ValueError, match=message):
        call(LogLinearModel("age:bmi + city").fit(X))
