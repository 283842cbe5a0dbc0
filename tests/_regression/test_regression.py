"""The shared multinomial logit, against statsmodels and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from statsmodels.api import MNLogit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from sklearn_seq._data.labels import MISSING, UNKNOWN
from sklearn_seq._regression import (
    CovariateDesign,
    Information,
    MultinomialLogit,
    centers_and_scales,
    differentiate,
    inverse,
    mixture_scores,
    score_products,
    squared_weights,
    standard_errors,
)
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning, InputWarning

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

RNG, N = np.random.default_rng(0), 400
NUMBERS, CODES = RNG.normal([50, 0], [10, 1], (N, 2)), RNG.integers(1, 4, size=(N, 1))
Y = (np.outer(NUMBERS[:, 1] + (CODES[:, 0] == 2), [0, 1, -1]) + RNG.gumbel(size=(N, 3))).argmax(1)
ONES, COUNTS = np.ones(N), np.eye(3)[Y]
DESIGN = CovariateDesign.learn(["age", "x", "town"], ["ABCD"], NUMBERS, CODES, ONES)
LOGIT = MultinomialLogit(DESIGN.matrix(NUMBERS, CODES), 3)


def errors(weights, are_counts=True, sandwich=False):
    coef = LOGIT.fit(COUNTS * weights[:, None])
    meat = score_products(LOGIT.scores(coef, COUNTS), squared_weights(weights, are_counts))
    information = Information(LOGIT.information(coef, weights), meat=meat if sandwich else None)
    return standard_errors(DESIGN.to_user_units(3), [information])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_estimates_and_errors_equal_statsmodels(cov_type):
    X = np.column_stack([ONES, NUMBERS, CODES == 2, CODES == 3])
    peer = MNLogit(Y, X).fit(disp=0, cov_type=cov_type)
    assert DESIGN.terms == ("intercept", "age", "x", "town = C", "town = D")
    estimates = DESIGN.to_user_units(3) @ LOGIT.fit(COUNTS).ravel()
    assert_allclose(estimates, np.ravel(peer.params), atol=1e-5)
    assert_allclose(errors(ONES, sandwich=cov_type == "HC0"), np.ravel(peer.bse), rtol=1e-5)


def test_counts_narrow_the_errors_and_a_surveys_weights_do_not():
    expected = errors(ONES, sandwich=True)
    assert_allclose(errors(9 * ONES, True, sandwich=True), expected / 3, rtol=1e-5)
    assert_allclose(errors(9 * ONES, False, sandwich=True), expected, rtol=1e-5)


@pytest.mark.parametrize("sandwich", [False, True])
def test_differences_give_the_exact_errors_whatever_the_complete_information(sandwich):
    coef = LOGIT.fit(COUNTS)

    def evaluate(shift):
        moved = coef + shift.reshape(coef.shape)
        return LOGIT.evaluate(moved, COUNTS).gradient, np.log(LOGIT.proba(moved)[np.arange(N), Y])

    information = differentiate(evaluate, N * np.eye(coef.size), 1e-5, ONES if sandwich else None)
    found = standard_errors(DESIGN.to_user_units(3), [information])
    assert_allclose(found, errors(ONES, sandwich=sandwich), rtol=1e-6)


def test_only_contrasts_along_a_lost_direction_are_undetermined():
    blocks = [Information(np.eye(2), missing=np.full((2, 2), 0.5)), Information(4 * np.eye(1))]
    contrasts = np.array([[1.0, 0, 0], [1, -1, 0], [1, -1, 2]])
    assert_allclose(standard_errors(contrasts, blocks), np.sqrt([np.inf, 2, 3]))


def test_an_estimate_at_a_boundary_is_undetermined_only_beside_a_lost_direction():
    complete, contrast = np.diag([1, 1e-7]), np.array([[0.0, 1]])
    assert 1000 < standard_errors(contrast, [Information(complete, np.diag([0.5, 0]))]) < np.inf
    assert standard_errors(contrast, [Information(complete, np.diag([1.0, 0]))]) == np.inf


def test_collinear_columns_do_not_separate_but_a_rare_number_can():
    x, rare = NUMBERS[:, 1], np.arange(N) == np.argmax(Y == 0)
    logit = MultinomialLogit(np.column_stack([ONES, x, x + 1e-3 * RNG.normal(size=N)]), 3)
    coef = logit.fit(COUNTS)
    is_unbounded, directions = logit.find_separation(coef, ONES)
    assert not is_unbounded.any()
    assert_allclose(directions.T @ logit.information(coef, ONES) @ directions, np.eye(6), atol=1e-6)
    logit = MultinomialLogit(np.column_stack([ONES, rare / rare.std()]), 3)
    coef = logit.fit(COUNTS, tol=1e-3)
    assert logit.find_separation(coef, ONES).is_unbounded.all(axis=1).tolist() == [False, True]


def test_fractional_responses_are_recovered_and_one_step_never_loses():
    truth = RNG.normal(size=LOGIT.shape)
    counts = softmax(np.pad(LOGIT.design @ truth, [(0, 0), (1, 0)]), axis=1)
    assert_allclose(LOGIT.fit(counts), truth, atol=1e-5)
    for start in (truth + 0.1, -30 * truth):
        step = LOGIT.fit(counts, start, max_iter=1)
        assert LOGIT.evaluate(step, counts).value > LOGIT.evaluate(start, counts).value


def test_likelihood_is_exact_where_probabilities_underflow():
    coef = 500 * RNG.normal(size=LOGIT.shape)
    odds = np.pad(LOGIT.design @ coef, [(0, 0), (1, 0)])
    expected = (odds[np.arange(N), Y] - logsumexp(odds, axis=1)).sum()
    assert LOGIT.evaluate(coef, COUNTS).value == pytest.approx(expected)


def test_a_singular_matrix_is_inverted_where_it_can_be():
    found = inverse(np.diag([4.0, 0.0]))
    assert found[0, 0] == pytest.approx(0.25) and 1e12 < found[1, 1] < np.inf


def test_scale_ignores_extremes_but_not_rare_or_ordinary_values():
    rare = np.arange(N) < 3
    numbers = np.column_stack([NUMBERS[:, 1], rare, np.where(rare, 1e9, NUMBERS[:, 1])])
    scales = centers_and_scales(numbers, ONES)[1]
    assert_allclose(scales[:2], numbers[:, :2].std(axis=0))
    assert scales[2] < 1.2


def test_troublesome_covariates_are_named():
    numbers = np.column_stack([NUMBERS[:, 0], 2 * NUMBERS[:, 0], ONES, Y == 1])
    names = ["age", "twice", "same", "leak", "town"]
    with pytest.warns(EstimationWarning, match="'twice', 'same', 'town' never varies"):
        design = CovariateDesign.learn(names, ["AB"], numbers, 0 * CODES, ONES)
    logit = MultinomialLogit(design.matrix(numbers, 0 * CODES), 3)
    assert design.terms == ("intercept", "age", "leak")
    assert logit.find_separation(logit.fit(COUNTS), ONES).is_unbounded[2].any()
    assert not LOGIT.find_separation(LOGIT.fit(COUNTS), ONES).is_unbounded.any()
    assert design.to_user_units(3).shape == (6, 6)


def test_what_is_not_known_is_at_its_mean():
    numbers, codes = np.full((3, 2), np.nan), np.array([[MISSING], [UNKNOWN], [0]])
    assert_allclose(DESIGN.matrix(numbers, codes), [LOGIT.design.mean(axis=0)] * 3, atol=1e-12)
    with pytest.warns((ApproximationWarning, InputWarning)) as record:
        DESIGN.warn_of_gaps(numbers, codes)
    messages = pd.Series([str(warning.message) for warning in record])
    for text in ("In 2 of 3 rows, the covariate 'town'", "'age' .* 3 of 3", "'town' .* 1 of 3"):
        assert messages.str.contains(text).any()


def test_mixture_has_the_derivatives_of_its_likelihood():
    """Two normal classes of variance 1, whose shares depend on a covariate."""
    y, weights = RNG.normal(size=N), RNG.uniform(1, 2, N)
    membership, theta = MultinomialLogit(LOGIT.design[:, :2], 2), np.array([-0.5, 1, 0.2, 0.4])

    def joint(theta):
        return np.log(membership.proba(theta[2:, None])) - (y[:, None] - theta[:2]) ** 2 / 2

    def per_row(theta):
        return logsumexp(joint(theta), axis=1)

    posterior, coef = softmax(joint(theta), axis=1), theta[2:, None]
    members = [(y - mean)[:, None] for mean in theta[:2]]
    scores, missing = mixture_scores(members, membership, coef, posterior, weights)
    complete = np.diag([*(weights @ posterior), 0, 0])
    complete[2:, 2:] = membership.information(coef, weights)
    assert_allclose(scores, approx_fprime(theta, per_row, centered=True), atol=1e-6)
    hessian = approx_hess(theta, lambda theta: weights @ per_row(theta))
    assert_allclose(complete - missing, -hessian, atol=1e-3)
