"""The network is made linear about the AC power flow of each step at its expected dispatch."""

from dataclasses import dataclass, fields

import numpy as np

from pp_sdp.model.ac.flow import AcFlow


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """The arrays are by step first. The limits and the losses are exact at the `state`.

    The change in losses is expanded about the `loss_state`, which lies near it and stays put in the last rounds.
    """

    state: np.ndarray  # angles and squared voltages
    loss_state: np.ndarray
    loss_factors: np.ndarray  # by injection, at the `loss_state`
    vm_below_pu: np.ndarray  # by node: how far a lower limit that is out of reach is widened
    vm_above_pu: np.ndarray
    loss_price: np.ndarray  # by island, EUR/MWh: the price at the reference, less any part that follows the slack's
    follows_slack: np.ndarray  # by island: 1 where the slack is within its limits, so that its cost sets the price

    @classmethod
    def at_no_load(cls, flow: AcFlow, n_steps: int) -> "OperatingPoints":
        """Return the points at no load, where the search for the real ones starts."""
        by_node = np.zeros((n_steps, flow.grid.n_nodes))
        by_island = np.zeros((n_steps, len(flow.grid.reference)))
        state = np.tile(flow.no_load_state(), (n_steps, 1))
        return cls(state, state, np.zeros(state.shape), by_node, by_node, by_island, by_island + 1)

    def with_steps(self, steps: np.ndarray, **values: np.ndarray) -> "OperatingPoints":
        """Return a copy with other values of some fields at these steps."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        for name, new in values.items():
            arrays[name] = arrays[name].copy()
            arrays[name][steps] = new
        return OperatingPoints(**arrays)
