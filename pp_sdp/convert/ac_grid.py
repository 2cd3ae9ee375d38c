"""Read the AC network: pandapower's own model of the branches, the limits on voltages, and what cannot be modelled."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, TAP

from pp_sdp.checks import FINITE, LIMIT, NON_NEGATIVE, POSITIVE
from pp_sdp.convert.grid import read_slacks
from pp_sdp.convert.options import PLACE
from pp_sdp.convert.reactive import HELD_VOLTAGE, held_voltages, read_reactive
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.topology import BRANCH_BUSES, read_switches
from pp_sdp.convert.transformers import branch_case, checked_transformers
from pp_sdp.convert.units import Group
from pp_sdp.convert.vast_limits import LEAST_VAST_MW
from pp_sdp.errors import listing
from pp_sdp.inputs.controllers import is_harmless
from pp_sdp.model.ac.flow import AcFlow, AcNetwork
from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.model.ac.limits import AcLimits
from pp_sdp.model.ac.operating_point import OperatingPoints
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.ac.results import VM_MARGIN_PU
from pp_sdp.model.component import Component
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.network import WINDINGS, Grid
from pp_sdp.model.components.units import Units
from pp_sdp.model.dispatch import positions

NO_MAX_VM_PU = 2  # what pandapower writes for no upper limit
_LEAST_EXCESS_PRICE = 500.0  # EUR/MWh: above what keeping a voltage mostly costs, and far below shedding
_EXCESS_MARKUP = 5  # on the dearest unit, if that comes to more
_SAME_VM_PU = 1e-8
_ALPHA_PER_KELVIN = 0.004  # pandapower's rise in resistance for lines without the column alpha
_RATED_CELSIUS = 20
_UNLIMITED = 1e4  # times the median unit: a limit beyond this stands for none


def read_ac(
    reader: Reader, series: Series, grid: Grid, groups: list[Group], units: Units, costs: Costs
) -> list[Component]:
    """Return the components that linear_ac adds, which are none if the net has a fault."""
    if not groups:
        return []
    _refuse_unsupported(reader)
    reactive = read_reactive(reader, series, groups, units.node)
    is_live = _live_nodes(series, grid, units, reactive)
    reactive = _only_where_live(reactive, is_live[units.node])
    held_vm_pu, slack_unit = _held_nodes(reader, grid, groups, units, is_live)
    min_vm_pu, max_vm_pu = _voltage_limits(reader, grid)
    _advise_on_held_voltages(reader, grid, np.where(is_live, held_vm_pu, 0), min_vm_pu, max_vm_pu)
    _refuse_options(reader, series, groups, [units.keys[unit] for unit in slack_unit[slack_unit >= 0]])
    tables = _branch_tables(reader, grid)
    if reader.faults:
        return []
    network = _network(reader, grid, tables, units, reactive, held_vm_pu, is_live)
    try:
        flow = AcFlow(grid, network)
    except RuntimeError:
        reader.faults.append(
            "The net's impedances cancel, so its voltages are undefined. Look for branches with a negative impedance."
        )
        return []
    # Reactive power does nothing where the voltage is held, so it is not left to chance.
    is_idle = reactive.is_free & (held_vm_pu[units.node] > 0)
    resting_mvar = np.clip(0, reactive.min_mvar, reactive.max_mvar)
    reactive = replace(
        reactive,
        min_mvar=np.where(is_idle, resting_mvar, reactive.min_mvar),
        max_mvar=np.where(is_idle, resting_mvar, reactive.max_mvar),
    )
    min_vm_pu = np.where(is_live, min_vm_pu, 0)
    max_vm_pu = np.where(is_live, max_vm_pu, np.inf)
    guarded = np.flatnonzero((held_vm_pu == 0) & ((min_vm_pu > 0) | np.isfinite(max_vm_pu)))
    end_rating = _end_ratings(reader, grid)
    steady_mva = np.tile(np.where(grid.limit_mw.driver, np.inf, grid.limit_mw.scale), 2)
    is_transformer = np.array([part.startswith("trafo") for part, _ in grid.keys], dtype=bool)
    limits_power = np.tile(is_transformer, 2) & (reader.options.trafo_loading == "power")
    is_steady = np.isfinite(steady_mva + end_rating) & ~limits_power
    ac = AcGrid(
        network=network,
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        end_rating=end_rating,
        limits_power=limits_power,
        step_driver=series.own_driver(1 + np.arange(len(series.times))),
        limits=AcLimits(flow, guarded, np.where(is_steady, steady_mva, 0) * np.where(is_steady, end_rating, 0)),
        slack_unit=slack_unit,
        is_live=is_live,
        ranges=_ranges(series, grid, units, reactive) * np.tile(is_live, 2),
        excess_price=_excess_price(series, costs),
        points=OperatingPoints.at_no_load(flow, len(series.times)),
    )
    return [reactive, ac]


def _refuse_unsupported(reader: Reader) -> None:
    for name in ("svc", "ssc"):
        rows = reader.connected(name, "bus")
        text = "linear_ac cannot model this element. Take it out of service, or replace it with a gen of 0 MW."
        rows.fault(np.ones(len(rows), dtype=bool), "in_service", text)
    controllers = reader.in_service("controller")
    objects = controllers.table.get("object", ())
    is_left_out = [is_harmless(one) and getattr(one, "data_source", None) is not None for one in objects]
    text = "controllers are not applied. For a time series of reactive power, link q_mvar to a profile."
    controllers.advise(np.array(is_left_out, dtype=bool), None, text)


def _refuse_options(reader: Reader, series: Series, groups: list[Group], slacks: list[tuple[str, int]]) -> None:
    """Refuse the options that linear_ac cannot model, where they would act. `reactive` does so for enforce_q_lims."""
    options = reader.options
    if options.tdpf:
        reader.faults.append(f"{PLACE}: linear_ac cannot model tdpf. Use consider_line_temperature instead.")
    for group in groups:
        rows = group.rows
        if options.distributed_slack and group.part in ("ext_grid", "gen"):
            is_slack = np.array([(group.part, label) in slacks for label in rows.labels.tolist()])
            text = f"linear_ac cannot model distributed_slack. Set this to 0, or that to False in {PLACE}."
            rows.fault(~is_slack & (rows.numbers("slack_weight", default=0) != 0), "slack_weight", text)
        if options.enforce_p_lims and group.part in ("gen", "sgen"):
            scaling = np.nan_to_num(rows.unchecked("scaling"), nan=1)
            lowest, highest = series.extremes(group.max_mw)
            is_clipped = lowest < scaling * rows.unchecked("min_p_mw")
            is_clipped |= highest > scaling * rows.unchecked("max_p_mw")
            text = f"fixed outside its limits, and linear_ac cannot model enforce_p_lims. Set that to False in {PLACE}."
            rows.fault(group.fixed & is_clipped, "p_mw", text)


def _live_nodes(series: Series, grid: Grid, units: Units, reactive: Reactive) -> np.ndarray:
    """Mark the nodes of the islands in which some unit can generate or holds a voltage."""
    most_output = np.where(units.sign > 0, series.extremes(units.max_mw)[1], -series.extremes(units.min_mw)[0])
    is_source = (most_output > 0) | reactive.holds_voltage
    return np.isin(grid.island, grid.island[units.node[is_source]])


def _only_where_live(reactive: Reactive, is_live: np.ndarray) -> Reactive:
    """A unit that has no voltage has no reactive power."""
    names = ("is_free", "mvar_per_mw", "mvar_per_shed_mw", "shunt_mw", "shunt_mvar")
    arrays = {name: getattr(reactive, name) * is_live for name in names}
    return replace(reactive, set_mvar=reactive.set_mvar.times(1.0 * is_live), **arrays)


def _held_nodes(
    reader: Reader, grid: Grid, groups: list[Group], units: Units, is_live: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the voltage that is held at each node, or 0, and the slack of each island, or -1."""
    by_unit = held_voltages(groups)
    held_vm_pu = np.zeros(grid.n_nodes)
    np.maximum.at(held_vm_pu, units.node, by_unit)
    first = 0
    for group in groups:
        own = slice(first, first + len(group.rows))
        first = own.stop
        if group.part in HELD_VOLTAGE:
            differs = held_vm_pu[units.node[own]] - by_unit[own] > _SAME_VM_PU
            text = "another unit holds this bus at another voltage. Give both the same voltage set point."
            group.rows.fault(differs, HELD_VOLTAGE[group.part], text)

    slacks = [units.position[rows.name, label] for rows in read_slacks(reader) for label in rows.labels.tolist()]
    slack_unit = np.full(len(grid.reference), -1)
    for unit in reversed(slacks):
        slack_unit[grid.island[units.node[unit]]] = unit
    without_slack = grid.reference[(slack_unit < 0) & is_live[grid.reference]]
    if len(without_slack):
        reader.advice.append(
            f"net.bus, row {listing(grid.node_names[node] for node in without_slack)}: its island has no ext_grid or "
            "slack gen, so linear_ac holds the voltage here, at 1 p.u. unless a gen sets it. Add a slack."
        )
    held_vm_pu[grid.reference] = np.where(held_vm_pu[grid.reference] > 0, held_vm_pu[grid.reference], 1)
    return held_vm_pu, slack_unit


def _voltage_limits(reader: Reader, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's voltage limits, which are the narrowest of its buses'."""
    buses = reader.rows("bus")
    live = grid.node_of_bus >= 0
    low = buses.numbers("min_vm_pu", NON_NEGATIVE, default=0, needed=live)
    high = buses.numbers("max_vm_pu", LIMIT, default=np.inf, needed=live)
    min_vm_pu = np.zeros(grid.n_nodes)
    max_vm_pu = np.full(grid.n_nodes, np.inf)
    np.maximum.at(min_vm_pu, grid.node_of_bus[live], low[live])
    np.minimum.at(max_vm_pu, grid.node_of_bus[live], np.where(high >= NO_MAX_VM_PU, np.inf, high)[live])
    is_empty = (min_vm_pu > max_vm_pu) | (max_vm_pu == 0)
    buses.fault(
        live & is_empty[grid.node_of_bus],
        "min_vm_pu",
        "no voltage meets the limits. Lower min_vm_pu or raise max_vm_pu.",
    )
    return min_vm_pu, max_vm_pu


def _advise_on_held_voltages(
    reader: Reader, grid: Grid, held_vm_pu: np.ndarray, min_vm_pu: np.ndarray, max_vm_pu: np.ndarray
) -> None:
    is_outside = (held_vm_pu > 0) & (np.maximum(held_vm_pu - max_vm_pu, min_vm_pu - held_vm_pu) > VM_MARGIN_PU)
    text = "its voltage is held at a set point outside min_vm_pu and max_vm_pu, so these limits are not kept."
    reader.rows("bus").advise((grid.node_of_bus >= 0) & is_outside[grid.node_of_bus], None, text)


def _branch_rows(reader: Reader, grid: Grid, name: str) -> Rows:
    """Return the rows of one table that are in the grid."""
    rows = reader.rows(name)
    return rows[np.isin(rows.labels, [label for part, label in grid.keys if part.split("_")[0] == name])]


def _branch_tables(reader: Reader, grid: Grid) -> dict[str, pd.DataFrame]:
    """Return the branch tables, with clean types in every column that pandapower's model reads."""
    check = {
        "line": lambda rows: _checked_lines(rows, reader.options.consider_line_temperature),
        "trafo": lambda rows: checked_transformers(reader, rows),
        "trafo3w": lambda rows: checked_transformers(reader, rows),
        "impedance": _checked_impedances,
    }
    by_name = {name: _branch_rows(reader, grid, name) for name in BRANCH_BUSES}
    return {name: check[name](rows) for name, rows in by_name.items() if len(rows)}


def _checked_lines(rows: Rows, has_temperature: bool) -> pd.DataFrame:
    values = {name: rows.numbers(name) for name in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")}
    values |= {name: rows.numbers(name, POSITIVE) for name in ("length_km", "parallel")}
    values["g_us_per_km"] = rows.numbers("g_us_per_km", default=0)
    if has_temperature:
        alpha = rows.numbers("alpha", default=0 if "alpha" in rows.table else _ALPHA_PER_KELVIN)
        rise = alpha * (rows.numbers("temperature_degree_celsius") - _RATED_CELSIUS)
        values["r_ohm_per_km"] = values["r_ohm_per_km"] * (1 + rise)
    return rows.table.assign(**values, in_service=True, df=1.0, max_i_ka=1.0, max_loading_percent=100.0)


def _checked_impedances(rows: Rows) -> pd.DataFrame:
    values = {name: rows.numbers(name) for name in ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva")}
    values |= {name: rows.numbers(name, FINITE, default=0) for name in ("gf_pu", "bf_pu", "gt_pu", "bt_pu")}
    for forth, back in (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu")):
        text = f"linear_ac cannot model an impedance that differs by direction. Make this equal to {forth}."
        rows.fault(~np.isclose(values[forth], values[back], rtol=1e-6, atol=0), back, text)
    return rows.table.assign(**values, in_service=True)


def _network(
    reader: Reader,
    grid: Grid,
    tables: dict[str, pd.DataFrame],
    units: Units,
    reactive: Reactive,
    held_vm_pu: np.ndarray,
    is_live: np.ndarray,
) -> AcNetwork:
    is_switch = np.array([part == "switch" for part, _ in grid.keys], dtype=bool)
    buses = reader.rows("bus")
    index = buses.table.index
    ends = {name: [index.get_indexer(table[end]) for end in BRANCH_BUSES[name]] for name, table in tables.items()}
    case = {"branch": np.empty((0, TAP + 1))}
    if tables:
        case = branch_case(reader, buses.numbers("vn_kv", POSITIVE, needed=False), tables, ends)
    branch = case["branch"].real
    is_energised = is_live[grid.from_node] & ~_is_dropped(reader, grid)

    def by_branch(values: np.ndarray | float, of_switch: np.ndarray | float = 0.0) -> np.ndarray:
        found = np.where(is_switch, of_switch, 0.0)
        found[~is_switch] = np.real(values)
        return found

    def by_end(both_ends: np.ndarray | float, to_end_name: str) -> np.ndarray:
        halves = np.r_[by_branch(both_ends), by_branch(both_ends + case.get(to_end_name, 0.0))] / 2
        return halves * np.tile(is_energised, 2)

    star_pu = np.r_[np.zeros(len(grid.keys)), _star_admittances(reader, grid) * is_live[grid.to_node]]
    return AcNetwork(
        r_pu=by_branch(branch[:, BR_R], reader.options.switch_rx_ratio / grid.susceptance),
        x_pu=by_branch(branch[:, BR_X], 1 / grid.susceptance),
        tap=by_branch(np.where(branch[:, TAP] == 0, 1, branch[:, TAP]), 1.0),
        end_g_pu=by_end(case.get("branch_g", 0.0), "branch_g_asym") + star_pu.real,
        end_b_pu=by_end(branch[:, BR_B], "branch_b_asym") + star_pu.imag,
        node_g_pu=np.bincount(units.node, reactive.shunt_mw, grid.n_nodes),
        node_b_pu=-np.bincount(units.node, reactive.shunt_mvar, grid.n_nodes),
        held_vm_pu=held_vm_pu,
    )


def _star_admittances(reader: Reader, grid: Grid) -> np.ndarray:
    """Return, by branch, the magnetising admittance that trafo3w_losses="star" puts at the star point."""
    admittance = np.zeros(len(grid.keys), dtype=complex)
    rows = _branch_rows(reader, grid, "trafo3w")
    if reader.options.trafo3w_losses == "star" and len(rows):
        mw = rows.unchecked("pfe_kw") / 1000
        mva = rows.unchecked("i0_percent") / 100 * rows.unchecked("sn_hv_mva")
        mvar = np.sqrt(np.maximum(mva**2 - mw**2, 0))
        ratio = _bus_kv(reader, rows, "hv_bus") / rows.unchecked("vn_hv_kv")
        admittance[positions(rows.labels, grid.keys, "trafo3w_hv")] = (mw - 1j * mvar) * ratio**2
    return admittance


def _is_dropped(reader: Reader, grid: Grid) -> np.ndarray:
    """Mark the branches that runpp drops, with their charging or magnetising, because an end is cut off."""
    branches = {name: _branch_rows(reader, grid, name) for name in BRANCH_BUSES}
    open_ends = read_switches(reader, branches).open_ends if reader.options.neglect_open_switch_branches else set()
    dropped = {(name, label) for name, label, _ in open_ends}
    dead_buses = set(reader.rows("bus").labels[grid.node_of_bus < 0].tolist())
    for side in WINDINGS:
        for label, bus in branches["trafo3w"].table[f"{side}_bus"].items():
            if bus in dead_buses or ("trafo3w", label, bus) in open_ends:
                dropped.add((f"trafo3w_{side}", label))
    return np.array([key in dropped for key in grid.keys], dtype=bool)


def _bus_kv(reader: Reader, rows: Rows, column: str) -> np.ndarray:
    buses = reader.rows("bus")
    return buses.unchecked("vn_kv")[rows.positions(column, "bus", buses.table.index)]


def _end_ratings(reader: Reader, grid: Grid) -> np.ndarray:
    """Return the rating of each end at 1 p.u. as a share of its branch's, which is stated for one voltage."""
    rating = np.ones((2, len(grid.keys)))
    lines = _branch_rows(reader, grid, "line")
    ratio = _bus_kv(reader, lines, "to_bus") / _bus_kv(reader, lines, "from_bus")
    rating[1, positions(lines.labels, grid.keys, "line")] = np.where(POSITIVE.holds(ratio), ratio, 1)
    windings = [("trafo", "trafo", "hv", 0), ("trafo", "trafo", "lv", 1)]
    windings += [("trafo3w", f"trafo3w_{side}", side, int(side != "hv")) for side in WINDINGS]
    for name, part, side, end in windings:
        rows = _branch_rows(reader, grid, name)
        branches = positions(rows.labels, grid.keys, part)
        if reader.options.trafo_loading == "current":
            rating[end, branches] = _bus_kv(reader, rows, f"{side}_bus") / rows.unchecked(f"vn_{side}_kv")
        if name == "trafo3w":
            rating[1 - end, branches] = np.inf  # a winding's loading counts only at its terminal
    return rating.ravel()


def _ranges(series: Series, grid: Grid, units: Units, reactive: Reactive) -> np.ndarray:
    """Return roughly the MW or Mvar by which the dispatch or the noise can move each injection."""
    noise = series.drivers().noise

    def span(low: np.ndarray, high: np.ndarray, driver: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
        return np.where(is_fixed & (noise[driver] < 0), 0, high - low)

    lowest = series.extremes(units.min_mw)[0]
    highest = np.minimum(series.extremes(units.max_mw)[1], series.extremes(units.cap_mw)[1])
    size = np.maximum(np.abs(lowest), np.abs(highest))
    sizes = size[(size > 0) & (units.fixed | (size < LEAST_VAST_MW))]
    total = sizes[sizes < _UNLIMITED * np.median(sizes)].sum() if len(sizes) else 1.0
    mw = np.minimum(span(lowest, highest, units.max_mw.driver, units.fixed), 2 * total)
    set_span = span(*series.extremes(reactive.set_mvar), reactive.set_mvar.driver, ~reactive.is_free)
    mvar = np.where(reactive.is_free, reactive.max_mvar - reactive.min_mvar, set_span)
    mvar = np.minimum(mvar, 2 * total) + np.abs(reactive.mvar_per_mw) * mw
    return np.concatenate([np.bincount(units.node, values, grid.n_nodes) for values in (mw, mvar)])


def _excess_price(series: Series, costs: Costs) -> float:
    prices = [*series.extremes(costs.linear), *(lines[:, 0] for lines in costs.lines.values())]
    return max(_LEAST_EXCESS_PRICE, _EXCESS_MARKUP * float(np.abs(np.concatenate(prices)).max()))
