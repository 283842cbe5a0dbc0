"""Labels that are coded otherwise than in fit are named; a rare new one passes in silence."""

import numpy as np
import pandas as pd
import pytest

from sklearn_seq import (
    APFADensity,
    ContinuousTimeChain,
    DoubleChainMarkovModel,
    LogitChain,
    LogLinearModel,
    MarkovChain,
    MixedGraphicalModel,
)
from sklearn_seq.exceptions import InputWarning

pytestmark = pytest.mark.filterwarnings("error")

X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(40, 4))).add_prefix("t")
MODELS = [
    APFADensity(),
    LogLinearModel(".^1"),
    MixedGraphicalModel(discrete=list(X)),
    MarkovChain(),
]


@pytest.mark.parametrize("model", MODELS, ids=type)
@pytest.mark.parametrize(
    ("new", "message"),
    [
        (X.astype(str), "No label in X .* X has '.', '.', and fit had 0, 1"),
        (X[:1] + 5, "No label in X"),
        (X[:1].assign(t2="1"), "only in type or spelling: X has '1'"),
        (X.assign(t2="yes"), "No label in column 't2' .* X has 'yes'"),
    ],
)
def test_other_codes_than_in_fit(model, new, message):
    with pytest.warns(InputWarning, match=message) as caught:
        model.fit(X).score(new)
    assert len(caught) == 1


@pytest.mark.parametrize("model", MODELS, ids=type)
def test_a_rare_new_label_draws_no_warning(model):
    model.fit(X).score(X.mask(np.eye(40, 4, dtype=bool), 7))
    model.score(X[:1].assign(t2=7))
    model.score(X[:5].assign(t2=7))  # as in a small fold


@pytest.mark.parametrize("kind", [MarkovChain, LogitChain])
def test_one_unknown_level_of_a_covariate(kind):
    model = kind(1, covariates=["arm"]).fit(X.assign(arm=["control", "treated"] * 20))
    with pytest.warns(UserWarning, match="covariate 'arm'") as caught:
        model.score(X[:2].assign(arm=["control", "Treated"]))
    assert "so 'Treated' is taken as missing" in str(caught.pop(InputWarning).message)


def test_a_channel_that_is_coded_otherwise_is_named():
    cube = np.stack([X, 1 - X], axis=2)
    model = DoubleChainMarkovModel(1, 0, channels=[0, 1]).fit(cube)
    with pytest.warns(InputWarning, match="No label in column 1 "):
        model.score(cube[:3] + np.array([0, 5]))


def test_an_unknown_state_beside_visits_that_are_only_padding():
    visits = np.stack([X, np.tile(np.arange(4.0), (40, 1))], axis=2)
    model = ContinuousTimeChain(time=1, transitions=[(0, 1), (1, 0)])
    model.fit(visits[X.diff(axis=1).abs().sum(axis=1) < 2])
    visits[0, 1, 0], visits[0, 3] = 7, np.nan
    assert model.score(visits[:1]) == model.score(visits[:1, :3])
