"""Labels that only themselves follow, under hidden states."""

from itertools import product

import numpy as np
import pytest
from markov_oracle import PURE, simulate
from numpy.testing import assert_allclose
from toy_data import hide_cells

from sklearn_seq import DoubleChainMarkovModel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = simulate(np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]]), 200, 5)
STOPPED = [row[: row.index(2) + 1] if 2 in row else row for row in X.tolist()]
VALID = np.array(
    [row for row in product(range(3), repeat=4) if (np.diff(np.equal(row, 2) * 1) >= 0).all()]
)
SETTINGS = [
    {"order": 0},
    {"order": 0, "max_order": 2, "hidden_model": "identity"},
    {"hidden_model": "identity"},
    {"order": 2, "hidden_order": 2, "visible_model": "mtd"},
    {"n_components": 1},
]


@pytest.fixture(params=SETTINGS, ids=str)
def model(request):
    options = {"n_init": 1, "max_iter": 4, "handle_unknown": "error", "random_state": 0}
    return DoubleChainMarkovModel(**request.param, absorbing=[2], **options)


def test_rows_that_stay_have_all_the_probability(model):
    proba = np.exp(model.fit(hide_cells(X, 0.1)).score_samples(VALID))
    assert proba.sum() == pytest.approx(1)
    gappy = np.array([[np.nan, np.nan, np.nan, 2], [0, np.nan, 2, np.nan], [np.nan, 2, 2, 2]])
    weights = ((gappy[:, None] == VALID) | np.isnan(gappy[:, None])).all(axis=2) * proba
    assert_allclose(np.exp(model.score_samples(gappy)), weights.sum(axis=1))
    weights /= weights.sum(axis=1, keepdims=True)
    assert_allclose(model.impute_proba(gappy).loc[0][2], (weights[0] @ (VALID == 2))[:3])
    assert model.forecast_proba([[0, 2]], 3)[2].tolist() == pytest.approx([1, 1, 1])
    drawn = model.impute(np.tile(gappy[0], (3000, 1)), "draw", 0), model.sample(3000, 4, None, 0)
    for rows, expected in zip(drawn, (weights[0], proba), strict=True):
        shares = (rows[:, None] == VALID).all(axis=2).mean(axis=0)
        assert shares.sum() == pytest.approx(1)
        assert_allclose(shares, expected, atol=0.03)


def test_stopping_equals_padding(model):
    bic, shares = model.fit(X).bic_, model.predict_proba(X)
    assert model.fit(STOPPED).bic_ == pytest.approx(bic)
    assert_allclose(model.predict_proba(STOPPED), shares)
    assert not any(2 in row[:-1] for row in model.sample(50, random_state=0))
    padded, stopped = model.state_proba([[0, 1, 1, 2, 2, 2], [0, 1, 1, 2]])
    assert_allclose(padded, stopped[[0, 1, 2, 3, 3, 3]])


def test_likelihood_with_gaps_is_that_of_the_scores(model):
    head, gappy = model.max_order or model.order, hide_cells(X, 0.2)
    gappy[:, :head] = X[:, :head]
    scores = model.set_params(**PURE).fit(gappy).score_samples(gappy)
    heads = model.score_samples([row[:head] for row in gappy])
    assert model.log_likelihood_ == pytest.approx((scores - heads).sum())
