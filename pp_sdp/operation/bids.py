"""Find the prices at which a storage buys and sells in a stage."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.moments import Seen, When, class_weights, stage_number
from pp_sdp.analysis.values import checked_levels, storage_position, warn_of_unknown_states
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.outflow import Outflows
from pp_sdp.model.components.reserve import Reserves
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues
from pp_sdp.operation.dispatch import stage_future, stage_weather, start_levels
from pp_sdp.policy.function import ValueFunction
from pp_sdp.saved.policy import Saved, load_policy


def bid_curve(
    net: pandapowerNet,
    stage: When,
    e_mwh: ArrayLike,
    *,
    storage: int | None = None,
    weather: str | None = None,
    observed: Seen | None = None,
) -> pd.DataFrame:
    """Compute the prices at which a storage should bid to charge and offer to discharge in one stage.

    The storage is assumed to hold a constant power throughout the stage. The prices follow from the value of stored
    energy at the end of the stage, and allow for discounting, efficiencies, self-discharge, wear, inflow and spill. A
    limit or inflow that depends on a noise uses the mean of that noise. Network constraints are not considered.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    stage : int or time stamp
        The number of the stage, counted from 0, or a time within it.
    e_mwh : float or array_like
        The storage's level at the start of the stage, in MWh. With several storages, you can give one level for each,
        and the others then stay at their levels. If you give a single number, the others are assumed to end the stage
        at their mean simulated levels.
    storage : int, optional
        The index of the storage in ``net.storage``. It is required if several storages are optimised.
    weather : str, optional
        The weather type in this stage. It is required if the weather is a Markov chain.
    observed : dict, optional
        The value of each noise with memory in this stage, or its last known value, by name. It affects what stored
        energy is expected to be worth later. By default the result is averaged over the values that these noises can
        take.

    Returns
    -------
    DataFrame
        One row per block of power, from ``from_mw`` to ``to_mw``, in ascending order. Power is positive when charging.
        A block whose ``side`` is ``"offer"`` should be sold if the market price is above ``price_eur_per_mwh``. A block
        whose ``side`` is ``"bid"`` should be bought if the market price is below it.
    """
    saved = load_policy(net)
    problem = saved.problem
    stage = stage_number(net, problem, stage, problem.n_stages - 1)
    own = _position(problem, storage)
    if not Storages.of(problem).range_mwh[own]:
        raise InputError(f"Storage {Storages.of(problem).labels[own]} stores nothing, so it has no bids. Use dispatch.")
    type_number = stage_weather(problem, stage, weather)
    state = saved.mean_states[stage + 1].copy()
    levels = state[problem.states.part(LEVEL)]  # a view
    if np.isscalar(e_mwh):
        levels[own] = checked_levels(problem, e_mwh, [own]).item()
    else:
        levels[:] = start_levels(problem, e_mwh)
    _warn_of_omissions(saved, own)
    warn_of_unknown_states(net, problem, stage + 1, stacklevel=3)
    drivers = problem.drivers.at(problem.steps(stage)[None], problem.process.mean(stage, type_number)[None])
    future = stage_future(saved, stage, type_number, class_weights(problem, observed, stacklevel=3))
    widths, values = _value_blocks(problem, future, own, state)
    return _power_blocks(problem, own, levels[own], drivers, widths, values)


def _position(problem: Problem, storage: int | None) -> int:
    labels = Storages.of(problem).labels
    if not len(labels):
        raise InputError(
            "The net has no storage that is optimised, so there is nothing to bid. Add one with create_storage."
        )
    if storage is None and len(labels) > 1:
        raise InputError(f"The net has several storages. Give storage as one of {listing(labels)}.")
    return 0 if storage is None else storage_position(problem, storage)


def _warn_of_omissions(saved: Saved, own: int) -> None:
    storages = Storages.of(saved.problem)
    costs = Costs.of(saved.problem)
    parts = {
        "its deviation penalty": storages.deviation_price[own] > 0,
        "its quadratic or piecewise cost": costs.quadratic[storages.unit[own]] or storages.unit[own] in costs.lines,
        "its reserves": own in Reserves.of(saved.problem).offer_storage,
        "its river": own in Cascades.of(saved.problem).members or own in Outflows.of(saved.problem).storage,
        "extra_constraints": saved.constraints is not None,
    }
    if omitted := [name for name, applies in parts.items() if applies]:
        message = (
            f"bid_curve: within this stage, the curve leaves out {listing(omitted)}. Use dispatch for a result without "
            "this simplification."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def _value_blocks(
    problem: Problem, future: ValueFunction, own: int, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the storage's range in blocks from empty to full: the MWh in each, and their value per MWh."""
    curve = future.along(problem.states, problem.states.part(LEVEL).start + own, state)
    return np.diff(curve.x), -curve.slopes


def _power_blocks(
    problem: Problem, own: int, level: float, drivers: DriverValues, widths: np.ndarray, values: np.ndarray
) -> pd.DataFrame:
    storages = Storages.of(problem)
    unit = storages.unit[own]
    eta_charge = storages.eta_charge[own]
    eta_discharge = storages.eta_discharge[own]
    retention = storages.retention[own]
    n_steps = drivers.power.shape[1]
    hours = n_steps * problem.step_hours
    # Eq. 22 over the stage: a MW stored in each step raises the end level by this many MWh.
    gains = problem.step_hours * retention ** np.arange(n_steps)[::-1]
    inflow_mwh = gains @ np.maximum(storages.inflow_mw.at(drivers.power)[0, :, own], 0)
    # Spill is one more block of room, as wide as the inflow, taken when the storage's own is worth less.
    widths = np.append(widths, inflow_mwh)
    values = np.append(values * gains.sum() / hours, -storages.spill_price[own])
    dearest_first = np.argsort(-values, kind="stable")
    values = values[dearest_first]
    idle_mwh = retention**n_steps * (level - storages.min_e_mwh[own]) + inflow_mwh
    stored_mw = (np.r_[0, np.cumsum(widths[dearest_first])] - idle_mwh) / gains.sum()

    low, high = (limit[0, :, unit] for limit in Units.of(problem).power_limits(drivers))
    sides = {
        "offer": ((stored_mw * eta_discharge).clip(low.max(), 0), values / eta_discharge + storages.wear_price[own]),
        "bid": ((stored_mw / eta_charge).clip(0, high.min()), values * eta_charge),
    }
    own_cost = Costs.of(problem).linear.at(drivers.price)[..., unit].mean()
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
