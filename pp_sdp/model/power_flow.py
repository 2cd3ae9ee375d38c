"""Do the linear algebra of the DC power flow, on sparse factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_sdp.model.components.network import Grid


class PowerFlow:
    """Compute angles and flows from injections. Each island's reference takes up its imbalance.

    Raise RuntimeError if negative reactances make the matrix singular.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        n = len(grid.keys)
        ends = np.tile(np.arange(n), 2), np.r_[grid.from_node, grid.to_node]
        self._incidence = sparse.csr_array((np.repeat([1.0, -1.0], n), ends), shape=(n, grid.n_nodes))
        self._weighted = sparse.csr_array(sparse.diags_array(grid.susceptance, shape=(n, n)) @ self._incidence)
        self.susceptance_matrix = sparse.csc_array(self._incidence.T @ self._weighted)
        self._shift_mw = grid.susceptance * grid.shift_rad
        self._free = np.setdiff1d(np.arange(grid.n_nodes), grid.reference)
        self._factors = splu(self.susceptance_matrix[self._free][:, self._free].tocsc())
        self.idle_flows = self.flows(self.angles(np.zeros((1, grid.n_nodes))))[0]

    def __reduce__(self) -> tuple[type, tuple[Grid]]:
        return PowerFlow, (self.grid,)  # the factors cannot be pickled

    def angles(self, injection_mw: np.ndarray) -> np.ndarray:
        """Return the angles in radians, by case and node."""
        relative = self._solve(injection_mw + self._incidence.T @ self._shift_mw)
        return relative + self.grid.reference_rad[self.grid.island]

    def flows(self, angles: np.ndarray) -> np.ndarray:
        """Return the flows in MW, by case and branch."""
        return (self._weighted @ angles.T).T - self._shift_mw

    def ptdf(self, branches: np.ndarray) -> np.ndarray:
        """Return the flow on some branches for each MW put in at a node."""
        return self._solve(self._weighted[branches].toarray())

    def angle_factors(self, node: int) -> np.ndarray:
        """Return the angle at one node for each MW put in at a node."""
        return self._solve(np.eye(1, self.grid.n_nodes, node))[0]

    def _solve(self, rows: np.ndarray) -> np.ndarray:
        result = np.zeros(rows.shape)
        if len(self._free) and len(rows):
            result[:, self._free] = self._factors.solve(rows[:, self._free].T).T
        return result
