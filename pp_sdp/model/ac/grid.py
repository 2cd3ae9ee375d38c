"""Model voltages, currents and losses, as changes from each step's operating point.

The losses at that point are a load at the reference. Their change is priced there and stays out of the balance, so no
dispatch can lose more than its flows do.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from pp_sdp.model.ac import results
from pp_sdp.model.ac.data import AcData
from pp_sdp.model.ac.flow import product
from pp_sdp.model.ac.limits import polygon_size
from pp_sdp.model.ac.operating_point import OperatingPoints
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.component import Term
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.units import Units
from pp_sdp.model.components.user_data import UserData
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Columns, Dispatch, SolvedStage, gather
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues

_LEAST_LOSS_PRICE = 0.1  # EUR/MWh on the squares: at a price of 0 or less, they still keep a dispatch near its point
_NO_SHEDDING_MARKUP = 2  # losses go unserved only when all load is shed


@dataclass(frozen=True, eq=False)
class AcGrid(AcData):
    """The solver adds its limits as they bind, from `AcLimits`."""

    title = "AC network"
    named_rows = ("loss_square",)
    values_per_item = 10

    def at(self, problem: Problem, points: OperatingPoints) -> Problem:
        """Return `problem` about other operating points.

        They change only bounds and costs, so its programs still serve.
        """
        moved = replace(self, points=points)
        vars(moved)["squares"] = self.squares  # they do not depend on the points
        return replace(problem, components=problem.components | {AcGrid: moved})

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        grid = Grid.of(problem)
        model.islands = pyo.Set(dimen=1, initialize=range(len(grid.reference)))
        model.guarded_nodes = pyo.Set(dimen=1, initialize=[grid.node_names[node] for node in self.limits.guarded])
        model.squares = pyo.Set(dimen=1, initialize=range(len(self.squares)))
        model.segments = pyo.Set(dimen=2, initialize=list(np.ndindex(self.squares.slopes.shape)))
        model.voltage_excess_mw = pyo.Var(model.guarded_nodes, model.steps, bounds=(0, None))
        model.loss_mw = pyo.Var(model.islands, model.steps)
        model.unserved_loss_mw = pyo.Var(model.islands, model.steps)
        model.loss_offset = pyo.Var(model.islands, model.steps, bounds=(1, 1))  # its cost is the losses' constant
        model.square_offset_mw = pyo.Var(model.squares, model.steps)
        model.flow_offset_mw = pyo.Var(model.branches, model.steps)  # these two serve only a user's constraints
        model.angle_offset_rad = pyo.Var(model.nodes, model.steps)
        widths = self.squares.widths_mw
        model.segment_mw = pyo.Var(model.segments, model.steps, bounds=lambda _, k, s, t: (0, float(widths[k, s])))
        model.no_mvar = pyo.Var(model.steps, bounds=(0, 0))  # stands at the nodes that have no reactive power

    def injections(self, model: pyo.ConcreteModel, problem: Problem) -> Iterator[tuple[int | str, int, Term]]:
        grid = Grid.of(problem)
        for (island, node), t in itertools.product(enumerate(grid.reference), model.steps):
            if self.is_live[node]:  # elsewhere the price of unserved losses could pass for that of load
                yield grid.node_names[node], t, model.unserved_loss_mw[island, t] - model.loss_mw[island, t]

    def penalties(self, problem: Problem) -> list[Penalty]:
        unserved_price = _NO_SHEDDING_MARKUP * Units.of(problem).shedding_price.max()
        on_losses = "penalty for losses that the net cannot supply when its storages are idle. That part is not money."
        on_voltages = (
            "penalty for voltages that the net cannot keep within their limits when its storages are idle. That part "
            "is not money. For the saving on energy alone, run the study with wider voltage limits."
        )
        return [
            Penalty("unserved losses", "unserved_loss_mw", problem.step_hours * unserved_price, True, on_losses),
            Penalty("voltage excess", "voltage_excess_mw", problem.step_hours * self.excess_price, True, on_voltages),
        ]

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        steps = drivers.power[..., self.step_driver].round().astype(int) - 1
        if (steps == steps[0]).all():
            steps = steps[:1]
        state = self.points.state[steps]
        injection = self.flow.injections(state)
        data.network["state"] = state
        data.network["injection"] = injection
        data.network["state_headroom"] = self._state_headroom(problem, drivers, steps)
        self._fill_currents(data, state)
        self._fill_losses(data, problem, drivers, steps)
        if len(UserData.of(problem)):
            self._fill_offsets(data)

    def pinned(self) -> dict[str, np.ndarray | bool]:
        offsets = ("loss_offset", "square_offset_mw", "flow_offset_mw", "angle_offset_rad")
        return dict.fromkeys(("loss_mw", "no_mvar", *offsets), True)

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        results.read_prices(self, dispatch, problem, data, solution)
        results.read_power_flow(self, dispatch, problem, data, solution)
        results.read_model_errors(self, dispatch, data)

    def columns(self, problem: Problem) -> Columns:
        return results.columns(self, problem)

    def totals(self, energy: dict[str, np.ndarray]) -> dict[str, float]:
        return {"losses_mwh": energy["pl_mw"].sum()}

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        return results.warnings(problem, energy)

    def slack_price(self, problem: Problem, drivers: DriverValues) -> np.ndarray:
        """Return the linear cost of each island's slack, EUR/MWh."""
        return gather(Costs.of(problem).linear.at(drivers.price), self.slack_unit)

    def _fill_currents(self, data: StageData, state: np.ndarray) -> None:
        power = self.flow.end_flows(state)
        limit_mva = np.where(np.isfinite(self.end_rating), np.tile(data.bounds["flow_mw"][1], 2), np.inf)
        data.network["limit_mva"] = np.asarray(data.bounds["flow_mw"][1])
        data.network["end_mva"] = power
        vm_pu = np.sqrt(state[..., len(self) :])
        data.network["end_limit_mva"] = limit_mva * self.rated_shares(vm_pu) * polygon_size(power)
        data.bounds["flow_mw"] = -np.inf, np.inf  # the limit on current takes its place

    def _fill_losses(self, data: StageData, problem: Problem, drivers: DriverValues, steps: np.ndarray) -> None:
        n = len(self)
        points = self.points
        injection = data.network["injection"]
        factors = points.loss_factors[steps]
        price = points.loss_price[steps] + points.follows_slack[steps] * self.slack_price(problem, drivers)
        loss_mw = self.by_island(injection[..., :n] * self.is_live)
        first_order = factors * injection
        square_offset_mw = self.flow.injections(points.loss_state[steps]) @ self.squares.factors.T
        squares_mw = self.squares.losses_mw(injection @ self.squares.factors.T - square_offset_mw)
        second_order = squares_mw @ (self.squares.island[:, None] == np.arange(price.shape[-1]))
        # The constant makes the change in losses cost nothing at the operating point.
        offset_eur = -price * self.by_island(first_order[..., :n] + first_order[..., n:])
        offset_eur -= np.maximum(price, _LEAST_LOSS_PRICE) * second_order
        data.bounds["loss_mw"] = loss_mw, loss_mw
        data.bounds["unserved_loss_mw"] = 0.0, np.maximum(loss_mw, 0)
        data.bounds["square_offset_mw"] = square_offset_mw, square_offset_mw

        input_price = np.zeros((*price.shape[:2], self.limits.n_inputs))
        input_price[..., : 2 * n] = factors * price[..., np.tile(self.flow.grid.island, 2)]
        input_price[..., self.limits.excess.stop :] = offset_eur
        data.network["input_cost"] = problem.step_hours * input_price
        square_price = np.maximum(price, _LEAST_LOSS_PRICE)[..., self.squares.island, None]
        segment_price = (square_price * self.squares.slopes).reshape(*price.shape[:2], -1)
        data.add_cost("segment_mw", problem.step_hours * segment_price)

    def _fill_offsets(self, data: StageData) -> None:
        """Fill in what the flows and angles have beyond the linear model's response to the whole injection."""
        response = self.flow.change(data.network["injection"])
        end_offset_mva = data.network["end_mva"] - product(self.flow.end_power, response)
        flow_offset_mw = end_offset_mva[..., : len(self.flow.grid.keys)].real
        angle_offset_rad = (data.network["state"] - response)[..., : len(self)]
        data.bounds["flow_offset_mw"] = flow_offset_mw, flow_offset_mw
        data.bounds["angle_offset_rad"] = angle_offset_rad, angle_offset_rad

    def _state_headroom(self, problem: Problem, drivers: DriverValues, steps: np.ndarray) -> np.ndarray:
        """Return how far the state may fall from the operating point, and how far it may rise."""
        grid = self.flow.grid
        points = self.points
        below = points.vm_below_pu[steps]
        above = points.vm_above_pu[steps]
        min_u = np.where(self.min_vm_pu > 0, (self.min_vm_pu - below) ** 2, -np.inf)
        max_u = (self.max_vm_pu + above) ** 2
        angle, u = np.split(points.state[steps], 2, axis=-1)
        is_low = points.vm_below_pu.any(axis=0)
        is_high = points.vm_above_pu.any(axis=0)
        if is_low.any() or is_high.any():
            # Where a limit is ever out of reach, it also gives way by as much as an outcome makes the voltage worse.
            lowest, highest = self._reach(problem, drivers)
            expected_lowest, expected_highest = self._reach(problem, expected_drivers(problem, steps))
            fall = np.maximum(expected_highest - highest, 0)
            rise = np.maximum(lowest - expected_lowest, 0)
            min_u = np.where(is_low & (fall > 0), np.minimum(min_u, np.where(below > 0, min_u, u) - fall), min_u)
            max_u = np.where(is_high & (rise > 0), np.maximum(max_u, np.where(above > 0, max_u, u) + rise), max_u)
        parts = np.broadcast_arrays(angle - grid.min_rad, u - min_u, grid.max_rad - angle, max_u - u)
        is_free = np.zeros(2 * len(self), dtype=bool)
        is_free[self.flow.free] = True
        return np.where(np.tile(is_free, 2), np.concatenate(parts, axis=-1), np.inf)

    def _reach(self, problem: Problem, drivers: DriverValues) -> list[np.ndarray]:
        """Return the squared voltages, up to a constant, with all units at their least and at their most injection."""
        units = Units.of(problem)
        low, high = (np.where(np.isfinite(mw), mw, 0) for mw in units.power_limits(drivers))
        found = []
        for p_mw in (np.where(units.sign > 0, low, high), np.where(units.sign > 0, high, low)):
            injection = node_injections(problem, p_mw, Reactive.of(problem).unchosen_mvar(drivers, p_mw))
            found.append(self.flow.change(injection)[..., len(self) :])
        return found


def expected_drivers(problem: Problem, steps: np.ndarray) -> DriverValues:
    """Return the drivers at `steps` (case, step), with each noise at its mean."""
    stages, place = np.unique(problem.stage_of(steps.ravel()), return_inverse=True)
    noise = np.array([problem.process.mean(stage) for stage in stages.tolist()])
    return problem.drivers.at(steps, noise[place.reshape(steps.shape)])


def node_injections(problem: Problem, p_mw: np.ndarray, q_mvar: np.ndarray) -> np.ndarray:
    """Return the injections of these powers, which are by unit."""
    units = Units.of(problem)
    shape = Grid.of(problem).n_nodes, len(units)
    at_nodes = sparse.csr_array((units.sign, (units.node, np.arange(len(units)))), shape=shape)
    return np.concatenate([product(at_nodes, power) for power in (p_mw, q_mvar)], axis=-1)
