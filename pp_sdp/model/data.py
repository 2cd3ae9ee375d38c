"""What changes from one solve of the stage model to the next: bounds and costs, and hardly anything else."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.problem import Problem

TIE_BREAKER = 1e-5  # EUR for each MWh or MW

Bounds = dict[str, tuple[np.ndarray | float, np.ndarray | float]]


@dataclass(frozen=True, eq=False)
class StageData:
    """By variable name, arrays that broadcast to (case, step, item)."""

    bounds: Bounds
    costs: dict[str, np.ndarray]  # on top of the costs that never change
    n_cases: int


def stage_data(problem: Problem, steps: np.ndarray, noise: np.ndarray, level_mwh: np.ndarray) -> StageData:
    """The data of `steps` (case, step) under `noise` (case, name), from incoming levels (case, storage)."""
    drivers, prices = problem.drivers.for_power(steps, noise), problem.drivers.at(steps, noise)
    units, storages, dclines = problem.units, problem.storages, problem.dclines
    low, high = power_limits(problem, drivers)
    inflow = np.maximum(storages.inflow_mw.at(drivers), 0)
    rating = np.maximum(problem.grid.limit_mw.at(drivers if problem.grid.limit_mw.driver.any() else drivers[:1, :1]), 0)
    sheds = units.may_shed
    forced = np.maximum(np.where(units.sign > 0, -high, low)[..., sheds], 0)
    bounds: Bounds = {
        "e_before_mwh": (level_mwh[:, None], level_mwh[:, None]),  # Eq. 5
        "flow_mw": (-rating, rating),  # Eq. 16
        "p_mw": (low, high),  # Eq. 19 and 20
        "shed_mw": (0.0, forced + units.idle_mw[sheds]),  # Eq. 21
        "e_mwh": (storages.min_e_mwh, storages.max_e_mwh),  # Eq. 24
        "charge_mw": (0.0, high[..., storages.unit]),  # Eq. 25
        "discharge_mw": (0.0, -low[..., storages.unit]),  # Eq. 26
        "inflow_mw": (inflow, inflow),
        "spill_mw": (0.0, inflow),
    }
    if len(units.dump_nodes):
        surplus = np.zeros((len(units.dump_nodes), *low.shape[1::-1]))
        np.add.at(surplus, units.dump_slot, forced_generation(problem, low, high).T)
        bounds["dump_mw"] = 0.0, surplus.T
    if len(dclines.labels):
        bounds["forward_mw"] = 0.0, np.maximum(dclines.forward_mw.at(drivers), 0)
        bounds["backward_mw"] = 0.0, np.maximum(dclines.backward_mw.at(drivers), 0)
    if problem.profile_drivers is not None:
        profiles, most = drivers[..., list(problem.profile_drivers.values())], np.where(np.isinf(high), 0, high)
        bounds |= {"max_p_mw": (most, most), "profile": (profiles, profiles)}
    return StageData(bounds, {"p_mw": problem.step_hours * problem.costs.linear.at(prices)}, len(drivers))


def power_limits(problem: Problem, drivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's lowest and highest power. A draw that makes the two cross is cut to fit."""
    units, stores = problem.units, problem.storages.unit
    low, high = units.min_mw.at(drivers), np.minimum(units.max_mw.at(drivers), units.cap_mw.at(drivers))
    low[..., stores], high[..., stores] = np.minimum(low[..., stores], 0), np.maximum(high[..., stores], 0)
    if (low > high).any():
        low = np.where(units.min_mw.driver > 0, np.minimum(low, high), low)
        high = np.maximum(low, high)
    return low, high


def forced_generation(problem: Problem, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """What the units that may dump cannot help putting in, MW."""
    dumps = problem.units.may_dump
    return np.maximum(np.where(problem.units.sign[dumps] > 0, low[..., dumps], -high[..., dumps]), 0)


def pinned_items(problem: Problem) -> dict[str, np.ndarray | bool]:
    """The variables that only carry data into the model: their two bounds are always equal."""
    names = ("e_before_mwh", "inflow_mw", "max_p_mw", "profile", "extra_load_mw")
    return {"p_mw": problem.units.fixed} | dict.fromkeys(names, True)


def sharing_weights(problem: Problem, data: StageData) -> tuple[np.ndarray, np.ndarray]:
    """The factors on charge and discharge that keep their shares of a step, summed, within the storage's range."""
    span = problem.storages.range_mwh
    limits = (data.bounds[name][1] for name in ("charge_mw", "discharge_mw"))
    charge, discharge = (span / np.where(mw > 1e-9 * span, mw, span) for mw in limits)
    return charge, discharge


def without_storage(problem: Problem, data: StageData) -> StageData:
    """The same, with the storages left as they are at the start of the study. Inflow still runs through."""
    storages, steps = problem.storages, 1 + np.arange(data.costs["p_mw"].shape[1])[:, None]
    start = storages.initial_mwh
    left = storages.min_e_mwh + (start - storages.min_e_mwh) * storages.retention**steps
    held: Bounds = {"e_before_mwh": (start, start), "e_mwh": (left, left), "charge_mw": (0.0, 0.0)}
    return StageData(data.bounds | held, data.costs | _no_deviation_penalty(problem), data.n_cases)


def with_priced_energy(problem: Problem, data: StageData, price: np.ndarray) -> StageData:
    """One step of one storage that is paid `price` (by case) for each MWh by which its level rises."""
    start, span = problem.storages.min_e_mwh, problem.storages.range_mwh
    bounds = data.bounds | {"e_before_mwh": (start, start), "e_mwh": (start - span, start + span)}
    costs = data.costs | _no_deviation_penalty(problem) | {"e_mwh": -price[:, None, None]}
    return StageData(bounds, costs, data.n_cases)


def tie_breakers() -> dict[str, float]:
    """Costs too small to matter, except between equals: keep energy, and do not move it for nothing."""
    nudge = TIE_BREAKER
    return {"e_mwh": -nudge} | dict.fromkeys(("discharge_mw", "forward_mw", "backward_mw"), nudge)


def _no_deviation_penalty(problem: Problem) -> dict[str, np.ndarray]:
    price = problem.storages.deviation_price
    return {"deviation_mwh": -problem.step_hours * price[price > 0]}
