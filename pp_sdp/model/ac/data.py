"""Define the data of a study's AC network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_sdp.model.ac.flow import AcFlow, AcNetwork, product
from pp_sdp.model.ac.limits import AcLimits
from pp_sdp.model.ac.loss_squares import LossSquares, loss_squares
from pp_sdp.model.ac.operating_point import OperatingPoints
from pp_sdp.model.component import Component, NotInPolicy


@dataclass(frozen=True, eq=False)
class AcData(Component):
    """These are the fields of `AcGrid`, which both its equations and its results read."""

    network: AcNetwork
    min_vm_pu: np.ndarray  # by node; 0 for none
    max_vm_pu: np.ndarray  # infinite for none
    end_rating: np.ndarray  # by end: its limit on current at 1 p.u., as a share of the branch's; infinite for none
    limits_power: np.ndarray  # by end: whether its limit is on apparent power, and not on current
    step_driver: int  # counts the steps from 1, so that no two steps are taken for equal
    # These follow from the above and from the other components.
    limits: NotInPolicy[AcLimits]
    slack_unit: NotInPolicy[np.ndarray]  # by island; -1 for none
    is_live: NotInPolicy[np.ndarray]  # by node: whether its island has any source
    ranges: NotInPolicy[np.ndarray]  # by injection: how far it may move from the operating point
    excess_price: NotInPolicy[float]  # EUR/MWh of `voltage_excess_mw`
    points: NotInPolicy[OperatingPoints]

    def __len__(self) -> int:
        return len(self.min_vm_pu)

    @property
    def flow(self) -> AcFlow:
        return self.limits.flow

    @cached_property
    def squares(self) -> LossSquares:
        return loss_squares(self.flow, self.ranges)

    def rated_shares(self, vm_pu: np.ndarray) -> np.ndarray:
        """Return the MVA that each end may carry at these voltages of the nodes, for each MVA of its branch's limit."""
        return self.end_rating * np.where(self.limits_power, 1, vm_pu[..., self.flow.end_node])

    def by_island(self, values: np.ndarray) -> np.ndarray:
        """Sum values that are by node over each island."""
        island = self.flow.grid.island
        return product(sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island))))), values)
