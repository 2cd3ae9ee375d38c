"""Check measured time series, and lay them out by stage."""

from typing import Any

import numpy as np
import pandas as pd

from pp_sdp.checks import POSITIVE
from pp_sdp.errors import InputError
from pp_sdp.uncertainty.process import steps_in_a_stage

HOUR = pd.Timedelta(hours=1)


def step_length(place: str, times: Any) -> pd.Timedelta:
    """Return the usual distance between stamps. Gaps are allowed."""
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        raise InputError(f"{place} lacks time stamps. Give a DatetimeIndex with a stamp in every row.")
    if len(times) < 2:
        raise InputError(f"{place} has {len(times)} time stamps, which do not tell the step length. Give more.")
    if times.has_duplicates:
        raise InputError(
            f"{place} has the stamp {times[times.duplicated()][0]} twice. Drop one, or set the time zone if the "
            "clocks changed."
        )
    return times.sort_values().to_series().diff().mode().min()


def common_step(caller: str, **series: pd.Series | pd.DataFrame) -> pd.Timedelta:
    """Return the step length of two named series, which must agree in it and in having a time zone."""
    (first, one), (second, other) = series.items()
    step, other_step = step_length(f"{caller}: {first}", one.index), step_length(f"{caller}: {second}", other.index)
    if step != other_step:
        raise InputError(
            f"{caller}: {first} has steps of {step / HOUR:g} h and {second} of {other_step / HOUR:g} h. "
            "Resample one of them."
        )
    if (one.index.tz is None) != (other.index.tz is None):
        raise InputError(f"{caller}: only one of {first} and {second} has a time zone. Use tz_localize on the other.")
    return step


def steps_per_stage(caller: str, stage_hours: float, step: pd.Timedelta) -> int:
    """Check `stage_hours`, and round it to whole steps as a study does."""
    return steps_in_a_stage(POSITIVE.check(f"{caller}: stage_hours", stage_hours), step / HOUR)


def axis_from_midnight(times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Return even steps over `times`, reaching back to the start of the first day."""
    first = times.min()
    clock = first.tz_localize(None)
    return pd.date_range(first - (clock - clock.normalize()) // step * step, times.max(), freq=step)


def on_axis(place: str, series: pd.Series, axis: pd.DatetimeIndex) -> np.ndarray:
    """Return the series' numbers at each step of an even axis, NaN where it has none."""
    values = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if len(bad := np.flatnonzero(~np.isfinite(values) & series.notna().to_numpy())):
        raise InputError(
            f"{place} holds {series.iloc[bad[0]]} at {series.index[bad[0]]}. Give a finite number, or NaN for a gap."
        )
    times = series.index.tz_convert(axis.tz) if axis.tz else series.index
    if len(between := times[(times - axis[0]) % pd.Timedelta(axis.freq) != pd.Timedelta(0)]):
        raise InputError(
            f"{place} has the stamp {between[0]}, between the steps that run from {axis[0]}. "
            "Resample both series to the same even steps. Days are even across a clock change after tz_localize(None)."
        )
    return pd.Series(values, times).reindex(axis).to_numpy()


def in_rows(values: np.ndarray, width: int) -> np.ndarray:
    """Return `values` cut into rows of `width`, the last filled up with NaN."""
    return np.r_[values, np.full(-len(values) % width, np.nan)].reshape(-1, width)
