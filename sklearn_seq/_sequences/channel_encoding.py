"""The encoder of sequences with several states at each step.

Studies write death in one channel or in all, and pad the others in any way or not at all. Here all
of that becomes one form: the absorbing label lies in the first channel, and the others end with it.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import as_list
from sklearn_seq._data.labels import (
    MISSING,
    FactorizedColumn,
    learn_alphabets,
    warn_if_not_categorical,
)
from sklearn_seq._data.sequences import Sequences, as_sequences, find_channels
from sklearn_seq._sequences.absorbing import warn_of_final_labels
from sklearn_seq._sequences.channel_rows import ChannelRows, channels_of
from sklearn_seq._sequences.encoding import Channel, SequenceEncoder
from sklearn_seq._sequences.rows import ENDED, SequenceRows
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import rows_of, steps_since_first
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# A step has a probability of about 1 in the number of combinations, which a float must hold.
_MAX_DIGITS = 100


def select_channels(data: Sequences, wanted: Any, absorbing: Any) -> Sequences:
    """`data` with the channels that the user names. The one with the absorbing labels comes first.

    Where labels are numbers, one that means death in one channel may be ordinary in another. So of
    the channels that have the labels and never leave them, the first that has most is taken.
    """
    if not data.has_channels:
        raise ValueError(
            "channels needs several columns per step, but X holds one state per step. Pass a list "
            "of per-sequence frames (see io.sequences_from_long) or an (n, T, channels) array."
        )
    columns = find_channels(replace(data, channels=()), wanted, "channels")
    if not columns:
        raise ValueError("channels is empty; name the columns that hold states, or pass None.")
    labels = as_list(absorbing)
    if labels:
        ranks = []
        for channel in replace(data, channels=tuple(columns)).factorize_states():
            n_found = np.count_nonzero(channel.holds(labels))
            is_left = _is_absorbed(channel, labels, data.starts) & _is_alive(channel, labels)
            ranks.append((n_found > 0, not is_left.any(), n_found))
        columns.insert(0, columns.pop(ranks.index(max(ranks))))
    return replace(data, channels=tuple(columns))


@dataclass(frozen=True, eq=False)
class ChannelEncoder(SequenceEncoder):
    """An alphabet for each of `channels`. The inherited one has a single label, for "a step".

    It learns from what `select_channels` gives. `absorbing` has codes of the first channel.
    """

    channels: tuple[Channel, ...] = ()

    @property
    def state_channels(self) -> tuple[Channel, ...]:
        return self.channels

    def read(self, X: Any) -> tuple[Sequences, list[int]]:
        data = as_sequences(X)
        found = self._locate(data, {channel.name: channel.column for channel in self.channels})
        lacking = [c.name for c in self.channels if c.name not in found or not data.has_channels]
        if lacking:
            raise ValueError(
                f"The model was fitted with the channel {list_some(lacking)}, which is not given. "
                "Pass per-sequence frames or a 3-D array with the columns used in fit; a channel "
                "that was not observed can be all NaN."
            )
        return replace(data, channels=tuple(found.values())), self.find_covariates(data)

    def label_frame(self, rows: SequenceRows, posteriors: Floats) -> pd.DataFrame:
        """The frame has a column per channel and label. A cell has 0 in other channels."""
        channel_of_cell = np.nonzero(rows.codes == MISSING)[1][:, None]
        frames = {
            channel.name: pd.DataFrame(
                posteriors[:, : len(channel.alphabet)] * (channel_of_cell == j),
                columns=channel.alphabet.to_index(),
            )
            for j, channel in enumerate(self.channels)
        }
        if len(frames) == 1:
            return frames[self.channels[0].name]
        return pd.concat(frames, axis=1, names=["channel", "label"])

    def missing_columns(self, X: Any, rows: SequenceRows) -> pd.Index:
        """A cell is named by its position and its channel, unless there is only one channel."""
        if len(self.channels) == 1:
            return super().missing_columns(X, rows)
        step, channel = np.nonzero(rows.codes == MISSING)
        names = [self.channels[j].name for j in channel]
        return pd.MultiIndex.from_arrays([rows.positions[step], names]).to_flat_index()

    def _with_alphabets(
        self,
        data: Sequences,
        states: Sequence[FactorizedColumn],
        present: Array | None,
        declared: Sequence[list[Any] | None],
        absorbing: Any,
    ) -> Self:
        labels = as_list(absorbing)
        # A label that another channel has while the first shows a life is an ordinary one there.
        is_alive = _is_alive(states[0], labels)
        repeated = [
            [label for label in labels if not (other.holds([label]) & is_alive).any()]
            for other in states[1:]
        ]
        states = _moved_to_first(states, repeated)
        declared = [
            None if named is None else [label for label in named if label not in moved]
            for named, moved in zip(declared, [[], *repeated], strict=True)
        ]
        has_ended = _has_ended(states, labels, data.starts)
        cells = np.ones_like(has_ended) if present is None else present[:, None]
        for state, is_ignored in zip(states, (cells & has_ended).T, strict=True):
            _warn_if_it_goes_on(state, is_ignored, data.starts)
        alphabets, undeclared = learn_alphabets(states, cells & ~has_ended, declared, self.missing)
        if sum(math.log10(len(alphabet)) for alphabet in alphabets) > _MAX_DIGITS:
            raise ValueError(
                f"The labels of {len(states):,} channels combine in over 10^{_MAX_DIGITS} ways, "
                "so that the probability of a step could underflow. Use fewer channels."
            )
        warn_if_not_categorical(undeclared.items(), int(cells[:, 0].sum()))
        channels = map(Channel, data.state_names, data.state_columns, alphabets)
        return replace(self, channels=tuple(channels))

    def _encode(
        self,
        data: Sequences,
        states: Sequence[FactorizedColumn],
        covariate_columns: Sequence[int],
        present: Array | None,
    ) -> ChannelRows:
        first, *others = (channel.alphabet for channel in self.channels)
        labels = [first.labels[code] for code in self.absorbing]
        repeated = [[label for label in labels if label not in other.code_of] for other in others]
        states = _moved_to_first(states, repeated)
        has_ended = _has_ended(states, labels, data.starts)
        checked = ~has_ended if present is None else ~has_ended & present[:, None]
        codes = self._encode_states(data, states, checked)
        steps = self._with_covariates(codes[:, 0], data, covariate_columns, present)
        codes[:, 0] = steps.states
        codes[has_ended] = ENDED
        return ChannelRows.of(steps, codes)

    def _find_never_left(self, rows: SequenceRows, weights: Floats) -> tuple[int, ...]:
        """Each channel is checked on its own, and the fitted model is not."""
        if not self.absorbing:
            for channel, plain in zip(self.channels, channels_of(rows), strict=True):
                warn_of_final_labels(plain, weights, channel.alphabet)
        return ()

    def _check_names(self, data: Sequences, by_position: bool) -> None:
        """`read` has found the channels, which may lie in any order."""


def _is_alive(channel: FactorizedColumn, absorbing: Collection[Any]) -> Array:
    """Mark the steps that show a label other than the absorbing ones."""
    return (channel.positions >= 0) & ~channel.holds(absorbing)


def _is_absorbed(channel: FactorizedColumn, absorbing: Collection[Any], starts: Ints) -> Array:
    """Mark the steps of each row from its first absorbing label on."""
    return steps_since_first(channel.holds(absorbing), starts) >= 0


def _has_ended(channels: Sequence[FactorizedColumn], absorbing: list[Any], starts: Ints) -> Array:
    """Per step and channel, whether an absorbing label of the first channel has ended it."""
    return np.outer(_is_absorbed(channels[0], absorbing, starts), np.arange(len(channels)) > 0)


def _moved_to_first(
    channels: Sequence[FactorizedColumn], repeated: Sequence[list[Any]]
) -> list[FactorizedColumn]:
    """Take their `repeated` labels out of the later channels. They fill the gaps of the first."""
    first, *others = channels
    positions, values = first.positions.astype(np.int64), list(first.values)
    for k, (other, labels) in enumerate(zip(others, repeated, strict=True)):
        for label in labels:
            fills_gap = other.holds([label]) & (positions < 0)
            if fills_gap.any():
                values += [] if label in values else [label]
                positions[fills_gap] = values.index(label)
        is_kept = np.array([*(value not in labels for value in other.values), False])
        renumbered = np.where(is_kept, is_kept.cumsum() - 1, -1)
        kept = [value for value in other.values if value not in labels]
        others[k] = other._replace(positions=renumbered[other.positions], values=kept)
    return [first._replace(positions=positions, values=values), *others]


def _warn_if_it_goes_on(channel: FactorizedColumn, is_absorbed: Array, starts: Ints) -> None:
    """Padding is constant. A channel that still changes holds data, which the model ignores."""
    steps = np.flatnonzero(is_absorbed & (channel.positions >= 0))
    row = rows_of(steps, starts)
    changing = row[1:][(np.diff(row) == 0) & (np.diff(channel.positions[steps]) != 0)]
    if len(changing):
        warn(
            f"In {len(np.unique(changing)):,} sequences the channel {channel.name!r} still changes "
            "after an absorbing label, but that ends all channels, so those cells are ignored. If "
            "the label does not end a case, as death does, take it out of absorbing.",
            InputWarning,
        )
