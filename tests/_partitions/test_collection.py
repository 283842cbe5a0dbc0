"""The edges of Dask collections: small ones, and errors that must name their partition."""

import dask
import dask.array as da
import numpy as np
import pytest

from sklearn_seq import MarkovChain
from sklearn_seq._partitions import narrowed
from sklearn_seq._partitions.blocks import compute_partitions

X = np.random.default_rng(0).integers(3, size=(40, 5))


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.filterwarnings("error")
def test_a_small_collection_is_fitted_in_one_piece():
    model = MarkovChain().fit(da.from_array(X, chunks=(15, 5)))
    assert model.counts_.equals(MarkovChain().fit(X).counts_)


def test_a_collection_without_weight_is_refused():
    with pytest.raises(ValueError, match="sample_weight"):
        MarkovChain().fit(da.from_array(X, chunks=(15, 5)), sample_weight=da.zeros(40, chunks=15))


def test_a_lazy_score_names_the_partition_that_it_refuses():
    model = MarkovChain(handle_unknown="error").fit(X)
    strange = np.where(np.arange(40)[:, None] == 35, 7, X)
    with pytest.raises(ValueError, match=r"partition 2 .*7"):
        model.score_samples(da.from_array(strange, chunks=(15, 5))).compute()


@pytest.mark.parametrize("damaged", range(5))
def test_any_error_is_traced_to_its_partition(damaged):
    def read(number):
        if number == damaged:
            raise OSError(5, "Input/output error")

    with pytest.raises(OSError, match=f"In partition {damaged} "):
        compute_partitions([dask.delayed(read)(number) for number in range(5)])


@pytest.mark.parametrize(
    ("values", "dtype"), [([1.0, 127.0], "int8"), ([128], "int16"), ([0.5], float), ([3e9], float)]
)
def test_narrowing_changes_no_value(values, dtype):
    narrow = narrowed(np.array(values))
    assert (narrow.tolist(), narrow.dtype) == (values, np.dtype(dtype))
