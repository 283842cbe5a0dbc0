"""Sequences as a lattice of events, which is how missing cells are summed out.

A step is a cell of a sequence. It has one edge if the cell, its lags and its covariates are all
known, and otherwise an edge for each way to fill them. A node holds the values of the missing
cells that later steps can still see, and of the LATENT covariates of its row.
The lattice depends on no parameter, so EM builds it once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_seq._base.flat import CountedCells
from sklearn_seq._sequences.channel_rows import channels_of
from sklearn_seq._sequences.events import (
    ABSORBED,
    FORGOTTEN,
    START,
    SYMBOL,
    ContextWindow,
    number_contexts,
)
from sklearn_seq._sequences.rows import LATENT, SequenceRows
from sklearn_seq._utils.limits import budgets, check_memory, check_work
from sklearn_seq._utils.ragged import batches_within, positions_of, starts_of
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning

MAX_FILLINGS = 2**15
"""Missing states within one window are summed out jointly up to this many combinations."""
# Building an edge takes this many bytes, and a fit passes over it some hundreds of times.
_BYTES_PER_EDGE, _WORK_PER_EDGE = 128, 3000
# A lattice with so many edges a step is in proportion to its data, so it forgets nothing however
# large it is. The second number holds at order 1, and is also the work that is never refused.
_EDGES_PER_STEP, _EDGES_PER_STEP_AT_ORDER_1 = 8, 32


@dataclass(frozen=True, eq=False)
class Lattice:
    """Step t has the edges `first_edge[t:t + 2]`, which end in the nodes `first_node[t:t + 2]`.

    Every row starts at node 0 and ends in a single node. An edge has an `event`, which indexes
    the sorted `events`, and a `prior`: the probability of the covariates that it fills in, or 0
    if it leaves an absorbing symbol.
    """

    rows: SequenceRows
    events: Ints
    event: Ints
    prior: Floats
    source: Ints
    target: Ints
    first_edge: Ints
    first_node: Ints

    @property
    def is_path(self) -> bool:
        """Whether every step has one edge."""
        return len(self.event) == len(self.rows.states)

    @cached_property
    def edges(self) -> tuple[Ints, Ints, Ints, Ints, Floats]:
        """The arrays that kernels read. Unsigned indices spare them a test for negative ones."""
        first_edge, source, target, event = (
            index.view(np.uint64)
            for index in (self.first_edge, self.source, self.target, self.event)
        )
        return first_edge, source, target, event, self.prior

    @cached_property
    def step_of_edge(self) -> Ints:
        return np.repeat(np.arange(len(self.rows.states)), np.diff(self.first_edge))

    @cached_property
    def last_node(self) -> Ints:
        """The node in which each row ends; 0 for an empty row."""
        return np.where(self.rows.lengths > 0, self.first_node[self.rows.starts[1:]] - 1, 0)

    @cached_property
    def occurrences(self) -> Any:
        """For a path, the sparse (n_rows, n_events) matrix of how often a row has an event."""
        entries = np.ones(len(self.event)), (self.rows.row_of_cell, self.event)
        return csr_array(entries, shape=(len(self.rows), len(self.events)))

    def sum_logs(self, values: Floats) -> Floats:
        """Per row, the sum of the logarithms of a value per step."""
        with np.errstate(divide="ignore"):
            logs = np.log(values)
        sums = np.zeros(len(self.rows))
        filled = self.rows.lengths > 0
        sums[filled] = np.add.reduceat(logs, self.rows.starts[:-1][filled])
        return sums

    def symbol_posteriors(self, flows: Floats, steps: Ints, n_symbols: int) -> Floats:
        """The distribution of the symbol at the sorted `steps`, from the posterior of each edge."""
        slot = np.full(len(self.rows.states), -1)
        slot[steps] = np.arange(len(steps))
        slot = slot[self.step_of_edge]
        keys = (slot * n_symbols + self.events[self.event, SYMBOL])[slot >= 0]
        return np.bincount(keys, flows[slot >= 0], len(steps) * n_symbols).reshape(-1, n_symbols)


def build_lattice(rows: SequenceRows, window: ContextWindow, margins: Sequence[Floats]) -> Lattice:
    """Lay out `rows`. Missing covariates come from their `margins`: once if LATENT, else anew.

    The missing states that a step sums over are its *open* cells. The number of an edge within its
    step has three parts, from the slowest to the fastest:

    - its *copy*, with a digit for each LATENT covariate of the row;
    - its *filling*, with a digit for each open cell, the latest last;
    - its *variant*, with a digit for each other missing covariate.
    """
    n_steps, n_symbols = len(rows.states), window.n_symbols
    if rows.is_complete:
        steps = np.arange(n_steps + 1)
        events, event = observed_events(rows, window)
        source = np.where(rows.positions > 0, steps[:-1], 0)
        return Lattice(rows, events, event, np.ones(n_steps), source, steps[1:], steps, steps + 1)

    n_copies, n_variants = _count_copies(rows, margins), _count_variants(rows, margins)
    n_open = _affordable_open_cells(rows, window, n_copies * n_variants)
    n_copies, n_variants = n_copies.astype(np.int64), n_variants.astype(np.int64)
    n_fillings = n_symbols**n_open
    first_edge = starts_of(n_copies * n_fillings * n_variants)
    step = np.repeat(np.arange(n_steps), np.diff(first_edge))
    number, variant = np.divmod(positions_of(first_edge), n_variants[step])
    copy, filling = np.divmod(number, n_fillings[step])

    # The nodes after a step keep the digits that are still open at the next one. Each copy has its
    # own nodes, except where a row begins or ends.
    is_gap = rows.states < 0
    nodes_per_copy = np.append((n_symbols ** (n_open - is_gap))[1:], 1)
    copies_after = np.append(np.where(rows.positions > 0, n_copies, 1)[1:], 1)
    first_node = 1 + starts_of(nodes_per_copy * copies_after)
    source = first_node[step - 1] + np.where(is_gap[step], number // n_symbols, number)
    source[rows.positions[step] == 0] = 0
    target = first_node[step] + filling % nodes_per_copy[step]
    if rows.latent.any():
        target += copy % copies_after[step] * nodes_per_copy[step]

    covariates, prior = _fill_covariates(rows, margins, step, variant, copy)
    steps, gaps_so_far = np.arange(n_steps), np.cumsum(is_gap)
    filling = filling.astype(np.int32)

    def state(lag: int, edges: Ints | slice = slice(None)) -> Ints:
        """The symbol `lag` steps before each edge: a known one, or a digit of its filling."""
        codes = _lagged(rows, lag, steps)
        digit: Ints = gaps_so_far - gaps_so_far.take(steps - lag, mode="clip")
        is_open = (codes == FORGOTTEN) & (digit < n_open)
        place_value = (n_symbols ** (digit * is_open)).astype(np.int32)
        at = step[edges]
        return np.where(is_open[at], filling[edges] // place_value[at] % n_symbols, codes[at])

    positions = np.minimum(rows.positions, window.last_position)[step]
    if window.absorbing:
        symbols = state(0)
        for earlier in map(state, {1, *window.lags}):
            is_absorbed = np.isin(earlier, window.absorbing)
            positions[is_absorbed] = ABSORBED
            prior[is_absorbed & (symbols != earlier)] = 0.0

    def columns(edges: Ints | slice) -> Iterator[Ints]:
        """The columns of the events of these edges, one at a time to save memory."""
        yield positions[edges]
        yield from (state(lag, edges) for lag in (0, *window.lags))
        yield from covariates[edges].T

    member, event = rank_rows(columns(slice(None)), len(step))
    events = _stack(columns(member), len(member), rows, window)
    return Lattice(rows, events, event, prior, source, target, first_edge, first_node)


def _affordable_open_cells(rows: SequenceRows, window: ContextWindow, n_ways: Floats) -> Ints:
    """Per step, the number of open cells, if there are `n_ways` to fill its covariates.

    Beyond the budget of edges the oldest are forgotten, with a warning. A lattice that is still too
    large, or whose work is out of proportion to the data, is refused.
    """
    n_steps, n_symbols = len(rows.states), window.n_symbols
    budget = max(_edge_budget(), _EDGES_PER_STEP * n_steps)
    if window.memory == 1:  # Forgetting would leave no lag at all, so it is worth more to avoid.
        most = budgets().memory / 8 / _BYTES_PER_EDGE
        budget = max(budget, min(most, _EDGES_PER_STEP_AT_ORDER_1 * n_steps))
    n_open = _open_cells(rows, window)
    while (n_symbols**n_open * n_ways).sum() > budget and n_open.max() > 1:
        n_open = np.minimum(n_open, n_open.max() - 1)

    n_edges = (n_symbols**n_open * n_ways).sum()
    what = f"Summing over the missing cells, with {n_symbols:,} labels,"
    remedy = "Group rare labels, cut the sequences at their gaps, or use missing='category'."
    check_memory(n_edges * (_BYTES_PER_EDGE + _bytes_per_event(rows, window)), what, remedy)
    check_work((n_edges - _EDGES_PER_STEP_AT_ORDER_1 * n_steps) * _WORK_PER_EDGE, what, remedy)
    if n_forgetful := np.count_nonzero(n_open < gaps_in_window(rows, window)):
        warn(
            f"At {n_forgetful:,} of {n_steps:,} steps, too many neighbouring cells are missing to "
            "sum over them all, so the oldest are forgotten and the result is approximate. Lower "
            "the order, or group rare labels.",
            ApproximationWarning,
        )
    return n_open


def observed_events(rows: SequenceRows, window: ContextWindow) -> tuple[Ints, Ints]:
    """The distinct events and the one at each step, with whatever is missing as FORGOTTEN."""
    steps = np.arange(len(rows.states))
    remedy = "Lower the order, or use fewer sequences."
    check_memory(len(steps) * _bytes_per_event(rows, window), "Listing the contexts", remedy)
    member, event = rank_rows(_observed_columns(rows, window, steps), len(steps))
    return events_at(rows, window, member), event


def counted_transitions(rows: SequenceRows, window: ContextWindow) -> CountedCells | None:
    """A chain of what is observed in each channel, in which a gap is one more context.

    The result is None if nothing is observed.
    """
    rows = rows.until_absorbed()
    observations, n_contexts = [], 0
    for channel in channels_of(rows):
        events, event = observed_events(channel, window)
        is_seen = channel.states >= 0
        context = n_contexts + number_contexts(events)[event[is_seen]]
        observations.append((rows.row_of_cell[is_seen], context, channel.states[is_seen]))
        n_contexts += len(events)
    row, context, symbol = map(np.concatenate, zip(*observations, strict=True))
    return CountedCells(row, context, symbol, len(rows)) if len(row) else None


def events_at(rows: SequenceRows, window: ContextWindow, steps: Ints) -> Ints:
    """The event at each of `steps`, with whatever is missing as FORGOTTEN."""
    return _stack(_observed_columns(rows, window, steps), len(steps), rows, window)


def lattices(
    rows: SequenceRows, window: ContextWindow, margins: Sequence[Floats]
) -> Iterator[Lattice]:
    """Lay out the rows in batches, so that the treatment of a row depends on no other row."""
    n_edges = _count_edges(rows, window, margins)
    for start, stop in batches_within(_edge_budget(), n_edges, rows.starts):
        batch = rows if stop - start == len(rows) else rows.between(start, stop)
        yield build_lattice(batch, window, margins)


def is_exact(rows: SequenceRows, window: ContextWindow, margins: Sequence[Floats]) -> bool:
    """Whether `lattices` would sum over all missing cells, and forget none."""
    n_open = _open_cells(rows, window)
    if (n_open < gaps_in_window(rows, window)).any():
        return False
    n_edges = np.bincount(rows.row_of_cell, _count_edges(rows, window, margins))
    return bool(n_edges.max() <= _edge_budget() or n_open.max() <= 1)


def _edge_budget() -> float:
    """The edges of one batch. A larger lattice forgets cells, unless its data are large too."""
    return budgets().memory / 32 / _BYTES_PER_EDGE


def _fill_covariates(
    rows: SequenceRows, margins: Sequence[Floats], step: Ints, variant: Ints, copy: Ints
) -> tuple[Ints, Floats]:
    """Per edge the covariates and their prior, from the digits of its `variant` and its `copy`."""
    covariates, prior = rows.covariates[step], np.ones(len(step))
    for codes, latent, margin in zip(covariates.T, rows.latent.T, margins, strict=True):
        if latent.any():
            edges = np.flatnonzero(latent[rows.row_of_cell][step])
            copy[edges], label = np.divmod(copy[edges], len(margin))
            prior[edges] *= np.where(rows.positions[step[edges]] == 0, margin[label], 1.0)
            codes[edges] = np.where(codes[edges] == LATENT, label, codes[edges])
        edges = np.flatnonzero(codes < 0)
        variant[edges], codes[edges] = np.divmod(variant[edges], len(margin))
        prior[edges] *= margin[codes[edges]]
    return covariates, prior


def _lagged(rows: SequenceRows, lag: int, steps: Ints) -> Ints:
    """The symbol `lag` steps before each of `steps`, or FORGOTTEN or START."""
    codes = rows.states.take(steps - lag, mode="clip")
    if not rows.is_complete:
        codes[codes < 0] = FORGOTTEN
    codes[rows.positions[steps] < lag] = START
    return codes


def _observed_columns(rows: SequenceRows, window: ContextWindow, steps: Ints) -> Iterator[Ints]:
    """The columns of the events at `steps`, one at a time to save memory."""
    positions = np.minimum(rows.positions[steps], window.last_position)
    if window.absorbing:
        positions[np.isin(_lagged(rows, 1, steps), window.absorbing)] = ABSORBED
    yield positions
    yield from (_lagged(rows, lag, steps) for lag in (0, *window.lags))
    for codes in rows.covariates.T:
        yield np.where(codes[steps] < 0, FORGOTTEN, codes[steps])


def _stack(
    columns: Iterator[Ints], n_events: int, rows: SequenceRows, window: ContextWindow
) -> Ints:
    events = np.empty((n_events, window.first_covariate + rows.covariates.shape[1]), dtype=np.int32)
    for j, codes in enumerate(columns):
        events[:, j] = codes
    return events


def gaps_in_window(rows: SequenceRows, window: ContextWindow) -> Ints:
    """Per step, how many states are missing among itself and those that it can see."""
    before = starts_of(rows.states < 0)
    oldest = np.arange(len(rows.states)) - np.minimum(rows.positions, window.memory)
    return before[1:] - before[oldest]


def _open_cells(rows: SequenceRows, window: ContextWindow) -> Ints:
    """Per step, how many of the latest missing states in its window are summed out jointly."""
    most = int(math.log(MAX_FILLINGS + 0.5, max(window.n_symbols, 2)))
    return np.minimum(gaps_in_window(rows, window), max(most, 1))


def _count_edges(rows: SequenceRows, window: ContextWindow, margins: Sequence[Floats]) -> Floats:
    """Per step, the number of edges if no open cell is forgotten."""
    if rows.is_complete:
        return np.ones(len(rows.states))
    n_fillings = window.n_symbols ** _open_cells(rows, window)
    return _count_copies(rows, margins) * n_fillings * _count_variants(rows, margins)


def _count_variants(rows: SequenceRows, margins: Sequence[Floats]) -> Floats:
    """Per step, the number of ways to fill its missing covariates that are not LATENT."""
    is_missing = (rows.covariates < 0) & (rows.covariates != LATENT)
    return np.where(is_missing, [len(margin) for margin in margins], 1.0).prod(axis=1)


def _count_copies(rows: SequenceRows, margins: Sequence[Floats]) -> Floats:
    """Per step, the number of ways to fill the LATENT covariates of its row."""
    ways = np.where(rows.latent, [len(margin) for margin in margins], 1.0).prod(axis=1)
    return np.repeat(ways, rows.lengths)


def _bytes_per_event(rows: SequenceRows, window: ContextWindow) -> int:
    return 4 * (window.first_covariate + rows.covariates.shape[1])
