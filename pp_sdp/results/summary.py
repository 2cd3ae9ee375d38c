"""The figures of a run as a whole, and what to warn of."""

import numpy as np
import pandas as pd

from pp_sdp.inputs.reserve import DEFAULT_SHORTFALL_PRICE
from pp_sdp.methods.training import IdleCosts, Training
from pp_sdp.model.components.units import DEFAULT_PENALTY
from pp_sdp.model.dispatch import PENALTIES
from pp_sdp.policy.curve import Curve
from pp_sdp.results.simulated import Simulation
from pp_sdp.simulation.statistics import mean_and_error

# These stand in every summary, as NaN if the run did not compute them.
_FIGURES = (
    *("expected_cost_eur", "simulated_cost_eur", "simulated_cost_se_eur", "risk_adjusted_cost_eur"),
    *("policy_cost_eur", "policy_cost_se_eur", "gap_percent", "storage_saving_eur", "gap_percent_of_saving"),
    *("energy_not_served_mwh", "curtailed_mwh", "dumped_mwh", "spilled_mwh"),
    *("avoided_shedding_eur", "avoided_dumping_eur"),
)
_OF_THE_PATHS = (
    *("profit_eur", "profit_se_eur", "profit_eur_q05", "profit_eur_q95"),
    *("storage_saving_eur_q05", "storage_saving_eur_q95", "avoided_penalties_eur"),
)
_NOTABLE_SHARE = 0.05  # of the saving: less than this at default prices is worth no warning
_ROUNDING_EUR = 0.01  # an interior-point solver leaves a trace of shedding where there is none
_SHORTFALLS = {
    "reserve_shortfall": (
        f"shortfall of a required reserve, at the default price of {DEFAULT_SHORTFALL_PRICE:g} EUR per MW and hour. "
        "Give create_reserve the real shortfall_eur_per_mw_h."
    ),
    "outflow_shortfall": (
        f"shortfall of a min_outflow_mw, at the default price of {DEFAULT_PENALTY:g} EUR/MWh. "
        "Give set_storage the real outflow_shortfall_eur_per_mwh."
    ),
    "voltage_excess": (
        "penalty for voltages that the net cannot keep within their limits when its storages are idle. That part is "
        "not money. For the saving on energy alone, run the study with wider voltage limits."
    ),
}


def summary_table(formulation: str, training: Training, simulation: Simulation | None) -> pd.DataFrame:
    figures = dict.fromkeys(_FIGURES, np.nan)
    figures["expected_cost_eur"] = training.expected_cost
    if training.policy.objective.risk is not None:
        figures["risk_adjusted_cost_eur"] = training.expected_cost
    if training.idle is not None and isinstance(training.policy.functions[0][0], Curve):
        figures["storage_saving_eur"] = training.idle.total - training.expected_cost
    figures |= training.figures
    if simulation is not None:
        figures |= simulation.statistics.totals()
        figures["simulated_cost_eur"], figures["simulated_cost_se_eur"] = mean_and_error(simulation.totals.costs)
    if simulation is not None and training.idle is not None:
        paid = _paid_penalties(simulation)
        figures["avoided_shedding_eur"] = training.idle.shedding - paid["shedding"]
        figures["avoided_dumping_eur"] = training.idle.dumping - paid["dumping"]
    run = {
        "method": training.method,
        "formulation": formulation,
        "converged": training.converged,
        "iterations": len(training.history),
        "n_paths": 0 if simulation is None else len(simulation.totals.costs),
    }
    spreads = dict.fromkeys(_OF_THE_PATHS, np.nan) | (simulation.spreads if simulation else {})
    if simulation is not None and training.idle is not None:
        unpriced = ("at_default_prices", *_SHORTFALLS)
        spreads["avoided_penalties_eur"] = sum(getattr(training.idle, name) - paid[name] for name in unpriced)
    return pd.DataFrame([run | figures | {"stopped_by": str(training.stop)} | spreads])


def advice_on_saving(summary: pd.Series, idle: IdleCosts | None, default_shedding_price: float) -> list[str]:
    """Warn if much of the saving is a penalty avoided at a default price, which says little about real money."""
    if idle is None:
        return []
    saving = summary["storage_saving_eur"]
    is_simulated = summary["n_paths"] > 0
    avoided = idle.shedding + idle.dumping
    if is_simulated:
        avoided = summary["avoided_shedding_eur"] + summary["avoided_dumping_eur"]
    if not _is_notable(min(avoided, idle.at_default_prices), saving):
        return []
    penalty = "shedding" if idle.shedding >= idle.dumping else "dumping"
    column = "net.load['shedding_eur_per_mwh']" if penalty == "shedding" else "net.bus['dump_eur_per_mwh']"
    price = default_shedding_price if penalty == "shedding" else DEFAULT_PENALTY
    return [
        f"Of the saving of {saving:,.0f} EUR, {'about' if is_simulated else 'up to'} {avoided:,.0f} EUR is avoided "
        f"{penalty}, which the net with idle storages would need, at the default price of {price:g} EUR/MWh. "
        f"Set {column} to its real cost."
    ]


def advice_on_shortfalls(summary: pd.Series, idle: IdleCosts | None, simulation: Simulation | None) -> list[str]:
    """Likewise for the shortfalls that the storages avoid."""
    if idle is None:
        return []
    saving = summary["storage_saving_eur"]
    paid = _paid_penalties(simulation) if simulation else dict.fromkeys(PENALTIES, 0.0)
    about = "about" if simulation else "up to"
    advice = []
    for name, text in _SHORTFALLS.items():
        avoided = getattr(idle, name) - paid[name]
        if _is_notable(avoided, saving):
            advice.append(f"Of the saving of {saving:,.0f} EUR, {about} {avoided:,.0f} EUR is avoided {text}")
    return advice


def _paid_penalties(simulation: Simulation) -> dict[str, float]:
    return dict(zip(PENALTIES, simulation.totals.penalties, strict=True))


def _is_notable(avoided_eur: float, saving_eur: float) -> bool:
    return avoided_eur >= _ROUNDING_EUR and avoided_eur > _NOTABLE_SHARE * saving_eur > 0
