"""Read written dates as days: the order of day and month, and the year of a file that has none or several."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError

HOUR_SECONDS = 3600
DAY_SECONDS = 86_400
YEARS = range(1700, 2200)  # pandas holds few more
_LONGEST_SPAN_DAYS = 290 * 365  # and cannot subtract times that are further apart

# One year for all files that have none, so that they line up. It is pvlib's choice too.
_STAND_IN_YEAR, _STAND_IN_LEAP_YEAR = 1990, 1992
STAND_IN_YEARS = range(_STAND_IN_YEAR, _STAND_IN_LEAP_YEAR + 1)
_SHORTEST_MONTH_SECONDS = 28 * DAY_SECONDS
_MOST_YEARS_BY_ACCIDENT = 3  # Successive months from more years than these are a typical year.
# Gas days begin in the morning of their date, and power markets' days on the evening before. Between, customs differ.
_LATEST_MORNING_SECONDS = 8.5 * HOUR_SECONDS
_EARLIEST_EVENING_SECONDS = 16 * HOUR_SECONDS
_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()
_MOST_DAYS_UNDER_A_TITLE = 62  # A longer file with no year is a typical year, whatever date its title has.
_MONTH_NAMES = (
    "jan jän ene gen,feb fév fev,mar mär mrz mrt maa,apr avr abr,may mai mei maj mag,jun juin giu,jul juil lug,"
    "aug aoû ago,sep set,oct okt ott out,nov,dec dez déc dic des"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(","), start=1) for name in names.split()}
MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*\.?"
# "Market" and "Generation" begin as months do.
_MONTH_ENDINGS = "r?uar[yi]?|ch|[zsteyio]|il|ust(?:us|i)?|t?emb(?:er|re)|ob(?:er|re)|[vr]ier|let"
WHOLE_MONTH = rf"(?:{'|'.join(_MONTHS)})(?:{_MONTH_ENDINGS})?\.?"
_PARTS = re.compile(rf"\d+|(?<![^\W\d])(?:{'|'.join(_MONTHS)})")


class Calendar(NamedTuple):
    rows: list[int]
    dayfirst: bool | None
    year: int | None
    title_year: int | None


def quoted(text: str) -> str:
    """Quote a cell, or each of several cells that are joined by tabs."""
    return ", ".join(repr(part[:60]) for part in text.split("\t"))


def read_days(dates: list[str], clock: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Return the days from 1970 of a column in which all dates have a year, or none has."""
    rows = calendar.rows
    yearless = {date for date in set(dates) if not has_year(date)}
    if yearless and len(yearless) < len(set(dates)):
        i = next(i for i, date in enumerate(dates) if date in yearless)
        raise InputError(f"row {rows[i]}: {quoted(dates[i])} has no year, but other rows have. Mend the row.")
    days = _in_one_order(dates, clock, rows, calendar.dayfirst)
    if np.ptp(days) > _LONGEST_SPAN_DAYS:
        i = int(abs(days - np.median(days)).argmax())
        raise InputError(f"row {rows[i]}: {quoted(dates[i])} is centuries away from other rows. Mend the row.")
    return _give_year(days, clock, calendar) if yearless else days


def _in_one_order(dates: list[str], clock: np.ndarray, rows: list[int], dayfirst: bool | None) -> np.ndarray:
    """Read a whole column with one order of day and month. Dates with no year get a leap year."""
    readings = {}
    for order in (True, False) if dayfirst is None else (dayfirst,):
        days = {date: _day(date, order) for date in set(dates)}
        readings[order] = np.array([days[date] for date in dates], dtype=float)
    valid = [days for days in readings.values() if not np.isnan(days).any()]
    if not valid:
        order = min(readings, key=lambda order: np.isnan(readings[order]).sum())
        i = int(np.isnan(readings[order]).argmax())
        place = f"row {rows[i]}: {quoted(dates[i])} is not a date"
        if any(np.isnan(_day(date, not order)) for date in set(dates)):
            raise InputError(f"{place} from {YEARS[0]} to {YEARS[-1]}, as the column is written. Mend the row.")
        raise InputError(f"{place} with dayfirst={order}. Mend the row, or pass dayfirst={not order}.")
    if dayfirst is None and re.fullmatch(r"\d\d-\d\d-\d\d", dates[0]):
        mend = "If it is the last, pass dayfirst=True or dayfirst=False; if the first, write it with four digits"
        raise InputError(f"row {rows[0]}: which part of {dates[0]!r} is the year? {mend}.")
    # Nobody writes the month first with dots.
    if len(valid) == 1 or (valid[0] == valid[1]).all() or all("." in date for date in dates):
        return valid[0].astype(np.int64)
    # Hours that run on from day to day in one order jump by a month in the other. Twelve days may be one a month.
    running = [days for days in valid if set(np.diff(np.unique(days))) == {1} and len(set(days)) != 12]
    if len(running) == 1 and len(set(clock)) > 1:
        return running[0].astype(np.int64)
    i = int((valid[0] != valid[1]).argmax())
    form = "%Y-%m-%d" if has_year(dates[i]) else "%d %B"
    first, second = (pd.Timestamp(days[i], unit="D").strftime(form) for days in valid)
    raise InputError(f"row {rows[i]}: is {dates[i]!r} {first} or {second}? Pass dayfirst=True or dayfirst=False.")


def has_year(date: str) -> bool:
    return len(parts := _PARTS.findall(date.lower())) != 2 or len(parts[0]) == 4


def _day(date: str, dayfirst: bool) -> float:
    parts = _PARTS.findall(date.lower()) + ([] if has_year(date) else [str(_STAND_IN_LEAP_YEAR)])
    if len(parts) == 1:
        parts = [date[:4], date[4:6], date[6:]]
    try:
        if len(parts) == 2:  # a year, and a day of that year
            year, read = parts[0], dt.date(int(parts[0]), 1, 1) + dt.timedelta(days=int(parts[1]) - 1)
        else:
            is_day_first = parts[1] in _MONTHS or (dayfirst and parts[0] not in _MONTHS)
            year, month, day = parts if len(parts[0]) == 4 else parts[::-1] if is_day_first else (parts[2], *parts[:2])
            year = year if len(year) == 4 else f"{20 if int(year) < 69 else 19}{year}"
            read = dt.date(int(year), _MONTHS.get(month) or int(month), int(day))
    except (IndexError, OverflowError, ValueError):
        return np.nan
    return read.toordinal() - _EPOCH_DAY if read.year == int(year) and read.year in YEARS else np.nan


def past_midnight(days: np.ndarray, clock: np.ndarray, rows: list[int]) -> np.ndarray:
    """Return the seconds from the start of each row's date, where a date's rows run on through a midnight."""
    moves = np.where(np.diff(days) == 0, np.round(np.diff(clock) / 60) * 60, 0)
    step = np.median(moves[moves != 0]) if moves.any() else 0
    if step < 0:
        return past_midnight(days[::-1], clock[::-1], rows[::-1])[::-1]
    wraps = moves < -DAY_SECONDS / 2
    # Rows that are merely out of order do not pass midnight in one step.
    if not wraps.any() or np.median(moves[wraps]) + DAY_SECONDS != step:
        return clock
    by_date = pd.DataFrame({"clock": clock, "wraps": np.append(False, wraps)}).groupby(days)
    wraps_of_date = by_date["wraps"].transform("sum").to_numpy()
    firsts = by_date["clock"].transform("first").to_numpy()
    lasts = by_date["clock"].transform("max").to_numpy()
    has_wrap = wraps_of_date > 0
    is_after = has_wrap & np.where(wraps_of_date == 1, by_date["wraps"].cumsum() > 0, clock < firsts)
    closes = clock[is_after].max(initial=0)
    is_calendar_day = ~has_wrap & (firsts <= closes) & (days > days.min()) & (days < days.max())
    if is_calendar_day.sum() > has_wrap.sum() or not firsts[has_wrap].any():
        return clock
    # A file may begin with the last hours of a day.
    is_after |= ~has_wrap & (days < days.max()) & (lasts < firsts[has_wrap].min())
    closes = clock[is_after].max()
    if closes == 0 or clock[~is_after].min() <= _LATEST_MORNING_SECONDS:
        return clock + DAY_SECONDS * is_after
    if closes >= _EARLIEST_EVENING_SECONDS:
        return clock - DAY_SECONDS * ~is_after
    place = f"row {rows[int(wraps.argmax()) + 1]}: the clock passes midnight, but the date stays"
    raise InputError(f"{place}. Is it the date of the hours before midnight or after? Write each row's calendar date.")


def _give_year(days: np.ndarray, clock: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Put days that were written with no year in the user's, the title's or the stand-in. January follows December."""
    months = pd.to_datetime(days, unit="D").month.to_numpy()
    moves = np.diff(months, prepend=months[0])
    new_years = np.cumsum(moves == -11) - np.cumsum(moves == 11)
    repeats = pd.Index(days * DAY_SECONDS + clock).duplicated().sum()
    if repeats > len(days) / 3:  # January comes again because a second series begins.
        new_years[:] = 0
    year = calendar.year or (calendar.title_year if len(set(days)) <= _MOST_DAYS_UNDER_A_TITLE else None)
    if year and not calendar.year and new_years.any():
        raise InputError(f"the days pass a New Year. Pass their first year, as year={year - 1} or year={year}.")
    return _move(days * DAY_SECONDS, calendar.rows, year, new_years - new_years.min()) // DAY_SECONDS


def in_one_year(starts: np.ndarray, step: int, rows: list[int], year: int | None) -> np.ndarray:
    """Return clock times with the months of a typical year joined, and in `year` if that is given."""
    if _is_typical_year(starts, step, is_to_be_moved=year is not None):
        return _move(starts, rows, year)
    years = pd.to_datetime(starts, unit="s").year
    if year is None or year in years:
        return starts
    if years.nunique() > 1:
        raise InputError(f"year={year} is given, but the rows run from {years.min()} to {years.max()}. Leave it out.")
    return _move(starts, rows, year)


def _is_typical_year(starts: np.ndarray, step: int, is_to_be_moved: bool) -> bool:
    """Tell whether the rows jump between years at the turns of months, and run on once the years are put aside."""
    real = np.unique(starts)
    if step > DAY_SECONDS or np.diff(real).max(initial=0) < _SHORTEST_MONTH_SECONDS:
        return False
    folded = _move(real, [0] * len(real), None)
    order = folded.argsort()
    distances = np.diff(folded[order])
    times = pd.to_datetime(real[order], unit="s")
    seams = np.diff(times.year) != 0
    runs_on = distances.min() > 0 and distances.max() < _SHORTEST_MONTH_SECONDS and (distances[seams] <= step).all()
    if not (seams.any() and runs_on and (times.is_month_start | times.is_month_end)[1:][seams].all()):
        return False
    if times.year.nunique() > _MOST_YEARS_BY_ACCIDENT or (is_to_be_moved and np.ptp(real) > 366 * DAY_SECONDS):
        return True
    # Real months with a gap between them stand in order of time, and a mistyped year lasts a day at most.
    in_file = pd.Index(starts).unique()
    is_in_order = in_file.is_monotonic_increasing or in_file.is_monotonic_decreasing
    return not is_in_order and times.year.value_counts().min() * step > DAY_SECONDS


def _move(wall: np.ndarray, rows: list[int], year: int | None, years_on: np.ndarray | int = 0) -> np.ndarray:
    """Return the same months, days and times of day in another year."""
    times = pd.to_datetime(wall, unit="s")
    later = np.broadcast_to(years_on, len(wall))
    leap_days = (times.month == 2) & (times.day == 29)
    if year is None:
        year = _STAND_IN_LEAP_YEAR - int(later[leap_days][0]) if leap_days.any() else _STAND_IN_YEAR
    parts = pd.DataFrame({"year": year + later, "month": times.month, "day": times.day})
    dates = pd.to_datetime(parts, errors="coerce")
    if dates.hasnans:
        i = int(dates.isna().argmax())
        raise InputError(f"row {rows[i]}: {year + later[i]} has no 29 February. Pass a year= that has one.")
    return dates.to_numpy().astype("datetime64[s]").astype(np.int64) + wall % DAY_SECONDS
