"""Turn tables whose header holds the times of day or the days, so that time runs down."""

from collections.abc import Callable, Collection, Iterator
from itertools import chain, combinations, groupby, islice, pairwise

from pp_sdp.files.layout import HEAD_ROWS, Layout, Row, cell, find_layout, is_comment, tidy
from pp_sdp.files.names import names_part
from pp_sdp.files.numbers import is_missing, is_number
from pp_sdp.files.periods import counts_a_day
from pp_sdp.files.stamps import is_clock, is_stamp, is_time_of_day, parse, period_number, title_dates, write_out
from pp_sdp.files.weather import as_plain_table

_FEWEST_BLOCKS = 4  # Fewer times of day in a row are more likely a title's.
_MOST_COLUMNS_AN_HOUR = 3


def usual_shape(rows: Iterator[Row], profiles: Collection[str] = ()) -> Iterator[Row]:
    """Return the rows that are not empty, with time running down. A header that names `profiles` tells no time."""
    rows = (row for row in rows if any(map(str.strip, row[1])))
    head = list(islice(rows, HEAD_ROWS))
    for i, (_, cells) in enumerate(head[:-1]):
        columns = _hour_columns(cells) or _run(cells, lambda text: bool(parse(text).date), 2)
        if columns and not any(tidy(cells[j]) in profiles for j in columns) and (turn := _turn(head[i:], columns)):
            return chain(map(_as_note, head[:i]), turn(head[i], chain(head[i + 1 :], rows), columns))
        if any(map(is_stamp, cells)) and sum(map(is_number, cells)) > 1:
            break  # The data have begun.
    return as_plain_table(head, rows)


def usual_layout(head: list[Row]) -> Layout | None:
    """Return the layout that a file with these first rows has once time runs down."""
    return find_layout(list(islice(usual_shape(iter(head)), HEAD_ROWS)))


def _run(cells: list[str], test: Callable[[str], bool], fewest: int, start: int = 0, spacing: int = 1) -> list[int]:
    """Return the first run of evenly spaced cells that pass the test."""
    groups = groupby(range(start, len(cells), spacing), lambda j: test(cells[j]))
    runs = (list(run) for passes, run in groups if passes)
    return next((run for run in runs if len(run) >= fewest), [])


def _hour_columns(cells: list[str]) -> list[int]:
    """Return the columns that a header names as times of day. Each may be followed by others, such as a flag."""
    for start, spacing in combinations(range(_MOST_COLUMNS_AN_HOUR + 1), 2):
        columns = _run(cells, is_time_of_day, _FEWEST_BLOCKS, start, spacing)
        numbers = [number for j in columns if (number := period_number(cells[j])) is not None]
        counts = numbers == sorted(numbers) and counts_a_day(numbers)
        if columns and (counts or all(is_clock(cells[j]) for j in columns)):
            return columns
    return []


def _turn(head: list[Row], columns: list[int]) -> Callable[[Row, Iterator[Row], list[int]], Iterator[Row]] | None:
    """Choose by what the rows tell to the left of the header's times: the rest of the stamp, nothing, or all of it."""
    labels = head[0][1]
    corner = labels[: columns[0]]
    below = [row for row in head[1:] if not is_comment(row[1]) and any(cell(row[1], j) for j in columns)]
    texts = [write_out(cell(cells, j)) for _, cells in below for j in range(len(corner))]
    stamps = [stamp for stamp in map(parse, texts) if stamp.date]
    has_days = bool(stamps) or any(names_part(name, "day") for name in corner)
    if not any(is_number(cell(cells, j)) for _, cells in below[:3] for j in columns[:2]):
        return None
    if first_day := parse(labels[columns[0]]).date:
        if has_days or any(map(is_number, labels)) or any(first_day in cell(cells, columns[0]) for _, cells in below):
            return None
        if sum(map(is_time_of_day, texts)) >= _FEWEST_BLOCKS and not any(parse(labels[j]).clock for j in columns):
            return _days_in_turn
        return _series_as_columns if len(columns) >= _FEWEST_BLOCKS else None
    if not has_days:
        is_spaced = columns[1] - columns[0] > 1
        return None if is_spaced or all(map(is_number, texts)) or any(map(is_clock, texts)) else _series_as_columns
    tells_time = any(map(is_clock, texts)) or any(stamp.clock for stamp in stamps)
    names_hour = any(tidy(name).lower() in ("hour", "period", "hr", "he") for name in corner)
    return None if tells_time or names_hour or any(map(is_stamp, corner)) else _hours_in_turn


def _hours_in_turn(header: Row, below: Iterator[Row], columns: list[int]) -> Iterator[Row]:
    """Yield a row for each hour of each row's day.

    Hours with no value, such as the 25th of most days, get none. A day's first hour always does, as no gap would show
    that the table's first value is missing.
    """
    labels, left = header[1], range(columns[0])
    own = range(columns[1] - columns[0])  # An hour has its value, and perhaps a flag.
    yield header[0], [*labels[: columns[0]], "period", "value", *(labels[columns[0] + k] for k in own[1:])]
    for number, cells in below:
        for j in columns if cells != labels else []:
            if j == columns[0] or not is_missing(cell(cells, j)):
                hour = labels[j] if len(cells) > columns[0] else ""  # A footer gains no number.
                yield number, [*(cell(cells, k) for k in left), hour, *(cell(cells, j + k) for k in own)]


def _days_in_turn(header: Row, below: Iterator[Row], columns: list[int]) -> Iterator[Row]:
    """Yield a row for each hour of each column's day. Rows of means, such as base and peak, become notes."""
    labels, left, rows = header[1], range(columns[0]), list(below)
    for (_, above), (_, cells) in pairwise(rows):
        if not cells[0].strip() and is_time_of_day(above[0]) and any(map(str.strip, cells[: columns[0]])):
            cells[0] = above[0]  # An hour's price and its volume share a merged cell.
    timed = [i for i, (_, cells) in enumerate(rows) if any(is_time_of_day(cell(cells, k)) for k in left)]
    hours = rows[timed[0] : timed[-1] + 1]
    yield from map(_as_note, rows[: timed[0]] + rows[timed[-1] + 1 :])
    names = [labels[k].strip() or ("period" if is_time_of_day(cell(hours[0][1], k)) else "") for k in left]
    yield header[0], [*names, "date", "value"]
    for j in columns:
        for number, cells in hours:
            if number == hours[0][0] or not is_missing(cell(cells, j)):
                yield number, [*(cell(cells, k) for k in left), labels[j], cell(cells, j)]


def _series_as_columns(header: Row, below: Iterator[Row], columns: list[int]) -> Iterator[Row]:
    """Yield a row for each of the header's times, and a column for each row that has values."""
    (number, labels), rows = header, [row for row in below if row[1] != header[1]]
    filled = {i: cells for i, (_, cells) in enumerate(rows) if any(is_number(cell(cells, j)) for j in columns)}
    corner = labels[: columns[0]]
    # Titles among the rows count as above them, so that a second day's rows cannot pass for more series.
    yield from (_as_note((number, cells)) for i, (_, cells) in enumerate(rows[: max(filled)]) if i not in filled)
    yield _as_note((number, corner))
    yield number, [f"period ({' '.join(title_dates(corner))})", *(" ".join(c[: columns[0]]) for c in filled.values())]
    for j in columns:
        values = [cell(cells, j) for cells in filled.values()]
        if j == columns[0] or not all(map(is_missing, values)):
            yield number, [labels[j], *values]
    yield from map(_as_note, rows[max(filled) + 1 :])


def _as_note(row: Row) -> Row:
    """Make a comment of a row, so that it passes neither for the header nor for data."""
    return row[0], ["# " + " ".join(row[1])]
