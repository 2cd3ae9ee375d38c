"""Define how the rows of our tables name elements and profiles."""

from itertools import count
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import Range, check_name
from pp_sdp.inputs.tables import as_cell, get_table, set_cells, texts

KEY = "sdp_key"  # a name on an element's row, which follows it when pandapower renumbers
_NAMING_COLUMNS = (("sdp_provider", "key"), ("sdp_cascade", "upper"), ("sdp_cascade", "lower"))


def key_of(net: pandapowerNet, element: str, label: int) -> str:
    """Return an element's key. One that has none is given one that nothing has named before."""
    if key := texts(net[element].loc[[label]], KEY)[0]:
        return key
    taken = {*texts(net[element], KEY), *named_keys(net)}
    key = next(name for name in (f"{element}_{number}" for number in count(label)) if name not in taken)
    set_cells(net[element], [label], KEY, key)
    return key


def named_keys(net: pandapowerNet) -> set[str | None]:
    """Return the keys to which our tables refer."""
    return {key for table, column in _NAMING_COLUMNS for key in texts(get_table(net, table), column)}


def number_or_profile(caller: str, name: str, value: float | str, span: Range) -> dict[str, Any]:
    """Return the two cells that hold an argument which may be either."""
    if isinstance(value, str):
        return {name: np.nan, f"{name}_profile": as_cell(check_name(f"{caller}: {name}", value))}
    span = Range(f"{span.wording}, or the name of a profile", span.low, span.high)
    return {name: span.check(f"{caller}: {name}", value), f"{name}_profile": None}
