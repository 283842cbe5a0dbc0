"""Absorbing labels in a table of fixed width, whose columns are the steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_seq._data.follow_up import FollowUp
from sklearn_seq._data.labels import MISSING, Alphabet
from sklearn_seq._data.table import TableEncoder, TableRows
from sklearn_seq._sequences.absorbing import absorbing_codes, check_absorbed, warn_of_final_labels
from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class PanelRows(TableRows):
    """Rows whose columns share one alphabet. Cells after an `absorbing` code are not scored."""

    absorbing: tuple[int, ...] = ()

    @classmethod
    def checked(cls, codes: Ints, absorbing: tuple[int, ...], alphabet: Alphabet) -> "PanelRows":
        """Refuse rows that leave an absorbing label."""
        sequences = check_absorbed(_as_sequences(codes, absorbing), alphabet, None)
        return cls(sequences.states.reshape(codes.shape), absorbing)

    def count_known(self) -> Ints:
        return self._sequences.count_known()

    def follow_up(self) -> FollowUp:
        return self._sequences.follow_up()

    def absorbed_at_entry(self, fate: int) -> "PanelRows":
        codes = np.full_like(self.codes, MISSING)
        codes[np.arange(len(codes)), self.follow_up().entry] = self.absorbing[fate]
        return self.with_codes(codes)

    def padded(self) -> "PanelRows":
        """The rows with their absorbing label in every cell after it."""
        return self.with_codes(self._sequences.padded().states.reshape(self.codes.shape))

    @cached_property
    def _sequences(self) -> SequenceRows:
        return _as_sequences(self.codes, self.absorbing)


def absorbing_in_table(absorbing: Any, encoder: TableEncoder) -> tuple[int, ...]:
    """Check the argument `absorbing`, and return the codes that it names."""
    if len({alphabet.labels for alphabet in encoder.alphabets}) > 1:
        raise ValueError(
            "absorbing needs the same labels in all columns. Give categories one list for all, or "
            "leave it out."
        )
    return absorbing_codes(absorbing, encoder.alphabets[0])


def warn_of_final_labels_in_table(rows: TableRows, weights: Floats, encoder: TableEncoder) -> None:
    """As `warn_of_final_labels`, with the labels of all columns in one alphabet."""
    # Its warnings are about rows that end early or enter late, which need gaps at an end.
    if min(rows.codes[:, 0].min(), rows.codes[:, -1].min()) >= 0:
        return
    labels = dict.fromkeys(label for alphabet in encoder.alphabets for label in alphabet.labels)
    shared = Alphabet(tuple(labels), "object")
    codes = np.empty_like(rows.codes)
    for j, alphabet in enumerate(encoder.alphabets):
        lookup = np.array([*map(shared.code_of.get, alphabet.labels), MISSING])
        codes[:, j] = lookup[np.maximum(rows.codes[:, j], MISSING)]
    warn_of_final_labels(_as_sequences(codes, rows.absorbing), weights, shared)


def _as_sequences(codes: Ints, absorbing: tuple[int, ...]) -> SequenceRows:
    starts = np.arange(len(codes) + 1) * codes.shape[1]
    no_covariates = np.empty((codes.size, 0), dtype=np.int32)
    return SequenceRows(codes.flatten(), no_covariates, starts, absorbing=absorbing)
