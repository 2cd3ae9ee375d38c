"""Tabulate the figures of a run as a whole."""

import numpy as np
import pandas as pd

from pp_sdp.evaluation.gap import mean_and_error, percent
from pp_sdp.study.simulation import Simulation
from pp_sdp.study.solution import Solution

# These stand in every summary in this order, as NaN if the run did not compute them.
_COLUMNS = (
    *("method", "formulation", "converged", "iterations", "n_paths"),
    *("expected_cost_eur", "simulated_cost_eur", "simulated_cost_se_eur", "risk_adjusted_cost_eur"),
    *("policy_cost_eur", "policy_cost_se_eur", "gap_percent", "storage_saving_eur", "gap_percent_of_saving"),
    *("energy_not_served_mwh", "curtailed_mwh", "dumped_mwh", "spilled_mwh"),
    *("avoided_shedding_eur", "avoided_dumping_eur"),
)
_LAST_COLUMNS = (
    *("stopped_by", "profit_eur", "profit_se_eur", "profit_eur_q05", "profit_eur_q95"),
    *("storage_saving_eur_q05", "storage_saving_eur_q95", "avoided_penalties_eur"),
)


def summary_table(solution: Solution) -> pd.DataFrame:
    training = solution.training
    simulation = solution.simulation
    figures: dict[str, object] = {
        "method": training.policy.method,
        "formulation": solution.engine.formulation,
        "converged": training.converged,
        "iterations": len(training.history),
        "n_paths": 0 if simulation is None else len(simulation.costs),
        "expected_cost_eur": training.bound,
        "gap_percent": percent(training.error, training.bound - solution.fixed_cost),
        "storage_saving_eur": solution.saving,
        "stopped_by": str(training.stop),
    }
    if training.policy.objective.risk is not None:
        figures["risk_adjusted_cost_eur"] = training.cost
    if training.gap is not None:
        figures |= training.gap.figures()
    totals = {}
    if simulation is not None and simulation.statistics is not None:
        totals = simulation.statistics.totals()
        figures |= totals | _simulated_figures(solution, simulation)
    columns = dict.fromkeys((*_COLUMNS, *totals, *_LAST_COLUMNS))
    return pd.DataFrame([{name: figures.get(name, np.nan) for name in columns}])


def _simulated_figures(solution: Solution, simulation: Simulation) -> dict[str, float]:
    figures = {}
    figures["simulated_cost_eur"], figures["simulated_cost_se_eur"] = mean_and_error(simulation.costs)
    if (avoided := solution.avoided_penalties) is not None:
        figures["avoided_shedding_eur"] = avoided["shedding"].total
        figures["avoided_dumping_eur"] = avoided["dumping"].total
        figures["avoided_penalties_eur"] = sum(paid.at_default_price for paid in avoided.values())
    if simulation.earnings is not None:
        profit = simulation.earnings.profit.sum(axis=1)
        figures["profit_eur"], error = mean_and_error(profit)
        figures["profit_se_eur"] = 0.0 if solution.problem.process.is_certain else error
        figures |= _spread("profit_eur", profit)
    if (saving := solution.saving_by_path) is not None:
        figures |= _spread("storage_saving_eur", saving)
    return figures


def _spread(name: str, by_path: np.ndarray) -> dict[str, float]:
    low, high = np.quantile(by_path, [0.05, 0.95])
    return {f"{name}_q05": low, f"{name}_q95": high}
