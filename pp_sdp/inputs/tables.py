"""The tables that pp_sdp keeps on a net are declared here, once.

All are flat, with a plain integer index and times as ISO text: no other shape survives every one of pandapower's
file formats.
"""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError

FORMAT_VERSION = 4

STORAGE_DEFAULTS = {
    "eta_charge": 1.0,
    "eta_discharge": 1.0,
    "self_discharge_percent_per_day": 0.0,
    "wear_eur_per_mwh": 0.0,
    "spill_eur_per_mwh": 0.0,
    "ideal_soc_percent": 50.0,
    "deviation_eur_per_mwh_h": 0.0,
}

COLUMNS = {
    "sdp_format": ["version"],
    "sdp_axis": ["step_hours", "time_zone", "dated"],
    "sdp_profile": ["time"],
    "sdp_storage": ["name", *STORAGE_DEFAULTS],
    "sdp_pv": ["name", "profile", "noise"],
    "sdp_noise": ["name", "weather", "distribution", "mean", "std", "probabilities"],
    "sdp_outcome": ["joint", "weather", "outcome", "probability", "name", "value"],
    "sdp_memory": ["name", "mean", "std", "correlation", "fitted_as", "stage_hours"],
    "sdp_error": ["name", "time", "value"],
    "sdp_weather": ["weather", "hours"],
    "sdp_transition": ["weather", "next", "probability", "hours"],
    "sdp_tariff": [
        *("name", "buy", "buy_profile", "sell", "sell_profile", "noise"),
        *("peak_eur_per_mw", "peak_period", "peak_so_far_mw"),
    ],
    "sdp_reserve": [
        *("name", "direction", "required_mw", "required_mw_profile", "price_eur_per_mw_h"),
        *("price_eur_per_mw_h_profile", "hours", "shortfall_eur_per_mw_h"),
    ],
    "sdp_provider": ["reserve", "element", "key"],
    "sdp_cascade": ["upper", "lower", "mwh_per_mwh", "delay_hours"],
    "sdp_state": ["name", "initial", "min", "max"],
}

_LIMITS = ("min_p_mw", "max_p_mw", "cost")
LINKABLE = {
    "load": ("p_mw", *_LIMITS, "q_mvar"),
    "sgen": ("p_mw", *_LIMITS, "q_mvar"),
    "gen": ("p_mw", *_LIMITS),
    "storage": ("p_mw", *_LIMITS, "inflow_mw", "min_outflow_mw", "q_mvar"),
    "ext_grid": _LIMITS,
    "dcline": ("max_p_mw", "cost"),
    **dict.fromkeys(("motor", "shunt", "ward", "xward", "asymmetric_load", "asymmetric_sgen"), ("p_mw",)),
    **dict.fromkeys(("line", "trafo", "trafo3w", "impedance"), ("max_loading_percent",)),
}

# Text that comes back from a file as something else: a number, a gap, a truth value, a formula, a link, or a column
# that pandapower decodes. Plain whole numbers are spared, since `as_text` restores them.
_FRAGILE = re.compile(
    r"""'*(?!(0|[1-9]\d{0,8})$)\s*(
        [-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)? | [-+]?(inf|infinity|nan|1\.\#ind|1\.\#qnan)
        | n/?a | <na> | \#n/?a.* | null | none | true | false | \{?=.* | (mailto|internal|external|file):.*
        | object | geo | geometry | recycle
    )\s*""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def link_columns(variable: str) -> tuple[str, str, str]:
    """Return the three columns on an element's row that make `variable` vary."""
    return f"{variable}_profile", f"{variable}_noise", f"{variable}_relative"


def additive_column(variable: str) -> str:
    """Return the name of the fourth link column, which only a table with an additive link has."""
    return f"{variable}_additive"


def check_is_net(net: pandapowerNet) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is of type {type(net).__name__}. Give a pandapower net.")


def get_table(net: pandapowerNet, name: str) -> pd.DataFrame:
    """Return a table of the net, or an empty one if the net has none, since Excel files drop empty tables."""
    versions = list(net.sdp_format.get("version", [None])) if "sdp_format" in net else []
    if not all(isinstance(version, Real) and version <= FORMAT_VERSION for version in versions):
        raise InputError(
            f"net.sdp_format, column version: this net has format {versions[-1]}, and this pp_sdp reads up to "
            f"{FORMAT_VERSION}. Upgrade pp_sdp."
        )
    table = net.get(name)
    if table is None:
        return pd.DataFrame(columns=COLUMNS.get(name, []))
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"net.{name} is of type {type(table).__name__}. Make it a DataFrame.")
    if missing := [column for column in COLUMNS.get(name, ()) if column not in table]:
        raise InputError(f"net.{name} has no column {missing[0]}. Put it back, or delete the table and make it again.")
    return table


def put_table(net: pandapowerNet, name: str, *parts: pd.DataFrame) -> None:
    """Store the rows of `parts` as one of our tables, and stamp the net with the format version."""
    filled = [part for part in parts if len(part)]
    if not filled:
        net.pop(name, None)
        return
    if len(filled) > 1:
        filled = [pd.concat([part.astype(object) for part in filled]).infer_objects()]
    net[name] = filled[0].reset_index(drop=True)
    net["sdp_format"] = pd.DataFrame({"version": [FORMAT_VERSION]})


def as_cell(name: str | None) -> str | None:
    """Return a name as a table holds it: behind an apostrophe, as in a spreadsheet, if a file would change it."""
    return f"'{name}" if name is not None and _FRAGILE.fullmatch(name) else name


def as_text(value: Any) -> str | None:
    """Return a name as text, or None if it is empty. This undoes `as_cell`, and Excel's turning "1" into a number."""
    if isinstance(value, str):
        return value[1:] if value.startswith("'") and _FRAGILE.fullmatch(value[1:]) else value or None
    if pd.isna(value) is True:  # a list gives an array
        return None
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def texts(table: pd.DataFrame, column: str) -> list[str | None]:
    """Return a column of names, which are all None if the table lacks it."""
    return [as_text(value) for value in table[column]] if column in table else [None] * len(table)


def without_name(table: pd.DataFrame, column: str, name: str) -> pd.DataFrame:
    """Return the rows that have another name in `column`."""
    return table[np.array([other != name for other in texts(table, column)], dtype=bool)]


def flags(table: pd.DataFrame, column: str, default: bool) -> np.ndarray:
    """Return a column of truth values, with `default` where it is empty."""
    if column not in table:
        return np.full(len(table), default)
    values = table[column]
    if values.dtype == bool:
        return values.to_numpy()
    return np.array([default if pd.isna(v) else v not in (0, "0", "False", "false") for v in values], dtype=bool)


def set_cells(table: pd.DataFrame, rows: list[int], column: str, value: Any) -> None:
    """Write one value to some rows, adding the column or widening its type as needed."""
    numeric = isinstance(value, float)
    if column not in table:
        table[column] = np.nan if numeric else None
    elif table[column].dtype != object and not (isinstance(value, bool) and table[column].dtype == bool):
        table[column] = table[column].astype(float if numeric else object)
    table.loc[rows, column] = value


def existing_rows(net: pandapowerNet, element: str, index: int | Iterable[int]) -> list[int]:
    """Return one label or several as a list, each checked against its table."""
    rows = list(index) if isinstance(index, Iterable) and not isinstance(index, str) else [index]
    if any(isinstance(row, bool | np.bool_) for row in rows):
        raise InputError(f"net.{element}: the index holds True and False. Give labels, as net.{element}.index[mask].")
    if several := [row for row in rows if isinstance(row, Iterable) and not isinstance(row, str)]:
        raise InputError(f"net.{element}: {several[0]!r} is not one label. Give one label from net.{element}.index.")
    if missing := [row for row in rows if row not in net[element].index]:
        raise InputError(f"net.{element} has no row {missing[0]!r}. Give a label from net.{element}.index.")
    return rows
