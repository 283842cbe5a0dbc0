"""Sequences with several states at each step, as codes.

Absorbing labels lie in the first channel, and end the others: from the step of absorption on, those
have no state.
"""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences.rows import ENDED, SequenceRows, end_other_channels
from sklearn_seq._utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class ChannelRows(SequenceRows):
    """`codes` has a column per channel.

    `states` only says where a row is observed and where it is absorbed. It has the absorbing code
    at such a step, MISSING where no channel has a label, and otherwise one other code.
    """

    _per_cell: ClassVar[tuple[str, ...]] = (*SequenceRows._per_cell, "codes")

    codes: Ints = field(kw_only=True)

    @classmethod
    def of(cls, steps: SequenceRows, codes: Ints) -> Self:
        """Rows of these `codes`, with the lengths, covariates and absorbing codes of `steps`."""
        not_absorbing = min(set(range(len(steps.absorbing) + 1)).difference(steps.absorbing))
        is_blank = ((codes == MISSING) | (codes == ENDED)).all(axis=1)
        states = np.where(is_blank, np.int32(MISSING), np.int32(not_absorbing))
        states = np.where(np.isin(codes[:, 0], steps.absorbing), codes[:, 0], states)
        return cls(
            states, steps.covariates, steps.starts, steps.numbers, steps.absorbing, codes=codes
        )

    def with_codes(self, codes: Ints) -> Self:
        return self.of(self, codes)

    def filled(self, values: Floats) -> Self:
        """Cells whose value is NaN stay missing, even beside an absorbing label."""
        codes = super().filled(values).codes
        ended = end_other_channels(codes, self.absorbing)
        return self.with_codes(np.where(codes == MISSING, codes, ended))


def channels_of(rows: SequenceRows) -> list[SequenceRows]:
    """Plain rows for each channel. Only the first has absorbing codes."""
    if not isinstance(rows, ChannelRows):
        return [rows]
    return [
        SequenceRows(
            states.copy(), rows.covariates, rows.starts, rows.numbers, () if j else rows.absorbing
        )
        for j, states in enumerate(rows.codes.T)
    ]
