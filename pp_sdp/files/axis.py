"""Rows put on an even time axis: their order, duplicates and gaps."""

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.table import Table, check_size
from pp_sdp.inputs.resample import even_index

_FILL = "Pass gaps='interpolate', gaps='hold' or gaps='keep'"


def even_axis(frame: pd.DataFrame, table: Table, labels: list[int], *, gaps: str, duplicates: str) -> pd.DataFrame:
    """The frame, which has a row for each of the table's, sorted and with one row a step.

    `labels` are the table's columns of text, which may tell why a time comes twice.
    """
    order = np.flatnonzero(frame.index.notna())
    order = order[frame.index[order].argsort(kind="stable")]
    if frame.index[order].has_duplicates:
        _check_duplicates(frame.index[order], order, table, labels, duplicates)
        kept = ~frame.index[order].duplicated(keep="last" if duplicates == "last" else "first")
        frame = frame.iloc[order].groupby(level=0).mean() if duplicates == "mean" else frame.iloc[order[kept]]
        order = order[kept]
    else:
        frame = frame.iloc[order]
    rows = np.array(table.rows)[order]
    step = _step(frame.index, rows)
    if gaps == "refuse":
        _refuse_gaps(frame, rows, step)
    longest = int(np.argmax(frame.index[1:] - frame.index[:-1])) + 1
    steps = (frame.index[-1] - frame.index[0]) // step + 1
    check_size(steps, frame.shape[1], f"row {rows[longest]}, {frame.index[longest]}")
    frame = frame.reindex(even_index(frame.index[0], steps, step).rename("time"))
    if gaps in ("refuse", "keep"):
        return frame
    frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    return frame.ffill().bfill() if gaps == "hold" else frame.interpolate(limit_direction="both")


def _check_duplicates(
    times: pd.DatetimeIndex, order: np.ndarray, table: Table, labels: list[int], duplicates: str
) -> None:
    repeated = times.duplicated()
    k = int(repeated.argmax())
    first, second = order[k - 1], order[k]
    place = f"row {table.rows[second]}: {times[k]} is also the time of row {table.rows[first]}"
    for j in labels if repeated.mean() > 1 / 3 else []:
        cells = table.cells(j)
        if cells[first] != cells[second] and duplicates != "mean":
            raise InputError(
                f"{place}, with another {table.name(j)!r}. "
                f"Choose one series, such as where={ {table.name(j): cells[first]}!r}."
            )
    if duplicates == "refuse":
        raise InputError(
            f"{place}. Pass duplicates='first', duplicates='last' or duplicates='mean'{_clock_hint(times[k])}."
        )


def _step(times: pd.DatetimeIndex, rows: np.ndarray) -> pd.Timedelta:
    """The usual distance between rows, or a shorter one to which the file changes."""
    if len(times) < 2:
        raise InputError("the rows hold fewer than two times. It takes two to tell the step length.")
    distances = (times[1:] - times[:-1]).to_numpy()
    lengths, counts = np.unique(distances, return_counts=True)
    step = lengths[0] if counts[0] > 2 and not (lengths % lengths[0]).any() else lengths[counts.argmax()]
    if (off := (distances % step).astype(bool)).any():
        i = int(off.argmax()) + 1
        daily = times.tz is not None and step >= np.timedelta64(23, "h")
        raise InputError(
            f"row {rows[i]}: {times[i]} is {_span(distances[i - 1])} after row {rows[i - 1]}, but the step is "
            f"{_span(step)}. Steps must be of one length: "
            + ("read days that cross a clock change without tz=." if daily else "mend the row, or delete it.")
        )
    return pd.Timedelta(step)


def _refuse_gaps(frame: pd.DataFrame, rows: np.ndarray, step: pd.Timedelta) -> None:
    times = frame.index
    if (wide := times[1:] - times[:-1] > step).any():
        i = int(wide.argmax()) + 1
        raise InputError(
            f"row {rows[i]}: there is a gap between {times[i - 1]} and {times[i]}, with steps of {_span(step)}; "
            f"{times[i - 1] + step} is missing. {_FILL}{_clock_hint(times[i - 1] + step)}."
        )
    if (absent := frame.isna().to_numpy()).any():
        i, j = np.unravel_index(absent.argmax(), absent.shape)
        raise InputError(
            f"row {rows[i]}, column {frame.columns[j]!r}: the value for {times[i]} is missing "
            f"({absent[:, j].sum():,} of {len(times):,} are). {_FILL}, or leave the column out with columns="
            f"{_clock_hint(times[i])}."
        )


def _clock_hint(time: pd.Timestamp) -> str:
    if time.tz is None and time.month in (3, 4, 9, 10, 11) and time.dayofweek == 6 and time.hour <= 3:
        return "; but if the clocks change that night, pass the zone instead, such as tz='Europe/Berlin'"
    return ""


def _span(length: np.timedelta64 | pd.Timedelta) -> str:
    minutes = pd.Timedelta(length).total_seconds() / 60
    return f"{minutes:g} min" if minutes % 60 else f"{minutes / 60:g} h"
