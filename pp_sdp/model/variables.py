"""Looking up the variables of a Pyomo model."""

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_variables


def variable_grid(model: pyo.ConcreteModel, name: str) -> np.ndarray:
    """One of our variables as an array by step and item."""
    variables = np.empty(len(model.component(name)), dtype=object)
    variables[:] = list(model.component(name).values())
    return variables.reshape(1, -1) if name == "e_before_mwh" else variables.reshape(-1, len(model.steps)).T


def used_indices(model: pyo.ConcreteModel, variable: pyo.Var) -> list[tuple]:
    """The indices at which a constraint or the objective reads `variable`."""
    components = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    return [v.index() for c in components for v in identify_variables(c.expr) if v.parent_component() is variable]
