import operator

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from suite import CATEGORICAL
from toy_data import hide_cells, sticky_rows

from sklearn_seq import (
    APFADensity,
    DoubleChainMarkovModel,
    GenerativeClassifier,
    LogitChain,
    LogLinearModel,
    MarkovChain,
    MixtureDensity,
    ModelImputer,
    StackingDensity,
)
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.inference import bootstrap, group_test

X = sticky_rows(0, 100, 4)


def sticky(n_rows, seed, change=0.2):
    rng = np.random.default_rng(seed)
    return (rng.integers(2, size=(n_rows, 1)) + (rng.random((n_rows, 6)) < change).cumsum(1)) % 2


def table(fit):
    return fit.transition_matrix_


def share_of_ones(fit):
    return float(np.exp(fit.score([[1]])))


def test_a_chains_intervals_are_the_analytic_ones_and_keep_their_labels():
    data = np.array(["no", "yes"])[sticky(400, 0)]
    result = bootstrap(MarkovChain(), data, table, 400, random_state=0)
    fit = MarkovChain().fit(data)
    p, n = fit.transition_matrix_, fit.counts_.sum(axis=1)
    error = (p * (1 - p)).div(n, axis=0) ** 0.5
    assert result.estimate.equals(p) and result.lower.index.equals(p.index)
    assert_allclose(result.std_error, error, rtol=0.15)
    assert_allclose(result.upper - result.lower, 2 * 1.96 * error, rtol=0.2)
    assert result.to_frame().loc[("no", "yes"), "upper"] == result.upper.loc["no", "yes"]


def test_counts_survey_weights_and_groups_give_their_own_errors():
    def error(X, **options):
        model = LogLinearModel(".^1", smoothing=0)
        return bootstrap(model, X, share_of_ones, 300, random_state=0, **options).std_error

    assert error([[0], [1]], sample_weight=[50, 50]) == pytest.approx(0.05, rel=0.15)
    rows, weights = [[0], [1]] * 50, np.repeat([0.1, 1.9], 50)
    expected = 0.5 * np.sqrt((weights**2).sum()) / weights.sum()
    assert error(rows, sample_weight=weights) == pytest.approx(expected, rel=0.15)
    assert error(rows * 4, groups=[*range(100)] * 4) == pytest.approx(0.05, rel=0.15)


@pytest.mark.filterwarnings("ignore::sklearn_seq.exceptions.SklearnSeqWarning")
@pytest.mark.parametrize("name", CATEGORICAL)
def test_every_density_can_be_resampled(name):
    model, gaps = CATEGORICAL[name], hide_cells(X, 0.05)
    result = bootstrap(model, gaps, lambda fit: fit.score(X), 3, random_state=0)
    assert result.n_failed == 0 and 0 < result.std_error < 0.5
    assert group_test(model, gaps, np.arange(100) % 2, 2, random_state=0).n_failed == 0


def test_resamples_keep_the_smoothing_of_the_data():
    noise = np.random.default_rng(0).integers(6, size=(100, 8))
    result = bootstrap(
        MarkovChain(3), noise[:50], lambda fit: fit.score(noise[50:]), 20, random_state=0
    )
    assert result.lower > result.estimate - 0.3


def test_clusters_are_numbered_as_in_the_users_fit():
    data = np.vstack([sticky(60, 0, 0.05), sticky(60, 1, 0.95)])
    for seed in range(4):
        model = MixtureDensity(MarkovChain(), n_init=2, random_state=seed).fit(data[seed::2])
        result = bootstrap(
            model, data, lambda fit: fit.predict_proba([[0] * 6])[0], 10, random_state=0
        )
        assert_allclose(result.lower, model.predict_proba([[0] * 6])[0], atol=0.05)


def test_failures_and_absent_entries_are_counted():
    data = ["ab", "ba"] * 20 + ["ca"]
    with pytest.warns(EstimationWarning, match=r"\d+ of 30 resamples failed.*KeyError"):
        result = bootstrap(MarkovChain(), data, lambda f: table(f).loc["c"], 30, random_state=0)
    assert 0 < result.n_failed == 30 - len(result.distribution)
    with pytest.warns(EstimationWarning, match="3 entries of the statistic are absent"):
        assert bootstrap(MarkovChain(), data, table, 30, random_state=0).n_failed == 0


def test_pipelines_classifiers_and_foreign_estimators():
    y, gaps = X[:, 0] % 2, hide_cells(X, 0.1)
    pipeline = make_pipeline(ModelImputer(MarkovChain()), GenerativeClassifier(MarkovChain()))
    result = bootstrap(pipeline, gaps, lambda fit: fit[-1].class_prior_, 40, y=y, random_state=0)
    assert_allclose(result.std_error, y.std() / 10, rtol=0.3)
    result = bootstrap(
        LinearRegression(), X[:, :1], lambda fit: fit.coef_[0], 40, y=X[:, 1], random_state=0
    )
    assert 0 < result.lower < result.estimate < result.upper
    with pytest.warns(EstimationWarning, match="copies of a row"):
        bootstrap(GridSearchCV(MarkovChain(), {}, cv=2), X, lambda fit: fit.best_score_, 2)


def test_a_statistic_may_be_a_dict_and_few_rows_draw_a_warning():
    with pytest.warns(EstimationWarning, match="only 10 rows"):
        result = bootstrap(MarkovChain(), X[:10], lambda fit: {"n": fit.n_symbols_}, 3)
    assert result.lower.to_dict() == {"n": MarkovChain().fit(X[:10]).n_symbols_}


def test_resamples_that_all_fail_raise_the_first_failure():
    shapes = iter(range(1, 9))
    with pytest.raises(ValueError, match=r"3 of 3 resamples failed.*shape \(2,\), not \(1,\)"):
        bootstrap(MarkovChain(), X, lambda fit: np.zeros(next(shapes)), 3)


def test_every_step_of_a_pipeline_gets_the_weights():
    data, weights = [[0, 0], [0, 1], [0, None]], [5, 40, 55]
    pipeline = make_pipeline(FunctionTransformer(), ModelImputer(MarkovChain()), MarkovChain())
    result = bootstrap(
        pipeline, data, lambda fit: table(fit[-1]).loc[0, 1], 20, sample_weight=weights
    )
    assert result.estimate == pytest.approx(0.95)


def test_a_step_without_weights_gets_one_copy_for_each_draw():
    weights = np.repeat([0.1, 7.5], 50)
    pipeline = make_pipeline(PCA(1), LinearRegression())
    result = bootstrap(pipeline, X, lambda f: f[0].n_samples_, 5, y=X[:, 0], sample_weight=weights)
    assert (result.distribution == 100).all()
    with pytest.raises(ValueError, match="PCA takes no sample_weight"):
        bootstrap(PCA(1), X, lambda fit: fit.n_samples_, sample_weight=weights)


def test_hidden_states_are_numbered_as_in_the_users_fit_inside_a_wrapper():
    data = sticky(60, 0, 0.1)
    for emissions in (np.eye(2), np.eye(2)[::-1]):
        start = DoubleChainMarkovModel.from_parameters(
            [0.5] * 2, [[0.9, 0.1], [0.1, 0.9]], 0.1 + 0.8 * emissions
        )
        hmm = DoubleChainMarkovModel(order=0, init=start)
        stack = StackingDensity([("hmm", hmm)], cv=2).fit(data)
        hmm.set_params(init="random", n_init=2)

        def state_of_zeros(fit):
            return fit.estimators_[0].decode([[0] * 6])[0][0]

        result = bootstrap(stack, data, state_of_zeros, 6, random_state=0)
        assert {result.estimate, *result.distribution} == {emissions[:, 0].argmax()}


def test_resamples_that_select_richer_models_are_reported():
    data = np.random.default_rng(0).integers(3, size=(500, 6))
    with pytest.warns(EstimationWarning, match="copies of a row look like evidence"):
        bootstrap(APFADensity(), data, lambda fit: fit.score(data), 10, random_state=0)


def test_coefficients_are_matched_by_term_and_label():
    model = LogitChain(1, ["lags"], penalty=None)
    data, estimates = sticky_rows(0, 300, 4), LogitChain.coefficients
    result = bootstrap(model, data, estimates, 60, random_state=0)
    expected = model.fit(data).coefficients().set_index(["term", "label"])
    assert result.std_error.index.equals(expected.index)
    assert_allclose(result.std_error["estimate"], expected["std_error"], rtol=0.3)


@pytest.mark.filterwarnings("error")
def test_a_covariate_that_was_shrunk_away_keeps_its_uncertainty():
    rng = np.random.default_rng(0)
    half = pd.DataFrame(rng.integers(2, size=(50, 4))).add_prefix("wave")
    half = half.assign(height=rng.normal(size=50), weight=rng.normal(size=50))
    data = pd.concat([half.assign(age=-1.0), half.assign(age=1.0)])
    model = LogitChain(1, ["lags"], ["age", "height", "weight"])

    def effect(fit):
        return fit.coefficients().set_index("term").loc["age", "estimate"]

    result = bootstrap(model, data, effect, 40, random_state=0)
    assert result.std_error == pytest.approx(2 / np.sqrt(300), rel=0.3)


def test_text_columns_label_the_entries():
    def statistic(fit):
        return table(fit).reset_index().astype({"lag 1": str})

    result = bootstrap(MarkovChain(), X, statistic, 5)
    assert result.lower.index.tolist() == ["0", "1", "2"]


def test_jobs_change_nothing_and_progress_shows(capsys):
    alone = bootstrap(MarkovChain(), X, table, 6, random_state=0)
    statistic = operator.attrgetter("transition_matrix_")
    shared = bootstrap(MarkovChain(), X, statistic, 6, random_state=0, n_jobs=2, verbose=True)
    assert_array_equal(alone.distribution, shared.distribution)
    assert "6/6" in capsys.readouterr().err


def test_group_test_is_the_likelihood_ratio_and_has_its_null_distribution():
    data, y = np.vstack([sticky(150, 0), sticky(50, 1, 0.4)]), np.repeat(["f", "m"], [150, 50])
    values = [MarkovChain().fit(part).log_likelihood_ for part in (data[:150], data[150:], data)]
    result = group_test(MarkovChain(), data, y, 199, random_state=0)
    assert result.statistic == pytest.approx(2 * (values[0] + values[1] - values[2]))
    assert result.pvalue == 1 / 200
    cells = pd.DataFrame(data).assign(y=y).value_counts().reset_index()
    counted = group_test(
        MarkovChain(),
        cells[range(6)],
        cells["y"],
        199,
        sample_weight=cells["count"],
        random_state=0,
    )
    assert counted.statistic == pytest.approx(result.statistic)
    for null in (result.distribution, counted.distribution):
        assert np.median(null) == pytest.approx(chi2(2).median(), abs=0.6)


def test_group_test_holds_its_level():
    y = np.arange(30) % 2
    pvalues = np.array(
        [group_test(MarkovChain(), sticky(30, s), y, 9, random_state=s).pvalue for s in range(80)]
    )
    assert 0.1 < np.mean(pvalues <= 0.2) < 0.3


@pytest.mark.parametrize("informative", [False, True])
def test_group_test_holds_its_level_if_survey_weights_differ_by_group(informative):
    y, pvalues = np.arange(120) < 30, []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        data = sticky(400, seed + 1000)
        weights = rng.uniform(0.9, 1.1, 400)
        if informative:  # The small group's sample holds only a third of those who end in 1.
            kept = (data[:, -1] == 0) | (rng.random(400) < 1 / 3)
            weights[:200] *= np.where(data[:200, -1] == 1, 3, 1)
            rows = np.r_[np.flatnonzero(kept)[:30], 200:290]
        else:
            rows = np.arange(120)
        weights = weights[rows] * np.where(y, 6, 1)
        result = group_test(
            MarkovChain(smoothing=0), data[rows], y, 9, sample_weight=weights, random_state=seed
        )
        pvalues.append(result.pvalue)
    assert 0.06 < np.mean(np.array(pvalues) <= 0.2) < 0.34


def test_heavy_weights_on_unusual_rows_count_as_few_cases():
    """Each group's share of ones is 0.2 or 0.3, with a variance that the weights decide."""
    data = [[1]] * 300 + [[0]] * 700 + [[1]] * 50 + [[0]] * 1000
    y, weights = np.arange(2050) >= 1000, np.repeat([1.0, 5.0, 1.0], [1000, 50, 1000])
    model = LogLinearModel(".^1", smoothing=0, weight_type="survey")
    variance = 0.3 * 0.7 / 1000 + (50 * 25 * 0.8**2 + 1000 * 0.2**2) / 1250**2
    result = group_test(model, data, y, 1, sample_weight=weights, random_state=0)
    assert result.statistic == pytest.approx(0.1**2 / variance, rel=0.2)


@pytest.mark.filterwarnings("error")
def test_the_user_says_which_kind_of_weights_they_are():
    def error(weight, model=None, **options):
        weights = None if weight is None else np.full(len(X), weight)
        return bootstrap(
            model or MarkovChain(), X, table, 40, sample_weight=weights, random_state=0, **options
        ).std_error

    plain = error(None)
    assert_allclose(error(9, weight_type="survey"), plain)
    assert_allclose(error(900.5, MarkovChain(weight_type="survey")), plain)
    assert_allclose(error(9, weight_type="count"), plain / 3, rtol=0.5)
    with pytest.raises(ValueError, match="weight_type='count' needs whole numbers"):
        error(9.5, weight_type="count")
    with pytest.raises(ValueError, match="declare it once"):
        error(9, MarkovChain(weight_type="survey"), weight_type="count")


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_joblibs_multiprocessing_backend(n_jobs):
    expected = bootstrap(MarkovChain(), X, table, 4, random_state=0)
    statistic = operator.attrgetter("transition_matrix_")
    with joblib.parallel_config(backend="multiprocessing"):
        result = bootstrap(MarkovChain(), X, statistic, 4, random_state=0, n_jobs=n_jobs)
    assert_array_equal(result.distribution, expected.distribution)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bootstrap(MarkovChain(), X, "table"), "statistic must be a function"),
        (lambda: bootstrap(MarkovChain(), X, lambda fit: fit), "must return a number"),
        (lambda: bootstrap(MarkovChain(), X, table, level=95), "level"),
        (lambda: bootstrap(MarkovChain(), X, table, groups=[1]), "groups has shape"),
        (lambda: bootstrap(MarkovChain(), X[:1], table), "split_sequence"),
        (lambda: bootstrap(FrozenEstimator(MarkovChain().fit(X)), X, table), "cannot be refit"),
        (lambda: group_test(MarkovChain(), X, [1] * 100), "only one value"),
        (lambda: group_test(MarkovChain(), X, [1, None] * 50), "y is missing in row 1"),
        (lambda: group_test(MarkovChain(), X, [0, 1] * 50, groups=np.arange(100) // 2), "varies"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
