"""Compute the output of a PV plant under a clear sky, from its site."""

import math

import numpy as np
import pandas as pd

from pp_sdp.checks import Range
from pp_sdp.errors import InputError
from pp_sdp.uncertainty.fit.series import step_length

_RATED_W_PER_M2 = 1000  # standard test conditions
_SAMPLE = pd.Timedelta(minutes=10)


def clear_sky_profile(
    times: pd.DatetimeIndex,
    latitude: float,
    longitude: float,
    *,
    tilt: float,
    azimuth: float,
    altitude_m: float | None = None,
) -> pd.Series:
    """Compute the output of a fixed PV plant under a clear sky, per unit of its rated power.

    The output is the irradiance on the panels divided by 1,000 W/m2, from pvlib's Ineichen and Hay-Davies models.
    Temperature, inverter and shading losses are not included, because `fit_weather` absorbs them in the clearness
    index.

    Parameters
    ----------
    times : DatetimeIndex
        The start of each time step, with a time zone. Gaps are allowed, because the step length is taken from the usual
        distance between the time stamps.
    latitude : float
        The latitude of the site, in degrees north.
    longitude : float
        The longitude of the site, in degrees east.
    tilt : float
        The tilt of the panels, in degrees from the horizontal. With 0, the result is the global horizontal irradiance
        in kW/m2.
    azimuth : float
        The direction that the panels face, in degrees clockwise from north, so that 180 is south.
    altitude_m : float, optional
        The height of the site above sea level, in metres. By default it is looked up in pvlib's altitude map.

    Returns
    -------
    Series
        The mean output during each time step, per unit. The series is named ``"clear_sky"`` and indexed by `times`.

    Raises
    ------
    ImportError
        If pvlib is not installed. Install it with ``pip install pvlib``.
    InputError
        If `times` has no time zone, or if an angle or the altitude is out of range.
    """
    place = "clear_sky_profile"
    step = step_length(f"{place}: times", times)
    if times.tz is None:
        raise InputError(f"{place}: times has no time zone, so the sun's position is unknown. Use times.tz_localize.")
    Range("degrees north, from -90 to 90", -90, 90).check(f"{place}: latitude", latitude)
    Range("degrees east, from -180 to 180", -180, 180).check(f"{place}: longitude", longitude)
    Range("degrees from the horizontal, from 0 to 90", 0, 90).check(f"{place}: tilt", tilt)
    Range("degrees clockwise from north, from 0 to 360 (180 is south)", 0, 360).check(f"{place}: azimuth", azimuth)
    if altitude_m is not None:
        Range("metres above the sea, from -500 to 9,000", -500, 9000).check(f"{place}: altitude_m", altitude_m)
    try:
        import pvlib
    except ImportError as error:
        raise ImportError(f"{place} needs pvlib. Install it with: pip install pvlib") from error

    n_samples = math.ceil(step / _SAMPLE)
    midpoints = (np.arange(n_samples) + 0.5) / n_samples * step.total_seconds()
    samples = times.repeat(n_samples) + pd.to_timedelta(np.tile(midpoints, len(times)), "s")
    site = pvlib.location.Location(latitude, longitude, altitude=altitude_m)
    sun = site.get_solarposition(samples)
    sky = site.get_clearsky(samples, solar_position=sun)
    on_panels = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun["apparent_zenith"],
        sun["azimuth"],
        dni=sky["dni"],
        ghi=sky["ghi"],
        dhi=sky["dhi"],
        dni_extra=pvlib.irradiance.get_extra_radiation(samples),
        model="haydavies",
    )["poa_global"]
    means = on_panels.to_numpy().reshape(-1, n_samples).mean(axis=1)
    return pd.Series(means / _RATED_W_PER_M2, times, name="clear_sky")
