import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from sklearn_seq.datasets import make_markov_sequences, make_table


def pvalue(a, b):
    return chi2_contingency(pd.crosstab(a, b)).pvalue


def test_sequences_have_the_order_asked_for():
    X = make_markov_sequences(20_000, 4, order=2, concentration=3, random_state=0)
    last_is_0 = X[X[:, 2] == 0]
    last_two_are_0 = last_is_0[last_is_0[:, 1] == 0]
    assert pvalue(last_is_0[:, 1], last_is_0[:, 3]) < 1e-6
    assert pvalue(last_two_are_0[:, 0], last_two_are_0[:, 3]) > 0.01


def test_table_depends_along_its_edges():
    X = make_table(5000, 5, n_symbols=3, random_state=0)
    assert len(X.attrs["edges"]) == 4
    assert all(pvalue(X[u], X[v]) < 1e-6 for u, v in X.attrs["edges"])


@pytest.mark.parametrize("make", [make_markov_sequences, make_table])
def test_seed_and_bad_arguments(make):
    assert np.array_equal(make(random_state=1), make(random_state=1))
    with pytest.raises(ValueError, match="n_symbols must be"):
        make(n_symbols=1)
