import pytest
from markov_contract import SequenceContract
from markov_oracle import WIDTH_CHECKS
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_seq import DoubleChainMarkovModel

SETTINGS = {
    "hmm": {"order": 0},
    "clusters": {"hidden_model": "identity"},
    "second order": {"order": 2, "hidden_order": 2},
    "mixtures": {"order": 2, "hidden_order": 2, "visible_model": "mtd", "hidden_model": "mtdg"},
}
QUICK = DoubleChainMarkovModel(n_init=1, tol=1e-2, random_state=0)


class TestContract(SequenceContract):
    @pytest.fixture(params=SETTINGS.values(), ids=SETTINGS)
    def model(self, request):
        return clone(QUICK).set_params(**request.param)


@pytest.mark.filterwarnings("ignore:Column .* looks continuous", "ignore:No sequence has")
@parametrize_with_checks([QUICK], expected_failed_checks=lambda estimator: WIDTH_CHECKS)
def test_estimator_checks(estimator, check):
    check(estimator)
