"""The long run of a chain, by sparse linear algebra."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import gmres, splu

from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._sequences import rank_rows

_ALWAYS_FACTORIZED = 1500
_ROUNDING = 1e-14


def long_run(transitions: Any, start: Floats) -> Floats:
    """The long-run share of each state, from `start`. What a row lacks to 1 starts anew."""
    lost = 1 - transitions.sum(axis=1)
    lost[lost < 1e-12] = 0
    # One more state, which takes no time, leads to the start.
    moves = _moves(sparse.block_array([[transitions, lost[:, None]], [start[None], [[0.0]]]]))
    group, is_closed = _classes(moves)
    leaving, arrivals = _leaving(moves), np.append(start, 0.0)
    passing, closed = np.flatnonzero(~is_closed), np.flatnonzero(is_closed)
    arrivals += _solve(leaving[passing][:, passing].T, arrivals[passing]) @ moves[passing]

    # In each closed class, one balance equation gives way to the total that arrives there.
    _, first, group = np.unique(group[closed], return_index=True, return_inverse=True)
    n = len(closed)
    balances = leaving[closed][:, closed].multiply(np.bincount(first, minlength=n) == 0)
    sums = sparse.csr_array((np.ones(n), (np.arange(n), first[group])), (n, n))
    shares = np.zeros(len(arrivals))
    shares[closed] = _solve((balances + sums).T, arrivals[closed] @ sums)
    shares = np.maximum(shares[:-1], 0)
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
    transitions = sparse.csr_array((proba[goes_on], (source[goes_on], target)), (len(sources),) * 2)
    shares = long_run(transitions, totals / totals.sum())
    return np.bincount(symbols, shares[source] * proba, n_symbols)


def _moves(transitions: Any) -> Any:
    """The probabilities of going to another state."""
    entries = sparse.coo_array(transitions)
    kept = (entries.row != entries.col) & (entries.data > _ROUNDING)
    return sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), entries.shape
    )


def _leaving(moves: Any) -> Any:
    """I − P. Its diagonal is a sum, as 1 − p would lose the digits of a state seldom left."""
    return sparse.csr_array(sparse.diags_array(moves.sum(axis=1)) - moves)


def _classes(moves: Any) -> tuple[Ints, Any]:
    """Per state, its communicating class and whether that is never left."""
    _, group = connected_components(moves, connection="strong")
    source, target = moves.nonzero()
    return group, ~np.isin(group, group[source[group[source] != group[target]]])


def _solve(matrix: Any, right: Floats) -> Floats:
    """Solve to rounding error; the rows of `matrix` may be dense, but not its columns.

    The factors of a large chain that mixes fast fill in, but an iteration ends quickly there.
    """
    if not len(right):
        return right
    if len(right) > _ALWAYS_FACTORIZED:
        scale = sparse.diags_array(1 / matrix.diagonal())
        solution, failed = gmres(matrix, right, rtol=1e-13, restart=60, maxiter=10, M=scale)
        if not failed:
            return solution
    return splu(sparse.csc_array(matrix.T)).solve(right, "T")
