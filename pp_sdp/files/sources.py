"""Find where each row's stamp comes from. A stamp is a day and a time of day, and a table may offer several of each."""

import datetime as dt
import re
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files import stamps
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS
from pp_sdp.files.ends import side_in_name
from pp_sdp.files.layout import begins_with_date
from pp_sdp.files.names import TIME_NAME, names_part
from pp_sdp.files.periods import Periods, find_periods
from pp_sdp.files.stamps import block_span, parse_all, title_dates, write_out
from pp_sdp.files.table import Table, find_column, no_time
from pp_sdp.files.zones import declared_zone

_NEARLY_ALL = 0.9  # Local stamps repeat in autumn, so even the best column is not quite distinct.
_HOUR_AND_MINUTE = re.compile(r"([01]?\d|2[0-3]) [0-5]?\d|24 00?")
_BARE_CLOCK = re.compile(r"\d\d?\.?[0-5]\d|[0-5]?\d")  # as 1430 or 14.30


@dataclass(frozen=True)
class Source:
    """A source is one way to each row's stamp."""

    columns: list[int]
    name: str
    written: pd.DataFrame  # a row for each of the table's, with the fields of `Written`
    periods: Periods | None = None  # where the time of day is a count

    @cached_property
    def n_distinct(self) -> int:
        return len(self.written.drop_duplicates())

    @property
    def is_day(self) -> bool:
        """Tell whether no row has a time of day but midnight."""
        return not (self.written["clock"] > 0).any()


def find_sources(table: Table) -> list[Source]:
    """Join each of the table's days to each of its times of day."""
    columns = range(len(table.names))
    clocks = [j for j in columns if stamps.is_clock(table.first_cell(j)) and len(set(table.cells(j))) > 1]
    days = _days_in_columns(table) or _days_in_titles(table, clocks)
    most_written = max(day.n_distinct for day in days)
    sources = []
    for k, day in enumerate(days):
        own_clocks = [clocks[k]] if len(clocks) == len(days) else clocks  # as in from date, from time, to date, to time
        dates = list(day.written["date"])
        times = _times_of_day(table, dates, own_clocks) if day.is_day and len(set(dates)) < len(dates) else []
        sources += [] if times else [_with_zone(table, day)]
        for time in times:
            clock = time.written["clock"].where(time.written["date"] == "") + day.written["clock"]
            written = time.written.assign(date=day.written["date"], clock=clock)
            whole = Source(day.columns + time.columns, f"{day.name} {time.name}", written, time.periods)
            # Beside full stamps, a count is only one more column of numbers, unless it is named as the hour.
            is_spare = whole.periods and most_written > _NEARLY_ALL * whole.n_distinct
            is_hour = whole.periods and whole.periods.minutes is None and names_part(whole.periods.name, "hour")
            sources.append(day if is_spare and not is_hour else _with_zone(table, whole))
    return sources


def _days_in_columns(table: Table) -> list[Source]:
    """Return the columns that tell the day, and perhaps the time of day too."""
    columns = range(len(table.names))
    firsts = [table.first_cell(j) for j in columns]
    dated = [j for j in columns if stamps.is_stamp(firsts[j])]
    counted = [j for j in columns if TIME_NAME.match(table.names[j]) and write_out(firsts[j]) != firsts[j]]
    if dated:  # Beside written stamps, a number is a value unless its name leaves no doubt.
        counted = [j for j in counted if re.search(r"(?i)unix|epoch|timestamp", table.names[j])]
    year, month, day, day_of_year = (_part(table, part) for part in ("year", "month", "day", "day of year"))
    if not any(table.names) and begins_with_date(firsts):
        year, month, day = range(3)
    has_month = month is not None and day is not None
    parts = [j for j in ((year, month, day) if has_month else (year, day_of_year)) if j is not None]
    if len(parts) > 1 and not dated + counted:
        dates = ["\t".join(cells) for cells in zip(*map(table.cells, parts), strict=True)]
        return [Source(parts, "MM/DD" if year is None else "", parse_all(["00:00"] * len(dates)).assign(date=dates))]
    months = {month for _, cells in table.notes for month in stamps.title_months(cells)}
    if day is not None and month is None and len(months) == 1 and not dated + counted:
        dates = [f"{number}\t{min(months)}" for number in table.cells(day)]
        return [Source([day], "", parse_all(["00:00"] * len(dates)).assign(date=dates))]
    found = dated + counted or [j for j in columns if stamps.is_yearless_stamp(firsts[j])]
    return [Source([j], table.names[j], _filled_down(table.cells(j))) for j in found]


def _filled_down(cells: list[str]) -> pd.DataFrame:
    """Parse a column of stamps. A date may be written only in its day's first row, as in a merged cell."""
    is_merged = cells.count("") >= len(cells) / 2 and not stamps.parse(write_out(cells[0])).clock
    return parse_all(map(write_out, pd.Series(cells).replace("", None).ffill().fillna("") if is_merged else cells))


def _part(table: Table, part: str) -> int | None:
    named = (j for j, name in enumerate(table.names) if names_part(name, part))
    return next((j for j in named if table.first_cell(j).isdecimal()), None)


def _days_in_titles(table: Table, clocks: list[int]) -> list[Source]:
    """Give each row the day that the header names, or else the last title above it."""
    titles: dict[int, list[str]] = {}  # by the position of the next row of data
    for number, cells in table.notes:
        titles.setdefault(bisect_left(table.rows, number), []).extend(cells)
    days = {i: title_dates(cells) for i, cells in titles.items() if i < len(table.rows)}
    yearless = re.findall(r"\b\d\d[./]\d\d\b\.?", " ".join(table.names))
    days[0] = title_dates(table.names) or list(dict.fromkeys(yearless)) or days.get(0, [])
    if not days[0] or not _times_of_day(table, [""] * len(table.rows), clocks):
        raise no_time(table.head)
    for i, dates in days.items():
        if len(dates) > 1:
            raise InputError(f"row {table.rows[i]}: is its day {dates[0]!r} or {dates[1]!r}? Leave one date above it.")
        if dates and stamps.has_other_label(titles.get(i, []), dates[0]):
            table.doubts.append(f"{dates[0]!r} is taken for the day of the data. If it is not, write the day instead.")
    return [Source([], "", _filled_down(["".join(days.get(i, [])) for i in range(len(table.rows))]))]


def _times_of_day(table: Table, dates: list[str], clocks: list[int]) -> list[Source]:
    """Return what tells apart the rows of a date: clock times, numbered periods, or blocks of hours."""
    if clocks:
        return [Source([j], table.names[j], parse_all(table.cells(j))) for j in clocks]
    periods = find_periods(table, dates)
    hour, minute = _part(table, "hour"), _part(table, "minute")
    if periods and periods.minutes is not None:
        # Hours and their parts may be as a clock shows them, or counts such as hour 24, quarter 4.
        is_shown = all(map(_HOUR_AND_MINUTE.fullmatch, set(periods.labels))) and "30" in table.cells(periods.columns[1])
        hour, minute = periods.columns if is_shown else (None, None)
    if hour is not None and minute is not None:
        times = (f"{h}:{m:0>2}" for h, m in zip(table.cells(hour), table.cells(minute), strict=True))
        return [Source([hour, minute], table.names[hour], parse_all(times))]
    for j, name in enumerate(table.names):
        cells = set(table.cells(j)) if names_part(name, "hour") else {""}
        if max(map(len, cells)) >= 4 and all(map(_BARE_CLOCK.fullmatch, cells)):
            return [Source([j], name, parse_all(text.zfill(4) for text in table.cells(j)))]
    if periods:
        # The count stands in for the clock until the length of a period is known.
        counts = periods.numbers + (0 if periods.minutes is None else periods.minutes / 60)
        return [Source(periods.columns, periods.name, parse_all(["00:00"] * len(dates)).assign(clock=counts), periods)]
    for j in (j for j in range(len(table.names)) if block_span(table.first_cell(j))):
        spans = parse_all(map(block_span, table.cells(j)))
        # Each block begins where another ends, as other numbers in a name would not.
        if set(spans["clock"].dropna()) == set(spans["until"].dropna() % DAY_SECONDS) != set():
            return [Source([j], "", spans)]
    return []


def _with_zone(table: Table, source: Source) -> Source:
    """Add the offsets that a column of zones holds, if the next column is one."""
    j = max(source.columns, default=-1) + 1
    if j == len(table.names) or not re.search(r"(?i)zone|offset|^tz(_cd)?$", table.names[j]):
        return source
    zones, periods = table.cells(j), source.periods
    is_count = periods and (periods.minutes is not None or not names_part(periods.name, "hour"))
    if is_count or not all(map(stamps.ZONE.fullmatch, set(zones))):
        return source
    clock = source.written["clock"] * (HOUR_SECONDS if periods else 1)
    written = source.written.assign(clock=clock, offset=pd.Series(zones).map(stamps.offset_seconds).astype(float))
    return Source([*source.columns, j], source.name, written)


def best_sources(table: Table, sources: list[Source], time_column: str | None) -> list[Source]:
    """Return the source that the user names, or else all those of the highest rank."""
    if time_column is not None:
        wanted = find_column(table.names, time_column, "time_column")
        if not (named := [source for source in sources if wanted in source.columns]):
            raise InputError(f"{table.place(0, [wanted])} in time_column={time_column!r} is not a stamp.")
        return named[:1]
    is_daily = any(source.is_day and source.n_distinct == len(table.rows) for source in sources)
    ranks = [_rank(source, table, is_daily) for source in sources]
    return [source for source, rank in zip(sources, ranks, strict=True) if rank == max(ranks)]


def _rank(source: Source, table: Table, is_daily: bool) -> tuple[bool, ...]:
    """Stamps that change from row to row beat others; then starts beat ends, and UTC beats local time."""
    has_offset = source.written["offset"].nunique() in (1, 2)
    is_daily_stamp = source.written["clock"].nunique() == 1 and bool(TIME_NAME.match(source.name))
    return (
        source.n_distinct > 1,
        source.n_distinct > _NEARLY_ALL * len(table.rows),
        is_daily and (source.is_day or is_daily_stamp),  # Beside days, a time such as that of sunrise is a value.
        not source.is_day,
        side_in_name(source.name) != "end",
        has_offset or isinstance(declared_zone(source.name, table.text_of_notes())[0], dt.timezone),
        bool(re.search(r"(?i)lo[ck]al", source.name)),
        side_in_name(source.name) == "start",
    )
