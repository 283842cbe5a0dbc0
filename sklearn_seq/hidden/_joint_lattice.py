"""The lattices of several channels, multiplied into one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences import (
    ABSORBED,
    POSITION,
    SYMBOL,
    ContextWindow,
    Lattice,
    SequenceRows,
    build_lattice,
    gaps_in_window,
    is_exact,
)
from sklearn_seq._utils.limits import batch_size, budgets, check_memory
from sklearn_seq._utils.ragged import batches_within, positions_of, starts_of
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Array, Floats, Ints

_BYTES_PER_EDGE = 256  # With the temporary arrays that build it.
# Forecasts and completions list the ways to fill a step only if so many such steps fit the budget.
_FEWEST_STEPS_IN_MEMORY = 4096


@dataclass(frozen=True, eq=False)
class JointLattice(Lattice):
    """An edge fills the gaps of every channel, and an event stands for one event of each.

    `channel_events` has, for each channel, its part of each joint event. `rows` and `events` are
    the first channel's. `positions` has the position of each event, even if it says ABSORBED there.
    """

    channel_events: tuple[Ints, ...]
    positions: Ints

    def channel(self, index: int) -> "JointLattice":
        """The same lattice, with the symbols of another channel as its own."""
        return replace(self, events=self.channel_events[index])

    def beginnings(self, lengths: Ints) -> "JointLattice":
        """The first `lengths` steps of each row, with the same events. Empty rows are left out.

        A row must end in a single node, so it goes on until no later step looks back at a gap.
        """
        n_nodes, is_kept = np.diff(self.first_node), lengths > 0
        first = self.rows.starts[:-1][is_kept]
        possible_ends = np.flatnonzero(n_nodes == 1)
        last = possible_ends[np.searchsorted(possible_ends, first + lengths[is_kept] - 1)]
        kept = self.rows.cut(first, last + 1 - first)
        steps = np.repeat(first, kept.lengths) + kept.positions
        n_edges = np.diff(self.first_edge)[steps]
        first_edge, first_node = starts_of(n_edges), 1 + starts_of(n_nodes[steps])
        edges = np.repeat(self.first_edge[steps], n_edges) + positions_of(first_edge)
        # The nodes of a row all move by the same amount, save node 0, which all rows share.
        shift = np.repeat(first_node[:-1] - self.first_node[steps], n_edges)
        return replace(
            self,
            rows=kept,
            event=self.event[edges],
            prior=self.prior[edges],
            source=np.where(self.source[edges] > 0, self.source[edges] + shift, 0),
            target=self.target[edges] + shift,
            first_edge=first_edge,
            first_node=first_node,
        )


def mark_gaps(rows: SequenceRows, window: ContextWindow) -> SequenceRows:
    """Where no step looks back, give missing symbols the code after the last label.

    Its probability is 1 in every state, which is the sum over all labels at the cost of one.
    """
    if window.memory or rows.is_complete:
        return rows
    return replace(rows, states=np.where(rows.states < 0, np.int32(window.n_symbols), rows.states))


def build_joint_lattice(
    channels: Sequence[SequenceRows], windows: Sequence[ContextWindow], margins: Sequence[Floats]
) -> JointLattice:
    """Lay out `channels`, which have the same lengths and the same covariates."""
    parts = [build_lattice(*pair, margins) for pair in zip(channels, windows, strict=True)]
    first = parts[0]
    graph = _Links(first.source, first.target, first.first_edge, first.first_node)
    if len(parts) == 1 and not windows[0].absorbing:
        events, positions = first.events, first.events[:, POSITION]
        return JointLattice(
            first.rows, events, first.event, first.prior, *graph, (events,), positions
        )

    edges = [np.arange(len(first.event))]  # Per channel, the edge behind each joint one.
    for part in parts[1:]:
        if part.is_path and len(edges[0]) == len(part.event):  # Both have one edge a step.
            edges.append(edges[0])
            continue
        ours, theirs = (p.events[p.event, windows[0].first_covariate :] for p in (first, part))
        graph, left, right = _multiply(graph, part, ours[edges[0]], theirs)
        edges = [*(edge[left] for edge in edges), right]

    # A joint event is a distinct combination of a position and an event of each channel.
    by_channel = [part.event[edge] for part, edge in zip(parts, edges, strict=True)]
    step = first.step_of_edge[edges[0]]
    positions = np.minimum(first.rows.positions[step], windows[0].last_position)
    member, event = rank_rows([positions, *by_channel], len(step))
    channel_events = tuple(p.events[e[member]] for p, e in zip(parts, by_channel, strict=True))
    prior = first.prior[edges[0]]
    lattice = JointLattice(
        first.rows, channel_events[0], event, prior, *graph, channel_events, positions[member]
    )
    if windows[0].absorbing:
        _end_other_channels(lattice, channels, windows)
    return lattice


def _end_other_channels(
    lattice: JointLattice, channels: Sequence[SequenceRows], windows: Sequence[ContextWindow]
) -> None:
    """Beside an absorbing symbol the other channels emit nothing. This changes `lattice` in place.

    Their events there become certain. Of the edges that fill a gap in them just one is kept, and
    none where they have a label, which shows that the row is not absorbed.
    """
    is_absorbed = np.isin(lattice.events[:, SYMBOL], windows[0].absorbing)
    edges = np.flatnonzero(is_absorbed[lattice.event])
    for j in range(1, len(channels)):
        events = lattice.channel_events[j]
        events[is_absorbed, POSITION] = ABSORBED
        code = channels[j].states[lattice.step_of_edge[edges]]
        is_marked_gap = code == windows[j].n_symbols
        is_first_filling = (code < 0) & (events[lattice.event[edges], SYMBOL] == 0)
        lattice.prior[edges] *= is_marked_gap | is_first_filling


def joint_lattices(
    channels: Sequence[SequenceRows], windows: Sequence[ContextWindow], margins: Sequence[Floats]
) -> Iterator[JointLattice]:
    """Lay out the rows in batches, so that the treatment of a row depends on no other row."""
    n_edges = _count_edges(channels, windows, margins)
    for start, stop in batches_within(batch_size(_BYTES_PER_EDGE), n_edges, channels[0].starts):
        parts = [rows.between(start, stop) for rows in channels]
        yield build_joint_lattice(parts, windows, margins)


def is_affordable(
    channels: Sequence[SequenceRows], windows: Sequence[ContextWindow], margins: Sequence[Floats]
) -> bool:
    """Whether `joint_lattices` would sum over all missing cells, at a bearable cost."""
    if not all(is_exact(*pair, margins) for pair in zip(channels, windows, strict=True)):
        return False
    if len(channels) == 1 or not windows[0].order:
        return True
    return bool(can_spell_out(channels, windows, margins).all())


def can_spell_out(
    channels: Sequence[SequenceRows], windows: Sequence[ContextWindow], margins: Sequence[Floats]
) -> Array:
    """Per row, whether each of its steps can have an edge for each way to fill it."""
    first, n_edges = channels[0], _count_edges(channels, windows, margins)
    is_wide = n_edges * _BYTES_PER_EDGE * _FEWEST_STEPS_IN_MEMORY > budgets().memory
    return np.bincount(first.row_of_cell[is_wide], minlength=len(first)) == 0


def _count_edges(
    channels: Sequence[SequenceRows], windows: Sequence[ContextWindow], margins: Sequence[Floats]
) -> Floats:
    """At most how many edges each step has. Counts beyond any budget are cut off."""
    first, n_edges = channels[0], np.ones(len(channels[0].states))
    for rows, window in zip(channels, windows, strict=True):
        if not rows.is_complete:
            n_open = np.minimum(gaps_in_window(rows, window), 32)
            n_edges = np.minimum(n_edges * float(window.n_symbols) ** n_open, 2.0**30)
    for codes, margin in zip(first.covariates.T, margins, strict=True):
        n_edges[codes < 0] *= len(margin)
    return n_edges


class _Links(NamedTuple):
    """The fields of a lattice that say how its edges join its nodes."""

    source: Ints
    target: Ints
    first_edge: Ints
    first_node: Ints


def _multiply(
    a: _Links, b: Lattice, covariates_a: Ints, covariates_b: Ints
) -> tuple[_Links, Ints, Ints]:
    """Pair the edges of each step that fill its covariates alike.

    Returns the new graph, and for each of its edges the edge of `a` and that of `b`.
    """
    widths_b, nodes_b = np.diff(b.first_edge), np.diff(b.first_node)
    widths = np.diff(a.first_edge) * widths_b
    check_memory(
        widths.sum(dtype=float) * _BYTES_PER_EDGE,
        "Summing over the missing cells of all channels at once",
        "Lower the order, which at 0 makes gaps free, or use missing='category'.",
    )
    step = np.repeat(np.arange(len(widths)), widths)
    left, right = np.divmod(positions_of(starts_of(widths)), widths_b[step])
    left, right = left + a.first_edge[step], right + b.first_edge[step]
    agree = (covariates_a[left] == covariates_b[right]).all(axis=1)
    step, left, right = step[agree], left[agree], right[agree]
    first_node = 1 + starts_of(np.diff(a.first_node) * nodes_b)

    def node(node_a: Ints, node_b: Ints, at: Ints) -> Ints:
        """The joint node for two nodes of the step `at`. Node 0, where rows start, stays."""
        rank = (node_a - a.first_node[at]) * nodes_b[at] + node_b - b.first_node[at]
        return np.where(node_a > 0, first_node[at] + rank, 0)

    source = node(a.source[left], b.source[right], np.maximum(step - 1, 0))
    target = node(a.target[left], b.target[right], step)
    order = np.lexsort((source, target))
    first_edge = starts_of(np.bincount(step, minlength=len(widths)))
    return _Links(source[order], target[order], first_edge, first_node), left[order], right[order]
