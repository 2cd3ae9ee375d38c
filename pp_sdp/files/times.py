"""Read the stamps that decide as the clock times at which steps start or end."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files import ends
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, MONTH, Calendar, in_one_year, past_midnight, read_days
from pp_sdp.files.periods import read_periods
from pp_sdp.files.sources import Source, best_sources, find_sources
from pp_sdp.files.stamps import parse_all, title_dates, write_out
from pp_sdp.files.table import Table
from pp_sdp.files.zones import Stamps, declared_zone

_DURATION_NAME = re.compile(r"(?i)((interval|period|step)[ _]?)?(duration|length|resolution|dauer|dur[ée]e|duur)(\b|_)")
_JITTER_SECONDS = 5  # far below a minute, the shortest step of a study


class TimeOptions(NamedTuple):
    tz: dt.tzinfo | None
    time_column: str | None
    dayfirst: bool | None
    side: str | None
    year: int | None


def read_times(table: Table, options: TimeOptions) -> tuple[Stamps, set[int]]:
    """Return the stamps that decide, with the side and the length of their steps, and all columns that tell time."""
    sources = find_sources(table)
    best, *rivals = best_sources(table, sources, options.time_column)
    named = ends.side_in_name(best.name)
    end_columns = [other for other in sources if ends.side_in_name(other.name) == "end" and other.n_distinct > 1]
    stated = "start" if end_columns and named != "end" else options.side
    stamps = _read(best, table, options, stated or named)
    has_end_column = [_is_end_column(stamps, _read(rival, table, options, None), table) for rival in rivals]

    side = "start" if stamps.side == "span" else stated or stamps.side or named
    if not side and not any(has_end_column) and ends.usual_step(stamps.wall) < DAY_SECONDS:
        side = ends.side_in_notes(table) or ends.side_by_range(stamps, table)
    if side == "end":
        wall = ends.exclusive(stamps.wall)
        lengths = leads = ends.step_lengths(wall)
    else:
        wall, leads = stamps.wall, np.zeros_like(stamps.wall)
        until = next((end.written["clock"].to_numpy() for end in end_columns if not end.periods), stamps.until)
        written = ends.exclusive(np.nan_to_num((until - wall) % DAY_SECONDS).astype(np.int64))
        lengths = ends.step_lengths(-wall)
        if written.all() and (written == lengths - HOUR_SECONDS).all() and (wall % DAY_SECONDS).min() == HOUR_SECONDS:
            wall = wall - HOUR_SECONDS  # Hours 1-4 and 5-8 are counts, and begin at midnight.
        elif np.mean(written == lengths) >= 0.5:  # Otherwise, what ends there is not the step.
            lengths = np.where(written > 0, written, lengths)
    columns = {j for source in sources for j in source.columns}
    for j, durations in _durations(table):
        if np.mean(durations == lengths) >= 0.5:
            lengths = np.where(durations > 0, durations, lengths).astype(np.int64)
            leads = lengths * (side == "end")
            columns.add(j)
    starts = in_one_year(wall - leads, ends.usual_step(wall), table.rows, options.year)
    columns |= {j for j in range(len(table.names)) if _counts_along(table, j, stamps)}
    return stamps._replace(wall=starts + leads, side=side, lengths=lengths), columns


def _durations(table: Table) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each column that is named as the length of the steps, in seconds, once for each unit that it may have."""
    for j in (j for j, name in enumerate(table.names) if _DURATION_NAME.match(name)):
        cells = pd.Series(table.cells(j)).str.replace(",", ".").str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        for unit in ("", "s", "min", "h"):
            yield j, pd.to_timedelta(cells + unit, errors="coerce").dt.total_seconds().round().to_numpy()


def _read(source: Source, table: Table, options: TimeOptions, side: str | None) -> Stamps:
    clock, offset, until = (source.written[field].to_numpy(dtype=float) for field in ("clock", "offset", "until"))
    if (unread := np.isnan(clock) | (source.written["date"] == "").to_numpy()).any():
        raise InputError(f"{table.place(int(unread.argmax()), source.columns)} is no valid time stamp. Mend the row.")
    # 14:00-15:00 looks like an offset, but offsets do not change from row to row.
    behind = set(offset[offset < 0])
    if len(behind) > 2 or min(behind, default=0) < -12 * HOUR_SECONDS:
        until, offset = -offset, np.full(len(clock), np.nan)
    clock = clock.astype(np.int64)
    days = read_days(list(source.written["date"]), clock, _calendar(source, table, options))

    marks = re.findall(r"(CET|MEZ|EET|WET)/", " ".join(map(table.first_cell, source.columns)))
    zone, doubt = declared_zone(" ".join([source.name, *marks]), table.text_of_notes(), options.tz)
    if doubt and np.isnan(offset).all() and not source.is_day:
        taken = f"are read in tz={str(options.tz)!r}. Check that" if options.tz else "get no zone. Pass it as tz="
        table.doubts.append(f"{doubt}, so the stamps {taken}.")
    # Offsets say more than a note, and whole days would differ in length on a clock that changes.
    if (offset.any() and not np.isnan(offset).any()) or (source.is_day and not isinstance(zone, dt.timezone)):
        zone = None
    if source.periods:
        side = side or ends.side_in_name(source.name) or ends.side_in_notes(table)
        elapsed, offset, side = read_periods(source.periods, days, table, side, zone or options.tz)
    else:
        elapsed = past_midnight(days, clock, table.rows)
        # Days that run up to 24:00 and do not begin at 00:00 are stamped at the end of each step.
        run_to_24 = DAY_SECONDS in (clock.max(), elapsed.max()) and clock[(days * DAY_SECONDS + elapsed).argmin()]
        side = "span" if (until >= 0).any() else "end" if run_to_24 or source.written["is_end"].any() else None
    wall = _without_jitter(days * DAY_SECONDS + elapsed)
    return Stamps(source.columns, wall, offset, zone, side, until, np.zeros_like(wall))


def _calendar(source: Source, table: Table, options: TimeOptions) -> Calendar:
    """Add the order that a header such as "Date (MM/DD/YYYY)" states, and the year of a title, to the user's."""
    order = re.search(r"(?i)(?<!y[-/.])\b(?:(dd[-/.]mm)|mm[-/.]dd)\b", source.name)
    dayfirst = bool(order[1]) if order and options.dayfirst is None else options.dayfirst
    above = [" ".join(cells) for number, cells in table.notes if number <= table.rows[0]] + table.names
    months = re.findall(rf"(?i)(?<!\d )\b(?:{MONTH}|year|jahr|(?:week|kw|uke) ?\d+)\W+\d{{4}}\b", "\n".join(above))
    years = {int(year) for year in re.findall(r"(?:19|20)\d\d", " ".join(title_dates(above) + months))}
    return Calendar(table.rows, dayfirst, options.year, years.pop() if len(years) == 1 else None)


def _without_jitter(wall: np.ndarray) -> np.ndarray:
    """Return the times that a logger aimed at, if it wrote them a few seconds early or late."""
    for aim in (0, wall[0]):
        late_by = (wall - aim + 30) % 60 - 30
        if np.ptp(late_by) and abs(late_by).max() <= _JITTER_SECONDS < np.median(np.diff(np.unique(wall))):
            return wall - late_by
    return wall


def _counts_along(table: Table, column: int, stamps: Stamps) -> bool:
    """Tell whether a column of numbers is only the stamps again, in any zone, as Unix time or Excel's day count."""
    first, last = write_out(table.first_cell(column)), write_out(table.last_cell(column))
    if first in (table.first_cell(column), last):
        return False
    outer = parse_all([first, last])
    days = pd.to_datetime(outer["date"], format="ISO8601", errors="coerce") - pd.Timestamp(0)
    lead = (days.dt.total_seconds() + outer["clock"]).to_numpy() - stamps.wall[[0, -1]]
    return bool(abs(lead[0]) <= DAY_SECONDS and np.ptp(lead) <= HOUR_SECONDS)


def _is_end_column(stamps: Stamps, other: Stamps, table: Table) -> bool:
    """A second column of stamps may repeat the first or end its steps. Otherwise the user has to choose."""
    lead = np.median((other.wall - np.nan_to_num(other.offset)) - (stamps.wall - np.nan_to_num(stamps.offset)))
    step = ends.usual_step(stamps.wall)
    if lead in (0, step, step - 1, step - 60):  # An hour may end at 00:59:59 or 00:59.
        return bool(lead)
    own = [next(j for j in a.columns if j not in b.columns) for a, b in ((stamps, other), (other, stamps))]
    first, second = map(table.name, own)
    mend = f"Pass time_column={first!r} or time_column={second!r}"
    if lead == -step:
        mend = f"If the steps run from the second to the first, pass time_column={second!r}; if not, name the first"
    raise InputError(f"{table.place(0, own)} are two times. Which is that of the step? {mend}.")
