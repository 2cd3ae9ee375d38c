"""Turn clock times into instants, by the zone that a file declares and both changes of the clocks."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, STAND_IN_YEARS
from pp_sdp.files.stamps import OFFSET_HOURS, offset_seconds
from pp_sdp.files.table import Table

# The clocks of many users, and what files call them.
_REGIONS = {
    "Europe/Berlin": "MEZ",
    "Europe/London": "GMT/BST",
    "Europe/Athens": "EET",
    "America/New_York": "EP?T|EST/EDT",
    "Australia/Sydney": "AEP?T|AEST/AEDT",
    "Pacific/Auckland": "NZP?T|NZST/NZDT",
    "Europe/Brussels": "CET",
    "Europe/Lisbon": "WET",
    "America/Chicago": "CPT|CST/CDT",
    "America/Denver": "MPT|MST/MDT",
    "America/Los_Angeles": "PPT|PST/PDT",
    "Australia/Adelaide": "ACP?T|ACST/ACDT",
}
_FIXED = "|".join(sorted({*OFFSET_HOURS, "CST"} - {"Z", "WEST"}))
_NAMED = re.compile(
    r"(?:(?<![A-Z])|(?=UTC|GMT))(?:(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc|US)/[A-Z][\w/+-]+"
    rf"|(?:UTC|GMT) ?[-+][01]?\d(?::?\d\d)?|{'|'.join(_REGIONS.values())}|{_FIXED})"
    r"(?![A-Za-z\d]|[-+.,:]\d| plus|.offset)"
)
_NAMED_TOGETHER = re.compile(rf"(?:{_NAMED.pattern})(?:\W+(?:(?:in|or|to|and) )*(?:{_NAMED.pattern}))*")
_SPELLED = re.compile(
    r"(?i)(?<!Central )(?<!West )(?<!\bSA )"
    r"\b((?:Australian? |AUS )?(?:Eastern|Central|Western|Mountain|Pacific)(?: European)?|British|Japan|New Zealand"
    r"|Greenwich)(?: (Standard|Daylight|Summer|Mean|Prevailing))?(?: Savings?)? Time|Mitteleuropäische[rn]? Zeit"
)
# A zone tells nothing of the stamps if it belongs to another time, or is denied.
_OTHER_TIMES = "not|nicht|than|convert|publi\\w+|exported|created|generated|updated|noon"
_NOT_OF_STAMPS = re.compile(rf"(?i)(\d:\d\d( ?[ap]m)?|\b({_OTHER_TIMES})\b((?!times)[^,;.])*|\bfrom)\W*(in )?$")
_OTHER_NAME = r"\b(?!Local)[A-Z]\w+ (?:Standard|Daylight|Summer) Time"
_UNKNOWN = re.compile(
    rf"(?i:time ?zone|zeitzone)[ :=]+(?:[A-Z]{{3,5}}\b|[-+]?\d+)|{_OTHER_NAME}|(?i:times|stamps)( \w+)? in [A-Z]+TC?\b"
)
_REWRITES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"(?i)(?:utc.offset|offset from utc)[ :=]*(?:\+|(-))?(?=\d)": lambda sign: f"in UTC{sign[1] or '+'}",
    r"(?i)(utc|gmt|\bcet\b)(?![a-z]|_offset)": lambda word: word[0].upper(),
    r"[\u2010-\u2014\u2212]|(?<=UTC|GMT) minus": "-",
    r"(UTC|GMT) ?([-+]) ?(?=(?:0?\d|1[0-4])(?::?\d\d)?\b(?![-./]\d+[-./]|[ -]min| hours? \w))": r"\1\2",
    r"(?<=\d)/(?=[-+]\d)": "/UTC",
    rf"({_OTHER_NAME}) \((?!UTC|GMT)[A-Z]+\)": r"\1",  # Many countries share an abbreviation.
    r"GMT Standard Time|(?<=\((?:UTC|GMT)\) )Dublin": "in GMT/BST",  # as Windows calls it
    "China Standard Time": "in UTC+8",
    "India Standard Time": "in UTC+5:30",
    r"(?<=[-+]\d\d:\d\d\) )[A-Z][a-z]+\b(?! \w* ?Time)": lambda city: _zone_of_city(city[0]),
}
# In "UTC+1 in winter" and in Windows' "(UTC+01:00) Hobart", the offset may be only that of one season.
_SEASONAL = re.compile(
    r"(?i:\b(?:in|im|en|during) (?:the )?(?:winter|summer|sommer|hiver|été)|\bDST\b|daylight|s[uo]mmer ?(?:time|zeit))"
    r"|[-+]\d\d:\d\d\) (?!Hour|Time)[A-Z]|[-+]\d\d?\b[^-+]{1,20}(?<!\w)[-+]\d"
)
_NO_SUMMER_TIME = re.compile(
    r"(?im)\b(?:not?|without|ohne|keine) (?:\w+ ){0,2}(?:DST|daylight|summer|sommer|zeitumst)|^(?!.*sommer).*winterzeit"
)
_PLAIN_UTC = re.compile(r"UTC(?! ?[-+]\d|.{0,8}[wW]inter)")
_STAMP_WORDS = "times|stamps?|hours|zeiten|zeitangaben|stempel|heures|horas|tijden|tider"
_ZONE_WORDS = "[sz]on[ea]?|tz|fuseau|[fh]uso|time|zeit|tijd|tid|heure|hora|orario"
_CALENDAR_CYCLE = range(2012, 2024)  # Each date is a Sunday in one of these years.


class Stamps(NamedTuple):
    columns: list[int]  # where they are written
    wall: np.ndarray  # the clock time, in seconds from 1970
    offset: np.ndarray  # seconds ahead of UTC; NaN where the stamp does not say
    zone: dt.tzinfo | None  # that the file declares
    side: str | None  # of its step that a stamp marks; "span" if it is the start and the row leaves no doubt of that
    until: np.ndarray  # the clock at the end of a span, in seconds from midnight; NaN where there is none
    lengths: np.ndarray  # of the steps, in seconds


def declared_zone(name: str, notes: str, tz: dt.tzinfo | None = None) -> tuple[dt.tzinfo | None, str | None]:
    """Return the zone that a time column's header or a note names beyond doubt, or else what is in doubt, if any."""
    unknown = _UNKNOWN.search(_SPELLED.sub("\n", f"{name}\n{notes}"))
    header, notes = _in_short(name), _in_short(notes)
    # The closest subject decides: the column itself, the stamps, a zone, or just a remark such as "(CET)".
    remark = r"(?:\bin |\(|^\W*)$" if tz else r"(?:\bin |\()$"  # A zone alone, as in a row of units, only outranks tz.
    subjects = (rf"\b{re.escape(name.strip()) or 'time'}(?! ?zone)", _STAMP_WORDS, _ZONE_WORDS, remark)
    found = [(0, match) for match in _NAMED.finditer(header)]
    for match, (rank, subject) in product(_NAMED.finditer(notes), enumerate(subjects, 1)):
        before = notes[max(match.start() - 60, 0) : match.start()].rpartition("\n")[2]
        is_of_others = _NOT_OF_STAMPS.search(before) or ("local" in name.lower() and match[0] == "UTC")
        if re.search(rf"(?i)(?:{subject})(?![a-z]).{{0,40}}$", before) and not is_of_others:
            found.append((rank, match))
    if not found:
        return None, f"{unknown[0]!r} names no known zone" if unknown else None
    best = min(found, key=lambda pair: pair[0])[1]
    line = best.string[best.string.rfind("\n", 0, best.start()) + 1 :].partition("\n")[0]
    is_fixed = bool(_NO_SUMMER_TIME.search(f"{header} {notes}"))
    is_seasonal = not (is_fixed or _PLAIN_UTC.match(best.string, best.start())) and bool(_SEASONAL.search(line))
    together = _NAMED_TOGETHER.match(best.string, best.start()) or best
    zones = [_named_zone(word, tz) for word in _NAMED.findall(line if is_seasonal else together[0])]
    zone = _common_zone([zone for zone in zones if zone], tz, is_seasonal)
    if not zone:
        return None, "the text around the table leaves its time zone open"
    return (_fixed_zone(_winter_offset(zone)) if is_fixed and len(_offsets(zone)) > 1 else zone), None


def _named_zone(word: str, tz: dt.tzinfo | None) -> dt.tzinfo | None:
    """Return the zone that one name stands for. `tz` can say which CET is meant, and must say which CST."""
    own = _winter_offset(tz) if tz else 0
    if word == "CST":  # China has one too.
        return tz if own == 8 * HOUR_SECONDS else _fixed_zone(-6 * HOUR_SECONDS) if own < 0 else None
    if region := next((region for region, names in _REGIONS.items() if re.fullmatch(names, word)), None):
        return tz if own and own == _winter_offset(region) else find_zone(region)
    return find_zone(word) if "/" in word else _fixed_zone(offset_seconds(word))


def _common_zone(zones: list[dt.tzinfo], tz: dt.tzinfo | None, is_seasonal: bool) -> dt.tzinfo | None:
    """Return the zone that has all the offsets of these, as London has those of GMT and BST, if one is named."""
    offsets = {offset for zone in zones for offset in _offsets(zone)}
    places = [zone for zone in zones if not isinstance(zone, dt.timezone)]
    others = [tz] if len(offsets) > 1 else [] if is_seasonal else zones
    return next((zone for zone in (*places, *others) if zone and _offsets(zone) == offsets), None)


def _in_short(text: str) -> str:
    """Write the zones in a text as `_NAMED` finds them."""
    for pattern, short in _REWRITES.items():
        text = re.sub(pattern, short, text)
    return _SPELLED.sub(_initials, text)


def _zone_of_city(city: str) -> str:
    names = (name for name in available_timezones() if name.endswith(f"/{city}"))
    return min(filter(_NAMED.match, names), default=city)


def _initials(spelled: re.Match[str]) -> str:
    """Shorten Eastern Standard Time to EST, and Eastern Time to EPT, as its prevailing time is meant."""
    place, kind = (spelled[1] or "Central European").title(), (spelled[2] or "Prevailing").title()
    is_region = "European" in place and kind != "Summer"
    short = "".join(word[0] for word in place.split()) + ("" if is_region else kind[0]) + "T"
    return "in UTC-6" if short == "CST" else f"in {short}"


def _fixed_zone(offset: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(seconds=offset))


def _offsets(zone: dt.tzinfo | str, year: int = 2020) -> set[int]:
    return {offset_at(pd.Timestamp(year, month, 1), zone) for month in (1, 7)}


def _winter_offset(zone: dt.tzinfo | str, year: int = 2020) -> int:
    return min(_offsets(zone, year))


def find_zone(tz: str | dt.tzinfo) -> dt.tzinfo:
    with suppress(LookupError, ValueError):
        if isinstance(tz, str | dt.tzinfo) and (zone := pd.Timestamp(0, tz=tz).tzinfo):
            return zone
    raise InputError(f"tz={tz!r} is not a known time zone. Use a name such as 'Europe/Berlin' or 'UTC'.")


def offset_at(clock: pd.Timestamp, zone: dt.tzinfo | str) -> int:
    """Return the seconds ahead of UTC when the zone's clocks first show this time."""
    local = clock.tz_localize(zone, ambiguous=True, nonexistent="shift_backward")
    return int((local.tz_localize(None) - local.tz_convert(None)).total_seconds())


def day_change(midnight: pd.Timestamp, zone: dt.tzinfo | str) -> int:
    """Return the seconds by which a day is longer than 24 hours in the zone."""
    return offset_at(midnight, zone) - offset_at(midnight + pd.Timedelta(days=1), zone)


def zones_changing(clock: pd.Timestamp, change: int) -> list[str]:
    """Return well-known zones in which this day is longer by `change` seconds."""
    return [zone for zone in _REGIONS if day_change(clock.normalize(), zone) == change]


def clock_change_mend(time: pd.Timestamp, change: int, is_moved: bool) -> str | None:
    """Say what to pass if clocks repeat this time (`change` is positive) or skip it, if need be in another year."""
    clock = time.tz_localize(None)
    fact = f"Clocks {'repeat' if change > 0 else 'skip'} an hour that night"
    is_unchanging = time.tz is None or (isinstance(time.tz, dt.timezone) and time.utcoffset())
    if is_unchanging and (zone := _zone_changing_at(clock, change)):
        return f"{fact}. Pass the file's time zone, such as tz={zone!r}, or a fixed zone if its clock never changes"
    if is_moved and any(_zone_changing_at(clock + pd.DateOffset(year=year), change) for year in _CALENDAR_CYCLE):
        return f"{fact} in some years. Pass the file's own year= and tz=; or mend the row if its clock never changes"
    return None


def _zone_changing_at(clock: pd.Timestamp, change: int) -> str | None:
    zones = zones_changing(clock, change) if clock.day_name() == "Sunday" and clock.hour < 4 else []
    return next((zone for zone in zones if clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT") is pd.NaT), None)


def winter_zone(clock: pd.Timestamp, zone: dt.tzinfo) -> str:
    """Return the name of the fixed zone that keeps this zone's winter time."""
    offset = _winter_offset(zone, clock.year)
    hours, rest = divmod(offset, HOUR_SECONDS)
    return f"Etc/GMT{-hours:+}" if hours and not rest else str(_fixed_zone(offset))


def instants(stamps: Stamps, tz: dt.tzinfo | None, table: Table, empty: np.ndarray) -> pd.DatetimeIndex:
    """Return the start of each row's step, or NaT for an `empty` row in an hour that is skipped."""
    leads = stamps.lengths * (stamps.side == "end")
    stated = ~np.isnan(stamps.offset)
    claims_winter_time = tz and stamps.zone == _fixed_zone(_winter_offset(tz))
    zone = tz if tz and claims_winter_time and _follows_changes(stamps, tz) else stamps.zone or tz
    if tz and claims_winter_time and not stated.any() and _may_mean_summer_time(stamps, tz, table):
        doubt = f"the stamps are read in {zone}, as the file says, but tz={str(tz)!r} is on summer time then"
        table.doubts.append(f"{doubt}. If they are local times, delete the zone from the file.")
    if zone is None and not stated.any():
        return pd.to_datetime(stamps.wall - leads, unit="s")
    if zone is None and not stated.all():
        place = table.place(int(stated.argmin()), stamps.columns)
        raise InputError(f"{place} has no offset from UTC, but other rows have. Pass the file's time zone as tz=.")
    zone = zone or _zone_of_offsets(stamps, table)
    times, twice = _localize(stamps.wall, stamps.offset, zone)
    times -= pd.to_timedelta(leads, unit="s")
    if leads.any() and (times.hasnans or times.has_duplicates):
        # Some files write the end of the last step before a change as the old clock shows it, at one change or both.
        by_old_clock, twice = _localize(stamps.wall - leads, stamps.offset, zone)
        by_either = by_old_clock.where(by_old_clock.notna(), times)
        times = by_old_clock if by_either.has_duplicates else by_either
    moves = _moves_around(stamps.wall - leads, twice)
    if (moves > 0).any() and (moves < 0).any():
        place = f"{table.place(int(twice.argmax()), stamps.columns)} comes twice in {zone}"
        raise InputError(f"{place}, and the rows are not in order. Choose one series with where=, or write offsets.")
    for i in np.flatnonzero(times.isna() & ~empty).tolist():
        clock, hour_later = pd.Timestamp(stamps.wall[i], unit="s"), stamps.wall[i] + HOUR_SECONDS
        mend = f"If the file's clock stays on winter time, pass tz={winter_zone(clock, zone)!r}"
        mend += "; if not, pass its own year as year=" if clock.year in STAND_IN_YEARS else ""
        if stamps.wall.max() > hour_later and hour_later not in stamps.wall:
            mend = "The file skips another: check the zone, or pass stamps='end' if stamps end their steps"
        raise InputError(f"{table.place(i, stamps.columns)} does not exist in {zone}, which skips that hour. {mend}.")
    return times.tz_convert(tz or zone)


def _may_mean_summer_time(stamps: Stamps, tz: dt.tzinfo, table: Table) -> bool:
    """Tell whether a file that says EST, GMT or UTC+1 lies within one summer, so that it may mean the local clock."""
    text = _in_short(" ".join([*(table.names[j] for j in stamps.columns), table.text_of_notes()]))
    is_certain = _NO_SUMMER_TIME.search(text) or _PLAIN_UTC.search(text)
    as_local, as_stated = (_localize(stamps.wall, stamps.offset, zone)[0] for zone in (tz, stamps.zone or tz))
    return not is_certain and bool((as_local < as_stated).all())


def _follows_changes(stamps: Stamps, tz: dt.tzinfo) -> bool:
    """Tell whether the stamps skip or repeat an hour just where `tz` does."""
    is_uneven = len(set(np.diff(np.sort(stamps.wall)))) > 1
    times = _localize(stamps.wall, stamps.offset, tz)[0].sort_values()
    return is_uneven and not times.hasnans and (times[1:] - times[:-1]).nunique() == 1


def _zone_of_offsets(stamps: Stamps, table: Table) -> dt.tzinfo:
    """Return a zone whose clocks show the stamps as they are written, so that days and months are the file's own."""
    if np.ptp(stamps.offset) == 0:
        return _fixed_zone(stamps.offset[0])
    clock = pd.to_datetime(stamps.wall, unit="s")
    times = _localize(stamps.wall, stamps.offset, dt.UTC)[0]
    second = pd.Timedelta(seconds=1)  # At a change, the end of a step may be written by the old clock.
    for name in (*_REGIONS, *sorted(name for name in available_timezones() if "/" in name)):
        with suppress(LookupError):  # pandas may know fewer zones.
            now, before = ((times - by).tz_convert(name).tz_localize(None) + by for by in (0 * second, second))
            if ((now == clock) | (before == clock)).all():
                return find_zone(name)
    place = table.place(int((stamps.offset != stamps.offset[0]).argmax()), stamps.columns)
    table.doubts.append(f"{place} changes the offset as no time zone does, so the times are given in UTC. Pass tz=.")
    return dt.UTC


def _localize(wall: np.ndarray, offset: np.ndarray, zone: dt.tzinfo) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return the instants in UTC, and which rows lie in the hour that comes twice. There, their order decides."""
    clock = pd.to_datetime(wall, unit="s")
    passes = (clock.tz_localize(zone, np.full(len(clock), summer), nonexistent="NaT") for summer in (True, False))
    one, other = (times.tz_convert(None).to_numpy() for times in passes)
    early, late = np.minimum(one, other), np.maximum(one, other)
    moves = np.sign(_moves_around(wall, early < late)).sum()
    is_falling = moves < 0 if moves else wall[0] > wall[-1]
    local = np.where(clock.duplicated(keep="last" if is_falling else "first"), late, early)
    exact = (clock - pd.to_timedelta(np.nan_to_num(offset), unit="s")).to_numpy()
    stated = ~np.isnan(offset)
    return pd.DatetimeIndex(np.where(stated, exact, local)).tz_localize("UTC"), (early < late) & ~stated


def _moves_around(wall: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """Return the moves from row to row within the days that repeat an hour, outside that hour."""
    days = wall // DAY_SECONDS
    rows = np.flatnonzero(np.isin(days, days[twice]))
    counts = (np.diff(days[rows]) == 0) & ~(twice[rows[1:]] & twice[rows[:-1]])
    return np.diff(wall[rows])[counts]
