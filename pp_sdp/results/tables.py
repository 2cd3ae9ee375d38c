"""Write the tables that a run leaves on the net. Nothing is solved here."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import put_table
from pp_sdp.model.components.storage import Storages
from pp_sdp.policy.settings import Settings
from pp_sdp.results.ac_warnings import ac_warnings
from pp_sdp.results.bills import bill_table
from pp_sdp.results.earnings import earnings_table
from pp_sdp.results.elements import element_table
from pp_sdp.results.storage_values import by_weather, smv_table, spline_table
from pp_sdp.results.summary import summary_table
from pp_sdp.saved.labels import label_table
from pp_sdp.saved.policy import POLICY_TABLES, Saved, constraints_mark, policy_tables
from pp_sdp.study.advice import advice_on_solution
from pp_sdp.study.solution import Solution


def write_results(
    net: pandapowerNet,
    settings: Settings,
    solution: Solution,
    advice: list[str],
    remarks: list[str],
    unfinished: str | None = None,
) -> list[str]:
    """Replace the tables of any earlier run, and return the warnings that come on top of the `advice`.

    All tables are built before the net is touched.
    """
    problem = solution.problem
    training = solution.training
    saved = _to_save(settings, solution)
    status = " ".join(filter(None, [unfinished, training.warning]))
    notes = [*filter(None, [status]), *remarks, *advice_on_solution(solution)]

    tables = policy_tables(saved)
    tables["sdp_label"] = label_table(net, [name for name in problem.labels if name in net])
    functions = by_weather(problem, training.policy)
    if training.policy.method == "SDP" and len(Storages.of(problem)):
        tables["sdp_spline"] = spline_table(problem, functions, saved.mean_states)
    if solution.simulation is not None and solution.simulation.statistics is not None:
        tables |= _simulated_tables(solution)
        notes += ac_warnings(net, saved, tables, solution.simulation.statistics.beyond_limits())
    tables["res_sdp_summary"] = summary_table(solution)
    tables["res_sdp_convergence"] = pd.DataFrame([{"iteration": i + 1} | row for i, row in enumerate(training.history)])
    tables["res_sdp_warning"] = pd.DataFrame({"message": pd.Series(advice + notes, dtype=object)})
    tables["res_sdp_smv"] = smv_table(problem, functions, saved.mean_states)

    for name in [name for name in net if name.startswith("res_sdp_") or name in POLICY_TABLES]:
        del net[name]
    put_table(net, "sdp_policy", tables.pop("sdp_policy"))
    net.update(tables)
    return notes


def _to_save(settings: Settings, solution: Solution) -> Saved:
    problem = solution.problem
    mean_states = [problem.states.initial] * (problem.n_stages + 1)
    if solution.simulation is not None and solution.simulation.statistics is not None:
        mean_states = solution.simulation.statistics.mean_states
    mark = constraints_mark(solution.engine)
    settings = replace(settings, formulation=solution.engine.formulation)
    return Saved(problem, settings, solution.policy, np.array(mean_states), None if mark is None else mark.value)


def _simulated_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    problem = solution.problem
    simulation = solution.simulation
    assert simulation is not None and simulation.statistics is not None
    steps = np.arange(len(problem.times))
    columns = simulation.statistics.columns
    tables = {f"res_sdp_{element}": element_table(problem, element, steps, columns[element]) for element in columns}
    if simulation.earnings is not None:
        tables["res_sdp_earnings"] = earnings_table(problem, simulation.earnings)
    if simulation.meter is not None:
        idle = solution.idle.simulation if solution.idle is not None else None
        without_storage = simulation if simulation.earnings is None else idle
        idle_meter = None if without_storage is None else without_storage.meter
        tables["res_sdp_bill"] = bill_table(problem, simulation.meter, idle_meter)
    return tables
