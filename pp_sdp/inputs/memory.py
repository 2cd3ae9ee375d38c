"""Put noise with memory on the net."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import CORRELATION, FINITE, NON_NEGATIVE, check_flag
from pp_sdp.inputs.noise import drop_noise, noise_name
from pp_sdp.inputs.tables import COLUMNS, as_cell, check_is_net, get_table, put_table
from pp_sdp.uncertainty.fit.noise import NoiseFit, fit_errors


def create_ar_noise(net: pandapowerNet, name: str, mean: float, std: float, correlation: float) -> None:
    """Define a noise with memory: a random input that follows a normal first-order autoregression, AR(1).

    Like any noise, it is drawn once per stage and is known before that stage's decisions are made. The policy also
    takes into account that a high value tends to be followed by more high values. The process is stationary. The call
    replaces all earlier definitions of the same name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    name : str
        The name of the noise, by which `link` and the other functions refer to it.
    mean : float
        The long-run mean. A noise that multiplies an input has no unit and usually a mean near 1. A noise that is added
        to an input (``additive=True`` in `link`) has that input's unit and usually a mean near 0.
    std : float
        The long-run standard deviation, in the same unit as `mean`.
    correlation : float
        The correlation between two values that are one hour apart, at least 0 and below 1. For a correlation of 0.8
        from one week to the next, give ``0.8 ** (1 / 168)``.
    """
    name = noise_name("create_ar_noise", name)
    place = f"create_ar_noise, noise {name!r}"
    row = {
        "mean": FINITE.check(f"{place}: mean", mean),
        "std": NON_NEGATIVE.check(f"{place}: std", std),
        "correlation": CORRELATION.check(f"{place}: correlation", correlation),
    }
    _define(net, name, row)


def fit_noise(
    net: pandapowerNet,
    name: str,
    forecast: pd.Series,
    actual: pd.Series,
    *,
    additive: bool = False,
    stage_hours: float = 3,
) -> NoiseFit:
    """Fit a noise with memory to the historical errors of a forecast, and define it on the net.

    The noise has the same distribution as the errors, including any heavy tails, and the same persistence from one
    stage to the next. Use `link` to apply it to an input. The call replaces all earlier definitions of the same name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    name : str
        The name of the noise, by which `link` and the other functions refer to it.
    forecast : Series
        The historical forecast, on an evenly spaced DatetimeIndex. NaN marks a gap. The history need not cover the same
        dates as the study.
    actual : Series
        The values that occurred, in the same unit and at the same step length as `forecast`. Only the time that both
        series cover is used.
    additive : bool, default False
        If True, fit the difference ``actual - forecast`` instead of the factor ``actual / forecast``. Use this for a
        price that comes near 0. Give `link` the same value of ``additive``.
    stage_hours : float, default 3
        The length of a stage in hours, rounded to whole time steps. Give `run_sdp` the same value.

    Returns
    -------
    NoiseFit
        The fitted errors and their statistics. Print it for a summary.

    Raises
    ------
    InputError
        If the two series do not overlap, if they cover fewer than 30 stages, or if a factor is to be fitted and the
        forecast is 0 or changes sign.
    """
    name = noise_name("fit_noise", name)
    fit = fit_errors(name, forecast, actual, check_flag("fit_noise: additive", additive), stage_hours)
    kind = "difference" if additive else "factor"
    _define(net, name, {"correlation": fit.correlation, "fitted_as": kind, "stage_hours": fit.stage_hours})
    errors = fit.errors.dropna()
    rows = {"name": as_cell(name), "time": [time.isoformat() for time in errors.index], "value": errors.to_numpy()}
    put_table(net, "sdp_error", get_table(net, "sdp_error"), pd.DataFrame(rows))
    return fit


def _define(net: pandapowerNet, name: str, values: dict[str, Any]) -> None:
    check_is_net(net)
    drop_noise(net, name)
    row = dict.fromkeys(COLUMNS["sdp_memory"], np.nan) | {"name": as_cell(name), "fitted_as": None} | values
    put_table(net, "sdp_memory", get_table(net, "sdp_memory"), pd.DataFrame([row]))
