"""Read the reactive capability curves of gens and sgens, which pandapower has from version 3.1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_sdp.convert.reader import Reader, Rows

_TABLE = "q_capability_characteristic"


@dataclass(frozen=True, eq=False)
class Capability:
    """A capability curve gives the lowest and the highest reactive power, as functions of the active power."""

    p_mw: np.ndarray  # the corners of both
    min_mvar: Callable[[np.ndarray], np.ndarray]
    max_mvar: Callable[[np.ndarray], np.ndarray]

    def limits_at(self, p_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.min_mvar(p_mw), self.max_mvar(p_mw)


def capability_curves(reader: Reader, rows: Rows) -> dict[int, Capability]:
    """Return the curves of those `rows` that have one, by the row's position."""
    has_curve = rows.flags("reactive_capability_curve", False) & (rows.name in ("gen", "sgen"))
    if not has_curve.any():
        return {}
    table = reader.rows(_TABLE).table
    ids = rows.unchecked(f"id_{_TABLE}")
    curves = {}
    for place in np.flatnonzero(has_curve & np.isin(ids, table.index)).tolist():
        low, high = (table.loc[int(ids[place])].get(f"q_{end}_characteristic") for end in ("min", "max"))
        if hasattr(low, "x_vals") and hasattr(high, "x_vals"):
            curves[place] = Capability(np.union1d(low.x_vals, high.x_vals), low, high)
            has_curve[place] = False
    text = (
        f"net.{_TABLE} has no curve for this element, so min_q_mvar and max_q_mvar apply. Call pandapower's "
        "create_q_capability_characteristics_object."
    )
    rows.advise(has_curve, "reactive_capability_curve", text)
    return curves
