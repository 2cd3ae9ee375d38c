"""Read hours and periods that are numbered within their day, as clock times."""

import datetime as dt
import re
from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, past_midnight
from pp_sdp.files.names import names_hours, names_part, names_periods, names_series
from pp_sdp.files.stamps import period_number
from pp_sdp.files.table import Table
from pp_sdp.files.zones import day_change, offset_at, zones_changing

_PERIODS_A_DAY = (24, 48, 96, 144, 288)  # from hours down to five minutes
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)
_NEARLY_ALL = 0.9  # leaves room for damaged rows and clock changes
_HALF_HOUR_NAME = re.compile(r"(?i)^(?!.*imbalance).*(settlement|half)|^sp$")


class Periods(NamedTuple):
    columns: list[int]
    name: str
    labels: list[str]
    numbers: np.ndarray
    minutes: np.ndarray | None = None  # where a second column divides the hours: each part's start

    @property
    def are_hours(self) -> bool:
        return names_hours(self.name) or bool(re.fullmatch(r"(?i)h[a-z ]*\d+", self.labels[0]))


def counts_a_day(numbers: Collection[int]) -> bool:
    """Tell whether the numbers run from 0 or 1 through a whole day."""
    distinct = set(numbers)
    first = min(distinct, default=2)
    return first <= 1 and max(distinct) - first < len(distinct) + 1 and _periods_a_day(len(distinct)) is not None


def _periods_a_day(count: int) -> int | None:
    """Return the periods of an ordinary day, if `count` are those of a day of 23, 24 or 25 hours."""
    return next((periods for periods in _PERIODS_A_DAY if count * 24 / periods in (23, 24, 25)), None)


def find_periods(table: Table, dates: list[str]) -> Periods | None:
    """Return the column that numbers the rows of each date: by its name, or else because it counts through each day."""
    counts = [periods for j in range(len(table.names)) if (periods := _as_periods(table, j, dates))]
    hours = [periods for periods in counts if periods.are_hours]
    others = [periods for periods in counts if names_periods(periods.name)]
    divided = [_divided(hours[0], table, j, dates) for j in range(len(table.names)) if hours]
    whole_days = [periods for periods in others if counts_a_day(periods.numbers)]
    hours.sort(key=lambda periods: not names_part(periods.name, "hour"))
    named = whole_days + hours + [periods for periods in counts if names_part(periods.name, "hour")] + others
    unnamed = [periods for periods in counts if _counts_each_day(periods, dates)]
    return next(filter(None, [*divided, *named, *unnamed]), None)


def _as_periods(table: Table, column: int, dates: list[str]) -> Periods | None:
    """Return a column of numbered labels that change within a day. A damaged label gets the number -1."""
    name = table.names[column]
    if period_number(table.first_cell(column)) is None and period_number(table.last_cell(column)) is None:
        return None
    labels = table.cells(column)
    numbers = {label: period_number(label) for label in set(labels)}
    read = np.array([-1 if numbers[label] is None else numbers[label] for label in labels])
    distinct = np.unique(read[read >= 0])
    # A value such as "full-load hours" has a telling name too, but it does not take every number in its range.
    is_a_count = (read >= 0).mean() > _NEARLY_ALL and len(distinct) > _NEARLY_ALL * (np.ptp(distinct) + 1)
    is_period = (is_a_count or names_part(name, "hour")) and len(set(zip(dates, labels, strict=True))) > len(set(dates))
    return Periods([column], name, labels, read) if is_period else None


def _counts_each_day(periods: Periods, dates: list[str]) -> bool:
    """Tell whether a column with no telling name counts through each day anew, as no measured value does."""
    same_day = np.array(dates[1:]) == np.array(dates[:-1])
    moves = np.abs(np.diff(periods.numbers))
    counts_on = same_day.any() and (moves[same_day] <= 1).mean() > _NEARLY_ALL
    begins_anew = (moves[~same_day] > 1).all()
    return bool(counts_on and begins_anew and counts_a_day(periods.numbers) and not names_series(periods.name))


def parts_of_an_hour(labels: Collection[str]) -> dict[str, int]:
    """Return the minute at which each label's part begins, if they divide an hour as 1 to 4 or 0, 15, 30 and 45 do."""
    numbers = {label: period_number(label) for label in labels} if len(labels) in _PARTS_OF_AN_HOUR else {}
    length = 60 // len(labels)
    for unit, first in product((1, length), (0, 1)):
        minutes = {unit * (first + k): k * length for k in range(len(numbers))}
        if set(minutes) == set(numbers.values()):
            return {label: minutes[number or 0] for label, number in numbers.items()}
    return {}


def _divided(hours: Periods, table: Table, column: int, dates: list[str]) -> Periods | None:
    """Return the hours with their parts, if the column cycles within each hour."""
    name = table.names[column]
    if column in hours.columns or period_number(table.first_cell(column)) is None:
        return None
    parts = table.cells(column)
    starts = parts_of_an_hour(set(parts))
    # Minutes speak for themselves, but 1 to 4 may as well be four meters.
    holds_minutes = "30" in starts and not names_series(name)
    if not starts or not (holds_minutes or names_periods(name)):
        return None
    labels = [f"{hour} {part}" for hour, part in zip(hours.labels, parts, strict=True)]
    if len(set(zip(dates, labels, strict=True))) == len(set(zip(dates, hours.labels, strict=True))):
        return None
    return Periods([*hours.columns, column], hours.name, labels, hours.numbers, np.array([*map(starts.get, parts)]))


def read_periods(
    periods: Periods, days: np.ndarray, table: Table, side: str | None, zone: dt.tzinfo | None
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return each period's seconds from midnight, offset from UTC, and `Stamps.side`. `side` is what has been said."""
    if periods.numbers[i := int(periods.numbers.argmin())] < 0:
        place = f"row {table.rows[i]}, column {periods.name!r}: {table.cells(periods.columns[0])[i]!r}"
        raise InputError(f"{place} is not the number of an hour or a period. Mend the row.")
    numbers = _with_inserted_hour(periods.numbers)
    first = _first_number(periods, days, table, side)
    positions = numbers - first + 1
    per_day = _count_per_day(periods, days, positions, table)
    offset = np.full(len(days), np.nan)
    for day, count in pd.Series(positions).groupby(days).max().items():
        if count != per_day:
            today = days == day
            place = f"row {table.rows[int(np.flatnonzero(today & (positions == count))[0])]}"
            offset[today] = _offset_of_day(positions[today], day, per_day, first, day == days.max(), zone, place)
    starts = (positions - 1) * (DAY_SECONDS // per_day) + (0 if periods.minutes is None else 60 * periods.minutes)
    starts = past_midnight(days, starts, table.rows)
    if per_day > 24 or periods.minutes is not None:
        return starts, offset, "span"
    # Hour 1 of 24 is the hour that ends at 01:00, also where the 24th is written as 0.
    ends = first == 1 or (starts.min() > 0 and starts.max() == DAY_SECONDS)
    return starts + first * HOUR_SECONDS, offset, "end" if ends else None


def _with_inserted_hour(numbers: np.ndarray) -> np.ndarray:
    """Some files call the repeated hour 25 and list it in its place: 1, 2, 25, 3."""
    others = pd.Series(numbers).where(numbers != 25)
    before = others.ffill()
    is_inserted = (numbers == 25) & (before <= 3) & (others.bfill() == before + 1)
    return np.where(is_inserted, before, numbers).astype(np.int64)


def _first_number(periods: Periods, days: np.ndarray, table: Table, side: str | None) -> int:
    """Tell whether the count begins at 0 or at 1."""
    is_hour_ending = side == "end" or periods.labels[0].upper().startswith("HE")
    is_short_day = counts_a_day(periods.numbers) and zones_changing(pd.Timestamp(days[0], unit="D"), -HOUR_SECONDS)
    counts_parts = names_periods(periods.name) or (periods.minutes is not None and periods.numbers.min() == 1)
    is_from_one = periods.numbers.max() >= 24 or is_hour_ending or is_short_day or counts_parts
    if periods.numbers.min() == 0 or (side == "start" and not is_from_one):
        return 0
    if is_from_one:
        return 1
    mend = "Pass stamps='start' if hour 1 begins at 01:00, and stamps='end' if it ends then"
    raise InputError(f"{table.place(0, periods.columns)} is an hour, but counted from 0 or from 1? {mend}.")


def _count_per_day(periods: Periods, days: np.ndarray, positions: np.ndarray, table: Table) -> int:
    """Return how many periods an ordinary day has."""
    highest = int(positions.max())
    if highest <= 25 and (periods.are_hours or not names_periods(periods.name)):
        return 24
    per_day = _periods_a_day(highest)
    problem = f"{table.place(int(positions.argmax()), periods.columns)} does not tell how long a period is."
    mend = "Give whole days, or write times such as 14:00."
    may_be_part_of_a_day = highest < 48 and (per_day is None or (per_day == 24 and np.ptp(days) == 0))
    if may_be_part_of_a_day and _HALF_HOUR_NAME.search(periods.name):
        table.doubts.append(f"{problem} They are read as half-hours, as in Britain. {mend}")
        return 48
    if per_day is None:
        raise InputError(f"{problem} {mend}")
    return per_day


def _offset_of_day(
    positions: np.ndarray, day: int, per_day: int, first: int, is_last: bool, zone: dt.tzinfo | None, place: str
) -> float:
    """Return midnight's offset from UTC if a day's periods count from then, and NaN if they follow the clock."""
    midnight = pd.Timestamp(day, unit="D")
    count = int(positions.max())
    excess = (count - per_day) * DAY_SECONDS // per_day
    has_no_holes = len(set(positions)) == count
    if zone and (change := day_change(midnight, zone)) and excess <= change:
        # Periods run on through a change. Hours may instead skip or repeat a number, as the clock does.
        runs_on = per_day > 24 or excess > 0 or (change < 0 and has_no_holes)
        return offset_at(midnight, zone) if runs_on else np.nan
    examples = zones_changing(midnight, excess) if abs(excess) == HOUR_SECONDS else []
    examples.sort(key=lambda name: per_day == 48 and name != "Europe/London")  # Half-hours are Britain's custom.
    problem = f"{place}: {midnight:%Y-%m-%d} has {count} periods instead of {per_day}"
    may_be_cut_short = excess < 0 and is_last and (zone is not None or first == 0)
    if examples and has_no_holes and not may_be_cut_short:
        raise InputError(f"{problem}. If the clocks change, pass a zone such as tz={examples[0]!r}; or mend the day.")
    if count + first - 1 > per_day:  # Hours from 0 may close with 24.
        raise InputError(f"{problem}. If the clocks change that day, pass the file's tz= and year=; or mend the row.")
    return np.nan
