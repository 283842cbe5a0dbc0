"""Counts in a tree of contexts, where each context borrows from the one above it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_seq._sequences import (
    ABSORBED,
    FIRST_LAG,
    FORGOTTEN,
    POSITION,
    START,
    SYMBOL,
    ContextWindow,
    SequenceRows,
)
from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.ranking import find_sorted, rank_rows
from sklearn_seq._utils.smoothing import leave_one_out_mass, leave_one_out_masses
from sklearn_seq._utils.types import Floats, Ints

_RADIX = 2**31  # It packs a node and a code into one key, and is part of the saved format.
# A level is used only if it gains this many nats in leave-one-out log-likelihood. Needless
# levels then change no score, and a search over orders has no reason to prefer them.
MIN_GAIN = 2.0

Smoothing = float | str | Floats
"""The argument `smoothing`, or the masses by level that "auto" chose in another fit."""


@dataclass(frozen=True, eq=False)
class ContextTree:
    """P(y | node) = (count + mass · P(y | parent)) / (total + mass), down a tree of contexts.

    Level j splits the contexts of the level above by `columns[j]` of an event. The root is node 0,
    and node i + 1 is the child with `keys[i]` = parent · 2³¹ + value + 1. A *cell* is a symbol that
    was seen at a node: `cells` lists node · K + symbol for each of the `counts`. Both arrays are
    sorted. A node of infinite `mass` passes its parent's prediction on.
    """

    n_symbols: int
    columns: tuple[int, ...]
    keys: Ints
    cells: Ints
    counts: Floats
    mass: Floats

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """The share that each node borrows from its parent, and the part that each cell adds."""
        node = self.cells // self.n_symbols
        totals = np.bincount(node, self.counts, len(self.mass))
        has_say = np.isfinite(self.mass) & (totals > 0)
        borrowed = np.divide(self.mass, totals + self.mass, out=np.ones(len(totals)), where=has_say)
        return borrowed, self.counts / (totals + self.mass)[node]

    def proba(self, events: Ints, base: Floats | None = None) -> Floats:
        """Return the probability of each event. The root borrows from `base`, or the uniform."""
        borrowed, added = self._factors
        added = np.append(added, 0.0)  # A cell that is not found has the index -1.
        proba = np.full(len(events), 1 / self.n_symbols) if base is None else base.copy()
        # The events that are `active` go on down the tree, and each has reached its `node`.
        active = np.arange(len(events))
        node = np.zeros(len(events), dtype=np.int64)
        for column in (None, *self.columns):
            if column is not None:
                values = events[active, column]
                node = find_sorted(self.keys, node * _RADIX + values + 1) + 1
                is_found = (node > 0) & (values != FORGOTTEN)
                active, node = active[is_found], node[is_found]
            cell = find_sorted(self.cells, node * self.n_symbols + events[active, SYMBOL])
            proba[active] = borrowed[node] * proba[active] + added[cell]
        proba[events[:, POSITION] == ABSORBED] = 1.0
        return proba

    def masses(self, n_columns: int) -> Floats:
        """Return the masses as `level_masses` lays them out, with inf where a level is not used."""
        parent, value = np.divmod(self.keys, _RADIX)
        masses = np.full((n_columns + 1, 2), np.inf)
        masses[0] = self.mass[0]
        at_start = np.zeros(len(self.mass), dtype=int)
        stop = 1
        for level in range(1, len(self.columns) + 1):
            # The nodes of a level are those whose parents lie before the end of the level above.
            first, stop = stop, 1 + int(np.searchsorted(parent, stop))
            keys = slice(first - 1, stop - 1)
            at_start[first:stop] = at_start[parent[keys]] | (value[keys] == START + 1)
            np.minimum.at(masses[level], at_start[first:stop], self.mass[first:stop])
        return masses

    def draw(
        self, rows: SequenceRows, window: ContextWindow, steps: Ints, uniforms: Floats
    ) -> None:
        """Draw the states of `rows` at these `steps`, in place. Each cell has a uniform number."""
        first_cell = np.searchsorted(self.cells, np.arange(len(self.mass) + 1) * self.n_symbols)
        lags, columns = np.array(window.lags, np.int64), np.array(self.columns, np.int64)
        tree = columns, self.keys, first_cell, self.cells % self.n_symbols, *self._factors
        positions = np.minimum(rows.positions, window.last_position)
        _draw(rows.states, rows.covariates, positions, steps, uniforms, lags, self.n_symbols, *tree)


def level_masses(smoothing: Smoothing, n_columns: int) -> Floats:
    """Return the masses of the root and each level, with NaN for those that the data are to choose.

    The two columns are for ordinary contexts and for those that hold the start of the sequence.
    """
    if isinstance(smoothing, np.ndarray):
        return smoothing.copy()
    if not isinstance(smoothing, str):
        return np.full((n_columns + 1, 2), float(smoothing))
    return np.vstack([np.ones(2), np.full((n_columns, 2), np.nan)])


def fit_context_tree(
    events: Ints,
    counts: Floats,
    window: ContextWindow,
    columns: tuple[int, ...],
    smoothing: Smoothing,
    base: Floats | None = None,
    first_latent: int | None = None,
) -> tuple[ContextTree, Floats]:
    """Count the events into a tree with a level for each of `columns`. Return it and its masses.

    The masses that are "auto" or NaN are chosen by leave-one-out, and stay NaN where there are no
    data to choose them. If `base` gives a probability for each event, that replaces the root. From
    level `first_latent` on, the counts are expectations over hidden states.
    """
    return _grow(events, counts, window, columns, smoothing, base, first_latent)[:2]


def place_position(
    events: Ints, counts: Floats, window: ContextWindow, columns: tuple[int, ...]
) -> tuple[int, ...]:
    """Put the position, which `columns` start with, at the level where it predicts best.

    First, a position's table borrows from that position's margin. After lag 1, or last, it borrows
    from the table pooled over all positions. The judge is the leave-one-out log-likelihood.
    """
    rest = columns[1:]
    orders = dict.fromkeys((*rest[:i], POSITION, *rest[i:]) for i in (0, 1, len(rest)))

    def value(order: tuple[int, ...]) -> float:
        left_out = _grow(events, counts, window, order, "auto")[2]
        return round(float(counts @ np.log(left_out)), 6)

    return max(orders, key=value)


def _grow(
    events: Ints,
    counts: Floats,
    window: ContextWindow,
    columns: tuple[int, ...],
    smoothing: Smoothing,
    base: Floats | None = None,
    first_latent: int | None = None,
) -> tuple[ContextTree, Floats, Floats]:
    """As `fit_context_tree`, and also predict each event with one observation of it left out."""
    # At each level an event can have a node and a cell of its own, which are four numbers.
    remedy = "Lower the order, or use MTDEstimator."
    check_memory(32 * len(events) * len(columns), "The tree of contexts", remedy)
    n_symbols = window.n_symbols
    masses = level_masses(smoothing, len(columns))
    if base is not None:
        masses[0] = np.inf
    left_out = np.full(len(events), 1 / n_symbols) if base is None else base.copy()

    # The `active` events go on down the tree. Each has a `context`, which numbers its node within
    # the level that begins at `first_node`, and is `at_start` once a lag has reached the start.
    active = np.flatnonzero((counts > 0) & (events[:, POSITION] != ABSORBED))
    context = np.zeros(len(active), dtype=np.int64)
    at_start = is_redundant = np.zeros(len(active), dtype=bool)
    keys = np.empty(0, dtype=np.int64)
    first_node, n_contexts, depth = 0, 1, 0
    levels: list[tuple[Ints, Ints, Floats, Floats]] = []
    for level, column in enumerate((None, *columns)):
        if column is not None:
            is_known = events[active, column] != FORGOTTEN
            active, parent, at_start = active[is_known], context[is_known], at_start[is_known]
            values = events[active, column]
            member, context = rank_rows([parent, values], len(active))
            keys = (first_node + parent[member]) * _RADIX + values[member] + 1
            first_node, n_contexts = first_node + n_contexts, len(member)
            # Once the position is known, one more lag before the start says nothing new.
            is_redundant = (values == START) & (at_start | (POSITION in columns[:level]))
            # Nor does the position, once the start is seen.
            is_redundant |= at_start & (column == POSITION)
            at_start = at_start | (values == START)

        weights, symbols = counts[active], events[active, SYMBOL]
        member, cell = rank_rows([context, symbols], len(active))
        cells = (first_node + context[member]) * n_symbols + symbols[member]
        cell_counts = np.bincount(cell, weights)
        one_observation = np.minimum(weights, 1.0)
        rest_of_cell = cell_counts[cell] - one_observation
        rest_of_context = np.bincount(context, weights)[context] - one_observation

        node_masses = np.full(n_contexts, np.inf)
        for side, chosen in enumerate([~at_start & ~is_redundant, at_start & ~is_redundant]):
            if not chosen.any():
                continue
            count, total = rest_of_cell[chosen], rest_of_context[chosen]
            shorter = left_out[active[chosen]]
            if np.isnan(masses[level, side]):
                is_latent = first_latent is not None and level >= first_latent
                choose = latent_mass if is_latent else useful_mass
                masses[level, side] = choose(weights[chosen], count, total, shorter)
            mass = masses[level, side]
            if np.isfinite(mass):
                node_masses[context[chosen]] = mass
                depth = level
                if mass > 0:
                    left_out[active[chosen]] = (count + mass * shorter) / (total + mass)
        levels.append((keys, cells, cell_counts, node_masses))

        # Once every context is seen just once, leave-one-out has no use for a longer one.
        is_exhausted = first_latent is None and not rest_of_context.any()
        if is_exhausted and np.isnan(masses[level + 1 :]).all():
            break
    arrays = map(np.concatenate, zip(*levels[: depth + 1], strict=True))
    return ContextTree(n_symbols, columns[:depth], *arrays), masses, left_out


def latent_mass(weights: Floats, counts: Floats, totals: Floats, base: Floats) -> float:
    """Choose the mass for expected counts, which look more reliable than they are.

    The arguments, here and in `useful_mass`, are those of `leave_one_out_mass`.
    """
    groups = np.zeros(len(weights), dtype=np.int64)
    return float(leave_one_out_masses(weights, counts, totals, base, groups, 1)[0])


def useful_mass(weights: Floats, counts: Floats, totals: Floats, base: Floats) -> float:
    """Choose the best mass: inf if the level gains too little, NaN if no context is seen twice."""
    if totals.max() <= 1e-9:
        return np.nan
    mass = leave_one_out_mass(weights, counts, totals, base)
    gain = weights @ np.log((counts / base + mass) / (totals + mass))
    return mass if gain > MIN_GAIN else np.inf


@subroutine
def pick(proba: Floats, uniform: float) -> int:
    """Invert the distribution function. Rounding never leads to a symbol of probability 0."""
    chosen = 0
    for symbol in range(len(proba)):
        if proba[symbol] > 0:
            chosen = symbol
            uniform -= proba[symbol]
            if uniform < 0:
                break
    return chosen


@kernel
def _draw(
    states: Ints,
    covariates: Ints,
    positions: Ints,
    steps: Ints,
    uniforms: Floats,
    lags: Ints,
    n_symbols: int,
    columns: Ints,
    keys: Ints,
    first_cell: Ints,
    symbols: Ints,
    borrowed: Floats,
    added: Floats,
) -> None:
    """Draw the states at `steps` in turn. Node i has the cells from `first_cell[i]` on."""
    event = np.empty(FIRST_LAG + len(lags) + covariates.shape[1], dtype=np.int64)
    proba = np.empty(n_symbols)
    for step in steps:
        event[POSITION] = positions[step]
        for j in range(len(lags)):
            event[FIRST_LAG + j] = states[step - lags[j]]
        for j in range(covariates.shape[1]):
            event[FIRST_LAG + len(lags) + j] = covariates[step, j]
        proba[:] = 1.0 / n_symbols
        node = 0
        for level in range(len(columns) + 1):
            if level:
                key = node * _RADIX + event[columns[level - 1]] + 1
                found = np.searchsorted(keys, key)
                if found == len(keys) or keys[found] != key:
                    break
                node = int(found) + 1
            for symbol in range(n_symbols):
                proba[symbol] *= borrowed[node]
            for cell in range(first_cell[node], first_cell[node + 1]):
                proba[symbols[cell]] += added[cell]
        states[step] = pick(proba, uniforms[step])
