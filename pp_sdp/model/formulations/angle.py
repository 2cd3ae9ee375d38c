"""Formulate the DC power flow in voltage angles, as in the paper."""

from itertools import product

import pyomo.core as pyo

from pp_sdp.model.components.network import Grid
from pp_sdp.model.formulations import transport
from pp_sdp.model.problem import Problem


def declare(model: pyo.ConcreteModel, problem: Problem) -> None:
    grid = Grid.of(problem)
    limits = zip(grid.min_rad.tolist(), grid.max_rad.tolist(), strict=True)
    by_node = dict(zip(grid.node_names, limits, strict=True))
    model.angle_rad = pyo.Var(model.nodes, model.steps, bounds=lambda _, node, t: by_node[node])  # Eq. 17


def constrain(model: pyo.ConcreteModel, problem: Problem) -> None:
    grid = Grid.of(problem)
    transport.constrain(model, problem)
    model.ohms_law = pyo.Constraint(model.branches, model.steps)
    for (i, key), t in product(enumerate(grid.keys), model.steps):
        start = model.angle_rad[grid.node_names[grid.from_node[i]], t]
        end = model.angle_rad[grid.node_names[grid.to_node[i]], t]
        difference = start - end - float(grid.shift_rad[i])
        model.ohms_law[key, t] = model.flow_mw[key, t] == float(grid.susceptance[i]) * difference  # Eq. 15
