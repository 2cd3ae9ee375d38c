"""Find where the table stands in a file: its header, its first row, and a column of stamps that marks its rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pp_sdp.files import stamps
from pp_sdp.files.names import TIME_NAME, names_part, names_time_of_day
from pp_sdp.files.numbers import UNIT, as_shown, is_number
from pp_sdp.files.stamps import DATE_LIKE, is_time_of_day, title_dates

Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells
_Test = Callable[[str], object]
_Anchor = tuple[list[int], int, _Test]  # the rows that a column marks, the column, and its test

HEAD_ROWS = 300  # The table has to begin within this many rows that are not empty.
_TYPE = re.compile(r"(?i)float\d*|double|int\d+|integer|numeric|string")
_UNIT_CELL = re.compile(rf"(?i)\[.*\]|\(.*\)|(in )?{UNIT}|p\.?u\.?|W/m\^2|deg ?[CF]|\d+[sdn]|int|number|[-=_: ]*")
# What stands under the time column's name in a row of units or formats.
_TIME_UNIT = re.compile(r"(?i)[\[(]?(\d+[sd]$|utc\b|units?\b|einheit|format|%[yd]|yyyy|(dd|mm|tt)[-/.])")
# Such a name heads a column, even if the others are bare units, as in "time,kWh".
_PLAIN_TIME_NAME = re.compile(
    r"(?i)((start|begin|end|ending|from|von|interval|period|date|time|stamp|hour|datum|zeit|stunde)[ _/]?)+(\(.*\))?"
)
_SPREADSHEET_ERROR = re.compile(r"#{3,}|#N/A|#NV|#[A-Z/0]+[!?]")
_COUNT = re.compile(r"\d{4,}([.,]\d+|e-\d+)?")
_MAX_HEADER_ROWS = 5
_FEWEST_ROWS_OF_A_TABLE = 3


class Layout(NamedTuple):
    names: list[str]  # empty where there is no header
    first: int  # position of the first row of data
    anchor: int  # a column that holds a day or a time of day in every row of data
    is_stamp: _Test
    notes: list[Row]  # the rows above the data, without the header
    support: int  # rows that bear this layout out
    header_fits: bool
    has_numbers: bool


def cell(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def tidy(name: str) -> str:
    """Return a name as a user would type it."""
    return " ".join(unicodedata.normalize("NFC", as_shown(name)).replace("\0", "").split())


def is_comment(cells: list[str]) -> bool:
    first = cell(cells, 0)
    return first.startswith(("#", "//")) and not _SPREADSHEET_ERROR.fullmatch(first)


def find_layout(head: list[Row]) -> Layout | None:
    """Return the layout of a file that begins with these rows, or None if they hold no time series."""
    rows = [cells for _, cells in head]
    found = None
    for other in _anchors(rows):
        if other[0] and (not found or _are_titles(found, other[0], rows)):
            found = other
    if not found:
        return None
    stamped, anchor, test = found
    # A lone row of another width, such as the period that a station covers, stands above the table.
    in_table = (i for i in stamped if i + 1 in stamped or len(rows[i]) == len(rows[stamped[-1]]))
    first = next((i for i in in_table if _number_columns(rows[i], anchor)), stamped[0])
    needed = _number_columns(rows[first], anchor)
    # Rows without values, and rows with a damaged stamp, are data too.
    numeric = [i for i in range(first) if _number_columns(rows[i], anchor)]
    while first - 1 in stamped or (first - 1 in numeric and cell(rows[first - 1], anchor)[:1].isdigit()):
        first -= 1
    header = _find_header(rows[:first], anchor, needed)
    names = [] if header is None else _names(head, header, needed)
    if header is not None:
        dated = [i for i in range(first) if DATE_LIKE.match(cell(rows[i], anchor))]
        first = min(i for i in (first, *stamped, *numeric, *dated) if i > header)
    notes = [row for i, row in enumerate(head[:first]) if i != header]
    return Layout(names, first, anchor, test, notes, len(stamped), len(names) == len(rows[first]), bool(needed))


def _anchors(rows: list[list[str]]) -> Iterator[_Anchor]:
    """Yield each kind of column that could mark the rows of data, the most telling first."""
    has_title = any(map(title_dates, rows))
    has_month = any(map(stamps.title_months, rows))
    rows = [cells if len(cells) > 1 else [] for cells in rows]
    yield _by_cells(rows, stamps.is_stamp)
    yield _by_cells(rows, stamps.is_yearless_stamp)
    # Years, Unix times and Excel's day counts look like values: only the header tells them apart.
    yield _by_name(rows, _COUNT.fullmatch, TIME_NAME.match)
    if any(names_part(name, "day") for cells in rows for name in cells if name[:1].isalpha()):
        yield _by_name(rows, str.isdecimal, lambda name: names_part(name, "month"))
    if has_month:
        yield _by_name(rows, str.isdecimal, lambda name: names_part(name, "day"))
    dated = [i for i, cells in enumerate(rows) if begins_with_date(cells)]
    yield dated if len(dated) > len(rows) / 2 else [], 0, _COUNT.fullmatch
    if has_title:
        yield _by_cells(rows, lambda text: stamps.is_clock(text) or (text[:1] == "H" and is_time_of_day(text)))
        yield _by_name(rows, is_time_of_day, names_time_of_day)
        yield _by_cells(rows, stamps.block_span)


def _are_titles(found: _Anchor, others: list[int], rows: list[list[str]]) -> bool:
    """Tell whether the rows that were found only give their dates to far more other rows."""
    stamped, anchor, _ = found
    own = [i for i in set(stamped) - set(others) if _number_columns(rows[i], anchor)]
    return len(others) > 2 * len(stamped) and stamped[0] < others[-1] and len(own) < _FEWEST_ROWS_OF_A_TABLE


def _by_cells(rows: list[list[str]], test: _Test) -> _Anchor:
    rows = [[] if is_comment(cells) else cells for cells in rows]
    counts = Counter(next((j for j, text in enumerate(cells) if test(text)), -1) for cells in rows)
    anchor = next((j for j, _ in counts.most_common() if j >= 0), 0)
    return [i for i, cells in enumerate(rows) if test(cell(cells, anchor))], anchor, test


def _by_name(rows: list[list[str]], test: _Test, is_name: _Test) -> _Anchor:
    for i, cells in enumerate(rows):
        for j, name in enumerate(cells):
            is_named = not name[:1].isdigit() and is_name(name)
            if is_named and sum(bool(test(cell(below, j))) for below in rows[i + 1 : i + 4]) > 1:
                return [k for k in range(i + 1, len(rows)) if test(cell(rows[k], j))], j, test
    return [], 0, test


def begins_with_date(cells: list[str]) -> bool:
    """Tell whether the first three cells can be a year, a month and a day."""
    return bool(re.fullmatch(r"(1[89]|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d", " ".join(cell(cells, j) for j in range(3))))


def _number_columns(cells: list[str], anchor: int) -> list[int]:
    if is_comment(cells) or _TIME_UNIT.match(cell(cells, anchor)):  # "15s" and "1" are formats and units there
        return []
    return [j for j, text in enumerate(cells) if j != anchor and is_number(text)]


def _find_header(above: list[list[str]], anchor: int, needed: list[int]) -> int | None:
    """Return the nearest row that names the columns, passing over units and comments."""

    def rank(i: int) -> tuple[bool, bool, bool, bool, int]:
        title, *names = (cell(above[i], j) for j in (anchor, *needed))
        units = all(_UNIT_CELL.fullmatch(name) or (_TIME_UNIT.match(title) and is_number(name)) for name in names)
        units = (units and not _PLAIN_TIME_NAME.fullmatch(title)) or any(map(_TYPE.fullmatch, names))
        is_data = all(re.fullmatch(r"-?\d+[.,e][-\d]+", name) for name in names) and bool(names)  # with a damaged stamp
        is_data = is_data or any(stamps.is_stamp(name) and ":" in name for name in names)  # as after "Period end"
        names_time = bool(TIME_NAME.match(title) or _PLAIN_TIME_NAME.fullmatch(title) or names_time_of_day(title))
        names_time = names_time and all(names) and not (is_data or title_dates(names))
        return not is_comment(above[i]), names_time and not units, names_time, not (units or is_data), i

    filled = [i for i, cells in enumerate(above) if any(cell(cells, j) for j in needed or range(1, len(cells)))]
    plain = [i for i in filled if not is_comment(above[i])]
    return max((plain or filled)[-_MAX_HEADER_ROWS:], key=rank, default=None)


def _names(head: list[Row], header: int, needed: list[int]) -> list[str]:
    number, names = head[header][0], [tidy(name) for name in head[header][1]]
    if is_comment(names):
        names[0] = names[0].lstrip("#/ ")
    used = [cell(names, j) for j in needed]
    above_number, titles = head[header - 1]
    if len(set(used)) == len(used) or not all(used) or above_number != number - 1 or title_dates(titles):
        return names
    # A row of group titles, each written once, may tell equal names apart.
    grouped, group = names.copy(), ""
    for j in range(needed[0], len(names)):
        group = tidy(cell(titles, j)) or group
        grouped[j] = f"{group} {names[j]}".strip()
    return grouped if len({grouped[j] for j in needed}) > len(set(used)) else names
