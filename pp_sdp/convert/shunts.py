"""Read the power of shunts. Most have no active power, and then nothing else about them counts in a DC model."""

import numpy as np

from pp_sdp.checks import POSITIVE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.types import step_rows

_STEP_TABLE = "shunt_characteristic_table"


def shunt_power(reader: Reader, rows: Rows, needed: np.ndarray, column: str = "p_mw") -> np.ndarray:
    """Return the MW or Mvar at the bus's rated voltage, as in pandapower's power flow.

    Only the `needed` rows are checked.
    """
    tabular = needed & rows.flags("step_dependency_table", False, needed)
    step_mw = rows.numbers(column, needed=needed & ~tabular)
    power_mw = step_mw * rows.numbers("step", needed=needed & ~tabular & (step_mw != 0))
    if tabular.any():
        power_mw[tabular] = _from_step_table(reader, rows[tabular], column)

    draws_power = needed & (power_mw != 0)
    rated_kv = rows.numbers("vn_kv", POSITIVE, default=np.nan, needed=draws_power)
    has_rating = ~np.isnan(rated_kv)
    buses = reader.rows("bus")
    bus = rows.positions("bus", "bus", buses.table.index)
    bus_kv = buses.numbers("vn_kv", POSITIVE, needed=np.isin(np.arange(len(buses)), bus[draws_power & has_rating]))
    return power_mw * np.where(has_rating, bus_kv[bus] / rated_kv, 1) ** 2


def _from_step_table(reader: Reader, rows: Rows, column: str) -> np.ndarray:
    steps = reader.rows(_STEP_TABLE)
    found = step_rows(rows, "step", steps)
    text = f"net.{_STEP_TABLE} has no row for this id_characteristic_table and step. Add one, or set this to False."
    rows.fault(found < 0, "step_dependency_table", text)
    power_mw = steps.numbers(column, default=0, needed=np.isin(np.arange(len(steps)), found))
    return np.r_[power_mw, 0][found]
