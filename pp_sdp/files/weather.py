"""Read weather files whose formats fix by position what other files say in a header or a note."""

import datetime as dt
import math
from collections.abc import Iterator
from itertools import chain

from pp_sdp.errors import InputError
from pp_sdp.files.layout import Row, cell
from pp_sdp.files.numbers import is_number

# The fields that energy studies use: pvlib's name, the position, and the standard's mark for a missing value.
_EPW_FIELDS = {
    "temp_air": (6, 99.9),
    "temp_dew": (7, 99.9),
    "relative_humidity": (8, 999),
    "atmospheric_pressure": (9, 999_999),
    "ghi_infrared": (12, 9999),
    "ghi": (13, 9999),
    "dni": (14, 9999),
    "dhi": (15, 9999),
    "wind_direction": (20, 999),
    "wind_speed": (21, 999),
}
_EPW_ZONE_FIELD = 8
_TMY3_ZONE_FIELD = 3
_TMY3_TIME_NAMES = ["Date (MM/DD/YYYY)", "Time (HH:MM)"]
_UNITS_AN_HOUR = {"utc_offset_seconds": 3600, "Time Zone": 1}  # in the first row of Open-Meteo and of the NSRDB


def as_plain_table(head: list[Row], rest: Iterator[Row]) -> Iterator[Row]:
    """Return the rows of a weather file with its zone as a note, and with a header. The rows of other files stay."""
    firsts = [cell(cells, 0) for _, cells in head]
    if "LOCATION" in firsts and "DATA PERIODS" in firsts:
        table = _epw_rows(head[firsts.index("DATA PERIODS") :], rest)
        return chain([_zone_note(head[firsts.index("LOCATION")], _EPW_ZONE_FIELD)], table)
    if len(head) > 1 and head[1][1][:2] == _TMY3_TIME_NAMES:
        return chain([_zone_note(head[0], _TMY3_ZONE_FIELD), (head[0][0], ["Stamps are hour-ending"])], head[1:], rest)
    has_clock = len(head) > 3 and (firsts[2] == "Year" or (firsts[2] == "time" and ":" in firsts[3]))
    for j, name in enumerate(head[0][1] if has_clock else []):
        if name in _UNITS_AN_HOUR and is_number(cell(head[1][1], j)):
            return chain([_zone_note(head[1], j, _UNITS_AN_HOUR[name])], head[2:], rest)
    return chain(head, rest)


def _number(text: str) -> float:
    """Return a cell's number, also after a spreadsheet has given it a decimal comma; NaN if it holds none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _zone_note(site: Row, field: int, units_an_hour: int = 1) -> Row:
    number, cells = site
    hours = _number(cell(cells, field)) / units_an_hour
    if not -12 <= hours <= 14:
        raise InputError(f"row {number}: {cell(cells, field)!r} in field {field + 1} is no offset from UTC. Mend it.")
    return number, [f"Time zone: {dt.timezone(dt.timedelta(minutes=round(hours * 60)))}"]


def _epw_rows(head: list[Row], rest: Iterator[Row]) -> Iterator[Row]:
    number, periods = head[0]
    time_names = ["year", "month", "day", "hour ending", *([] if cell(periods, 2) == "1" else ["minute"])]
    yield number, [*time_names, *_EPW_FIELDS]
    for number, cells in chain(head[1:], rest):
        time = [*(cell(cells, j) for j in range(4)), "60" if cell(cells, 4) == "0" else cell(cells, 4)]
        values = ["" if _number(cell(cells, j)) >= missing else cell(cells, j) for j, missing in _EPW_FIELDS.values()]
        yield number, time[: len(time_names)] + values
