"""What a solved stage says about every unit, node and branch."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pp_sdp.model.data import StageData, forced_generation
from pp_sdp.problem import DEFAULT_PENALTY, Problem
from pp_sdp.solver.solution import Solution


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Arrays by path, step and item. What a formulation does not compute is NaN."""

    p_mw: np.ndarray  # by unit, after shedding and dumping
    shed_mw: np.ndarray
    curtailed_mw: np.ndarray
    cost_eur: np.ndarray
    price: np.ndarray  # by node
    dumped_mw: np.ndarray
    angle_rad: np.ndarray
    flow_mw: np.ndarray  # by branch
    shadow_price: np.ndarray
    e_mwh: np.ndarray  # by storage
    charge_mw: np.ndarray
    discharge_mw: np.ndarray
    inflow_mw: np.ndarray
    spill_mw: np.ndarray
    smv: np.ndarray
    both_ways_mw: np.ndarray  # by DC line

    def __getitem__(self, paths: np.ndarray) -> "Dispatch":
        if np.array_equal(paths, np.arange(len(self.p_mw))):
            return self
        return Dispatch(*(getattr(self, field.name)[paths] for field in fields(self)))

    def mean(self) -> "Dispatch":
        """Over the paths, as one path."""
        return Dispatch(*(getattr(self, field.name).mean(axis=0, keepdims=True) for field in fields(self)))

    @property
    def size(self) -> int:
        return sum(getattr(self, field.name).size for field in fields(self))

    @classmethod
    def join(cls, parts: Sequence["Dispatch"], axis: int) -> "Dispatch":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], axis) for field in fields(cls)))


def values_per_step(problem: Problem) -> int:
    grid = problem.grid
    return 4 * len(problem.units.keys) + 3 * grid.n_nodes + 2 * len(grid.keys) + 6 * len(problem.storages)


def read_dispatch(problem: Problem, data: StageData, solution: Solution) -> Dispatch:
    units, h = problem.units, problem.step_hours
    scheduled = solution.values("p_mw")
    low, high = (np.asarray(bound) for bound in data.bounds["p_mw"])
    shed, dumped = np.zeros(scheduled.shape), np.zeros((*scheduled.shape[:2], problem.grid.n_nodes))
    shed[..., units.may_shed] = solution.values("shed_mw")
    price, relief = _prices(problem, solution), shed.copy()
    if len(nodes := units.dump_nodes):
        dumped[..., nodes], most = solution.values("dump_mw"), np.asarray(data.bounds["dump_mw"][1])
        # A node's surplus is taken from its units in proportion to what each is forced to put in.
        share = np.divide(dumped[..., nodes], most, out=np.zeros(most.shape), where=most > 0)
        relief[..., units.may_dump] -= share[..., units.dump_slot] * forced_generation(problem, low, high)
    angle, flow, shadow = _network(problem, solution)
    return Dispatch(
        p_mw=scheduled + units.sign * relief,
        shed_mw=shed,
        curtailed_mw=np.where(units.curtailable, np.maximum(high - scheduled, 0), 0),
        cost_eur=_unit_costs(problem, data, solution),
        price=price,
        dumped_mw=dumped,
        angle_rad=angle,
        flow_mw=flow,
        shadow_price=np.abs(shadow) / h,
        e_mwh=solution.values("e_mwh").clip(problem.storages.min_e_mwh, problem.storages.max_e_mwh),
        charge_mw=solution.values("charge_mw") + 0.0,
        discharge_mw=solution.values("discharge_mw") + 0.0,  # no -0.0 in the tables
        inflow_mw=solution.values("inflow_mw"),
        spill_mw=solution.values("spill_mw"),
        smv=0.0 - solution.y[:, solution.program.matrices.rows["energy_balance"]],  # the dual of Eq. 22
        both_ways_mw=np.minimum(solution.values("forward_mw"), solution.values("backward_mw")),
    )


def penalty_costs(problem: Problem, solution: Solution) -> np.ndarray:
    """By case: the cost of shedding, that of dumping, and the part of both that is at the default price."""
    units = problem.units
    shedding_price = units.shedding_price[units.may_shed]
    dump_price = problem.costs.dump_price[units.dump_nodes]
    shedding = problem.step_hours * shedding_price * solution.values("shed_mw").sum(axis=1)
    dumping = problem.step_hours * dump_price * solution.values("dump_mw").sum(axis=1)
    at_default = shedding @ (shedding_price == DEFAULT_PENALTY) + dumping @ (dump_price == DEFAULT_PENALTY)
    return np.column_stack([shedding.sum(axis=1), dumping.sum(axis=1), at_default])


def _prices(problem: Problem, solution: Solution) -> np.ndarray:
    """The dual of Eq. 18, per MWh."""
    units, grid = problem.units, problem.grid
    price = solution.reduced_costs("extra_load_mw") / problem.step_hours
    movable = ~units.fixed | units.may_shed | units.may_dump
    return np.where(np.isin(grid.island, grid.island[units.node[movable]]), price, np.nan)


def _network(problem: Problem, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Angles, flows, and the duals of the branch limits."""
    grid, program = problem.grid, solution.program
    shape = len(solution.x), program.n_steps
    angle, flow = np.full((*shape, grid.n_nodes), np.nan), np.full((*shape, len(grid.keys)), np.nan)
    if "flow_mw" not in program.matrices.columns:
        return angle, flow, flow
    shadow = solution.reduced_costs("flow_mw")
    if program.power_flow is None:
        angle = solution.values("angle_rad") if "angle_rad" in program.matrices.columns else angle
        return angle, solution.values("flow_mw"), shadow
    if watched := list(program.watched):
        rows = solution.y[:, -len(watched) * program.n_steps :]
        shadow[..., watched] = rows.reshape(shape[0], len(watched), -1).transpose(0, 2, 1)
    angle = program.angles(solution.x)
    return angle, program.power_flow.flows(angle.reshape(-1, grid.n_nodes)).reshape(flow.shape), shadow


def _unit_costs(problem: Problem, data: StageData, solution: Solution) -> np.ndarray:
    """Each unit's part of the objective, EUR a step. Dumping belongs to the nodes."""
    costs, units, storages, p = problem.costs, problem.units, problem.storages, solution.values("p_mw")
    rate = costs.constant + costs.quadratic * p**2
    rate[..., list(costs.lines)] += solution.values("piecewise_eur_per_h")
    rate[..., units.may_shed] += units.shedding_price[units.may_shed] * solution.values("shed_mw")
    rate[..., storages.unit] += (
        storages.wear_price * solution.values("discharge_mw")
        + storages.spill_price * solution.values("spill_mw")
        + storages.deviation_price * np.abs(solution.values("e_mwh") - storages.ideal_mwh)
    )
    return problem.step_hours * rate + data.costs["p_mw"] * p
