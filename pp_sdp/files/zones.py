"""Clock times as instants: the zone that a file declares, and both changes of the clocks."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, STAND_IN_YEARS
from pp_sdp.files.stamps import Stamps, offset_seconds

_REGIONS = {"CET": "Europe/Brussels", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
_NAMED = r"(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?|(?<![A-Za-z])(?:CET|MEZ|EET|WET)(?![A-Za-z])"
_SECOND_OFFSET = re.compile(r"(?<=\d)(?: to | ?/ ?)(?:UTC|GMT)?[-+]\d")  # "UTC+1/+2" is a clock that changes
# One zone for each night and hour at which many users' clocks change.
_EXAMPLE_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_LAST_HOUR_OF_CHANGES = 3
_CALENDAR_CYCLE = range(2012, 2024)  # Each date is a Sunday in one of these years.


def declared_zone(name: str, stamp: str, notes: str, tz: dt.tzinfo | None = None) -> dt.tzinfo | None:
    """The zone named in a time column's header, in its stamps, or in a note such as "time in UTC".

    `tz` can say which kind of CET is meant.
    """
    subject = rf"time ?zone|zeitzone|times|timestamps|zeiten|{re.escape(name) or 'time'}"
    match = (
        re.search(rf"({_NAMED})", re.sub(r"(?i)(?<![a-z])(utc|gmt)|Utc", lambda m: m[0].upper(), name))
        or re.search(r"(CET|MEZ|EET|WET)/", stamp)
        or re.search(rf"(?i:\b(?:{subject})(?:[ :=\"]|\b(?:is|are|in|given)\b)+)({_NAMED})", notes)
    )
    if not match or _SECOND_OFFSET.match(match.string, match.end()):
        return None
    offset = offset_seconds(match[1])
    if match[1] not in _REGIONS:
        return dt.timezone(dt.timedelta(seconds=offset))
    is_of_that_kind = offset and tz and offset_at(pd.Timestamp("2020-01-01"), tz) == offset
    return tz if is_of_that_kind else find_zone(_REGIONS[match[1]])


def find_zone(tz: str | dt.tzinfo) -> dt.tzinfo:
    try:
        zone = pd.Timestamp(0, tz=tz).tzinfo if isinstance(tz, str | dt.tzinfo) else None
    except (LookupError, ValueError):
        zone = None
    if zone is None:
        raise InputError(f"tz={tz!r} is not a known time zone. Use a name such as 'Europe/Berlin' or 'UTC'.")
    return zone


def offset_at(clock: pd.Timestamp, zone: dt.tzinfo | str) -> int:
    """Seconds ahead of UTC when the zone's clocks first show this time."""
    local = clock.tz_localize(zone, ambiguous=True, nonexistent="shift_backward")
    return int((local.tz_localize(None) - local.tz_convert(None)).total_seconds())


def day_change(midnight: pd.Timestamp, zone: dt.tzinfo | str) -> int:
    """Seconds by which a day is longer than 24 hours in the zone."""
    return offset_at(midnight, zone) - offset_at(midnight + pd.Timedelta(days=1), zone)


def zones_changing(clock: pd.Timestamp, change: int) -> list[str]:
    """Well-known zones in which this day is longer by `change` seconds."""
    return [zone for zone in _EXAMPLE_ZONES if day_change(clock.normalize(), zone) == change]


def clock_change_mend(time: pd.Timestamp, change: int, is_moved: bool) -> str | None:
    """What to pass if clocks repeat this time (`change` is positive) or skip it: to drop or fill it would move rows.

    A file that `is_moved` to a year that is not its own has its changes on the nights of another year.
    """
    if time.hour > _LAST_HOUR_OF_CHANGES:
        return None
    clock = time.tz_localize(None)
    verb = "repeat" if change > 0 else "skip"
    if time.tz is None and (zone := _zone_changing_at(clock, change)):
        return (
            f"Clocks {verb} an hour that night. Pass the file's time zone, such as tz={zone!r}, "
            "or a fixed zone if its clock never changes"
        )
    if is_moved and any(_zone_changing_at(clock + pd.DateOffset(year=year), change) for year in _CALENDAR_CYCLE):
        return (
            f"Clocks {verb} an hour that night in some years. Pass the file's own year as year= and its time zone as "
            "tz=; or mend the row if its clock never changes"
        )
    return None


def _zone_changing_at(clock: pd.Timestamp, change: int) -> str | None:
    zones = zones_changing(clock, change) if clock.day_name() == "Sunday" else []
    return next((zone for zone in zones if clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT") is pd.NaT), None)


def winter_zone(clock: pd.Timestamp, zone: dt.tzinfo) -> str:
    """The name of the fixed zone that keeps this zone's winter time."""
    offset = min(offset_at(pd.Timestamp(clock.year, month, 1), zone) for month in (1, 7))
    hours, rest = divmod(offset, HOUR_SECONDS)
    if rest:
        return str(dt.timezone(dt.timedelta(seconds=offset)))
    return f"Etc/GMT{-hours:+}" if hours else "UTC"


def instants(
    stamps: Stamps, lengths: np.ndarray, zone: dt.tzinfo | None, rows: list[int], empty: np.ndarray
) -> pd.DatetimeIndex:
    """The start of each row's step, `lengths` before its stamp; NaT for an `empty` row in an hour that is skipped."""
    stated = ~np.isnan(stamps.offset)
    if zone is None and not stated.any():
        return pd.to_datetime(stamps.wall - lengths, unit="s")
    if zone is None and not stated.all():
        i = int((~stated).argmax())
        raise InputError(
            f"row {rows[i]}: {stamps.texts[i]!r} has no offset from UTC, but other rows have. "
            "Pass the name of the file's time zone as tz=."
        )
    zone = zone or dt.UTC
    times, twice = _localize(stamps.wall, stamps.offset, zone)
    times -= pd.to_timedelta(lengths, unit="s")
    if stamps.ends and (times.hasnans or times.has_duplicates):
        # Some files write the end of the last step before a change as the old clock shows it, at one change or both.
        by_old_clock, twice = _localize(stamps.wall - lengths, stamps.offset, zone)
        by_either = by_old_clock.where(by_old_clock.notna(), times)
        times = by_old_clock if by_either.has_duplicates else by_either
    moves = _moves_around(stamps.wall - lengths, twice)
    if (moves > 0).any() and (moves < 0).any():
        i = int(twice.argmax())
        raise InputError(
            f"row {rows[i]}: {stamps.texts[i]!r} comes twice in {zone}, and the rows are not in order of time. "
            "If they hold several series, choose one with where=; otherwise write the stamps with their offsets."
        )
    if (skipped := times.isna() & ~empty).any():
        raise _skipped_hour(stamps, int(skipped.argmax()), zone, rows)
    return times.tz_convert(zone)


def _skipped_hour(stamps: Stamps, i: int, zone: dt.tzinfo, rows: list[int]) -> InputError:
    place = f"row {rows[i]}: {stamps.texts[i]!r} does not exist in {zone}, where the clocks skip that hour."
    hour_later = stamps.wall[i] + HOUR_SECONDS
    if stamps.wall.max() > hour_later and hour_later not in stamps.wall:
        return InputError(
            f"{place} The file skips another hour: check the zone, or pass stamps='end' if stamps end their steps."
        )
    clock = pd.Timestamp(stamps.wall[i], unit="s")
    other = "; if not, pass its own year as year=" if clock.year in STAND_IN_YEARS else ""
    return InputError(f"{place} If the file's clock stays on winter time, pass tz={winter_zone(clock, zone)!r}{other}.")


def _localize(wall: np.ndarray, offset: np.ndarray, zone: dt.tzinfo) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Instants in UTC, and which rows lie in the hour that comes twice. There, the order of the rows decides."""
    clock = pd.to_datetime(wall, unit="s")
    one, other = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT").tz_convert(None).to_numpy()
        for summer in (True, False)
    )
    early, late = np.minimum(one, other), np.maximum(one, other)
    moves = np.sign(_moves_around(wall, early < late)).sum()
    is_falling = moves < 0 if moves else wall[0] > wall[-1]
    local = np.where(clock.duplicated(keep="last" if is_falling else "first"), late, early)
    exact = (clock - pd.to_timedelta(np.nan_to_num(offset), unit="s")).to_numpy()
    stated = ~np.isnan(offset)
    return pd.DatetimeIndex(np.where(stated, exact, local)).tz_localize("UTC"), (early < late) & ~stated


def _moves_around(wall: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """From row to row within the days that repeat an hour, outside that hour. The days may stand in any order."""
    days = wall // DAY_SECONDS
    rows = np.flatnonzero(np.isin(days, days[twice]))
    counts = (np.diff(days[rows]) == 0) & ~(twice[rows[1:]] & twice[rows[:-1]])
    return np.diff(wall[rows])[counts]
