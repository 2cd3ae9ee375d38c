"""Solve the AC power flow of many cases at once, and its linear model: the branch flow model at no load.

A state holds the nodes' angles, and then their squared voltages `u`. An injection holds their MW, and then their Mvar.
Impedances are per unit on 1 MVA.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pp_sdp.model.components.network import Grid

_TOLERANCE = 1e-7  # on the last change of an angle or a squared voltage
_MAX_SWEEPS = 12
_MAX_NEWTON_STEPS = 20
_LOWEST_START = 0.25  # of u: from further down, Newton's method may find the unstable solution
_PLAUSIBLE_U = (0.01, 9.0)
_NODES_AT_ONCE = 30_000  # cases share one sparse factorisation up to this size


@dataclass(frozen=True, eq=False)
class AcNetwork:
    """This is what pandapower's AC model holds beyond the grid.

    Arrays by end have the from ends first, then the to ends.
    """

    r_pu: np.ndarray  # by branch
    x_pu: np.ndarray
    tap: np.ndarray  # the ratio at the from end
    end_g_pu: np.ndarray  # by end: charging and magnetising, behind the tap
    end_b_pu: np.ndarray
    node_g_pu: np.ndarray  # by node: shunts, whose power at 1 p.u. is among the injections
    node_b_pu: np.ndarray
    held_vm_pu: np.ndarray  # by node; 0 where the voltage is free


class AcFlow:
    """Each island's reference takes up its active power, and each node that is held its own reactive power."""

    def __init__(self, grid: Grid, network: AcNetwork) -> None:
        self.grid = grid
        self.network = network
        n = grid.n_nodes
        self.end_node = np.r_[grid.from_node, grid.to_node]
        self._series = 1 / (network.r_pu + 1j * network.x_pu)
        self._node_shunt = network.node_g_pu + 1j * network.node_b_pu
        end_shunt = network.end_g_pu + 1j * network.end_b_pu
        at_end = _selection(self.end_node, n)
        start = _selection(grid.from_node, n)
        end = _selection(grid.to_node, n)

        # The exact model: the current into each end is `_end_admittance` times the nodes' complex voltages.
        ratio = network.tap * np.exp(1j * grid.shift_rad)
        through = _diagonal(self._series) @ (_diagonal(1 / ratio) @ start - end)
        own_shunt = _diagonal(end_shunt / np.r_[network.tap, np.ones(len(ratio))] ** 2) @ at_end
        self._end_admittance = sparse.csr_array(sparse.vstack([_diagonal(1 / ratio.conj()) @ through, -through]))
        self._end_admittance += own_shunt
        self._admittance = sparse.csr_array(at_end.T @ self._end_admittance + _diagonal(self._node_shunt))

        # The linear model: u_from / tap^2 - u_to = 2 (r P + x Q), and angle_from - angle_to - shift = x P - r Q.
        by_angle = _diagonal(-1j / network.tap) @ (start - end)
        by_u = (_diagonal(network.tap**-2.0) @ start - end) / 2
        self.series_power = sparse.csr_array(_diagonal(self._series.conj()) @ sparse.hstack([by_angle, by_u]))
        u_of_state = _selection(n + np.arange(n), 2 * n)
        self.end_power = sparse.csr_array(sparse.vstack([self.series_power, -self.series_power]))
        self.end_power += own_shunt.conj() @ u_of_state
        node_power = at_end.T @ self.end_power + _diagonal(self._node_shunt.conj()) @ u_of_state
        self.matrix = sparse.csr_array(sparse.vstack([node_power.real, node_power.imag]))
        self.free = np.r_[np.setdiff1d(np.arange(n), grid.reference), n + np.flatnonzero(network.held_vm_pu == 0)]
        self._factors = splu(self.matrix[self.free][:, self.free].tocsc())

    def __reduce__(self) -> tuple[type, tuple[Grid, AcNetwork]]:
        return AcFlow, (self.grid, self.network)  # the factors cannot be pickled

    def change(self, injection: np.ndarray) -> np.ndarray:
        """Return the change of state that a change of injection brings in the linear model."""
        return self._solve(injection, "N")

    def factors(self, weights: np.ndarray) -> np.ndarray:
        """Return how weighted sums of the state change with each injection in the linear model."""
        return self._solve(weights, "T")

    def no_load_state(self) -> np.ndarray:
        """Return the state of the linear model at no load."""
        grid = self.grid
        state = np.r_[grid.reference_rad[grid.island], self.network.held_vm_pu**2]
        shift_power = 1j * self._series.conj() * grid.shift_rad / self.network.tap
        at_nodes = _selection(self.end_node, grid.n_nodes).T @ np.r_[shift_power, -shift_power]
        return state - self.change(self.matrix @ state + np.r_[at_nodes.real, at_nodes.imag])

    def injections(self, state: np.ndarray) -> np.ndarray:
        """Return the injections that give this state exactly."""
        voltage = _voltages(state)
        power = voltage * product(self._admittance, voltage).conj() - self.network.node_g_pu
        return np.concatenate([power.real, power.imag], axis=-1)

    def end_flows(self, state: np.ndarray) -> np.ndarray:
        """Return the exact complex power into each end, in MVA."""
        voltage = _voltages(state)
        return voltage[..., self.end_node] * product(self._end_admittance, voltage).conj()

    def solve(self, injection: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Return the exact state for each injection, from a state `near` it, or NaN where the power flow diverges."""
        wanted = injection.reshape(-1, injection.shape[-1])
        start = np.broadcast_to(near, injection.shape).reshape(wanted.shape)
        state = start.copy()
        with np.errstate(all="ignore"):
            # Sweeps with the linear model's one factorisation are far cheaper than Newton's steps, and mostly do.
            slow = self._sweep(wanted, state)
            state[slow] = start[slow] + self.change(wanted[slow] - self.injections(start[slow]))
            u = state[:, self.grid.n_nodes :]
            u[slow] = np.maximum(u[slow], _LOWEST_START)
            for cases in self._batches(slow):
                state[cases] = self._newton(wanted[cases], state[cases])
        return state.reshape(injection.shape)

    def loss_factors(self, state: np.ndarray) -> np.ndarray:
        """Return by case and injection the exact MW lost for one more MW or Mvar, which the reference takes up."""
        n = self.grid.n_nodes
        found = np.zeros(state.shape)
        for cases in self._batches(np.arange(len(state)) if len(self.free) else np.empty(0, dtype=int)):
            jacobian = self._jacobian(state[cases])
            sum_of_mw = np.repeat([1.0, 0.0], n * len(cases))
            free = self._free_places(len(cases))
            factors = self._factorised(jacobian, free).solve((jacobian.T @ sum_of_mw)[free], "T")
            found[cases[:, None], self.free] = factors.reshape(len(cases), -1)
        return found

    def _solve(self, values: np.ndarray, transposed: str) -> np.ndarray:
        rows = values.reshape(-1, values.shape[-1])
        result = np.zeros(rows.shape)
        if len(self.free) and len(rows):
            result[:, self.free] = self._factors.solve(rows[:, self.free].T, transposed).T
        return result.reshape(values.shape)

    def _sweep(self, wanted: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Correct `state` in place. Return the cases that have not converged."""
        waiting = np.arange(len(state))
        for _ in range(_MAX_SWEEPS):
            change = self.change(wanted[waiting] - self.injections(state[waiting]))
            state[waiting] += change
            waiting = waiting[~(np.abs(change).max(axis=1) < _TOLERANCE)]
            if not len(waiting):
                break
        return waiting

    def _newton(self, wanted: np.ndarray, state: np.ndarray) -> np.ndarray:
        solved = np.full(state.shape, np.nan)
        waiting = np.arange(len(state))
        for _ in range(_MAX_NEWTON_STEPS):
            u = state[waiting, self.grid.n_nodes :]
            waiting = waiting[((u > _PLAUSIBLE_U[0]) & (u < _PLAUSIBLE_U[1])).all(axis=1)]
            if not len(waiting):
                break
            mismatch = (wanted[waiting] - self.injections(state[waiting]))[:, self.free]
            try:
                factors = self._factorised(self._jacobian(state[waiting]), self._free_places(len(waiting)))
            except RuntimeError:  # a singular matrix
                break
            change = factors.solve(mismatch.ravel()).reshape(mismatch.shape)
            state[waiting[:, None], self.free] += change
            is_done = np.abs(change).max(axis=1) < _TOLERANCE
            solved[waiting[is_done]] = state[waiting[is_done]]
            waiting = waiting[~is_done]
        return solved

    def _jacobian(self, state: np.ndarray) -> sparse.csr_array:
        """Return the Jacobian of all cases as one net: MW and then Mvar, by angles and then squared voltages."""
        admittance = sparse.csr_array(sparse.kron(sparse.eye_array(len(state)), self._admittance))
        voltage = _voltages(state).ravel()
        own = _diagonal(voltage * (admittance @ voltage).conj())
        mutual = _diagonal(voltage) @ (admittance @ _diagonal(voltage)).conj()
        by_state = sparse.hstack([1j * (own - mutual), (own + mutual) @ _diagonal(0.5 / np.abs(voltage) ** 2)], "csr")
        return sparse.csr_array(sparse.vstack([by_state.real, by_state.imag]))

    def _free_places(self, n_cases: int) -> np.ndarray:
        """Return where the free parts of each case's state stand in `_jacobian`."""
        n = self.grid.n_nodes
        return (
            np.arange(2 * n_cases * n).reshape(2, n_cases, n).swapaxes(0, 1).reshape(n_cases, -1)[:, self.free].ravel()
        )

    @staticmethod
    def _factorised(jacobian: sparse.csr_array, free: np.ndarray) -> SuperLU:
        return splu(jacobian[free][:, free].tocsc())

    def _batches(self, cases: np.ndarray) -> list[np.ndarray]:
        size = max(1, _NODES_AT_ONCE // self.grid.n_nodes)
        return [cases[first : first + size] for first in range(0, len(cases), size)]


def product(matrix: sparse.csr_array, vectors: np.ndarray) -> np.ndarray:
    """Return `matrix` times each vector along the last axis."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return (matrix @ flat.T).T.reshape(*vectors.shape[:-1], matrix.shape[0])


def _voltages(state: np.ndarray) -> np.ndarray:
    angle, u = np.split(state, 2, axis=-1)
    return np.sqrt(u) * np.exp(1j * angle)


def _diagonal(values: np.ndarray) -> sparse.csr_array:
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values), len(values)))


def _selection(places: np.ndarray, size: int) -> sparse.csr_array:
    """Return the matrix that takes these places from a vector."""
    return sparse.csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(len(places), size))
