"""Which columns of a table tell the time, and which of them decides."""

import re
from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.errors import InputError
from pp_sdp.files.layout import TIME_NAME
from pp_sdp.files.stamps import DAY_SECONDS, ZONE, Stamps, date_part, is_clock, is_stamp, read_stamps, write_out
from pp_sdp.files.table import Table, find_column
from pp_sdp.files.zones import Zone, declared_zone

_END = re.compile(r"(?i)\b(end|ends|ending|ende|to|until|bis|fin|he|endtime|enddate|endzeit)\b")
_START = re.compile(r"(?i)\b(start|begin|beginn|from|von)\b")
_PARTS = {
    "year": "year|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "hour": "hours?( ?end(ing)?| ?beginning)?|hr|he|stunde|hora|heure|ora|period|time|zeit|uhrzeit",
    "minute": "minute",
}


@dataclass(frozen=True)
class _Candidate:
    columns: list[int]
    name: str
    texts: list[str]


def read_times(table: Table, time_column: str | None, dayfirst: bool | None) -> tuple[Stamps, Zone | None, set[int]]:
    """The deciding stamps, the zone that the file declares for them, and all the columns that tell time."""
    candidates = _candidates(table)
    used = {j for candidate in candidates for j in candidate.columns}
    if time_column is not None:
        wanted = find_column(table.names, time_column, "time_column")
        candidates = [candidate for candidate in candidates if wanted in candidate.columns][:1]
        if not candidates:
            raise InputError(
                f"row {table.rows[0]}: time_column={time_column!r} holds {table.first_cell(wanted)!r}, not a stamp."
            )
    if not candidates:
        column = next((j for j, name in enumerate(table.names) if TIME_NAME.match(name)), 0)
        raise InputError(
            f"row {table.rows[0]}: {table.first_cell(column)!r} is not a time stamp such as 2024-03-30 14:00. "
            "Read a table without times with pandas, and give step_hours= to add_profiles."
        )
    ranks = [_rank(candidate, table.notes) for candidate in candidates]
    best, *rivals = (candidate for candidate, rank in zip(candidates, ranks, strict=True) if rank == max(ranks))
    stamps = read_stamps(best.texts, table.rows, dayfirst)
    for rival in rivals:
        _check_rival(best, stamps, rival, table, dayfirst)
    if _says_end(best.name) and not re.search(r" - |\u2013", best.texts[0]):
        stamps = replace(stamps, ends=True)
    used |= {j for j in range(len(table.names)) if _counts_along(table, j, stamps)}
    return stamps, declared_zone(best.name, best.texts[0], table.notes), used


def _candidates(table: Table) -> list[_Candidate]:
    """Every way to a row's stamp: one column, a date with a time of day, or year, month and day."""
    columns = range(len(table.names))
    firsts = [table.first_cell(j) for j in columns]
    clocks = [j for j in columns if is_clock(firsts[j])]
    dated = [_Candidate([j], table.names[j], table.cells(j)) for j in columns if is_stamp(firsts[j])]
    counted = [j for j in columns if TIME_NAME.match(table.names[j]) and write_out(firsts[j]) != firsts[j]]
    if dated:  # Beside written stamps, a number is a value unless its name leaves no doubt.
        counted = [j for j in counted if re.search(r"(?i)unix|epoch|timestamp", table.names[j])]
    dated += [_Candidate([j], table.names[j], [write_out(text) for text in table.cells(j)]) for j in counted]
    parts = [j for part in ("year", "month", "day") if (j := _part(table, part)) is not None]
    if not dated and len(parts) == 3:
        dated = [_Candidate(parts, "", ["-".join(date) for date in zip(*map(table.cells, parts), strict=True)])]
    return [_with_zone(table, whole) for candidate in dated for whole in _with_clocks(table, candidate, clocks)]


def _part(table: Table, part: str) -> int | None:
    named = (j for j, name in enumerate(table.names) if re.fullmatch(rf"(?i)({_PARTS[part]})( ?[(\[].*)?", name))
    return next((j for j in named if table.first_cell(j).isdecimal()), None)


def _with_clocks(table: Table, dated: _Candidate, clocks: list[int]) -> list[_Candidate]:
    """A column of dates joined to each column that tells the time of day."""
    distinct = set(dated.texts)
    if len(distinct) == len(dated.texts) or not all(map(date_part, distinct)):
        return [dated]
    dates = {text: date_part(text) for text in distinct}
    times = [([j], table.names[j], table.cells(j)) for j in clocks] or _counted_hours(table)
    return [
        _Candidate(
            dated.columns + columns,
            f"{dated.name} {name}",
            [f"{dates[date]} {time or '?'}" for date, time in zip(dated.texts, cells, strict=True)],
        )
        for columns, name, cells in times
    ] or [dated]


def _counted_hours(table: Table) -> list[tuple[list[int], str, list[str]]]:
    """Hours counted from 0 or from 1, with any minutes, as times of day."""
    hour, minute = _part(table, "hour"), _part(table, "minute")
    if hour is None:
        return []
    name, hours = table.names[hour], table.cells(hour)
    if minute is not None:
        return [([hour, minute], name, [f"{h}:{m:0>2}" for h, m in zip(hours, table.cells(minute), strict=True)])]
    if not {"0", "00", "24", "0000", "2400"} & set(hours) and not _says_end(name):
        raise InputError(
            f"row {table.rows[0]}, column {name!r}: is hour {hours[0]} counted from 0 or from 1? "
            "Write times such as 14:00, or give a whole day."
        )
    return [([hour], name, hours)]


def _with_zone(table: Table, candidate: _Candidate) -> _Candidate:
    """The stamps with the offsets that the next column holds, if it does."""
    j = max(candidate.columns) + 1
    if j < len(table.names) and re.search(r"(?i)zone|offset|^tz$", table.names[j]):
        zones = table.cells(j)
        if all(map(ZONE.fullmatch, set(zones))):
            texts = [f"{text} {zone}" for text, zone in zip(candidate.texts, zones, strict=True)]
            return _Candidate([*candidate.columns, j], candidate.name, texts)
    return candidate


def _counts_along(table: Table, column: int, stamps: Stamps) -> bool:
    """Whether a column of numbers is only the stamps again, in any zone, as Unix time or Excel's day count."""
    if write_out(table.first_cell(column)) == table.first_cell(column):
        return False
    cells = table.cells(column)
    try:
        ends = read_stamps([write_out(cells[0]), write_out(cells[-1])], table.rows[:2], None)
    except InputError:
        return False
    lead = ends.wall - stamps.wall[[0, -1]]
    return bool(abs(lead[0]) <= DAY_SECONDS and np.ptp(lead) <= 3600 and ends.wall[0] != ends.wall[1])


def _says_end(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name)
    return bool(_END.search(words)) and not _START.search(words)


def _rank(candidate: _Candidate, notes: str) -> tuple[bool, ...]:
    """Stamps that change from row to row beat others; then starts beat ends, and UTC beats local time."""
    zone = declared_zone(candidate.name, candidate.texts[0], notes)
    has_offset = re.search(r"\d ?(Z|UTC|\+\d\d:?\d\d)$|:\d\d:\d\d-\d\d:\d\d$", candidate.texts[0])
    return (
        len(set(candidate.texts)) > 1,
        len(set(candidate.texts)) > 0.9 * len(candidate.texts),
        not _says_end(candidate.name),
        bool(has_offset or (zone and zone.name is None)),
        bool(re.search(r"(?i)lo[ck]al", candidate.name)),
    )


def _check_rival(best: _Candidate, stamps: Stamps, rival: _Candidate, table: Table, dayfirst: bool | None) -> None:
    """A second column of stamps may repeat the first or end its steps. Otherwise the user has to choose."""
    other = read_stamps(rival.texts, table.rows, dayfirst)
    lead = (other.wall - np.nan_to_num(other.offset)) - (stamps.wall - np.nan_to_num(stamps.offset))
    if np.median(lead) not in (0, np.median(np.abs(np.diff(stamps.wall)))):
        first, second = (
            table.name(next(j for j in a.columns if j not in b.columns)) for a, b in ((best, rival), (rival, best))
        )
        raise InputError(
            f"row {table.rows[0]}: is the time {best.texts[0]!r} or {rival.texts[0]!r}? "
            f"Pass time_column={first!r} or time_column={second!r}."
        )
