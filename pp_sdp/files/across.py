"""Tables with the hours or periods of a day across, turned so that time runs down."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, groupby

from pp_sdp.errors import InputError
from pp_sdp.files.layout import Row, cell, is_comment, tidy
from pp_sdp.files.numbers import is_missing, is_number
from pp_sdp.files.periods import FEWEST_PERIODS, counts_a_day, period_number
from pp_sdp.files.stamps import date_part, is_clock, is_stamp, write_out


@dataclass(frozen=True)
class HoursAcross:
    header: int  # position of the row that names the hours
    columns: list[int]
    date_column: int | None  # None where each row is a series, and the title has the date


def find_hours(head: list[Row]) -> HoursAcross | None:
    """Where a header lists the hours of a day, above rows that tell no time of day themselves."""
    for i, (_, cells) in enumerate(head[:-1]):
        if any(map(is_stamp, cells)) and sum(map(is_number, cells)) > 1:
            return None  # The data have begun.
        if columns := _hour_columns(cells):
            below = [cells[: columns[0]] for _, cells in head[i + 1 :] if not is_comment(cells)]
            texts = [(j, write_out(text.strip())) for cells in below for j, text in enumerate(cells)]
            stamps = [(j, text) for j, text in texts if is_stamp(text)]
            tells_time = any(is_clock(text) for _, text in texts) or not all(date_part(text) for _, text in stamps)
            is_row_of_numbers = not stamps and all(is_number(text) for _, text in texts)
            if tells_time or is_row_of_numbers or (stamps and any(map(_is_time_name, cells[: columns[0]]))):
                return None
            return HoursAcross(i, columns, stamps[0][0] if stamps else None)
    return None


def _is_time_name(name: str) -> bool:
    return tidy(name).lower() in ("hour", "period", "hr", "he")


def _hour_columns(cells: list[str]) -> list[int]:
    if len(cells) < FEWEST_PERIODS:
        return []
    for is_hour, group in groupby(range(len(cells)), lambda j: _is_hour(cells[j])):
        columns = list(group)
        if is_hour and len(columns) >= FEWEST_PERIODS:
            numbers = [number for j in columns if (number := period_number(cells[j])) is not None]
            if all(is_clock(cells[j]) for j in columns) or (numbers == sorted(numbers) and counts_a_day(numbers)):
                return columns
    return []


def _is_hour(text: str) -> bool:
    return period_number(text) is not None or is_clock(text)


def hours_down(head: list[Row], rest: Iterator[Row], hours: HoursAcross) -> Iterator[Row]:
    """The table with a row for each hour.

    Hours with no value, such as the 25th of most days, get none. A day's first hour always does, as no gap would show
    that the table's first value is missing.
    """
    yield from ((number, [" ".join(cells)]) for number, cells in head[: hours.header])
    below = chain(head[hours.header + 1 :], rest)
    if hours.date_column is None:
        yield from _series_as_columns(head, below, hours)
    else:
        yield from _days_in_turn(head[hours.header], below, hours.columns, hours.date_column)


def _days_in_turn(header: Row, below: Iterator[Row], columns: list[int], date_column: int) -> Iterator[Row]:
    labels = header[1]
    yield header[0], [*labels[: columns[0]], "period", "value"]
    for number, cells in below:
        if cells == labels:
            continue
        if not is_stamp(write_out(cell(cells, date_column))):
            yield number, cells  # a footer or a damaged row, to be judged as in any table
            continue
        for j in columns:
            if j == columns[0] or not is_missing(cell(cells, j)):
                yield number, [*(cell(cells, k) for k in range(columns[0])), labels[j], cell(cells, j)]


def _series_as_columns(head: list[Row], below: Iterator[Row], hours: HoursAcross) -> Iterator[Row]:
    number, labels = head[hours.header]
    title = [text for _, cells in head[: hours.header + 1] for text in cells]
    dates = {date_part(text) for text in title if is_stamp(text)} - {None}
    if len(dates) != 1:
        raise InputError(
            f"row {number}: the hours run across the table, but of which day? "
            "Write one date in a cell of its own above this row, or a date in each row."
        )
    date = str(dates.pop())
    series = [cells for _, cells in below if any(is_number(cell(cells, j)) for j in hours.columns)]
    yield number, ["date", "period", *(" ".join(cells[: hours.columns[0]]) for cells in series)]
    for j in hours.columns:
        values = [cell(cells, j) for cells in series]
        if j == hours.columns[0] or not all(map(is_missing, values)):
            yield number, [date, labels[j], *values]
