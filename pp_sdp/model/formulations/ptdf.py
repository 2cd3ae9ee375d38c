"""Formulate the DC power flow in power transfer distribution factors.

Each row is dense, so only the flows and angles that must be in the model are tied to the injections here. The solver
adds the other branches' limits as they bind.
"""

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import has_outages
from pp_sdp.model.formulations import angle, copperplate
from pp_sdp.model.power_flow import PowerFlow
from pp_sdp.model.problem import Problem
from pp_sdp.model.variables import used_indices

declare = angle.declare


def constrain(model: pyo.ConcreteModel, problem: Problem) -> None:
    grid = Grid.of(problem)
    copperplate.constrain(model, problem)
    flows, angles = _named_by_user(model)
    flows |= {grid.keys[i] for i in np.flatnonzero(grid.limit_mw.driver)}
    angles |= {grid.node_names[i] for i in grid.limited_angles}
    model.tied = pyo.ConstraintList()
    _tie(model, problem, flows, angles)
    model.tied_flows = flows


def tie_every_limit(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Complete the model, for a solver that does not add limits itself."""
    grid = Grid.of(problem)
    is_needed = np.isfinite(grid.limit_mw.scale) | has_outages(problem)
    limited = {grid.keys[i] for i in np.flatnonzero(is_needed)}
    _tie(model, problem, limited - model.tied_flows, set())


def _tie(model: pyo.ConcreteModel, problem: Problem, flows: set[tuple[str, int]], angles: set[int | str]) -> None:
    """Define some flows and angles by the injections."""
    if not flows and not angles:
        return
    grid = Grid.of(problem)
    power_flow = PowerFlow(grid)
    idle_angles = power_flow.angles(np.zeros((1, grid.n_nodes)))[0]

    def define(variable: pyo.Var, item: object, factors: np.ndarray, idle: float) -> None:
        for t in model.steps:
            terms = (f * model.injection_mw[n, t] for f, n in zip(factors.tolist(), model.nodes, strict=True) if f)
            model.tied.add(variable[item, t] == float(idle) + pyo.quicksum(terms))

    for i, key in enumerate(grid.keys):
        if key in flows:
            define(model.flow_mw, key, power_flow.ptdf(np.array([i]))[0], power_flow.idle_flows[i])
    for i, node in enumerate(grid.node_names):
        if node in angles:
            define(model.angle_rad, node, power_flow.angle_factors(i), idle_angles[i])


def _named_by_user(model: pyo.ConcreteModel) -> tuple[set[tuple[str, int]], set[int | str]]:
    if not model.users_components:
        return set(), set()
    flows = used_indices(model, model.flow_mw)
    angles = used_indices(model, model.angle_rad)
    return {index[:2] for index in flows}, {index[0] for index in angles}
