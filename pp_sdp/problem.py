"""A study as frozen plain arrays. Everything after the converter works on these alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_sdp.uncertainty.process import Process

DEFAULT_PENALTY = 10_000.0  # EUR/MWh, for load that is shed and surplus that is dumped


@dataclass(frozen=True, eq=False)
class Varying:
    """One input of several items, each a constant times a driver. Driver 0 is always 1."""

    scale: np.ndarray
    driver: np.ndarray

    @classmethod
    def constant(cls, values: np.ndarray) -> "Varying":
        return cls(np.asarray(values, dtype=float), np.zeros(len(values), dtype=int))

    @classmethod
    def join(cls, parts: list["Varying"]) -> "Varying":
        parts = [cls.constant(np.empty(0)), *parts]
        return cls(np.concatenate([part.scale for part in parts]), np.concatenate([part.driver for part in parts]))

    def __getitem__(self, items: np.ndarray) -> "Varying":
        return Varying(self.scale[items], self.driver[items])

    def times(self, factor: np.ndarray | float) -> "Varying":
        return Varying(self.scale * factor, self.driver)

    def where(self, mask: np.ndarray, other: "Varying") -> "Varying":
        """These items where `mask` holds, and the other's elsewhere."""
        return Varying(np.where(mask, self.scale, other.scale), np.where(mask, self.driver, other.driver))

    def at(self, drivers: np.ndarray) -> np.ndarray:
        return self.scale * drivers.take(self.driver, axis=-1)


@dataclass(frozen=True, eq=False)
class Drivers:
    """Every product of a profile and a noise that some input follows."""

    profiles: np.ndarray  # by step and driver
    noise: np.ndarray  # by driver: a column of a draw, or -1 for none

    def at(self, steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Values by case, step and driver, for `steps` (case, step) and `noise` (case, name)."""
        factors = np.hstack([noise, np.ones((len(noise), 1))])[:, self.noise]
        return self.profiles[steps] * factors[:, None, :] + 0.0  # adding 0 makes -0.0 and 0.0 the same bytes


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes and live branches. Buses joined by a closed switch share a node; star points and open ends add nodes."""

    node_of_bus: np.ndarray  # by row of net.bus; -1 if out of service
    node_names: list[int | str]
    island: np.ndarray  # by node
    reference: np.ndarray  # by island: the node whose angle is fixed
    reference_rad: np.ndarray
    min_rad: np.ndarray  # by node
    max_rad: np.ndarray
    keys: list[tuple[str, int]]  # by branch: table and label
    from_node: np.ndarray
    to_node: np.ndarray
    susceptance: np.ndarray  # MW per radian
    shift_rad: np.ndarray
    rating_mw: np.ndarray  # the flow at a loading of 100%
    limit_mw: Varying

    @property
    def n_nodes(self) -> int:
        return len(self.island)


@dataclass(frozen=True, eq=False)
class Units:
    """Everything that puts power into a node or takes it out, each with the sign that pandapower gives it."""

    keys: list[tuple[str, int]]  # table and label
    bus: np.ndarray  # a row of net.bus
    node: np.ndarray
    sign: np.ndarray  # 1 if positive power is generation, -1 if it is consumption
    min_mw: Varying
    max_mw: Varying
    cap_mw: Varying  # a second upper limit: a PV plant's inverter
    fixed: np.ndarray
    curtailable: np.ndarray
    idle_mw: np.ndarray  # what a DC line draws whatever it carries
    shedding_price: np.ndarray
    may_shed: np.ndarray  # whether its limits can force it to consume
    may_dump: np.ndarray  # whether they can force it to generate

    @cached_property
    def dump_nodes(self) -> np.ndarray:
        return np.unique(self.node[self.may_dump])

    @cached_property
    def dump_slot(self) -> np.ndarray:
        """For each unit that may dump, its node's place among `dump_nodes`."""
        return np.searchsorted(self.dump_nodes, self.node[self.may_dump])

    @cached_property
    def position(self) -> dict[tuple[str, int], int]:
        return {key: index for index, key in enumerate(self.keys)}


@dataclass(frozen=True, eq=False)
class Costs:
    """Cost rates by unit, per hour: a polynomial in its power, plus the highest of some lines."""

    constant: np.ndarray
    linear: Varying
    quadratic: np.ndarray
    lines: dict[int, np.ndarray]  # by unit: rows of slope and intercept
    dump_price: np.ndarray  # by node


@dataclass(frozen=True, eq=False)
class Storages:
    """The storages that are optimised. Their power limits are those of their units."""

    labels: np.ndarray
    unit: np.ndarray
    min_e_mwh: np.ndarray
    max_e_mwh: np.ndarray
    initial_mwh: np.ndarray
    eta_charge: np.ndarray
    eta_discharge: np.ndarray
    retention: np.ndarray  # the share of the energy above the minimum that a step keeps
    wear_price: np.ndarray
    spill_price: np.ndarray
    inflow_mw: Varying
    ideal_mwh: np.ndarray
    deviation_price: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def range_mwh(self) -> np.ndarray:
        return self.max_e_mwh - self.min_e_mwh


@dataclass(frozen=True, eq=False)
class DcLines:
    """Controllable links. Each end is a unit, positive when power goes into the line."""

    labels: np.ndarray
    from_unit: np.ndarray
    to_unit: np.ndarray
    efficiency: np.ndarray
    forward_mw: Varying
    backward_mw: Varying


@dataclass(frozen=True, eq=False)
class Problem:
    """A whole study."""

    step_hours: float
    times: list[str]
    stage_edges: np.ndarray  # the first step of each stage, and the number of steps
    labels: dict[str, np.ndarray]  # every row of each table, in service or not
    grid: Grid
    units: Units
    costs: Costs
    storages: Storages
    dclines: DcLines
    drivers: Drivers
    profile_drivers: dict[str, int] | None  # the profiles that a user's constraints may read; None if there are none
    process: Process
    typical_mw: float  # the size of power that the solver should see as about 100

    @property
    def n_stages(self) -> int:
        return len(self.stage_edges) - 1

    def steps(self, stage: int) -> np.ndarray:
        return np.arange(self.stage_edges[stage], self.stage_edges[stage + 1])
