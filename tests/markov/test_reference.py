"""Values from the R package march, and the best known ones, on public data."""

import pytest
from markov_data import load

from sklearn_seq import MarkovChain, MTDEstimator


@pytest.mark.parametrize(
    ("name", "order", "value", "n_parameters"),
    [
        ("employment", 1, -2064.817956, 2),
        ("employment", 2, -2055.296943, 4),
        ("pewee", 1, -694.126922, 5),
        ("pewee", 2, -368.622919, 9),
        ("pewee", 3, -353.976663, 14),
        ("pewee", 4, -315.843982, 19),
        ("sleep", 1, -3723.445157, 30),
        ("sleep", 2, -3459.641621, 130),
        ("sleep", 3, -3122.208894, 295),
    ],
)
def test_chains(dataset, name, order, value, n_parameters):
    X, max_order = load(dataset, name)
    model = MarkovChain(order, max_order=max_order).fit(X)
    assert model.log_likelihood_ == pytest.approx(value, abs=1e-6)
    assert model.n_parameters_ == n_parameters


def test_information_criteria_and_counts(dataset):
    employment, pewee = load(dataset, "employment")[0], load(dataset, "pewee")[0]
    assert MarkovChain(2).fit(employment).bic_ == pytest.approx(4147.1428, abs=1e-4)
    assert MarkovChain(0).fit(pewee).bic_ == pytest.approx(2723.8068, abs=1e-4)
    assert MarkovChain().fit(pewee).counts_.loc[1].tolist() == [67, 348, 276]


@pytest.mark.parametrize(
    ("name", "variant", "order", "covariates", "value"),
    [
        ("employment", "mtd", 2, None, -2057.873),
        ("employment", "mtdg", 2, [1, 2], -1813.735),
        ("pewee", "mtd", 2, None, -567.9956),
        ("pewee", "mtd", 4, None, -566.8390),
        ("pewee", "mtdg", 2, None, -486.155),
        ("pewee", "mtdg", 3, None, -483.985),
        ("pewee", "mtdg", 4, None, -452.712),
        ("sleep", "mtd", 2, None, -3540.836),
        ("sleep", "mtdg", 2, None, -3525.961),
    ],
)
def test_auto_reaches_the_best_known_value(dataset, name, variant, order, covariates, value):
    X, max_order = load(dataset, name)
    for seed in range(4):
        init = "random" if seed == 3 else "best"
        model = MTDEstimator(order, variant, None, covariates, init=init, max_order=max_order)
        model.set_params(random_state=seed).fit(X)
        assert model.log_likelihood_ == pytest.approx(value, abs=0.002)
        assert variant == "mtd" or model.optimality_gap_ < 1e-3


@pytest.mark.parametrize("optimizer", ["em", "hc", "ea+hc", "ea+em"])
def test_every_optimizer_fits_the_model_of_the_paper(dataset, optimizer):
    X, _ = load(dataset, "employment")
    for seed in range(2):
        model = MTDEstimator(2, "mtdg", None, [1, 2], optimizer, random_state=seed).fit(X)
        assert model.log_likelihood_ > -1813.8
        assert model.n_parameters_ <= 5


@pytest.mark.filterwarnings("ignore:Like march's")
def test_mtd_intervals(dataset):
    model = MTDEstimator(random_state=0).fit(load(dataset, "employment")[0])
    assert model.n_parameters_ == 3
    lower = [0.953527, 0.037013, 0.928271, 0.055882, 0.040020, 0.945167]
    assert model.confidence_intervals()["lower"].to_numpy() == pytest.approx(lower, abs=1e-4)
