"""Fits over partitions: in memory against the plain fit, and on a cluster against memory."""

import operator
import pickle
from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from toy_data import sticky_rows

from sklearn_seq import (
    APFADensity,
    BaggingDensity,
    DoubleChainMarkovModel,
    LogitChain,
    MarkovChain,
    MixtureDensity,
    MTDEstimator,
    config_context,
)
from sklearn_seq._partitions import LocalBlocks, blocks
from sklearn_seq.exceptions import EstimationWarning, InputWarning
from sklearn_seq.inference import bootstrap
from sklearn_seq.io import load, save

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")

X = sticky_rows(0)
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def search():
    grid = {"criterion": ["aic", "bic", "beagle"]}
    return GridSearchCV(APFADensity(), grid, cv=3, n_jobs=-1).fit(X).cv_results_["mean_test_score"]


def bag():
    return BaggingDensity(APFADensity(), 6, random_state=0, n_jobs=-1).fit(X).score_samples(X)


def intervals():
    table = operator.attrgetter("transition_matrix_")
    return bootstrap(MarkovChain(), X, table, 6, random_state=0, n_jobs=-1).distribution


@pytest.fixture
def on_cluster():
    """Workers that run joblib's tasks open clients, which reset the scheduler when they close."""
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s", "scheduler": None}),
        LocalCluster(
            host="127.0.0.1", dashboard_address=None, scheduler_kwargs=NO_DASHBOARD, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_the_same_results(on_cluster):
    with joblib.parallel_config(backend="sequential"):
        expected = {job: job() for job in (search, bag, intervals)}
    for job, result in expected.items():
        with joblib.parallel_config(backend="dask"), get_task_stream(on_cluster) as tasks:
            assert_array_equal(job(), result)
        assert tasks.data, f"{job.__name__} did not run on the cluster"


def small_blocks():
    """Blocks and samples of 1,536 cells, so that the panels below count as large."""
    return config_context(memory=3 * 2**24)


def panel(gaps=False, deaths=False):
    """Stayers and movers, by sex. Only row 1,500 has the label "z"."""
    rng = np.random.default_rng(0)
    n = 2400
    sex = rng.choice(["f", "m"], n)
    stay = np.where(rng.random(n) < np.where(sex == "f", 0.8, 0.7), 0.9, 0.0)
    codes = rng.integers(3, size=(n, 8))
    for t in range(1, 8):
        codes[:, t] = np.where(rng.random(n) < stay, codes[:, t - 1], codes[:, t])
    cells = np.array(["a", "b", "c"], dtype=object)[codes]
    if deaths:
        cells[np.cumsum(rng.random(cells.shape) < 0.02, axis=1) > 0] = "dead"
    if gaps:  # The first rows have none, so that blocks differ in kind.
        cells[600:][rng.random(cells[600:].shape) < 0.15] = None
        sex = np.where(rng.random(n) < 0.05, None, sex)
    cells[1500] = list("aazabbbb")
    return pd.DataFrame(cells, columns=[f"t{t}" for t in range(8)]).assign(sex=sex)


STATES = panel().drop(columns="sex")
GAPPY = panel(gaps=True).drop(columns="sex")
MORTAL = panel(gaps=True, deaths=True)
LATE = GAPPY.assign(t0=GAPPY["t0"].where(GAPPY.index % 4 == 0))
COUNTS = np.random.default_rng(1).integers(4, size=2400) + (np.arange(2400) % 3 == 0)
SURVEY = np.random.default_rng(2).uniform(50, 400, 2400)
DESIGN = {"covariates": ["sex"], "absorbing": ["dead"]}
SEARCH = {"random_state": 0, "n_init": 4, "tol": 1e-6}
CASES = {
    "chain": (MarkovChain(2), STATES, COUNTS),
    "per position": (MarkovChain(homogeneous=False), GAPPY, None),
    "late starters": (MarkovChain(), LATE, None),
    "survey": (MarkovChain(weight_type="survey", **DESIGN), MORTAL, SURVEY),
    "mtd": (MTDEstimator(2, **SEARCH), GAPPY, None),
    "hmm": (DoubleChainMarkovModel(3, 0, **SEARCH), STATES, None),
    "hmm with gaps": (DoubleChainMarkovModel(3, 0, **SEARCH, **DESIGN), MORTAL, COUNTS),
    "double chain": (DoubleChainMarkovModel(2, 1, hidden_model="identity", **SEARCH), GAPPY, None),
    "mixture": (MixtureDensity(MarkovChain(), 2, **SEARCH), STATES, COUNTS),
    # In memory, how many cells around the single "z" count as zero depends on where EM stops.
    "mixture with gaps": (
        MixtureDensity(MarkovChain(parameter_count="full", **DESIGN), 2, **SEARCH),
        MORTAL,
        None,
    ),
}


def partitioned(frame, bounds):
    with dask.config.set({"dataframe.convert-string": False}):
        parts = [dask.delayed(frame.iloc[i:j]) for i, j in pairwise(bounds)]
        return dd.from_delayed(parts, meta=frame.iloc[:0])


def assert_same_fit(found, expected, X, rtol):
    assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_, rel=rtol)
    assert found.bic_ == pytest.approx(expected.bic_, rel=rtol)
    assert_allclose(found.score_samples(X[:700]), expected.score_samples(X[:700]), atol=1e3 * rtol)
    if isinstance(found, MarkovChain):
        assert_allclose(found.confidence_intervals(), expected.confidence_intervals(), rtol=1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if case != "chain"])
def test_blocks_give_the_plain_fit(case, monkeypatch):
    model, X, weights = CASES[case]
    plain, sizes, run = clone(model).fit(X, sample_weight=weights), [], LocalBlocks._run
    monkeypatch.setattr(LocalBlocks, "_run", lambda *a: sizes.append(len(a[1])) or run(*a))
    monkeypatch.setattr(MTDEstimator, "_gains_from_blocks", lambda *_: True)  # As on Dask.
    with small_blocks():
        found = clone(model).fit(X, sample_weight=weights)
    assert max(sizes) > 5
    # The searches start elsewhere. With gaps, a plain mixture fills the first symbols otherwise.
    rtol = 1e-9 if isinstance(model, MarkovChain) else 1e-4 if X is MORTAL else 1e-5
    assert_same_fit(found, plain, X, rtol)


def test_a_mixture_in_blocks_counts_no_cell_that_em_has_not_yet_brought_to_zero():
    model = MixtureDensity(MarkovChain(**DESIGN), 1, **SEARCH)
    of_one_cluster = model.fit(MORTAL).n_parameters_
    with small_blocks():
        model.set_params(n_components=2).fit(MORTAL)
    assert model.n_parameters_ == 2 * of_one_cluster + 1


@pytest.mark.parametrize("case", ["survey", "hmm", "mixture"])
def test_no_digit_depends_on_threads_or_on_what_is_kept(case, monkeypatch):
    model, X, weights = CASES[case]
    with small_blocks():
        alone = clone(model).fit(X, sample_weight=weights)
        monkeypatch.setattr(blocks, "count_bytes", lambda value: 2**40 * (case == "survey"))
        shared = clone(model).set_params(n_jobs=2).fit(X, sample_weight=weights)
    assert_array_equal(shared.log_likelihood_path_, alone.log_likelihood_path_)
    assert_array_equal(shared.score_samples(X), alone.score_samples(X))


@pytest.mark.filterwarnings("error::sklearn_seq.exceptions.InputWarning")
@pytest.mark.parametrize("case", ["chain", "survey", "hmm", "mixture"])
def test_the_fit_on_a_cluster_is_that_in_memory(case, on_cluster):
    (model, X, weights), bounds = CASES[case], [0, 0, 7, 1400, 1400, 2400]
    own = weights
    if case == "survey":
        own = partitioned(pd.Series(weights), bounds)
    with small_blocks(), get_task_stream(on_cluster) as tasks:
        expected = clone(model).fit(X, sample_weight=weights)
        found = clone(model).fit(partitioned(X, bounds), sample_weight=own)
    assert len(tasks.data) > 30
    assert_same_fit(found, expected, X, 1e-9 if isinstance(model, MarkovChain) else 1e-7)
    assert found.score_samples([["a", "z", "new"]] if X is not MORTAL else X[1500:1501]) < 0


@pytest.mark.filterwarnings("ignore:Perfect separation")
def test_no_digit_of_a_logit_chain_depends_on_threads(monkeypatch):
    model = LogitChain(1, ["lags"], penalty=None)
    plain = clone(model).fit(GAPPY)
    monkeypatch.setattr("sklearn_seq.logit._batches.batch_size", lambda _: 20_000)
    alone, shared = (clone(model).set_params(n_jobs=n).fit(GAPPY) for n in (1, 2))
    assert_array_equal(shared.score_samples(GAPPY), alone.score_samples(GAPPY))
    assert alone.log_likelihood_ == pytest.approx(plain.log_likelihood_, rel=1e-9)


AGED = MORTAL.assign(age=np.random.default_rng(3).normal(50, 10, 2400))
AGED.loc[1700] = [*"abbaccab", "rare", 61.0]
WITH_AGE = {"covariates": ["sex", "age"], "absorbing": ["dead"]}


@pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:The covariate 'sex'")
@pytest.mark.parametrize(
    ("model", "X", "weights"),
    [
        (LogitChain(1, ["lags"], penalty=None, weight_type="survey", **WITH_AGE), AGED, SURVEY),
        (LogitChain(1, ["lags", "position"], penalty=2.0, **DESIGN), MORTAL, COUNTS),
        (LogitChain(2, ["lags", "duration"], penalty=1.0, **DESIGN), MORTAL, None),
        (LogitChain(1, ["lags"], penalty=None), LATE.replace("z", "a"), None),
    ],
)
def test_a_logit_chain_on_dask_is_that_in_memory(model, X, weights, monkeypatch):
    # Only the blocks are large, since each costs some time at every pass.
    spans = "sklearn_seq._partitions.collection.block_spans"
    monkeypatch.setattr(spans, lambda starts: [(0, len(starts) - 1)])
    expected = clone(model).fit(X, sample_weight=weights)
    with small_blocks():
        found = clone(model).fit(partitioned(X, [0, 0, 7, 1400, 2400]), sample_weight=weights)
    assert found._sample.is_sample
    assert found.n_symbols_ == pytest.approx(expected.n_symbols_)
    assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_, rel=1e-6)
    assert found.n_parameters_ == pytest.approx(
        expected.n_parameters_, rel=0.1 * bool(model.penalty)
    )
    assert_allclose(found.score_samples(X), expected.score_samples(X), atol=0.02)
    ours, theirs = found.coefficients(), expected.coefficients()
    assert ours[["term", "label"]].equals(theirs[["term", "label"]])
    is_finite, figures = (
        (theirs["label"] != "z") & (theirs["estimate"].abs() < 8),
        ["lower", "upper"],
    )
    assert_allclose(ours.loc[is_finite, figures], theirs.loc[is_finite, figures], atol=0.01)


@pytest.mark.filterwarnings("ignore:The covariate 'sex'")
def test_a_saved_logit_chain_leaves_its_rows_on_the_cluster(on_cluster, tmp_path):
    model, X = LogitChain(1, ["lags"], **WITH_AGE), AGED.replace({"z": "a", "rare": "f"})
    expected = clone(model).fit(X).marginal_effects(X)
    with small_blocks():
        model.fit(partitioned(X, [0, 1400, 2400]))
    figures = ["unshrunk", "std_error"]
    assert_allclose(model.marginal_effects(X)[figures], expected[figures], atol=2e-4, rtol=0.01)
    save(model, tmp_path / "model")
    for twin in load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(twin.score_samples(X), model.score_samples(X))
        with pytest.warns(EstimationWarning, match="leaves its training rows behind"):
            assert twin.coefficients()["std_error"].isna().all()


def test_an_array_may_be_chunked_both_ways():
    X = np.random.default_rng(0).integers(3, size=(2400, 8))
    with small_blocks():
        found = MarkovChain().fit(da.from_array(X, chunks=(1000, 3)))
    assert_array_equal(found.counts_, MarkovChain().fit(X).counts_)


def test_a_lost_worker_costs_only_time(on_cluster, monkeypatch):
    model, cluster, calls = CASES["hmm"][0], on_cluster.cluster, []
    reduce = blocks.DaskBlocks.reduce

    def losing_a_worker(self, *arguments):
        calls.append(None)
        if len(calls) == 8:  # EM is under way.
            held = on_cluster.has_what()
            worker = max(cluster.workers.values(), key=lambda w: len(held.get(w.address, ())))
            assert held[worker.address]
            on_cluster.sync(worker.close)
        return reduce(self, *arguments)

    with small_blocks():
        expected = clone(model).fit(STATES)
        monkeypatch.setattr(blocks.DaskBlocks, "reduce", losing_a_worker)
        found = clone(model).fit(partitioned(STATES, [0, 600, 1200, 1800, 2400]))
    assert len(calls) > 8 and len(on_cluster.nthreads()) == 1
    assert_same_fit(found, expected, STATES, 1e-7)


def unreadable(part):
    if part.index[0] == 1200:
        raise OSError("The file is damaged.")
    return part


def test_an_error_names_its_partition_and_loses_nothing(on_cluster):
    bounds, revived = [0, 600, 1200, 1800, 2400], panel(deaths=True).drop(columns="sex")
    model = MarkovChain(absorbing=["dead"], categories=["a", "b", "c", "dead", "z"]).fit(revived)
    before, revived.iloc[1901, 5:] = model.counts_, ["a", "dead", "a"]
    damaged = partitioned(STATES, bounds).map_partitions(unreadable, meta=STATES.iloc[:0])
    with small_blocks():
        with pytest.raises(OSError, match=r"partition 2 .*damaged"):
            model.fit(damaged)
        with pytest.raises(ValueError, match=r"partition 3 .*Row 101 leaves"):
            model.fit(partitioned(revived, bounds))
        with pytest.raises(ValueError, match=r"partition 2 .*'y'"):
            model.fit(partitioned(STATES.replace("z", "y"), bounds))
    assert model.counts_.equals(before)


@pytest.mark.parametrize("case", ["hmm", "mixture"])
def test_scores_and_predictions_are_lazy(case):
    model, X = clone(CASES[case][0]).fit(STATES[:200]), STATES[:300]
    collection = partitioned(X, [0, 100, 100, 300])
    for method in model.score_samples, model.predict_proba, model.predict:
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at once")):
            lazy = method(collection)
        assert_allclose(lazy.compute(), method(X))
    assert model.score(collection) == pytest.approx(model.score(X))


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (APFADensity(), "APFADensity"),
        (BaggingDensity(MarkovChain(), 2, random_state=0), "BaggingDensity"),
        (MixtureDensity(MTDEstimator(1), 1), "a mixture of MTDEstimator"),
        (LogitChain(1, ["lags"], homogeneous=False), "homogeneous=False"),
        (MarkovChain(absorbing=[], late_entry=True), "late_entry"),
    ],
)
def test_what_cannot_be_partitioned_says_that_it_collects(model, reason):
    X = STATES[:200]
    with pytest.warns(InputWarning, match=f"{reason}.*collected"):
        found = clone(model).fit(partitioned(X, [0, 50, 200]))
    assert_allclose(found.score_samples(X), clone(model).fit(X).score_samples(X))
