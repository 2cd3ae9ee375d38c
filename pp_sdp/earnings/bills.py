"""The table `res_sdp_bill`: what each tariff charges in each period, by part."""

import numpy as np
import pandas as pd

from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.dispatch import Dispatch
from pp_sdp.model.problem import Problem

_METERED = ("import_mw", "export_mw", "bought_eur", "sold_eur")


class Meter:
    """Takes the dispatch of the stages in their order. Its arrays are by path and line, which is a tariff's period."""

    def __init__(self, problem: Problem, n_paths: int) -> None:
        tariffs = Tariffs.of(problem)
        self._problem = problem
        self._lines = [(number, name) for number, names in enumerate(tariffs.periods) for name in np.unique(names)]
        place = {line: index for index, line in enumerate(self._lines)}
        self._line_of = np.array(
            [[place[number, name] for name in names] for number, names in enumerate(tariffs.periods)]
        ).T
        self._n_steps_seen = 0
        self._sums = {name: np.zeros((n_paths, len(self._lines))) for name in _METERED}
        self._peak_mw = np.zeros((n_paths, len(self._lines)))
        self._peak_mw[:, self._line_of[0]] = tariffs.least_peak_mw.scale

    def record(self, dispatch: Dispatch) -> None:
        for step, lines in enumerate(self._line_of[self._n_steps_seen :][: dispatch.n_steps]):
            for name, sums in self._sums.items():
                sums[:, lines] += dispatch[name][:, step]
            self._peak_mw[:, lines] = np.maximum(self._peak_mw[:, lines], dispatch["import_mw"][:, step])
        self._n_steps_seen += dispatch.n_steps

    def table(self) -> pd.DataFrame:
        """Means over the paths, undiscounted."""
        tariffs = Tariffs.of(self._problem)
        tariff, periods = zip(*self._lines, strict=True)
        sums = {name: values.mean(axis=0) for name, values in self._sums.items()}
        peak_mw = self._peak_mw.mean(axis=0)
        peak_eur = tariffs.peak_price[list(tariff)] * peak_mw
        columns = {
            "ext_grid": tariffs.labels[list(tariff)],
            "period": [str(period) for period in periods],
            "import_mwh": self._problem.step_hours * sums["import_mw"],
            "export_mwh": self._problem.step_hours * sums["export_mw"],
            "peak_mw": peak_mw,
            "import_eur": sums["bought_eur"],
            "export_eur": 0.0 - sums["sold_eur"],
            "peak_eur": peak_eur,
            "total_eur": sums["bought_eur"] - sums["sold_eur"] + peak_eur,
        }
        return pd.DataFrame(columns)


def bill_table(with_storage: Meter, without: Meter | None) -> pd.DataFrame:
    """`without` is None if the study has no solution with its storages idle."""
    table = with_storage.table()
    figures = table.columns.drop(["ext_grid", "period"])
    idle = table[figures] * np.nan if without is None else without.table()[figures]
    return table.join(idle.add_prefix("no_storage_"))
