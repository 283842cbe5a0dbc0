"""Dates, periods and clock times that are written as text, or spread over several columns.

pandas guesses a date's format from the first cell. Here every format is tried on the whole column,
so that the caller can see when day and month cannot be told apart.
"""

import re
from collections.abc import Hashable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.step_names import MONTH_NUMBERS

_CLOCK = re.compile(
    r"(?:^|[\sT:,]+)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?|(?=\s*[ap]\.?m))"  # 9:30, or 9 am
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_ORDINAL_OR_WEEKDAY = re.compile(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
# The fields of a date, as in strftime: d is the day, m the month's number, b its name, and Y and y
# the year in four digits and in two.
_NUMERIC_ORDERS = ["Ymd", "dmY", "mdY", "dmy", "mdy", "ymd", "Ym", "mY"]
_NAMED_ORDERS = ["dbY", "bdY", "Ybd", "dby", "bdy", "bY", "Yb", "by"]
PERIODS_A_YEAR = {"m": 12, "q": 4, "h": 2, "w": 52}

_UNIT = re.compile(r"year|quarter|month|week|day|date|hour|minute|second")
# How columns with these units in their names are written as one time.
_TEMPLATES = [
    "{year}q{quarter}",
    "{year}-W{week:0>2}",
    "{year}-{month:0>2}-01",
    *(
        day + clock
        for day in ["{year}-{month:0>2}-{day:0>2}", "{date}"]
        for clock in [
            "",
            " {hour:0>2}:00:00",
            " {hour:0>2}:{minute:0>2}:00",
            " {hour:0>2}:{minute:0>2}:{second:0>2}",
        ]
    ),
]


def read_dates(texts: list[str]) -> dict[str, pd.Index]:
    """Each way in which all `texts` can be read as dates or clock times, by its order of fields."""
    if all(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
        has_zone = any(re.search(r":.*[-+Z]", text) for text in texts)
        parsed = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=has_zone)
        if not (has_zone or parsed.hasnans):
            return {"Ymd": parsed}
    days, seconds, offsets = zip(*map(_split_clock, texts), strict=True)
    if np.isnan(seconds).any():
        return {}
    # The same hour on each day stays that hour through a change of the clocks. Others become UTC.
    clocks = pd.to_timedelta(np.subtract(seconds, offsets if np.ptp(seconds) else 0), unit="s")
    if not any(days):
        return {"": clocks}
    positions, distinct = pd.factorize(np.array(days, dtype=object))
    fields = list(map(_as_fields, distinct))
    readings = {}
    for order in _NUMERIC_ORDERS + _NAMED_ORDERS:
        # A short year comes first only in imitation of ISO dates, and so only with dashes.
        dates = _read_days(fields, order) if order != "ymd" or "-" in days[0] else None
        if dates is not None:
            readings[order] = dates.take(positions) + clocks
    return readings


def _split_clock(text: str) -> tuple[str, float, float]:
    """The text before a clock time, the seconds since midnight, and the zone's offset in seconds.

    The seconds are NaN if no clock shows that time.
    """
    match = _CLOCK.search(text)
    if not match:
        return text, 0.0, 0.0
    hour, minute, second = (float(part or 0) for part in match.group("hour", "minute", "second"))
    if minute > 59 or second > 60 or hour > (12 if match["half"] else 24):
        return text, np.nan, 0.0
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    zone = re.sub(r"[^-+\d]", "", match["zone"] or "").ljust(5, "0")  # such as +0200
    offset = (3600 * int(zone[1:3]) + 60 * int(zone[3:])) * (-1 if zone[0] == "-" else 1)
    return text[: match.start()], 3600 * hour + 60 * minute + second, offset


def _as_fields(day: str) -> str:
    """Write a date in one style, whatever the locale: "Mon, Jan 3rd 2020" is "b1/3/2020/"."""
    parts = re.findall(r"\d+|[^\W\d_]+", _ORDINAL_OR_WEEKDAY.sub("", day.lower()))
    return "".join(f"b{MONTH_NUMBERS[p]}/" if p in MONTH_NUMBERS else f"{p}/" for p in parts)


def _read_days(fields: list[str], order: str) -> pd.DatetimeIndex | None:
    """The dates, if all of them exist when their fields are taken in this order."""
    pattern = "".join("b%m/" if field == "b" else f"%{field}/" for field in order)
    try:
        dates = pd.to_datetime(fields, format=pattern)
    except ValueError:
        return None
    if dates.hasnans:  # pandas takes an empty text for a missing date.
        return None
    if "y" in order:
        years = full_years((dates.year % 100).tolist())
        dates = pd.DatetimeIndex(
            [day.replace(year) for day, year in zip(dates, years, strict=True)]
        )
    return dates if dates.year.min() > 1700 and dates.year.max() < 2200 else None


def full_years(years: list[int]) -> list[int]:
    """Give years of two digits the centuries that keep them closest together.

    On a circle of a hundred years, the first is the one that follows the widest gap.
    """
    distinct = sorted(set(years))
    first = distinct[int(np.diff(distinct, prepend=distinct[-1] - 100).argmax())]
    start = first + (1900 if first > 40 else 2000)
    return [start + (year - first) % 100 for year in years]


def read_periods(texts: list[str]) -> pd.Index | None:
    """Read texts such as 2020m1, 2020-Q3, Q3 2020, 2020-W05 or 2019/20, or return None.

    A period becomes its first day. Seasons and Stata's weeks have none, and are only numbered.
    """
    seasons = [re.fullmatch(r"(\d{4}) ?[-/–] ?(\d\d|\d{4})", text) for text in texts]
    if all(match and (int(match[2]) - int(match[1])) % 100 == 1 for match in seasons):
        return pd.Index([int(text[:4]) for text in texts])
    # The year stands before the letter and its number, or else after them.
    pattern = re.compile(r"(?i)(?:(\d{4})[-_ .:/]*)?([mqhw])(\d{1,2})(?(1)|[-_ ./]+(\d{4}))")
    matches = list(filter(None, map(pattern.fullmatch, texts)))
    if len(matches) < len(texts) or len({match[2].lower() for match in matches}) > 1:
        return None
    years = np.array([int(match[1] or match[4]) for match in matches])
    numbers = np.array([int(match[3]) for match in matches])
    unit = matches[0][2].lower()
    if numbers.min() < 1 or numbers.max() > PERIODS_A_YEAR[unit] + (unit == "w"):
        return None
    if unit != "w":
        return first_days(years, numbers, PERIODS_A_YEAR[unit])
    if matches[0][2] == "w" and numbers.max() <= 52:  # Stata's years all have 52 weeks.
        return pd.Index(52 * years + numbers - 1)
    mondays = pd.DatetimeIndex([date.fromisocalendar(year, 1, 1) for year in years.tolist()])
    return mondays + pd.to_timedelta(7 * (numbers - 1), unit="D")


def first_days(years: Any, numbers: Any, per_year: int) -> pd.DatetimeIndex:
    """The first day of each month, quarter or half, which `numbers` count from 1 in each year."""
    months = 12 * (years - 1970) + (numbers - 1) * (12 // per_year)
    return pd.DatetimeIndex(months.astype("M8[M]").astype("M8[s]"))


def write_time(moment: Any) -> str:
    """A time as text, without a clock that says midnight."""
    return str(moment).removesuffix(" 00:00:00").removeprefix("0 days ")


def join_date_parts(names: list[Hashable], rows: list[list[str]]) -> list[str] | None:
    """Write each row of parts as one date, or return None if the columns are no parts of a date."""
    units = ["".join(_UNIT.findall(str(name).lower())) for name in names]
    templates = [each for each in _TEMPLATES if sorted(_UNIT.findall(each)) == sorted(units)]
    dates = [dict(zip(units, row, strict=True)) for row in rows]
    # The years 1, 2 and 3 of a study lie on no calendar.
    if not templates or any(len(parts["year"]) != 4 for parts in dates if "year" in parts):
        return None
    # The cells may have their own letter, as in Q3 and W05.
    return [re.sub("(?i)(?<=q)q|(?<=-W)w", "", templates[0].format(**parts)) for parts in dates]
