"""The most probable completion, where the best cells or the best path would not give it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from toy_data import all_rows, hide_cells

from sklearn_seq import DoubleChainMarkovModel
from sklearn_seq.exceptions import ApproximationWarning
from sklearn_seq.hidden import _completion

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.ApproximationWarning")


LASTING = DoubleChainMarkovModel.from_parameters(
    [0.5, 0.5], [[0.8, 0.2], [0.3, 0.7]], [[0.6, 0.35, 0.05], [0.05, 0.3, 0.65]]
)


def random_hmm(seed):
    rng = np.random.default_rng(seed)
    initial, transitions, emissions = (rng.dirichlet([0.6] * 3, size) for size in (None, 3, 3))
    return DoubleChainMarkovModel.from_parameters(initial, transitions, emissions)


@pytest.mark.parametrize("widths", [(4, 32, 256), (1, 2, 256)], ids=str)
def test_equals_enumeration(monkeypatch, widths):
    monkeypatch.setattr(_completion, "_WIDTHS", widths)
    space = all_rows(7, 3)
    X = hide_cells(space[::61], 0.7)
    agrees = ((X[:, None] == space) | np.isnan(X[:, None])).all(axis=2)
    for model in map(random_hmm, range(8)):
        best = np.where(agrees, model.score_samples(space), -np.inf).max(axis=1)
        assert_allclose(model.score_samples(model.impute(X, method="joint")), best)


def test_long_rows_are_proved():
    model = LASTING
    X = hide_cells(np.array(model.sample(10, 500, random_state=0)), 0.5)
    joint, cells = (model.score_samples(model.impute(X, method)) for method in ("joint", "cell"))
    assert (joint >= cells - 1e-9).all() and (joint > cells + 0.01).any()


def test_a_narrow_search_says_which_rows_it_cannot_prove(monkeypatch):
    monkeypatch.setattr(_completion, "_WIDTHS", (1,))
    X = np.array(LASTING.sample(2, 200, random_state=0), dtype=float)
    X[0, np.arange(200) % 4 > 0] = X[1, -1] = np.nan
    with pytest.warns(ApproximationWarning, match="For 1 of 2 rows"):
        assert not np.isnan(LASTING.impute(X, method="joint")).any()
