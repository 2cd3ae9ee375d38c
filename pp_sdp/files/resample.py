"""Convert profiles to another step length, with the same energy."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from pp_sdp import limits
from pp_sdp.errors import InputError


def resample_profiles(frame: pd.DataFrame, step_hours: float) -> pd.DataFrame:
    """Resample profiles to a longer or shorter time step, preserving their energy.

    Each value is assumed to be constant during its time step, like a power or a price, and each new step gets the mean
    over the time that it covers. Convert energy per step, such as kWh per quarter-hour, to power first.

    Parameters
    ----------
    frame : DataFrame
        The profiles, on an evenly spaced, ascending DatetimeIndex that marks the start of each time step.
    step_hours : float
        The new step length in hours, rounded to whole seconds. It need not be a multiple or a divisor of the old
        length, but the time that the profiles cover must be a whole number of new steps.

    Returns
    -------
    DataFrame
        The same columns over the same time, at the new step length. A new step that overlaps a NaN is NaN.

    Raises
    ------
    InputError
        If the index is not evenly spaced, a column is not numeric, or the new steps do not fit or are too many.
    """
    old = _step(frame)
    if not isinstance(step_hours, Real) or not 1 / 3600 <= step_hours <= 1e6:
        raise InputError(f"step_hours={step_hours!r} must be a number of hours, from one second to a million hours.")
    new = pd.Timedelta(seconds=round(step_hours * 3600))
    steps, rest = divmod(len(frame) * old.value, new.value)
    if rest:
        raise InputError(
            f"The profiles cover {len(frame) * old.total_seconds() / 3600:g} h, which is not a whole number of steps "
            f"of step_hours={step_hours:g}. Choose another length, or cut the profiles to fit."
        )
    if steps > limits.MAX_STEPS or steps * frame.shape[1] > limits.MAX_RESULT_VALUES:
        raise InputError(
            f"step_hours={step_hours:g} gives {steps:,} steps in {frame.shape[1]:,} columns, past the limit of "
            f"{limits.MAX_STEPS:,} steps or {limits.MAX_RESULT_VALUES:,} values."
        )
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            raise InputError(f"Profile {name!r} holds {dtype}, not numbers. Convert it, or leave it out.")

    # Cut time at the edges of both axes: each piece then lies in one old step and in one new step.
    tick = math.gcd(old.value, new.value)
    old_ticks, new_ticks = old.value // tick, new.value // tick
    starts = np.arange(steps) * new_ticks
    edges = np.union1d(np.arange(len(frame) + 1) * old_ticks, starts)
    shares = np.diff(edges) / new_ticks
    pieces = frame.to_numpy(dtype=float, na_value=np.nan)[edges[:-1] // old_ticks] * shares[:, None]
    index = even_index(frame.index[0], steps, new)
    means = np.add.reduceat(pieces, np.searchsorted(edges, starts), axis=0)
    return pd.DataFrame(means, index=index.rename(frame.index.name), columns=frame.columns)


def even_index(start: pd.Timestamp, steps: int, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Return steps of equal elapsed time."""
    # pandas would take 24 hours for a calendar day, which is longer or shorter when the clocks change.
    hours, rest = divmod(step, pd.Timedelta(hours=1))
    return pd.date_range(start, periods=steps, freq=step if rest else pd.offsets.Hour(hours))


def _step(frame: pd.DataFrame) -> pd.Timedelta:
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError("resample_profiles needs a DataFrame with a DatetimeIndex, such as read_profiles gives.")
    times = frame.index
    if len(times) == 1 and isinstance(times.freq, pd.offsets.Tick):
        return pd.Timedelta(times.freq)
    if len(times) < 2:
        raise InputError("The profiles need two rows to tell their step length.")
    distances = times[1:] - times[:-1]
    if (uneven := (distances != distances[0]) | (distances <= pd.Timedelta(0))).any():
        i = int(uneven.argmax())
        raise InputError(f"The profiles' times must rise in even steps, but {times[i + 1]} follows {times[i]}.")
    return distances[0]
