"""Turn measured output and its clear sky into a ratio for each stage (the paper's Eq. 28)."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.uncertainty.fit.series import HOUR, axis_from_midnight, common_step, in_rows, on_axis, steps_per_stage

_DIM = 0.05  # of the brightest clear-sky step: below it, a ratio says more about the horizon than the weather
_LEAST_COVER = 0.5  # of a stage's clear-sky energy
_DEEPEST_STANDBY = -0.1  # of the brightest clear-sky step
_SHIFT_HOURS = 0.5
_SHIFT_DAYS = 10  # fewer days may hold no clear morning or afternoon


@dataclass(frozen=True, eq=False)
class StageHistory:
    """This holds sums over the measured steps of each stage, and what each stage is good for."""

    times: pd.DatetimeIndex
    hours: float
    measured: np.ndarray
    clear_sky: np.ndarray
    dim: np.ndarray  # night, dawn or dusk
    missing: np.ndarray  # too little of it was measured
    partial: np.ndarray  # has a gap, but enough was measured
    negative: np.ndarray  # the sum was below 0, and is set to 0

    @property
    def usable(self) -> np.ndarray:
        return ~self.dim & ~self.missing

    @property
    def ratio(self) -> np.ndarray:
        """Return measured over clear-sky output, which is NaN at night and where data are missing."""
        return self.measured / np.where((self.clear_sky > 0) & ~self.missing, self.clear_sky, np.nan)


def by_stage(
    caller: str,
    measured: pd.Series,
    clear_sky: pd.Series,
    *,
    stage_hours: float,
    stamps: str,
    brightest: float | None = None,
) -> StageHistory:
    """Check both series, and sum them over stages.

    For a fit, stages run from the first measured day's midnight. For a replay, which passes the fit's `brightest`
    clear-sky step, they run over the steps of `clear_sky`.
    """
    for name, series in (("measured", measured), ("clear_sky", clear_sky)):
        if not isinstance(series, pd.Series):
            raise InputError(f"{caller}: {name} is a {type(series).__name__}. Give a Series on a DatetimeIndex.")
    if stamps not in ("start", "end"):
        raise InputError(f"{caller}: stamps is {stamps!r}. Give 'start' or 'end'.")
    step = common_step(caller, measured=measured, clear_sky=clear_sky)
    width = steps_per_stage(caller, stage_hours, step)
    if stamps == "end":
        measured = measured.set_axis(measured.index - step)
    if brightest is None:
        axis = axis_from_midnight(measured.index, step)
    else:
        axis = pd.date_range(clear_sky.index.min(), clear_sky.index.max(), freq=step)
    output, sky = on_axis(f"{caller}: measured", measured, axis), on_axis(f"{caller}: clear_sky", clear_sky, axis)
    seen = ~np.isnan(output + sky)
    if not seen.any():
        raise InputError(f"{caller}: measured and clear_sky have no step in common. Give both for the same times.")
    brightest = np.nanmax(sky) if brightest is None else brightest
    for name, values, lowest in (("clear_sky", sky, 0), ("measured", output, _DEEPEST_STANDBY * brightest)):
        if len(low := np.flatnonzero(values < lowest)):
            raise InputError(
                f"{caller}: {name} is {values[low[0]]:g} in the step from {axis[low[0]]}. Give output as a positive "
                "number, both series in one unit, and NaN for a gap."
            )
    _warn_if_shifted(caller, pd.DataFrame({"measured": output, "clear_sky": sky}, axis)[seen], step, stamps)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.nansum(in_rows(values, width), axis=1)

    # Rows that both series lack get the clear sky of the same time on an earlier day, to tell night from a gap.
    whole_sky = pd.Series(sky).groupby(_time_of_day(axis)).ffill().to_numpy()
    whole, covered, energy = sums(whole_sky), sums(sky * seen), sums(output * seen)
    missing = covered < _LEAST_COVER * whole
    return StageHistory(
        times=axis[::width],
        hours=width * step / HOUR,
        measured=energy.clip(0),
        clear_sky=covered,
        dim=whole <= _DIM * brightest * sums(np.ones(len(axis))),
        missing=missing,
        partial=~missing & (covered < whole),
        negative=energy < 0,
    )


def _time_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    """Return hours into a day that starts with the first stamp, whatever the clocks do."""
    return ((times - times[0]) % pd.Timedelta(days=1) / HOUR).to_numpy()


def _warn_if_shifted(caller: str, both: pd.DataFrame, step: pd.Timedelta, stamps: str) -> None:
    """Compare the noon of the two series, on their brightest days so that afternoon clouds do not move it."""
    if len(both) * step < pd.Timedelta(days=_SHIFT_DAYS) or step > 6 * HOUR:
        return
    bright_day = both.groupby(_time_of_day(both.index)).quantile(0.9)
    measured, clear_sky = np.exp(2j * np.pi * bright_day.index.to_numpy() / 24) @ bright_day.to_numpy()
    late_hours = np.angle(measured * clear_sky.conjugate()) * 24 / (2 * np.pi)
    if abs(late_hours) <= _SHIFT_HOURS:
        return
    mend = "Check the time zone, the longitude and the azimuth."
    if late_hours > 0 and stamps == "start":
        mend = f"If their stamps mark the end of a step, pass stamps='end'. {mend}"
    elif late_hours < 0 and stamps == "end":
        mend = f"stamps='end' moves only the measurements: clear_sky must be stamped at the start of a step. {mend}"
    warnings.warn(
        f"{caller}: the measurements run about {abs(late_hours) * 60:.0f} minutes "
        f"{'behind' if late_hours > 0 else 'ahead of'} the clear sky. {mend}",
        StudyWarning,
        stacklevel=4,
    )
