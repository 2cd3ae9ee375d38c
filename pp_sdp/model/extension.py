"""Add the user's own constraints to the stage model."""

from collections.abc import Callable

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_variables

from pp_sdp.errors import InputError
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.components.user_states import UserStates
from pp_sdp.model.problem import Problem
from pp_sdp.model.variables import owner_name, used_indices

Extension = Callable[[pyo.ConcreteModel], None]

_OF_A_STORAGE = ("e_mwh", "charge_mw", "discharge_mw", "spill_mw")


def apply_extension(model: pyo.ConcreteModel, problem: Problem, extend: Extension | None) -> None:
    """Call the user's function, and note the names of what it adds as `model.users_components`."""
    model.users_components = []
    if extend is None:
        _check_states_tied(UserStates.of(problem).names, [])
        return
    our_bounds = [(variable, variable.bounds) for variable in model.component_data_objects(pyo.Var)]
    our_names = set(model.component_map())
    extend(model)
    model.changed_bounds = pyo.ConstraintList()
    model.users_components = [name for name in model.component_map() if name not in our_names]
    for variable, bounds in our_bounds:
        _keep_changed_bounds(model, variable, bounds)
    _check_limits_read(model, Units.of(problem))
    _check_inflows_not_tied(model, Storages.of(problem))
    if len(UserStates.of(problem)):
        _check_states_tied(UserStates.of(problem).names, used_indices(model, model.state_after))


def _keep_changed_bounds(model: pyo.ConcreteModel, variable: pyo.Var, ours: tuple[float | None, float | None]) -> None:
    """Turn a bound that the user has set into a constraint, since the bounds are overwritten at every solve."""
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


def _check_states_tied(names: list[str], tied: list) -> None:
    if loose := [name for name in names if name not in tied]:
        raise InputError(
            f"net.sdp_state: nothing says how {loose[0]!r} changes. Give extra_constraints that tie "
            f"model.state_after[{loose[0]!r}] to model.state_before[{loose[0]!r}], or drop the state."
        )


def _check_inflows_not_tied(model: pyo.ConcreteModel, storages: Storages) -> None:
    """Reading an inflow is fine. An equation that can only be meant to set one would bind its other side instead."""
    has_inflow = dict(zip(storages.labels.tolist(), storages.inflow_mw.scale != 0, strict=True))
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if not constraint.equality or owner_name(constraint) not in model.users_components:
            continue
        used = [(owner_name(variable), variable.index()) for variable in identify_variables(constraint.expr)]
        fed = {index[0] for name, index in used if name == "inflow_mw"}
        steered = {index[0] for name, index in used if name in _OF_A_STORAGE}
        steered |= {index[1] for name, index in used if name == "p_mw" and index[0] == "storage"}
        defines_own = any(name in (*model.users_components, "state_after") for name, _ in used)
        if fed - steered and not (defines_own and any(has_inflow[label] for label in fed)):
            raise InputError(
                f"extra_constraints: {constraint.name} ties inflow_mw of storage {min(fed - steered)}, which is an "
                "input and not a decision: it is held at the net's value, and no constraint can change it. To send one "
                "reservoir's outflow to another, use create_cascade. To vary an inflow, use link."
            )
