"""Read back the parts of the linear AC model's prices, and the exact power flow of its dispatch."""

import numpy as np

from pp_sdp.model.ac.data import AcData
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.component import noticeable
from pp_sdp.model.components.network import BRANCH_ENDS, WINDINGS, Grid
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.problem import Problem

VM_MARGIN_PU = 0.001  # passing a limit by less does not matter
CURRENT_MARGIN = 0.01  # likewise, as a share of the limit


def read_prices(ac: AcData, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
    """Each part is what one kind of row or cost adds to the reduced cost of a load, so all are 0 at the reference."""
    grid = Grid.of(problem)
    n = grid.n_nodes
    duals = solution.watched_duals / problem.step_hours
    is_voltage, is_current = ac.limits.kinds(solution.watched)
    voltage = duals[..., is_voltage] @ solution.watched_factors[is_voltage, :n]
    loss = solution.duals("loss_square") @ ac.squares.factors[:, :n] - data.network["input_cost"][..., :n]
    excess = np.zeros(voltage.shape)
    excess[..., ac.limits.guarded] = solution.values("voltage_excess_mw")
    # Where a limit gives way, its dual is the penalty, which is no price.
    gives_way = ac.by_island(1.0 * noticeable(problem, excess))[..., grid.island] > 0
    dispatch["price"] -= gives_way * voltage
    no_price = 0 * dispatch["price"]  # NaN where there is none
    dispatch["voltage_price"] = ~gives_way * voltage + no_price
    dispatch["loss_price"] = loss / problem.step_hours + no_price
    dispatch["vm_excess_pu"] = excess / ac.limits.mw_per_unit[n:] / 2
    dispatch["shadow_price"] = np.zeros(dispatch["shadow_price"].shape)
    branch = ac.limits.end_of(solution.watched[is_current]) % max(len(grid.keys), 1)
    np.add.at(dispatch["shadow_price"].T, branch, np.abs(duals[..., is_current]).T)


def read_power_flow(ac: AcData, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
    """The slack takes up the change in losses, and bears its cost. NaN stands where the power flow fails."""
    flow = ac.flow
    grid = flow.grid
    n = grid.n_nodes
    units = Units.of(problem)
    reactive = Reactive.of(problem)
    inputs = solution.inputs
    scheduled = inputs[..., : 2 * n]
    state = flow.solve(scheduled, data.network["state"])
    is_solved = ~np.isnan(state[..., :1])
    vm_pu = np.sqrt(state[..., n:])
    power = flow.end_flows(state)
    from_mva, to_mva = np.split(power, 2, axis=-1)
    dispatch["angle_rad"] = state[..., :n]
    dispatch["vm_pu"] = np.where(ac.is_live, vm_pu, np.nan)
    dispatch["flow_mw"] = from_mva.real
    dispatch["pl_mw"] = from_mva.real + to_mva.real
    dispatch["current_mva"] = np.maximum(*np.split(np.abs(power) / ac.rated_shares(vm_pu), 2, -1))
    dispatch["unserved_loss_mw"] = solution.values("unserved_loss_mw")

    taken_up = np.nan_to_num(flow.injections(state) - scheduled)
    u_at_unit = np.nan_to_num(state[..., n + units.node], nan=1.0)
    held_mvar = reactive.held_offset_mvar + reactive.held_share * taken_up[..., n + units.node]
    dispatch["q_mvar"] += units.sign * held_mvar + reactive.shunt_mvar * u_at_unit
    dispatch["p_mw"] += reactive.shunt_mw * (u_at_unit - 1)

    first_order = data.network["input_cost"] * inputs
    loss_cost = ac.by_island(first_order[..., :n] + first_order[..., n : 2 * n])
    loss_cost += first_order[..., ac.limits.excess.stop :]
    segment_island = np.repeat(ac.squares.island, len(ac.squares.directions))
    np.add.at(loss_cost.T, segment_island, (data.costs["segment_mw"] * solution.values("segment_mw")).T)
    has_slack = ac.slack_unit >= 0
    # The schedule has the operating point's losses as a load at the reference, which the slack does not really serve.
    unplanned_mw = taken_up[..., grid.reference] - is_solved * solution.values("loss_mw")
    dispatch["p_mw"][..., ac.slack_unit[has_slack]] += unplanned_mw[..., has_slack]
    dispatch["cost_eur"][..., ac.slack_unit[has_slack]] += loss_cost[..., has_slack]


def read_model_errors(ac: AcData, dispatch: Dispatch, data: StageData) -> None:
    """Read how far the exact power flow passes the limits to which the linear model has kept, or 0."""
    u = data.network["state"][..., len(ac) :]
    _, may_fall, _, may_rise = np.split(data.network["state_headroom"], 4, axis=-1)
    given_way = 2 * dispatch["vm_excess_pu"]  # of the squared voltage
    below = np.sqrt(np.maximum(u - may_fall - given_way, 0)) - dispatch["vm_pu"]
    above = dispatch["vm_pu"] - np.sqrt(u + may_rise + given_way)
    dispatch["beyond_vm_pu"] = np.fmax(np.maximum(below, above), 0)
    limit_mva = data.network["limit_mva"]
    dispatch["beyond_current"] = np.fmax(dispatch["current_mva"] / np.where(limit_mva > 0, limit_mva, np.inf) - 1, 0)


def columns(ac: AcData, problem: Problem) -> Columns:
    """Return the new result columns, and those of the DC model that change their meaning."""
    grid = Grid.of(problem)
    tables = {"bus": _bus_columns(grid)}
    for table, (_, far_end) in BRANCH_ENDS.items():
        if table != "switch" or any(part == "switch" for part, _ in grid.keys):
            tables[table] = _branch_columns(grid, problem.labels[table], table, far_end)
    windings = [_branch_columns(grid, problem.labels["trafo3w"], f"trafo3w_{name}", "to") for name in WINDINGS]

    def over_windings(name: str, combine: np.ufunc) -> Column:
        return Column(lambda d: combine.reduce([winding[name].read(d) for winding in windings]), is_linear=False)

    tables["trafo3w"] = {
        "p_mv_mw": windings[1]["p_to_mw"],
        "p_lv_mw": windings[2]["p_to_mw"],
        "loading_percent": over_windings("loading_percent", np.fmax),
        "pl_mw": over_windings("pl_mw", np.add),
    }
    return tables


def warnings(problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
    unserved_mwh = energy["unserved_loss_mw"].sum()
    if not noticeable(problem, unserved_mwh):
        return []
    return [
        f"{unserved_mwh:.4g} MWh of the network's losses cannot be supplied even with all load shed. They are charged "
        "at twice the highest shedding price. Give the island more supply."
    ]


def _bus_columns(grid: Grid) -> dict[str, Column]:
    node = grid.node_of_bus
    reference = np.where(node >= 0, grid.reference[grid.island[node]], -1)

    def own(name: str, has_quantiles: bool = False) -> Column:
        return Column(lambda dispatch: gather(dispatch[name], node, np.nan), has_quantiles=has_quantiles)

    def congestion_price(dispatch: Dispatch) -> np.ndarray:
        rest = dispatch["price"] - dispatch["loss_price"] - dispatch["voltage_price"]
        return gather(rest, node, np.nan) - gather(dispatch["price"], reference, np.nan)

    return {
        "lam_p_congestion": Column(congestion_price),
        "lam_p_loss": own("loss_price"),
        "lam_p_voltage": own("voltage_price"),
        "vm_pu": own("vm_pu", has_quantiles=True),
        "vm_excess_pu": own("vm_excess_pu"),
    }


def _branch_columns(grid: Grid, labels: np.ndarray, part: str, far_end: str) -> dict[str, Column]:
    branch = positions(labels, grid.keys, part)
    rating = gather(grid.rating_mw, branch, 1)
    absent = np.nan if part == "switch" else 0.0
    return {
        f"p_{far_end}_mw": Column(lambda dispatch: gather(dispatch["pl_mw"] - dispatch["flow_mw"], branch, absent)),
        "loading_percent": Column(lambda dispatch: 100 * gather(dispatch["current_mva"], branch, absent) / rating),
        "pl_mw": Column(lambda dispatch: gather(dispatch["pl_mw"], branch, absent)),
    }
