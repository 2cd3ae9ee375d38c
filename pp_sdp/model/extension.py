"""The user's own constraints, added to the stage model."""

from collections.abc import Callable

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import InputError
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.model.variables import used_indices

Extension = Callable[[pyo.ConcreteModel], None]


def apply_extension(model: pyo.ConcreteModel, problem: Problem, extend: Extension | None) -> None:
    """Call the user's function, and note the names of what it adds as `model.users_components`."""
    model.users_components = []
    if extend is None:
        return
    our_bounds = [(variable, variable.bounds) for variable in model.component_data_objects(pyo.Var)]
    our_names = set(model.component_map())
    extend(model)
    model.changed_bounds = pyo.ConstraintList()
    model.users_components = [name for name in model.component_map() if name not in our_names]
    for variable, bounds in our_bounds:
        _keep_changed_bounds(model, variable, bounds)
    _check_limits_read(model, Units.of(problem))


def _keep_changed_bounds(model: pyo.ConcreteModel, variable: pyo.Var, ours: tuple[float | None, float | None]) -> None:
    """A bound that the user has set becomes a constraint, since the bounds are overwritten at every solve."""
    if variable.fixed:
        lower = upper = variable.value
    else:
        lower = None if variable.lb == ours[0] else variable.lb
        upper = None if variable.ub == ours[1] else variable.ub
    if lower is not None or upper is not None:
        variable.unfix()
        variable.bounds = ours
        model.changed_bounds.add((lower, variable, upper))


def _check_limits_read(model: pyo.ConcreteModel, units: Units) -> None:
    for table, label, _ in used_indices(model, model.max_p_mw):
        if np.isinf(units.max_mw.scale[units.position[table, label]]):
            raise InputError(
                f"extra_constraints reads max_p_mw of {table} {label}, which has none. Give it one, or leave it out."
            )
