"""The rules for the names of steps, which differ only in a number, a month or a date."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import pandas as pd

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, 9)
}
_NUMBER_OR_MONTH = rf"\d+|(?<![a-z])(?:{'|'.join(MONTH_NUMBERS)})(?![a-z])"
_TIME = re.compile(rf"(?:(?:-(?=\d))?(?:{_NUMBER_OR_MONTH})[\W_]*)+")
# The waves before and after the numbered ones often have words like these in their names.
_WORD_FOR_A_WAVE = re.compile(
    r"base|start|init|first|origin|screen|entry|admission|before|after|follow|current|discharge"
    r"|exit|last|final|^end|(?<![a-z])(pre|post|bl|now)(test|op)?(?![a-z])|^birth$"
)


def stem(name: Hashable) -> str:
    """What the name of a step shares with the others: it is in lower case, with 0 for the time."""
    without_lead = re.sub(r"(?<=.)\+\d+$", "", str(name))  # `extend` appends +1, +2.
    return _TIME.sub("0", without_lead.casefold())


def series_of_names(names: Iterable[Hashable]) -> list[list[Hashable]]:
    """The groups of two or more names that share a stem, the largest first."""
    series = defaultdict(list)
    for name in names:
        series[stem(name)].append(name)
    return sorted((group for group in series.values() if len(group) > 1), key=len, reverse=True)


def unlike_steps(names: Sequence[Hashable], fewest_steps: int) -> list[Hashable]:
    """The names that are not like those of steps, if a series of steps outnumbers them."""
    stems = Counter(x for x in map(stem, names) if "0" in x or _WORD_FOR_A_WAVE.search(x))
    roots = {re.sub(r"[\W_]*0$", "", x) for x in stems}  # "state" leads up to "state.1".
    others = [name for name in names if stem(name) not in stems and stem(name) not in roots]
    return others if max(stems.values(), default=0) >= max(len(others), fewest_steps) else []


def are_sorted_as_text(steps: Sequence[Hashable]) -> bool:
    """Whether the names run as a pivot sorts them, and not by time: t1, t10, t11, t2."""
    names = [name for name in steps if isinstance(name, str)]
    if len(names) < len(steps) or names != sorted(names) or len(set(map(stem, names))) > 1:
        return False
    found = [re.findall(_NUMBER_OR_MONTH, name.casefold()) for name in names]
    if any(len(parts) != 1 for parts in found):
        return False
    times = [MONTH_NUMBERS.get(part) or int(part) for (part,) in found]
    return times != sorted(times)


def next_name(
    steps: Sequence[Hashable], fitted: Sequence[Hashable], taken: Sequence[Hashable]
) -> Hashable:
    """A name for the column after `steps`, which is not among those `taken`.

    It is the one that follows among the `fitted` steps, or else the next in time, as t6 after t5.
    Where that is not clear, the last name gets +1, +2 and so on.
    """
    last = steps[-1]
    name = fitted[fitted.index(last) + 1] if last in fitted[:-1] else _next_time(steps)
    if name is None or name in taken:
        counted = re.fullmatch(r"(.*\+)(\d+)", str(last))
        name = f"{counted[1]}{int(counted[2]) + 1}" if counted else f"{last}+1"
    return f"{name}+1" if name in taken else name


def _next_time(steps: Sequence[Any]) -> Any:
    """What follows rising numbers, dates, or names with one number; None if that is not clear."""
    if all(isinstance(step, pd.Timestamp) for step in steps):
        unit = pd.DatetimeIndex(steps[-3:], freq="infer").freq
        return None if unit is None else steps[-1] + unit
    recent = steps[-2:]
    if any(all(isinstance(step, kind) for step in recent) for kind in (Real, pd.Period)):
        if len(recent) == 1:
            return recent[0] + 1
        return recent[1] + (recent[1] - recent[0]) if recent[1] > recent[0] else None
    matches = [re.fullmatch(r"(\D*)(\d+)", str(step)) for step in recent]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(recent) or parts[0][0] != parts[-1][0]:
        return None
    number = _next_time([int(digits) for _, digits in parts])
    prefix, digits = parts[-1]
    return None if number is None else prefix + str(number).zfill(len(digits))
