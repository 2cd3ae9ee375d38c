"""Put rows in order of time, one a step. A message names a way to drop rows only if the fault is of that kind."""

from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import HOUR_SECONDS
from pp_sdp.files.ends import steady
from pp_sdp.files.names import names_series
from pp_sdp.files.periods import parts_of_an_hour
from pp_sdp.files.table import MONTHLY, Table
from pp_sdp.files.zones import clock_change_mend

_MOST_ACCIDENTAL = 1 / 3  # A second series repeats half of the rows; accidents repeat few.
_MOST_LABELS = 200  # two products for each quarter-hour


def one_row_a_step(
    frame: pd.DataFrame, table: Table, duplicates: str, will_fill: bool, is_moved: bool
) -> tuple[pd.DataFrame, np.ndarray, pd.Timedelta]:
    """Return the sorted frame, the positions of its rows in the table, and the step."""
    order = np.flatnonzero(frame.index.notna())
    order = order[frame.index[order].argsort(kind="stable")]
    frame = frame.iloc[order]
    if frame.index.has_duplicates and duplicates != "mean":
        _check_duplicates(frame, order, table, duplicates, is_moved)
    step = _step(frame.index.unique(), will_fill and duplicates == "refuse")
    frame.index = _step_starts(frame.index, np.array(table.rows)[order], step, duplicates)
    kept = ~frame.index.duplicated(keep="last" if duplicates == "last" else "first")
    return frame.groupby(level=0).mean() if duplicates == "mean" else frame[kept], order[kept], step


def _step(times: pd.DatetimeIndex, will_fill: bool) -> pd.Timedelta:
    """Return the usual distance between rows, or a shorter one to which the file changes."""
    if len(times) < 2:
        raise InputError("the rows hold fewer than two times. It takes two to tell the step length.")
    distances = (times[1:] - times[:-1]).to_numpy()
    lengths, counts = np.unique(distances, return_counts=True)
    shortest_fits = counts[0] > 2 and not (lengths % lengths[0]).any()
    is_shortest = shortest_fits and (will_fill or lengths[0] in distances[steady(distances)])
    return pd.Timedelta(lengths[0 if is_shortest else counts.argmax()])


def _step_starts(times: pd.DatetimeIndex, rows: np.ndarray, step: pd.Timedelta, duplicates: str) -> pd.DatetimeIndex:
    """Return the start of the step that each row lies in. A stray row within a step counts as a duplicate of it."""
    phases = (times - times[0]) % step
    late_by = (phases - phases.value_counts().index[0]) % step
    is_stray = late_by > pd.Timedelta(0)
    starts = times - late_by
    # A row that takes the place of a missing one has a wrong stamp, and to drop it would lose a value.
    nearest = starts.where(late_by <= step / 2, starts + step)
    are_extra = starts.isin(times).all() and nearest.isin(times).all() and is_stray.mean() <= _MOST_ACCIDENTAL
    if not is_stray.any() or (are_extra and duplicates != "refuse"):
        return starts
    if step >= pd.Timedelta(days=28):
        mend = MONTHLY
    elif are_extra:
        mend = "Pass duplicates='first' to leave out the rows that lie within a step."
    elif times.tz is not None and step > pd.Timedelta(hours=1):
        mend = "If the clocks change there, read the file without tz=, from stamps that state no zone; or mend them."
    else:
        mend = "Steps must be of one length: mend the stamps."
    i = int(np.flatnonzero(phases)[0])
    minutes = np.array([(times[i] - times[i - 1]).total_seconds(), step.total_seconds()]) / 60
    after, usual = (f"{length:g} min" if length % 60 else f"{length / 60:g} h" for length in minutes)
    raise InputError(f"row {rows[i]}: {times[i]} is {after} after row {rows[i - 1]}, but the step is {usual}. {mend}")


def _check_duplicates(frame: pd.DataFrame, order: np.ndarray, table: Table, duplicates: str, is_moved: bool) -> None:
    """Say why a time comes twice: a clock change, several series, a time of day that was not found, or an accident."""
    times = frame.index
    repeated = times.duplicated()
    is_systematic = repeated.mean() > _MOST_ACCIDENTAL
    if duplicates != "refuse" and not is_systematic:
        return

    def place(k: int) -> str:
        return f"row {table.rows[order[k]]}: {times[k]} is also the time of row {table.rows[order[k - 1]]}"

    k = int(repeated.argmax())
    if not is_systematic or times[repeated][-1] - times[k] < pd.Timedelta(hours=1):
        for i in np.flatnonzero(repeated).tolist():
            if mend := clock_change_mend(times[i], HOUR_SECONDS, is_moved):
                raise InputError(f"{place(i)}. {mend}.")

    most_rows = times.value_counts().max()
    has_dates_only = bool((times == times.normalize()).all())
    for j in sorted(range(len(table.names)), key=lambda j: not table.first_cell(j)[:1].isalpha()):
        name, cells = table.name(j), np.array(table.cells(j), dtype=object)[order]
        is_text = table.first_cell(j)[:1].isalpha() and name not in frame
        if cells[k] == cells[k - 1] or (duplicates != "refuse" and not is_text):
            continue
        series = [cells[k - 1]] if name in frame else _with_continuations(cells[k - 1], cells, times)
        is_whole = times[np.isin(cells, series)].nunique() > 0.9 * times.nunique()
        if not (is_text and is_systematic) and not (is_whole and len(set(cells)) <= len(series) * most_rows):
            continue
        labels = set(cells[times == times[k]])
        divides_hours = not times.minute.any() and parts_of_an_hour(labels) and not names_series(name)
        divides_days = has_dates_only and len(labels) > 2 and all(any(map(str.isdigit, text)) for text in labels)
        where = {**table.where, name: series if len(series) > 1 else series[0]}
        mend = f"Choose one series, such as where={where!r}"
        if name in table.where or (frame == 0).mean().max() > _MOST_ACCIDENTAL:
            parts = "If they are parts of one series, as day and night registers are, add up the frames"
            mend = f"Read each of {sorted(labels)[:10]} alone, by naming it in where=. {parts}"
        if divides_hours or divides_days:
            mend = "If it numbers parts of the day or hour, write times such as 14:00; if it names series, use where="
        raise InputError(f"{place(k)}, with another {name!r}. {mend}.")

    differing = repeated & ~frame.assign(**{"": times}).duplicated().to_numpy()
    mend = "Pass duplicates='first', duplicates='last' or duplicates='mean'"
    if differing.mean() > _MOST_ACCIDENTAL or (has_dates_only and differing.sum() > 2 * times[differing].nunique()):
        mend = "Many rows repeat a time with other values. Write each row's full time, or split the series"
    if duplicates == "refuse":
        raise InputError(f"{place(k)}. {mend}.")


def _with_continuations(label: str, cells: np.ndarray, times: pd.DatetimeIndex) -> list[str]:
    """Return the label and the most alike ones that go on where it pauses, as a meter's day and night registers do."""
    series = [label]
    others = sorted(set(cells) - {label}) if len(set(cells)) <= _MOST_LABELS else []
    for other in sorted(others, key=lambda other: -SequenceMatcher(a=label, b=other).ratio()):
        if not times[cells == other].isin(times[np.isin(cells, series)]).any():
            series.append(other)
    return series
