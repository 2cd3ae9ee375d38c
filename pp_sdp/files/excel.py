"""Read a sheet of an Excel workbook as rows of cells."""

import datetime as dt
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import get_column_letter

from pp_sdp.errors import InputError
from pp_sdp.files.across import usual_layout
from pp_sdp.files.layout import HEAD_ROWS, Row
from pp_sdp.files.numbers import UNSAVED_FORMULA, without_mark
from pp_sdp.files.table import check_bytes
from pp_sdp.files.text import text_rows

_MAX_SHEET_ROWS = 1_048_576
# A formula that gives an empty text has the type "str", and is a true gap.
_UNSAVED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, OSError, RuntimeError, SyntaxError, TypeError)


@contextmanager
def excel_rows(path: Path, sheet: str | int | None) -> Iterator[tuple[Iterator[Row], str]]:
    """Return the rows of a sheet, and their separator where whole CSV lines stand in the first column."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # These are about styles and extensions, which hold no values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            archive = zipfile.ZipFile(file)  # It never unpacks more than the size that a member declares.
            check_bytes(sum(member.file_size for member in archive.infolist()), "it unpacks to")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("this archive is not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                yield _split_rows(_choose_sheet(book.worksheets, sheet))
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(f"the workbook is damaged ({error}). Save it again as .xlsx or CSV.") from error


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    if wanted is not None:
        if not (named := [sheet for position, sheet in enumerate(sheets) if wanted in (position, sheet.title)]):
            raise InputError(f"sheet={wanted!r} is none of its sheets, {[sheet.title for sheet in sheets]}.")
        return named[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    layouts = [(sheet, usual_layout(list(islice(_split_rows(sheet)[0], HEAD_ROWS)))) for sheet in visible]
    tables = [sheet for sheet, layout in layouts if layout and layout.support > 1 and layout.has_numbers]
    if len(titles := [sheet.title for sheet in tables]) > 1:
        raise InputError(f"the sheets {titles} all hold time series. Choose one, such as sheet={titles[0]!r}.")
    return (tables or visible)[0]


def _split_rows(sheet: Any) -> tuple[Iterator[Row], str]:
    if any(len(cells) > 1 for _, cells in islice(_rows(sheet), HEAD_ROWS)):
        return _rows(sheet), ""
    lines, last, size = [], 0, 0
    for number, cells in _rows(sheet):
        lines.append("\n" * (number - max(last, 1)) + " ".join(cells))
        last, size = number, size + len(lines[-1])
        check_bytes(size, f"row {number}: the text so far has")
    return text_rows("".join(lines))


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare too small a range, which would cut the table short.
    with sheet._get_source() as source:  # openpyxl gives None for these, as for an empty cell
        unsaved = {name.decode() for name in _UNSAVED.findall(source.read())}
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _MAX_SHEET_ROWS:
            raise InputError(f"the sheet is past Excel's limit of {_MAX_SHEET_ROWS:,} rows. Split it.")
        cells = [_text(cell) for cell in row]
        for j in range(len(cells)) if unsaved else []:
            cells[j] = UNSAVED_FORMULA if f"{get_column_letter(j + 1)}{number}" in unsaved else cells[j]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float):
        return without_mark(value)
    if isinstance(value, dt.datetime) and value.date() == dt.date(1900, 1, 1) and "y" not in cell.number_format.lower():
        value = value - dt.datetime(1899, 12, 31)  # Excel's 24:00
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    # Excel holds times as fractions of a day, which drift off the full second when they are summed.
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).replace("\n", " ")
