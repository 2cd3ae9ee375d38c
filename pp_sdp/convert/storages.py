"""Read the energy side of the storages that are optimised."""

import numpy as np

from pp_sdp.checks import NON_NEGATIVE, PERCENT, STORAGE_RANGES, Range, level_fault
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.types import type_rows
from pp_sdp.convert.units import POWER_ROUNDING, is_on_a_river, is_placeholder
from pp_sdp.inputs.tables import STORAGE_DEFAULTS
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.varying import Varying
from pp_sdp.tolerances import OFF_A_KINK, SOLVER_ROUNDING

_CAPACITY = Range("a finite number above 0, or set controllable to False", 0, open_low=True)
_SOC = Range(PERCENT.wording, -1e-4, 100 + 1e-4)  # a computed level can miss its ends by rounding
# Levels are told apart to a share of their range. These are ranges in steps at full power.
_BLURRED_STEPS = 2 / OFF_A_KINK  # one step's energy is then lost in the prices,
_UNSEEN_STEPS = 1 / SOLVER_ROUNDING  # and then in the costs


def read_storages(reader: Reader, series: Series, units: Units) -> Storages:
    rows = reader.connected("storage", "bus")
    free = rows.flags("controllable", True)
    text = "held at p_mw and not optimised. To optimise it, set this to True or call set_storage."
    rows.advise(~free, "controllable", text)
    placeholder = free & is_placeholder(reader, series, rows)
    text = (
        "no higher than min_e_mwh, so the storage is held at p_mw and not optimised. To optimise it, raise max_e_mwh."
    )
    rows.advise(placeholder, "max_e_mwh", text)
    rows = rows[free & ~placeholder]
    unit = np.array([units.position["storage", label] for label in rows.labels.tolist()], dtype=int)

    n_faults = len(reader.faults)
    on_a_river = is_on_a_river(reader, rows)
    may_store_nothing = on_a_river | (units.max_mw.scale[unit] == 0)
    stores_nothing = may_store_nothing & (rows.unchecked("max_e_mwh") == 0)
    high = np.where(stores_nothing, 0, rows.numbers("max_e_mwh", _CAPACITY, needed=~stores_nothing))
    low = rows.numbers("min_e_mwh", NON_NEGATIVE, default=0)
    unset = rows.empty("soc_percent") & ~stores_nothing
    rows.advise(unset, "soc_percent", "empty, so the storage starts halfway between its limits.")
    soc = np.where(
        unset,
        50 * (1 + low / np.where(stores_nothing, 1, high)),
        rows.numbers("soc_percent", _SOC, default=50).clip(0, 100),
    )
    if len(reader.faults) == n_faults:
        for index, levels in enumerate(zip(low, high, soc, strict=True)):
            if fault := level_fault(*levels, can_charge=not may_store_nothing[index]):
                rows.fault(np.arange(len(rows)) == index, None, fault)

    zero = Varying.constant(np.zeros(len(rows)))
    text = "the discharge limit, a negative power, is above 0"
    series.check_order(rows, units.min_mw[unit], zero, "min_p_mw", text, POWER_ROUNDING)
    series.check_order(rows, zero, units.max_mw[unit], "max_p_mw", "the charge limit is below 0", POWER_ROUNDING)
    for column, limit in (("min_p_mw", units.min_mw[unit]), ("max_p_mw", units.max_mw[unit])):
        rows.advise(np.isinf(limit.scale) & rows.empty(column), column, "empty, so only the energy limits the power.")
    inflow = series.column(rows, "inflow_mw", NON_NEGATIVE, default=0)
    series.check_not_negative(rows, inflow, "inflow_mw")
    text = "a link multiplies this value, but it is 0. Give the inflow that the factors apply to."
    rows.advise((inflow.driver > 0) & (inflow.scale == 0), "inflow_mw", text)
    text = (
        "the charge limit is 0 and there is no inflow, so the storage can never be filled. Give charge_mw to "
        "set_storage."
    )
    rows.advise((units.max_mw.scale[unit] == 0) & (inflow.scale == 0) & ~on_a_river, "max_p_mw", text)

    kinds, kind = type_rows(reader, rows, "sdp_storage")
    side = {
        column: np.r_[kinds.numbers(column, STORAGE_RANGES[column]), default][kind]
        for column, default in STORAGE_DEFAULTS.items()
    }
    power_limits = np.abs([units.min_mw.scale[unit], units.max_mw.scale[unit]])
    is_constant = (units.min_mw.driver[unit] == 0) & (units.max_mw.driver[unit] == 0)
    _check_range(rows, high - low, np.where(is_constant, power_limits.max(axis=0) * series.step_hours, np.inf))
    works_both_ways = (power_limits > 0).all(axis=0) & np.isfinite(power_limits).any(axis=0)
    has_losses = side["eta_charge"] * side["eta_discharge"] < 1
    return Storages(
        labels=rows.labels,
        unit=unit,
        shares_steps=works_both_ways & has_losses,
        min_e_mwh=low,
        max_e_mwh=high,
        initial_mwh=np.clip(soc / 100 * high, low, high),
        eta_charge=side["eta_charge"],
        eta_discharge=side["eta_discharge"],
        retention=(1 - side["self_discharge_percent_per_day"] / 100) ** (series.step_hours / 24),
        wear_price=side["wear_eur_per_mwh"],
        spill_price=side["spill_eur_per_mwh"],
        inflow_mw=inflow,
        ideal_mwh=side["ideal_soc_percent"] / 100 * high * (side["deviation_eur_per_mwh_h"] > 0),
        deviation_price=side["deviation_eur_per_mwh_h"],
    )


def _check_range(rows: Rows, range_mwh: np.ndarray, step_mwh: np.ndarray) -> None:
    """Check each range against the energy of one step at full power."""
    n_steps = np.divide(range_mwh, step_mwh, out=np.zeros(len(rows)), where=step_mwh > 0)
    mend = "For a storage without an energy limit, give the most energy that it could take in during the study."
    is_unseen = n_steps > _UNSEEN_STEPS
    rows.fault(is_unseen, "max_e_mwh", f"so vast that a step at full power is lost in rounding. {mend}")
    text = f"so vast beside the power that storage values, prices and earnings may be inexact. {mend}"
    rows.advise((n_steps > _BLURRED_STEPS) & ~is_unseen, "max_e_mwh", text)
