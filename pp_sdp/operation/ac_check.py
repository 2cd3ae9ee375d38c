"""The policy replayed through pandapower's AC power flow."""

import copy
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet

from pp_sdp.analysis.simulation import simulate
from pp_sdp.errors import InputError
from pp_sdp.operation.controller import set_points, warn_of_unwritten
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.saved import load_policy

_RATED = ("line", "trafo", "trafo3w")
_LOSSY = (*_RATED, "impedance")
_COLUMNS = {
    "converged": bool,
    "min_vm_pu": float,
    "min_vm_bus": "Int64",
    "max_vm_pu": float,
    "max_vm_bus": "Int64",
    "max_loading_percent": float,
    "max_loading_branch": object,
    "pl_mw": float,
}


def check_ac(
    net: pandapowerNet,
    *,
    observed: pd.DataFrame | None = None,
    seed: int = 0,
    extra_constraints: ExtraConstraints | None = None,
) -> pd.DataFrame:
    """Run the policy along one path, and each step's dispatch through pandapower's ``runpp``. The net is not changed.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`, with any formulation.
    observed : DataFrame, optional
        The path to replay, as in `simulate`.
    seed : int
        Without `observed`, the path is the first that `simulate` draws with this seed.
    extra_constraints : function(model, net), optional
        Those of the run. Needed only if the net was solved by another Python process.

    Returns
    -------
    DataFrame
        A row a step, with its ``time`` and whether it ``converged``. ``min_vm_pu`` and ``max_vm_pu`` are the lowest
        and the highest voltage, at ``min_vm_bus`` and ``max_vm_bus``. ``max_loading_percent`` is the highest loading,
        on ``max_loading_branch``, such as ``"line 3"``. ``pl_mw`` is the losses of all branches, MW.
    """
    if observed is not None and not isinstance(observed, pd.DataFrame):
        raise InputError("check_ac: give observed as one DataFrame, with a row a stage and a column a noise.")
    paths = simulate(net, n_paths=1, seed=seed, observed=observed, extra_constraints=extra_constraints)
    problem = load_policy(net).problem
    warn_of_unwritten(problem, "check_ac")
    values = set_points(net, paths)
    scratch = _copy_of_grid(net)
    rows = []
    for step in range(len(problem.times)):
        for (element, column), frame in values.items():
            scratch[element].loc[frame.columns, column] = frame.iloc[step].to_numpy()
        rows.append(_power_flow(scratch))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table.insert(0, "time", problem.times)
    return table.rename_axis("step")


def _copy_of_grid(net: pandapowerNet) -> pandapowerNet:
    lean = copy.copy(net)
    for name in [name for name in net if "sdp_" in name or name == "profiles"]:
        del lean[name]
    lean["controller"] = net.controller.iloc[:0]
    return copy.deepcopy(lean)


def _power_flow(net: pandapowerNet) -> dict[str, Any]:
    try:
        pp.runpp(net, numba=find_spec("numba") is not None)
    except LoadflowNotConverged:
        return {"converged": False}
    except (ArithmeticError, LookupError, NotImplementedError, UserWarning, ValueError) as error:
        raise InputError(
            f"check_ac: pandapower's runpp cannot run this net ({error}). It needs a slack and AC data; "
            "pandapower.diagnostic helps to find what is missing."
        ) from error
    vm_pu = net.res_bus["vm_pu"]
    row = {
        "converged": True,
        "min_vm_pu": vm_pu.min(),
        "min_vm_bus": vm_pu.idxmin(),
        "max_vm_pu": vm_pu.max(),
        "max_vm_bus": vm_pu.idxmax(),
        "pl_mw": sum(net[f"res_{name}"]["pl_mw"].sum() for name in _LOSSY),
    }
    loadings = [
        (percent, f"{name} {label}")
        for name in _RATED
        for label, percent in net[f"res_{name}"]["loading_percent"].items()
        if np.isfinite(percent)
    ]
    if loadings:
        row["max_loading_percent"], row["max_loading_branch"] = max(loadings)
    return row
