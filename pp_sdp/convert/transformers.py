"""Check transformers, and turn them into reactances and shifts by pandapower's own model of taps and windings."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_X, SHIFT, TAP

from pp_sdp.checks import POSITIVE, SHARE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.types import step_rows
from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.network import WINDINGS

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": WINDINGS}
_ENDS = ("from", "to")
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
    """Return the table with clean types in every column that pandapower's model reads."""
    name = rows.name
    values = {column: rows.numbers(column, POSITIVE) for column in _POSITIVE[name]}
    values |= {column: rows.numbers(column) for column in _SHIFTS[name]}
    if name == "trafo3w" and "loss_side" not in rows.table:
        rows = replace(rows, table=rows.table.assign(loss_side=reader.options.trafo3w_losses))
    rows = _with_changer_types(rows)
    values |= _magnetising(rows, reader.options.trafo3w_losses)
    tabular = rows.flags("tap_dependency_table", False)
    values["tap_dependency_table"] = tabular
    values |= _impedances(rows, name, needed=~tabular)
    values |= _tap(rows, "tap", tabular)
    if name == "trafo" and "tap2_pos" in rows.table:
        values |= _tap(rows, "tap2", np.zeros(len(rows), dtype=bool))
    has_tap = values["tap_side"] != ""
    values["tap_at_star_point"] = rows.flags("tap_at_star_point", False, needed=has_tap & (name == "trafo3w"))
    _check_splines(rows)
    _check_tap_quirks(rows, values)
    if tabular.any():
        _check_step_table(reader, rows[tabular], has_tap[tabular])
    # Limits are read elsewhere, and pandapower trips over an empty df.
    table = rows.table.assign(**values, in_service=True, df=1.0, max_loading_percent=100.0)
    return table.drop(columns="tap2_dependency_table", errors="ignore")


def transformer_model(
    reader: Reader, kv: np.ndarray, tables: dict[str, pd.DataFrame], ends: dict[str, list[np.ndarray]]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return by table the susceptance in MW per radian, and the shift.

    Three windings come as all hv, all mv, all lv.
    """
    if not tables:
        return {}  # pandapower's converter takes half a second to start
    branch = branch_case(reader, kv, tables, ends)["branch"].real
    with np.errstate(divide="ignore"):
        susceptance = 1 / (branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1, branch[:, TAP]))
    n, shift = len(tables.get("trafo", ())), np.radians(branch[:, SHIFT])
    return {"trafo": (susceptance[:n], shift[:n]), "trafo3w": (susceptance[n:], shift[n:])}


def branch_case(
    reader: Reader, kv: np.ndarray, tables: dict[str, pd.DataFrame], ends: dict[str, list[np.ndarray]]
) -> dict[str, np.ndarray]:
    """Return pandapower's PYPOWER case of these branches, per unit on 1 MVA.

    They run line, trafo, trafo3w, impedance.
    """
    scratch = _without_elements(reader.net)
    scratch.bus = pd.DataFrame({"vn_kv": kv, "type": "b", "in_service": True})
    # With a slack on every bus, no transformer is dropped as dead.
    slack = {"bus": scratch.bus.index, "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    scratch.ext_grid = pd.DataFrame(slack)
    for name, table in tables.items():
        buses = {f"{side}_bus": position for side, position in zip(_SIDES.get(name, _ENDS), ends[name], strict=True)}
        scratch[name] = table.assign(**buses).reset_index(drop=True)
    separate_step_tables(scratch)
    options = {name: getattr(reader.options, name) for name in ("calculate_voltage_angles", "trafo_model")}
    try:
        return to_ppc(scratch, init="flat", mode="pf", check_connectivity=False, **options)
    except (ArithmeticError, AttributeError, LookupError, UserWarning, ValueError, TypeError) as error:
        raise InputError(
            f"{listing(f'net.{name}' for name in tables)}: pandapower cannot build the transformers' model "
            f"({type(error).__name__}: {error}). pandapower.diagnostic helps to find the row."
        ) from error


def separate_step_tables(scratch: pandapowerNet) -> None:
    """Give each transformer its own copy of its step. pandapower puts all that share an id at the same tap position."""
    reader = Reader(scratch)
    steps = reader.rows(_STEP_TABLE)
    if not len(steps):
        return
    found = np.empty(0, dtype=int)
    for name in _SIDES:
        rows = reader.rows(name)
        scratch[name] = rows.table.assign(id_characteristic_table=len(found) + np.arange(len(rows)))
        found = np.r_[found, step_rows(rows, "tap_pos", steps)]
    ids = np.flatnonzero(found >= 0)
    scratch[_STEP_TABLE] = steps.table.iloc[found[ids]].assign(id_characteristic=ids).reset_index(drop=True)


def _without_elements(net: pandapowerNet) -> pandapowerNet:
    """Return a copy that shares nothing that pandapower's converter writes to."""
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


def _with_changer_types(rows: Rows) -> Rows:
    """Translate the flags of old nets, which pandapower follows in a table that has no changer types."""
    kinds = {
        f"{tap}_changer_type": np.where(rows.flags(f"{tap}_phase_shifter", False), "Ideal", "Ratio")
        for tap in ("tap", "tap2")
        if f"{tap}_phase_shifter" in rows.table and f"{tap}_changer_type" not in rows.table
    }
    return replace(rows, table=rows.table.assign(**kinds)) if kinds else rows


def _magnetising(rows: Rows, trafo3w_losses: str) -> dict[str, np.ndarray]:
    """The magnetising branch changes the reactance a little, since pandapower puts it in the middle of the winding."""
    counts = np.isin(rows.words("loss_side"), WINDINGS) | (rows.name == "trafo" or trafo3w_losses == "star")
    values = {column: rows.numbers(column, needed=counts) for column in ("pfe_kw", "i0_percent")}
    is_split = ((values["pfe_kw"] != 0) | (values["i0_percent"] != 0)) & (rows.name == "trafo")
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        if column in rows.table:
            values[column] = rows.numbers(column, SHARE, default=0.5, needed=is_split)
    return values


def _impedances(rows: Rows, name: str, needed: np.ndarray | bool = True) -> dict[str, np.ndarray]:
    values = {}
    for vk in _VK[name]:
        vkr = vk.replace("vk_", "vkr_")
        n_faults = len(rows.findings.faults)
        values[vk] = rows.numbers(vk, needed=needed)
        values[vkr] = rows.numbers(vkr, needed=needed)
        text = "the reactance is 0. Give one, or join the buses with a closed switch."
        rows.fault(needed & (values[vk] == 0), vk, text)
        if len(rows.findings.faults) == n_faults:
            # Two windings with no reactance are judged with the grid, as that matters only on a loop.
            exceeds = np.greater if name == "trafo" else np.greater_equal
            text = f"the value is not below {vk}. Give a smaller one."
            rows.fault(needed & exceeds(abs(values[vkr]), abs(values[vk])), vkr, text)
    return values


def _tap(rows: Rows, tap: str, tabular: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of one tap changer. One that changes nothing goes unchecked, and is given no side."""
    acts = _may_act(rows, tap, tabular)
    by_steps = acts & ~tabular
    needed = {"pos": acts, "neutral": by_steps, "step_percent": by_steps, "step_degree": by_steps}
    values = {}
    for part in _TAP_NUMBERS:
        column = f"{tap}_{part}"
        checked = rows.numbers(column, default=np.nan, needed=needed.get(part, False))
        values[column] = np.where(np.isfinite(rows.unchecked(column)), checked, np.nan)
    position, neutral, low, high, percent, degree = values.values()
    side = rows.choices(f"{tap}_side", _SIDES[rows.name], needed=acts)
    kind = rows.choices(f"{tap}_changer_type", _TAP_KINDS, needed=by_steps)

    has_percent = np.nan_to_num(percent) != 0
    has_degree = np.nan_to_num(degree) != 0
    ideal = by_steps & (kind == "Ideal")
    text = f"an ideal phase shifter has both this and {tap}_step_percent. Keep one."
    rows.fault(ideal & has_percent & has_degree, f"{tap}_step_degree", text)
    for column in (f"{tap}_pos", f"{tap}_neutral"):
        rows.fault(ideal & rows.empty(column), column, "empty on an ideal phase shifter. Give a number.")
    text = f"outside {tap}_min to {tap}_max. It is applied all the same, as in pandapower."
    rows.advise((position < low) | (position > high), f"{tap}_pos", text)
    moved = ~np.isnan(position) & (position != np.nan_to_num(neutral)) & (has_percent | has_degree) & ~tabular
    for column in (f"{tap}_side", f"{tap}_changer_type", f"{tap}_neutral"):
        unset = rows.empty(column) if column.endswith("neutral") else rows.words(column) == ""
        rows.advise(moved & unset, column, f"empty, so {tap}_pos has no effect, as in pandapower.")

    values[f"{tap}_step_percent"] = np.where(ideal, np.nan_to_num(percent), percent)
    values[f"{tap}_side"] = np.where(acts, side, "")
    values[f"{tap}_changer_type"] = kind
    return values


def _may_act(rows: Rows, tap: str, tabular: np.ndarray) -> np.ndarray:
    """Mark the tap changers that change the ratio or the angle, or would if their unreadable cells were mended."""

    def has_step(unit: str) -> np.ndarray:
        column = f"{tap}_step_{unit}"
        return ~rows.empty(column) & (rows.unchecked(column) != 0)

    kind = rows.words(f"{tap}_changer_type")
    # On these kinds the angle is only the direction of the step in voltage.
    steps_in_voltage = np.isin(kind, ("Ratio", "Symmetrical"))
    steps = has_step("percent") | (has_step("degree") & ~steps_in_voltage)
    at_neutral = rows.unchecked(f"{tap}_pos") == rows.unchecked(f"{tap}_neutral")
    # pandapower takes a tap with no position for neutral, but on an ideal phase shifter it gives no result.
    at_neutral |= (rows.empty(f"{tap}_pos") | rows.empty(f"{tap}_neutral")) & (kind != "Ideal")
    has_changer = ~np.isin(kind, ("", "Tabular"))
    has_side = rows.words(f"{tap}_side") != ""
    return has_side & (tabular | (has_changer & steps & ~at_neutral))


def _check_splines(rows: Rows) -> None:
    """pandapower follows its deprecated splines only in a table that lacks the column which replaced them."""
    column = "tap_dependent_impedance"
    if "tap_dependency_table" in rows.table:
        text = "ignored, as in pandapower, since the table has the column tap_dependency_table. Use that instead."
        rows.advise(rows.flags(column, False, needed=False), column, text)
    else:
        text = "pandapower has deprecated this. Set it to False, and use tap_dependency_table."
        rows.fault(rows.flags(column, False), column, text)


def _check_tap_quirks(rows: Rows, values: dict[str, np.ndarray]) -> None:
    """Name the tap changers that pandapower does not apply as their columns say."""
    tabular = values["tap_dependency_table"]
    at_star_point = values["tap_at_star_point"] & (values["tap_side"] != "") & (rows.name == "trafo3w")
    text = "empty, so a tap changer at the star point has no effect, as in pandapower. Give 0."
    rows.advise(at_star_point & ~tabular & rows.empty("tap_step_degree"), "tap_step_degree", text)
    if "tap2_dependency_table" in rows.table:
        has_table = (tabular | rows.flags("tap2_dependency_table", False)) & (rows.words("tap2_side") != "")
        text = "pp_sdp cannot model a step table for the second tap changer. Drop the column, and give its steps."
        rows.fault(has_table, "tap2_dependency_table", text)


def _check_step_table(reader: Reader, rows: Rows, has_tap: np.ndarray) -> None:
    """pandapower makes up a ratio and an angle for a step that the table lacks."""
    steps = reader.rows(_STEP_TABLE)
    found = step_rows(rows, "tap_pos", steps)
    text = f"net.{_STEP_TABLE} has no row for this id and tap_pos. Add one, or set tap_dependency_table to False."
    rows.fault(found < 0, "id_characteristic_table", text)
    positions = np.arange(len(steps))
    _impedances(steps[np.isin(positions, found)], rows.name)
    tapped = steps[np.isin(positions, found[has_tap])]
    tapped.numbers("voltage_ratio", POSITIVE)
    tapped.numbers("angle_deg")
