"""Model everything that generates or consumes, within its limits. What it cannot help doing may be shed or dumped."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from pp_sdp.errors import listing
from pp_sdp.model.component import Component, NotInPolicy, Term, noticeable
from pp_sdp.model.components.network import Grid
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues, Varying

DEFAULT_PENALTY = 10_000.0  # EUR/MWh, for load that is shed and surplus that is dumped
_ADVICE = (
    "{}, which the net with idle storages would need, at the default price of {:g} EUR/MWh. Set {} to its real cost."
)
# By table: 1 if pandapower counts generation as positive, and -1 if consumption.
SIGNS = {
    **dict.fromkeys(("gen", "sgen", "ext_grid", "asymmetric_sgen"), 1),
    **dict.fromkeys(("load", "storage", "motor", "shunt", "ward", "xward", "asymmetric_load"), -1),
}


@dataclass(frozen=True, eq=False)
class Units(Component):
    """These are the units of all tables, each with the sign that pandapower gives it."""

    title = "units"
    values_per_item = 4

    keys: NotInPolicy[list[tuple[str, int]]]  # table and label
    bus: NotInPolicy[np.ndarray]  # a row of net.bus
    curtailable: NotInPolicy[np.ndarray]
    # These four follow from the limits.
    fixed: NotInPolicy[np.ndarray]
    may_rest: NotInPolicy[np.ndarray]  # whether 0 is within its limits whatever they follow, as for a storage
    may_shed: NotInPolicy[np.ndarray]  # whether its limits can force it to consume
    may_dump: NotInPolicy[np.ndarray]  # whether they can force it to generate
    node: np.ndarray
    sign: np.ndarray
    min_mw: Varying
    max_mw: Varying
    cap_mw: Varying  # a second upper limit: a PV plant's inverter
    idle_mw: np.ndarray  # what a DC line draws whatever it carries
    shedding_price: np.ndarray
    default_shedding_price: NotInPolicy[float]
    dump_price: np.ndarray  # by node

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def position(self) -> dict[tuple[str, int], int]:
        return {key: index for index, key in enumerate(self.keys)}

    @cached_property
    def dump_nodes(self) -> np.ndarray:
        return np.unique(self.node[self.may_dump])

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        node_names = Grid.of(problem).node_names
        model.units = pyo.Set(dimen=2, initialize=self.keys)
        model.sheddable = pyo.Set(dimen=2, initialize=[self.keys[unit] for unit in np.flatnonzero(self.may_shed)])
        model.dumping = pyo.Set(dimen=1, initialize=[node_names[node] for node in self.dump_nodes])
        model.p_mw = pyo.Var(model.units, model.steps)
        model.shed_mw = pyo.Var(model.sheddable, model.steps)
        model.dump_mw = pyo.Var(model.dumping, model.steps)

    def injections(self, model: pyo.ConcreteModel, problem: Problem) -> Iterator[tuple[int | str, int, Term]]:
        node_names = Grid.of(problem).node_names
        for (key, node, sign), t in product(zip(self.keys, self.node, self.sign.tolist(), strict=True), model.steps):
            yield node_names[node], t, sign * model.p_mw[key, t]
            if key in model.sheddable:
                yield node_names[node], t, model.shed_mw[key, t]
        for (name, t), dump in model.dump_mw.items():
            yield name, t, -dump

    def penalties(self, problem: Problem) -> list[Penalty]:
        price = self.shedding_price[self.may_shed]
        advice = _ADVICE.format("shedding", self.default_shedding_price, "net.load['shedding_eur_per_mwh']")
        shedding = Penalty(
            "shedding", "shed_mw", problem.step_hours * price, price == self.default_shedding_price, advice
        )
        return [shedding, self.dumping_penalty(problem, "dump_mw", self.dump_nodes)]

    def dumping_penalty(self, problem: Problem, variable: str, nodes: np.ndarray) -> Penalty:
        price = self.dump_price[nodes]
        advice = _ADVICE.format("dumping", DEFAULT_PENALTY, "net.bus['dump_eur_per_mwh']")
        return Penalty("dumping", variable, problem.step_hours * price, price == DEFAULT_PENALTY, advice)

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        low, high = self.power_limits(drivers)
        forced_load = np.maximum(np.where(self.sign > 0, -high, low)[..., self.may_shed], 0)
        data.bounds["p_mw"] = low, high  # Eq. 19 and 20
        data.bounds["shed_mw"] = 0.0, forced_load + self.idle_mw[self.may_shed]  # Eq. 21
        if len(self.dump_nodes):
            surplus = np.zeros((len(self.dump_nodes), data.n_steps, data.n_cases))
            np.add.at(surplus, self._dump_slot, self._forced_generation(low, high).T)
            data.bounds["dump_mw"] = 0.0, surplus.T

    def pinned(self) -> dict[str, np.ndarray | bool]:
        return {"p_mw": self.fixed}

    def power_limits(self, drivers: DriverValues) -> tuple[np.ndarray, np.ndarray]:
        """Return each unit's lowest and highest power. A draw that makes the two cross is cut to fit."""
        low = self.min_mw.at(drivers.power)
        high = np.minimum(self.max_mw.at(drivers.power), self.cap_mw.at(drivers.power))
        np.minimum(low, 0, out=low, where=self.may_rest)
        np.maximum(high, 0, out=high, where=self.may_rest)
        if (low > high).any():
            low = np.where(self.min_mw.driver > 0, np.minimum(low, high), low)
            high = np.maximum(low, high)
        return low, high

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        grid = Grid.of(problem)
        scheduled = solution.values("p_mw")
        low, high = map(np.asarray, data.bounds["p_mw"])
        shed = np.zeros(scheduled.shape)
        shed[..., self.may_shed] = solution.values("shed_mw")
        dumped = np.zeros((data.n_cases, data.n_steps, grid.n_nodes))
        relief = shed.copy()
        if len(self.dump_nodes):
            dumped[..., self.dump_nodes] = solution.values("dump_mw")
            # A node's surplus is taken from its units in proportion to what each is forced to put in.
            surplus = np.asarray(data.bounds["dump_mw"][1])
            share = np.divide(solution.values("dump_mw"), surplus, out=np.zeros(surplus.shape), where=surplus > 0)
            relief[..., self.may_dump] -= share[..., self._dump_slot] * self._forced_generation(low, high)
        dispatch["p_mw"] = scheduled + self.sign * relief
        dispatch["shed_mw"] = shed
        dispatch["dumped_mw"] = dumped
        dispatch["curtailed_mw"] = np.where(self.curtailable, np.maximum(high - scheduled, 0), 0)
        dispatch["cost_eur"] = problem.step_hours * self.shedding_price * shed  # later components add theirs
        # An island in which nothing can move has no price.
        can_move = ~self.fixed | self.may_shed | self.may_dump
        dispatch["price"][..., ~np.isin(grid.island, grid.island[self.node[can_move]])] = np.nan

    def columns(self, problem: Problem) -> Columns:
        tables = {table: self.unit_columns(problem, table, table) for table in SIGNS}
        return {"bus": self._bus_columns(problem), **tables}

    def unit_columns(self, problem: Problem, table: str, part: str) -> dict[str, Column]:
        """Return the columns of the units of one part, by the rows of `table`."""
        unit = positions(problem.labels[table], self.keys, part)
        node = np.where(unit >= 0, self.node[unit], -1)
        mwh_sold_per_mw = self.sign[unit] * problem.step_hours

        def own(name: str) -> Column:
            return Column(lambda dispatch: gather(dispatch[name], unit))

        def revenue(dispatch: Dispatch) -> np.ndarray:
            price = np.nan_to_num(gather(dispatch["price"], node))  # where there is no price, nothing flows
            return mwh_sold_per_mw * gather(dispatch["p_mw"], unit) * price + 0.0

        columns = {"p_mw": own("p_mw")}
        if part == "load" or self.may_shed[unit[unit >= 0]].any():
            columns["shed_mw"] = own("shed_mw")
        if part == "sgen":
            columns["curtailed_mw"] = own("curtailed_mw")
        return columns | {"cost_eur": own("cost_eur"), "revenue_eur": Column(revenue, is_linear=False)}

    def totals(self, energy: dict[str, np.ndarray]) -> dict[str, float]:
        return {
            "energy_not_served_mwh": energy["shed_mw"].sum(),
            "curtailed_mwh": energy["curtailed_mw"].sum(),
            "dumped_mwh": energy["dumped_mw"].sum(),
        }

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        found = []
        is_shed = noticeable(problem, energy["shed_mw"]) & (self.shedding_price == self.default_shedding_price)
        if is_shed.any():
            where = listing("{} {}".format(*self.keys[unit]) for unit in np.flatnonzero(is_shed))
            found.append(
                f"{energy['shed_mw'][is_shed].sum():.4g} MWh of load is shed at the default price of "
                f"{self.default_shedding_price:g} EUR/MWh, at {where}. Either its island lacks supply, or branch "
                "limits force it: look for a high shadow_price_eur_per_mwh in the branches' results. Set "
                "net.load['shedding_eur_per_mwh'] to the real cost of shedding."
            )
        is_dumped = noticeable(problem, energy["dumped_mw"])
        if is_dumped.any():
            where = listing(Grid.of(problem).node_names[node] for node in np.flatnonzero(is_dumped))
            found.append(
                f"{energy['dumped_mw'].sum():.4g} MWh of surplus that nobody can take is dumped at a penalty, at bus "
                f"{where}. See res_sdp_bus.dumped_mw. If a unit may be curtailed, set its controllable to True."
            )
        return found

    @cached_property
    def _dump_slot(self) -> np.ndarray:
        """Return the place among `dump_nodes` of the node of each unit that may dump."""
        return np.searchsorted(self.dump_nodes, self.node[self.may_dump])

    def _forced_generation(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the MW that the units that may dump cannot help putting in."""
        dumps = self.may_dump
        return np.maximum(np.where(self.sign[dumps] > 0, low[..., dumps], -high[..., dumps]), 0)

    def _bus_columns(self, problem: Problem) -> dict[str, Column]:
        grid = Grid.of(problem)
        node_names = np.array([grid.node_names[node] for node in grid.node_of_bus], dtype=object)
        # What a node dumps stands at the bus that gives it its name.
        own_node = np.where(node_names == problem.labels["bus"], grid.node_of_bus, -1)
        cells = self.bus, np.arange(len(self))
        units_at_bus = sparse.csr_array((np.ones(len(self)), cells), shape=(len(own_node), len(self)))

        def by_bus(values: np.ndarray) -> np.ndarray:
            return (units_at_bus @ values.reshape(-1, len(self)).T).T.reshape(*values.shape[:-1], -1)

        return {
            "p_mw": Column(lambda dispatch: by_bus(-self.sign * dispatch["p_mw"])),
            "shed_mw": Column(lambda dispatch: by_bus(dispatch["shed_mw"])),
            "dumped_mw": Column(lambda dispatch: gather(dispatch["dumped_mw"], own_node)),
        }
