"""Write numbers and lists for the report."""

import math
from collections.abc import Iterable


def number(value: float) -> str:
    """Write a number whole above a thousand, with two decimals above one, and with three digits below."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    if abs(value) < 1:
        return f"{round(value, 4) + 0.0:.3g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}"


def rating(value: float) -> str:
    """Write a number that the user gave, without trailing zeros."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def euros(value: float) -> str:
    if abs(value) >= 1e7:
        return f"{value / 1e6:,.1f} million EUR"
    return f"{value:,.0f} EUR" if abs(value) >= 100 else f"{round(value, 2) + 0.0:.2f} EUR"


def percent(value: float) -> str:
    if 0 < value < 0.01:
        return "under 0.01%"
    return f"{value:.2g}%" if value < 10 else f"{value:,.0f}%"


def span(values: Iterable[float]) -> str:
    """Write the range from the lowest to the highest, or the one value of all."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([rating(ordered[0]), rating(ordered[-1])]))


def count(n: int, one: str, many: str | None = None) -> str:
    return f"{n:,} {one if n == 1 else many or one + 's'}"


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def duration(hours: float) -> str:
    if hours > 72 and abs(hours - 24 * round(hours / 24)) <= 1:  # the clock may have changed
        hours = 24 * round(hours / 24)
    if hours <= 48 or hours % 24:
        return "1 hour" if hours == 1 else f"{hours:,g} hours"
    return "a year" if hours in (365 * 24, 366 * 24) else f"{hours / 24:,g} days"
