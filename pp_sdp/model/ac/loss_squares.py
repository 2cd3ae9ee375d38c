"""Write the losses' second-order change, sum(r (dP^2 + dQ^2)) over branches, as a few squares of the injections."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.ac.flow import AcFlow, product

_KEPT_SHARE = 0.995  # of the mean loss that changes of the injections over their ranges bring
# Each square is a dense row, and a dozen of them make a large fleet five times slower than four do.
_DENSE_ENTRIES = 400  # an island's squares times its injections that move,
_N_SQUARES = (4, 12)  # but within these limits
_CORNERS = np.array([0, 1 / 54, 1 / 18, 1 / 6, 1 / 2, 1])  # of a square's reach, each way


@dataclass(frozen=True, eq=False)
class LossSquares:
    """The losses rise by the sum of `weight * (factors @ change of injection)^2`, in MW.

    A square is cut into segments, those that rise from 0 first and then those that fall.
    """

    factors: np.ndarray  # by square and injection
    island: np.ndarray
    weight: np.ndarray
    reach_mw: np.ndarray

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def directions(self) -> np.ndarray:
        """Return the sign of each segment."""
        return np.repeat([1.0, -1.0], len(_CORNERS) - 1)

    @property
    def widths_mw(self) -> np.ndarray:
        """Return the widths by square and segment. The last each way has no end."""
        return self.reach_mw[:, None] * np.tile(np.r_[np.diff(_CORNERS)[:-1], np.inf], 2)

    @property
    def slopes(self) -> np.ndarray:
        """Return by square and segment the MW lost for each MW along it."""
        return (self.weight * self.reach_mw)[:, None] * np.tile(_CORNERS[:-1] + _CORNERS[1:], 2)

    def losses_mw(self, change_mw: np.ndarray) -> np.ndarray:
        """Return by square the losses that its segments make of a change."""
        starts_mw = self.reach_mw[:, None] * np.tile(_CORNERS[:-1], 2)
        filled_mw = np.clip(change_mw[..., None] * self.directions - starts_mw, 0, self.widths_mw)
        return (filled_mw * self.slopes).sum(axis=-1)


def loss_squares(flow: AcFlow, ranges: np.ndarray) -> LossSquares:
    """Build the squares from the leading singular vectors of sqrt(r) x flow factors x `ranges`.

    `ranges` are the most that each injection moves.
    """
    grid = flow.grid
    root_r = np.sqrt(np.maximum(flow.network.r_pu, 0))
    moves = np.isin(np.arange(len(ranges)), flow.free) & (ranges > 0)
    factors = []
    islands = []
    weights = []
    for island in np.unique(np.tile(grid.island, 2)[moves]):
        own = np.flatnonzero(moves & (np.tile(grid.island, 2) == island))
        changes = flow.change(ranges * (own[:, None] == np.arange(len(ranges))))
        flows = root_r * product(flow.series_power, changes)
        _, sizes, vectors = np.linalg.svd(np.hstack([flows.real, flows.imag]), full_matrices=False)
        is_needed = np.cumsum(sizes**2) - sizes**2 < _KEPT_SHARE * np.sum(sizes**2)
        most = np.clip(_DENSE_ENTRIES // len(own), *_N_SQUARES)
        for vector in vectors[is_needed][:most]:
            on_p, on_q = np.split(vector, 2)
            row = flow.factors((flow.series_power.T @ (root_r * (on_p - 1j * on_q))).real)
            largest = np.abs(row[own]).max()
            factors.append(row / largest)
            islands.append(island)
            weights.append(largest**2)
    by_square = np.reshape(factors, (len(factors), len(ranges)))
    return LossSquares(by_square, np.array(islands, dtype=int), np.array(weights), np.abs(by_square) @ ranges)
