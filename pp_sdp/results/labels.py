"""Tells whether the labels in the result tables still name the elements that they named in the run.

pandapower does not know our tables, so its renumbering leaves them behind. Values and names may be edited after a run;
the results then still stand under the right labels.
"""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import get_table

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_MARK_RANGE = 2**31  # whole numbers of this size survive every file format


def label_table(net: pandapowerNet, elements: list[str]) -> pd.DataFrame:
    """For each row of these tables, a mark of where it is connected and one of all that it holds."""
    parts = {name: _marks(net, name) for name in elements if len(net[name])}
    return pd.concat(parts, names=["element", "label"]).reset_index()


def check_labels(net: pandapowerNet, element: str, labels: np.ndarray) -> None:
    """`labels` are those that the results of `element` stand under, in their order."""
    table = get_table(net, "sdp_label")
    rows = net[element].index
    in_order = np.array_equal(rows[rows.isin(labels)], labels)
    # Nets of format 1 have no marks.
    has_moved = _has_moved(net, table, element, in_order) if len(table) else not in_order
    if has_moved or not np.isin(labels, rows).all():
        raise InputError(
            f"net.{element} has lost, moved or renumbered rows since the run, so its results would stand under the "
            "wrong labels. Call run_sdp(net) again."
        )


def _has_moved(net: pandapowerNet, table: pd.DataFrame, element: str, in_order: bool) -> bool:
    by_element = {name: rows.set_index("label") for name, rows in table.groupby("element")}
    # Buses are often alike, and are then known only by what is connected to them.
    for name in by_element if element == "bus" else [element]:
        then = by_element[name]["buses"]
        then = then[then.index.isin(net[name].index)]
        if (_hashed(net[name].filter(_BUS_COLUMNS))[then.index] != then).any():
            return True
    then = by_element[element]["values"]
    now = _marks(net, element)["values"].reindex(then.index)
    changed = now[now != then]
    return bool(len(changed)) and (not in_order or changed.isin(then).any())


def _marks(net: pandapowerNet, element: str) -> pd.DataFrame:
    rows = net[element]
    costs = pd.concat([net.poly_cost.astype(object), net.pwl_cost.astype(object)])
    costs = costs[costs["et"] == element].drop_duplicates("element").set_index("element")
    values = _hashed(rows) + _hashed(costs).reindex(rows.index, fill_value=0)
    return pd.DataFrame({"buses": _hashed(rows.filter(_BUS_COLUMNS)), "values": values % _MARK_RANGE})


def _hashed(table: pd.DataFrame) -> pd.Series:
    """A number for each row, which the rounding and the column types of a saved file leave as it is."""
    total = np.zeros(len(table), dtype=np.uint64)
    for name, column in table.dropna(axis=1, how="all").items():
        cells = column.to_numpy()
        if cells.dtype == object:
            cells = column.astype(str).to_numpy(dtype=object)
        else:
            cells = cells.astype(float if name in _BUS_COLUMNS else np.float32)
        weight = pd.util.hash_array(np.array([str(name)], dtype=object), categorize=False) | np.uint64(1)
        total += pd.util.hash_array(cells, categorize=False) * weight * column.notna().to_numpy()
    return pd.Series((total % _MARK_RANGE).astype(np.int64), table.index)
