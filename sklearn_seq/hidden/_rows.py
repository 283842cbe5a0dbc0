"""The training rows, laid out for the forward and backward passes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_seq._partitions import add_tallies, find_events
from sklearn_seq._sequences import (
    ContextWindow,
    SequenceRows,
    channels_of,
    observed_events,
)
from sklearn_seq._transitions import check_mixture_size
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._emissions import is_mixture
from sklearn_seq.hidden._factors import EventValues, check_forward_size
from sklearn_seq.hidden._joint_lattice import JointLattice, build_joint_lattice, mark_gaps
from sklearn_seq.hidden._prefix_tree import PrefixForest
from sklearn_seq.hidden._shape import DoubleChainShape
from sklearn_seq.hidden._trellis import build_trellis

Tally = tuple[Ints, Floats]
"""Distinct events, sorted, and the weight of each."""


class Specification(NamedTuple):
    """The model that is to be fitted.

    `windows` has the window of each channel, and `margins` the distribution of each covariate. The
    two kinds are the arguments `visible_model` and `hidden_model`.
    """

    shape: DoubleChainShape
    windows: Sequence[ContextWindow]
    margins: Sequence[Floats]
    visible_kind: str
    hidden_kind: str

    def check_mixture_sizes(self) -> None:
        for window in self.windows:
            if is_mixture(self.visible_kind, window):
                check_mixture_size(window, self.visible_kind == "mtd", self.shape.n_states)

    def lattice(self, rows: SequenceRows) -> JointLattice:
        channels = list(map(mark_gaps, channels_of(rows), self.windows))
        lattice = build_joint_lattice(channels, self.windows, self.margins)
        check_forward_size(len(lattice.event), max(self.shape.n_histories, self.shape.n_states))
        return lattice


def given_steps(rows: SequenceRows, n_given: int) -> Ints:
    """The steps that the reported likelihood takes as given: all up to `n_given` after the entry.

    They count from a row's entry, as they do for a chain, so that the figures of the two compare.
    """
    if not n_given:
        return np.empty(0, dtype=np.int64)
    is_observed = rows.codes.max(axis=1) >= 0
    return np.flatnonzero(rows.steps_since_first(is_observed) < n_given)


class RowSummary(NamedTuple):
    """What a fit must know of its rows before it starts. The summaries of blocks can be added."""

    # The events of the lattice, with the position as a first column. Their weights are right only
    # if the lattice `is_path`, that is, if it has no gaps to sum over.
    events: Tally
    observed: list[Tally]  # For each channel, the events as far as they are observed.
    is_path: bool
    first_observed_step: float  # It is inf if nothing is observed.
    total: float  # The weight of the symbols that hidden states emit.
    n_uncounted: float  # The part of `total` that lies among the `given_steps` of late entrants.
    lightest: float  # The weight of the lightest row, or 1 if that is less.

    @classmethod
    def of(
        cls, rows: SequenceRows, weights: Floats, lattice: JointLattice, spec: Specification
    ) -> "RowSummary":
        step_weights, n_given = weights[rows.row_of_cell], spec.shape.visible.n_given
        first_events = lattice.event[lattice.first_edge[:-1]]
        event_weights = np.bincount(first_events, step_weights, len(lattice.events)).astype(float)
        observed = [(lattice.events, event_weights)]
        if len(spec.windows) > 1 or rows.absorbing or not rows.is_complete:
            found = map(observed_events, channels_of(rows), spec.windows)
            observed = [(events, np.bincount(event, step_weights)) for events, event in found]
        n_observed = np.count_nonzero(rows.codes >= 0, axis=1)
        seen_at = rows.positions[n_observed > 0]
        n_emitted = step_weights * n_observed * (rows.positions >= n_given)
        return cls(
            events=(_event_keys(lattice), event_weights),
            observed=observed,
            is_path=lattice.is_path,
            first_observed_step=seen_at.min() if len(seen_at) else np.inf,
            total=float(n_emitted.sum()),
            n_uncounted=float(n_emitted[given_steps(rows, n_given)].sum()),
            lightest=float(weights.min(initial=1.0)),
        )

    def add(self, other: "RowSummary") -> "RowSummary":
        return RowSummary(
            add_tallies(self.events, other.events),
            list(map(add_tallies, self.observed, other.observed)),
            self.is_path and other.is_path,
            min(self.first_observed_step, other.first_observed_step),
            self.total + other.total,
            self.n_uncounted + other.n_uncounted,
            min(self.lightest, other.lightest),
        )

    @property
    def n_empty_steps(self) -> int:
        """At how many first steps no row is observed, if any is observed at all."""
        return int(self.first_observed_step) if np.isfinite(self.first_observed_step) else 0

    @property
    def unit(self) -> float:
        """The weight of one observation: that of the rarest event or row, and at most 1."""
        weights = self.events[1]
        return float(weights[weights > 0].min(initial=1.0)) if self.is_path else self.lightest

    def renumbered(self, lattice: JointLattice) -> JointLattice:
        """The lattice of some of these rows, with the events of all. They have one channel."""
        keys = self.events[0]
        event = find_events(keys, _event_keys(lattice))[lattice.event]
        positions, events = keys[:, 0], keys[:, 1:]
        return replace(
            lattice, events=events, event=event, channel_events=(events,), positions=positions
        )


def _event_keys(lattice: JointLattice) -> Ints:
    return np.column_stack([lattice.positions, lattice.events]).astype(np.int32)


class LaidOutRows:
    """Rows that this process holds. One pass over them takes about `cost` steps."""

    def __init__(self, lattice: JointLattice, weights: Floats, shape: DoubleChainShape) -> None:
        self.lattice, self.weights = lattice, weights
        self.step_weights = weights[lattice.rows.row_of_cell]
        self.trellis = build_trellis(lattice, shape)
        self.forest = PrefixForest.if_faster(self.trellis, weights)
        needs_only_counts = shape.is_identity and lattice.is_path
        per_state = 1 if needs_only_counts else shape.n_histories + 8
        self.cost = len(lattice.event) * shape.n_states * per_state

    def expected_counts(self, proba: EventValues) -> tuple[float, EventValues]:
        """The weighted log-likelihood, and the expected count of each event."""
        found = self.forest and self.forest.expected_counts(proba)
        if found:
            return found
        posterior = self.trellis.infer(proba, self.weights)
        return float((self.weights * posterior.log_proba).sum()), posterior.counts

    def sample(self, n_steps: int, fewest_rows: int, rng: np.random.Generator) -> "LaidOutRows":
        """Random rows with about `n_steps` in all, and weights that make up for the other rows.

        Long rows are cut short, so that the sample has `fewest_rows` if the data do. Equal rows are
        pooled, so a uniform draw would miss the few that carry most of the weight. This is priority
        sampling instead: each row gets the priority weight / uniform, the highest are drawn, and
        each weighs at least as much as the highest priority that is left out.
        """
        rows, shape = self.lattice.rows, self.trellis.shape
        if len(rows.states) <= n_steps:
            return self
        longest = shape.visible.n_given + n_steps // min(len(rows), fewest_rows)
        lengths = np.minimum(rows.lengths, longest)
        priority = self.weights / (1 - rng.random(len(rows)))
        order = np.argsort(-priority)
        left_out = order[1 + np.searchsorted(lengths[order].cumsum(), n_steps) :]
        lengths[left_out] = 0
        weights = np.maximum(self.weights, priority[left_out].max(initial=0.0))
        return LaidOutRows(self.lattice.beginnings(lengths), weights[lengths > 0], shape)


def count_pairs(labels: Ints, weights: Floats, row: Ints, kept: Ints) -> Floats:
    """Count how often each of the `kept` labels follows each other one within a row.

    Other labels are skipped. The first three arguments have an entry for each observed step.
    """
    n_kept = len(kept)
    rank = np.full(labels.max(initial=kept.max()) + 1, -1)
    rank[kept] = np.arange(n_kept)
    is_kept = rank[labels] >= 0
    labels, weights, row = rank[labels[is_kept]], weights[is_kept], row[is_kept]
    pairs = labels[:-1] * n_kept + labels[1:]
    counts = np.bincount(pairs, weights[1:] * (row[:-1] == row[1:]), n_kept**2)
    return counts.astype(float).reshape(n_kept, n_kept)
