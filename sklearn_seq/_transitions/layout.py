"""The parameters of a conditional distribution, and how they make the probability of events.

P(event) = Σ over terms of weight[term] · entry[cell of the event in that term]. An MTD has a term
per lag and covariate; a full table is the case of one term. Only cells that occur are parameters,
as the others are 0 at any maximum. A parameter array θ has a row for each hidden state, which is
called a *copy* of the model. The row holds the weights and then the cells.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_seq._sequences import FIRST_LAG, SYMBOL, ContextWindow
from sklearn_seq._transitions.sizes import check_cells
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints

# An expected count below this share of one observation is taken for a zero that EM has not reached.
NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class ParameterLayout:
    """Which parameters each event uses, and where each parameter lies in its matrix.

    `cells` is (n_events, n_terms), and indexes a row of θ. `row` and `symbol` give the place of
    each cell, and are sorted by row. For an MTD, the rows are those of all matrices stacked, and
    term g starts at `first_row[g]`; a matrix has a spare last row for FORGOTTEN. For a table, the
    rows are the contexts, and `member` has the number of an event for each cell.
    """

    cells: Ints
    row: Ints
    symbol: Ints
    first_row: Ints | None = None
    member: Ints | None = None

    @property
    def n_terms(self) -> int:
        return self.cells.shape[1]

    @property
    def size(self) -> int:
        """The length of a row of θ."""
        return self.n_terms + len(self.row)

    @cached_property
    def simplex(self) -> Ints:
        """Per parameter, the distribution that it belongs to. The weights are number 0."""
        of_cells = np.cumsum(np.diff(self.row, prepend=-1) > 0)
        return np.concatenate([np.zeros(self.n_terms, dtype=np.int64), of_cells])

    @property
    def shares_rows(self) -> bool:
        """Whether several terms read one matrix."""
        return self.first_row is not None and len(np.unique(self.first_row)) < self.n_terms

    def matrix_of(self, rows: Ints) -> Ints:
        """For an MTD, return the number of the matrix that each of these rows belongs to."""
        assert self.first_row is not None
        return np.searchsorted(np.unique(self.first_row), rows, "right") - 1

    def proba(self, theta: Floats) -> Floats:
        """Return the probability of each event in each copy, as (n_events, n_copies)."""
        proba = np.empty((len(self.cells), len(theta)))
        _mix(self.cells, theta, proba)
        return proba

    def gradient(self, theta: Floats, slopes: Floats) -> Floats:
        """Turn the derivatives by `proba` into those by θ."""
        gradient = np.zeros(theta.shape)
        _spread(self.cells, theta, slopes, gradient)
        return gradient

    def gradient_of_logs(self, theta: Floats, counts: Floats) -> Floats:
        """Return the gradient of Σ count · log probability, for (n_events, n_copies) counts."""
        gradient = np.zeros(theta.shape)
        _spread_counts(self.cells, theta, counts, np.empty(counts.shape), gradient)
        return gradient

    def tally(self, values: Floats, term: int) -> Floats:
        """Sum a value per event by its cell in one term; the result is laid out like θ."""
        return np.bincount(self.cells[:, term], values, self.size).astype(float)

    def totals(self, counts: Floats) -> Floats:
        """Replace each of the (n_copies, size) counts by the total of its distribution."""
        return np.array([np.bincount(self.simplex, part)[self.simplex] for part in counts])

    def count_parameters(self, counts: Floats, unit: float) -> int:
        """Count the free parameters of one copy, given their expected counts. Zeros drop out.

        `unit` is the weight of one observation. The terms of a mixture can trade a constant between
        them, so that at most (K − 1)(1 + Σ (levels − 1)) are identifiable, over the terms in use.
        """
        is_used = counts > NEGLIGIBLE * unit
        n_free = int(is_used.sum()) - len(np.unique(self.simplex[is_used]))
        if self.first_row is None or not n_free:
            return n_free
        is_term_used, is_cell_used = np.split(is_used, [self.n_terms])
        matrix_of_row = self.matrix_of(np.unique(self.row[is_cell_used]))
        rows_per_matrix = np.bincount(matrix_of_row, minlength=self.n_terms)
        n_levels = rows_per_matrix[self.matrix_of(self.first_row)]
        n_contrasts = int(np.maximum(n_levels[is_term_used] - 1, 0).sum())
        n_symbols = len(np.unique(self.symbol[is_cell_used]))
        return min(n_free, (n_symbols - 1) * (1 + n_contrasts))


def table_layout(events: Ints, columns: tuple[int, ...]) -> ParameterLayout:
    """Lay out a distribution for each combination of `columns` that occurs."""
    _, context = rank_rows((events[:, column] for column in columns), len(events))
    member, cell = rank_rows([context, events[:, SYMBOL]], len(events))
    cells = (cell + 1).astype(np.int32).reshape(-1, 1)
    return ParameterLayout(cells, context[member], events[member, SYMBOL], member=member)


def matrix_starts(window: ContextWindow, shared: bool) -> Ints:
    """Return where the matrix of each term starts in the stack. Lags may have a `shared` one."""
    heights = window.term_sizes + 1
    if shared:
        heights[: max(len(window.lags) - 1, 0)] = 0
    return np.cumsum(heights) - heights


def count_rows(window: ContextWindow, first_row: Ints) -> int:
    """Return the height of the stack of matrices, spare rows included."""
    return int(first_row[-1] + window.term_sizes[-1] + 1)


def check_mixture_size(window: ContextWindow, shared: bool, n_copies: int) -> None:
    """Refuse a mixture whose dense matrices would exceed the budget of memory."""
    check_cells(
        f"A mixture over {window.n_symbols:,} labels",
        count_rows(window, matrix_starts(window, shared)) * window.n_symbols * n_copies,
        "Group rare labels, or use a full chain, which stores only the transitions that occur.",
        unit="matrix cells",
    )


def mixture_layout(events: Ints, window: ContextWindow, shared: bool) -> ParameterLayout:
    """Lay out a matrix for each lag, or one `shared` by all lags, and one for each covariate."""
    first_row = matrix_starts(window, shared)
    n_terms, n_symbols = len(first_row), window.n_symbols
    # `cells` first holds places in the dense stack. It can be large, so it changes in place.
    values = events[:, FIRST_LAG : FIRST_LAG + n_terms]
    cells = np.where(values < 0, window.term_sizes.astype(np.int32), values)
    cells += first_row.astype(np.int32)
    cells *= n_symbols
    cells += events[:, SYMBOL, None]
    batches = np.array_split(cells, 1 + cells.size // batch_size(8 * 8))  # Indexing copies them.
    is_seen = np.zeros(count_rows(window, first_row) * n_symbols, dtype=bool)
    for batch in batches:
        is_seen[batch] = True
    parameter = np.cumsum(is_seen, dtype=np.int32) + (n_terms - 1)
    for batch in batches:
        batch[:] = parameter[batch]
    row, symbol = np.divmod(np.flatnonzero(is_seen), n_symbols)
    return ParameterLayout(np.ascontiguousarray(cells), row, symbol, first_row)


@kernel
def _mix(cells: Ints, theta: Floats, proba: Floats) -> None:
    """Fill `proba`. Unsigned indices spare the loop a test for negative ones."""
    for copy in range(len(theta)):
        for event in range(len(cells)):
            total = 0.0
            for term in range(cells.shape[1]):
                total += theta[copy, term] * theta[copy, np.uint32(cells[event, term])]
            proba[event, copy] = total


@kernel
def _spread(cells: Ints, theta: Floats, slopes: Floats, gradient: Floats) -> None:
    """Add the slope of each event to `gradient`, by the chain rule through `_mix`."""
    for copy in range(len(theta)):
        for event in range(len(cells)):
            slope = slopes[event, copy]
            for term in range(cells.shape[1]):
                cell = np.uint32(cells[event, term])
                gradient[copy, term] += slope * theta[copy, cell]
                gradient[copy, cell] += slope * theta[copy, term]


@kernel
def _spread_counts(
    cells: Ints, theta: Floats, counts: Floats, slopes: Floats, gradient: Floats
) -> None:
    """Set `slopes` to count / probability, and spread them.

    This is one kernel because on small models the calls from Python take longer than the sums.
    """
    _mix(cells, theta, slopes)
    for event in range(len(cells)):
        for copy in range(len(theta)):
            slopes[event, copy] = counts[event, copy] / (slopes[event, copy] + 1e-300)
    _spread(cells, theta, slopes, gradient)
