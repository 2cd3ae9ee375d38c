"""Read the costs from pandapower's two cost tables and from links."""

from numbers import Real

import numpy as np

from pp_sdp.convert.convexity import convex_lines, convex_squares
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.units import Group
from pp_sdp.inputs.tables import LINKABLE
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.units import SIGNS, Units
from pp_sdp.model.varying import Varying

_PRICED = tuple(name for name, variables in LINKABLE.items() if "cost" in variables)
_NEVER_PRICED = tuple(name for name in SIGNS if name not in _PRICED)
_NO_REACTIVE_COST = "a cost of reactive power plays no part in any formulation."
_REACTIVE_TERMS = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
# By table: the columns whose value, if it is not 0, shows that the user has priced the study.
_OTHER_PRICES = {
    "load": ("shedding_eur_per_mwh",),
    "bus": ("dump_eur_per_mwh",),
    "storage": ("outflow_shortfall_eur_per_mwh",),
    "sdp_storage": ("wear_eur_per_mwh", "spill_eur_per_mwh", "deviation_eur_per_mwh_h"),
    "sdp_reserve": ("price_eur_per_mw_h", "price_eur_per_mw_h_profile"),
}


def read_costs(reader: Reader, series: Series, groups: list[Group], units: Units) -> Costs:
    n = len(units.keys)
    poly, poly_unit = _live(reader, reader.rows("poly_cost"), units)
    pwl, pwl_unit = _live(reader, _of_active_power(reader.rows("pwl_cost")), units)
    for column in _REACTIVE_TERMS:
        poly.advise(np.nan_to_num(poly.unchecked(column)) != 0, column, _NO_REACTIVE_COST)
    has_row = np.isin(np.arange(n), np.r_[poly_unit, pwl_unit])

    # Like pandapower, count the cost of a fixed gen and of no other fixed unit.
    counted = ~units.fixed | np.array([part == "gen" for part, _ in units.keys], dtype=bool)
    pwl.choices("power_type", ("p", "q"), needed=counted[pwl_unit])
    rows_per_unit = np.bincount(np.r_[poly_unit, pwl_unit], minlength=n)
    for rows, unit in ((poly, poly_unit), (pwl, pwl_unit)):
        text = "the element has more than one cost row. Keep one."
        rows.fault(counted[unit] & (rows_per_unit[unit] > 1), "element", text)

    low_mw, high_mw = _power_range(series, units)
    constant, base, quadratic = np.zeros((3, n))
    constant[poly_unit], base[poly_unit], quadratic[poly_unit] = _polynomials(
        poly, counted[poly_unit], low_mw[poly_unit], high_mw[poly_unit], _net_size_mw(low_mw, high_mw)
    )
    lines = {
        unit: convex_lines(pwl[np.arange(len(pwl)) == index], low_mw[unit], high_mw[unit])
        for index, unit in enumerate(pwl_unit.tolist())
        if counted[unit]
    }

    linked = [series.linked(group.rows, "cost") & (group.part in _PRICED) for group in groups]
    tariffed = [~group.rows.empty("sdp_tariff") & (group.part == "ext_grid") for group in groups]
    has_rows = len(reader.net.poly_cost) or len(reader.net.pwl_cost) or _has_other_prices(reader)
    unpriced = not (has_rows or any(mask.any() for mask in linked + tariffed))
    parts, start = [], 0
    for group, is_linked, has_tariff in zip(groups, linked, tariffed, strict=True):
        own = slice(start, start := start + len(group.rows))
        has_cost = has_row[own] | is_linked
        if unpriced:
            base[own] = _stand_in_prices(group)
        elif group.part == "ext_grid":
            text = "it has no cost, so its energy is free. Add a cost, or link one."
            group.rows.advise(~has_cost & ~has_tariff, None, text)
            text = "it has a cost row as well as a tariff, and both are paid. Drop the row if the tariff replaces it."
            group.rows.advise(has_row[own] & has_tariff, None, text)
        price = series.vary(group.rows, "cost", base[own]) if is_linked.any() else Varying.constant(base[own])
        text = "a link multiplies the linear cost, but that is 0. Give cp1_eur_per_mw, or an absolute profile."
        group.rows.advise(is_linked & (price.scale == 0), None, text)
        _advise_on_costs(group, has_cost, price)
        parts.append(price)

    return Costs(
        constant=constant * counted,
        linear=Varying.join(parts).times(counted),
        quadratic=quadratic * counted,
        lines=lines,
    )


def _has_other_prices(reader: Reader) -> bool:
    cells = [(reader.rows(name), column) for name, columns in _OTHER_PRICES.items() for column in columns]
    return any((~rows.empty(column) & (rows.unchecked(column) != 0)).any() for rows, column in cells)


def _of_active_power(pwl: Rows) -> Rows:
    reactive = pwl.words("power_type") == "q"
    pwl.advise(reactive, "power_type", _NO_REACTIVE_COST)
    return pwl[~reactive]


def _live(reader: Reader, rows: Rows, units: Units) -> tuple[Rows, np.ndarray]:
    """Return the cost rows of elements that take part, and their units."""
    if not len(rows):
        return rows, np.empty(0, dtype=int)
    never_priced = np.isin(rows.words("et"), _NEVER_PRICED)
    rows.advise(never_priced, "et", "an element of this kind is always fixed, so its cost is left out.")
    rows = rows[~never_priced]
    kinds = rows.choices("et", _PRICED, required=True)
    for kind in (kind for kind in _PRICED if kind in kinds):
        _check_elements(reader, rows[kinds == kind], kind)
    keys = zip(kinds, rows.table.get("element", kinds), strict=True)
    unit = np.array([units.position.get(key, -1) for key in keys], dtype=int)
    rows = rows[unit >= 0]
    unit = unit[unit >= 0]
    repeated = _repeated(rows, unit)
    rows.advise(repeated, None, "it repeats an earlier row. The cost is counted once, as in pandapower.")
    return rows[~repeated], unit[~repeated]


def _check_elements(reader: Reader, rows: Rows, kind: str) -> None:
    """pandapower leaves a cost row behind when its element is dropped. A cell that is no label is still a fault."""
    labels = reader.net[kind].index
    cells = rows.table.get("element", [None] * len(rows))
    is_label = np.array([isinstance(cell, Real) and float(cell).is_integer() for cell in cells], dtype=bool)
    left_behind = is_label & ~rows.names_any("element", labels)
    text = f"net.{kind} has no such row, so the cost is left out. Give a label that it has, or drop the cost."
    rows.advise(left_behind, "element", text)
    rows[~left_behind].positions("element", kind, labels)


def _repeated(rows: Rows, unit: np.ndarray) -> np.ndarray:
    """Mark the rows that give a unit the same cost of active power as an earlier row does."""
    if len(set(unit)) == len(unit):
        return np.zeros(len(rows), dtype=bool)
    terms = rows.table.filter(["points", "cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"])
    return terms.astype(str).assign(unit=unit).duplicated().to_numpy()


def _power_range(series: Series, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most power that each unit can ever have. Limits that cross give way to each other."""
    limits = np.array([*series.extremes(units.min_mw), *series.extremes(units.max_mw)])
    lowest_cap = series.extremes(units.cap_mw)[0]
    return np.minimum(limits.min(axis=0), lowest_cap), limits.max(axis=0)


def _net_size_mw(low_mw: np.ndarray, high_mw: np.ndarray) -> float:
    """Return what a unit without limits can trade with all those that have some."""
    limits = np.abs([low_mw, high_mw])
    return float(np.where(np.isfinite(limits), limits, 0).max(axis=0).sum())


def _polynomials(
    rows: Rows, counted: np.ndarray, low_mw: np.ndarray, high_mw: np.ndarray, net_size_mw: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the constant, linear and quadratic term of each row."""
    constant = rows.numbers("cp0_eur", needed=counted)
    has_power = counted & ((low_mw != 0) | (high_mw != 0))
    linear = rows.numbers("cp1_eur_per_mw", needed=has_power)
    squares = rows.numbers("cp2_eur_per_mw2", needed=has_power)
    # At a single power, a cost of any shape is a constant.
    is_constant = (squares < 0) & (low_mw == high_mw)
    constant = constant + squares * np.where(is_constant, low_mw, 0) ** 2
    squares = np.where(is_constant | ~counted, 0, squares)
    reach_mw = np.maximum(np.abs(low_mw), np.abs(high_mw))
    reach_mw = np.where(np.isfinite(reach_mw), reach_mw, max(net_size_mw, 1))
    return constant, linear, convex_squares(rows, squares, linear, reach_mw)


def _stand_in_prices(group: Group) -> np.ndarray:
    """Return prices by pandapower's rule for a net without costs. PV, storages and DC lines stay free."""
    is_pv = np.array([kind is not None for kind in group.rows.texts("sdp_pv")], dtype=bool)
    priced = ~group.fixed & ~is_pv & (group.part in ("gen", "sgen", "ext_grid", "load"))
    text = "the net has no costs at all, so each MWh from here costs 1, as in pandapower. Add costs, or link a price."
    group.rows.advise(priced, None, text)
    return group.sign * priced


def _advise_on_costs(group: Group, has_cost: np.ndarray, price: Varying) -> None:
    rows = group.rows
    counted = "is counted but does not affect the dispatch" if group.part == "gen" else "is left out"
    text = f"the unit is fixed, so its cost {counted}. Set controllable to True to have it dispatched."
    rows.advise(has_cost & group.fixed, "controllable", text)
    if group.part == "storage":
        text = "a linear cost on a storage pays it for discharging. For wear, use wear_eur_per_mwh."
        rows.advise(~group.fixed & (price.scale != 0) & (price.driver == 0), None, text)
    if group.part == "dcline":
        text = (
            "its cost multiplies the power at from_bus, so backward flow earns money. Use a pwl_cost to charge for "
            "both directions."
        )
        rows.advise((price.scale > 0) & (rows.numbers("p_mw") <= 0), None, text)
