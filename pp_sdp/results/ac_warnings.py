"""Warn of what the AC power flow says of a run's simulated dispatch."""

import warnings

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.ac_grid import NO_MAX_VM_PU
from pp_sdp.convert.reactive import mvar_beyond_limits
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, listing
from pp_sdp.model.ac.flow import product
from pp_sdp.model.ac.grid import AcGrid, expected_drivers, node_injections
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.ac.results import CURRENT_MARGIN, VM_MARGIN_PU
from pp_sdp.model.components.units import SIGNS, Units
from pp_sdp.model.problem import Problem
from pp_sdp.saved.policy import Saved

_NOISE_LEEWAY = 2  # times the margins: under linear_ac, other outcomes than the expected may pass a limit a little
_ROUNDING = 1e-6
_STEPS_OF_EACH_KIND = 2  # with the highest voltage, the lowest, and the highest loading
_STEPS_AT_ONCE = 500
_DC_MEND = 'A DC model has no voltages. Run with formulation="linear_ac", or see check_ac(net).'

Tables = dict[str, pd.DataFrame]


def ac_warnings(net: pandapowerNet, saved: Saved, tables: Tables, beyond: dict[str, np.ndarray]) -> list[str]:
    """`tables` are the run's results, and `beyond` has the most by which its paths pass the limits."""
    if saved.settings.is_ac:
        problem = saved.problem
        found = _on_voltages(problem, tables) + _on_model_errors(problem, beyond)
        return found + _on_reactive_limits(net, problem, tables)
    if not has_voltage_limits(net):
        return []
    try:
        found = _checked_dc_dispatch(net, saved, tables)
    except InputError as error:
        return [
            "The AC power flow of this dispatch was not checked against the voltage limits. Call check_ac(net), which "
            f"uses pandapower's runpp. The quick check needs a net that linear_ac accepts: {error}"
        ]
    return [f"The AC power flow of this dispatch {', and '.join(found)}. {_DC_MEND}"] if found else []


def has_voltage_limits(net: pandapowerNet) -> bool:
    buses = Reader(net).rows("bus")
    return bool(((buses.unchecked("min_vm_pu") > 0) | (buses.unchecked("max_vm_pu") < NO_MAX_VM_PU)).any())


def faults_of_dc_dispatch(net: pandapowerNet, saved: Saved, tables: Tables) -> list[str] | None:
    """Return what the AC power flow does wrong in the most stressed steps, or None if the net's data allow no check."""
    try:
        return _checked_dc_dispatch(net, saved, tables)
    except InputError:  # the DC run stands whatever the AC data are like, so their faults only leave it unchecked
        return None


def _checked_dc_dispatch(net: pandapowerNet, saved: Saved, tables: Tables) -> list[str]:
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return _on_dc_dispatch(to_problem(net, saved.settings.stage_hours, ac=True)[0], tables)


def _by_step(problem: Problem, tables: Tables, element: str, column: str) -> np.ndarray:
    return tables[f"res_sdp_{element}"][column].to_numpy().reshape(len(problem.times), -1)


def _by_unit(problem: Problem, tables: Tables, column: str, dcline_columns: tuple[str, str]) -> np.ndarray:
    """Return a mean result by step and unit."""
    units = Units.of(problem)
    values = np.zeros((len(problem.times), len(units)))
    parts = np.array([part for part, _ in units.keys])
    labels = np.array([label for _, label in units.keys])
    sources = {name: (name, column) for name in SIGNS}
    sources |= {"dcline": ("dcline", dcline_columns[0]), "dcline_to": ("dcline", dcline_columns[1])}
    for part in np.unique(parts):
        table, name = sources[part]
        rows = pd.Index(problem.labels[table]).get_indexer(labels[parts == part])
        values[:, parts == part] = _by_step(problem, tables, table, name)[:, rows]
    return values


def _place(problem: Problem, step: int) -> str:
    return f"step {step} ({problem.times[step]})"


def _on_voltages(problem: Problem, tables: Tables) -> list[str]:
    found = []
    buses = problem.labels["bus"]
    ac = AcGrid.of(problem)
    node = ac.flow.grid.node_of_bus
    vm_pu = _by_step(problem, tables, "bus", "vm_pu")
    failed = np.isnan(vm_pu[:, (node >= 0) & ac.is_live[node]]).any(axis=1)
    if failed.any():
        found.append(
            f"On some paths the AC power flow does not converge in step {listing(np.flatnonzero(failed))}, so the "
            "voltages and flows are NaN there. The net probably cannot carry those draws of the noise."
        )
    excess = np.nan_to_num(_by_step(problem, tables, "bus", "vm_excess_pu"))
    if (is_passed := excess > _ROUNDING).any():
        step, bus = np.unravel_index(excess.argmax(), excess.shape)
        found.append(
            f"On some paths no dispatch meets the voltage limits at bus {listing(buses[is_passed.any(axis=0)])}, "
            f"most of all at bus {buses[bus]} in {_place(problem, int(step))}. See res_sdp_bus.vm_excess_pu. The "
            "penalty for that is in the cost and the storage values, but not in that step's prices."
        )
    return found


def _on_model_errors(problem: Problem, beyond: dict[str, np.ndarray]) -> list[str]:
    grid = AcGrid.of(problem).flow.grid
    is_certain = problem.process.is_certain
    leeway = 1 if is_certain else _NOISE_LEEWAY
    passed = []
    vm_pu = beyond["beyond_vm_pu"]
    if vm_pu.max() > leeway * VM_MARGIN_PU:
        step, node = np.unravel_index(vm_pu.argmax(), vm_pu.shape)
        passed.append((f"voltage at bus {grid.node_names[node]}", f"{vm_pu.max():.4f} p.u.", step))
    current = beyond["beyond_current"]
    if current.max(initial=0) > leeway * CURRENT_MARGIN:
        step, branch = np.unravel_index(current.argmax(), current.shape)
        passed.append(("current in {} {}".format(*grid.keys[branch]), f"{current.max():.1%}", step))
    return [
        f"{'The' if is_certain else 'On some paths the'} {what} passes its limit by up to {amount}, in "
        f"{_place(problem, int(step))}, since the dispatch is far from the operating point at which the power flow was "
        "linearised. Tighten that limit to leave a margin."
        for what, amount, step in passed
    ]


def _on_reactive_limits(net: pandapowerNet, problem: Problem, tables: Tables) -> list[str]:
    keys = Units.of(problem).keys
    p_mw = _by_unit(problem, tables, "p_mw", ("p_from_mw", "p_to_mw"))
    q_mvar = _by_unit(problem, tables, "q_mvar", ("q_from_mvar", "q_to_mvar"))
    is_beyond = mvar_beyond_limits(net, keys, p_mw, q_mvar) > _ROUNDING * problem.typical_mw
    holds_voltage = Reactive.of(problem).holds_voltage
    found = []
    for own, aim, column in (
        (holds_voltage, "hold its voltage", "voltage"),
        (~holds_voltage, "keep to q_mvar", "q_mvar"),
    ):
        steps, units = np.nonzero(is_beyond & own)
        if len(steps):
            names = dict.fromkeys(f"{keys[unit][0].removesuffix('_to')} {keys[unit][1]}" for unit in np.unique(units))
            found.append(
                f"To {aim}, {listing(names)} passes its reactive limits, first in {_place(problem, steps[0])}. As in "
                f"runpp, those limits are not enforced. Change its {column}, or use a controllable sgen."
            )
    return found


def _on_dc_dispatch(problem: Problem, tables: Tables) -> list[str]:
    """The linear model finds the most stressed steps of the mean dispatch, and the exact power flow judges them."""
    ac = AcGrid.of(problem)
    flow = ac.flow
    no_load = flow.no_load_state()
    p_mw = _by_unit(problem, tables, "p_mw", ("p_from_mw", "p_to_mw"))

    def injection_and_limits(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drivers = expected_drivers(problem, steps[None])
        q_mvar = Reactive.of(problem).unchosen_mvar(drivers, p_mw[steps])[0]
        limit_mva = np.tile(flow.grid.limit_mw.at(drivers.power)[0], 2)
        return node_injections(problem, p_mw[steps], q_mvar), limit_mva

    def stress(state: np.ndarray, power: np.ndarray, limit_mva: np.ndarray) -> list[np.ndarray]:
        vm_pu = np.sqrt(np.maximum(state[:, len(ac) :], 0))
        loading = np.nan_to_num(np.abs(power) / ac.rated_shares(vm_pu) / limit_mva, posinf=0)
        return [vm_pu - ac.max_vm_pu, ac.min_vm_pu - vm_pu, loading]

    estimates = []
    no_load_power = flow.end_flows(no_load)
    for steps in np.array_split(np.arange(len(p_mw)), 1 + len(p_mw) // _STEPS_AT_ONCE):
        injection, limit_mva = injection_and_limits(steps)
        change = flow.change(injection)
        above, below, loading = stress(no_load + change, no_load_power + product(flow.end_power, change), limit_mva)
        # A voltage that is held at or near its limit would make all steps tie.
        kinds = above[:, ac.limits.guarded], below[:, ac.limits.guarded], loading
        estimates.append([kind.max(axis=1, initial=-np.inf) for kind in kinds])
    steps = np.unique(np.argsort(-np.hstack(estimates), axis=1, kind="stable")[:, :_STEPS_OF_EACH_KIND])
    injection, limit_mva = injection_and_limits(steps)
    state = flow.solve(injection, no_load)
    failed = np.isnan(state).any(axis=1)
    found = [f"does not converge in {_place(problem, steps[failed][0])}"] if failed.any() else []
    if not failed.all():
        state = state[~failed]
        found += _broken_limits(problem, steps[~failed], *stress(state, flow.end_flows(state), limit_mva[~failed]))
    return found


def _broken_limits(
    problem: Problem, steps: np.ndarray, above: np.ndarray, below: np.ndarray, loading: np.ndarray
) -> list[str]:
    ac = AcGrid.of(problem)
    grid = ac.flow.grid
    found = []
    for column, limit, beyond, sign in (("max_vm_pu", ac.max_vm_pu, above, 1), ("min_vm_pu", ac.min_vm_pu, below, -1)):
        case, node = np.unravel_index(beyond.argmax(), beyond.shape)
        if beyond[case, node] > VM_MARGIN_PU:
            found.append(
                f"has {limit[node] + sign * beyond[case, node]:.3f} p.u. at bus {grid.node_names[node]} in "
                f"{_place(problem, steps[case])} against a {column} of {limit[node]:g}"
            )
    if loading.max(initial=0) > 1 + CURRENT_MARGIN:
        case, end = np.unravel_index(loading.argmax(), loading.shape)
        table, label = grid.keys[end % len(grid.keys)]
        found.append(f"loads {table} {label} to {loading.max():.0%} of its limit in {_place(problem, steps[case])}")
    return found
