"""Times that have been put in order, and the steps that they make: on a grid, or by period."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import object_array
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats, Ints

# pandas' name for each period, and its length in days.
PERIODS = {
    "year": ("Y", 365.25),
    "quarter": ("Q", 365.25 / 4),
    "month": ("M", 365.25 / 12),
    "week": ("W", 7),
    "day": ("D", 1),
    "hour": ("h", 1 / 24),
    "minute": ("min", 1 / (24 * 60)),
    "second": ("s", 1 / (24 * 60 * 60)),
}
_DECIMALS = 9  # 0.3 / 0.1 is just below 3 in floating point, and must not fall a period early.
_MIN_GRID_FILLED = 0.2
"""With fewer of the grid's steps observed than this, the times are taken to lie on no grid."""


@dataclass(frozen=True)
class Timeline:
    """The distinct values of a column of times, and where each lies in time."""

    values: pd.Index
    moments: pd.Index
    """The number, date or duration that each value stands for."""
    doubt: str | None = None
    """A clause that says why the order is not certain, if it is not."""
    spell: Callable[[Any], Any] = lambda moment: moment
    """Writes any moment as the values are written, to name a step at which nobody was seen."""
    is_order_only: bool = False
    """Whether the moments only number the steps, and say nothing of the time between them."""

    @property
    def has_dates(self) -> bool:
        return isinstance(self.moments, pd.DatetimeIndex)

    @property
    def has_durations(self) -> bool:
        """Whether the moments are durations, as clock times without a date are."""
        return isinstance(self.moments, pd.TimedeltaIndex)

    @property
    def ranks(self) -> Ints:
        """The rank of each value in time. Two spellings of one moment share a rank."""
        return pd.factorize(self.moments, sort=True)[0]

    def in_order(self) -> pd.Index:
        """One value for each rank."""
        return self.values.take(np.unique(self.ranks, return_index=True)[1])

    def as_numbers(self) -> Floats:
        """Numbers stay as they are. Durations become days, and dates the days since the first."""
        if self.is_order_only:
            raise ValueError(
                f"the times {list_some(self.in_order())} have an order but no distances, which "
                "period= and keep_time=True need; give time= a column of numbers or dates."
            )
        moments = self.moments - self.moments.min().normalize() if self.has_dates else self.moments
        if self.has_dates or self.has_durations:
            moments = moments / pd.Timedelta(days=1)
        if not np.isfinite(moments.to_numpy(dtype=np.float64)).all():
            raise ValueError("a time is infinite; correct it.")
        return moments.to_numpy(dtype=np.float64)


class Steps(NamedTuple):
    """The step on which each time, or each row of a table, falls."""

    numbers: Ints
    times_at: Callable[[Ints], pd.Index] | None = None
    """Gives the times that any steps stand for. It is None if steps count each case's visits."""
    notice: str | None = None
    """A sentence for the user, if the times lie on no regular grid."""


_Grid = tuple[Ints, Callable[[Ints], Any]]
"""The step of each moment, counted from 0, and a function from any steps to their moments."""


def find_grid(timeline: Timeline, finest: bool = False) -> Steps | None:
    """Put the values on the coarsest regular grid that holds them all, if there is one.

    With `finest`, a step is one whole unit: 1 for integers, and a month or a day for dates.
    """
    finest = finest or timeline.is_order_only
    if timeline.has_dates:
        grid: _Grid | None = _grid_of_dates(timeline.moments, finest)
    elif timeline.has_durations:
        grid = _grid_of_ticks(timeline.moments)
    else:
        grid = _grid_of_numbers(timeline.moments.to_numpy(), finest)
    if grid is None:
        return None
    steps, moments_at = grid

    def times_at(wanted: Ints) -> pd.Index:
        """The values themselves, and for the steps that have none, values written like them."""
        value_at = {step: i for i, step in enumerate(steps.tolist())}
        positions, distinct = pd.factorize(wanted)
        if all(step in value_at for step in distinct):  # Taking the values keeps their dtype.
            return timeline.values.take([value_at[step] for step in distinct]).take(positions)
        values = timeline.values.tolist()
        times = [
            values[value_at[step]] if step in value_at else timeline.spell(moment)
            for step, moment in zip(distinct, moments_at(distinct).tolist(), strict=True)
        ]
        return pd.Index(object_array(times), tupleize_cols=False).infer_objects().take(positions)

    return Steps(steps, times_at)


def grid_size(timeline: Timeline) -> float:
    """The number of steps from the first value to the last, which is infinite without a grid."""
    grid = find_grid(timeline)
    return np.inf if grid is None else int(grid.numbers.max()) + 1


def _grid_of_integers(numbers: Ints, finest: bool = False) -> _Grid:
    first = numbers.min()
    size = 1 if finest else max(np.gcd.reduce(numbers - first), 1)
    return (numbers - first) // size, lambda steps: first + size * steps


def _grid_of_numbers(numbers: Array, finest: bool) -> _Grid | None:
    if not np.isfinite(numbers).all():
        return None
    if (numbers % 1 == 0).all():
        steps, integers_at = _grid_of_integers(numbers.astype(np.int64), finest)
        return steps, lambda steps: integers_at(steps).astype(numbers.dtype)
    distinct, ranks = np.unique(numbers, return_inverse=True)
    gaps = np.diff(distinct)
    # The smallest gap may span a few steps. Fractions such as twelfths are rounded where they are
    # written, so the other gaps need only come close to whole numbers of steps.
    for steps_in_smallest in range(1, 6):
        n_steps = gaps * steps_in_smallest / gaps.min(initial=np.inf)
        if np.allclose(n_steps, n_steps.round(), rtol=0.02, atol=0):
            ticks = np.concatenate([[0], n_steps.round().cumsum()]).astype(np.int64)
            break
    else:
        return None
    return ticks[ranks], lambda steps: np.interp(steps, ticks, distinct).round(_DECIMALS)


def _grid_of_ticks(moments: pd.DatetimeIndex | pd.TimedeltaIndex) -> _Grid:
    """A grid whose steps all last equally long."""
    steps, ticks_at = _grid_of_integers(moments.asi8 - moments.asi8.min())
    return steps, lambda steps: moments.min() + pd.to_timedelta(ticks_at(steps), moments.unit)


def _grid_of_dates(moments: pd.DatetimeIndex, finest: bool) -> _Grid:
    """A grid of the calendar's months or days, if all the moments have one time of day."""
    local = moments.tz_localize(None)
    days = local.normalize()
    clock = local - days
    if clock.nunique() > 1:
        return _grid_of_ticks(moments)
    is_end = days.is_month_end
    on_one_day = (days.day == days.day.max()) | is_end  # The 30th of each month is 28 February.
    is_monthly = on_one_day.all() or (finest and (is_end | days.is_month_start).all())
    unit = "M8[M]" if is_monthly else "M8[D]"
    steps, units_at = _grid_of_integers(days.to_numpy().astype(unit).astype(np.int64), finest)

    def moments_at(steps: Ints) -> pd.DatetimeIndex:
        dates = pd.DatetimeIndex(units_at(steps).astype(unit).astype(local.dtype))
        if is_monthly:
            day = np.minimum(31 if is_end.all() else days.day.max(), dates.days_in_month)
            dates += pd.to_timedelta(day - 1, unit="D")
        is_summer = np.ones(len(dates), dtype=bool)  # This settles the hour that occurs twice.
        return (dates + clock[0]).tz_localize(moments.tz, is_summer, "shift_forward")

    return steps, moments_at


def schedule(timeline: Timeline, cases: Ints, times: Ints, name: Hashable) -> Steps:
    """Lay the rows of a long table on steps that leave room for gaps.

    Each row has one of the `cases`, and one of the `times`, which are positions in the timeline.
    The steps are those of the regular grid, unless that would be mostly gaps. Failing that, they
    are the distinct times, if the cases share them, and else each case's own visits.
    """

    def share_filled(steps: Ints) -> float:
        spans = pd.Series(steps).groupby(cases).agg(["min", "max"]).to_numpy(dtype=np.float64)
        return len(steps) / (np.diff(spans) + 1).sum()

    grid = find_grid(timeline)
    if grid is not None and share_filled(grid.numbers[times]) >= _MIN_GRID_FILLED:
        return Steps(grid.numbers[times], grid.times_at)
    ranks, distinct = timeline.ranks[times], timeline.in_order()
    notice = f"The times in {name!r} lie on no regular grid, so they count as consecutive visits"
    if len(times) >= 2 * len(distinct) and share_filled(ranks) >= 0.5:
        return Steps(ranks, distinct.take, f"{notice}: {list_some(map(str, distinct))}.")
    return Steps(count_visits(cases, ranks), None, f"{notice} of each case.")


def count_visits(cases: Ints, ranks: Ints) -> Ints:
    """Number each case's rows from 0 in the order of time, and tied ones in their own order."""
    return pd.Series(ranks).groupby(cases).rank(method="first").to_numpy(dtype=np.int64) - 1


def find_periods(timeline: Timeline, period: float | str) -> tuple[Steps, Array]:
    """The period of each value, and whether the value is the very start of its period.

    A name gives periods of the calendar, and a length gives periods that start at its multiples.
    """
    if isinstance(period, str) and isinstance(timeline.values, pd.PeriodIndex):
        timeline = replace(timeline, moments=timeline.values.to_timestamp())
    if timeline.has_dates:  # Days begin at local midnight, summer and winter.
        timeline = replace(timeline, moments=timeline.moments.tz_localize(None))
    moments = timeline.moments
    if isinstance(period, str) and timeline.has_dates:
        periods = moments.to_period(PERIODS[period][0])
        steps = Steps(periods.asi8, lambda n: pd.PeriodIndex.from_ordinals(n, freq=periods.freq))
        return steps, periods.start_time == moments
    times = timeline.as_numbers()
    if isinstance(period, str) and not timeline.has_durations:
        raise ValueError(
            f"the times ({list_some(timeline.in_order(), 3)}) are not dates; give period= a "
            "number in their own unit, such as period=1."
        )
    length = PERIODS[period][1] if isinstance(period, str) else period
    if np.abs(times).max() > 2.0**53 * length:
        raise ValueError(f"period={period!r} is too short for these times; give a longer one.")

    def times_at(numbers: Ints) -> pd.Index:
        starts = numbers * length
        if timeline.has_dates or timeline.has_durations:
            durations = pd.to_timedelta(starts, unit="D").round("ms")
            return moments.min().normalize() + durations if timeline.has_dates else durations
        starts = starts.astype(np.int64) if length % 1 == 0 else starts.round(_DECIMALS)
        return pd.Index([timeline.spell(start) for start in starts.tolist()])

    ratios = (times / length).round(_DECIMALS)
    return Steps(np.floor(ratios).astype(np.int64), times_at), ratios % 1 == 0


def suggest_period(timeline: Timeline, durations: Floats) -> str:
    """Write out the argument for a round period, about as long as the median of `durations`."""
    durations = durations[durations > 0]
    usual = float(np.median(durations)) if len(durations) else 1.0
    if timeline.has_dates or timeline.has_durations:
        nearest = min(PERIODS, key=lambda name: abs(np.log(PERIODS[name][1] / usual)))
        return f"period={nearest!r}"
    return f"period={float(f'{usual:.1g}'):g}"
