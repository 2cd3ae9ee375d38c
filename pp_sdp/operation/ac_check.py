"""Replay the policy through pandapower's AC power flow."""

import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet

from pp_sdp.analysis.simulation import simulate
from pp_sdp.convert.replay import net_for_runpp
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.inputs.tables import flags
from pp_sdp.operation.controller import set_points, warn_of_unwritten
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.saved.policy import load_policy

_RATED = ("line", "trafo", "trafo3w")
_LOSSY = (*_RATED, "impedance")
_ROUNDING_MW = 1e-6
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
    """Check the policy's dispatch with a full AC power flow.

    The policy is simulated along one path, and the dispatch of each time step is passed to pandapower's ``runpp``. This
    shows the voltages, loadings and losses that the study's network model ignores or approximates.

    An island that can generate but has no slack is given one, with a warning that names it: its largest gen, or else
    the bus of its largest other source. The power flow obeys ``net.user_pf_options``.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved, with any formulation. It is not changed.
    observed : DataFrame, optional
        Observed values of the noises to replay, with one row per stage or per time step and one column per noise, as in
        `simulate`. By default a random path is drawn.
    seed : int, default 0
        The seed of the random path, which is the first path that `simulate` draws with this seed. It is not used if
        `observed` is given.
    extra_constraints : callable, optional
        The function that was given to `run_sdp` as `extra_constraints`. A saved net cannot hold a function, so pass it
        again if the net was solved in another Python process.

    Returns
    -------
    DataFrame
        One row per time step.

        - ``time`` is the start of the step, and ``converged`` says whether its power flow converged in every
          island that can generate.
        - ``min_vm_pu`` and ``max_vm_pu`` are the lowest and highest voltage in p.u., which occur at the buses
          ``min_vm_bus`` and ``max_vm_bus``.
        - ``max_loading_percent`` is the highest loading, which occurs on ``max_loading_branch``, such as ``"line 3"``.
        - ``pl_mw`` is the total loss in all branches, in MW.

    Raises
    ------
    InputError
        If pandapower cannot run an AC power flow on the net, for example because a line has no resistance data.
    """
    if observed is not None and not isinstance(observed, pd.DataFrame):
        raise InputError("check_ac: give observed as one DataFrame, with a row a stage and a column a noise.")
    paths = simulate(net, n_paths=1, seed=seed, observed=observed, extra_constraints=extra_constraints)
    problem = load_policy(net).problem
    warn_of_unwritten(problem, "check_ac")
    values = set_points(net, paths)
    scratch, live_buses, advice = net_for_runpp(net, problem)
    rows = []
    moved: dict[str, None] = {}
    for step in range(len(problem.times)):
        for (element, column), frame in values.items():
            scratch[element].loc[frame.columns, column] = frame.iloc[step].to_numpy()
        rows.append(_power_flow(scratch, live_buses))
        if rows[-1]["converged"]:
            moved |= dict.fromkeys(_moved_units(scratch, live_buses))
    if moved:
        advice.append(
            f"runpp moves {listing(moved)} away from the dispatch, so other powers are checked than the policy's. Set "
            "distributed_slack and enforce_p_lims to False in net.user_pf_options."
        )
    for text in advice:
        warnings.warn(f"check_ac: {text}", StudyWarning, stacklevel=2)
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table.insert(0, "time", problem.times)
    return table.rename_axis("step")


def _moved_units(net: pandapowerNet, live_buses: np.ndarray) -> list[str]:
    """Name the generators whose power in the last power flow is not their set point, although they are no slack."""
    found = []
    for name in ("gen", "sgen"):
        table = net[name]
        change_mw = (net[f"res_{name}"]["p_mw"] - table["p_mw"] * table["scaling"]).abs()
        is_set = table["in_service"] & table["bus"].isin(live_buses) & ~flags(table, "slack", False)
        found += [f"{name} {label}" for label in table.index[is_set & (change_mw > _ROUNDING_MW)]]
    return found


def _power_flow(net: pandapowerNet, live_buses: np.ndarray) -> dict[str, Any]:
    try:
        pp.runpp(net, numba=False)  # its compiling is never cached, and would take longer than it saves
    except LoadflowNotConverged:
        return {"converged": False}
    except (ArithmeticError, LookupError, NotImplementedError, UserWarning, ValueError) as error:
        raise InputError(
            f"check_ac: pandapower's runpp cannot run this net ({error}). It needs AC data, and "
            "pandapower.diagnostic helps to find what is missing."
        ) from error
    vm_pu = net.res_bus["vm_pu"]
    if vm_pu[live_buses].isna().any():
        return {"converged": False}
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
