"""Transformers: checked here, and turned into reactances and shifts by pandapower's own model of taps and windings."""

import copy

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_X, SHIFT, TAP

from pp_sdp.checks import FINITE, POSITIVE, SHARE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.network import WINDINGS

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": WINDINGS}
_VK = {"trafo": ("vk_percent",), "trafo3w": tuple(f"vk_{w}_percent" for w in WINDINGS)}
_POSITIVE = {
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": tuple(column for w in WINDINGS for column in (f"sn_{w}_mva", f"vn_{w}_kv")),
}
_SHIFTS = {"trafo": ("shift_degree",), "trafo3w": ("shift_mv_degree", "shift_lv_degree")}
_TAP_NUMBERS = ("pos", "neutral", "min", "max", "step_percent", "step_degree")
_TAP_KINDS = ("Ratio", "Symmetrical", "Ideal", "Tabular")
_STEP_TABLE = "trafo_characteristic_table"


def checked_transformers(reader: Reader, rows: Rows) -> pd.DataFrame:
    """The table with clean types in every column that pandapower's model reads."""
    name = rows.name
    values = {column: rows.numbers(column, POSITIVE) for column in _POSITIVE[name]}
    values |= {column: rows.numbers(column) for column in ("pfe_kw", "i0_percent", *_SHIFTS[name])}
    values |= _impedances(rows, name)
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        if column in rows.table:
            values[column] = rows.numbers(column, SHARE, default=0.5)
    values |= {column: rows.flags(column, False) for column in ("tap_dependency_table", "tap_at_star_point")}
    for tap in ("tap", "tap2") if "tap2_pos" in rows.table else ("tap",):
        values |= _tap(rows, tap, values["tap_dependency_table"] & (tap == "tap"))
    text = "pandapower has deprecated this. Set it to False, and use tap_dependency_table."
    rows.fault(rows.flags("tap_dependent_impedance", False), "tap_dependent_impedance", text)
    if (tabular := values["tap_dependency_table"]).any():
        _check_step_table(reader, rows[tabular])
    # Limits are read elsewhere, and pandapower trips over an empty df.
    return rows.table.assign(**values, in_service=True, df=1.0, max_loading_percent=100.0)


def transformer_model(
    net: pandapowerNet, kv: np.ndarray, tables: dict[str, pd.DataFrame], ends: dict[str, list[np.ndarray]]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By table, the susceptance in MW per radian and the shift. Three windings come as all hv, all mv, all lv."""
    if not tables:
        return {}  # pandapower's converter takes half a second to start
    scratch = _without_elements(net)
    scratch.bus = pd.DataFrame({"vn_kv": kv, "type": "b", "in_service": True})
    # With a slack on every bus, no transformer is dropped as dead.
    slack = {"bus": scratch.bus.index, "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    scratch.ext_grid = pd.DataFrame(slack)
    for name, table in tables.items():
        buses = {f"{side}_bus": position for side, position in zip(_SIDES[name], ends[name], strict=True)}
        scratch[name] = table.assign(**buses).reset_index(drop=True)
    try:
        branch = to_ppc(scratch, init="flat", mode="pf", check_connectivity=False)["branch"].real
    except (ArithmeticError, LookupError, UserWarning, ValueError, TypeError) as error:
        raise InputError(
            f"{listing(f'net.{name}' for name in tables)}: pandapower cannot build the transformers' model "
            f"({type(error).__name__}: {error}). pandapower.diagnostic helps to find the row."
        ) from error
    with np.errstate(divide="ignore"):
        susceptance = scratch.sn_mva / (branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1, branch[:, TAP]))
    n, shift = len(tables.get("trafo", ())), np.radians(branch[:, SHIFT])
    return {"trafo": (susceptance[:n], shift[:n]), "trafo3w": (susceptance[n:], shift[n:])}


def _without_elements(net: pandapowerNet) -> pandapowerNet:
    """A copy that shares nothing that pandapower's converter writes to."""
    scratch = copy.copy(net)
    for name, table in net.items():
        if name.startswith("_") and not isinstance(table, pd.DataFrame):
            scratch[name] = copy.deepcopy(table) if name == "_pd2ppc_lookups" else None
        elif isinstance(table, pd.DataFrame) and len(table) and "characteristic" not in name:
            # pandapower uses these as masks, which fails on any other type even when they are empty.
            masks = {c: bool for c in ("in_service", "closed", "slack") if c in table and table[c].dtype != bool}
            scratch[name] = table.iloc[:0].astype(masks) if masks else table.iloc[:0].copy()
    scratch.sn_mva = 1.0  # the base changes no result
    return scratch


def _impedances(rows: Rows, name: str) -> dict[str, np.ndarray]:
    values = {}
    for vk in _VK[name]:
        vkr = vk.replace("vk_", "vkr_")
        n_faults = len(rows.findings.faults)
        values[vk], values[vkr] = rows.numbers(vk), rows.numbers(vkr)
        rows.fault(values[vk] == 0, vk, "the reactance is 0. Give one, or join the buses with a closed switch.")
        if len(rows.findings.faults) == n_faults:
            rows.fault(abs(values[vkr]) >= abs(values[vk]), vkr, f"the value is not below {vk}. Give a smaller one.")
    return values


def _tap(rows: Rows, tap: str, tabular: np.ndarray) -> dict[str, np.ndarray]:
    values = {f"{tap}_{part}": rows.numbers(f"{tap}_{part}", FINITE, default=np.nan) for part in _TAP_NUMBERS}
    position, neutral, low, high, percent, degree = values.values()
    side, kind = rows.choices(f"{tap}_side", _SIDES[rows.name]), rows.choices(f"{tap}_changer_type", _TAP_KINDS)
    has_percent, has_degree = np.nan_to_num(percent) != 0, np.nan_to_num(degree) != 0
    ideal = (kind == "Ideal") & ~tabular
    text = f"an ideal phase shifter has both this and {tap}_step_percent. Keep one."
    rows.fault(ideal & has_percent & has_degree, f"{tap}_step_degree", text)
    for part, value in (("pos", position), ("neutral", neutral)):
        rows.fault(ideal & np.isnan(value), f"{tap}_{part}", "empty on an ideal phase shifter. Give a number.")
    text = f"outside {tap}_min to {tap}_max. It is applied all the same, as in pandapower."
    rows.advise((position < low) | (position > high), f"{tap}_pos", text)
    moved = ~np.isnan(position) & (position != np.nan_to_num(neutral)) & (has_percent | has_degree) & ~tabular
    for part, unset in (("side", side == ""), ("changer_type", kind == ""), ("neutral", np.isnan(neutral))):
        rows.advise(moved & unset, f"{tap}_{part}", f"empty, so {tap}_pos has no effect, as in pandapower.")
    values[f"{tap}_step_percent"] = np.where(ideal, np.nan_to_num(percent), percent)
    return values | {f"{tap}_side": side, f"{tap}_changer_type": kind}


def _check_step_table(reader: Reader, rows: Rows) -> None:
    """pandapower makes up a ratio and an angle for a step that the table lacks."""

    def pairs(of: Rows, *columns: str) -> list[tuple[float, ...]]:
        return list(zip(*(of.numbers(column).tolist() for column in columns), strict=True))

    steps = reader.rows(_STEP_TABLE)
    wanted, offered = pairs(rows, "id_characteristic_table", "tap_pos"), pairs(steps, "id_characteristic", "step")
    found = set(wanted) & set(offered)
    text = f"net.{_STEP_TABLE} has no row for this id and tap_pos. Add one, or set tap_dependency_table to False."
    rows.fault(np.array([pair not in found for pair in wanted]), "id_characteristic_table", text)
    used = steps[np.array([pair in found for pair in offered], dtype=bool)]
    used.numbers("voltage_ratio", POSITIVE)
    used.numbers("angle_deg")
    _impedances(used, rows.name)
