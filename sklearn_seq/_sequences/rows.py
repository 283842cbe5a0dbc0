"""Encoded sequences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from sklearn_seq._data.encoding import Rows, comparable
from sklearn_seq._data.follow_up import NOT_ABSORBED, FollowUp
from sklearn_seq._data.labels import MISSING
from sklearn_seq._utils.ragged import (
    carry_forward,
    first_marked,
    lengths_up_to_last,
    positions_of,
    rows_of,
    starts_of,
    steps_since_first,
)
from sklearn_seq._utils.types import Array, Floats, Ints

LATENT = -3
"""The code of a fixed covariate that its row never shows: all such cells hide the same label."""
ENDED = -4
"""The code of a channel that has no state because its row is absorbed. It is no missing cell."""


@dataclass(frozen=True, eq=False)
class SequenceRows(Rows):
    """Sequences laid end to end: row i is the cells `starts[i]` to `starts[i + 1]`.

    `states` has shape (n_cells,) and `covariates` (n_cells, n_covariates); both are int32.
    `numbers` is (n_cells, n_numeric_covariates), with NaN for what is missing. Cells after an
    `absorbing` code are certain, and do not count as known.
    """

    # The fields that have an entry for each cell.
    _per_cell: ClassVar[tuple[str, ...]] = ("states", "covariates", "numbers")

    states: Ints
    covariates: Ints
    starts: Ints
    numbers: Floats = field(default_factory=lambda: np.empty((0, 0)))
    absorbing: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not self.numbers.shape[1]:
            object.__setattr__(self, "numbers", np.empty((len(self.states), 0)))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def codes(self) -> Ints:  # type: ignore[override]
        """The states as the single channel that these rows have."""
        return self.states[:, None]

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def row_of_cell(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def positions(self) -> Ints:
        return positions_of(self.starts)

    @cached_property
    def is_complete(self) -> bool:
        return bool(self.states.min(initial=0) >= 0 and self.covariates.min(initial=0) >= 0)

    @cached_property
    def latent(self) -> Array:
        """Per row and covariate, whether it is LATENT."""
        latent = np.zeros((len(self), self.covariates.shape[1]), dtype=bool)
        cells, columns = np.nonzero(self.covariates == LATENT)
        latent[rows_of(cells, self.starts), columns] = True
        return latent

    # What all rows offer.

    def take(self, index: Ints) -> Self:
        return self.cut(self.starts[index], self.lengths[index])

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        first = parts[0]
        joined = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in first._per_cell
        }
        starts = starts_of(np.concatenate([part.lengths for part in parts]))
        return replace(first, starts=starts, **joined)  # type: ignore[arg-type]

    def fingerprints(self) -> list[bytes]:
        cells = np.hstack([self.codes, self.covariates, comparable(self.numbers).view(np.int32)])
        content = cells.tobytes()
        offsets = self.starts * cells.itemsize * cells.shape[1]
        return [content[start:stop] for start, stop in pairwise(offsets.tolist())]

    def count_known(self) -> Ints:
        n_channels = self.codes.shape[1]
        first, lifetimes = self.starts[:-1], self.lifetimes()
        if n_channels == 1 and self.is_complete:
            return lifetimes
        gaps = np.flatnonzero(self.codes < 0) // n_channels
        n_gaps = np.searchsorted(gaps, first + lifetimes) - np.searchsorted(gaps, first)
        return lifetimes * n_channels - n_gaps

    def with_codes(self, codes: Ints) -> Self:
        return replace(self, states=codes[:, 0])

    def _rows_of(self, marked: Array) -> Ints:
        return rows_of(np.flatnonzero(marked) // marked.shape[1], self.starts)

    # Where a row begins and ends.

    def entries(self) -> Ints:
        """Per row, the position of its first known state, or its length if it has none."""
        if self.is_complete:
            return np.zeros(len(self), dtype=np.int64)
        return first_marked(self.states >= 0, self.starts)

    def ends(self) -> Ints:
        """The length of each row without its trailing missing states."""
        if self.is_complete:
            return self.lengths
        return lengths_up_to_last(self.states != MISSING, self.starts)

    def lifetimes(self) -> Ints:
        """The length of each row up to its first absorbing state, or else its last observed one."""
        if not self.absorbing:
            return self.ends()
        absorbed_at = first_marked(np.isin(self.states, self.absorbing), self.starts)
        return np.minimum(absorbed_at + 1, self.ends())

    def steps_since_first(self, marked: Array) -> Ints:
        """Per cell, how far it lies after the first marked cell of its row; negative before it."""
        return steps_since_first(marked, self.starts)

    def steps_since_absorption(self) -> Ints:
        return self.steps_since_first(np.isin(self.states, self.absorbing))

    def can_start_at_entry(self, n_given: int) -> bool:
        """Whether a fit that takes `n_given` first symbols as given may skip the gaps before them.

        If it counts the first symbol, and that can be absorbing, the gaps are time at risk.
        """
        return n_given > 0 or not self.absorbing

    def follow_up(self) -> FollowUp:
        entries = self.entries()
        lifetimes = self.lifetimes() * (entries < self.lengths)
        seen = np.flatnonzero(lifetimes)
        last_state = self.states[self.starts[seen] + lifetimes[seen] - 1]
        fate = np.full(len(self), NOT_ABSORBED)
        for number, code in enumerate(self.absorbing):
            fate[seen[last_state == code]] = number
        return FollowUp(entries * (lifetimes > 0), lifetimes - 1, fate, len(self.absorbing))

    # Other rows, made from these.

    def cut(self, first: Ints, lengths: Ints) -> Self:
        """Rows of these lengths that begin at the cells `first`."""
        starts = starts_of(lengths)
        index = np.int32 if max(len(self.states), starts[-1]) < 2**31 else np.int64  # Less memory.
        cells = np.repeat((first - starts[:-1]).astype(index), lengths)
        cells += np.arange(starts[-1], dtype=index)
        return self._rearranged(starts, lambda values: values[cells])

    def between(self, start: int, stop: int) -> Self:
        """The rows from `start` up to `stop`, as views."""
        starts = self.starts[start : stop + 1]
        return self._rearranged(starts - starts[0], lambda values: values[starts[0] : starts[-1]])

    def from_entry(self) -> Self:
        """The rows without what precedes their first known state."""
        entries = self.entries()
        return self.cut(self.starts[:-1] + entries, self.lengths - entries)

    def through_entry(self, n_steps: int = 1) -> Self:
        """The rows with their leading gaps, and `n_steps` cells from their first known state on."""
        return self.shortened(np.minimum(self.entries() + n_steps, self.lengths))

    def shortened(self, lengths: Ints) -> Self:
        """The first `lengths` cells of the rows."""
        return self if (lengths == self.lengths).all() else self.cut(self.starts[:-1], lengths)

    def trimmed(self) -> Self:
        """The rows without their trailing missing states."""
        return self.shortened(self.ends())

    def until_absorbed(self) -> Self:
        """The rows cut to their `lifetimes`, beyond which nothing bears on their probability."""
        return self.shortened(self.lifetimes())

    def padded(self) -> Self:
        """The rows with their absorbing state in every cell after it."""
        if not self.absorbing:
            return self
        source = np.arange(len(self.states)) - np.maximum(self.steps_since_absorption(), 0)
        return replace(self, states=self.states[source])

    def absorbed_at_entry(self, fate: int) -> Self:
        """For each row, one that has its covariates, and gaps until this fate at its entry."""
        rows = self.shortened(np.minimum(self.follow_up().entry + 1, self.lengths))
        codes = np.full_like(rows.codes, MISSING)
        codes[rows.starts[1:][rows.lengths > 0] - 1, 0] = self.absorbing[fate]
        return rows.with_codes(end_other_channels(codes, self.absorbing))

    def resized(self, lengths: Ints) -> Self:
        """Cut the rows, or continue them with missing states.

        Past the last state, a covariate that is not given keeps its previous value.
        """
        starts = starts_of(lengths)
        row, position = np.repeat(np.arange(len(self)), lengths), positions_of(starts)
        is_old = position < self.lengths[row]
        cells = (self.starts[row] + position)[is_old]

        def with_blanks(values: Array) -> Array:
            blank = np.nan if values.dtype.kind == "f" else MISSING
            result = np.full((len(row), *values.shape[1:]), blank, dtype=values.dtype)
            result[is_old] = values[cells]
            return result

        rows = self._rearranged(starts, with_blanks)
        is_later = (position >= np.maximum(self.ends(), 1)[row])[:, None]
        covariates = carry_forward(rows.covariates, (rows.covariates == MISSING) & is_later)
        numbers = carry_forward(rows.numbers, np.isnan(rows.numbers) & is_later)
        return replace(rows, covariates=covariates, numbers=numbers)

    def stored_as(self, narrow: Callable[[Ints], Ints]) -> Self:
        """The rows in smaller integer types. They must be `widened` before a kernel sees them."""
        states, covariates, starts = map(narrow, (self.states, self.covariates, self.starts))
        return replace(self, states=states, covariates=covariates, starts=starts)

    def widened(self) -> Self:
        states, covariates = (np.asarray(x, np.int32) for x in (self.states, self.covariates))
        starts = np.asarray(self.starts, np.int64)
        return replace(self, states=states, covariates=covariates, starts=starts)

    def _rearranged(self, starts: Ints, change: Callable[[Array], Array]) -> Self:
        """Rows with these `starts`, and the same `change` to every array that runs over cells."""
        changed = {name: change(getattr(self, name)) for name in self._per_cell}
        return replace(self, starts=starts, **changed)  # type: ignore[arg-type]


def end_other_channels(codes: Ints, absorbing: tuple[int, ...]) -> Ints:
    """A copy of `codes` with ENDED beside each absorbing code of the first channel."""
    codes = codes.copy()
    codes[np.isin(codes[:, 0], absorbing), 1:] = ENDED
    return codes
