"""Long-run distributions."""

import warnings
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_seq._core.types import Floats, Ints
from sklearn_seq.markov._events import rank_rows

_MAX_DENSE_STATES = 400
_MAX_SWEEPS = 20_000


def long_run(transitions: Any, start: Floats) -> Floats:
    """The long-run share of each state, from `start`. What a row lacks to 1 starts anew.

    The chain is made to stand still half of the time. That keeps the answer and ends any cycle.
    """
    lost = np.maximum(1 - transitions.sum(axis=1), 0)
    lost[lost < 1e-12] = 0
    if len(start) <= _MAX_DENSE_STATES:
        dense = transitions.toarray() if issparse(transitions) else transitions
        power = dense + np.outer(lost, start) + np.eye(len(start))
        for _ in range(60):
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
            power[power < 1e-100] = 0
        return start @ power
    shares, backwards = start, transitions.T
    for _ in range(_MAX_SWEEPS):
        shares, previous = (shares + backwards @ shares + (lost @ shares) * start) / 2, shares
        if np.abs(shares - previous).sum() < 1e-12:
            break
    else:
        message = f"The stationary distribution has not settled after {_MAX_SWEEPS:,} steps."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return shares / shares.sum()


def long_run_of_counts(lags: Ints, symbols: Ints, counts: Floats, n_symbols: int) -> Floats:
    """The long-run share of each symbol, from transitions; `lags` has the latest first."""
    shifted = np.column_stack([symbols, lags])[:, :-1]
    _, context = rank_rows(np.vstack([lags, shifted]).T, 2 * len(lags))
    sources, source = np.unique(context[: len(lags)], return_inverse=True)
    totals = np.bincount(source, counts)
    proba = counts / totals[source]
    goes_on = np.isin(context[len(lags) :], sources)
    target = np.searchsorted(sources, context[len(lags) :][goes_on])
    transitions = csr_array((proba[goes_on], (source[goes_on], target)), (len(sources),) * 2)
    shares = long_run(transitions, totals / totals.sum())
    return np.bincount(symbols, shares[source] * proba, n_symbols)
