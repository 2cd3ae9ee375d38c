"""Refuse or fill steps with no value. A message names a way to fill them only if the fault is of that kind."""

import re

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import HOUR_SECONDS
from pp_sdp.files.ends import step_lengths
from pp_sdp.files.layout import cell
from pp_sdp.files.names import AMOUNT_NAME, VALUE_NAME, unit_kind
from pp_sdp.files.resample import even_index
from pp_sdp.files.table import Table, check_size
from pp_sdp.files.zones import clock_change_mend, winter_zone

_SHORT_GAP_STEPS = 7  # A line across more than a day wipes out the daily cycle. Daily values may lack up to a week.
_MOST_MISSING = 1 / 4  # More is no accident.
_NEARLY = 0.75  # A value with this share of what a longer step would hold may be such a step.
_LONGEST_UNIT = 12  # characters
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_UNIT_IN_NOTE = re.compile(r"(?i)(?:\S+ ){0,3}?\S*?(?<![a-z\d])(?<!\d )[kMG]?Wh?\b\S*")  # with the words before it
_OF_ALL_COLUMNS = re.compile(r"(?i)\b(alle?|values|werte|valeurs|units?|einheit)\b")
_MAY_MULTIPLY = (
    "If a row beside the gap is a longer step that covers it, filling multiplies the energy in column {!r}. "
    "In that case, first add a column with each row's end or duration."
)
_NAME_THE_UNIT = "Add the unit to its name: kWh is divided among the shorter steps, and kW is repeated"


def without_gaps(
    frame: pd.DataFrame, rows: pd.DataFrame, step: pd.Timedelta, table: Table, gaps: str, is_moved: bool
) -> pd.DataFrame:
    """Return the frame with a row for every step. `rows` has each row's `number` in the file, and its `length`."""
    distances = frame.index[1:] - frame.index[:-1]
    longest = _gap(rows, frame.index[distances.argmax()] + step)
    long_gaps = distances[distances - step > max(_DAY, _SHORT_GAP_STEPS * step)].to_numpy()
    if gaps == "refuse" and len(long_gaps):
        raise InputError(f"{longest} That is too long to fill. Check the dates, or pass gaps='keep' to get NaN there.")
    # A clock change can make the last row seem longer than any other.
    last_length = rows["length"].iloc[-1] if rows["length"].iloc[-1] <= max(_HOUR, distances.max()) else step
    steps = (frame.index[-1] - frame.index[0] + max(last_length, step)) // step
    check_size(steps, frame.shape[1], f"row {rows['number'].iloc[distances.argmax() + 1]}")
    if gaps == "interpolate" and long_gaps.sum() > steps * step / 2:
        raise InputError(f"{longest} To interpolate would invent most of the profile. Check the dates.")
    frame = frame.reindex(even_index(frame.index[0], steps, step).rename("time"))
    rows = rows.reindex(frame.index)
    covers = (rows["length"].ffill() // step).clip(lower=1).to_numpy()
    by_row = frame.notna().any(axis=1).groupby(rows["number"].notna().cumsum())  # with the steps up to the next row
    is_covered = by_row.cumcount() < covers
    if gaps == "refuse" and frame.isna().any(axis=None):
        is_held = is_covered & rows["number"].isna()
        message = _explain(frame, rows, is_held, table, is_moved)
        unfilled = frame.columns[frame[~is_held].isna().any()] if "gaps='hold'" in message else []
        at_risk = [name for name in unfilled if _holds_energy(frame[name], table, frame.shape[1] == 1) is not False]
        raise InputError(f"{message} {_MAY_MULTIPLY.format(at_risk[0])}" if at_risk else message)
    if gaps in ("refuse", "keep"):
        return frame
    is_known = by_row.transform("first") & is_covered
    kept = slice(int(is_known.argmax()), len(frame) - int(is_known[::-1].argmax()))
    frame = frame.iloc[kept].apply(_per_short_step, args=(covers[kept], table, frame.shape[1] == 1))
    return frame.ffill().bfill() if gaps == "hold" else frame.interpolate(limit_direction="both")


def _gap(rows: pd.DataFrame, missing: pd.Timestamp) -> str:
    numbers = rows["number"].dropna()
    i = min(numbers.index.searchsorted(missing), len(numbers) - 1)
    return f"row {numbers.iloc[i]:.0f}, {numbers.index[i]}: there is a gap, and {missing} is missing."


def _explain(frame: pd.DataFrame, rows: pd.DataFrame, is_held: pd.Series, table: Table, is_moved: bool) -> str:
    """Name the first gap and its mend. A step that `is_held` has no row because it lies within a longer one."""
    step = frame.index[1] - frame.index[0]
    is_empty = frame.isna().all(axis=1) & (rows["number"].isna() | (frame.index.tz is None or is_moved))
    runs = is_empty.groupby((is_empty != is_empty.shift()).cumsum()).transform("sum")
    for time in frame.index[(runs * step == _HOUR) & ~is_empty.shift(fill_value=False)]:
        if mend := _skipped_hour_mend(time, step, is_moved):
            return f"{_gap(rows, time)} {mend}."
    mend = _why_not_fill(frame.ffill().where(is_held, frame, axis=0), step)
    if is_held.any() and not mend:
        unsure = [name for name in frame if _holds_energy(frame[name], table, frame.shape[1] == 1) is None]
        mend = "Pass gaps='hold' to cut them short: a unit such as kWh is divided, and other values are repeated"
        mend = f"Does column {unsure[0]!r} hold energy or power? {_NAME_THE_UNIT}" if unsure else mend
        return f"{_gap(rows, is_held.idxmax())} The rows there are longer steps. {mend}."
    mend = mend or "Pass gaps='interpolate', gaps='hold' or gaps='keep'"
    if rows["number"].hasnans:
        others = " If rows with another label go on there, list both labels in where=." if table.where else ""
        return f"{_gap(rows, rows['number'].isna().idxmax())}{others} {mend}."
    time = frame.isna().any(axis=1).idxmax()
    name = frame.loc[time].isna().idxmax()
    place = f"row {rows['number'][time]:.0f}, column {name!r}: the value for {time} is missing"
    count = f"{frame[name].isna().sum():,} of {len(frame):,} are"
    return f"{place} ({count}). {mend}, or leave the column out with columns=."


def _why_not_fill(frame: pd.DataFrame, step: pd.Timedelta) -> str | None:
    """Name a column whose gaps no neighbour can tell. Empty rows at the ends are cut, not filled."""
    for name, absent in frame.loc[frame.first_valid_index() : frame.last_valid_index()].isna().items():
        days = round(len(absent) * step / _DAY)
        days_known = (~absent).groupby(absent.index.time).transform("sum")
        if absent.groupby((~absent).cumsum()).sum().max() * step > max(_DAY, _SHORT_GAP_STEPS * step):
            reason = "has a gap that is too long to fill"
        elif step < _DAY and absent.sum() > max(_MOST_MISSING * len(absent), _SHORT_GAP_STEPS):
            reason = f"lacks {absent.sum():,} of {len(absent):,} steps, which is too many to fill"
        elif step < _DAY and days > 1 and (days_known[absent] < days / 2).any():  # as the nights of a PV plant
            reason = "lacks the same hours on most days"
        else:
            continue
        return f"Column {name!r} {reason}. Pass gaps='keep' to get NaN there"
    return None


def _skipped_hour_mend(missing: pd.Timestamp, step: pd.Timedelta, is_moved: bool) -> str | None:
    """Say what to do if the missing time comes of a clock change, where filling would move all later rows."""
    clock = missing.tz_localize(None)
    if missing.tz is not None and clock.tz_localize(missing.tz, ambiguous="NaT") is pd.NaT:
        other = "if not, pass its own year as year=" if is_moved else "if it only leaves out the hour, pass gaps='hold'"
        winter = f"If its clock stays on winter time, pass tz={winter_zone(clock, missing.tz)!r}"
        return f"Clocks repeat that hour, but the file has it once. {winter}; {other}"
    # Stamps that end their steps skip the time one step earlier.
    return next(filter(None, (clock_change_mend(t, -HOUR_SECONDS, is_moved) for t in (missing, missing + step))), None)


def _per_short_step(values: pd.Series, covers: np.ndarray, table: Table, is_alone: bool) -> pd.Series:
    """Divide each energy by the steps that it covers, because its row is long or the column's next cells are empty."""
    known = np.flatnonzero(values.notna())
    shares = np.ones(len(values))
    shares[known] = np.minimum(np.diff(known, append=len(values)), np.maximum(covers[known], step_lengths(-known)))
    is_energy = values.hasnans and _holds_energy(values, table, is_alone)
    if is_energy is None and shares.max() > 1:
        table.doubts.append(f"column {values.name!r} is read as a power, but may hold energy. {_NAME_THE_UNIT}.")
    # What is left of a gap may belong to a long row that nothing but its size gives away.
    sizes = (values / shares).abs().iloc[known]
    stands_out = (sizes / sizes.rolling(5, center=True, min_periods=1).median()).to_numpy()
    stretches = np.diff(known) / shares[known[:-1]]
    is_suspect = (stretches > 1) & (np.fmax(stands_out[:-1], stands_out[1:]) > _NEARLY * stretches)
    if is_energy is not False and is_suspect.any():
        start = sizes.index[is_suspect.argmax()]
        table.doubts.append(f"the gap after {start} is filled. {_MAY_MULTIPLY.format(values.name)}")
    return values / shares if is_energy else values


def _holds_energy(values: pd.Series, table: Table, is_alone: bool) -> bool | None:
    """Tell by the nearest unit whether a column holds energy. Return None if it may, but nothing makes that certain."""
    j, name = next((j, name) for j, name in enumerate(table.names) if values.name in (name, table.name(j)))
    is_main = is_alone or AMOUNT_NAME.search(name) or VALUE_NAME.search(name)
    near = [cell(cells, j) for _, cells in table.notes if len(cells) > 1]
    near += map(table.first_cell, [*range(j + 1, len(table.names)), *range(j)] if is_main else [])
    units = [text for text in near if len(text) < _LONGEST_UNIT and not text[:1].isdigit()]
    if kind := next(filter(None, map(unit_kind, [name, table.first_cell(j), *units])), None):
        return kind == "energy"
    phrases = _UNIT_IN_NOTE.findall(table.text_of_notes())
    kinds = set(map(unit_kind, phrases)) - {None, "price" if AMOUNT_NAME.search(name) else None}
    is_meant = is_main or any(map(_OF_ALL_COLUMNS.search, phrases))
    if "energy" in kinds:
        return True if is_meant and len(kinds) == 1 else None
    if is_meant and kinds and not (kinds == {"price"} and VALUE_NAME.search(name)):
        return False
    spans = values.groupby(values.notna().cumsum()).transform("size")
    grows_with_step = (values / spans)[spans > 1].mean() > _NEARLY * values[spans == 1].mean() > 0
    return None if AMOUNT_NAME.search(name) or grows_with_step else False
