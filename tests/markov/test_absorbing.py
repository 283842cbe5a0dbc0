from itertools import product

import numpy as np
import pandas as pd
import pytest
from markov_oracle import simulate
from sklearn.base import clone

from sklearn_seq import BaggingDensity, LogitChain, MarkovChain, MTDEstimator, io

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")

P = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]])
X = simulate(P, 300, 6)
VALID = np.array(
    [row for row in product(range(3), repeat=4) if 2 not in row or set(row[row.index(2) :]) == {2}]
)
MODELS = [
    MarkovChain(0),
    MarkovChain(),
    MarkovChain(2, smoothing=1),
    MarkovChain(homogeneous=False),
    MTDEstimator(2, "mtdg", n_init=1),
    MTDEstimator(lags=[2], n_init=1),
    LogitChain(),
    LogitChain(None, homogeneous=False),
]


def stopped(X):
    return [row[: row.index(2) + 1] if 2 in row else row for row in X.tolist()]


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return clone(request.param).set_params(absorbing=[2], handle_unknown="error")


def test_rows_that_stay_have_all_the_probability(model):
    proba = np.exp(model.fit(X).score_samples(VALID))
    assert proba.sum() == pytest.approx(1)
    gappy = [[0, None, None, 2], [None, None, 1, None], [0, None, None, None]]
    agree = [
        np.all([VALID[:, j] == x for j, x in enumerate(row) if x is not None], 0) for row in gappy
    ]
    assert np.exp(model.score_samples(gappy)) == pytest.approx(np.array(agree) @ proba)
    for step in (1, 2):
        dead = proba[agree[0] & (VALID[:, step] == 2)].sum() / proba[agree[0]].sum()
        assert model.impute_proba(gappy).loc[(0, step), 2] == pytest.approx(dead)
    dead = proba[agree[2] & (VALID[:, 3] == 2)].sum() / proba[agree[2]].sum()
    assert model.forecast_proba([[0], [0, 2]], 3)[2].tolist()[2:] == pytest.approx([dead, 1, 1, 1])
    assert model.predict_next_proba([[0, 2]]).iloc[0].tolist() == [0, 0, 1]
    draws = pd.Series(map(tuple, model.sample(4000, 4, random_state=0))).value_counts(True)
    assert set(draws.index) <= set(map(tuple, VALID))
    assert draws.reindex(map(tuple, VALID), fill_value=0).to_numpy() == pytest.approx(
        proba, abs=0.025
    )


def test_stopping_equals_padding(model, tmp_path):
    padded = model.set_params(handle_unknown="smooth").fit(X)
    ragged = clone(model).fit(stopped(X))
    assert (ragged.bic_, ragged.n_symbols_) == pytest.approx((padded.bic_, padded.n_symbols_))
    io.save(ragged, tmp_path / "model.sks")
    scores = io.load(tmp_path / "model.sks").score_samples(stopped(X))
    assert scores == pytest.approx(padded.score_samples(X), rel=1e-12)


def test_tables_show_the_certain_rows():
    for model in (MarkovChain(2, absorbing=2), MTDEstimator(2, absorbing=2)):
        table = model.set_params(parameter_count="full").fit(stopped(X)).transition_table()
        assert table.loc[[(0, 2), (2, 2)]].to_numpy().tolist() == [[0, 0, 1]] * 2
        assert model.n_parameters_ == (8 if isinstance(model, MarkovChain) else 5)
        assert model.stationary_distribution().tolist() == pytest.approx([0, 0, 1])
        assert model.absorption_probabilities()[2].tolist() == pytest.approx([1] * 4)
    bounds = MarkovChain(absorbing=2).fit(X).confidence_intervals().loc[2, ["lower", "upper"]]
    assert bounds.to_numpy().tolist() == [[0, 0], [0, 0], [1, 1]]


@pytest.mark.parametrize("kind", [MarkovChain, MTDEstimator])
def test_table_is_recovered_from_survivors_who_enter_late_and_from_gaps(kind):
    rng, data = np.random.default_rng(0), simulate(P, 9000, 7).astype(float)
    entry = rng.integers(4, size=len(data))
    is_alive = data[np.arange(len(data)), entry] != 2
    data[
        (np.arange(7) < entry[:, None])
        | (rng.random(data.shape) < 0.3) & (np.arange(7) > entry[:, None])
    ] = np.nan
    model = kind(1, absorbing=[2]).fit(data[is_alive])
    assert model.transition_table().to_numpy() == pytest.approx(P, abs=0.015)
    assert model.predict_next_proba([[0], [1], [2]]).to_numpy() == pytest.approx(P, abs=0.015)


def test_ragged_samples_stop_and_are_as_long_as_the_data():
    data = stopped(simulate(P, 3000, 9))
    data = [row[:4] if i % 2 else row for i, row in enumerate(data)]
    chain = MarkovChain(absorbing=[2])
    for model in (chain, BaggingDensity(chain, 2, random_state=0)):
        rows = model.fit(data).sample(4000, random_state=0)
        assert not any(2 in row[:-1] for row in rows)
        assert np.mean([*map(len, rows)]) == pytest.approx(np.mean([*map(len, data)]), rel=0.05)
    assert model.score([[0, 2]]) == pytest.approx(model.score([[0, 2, 2, None, 2]]), rel=1e-12)


def test_bad_data_and_labels_are_named():
    model, data = MarkovChain(absorbing=["d"]), [list("aad"), ["a", "d", None, "a"]]
    with pytest.raises(ValueError, match="Row 1 leaves the absorbing label 'd' at step 3"):
        model.fit(data)
    with pytest.raises(ValueError, match="Row 1 leaves"):
        model.fit(data, sample_weight=[1, 0]).score(data)
    with pytest.raises(ValueError, match=r"absorbing names 'd'.*categories"):
        model.fit(["ab"])
    model.set_params(missing="category").fit([["a", None, "d", None], list("aadd")])
    assert model.n_symbols_ == 4
