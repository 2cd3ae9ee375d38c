"""Build the table `res_sdp_earnings`."""

import numpy as np
import pandas as pd

from pp_sdp.evaluation.gap import mean_and_error_by_column
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import HOURS_PER_YEAR
from pp_sdp.study.accounts import Earnings
from pp_sdp.study.statistics import QUANTILES


def earnings_table(problem: Problem, earnings: Earnings) -> pd.DataFrame:
    storages = Storages.of(problem)

    def mean_and_error_of(by_path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, error = mean_and_error_by_column(by_path)
        return mean, np.zeros(len(mean)) if problem.process.is_certain else error

    mean, error = mean_and_error_of(earnings.profit)
    energy_value, energy_error = mean_and_error_of(earnings.energy_value)
    power_value, power_error = mean_and_error_of(earnings.power_value)
    quantiles = np.quantile(earnings.profit, list(QUANTILES.values()), axis=0)
    room_mwh = np.where(storages.range_mwh > 0, storages.range_mwh, np.nan)
    columns = {
        "profit_eur": mean,
        "profit_se_eur": error,
        **{f"profit_eur_{suffix}": values for suffix, values in zip(QUANTILES, quantiles, strict=True)},
        "profit_eur_per_year": mean * HOURS_PER_YEAR / problem.hours,
        "cycles": earnings.discharged_mwh / storages.eta_discharge / room_mwh,
        # Sampling may take a value of 0 below that, but more capacity never costs more.
        "energy_value_eur_per_mwh": np.maximum(energy_value, 0),
        "power_value_eur_per_mw": np.maximum(power_value, 0),
        "trading_eur": mean - earnings.reserve,
        "reserve_eur": earnings.reserve,
        "level_change_eur": mean - earnings.margin,
        "energy_value_se_eur_per_mwh": energy_error,
        "power_value_se_eur_per_mw": power_error,
    }
    return pd.DataFrame({"storage": storages.labels} | {name: values + 0.0 for name, values in columns.items()})
