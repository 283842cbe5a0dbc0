"""Users' visits as rows of codes, whose first numeric column is the time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import holds_numbers
from sklearn_seq._data.labels import MISSING
from sklearn_seq._regression import CovariateDesign, fixed_covariates
from sklearn_seq._sequences import (
    SequenceEncoder,
    SequenceRows,
    Sequences,
    check_clocks,
    find_channels,
    with_columns,
)
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning


def times_of(rows: SequenceRows) -> Floats:
    return rows.numbers[:, 0]


def time_at_risk(rows: SequenceRows) -> Floats:
    """Per visit, the time to the next; 0 once the case is absorbed or no later state is seen."""
    is_followed = rows.positions < rows.lifetimes()[rows.row_of_cell] - 1
    return np.diff(times_of(rows), append=0.0) * is_followed


def find_columns(data: Sequences, time: Any, covariates: Any) -> list[int]:
    """The column of the times, and then those of the covariates."""
    if not data.has_channels:
        raise ValueError(
            "X must have a frame for each case, with the state first and a column of times, or be "
            "an (n, visits, columns) array. io.read_sequences(..., keep_time=True) makes such "
            "frames from a long table."
        )
    if data.table.container == "array" and isinstance(time, str):
        raise ValueError(f"An array has no column named {time!r}. Give its number, as in time=1.")
    (column,) = find_channels(data, [time], "time")
    if not holds_numbers(data.table.columns[column]):
        raise ValueError(
            f"The time {time!r} must hold numbers. Turn dates into years, for one, with "
            "(dates - start) / pd.Timedelta(days=365.25)."
        )
    return [column, *find_channels(data, covariates, "covariates")]


@dataclass(frozen=True, eq=False)
class VisitEncoder(SequenceEncoder):
    """The encoder of sequences, for steps that are visits. `numeric[0]` is their time.

    A cell with neither a time nor a state is padding, and is left out of the rows. `speeds` has the
    change of each of `numeric` per unit of time if it is a clock, and otherwise 0. Samples draw the
    time between visits from `waits`.
    """

    speeds: Floats = field(default_factory=lambda: np.empty(0))
    waits: Floats = field(default_factory=lambda: np.ones(1))

    @classmethod
    def learn_visits(
        cls, data: Sequences, weights: Floats, columns: list[int], clocks: Any, **options: Any
    ) -> tuple[Self, SequenceRows]:
        """`SequenceEncoder.learn`, for the `columns` that `find_columns` gives."""
        encoder, rows = cls.learn(data, weights, columns, as_numbers_in=columns, **options)
        if not encoder.numeric or encoder.numeric[0].channel != columns[0]:
            raise ValueError("categories must not declare labels for the column of times.")
        encoder = replace(encoder, speeds=encoder._learn_speeds(clocks, data, rows, weights))
        return encoder, encoder._with_gaps_filled(rows)

    @property
    def regressors(self) -> tuple[Any, ...]:
        """The covariates without the time: the numeric ones, and then those with labels."""
        return (*self.numeric[1:], *self.covariates)

    def describing(self, rows: SequenceRows, weights: Floats) -> Self:
        encoder, waits = super().describing(rows, weights), time_at_risk(rows)
        shares = weights[rows.row_of_cell] * (waits > 0)
        # `describing` keeps the quantiles of the values at the first position.
        spread = encoder.numeric[0].describing(waits, shares, np.zeros(len(waits), dtype=np.int64))
        return replace(encoder, waits=spread.first_values) if shares.any() else encoder

    def encode(self, X: Any, by_position: bool = False) -> SequenceRows:
        return self._with_gaps_filled(super().encode(X))

    def fill(self, X: Any, rows: SequenceRows, values: Floats) -> Any:
        data, cells = self._cells_of_visits(X)
        blank, codes = np.zeros(data.starts[-1], dtype=bool), np.full(data.starts[-1], MISSING)
        blank[cells], codes[cells] = rows.states == MISSING, rows.filled(values).states
        states, *others = data.table.columns
        return with_columns(X, data, [self.alphabet.fill(states, blank, codes), *others])

    def missing_columns(self, X: Any, rows: SequenceRows) -> pd.Index:
        data, cells = self._cells_of_visits(X)
        return pd.Index(positions_of(data.starts)[cells[rows.states == MISSING]])

    def given_covariates(self, given: Any, n_rows: int) -> tuple[Floats, Ints]:
        """The numbers and codes of a dict of values, with NaN and MISSING for those not in it."""
        if not (given is None or isinstance(given, Mapping | pd.DataFrame | pd.Series)):
            raise ValueError(
                f"covariates must be a dict of values by name; got {type(given).__name__}."
            )
        numbers = np.full((n_rows, len(self.numeric)), np.nan)
        codes = np.full((n_rows, len(self.covariates)), MISSING, dtype=np.int32)
        pairs = zip(self.regressors, [*numbers.T[1:], *codes.T], strict=True)
        known = {covariate.name: (covariate, column) for covariate, column in pairs}
        for name, value in ({} if given is None else given).items():
            if name not in known:
                raise ValueError(
                    f"covariates names {name!r}, but the model has {list_some(known) or 'none'}."
                )
            values, (covariate, column) = np.array(value, dtype=object).ravel(), known[name]
            if len(values) not in (1, n_rows):
                each = f", or one for each of the {n_rows:,} cases" if n_rows > 1 else ""
                raise ValueError(
                    f"covariates[{name!r}] has {len(values):,} values; give one{each}."
                )
            column[:] = covariate.encode(values, self.missing)
        return numbers, codes

    def _encode(self, data: Sequences, *arguments: Any, **keywords: Any) -> SequenceRows:
        # To leave an absorbing state is like any impossible move, which only `fit` refuses.
        rows = SequenceEncoder._encode(replace(self, absorbing=()), data, *arguments, **keywords)
        rows = replace(rows, absorbing=self.absorbing)
        lacks_time = np.isnan(times_of(rows))
        if len(cells := np.flatnonzero(lacks_time & (rows.states != MISSING))):
            raise _error_at(rows, cells, "has a state but no time", "Fill in the time or drop it")
        kept, visits = np.flatnonzero(~lacks_time), rows
        if lacks_time.any():
            visits = rows.cut(kept, np.ones_like(kept))
            visits = replace(visits, starts=starts_of(~lacks_time)[rows.starts])
        times = times_of(visits)
        if len(cells := np.flatnonzero((np.diff(times, prepend=0) <= 0) & (visits.positions > 0))):
            previous, time = times[cells[0] - 1 : cells[0] + 1]
            problem = f"has the time {time:g} after {previous:g}, which is out of order"
            remedy = "Sort the visits of each case by time"
            if time == previous:
                problem, remedy = f"has the repeated time {time:g}", "Keep one visit for each time"
            raise _error_at(rows, kept[cells], problem, remedy)
        return visits

    def _warn_of_held_numbers(self, rows: SequenceRows, lengths: Ints) -> None:
        """`_with_gaps_filled` does this, as the covariates of a last visit do not matter."""

    def _cells_of_visits(self, X: Any) -> tuple[Sequences, Ints]:
        data, columns = self.read(X)
        return data, np.flatnonzero(~np.isnan(data.numbers(columns[len(self.covariates)])))

    def _learn_speeds(
        self, clocks: Any, data: Sequences, rows: SequenceRows, weights: Floats
    ) -> Floats:
        channels = np.array([covariate.channel for covariate in self.numeric])
        speeds = (channels == channels[0]).astype(float)  # The time can be a covariate too.
        for column, speed in check_clocks(clocks, data, channels.tolist()).items():
            name = data.table.names[column]
            for j in np.flatnonzero((channels == column) & (speeds == 0)).tolist():
                speeds[j] = _average_speed(rows, j, weights, name) if speed is None else speed
        return speeds

    def _with_gaps_filled(self, rows: SequenceRows) -> SequenceRows:
        """A covariate that a visit lacks is as at the last that has it, or else the next.

        A clock has advanced since.
        """
        if not (np.isnan(rows.numbers).any() or rows.covariates.min(initial=0) < 0):
            return rows
        # A visit without a state changes nothing by lacking the covariates too.
        is_used, fixed = (time_at_risk(rows) > 0) & (rows.states >= 0), fixed_covariates(rows)
        rows = replace(rows, numbers=rows.numbers.copy(), covariates=rows.covariates.copy())
        times = times_of(rows)
        for j, values in enumerate([*rows.numbers.T, *rows.covariates.T]):
            is_number = j < len(self.numeric)
            gaps, source = _nearest_given(
                np.isnan(values) if is_number else values == MISSING, rows
            )
            values[gaps] = values[source]
            if is_number and self.speeds[j]:
                values[gaps] += self.speeds[j] * (times[gaps] - times[source])
            elif j not in fixed and is_used[gaps].any():
                warn(
                    f"The covariate {self.regressors[j - 1].name!r} changes within cases, and is "
                    f"carried forward over {is_used[gaps].sum():,} visits that lack it. That can "
                    "bias its effects, so fill them if you can. If it advances with time, name it "
                    "in clocks.",
                    ApproximationWarning,
                )
        return rows


def learn_design(
    encoder: VisitEncoder, rows: SequenceRows, weights: Floats
) -> tuple[CovariateDesign, float]:
    """The design of the covariates at the visits that begin an interval, and its average length."""
    waits, shares = time_at_risk(rows), weights[rows.row_of_cell]
    if not len(used := np.flatnonzero(waits * shares)):
        raise ValueError(
            "No case has a state at a later visit than its first, before it is absorbed, so there "
            "is no rate to estimate. Each row of X must hold all the visits of one case."
        )
    design = CovariateDesign.learn(
        [covariate.name for covariate in encoder.regressors],
        [covariate.alphabet.labels for covariate in encoder.covariates],
        rows.numbers[used, 1:],
        rows.covariates[used],
        shares[used],
    )
    return design, float(np.average(waits[used], weights=shares[used]))


def warn_of_lacking_covariates(design: CovariateDesign, rows: SequenceRows, is_used: Array) -> None:
    """Gaps have been filled, so what a first visit lacks, its whole row does."""
    first = rows.starts[:-1][is_used & (rows.lengths > 0)]
    design.warn_of_gaps(rows.numbers[first, 1:], rows.covariates[first])


def _error_at(rows: SequenceRows, cells: Ints, problem: str, remedy: str) -> ValueError:
    return ValueError(
        f"Row {rows.row_of_cell[cells[0]]} of X {problem}, at visit {rows.positions[cells[0]]} "
        f"(both count from 0). Rows with such times: {len(np.unique(rows.row_of_cell[cells])):,}. "
        f"{remedy}."
    )


def _nearest_given(is_gap: Array, rows: SequenceRows) -> tuple[Ints, Ints]:
    """The gaps in the rows that have any value, and the cell that stands in for each."""
    cells = pd.Series(np.arange(len(is_gap))).mask(is_gap)
    source = cells.groupby(rows.row_of_cell).ffill().groupby(rows.row_of_cell).bfill().to_numpy()
    gaps = np.flatnonzero(is_gap & ~np.isnan(source))
    return gaps, source[gaps].astype(np.int64)


def _average_speed(rows: SequenceRows, column: int, weights: Floats, name: Hashable) -> float:
    known = np.flatnonzero(~np.isnan(rows.numbers[:, column]))
    row = rows.row_of_cell[known]
    shares = weights[row[1:]] * (row[1:] == row[:-1])
    if not shares.any():
        raise ValueError(
            f"No case has the clock {name!r} at two visits. Give its change per unit of time, as "
            f"in clocks={{{name!r}: 1}}."
        )
    elapsed, change = shares @ np.diff(rows.numbers[known][:, [0, column]], axis=0)
    return float(change / elapsed)
