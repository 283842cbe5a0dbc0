"""What a fitted double chain says about encoded rows: their hidden states and missing cells."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences import (
    ABSORBED,
    POSITION,
    SYMBOL,
    SequenceRows,
    channels_of,
    end_other_channels,
)
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._joint_lattice import (
    JointLattice,
    can_spell_out,
    is_affordable,
    joint_lattices,
    mark_gaps,
)
from sklearn_seq.hidden._logit_covariates import LogitCovariates
from sklearn_seq.hidden._model import DoubleChain


@dataclass(frozen=True)
class Predictor:
    """A model, and what it needs to read rows as the encoder gives them.

    `margins` has the distribution of each covariate, from which its missing cells are filled.
    """

    model: DoubleChain
    margins: Sequence[Floats]
    covariates: LogitCovariates

    def lattices(
        self, rows: SequenceRows, spelled_out: Collection[int] = ()
    ) -> Iterator[JointLattice]:
        """Lay out the rows in batches.

        Only in the channels `spelled_out` is each label sure to have an edge in each gap.
        """
        channels = [
            channel if j in spelled_out else mark_gaps(channel, self.model.windows[j])
            for j, channel in enumerate(channels_of(self._readable(rows)))
        ]
        return joint_lattices(channels, self.model.windows, self.margins)

    def can_sum_out(self, rows: SequenceRows) -> bool:
        return is_affordable(channels_of(self._readable(rows)), self.model.windows, self.margins)

    def per_step(
        self, rows: SequenceRows, compute: Callable[[JointLattice], Array], shortest: int = 0
    ) -> list[Array]:
        """Split what `compute` gives for each step by row. Each gets at least `shortest` steps.

        A short row is continued until it has a state, and an absorbed one keeps its last result.
        """
        lengths = np.maximum(rows.ends(), shortest)
        rows = rows.resized(np.maximum(rows.lifetimes(), self.model.window.n_given + 1))
        values = np.concatenate(list(map(compute, self.lattices(rows))))
        starts, row = starts_of(lengths), np.repeat(np.arange(len(rows)), lengths)
        steps = rows.starts[row] + np.minimum(positions_of(starts), rows.lengths[row] - 1)
        return np.split(values[steps], starts[1:-1])

    def cell_posteriors(self, rows: SequenceRows) -> Floats:
        """The distribution of each missing cell, padded with zeros to the largest alphabet.

        A channel that may have ended there sums to the probability that it has not. One that is
        known to have ended gets its first label, for the searches that fill every cell in turn.
        """
        rows = rows.take(np.unique(rows.missing_cell_rows()))
        is_missing = rows.codes == MISSING
        channel_of_cell = np.nonzero(is_missing)[1]
        sizes = [window.n_symbols for window in self.model.windows]
        proba = np.zeros((len(channel_of_cell), max(sizes)))
        for j in np.unique(channel_of_cell).tolist():
            parts = []
            for lattice, steps in _with_steps(self.lattices(rows, spelled_out=[j])):
                flows = self.model.flows(lattice).sum(axis=1)
                may_be_alive = (lattice.rows.states < 0)[lattice.step_of_edge]
                flows[_is_ended(lattice, j) & may_be_alive] = 0.0
                gaps = np.flatnonzero(is_missing[steps, j])
                parts.append(lattice.channel(j).symbol_posteriors(flows, gaps, sizes[j]))
            proba[channel_of_cell == j, : sizes[j]] = np.concatenate(parts)
        proba[proba < 1e-20] = 0.0  # These come from the floor under impossible events.
        return proba

    def avoidance(self, rows: SequenceRows, avoided: Array) -> Floats:
        """Per missing step, the log-probability that it has no avoided code, if no earlier one has.

        `avoided` has a row per missing cell and a column per code. Those cells fill whole steps,
        which come last in their rows.
        """
        is_coming = rows.states == MISSING
        avoided = avoided.reshape(np.count_nonzero(is_coming), len(self.model.windows), -1)
        spelled_out = np.flatnonzero(avoided.any(axis=(0, 2))).tolist()
        place = np.cumsum(is_coming) - 1  # Where each coming step is in `avoided`.
        logs = []
        for lattice, steps in _with_steps(self.lattices(rows, spelled_out)):
            step = steps[lattice.step_of_edge]
            is_closed = np.zeros(len(step), dtype=bool)
            for j in spelled_out:
                is_hit = avoided[place[step], j, lattice.channel_events[j][lattice.event, SYMBOL]]
                is_closed |= is_hit & is_coming[step] & ~_is_ended(lattice, j)
            logs.append(self.model.log_proba_of_steps(lattice, is_closed))
        return np.concatenate(logs)[is_coming]

    def can_complete(self, rows: SequenceRows) -> Array:
        """Per row, whether `best_completion` serves it.

        It would maximise over unknown labels and missing covariates, which must be summed out.
        """
        rows = self._readable(rows)
        is_served = can_spell_out(channels_of(rows), self.model.windows, self.margins)
        is_served[rows.row_of_cell[(rows.covariates < 0).any(axis=1)]] = False
        return is_served & (rows.count_unknown() == 0)

    def best_completion(self, rows: SequenceRows) -> tuple[Ints, int]:
        """The jointly most probable code of each missing cell, and how many rows lack a proof."""
        codes, n_unproved = [], 0
        for lattice in self.lattices(rows, spelled_out=range(len(self.model.windows))):
            event, is_proved = self.model.complete(lattice)
            codes.append(np.column_stack([e[event, SYMBOL] for e in lattice.channel_events]))
            n_unproved += len(np.unique(lattice.rows.row_of_cell[~is_proved]))
        return np.vstack(codes)[rows.codes == MISSING], n_unproved

    def draw_completion(self, rows: SequenceRows, rng: np.random.Generator) -> Ints:
        """The (n_steps, n_channels) codes of `rows`, with the missing ones drawn.

        Up to the last observed step, the hidden path is drawn together with the gaps that later
        steps look back at. Given those, the other gaps and the later steps are drawn one by one.
        """
        model, rows = self.model, self._readable(rows)
        codes, covariates, ends = rows.codes.copy(), rows.covariates.copy(), rows.ends()
        regimes = np.full(len(codes), MISSING, dtype=np.int32)
        past_steps = np.flatnonzero(rows.positions < ends[rows.row_of_cell])
        past = channels_of(rows.trimmed().take(np.flatnonzero(ends)))
        past = list(map(mark_gaps, past, model.windows))
        for lattice, steps in _with_steps(joint_lattices(past, model.windows, self.margins)):
            steps = past_steps[steps]
            event, regimes[steps] = model.draw_paths(lattice, rng)
            covariates[steps] = lattice.events[event, model.window.first_covariate :]
            for j, window in enumerate(model.windows):
                if window.memory:
                    codes[steps, j] = lattice.channel_events[j][event, SYMBOL]
        for values, margin in zip(covariates.T, self.margins, strict=True):
            values[values < 0] = rng.choice(len(margin), size=np.sum(values < 0), p=margin)
        path = SequenceRows(regimes, covariates, rows.starts, rows.numbers)
        return self._draw_onward(codes, path, rng)

    def draw_rows(self, blank: SequenceRows, rng: np.random.Generator) -> Ints:
        """The (n_steps, n_channels) codes of rows with the lengths and covariates of `blank`."""
        codes = blank.states[:, None].repeat(len(self.model.visible), axis=1)
        return self._draw_onward(codes, self._readable(blank), rng)

    def _draw_onward(self, codes: Ints, path: SequenceRows, rng: np.random.Generator) -> Ints:
        """Fill the missing `codes` in turn. The states of `path` are the regimes, where known."""
        channels = [
            replace(path, states=states.copy(), absorbing=window.absorbing)
            for states, window in zip(codes.T, self.model.windows, strict=True)
        ]
        self.model.draw(channels, rng, path.states)
        channels[0] = channels[0].padded()
        codes = np.column_stack([channel.states for channel in channels])
        return end_other_channels(codes, self.model.window.absorbing)

    def _readable(self, rows: SequenceRows) -> SequenceRows:
        return rows if self.model.logits is None else self.covariates.with_regressors(rows)


def _with_steps(batches: Iterator[JointLattice]) -> Iterator[tuple[JointLattice, Ints]]:
    """Each batch, with the numbers that its steps have among those of all batches."""
    start = 0
    for lattice in batches:
        stop = start + len(lattice.rows.states)
        yield lattice, np.arange(start, stop)
        start = stop


def _is_ended(lattice: JointLattice, channel: int) -> Array:
    """Per edge, whether an absorbing symbol in the first channel has ended this one."""
    return (lattice.channel_events[channel][lattice.event, POSITION] == ABSORBED) & (channel > 0)
