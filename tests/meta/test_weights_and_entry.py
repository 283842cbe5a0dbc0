"""The facts of a study reach every wrapper: the kind of weights, and late entry."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from toy_data import sticky_rows

from sklearn_seq import (
    BaggingDensity,
    GenerativeClassifier,
    MarkovChain,
    MixtureDensity,
    StackingDensity,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

X = sticky_rows(0, 200, 6)
WEIGHTS = np.random.default_rng(0).integers(1, 4, len(X))
WRAPPERS = {
    "mixture": lambda m, **options: MixtureDensity(m, n_init=2, random_state=0, **options),
    "bag": lambda m, **options: BaggingDensity(m, 3, random_state=0, **options),
    "stack": lambda m, **options: StackingDensity([("a", m), ("b", m)], cv=2, **options),
}
each_wrapper = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
LATE = {"absorbing": [2], "late_entry": True}


@each_wrapper
def test_only_the_ratios_of_survey_weights_matter_whoever_declares_them(wrap):
    own = wrap(MarkovChain(), weight_type="survey").fit(X, sample_weight=WEIGHTS)
    inherited = wrap(MarkovChain(weight_type="survey")).fit(X, sample_weight=1024 * WEIGHTS)
    assert own.bic_ == pytest.approx(inherited.bic_)
    assert_allclose(own.score_samples(X), inherited.score_samples(X))


@each_wrapper
def test_counts_are_repeated_rows(wrap):
    counted = wrap(MarkovChain(), weight_type="count").fit(X, sample_weight=WEIGHTS)
    repeated = wrap(MarkovChain()).fit(np.repeat(X, WEIGHTS, axis=0))
    assert_allclose(counted.score_samples(X), repeated.score_samples(X))


def test_a_bag_draws_the_cases_of_a_survey_alike_whatever_they_weigh():
    rows, weights = [["a", "b"]] + [["b", "a"]] * 49, [50] + [1] * 49
    bag = BaggingDensity(MarkovChain(smoothing=0), 60, 0, weight_type="survey")
    members = bag.fit(rows, sample_weight=weights).estimators_
    lacks_it = [np.isneginf(member.score_samples(rows[:1])[0]) for member in members]
    assert np.mean(lacks_it) == pytest.approx((49 / 50) ** 50, abs=0.15)


def test_a_classifier_rescales_the_survey_weights_of_its_density():
    model = GenerativeClassifier(MarkovChain(weight_type="survey"))
    model.fit(X, X[:, 0], sample_weight=1000.5 * WEIGHTS)
    assert model.class_count_.sum() == pytest.approx(len(X))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"weight_type": "count"}, {"weight_type": "survey"}, "differ in weight_type"),
        (LATE, {"absorbing": [2]}, "Only 'a' of the members"),
    ],
)
def test_a_stack_refuses_members_that_describe_different_studies(first, second, message):
    with pytest.raises(ValueError, match=message):
        StackingDensity([("a", MarkovChain(**first)), ("b", MarkovChain(**second))]).fit(X)


@each_wrapper
def test_workers_that_pickle_plainly_give_the_same_fit(wrap):
    expected = wrap(MarkovChain()).fit(X).score(X)
    with joblib.parallel_config("multiprocessing"):
        assert wrap(MarkovChain(), n_jobs=2).fit(X).score(X) == expected


def survivors(n):
    """Robust people who seldom move, and frail ones who often do, as a study with late entry sees
    them. Also their kind, and its true probability of being frail given the row.
    """
    tables = [[0.9, 0.08, 0.02], [0.1, 0.88, 0.02]], [[0.2, 0.6, 0.2], [0.6, 0.2, 0.2]]
    chains = [
        MarkovChain.from_parameters([*table, [0, 0, 1]], [0.5, 0.5, 0], labels=[0.0, 1.0, 2.0])
        for table in tables
    ]
    rows = np.vstack([chain.sample(n, 10, random_state=k) for k, chain in enumerate(chains)])
    rows, entry = rows.astype(float), np.random.default_rng(0).integers(7, size=2 * n)
    is_seen = rows[np.arange(2 * n), entry] != 2
    rows = np.where(np.arange(10) < entry[:, None], np.nan, rows)[is_seen]
    robust, frail = (np.exp(chain.score_samples(rows)) for chain in chains)
    return rows, np.repeat([0, 1], n)[is_seen], frail / (robust + frail)


def test_survey_weights_do_not_make_criteria_invent_structure():
    rng, gains = np.random.default_rng(0), []
    for _ in range(100):
        data, weights = rng.integers(2, size=(500, 8)), rng.lognormal(0, 1, 500)
        chains = (MarkovChain(order, max_order=2, weight_type="survey") for order in (0, 2))
        small, large = (chain.fit(data, sample_weight=weights) for chain in chains)
        gains.append((small.aic_ - large.aic_, small.bic_ - large.bic_))
    by_aic, by_bic = np.mean(np.array(gains) > 0, axis=0)
    assert by_aic < 0.2 and by_bic == 0  # Without weights, AIC errs in 11% of such studies.


def test_a_mixture_of_stacks_conditions_on_entry():
    chain = MarkovChain(absorbing=["x"], late_entry=True)
    stack = StackingDensity([("a", chain), ("b", chain)], cv=2)
    X = [[*"aab"], [*"abx"], [*"bbx"], [*"baa"], [None, *"ab"], [None, *"bx"]] * 10
    model = MixtureDensity(stack, 1).fit(X)
    entrants = [[None, first, second] for first in "ab" for second in "abx"]
    assert np.exp(model.score_samples(entrants)).sum() == pytest.approx(1, abs=0.02)


def test_a_mixture_under_late_entry_has_the_shares_of_the_first_step():
    rows, kind, _ = survivors(2000)
    model = MixtureDensity(MarkovChain(**LATE), n_init=2, tol=0.01, random_state=0).fit(rows)
    assert kind.mean() < 0.4 and model.weights_ == pytest.approx(0.5, abs=0.04)
    risks = sorted(member.transition_matrix_[2.0].iloc[:2].mean() for member in model.estimators_)
    assert risks == pytest.approx([0.02, 0.2], abs=0.015)
    assert {member.weight_type for member in model.estimators_} == {None}


@pytest.mark.parametrize("wrap", [lambda member: member, WRAPPERS["bag"], WRAPPERS["stack"]])
def test_a_classifier_under_late_entry_allows_for_who_survives_until_then(wrap):
    rows, kind, truth = survivors(2000)
    model = GenerativeClassifier(wrap(MarkovChain(**LATE))).fit(rows, kind)
    assert np.abs(model.predict_proba(rows)[:, 1] - truth).mean() < 0.01
    for entry in (0, 6):
        group = np.isnan(rows).sum(axis=1) == entry
        share = model.predict_proba(rows[group])[:, 1].mean()
        assert share == pytest.approx(truth[group].mean(), abs=0.01)


@pytest.mark.parametrize(
    "wrap", [*WRAPPERS.values(), lambda member: MixtureDensity(WRAPPERS["stack"](member), 1)]
)
def test_scores_under_late_entry_sum_to_one_over_those_who_enter(wrap):
    model = wrap(MarkovChain(**LATE)).fit(survivors(300)[0])
    space = [[np.nan] * 3 + [now, then] + [np.nan] * 5 for now in (0, 1) for then in (0, 1, 2)]
    assert np.exp(model.score_samples(np.array(space))).sum() == pytest.approx(1, abs=0.01)


def test_samples_of_a_mixture_under_late_entry_follow_its_scores():
    rows = np.array([[0, 0, 0, 0], [0, 0, 0, 2], [1, 1, 1, 1], [1, 1, 2, 2], [1, 0, 1, 1]] * 20)
    chain = MarkovChain(0, handle_unknown="error", **LATE)
    model = MixtureDensity(chain, n_init=2, random_state=0).fit(rows)
    pairs = np.array([[first, second] for first in (0, 1) for second in (0, 1, 2)])
    drawn = np.array(model.sample(20_000, 0, length=2), dtype=int)
    shares = np.bincount(drawn @ [3, 1]) / len(drawn)
    assert shares == pytest.approx(np.exp(model.score_samples(pairs)), abs=0.01)
