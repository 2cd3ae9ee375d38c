"""Build the stage problem in Pyomo from the components: the paper's Eq. 15 to 27.

Every variable that is not a state is a control (Eq. 13).
"""

from collections import defaultdict

import pyomo.core as pyo

from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.component import Component
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.dcline import DcLines
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages
from pp_sdp.model.components.outflow import Outflows
from pp_sdp.model.components.ramp import Ramps
from pp_sdp.model.components.reserve import Reserves
from pp_sdp.model.components.shift import Shifts
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.components.units import Units
from pp_sdp.model.components.user_data import UserData
from pp_sdp.model.components.user_states import UserStates
from pp_sdp.model.data import StageData
from pp_sdp.model.extension import Extension, apply_extension
from pp_sdp.model.formulations import FORMULATIONS
from pp_sdp.model.problem import Problem
from pp_sdp.model.variables import first_case, priced, variable_grid

# Each may use the variables, the bounds and the readings of those before it.
COMPONENTS: list[type[Component]] = [
    Grid,  # Eq. 16; the formulations add Eq. 15, 17 and 18
    Units,  # Eq. 19 to 21
    Storages,  # Eq. 22 to 26
    DcLines,
    Shifts,
    Costs,
    Tariffs,
    Reserves,
    Cascades,
    Outflows,
    Ramps,
    UserStates,
    Outages,  # these three are there only if the run asks for them
    Reactive,
    AcGrid,
    UserData,
]


def in_order(*components: Component) -> dict[type, Component]:
    """Return one component of each kind, as a problem holds them."""
    by_kind = {type(component): component for component in components}
    return {kind: by_kind[kind] for kind in sorted(by_kind, key=COMPONENTS.index)}


def build_stage(
    problem: Problem, data: StageData, formulation: str, extend: Extension | None = None
) -> pyo.ConcreteModel:
    """Build the model of one stage, with the first case of `data` in its bounds and costs."""
    model = pyo.ConcreteModel("stage")
    model.steps = pyo.Set(initialize=range(data.n_steps))
    model.step_hours = problem.step_hours
    for component in problem.components.values():
        component.declare(model, problem)
    _set_bounds(model, data)
    _add_injections(model, problem)
    for component in problem.components.values():
        component.constrain(model, problem, data)
    _add_objective(model, problem, data)
    FORMULATIONS[formulation].declare(model, problem)
    apply_extension(model, problem, extend)
    FORMULATIONS[formulation].constrain(model, problem)
    return model


def _set_bounds(model: pyo.ConcreteModel, data: StageData) -> None:
    for name, (lower, upper) in data.bounds.items():
        variables = variable_grid(model, name)
        lowest = first_case(lower, data.n_cases, variables.shape).ravel().tolist()
        highest = first_case(upper, data.n_cases, variables.shape).ravel().tolist()
        for variable, low, high in zip(variables.ravel(), lowest, highest, strict=True):
            variable.bounds = low, high


def _add_injections(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Add the sum in Eq. 18: what is put into the network at each node."""
    terms = defaultdict(list)
    for component in problem.active:
        for node, step, term in component.injections(model, problem):
            terms[node, step].append(term)
    model.injection_mw = pyo.Expression(
        model.nodes, model.steps, rule=lambda m, node, t: sum(terms[node, t]) - m.extra_load_mw[node, t]
    )


def _add_objective(model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
    """Add the objective of Eq. 27. The solver adds the future's cost, which makes it Eq. 2."""
    terms = [term for component in problem.active for term in component.costs(model, problem)]
    terms += [term for penalty in problem.penalties for term in priced(model, penalty.variable, penalty.price)]
    for name, price in data.costs.items():
        terms += priced(model, name, first_case(price, data.n_cases, variable_grid(model, name).shape))
    model.cost_eur = pyo.Objective(expr=pyo.quicksum(terms))
