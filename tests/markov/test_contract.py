import pytest
from markov_contract import SequenceContract
from markov_oracle import WIDTH_CHECKS
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_seq import MarkovChain, MTDEstimator

MODELS = [
    MarkovChain(order=0),
    MarkovChain(order=2),
    MarkovChain(homogeneous=False, max_order=2),
    MTDEstimator(lags=[1, 3], n_init=2),
    MTDEstimator(variant="mtdg", n_init=2),
]


class TestContract(SequenceContract):
    @pytest.fixture(params=MODELS, ids=repr)
    def model(self, request):
        return clone(request.param)


@pytest.mark.filterwarnings("ignore:Column .* looks continuous", "ignore:No sequence has")
@parametrize_with_checks(
    [MarkovChain(), MTDEstimator(), MTDEstimator(variant="mtdg")],
    expected_failed_checks=lambda estimator: WIDTH_CHECKS,
)
def test_estimator_checks(estimator, check):
    check(estimator)
