"""Time stamps as people write them, read as clock times with what they say of their offset from UTC."""

import re
from dataclasses import dataclass

import numpy as np

from pp_sdp.errors import InputError
from pp_sdp.files.dates import DAY_SECONDS, MONTHS, give_year, has_year, past_midnight, read_days

_EXCEL_EPOCH_DAYS = 25_569
_JITTER_SECONDS = 5  # far below a minute, the shortest step of a study
_OFFSET_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_OFFSET_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DAY = r"\d\d?(?:\.|st|nd|rd|th)?"
_YEAR = r"(?:\d{4}|(?<! )\d\d|\d\d(?!:| ?[ap]m))"  # The 13 in "1 Jan 13:00" is the hour.
_WITH_YEAR = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?){_YEAR}"
    rf"|{_DAY}[- /]?{_MONTH}[- /,]*{_YEAR}|{_MONTH} {_DAY},? \d{{4}}"
    rf"|\d{{4}}[- ]{_MONTH}[- ]\d\d?|(?:19|20)\d\d[01]\d[0-3]\d(?=[T: _]\d\d:?\d\d)"
)
_WITHOUT_YEAR = rf"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d?[-.]\d\d?(?=[ T]\d\d?:)|{_DAY}[- /]?{_MONTH}|{_MONTH}[- ]{_DAY}"
_DATE = (
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
    rf"(?P<date>{_WITH_YEAR}|(?P<yearless>{_WITHOUT_YEAR})(?![-/.\d]))"
)
# The order of the rows tells the two passes of autumn's repeated hour apart, so their marks can be dropped.
REPEAT_MARK = r"(?: ?(?:[abx*]|\(?DST\)?))"
_CLOCK = (
    r"(?P<prefix>HE? ?)?(?P<hour>\d\d?)[ab]?(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?| ?Uhr| ?h)?{REPEAT_MARK}?"
)
_ZONE = rf"(?:(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|{'|'.join(_OFFSET_HOURS)})"
_TAIL = rf"(?: ?\(?(?P<zone>{_ZONE})\)?)?(?: ?\(?(?:[CEW]ET/[CEW]EST|MEZ/MESZ)\)?|\[[a-z_/]+\])?"
_INSTANT = rf"{_DATE}(?:(?:[T_:]|,? | - | at ){_CLOCK})?{_TAIL}"
_END = re.sub(r"\?P<\w+>", "?:", rf"(?: ?[-\u2013\u2014/~] ?| to | bis )(?:{_INSTANT}|{_CLOCK}{_TAIL})")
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
    spans: bool = False  # each row names its whole interval, and `wall` is the start
    doubt: str = ""  # what had to be assumed, for a warning


def is_stamp(text: str) -> bool:
    match = _match(text)
    return match is not None and not match["yearless"]


def is_yearless_stamp(text: str) -> bool:
    match = _match(text)
    return match is not None and bool(match["yearless"])


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(" ".join(text.split())) if len(text) < 100 and "\t" not in text.strip() else None


def is_clock(text: str) -> bool:
    """Whether the text is a time of day, or a span of hours, rather than a number."""
    text = " ".join(text.split())
    more_than_a_number = re.match(r"(?i)H?\d\d?[ab]?([:h]\d\d|h? ?([-\u2013\u2014]|to|bis) ?H?\d| ?[ap]m| Uhr)", text)
    return bool(more_than_a_number and _CLOCK_ALONE.fullmatch(text))


def date_part(text: str) -> str | None:
    """The date of a stamp that tells no time of day but midnight."""
    match = _match(text)
    return match["date"] if match and _seconds(match) == 0 else None


def read_stamps(texts: list[str], rows: list[int], dayfirst: bool | None, year: int | None = None) -> Stamps:
    """Read written stamps. Of an interval, the start is taken."""
    dates = []
    zones = []
    seconds = []
    spans = False
    hours_ending = False
    for row, text in zip(rows, texts, strict=True):
        match = _STAMP.fullmatch(" ".join(text.split()))
        if not match or (second := _seconds(match)) is None:
            raise InputError(f"row {row}: {text[:60]!r} is not a valid time stamp. Mend the row.")
        dates.append(match["date"])
        zones.append(match["zone"])
        seconds.append(second)
        spans = spans or bool(match["end"])
        hours_ending = hours_ending or "E" in (match["prefix"] or "").upper()
    # 14:00-15:00 looks like an offset, but offsets do not change from row to row.
    behind = {offset_seconds(zone) for zone in set(zones) if zone and zone[0] == "-"}
    if len(behind) > 2 or min(behind, default=0) < -12 * 3600:
        zones = [None] * len(zones)
        spans = True
    offsets = {zone: offset_seconds(zone) if zone else np.nan for zone in set(zones)}

    clock = np.array(seconds)
    days = read_calendar(dates, clock, rows, dayfirst, year)
    elapsed = past_midnight(days, clock, rows)
    wall = days * DAY_SECONDS + elapsed
    # Days that run up to 24:00 and do not begin at 00:00 are stamped at the end of each step.
    ends = hours_ending or bool(DAY_SECONDS in (clock.max(), elapsed.max()) and clock[wall.argmin()])
    wall = _without_jitter(wall)
    return Stamps(texts, wall, np.array([offsets[zone] for zone in zones], dtype=float), ends and not spans, spans)


def read_calendar(
    dates: list[str], clock: np.ndarray, rows: list[int], dayfirst: bool | None, year: int | None
) -> np.ndarray:
    """The days of a column in which all dates have a year, or none has."""
    yearless = {date for date in set(dates) if not has_year(date)}
    if yearless and len(yearless) < len(set(dates)):
        i = next(i for i, date in enumerate(dates) if date in yearless)
        raise InputError(f"row {rows[i]}: {dates[i]!r} has no year, but other rows have. Mend the row.")
    days = read_days(dates, clock, rows, dayfirst)
    return give_year(days, clock, rows, year) if yearless else days


def _without_jitter(wall: np.ndarray) -> np.ndarray:
    """The times that a logger aimed at, if it wrote them a few seconds early or late."""
    for aim in (0, wall[0]):
        late_by = (wall - aim + 30) % 60 - 30
        if np.ptp(late_by) and abs(late_by).max() <= _JITTER_SECONDS < np.median(np.diff(np.unique(wall))):
            return wall - late_by
    return wall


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
