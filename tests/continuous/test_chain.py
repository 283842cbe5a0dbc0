"""What the estimator refuses and warns of, and its place in the library."""

import pickle

import numpy as np
import pandas as pd
import pytest
from continuous_oracle import MOVES, RATES, as_frames, patients
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_seq import (
    BaggingDensity,
    ContinuousTimeChain,
    GenerativeClassifier,
    MarkovChain,
    MixtureDensity,
    ModelImputer,
    StackingDensity,
    inspection,
    io,
)
from sklearn_seq.exceptions import ConvergenceWarning, EstimationWarning, InputWarning
from sklearn_seq.inference import bootstrap, group_test
from sklearn_seq.plotting import plot_coefficients, plot_rates

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")
CUBE = patients(300)
FRAMES = as_frames(CUBE)


def case(states, times):
    return pd.DataFrame({"state": states, "years": times, "x": 0.0})


def chain(**arguments):
    return ContinuousTimeChain(**{"time": 1, "exact": [2]} | arguments)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (case([0, 1, 1], [0, np.nan, 2]), "Row 3 of X has a state but no time, at visit 1"),
        (case([0, 1, 1], [0, 2, 2]), "Row 3 of X has the repeated time 2, at visit 2"),
        (case([0, None, 1], [0, 2, 1]), "Row 3 of X has the time 1 after 2, which is out of order"),
        (
            case([0, 2, None, 1], [0, 1, 2, 3]),
            r"Row 3 .* 2.0 at time 1 and in 1.0 at time 3, which",
        ),
    ],
)
def test_errors_name_the_case(bad, message):
    with pytest.raises(ValueError, match=message):
        chain().fit([*FRAMES[:3], bad, *FRAMES[3:20]])


def test_a_move_back_needs_a_transition_or_a_misclassification():
    forwards, X = [(0, 1), (1, 2)], [case([0, 0, 2], [0, 1, 2]), case([1, 1, 0], [0, 1, 2.5])]
    for options in {}, {"misclassified": [(0, 1)], "exact_start": True}:
        with pytest.raises(ValueError, match=r"Row 1 .* in 1 at time 1 and in 0 at time 2\.5"):
            chain(transitions=forwards, **options).fit(X)
    chain(transitions=forwards, misclassified=[(1, 0)], exact_start=True).fit(FRAMES)
    model = ContinuousTimeChain.from_parameters(np.eye(3, k=1))
    assert np.isneginf(model.score_samples(X)).tolist() == [False, True]
    with pytest.raises(ValueError, match="Row 1 of X"):
        model.forecast_proba(X, 1)


@pytest.mark.parametrize(
    ("arguments", "X", "message"),
    [
        ({"time": "age"}, FRAMES, "time selects 'age'"),
        ({"time": "years"}, CUBE, "time=1"),
        ({}, CUBE[:, :, 0], "keep_time=True"),
        ({}, [case([0, 1], pd.to_datetime(["2020", "2021"]))], "must hold numbers"),
        ({}, CUBE[:, :1] + [[[2, 0, 0]]] * (CUBE[:, :1] == 0), "No case has a state at a later"),
        ({"transitions": [(0, 7)]}, CUBE, "transitions names 7"),
        ({"transitions": (0, 1)}, CUBE, "must list pairs"),
        ({"transitions": [*MOVES, (2, 0)]}, CUBE, "transitions leaves 2"),
        ({"exact": ["dead"]}, CUBE, "exact names 'dead'"),
        ({"misclassified": [(1, 2)]}, CUBE, "never left"),
        ({"breaks": [3, 1]}, CUBE, "breaks must increase"),
        ({"breaks": ["5"]}, CUBE, "breaks must be a list of finite numbers"),
        ({"penalty": -1}, CUBE, "penalty must be"),
        ({"transitions": []}, CUBE, "No move is allowed"),
        ({"categories": {"years": [0, 1]}}, [case([0, 2], [0, 1])], "for the column of times"),
        (
            {"covariates": [2], "clocks": [2]},
            np.where((np.arange(6)[:, None] > 0) & (np.arange(3) == 2), np.nan, CUBE),
            "No case has the clock 2 at two visits",
        ),
    ],
)
def test_bad_arguments(arguments, X, message):
    with pytest.raises(ValueError, match=message):
        chain(**arguments).fit(X)


@pytest.mark.parametrize(
    ("rates", "message"),
    [([[0.9, 0.1], [0.2, 0.8]], "Row 0 .* sums to 1"), ([[1, -1], [0, 0]], "no negative rate")],
)
def test_bad_rates(rates, message):
    with pytest.raises(ValueError, match=message):
        ContinuousTimeChain.from_parameters(rates)


def test_given_matrices_are_read_by_their_labels_and_checked():
    rates = pd.DataFrame(RATES, list("abc"), list("abc"))
    model = ContinuousTimeChain.from_parameters(rates[::-1])
    assert model.intensity_matrix_.loc["a", "b"] == pytest.approx(RATES[0, 1])
    with pytest.raises(ValueError, match=r"effects\['x'\] must hold finite numbers"):
        ContinuousTimeChain.from_parameters(rates, effects={"x": np.eye(2)})
    with pytest.raises(ValueError, match="some chance of a right record"):
        ContinuousTimeChain.from_parameters(RATES, misclassification=np.eye(3)[::-1])


def test_bad_requests_of_a_fitted_model():
    model = chain(covariates=[2]).fit(CUBE)
    for call, message in [
        (lambda: model.forecast_proba(CUBE, [-1]), "none below 0"),
        (lambda: model.forecast_proba(CUBE[:2] * [[[1]], [[np.nan]]], 1), "Row 1 .* has no visit"),
        (lambda: model.forecast_proba(CUBE, 1, {2: [0, 1]}), r"covariates\[2\] has shape"),
        (lambda: model.transition_matrix(1, {1: 0}), "covariates names 1, but the model has 2"),
        (lambda: model.transition_matrix(1, [0]), "must be a dict"),
        (lambda: model.sample(3, [[0, 1], [0, 2]]), "for each of the 3 samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_mistyped_time_is_refused_and_a_hopeless_warm_start_is_dropped():
    X = np.array([[[0, 0], [1, 1e-3]], [[0, 0], [0, 1e3]]])
    model = ContinuousTimeChain(1, [(0, 1)], warm_start=True)
    with pytest.raises(ValueError, match="mistyped times"):
        model.fit(X, sample_weight=[10**7, 1])
    half_move = np.array([[[0, 0], [1, 1]], [[0, 0], [0, 1]]])
    model.fit(half_move)._model.theta[:] = 10  # At this rate, no case could stay.
    assert model.fit(half_move).intensity_matrix_.iloc[0, 1] == pytest.approx(np.log(2), abs=1e-3)


def test_a_confusion_that_never_happens_is_not_identified():
    times = np.tile(np.arange(6), (200, 1))
    X = np.dstack([times > np.random.default_rng(0).exponential(1 / 0.3, (200, 1)), times])
    with pytest.warns(EstimationWarning, match="the chance that 1 is seen as 0"):
        ContinuousTimeChain(1, [(0, 1)], misclassified=[(1, 0)], exact_start=True).fit(X)


def test_a_move_that_never_happens_is_not_identified():
    times = np.tile(np.arange(6.0), (200, 1))
    X = np.dstack([times > np.random.default_rng(0).exponential(1 / 0.3, (200, 1)), times])
    with pytest.warns(EstimationWarning, match=r"data: the rate from 1\.0 to 0\.0\. "):
        model = ContinuousTimeChain(1, absorbing=[]).fit(X)
    assert model.intensity_matrix_.iloc[0, 1] == pytest.approx(0.3, abs=0.06)


def test_moves_that_are_too_fast_for_the_visits_are_not_identified():
    X = np.array([[[r, 0], [s, 1]] for r in (0, 1) for s in (0, 1)])
    with pytest.warns(EstimationWarning, match="from 0 to 1; the rate from 1 to 0"):
        ContinuousTimeChain(1).fit(X, sample_weight=[45, 55, 55, 45])


def test_rates_of_which_only_the_sum_shows_are_not_identified():
    X = np.array([[[0, 0], [s, 1]] for s in (0, 1)])
    with pytest.warns(EstimationWarning, match="Not identified"):
        model = ContinuousTimeChain(1, absorbing=[]).fit(X, sample_weight=[700, 300])
    assert model.coefficients()["std_error"].max() > 5


def test_a_break_after_the_last_visit_is_not_identified_unless_penalised():
    with pytest.warns(EstimationWarning, match="the effect of 'years >= 50' on the rate from 0"):
        chain(breaks=[50]).fit(FRAMES)
    assert chain(breaks=[50], penalty=1).fit(FRAMES).n_parameters_ == pytest.approx(4, abs=1e-3)


def test_other_warnings():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert chain(max_iter=2).fit(CUBE).n_iter_ == 2
    with pytest.warns(EstimationWarning), pytest.warns(InputWarning, match=r"absorbing=\[2"):
        chain(exact=None).fit(CUBE)


def test_frames_and_padded_arrays_agree_and_padding_is_not_imputed():
    X = CUBE.copy()
    X[X[:, 2, 0] < 2, 1, 0] = np.nan
    X[X[:, 4, 0] < 2, 3] = np.nan
    model = chain().fit(X)
    assert chain(time="years").fit(as_frames(X)).log_likelihood_ == model.log_likelihood_
    filled = ModelImputer(chain()).fit_transform(X)
    assert_array_equal(np.isnan(filled[:, :, 0]), np.isnan(X[:, :, 1]))
    assert set(model.impute_proba(X).index.get_level_values("column")) == {1}
    assert np.isfinite(model.score_samples(model.impute(X, "draw", random_state=0))).all()


def test_default_samples_are_like_the_data():
    model = chain(time="years", covariates=["x"]).fit(FRAMES)
    drawn, seen = pd.concat(model.sample(1500, random_state=0)), pd.concat(FRAMES)
    assert list(drawn) == list(seen) and len(drawn) / 1500 == pytest.approx(
        len(seen) / 300, abs=0.3
    )
    assert_allclose(drawn.mean(), seen.mean(), atol=0.25)


@pytest.mark.parametrize("given", [False, True])
def test_saved_models_keep_their_results(given, tmp_path):
    model = chain(time="years", covariates=["x"], breaks=[3], clocks={"x": 0.1})
    model = ContinuousTimeChain.from_parameters(RATES) if given else model.fit(FRAMES)
    io.save(model, tmp_path / "model.sks")
    for twin in io.load(tmp_path / "model.sks"), pickle.loads(pickle.dumps(model)):
        assert twin.summary() == model.summary()
        assert_array_equal(twin.score_samples(FRAMES), model.score_samples(FRAMES))


@pytest.fixture(scope="module")
def slow_and_fast():
    """Two kinds of patient, who are seen at the same times."""
    kinds = [ContinuousTimeChain.from_parameters(RATES * k, exact=[2]) for k in (0.25, 4)]
    return [frame for kind in kinds for frame in kind.sample(200, np.arange(9) / 2, random_state=0)]


def test_it_clusters(slow_and_fast, tmp_path):
    mixture = MixtureDensity(chain(), n_init=2, tol=0.01, random_state=0).fit(slow_and_fast)
    slow, fast = sorted(m.intensity_matrix_.loc[1, 2] for m in mixture.estimators_)
    assert_allclose(np.log([slow, fast]), np.log(RATES[1, 2] * np.array([0.25, 4])), atol=0.4)
    assert mixture.log_likelihood_ > chain().fit(slow_and_fast).score(slow_and_fast) * 400 + 50
    assert len(mixture.sample(5, random_state=0)) == 5
    with pytest.warns(EstimationWarning, match="cluster of a mixture"):
        mixture.estimators_[0].sojourn_times()
    io.save(mixture, tmp_path / "model.sks")
    assert io.load(tmp_path / "model.sks").score(slow_and_fast) == mixture.score(slow_and_fast)


def test_it_classifies_and_tests_groups(slow_and_fast):
    y = np.arange(400) < 200
    assert GenerativeClassifier(chain()).fit(slow_and_fast, y).score(slow_and_fast, y) > 0.8
    assert group_test(chain(), slow_and_fast, y, 19, random_state=0).pvalue == 0.05


def test_it_bags_stacks_and_is_searched():
    score = chain().fit(CUBE).score(CUBE)
    bag = BaggingDensity(chain(), 5, random_state=0)
    stack = StackingDensity([("plain", chain()), ("x", chain(covariates=[2], penalty=1))], cv=2)
    for wrapper in bag, stack, GridSearchCV(chain(), {"absorbing": [None, [2]]}, cv=2):
        assert wrapper.fit(CUBE).score(CUBE) == pytest.approx(score, abs=0.02)


def test_the_bootstrap_agrees_with_the_errors():
    model = chain().fit(CUBE)
    table = bootstrap(model, CUBE, lambda m: m.sojourn_times()["estimate"], 60, random_state=0)
    assert_allclose(table.std_error, model.sojourn_times()["std_error"], rtol=0.3)


def test_the_picture_shows_labels_as_text():
    model = ContinuousTimeChain.from_parameters(RATES, labels=["$a^$", "b", "c"])
    ax = plot_rates(model)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == [
        "$a^$",
        "b",
        "c",
        "0.3",
        "0.05",
        "0.4",
        "0.25",
    ]
    assert len(ax.patches) == len(MOVES)


def test_coefficients_are_drawn_by_move():
    table = chain(time="years", covariates=["x"]).fit(FRAMES).coefficients()
    legend = plot_coefficients(table, terms="x").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [f"{r}.0 to {s}.0" for r, s in MOVES]


def test_life_tables_in_steps_point_to_the_methods():
    with pytest.raises(TypeError, match="Use its own expected_time"):
        inspection.expected_time(chain().fit(CUBE), CUBE, 3)


def test_the_bounds_of_an_unidentified_rate_are_printed_briefly():
    X = [case([0, 0, 1, 1], [0, 1, 2 + i / 30, 4]) for i in range(30)]
    with pytest.warns(EstimationWarning, match="from 1 to 0"):
        summary = ContinuousTimeChain(absorbing=[]).fit(X).summary()
    assert summary.tables["rates"]["upper"].max() > 1e50
    assert max(map(len, str(summary).splitlines())) < 80


def test_mixtures_and_stacks_forecast_as_they_impute(slow_and_fast):
    X = [frame.assign(x=i % 3 + i / 100) for i, frame in enumerate(slow_and_fast)]
    past = [frame[:3] for frame in X if len(frame) > 3][::20]
    longer = [pd.concat([frame, frame[:1].assign(state=np.nan, years=2.5)]) for frame in past]
    mixture = MixtureDensity(chain(), n_init=1, tol=1, membership_covariates=["x"], random_state=0)
    stack = StackingDensity([("plain", chain()), ("x", chain(covariates=["x"], penalty=1))], cv=2)
    for wrapper in mixture, stack:
        assert_allclose(wrapper.fit(X).forecast_proba(past, 1.5), wrapper.impute_proba(longer))
    assert not hasattr(StackingDensity([("a", chain()), ("b", MarkovChain())]), "forecast_proba")
