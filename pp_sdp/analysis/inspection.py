"""Inspect a net before it is run: its faults, its network matrices and its stage model."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.values import checked_levels
from pp_sdp.checks import FINITE, check_count
from pp_sdp.convert.outages import Contingencies
from pp_sdp.convert.study import to_grid
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages, has_outages
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.data import stage_data
from pp_sdp.model.flow_limits import OutageLimits
from pp_sdp.model.formulations.linear_ac import write_out
from pp_sdp.model.formulations.ptdf import tie_every_limit
from pp_sdp.model.power_flow import PowerFlow
from pp_sdp.model.stage import build_stage
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.storage_values import with_levels
from pp_sdp.run import read_study, with_defaults
from pp_sdp.study.ac.linearisation import linearised


def check_net(
    net: pandapowerNet, *, stage_hours: float = 3, formulation: str = "auto", contingencies: Contingencies = None
) -> list[str]:
    """Check a study for faults in its inputs, without solving it.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.
    stage_hours : float, default 3
        The length of a stage in hours, as in `run_sdp`.
    formulation : str, default "auto"
        The network model for which to check the net, as in `run_sdp`.
    contingencies : str or dict, optional
        The branch outages that the dispatch must withstand, as in `run_sdp`: ``"all"``, or indices by table such as
        ``{"line": [3, 7]}``. By default there are none.

    Returns
    -------
    list of str
        A message for each input that is allowed but probably not intended. Each message is also issued as a
        `StudyWarning`. The list is empty if nothing was found.

    Raises
    ------
    InputError
        If the study cannot be run. The message lists every fault that was found, and any warnings are attached to the
        error as notes.
    """
    given = {"stage_hours": stage_hours, "formulation": formulation, "contingencies": contingencies}
    advice = read_study(net, with_defaults(given))[2]
    for message in advice:
        warnings.warn(message, StudyWarning, stacklevel=2)
    return advice


def susceptance_matrix(net: pandapowerNet) -> pd.DataFrame:
    """Compute the nodal susceptance matrix of the net's DC power flow.

    Apart from the effect of phase shifters, the bus injections equal this matrix times the voltage angles.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.

    Returns
    -------
    DataFrame
        A sparse square matrix in MW per radian, with bus indices as rows and columns. Buses that are joined by closed
        switches appear once, under the first of their indices. The star points of three-winding transformers and the
        open ends of lines appear under names such as ``"inner 7"``.
    """
    grid = to_grid(net)
    labels = pd.Index(grid.node_names, name="bus")
    return pd.DataFrame.sparse.from_spmatrix(PowerFlow(grid).susceptance_matrix, labels, labels)


def ptdf(net: pandapowerNet) -> pd.DataFrame:
    """Compute the power transfer distribution factors (PTDF) of the net's DC power flow.

    A factor is the flow on a branch, in MW from its first bus to its second, for each MW that is injected at a bus and
    withdrawn at the slack bus of the same island.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.

    Returns
    -------
    DataFrame
        A dense matrix with one row per branch in operation, indexed by table name and element index, and one column per
        bus. For example, ``ptdf(net).loc[("line", 3), 5]`` is the factor of line 3 for bus 5.
    """
    grid = to_grid(net)
    live = grid.node_of_bus >= 0
    factors = PowerFlow(grid).ptdf(np.arange(len(grid.keys)))[:, grid.node_of_bus[live]]
    rows = pd.MultiIndex.from_tuples(grid.keys, names=["element", "index"])
    return pd.DataFrame(factors, rows, net.bus.index[live].rename("bus"))


def stage_model(
    net: pandapowerNet,
    stage: int = 0,
    *,
    e_mwh: ArrayLike | None = None,
    noise: Mapping[str, float] | None = None,
    stage_hours: float = 3,
    formulation: str = "angle",
    contingencies: Contingencies = None,
    extra_constraints: ExtraConstraints | None = None,
) -> pyo.ConcreteModel:
    """Build the Pyomo model of one stage, so that you can inspect it or pass it to another solver.

    The model gives no value to the energy that is left at the end of the stage, so the net need not have been solved.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.
    stage : int, default 0
        The number of the stage, counted from 0.
    e_mwh : float or array_like, optional
        The level of each optimised storage at the start of the stage, in MWh. By default the levels follow from
        ``net.storage.soc_percent``.
    noise : dict, optional
        The value of each noise in this stage, by name. A noise that is left out takes its mean.
    stage_hours : float, default 3
        The length of a stage in hours, as in `run_sdp`.
    formulation : str, default "angle"
        The network model, as in `run_sdp`. With ``"linear_ac"``, the power flow is linearised at the operating points
        that a run on an infinite horizon would use.
    contingencies : str or dict, optional
        The branch outages that the dispatch must withstand, as in `run_sdp`: ``"all"``, or indices by table such as
        ``{"line": [3, 7]}``. By default there are none.
    extra_constraints : callable, optional
        A function ``extra_constraints(model, net)`` that adds linear constraints and costs, as in `run_sdp`.

    Returns
    -------
    pyomo.ConcreteModel
        The optimisation model of the stage, not yet solved.
    """
    given = {"stage_hours": stage_hours, "formulation": formulation, "contingencies": contingencies}
    problem, settings, _ = read_study(net, with_defaults(given | {"extra_constraints": extra_constraints}))
    check_count("stage", stage, 0, problem.n_stages - 1)
    if settings.is_ac:
        problem = linearised(problem, settings.objective.horizon, settings.extend)
    process = problem.process
    state = problem.states.initial[None]
    if e_mwh is not None:
        levels = checked_levels(problem, e_mwh, list(range(len(Storages.of(problem)))))
        state = with_levels(problem, problem.states.initial, levels[:1])
    draw = process.mean(stage)
    for name, value in (noise or {}).items():
        if name not in process.names:
            raise InputError(f"noise: nothing in the net follows {name!r}. Give one of {listing(process.names)}.")
        draw[process.names.index(name)] = FINITE.check(f"noise: {name}", value)
    data = stage_data(problem, problem.steps(stage)[None], draw[None], state)
    model = build_stage(problem, data, "angle" if formulation == "auto" else formulation, settings.extend)
    if formulation == "ptdf":
        tie_every_limit(model, problem)
    if settings.is_ac:
        write_out(model, problem, data)
    if has_outages(problem):
        OutageLimits(Grid.of(problem), Outages.of(problem), None).add_all(model, data)
    return model
