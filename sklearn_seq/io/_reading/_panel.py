"""The grid of cases by steps that every layout becomes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.io._reading._column import Column

_BYTES_PER_CELL = 40  # its case, step and row while it is placed, and then its label


@dataclass(frozen=True)
class Panel:
    """The states of all cases at all steps. Each grid has the shape (n_cases, n_steps)."""

    layout: str
    """How the source was laid out, in words for the description."""
    ids: pd.Index
    steps: list[str]
    channels: dict[Hashable, Column]
    """A grid for each column of states, by its name. Most panels have just one."""
    times: Floats | None = None
    """The grid of times, if the user wants them kept."""
    cases: Ints | None = None
    """The case of each row of the source. This and `rows` are None where each row is a case."""
    rows: Ints | None = None
    """The grid of the source's rows that the cells came from, with -1 where there is none."""
    is_irregular: bool = False

    @property
    def states(self) -> Column:
        """The first channel."""
        return next(iter(self.channels.values()))

    def is_followed(self) -> Array:
        """Whether each cell lies between its case's first and last row, or else known state."""
        is_there = (self.states.positions if self.rows is None else self.rows) >= 0
        return np.logical_or.accumulate(is_there, axis=1) & up_to_last(is_there)

    def per_case(self, column: Column) -> Column | None:
        """Reduce a column of the source to one value for each case, or None if a case has two."""
        if self.cases is None:
            return column
        is_there = column.positions >= 0
        positions = np.full(len(self.ids), -1)
        positions[self.cases[is_there]] = column.positions[is_there]
        is_fixed = (positions[self.cases] == column.positions)[is_there].all()
        return replace(column, positions=positions) if is_fixed else None


def up_to_last(is_marked: Array) -> Array:
    """Mark all the cells of each row, from the first up to the last that is marked."""
    return np.logical_or.accumulate(is_marked[:, ::-1], axis=1)[:, ::-1]


def numbered_steps(n_steps: int) -> list[str]:
    """The names of steps that have no times."""
    return [str(step) for step in range(1, n_steps + 1)]


def from_ragged(sequences: Sequence[Sequence[str]]) -> Column:
    """A grid with a row for each sequence, and missing cells after the end of a short one."""
    lengths = np.array([len(sequence) for sequence in sequences])
    check_size(len(lengths), int(lengths.max()))
    codes, values = pd.factorize(np.array([s for each in sequences for s in each], dtype=object))
    positions = np.full((len(lengths), lengths.max()), -1, dtype=np.int32)
    positions[np.arange(lengths.max()) < lengths[:, None]] = codes
    return Column(positions, values.tolist())


def check_size(n_cases: int, n_steps: int) -> None:
    """Refuse a panel that would not fit the budget of memory."""
    check_memory(
        _BYTES_PER_CELL * n_cases * n_steps,
        f"{n_cases:,} cases of {n_steps:,} steps",
        "Give period= to round the times to longer periods, or split the file.",
    )
