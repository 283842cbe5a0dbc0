"""The long run of a chain, by sparse linear algebra."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import gmres, splu

from sklearn_seq._transitions import NO_DATA
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.ranking import find_sorted, rank_rows
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning

# Moves that are no more probable than this are taken for the rounding error of a zero.
_ROUNDING = 1e-14
STEPS_PER_STATE = 6e4
"""The most work of an iterative solve: 600 iterations, with some 100 steps for each state."""


def long_run(transitions: Floats | sparse.csr_array, start: Floats) -> Floats:
    """Return the long-run share of each state, from `start`. What a row lacks to 1 starts anew.

    The chain passes through some states, and ends in classes of states that it never leaves. Each
    such class gets the probability that arrives in it, spread by its own balance equations.
    """
    lost = 1 - transitions.sum(axis=1)
    lost[lost < 1e-12] = 0
    # One more state, which takes no time, leads to the start.
    whole = sparse.block_array([[transitions, lost[:, None]], [start[None], [[0.0]]]])
    moves = _moves(whole)
    group, is_closed = _classes(moves)
    source, target = whole.nonzero()
    is_left_by_rounding = is_closed[source] & (group[source] != group[target])
    if len(np.unique(group[is_closed])) > 1 and is_left_by_rounding.any():
        warn(
            f"Some states are left only with probabilities of {_ROUNDING:g} or less, which are "
            "taken for 0, so the long-run shares depend on where the chain starts. If those moves "
            "are real, use a longer time step; if not, set them to 0 or declare absorbing states.",
            ApproximationWarning,
        )
    leaving = _leaving(moves)
    passing, closed = np.flatnonzero(~is_closed), np.flatnonzero(is_closed)
    arrivals = np.append(start, 0.0)
    visits = _solve(leaving[passing][:, passing].T, arrivals[passing])
    arrivals += visits @ moves[passing]

    # In each closed class, the first balance equation gives way to the total that arrives there.
    _, first, group = np.unique(group[closed], return_index=True, return_inverse=True)
    n_closed = len(closed)
    balances = leaving[closed][:, closed].multiply(np.bincount(first, minlength=n_closed) == 0)
    sums = _indicators(first[group], n_closed)
    shares = np.zeros(len(arrivals))
    shares[closed] = _solve((balances + sums).T, arrivals[closed] @ sums)
    shares = np.maximum(shares[:-1], 0)
    return shares / shares.sum()


class Transitions(NamedTuple):
    """A chain as its transitions: the `lags` of each, latest first, its symbol and its count."""

    lags: Ints
    symbols: Ints
    counts: Floats

    def looking_back(self, absorbing: tuple[int, ...] = ()) -> "Transitions":
        """Return the same chain with a context of at least one lag, which order 0 lacks."""
        if self.lags.shape[1]:
            return self
        counts = np.bincount(self.symbols, self.counts)
        seen = np.flatnonzero(counts)
        going_on = np.setdiff1d(seen, absorbing)
        symbols = np.tile(seen, len(going_on))
        lagged = Transitions(np.repeat(going_on, len(seen))[:, None], symbols, counts[symbols])
        return lagged.staying_in(np.intersect1d(seen, absorbing).astype(int))

    def staying_in(self, symbols: Ints, counts: Floats | float = NO_DATA) -> "Transitions":
        """Add a context for each of these symbols, which it never leaves."""
        lags = np.repeat(symbols[:, None], self.lags.shape[1], axis=1)
        return Transitions(
            np.vstack([self.lags, lags]),
            np.append(self.symbols, symbols),
            np.append(self.counts, np.broadcast_to(counts, len(symbols))),
        )

    def links(self, depth: int) -> tuple[Ints, Ints, Ints]:
        """Number the distinct contexts of `depth` lags, and link them by the transitions.

        The results are a transition out of each context, and for every transition the context that
        it leaves and the one that it enters. The latter is -1 if no transition leaves it.
        """
        both = np.vstack([self.lags, np.column_stack([self.symbols, self.lags])[:, :-1]])
        source, target = np.split(rank_rows(both[:, :depth].T, len(both))[1], 2)
        sources, member, source = np.unique(source, return_index=True, return_inverse=True)
        return member, source, find_sorted(sources, target)

    def long_run(self, n_symbols: int) -> Floats:
        """Return the long-run share of each symbol. A context that nothing follows starts anew."""
        _, source, target = self.links(self.lags.shape[1])
        totals = np.bincount(source, self.counts)
        goes_on = target >= 0
        proba = self.counts / totals[source]
        entries = proba[goes_on], (source[goes_on], target[goes_on])
        shares = long_run(sparse.csr_array(entries, (len(totals),) * 2), totals / totals.sum())
        return np.bincount(self.symbols, shares[source] * proba, n_symbols)


class ContextChain(NamedTuple):
    """A first-order chain whose states are contexts; each ends in the symbol `latest`.

    After the full `contexts` come shorter ones. A context that nothing was seen to follow stands
    for its longest part that something did, as in predictions without smoothing. `moves` has the
    probabilities of going to another state.
    """

    contexts: Ints
    latest: Ints
    moves: sparse.csr_array

    @classmethod
    def of(cls, transitions: Transitions) -> "ContextChain":
        """Add ever shorter contexts as states, until each transition has one to arrive in."""
        lags, _, counts = transitions
        arrival = np.full(len(counts), -1)
        # For the states of each depth: a transition out of each, and its chance of taking each.
        members: list[Ints] = []
        departures = []
        for depth in range(lags.shape[1], 0, -1):
            member, source, target = transitions.links(depth)
            arrives = (arrival < 0) & (target >= 0)
            added = np.unique(target[arrives]) if members else np.arange(len(member))
            arrival[arrives] = sum(map(len, members)) + np.searchsorted(added, target[arrives])
            proba = counts / np.bincount(source, counts)[source]
            departures.append(sparse.csr_array((proba, (source, np.arange(len(counts)))))[added])
            members.append(member[added])
            if arrival.min() >= 0:
                break
        latest = lags[np.concatenate(members), 0]
        moves = _moves(sparse.vstack(departures) @ _indicators(arrival, len(latest)))
        return cls(lags[members[0]], latest, moves)

    def is_absorbed(self) -> Array:
        """Mark the states whose latest symbol repeats for ever."""
        source, target = self.moves.nonzero()
        changes = source[self.latest[source] != self.latest[target]]
        return ~_reaches(self.moves, np.bincount(changes, minlength=len(self.latest)) > 0)

    def absorption(self, is_end: Array, symbols: Ints) -> Floats:
        """Return each state's chance of reaching an end, by the latest of `symbols` there."""
        proba = ((self.latest[:, None] == symbols) & is_end[:, None]).astype(float)
        free = np.flatnonzero(_reaches(self.moves, is_end) & ~is_end)
        system = _leaving(self.moves)[free][:, free]
        proba[free] = np.column_stack([_solve(system, c) for c in (self.moves[free] @ proba).T])
        return proba.clip(0, 1)

    def passage_times(self, symbols: Ints) -> Floats:
        """Return the expected number of steps from each state until one of `symbols`."""
        is_goal = np.isin(self.latest, symbols)
        on_the_way = sparse.diags_array((~is_goal).astype(float)) @ self.moves
        may_miss = _reaches(on_the_way, ~_reaches(on_the_way, is_goal))
        times = np.where(may_miss, np.inf, 0.0)
        free = np.flatnonzero(~may_miss & ~is_goal)
        times[free] = _solve(_leaving(self.moves)[free][:, free], np.ones(len(free)))
        return times


def _indicators(columns: Ints, n_columns: int) -> sparse.csr_array:
    """Return the matrix that has a 1 in each row, in these `columns`."""
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(rows), n_columns))


def _reaches(moves: sparse.csr_array, is_goal: Array) -> Array:
    """Mark the states from which a goal can be reached."""
    if not is_goal.any():
        return is_goal
    source, target = moves.nonzero()
    backwards = sparse.csr_matrix((np.ones(len(source)), (target, source)), moves.shape)
    return np.isfinite(dijkstra(backwards, indices=np.flatnonzero(is_goal), min_only=True))


def _moves(transitions: sparse.sparray) -> sparse.csr_array:
    """Keep only the probabilities of going to another state."""
    entries = sparse.coo_array(transitions)
    kept = (entries.row != entries.col) & (entries.data > _ROUNDING)
    return sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), entries.shape
    )


def _leaving(moves: sparse.csr_array) -> sparse.csr_array:
    """Return I − P. The diagonal is a sum, as 1 − p loses the digits of a state seldom left."""
    return sparse.csr_array(sparse.diags_array(moves.sum(axis=1)) - moves)


def _classes(moves: sparse.csr_array) -> tuple[Ints, Array]:
    """Return the communicating class of each state, and whether that class is never left."""
    _, group = connected_components(moves, connection="strong")
    source, target = moves.nonzero()
    return group, ~np.isin(group, group[source[group[source] != group[target]]])


def _solve(matrix: sparse.sparray, right: Floats) -> Floats:
    """Solve to rounding error. A few rows of `matrix` may be dense.

    The factors of a chain that mixes fast fill in, but an iteration ends quickly there. So that is
    tried first if dense factors, with a value and an index for each entry, would not fit a batch.
    """
    if not len(right):
        return right
    if len(right) ** 2 > batch_size(8 + 8):
        scale = sparse.diags_array(1 / matrix.diagonal())
        solution, failed = gmres(matrix, right, rtol=1e-13, restart=60, maxiter=10, M=scale)
        if not failed:
            return solution
    return splu(sparse.csc_array(matrix.T)).solve(right, "T")
