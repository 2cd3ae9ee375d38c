"""Tell whether the labels in the result tables still name the elements that they named in the run.

pandapower does not know our tables, so its renumbering leaves them behind. Values and names may be edited after a run;
the results then still stand under the right labels.
"""

from functools import cache

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import get_table

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_MARK_RANGE = 2**31  # whole numbers of this size survive every file format


def label_table(net: pandapowerNet, elements: list[str]) -> pd.DataFrame:
    """Return two marks for each row of these tables: of where it is connected, and of all that it holds."""
    names = [name for name in elements if len(net[name])]
    costs = _cost_marks(net)
    columns = {
        "element": [name for name in names for _ in net[name].index],
        "label": np.concatenate([net[name].index for name in names]),
        "buses": np.concatenate([_hashed(net[name].filter(_BUS_COLUMNS)) for name in names]),
        "values": np.concatenate([_value_marks(net, name, costs) for name in names]),
    }
    return pd.DataFrame(columns)


def check_labels(net: pandapowerNet, element: str, labels: np.ndarray) -> None:
    """`labels` are those that the results of `element` stand under, in their order."""
    table = get_table(net, "sdp_label")
    rows = net[element].index
    in_order = np.array_equal(rows[rows.isin(labels)], labels)
    # Nets of format 1 have no marks.
    has_moved = _has_moved(net, table, element, in_order) if len(table) else not in_order
    if has_moved or not np.isin(labels, rows).all():
        raise InputError(
            f"net.{element} has lost, moved or renumbered rows since the run, so its results would be assigned to the "
            "wrong elements. Call run_sdp(net) again."
        )


def _has_moved(net: pandapowerNet, table: pd.DataFrame, element: str, in_order: bool) -> bool:
    by_element = {name: rows.set_index("label") for name, rows in table.groupby("element")}
    # Buses are often alike, and are then known only by what is connected to them.
    for name in by_element if element == "bus" else [element]:
        then = by_element[name]["buses"]
        then = then[then.index.isin(net[name].index)]
        if (_hashed(net[name].filter(_BUS_COLUMNS))[net[name].index.get_indexer(then.index)] != then).any():
            return True
    then = by_element[element]["values"]
    now = pd.Series(_value_marks(net, element, _cost_marks(net)), net[element].index).reindex(then.index)
    changed = now[now != then]
    return bool(len(changed)) and (not in_order or changed.isin(then).any())


def _value_marks(net: pandapowerNet, element: str, costs: dict[tuple[str, int], int]) -> np.ndarray:
    rows = net[element]
    of_costs = np.array([costs.get((element, label), 0) for label in rows.index], dtype=np.int64)
    return (_hashed(rows) + of_costs) % _MARK_RANGE


def _cost_marks(net: pandapowerNet) -> dict[tuple[str, int], int]:
    """Return a mark of each element's first cost, by table and label."""
    marks: dict[tuple[str, int], int] = {}
    for table in (net.poly_cost, net.pwl_cost):
        if len(table):
            hashed = _hashed(table.drop(columns="element").astype(object))
            for element, label, mark in zip(table["et"], table["element"], hashed.tolist(), strict=True):
                marks.setdefault((element, label), mark)
    return marks


def _hashed(table: pd.DataFrame) -> np.ndarray:
    """Return a number for each row, which the rounding and the column types of a saved file leave as it is."""
    total = np.zeros(len(table), dtype=np.uint64)
    for name, column in table.items():
        cells = column.to_numpy()
        is_filled = pd.notna(cells)
        if not is_filled.any():
            continue
        if cells.dtype == object:
            cells = np.array([str(cell) for cell in cells], dtype=object)
        else:
            cells = cells.astype(float if name in _BUS_COLUMNS else np.float32)
        total += pd.util.hash_array(cells, categorize=False) * _weight(str(name)) * is_filled
    return (total % _MARK_RANGE).astype(np.int64)


@cache
def _weight(name: str) -> np.ndarray:
    return pd.util.hash_array(np.array([name], dtype=object), categorize=False) | np.uint64(1)
