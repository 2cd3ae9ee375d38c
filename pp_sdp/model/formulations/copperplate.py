"""Leave out the network, so that each island is one node."""

from collections import defaultdict

import pyomo.core as pyo

from pp_sdp.model.components.network import Grid
from pp_sdp.model.problem import Problem


def declare(model: pyo.ConcreteModel, problem: Problem) -> None:
    model.del_component(model.flow_mw)


def constrain(model: pyo.ConcreteModel, problem: Problem) -> None:
    members = defaultdict(list)
    for node, island in zip(model.nodes, Grid.of(problem).island.tolist(), strict=True):
        members[island].append(node)
    model.island_balance = pyo.Constraint(
        list(members), model.steps, rule=lambda m, i, t: pyo.quicksum(m.injection_mw[n, t] for n in members[i]) == 0
    )
