"""The likelihood of a double chain, as an objective for the optimizers.

An evaluation has three stages. θ gives a probability to each visible and each hidden event. A pass
over the rows gives the value and the expected count of each event, which are sums over rows. The
chain rule then leads back to θ. Only the middle stage sees the data, in memory or in blocks.
"""

import copy
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sklearn_seq._optimize import Objective
from sklearn_seq._partitions import PartitionedRows
from sklearn_seq._sequences import ForwardPass, SequenceRows, channels_of, has_no_neighbours
from sklearn_seq._transitions import ParameterLayout
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._emissions import Emissions
from sklearn_seq.hidden._factors import EventValues
from sklearn_seq.hidden._hidden_chain import HiddenChain
from sklearn_seq.hidden._partitioned import RowsInBlocks
from sklearn_seq.hidden._rows import LaidOutRows, RowSummary, Specification, given_steps
from sklearn_seq.hidden._trellis import Trellis

# The time that a parameter takes in an iteration, in multiplications of the forward pass. With
# thousands of labels that is most of the cost, from which the number of starts follows.
_STEPS_PER_PARAMETER = 40


class ParameterBlocks(NamedTuple):
    """Views of a vector that is laid out like θ. Each has a row per copy of a `ParameterLayout`."""

    visible: list[Floats]  # For each channel, a row per state.
    opening: list[Floats]  # One row for each channel that has such events (see `Emissions`).
    hidden: list[Floats]  # One row for the first states, and one for the transitions.

    def flat(self) -> Floats:
        return np.concatenate([*self.visible, *self.opening, *self.hidden], axis=None)


class HiddenLikelihood(Objective):
    """The log-likelihood of weighted rows. θ holds the `ParameterBlocks`.

    The value includes the first `max_order` symbols of a row where they have gaps; `given_value`
    says how much that is. If there are `blocks`, the value is theirs, and `rows` are only a sample.
    """

    blocks: RowsInBlocks | None = None
    _sample: "HiddenLikelihood | None" = None

    def __init__(
        self,
        spec: Specification,
        rows: SequenceRows,
        weights: Floats,
        whole: RowSummary | None = None,
    ) -> None:
        """If the rows are a sample, θ is laid out for the events of the `whole`."""
        shape, lattice = spec.shape, spec.lattice(rows)
        self.shape, self.summary = shape, RowSummary.of(rows, weights, lattice, spec)
        if whole is None:
            whole = self.summary
        else:
            lattice = whole.renumbered(lattice)
        self.rows = LaidOutRows(lattice, weights, shape)
        self.unit = self.summary.unit
        self.lacks_neighbours = has_no_neighbours(channels_of(rows))
        self._given_steps = given_steps(rows, shape.visible.n_given)

        n_empty = min(whole.n_empty_steps, shape.visible.n_given)
        self.hidden = HiddenChain(self.rows.trellis.events, shape.hidden, spec.hidden_kind)
        self.channels = [
            Emissions(events, window, spec.visible_kind, n_empty, observed)
            for events, window, observed in zip(
                lattice.channel_events, spec.windows, whole.observed, strict=True
            )
        ]
        self.with_opening = [channel for channel in self.channels if len(channel.opening)]

        # The first symbols have the same probability in all states. It matters only with gaps.
        self._shared = np.ones((len(lattice.events), shape.n_states))
        if not whole.is_path:
            is_shared = (n_empty <= lattice.positions) & (lattice.positions < shape.visible.n_given)
            self._shared[is_shared] = self._pooled_proba[is_shared, None]

        parts = [(channel.layout, shape.n_states) for channel in self.channels]
        parts += [(channel.opening_layout, 1) for channel in self.with_opening]
        parts += [(layout, 1) for layout in self.hidden.layouts]
        bounds = np.cumsum([0] + [layout.size * n for layout, n in parts]).tolist()
        self._parts = [
            (slice(*span), layout.size)
            for span, (layout, _) in zip(pairwise(bounds), parts, strict=True)
        ]
        simplex = _number_distributions([layout for layout, n in parts for _ in range(n)])
        cost = shape.n_states * sum(channel.layout.cells.size for channel in self.channels)
        cost += _STEPS_PER_PARAMETER * len(simplex) + self.rows.cost
        super().__init__(simplex, self.summary.total, cost)

    @classmethod
    def in_blocks(
        cls, spec: Specification, rows: SequenceRows, weights: Floats, data: PartitionedRows
    ) -> Self:
        """The likelihood of all the `data`, of which the weighted `rows` are a sample."""
        blocks = RowsInBlocks(data, spec)
        sample = cls(spec, rows, weights, blocks.summary)
        whole = copy.copy(sample)
        whole.blocks, whole._sample, whole.summary = blocks, sample, blocks.summary
        whole.total, whole.unit = blocks.summary.total, blocks.summary.unit
        whole.cost += sample.rows.cost * whole.total / max(sample.total, 1.0)
        return whole

    @property
    def sample(self) -> "HiddenLikelihood":
        """The likelihood of the same θ on the rows that this process holds."""
        return self._sample or self

    @property
    def trellis(self) -> Trellis:
        return self.rows.trellis

    def on(self, rows: LaidOutRows) -> "HiddenLikelihood":
        """The likelihood of the same θ on other `rows` with the same events."""
        twin = copy.copy(self.sample)
        twin.cost += rows.cost - twin.rows.cost
        twin.rows = rows
        return twin

    def split(self, theta: Floats) -> ParameterBlocks:
        views = [theta[part].reshape(-1, size) for part, size in self._parts]
        return ParameterBlocks(
            views[: len(self.channels)], views[len(self.channels) : -2], views[-2:]
        )

    def ones(self) -> ParameterBlocks:
        """New blocks, in which to build a start."""
        return self.split(np.ones(len(self.simplex)))

    def probabilities(self, theta: Floats) -> EventValues:
        blocks, emissions = self.split(theta), self._shared.copy()
        floor = FLOOR if self.allowed is None else 0.0
        for channel, copies in zip(self.channels, blocks.visible, strict=True):
            emissions[channel.emitted] *= np.maximum(channel.proba(copies), floor)
        for channel, table in zip(self.with_opening, blocks.opening, strict=True):
            emissions[channel.opening] *= channel.opening_layout.proba(table)
        if len(self.channels) > 8:  # The product of more floors than that would underflow.
            np.maximum(emissions, floor**9, out=emissions)
        return EventValues(emissions, self.hidden.proba(blocks.hidden))

    def event_counts(self, theta: Floats) -> tuple[float, EventValues]:
        """The value, and the expected count of each event."""
        return (self.blocks or self.rows).expected_counts(self.probabilities(theta))

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        value, counts = self.event_counts(theta)
        return value, self.m_step_factors(theta, counts)

    def parameter_counts(self, theta: Floats, counts: EventValues) -> Floats:
        """How often each parameter is used, given the expected `counts` of the events."""
        return theta * self._gradient(theta, counts)

    def m_step_factors(self, theta: Floats, counts: EventValues) -> Floats:
        """The factors on θ that an M step normalises.

        They are the gradient, unless the first step has its own fates (see `_first_step`).
        """
        gradient, first = self._gradient(theta, counts), self.channels[0]
        if first.survivors is not None:
            table = self.split(gradient).visible[0]
            expected = self.split(theta).visible[0] * table
            table *= first.survivors.risk_factors(expected, counts.emissions[first.emitted])
        return gradient

    def gradient_by_logs(self, theta: Floats, counts: EventValues) -> Floats:
        """The derivative of the value along each axis of `moved`."""
        slopes, first = self.parameter_counts(theta, counts), self.channels[0]
        if first.survivors is not None:
            table, emitted = self.split(theta).visible[0], counts.emissions[first.emitted]
            self.split(slopes).visible[0] -= first.survivors.survival_slopes(table, emitted)
        return slopes - theta * np.bincount(self.simplex, slopes)[self.simplex]

    def moved(self, theta: Floats, shift: Floats) -> Floats:
        """Add `shift` to the logarithms of θ, and normalise again."""
        return self.normalize(theta * np.exp(shift))

    def expected_uses(self, theta: Floats) -> Floats:
        """The `parameter_counts` at θ."""
        return self.parameter_counts(theta, self.event_counts(theta)[1])

    def free_parameters(self, uses: Floats) -> Ints:
        """Return the parameters whose expected `uses` exceed one observation.

        The others lie at 0, where the information can be singular although the maximum is unique.
        The largest of each distribution is left out too, since the rest determine it.
        """
        is_used = uses > self.unit
        for table in self.split(is_used).opening:
            table[:] = False
        order = np.lexsort((uses, self.simplex))
        is_largest = np.diff(self.simplex[order], append=-1) != 0
        return order[is_used[order] & ~is_largest]

    def free_directions(self, theta: Floats, uses: Floats) -> Floats:
        """A shift for each free parameter, whose information would be 1 if states were observed."""
        free = self.free_parameters(uses)
        directions = np.zeros((len(free), len(theta)))
        directions[np.arange(len(free)), free] = uses[free] ** -0.5
        return directions

    def use_of_states(self, uses: Floats) -> Floats:
        """The number of symbols in each state. Each symbol uses one weight of a term."""
        pairs = zip(self.split(uses).visible, self.channels, strict=True)
        return np.sum([part[:, : c.layout.n_terms].sum(axis=1) for part, c in pairs], axis=0)

    def given_value(self, trellis: Trellis, proba: EventValues) -> float:
        """The part of the value that lies in the `given_steps`, under this hidden chain."""
        if not self.shape.visible.n_given or (
            self.summary.is_path and not self.summary.n_uncounted
        ):
            return 0.0
        if self.blocks is not None:
            return self.blocks.given_value(proba)
        steps = self._given_steps
        return float(self.rows.step_weights[steps] @ trellis.log_proba_of_steps(proba)[steps])

    def random_start(self, rng: np.random.Generator) -> Floats:
        """Perturb the pooled counts for each state. Half the starts have states that last.

        Without neighbouring observations, labels and states that alternate fit as well as those
        that last. All starts then favour the latter.
        """
        blocks = self.ones()
        for channel, copies in zip(self.channels, blocks.visible, strict=True):
            pooled = channel.tally(self._pooled_counts) + self.unit
            noise = np.exp(rng.uniform(0.5, 2) * rng.normal(size=copies.shape))
            copies[:] = pooled ** rng.uniform(0.5, 1) * noise
            if self.lacks_neighbours:
                stays = channel.staying_cells()
                copies[:, stays] += 3 * channel.layout.totals(copies)[:, stays]
        is_sticky = rng.random() < 0.5 or self.lacks_neighbours
        return self.normalize(
            blocks._replace(hidden=self.hidden.random_start(rng, is_sticky)).flat()
        )

    @cached_property
    def _pooled_proba(self) -> Floats:
        """The probability of each event in the chain without states."""
        return np.prod([channel.pooled_proba() for channel in self.channels], axis=0)

    @cached_property
    def _pooled_counts(self) -> Floats:
        """The expected count of each event in the chain without states."""
        forward = ForwardPass.run(self.rows.lattice, self._pooled_proba)
        return self._pooled_proba * forward.slopes(self.rows.weights)

    def _gradient(self, theta: Floats, counts: EventValues) -> Floats:
        """An event's probability is a product, so the slope of a factor is count / factor."""
        layouts = [channel.layout for channel in self.channels]
        by_layout = [counts.emissions.take(channel.emitted, axis=0) for channel in self.channels]
        for channel in self.with_opening:
            layouts.append(channel.opening_layout)
            by_layout.append(counts.emissions[channel.opening].sum(axis=1, keepdims=True))
        layouts += self.hidden.layouts
        by_layout += self.hidden.split_events(counts.moves[:, None])
        gradient = np.empty(len(theta))
        for (part, size), layout, n in zip(self._parts, layouts, by_layout, strict=True):
            gradient[part] = layout.gradient_of_logs(theta[part].reshape(-1, size), n).ravel()
        return gradient


def _number_distributions(layouts: list[ParameterLayout]) -> Ints:
    """The `simplex` of a θ that holds the parameters of these layouts, one after another."""
    offsets = np.cumsum([0] + [layout.simplex[-1] + 1 for layout in layouts[:-1]])
    return np.concatenate([layout.simplex + k for layout, k in zip(layouts, offsets, strict=True)])
