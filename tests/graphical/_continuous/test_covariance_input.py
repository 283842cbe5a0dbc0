"""Fits and tests from a covariance matrix."""

import numpy as np
import pandas as pd
import pytest
from graphical_oracle import linked_frame

from sklearn_seq import GaussianGraphicalModel, ci_test, io

pytestmark = pytest.mark.filterwarnings("error")
X = linked_frame(0, 200, 0, 5)
S = X.cov(ddof=0)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"formula": "y4:y1 + y1:y2 + y2:y3 + y3:y4"},
        {"selection": "backward", "criterion": "bic", "decomposable": False},
    ],
)
def test_the_fit_is_that_of_the_rows(arguments, tmp_path):
    expected = GaussianGraphicalModel(**arguments).fit(X)
    model = GaussianGraphicalModel(**arguments).fit_covariance(S[::-1], 200, X.mean()[::-1])
    io.save(model, tmp_path / "model.sks")
    model = io.load(tmp_path / "model.sks")
    assert (model.bic_, model.deviance_) == pytest.approx((expected.bic_, expected.deviance_))
    np.testing.assert_allclose(model.score_samples(X), expected.score_samples(X))
    for table in (
        lambda m: m.selection_path_,
        lambda m: m.test_out_edges(),
        type(model).coefficient_table,
    ):
        pd.testing.assert_frame_equal(table(model), table(expected), atol=1e-7)


def test_arrays_correlations_and_unknown_means():
    model = GaussianGraphicalModel().fit_covariance(X.corr().to_numpy(), 200)
    assert model.edges_ == GaussianGraphicalModel().fit(X.to_numpy()).edges_
    assert not model.means_.round(12).any()
    assert model.sample(3, random_state=0).shape == (3, 5)
    assert GaussianGraphicalModel().fit_covariance(np.eye(4), 10**7).edges_ == []


@pytest.mark.parametrize("statistic", ["deviance", "f"])
def test_ci_test_is_that_of_the_rows(statistic):
    found, expected = (
        ci_test(data, "y3", "y0", ["y4", "y1"], statistic=statistic, n=n)
        for data, n in ((X.cov(), 200), (X, None))
    )
    assert vars(found) == pytest.approx(vars(expected))


def changed(*cells, value):
    matrix = S.copy()
    for cell in cells:
        matrix.loc[cell] = value
    return matrix


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"S": X}, "square covariance matrix, but has 200 rows"),
        ({"S": changed(("y1", "y3"), value=0)}, "not symmetric: row 'y1' has 0 in column 'y3'"),
        (
            {"S": changed(("y1", "y3"), value=np.nan)},
            "no finite number in row 'y1' and column 'y3'",
        ),
        ({"S": changed(("y2", "y2"), value=-1)}, "column 'y2' has the variance -1"),
        ({"S": changed(("y0", "y1"), ("y1", "y0"), value=99)}, "definite.* column 'y1' with 'y0' "),
        ({"S": X.assign(z=X["y1"] - X["y3"]).cov()}, "definite.* column 'z' with 'y1', 'y3' "),
        ({"S": S.rename(index={"y2": "z"})}, "no row for column 'y2'"),
        ({"n": 5}, "n is 5"),
        ({"n": None}, "n must be"),
        ({"means": [1, 2]}, "means must have a finite number for each of 5"),
        ({"means": X.mean()[1:]}, "means has no entry for column 'y0'"),
    ],
)
def test_bad_input_is_named_and_loses_no_fit(arguments, message):
    model = GaussianGraphicalModel().fit(X[["y0", "y1"]])
    with pytest.raises(ValueError, match=message):
        model.fit_covariance(**{"S": S, "n": 200, **arguments})
    assert (model.variables_, model.n_features_in_) == (["y0", "y1"], 2)
