"""A look at a net before it is run: its faults, its network matrices, its stage model."""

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
from pp_sdp.convert.study import to_grid, to_problem
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.methods.linearisation import linearised
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.data import stage_data
from pp_sdp.model.flow_limits import OutageLimits
from pp_sdp.model.formulations.linear_ac import write_out
from pp_sdp.model.formulations.ptdf import tie_every_limit
from pp_sdp.model.power_flow import PowerFlow
from pp_sdp.model.stage import build_stage
from pp_sdp.policy.settings import ExtraConstraints, Settings, checked_objective
from pp_sdp.results.storage_values import with_levels
from pp_sdp.run import secured


def check_net(
    net: pandapowerNet, *, stage_hours: float = 3, formulation: str = "auto", contingencies: Contingencies = None
) -> list[str]:
    """Check a study without solving it.

    Parameters
    ----------
    net : pandapowerNet
    stage_hours, formulation, contingencies
        As for `run_sdp`.

    Returns
    -------
    list of str
        What is legal but probably not meant. Each is also issued as a `StudyWarning`.

    Raises
    ------
    InputError
        With every fault that was found. The warnings are then the error's notes.
    """
    settings = Settings(stage_hours, checked_objective("finite", 0, 1, None), formulation, None)
    problem, advice = to_problem(net, stage_hours, ac=settings.is_ac)
    advice += secured(net, problem, settings, contingencies)[1]
    for message in advice:
        warnings.warn(message, StudyWarning, stacklevel=2)
    return advice


def susceptance_matrix(net: pandapowerNet) -> pd.DataFrame:
    """The DC susceptance matrix: injections are this matrix times the angles, phase shifts aside.

    Parameters
    ----------
    net : pandapowerNet

    Returns
    -------
    DataFrame
        Sparse, in MW per radian, by bus label. Buses that closed switches join stand once, under the first of their
        labels. Star points and open line ends are called ``"inner 7"`` and the like.
    """
    grid = to_grid(net)
    labels = pd.Index(grid.node_names, name="bus")
    return pd.DataFrame.sparse.from_spmatrix(PowerFlow(grid).susceptance_matrix, labels, labels)


def ptdf(net: pandapowerNet) -> pd.DataFrame:
    """The power transfer distribution factors, as a dense matrix.

    Parameters
    ----------
    net : pandapowerNet

    Returns
    -------
    DataFrame
        The MW on each live branch (rows, by table and label), from its first bus to its second, for each MW put in at
        a bus (columns) and taken out at the slack of its island. One factor is
        ``.loc[("line", 3), bus]``.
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
    """One stage's Pyomo model, to read or to hand to another solver. It puts no value on the energy left at its end.

    Parameters
    ----------
    net : pandapowerNet
    stage : int
    e_mwh : float or array, optional
        The level of each storage at the start, MWh. By default from ``soc_percent``.
    noise : dict, optional
        The draw of each noise. By default its mean.
    stage_hours, formulation, contingencies, extra_constraints
        As for `run_sdp`. Under ``"linear_ac"`` the operating points are those of a run on an infinite horizon.

    Returns
    -------
    pyomo.ConcreteModel
    """
    settings = Settings(stage_hours, checked_objective("finite", 0, 1, None), formulation, extra_constraints)
    problem = to_problem(net, stage_hours, all_profiles=extra_constraints is not None, ac=settings.is_ac)[0]
    problem = secured(net, problem, settings, contingencies)[0]
    check_count("stage", stage, 0, problem.n_stages - 1)
    if settings.is_ac:
        problem = linearised(problem, checked_objective("infinite", 0, 1, None), settings.extension(net), False)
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
    model = build_stage(problem, data, "angle" if formulation == "auto" else formulation, settings.extension(net))
    if formulation == "ptdf":
        tie_every_limit(model, problem)
    if settings.is_ac:
        write_out(model, problem, data)
    if Outages in problem.components:
        OutageLimits(Grid.of(problem), Outages.of(problem), None).add_all(model, data)
    return model
