"""The pass over a tree of prefixes against the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from toy_data import hide_cells, sticky_rows

from sklearn_seq import DoubleChainMarkovModel
from sklearn_seq.hidden import _prefix_tree

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

ROWS = sticky_rows(0, 150, 12)
RAGGED = [row[: i % 13] for i, row in enumerate(ROWS)]


@pytest.mark.parametrize(
    ("X", "settings"),
    [
        (RAGGED, {"order": 2, "max_order": 3}),
        (RAGGED, {"hidden_order": 0}),
        (hide_cells(ROWS, 0.3), {"order": 0}),
        ([np.tile(ROWS.ravel(), 2), *RAGGED], {"order": 0}),
    ],
)
def test_gives_the_same_fit(monkeypatch, X, settings):
    def fit(least_work):
        monkeypatch.setattr(_prefix_tree, "_WORK_PER_LEVEL", least_work)
        model = DoubleChainMarkovModel(3, **settings, optimizer="em", n_init=1, max_iter=5)
        model.set_params(random_state=0).fit(X, sample_weight=1 + np.arange(len(X)) % 3)
        return np.append(model.log_likelihood_path_, model.score_samples(X))

    monkeypatch.setattr(_prefix_tree, "_CELLS_PER_TREE", 200)
    assert_allclose(fit(0), fit(np.inf), rtol=1e-10)
