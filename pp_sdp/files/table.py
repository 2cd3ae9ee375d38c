"""The rows of data in a file, gathered into named columns of text."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice

from pp_sdp import limits
from pp_sdp.errors import InputError
from pp_sdp.files.layout import HEAD_ROWS, Layout, Row, cell, find_layout, is_comment, tidy
from pp_sdp.files.numbers import is_number
from pp_sdp.files.stamps import DATE_LIKE

_CELLS_AT_A_TIME = 200_000
_SUMMARY = re.compile(
    r"(?i)total|gesamt|\b(sum|somme|mean|average|avg|mittel|durchschnitt|median|min|max|std|count|anzahl|rows|records"
    r"|page|seite|version|source|quelle|note|copyright|generated|exported|created)|©|^[a-z][^:]*: "
)
_UNREAD_LAYOUTS = {
    r"^100 NEM1[23]\b": "this is a NEM12 or NEM13 meter file, which is not read. Export one channel as a plain table.",
    r"(?i)\bhour[ _]?of[ _]?(the )?year\b|\bhoy\b|jahresstunde": (
        "the rows are hours of the year, with no date. Read them with pandas, and give step_hours=1 to add_profiles."
    ),
}


@dataclass(frozen=True)
class Table:
    names: list[str]  # "" where the header has none
    texts: list[str]  # a column's cells, one a line: a tenth of the memory of a list, and searched in one call
    rows: list[int]  # each row's number in the file
    notes: str  # the text above the data, without the header
    footnotes: str  # the text among and below the data
    where: Mapping[str, object]  # what chose the rows

    def cells(self, column: int) -> list[str]:
        return [text.strip() for text in self.texts[column].split("\n")]

    def first_cell(self, column: int) -> str:
        return self.texts[column].lstrip().partition("\n")[0].strip()

    def name(self, column: int) -> str:
        return self.names[column] or f"column_{column + 1}"


def find_column(names: list[str], wanted: str, argument: str) -> int:
    """The position of the column that an argument names."""
    names = [name or f"column_{j + 1}" for j, name in enumerate(names)]
    name = tidy(str(wanted))
    if name not in names:
        raise InputError(f"{argument}= names {wanted!r}, which is none of its columns: {names[:30]}.")
    if names.count(name) > 1:
        raise InputError(f"several columns are named {name!r}. Rename them, or leave them out with columns=.")
    return names.index(name)


def check_size(steps: int, columns: int, place: str) -> None:
    most_values = limits.MAX_FILE_BYTES // 4  # about as many as the largest file holds
    if steps > limits.MAX_STEPS or steps * columns > most_values:
        raise InputError(
            f"{place}: {steps:,} steps in {columns:,} columns are past the limit of {limits.MAX_STEPS:,} steps "
            f"or {most_values:,} values. Split the file."
        )


def read_table(rows: Iterator[Row], where: Mapping[str, object]) -> Table:
    """Gather the rows of data whose cells are as `where` says."""
    head = list(islice(rows, HEAD_ROWS))
    layout = _layout(head)
    names = layout.names or [""] * max(len(cells) for _, cells in head[layout.first :])
    names = names + [""] * (layout.anchor + 1 - len(names))
    tests = [(find_column(names, name, "where"), tidy(str(value))) for name, value in where.items()]
    footnotes: list[str] = []
    data = _data_rows(chain(head[layout.first :], rows), layout, len(names), footnotes)
    kept = (row for row in data if all(tidy(row[1][j]) == value for j, value in tests))

    numbers: list[int] = []
    parts: list[list[str]] = [[] for _ in names]
    size = 0
    while chunk := list(islice(kept, _CELLS_AT_A_TIME // len(names) + 1)):
        numbers += [number for number, _ in chunk]
        check_size(len(numbers), len(names), f"row {numbers[-1]}")
        # A workbook can use one long text in any number of cells.
        if (size := size + sum(sum(map(len, cells)) for _, cells in chunk)) > limits.MAX_FILE_BYTES:
            raise InputError(f"row {numbers[-1]}: past the limit of {limits.MAX_FILE_BYTES:,} bytes. Split the file.")
        for part, column in zip(parts, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            part.append("\n".join(column))
    if not numbers:
        raise InputError(f"no row matches where={dict(where)!r}.")
    if len(numbers) == 1:
        raise InputError(f"row {numbers[0]} is the only row of data. It takes two to tell the step length.")
    return Table(names, ["\n".join(part) for part in parts], numbers, layout.notes, "\n".join(footnotes), where)


def _layout(head: list[Row]) -> Layout:
    if not head:
        raise InputError("the file is empty.")
    layout = find_layout(head)
    if layout is None and len(head) == 1:
        raise InputError(f"there are no rows of data, only row {head[0][0]}: {_show(head[0][1])}.")
    if layout is None:
        text = "\n".join(" ".join(cells) for _, cells in head)
        for pattern, message in _UNREAD_LAYOUTS.items():
            if re.search(pattern, text):
                raise InputError(message)
        number, cells = head[len(head) // 2]
        raise InputError(
            f"no row holds a time stamp with a date, such as 2024-03-30 14:00, beside a value; row {number} is "
            f"{_show(cells)}. Read a table without dates with pandas, and give step_hours= to add_profiles."
        )
    return layout


def _data_rows(rows: Iterator[Row], layout: Layout, width: int, footnotes: list[str]) -> Iterator[Row]:
    """The rows with a stamp, all of one width. Others go to `footnotes`, but only where they cannot be data."""
    footer: Row | None = None
    for number, cells in rows:
        stamp = cell(cells, layout.anchor)
        if is_comment(cells):
            footnotes.append(" ".join(cells))
            continue
        if layout.is_stamp(stamp):
            if footer:
                raise _no_stamp(footer, layout)
            if any(map(str.strip, cells[width:])):
                raise InputError(
                    f"row {number}: {_show(cells)} has more cells than the header's {width}. "
                    "Name every column, and put quotes around cells that hold the separator."
                )
            yield number, cells if len(cells) == width else (cells + [""] * width)[:width]
            continue
        filled = [tidy(text) for text in cells if text.strip()]
        if filled == [name for name in layout.names if name]:
            continue
        # A legend, such as "T2m: temperature, 2 m", may hold numbers too.
        has_values = any(map(is_number, filled)) and not _SUMMARY.search(filled[0])
        if has_values or (DATE_LIKE.match(stamp) and stamp[-1].isdigit()):
            raise _no_stamp((number, cells), layout)
        footnotes.append(" ".join(filled))
        if len(filled) > 1:
            footer = footer or (number, cells)


def _no_stamp(row: Row, layout: Layout) -> InputError:
    return InputError(
        f"row {row[0]}: {cell(row[1], layout.anchor)[:60]!r} is not a time stamp, in {_show(row[1])}. "
        "Mend its stamp, or delete the row if it is not data."
    )


def _show(cells: list[str]) -> str:
    return str([text[:40] for text in cells[:6]])
