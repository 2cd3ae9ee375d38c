"""EPW and TMY3 weather files, whose standards fix by position what other files say in a header or a note."""

import math
from collections.abc import Iterator
from itertools import chain

from pp_sdp.errors import InputError
from pp_sdp.files.layout import Row, cell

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


def is_epw(head: list[Row]) -> bool:
    return {"LOCATION", "DATA PERIODS"} <= {cell(cells, 0) for _, cells in head}


def as_plain_table(head: list[Row], rest: Iterator[Row]) -> Iterator[Row]:
    """The rows of a weather file with its zone as a note, and with a header. The rows of other files stay."""
    if is_epw(head):
        return chain(_zone_note(head[_position(head, "LOCATION")], _EPW_ZONE_FIELD), _epw_rows(head, rest))
    if len(head) > 1 and head[1][1][:2] == _TMY3_TIME_NAMES:
        note = (head[0][0], ["Stamps are hour-ending"])
        return chain(_zone_note(head[0], _TMY3_ZONE_FIELD), [note], head[1:], rest)
    return chain(head, rest)


def _position(head: list[Row], keyword: str) -> int:
    return [cell(cells, 0) for _, cells in head].index(keyword)


def _number(text: str) -> float:
    """A cell's number, also after a spreadsheet has given it a decimal comma; NaN if it holds none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _zone_note(site: Row, field: int) -> list[Row]:
    number, cells = site
    hours = _number(cell(cells, field))
    if not -12 <= hours <= 14:
        raise InputError(
            f"row {number}: {cell(cells, field)!r} in field {field + 1} is not the site's offset from UTC in hours. "
            "Mend the row."
        )
    minutes = round(hours * 60)
    sign = "-" if minutes < 0 else "+"
    return [(number, [f"Time zone: UTC{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"])]


def _epw_rows(head: list[Row], rest: Iterator[Row]) -> Iterator[Row]:
    last = _position(head, "DATA PERIODS")
    is_hourly = cell(head[last][1], 2) == "1"
    yield head[last][0], ["end time", *_EPW_FIELDS]
    for number, cells in chain(head[last + 1 :], rest):
        year, month, day, hour, minute = (cell(cells, j) for j in range(5))
        if is_hourly or not hour.isdecimal() or minute in ("0", "60"):
            clock = f"{hour}:00"
        else:
            clock = f"{int(hour) - 1}:{minute:0>2}"  # Hour 1 runs from 00:00 to 01:00.
        values = [_epw_value(cell(cells, j), missing) for j, missing in _EPW_FIELDS.values()]
        yield number, [f"{year}-{month}-{day} {clock}", *values]


def _epw_value(text: str, missing: float) -> str:
    return "" if _number(text) >= missing else text
