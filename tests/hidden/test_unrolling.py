import pytest
from numpy.testing import assert_allclose
from toy_data import hide_cells, sticky_rows

from sklearn_seq import DoubleChainMarkovModel
from sklearn_seq.hidden import _forward_backward


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_kernels_compiled_for_a_number_of_states_give_the_same_fit(monkeypatch):
    X = hide_cells(sticky_rows(0, 40, 8), 0.1)

    def scores():
        options = {"hidden_order": 2, "optimizer": "em", "n_init": 1, "max_iter": 5}
        return DoubleChainMarkovModel(3, **options, random_state=0).fit(X).score_samples(X)

    general = scores()
    monkeypatch.setattr(_forward_backward, "_STEPS_WORTH_UNROLLING", 0)
    assert_allclose(scores(), general, rtol=1e-10)
