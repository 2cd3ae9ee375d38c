"""The stage problem in Pyomo: the paper's Eq. 15 to 27. Its limits are the bounds in `data`."""

from collections import defaultdict
from collections.abc import Callable
from itertools import product

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import InputError
from pp_sdp.model.data import StageData, sharing_weights
from pp_sdp.model.formulations import FORMULATIONS
from pp_sdp.model.variables import used_indices, variable_grid
from pp_sdp.problem import Problem

Extension = Callable[[pyo.ConcreteModel], None]


def build_stage(
    problem: Problem, data: StageData, formulation: str, extend: Extension | None = None
) -> pyo.ConcreteModel:
    """The model of one stage, with the first case of `data` in its bounds and costs."""
    model = pyo.ConcreteModel("stage")
    _sets(model, problem, n_steps=data.costs["p_mw"].shape[1])
    _variables(model, problem, data)
    _injections(model, problem)
    _storages(model, problem, data)
    _dclines(model, problem)
    _shifts(model, problem)
    _objective(model, problem, data)
    FORMULATIONS[formulation].declare(model, problem)
    if extend is not None:
        _extend(model, extend)
        _check_limits_read(model, problem)
    FORMULATIONS[formulation].constrain(model, problem)
    return model


def _sets(model: pyo.ConcreteModel, problem: Problem, n_steps: int) -> None:
    units, grid, storages = problem.units, problem.grid, problem.storages
    model.steps = pyo.Set(initialize=range(n_steps))
    model.step_hours = problem.step_hours
    model.nodes = pyo.Set(initialize=grid.node_names)
    buses = zip(problem.labels["bus"].tolist(), grid.node_of_bus, strict=True)
    model.node_of_bus = {bus: grid.node_names[node] for bus, node in buses if node >= 0}
    model.branches = pyo.Set(dimen=2, initialize=grid.keys)
    model.units = pyo.Set(dimen=2, initialize=units.keys)
    model.storages = pyo.Set(dimen=1, initialize=storages.labels.tolist())
    model.dclines = pyo.Set(dimen=1, initialize=problem.dclines.labels.tolist())
    model.sheddable = pyo.Set(dimen=2, initialize=[units.keys[u] for u in np.flatnonzero(units.may_shed)])
    model.dumping = pyo.Set(dimen=1, initialize=[grid.node_names[node] for node in units.dump_nodes])
    model.piecewise = pyo.Set(dimen=2, initialize=[units.keys[u] for u in problem.costs.lines])
    model.deviating = pyo.Set(dimen=1, initialize=storages.labels[storages.deviation_price > 0].tolist())


def _variables(model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
    model.p_mw = pyo.Var(model.units, model.steps)
    model.shed_mw = pyo.Var(model.sheddable, model.steps)
    model.dump_mw = pyo.Var(model.dumping, model.steps)
    model.piecewise_eur_per_h = pyo.Var(model.piecewise, model.steps)
    model.flow_mw = pyo.Var(model.branches, model.steps)
    model.forward_mw = pyo.Var(model.dclines, model.steps)
    model.backward_mw = pyo.Var(model.dclines, model.steps)
    model.e_before_mwh = pyo.Var(model.storages)
    for name in ("e_mwh", "charge_mw", "discharge_mw", "inflow_mw", "spill_mw"):
        model.add_component(name, pyo.Var(model.storages, model.steps))
    model.deviation_mwh = pyo.Var(model.deviating, model.steps, bounds=(0, None))
    # Held at 0: its reduced cost is the price at the node, whatever the formulation.
    model.extra_load_mw = pyo.Var(model.nodes, model.steps, bounds=(0, 0))
    if problem.profile_drivers is not None:
        model.max_p_mw = pyo.Var(model.units, model.steps)
        model.profiles = pyo.Set(dimen=1, initialize=list(problem.profile_drivers))
        model.profile = pyo.Var(model.profiles, model.steps)
    for name, bounds in data.bounds.items():
        if model.component(name) is not None:
            variables = variable_grid(model, name)
            low, high = (np.broadcast_to(b, (data.n_cases, *variables.shape))[0].ravel().tolist() for b in bounds)
            for variable, lower, upper in zip(variables.ravel(), low, high, strict=True):
                variable.bounds = lower, upper


def _injections(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Eq. 18: what the units at a node put into the network."""
    units, names = problem.units, problem.grid.node_names
    terms = defaultdict(list)
    for (key, node, sign), t in product(zip(units.keys, units.node, units.sign.tolist(), strict=True), model.steps):
        terms[names[node], t].append(sign * model.p_mw[key, t])
        if key in model.sheddable:
            terms[names[node], t].append(model.shed_mw[key, t])
    for index, dump in model.dump_mw.items():
        terms[index].append(-dump)
    model.injection_mw = pyo.Expression(
        model.nodes, model.steps, rule=lambda m, node, t: sum(terms[node, t]) - m.extra_load_mw[node, t]
    )


def _storages(model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
    storages, h = problem.storages, problem.step_hours
    weights = sharing_weights(problem, data)
    index = model.storages, model.steps
    model.energy_balance = pyo.Constraint(*index)
    model.storage_power = pyo.Constraint(*index)
    model.shared_step = pyo.Constraint(*index)
    model.deviation = pyo.ConstraintList()
    for (i, s), t in product(enumerate(model.storages), model.steps):
        e, charge, discharge = model.e_mwh[s, t], model.charge_mw[s, t], model.discharge_mw[s, t]
        before, floor = model.e_mwh[s, t - 1] if t else model.e_before_mwh[s], storages.min_e_mwh[i]
        stored = storages.eta_charge[i] * charge - discharge / storages.eta_discharge[i]
        stored += model.inflow_mw[s, t] - model.spill_mw[s, t]
        model.energy_balance[s, t] = e - floor == storages.retention[i] * (before - floor) + h * stored  # Eq. 22
        model.storage_power[s, t] = model.p_mw["storage", s, t] == charge - discharge  # Eq. 23
        if shares_its_steps(problem)[i]:
            used = weights[0][0, t, i] * charge + weights[1][0, t, i] * discharge
            model.shared_step[s, t] = used <= storages.range_mwh[i]
        if s in model.deviating:
            model.deviation.add(model.deviation_mwh[s, t] >= e - storages.ideal_mwh[i])
            model.deviation.add(model.deviation_mwh[s, t] >= storages.ideal_mwh[i] - e)


def shares_its_steps(problem: Problem) -> np.ndarray:
    """The storages that can both charge and discharge, and might gain from doing so at once."""
    storages, units = problem.storages, problem.units
    limits = np.abs([units.min_mw.scale[storages.unit], units.max_mw.scale[storages.unit]])
    return (
        (limits > 0).all(axis=0) & np.isfinite(limits).any(axis=0) & (storages.eta_charge * storages.eta_discharge < 1)
    )


def _dclines(model: pyo.ConcreteModel, problem: Problem) -> None:
    lines, idle = problem.dclines, problem.units.idle_mw
    model.dcline_ends = pyo.ConstraintList()
    for (i, d), t in product(enumerate(model.dclines), model.steps):
        forward, backward, kept = model.forward_mw[d, t], model.backward_mw[d, t], lines.efficiency[i]
        model.dcline_ends.add(model.p_mw["dcline", d, t] == forward - kept * backward + idle[lines.from_unit[i]])
        model.dcline_ends.add(model.p_mw["dcline_to", d, t] == backward - kept * forward + idle[lines.to_unit[i]])


def _shifts(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Demand that is put off and demand that is shed are together no more than the demand."""
    keys = problem.units.keys
    model.served_demand = pyo.ConstraintList()
    for (load, storages), t in product(problem.shifts.items(), model.steps):
        shed = model.shed_mw[keys[load], t] if keys[load] in model.sheddable else 0
        moved = sum(model.p_mw[keys[storage], t] for storage in storages)
        model.served_demand.add(model.p_mw[keys[load], t] - shed + moved >= 0)


def _objective(model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
    """Eq. 27, but for the storage end value, which the method adds."""
    units, costs, storages, h = problem.units, problem.costs, problem.storages, problem.step_hours
    model.cost_lines = pyo.ConstraintList()
    for (unit, lines), t in product(costs.lines.items(), model.steps):
        key = units.keys[unit]
        for slope, intercept in lines.tolist():
            model.cost_lines.add(model.piecewise_eur_per_h[key, t] >= slope * model.p_mw[key, t] + intercept)
    rates = {
        "shed_mw": units.shedding_price[units.may_shed],
        "dump_mw": costs.dump_price[units.dump_nodes],
        "piecewise_eur_per_h": np.ones(len(costs.lines)),
        "discharge_mw": storages.wear_price,
        "spill_mw": storages.spill_price,
        "deviation_mwh": storages.deviation_price[storages.deviation_price > 0],
    }
    terms = [h * len(model.steps) * float(costs.constant.sum())]
    for name, price in ({name: h * rate for name, rate in rates.items()} | {"p_mw": data.costs["p_mw"][0]}).items():
        variables = variable_grid(model, name)
        prices = np.broadcast_to(price, variables.shape).ravel().tolist()
        terms += [c * variable for c, variable in zip(prices, variables.ravel(), strict=True) if c]
    for unit, t in product(np.flatnonzero(costs.quadratic), model.steps):
        terms.append(float(h * costs.quadratic[unit]) * model.p_mw[units.keys[unit], t] ** 2)
    model.cost_eur = pyo.Objective(expr=pyo.quicksum(terms))


def _extend(model: pyo.ConcreteModel, extend: Extension) -> None:
    """Call the user's function. Bounds that it sets become constraints, since ours are overwritten at every solve."""
    ours = [(variable, variable.bounds) for variable in model.component_data_objects(pyo.Var)]
    own_components = set(model.component_map())
    extend(model)
    model.users_components = [name for name in model.component_map() if name not in own_components]
    model.users_components.append("changed_bounds")
    model.changed_bounds = pyo.ConstraintList()
    for variable, (low, high) in ours:
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        lower, upper = (new if variable.fixed or new != old else None for new, old in ((lower, low), (upper, high)))
        if lower is not None or upper is not None:
            variable.unfix()
            variable.bounds = low, high
            model.changed_bounds.add((lower, variable, upper))


def _check_limits_read(model: pyo.ConcreteModel, problem: Problem) -> None:
    for table, label, _ in used_indices(model, model.max_p_mw):
        if np.isinf(problem.units.max_mw.scale[problem.units.position[table, label]]):
            raise InputError(
                f"extra_constraints reads max_p_mw of {table} {label}, which has none. Give it one, or leave it out."
            )
