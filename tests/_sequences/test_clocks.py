"""A covariate that is declared a clock advances wherever it is not given."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sklearn_seq import LogitChain, MarkovChain, MixtureDensity
from sklearn_seq._sequences.clocks import advanced
from sklearn_seq.exceptions import InputWarning

pytestmark = pytest.mark.filterwarnings("error")


def cohort(n=300):
    rng, frames = np.random.default_rng(0), []
    for first in rng.integers(60, 80, n):
        age = first + 2.0 * np.arange(6)
        is_dead = np.cumsum((rng.random(6) < expit(-2 + 0.1 * (age - 75))) & (age > first)) > 0
        frame = pd.DataFrame({"state": np.where(is_dead, "dead", "alive"), "age": age})
        frames.append(frame[np.cumsum(is_dead) <= 1])
    return frames


def logit(**arguments):
    options = {"terms": ["lags"], "penalty": None, "covariates": ["age"], "absorbing": ["dead"]}
    return LogitChain(1, **options, **arguments)


FRAMES = cohort()
BLANK_AT_DEATH = [
    frame.assign(age=frame["age"].where(frame["state"] != "dead")) for frame in FRAMES
]
ROW = pd.DataFrame({"state": ["alive", "alive"], "age": [68.0, 70.0]})
PADDED = pd.DataFrame({"state": ["alive", None, None], "age": [70.0, np.nan, np.nan]})


@pytest.fixture(scope="module")
def plain():
    return logit().fit(FRAMES)


@pytest.fixture(scope="module")
def clocked():
    return logit(clocks=["age"]).fit(BLANK_AT_DEATH)


def test_gaps_are_filled_within_their_row():
    nan = np.nan
    values = np.array([nan, nan, 5, nan, 6, nan, nan, nan, nan, 9])
    filled = advanced(values, np.array([0, 6, 6, 8, 10]), 2.0)
    np.testing.assert_array_equal(filled, [1, 3, 5, 5.5, 6, 8, nan, nan, 7, 9])


def test_fit_and_scores_are_those_of_the_full_ages(plain, clocked):
    pd.testing.assert_frame_equal(clocked.coefficients(), plain.coefficients())
    assert clocked.score(BLANK_AT_DEATH) == pytest.approx(plain.score(FRAMES))


def test_coming_steps_and_imputations_age(plain, clocked):
    expected = plain.forecast_proba([ROW], 3, {"age": [72, 74, 76]}).to_numpy()
    for given in (None, {"age": 72}, {"age": [72, None, None]}):
        assert clocked.forecast_proba([ROW], 3, given).to_numpy() == pytest.approx(expected)
    assert clocked.impute_proba([PADDED]).to_numpy() == pytest.approx(expected[:2])
    assert clocked.extend([ROW], 2, random_state=0)[0]["age"].tolist() == [68, 70, 72, 74]
    assert clocked.impute([PADDED])[0]["age"].isna().sum() == 2


@pytest.mark.parametrize("length", [None, 4])
def test_samples_age_from_the_value_given(clocked, length):
    for frame in clocked.sample(20, length, {"age": 50}, random_state=0):
        assert frame["age"].tolist() == (50 + 2 * np.arange(len(frame))).tolist()


def test_one_warning_names_the_argument_wherever_an_age_is_held(plain):
    dropout = pd.DataFrame({"state": ["alive", None], "age": [40.0, 42.0]})
    for call in (
        lambda: plain.forecast_proba([ROW, dropout], 1),
        lambda: plain.forecast_proba([dropout], 2),
        lambda: plain.impute_proba([PADDED]),
        lambda: plain.impute([PADDED]),
        lambda: plain.score(BLANK_AT_DEATH),
        lambda: logit().fit(BLANK_AT_DEATH),
    ):
        with pytest.warns(UserWarning, match="'age'") as caught:
            call()
        assert sum("clocks=['age']" in str(each.message) for each in caught) == 1
    plain.score([PADDED])
    plain.forecast_proba([dropout, next(f for f in FRAMES if "dead" in set(f["state"]))], 1)


def test_a_wide_frame_gives_the_age_at_the_first_step(plain):
    wide = pd.DataFrame([frame["state"] for frame in FRAMES], range(len(FRAMES))).add_prefix("wave")
    wide["age"] = [frame["age"].iloc[0] for frame in FRAMES]
    model = logit(clocks={"age": 2}).fit(wide)
    pd.testing.assert_frame_equal(model.coefficients(), plain.coefficients())
    assert model.score(FRAMES) == pytest.approx(model.score(wide))
    drawn = model.sample(3, covariates={"age": [20, 21, 22]}, random_state=0)
    assert list(drawn) == list(wide) and drawn["age"].tolist() == [20, 21, 22]
    with pytest.warns(InputWarning, match="advance by 1 a step"):
        logit(clocks=["age"]).fit(wide)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_clock_that_is_taken_as_labels_gets_the_nearest_one(mixed):
    frames = [pd.DataFrame({"s": [*"aabb"], "grade": [1, 2, 3, 4]})] * 30
    model = MarkovChain(0, ["grade"], smoothing=0, clocks=["grade"])
    model = (MixtureDensity(model, 1) if mixed else model).fit(frames)
    assert model.forecast_proba([frames[0][:1]], 5)["b"].tolist() == [0, 1, 1, 1, 1]
    assert model.score([frames[0].assign(grade=[None, 2, None, None])]) == 0
    assert model.sample(1, covariates={"grade": 2})[0]["grade"].tolist() == [2, 3, 4, 4]
    with pytest.warns(InputWarning, match=r"clocks=\['grade'\]"):
        MarkovChain(0, ["grade"]).fit(frames).forecast_proba([frames[0][:1]], 1)


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        (["year"], "clocks selects 'year', which is not a covariate"),
        (["sex"], "'sex', which does not hold numbers"),
        ({"age": "two"}, r"clocks\['age'\] must be a finite number"),
    ],
)
def test_bad_clocks_are_named(clocks, message):
    with pytest.raises(ValueError, match=message):
        logit(clocks=clocks).fit([ROW.assign(sex="f")])


def test_a_clock_in_a_wide_frame_has_the_labels_of_its_later_steps():
    wide = pd.DataFrame({"t0": [*"ab"], "t1": [*"ba"], "t2": [*"ab"], "grade": [1, 2]})
    model = MarkovChain(0, ["grade"], clocks={"grade": 1}).fit(wide)
    assert model.covariate_categories_["grade"].tolist() == [1, 2, 3, 4]
    with pytest.raises(ValueError, match="'grade', which is not among the covariates"):
        MarkovChain(0, clocks={"grade": 1}, categories=[*"ab", 1, 2]).fit(wide)
