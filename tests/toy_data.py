"""Small simulated data for tests."""

from itertools import product

import numpy as np


def sticky_rows(seed, n_rows=200, n_columns=5, n_symbols=3, noise=0.3):
    """Rows in which a cell mostly repeats the cell one or two columns before it."""
    rng = np.random.default_rng(seed)
    X = rng.integers(n_symbols, size=(n_rows, n_columns))
    for j in range(1, n_columns):
        lag = np.where(X[:, j - 1] == 0, min(j, 2), 1)
        X[:, j] = np.where(rng.random(n_rows) < noise, X[:, j], X[np.arange(n_rows), j - lag])
    return X


def all_rows(n_columns, n_symbols):
    return np.array(list(product(range(n_symbols), repeat=n_columns)))


def hide_cells(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(np.shape(X)) < share, np.nan, X)
