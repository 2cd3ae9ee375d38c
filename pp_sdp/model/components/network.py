"""Model nodes and branches: their limits, prices and flows. The formulations tie the flows to the injections."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import Component, NotInPolicy
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues, Varying

WINDINGS = ("hv", "mv", "lv")
BRANCH_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "switch": ("from", "to"), "trafo": ("hv", "lv")}


@dataclass(frozen=True, eq=False)
class Grid(Component):
    """A grid has nodes and live branches.

    Buses joined by a closed switch share a node; star points and open ends add nodes.
    """

    title = "network"
    values_per_item = 2

    node_of_bus: NotInPolicy[np.ndarray]  # by row of net.bus; -1 if out of service
    node_names: NotInPolicy[list[int | str]]
    island: NotInPolicy[np.ndarray]  # by node
    reference: NotInPolicy[np.ndarray]  # by island: the node whose angle is fixed
    reference_rad: NotInPolicy[np.ndarray]
    keys: NotInPolicy[list[tuple[str, int]]]  # by branch: table and label
    rating_mw: NotInPolicy[np.ndarray]  # the flow at a loading of 100%
    min_rad: np.ndarray  # by node
    max_rad: np.ndarray
    from_node: np.ndarray  # by branch
    to_node: np.ndarray
    susceptance: np.ndarray  # MW per radian
    shift_rad: np.ndarray
    limit_mw: Varying

    def __len__(self) -> int:
        return self.n_nodes + len(self.keys)

    @property
    def n_nodes(self) -> int:
        return len(self.island)

    @property
    def limited_angles(self) -> np.ndarray:
        """Return the nodes whose angles have limits, but for the references."""
        limited = np.isfinite(self.min_rad) | np.isfinite(self.max_rad)
        return np.setdiff1d(np.flatnonzero(limited), self.reference)

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        buses = zip(problem.labels["bus"].tolist(), self.node_of_bus, strict=True)
        model.node_of_bus = {bus: self.node_names[node] for bus, node in buses if node >= 0}
        model.nodes = pyo.Set(initialize=self.node_names)
        model.branches = pyo.Set(dimen=2, initialize=self.keys)
        model.flow_mw = pyo.Var(model.branches, model.steps)
        # Held at 0: its reduced cost is the price at the node, whatever the formulation.
        model.extra_load_mw = pyo.Var(model.nodes, model.steps, bounds=(0, 0))

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        limits_vary = self.limit_mw.driver.any()
        limit = np.maximum(self.limit_mw.at(drivers.power if limits_vary else drivers.power[:1, :1]), 0)
        data.bounds["flow_mw"] = -limit, limit  # Eq. 16

    def pinned(self) -> dict[str, np.ndarray | bool]:
        return {"extra_load_mw": True}

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        dispatch["price"] = solution.reduced_costs("extra_load_mw") / problem.step_hours  # the dual of Eq. 18
        if solution.has("angle_rad"):
            dispatch["angle_rad"] = solution.values("angle_rad")
        else:
            dispatch["angle_rad"] = np.full((data.n_cases, data.n_steps, self.n_nodes), np.nan)
        if solution.has("flow_mw"):
            dispatch["flow_mw"] = solution.values("flow_mw")
            dispatch["shadow_price"] = np.abs(solution.reduced_costs("flow_mw")) / problem.step_hours
        else:
            dispatch["flow_mw"] = np.full((data.n_cases, data.n_steps, len(self.keys)), np.nan)
            dispatch["shadow_price"] = dispatch["flow_mw"]

    def columns(self, problem: Problem) -> Columns:
        tables = {"bus": self._bus_columns()}
        for table, ends in BRANCH_ENDS.items():
            tables[table] = self._branch_columns(problem.labels[table], table, ends)
        if not any(part == "switch" for part, _ in self.keys):
            del tables["switch"]
        tables["trafo3w"] = self._trafo3w_columns(problem.labels["trafo3w"])
        return tables

    def _bus_columns(self) -> dict[str, Column]:
        node = self.node_of_bus
        reference = np.where(node >= 0, self.reference[self.island[node]], -1)

        def price(dispatch: Dispatch) -> np.ndarray:
            return gather(dispatch["price"], node, np.nan)

        def energy_price(dispatch: Dispatch) -> np.ndarray:
            return gather(dispatch["price"], reference, np.nan)

        return {
            "lam_p": Column(price, has_quantiles=True),
            "lam_p_energy": Column(energy_price),
            "lam_p_congestion": Column(lambda dispatch: price(dispatch) - energy_price(dispatch)),
            "va_degree": Column(lambda dispatch: np.degrees(gather(dispatch["angle_rad"], node, np.nan))),
        }

    def _branch_columns(self, labels: np.ndarray, part: str, ends: tuple[str, str]) -> dict[str, Column]:
        branch = positions(labels, self.keys, part)
        rating = gather(self.rating_mw, branch, 1)
        absent = np.nan if part == "switch" else 0.0  # the flow through a switch without impedance is not computed

        def flow(dispatch: Dispatch) -> np.ndarray:
            return gather(dispatch["flow_mw"], branch, absent)

        def shadow_price(dispatch: Dispatch) -> np.ndarray:
            return gather(dispatch["shadow_price"], branch, np.nan)

        return {
            f"p_{ends[0]}_mw": Column(flow),
            f"p_{ends[1]}_mw": Column(lambda dispatch: 0.0 - flow(dispatch)),
            "loading_percent": Column(lambda dispatch: 100 * np.abs(flow(dispatch) / rating), is_linear=False),
            "shadow_price_eur_per_mwh": Column(shadow_price),
        }

    def _trafo3w_columns(self, labels: np.ndarray) -> dict[str, Column]:
        windings = [self._branch_columns(labels, f"trafo3w_{winding}", ("from", "to")) for winding in WINDINGS]

        def highest(name: str) -> Column:
            return Column(lambda d: np.fmax.reduce([winding[name].read(d) for winding in windings]), is_linear=False)

        return {
            "p_hv_mw": windings[0]["p_from_mw"],
            "p_mv_mw": windings[1]["p_to_mw"],
            "p_lv_mw": windings[2]["p_to_mw"],
            "loading_percent": highest("loading_percent"),
            "shadow_price_eur_per_mwh": highest("shadow_price_eur_per_mwh"),
        }
