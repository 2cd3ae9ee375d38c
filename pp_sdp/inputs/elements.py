"""Create storages and PV plants, each as a row in pandapower's table that names a row in ours."""

from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import LIMIT, NON_NEGATIVE, PERCENT, STORAGE_RANGES, check_name, level_fault
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import STORAGE_DEFAULTS, as_cell, existing_rows, get_table, put_table, set_cells, texts

_RANGES = {
    "max_e_mwh": NON_NEGATIVE,
    "min_e_mwh": NON_NEGATIVE,
    "soc_percent": PERCENT,
    "charge_mw": LIMIT,
    "discharge_mw": LIMIT,
    "inflow_mw": NON_NEGATIVE,
    "min_outflow_mw": NON_NEGATIVE,
    "outflow_shortfall_eur_per_mwh": NON_NEGATIVE,
    **STORAGE_RANGES,
}


def create_storage(
    net: pandapowerNet,
    bus: int,
    max_e_mwh: float,
    *,
    charge_mw: float,
    discharge_mw: float,
    min_e_mwh: float = 0,
    soc_percent: float = 50,
    eta_charge: float = 1,
    eta_discharge: float = 1,
    self_discharge_percent_per_day: float = 0,
    wear_eur_per_mwh: float = 0,
    inflow_mw: float = 0,
    spill_eur_per_mwh: float = 0,
    name: str | None = None,
) -> int:
    """Add a storage, such as a battery or a hydro reservoir, whose operation `run_sdp` optimises.

    For a reservoir without pumps, give an inflow and ``charge_mw=0``. For a run-of-river plant, also give
    ``max_e_mwh=0``.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    bus : int
        The index of the bus to which the storage is connected.
    max_e_mwh : float
        The highest level of stored energy, in MWh.
    charge_mw : float
        The highest charging power in MW, measured at the grid connection.
    discharge_mw : float
        The highest discharging power in MW, measured at the grid connection and given as a positive number.
    min_e_mwh : float, default 0
        The lowest level of stored energy, in MWh.
    soc_percent : float, default 50
        The state of charge at the start of the study, in percent of `max_e_mwh`.
    eta_charge : float, default 1
        The charging efficiency, above 0 and at most 1.
    eta_discharge : float, default 1
        The discharging efficiency, above 0 and at most 1.
    self_discharge_percent_per_day : float, default 0
        The share of the energy above `min_e_mwh` that is lost in a day, in percent.
    wear_eur_per_mwh : float, default 0
        The cost of wear, in EUR per MWh discharged to the grid.
    inflow_mw : float, default 0
        The power that reaches the storage from outside the grid, such as a reservoir's natural inflow, in MW.
    spill_eur_per_mwh : float, default 0
        The cost of spilling inflow without using it, in EUR/MWh.
    name : str, optional
        A name for the storage.

    Returns
    -------
    int
        The index of the new row in ``net.storage``.

    Raises
    ------
    InputError
        If the bus does not exist, a value is out of range, or the initial level is below `min_e_mwh`.
    """
    values = _storage_values("create_storage", locals())
    existing_rows(net, "bus", [bus])
    if fault := level_fault(min_e_mwh, max_e_mwh, soc_percent, can_charge=charge_mw > 0):
        raise InputError(f"create_storage: {fault}")
    index = int(pp.create_storage(net, bus, 0.0, max_e_mwh, name=name))
    _write_storage(net, [index], values)
    return index


def set_storage(
    net: pandapowerNet,
    index: int | Iterable[int],
    max_e_mwh: float | None = None,
    *,
    charge_mw: float | None = None,
    discharge_mw: float | None = None,
    min_e_mwh: float | None = None,
    soc_percent: float | None = None,
    eta_charge: float | None = None,
    eta_discharge: float | None = None,
    self_discharge_percent_per_day: float | None = None,
    wear_eur_per_mwh: float | None = None,
    inflow_mw: float | None = None,
    spill_eur_per_mwh: float | None = None,
    ideal_soc_percent: float | None = None,
    deviation_eur_per_mwh_h: float | None = None,
    min_outflow_mw: float | None = None,
    outflow_shortfall_eur_per_mwh: float | None = None,
    name: str | None = None,
) -> None:
    """Change the properties of existing storages, and make them controllable so that `run_sdp` optimises them.

    Only the properties that you give are changed. The storages may have been created by `create_storage` or by
    pandapower.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    index : int or iterable of int
        The indices of the rows in ``net.storage``.
    max_e_mwh : float, optional
        The highest level of stored energy, in MWh.
    charge_mw : float, optional
        The highest charging power in MW, measured at the grid connection.
    discharge_mw : float, optional
        The highest discharging power in MW, measured at the grid connection and given as a positive number.
    min_e_mwh : float, optional
        The lowest level of stored energy, in MWh.
    soc_percent : float, optional
        The state of charge at the start of the study, in percent of `max_e_mwh`.
    eta_charge : float, optional
        The charging efficiency, above 0 and at most 1.
    eta_discharge : float, optional
        The discharging efficiency, above 0 and at most 1.
    self_discharge_percent_per_day : float, optional
        The share of the energy above `min_e_mwh` that is lost in a day, in percent.
    wear_eur_per_mwh : float, optional
        The cost of wear, in EUR per MWh discharged to the grid.
    inflow_mw : float, optional
        The power that reaches the storage from outside the grid, such as a reservoir's natural inflow, in MW.
    spill_eur_per_mwh : float, optional
        The cost of spilling inflow without using it, in EUR/MWh.
    ideal_soc_percent : float, optional
        The state of charge that the storage should stay close to, in percent of `max_e_mwh`.
    deviation_eur_per_mwh_h : float, optional
        The penalty for being above or below `ideal_soc_percent`, in EUR per MWh of deviation and per hour.
    min_outflow_mw : float, optional
        The minimum release of a reservoir, turbined or spilled, in MW. A reservoir with a minimum release may spill
        stored water as well as its inflow.
    outflow_shortfall_eur_per_mwh : float, optional
        The penalty for releasing less than `min_outflow_mw`, in EUR/MWh. If it has never been set, it is 10,000.
    name : str, optional
        A new name for the storages.

    Raises
    ------
    InputError
        If a storage does not exist, a value is out of range, or the initial level is below `min_e_mwh`.
    """
    values = _storage_values("set_storage", {key: value for key, value in locals().items() if value is not None})
    rows = existing_rows(net, "storage", index)
    for row in rows:
        levels = [values.get(key, net.storage.at[row, key]) for key in ("min_e_mwh", "max_e_mwh", "soc_percent")]
        can_charge = values.get("charge_mw", net.storage.loc[row].get("max_p_mw")) != 0
        if fault := level_fault(*levels, can_charge=can_charge):
            raise InputError(f"set_storage: net.storage, row {row}: {fault}")
    _write_storage(net, rows, values)
    if name is not None:
        set_cells(net.storage, rows, "name", name)


def create_pv(
    net: pandapowerNet, bus: int, p_mw: float, *, profile: str, noise: str | None = "clearness", name: str | None = None
) -> int:
    """Add a photovoltaic (PV) plant whose output can be curtailed.

    Its available power is `p_mw` times the clear-sky profile times the clearness index. Add the profile with
    `add_profiles`, and define the clearness index with `create_beta_noise` or `set_fitted_weather`.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    bus : int
        The index of the bus to which the plant is connected.
    p_mw : float
        The rated power, in MW.
    profile : str
        The name of the profile that holds the plant's output under a clear sky, per unit of `p_mw`.
    noise : str or None, default "clearness"
        The name of the noise that holds the clearness index, a factor from 0 to 1 on the clear-sky output. With None,
        the available power follows the profile exactly.
    name : str, optional
        A name for the plant.

    Returns
    -------
    int
        The index of the new row in ``net.sgen``.
    """
    p_mw = NON_NEGATIVE.check("create_pv: p_mw", p_mw)
    names = _pv_names("create_pv", profile, noise)
    existing_rows(net, "bus", [bus])
    index = int(pp.create_sgen(net, bus, p_mw, name=name, type="PV"))
    _write_pv(net, [index], names)
    return index


def set_pv(
    net: pandapowerNet,
    index: int | Iterable[int],
    p_mw: float | None = None,
    *,
    profile: str,
    noise: str | None = "clearness",
    name: str | None = None,
) -> None:
    """Turn existing static generators into photovoltaic (PV) plants whose output can be curtailed.

    As with `create_pv`, the available power is `p_mw` times the clear-sky profile times the clearness index.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    index : int or iterable of int
        The indices of the rows in ``net.sgen``.
    p_mw : float, optional
        The rated power of each plant, in MW. By default the value in ``net.sgen`` is kept.
    profile : str
        The name of the profile that holds the plant's output under a clear sky, per unit of `p_mw`.
    noise : str or None, default "clearness"
        The name of the noise that holds the clearness index, a factor from 0 to 1 on the clear-sky output. With None,
        the available power follows the profile exactly.
    name : str, optional
        A new name for the plants. By default they keep their names.
    """
    names = _pv_names("set_pv", profile, noise)
    rows = existing_rows(net, "sgen", index)
    if p_mw is not None:
        set_cells(net.sgen, rows, "p_mw", NON_NEGATIVE.check("set_pv: p_mw", p_mw))
    if name is not None:
        set_cells(net.sgen, rows, "name", name)
    _write_pv(net, rows, names)


def _storage_values(caller: str, arguments: dict[str, Any]) -> dict[str, float]:
    return {key: span.check(f"{caller}: {key}", arguments[key]) for key, span in _RANGES.items() if key in arguments}


def _write_storage(net: pandapowerNet, rows: list[int], values: dict[str, float]) -> None:
    for key, value in values.items():
        if key == "charge_mw":
            set_cells(net.storage, rows, "max_p_mw", value)
        elif key == "discharge_mw":
            set_cells(net.storage, rows, "min_p_mw", 0.0 - value)
        elif key not in STORAGE_DEFAULTS:
            set_cells(net.storage, rows, key, value)
    _make_controllable(net.storage, rows, others=True)
    changes = {key: value for key, value in values.items() if key in STORAGE_DEFAULTS}
    assign_type(net, "storage", "sdp_storage", rows, STORAGE_DEFAULTS, changes)


def _pv_names(caller: str, profile: str, noise: str | None) -> dict[str, str | None]:
    return {
        "profile": as_cell(check_name(f"{caller}: profile", profile)),
        "noise": None if noise is None else as_cell(check_name(f"{caller}: noise", noise)),
    }


def _write_pv(net: pandapowerNet, rows: list[int], names: dict[str, str | None]) -> None:
    set_cells(net.sgen, rows, "min_p_mw", 0.0)
    set_cells(net.sgen, [], "max_p_mw", np.nan)
    _make_controllable(net.sgen, rows, others=False)
    assign_type(net, "sgen", "sdp_pv", rows, {}, names)


def _make_controllable(table: pd.DataFrame, rows: list[int], others: bool) -> None:
    if "controllable" not in table:
        table["controllable"] = others
    set_cells(table, rows, "controllable", True)


def assign_type(
    net: pandapowerNet, element: str, side: str, rows: list[int], defaults: dict[str, Any], changes: dict[str, Any]
) -> None:
    """Apply `changes` to the side rows that `rows` name, copying any that other elements share."""
    table = get_table(net, side)
    types = dict(zip(texts(table, "name"), table.to_dict("records"), strict=True))
    carried = dict(zip(net[element].index, texts(net[element], side), strict=True))
    chosen = set(rows)
    shared = {name for row, name in carried.items() if row not in chosen}
    for old in dict.fromkeys(carried[row] for row in rows):
        name = old
        if old not in types or old in shared:
            names = (f"{side.removeprefix('sdp_')}_{number}" for number in count(len(types)))
            name = next(free for free in names if free not in types and free not in shared)
        types[name] = {"name": name} | defaults | types.get(old, {}) | changes | {"name": name}
        set_cells(net[element], [row for row in rows if carried[row] == old], side, name)
    put_table(net, side, pd.DataFrame(types.values()))
