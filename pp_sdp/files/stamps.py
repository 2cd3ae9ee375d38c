"""Time stamps as people write them, read as clock times with what they say of their offset from UTC."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from pp_sdp.errors import InputError

DAY_SECONDS = 86_400
_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25_569
_MONTH_NAMES = (
    "jan jän",
    "feb",
    "mar mär mrz",
    "apr",
    "may mai",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct okt",
    "nov",
    "dec dez",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
_OFFSET_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_OFFSET_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?)(?:\d{4}|\d\d)"
    rf"|\d\d?(?:\.|st|nd|rd|th)?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d{{4}}[- ]{_MONTH}[- ]\d\d?|(?:19|20)\d\d[01]\d[0-3]\d(?=[T: _]\d\d:?\d\d))"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?Uhr| ?h)?"
)
_ZONE = rf"(?:(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|{'|'.join(_OFFSET_HOURS)})"
_TAIL = rf"(?: ?\(?(?P<zone>{_ZONE})\)?)?(?: ?\(?(?:[CEW]ET/[CEW]EST|MEZ/MESZ)\)?|\[[a-z_/]+\])?"
_INSTANT = rf"{_DATE}(?:(?:[T_:]|,? | - | at ){_CLOCK})?{_TAIL}"
_END = re.sub(r"\?P<\w+>", "?:", rf"(?: ?[-\u2013/] ?| to | bis )(?:{_INSTANT}|{_CLOCK}{_TAIL})")
_STAMP = re.compile(rf"(?i)'?{_INSTANT}(?P<end>{_END})?")
_CLOCK_ALONE = re.compile(rf"(?i){_CLOCK}{_TAIL}(?:{_END})?")
ZONE = re.compile(rf"(?i){_ZONE}")
DATE_LIKE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d")


@dataclass(frozen=True)
class Stamps:
    texts: list[str]
    wall: np.ndarray  # the clock time, in seconds from 1970
    offset: np.ndarray  # seconds ahead of UTC; NaN where the stamp does not say
    ends: bool = False  # the stamps mark the ends of their steps


def is_stamp(text: str) -> bool:
    return 5 < len(text) < 100 and "\t" not in text.strip() and _STAMP.fullmatch(" ".join(text.split())) is not None


def is_clock(text: str) -> bool:
    """Whether the text is a time of day, or a span of hours, rather than a number."""
    return bool(re.match(r"(?i)\d\d?(:\d\d| ?[-\u2013] ?\d| ?[ap]m| Uhr)", text) and _CLOCK_ALONE.fullmatch(text))


def date_part(text: str) -> str | None:
    """The date of a stamp that tells no time of day but midnight."""
    match = _STAMP.fullmatch(" ".join(text.split()))
    return match["date"] if match and _seconds(match) == 0 else None


def read_stamps(texts: list[str], rows: list[int], dayfirst: bool | None) -> Stamps:
    """Read written stamps. Of an interval, the start is taken."""
    dates, zones, clock, spans = [], [], [], False
    for row, text in zip(rows, texts, strict=True):
        match = _STAMP.fullmatch(" ".join(text.split()))
        if not match or (seconds := _seconds(match)) is None:
            raise InputError(f"row {row}: {text[:60]!r} is not a valid time stamp. Mend the row, or delete it.")
        dates.append(match["date"])
        zones.append(match["zone"])
        clock.append(seconds)
        spans = spans or bool(match["end"])
    # 14:00-15:00 looks like an offset, but offsets do not change from row to row.
    behind = {offset_seconds(zone) for zone in set(zones) if zone and zone[0] == "-"}
    if len(behind) > 2 or min(behind, default=0) < -12 * 3600:
        zones, spans = [None] * len(zones), True
    offsets = {zone: offset_seconds(zone) if zone else np.nan for zone in set(zones)}
    wall = _days(dates, np.array(clock), rows, dayfirst) * DAY_SECONDS + np.array(clock)
    # Days that run up to 24:00 and do not begin at 00:00 are stamped at the end of each step.
    ends = not spans and DAY_SECONDS in clock and wall.min() % DAY_SECONDS != 0
    return Stamps(texts, wall, np.array([offsets[zone] for zone in zones], dtype=float), bool(ends))


def write_out(text: str) -> str:
    """A stamp held as a number (20240330, 2024033014, Unix time, Excel's day count) in ISO form. Others stay."""
    if match := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(\d\d(?:\d\d){0,2})?", text):
        return f"{match[1]}-{match[2]}-{match[3]} {match[4] or ''}".strip()
    if not re.fullmatch(r"\d+([.,]\d+|e-\d+)?", text):
        return text
    number = float(text.replace(",", "."))
    if 30_000 < number < 80_000:
        # A count of days is often cut to five decimals, which is less than a second's precision.
        minutes = round((number - _EXCEL_EPOCH_DAYS) * 1440)
        return str(np.datetime64(minutes, "m"))
    per_second = next((unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < number / unit < 5e9), None)
    return f"{np.datetime64(round(number / per_second), 's')}Z" if per_second else text


def offset_seconds(zone: str) -> int:
    match = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if not match:
        return 3600 * _OFFSET_HOURS[zone.upper()]
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def _seconds(match: re.Match[str]) -> int | None:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float(match["second"].replace(",", ".")) if match["second"] else 0
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    seconds = hour * 3600 + minute * 60 + round(second)
    return seconds if minute < 60 and second < 60 and seconds <= DAY_SECONDS else None


def _days(dates: list[str], clock: np.ndarray, rows: list[int], dayfirst: bool | None) -> np.ndarray:
    """Days from 1970, with one order of day and month for the whole column."""
    readings = {}
    for order in (True, False) if dayfirst is None else (dayfirst,):
        days = {date: _day(date, order) for date in set(dates)}
        readings[order] = np.array([days[date] for date in dates], dtype=float)
    valid = [days for days in readings.values() if not np.isnan(days).any()]
    if not valid:
        order = min(readings, key=lambda order: np.isnan(readings[order]).sum())
        i = int(np.isnan(readings[order]).argmax())
        raise InputError(
            f"row {rows[i]}: {dates[i]!r} is not a date"
            + (
                ". Mend the row."
                if np.isnan(_day(dates[i], not order))
                else f" with dayfirst={order}, as the column is read. Mend the row, or pass dayfirst={not order}."
            )
        )
    if dayfirst is None and re.fullmatch(r"\d\d-\d\d-\d\d", dates[0]):
        raise InputError(
            f"row {rows[0]}: which part of {dates[0]!r} is the year? "
            "If it is the last, pass dayfirst=True or dayfirst=False; if the first, write it with four digits."
        )
    # Nobody writes the month first with dots.
    if len(valid) == 1 or (valid[0] == valid[1]).all() or all("." in date for date in dates):
        return valid[0].astype(np.int64)
    # Hours that run on from day to day in one order jump by a month in the other. Twelve days may be one a month.
    running = [days for days in valid if set(np.diff(np.unique(days))) == {1} and len(set(days)) != 12]
    if len(running) == 1 and len(set(clock)) > 1:
        return running[0].astype(np.int64)
    i = int((valid[0] != valid[1]).argmax())
    first, second = (dt.date.fromordinal(int(days[i]) + _EPOCH_DAY) for days in valid)
    raise InputError(f"row {rows[i]}: is {dates[i]!r} {first} or {second}? Pass dayfirst=True or dayfirst=False.")


def _day(date: str, dayfirst: bool) -> float:
    parts = re.findall(r"\d+", date)
    if name := re.search("|".join(_MONTHS), date.lower()):
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        month = str(_MONTHS[name[0]])
    elif len(parts) == 1:
        year, month, day = date[:4], date[4:6], date[6:]
    elif len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if dayfirst else (parts[1], parts[0], parts[2])
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        days = dt.date(full_year, int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return np.nan
    return days if 1900 <= full_year < 2150 else np.nan  # pandas cannot span much more
