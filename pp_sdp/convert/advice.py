"""Warn of what is legal in a net as a whole, but probably not meant."""

import difflib

import numpy as np

from pp_sdp.convert.ramps import RAMP_COLUMNS
from pp_sdp.convert.reader import Reader
from pp_sdp.inputs.controllers import check_not_held, is_harmless
from pp_sdp.inputs.tables import LINKABLE, STORAGE_DEFAULTS, additive_column, link_columns
from pp_sdp.model.components.network import Grid

_POWER = ("controllable", "min_p_mw", "max_p_mw")
_OWN_COLUMNS = {
    "bus": ("min_va_degree", "max_va_degree", "dump_eur_per_mwh"),
    "load": (*_POWER, "shedding_eur_per_mwh", "sdp_shift"),
    "gen": (*_POWER, *RAMP_COLUMNS),
    "sgen": (*_POWER, "sdp_pv"),
    "ext_grid": _POWER,
    "storage": (
        *(*_POWER, "inflow_mw", "soc_percent", "min_e_mwh", "max_e_mwh", "sdp_storage", "sdp_shift"),
        *("min_outflow_mw", "outflow_shortfall_eur_per_mwh"),
    ),
    **dict.fromkeys(("line", "trafo", "trafo3w", "impedance"), ("max_loading_percent", "max_loading_percent_nminus1")),
}
# pandapower's own columns that happen to look like ours.
_HARMLESS = {"min_q_mvar", "max_q_mvar", "min_vm_pu", "max_vm_pu", "loading_percent", "p_mw", "q_mvar", "va_degree"}
_ARGUMENTS = ("charge_mw", "discharge_mw", *STORAGE_DEFAULTS)


def advise_on_net(reader: Reader, grid: Grid | None, ac: bool) -> None:
    if grid is not None and grid.keys and np.isinf(grid.limit_mw.scale).all():
        outcome = "any current is allowed" if ac else "all connected buses get one price"
        reader.advice.append(f"No branch has a limit, so {outcome}. Set max_loading_percent on lines and trafos.")
    controllers = reader.in_service("controller")
    text = (
        "controllers are not applied. Call import_const_control to turn their time series into profiles, or take them "
        "out of service."
    )
    controllers.advise(~np.array([is_harmless(c) for c in controllers.table.get("object", ())], dtype=bool), None, text)
    with reader.gathering():
        check_not_held(reader.net)
    for name in ("svc", "ssc"):
        rows = reader.in_service(name)
        rows.advise(np.ones(len(rows), dtype=bool), None, "it has only reactive power, which a DC model leaves out.")
    if isinstance(reader.net.get("profiles"), dict) and reader.net.profiles and "sdp_profile" not in reader.net:
        reader.advice.append(
            "net.profiles is not read, so the study is one step. Call import_simbench to use these profiles."
        )
    for name, own in _OWN_COLUMNS.items():
        variables = LINKABLE.get(name, ())
        links = [column for variable in variables for column in (*link_columns(variable), additive_column(variable))]
        _near_misses(reader, name, [*own, *links])


def _near_misses(reader: Reader, name: str, known: list[str]) -> None:
    """pandapower takes any keyword as a new column, so a misspelt one would go unnoticed."""
    table = reader.net[name]
    for column in sorted(set(known) & set(vars(table))):
        reader.faults.append(
            f"net.{name}, column {column}: it was set with a dot before it existed, so pandas stored it as an "
            f"attribute and not as a column. Write del net.{name}.{column}, and then net.{name}[{column!r}] = ..."
        )
    for column in map(str, table.columns if len(table) else ()):
        if column in known or column in _HARMLESS:
            continue
        if name == "storage" and column in _ARGUMENTS:
            reader.advice.append(f"net.storage, column {column}: pp_sdp does not read it here. Give it to set_storage.")
            continue
        lacks_unit = [other for other in known if other.startswith(f"{column.lower()}_")]
        if close := lacks_unit or difflib.get_close_matches(column.lower(), known, n=1, cutoff=0.8):
            reader.advice.append(f"net.{name}, column {column}: pp_sdp does not read it. Did you mean {close[0]}?")
