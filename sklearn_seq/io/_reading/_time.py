"""The one rule for the order of times, however a column writes them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.labels import sort_labels
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Ints
from sklearn_seq.io._reading import _dates
from sklearn_seq.io._reading._column import is_alphabetical
from sklearn_seq.io._reading._timeline import Timeline, grid_size

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_UNITS = r"st|nd|rd|th|[ _-]?(?:(?:second|minute|min|hour|day|week|wk|month|year|yr)s?|[hdwmy])"


def place_in_time(
    values: Any,
    time_format: str | None = None,
    time_order: Sequence[Any] | None = None,
    is_declared: bool = False,
) -> Timeline:
    """Place distinct values in time. `is_declared` says that someone chose their order."""
    values = pd.Index(values, tupleize_cols=False)
    if time_order is not None:
        return _in_given_order(values, list(time_order))
    if time_format is not None:
        return _in_given_format(values, time_format)
    timeline = _read(values)
    # A declared order overrules what the values say, unless it is the alphabetical one that R's
    # ordered() and Stata's encode declare of their own accord.
    if is_declared and (
        timeline.doubt or not (timeline.moments.is_monotonic_increasing or is_alphabetical(values))
    ):
        return Timeline(values, pd.RangeIndex(len(values)), is_order_only=True)
    return timeline


def _in_given_order(values: pd.Index, order: list[Any]) -> Timeline:
    position_of = {str(value): i for i, value in enumerate(order)}
    if len(position_of) < len(order):
        raise ValueError("time_order= lists a time twice; list each once.")
    absent = [value for value in values if str(value) not in position_of]
    if absent:
        raise ValueError(f"time_order= lacks the time {list_some(absent)}; list every time.")
    moments = pd.Index([position_of[str(value)] for value in values])
    return Timeline(values, moments, spell=lambda moment: order[int(moment)], is_order_only=True)


def _in_given_format(values: pd.Index, time_format: str) -> Timeline:
    texts = values.astype(str)
    try:
        moments = pd.to_datetime(texts, format=time_format, errors="coerce")
    except ValueError as error:
        raise ValueError(f"time_format must be one such as '%d/%m/%Y' ({error}).") from None
    if time_format.startswith(("%d", "%m", "%y", "%H")):
        # Stored as a number, 01122000 has lost its zero, and would be read as 11 February.
        n_digits = len(pd.Timestamp(0).strftime(time_format))
        is_short = texts.str.isdecimal() & (texts.str.len() == n_digits - 1)
        padded = pd.to_datetime(
            texts.where(~is_short, "0" + texts), format=time_format, errors="coerce"
        )
        moments = moments if padded.hasnans else padded
    if moments.hasnans:
        misfit = texts[moments.isna()][0]
        raise ValueError(f"the time {misfit!r} does not match time_format={time_format!r}.")
    return Timeline(values, moments, spell=lambda moment: moment.strftime(time_format))


def _read(values: pd.Index) -> Timeline:
    """Place values by their type, or else by their text, or else by sorting them."""
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        return Timeline(values, values)
    if isinstance(values, pd.PeriodIndex):
        ordinals = pd.Index(values.asi8)
        return Timeline(values, ordinals, spell=lambda n: pd.Period(ordinal=n, freq=values.freq))
    items = values.tolist()
    if all(isinstance(item, Real) for item in items):
        return _read_numbers(values, np.array(items) + 0)  # The sum makes integers of booleans.
    if all(isinstance(item, date) for item in items):
        has_zone = any(getattr(item, "tzinfo", None) for item in items)
        spell = pd.Timestamp.date if type(items[0]) is date else pd.Timestamp
        return Timeline(values, pd.to_datetime(items, utc=has_zone), spell=spell)
    if all(isinstance(item, timedelta) for item in items):
        return Timeline(values, pd.to_timedelta(items))
    if all(isinstance(item, str | Real | date | time) for item in items):
        timeline = _read_text(values)
        if timeline is not None:
            return timeline
    ranks = pd.Index(sort_labels(items), tupleize_cols=False).get_indexer(values)
    has_order = len(items) == 1 or not any(isinstance(item, str) for item in items)
    doubt = None if has_order else "they are neither numbers, dates nor one prefix with a number"
    return Timeline(values, pd.Index(ranks), doubt, is_order_only=True)


def _read_numbers(values: pd.Index, numbers: Array) -> Timeline:
    """Numbers are in their own order, but some lie on the calendar: 202101 follows 202012."""
    for per_year, scale in [(12, 1), (12, 100), (4, 1), (4, 10)]:  # 202012, 2020.12, 20204, 2020.4
        timeline = _read_year_and_part(values, numbers, per_year, scale)
        if timeline is not None:
            return timeline
    if numbers.dtype.kind in "iu" and ((numbers > 1800_00_00) & (numbers < 2100_00_00)).all():
        days = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
        if not days.hasnans:
            return Timeline(values, days, spell=lambda moment: int(moment.strftime("%Y%m%d")))
    doubt = None
    if _end_in_years(numbers):
        doubt = "the numbers may be dates that end in the year"
    elif numbers.dtype.kind == "f" and _are_years(numbers):
        doubt = _year_dot_month([f"{number:.10g}" for number in numbers])[1]
    return Timeline(values, pd.Index(numbers), doubt)


def _are_years(numbers: Array) -> bool:
    return bool(((numbers > 1800) & (numbers < 2100)).all())


def _end_in_years(numbers: Array) -> bool:
    """Whether all look like 112019, 30112019 or 11.2019, and their years are out of order."""
    if not ((numbers > 1) & (numbers < 32_00_0000)).all():
        return False
    digits = np.sort(numbers).astype(np.float64) * (10**4 if numbers.max() < 13 else 1)
    day_and_month, years = np.divmod(digits.round(), 10**4)
    has_month = (day_and_month % 100 <= 12) | (day_and_month // 100 <= 12)
    are_dates = ((years >= 1900) & (years < 2100) & (day_and_month >= 1) & has_month).all()
    return bool(are_dates and (np.diff(years) < 0).any() and np.allclose(digits, digits.round(), 0))


def _read_year_and_part(
    values: pd.Index, numbers: Array, per_year: int, scale: int
) -> Timeline | None:
    """Read `scale` times each number as a year followed by the number of a month or quarter.

    Other numbers may look so by chance. Therefore they must span more than one year, and either
    have a month below 10, or have both a first and a fourth quarter.
    """
    base = 100 if per_year == 12 else 10
    codes = numbers.astype(np.float64) * scale
    if not _are_years(np.floor(codes.round() / base)):
        return None
    years, parts = np.divmod(codes.round().astype(np.int64), base)
    is_exact = np.allclose(codes.round(), codes, 0)
    are_parts = parts.min() >= 1 and parts.max() <= per_year
    is_typical = parts.min() < 10 if per_year == 12 else np.ptp(parts) == 3
    if not (is_exact and are_parts and is_typical and np.ptp(years)):
        return None

    def spell(moment: pd.Timestamp) -> float:
        code = moment.year * base + (moment.month - 1) * per_year // 12 + 1
        return code if scale == 1 else code / scale

    return Timeline(values, _dates.first_days(years, parts, per_year), spell=spell)


def _year_dot_month(texts: list[str]) -> tuple[pd.Index | None, str | None]:
    """Look at texts such as 2020.9 and 2020.11, whose point may divide two whole numbers.

    Return their dates if they are months for certain, since no decimal is written 2020.10 beside
    2020.9. Or else return a doubt, if the two ways to read them give different orders.
    """
    pairs = [text.split(".") for text in texts if re.fullmatch(r"\d+\.\d\d?", text)]
    endings = {ending for _, ending in pairs}
    if len(pairs) < len(texts) or len(set(map(len, endings))) == 1:
        return None, None
    years, months = np.array(pairs).astype(int).T
    are_months = _are_years(years) and months.min() >= 1 and months.max() <= 12
    if are_months and "10" in endings:
        return _dates.first_days(years, months, 12), None
    is_padded = any(re.fullmatch(r"0\d", ending) for ending in endings)
    ends_in_zero = any(re.fullmatch("[1-9]0", ending) for ending in endings)
    decimals = np.array(texts, dtype=np.float64)[np.lexsort((months, years))]
    if (are_months or ends_in_zero) and not is_padded and (np.diff(decimals) <= 0).any():
        return None, "the point may be a decimal mark or divide two numbers"
    return None, None


def _read_text(values: pd.Index) -> Timeline | None:
    """Read the values as numbers, periods, dates or numbered names, whichever fits them all."""
    texts = [unicodedata.normalize("NFKC", str(value)).strip() for value in values]
    is_month_dot_year = all(re.fullmatch(r"(0?[1-9]|1[012])\.(19|20)\d\d", text) for text in texts)
    if not is_month_dot_year and all(re.fullmatch(_NUMBER, text, re.ASCII) for text in texts):
        return _read_written_numbers(values, texts)
    periods = _dates.read_periods(texts)
    if periods is not None:
        spell = _dates.write_time if isinstance(periods, pd.DatetimeIndex) else "({})".format
        return Timeline(values, periods, spell=spell)
    readings = _dates.read_dates(texts)
    return _choose_reading(values, readings) if readings else _read_numbered(values, texts)


def _read_written_numbers(values: pd.Index, texts: list[str]) -> Timeline:
    """Numbers as text say more than their values do, since 2020.10 is not 2020.1."""
    months, doubt = _year_dot_month(texts)
    if months is not None:
        return Timeline(values, months, spell=lambda moment: f"{moment.year}.{moment.month}")
    numbers = pd.to_numeric([text.replace(",", ".") for text in texts])
    timeline = _read_numbers(values, numbers)
    if all(len(text) == 2 and text.isdecimal() for text in texts):
        doubt = _doubt_century(numbers)
    elif _end_in_years(numbers):
        doubt = timeline.doubt
    elif any(re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) for text in texts):
        doubt = "the comma may be a decimal mark or a thousands separator"
    return Timeline(values, timeline.moments, doubt, lambda moment: str(timeline.spell(moment)))


def _doubt_century(numbers: Ints) -> str | None:
    """Doubt numbers of two digits, such as 98, 99, 00, that lie much closer together as years."""
    is_at_both_ends = numbers.min() < 10 and 90 <= numbers.max() < 100
    if is_at_both_ends and 2 * np.ptp(_dates.full_years(numbers.tolist())) < np.ptp(numbers):
        return "the numbers may be years on both sides of 2000"
    return None


def _choose_reading(values: pd.Index, readings: dict[str, pd.Index]) -> Timeline:
    """Of the ways to read the dates, take the one that leaves the fewest gaps.

    That is safe if all ways give one order. Otherwise it is evident only if there are enough
    dates, and no other way leaves them without a gap.
    """
    timelines = [Timeline(values, dates, spell=_dates.write_time) for dates in readings.values()]
    sizes = list(map(grid_size, timelines))
    best = timelines[int(np.argmin(sizes))]
    orders = [timeline.ranks for timeline in timelines]
    if "by" in readings and (best.moments.year % 100 <= 31).all():  # Jan 20 may be a day too.
        days = 100 * best.moments.month + best.moments.year % 100
        orders.append(pd.factorize(days, sort=True)[0])
    is_evident = len(values) >= 6 and sizes.count(len(values)) == 1
    if is_evident or all(np.array_equal(order, best.ranks) for order in orders):
        return best
    doubt = "day, month and year cannot be told apart"
    return Timeline(values, timelines[0].moments, doubt, _dates.write_time)


def _read_numbered(values: pd.Index, texts: list[str]) -> Timeline | None:
    """Read texts that share a prefix or a unit, and differ in a number: wave10, or 6 months.

    A dash is at first a minus only after a space, as in "Day -7", so that wave-8 is the eighth.
    If the prefixes then differ, as those of t-1 and t0 do, every dash is a minus.
    """
    for number in (r"(?:(?<![^ ])-)?\d+", r"[-+]?\d+"):
        pattern = re.compile(rf"(\D*?)({number})({_UNITS})?", re.IGNORECASE)
        matches = list(filter(None, map(pattern.fullmatch, texts)))
        prefixes = {match[1].casefold().rstrip() for match in matches}
        units = {re.sub(r"^(st|nd|rd|th)$|s$", "", (match[3] or "").lower()) for match in matches}
        if len(matches) == len(texts) and len(prefixes) == len(units) == 1:
            break
    else:
        return None
    n_digits = min(len(match[2]) for match in matches)
    numbers = np.array([int(match[2]) for match in matches])
    timeline = _read_numbers(values, numbers)
    doubt = _doubt_century(numbers) if n_digits == 2 else timeline.doubt

    def spell(moment: Any) -> str:
        return f"{matches[0][1]}{timeline.spell(moment):0{n_digits}}{matches[-1][3] or ''}"

    return Timeline(values, timeline.moments, doubt, spell)
