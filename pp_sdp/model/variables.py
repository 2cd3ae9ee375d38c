"""View the variables of a Pyomo model as arrays."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_variables


def variable_grid(model: pyo.ConcreteModel, name: str) -> np.ndarray:
    """Return one of our variables as an array by step and item. A variable without steps has one row."""
    variable = model.component(name)
    variables = np.empty(len(variable), dtype=object)
    variables[:] = list(variable.values())
    has_steps = any(index is model.steps for index in variable.index_set().subsets())
    return variables.reshape(-1, len(model.steps) if has_steps else 1).T


def priced(model: pyo.ConcreteModel, name: str, price: np.ndarray | float) -> list[Any]:
    """Return the terms of a variable times its `price`, which broadcasts to step and item."""
    variables = variable_grid(model, name)
    prices = np.broadcast_to(price, variables.shape).ravel().tolist()
    return [factor * variable for factor, variable in zip(prices, variables.ravel(), strict=True) if factor]


def first_case(values: np.ndarray | float, n_cases: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return the first case of data that broadcasts to `n_cases` of this shape."""
    return np.broadcast_to(values, (n_cases, *shape))[0]


def used_indices(model: pyo.ConcreteModel, variable: pyo.Var) -> list[tuple]:
    """Return the indices at which a constraint or the objective reads `variable`."""
    components = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    used = (found for component in components for found in identify_variables(component.expr))
    return [found.index() for found in used if found.parent_component() is variable]


def owner_name(item: pyo.Constraint | pyo.Var) -> str:
    """Return the name of the model's own component that holds a constraint or a variable."""
    component = item.parent_component()
    while component.parent_block() is not item.model():
        component = component.parent_block().parent_component()
    return component.local_name
