"""Users' visits as rows of codes, whose first numeric column is the time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from sklearn_seq._data.frames import holds_numbers
from sklearn_seq._data.labels import MISSING, declared_per_column
from sklearn_seq._data.sequences import Sequences, find_channels
from sklearn_seq._regression import CovariateDesign, fixed_covariates
from sklearn_seq._sequences import (
    SequenceEncoder,
    SequenceRows,
    check_clocks,
    encode_values,
    with_columns,
)
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning


def times_of(rows: SequenceRows) -> Floats:
    return rows.numbers[:, 0]


def successive(rows: SequenceRows, is_marked: Array) -> tuple[Ints, Ints]:
    """Each marked cell that has a later one in its row, and the next such one."""
    cells = np.flatnonzero(is_marked)
    in_one_row = np.diff(rows.row_of_cell[cells]) == 0
    return cells[:-1][in_one_row], cells[1:][in_one_row]


def time_at_risk(rows: SequenceRows) -> Floats:
    """Per visit, the time to the next; 0 once the case is absorbed or no later state is seen."""
    is_followed = rows.positions < rows.lifetimes()[rows.row_of_cell] - 1
    return np.diff(times_of(rows), append=0.0) * is_followed


def find_columns(data: Sequences, time: Any, covariates: Any, categories: Any) -> list[int]:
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
    # Only a flat list of categories is for the states alone.
    is_nested = is_list_like(categories) and all(map(is_list_like, categories))
    is_by_column = is_nested or isinstance(categories, Mapping)
    if is_by_column and declared_per_column(categories, data.table.names)[column] is not None:
        raise ValueError("categories must not declare labels for the column of times.")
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
        # The time is a clock itself, and can be a covariate too.
        declared = check_clocks(clocks, data, columns) | {columns[0]: 1.0}
        speeds = np.zeros(len(encoder.numeric))
        for j, covariate in enumerate(encoder.numeric):
            speed = declared.get(covariate.channel, 0.0)
            speeds[j] = _average_speed(rows, j, weights, covariate.name) if speed is None else speed
        encoder = replace(encoder, speeds=speeds)
        return encoder, encoder._with_gaps_filled(rows)

    @property
    def regressors(self) -> tuple[Any, ...]:
        """The covariates without the time: the numeric ones, and then those with labels."""
        return (*self.numeric[1:], *self.covariates)

    def describing(self, rows: SequenceRows, weights: Floats) -> Self:
        """Learn the distribution of the waits between visits too."""
        encoder, waits = super().describing(rows, weights), time_at_risk(rows)
        shares = weights[rows.row_of_cell] * (waits > 0)
        # A covariate keeps the quantiles of its first values, so all waits pass for such.
        spread = encoder.numeric[0].describing(waits, shares, np.zeros(len(waits), dtype=np.int64))
        return replace(encoder, waits=spread.first_values) if shares.any() else encoder

    def encode(self, X: Any, by_position: bool = False) -> SequenceRows:
        return self._with_gaps_filled(super().encode(X))

    def fill(self, X: Any, rows: SequenceRows, values: Floats) -> Any:
        data, cells = self._cells_of_visits(X)
        blank, codes = np.zeros(data.starts[-1], dtype=bool), np.full(data.starts[-1], MISSING)
        blank[cells] = rows.states == MISSING
        codes[cells] = rows.filled(values).states
        states, *others = data.table.columns
        return with_columns(X, data, [self.alphabet.fill(states, blank, codes), *others])

    def missing_columns(self, X: Any, rows: SequenceRows) -> pd.Index:
        data, cells = self._cells_of_visits(X)
        return pd.Index(positions_of(data.starts)[cells[rows.states == MISSING]])

    def given_covariates(self, covariates: Any, n_rows: int) -> tuple[Floats, Ints]:
        """The numbers and codes of a dict of values, with NaN and MISSING for those not in it."""
        if isinstance(covariates, pd.Series):
            covariates = covariates.to_dict()
        numbers = np.full((n_rows, len(self.numeric)), np.nan)
        codes = np.full((n_rows, len(self.covariates)), MISSING, dtype=np.int32)
        columns = [*codes.T, *numbers.T[1:]]
        without_time = replace(self, numeric=self.numeric[1:])
        for j, values in encode_values(without_time, covariates, (n_rows,)).items():
            columns[j][:] = values
        return numbers, codes

    def _encode(self, data: Sequences, *arguments: Any, **keywords: Any) -> SequenceRows:
        # To leave an absorbing state is like any impossible move, which only `fit` refuses.
        rows = SequenceEncoder._encode(replace(self, absorbing=()), data, *arguments, **keywords)
        rows = replace(rows, absorbing=self.absorbing)
        has_time = ~np.isnan(times_of(rows))
        is_undated = ~has_time & (rows.states != MISSING)
        if is_undated.any():
            cells = np.flatnonzero(is_undated)
            raise _error_at(rows, cells, "has a state but no time", "Fill in the time or drop it")
        earlier, later = successive(rows, has_time)
        is_misplaced = times_of(rows)[later] <= times_of(rows)[earlier]
        if is_misplaced.any():
            first = is_misplaced.argmax()
            previous, time = times_of(rows)[[earlier[first], later[first]]]
            problem = f"has the time {time:g} after {previous:g}, which is out of order"
            if time == previous:
                problem = f"has the repeated time {time:g}"
            remedy = "Sort the visits of each case by time, and keep one for each time"
            raise _error_at(rows, later[is_misplaced], problem, remedy)
        if has_time.all():
            return rows
        cells = np.flatnonzero(has_time)
        return replace(
            rows.cut(cells, np.ones_like(cells)), starts=starts_of(has_time)[rows.starts]
        )

    def _warn_of_held_numbers(self, rows: SequenceRows, lengths: Ints) -> None:
        """`_with_gaps_filled` warns instead, and spares last visits, which need no covariates."""

    def _cells_of_visits(self, X: Any) -> tuple[Sequences, Ints]:
        """`X` as it reads, and the cells of it that are not padding."""
        data, columns = self.read(X)
        return data, np.flatnonzero(~np.isnan(data.numbers(columns[len(self.covariates)])))

    def _with_gaps_filled(self, rows: SequenceRows) -> SequenceRows:
        """A covariate that a visit lacks is as at the last that has it, or else the next.

        A clock has advanced since.
        """
        if not (np.isnan(rows.numbers).any() or rows.covariates.min(initial=0) < 0):
            return rows
        # A visit without a state changes nothing by lacking the covariates too.
        matters = (time_at_risk(rows) > 0) & (rows.states >= 0)
        fixed = fixed_covariates(rows)
        rows = replace(rows, numbers=rows.numbers.copy(), covariates=rows.covariates.copy())
        times = times_of(rows)
        for j, values in enumerate([*rows.numbers.T, *rows.covariates.T]):
            is_number = j < len(self.numeric)
            is_gap = np.isnan(values) if is_number else values == MISSING
            gaps, source = _nearest_given(is_gap, rows)
            values[gaps] = values[source]
            if is_number and self.speeds[j]:
                values[gaps] += self.speeds[j] * (times[gaps] - times[source])
            elif j not in fixed and matters[gaps].any():
                warn(
                    f"The covariate {self.regressors[j - 1].name!r} changes within cases, and is "
                    f"carried forward over {matters[gaps].sum():,} visits that lack it. That can "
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
    cells = np.flatnonzero(waits * shares)
    if not len(cells):
        raise ValueError(
            "No case has a state at a later visit than its first, before it is absorbed, so there "
            "is no rate to estimate. Each row of X must hold all the visits of one case."
        )
    design = CovariateDesign.learn(
        [covariate.name for covariate in encoder.regressors],
        [covariate.alphabet.labels for covariate in encoder.covariates],
        rows.numbers[cells, 1:],
        rows.covariates[cells],
        shares[cells],
    )
    return design, float(np.average(waits[cells], weights=shares[cells]))


def warn_of_lacking_covariates(design: CovariateDesign, rows: SequenceRows, is_used: Array) -> None:
    """Warn of the rows that are used. Gaps are filled, so a first visit speaks for its row."""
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
    """The change of a numeric covariate per unit of time, between the visits that have it."""
    earlier, later = successive(rows, ~np.isnan(rows.numbers[:, column]))
    shares = weights[rows.row_of_cell[later]]
    if not shares.any():
        raise ValueError(
            f"No case has the clock {name!r} at two visits. Give its change per unit of time, as "
            f"in clocks={{{name!r}: 1}}."
        )
    changes = shares @ (rows.numbers[later] - rows.numbers[earlier])
    return float(changes[column] / changes[0])
