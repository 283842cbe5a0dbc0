"""Covariates that advance with time, such as age."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_seq._data.frames import as_list, holds_numbers
from sklearn_seq._data.sequences import Sequences, find_channels
from sklearn_seq._utils.checks import check_number
from sklearn_seq._utils.ragged import positions_of, rows_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# An age in whole years fails to rise now and then, as interviews move within the year, and a few
# are mistyped. A count of children never falls either, but rises far less often.
_LEAST_RISES, _MOST_FALLS = 0.8, 0.02


def check_clocks(clocks: Any, data: Sequences, covariates: Sequence[int]) -> dict[int, Any]:
    """Check the argument `clocks`, and return the step that it gives each, or None, by column.

    A clock that is not among the columns of the `covariates` is left out.
    """
    if not isinstance(clocks, Mapping):
        clocks = dict.fromkeys(as_list(clocks))
    steps = {}
    for key, step in clocks.items():
        (column,) = find_channels(data, [key], "clocks")
        name = data.table.names[column]
        check_number(f"clocks[{name!r}]", step, -np.inf, also=[None])
        if not holds_numbers(data.table.columns[column]):
            raise ValueError(f"clocks selects {name!r}, which does not hold numbers; convert it.")
        if column in covariates:
            steps[column] = step
        elif data.form == "table":  # It would be taken as a step.
            raise ValueError(f"clocks selects {name!r}, which is not among the covariates; add it.")
    return steps


def learn_clocks(
    clocks: Any, data: Sequences, covariates: Sequence[int], weights: Floats
) -> dict[int, float]:
    """The step of each clock by its column: the declared one, or else the average."""
    return {
        column: _average_step(data, column, weights) if step is None else float(step)
        for column, step in check_clocks(clocks, data, covariates).items()
    }


def read_clock(data: Sequences, column: int, step: float) -> Floats:
    """The value of a clock in each cell. A wide frame gives that of the first step."""
    values = data.per_cell(data.numbers(column))
    if data.form == "table":
        return values + step * positions_of(data.starts)
    return advanced(values, data.starts, step)


def advanced(values: Floats, starts: Ints, step: float) -> Floats:
    """Fill each NaN: in a line between its known neighbours, or else by `step` from the nearest."""
    gaps, known = np.flatnonzero(np.isnan(values)), np.flatnonzero(~np.isnan(values))
    if not (len(gaps) and len(known)):
        return values
    row = rows_of(gaps, starts)
    place = np.searchsorted(known, gaps)
    before, after = known.take(place - 1, mode="clip"), known.take(place, mode="clip")
    has_before = (starts[row] <= before) & (before < gaps)
    has_after = (gaps < after) & (after < starts[row + 1])
    between = (values[after] - values[before]) / np.maximum(after - before, 1)
    slope = np.where(has_before & has_after, between, step)
    anchor = np.where(has_before, before, after)
    filled = values.copy()
    filled[gaps] = values[anchor] + slope * (gaps - anchor)
    filled[gaps[~(has_before | has_after)]] = np.nan
    return filled


def steady_step(data: Sequences, column: int) -> float:
    """The average step of a column of numbers that nearly always rise, and 0 for any other."""
    if not (data.has_channels and holds_numbers(data.table.columns[column])):
        return 0.0
    change, n_steps, _ = _changes(data.numbers(column), data.starts)
    if not len(change) or np.mean(change > 0) < _LEAST_RISES or np.mean(change < 0) > _MOST_FALLS:
        return 0.0
    return float(change.sum() / n_steps.sum())


def is_held(is_given: Array, starts: Ints, lengths: Ints) -> bool:
    """Whether a row has a covariate in its first `lengths` cells, but not at both their ends."""
    first, last = starts[:-1][lengths > 0], (starts[:-1] + lengths - 1)[lengths > 0]
    n_before = starts_of(is_given)
    has_any = n_before[last + 1] > n_before[first]
    return bool((has_any & ~(is_given[first] & is_given[last])).any())


def warn_of_held_clock(name: Hashable, step: float, where: str, remedy: str) -> None:
    warn(
        f"The covariate {name!r} changed by about {step:g} a step in fit, and is now held at its "
        f"last value {where}. If it advances with time, fit with clocks=[{name!r}]. {remedy}",
        InputWarning,
    )


def _changes(values: Floats, starts: Ints) -> tuple[Floats, Ints, Ints]:
    """From each known value to the next in its row: the change, the steps between, and the row."""
    known = np.flatnonzero(~np.isnan(values))
    row = rows_of(known, starts)
    within = row[1:] == row[:-1]
    return np.diff(values[known])[within], np.diff(known)[within], row[1:][within]


def _average_step(data: Sequences, column: int, weights: Floats) -> float:
    """The weighted average change of a clock per step; 1, with a warning, if no row shows any."""
    name = data.table.names[column]
    if data.form != "table":
        change, n_steps, row = _changes(data.numbers(column), data.starts)
        if weights[row].any():
            return float(weights[row] @ change / (weights[row] @ n_steps))
    warn(
        f"No row has the clock {name!r} at two steps, so it is taken to advance by 1 a step. Say "
        f"so, or give another step, with clocks={{{name!r}: 1}}.",
        InputWarning,
    )
    return 1.0
