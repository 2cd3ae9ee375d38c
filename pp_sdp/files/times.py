"""Which columns of a table tell the time, and which of them decides."""

import datetime as dt
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.files import ends
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, from_day_of_year, in_one_year
from pp_sdp.files.layout import TIME_NAME, begins_with_date, names_part
from pp_sdp.files.periods import Periods, find_periods, read_periods
from pp_sdp.files.stamps import (
    ZONE,
    Stamps,
    date_part,
    is_clock,
    is_stamp,
    is_yearless_stamp,
    read_calendar,
    read_stamps,
    write_out,
)
from pp_sdp.files.table import Table, find_column
from pp_sdp.files.zones import declared_zone

_NEARLY_ALL = 0.9  # Local stamps repeat in autumn, so even the best column is not quite distinct.


@dataclass(frozen=True)
class TimeOptions:
    """The arguments of `read_profiles` that bear on the time."""

    path: str
    tz: dt.tzinfo | None
    time_column: str | None
    dayfirst: bool | None
    side: str | None
    year: int | None


@dataclass(frozen=True)
class Times:
    stamps: Stamps
    lengths: np.ndarray  # seconds from the start of each step to its stamp
    zone: dt.tzinfo | None  # of the stamps' clock
    columns: set[int]  # all that tell time


@dataclass(frozen=True)
class _Candidate:
    columns: list[int]
    name: str
    texts: list[str]
    periods: Periods | None = None  # where the time of day is a count


def read_times(table: Table, options: TimeOptions) -> Times:
    """The stamps that decide, and what is needed to turn them into the starts of steps."""
    candidates = _candidates(table)
    best, *rivals = _best(table, candidates, options.time_column)
    columns = {j for candidate in candidates for j in candidate.columns}
    # A note may stand in the header, but what another column of stamps says of its zone holds for it alone.
    notes = "\n".join([table.notes, *(name for j, name in enumerate(table.names) if j not in columns)])
    zone = declared_zone(best.name, best.texts[0], notes, options.tz) or options.tz
    side = ends.side_in_name(best.name)
    end_columns = [other for other in candidates if ends.side_in_name(other.name) == "end"]
    has_named_ends = side != "end" and any(len(set(other.texts)) > 1 for other in end_columns)
    stated = "start" if has_named_ends else options.side
    side = stated or side
    stamps = _read(best, table, options, side, zone)
    has_end_column = [_is_end_column(best, stamps, rival, table, options, zone) for rival in rivals]

    doubt = stamps.doubt
    if stamps.spans:
        are_ends = False
    elif stated:
        are_ends = stated == "end"
    elif stamps.ends or side or any(has_end_column):
        are_ends = stamps.ends or side == "end"
    elif ends.usual_step(stamps.wall) < DAY_SECONDS and (noted := ends.side_in_notes(table)):
        are_ends = noted == "end"
    else:
        are_ends, doubt = ends.span_shows_ends(stamps, table.rows)
    if doubt:
        warnings.warn(f"{options.path}: {doubt}", StudyWarning, stacklevel=3)

    columns |= {j for j in range(len(table.names)) if _counts_along(table, j, stamps)}
    wall = ends.exclusive(stamps.wall) if are_ends else stamps.wall
    lengths = ends.step_lengths(wall) if are_ends else np.zeros_like(wall)
    starts = in_one_year(wall - lengths, ends.usual_step(wall), table.rows, options.year)
    return Times(replace(stamps, wall=starts + lengths, ends=are_ends), lengths, zone, columns)


def _read(
    candidate: _Candidate, table: Table, options: TimeOptions, side: str | None, zone: dt.tzinfo | None
) -> Stamps:
    dayfirst = _dayfirst_in_name(candidate.name) if options.dayfirst is None else options.dayfirst
    periods = candidate.periods
    if periods is None:
        return read_stamps(candidate.texts, table.rows, dayfirst, options.year)
    dates = [text.removesuffix(f" {label}") for text, label in zip(candidate.texts, periods.labels, strict=True)]
    days = read_calendar(dates, periods.numbers, table.rows, dayfirst, options.year)
    return read_periods(periods, days, candidate.texts, table.rows, side or ends.side_in_notes(table), zone)


def _dayfirst_in_name(name: str) -> bool | None:
    """The order that a header such as "Date (MM/DD/YYYY)" states."""
    match = re.search(r"(?i)(?<!y[-/.])\b(?:(dd[-/.]mm)|mm[-/.]dd)\b", name)
    return bool(match[1]) if match else None


def _best(table: Table, candidates: list[_Candidate], time_column: str | None) -> list[_Candidate]:
    """The candidate that the user names, or else all those of the highest rank."""
    if time_column is not None:
        wanted = find_column(table.names, time_column, "time_column")
        named = [candidate for candidate in candidates if wanted in candidate.columns]
        if not named:
            raise InputError(
                f"row {table.rows[0]}: time_column={time_column!r} holds {table.first_cell(wanted)!r}, not a stamp."
            )
        return named[:1]
    if not candidates:
        column = next((j for j, name in enumerate(table.names) if TIME_NAME.match(name)), 0)
        raise InputError(
            f"row {table.rows[0]}: {table.first_cell(column)!r} is not a time stamp such as 2024-03-30 14:00. "
            "Read a table without times with pandas, and give step_hours= to add_profiles."
        )
    ranks = [_rank(candidate, table.notes) for candidate in candidates]
    return [candidate for candidate, rank in zip(candidates, ranks, strict=True) if rank == max(ranks)]


def _candidates(table: Table) -> list[_Candidate]:
    """Every way to a row's stamp: a day, and a time in that day, from one column or several."""
    days = _dated(table)
    clocks = [j for j in range(len(table.names)) if is_clock(table.first_cell(j))]
    most_written = max((len(set(day.texts)) for day in days), default=0)
    candidates = []
    for day in days:
        for whole in _with_time_of_day(table, day, clocks):
            # Beside full stamps, a count is only one more column of numbers, unless it is named as the hour.
            is_spare = whole.periods and most_written > _NEARLY_ALL * len(set(whole.texts))
            is_hour = whole.periods and whole.periods.minutes is None and names_part(whole.periods.name, "hour")
            candidates.append(day if is_spare and not is_hour else _with_zone(table, whole))
    return candidates


def _dated(table: Table) -> list[_Candidate]:
    """The columns that tell the day, and perhaps more."""
    columns = range(len(table.names))
    firsts = [table.first_cell(j) for j in columns]
    dated = [_Candidate([j], table.names[j], table.cells(j)) for j in columns if is_stamp(firsts[j])]
    counted = [j for j in columns if TIME_NAME.match(table.names[j]) and write_out(firsts[j]) != firsts[j]]
    if dated:  # Beside written stamps, a number is a value unless its name leaves no doubt.
        counted = [j for j in counted if re.search(r"(?i)unix|epoch|timestamp", table.names[j])]
    dated += [_Candidate([j], table.names[j], [write_out(text) for text in table.cells(j)]) for j in counted]
    if dated:
        return dated
    year, month, day = (_part(table, part) for part in ("year", "month", "day"))
    if not any(table.names) and begins_with_date(firsts):
        year, month, day = range(3)
    if month is None and year is not None and (day := _part(table, "day of year")) is not None:
        return [_Candidate([year, day], "", list(map(from_day_of_year, table.cells(year), table.cells(day))))]
    if month is not None and day is not None:
        parts = [month, day] if year is None else [year, month, day]
        dates = ["/".join(date) for date in zip(*map(table.cells, parts), strict=True)]
        return [_Candidate(parts, "MM/DD" if year is None else "", dates)]
    return [_Candidate([j], table.names[j], table.cells(j)) for j in columns if is_yearless_stamp(firsts[j])]


def _part(table: Table, part: str) -> int | None:
    named = (j for j, name in enumerate(table.names) if names_part(name, part))
    return next((j for j in named if table.first_cell(j).isdecimal()), None)


def _with_time_of_day(table: Table, day: _Candidate, clocks: list[int]) -> list[_Candidate]:
    """A column of dates that repeat, joined to each column that tells the time of day or counts its periods."""
    dates = {text: date_part(text) for text in set(day.texts)} if len(set(day.texts)) < len(day.texts) else {}
    if not dates or not all(dates.values()):
        return [day]

    def join(columns: list[int], name: str, times: list[str], periods: Periods | None = None) -> _Candidate:
        texts = [f"{dates[text]} {time}" for text, time in zip(day.texts, times, strict=True)]
        return _Candidate(day.columns + columns, f"{day.name} {name}", texts, periods)

    if clocks:
        return [join([j], table.names[j], [_spaced(text) or "?" for text in table.cells(j)]) for j in clocks]
    periods = find_periods(table, day.texts)
    hour = _part(table, "hour")
    minute = _part(table, "minute")
    if periods and periods.minutes is not None:
        hour = periods.columns[0]
        minute = periods.columns[1] if _is_clock_time(periods) else None
    if hour is not None and minute is not None:
        times = [f"{h}:{m:0>2}" for h, m in zip(table.cells(hour), table.cells(minute), strict=True)]
        return [join([hour, minute], table.names[hour], times)]
    for j, name in enumerate(table.names):
        if names_part(name, "hour") and _holds_bare_clocks(table.cells(j)):
            return [join([j], name, [text.zfill(4) for text in table.cells(j)])]
    return [join(periods.columns, periods.name, periods.labels, periods)] if periods else [day]


def _is_clock_time(divided: Periods) -> bool:
    """Whether hours and their parts are as a clock shows them, rather than counts such as hour 24, quarter 4."""
    labels = set(divided.labels)
    is_shown = all(re.fullmatch(r"([01]?\d|2[0-3]) [0-5]?\d|24 00?", label) for label in labels)
    return is_shown and any(label.endswith(" 30") for label in labels)


def _spaced(clock: str) -> str:
    """A span of whole hours, 00-01, in a form that cannot be an offset from UTC."""
    return re.sub(r"^(\d\d?)-(\d\d?)$", r"\1 - \2", clock)


def _holds_bare_clocks(cells: list[str]) -> bool:
    """Whether times of day are written as 1430 or 14.30."""
    distinct = set(cells)
    has_minutes = any(len(text) >= 4 for text in distinct)
    return has_minutes and all(re.fullmatch(r"\d\d?\.?[0-5]\d|[0-5]?\d", text) for text in distinct)


def _with_zone(table: Table, candidate: _Candidate) -> _Candidate:
    """The stamps with the offsets that the next column holds, if it does."""
    j = max(candidate.columns) + 1
    if j < len(table.names) and re.search(r"(?i)zone|offset|^tz$", table.names[j]):
        zones = table.cells(j)
        if all(map(ZONE.fullmatch, set(zones))):
            periods = candidate.periods
            if periods and (periods.minutes is not None or not names_part(periods.name, "hour")):
                return candidate
            texts = [f"{text} {zone}" for text, zone in zip(candidate.texts, zones, strict=True)]
            return _Candidate([*candidate.columns, j], candidate.name, texts)
    return candidate


def _counts_along(table: Table, column: int, stamps: Stamps) -> bool:
    """Whether a column of numbers is only the stamps again, in any zone, as Unix time or Excel's day count."""
    if write_out(table.first_cell(column)) == table.first_cell(column):
        return False
    cells = table.cells(column)
    try:
        outer = read_stamps([write_out(cells[0]), write_out(cells[-1])], table.rows[:2], None)
    except InputError:
        return False
    lead = outer.wall - stamps.wall[[0, -1]]
    return bool(abs(lead[0]) <= DAY_SECONDS and np.ptp(lead) <= HOUR_SECONDS and outer.wall[0] != outer.wall[1])


def _rank(candidate: _Candidate, notes: str) -> tuple[bool, ...]:
    """Stamps that change from row to row beat others; then starts beat ends, and UTC beats local time."""
    zone = declared_zone(candidate.name, candidate.texts[0], notes)
    has_offset = re.search(r"\d ?(Z|UTC|\+\d\d:?\d\d)$|:\d\d:\d\d-\d\d:\d\d$", candidate.texts[0])
    return (
        len(set(candidate.texts)) > 1,
        len(set(candidate.texts)) > _NEARLY_ALL * len(candidate.texts),
        not all(map(date_part, set(candidate.texts))),
        ends.side_in_name(candidate.name) != "end",
        bool(has_offset) or isinstance(zone, dt.timezone),
        bool(re.search(r"(?i)lo[ck]al", candidate.name)),
        ends.side_in_name(candidate.name) == "start",
    )


def _is_end_column(
    best: _Candidate, stamps: Stamps, rival: _Candidate, table: Table, options: TimeOptions, zone: dt.tzinfo | None
) -> bool:
    """A second column of stamps may repeat the first or end its steps. Otherwise the user has to choose."""
    other = _read(rival, table, options, ends.side_in_name(rival.name), zone)
    lead = np.median((other.wall - np.nan_to_num(other.offset)) - (stamps.wall - np.nan_to_num(stamps.offset)))
    step = ends.usual_step(stamps.wall)
    if lead in (0, step, step - 1, step - 60):  # An hour may end at 00:59:59 or 00:59.
        return bool(lead)
    first, second = (
        table.name(next(j for j in a.columns if j not in b.columns)) for a, b in ((best, rival), (rival, best))
    )
    mend = f"Pass time_column={first!r} or time_column={second!r}"
    if lead == -step:
        mend = f"If the steps run from the second to the first, pass time_column={second!r}; if not, name the first"
    raise InputError(f"row {table.rows[0]}: is the time {best.texts[0]!r} or {rival.texts[0]!r}? {mend}.")
