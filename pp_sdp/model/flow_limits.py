"""Define the limits on the flows of the DC model, in the intact net and after each outage."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages
from pp_sdp.model.data import StageData
from pp_sdp.model.lazy_limits import Broken, LazyLimits, Rows, of_cases, worst_first
from pp_sdp.model.power_flow import PowerFlow

_NEW_LIMITS = 20  # added at a time: most overloads vanish once the worst are mended
_NEW_OUTAGE_LIMITS = 8  # fewer, since neighbouring branches suffer alike from one outage
_CHECKED_VALUES = 2_000_000  # flows after outages are worked out this many at a time


class FlowLimits(LazyLimits):
    """These are the intact net's limits, numbered as its branches are. The inputs are the injections."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.power_flow = PowerFlow(grid)

    def inputs(self, model: pyo.ConcreteModel, step: int) -> list[Any]:
        return [model.injection_mw[node, step] for node in model.nodes]

    def angles(self, inputs: np.ndarray) -> np.ndarray:
        """Return the angles by case, step and node."""
        return self.power_flow.angles(inputs.reshape(-1, self.grid.n_nodes)).reshape(inputs.shape)

    def flows(self, angles: np.ndarray) -> np.ndarray:
        """Return the flows by case, step and branch."""
        return self.power_flow.flows(angles.reshape(-1, self.grid.n_nodes)).reshape(*angles.shape[:2], -1)

    def rows(self, limits: np.ndarray) -> Rows:
        limit_mw = self.grid.limit_mw.scale[limits]
        idle_mw = self.power_flow.idle_flows[limits]
        return Rows(self.power_flow.ptdf(limits), -limit_mw - idle_mw, limit_mw - idle_mw)

    def broken(
        self, inputs: np.ndarray, data: StageData, cases: np.ndarray, watched: tuple[int, ...], tolerance_mw: float
    ) -> Broken:
        limit = self.grid.limit_mw
        unwatched = np.isfinite(limit.scale) & (limit.driver == 0)  # limits that vary are in the model anyway
        unwatched[list(watched)] = False
        if not unwatched.any():
            return Broken([], np.zeros(len(inputs), dtype=bool))
        flows = self.flows(self.angles(inputs))[..., unwatched]
        loading = np.abs(flows) / (limit.scale[unwatched] + tolerance_mw)
        worst = np.flatnonzero(unwatched)[worst_first(loading.max(axis=(0, 1)) - 1, _NEW_LIMITS)]
        return Broken(worst.tolist(), loading.max(axis=(1, 2)) > 1)

    def name(self, limit: int) -> str:
        return "the limit of {} {}".format(*self.grid.keys[limit])


class OutageLimits(LazyLimits):
    """These are the limits after outages, numbered by `Outages.number`, and the `intact` ones if the model lacks them.

    The inputs are then the injections, and otherwise the model's own flows.
    """

    def __init__(self, grid: Grid, outages: Outages, intact: FlowLimits | None) -> None:
        self.intact = intact
        self._grid = grid
        self._outages = outages
        self._factors = outage_factors(PowerFlow(grid), outages)

    def __reduce__(self) -> tuple[type, tuple]:
        return OutageLimits, (self._grid, self._outages, self.intact)  # the factors are quicker to make than to send

    def inputs(self, model: pyo.ConcreteModel, step: int) -> list[Any]:
        if self.intact is not None:
            return self.intact.inputs(model, step)
        return [model.flow_mw[key, step] for key in self._grid.keys]

    def rows(self, limits: np.ndarray) -> Rows:
        branch, outage = self._outages.parts(limits)
        share = np.where(outage >= 0, self._factors[branch, outage], 0)
        own_factors, own_idle = self._flow_terms(branch)
        lost_factors, lost_idle = self._flow_terms(self._outages.branches[outage])
        idle_mw = own_idle + share * lost_idle
        return Rows(own_factors + share[:, None] * lost_factors, -idle_mw, -idle_mw)

    def room(self, data: StageData, limits: np.ndarray, factors: np.ndarray) -> np.ndarray:
        branch, outage = self._outages.parts(limits)
        return np.where(outage >= 0, data.network["outage_limit_mw"][..., branch], self._grid.limit_mw.scale[branch])

    def broken(
        self, inputs: np.ndarray, data: StageData, cases: np.ndarray, watched: tuple[int, ...], tolerance_mw: float
    ) -> Broken:
        flows = inputs if self.intact is None else self.intact.flows(self.intact.angles(inputs))
        limit_mw = of_cases(data.network["outage_limit_mw"], cases) + tolerance_mw
        branch, outage = self._suspects(flows, limit_mw, watched)
        highest = np.zeros(len(branch))
        is_broken = np.zeros(len(flows), dtype=bool)
        size = max(1, _CHECKED_VALUES // flows[..., 0].size)
        for first in range(0, len(branch), size):
            some = slice(first, first + size)
            lost_mw = flows[..., self._outages.branches[outage[some]]]
            after_mw = flows[..., branch[some]] + self._factors[branch[some], outage[some]] * lost_mw
            loading = np.abs(after_mw) / limit_mw[..., branch[some]]
            highest[some] = loading.max(axis=(0, 1))
            is_broken |= loading.max(axis=(1, 2)) > 1
        order = worst_first(highest - 1, len(highest))
        worst_of_each_branch = order[np.sort(np.unique(branch[order], return_index=True)[1])]
        new = self._outages.number(branch, outage)[worst_of_each_branch[:_NEW_OUTAGE_LIMITS]].tolist()
        if self.intact is None:
            return Broken(new, is_broken)
        watched_intact = tuple(limit for limit in watched if limit < len(self._grid.keys))
        intact = self.intact.broken(inputs, data, cases, watched_intact, tolerance_mw)
        # A branch that keeps to its limit after every outage mostly does so in the intact net too.
        return Broken(new or intact.limits, is_broken | intact.cases)

    def name(self, limit: int) -> str:
        (branch,), (outage,) = self._outages.parts(np.array([limit]))
        text = "the limit of {} {}".format(*self._grid.keys[branch])
        if outage < 0:
            return text
        return text + " after the outage of {} {}".format(*self._grid.keys[self._outages.branches[outage]])

    def add_all(self, model: pyo.ConcreteModel, data: StageData) -> None:
        """Write out every limit after an outage on the model's flows, for a solver that does not add limits itself."""
        keys = self._grid.keys
        limit_mw = np.broadcast_to(data.network["outage_limit_mw"][0], (data.n_steps, len(keys)))
        model.after_outage = pyo.ConstraintList()
        for t, branch in np.argwhere(np.isfinite(limit_mw)).tolist():
            for lost, share in zip(self._outages.branches, self._factors[branch].tolist(), strict=True):
                if lost != branch or share != -1:
                    flow = model.flow_mw[keys[branch], t] + share * model.flow_mw[keys[lost], t]
                    model.after_outage.add((-limit_mw[t, branch], flow, limit_mw[t, branch]))

    def _flow_terms(self, branches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the intact net's flows on some branches: their factors on the inputs, and their constants."""
        if self.intact is None:
            return 1.0 * (branches[:, None] == np.arange(len(self._grid.keys))), np.zeros(len(branches))
        return self.intact.power_flow.ptdf(branches), self.intact.power_flow.idle_flows[branches]

    def _suspects(
        self, flows: np.ndarray, limit_mw: np.ndarray, watched: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the unwatched pairs of a branch and an outage that the range of the flows does not clear at once."""
        lowest = flows.min(axis=(0, 1))
        highest = flows.max(axis=(0, 1))
        middle = (highest + lowest) / 2
        reach = (highest - lowest) / 2
        lost = self._outages.branches
        most_mw = np.abs(middle[:, None] + self._factors * middle[lost])
        most_mw += reach[:, None] + np.abs(self._factors) * reach[lost]
        is_suspect = most_mw > limit_mw.min(axis=(0, 1))[:, None]
        is_suspect[lost, np.arange(len(lost))] &= self._outages.spare_circuits > 0
        branch, outage = self._outages.parts(np.array(watched, dtype=int))
        is_suspect[branch[outage >= 0], outage[outage >= 0]] = False
        branch, outage = np.nonzero(is_suspect)
        return branch, outage


def outage_factors(power_flow: PowerFlow, outages: Outages) -> np.ndarray:
    """Return, by branch and outage, the share of the failing branch's flow that the branch takes on.

    A branch that keeps some circuits counts as if all carried as much as these, so that its limit stays the same.
    """
    grid = power_flow.grid
    lost = outages.branches
    outage = np.arange(len(lost))
    transfer = np.zeros((len(lost), grid.n_nodes))
    transfer[outage, grid.from_node[lost]] += 1
    transfer[outage, grid.to_node[lost]] -= 1
    carried = (power_flow.flows(power_flow.angles(transfer)) - power_flow.idle_flows).T
    carried = carried / (1 + outages.spare_circuits)
    factors = carried / (1 - carried[lost, outage])
    factors[lost, outage] = np.where(outages.spare_circuits > 0, factors[lost, outage], -1)
    return factors
