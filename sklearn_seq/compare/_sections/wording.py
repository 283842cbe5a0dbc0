"""Numbers, labels and steps as a reader would write them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

Writer = Callable[[float, float], str]
"""Takes a value, and the size of the differences that it must show."""


def percent(share: float, size: float = 1.0) -> str:
    """A share that is neither 0 nor 1 is never written as one of them."""
    if 0 < share < 0.0005 or 0.9995 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}" if 0 < share < 1 else f"{share:.0%}"


def number(value: float, size: float) -> str:
    """Write a number with one decimal place, or with as many as show two digits of `size`."""
    if not math.isfinite(value):
        return "−∞" if value < 0 else "∞"
    decimals = min(max(1 - math.floor(math.log10(size or 1.0)), 1), 8)
    return f"{value:,.{decimals}f}".replace("-", "−")


def count(n: float, noun: str = "") -> str:
    return f"{n:,.0f} {noun}{'' if n == 1 else 's'}" if noun else f"{n:,.0f}"


def with_range(value: float, lower: float, upper: float, write: Writer) -> tuple[str, str]:
    """Write an estimate and its interval, with no more digits than the interval's width merits."""
    width = upper - lower if math.isfinite(upper - lower) else 0.0
    size = max(2 * width, abs(value) / 10)
    bounds = "no interval" if math.isnan(lower) else f"{write(lower, size)} to {write(upper, size)}"
    return write(value, size), bounds


def in_sentence(row: Any, write: Writer) -> str:
    """An estimate and its interval, from the attributes `estimate`, `lower` and `upper`."""
    value, bounds = with_range(row.estimate, row.lower, row.upper, write)
    return f"{value} ({bounds})"


def in_cell(row: Any, write: Writer) -> str:
    if math.isnan(row.estimate):
        return "–"
    return "\n".join(with_range(row.estimate, row.lower, row.upper, write))


def column(table: Any, write: Writer) -> list[str]:
    """A cell for each row of a table of estimates."""
    return [in_cell(row, write) for row in table.itertuples()]


def quoted(label: Any) -> str:
    return f"“{label}”"


def step_name(name: Any) -> str:
    """A year, a date or a column's name can stand alone, but a small number cannot."""
    is_small_number = str(name).replace(".", "", 1).isdecimal() and float(name) < 1000
    return f"step {name}" if is_small_number else str(name)


def listed(items: Sequence[str], limit: int = 6) -> str:
    items = list(items) if len(items) <= limit else [*items[:limit], f"{len(items) - limit} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
