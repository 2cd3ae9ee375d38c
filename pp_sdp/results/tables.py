"""The tables that a run leaves on the net."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import put_table
from pp_sdp.methods.policy import Training
from pp_sdp.results.saved import POLICY_TABLES, Saved, policy_tables
from pp_sdp.results.statistics import Statistics
from pp_sdp.results.storage_values import smv_table

_SUMMARY = (
    *("expected_cost_eur", "simulated_cost_eur", "simulated_cost_se_eur", "risk_adjusted_cost_eur"),
    *("policy_cost_eur", "policy_cost_se_eur", "gap_percent", "storage_saving_eur", "gap_percent_of_saving"),
    *("energy_not_served_mwh", "curtailed_mwh", "dumped_mwh", "spilled_mwh"),
)


def mean_and_error(samples: np.ndarray) -> tuple[float, float]:
    """The mean and its standard error."""
    return float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else np.nan


def write_results(
    net: pandapowerNet,
    saved: Saved,
    method: str,
    training: Training,
    simulation: tuple[Statistics, np.ndarray] | None,
    notes: list[str],
) -> None:
    """Replace those of any earlier run. All tables are built before the net is touched."""
    tables = policy_tables(saved)
    figures = {"expected_cost_eur": training.expected_cost} | training.figures
    if saved.settings.objective.risk is not None:
        figures["risk_adjusted_cost_eur"] = training.expected_cost
    if simulation is not None:
        tables |= simulation[0].tables()
        figures |= simulation[0].totals()
        figures["simulated_cost_eur"], figures["simulated_cost_se_eur"] = mean_and_error(simulation[1])
    summary = {
        "method": method,
        "formulation": saved.settings.formulation,
        "converged": training.converged,
        "iterations": len(training.history),
        "n_paths": 0 if simulation is None else len(simulation[1]),
    }
    tables["res_sdp_summary"] = pd.DataFrame([summary | {name: figures.get(name, np.nan) for name in _SUMMARY}])
    tables["res_sdp_convergence"] = pd.DataFrame([{"iteration": i + 1} | row for i, row in enumerate(training.history)])
    tables["res_sdp_warning"] = pd.DataFrame({"message": pd.Series(notes, dtype=object)})
    tables["res_sdp_smv"] = smv_table(saved.problem, saved.policy, saved.mean_levels)

    for name in [name for name in net if name.startswith("res_sdp_") or name in POLICY_TABLES]:
        del net[name]
    put_table(net, "sdp_policy", tables.pop("sdp_policy"))
    net.update(tables)
