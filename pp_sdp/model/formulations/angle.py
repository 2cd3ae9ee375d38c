"""The DC power flow in voltage angles, as in the paper."""

from itertools import product

import pyomo.core as pyo

from pp_sdp.model.formulations import transport
from pp_sdp.problem import Problem


def declare(model: pyo.ConcreteModel, problem: Problem) -> None:
    grid = problem.grid
    limits = dict(zip(grid.node_names, zip(grid.min_rad.tolist(), grid.max_rad.tolist(), strict=True), strict=True))
    model.angle_rad = pyo.Var(model.nodes, model.steps, bounds=lambda _, node, t: limits[node])  # Eq. 17


def constrain(model: pyo.ConcreteModel, problem: Problem) -> None:
    grid = problem.grid
    transport.constrain(model, problem)
    model.ohms_law = pyo.Constraint(model.branches, model.steps)
    for (i, key), t in product(enumerate(grid.keys), model.steps):
        start, end = (model.angle_rad[grid.node_names[node], t] for node in (grid.from_node[i], grid.to_node[i]))
        susceptance, shift = float(grid.susceptance[i]), float(grid.shift_rad[i])
        model.ohms_law[key, t] = model.flow_mw[key, t] == susceptance * (start - end - shift)  # Eq. 15
