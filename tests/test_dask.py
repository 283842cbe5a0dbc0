import operator

import joblib
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from toy_data import sticky_rows

from sklearn_seq import APFADensity, BaggingDensity, MarkovChain
from sklearn_seq.inference import bootstrap

X = sticky_rows(0)


def search():
    grid = {"criterion": ["aic", "bic", "beagle"]}
    return GridSearchCV(APFADensity(), grid, cv=3, n_jobs=-1).fit(X).cv_results_["mean_test_score"]


def bag():
    return BaggingDensity(APFADensity(), 6, random_state=0, n_jobs=-1).fit(X).score_samples(X)


def intervals():
    table = operator.attrgetter("transition_matrix_")
    return bootstrap(MarkovChain(), X, table, 6, random_state=0, n_jobs=-1).distribution


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cluster_gives_the_same_results():
    with joblib.parallel_config(backend="sequential"):
        expected = {job: job() for job in (search, bag, intervals)}
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
        for job, result in expected.items():
            with joblib.parallel_config(backend="dask"), get_task_stream() as tasks:
                assert_array_equal(job(), result)
            assert tasks.data, f"{job.__name__} did not run on the cluster"
