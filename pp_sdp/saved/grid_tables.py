"""Save what a policy keeps of its network model: its outages, or its operating points.

Branches and nodes stand by their places in the grid, which renumbering leaves as they are.
"""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.outages import with_outages
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import get_table
from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.model.ac.operating_point import OperatingPoints
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages
from pp_sdp.model.problem import Problem

GRID_TABLES = ("sdp_outage", "sdp_operating_point", "sdp_loss_price")
_BY_NODE = ["vm_pu", "va_degree", "loss_vm_pu", "loss_va_degree", "vm_below_pu", "vm_above_pu"]
_BY_ISLAND = ["price_eur_per_mwh", "follows_slack"]


def grid_tables(problem: Problem) -> dict[str, pd.DataFrame]:
    if Outages in problem.components:
        return {"sdp_outage": pd.DataFrame({"branch": Outages.of(problem).branches})}
    if AcGrid not in problem.components:
        return {}
    points = AcGrid.of(problem).points
    by_node = *_polar(points.state), *_polar(points.loss_state), points.vm_below_pu, points.vm_above_pu
    by_island = points.loss_price, points.follows_slack
    return {
        "sdp_operating_point": _long_table("node", dict(zip(_BY_NODE, by_node, strict=True))),
        "sdp_loss_price": _long_table("island", dict(zip(_BY_ISLAND, by_island, strict=True))),
    }


def with_saved_outages(net: pandapowerNet, problem: Problem) -> Problem:
    """Branches that the grid no longer has are dropped here, since the fingerprint then refuses the policy."""
    if "sdp_outage" not in net:
        return problem
    branches = np.array(get_table(net, "sdp_outage").get("branch", ()), dtype=int)
    return with_outages(net, problem, branches[branches < len(Grid.of(problem).keys)])


def with_saved_points(net: pandapowerNet, problem: Problem) -> Problem:
    ac = AcGrid.of(problem)
    by_node = _arrays(net, "sdp_operating_point", _BY_NODE, ac.points.vm_below_pu.shape)
    price, follows_slack = _arrays(net, "sdp_loss_price", _BY_ISLAND, ac.points.loss_price.shape)
    state = _state(*by_node[:2])
    loss_state = _state(*by_node[2:4])
    below, above = by_node[4:]
    points = OperatingPoints(state, loss_state, ac.flow.loss_factors(loss_state), below, above, price, follows_slack)
    return ac.at(problem, points)


def _polar(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    angle, u = np.split(state, 2, axis=1)
    return np.sqrt(u), np.degrees(angle)


def _state(vm_pu: np.ndarray, va_degree: np.ndarray) -> np.ndarray:
    return np.hstack([np.radians(va_degree), vm_pu**2])


def _long_table(item: str, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    step, place = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    return pd.DataFrame({"step": step, item: place} | {name: values.ravel() for name, values in columns.items()})


def _arrays(net: pandapowerNet, name: str, columns: list[str], shape: tuple[int, ...]) -> np.ndarray:
    values = get_table(net, name).reindex(columns=columns).to_numpy(dtype=float)
    if len(values) != np.prod(shape) or not np.isfinite(values).all():
        raise InputError(f"net.{name} is missing or incomplete, and the policy needs it. Call run_sdp again.")
    return values.T.reshape(len(columns), *shape)
