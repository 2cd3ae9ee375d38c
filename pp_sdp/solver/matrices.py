"""A Pyomo stage model compiled to sparse matrices, once."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException, InvalidConstraintError, InvalidExpressionError
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from pp_sdp.errors import InputError
from pp_sdp.model.data import StageData
from pp_sdp.model.variables import variable_grid

_NAMES = (
    *("p_mw", "shed_mw", "dump_mw", "extra_load_mw", "piecewise_eur_per_h", "forward_mw", "backward_mw"),
    *("e_before_mwh", "e_mwh", "charge_mw", "discharge_mw", "inflow_mw", "spill_mw", "deviation_mwh"),
    *("flow_mw", "angle_rad", "max_p_mw", "profile"),
)


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise `offset + cost x + quadratic x^2` within the bounds on `x` and on `matrix x`."""

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray  # without the part that changes from solve to solve
    quadratic: np.ndarray
    offset: float
    columns: dict[str, np.ndarray]  # by variable name, step and item; -1 where the model has no use for it
    rows: dict[str, np.ndarray]  # likewise, for the constraints that are read or changed
    users_rows: dict[int, str]
    injection: sparse.csr_array | None  # by step and node, where branch limits are left to the solver
    step_weights: np.ndarray


def compile_model(model: pyo.ConcreteModel, data: StageData, lazy_limits: bool) -> Matrices:
    """The matrices of `model`, which was built from `data`. The model is used up."""
    linear, quadratic, offset = _split_objective(model)
    if lazy_limits:
        model.probe = pyo.Constraint(model.steps, model.nodes, rule=lambda m, t, node: m.injection_mw[node, t] == 0)
    try:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM)
    except (InfeasibleConstraintException, InvalidConstraintError, InvalidExpressionError, ValueError) as error:
        raise InputError(f"extra_constraints: {error} Add only linear constraints that can be met.") from error
    column = ComponentMap((variable, index) for index, variable in enumerate(form.columns))
    for variable in (*linear, *quadratic):
        column.setdefault(variable, len(column))
    for variable in column:
        if not variable.is_continuous():
            raise InputError(f"extra_constraints: {variable.name} is an integer. Use continuous variables only.")
    matrix = sparse.csr_array(form.A)
    matrix.resize((len(form.rows), len(column)))
    n_rows = len(form.rows) - (len(model.probe) if lazy_limits else 0)
    constraints = [row[0] for row in form.rows[:n_rows]]
    row = ComponentMap((constraint, index) for index, constraint in enumerate(constraints))
    kind, rhs = np.array([int(r[1]) for r in form.rows[:n_rows]]), np.asarray(form.rhs, dtype=float)[:n_rows]
    width = np.asarray(form.rhs_range, dtype=float)[:n_rows]

    columns = {}
    for name in (name for name in _NAMES if model.component(name) is not None):
        grid = variable_grid(model, name)
        columns[name] = np.array([column.get(v, -1) for v in grid.ravel()], dtype=int).reshape(grid.shape)
    rows = {}
    for name in ("energy_balance", "shared_step"):
        found = model.component(name)
        cells = [[row.get(found[s, t], -1) if (s, t) in found else -1 for s in model.storages] for t in model.steps]
        rows[name] = np.array(cells, dtype=int)
    cost = np.array([linear.get(variable, 0.0) for variable in column])
    cost[columns["p_mw"]] -= data.costs["p_mw"][0]
    users = set(getattr(model, "users_components", ()))
    bounds = np.array([variable.bounds for variable in column], dtype=float)
    return Matrices(
        matrix=matrix[:n_rows],
        row_lower=np.where(kind == 1, -np.inf, rhs - np.where(np.abs(kind) > 1, width, 0)),
        row_upper=np.where(kind == -1, np.inf, rhs),
        lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        cost=cost,
        quadratic=np.array([quadratic.get(variable, 0.0) for variable in column]),
        offset=offset,
        columns=columns,
        rows=rows,
        users_rows={i: c.name for i, c in enumerate(constraints if users else ()) if _owner(c) in users},
        injection=matrix[n_rows:] if lazy_limits else None,
        step_weights=np.ones(len(model.steps)),
    )


def widened(matrices: Matrices, rows: sparse.sparray, row_lower: np.ndarray, row_upper: np.ndarray) -> Matrices:
    """`matrices` with more rows, and with any further columns that those have, held at 0."""
    extra = rows.shape[1] - matrices.matrix.shape[1]

    def wide(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], rows.shape[1]))

    return replace(
        matrices,
        matrix=sparse.vstack([wide(matrices.matrix), rows], format="csr"),
        row_lower=np.r_[matrices.row_lower, row_lower],
        row_upper=np.r_[matrices.row_upper, row_upper],
        injection=None if matrices.injection is None else wide(matrices.injection),
        lower=np.pad(matrices.lower, (0, extra)),
        upper=np.pad(matrices.upper, (0, extra)),
        cost=np.pad(matrices.cost, (0, extra)),
        quadratic=np.pad(matrices.quadratic, (0, extra)),
    )


def _owner(constraint: pyo.Constraint) -> str:
    """The name of the model's own component that holds `constraint`."""
    component = constraint.parent_component()
    while component.parent_block() is not constraint.model():
        component = component.parent_block().parent_component()
    return component.local_name


def _split_objective(model: pyo.ConcreteModel) -> tuple[ComponentMap, ComponentMap, float]:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != pyo.minimize:
        raise InputError("extra_constraints: the model must keep its one objective. Add to model.cost_eur.expr.")
    terms = generate_standard_repn(objectives[0].expr, quadratic=True)
    squares = list(zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True))
    if terms.nonlinear_expr is not None or any(a is not b or c < 0 for (a, b), c in squares):
        raise InputError("extra_constraints: a cost is not linear. Add only linear terms to model.cost_eur.expr.")
    objectives[0].deactivate()
    linear = ComponentMap(zip(terms.linear_vars, map(float, terms.linear_coefs), strict=True))
    return linear, ComponentMap((a, float(c)) for (a, _), c in squares), float(terms.constant)
