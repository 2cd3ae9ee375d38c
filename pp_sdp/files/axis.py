"""Rows put on an even time axis: their order, their step, stray rows and gaps.

A message names a way to fill or drop rows only where the file shows that the fault is of that kind.
"""

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import HOUR_SECONDS
from pp_sdp.files.duplicates import check_duplicates
from pp_sdp.files.ends import steady
from pp_sdp.files.energy import hold_mend, per_short_step
from pp_sdp.files.resample import even_index
from pp_sdp.files.table import MONTHLY, Table, check_size
from pp_sdp.files.zones import clock_change_mend, winter_zone

# A line across more than a day wipes out the daily cycle. Daily values may lack up to a week.
_SHORT_GAP_STEPS = 7
_MOST_MISSING = 1 / 4  # More is no accident.
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)


def even_axis(
    frame: pd.DataFrame, lengths: np.ndarray, table: Table, *, gaps: str, duplicates: str, is_moved: bool
) -> pd.DataFrame:
    """Return the frame, which has a row for each of the table's, sorted and with one row a step.

    `lengths` are the seconds that each row seems to cover. `is_moved` says that the year may not be the file's own.
    """
    order = np.flatnonzero(frame.index.notna())
    order = order[frame.index[order].argsort(kind="stable")]
    frame = frame.iloc[order]
    rows = np.array(table.rows)[order]
    if frame.index.has_duplicates:
        check_duplicates(frame, order, table, duplicates, is_moved)
    first = ~frame.index.duplicated()
    step = _step(frame.index[first], will_fill=gaps != "refuse" and duplicates == "refuse")
    frame.index = _step_starts(frame.index, rows, step, duplicates)
    kept = ~frame.index.duplicated(keep="last" if duplicates == "last" else "first")
    frame = frame.groupby(level=0).mean() if duplicates == "mean" else frame[kept]
    rows = rows[kept]
    covers = pd.Series(np.maximum(lengths[order][kept] // step.total_seconds(), 1).astype(int), frame.index)

    if gaps == "refuse":
        _refuse_missing_rows(frame, rows, step, covers, table, is_moved)
        _refuse_missing_values(frame, rows, step, is_moved)
    distances = frame.index[1:] - frame.index[:-1]
    longest = int(distances.argmax()) + 1
    # The last row may be a long step too, if there are others like it.
    last_covers = (
        covers.iloc[-1] if (distances > step).any() and covers.iloc[-1] * step <= max(_DAY, distances.max()) else 1
    )
    steps = (frame.index[-1] - frame.index[0]) // step + last_covers
    check_size(steps, frame.shape[1], f"row {rows[longest]}, {frame.index[longest]}")
    unknown = distances[distances > _longest_short_gap(step) + step].to_numpy().sum()
    if gaps == "interpolate" and unknown > steps * step / 2:
        raise InputError(
            f"{_gap(frame.index, rows, longest, step)} gaps={gaps!r} would invent most of the profile. Check the "
            "dates, split the file, or pass gaps='keep'."
        )
    frame = frame.reindex(even_index(frame.index[0], steps, step).rename("time"))
    if gaps in ("refuse", "keep"):
        return frame
    covers = covers.reindex(frame.index, fill_value=1)
    last = frame.last_valid_index()
    frame = frame.loc[frame.first_valid_index() : last + (covers[last] - 1) * step]
    frame = frame.apply(
        lambda column: per_short_step(column, covers[frame.index].to_numpy(), table, frame.shape[1] == 1)
    )
    return frame.ffill().bfill() if gaps == "hold" else frame.interpolate(limit_direction="both")


def _step(times: pd.DatetimeIndex, will_fill: bool) -> pd.Timedelta:
    """The usual distance between rows, or a shorter one to which the file changes."""
    if len(times) < 2:
        raise InputError("the rows hold fewer than two times. It takes two to tell the step length.")
    distances = (times[1:] - times[:-1]).to_numpy()
    lengths, counts = np.unique(distances, return_counts=True)
    shortest_fits = counts[0] > 2 and not (lengths % lengths[0]).any()
    if shortest_fits and (will_fill or lengths[0] in distances[steady(distances)]):
        return pd.Timedelta(lengths[0])
    return pd.Timedelta(lengths[counts.argmax()])


def _step_starts(times: pd.DatetimeIndex, rows: np.ndarray, step: pd.Timedelta, duplicates: str) -> pd.DatetimeIndex:
    """The start of the step that each row lies in. A stray row within a step counts as a duplicate of it."""
    phases = (times - times[0]) % step
    late_by = (phases - phases.value_counts().index[0]) % step
    is_stray = late_by > pd.Timedelta(0)
    if not is_stray.any():
        return times
    starts = times - late_by
    # A row that takes the place of a missing one has a wrong stamp, and to drop it would lose a value.
    nearest = starts.where(late_by <= step / 2, starts + step)
    are_extra = starts.isin(times).all() and nearest.isin(times).all() and is_stray.mean() <= 1 / 3
    if are_extra and duplicates != "refuse":
        return starts
    i = int(np.flatnonzero(phases)[0])
    if are_extra:
        mend = "pass duplicates='first' to leave out the rows that lie within a step"
    elif times.tz is not None and step >= 23 * _HOUR:
        mend = "read days that cross a clock change without tz=, from dates that state no zone"
    else:
        mend = "mend the stamps"
    place = f"row {rows[i]}: {times[i]} is {_span(times[i] - times[i - 1])} after row {rows[i - 1]}"
    is_monthly = step >= 28 * _DAY
    raise InputError(
        f"{place}, but the step is {_span(step)}. {MONTHLY if is_monthly else f'Steps must be even: {mend}.'}"
    )


def _refuse_missing_rows(
    frame: pd.DataFrame, rows: np.ndarray, step: pd.Timedelta, covers: pd.Series, table: Table, is_moved: bool
) -> None:
    times = frame.index
    distances = times[1:] - times[:-1]
    wide = np.flatnonzero(distances > step) + 1
    if not len(wide):
        return
    longest = int(distances.argmax()) + 1
    if distances.max() - step > _longest_short_gap(step):
        raise InputError(
            f"{_gap(times, rows, longest, step)} That is too long to fill. "
            "Check the dates, split the file, or pass gaps='keep' to get NaN there."
        )
    for i in wide[distances[wide - 1] == step + _HOUR]:
        if mend := _skipped_hour_mend(times[i - 1] + step, step, is_moved):
            raise InputError(f"{_gap(times, rows, i, step)} {mend}.")
    coarse = wide[covers.to_numpy()[wide - 1] > 1]
    if len(coarse) and not any(_has_long_gap(known, step) for known in _known_times(frame, step).values()):
        mend = hold_mend(frame, covers.to_numpy(), table)
        raise InputError(f"{_gap(times, rows, coarse[0], step)} The rows there are longer steps. {mend}.")
    others = " If rows with another label go on there, list both labels in where=." if table.where else ""
    raise InputError(f"{_gap(times, rows, wide[0], step)}{others} {_fill_mend(frame, step)}.")


def _refuse_missing_values(frame: pd.DataFrame, rows: np.ndarray, step: pd.Timedelta, is_moved: bool) -> None:
    absent = frame.isna().to_numpy()
    if not absent.any():
        return
    i, j = np.unravel_index(absent.argmax(), absent.shape)
    time = frame.index[i]
    may_be_skipped_hour = (time.tz is None or is_moved) and absent[i].all()
    mend = _skipped_hour_mend(time, step, is_moved) if may_be_skipped_hour else None
    raise InputError(
        f"row {rows[i]}, column {frame.columns[j]!r}: the value for {time} is missing "
        f"({absent[:, j].sum():,} of {len(frame):,} are). "
        f"{mend or _fill_mend(frame, step) + ', or leave the column out with columns='}."
    )


def _gap(times: pd.DatetimeIndex, rows: np.ndarray, i: int, step: pd.Timedelta) -> str:
    return (
        f"row {rows[i]}: there is a gap between {times[i - 1]} and {times[i]}, with steps of {_span(step)}; "
        f"{times[i - 1] + step} is missing."
    )


def _fill_mend(frame: pd.DataFrame, step: pd.Timedelta) -> str:
    for name, known in _known_times(frame, step).items():
        steps = (known[-1] - known[0]) // step - 1
        missing = steps - len(known[1:-1])
        if _has_long_gap(known, step):
            reason = "has a gap that is too long to fill"
        elif step < _DAY and missing > max(_MOST_MISSING * steps, _SHORT_GAP_STEPS):
            reason = f"lacks {missing:,} of {steps:,} steps, which is too many to fill"
        elif step < _DAY and _has_daily_gap(known, step):
            reason = "lacks the same hours on most days"
        else:
            continue
        return f"Column {name!r} {reason}. Pass gaps='keep' to get NaN there"
    return "Pass gaps='interpolate', gaps='hold' or gaps='keep'"


def _known_times(frame: pd.DataFrame, step: pd.Timedelta) -> dict[str, pd.DatetimeIndex]:
    """The times of each column's values, and one beyond each end. Empty rows at the ends are cut, not filled."""
    frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    before = frame.index[:1] - step
    after = frame.index[-1:] + step
    return {name: before.append([frame[name].dropna().index, after]) for name in frame}


def _has_long_gap(known: pd.DatetimeIndex, step: pd.Timedelta) -> bool:
    return bool((known[1:] - known[:-1]).max() - step > _longest_short_gap(step))


def _has_daily_gap(known: pd.DatetimeIndex, step: pd.Timedelta) -> bool:
    """Whether a time of day is left out by design, as the nights of a PV plant are. No neighbour tells its value."""
    days = round((known[-1] - known[0]) / _DAY)
    gap_starts = known[:-1][known[1:] - known[:-1] > step] + step
    days_known = pd.Index(known[1:-1].time).value_counts().reindex(gap_starts.time, fill_value=0)
    return days > 1 and bool((days_known < days / 2).any())


def _longest_short_gap(step: pd.Timedelta) -> pd.Timedelta:
    return max(_DAY, _SHORT_GAP_STEPS * step)


def _skipped_hour_mend(missing: pd.Timestamp, step: pd.Timedelta, is_moved: bool) -> str | None:
    """What to do if the missing time comes of a clock change, where filling would move all later rows by an hour."""
    clock = missing.tz_localize(None)
    if missing.tz is not None and clock.tz_localize(missing.tz, ambiguous="NaT") is pd.NaT:
        other = "if not, pass its own year as year=" if is_moved else "if it only leaves out the hour, pass gaps='hold'"
        return (
            f"Clocks repeat that hour, but the file has it once. If its clock stays on winter time, pass "
            f"tz={winter_zone(clock, missing.tz)!r}; {other}"
        )
    # Stamps that end their steps skip the time one step earlier.
    mends = (clock_change_mend(time, -HOUR_SECONDS, is_moved) for time in (missing, missing + step))
    return next(filter(None, mends), None)


def _span(length: pd.Timedelta) -> str:
    minutes = length.total_seconds() / 60
    return f"{minutes:g} min" if minutes % 60 else f"{minutes / 60:g} h"
