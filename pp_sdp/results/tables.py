"""The tables that a run leaves on the net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import put_table
from pp_sdp.methods.training import Training
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.results.ac_warnings import ac_warnings
from pp_sdp.results.simulated import Simulation
from pp_sdp.results.storage_values import by_weather, smv_table, spline_table
from pp_sdp.results.summary import advice_on_saving, advice_on_shortfalls, summary_table
from pp_sdp.saved.labels import label_table
from pp_sdp.saved.policy import POLICY_TABLES, Saved, policy_tables


def write_results(
    net: pandapowerNet,
    saved: Saved,
    training: Training,
    simulation: Simulation | None,
    advice: list[str],
    remarks: list[str],
    unfinished: str | None,
) -> list[str]:
    """Replace those of any earlier run. All tables are built before the net is touched. Returns the new warnings."""
    problem = saved.problem
    summary = summary_table(saved.settings.formulation, training, simulation)
    status = " ".join(filter(None, [unfinished, training.warning]))
    notes = [status] if status else []
    notes += simulation.statistics.warnings() if simulation else []
    notes += remarks
    notes += advice_on_saving(summary.iloc[0], training.idle, Units.of(problem).default_shedding_price)
    notes += advice_on_shortfalls(summary.iloc[0], training.idle, simulation)

    tables = policy_tables(saved)
    tables["sdp_label"] = label_table(net, [name for name in problem.labels if name in net])
    functions = by_weather(problem, saved.policy)
    if training.method == "SDP" and len(Storages.of(problem)):
        tables["sdp_spline"] = spline_table(problem, functions, saved.mean_states)
    if simulation:
        tables |= simulation.statistics.tables() | simulation.money
        notes += ac_warnings(net, saved, tables, simulation.statistics.beyond_limits())
    tables["res_sdp_summary"] = summary
    tables["res_sdp_convergence"] = pd.DataFrame([{"iteration": i + 1} | row for i, row in enumerate(training.history)])
    tables["res_sdp_warning"] = pd.DataFrame({"message": pd.Series(advice + notes, dtype=object)})
    tables["res_sdp_smv"] = smv_table(problem, functions, saved.mean_states)

    for name in [name for name in net if name.startswith("res_sdp_") or name in POLICY_TABLES]:
        del net[name]
    put_table(net, "sdp_policy", tables.pop("sdp_policy"))
    net.update(tables)
    return notes
