"""Noise with memory on the net."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import CORRELATION, FINITE, NON_NEGATIVE, check_flag
from pp_sdp.inputs.noise import drop_noise, noise_name
from pp_sdp.inputs.tables import COLUMNS, as_cell, check_is_net, get_table, put_table
from pp_sdp.uncertainty.noise_fit import NoiseFit, fit_errors


def create_ar_noise(net: pandapowerNet, name: str, mean: float, std: float, correlation: float) -> None:
    """Define a noise with memory: a stationary first-order autoregression with a normal distribution.

    Like any noise it is drawn once a stage, and seen before that stage's decisions. The policy also knows that a high
    value tends to be followed by high ones. The call replaces all earlier definitions of the name.

    Parameters
    ----------
    net : pandapowerNet
    name : str
    mean, std : float
        The long-run mean and standard deviation. A factor has a mean near 1. A noise that `link` adds has the unit of
        its input, and a mean near 0.
    correlation : float
        Of two values an hour apart, at least 0 and below 1. For 0.8 from week to week, give ``0.8 ** (1 / 168)``.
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
    """Fit a noise with memory to the errors of a forecast, and put it on the net.

    The noise has the errors' own distribution, heavy tails included, and their persistence from stage to stage. The
    call replaces all earlier definitions of the name.

    Parameters
    ----------
    net : pandapowerNet
    name : str
    forecast, actual : Series
        In one unit, on a DatetimeIndex with steps of one length. Only the time that both cover is used, which need
        not be that of the study. NaN marks a gap.
    additive : bool
        Fit ``actual - forecast``, and not ``actual / forecast``. Give `link` the same. A price that comes near 0
        needs this.
    stage_hours : float
        Length of a stage, h, rounded to whole steps. Run the study with the same.

    Returns
    -------
    NoiseFit

    Raises
    ------
    InputError
        The series do not overlap, they hold fewer than 30 stages, or a factor is wanted on a forecast of 0.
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
