"""Read everything that generates or consumes, with the limits on its power."""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.checks import LIMIT, LOSS_PERCENT, NON_NEGATIVE, POSITIVE
from pp_sdp.convert.grid import LOWER, UPPER
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.shunts import shunt_power
from pp_sdp.convert.tariffs import peak_eur_per_mwh
from pp_sdp.convert.types import type_rows
from pp_sdp.inputs.references import KEY
from pp_sdp.inputs.tables import LINKABLE
from pp_sdp.model.components.dcline import DcLines
from pp_sdp.model.components.units import DEFAULT_PENALTY, SIGNS, Units
from pp_sdp.model.varying import Varying

POWER_ROUNDING = 1e-5  # limits that are written with six digits can cross by this share
_CONTROLLABLE_BY_DEFAULT = {"gen": True, "storage": True, "sgen": False, "load": False}
_NEVER_SCALED = ("shunt", "ward", "xward")  # pandapower does not read a column of that name here


@dataclass(frozen=True, eq=False)
class Group:
    """A group holds the units of one table, or of one end of the DC lines."""

    part: str
    rows: Rows
    bus_column: str
    sign: int
    min_mw: Varying
    max_mw: Varying
    cap_mw: Varying
    fixed: np.ndarray
    curtailable: np.ndarray
    idle_mw: np.ndarray


def read_groups(reader: Reader, series: Series) -> list[Group]:
    tables = [reader.connected(name, "bus") for name in SIGNS]
    return [_group(reader, series, rows) for rows in tables if len(rows)]


def read_dclines(reader: Reader, series: Series, first_unit: int) -> tuple[DcLines, list[Group]]:
    rows = reader.connected("dcline", "from_bus", "to_bus")
    n = len(rows)
    direction = np.sign(rows.numbers("p_mw"))
    limit = series.column(rows, "max_p_mw", LIMIT, default=np.inf)
    series.check_not_negative(rows, limit, "max_p_mw")
    idle = rows.numbers("loss_mw", NON_NEGATIVE, default=0)
    closed = Varying.constant(np.zeros(n))
    lines = DcLines(
        labels=rows.labels,
        from_unit=first_unit + np.arange(n),
        to_unit=first_unit + n + np.arange(n),
        efficiency=1 - rows.numbers("loss_percent", LOSS_PERCENT, default=0) / 100,
        forward_mw=limit.where(direction >= 0, closed),
        backward_mw=limit.where(direction <= 0, closed),
    )
    free = Varying.constant(np.full(n, np.inf))
    never = np.zeros(n, dtype=bool)
    # The fixed loss is taken at the receiving end, as in pandapower's power flow.
    ends = (("dcline", "from_bus", idle * (direction < 0)), ("dcline_to", "to_bus", idle * (direction >= 0)))
    return lines, [Group(p, rows, bus, -1, free.times(-1), free, free, never, never, mw) for p, bus, mw in ends if n]


def join_groups(reader: Reader, series: Series, groups: list[Group], node_of_bus: np.ndarray, n_nodes: int) -> Units:
    def joined(parts: list[np.ndarray], dtype: type = float) -> np.ndarray:
        return np.concatenate([np.empty(0), *parts]).astype(dtype)

    sign = joined([np.full(len(group.rows), group.sign) for group in groups])
    low = Varying.join([g.min_mw for g in groups])
    high = Varying.join([g.max_mw for g in groups])
    cap = Varying.join([g.cap_mw for g in groups])
    idle = joined([g.idle_mw for g in groups])
    forced_up = series.extremes(low)[1] > 0
    forced_down = np.minimum(series.extremes(high)[0], series.extremes(cap)[0]) < 0
    forced_down &= series.extremes(low)[0] < 0
    buses = joined([g.rows.positions(g.bus_column, "bus", reader.net.bus.index) for g in groups], int)
    # Otherwise a site would rather shed load than pay for its peak.
    default_price = DEFAULT_PENALTY + peak_eur_per_mwh(reader, series)
    return Units(
        keys=[(group.part, label) for group in groups for label in group.rows.labels.tolist()],
        bus=buses,
        node=node_of_bus[buses],
        sign=sign,
        min_mw=low,
        max_mw=high,
        cap_mw=cap,
        fixed=joined([g.fixed for g in groups], bool),
        curtailable=joined([g.curtailable for g in groups], bool),
        idle_mw=idle,
        shedding_price=joined([g.rows.numbers("shedding_eur_per_mwh", NON_NEGATIVE, default_price) for g in groups]),
        default_shedding_price=default_price,
        dump_price=_dump_prices(reader, node_of_bus, n_nodes),
        may_rest=joined([~g.fixed & (g.part == "storage") for g in groups], bool),
        may_shed=np.where(sign > 0, forced_down, forced_up) | (idle > 0),
        may_dump=np.where(sign > 0, forced_up, forced_down),
    )


def _dump_prices(reader: Reader, node_of_bus: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return each node's price of dumping, which is the lowest of its buses'."""
    live = node_of_bus >= 0
    by_bus = reader.rows("bus").numbers("dump_eur_per_mwh", NON_NEGATIVE, DEFAULT_PENALTY, needed=live)
    prices = np.full(n_nodes, np.inf)
    np.minimum.at(prices, node_of_bus[live], by_bus[live])
    return np.where(np.isinf(prices), DEFAULT_PENALTY, prices)


def is_placeholder(reader: Reader, series: Series, storages: Rows) -> np.ndarray:
    """Mark the storages that have no range of levels and no water, so that there is nothing to optimise."""
    lowest = np.where(storages.empty("min_e_mwh"), 0, storages.unchecked("min_e_mwh"))
    has_no_range = (storages.unchecked("max_e_mwh") == lowest) & NON_NEGATIVE.holds(lowest)
    has_no_inflow = storages.empty("inflow_mw") | (storages.unchecked("inflow_mw") == 0)
    return has_no_range & has_no_inflow & ~is_on_a_river(reader, storages) & ~series.linked(storages, "inflow_mw")


def is_on_a_river(reader: Reader, storages: Rows) -> np.ndarray:
    reaches = reader.rows("sdp_cascade")
    keys = {*reaches.texts("upper"), *reaches.texts("lower")} - {None}
    return np.array([key in keys for key in storages.texts(KEY)], dtype=bool)


def _group(reader: Reader, series: Series, rows: Rows) -> Group:
    name = rows.name
    n = len(rows)
    if name in _CONTROLLABLE_BY_DEFAULT:
        fixed = ~rows.flags("controllable", _CONTROLLABLE_BY_DEFAULT[name])
        if name == "storage":
            fixed |= is_placeholder(reader, series, rows)
    else:
        fixed = np.full(n, name != "ext_grid")
    is_pv = np.array([name == "sgen" and kind is not None for kind in rows.texts("sdp_pv")], dtype=bool)
    _check_links(series, rows, fixed, is_pv)
    free = Varying.constant(np.full(n, np.inf))
    low = free.times(-1)
    high = free
    if not fixed.all():
        low = series.column(rows, "min_p_mw", LOWER, default=-np.inf, needed=~fixed)
        high = series.column(rows, "max_p_mw", UPPER, default=np.inf, needed=~fixed)
        text = "min_p_mw is above max_p_mw"
        series.check_order(rows[~fixed], low[~fixed], high[~fixed], "min_p_mw", text, POWER_ROUNDING)
    if name in ("gen", "sgen", "load"):
        text = "no lower limit, so the power may take any negative value, as in pandapower. Set min_p_mw."
        rows.advise(~fixed & ~is_pv & np.isinf(low.scale), "min_p_mw", text)
    if fixed.any():
        needed = fixed & ~series.replaced(rows, "p_mw")
        has_scaling = "scaling" in rows.table and name not in _NEVER_SCALED
        scaling = rows.numbers("scaling", needed=fixed) if has_scaling else 1.0
        set_point = series.vary(rows, "p_mw", _set_points(reader, rows, needed)).times(scaling)
        low = set_point.where(fixed, low)
        high = set_point.where(fixed, high)
    curtailable = ~fixed & series.linked(rows, "max_p_mw") & (name == "sgen")
    group = Group(name, rows, "bus", SIGNS[name], low, high, free, fixed, curtailable, np.zeros(n))
    return _with_pv(reader, series, group, is_pv) if is_pv.any() else group


def _with_pv(reader: Reader, series: Series, group: Group, is_pv: np.ndarray) -> Group:
    """Limit PV plants to their available power (Eq. 20). One that is not controllable must deliver all of it."""
    rows = group.rows
    kinds, kind = type_rows(reader, rows, "sdp_pv")
    kinds.fault(kinds.empty("profile"), "profile", "the value is empty. Name the clear-sky profile.")
    driver = np.r_[series.follow(kinds, "profile", "noise"), 0][kind]
    scaling = rows.numbers("scaling", NON_NEGATIVE, needed=is_pv) if "scaling" in rows.table else 1.0
    available = Varying(rows.numbers("p_mw", NON_NEGATIVE, needed=is_pv) * scaling, driver)
    series.check_not_negative(rows[is_pv], available[is_pv], "sdp_pv")
    free = is_pv & ~group.fixed
    floor = group.min_mw.where(np.isfinite(group.min_mw.scale), Varying.constant(np.zeros(len(rows))))
    bound = free & (floor.scale != 0)
    series.check_order(rows[bound], floor[bound], available[bound], "min_p_mw", "min_p_mw is above the available power")
    return replace(
        group,
        min_mw=floor.where(free, available.where(is_pv, group.min_mw)),
        max_mw=available.where(is_pv, group.max_mw),
        cap_mw=group.max_mw.where(free, group.cap_mw),
        curtailable=group.curtailable | free,
    )


def _check_links(series: Series, rows: Rows, fixed: np.ndarray, is_pv: np.ndarray) -> None:
    """A link that would have no effect is a fault."""
    for variable in LINKABLE[rows.name]:
        linked = series.linked(rows, variable)
        if variable == "p_mw":
            rows.fault(linked & is_pv, variable, "a PV plant follows its own profile. Remove the link, or use set_pv.")
            text = "linked, but a controllable element ignores p_mw. Link max_p_mw, or set controllable to False."
            rows.fault(linked & ~fixed & ~is_pv, variable, text)
        elif variable not in ("cost", "q_mvar"):
            text = "linked, but the element is fixed. Link p_mw, or set controllable to True."
            rows.fault(linked & fixed, variable, text)


def _set_points(reader: Reader, rows: Rows, needed: np.ndarray) -> np.ndarray:
    """Return the power of fixed elements before scaling, as pandapower's power flow has it."""

    def total(*columns: str) -> np.ndarray:
        return np.sum([rows.numbers(column, needed=needed) for column in columns], axis=0)

    if rows.name == "motor":
        efficiency = rows.numbers("efficiency_percent", POSITIVE, needed=needed)
        return total("pn_mech_mw") * total("loading_percent") / efficiency
    if rows.name in ("ward", "xward"):
        return total("ps_mw", "pz_mw")
    if rows.name.startswith("asymmetric"):
        return total("p_a_mw", "p_b_mw", "p_c_mw")
    if rows.name == "shunt":
        return shunt_power(reader, rows, needed)
    return total("p_mw")
