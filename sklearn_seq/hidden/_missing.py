"""The missing cells of rows of one or several channels: their posteriors, best values and draws.

`margins` has the distribution of each covariate, from which its missing cells are filled.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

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
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._joint_lattice import (
    JointLattice,
    can_spell_out,
    joint_lattices,
    mark_gaps,
)
from sklearn_seq.hidden._model import DoubleChain


def lattices_of(
    model: DoubleChain,
    margins: Sequence[Floats],
    rows: SequenceRows,
    spelled_out: Collection[int] = (),
) -> Iterator[JointLattice]:
    """Only in the channels `spelled_out` is each label sure to have an edge in each gap."""
    channels = [
        channel if j in spelled_out else mark_gaps(channel, model.windows[j])
        for j, channel in enumerate(channels_of(rows))
    ]
    return joint_lattices(channels, model.windows, margins)


def cell_posteriors(model: DoubleChain, margins: Sequence[Floats], rows: SequenceRows) -> Floats:
    """The distribution of each missing cell, padded with zeros to the largest alphabet.

    A channel that may have ended there sums to the probability that it has not. One that is known
    to have ended gets its first label, for the searches that fill every cell in turn.
    """
    rows = rows.take(np.unique(rows.missing_cell_rows()))
    is_missing = rows.codes == MISSING
    channel_of_cell = np.nonzero(is_missing)[1]
    proba = np.zeros((len(channel_of_cell), max(window.n_symbols for window in model.windows)))
    for j in np.unique(channel_of_cell).tolist():
        parts, n_labels, start = [], model.windows[j].n_symbols, 0
        for lattice in lattices_of(model, margins, rows, spelled_out=[j]):
            stop = start + len(lattice.rows.states)
            steps, start = np.flatnonzero(is_missing[start:stop, j]), stop
            flows = model.flows(lattice).sum(axis=1)
            if j:
                flows[_is_ended(lattice, j) & (lattice.rows.states < 0)[lattice.step_of_edge]] = 0.0
            parts.append(lattice.channel(j).symbol_posteriors(flows, steps, n_labels))
        proba[channel_of_cell == j, :n_labels] = np.concatenate(parts)
    proba[proba < 1e-20] = 0.0  # These come from the floor under impossible events.
    return proba


def avoidance(
    model: DoubleChain, margins: Sequence[Floats], rows: SequenceRows, avoided: Array
) -> Floats:
    """Per missing step, the log-probability that it has no avoided code, if no earlier one has.

    `avoided` has a row per missing cell and a column per code. Those cells fill whole steps, which
    come last in their rows.
    """
    is_coming, logs, start = rows.states == MISSING, [], 0
    avoided = avoided.reshape(np.count_nonzero(is_coming), len(model.windows), -1)
    spelled_out = np.flatnonzero(avoided.any(axis=(0, 2))).tolist()
    number = np.cumsum(is_coming) - 1
    for lattice in lattices_of(model, margins, rows, spelled_out):
        step, start = start + lattice.step_of_edge, start + len(lattice.rows.states)
        is_closed = np.zeros(len(step), dtype=bool)
        for j in spelled_out:
            is_hit = avoided[number[step], j, lattice.channel_events[j][lattice.event, SYMBOL]]
            is_closed |= is_hit & is_coming[step] & ~_is_ended(lattice, j)
        logs.append(model.log_proba_of_steps(lattice, is_closed))
    return np.concatenate(logs)[is_coming]


def can_complete(model: DoubleChain, margins: Sequence[Floats], rows: SequenceRows) -> Array:
    """Per row, whether `best_completion` serves it.

    It would maximise over unknown labels and missing covariates, which must be summed out.
    """
    suits = can_spell_out(channels_of(rows), model.windows, margins)
    suits[rows.row_of_cell[(rows.covariates < 0).any(axis=1)]] = False
    return suits & (rows.count_unknown() == 0)


def best_completion(
    model: DoubleChain, margins: Sequence[Floats], rows: SequenceRows
) -> tuple[Ints, int]:
    """The jointly most probable code of each missing cell, and how many rows lack a proof."""
    codes, n_unproved = [], 0
    for lattice in joint_lattices(channels_of(rows), model.windows, margins):
        event, is_proved = model.complete(lattice)
        codes.append(np.column_stack([own[event, SYMBOL] for own in lattice.channel_events]))
        n_unproved += len(np.unique(lattice.rows.row_of_cell[~is_proved]))
    return np.vstack(codes)[rows.codes == MISSING], n_unproved


def draw_completion(
    model: DoubleChain, margins: Sequence[Floats], rows: SequenceRows, rng: np.random.Generator
) -> Ints:
    """The (n_steps, n_channels) codes of `rows`, with the missing ones drawn.

    Up to the last observed step, the hidden path is drawn together with the gaps that later steps
    look back at. Given those, the other gaps and the steps after it are drawn one by one.
    """
    codes, covariates, ends = rows.codes.copy(), rows.covariates.copy(), rows.ends()
    regimes = np.full(len(codes), MISSING, dtype=np.int32)
    past = np.flatnonzero(rows.positions < ends[rows.row_of_cell])
    for lattice in lattices_of(model, margins, rows.trimmed().take(np.flatnonzero(ends))):
        steps, past = np.split(past, [len(lattice.rows.states)])
        event, regimes[steps] = model.draw_paths(lattice, rng)
        covariates[steps] = lattice.events[event, model.window.first_covariate :]
        for j, window in enumerate(model.windows):
            if window.memory:
                codes[steps, j] = lattice.channel_events[j][event, SYMBOL]
    for values, margin in zip(covariates.T, margins, strict=True):
        values[values < 0] = rng.choice(len(margin), size=np.sum(values < 0), p=margin)
    path = SequenceRows(regimes, covariates, rows.starts, rows.numbers)
    return draw_onward(model, codes, path, rng)


def draw_onward(
    model: DoubleChain, codes: Ints, regimes: SequenceRows, rng: np.random.Generator
) -> Ints:
    """Fill the missing `codes`, each given the earlier ones and the `regimes` that are known."""
    channels = [
        replace(regimes, states=own.copy(), absorbing=window.absorbing)
        for own, window in zip(codes.T, model.windows, strict=True)
    ]
    model.draw(channels, rng, regimes.states)
    channels[0] = channels[0].padded()
    codes = np.column_stack([channel.states for channel in channels])
    return end_other_channels(codes, model.window.absorbing)


def _is_ended(lattice: JointLattice, channel: int) -> Array:
    """Per edge, whether an absorbing symbol in the first channel has ended this one."""
    return (lattice.channel_events[channel][lattice.event, POSITION] == ABSORBED) & (channel > 0)
