"""Build the table `res_sdp_bill`: what each tariff charges in each period, by part."""

import numpy as np
import pandas as pd

from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.problem import Problem
from pp_sdp.study.bills import Meter


def bill_table(problem: Problem, with_storage: Meter, without: Meter | None) -> pd.DataFrame:
    """Return the bill with and `without` storage. The latter is None if the study cannot do without."""
    table = _bill(problem, with_storage)
    figures = table.columns.drop(["ext_grid", "period"])
    idle = table[figures] * np.nan if without is None else _bill(problem, without)[figures]
    return table.join(idle.add_prefix("no_storage_"))


def _bill(problem: Problem, meter: Meter) -> pd.DataFrame:
    """Return the means over the paths, undiscounted."""
    tariffs = Tariffs.of(problem)
    tariff, periods = zip(*meter.lines, strict=True)
    sums = {name: values.mean(axis=0) for name, values in meter.sums.items()}
    peak_mw = meter.peak_mw.mean(axis=0)
    peak_eur = tariffs.peak_price[list(tariff)] * peak_mw
    columns = {
        "ext_grid": tariffs.labels[list(tariff)],
        "period": [str(period) for period in periods],
        "import_mwh": problem.step_hours * sums["import_mw"],
        "export_mwh": problem.step_hours * sums["export_mw"],
        "peak_mw": peak_mw,
        "import_eur": sums["bought_eur"],
        "export_eur": 0.0 - sums["sold_eur"],
        "peak_eur": peak_eur,
        "total_eur": sums["bought_eur"] - sums["sold_eur"] + peak_eur,
    }
    return pd.DataFrame(columns)
