"""Gather the rows of data in a file into named columns of text."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import NamedTuple

from pp_sdp import limits
from pp_sdp.errors import InputError
from pp_sdp.files.dates import MONTH, quoted
from pp_sdp.files.layout import HEAD_ROWS, Layout, Row, cell, find_layout, is_comment, tidy
from pp_sdp.files.names import LONGEST_NOTE, TIME_NAME
from pp_sdp.files.numbers import is_number
from pp_sdp.files.stamps import DATE_LIKE, is_stamp, title_dates

Where = Mapping[str, object]

_CELLS_AT_A_TIME = 200_000
_SUMMARY = re.compile(
    r"(?i)total|gesamt|\b(sum|somme|mean|average|avg|mittel|durchschnitt|median|min|max|std|count|anzahl|rows|records"
    r"|page|seite|version|source|quelle|note|copyright|generated|exported|created)|©|^[a-z][^:]*: "
)
MONTHLY = "Steps must be of one length, and months are not. Give each day a row with its month's value."
_YEAR, _MONTH_NUMBER = r"(?:19|20)\d\d", "(?:0?[1-9]|1[0-2])"
_A_MONTH = rf"(?:{_YEAR}(?:[-/. ]|M|(?=\d\d)){_MONTH_NUMBER}|{_MONTH_NUMBER}[-/.]{_YEAR}|{MONTH})(?=[ -])"
_UNREAD_LAYOUTS = {
    r"^period \(\) ": "the hours run across the table, but of which day? Write one date above them.",
    r"^100 NEM1[23]\b": "this is a NEM12 or NEM13 meter file, which is not read. Export one channel as a plain table.",
    r"\bhour[ _]?of[ _]?(the )?year\b|\bhoy\b|jahresstunde": (
        "the rows are hours of the year, with no date. Read them with pandas, and give step_hours=1 to add_profiles."
    ),
    rf"(^([^\d\n]* )?{_A_MONTH}.*\n){{2}}|( {_A_MONTH}( \d+)?){{3}}|^(month|monat|mois) ": f"it is monthly. {MONTHLY}",
}


class Table(NamedTuple):
    names: list[str]  # "" where the header has none
    texts: list[str]  # a column's cells, one a line: a tenth of the memory of a list, and searched in one call
    rows: list[int]  # each row's number in the file
    notes: list[Row]  # the rows above, among and below the data, without the header
    head: list[Row]  # the first rows of the file
    separator: str
    where: Where  # what chose the rows
    doubts: list[str]  # what had to be assumed so far, for warnings

    def cells(self, column: int) -> list[str]:
        return [text.strip() for text in self.texts[column].split("\n")]

    def first_cell(self, column: int) -> str:
        return self.texts[column].lstrip().partition("\n")[0].strip()

    def last_cell(self, column: int) -> str:
        return self.texts[column].rpartition("\n")[2].strip()

    def name(self, column: int) -> str:
        """Return the name by which an argument finds the column."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else f"column_{column + 1}"

    def text_of_notes(self) -> str:
        """Return the text around the table, with names that stand above no cells, and any column of one time zone."""
        lines = [tidy(" ".join(cells))[:LONGEST_NOTE] for _, cells in self.notes]
        for j, name in enumerate(self.names):
            if self.texts[j].isspace() or (re.search(r"(?i)time.?zone|^tz$", name) and len({*self.cells(j)}) == 1):
                lines.append(f"{name} {self.first_cell(j)}")
        return "\n".join(lines)

    def place(self, row: int, columns: list[int]) -> str:
        """Return a row's number and its cells in these columns, for a message."""
        return f"row {self.rows[row]}: " + quoted("\t".join(self.cells(j)[row] for j in columns))


def find_column(names: list[str], wanted: str, argument: str) -> int:
    """Return the position of the column that an argument names, by its header or as column_1, column_2 and so on."""
    name = tidy(str(wanted))
    numbered = [f"column_{j + 1}" for j in range(len(names))]
    if names.count(name) > 1:
        form = "columns=[{!r}]" if argument == "columns" else "{!r}"
        choices = [form.format(number) for number, own in zip(numbered, names, strict=True) if own == name]
        raise InputError(f"several columns are named {name!r}. Choose by position: {' or '.join(choices)}.")
    if name not in names + numbered:
        shown = [own or number for own, number in zip(names, numbered, strict=True)]
        raise InputError(f"{argument}= names {wanted!r}, which is none of its columns: {shown[:30]}.")
    return (names + numbered).index(name) % len(names)


def as_list(given: object) -> list[str]:
    return [str(item) for item in given] if isinstance(given, Iterable) and not isinstance(given, str) else [str(given)]


def check_bytes(size: int, subject: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{subject} {size:,} bytes, past the limit of {limits.MAX_FILE_BYTES:,}. Split the file.")


def check_size(steps: int, columns: int, place: str) -> None:
    most_values = limits.MAX_FILE_BYTES // 4  # about as many as the largest file holds
    if steps > limits.MAX_STEPS or steps * columns > most_values:
        limit = f"the limit of {limits.MAX_STEPS:,} steps or {most_values:,} values"
        raise InputError(f"{place}: {steps:,} steps in {columns:,} columns are past {limit}. Split the file.")


def read_table(rows: Iterator[Row], where: Where, separator: str) -> Table:
    """Gather the rows of data whose cells are as `where` says."""
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError("the file is empty.")
    if not (layout := find_layout(head)) or (layout.support == 1 and separator.isspace() and len(head) > 2):
        raise no_time(head)
    width = len(layout.names) or max(len(cells) for _, cells in head[layout.first :])
    names = [cell(layout.names, j) for j in range(max(width, layout.anchor + 1))]
    notes, doubts = list(layout.notes), list[str]()
    kept = _data_rows(chain(head[layout.first :], rows), layout, len(names), notes, doubts)
    for name, values in where.items():
        kept = _matching(kept, find_column(names, name, "where"), name, as_list(values), doubts)

    numbers: list[int] = []
    parts: list[list[str]] = [[] for _ in names]
    size = 0
    while chunk := list(islice(kept, _CELLS_AT_A_TIME // len(names) + 1)):
        numbers += [number for number, _ in chunk]
        check_size(len(numbers), len(names), f"row {numbers[-1]}")
        size += sum(sum(map(len, cells)) for _, cells in chunk)  # A workbook can use one long text in many cells.
        check_bytes(size, f"row {numbers[-1]}: the text so far has")
        for part, column in zip(parts, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            part.append("\n".join(column))
    if len(numbers) < 2:
        raise InputError(f"row {numbers[0]} is the only row of data. It takes two to tell the step.")
    return Table(names, ["\n".join(part) for part in parts], numbers, notes, head, separator, where, doubts)


def _matching(rows: Iterator[Row], column: int, name: str, values: list[str], doubts: list[str]) -> Iterator[Row]:
    wanted, seen, counts = {tidy(value).lower(): value for value in values}, {}, Counter[str]()
    for row in rows:
        value = tidy(row[1][column])
        seen[value.lower()] = row[0], value
        counts[value.lower()] += 1
        if value.lower() in wanted:
            yield row
    for unseen in [wanted[key] for key in wanted if key not in seen] if values else [values]:
        labels = [value for _, value in seen.values()]
        raise InputError(f"no row matches where={ {name: unseen} }. Choose among {labels[:10]}.")
    # One row is no series. If it is the first or the last of one, no gap shows that it is lost.
    lone = [seen[key] for key in seen if counts[key] == 1 and key not in wanted]
    for number, value in lone[:1] if all(counts[key] > 1 for key in wanted) else []:
        doubts.append(f"row {number} is left out, as the only one with {value!r} in {name!r}. Mend it if it is a typo.")


def no_time(head: list[Row]) -> InputError:
    """Explain why a table that begins with these rows tells no time."""
    text = "".join(re.sub(r'[;|\t" ]+', " ", " ".join(cells)[:200]).lstrip() + "\n" for _, cells in head)
    for pattern, message in _UNREAD_LAYOUTS.items():
        if re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            return InputError(message)
    number, cells = head[len(head) // 2]
    is_turned = len(dict(head)) < len(head)  # Its rows are then not those of the file.
    example = "" if is_turned else f"; row {number} is {_show(cells)}"
    return InputError(
        f"there are no rows of data with a time such as 2024-03-30 14:00{example}. Write the "
        "day in a column or in a title. Read a table without dates with pandas, and give step_hours= to add_profiles."
    )


def _data_rows(rows: Iterator[Row], layout: Layout, width: int, notes: list[Row], doubts: list[str]) -> Iterator[Row]:
    """Yield the rows with a stamp, all of one width. Others go to `notes`, but only where they cannot be data."""
    footer = heading = None  # the first row of several cells below the data, and the header of another table there
    last = 0
    for row in rows:
        number, cells = row
        stamp = cell(cells, layout.anchor)
        if layout.is_stamp(stamp) and not is_comment(cells):
            if heading and TIME_NAME.match(cell(heading[1], layout.anchor)):
                doubts.append(f"row {heading[0]}: another table begins, which is not read. Split the file to read it.")
                return
            if footer:
                raise _no_stamp(footer, layout)
            if any(map(str.strip, cells[width:])):
                mend = "Name every column, and put quotes around cells that hold the separator"
                raise InputError(f"row {number}: {_show(cells)} has more cells than the header's {width}. {mend}.")
            yield number, cells if len(cells) == width else (cells + [""] * width)[:width]
            last = number
            continue
        filled = [tidy(text) for text in cells if text.strip()]
        n_numbers = sum(map(is_number, filled))
        has_title = len(filled) > max(n_numbers, 1) and bool(notes) and notes[-1][0] > last
        if filled == [name for name in layout.names if name]:
            heading = None
        elif is_comment(cells) or (layout.is_stamp is not is_stamp and not n_numbers and title_dates(cells)):
            notes.append(row)
        elif number > last + 1 and (has_title or len(filled) - n_numbers > 1) and not any(map(str.isdigit, stamp)):
            notes.append(row)
            footer, heading = footer or row, row
        elif not heading or len(filled) == 1:
            # A legend, such as "T2m: temperature, 2 m", may hold numbers too.
            if (n_numbers and not _SUMMARY.search(filled[0])) or (DATE_LIKE.match(stamp) and stamp[-1].isdigit()):
                raise _no_stamp(row, layout)
            notes.append(row)
            footer = footer or (row if len(filled) > 1 else None)


def _no_stamp(row: Row, layout: Layout) -> InputError:
    problem = f"{cell(row[1], layout.anchor)[:60]!r} is not a time stamp, in {_show(row[1])}"
    return InputError(f"row {row[0]}: {problem}. Mend its stamp, or delete the row if it is not data.")


def _show(cells: list[str]) -> str:
    return str([text[:40] for text in cells[:6]])
