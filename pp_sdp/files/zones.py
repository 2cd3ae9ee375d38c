"""Clock times as instants: the zone that a file declares, and both changes of the clocks."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.stamps import Stamps, offset_seconds

_REGIONS = {"CET": "Europe/Brussels", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
_NAMED = r"(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?|(?<![A-Za-z])(?:CET|MEZ|EET|WET)(?![A-Za-z])"


@dataclass(frozen=True)
class Zone:
    offset: int  # seconds ahead of UTC, in winter
    name: str | None  # the region whose clocks change; None for a fixed offset


def declared_zone(name: str, stamp: str, notes: str) -> Zone | None:
    """The zone named in a time column's header, in its stamps, or in a note such as "time in UTC"."""
    subject = rf"time ?zone|zeitzone|times|timestamps|zeiten|{re.escape(name) or 'time'}"
    match = (
        re.search(rf"({_NAMED})", re.sub(r"(?i)(?<![a-z])(utc|gmt)|Utc", lambda m: m[0].upper(), name))
        or re.search(r"(CET|MEZ|EET|WET)/", stamp)
        or re.search(rf"(?i:\b(?:{subject})(?:[ :=\"]|\b(?:is|are|in|given)\b)+)({_NAMED})", notes)
    )
    return Zone(offset_seconds(match[1]), _REGIONS.get(match[1])) if match else None


def find_zone(tz: str | dt.tzinfo) -> dt.tzinfo:
    try:
        zone = pd.Timestamp(0, tz=tz).tzinfo if isinstance(tz, str | dt.tzinfo) else None
    except (LookupError, ValueError):
        zone = None
    if zone is None:
        raise InputError(f"tz={tz!r} is not a known time zone. Use a name such as 'Europe/Berlin' or 'UTC'.")
    return zone


def instants(
    stamps: Stamps, declared: Zone | None, tz: dt.tzinfo | None, rows: list[int], empty: np.ndarray
) -> pd.DatetimeIndex:
    """The start of each row's step; NaT for an `empty` row in the hour that the clocks skip."""
    zone = _clock_zone(declared, tz)
    stated = ~np.isnan(stamps.offset)
    if zone is None and stated.any() and not stated.all():
        i = int((~stated).argmax())
        raise InputError(
            f"row {rows[i]}: {stamps.texts[i]!r} has no offset from UTC, but other rows have. "
            "Pass its zone, such as tz='Europe/Berlin'."
        )
    step = int(np.median(np.diff(np.unique(stamps.wall)))) if stamps.ends and np.ptp(stamps.wall) else 0
    if zone is None and not stated.any():
        return pd.to_datetime(stamps.wall - step, unit="s")
    times, twice = _localize(stamps.wall, stamps.offset, zone or dt.UTC)
    times -= pd.Timedelta(seconds=step)
    if step and (times.hasnans or times.has_duplicates):
        # Some meters write the end of the last step before a change as the old clock shows it.
        times, twice = _localize(stamps.wall - step, stamps.offset, zone or dt.UTC)
    moves = np.diff(stamps.wall)[~(twice[1:] & twice[:-1])]
    if twice.any() and (moves > 0).any() and (moves < 0).any():
        i = int(twice.argmax())
        raise InputError(
            f"row {rows[i]}: {stamps.texts[i]!r} comes twice in {zone}, and the rows are not in order of time. "
            "Sort the rows, or write the stamps with their offsets."
        )
    if (skipped := times.isna() & ~empty).any():
        i = int(skipped.argmax())
        raise InputError(
            f"row {rows[i]}: {stamps.texts[i]!r} does not exist in {zone}, where the clocks skip that hour. "
            "If the file's clock never changes, pass a fixed zone: tz='UTC', or tz='Etc/GMT-1' for UTC+1."
        )
    return times.tz_convert(tz or zone or dt.UTC)


def _clock_zone(declared: Zone | None, tz: dt.tzinfo | None) -> dt.tzinfo | None:
    """The zone of the stamps. What the file declares comes first, but `tz` can say which kind of CET it means."""
    if declared is None:
        return tz
    if declared.name is None:
        return dt.timezone(dt.timedelta(seconds=declared.offset))
    if (
        declared.offset
        and tz
        and pd.Timestamp("2020-01-01", tz=tz).utcoffset() == pd.Timedelta(seconds=declared.offset)
    ):
        return tz
    return find_zone(declared.name)


def _localize(wall: np.ndarray, offset: np.ndarray, zone: dt.tzinfo) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Instants in UTC, and which rows lie in the hour that comes twice. There, the order of the rows decides."""
    clock = pd.to_datetime(wall, unit="s")
    one, other = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT").tz_convert(None).to_numpy()
        for summer in (True, False)
    )
    early, late = np.minimum(one, other), np.maximum(one, other)
    local = np.where(clock.duplicated(keep="last" if wall[0] > wall[-1] else "first"), late, early)
    exact = (clock - pd.to_timedelta(np.nan_to_num(offset), unit="s")).to_numpy()
    stated = ~np.isnan(offset)
    return pd.DatetimeIndex(np.where(stated, exact, local)).tz_localize("UTC"), (early < late) & ~stated
