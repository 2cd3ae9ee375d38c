"""The tables that a run leaves on the net."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import put_table
from pp_sdp.methods.policy import IdleCosts, Training
from pp_sdp.problem import DEFAULT_PENALTY
from pp_sdp.results.saved import POLICY_TABLES, Saved, policy_tables
from pp_sdp.results.statistics import Statistics
from pp_sdp.results.storage_values import smv_table
from pp_sdp.values.curve import Curve

_SUMMARY = (
    *("expected_cost_eur", "simulated_cost_eur", "simulated_cost_se_eur", "risk_adjusted_cost_eur"),
    *("policy_cost_eur", "policy_cost_se_eur", "gap_percent", "storage_saving_eur", "gap_percent_of_saving"),
    *("energy_not_served_mwh", "curtailed_mwh", "dumped_mwh", "spilled_mwh"),
    *("avoided_shedding_eur", "avoided_dumping_eur"),
)
_NOTABLE_SHARE = 0.05  # of the saving: less than this at default prices is worth no warning


def mean_and_error(samples: np.ndarray) -> tuple[float, float]:
    """The mean and its standard error."""
    return float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else np.nan


def write_results(
    net: pandapowerNet,
    saved: Saved,
    method: str,
    training: Training,
    simulation: tuple[Statistics, np.ndarray] | None,
    advice: list[str],
    notes: list[str],
) -> list[str]:
    """Replace those of any earlier run. All tables are built before the net is touched. Returns the new warnings."""
    notes = notes + ([training.warning] if training.warning else [])
    tables = policy_tables(saved)
    figures = {"expected_cost_eur": training.expected_cost} | training.figures
    if saved.settings.objective.risk is not None:
        figures["risk_adjusted_cost_eur"] = training.expected_cost
    if simulation is not None:
        tables |= simulation[0].tables()
        figures |= simulation[0].totals()
        figures["simulated_cost_eur"], figures["simulated_cost_se_eur"] = mean_and_error(simulation[1])
        notes += simulation[0].warnings()
    if training.idle is not None:
        figures |= _saving(saved, training, None if simulation is None else simulation[0])
        notes += _advice_on_saving(training.idle, figures)
    summary = {
        "method": method,
        "formulation": saved.settings.formulation,
        "converged": training.converged,
        "iterations": len(training.history),
        "n_paths": 0 if simulation is None else len(simulation[1]),
    }
    tables["res_sdp_summary"] = pd.DataFrame([summary | {name: figures.get(name, np.nan) for name in _SUMMARY}])
    tables["res_sdp_convergence"] = pd.DataFrame([{"iteration": i + 1} | row for i, row in enumerate(training.history)])
    tables["res_sdp_warning"] = pd.DataFrame({"message": pd.Series(advice + notes, dtype=object)})
    tables["res_sdp_smv"] = smv_table(saved.problem, saved.policy, saved.mean_levels)

    for name in [name for name in net if name.startswith("res_sdp_") or name in POLICY_TABLES]:
        del net[name]
    put_table(net, "sdp_policy", tables.pop("sdp_policy"))
    net.update(tables)
    return notes


def _saving(saved: Saved, training: Training, statistics: Statistics | None) -> dict[str, float]:
    """What the storages save, and the parts of it that are penalties avoided."""
    idle, policy = training.idle, training.policy
    assert idle is not None
    figures = {}
    if isinstance(policy.functions[0][0], Curve):
        figures["storage_saving_eur"] = idle.total - training.expected_cost
    if statistics is not None:
        weights = policy.objective.discount ** np.arange(saved.problem.n_stages)
        if policy.objective.infinite and policy.pass_discount < 1:
            weights = weights / (1 - policy.pass_discount)
        shedding, dumping = weights @ np.array(statistics.penalties)
        figures["avoided_shedding_eur"] = idle.shedding - shedding
        figures["avoided_dumping_eur"] = idle.dumping - dumping
    return figures


def _advice_on_saving(idle: IdleCosts, figures: dict[str, float]) -> list[str]:
    saving = figures.get("storage_saving_eur", np.nan)
    avoided = figures.get("avoided_shedding_eur", idle.shedding) + figures.get("avoided_dumping_eur", idle.dumping)
    if not min(avoided, idle.at_default_prices) > _NOTABLE_SHARE * saving > 0:
        return []
    about = "about" if "avoided_shedding_eur" in figures else "up to"
    if idle.shedding >= idle.dumping:
        penalty, column = "shedding", "net.load['shedding_eur_per_mwh']"
    else:
        penalty, column = "dumping", "net.bus['dump_eur_per_mwh']"
    return [
        f"Of the saving of {saving:,.0f} EUR, {about} {avoided:,.0f} EUR is avoided {penalty}, which the net with "
        f"idle storages would need, at the default price of {DEFAULT_PENALTY:g} EUR/MWh. Set {column} to its real cost."
    ]
