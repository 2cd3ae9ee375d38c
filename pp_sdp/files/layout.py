"""Where the table stands in a file: its header, its first row, and a column of stamps that marks its rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from pp_sdp.files.numbers import UNIT, as_shown, is_number
from pp_sdp.files.stamps import DATE_LIKE, is_stamp, is_yearless_stamp

Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""

HEAD_ROWS = 300
"""The table has to begin within this many rows that are not empty."""

TIME_NAME = re.compile(
    r"(?i)^(?!.*zone)(.*(time|date|datum|zeit|stamp|epoch|unix|mtu|utc|fecha|year|jahr|yyyy)| *(dat[ao]|day|tag) *$)"
)
_PART_NAMES = {
    "year": "year|yr|yyyy|jahr|año|année|anno",
    "month": "month|mo|mm|monat|mes|mois|mese",
    "day": "day|dy|dd|day of month|tag|d[ií]a|jour|giorno",
    "day of year": "doy|yday|jday|day[ _]?of[ _]?(the )?year|julian[ _]?day",
    "hour": "hours?( ?end(ing)?| ?beginning)?|hr|he|stunde|hora|heure|ora|period|time|zeit|uhrzeit",
    "minute": "minutes?",
}
_TYPE = re.compile(r"(?i)float\d*|double|int\d+|integer|numeric|string")
_UNIT_CELL = re.compile(rf"(?i)\[.*\]|\(.*\)|(in )?{UNIT}|p\.?u\.?|W/m\^2|deg ?[CF]|\d+[sdn]|int|number|[-=_: ]*")
# What stands under the time column's name in a row of units or formats.
_TIME_UNIT = re.compile(r"(?i)[\[(]?(\d+[sd]$|utc\b|units?\b|einheit|format|%[yd]|yyyy|(dd|mm|tt)[-/.])")
_SPREADSHEET_ERROR = re.compile(r"#{3,}|#N/A|#NV|#[A-Z/0]+[!?]")
_MAX_HEADER_ROWS = 5


@dataclass(frozen=True)
class Layout:
    names: list[str]  # empty where there is no header
    first: int  # position of the first row of data
    anchor: int  # a column that holds a stamp in every row of data
    is_stamp: Callable[[str], bool]
    notes: str  # the text above the data, without the header
    support: int  # rows that bear this layout out
    header_fits: bool
    has_numbers: bool


def cell(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def tidy(name: str) -> str:
    """A name as a user would type it."""
    return " ".join(unicodedata.normalize("NFC", as_shown(name)).split())


def words(name: str) -> str:
    """A name such as SettlementPeriod or HOUR_ENDING with spaces between its words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name)


def names_part(name: str, part: str) -> bool:
    """Whether a column's name says that it holds the year, month, day, hour or minute."""
    return re.fullmatch(rf"(?i)({_PART_NAMES[part]})( ?[(\[].*)?", name.strip()) is not None


def is_comment(cells: list[str]) -> bool:
    first = cell(cells, 0)
    return first.startswith(("#", "//")) and not _SPREADSHEET_ERROR.fullmatch(first)


def find_layout(head: list[Row]) -> Layout | None:
    """The layout of a file that begins with these rows, or None if they hold no time series."""
    rows = [cells for _, cells in head]
    found = _written_stamps(rows, is_stamp)
    for other in (_written_stamps(rows, is_yearless_stamp), _numeric_stamps(rows), _month_numbers(rows)):
        if other and (not found or _is_in_title(found[0], other[0])):
            found = other
    found = found or _unnamed_date_parts(rows)
    if not found:
        return None
    stamped, anchor, test = found
    numbered = next((i for i in stamped if _number_columns(rows[i], anchor)), None)
    first = stamped[0] if numbered is None else numbered
    needed = _number_columns(rows[first], anchor)
    # Rows without values, and rows with a damaged stamp, are data too.
    while first and (first - 1 in stamped or _is_damaged(rows[first - 1], anchor)):
        first -= 1
    header = _find_header(rows[:first], anchor, needed)
    names = [] if header is None else _names(rows, header, needed)
    if header is not None:
        first = next((i for i in range(header + 1, first) if _is_data(rows[i], anchor, test)), first)
    notes = "\n".join(" ".join(cells) for i, cells in enumerate(rows[:first]) if i != header)
    return Layout(names, first, anchor, test, notes, len(stamped), len(names) == len(rows[first]), bool(needed))


_Anchor = tuple[list[int], int, Callable[[str], bool]]


def _is_in_title(stamped: list[int], others: list[int]) -> bool:
    return len(others) > 2 * len(stamped) and stamped[0] < others[-1]


def _written_stamps(rows: list[list[str]], test: Callable[[str], bool]) -> _Anchor | None:
    rows = [[] if is_comment(cells) else cells for cells in rows]
    firsts = [next((j for j, text in enumerate(cells) if test(text)), None) for cells in rows]
    counts = Counter(j for j, cells in zip(firsts, rows, strict=True) if j is not None and len(cells) > 1)
    if not counts:
        return None
    anchor = counts.most_common(1)[0][0]
    stamped = [i for i, cells in enumerate(rows) if len(cells) > 1 and test(cell(cells, anchor))]
    return stamped, anchor, test


def _numeric_stamps(rows: list[list[str]]) -> _Anchor | None:
    """Years, Unix times and Excel's day counts look like values: only the header tells them apart."""
    for i, cells in enumerate(rows[:-2]):
        for j, name in enumerate(cells):
            if len(cells) > 1 and TIME_NAME.match(name) and all(_is_count(cell(rows[i + k], j)) for k in (1, 2)):
                below = [k for k in range(i + 1, len(rows)) if len(rows[k]) > 1 and _is_count(cell(rows[k], j))]
                return (below, j, _is_count) if below else None
    return None


def _month_numbers(rows: list[list[str]]) -> _Anchor | None:
    """Columns of the month and the day tell the date without a year."""
    for i, cells in enumerate(rows):
        month = next((j for j, name in enumerate(cells) if name[:1].isalpha() and names_part(name, "month")), None)
        if month is not None and any(names_part(name, "day") for name in cells):
            below = [k for k in range(i + 1, len(rows)) if cell(rows[k], month).isdecimal()]
            return (below, month, str.isdecimal) if below else None
    return None


def begins_with_date(cells: list[str]) -> bool:
    """Whether the first three cells can be a year, a month and a day."""
    return bool(re.fullmatch(r"(19|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d", " ".join(cell(cells, j) for j in range(3))))


def _unnamed_date_parts(rows: list[list[str]]) -> _Anchor | None:
    dated = [i for i, cells in enumerate(rows) if begins_with_date(cells)]
    return (dated, 0, _is_count) if len(dated) > len(rows) / 2 else None


def _is_count(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4,}([.,]\d+|e-\d+)?", text))


def _number_columns(cells: list[str], anchor: int) -> list[int]:
    if _TIME_UNIT.match(cell(cells, anchor)):  # "15s" and "1" are formats and units there
        return []
    return [j for j, text in enumerate(cells) if j != anchor and is_number(text)]


def _is_damaged(cells: list[str], anchor: int) -> bool:
    return cell(cells, anchor)[:1].isdigit() and not is_comment(cells) and bool(_number_columns(cells, anchor))


def _is_data(cells: list[str], anchor: int, test: Callable[[str], bool]) -> bool:
    text = cell(cells, anchor)
    return not is_comment(cells) and bool(test(text) or DATE_LIKE.match(text) or _number_columns(cells, anchor))


def _find_header(above: list[list[str]], anchor: int, needed: list[int]) -> int | None:
    """The nearest row that names the columns, passing over units and comments."""

    def rank(i: int) -> tuple[bool, bool, bool, bool, int]:
        names = [cell(above[i], j) for j in needed]
        is_below_time = _TIME_UNIT.match(cell(above[i], anchor))
        units = all(_UNIT_CELL.fullmatch(name) or (is_below_time and is_number(name)) for name in names)
        units = units or any(map(_TYPE.fullmatch, names))
        names_time = bool(TIME_NAME.match(cell(above[i], anchor))) and all(names)
        return not is_comment(above[i]), names_time and not units, names_time, not units, i

    filled = [i for i, cells in enumerate(above) if any(cell(cells, j) for j in needed or range(1, len(cells)))]
    plain = [i for i in filled if not is_comment(above[i])]
    return max((plain or filled)[-_MAX_HEADER_ROWS:], key=rank, default=None)


def _names(rows: list[list[str]], header: int, needed: list[int]) -> list[str]:
    names = [tidy(name) for name in rows[header]]
    if is_comment(names):
        names[0] = names[0].lstrip("#/ ")
    used = [cell(names, j) for j in needed]
    if len(set(used)) < len(used) and header and all(used) and cell(rows[header - 1], needed[0]):
        # A row of group titles, each written once, tells equal names apart.
        group = ""
        for j in range(needed[0], len(names)):
            group = tidy(cell(rows[header - 1], j)) or group
            names[j] = f"{group} {names[j]}"
    return names
