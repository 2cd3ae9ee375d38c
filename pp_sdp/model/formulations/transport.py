"""Flows keep to their limits, but take any route they like."""

from collections import defaultdict
from itertools import product

import pyomo.core as pyo

from pp_sdp.model.components.network import Grid
from pp_sdp.model.problem import Problem


def declare(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Declare nothing, since this formulation needs only the flows."""


def constrain(model: pyo.ConcreteModel, problem: Problem) -> None:
    grid = Grid.of(problem)
    leaving = defaultdict(list)
    for (key, start, end), t in product(zip(grid.keys, grid.from_node, grid.to_node, strict=True), model.steps):
        leaving[grid.node_names[start], t].append(model.flow_mw[key, t])
        leaving[grid.node_names[end], t].append(-model.flow_mw[key, t])
    model.node_balance = pyo.Constraint(  # Eq. 18
        model.nodes, model.steps, rule=lambda m, node, t: m.injection_mw[node, t] == sum(leaving[node, t])
    )
