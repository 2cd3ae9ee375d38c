"""Compile the Pyomo model of a stage to matrices. This happens once, and Pyomo stays out of every loop."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException, InvalidConstraintError, InvalidExpressionError
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from pp_sdp.errors import InputError
from pp_sdp.model.data import StageData, stage_data
from pp_sdp.model.extension import Extension
from pp_sdp.model.formulations import lazy_limits
from pp_sdp.model.lazy_limits import LazyLimits
from pp_sdp.model.problem import Problem
from pp_sdp.model.stage import build_stage
from pp_sdp.model.variables import first_case, owner_name, variable_grid
from pp_sdp.solver.matrices import Matrices, UsersRow


def compile_stage(problem: Problem, n_steps: int, formulation: str, extend: Extension | None) -> Matrices:
    data = typical_data(problem, np.arange(n_steps))
    with PauseGC():  # Pyomo makes many objects and next to no garbage
        model = build_stage(problem, data, formulation, extend)
        return _compile(model, problem, data, lazy_limits(problem, formulation))


def typical_data(problem: Problem, steps: np.ndarray) -> StageData:
    """Return the data of `steps` from the initial state, with the mean noise."""
    noise = problem.process.mean(int(problem.stage_of(steps[0])))
    return stage_data(problem, steps[None], noise[None], problem.states.initial[None])


def _compile(model: pyo.ConcreteModel, problem: Problem, data: StageData, limits: LazyLimits | None) -> Matrices:
    """Return the matrices of `model`, which was built from `data`. The model is used up."""
    linear, quadratic, offset = _split_objective(model)
    inputs = [] if limits is None else [term for t in model.steps for term in limits.inputs(model, t)]
    # These last rows are no constraints. They only carry the limits' inputs through the compiler.
    model.probe = pyo.Constraint(range(len(inputs)), rule=lambda _, place: inputs[place] == 0)
    form = _standard_form(model)
    n_rows = len(form.rows) - len(inputs)
    constraints = [row[0] for row in form.rows[:n_rows]]

    kinds = problem.states.kinds
    incoming = [variable for kind in kinds for variable in variable_grid(model, kind.before)[0]]
    outgoing = [variable for kind in kinds for variable in variable_grid(model, kind.name)[-1]]
    column = _numbered([*form.columns, *linear, *quadratic, *incoming, *outgoing])
    columns = _columns_by_name(model, column)
    matrix = sparse.csr_array(form.A)
    matrix.resize((len(form.rows), len(column)))

    cost = np.array([linear.get(variable, 0.0) for variable in column])
    for name, price in data.costs.items():
        cost[columns[name]] -= first_case(price, data.n_cases, columns[name].shape)
    lower, upper = np.array([variable.bounds for variable in column], dtype=float).T
    row_lower, row_upper = _row_bounds(form, n_rows)
    return Matrices(
        n_steps=data.n_steps,
        matrix=matrix[:n_rows],
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.where(np.isnan(lower), -np.inf, lower),
        upper=np.where(np.isnan(upper), np.inf, upper),
        cost=cost,
        quadratic=np.array([quadratic.get(variable, 0.0) for variable in column]),
        discount=np.ones(len(column)),
        offset=offset,
        columns=columns,
        rows=_rows_by_name(model, problem, constraints),
        incoming=np.array([column[variable] for variable in incoming], dtype=int),
        outgoing=np.array([column[variable] for variable in outgoing], dtype=int),
        users_rows=_users_rows(model, constraints),
        limits=limits,
        inputs=None if limits is None else matrix[n_rows:],
    )


def _standard_form(model: pyo.ConcreteModel) -> Any:
    try:
        return LinearStandardFormCompiler().write(model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM)
    except (InfeasibleConstraintException, InvalidConstraintError, InvalidExpressionError, ValueError) as error:
        raise InputError(f"extra_constraints: {error} Add only linear constraints that can be met.") from error


def _row_bounds(form: Any, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Pyomo marks a row with -1 for a lower bound, 0 for an equality, 1 for an upper bound, and else a range."""
    kind = np.array([int(row[1]) for row in form.rows[:n_rows]])
    bound = np.asarray(form.rhs, dtype=float)[:n_rows]
    width = np.where(np.abs(kind) > 1, np.asarray(form.rhs_range, dtype=float)[:n_rows], 0)
    return np.where(kind == 1, -np.inf, bound - width), np.where(kind == -1, np.inf, bound)


def _numbered(variables: list[pyo.Var]) -> ComponentMap:
    """Return each distinct variable's column."""
    column = ComponentMap()
    for variable in variables:
        if not variable.is_continuous():
            raise InputError(f"extra_constraints: {variable.name} is an integer. Use continuous variables only.")
        column.setdefault(variable, len(column))
    return column


def _columns_by_name(model: pyo.ConcreteModel, column: ComponentMap) -> dict[str, np.ndarray]:
    columns = {}
    for name in model.component_map(pyo.Var):
        if name not in model.users_components:
            variables = variable_grid(model, name)
            found = [column.get(variable, -1) for variable in variables.ravel()]
            columns[name] = np.array(found, dtype=int).reshape(variables.shape)
    return columns


def _rows_by_name(model: pyo.ConcreteModel, problem: Problem, constraints: list[Any]) -> dict[str, np.ndarray]:
    row = ComponentMap((constraint, index) for index, constraint in enumerate(constraints))
    rows = {}
    for name in (name for component in problem.active for name in component.named_rows):
        constraint = model.component(name)
        items, steps = constraint.index_set().subsets()
        found = [row.get(constraint[i, t], -1) if (i, t) in constraint else -1 for t, i in product(steps, items)]
        rows[name] = np.array(found, dtype=int).reshape(len(steps), len(items))
    return rows


def _users_rows(model: pyo.ConcreteModel, constraints: list[Any]) -> dict[int, UsersRow]:
    if not model.users_components:
        return {}
    users = set(model.users_components)
    return {index: UsersRow(row.name) for index, row in enumerate(constraints) if owner_name(row) in users}


def _split_objective(model: pyo.ConcreteModel) -> tuple[ComponentMap, ComponentMap, float]:
    """Return the linear and the quadratic cost by variable, and the constant."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != pyo.minimize:
        raise InputError("extra_constraints: the model must keep its one objective. Add to model.cost_eur.expr.")
    terms = generate_standard_repn(objectives[0].expr, quadratic=True)
    products = list(zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True))
    only_convex_squares = all(first is second and factor >= 0 for (first, second), factor in products)
    if terms.nonlinear_expr is not None or not only_convex_squares:
        raise InputError("extra_constraints: a cost is not linear. Add only linear terms to model.cost_eur.expr.")
    objectives[0].deactivate()
    linear = ComponentMap(zip(terms.linear_vars, map(float, terms.linear_coefs), strict=True))
    quadratic = ComponentMap((variable, float(factor)) for (variable, _), factor in products)
    return linear, quadratic, float(terms.constant)
