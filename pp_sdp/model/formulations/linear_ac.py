"""Formulate the AC power flow, made linear about each step's operating point. `model/ac/` has its data.

Like "ptdf", it is condensed: the model holds each island's balance and the squares of the losses, and the solver adds
the limits on voltages and currents as they bind.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.components.network import Grid
from pp_sdp.model.data import StageData
from pp_sdp.model.formulations import copperplate
from pp_sdp.model.problem import Problem
from pp_sdp.model.variables import used_indices

_NEGLIGIBLE_FACTOR = 1e-9


def declare(model: pyo.ConcreteModel, problem: Problem) -> None:
    model.angle_rad = pyo.Var(model.nodes, model.steps)
    node_names = Grid.of(problem).node_names
    terms = defaultdict(list)
    for node, step, term in Reactive.of(problem).terms(model, problem):
        terms[node_names[node], step].append(term)
    model.injection_mvar = pyo.Expression(
        model.nodes, model.steps, rule=lambda m, node, t: sum(terms.get((node, t), [m.no_mvar[t]]))
    )


def constrain(model: pyo.ConcreteModel, problem: Problem) -> None:
    ac = AcGrid.of(problem)
    copperplate.constrain(model, problem)
    model.loss_square = pyo.Constraint(model.squares, model.steps)
    for t in model.steps:
        inputs = ac.limits.inputs(model, t)
        for k, factors in enumerate(ac.squares.factors):
            segments = [model.segment_mw[k, s, t] for s in range(len(ac.squares.directions))]
            change = _weighted(factors, inputs) - model.square_offset_mw[k, t]
            model.loss_square[k, t] = change - _weighted(ac.squares.directions, segments) == 0
    if model.users_components:
        _tie_named(model, ac)


def write_out(model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
    """Complete the model with the sparse equations and every limit, for a solver that does not add limits itself."""
    ac = AcGrid.of(problem)
    flow = ac.flow
    network = {name: values[0] for name, values in data.network.items()}
    limits = ac.limits.every_limit(data)
    on_state, on_excess = ac.limits.weights(limits)
    headroom = ac.limits.headroom(data, limits)[0]
    model.angle_change_rad = pyo.Var(model.nodes, model.steps)
    model.u_change_pu = pyo.Var(model.nodes, model.steps)
    model.ac_balance = pyo.ConstraintList()
    model.ac_limits = pyo.ConstraintList()
    for t in model.steps:
        inputs = ac.limits.inputs(model, t)
        change = [part[node, t] for part, node in product((model.angle_change_rad, model.u_change_pu), model.nodes)]
        for held in np.setdiff1d(np.arange(len(change)), flow.free):
            change[held].bounds = 0, 0
        for row, outflow in zip(flow.free, _products(flow.matrix[flow.free], change), strict=True):
            model.ac_balance.add(outflow == inputs[row] - network["injection"][t, row])
        uses = zip(_products(on_state, change), _products(on_excess, inputs[ac.limits.excess]), strict=True)
        for (use, relief), room in zip(uses, headroom[t].tolist(), strict=True):
            model.ac_limits.add(use + relief <= room)
        model.cost_eur.expr += _weighted(network["input_cost"][t], inputs)


def _tie_named(model: pyo.ConcreteModel, ac: AcGrid) -> None:
    """Define the flows and angles that the user's constraints name by the injections."""
    grid = ac.flow.grid
    definitions = []
    for *key, t in sorted(set(used_indices(model, model.flow_mw))):
        weights = ac.flow.end_power[[grid.keys.index(tuple(key))]].real.toarray()
        definitions.append((model.flow_mw[*key, t], model.flow_offset_mw[*key, t], weights, t))
    for node, t in dict.fromkeys(used_indices(model, model.angle_rad)):
        weights = np.eye(1, 2 * grid.n_nodes, grid.node_names.index(node))
        definitions.append((model.angle_rad[node, t], model.angle_offset_rad[node, t], weights, t))
    model.tied = pyo.ConstraintList()
    for variable, offset, weights, t in definitions:
        model.tied.add(variable == offset + _weighted(ac.flow.factors(weights)[0], ac.limits.inputs(model, t)))


def _weighted(factors: np.ndarray, terms: Sequence[Any]) -> Any:
    places = np.flatnonzero(np.abs(factors) > _NEGLIGIBLE_FACTOR).tolist()
    return pyo.quicksum(float(factors[place]) * terms[place] for place in places)


def _products(matrix: sparse.csr_array, terms: Sequence[Any]) -> list[Any]:
    """Return each row of `matrix` times the terms."""
    rows = zip(np.split(matrix.data, matrix.indptr[1:-1]), np.split(matrix.indices, matrix.indptr[1:-1]), strict=True)
    sums = [pyo.quicksum(f * terms[i] for f, i in zip(row.tolist(), places, strict=True)) for row, places in rows]
    return sums[: matrix.shape[0]]
