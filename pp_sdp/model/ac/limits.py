"""Define the limits of the linear AC model on voltages, angles and currents.

Each says that a weighted sum of the state's change from the operating point is at most some headroom. The limits are
numbered by kind: the lower limits of the state, its upper limits, and then the sides of a polygon at each branch end.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from pp_sdp.model.ac.flow import AcFlow, product
from pp_sdp.model.data import StageData
from pp_sdp.model.lazy_limits import Broken, LazyLimits, Rows, of_cases, worst_first

N_SIDES = 32
_SIDE_RAD = 2 * np.pi / N_SIDES
_NORMALS = np.exp(1j * _SIDE_RAD * np.arange(N_SIDES))
_NEW_LIMITS = 3  # added at a time: few, since neighbours along a feeder break their limits together
_LEAST_RESISTANCE = 0.05  # of the reactance: where there is less, reactive power is the measure of a voltage
_NODES_AT_ONCE = 256
_ROUNDING_PU = 1e-7


class AcLimits(LazyLimits):
    """The inputs are the injections, the excess of each `guarded` node, and each island's `loss_offset`.

    Rows are in MW. A voltage counts as the power that would change it by as much if it were put in at its own node.
    """

    def __init__(self, flow: AcFlow, guarded: np.ndarray, steady_mva: np.ndarray) -> None:
        self.flow = flow
        self.guarded = guarded  # the nodes that have voltage limits and are not held
        self.steady_mva = steady_mva  # by end: its limit on current at 1 p.u. if finite and constant, else 0
        self.n_states = 2 * flow.grid.n_nodes
        self.n_inputs = self.n_states + len(guarded) + len(flow.grid.reference)
        self.excess = slice(self.n_states, self.n_states + len(guarded))  # of the inputs

    @cached_property
    def mw_per_unit(self) -> np.ndarray:
        """Return the MW that one unit of each part of the state counts as."""
        flow = self.flow
        n = flow.grid.n_nodes
        scale = np.ones(2 * n)
        scale[:n] = np.maximum(np.abs(flow.matrix.diagonal()[:n]), 1)
        for first in range(0, len(self.guarded), _NODES_AT_ONCE):
            nodes = self.guarded[first : first + _NODES_AT_ONCE]
            factors = np.abs(flow.factors(1.0 * (n + nodes[:, None] == np.arange(2 * n))))
            own = np.arange(len(nodes))
            scale[n + nodes] = 1 / np.maximum(factors[own, nodes], _LEAST_RESISTANCE * factors[own, n + nodes])
        return scale

    def inputs(self, model: pyo.ConcreteModel, step: int) -> list[Any]:
        by_node = (model.injection_mw, model.injection_mvar)
        return [
            *(injection[node, step] for injection in by_node for node in model.nodes),
            *(model.voltage_excess_mw[node, step] for node in model.guarded_nodes),
            *(model.loss_offset[island, step] for island in model.islands),
        ]

    def kinds(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the limits that are on a voltage, and those on a current. The rest are on angles."""
        is_current = limits >= 2 * self.n_states
        return ~is_current & (limits % self.n_states >= self.flow.grid.n_nodes), is_current

    def end_of(self, limits: np.ndarray) -> np.ndarray:
        """Return the branch end of each limit on a current."""
        return (limits - 2 * self.n_states) // N_SIDES

    def weights(self, limits: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return each limit's factors on the state, and on the inputs' excess."""
        flow = self.flow
        is_voltage, is_current = self.kinds(limits)
        place = np.arange(len(limits))
        part = limits % self.n_states
        sign = np.where(limits < self.n_states, -1, 1)
        shape = len(limits), self.n_states
        on_state = _entries(sign * self.mw_per_unit[part], place, part, ~is_current, shape)

        # cos(a) P + sin(a) Q <= limit (vm + (u - u_point) / 2)
        end = np.where(is_current, self.end_of(limits), 0)
        if is_current.any():
            normal = _NORMALS[(limits - 2 * self.n_states) % N_SIDES]
            along = _entries(normal.conj(), place, end, is_current, (len(limits), len(flow.end_node)))
            u_at_end = flow.grid.n_nodes + flow.end_node[end]
            on_state += (along @ flow.end_power).real
            on_state += _entries(-self.steady_mva[end] / 2, place, u_at_end, is_current, shape)
        slot = np.searchsorted(self.guarded, part - flow.grid.n_nodes)
        on_excess = _entries(-np.ones(len(limits)), place, slot, is_voltage, (len(limits), len(self.guarded)))
        return sparse.csr_array(on_state), on_excess

    def rows(self, limits: np.ndarray) -> Rows:
        on_state, on_excess = self.weights(limits)
        factors = np.zeros((len(limits), self.n_inputs))
        factors[:, : self.n_states] = self.flow.factors(on_state.toarray())
        factors[:, self.excess] = on_excess.toarray()
        return Rows(factors, np.full(len(limits), -np.inf), np.zeros(len(limits)))

    def headroom(self, data: StageData, limits: np.ndarray) -> np.ndarray:
        """Return the headroom at the operating point, by case, step and limit."""
        network = data.network
        is_current = self.kinds(limits)[1]
        of_state = network["state_headroom"][..., limits[~is_current]]
        of_state = of_state * self.mw_per_unit[limits[~is_current] % self.n_states]
        end = self.end_of(limits[is_current])
        normal = _NORMALS[(limits[is_current] - 2 * self.n_states) % N_SIDES]
        of_current = network["end_limit_mva"][..., end] - (network["end_mva"][..., end] * normal.conj()).real
        found = np.empty((max(len(of_state), len(of_current)), data.n_steps, len(limits)))
        found[..., ~is_current] = of_state
        found[..., is_current] = of_current
        return found

    def room(self, data: StageData, limits: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return self.headroom(data, limits) + data.network["injection"] @ factors[:, : self.n_states].T

    def broken(
        self, inputs: np.ndarray, data: StageData, cases: np.ndarray, watched: tuple[int, ...], tolerance_mw: float
    ) -> Broken:
        network = {name: of_cases(values, cases) for name, values in data.network.items()}
        change = self.flow.change(inputs[..., : self.n_states] - network["injection"])
        state_excess = self._state_excess(change, inputs, network, tolerance_mw)
        state_excess[..., [limit for limit in watched if limit < 2 * self.n_states]] = 0
        places, numbers, current_excess = self._current_excess(change, network, tolerance_mw)
        is_new = ~np.isin(numbers, watched)

        is_broken = state_excess.max(axis=(1, 2)) > 0
        is_broken[places[is_new]] = True
        # Each branch offers only its worst side, which mostly mends the others.
        order = np.flatnonzero(is_new)[np.argsort(-current_excess[is_new], kind="stable")]
        branch = self.end_of(numbers[order]) % max(len(self.flow.grid.keys), 1)
        worst_sides = numbers[order[np.sort(np.unique(branch, return_index=True)[1])]]
        worst_states = worst_first(state_excess.max(axis=(0, 1)), _NEW_LIMITS)
        return Broken([*worst_states.tolist(), *worst_sides[:_NEW_LIMITS].tolist()], is_broken)

    def name(self, limit: int) -> str:
        grid = self.flow.grid
        is_voltage, is_current = self.kinds(np.array(limit))
        if is_current:
            return "the limit of {} {}".format(*grid.keys[self.end_of(np.array(limit)) % len(grid.keys)])
        return f"the {'voltage' if is_voltage else 'angle'} limits of bus {grid.node_names[limit % grid.n_nodes]}"

    def every_limit(self, data: StageData) -> np.ndarray:
        """Return the numbers of all limits that are finite."""
        of_state = np.flatnonzero(np.isfinite(data.network["state_headroom"][0, 0]))
        ends = np.flatnonzero(np.isfinite(data.network["end_limit_mva"][0, 0]))
        return np.r_[of_state, (2 * self.n_states + N_SIDES * ends[:, None] + np.arange(N_SIDES)).ravel()]

    def _state_excess(
        self, change: np.ndarray, inputs: np.ndarray, network: dict[str, np.ndarray], tolerance_mw: float
    ) -> np.ndarray:
        """Return how far each lower and upper limit of the state is passed."""
        allowed = np.zeros(change.shape) + tolerance_mw / self.mw_per_unit + _ROUNDING_PU
        u = self.flow.grid.n_nodes + self.guarded
        allowed[..., u] += inputs[..., self.excess] / self.mw_per_unit[u]
        return np.concatenate([-change - allowed, change - allowed], axis=-1) - network["state_headroom"]

    def _current_excess(
        self, change: np.ndarray, network: dict[str, np.ndarray], tolerance_mw: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each overload's case, the number of the side that it passes most, and by what share."""
        flow = self.flow
        power = network["end_mva"] + product(flow.end_power, change)
        limit = network["end_limit_mva"] + self.steady_mva / 2 * change[..., flow.grid.n_nodes + flow.end_node]
        limit += tolerance_mw
        cells = np.nonzero(np.abs(power) > limit)
        case, _, end = cells
        side = nearest_side(power[cells])
        excess = (power[cells] * _NORMALS[side].conj()).real - limit[cells]
        is_over = excess > 0
        share = excess / np.maximum(limit[cells], tolerance_mw)
        return case[is_over], (2 * self.n_states + N_SIDES * end + side)[is_over], share[is_over]


def nearest_side(power: np.ndarray) -> np.ndarray:
    """Return the side of the polygon that a complex power points at."""
    return np.round(np.angle(power) / _SIDE_RAD).astype(int) % N_SIDES


def polygon_size(power: np.ndarray) -> np.ndarray:
    """Return the sides' distance from the centre, if the polygon meets the unit circle in the direction of `power`."""
    return np.cos(np.angle(power) - _SIDE_RAD * nearest_side(power))


def _entries(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, kept: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
