"""Costs, from pandapower's two cost tables and from links."""

import numpy as np

from pp_sdp.checks import Range
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.units import Group
from pp_sdp.inputs.tables import LINKABLE
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.units import Units
from pp_sdp.model.varying import Varying

_PRICED = tuple(name for name, variables in LINKABLE.items() if "cost" in variables)
_CONVEX = Range("a finite number of at least 0, since a cost must be convex", 0)


def read_costs(reader: Reader, series: Series, groups: list[Group], units: Units) -> Costs:
    n = len(units.keys)
    poly, pwl = reader.rows("poly_cost"), reader.rows("pwl_cost")
    if len(pwl):
        reactive = pwl.choices("power_type", ("p", "q")) == "q"
        pwl.advise(reactive, "power_type", "a cost of reactive power plays no part in a DC model.")
        pwl = pwl[~reactive]
    (poly, poly_unit), (pwl, pwl_unit) = _live(reader, poly, units), _live(reader, pwl, units)
    rows_per_unit = np.bincount(np.r_[poly_unit, pwl_unit], minlength=n)
    for rows, unit in ((poly, poly_unit), (pwl, pwl_unit)):
        rows.fault(rows_per_unit[unit] > 1, "element", "the element has more than one cost row. Keep one.")

    constant, base, quadratic = np.zeros((3, n))
    constant[poly_unit] = poly.numbers("cp0_eur")
    base[poly_unit] = poly.numbers("cp1_eur_per_mw")
    quadratic[poly_unit] = poly.numbers("cp2_eur_per_mw2", _CONVEX)
    lines = {int(unit): _lines(pwl, index) for index, unit in enumerate(pwl_unit)}

    linked = [series.linked(group.rows, "cost") & (group.part in _PRICED) for group in groups]
    unpriced = not (len(reader.net.poly_cost) or len(reader.net.pwl_cost) or any(mask.any() for mask in linked))
    parts, start = [], 0
    for group, is_linked in zip(groups, linked, strict=True):
        own = slice(start, start := start + len(group.rows))
        has_cost = (rows_per_unit[own] > 0) | is_linked
        if unpriced:
            base[own] = _stand_in_prices(group)
        elif group.part == "ext_grid":
            group.rows.advise(~has_cost, None, "it has no cost, so its energy is free. Add a cost, or link one.")
        price = series.vary(group.rows, "cost", base[own]) if is_linked.any() else Varying.constant(base[own])
        text = "a link multiplies the linear cost, but that is 0. Give cp1_eur_per_mw, or an absolute profile."
        group.rows.advise(is_linked & (price.scale == 0), None, text)
        _advise_on_costs(group, has_cost, price)
        parts.append(price)

    # Like pandapower, count the cost of a fixed gen and of no other fixed unit.
    counted = ~units.fixed | np.array([part == "gen" for part, _ in units.keys], dtype=bool)
    return Costs(
        constant=constant * counted,
        linear=Varying.join(parts).times(counted),
        quadratic=quadratic * counted,
        lines={unit: rows for unit, rows in lines.items() if counted[unit]},
    )


def _live(reader: Reader, rows: Rows, units: Units) -> tuple[Rows, np.ndarray]:
    """The cost rows of elements that take part, and their units."""
    if not len(rows):
        return rows, np.empty(0, dtype=int)
    kinds = rows.choices("et", _PRICED, required=True)
    for kind in (kind for kind in _PRICED if kind in kinds):
        rows[kinds == kind].positions("element", kind, reader.net[kind].index)
    unit = np.array([units.position.get(key, -1) for key in zip(kinds, rows.table.get("element", kinds), strict=True)])
    return rows[unit >= 0], unit[unit >= 0]


def _lines(rows: Rows, index: int) -> np.ndarray:
    """Slope and intercept of each segment. As in pandapower, the first passes through the origin."""
    this = np.arange(len(rows)) == index
    try:
        start, end, slope = np.array(rows.table["points"].iloc[index], dtype=float, ndmin=2).T
    except (TypeError, ValueError):
        start = end = slope = np.array([np.nan])
    if not np.isfinite(np.r_[start[1:], slope]).all() or not (start < end).all():
        rows.fault(this, "points", "give segments as [from, to, slope], in finite numbers and with from below to.")
    elif not np.allclose(start[1:], end[:-1]):
        rows.fault(this, "points", "a segment does not start where the one before ends. Close the gap.")
    elif (np.diff(slope) < -1e-9).any():
        rows.fault(this, "points", "the slopes fall, so the cost is not convex. Give slopes that rise with the power.")
    else:
        return np.column_stack([slope, np.r_[0, np.cumsum(-np.diff(slope) * start[1:])]])
    return np.zeros((1, 2))


def _stand_in_prices(group: Group) -> np.ndarray:
    """pandapower's rule for a net without costs. PV, storages and DC lines stay free."""
    is_pv = np.array([kind is not None for kind in group.rows.texts("sdp_pv")], dtype=bool)
    priced = ~group.fixed & ~is_pv & (group.part in ("gen", "sgen", "ext_grid", "load"))
    text = "the net has no costs at all, so each MWh from here costs 1, as in pandapower. Add costs, or link a price."
    group.rows.advise(priced, None, text)
    return group.sign * priced


def _advise_on_costs(group: Group, has_cost: np.ndarray, price: Varying) -> None:
    rows = group.rows
    counted = "is counted but steers nothing" if group.part == "gen" else "is left out"
    text = f"the unit is fixed, so its cost {counted}. Set controllable to True to have it dispatched."
    rows.advise(has_cost & group.fixed, "controllable", text)
    if group.part == "storage":
        text = "a linear cost on a storage pays it for discharging. For wear, use wear_eur_per_mwh."
        rows.advise(~group.fixed & (price.scale != 0) & (price.driver == 0), None, text)
    if group.part == "dcline":
        text = "its cost multiplies the power at from_bus, so backward flow earns it. A pwl_cost can charge both ways."
        rows.advise((price.scale > 0) & (rows.numbers("p_mw") <= 0), None, text)
