"""The prices at which a storage buys and sells in a stage."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import check_count
from pp_sdp.convert.reader import listing
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.model.data import power_limits
from pp_sdp.problem import Problem
from pp_sdp.results.saved import Saved, load_policy
from pp_sdp.solver.stage import Future
from pp_sdp.use.operation import mean_noise, stage_state, start_levels
from pp_sdp.use.values import checked_levels, storage_position
from pp_sdp.values.curve import Curve


def bid_curve(
    net: pandapowerNet, stage: int, e_mwh: ArrayLike, *, storage: int | None = None, weather: str | None = None
) -> pd.DataFrame:
    """What a storage would pay to charge, and ask to discharge, at a power that it holds through a stage.

    The prices are the value of the energy at the stage's end, with discount, efficiencies, self-discharge, wear,
    inflow and spill. Limits and inflow that follow a noise take its mean. The network plays no part.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    stage : int
        From 0 to the last stage.
    e_mwh : float or array
        The level at the stage's start, MWh. With several storages, give a level for each, and the others stay at
        theirs; or give this one's alone, and the others end the stage at their mean simulated levels.
    storage : int, optional
        The label in ``net.storage``. Needed if several are optimised.
    weather : str, optional
        This stage's weather type. Needed under a Markov chain.

    Returns
    -------
    DataFrame
        A row a block of power from ``from_mw`` to ``to_mw``, rising, and positive when charging. Where ``side`` is
        ``"offer"`` the block is sold at prices above ``price_eur_per_mwh``; where it is ``"bid"`` it is bought below.
    """
    saved = load_policy(net)
    problem = saved.problem
    check_count("stage", stage, 0, problem.n_stages - 1)
    own, state = _position(problem, storage), stage_state(problem, stage, weather)
    if np.isscalar(e_mwh):
        level = saved.mean_levels[stage + 1].copy()
        level[own] = checked_levels(problem, e_mwh, [own]).item()
    else:
        level = start_levels(problem, e_mwh)
    _warn_of_omissions(saved, own)
    when = problem.steps(stage)[None], mean_noise(problem, stage, state)
    drivers = problem.drivers.for_power(*when)[0]
    own_cost = problem.costs.linear.at(problem.drivers.at(*when))[..., problem.storages.unit[own]].mean()
    widths, values = _value_blocks(problem, saved.policy.future(stage, state), own, level)
    return _power_blocks(problem, own, level[own], drivers, widths, values, own_cost)


def _position(problem: Problem, storage: int | None) -> int:
    if not len(problem.storages):
        raise InputError("The net has no storage that is optimised, so there is nothing to bid. Add one.")
    if storage is None and len(problem.storages) > 1:
        raise InputError(f"The net has several storages. Give storage as one of {listing(problem.storages.labels)}.")
    return 0 if storage is None else storage_position(problem, storage)


def _warn_of_omissions(saved: Saved, own: int) -> None:
    storages, costs = saved.problem.storages, saved.problem.costs
    parts = {
        "its deviation penalty": storages.deviation_price[own] > 0,
        "its quadratic or piecewise cost": costs.quadratic[storages.unit[own]] or storages.unit[own] in costs.lines,
        "extra_constraints": saved.constraints is not None,
    }
    if omitted := [name for name, applies in parts.items() if applies]:
        message = f"bid_curve: within this stage, the curve leaves out {listing(omitted)}. dispatch does not."
        warnings.warn(message, StudyWarning, stacklevel=3)


def _value_blocks(problem: Problem, future: Future, own: int, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The storage's range in blocks from empty to full: the MWh in each, and their value per MWh."""
    if isinstance(future, Curve):
        return np.diff(future.x), -future.slopes
    empty = np.where(np.arange(len(level)) == own, problem.storages.min_e_mwh, level)
    heights, slopes, span = future.planes(empty), future.slopes[:, own], problem.storages.range_mwh[own]
    edges, cuts = [0.0], [int(heights.argmax())]
    while len(steeper := np.flatnonzero(slopes > slopes[cuts[-1]])):
        crossings = (heights[cuts[-1]] - heights[steeper]) / (slopes[steeper] - slopes[cuts[-1]])
        if crossings.min() >= span:
            break
        edges.append(max(crossings.min(), edges[-1]))
        cuts.append(int(steeper[crossings.argmin()]))
    return np.diff([*edges, span]), -slopes[cuts]


def _power_blocks(
    problem: Problem,
    own: int,
    level: float,
    drivers: np.ndarray,
    widths: np.ndarray,
    values: np.ndarray,
    own_cost: float,
) -> pd.DataFrame:
    storages, unit, n_steps = problem.storages, problem.storages.unit[own], len(drivers)
    eta_charge, eta_discharge, kept = storages.eta_charge[own], storages.eta_discharge[own], storages.retention[own]
    # Eq. 22 over the stage: a MW stored in each step raises the end level by this many MWh.
    gains = problem.step_hours * kept ** np.arange(n_steps)[::-1]
    hours, inflow_mwh = n_steps * problem.step_hours, gains @ np.maximum(storages.inflow_mw.at(drivers)[:, own], 0)
    # Spill is one more block of room, as wide as the inflow, taken when the storage's own is worth less.
    widths = np.append(widths, inflow_mwh)
    values = np.append(values * gains.sum() / hours, -storages.spill_price[own])
    order = np.argsort(-values, kind="stable")
    idle_mwh = kept**n_steps * (level - storages.min_e_mwh[own]) + inflow_mwh
    stored_mw, values = (np.r_[0, np.cumsum(widths[order])] - idle_mwh) / gains.sum(), values[order]

    low, high = (limit[:, unit] for limit in power_limits(problem, drivers))
    sides = {
        "offer": ((stored_mw * eta_discharge).clip(low.max(), 0), values / eta_discharge + storages.wear_price[own]),
        "bid": ((stored_mw / eta_charge).clip(0, high.min()), values * eta_charge),
    }
    rows: list[list] = []
    for side, (edges, prices) in sides.items():
        for block in np.flatnonzero(np.diff(edges) > 1e-9 * storages.range_mwh[own] / hours):
            price = prices[block] - own_cost + 0.0
            if rows and rows[-1][0] == side and np.isclose(rows[-1][3], price, rtol=1e-9, atol=1e-9):
                rows[-1][2] = edges[block + 1]
            else:
                rows.append([side, edges[block], edges[block + 1], price])
    numbers = ["from_mw", "to_mw", "price_eur_per_mwh"]
    return pd.DataFrame(rows, columns=["side", *numbers]).astype(dict.fromkeys(numbers, float))
