"""Means and quantiles over the paths, taken as the stages come in so that the paths need not be kept."""

import numpy as np
import pandas as pd

from pp_sdp.convert.reader import listing
from pp_sdp.methods.dispatch import Dispatch
from pp_sdp.problem import DEFAULT_PENALTY, Problem
from pp_sdp.results.columns import NOT_LINEAR, WITH_QUANTILES, result_columns

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_BUFFERED_VALUES = 2_000_000


class Statistics:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._columns = problem, result_columns(problem)
        self._values: dict[str, dict[str, np.ndarray]] = {table: {} for table in self._columns}
        self._buffer: list[Dispatch] = []
        self._step = 0
        n_units, n_storages = len(problem.units.keys), len(problem.storages)
        self._shed, self._dumped = np.zeros(n_units), np.zeros(problem.grid.n_nodes)
        self._burnt, self._curtailed, self._spilled = np.zeros(n_storages), 0.0, 0.0
        self._looped = np.zeros(len(problem.dclines.labels))
        self.penalties: list[tuple[float, float]] = []  # by stage: the mean cost of shedding, and of dumping
        self.mean_levels = [problem.storages.initial_mwh]  # at the start of each stage

    def record(self, stage: Dispatch) -> None:
        problem = self._problem
        hours = problem.step_hours / len(stage.p_mw)
        shedding = hours * (stage.shed_mw @ problem.units.shedding_price).sum()
        dumping = hours * (stage.dumped_mw @ problem.costs.dump_price).sum()
        self.penalties.append((shedding, dumping))
        self._buffer.append(stage)
        self.mean_levels.append(stage.e_mwh[:, -1].mean(axis=0))
        if len(self._buffer) * stage.size > _BUFFERED_VALUES or len(self.mean_levels) > self._problem.n_stages:
            self._reduce(Dispatch.join(self._buffer, axis=1))
            self._buffer = []

    def tables(self) -> dict[str, pd.DataFrame]:
        tables, times = {}, np.array(self._problem.times, dtype=object)
        for table, values in self._values.items():
            labels = self._problem.labels[table]
            step = np.repeat(np.arange(len(times)), len(labels))
            keys = {"step": step, "time": times[step], table: np.tile(labels, len(times))}
            tables[f"res_sdp_{table}"] = pd.DataFrame(keys | {n: v.ravel() for n, v in values.items()}, copy=False)
        return tables

    def totals(self) -> dict[str, float]:
        return {
            "energy_not_served_mwh": self._shed.sum(),
            "curtailed_mwh": self._curtailed,
            "dumped_mwh": self._dumped.sum(),
            "spilled_mwh": self._spilled,
        }

    def warnings(self) -> list[str]:
        problem, found = self._problem, []
        small = 1e-7 * problem.typical_mw
        if (shed := (self._shed > small) & (problem.units.shedding_price == DEFAULT_PENALTY)).any():
            where = listing("{} {}".format(*problem.units.keys[unit]) for unit in np.flatnonzero(shed))
            found.append(
                f"{self._shed[shed].sum():.4g} MWh of load is shed at the default price of {DEFAULT_PENALTY:g}, at "
                f"{where}. Either its island lacks supply, or the branches' shadow_price_eur_per_mwh shows which "
                "limits force it."
            )
        if (dumped := self._dumped > small).any():
            where = listing(problem.grid.node_names[node] for node in np.flatnonzero(dumped))
            found.append(
                f"{self._dumped.sum():.4g} MWh of surplus that nobody can take is dumped at a penalty, at bus {where}. "
                "See res_sdp_bus.dumped_mw. A unit that may be curtailed should be controllable."
            )
        if (burnt := self._burnt > small).any():
            found.append(
                f"Storage {listing(problem.storages.labels[burnt])} charges and discharges within one step, because "
                "losing energy pays at a negative price. See charge_mw and discharge_mw in res_sdp_storage."
            )
        if (looped := self._looped > small).any():
            found.append(
                f"Power runs both ways within one step on dcline {listing(problem.dclines.labels[looped])}, because "
                "losing energy pays at a negative price. A p_mw other than 0 makes a DC line one-way."
            )
        return found

    def _reduce(self, dispatch: Dispatch) -> None:
        steps = slice(self._step, self._step + dispatch.p_mw.shape[1])
        self._step, mean = steps.stop, dispatch.mean()
        for table, columns in self._columns.items():
            for name, column in columns.items():
                values = column(dispatch if name in (*WITH_QUANTILES, *NOT_LINEAR) else mean)
                found = {name: values.mean(axis=0)}
                if name in WITH_QUANTILES:
                    levels = np.quantile(values, list(QUANTILES.values()), axis=0)
                    found |= {f"{name}_{suffix}": level for suffix, level in zip(QUANTILES, levels, strict=True)}
                for key, value in found.items():
                    if steps.start == 0:
                        self._values[table][key] = np.empty((len(self._problem.times), value.shape[1]))
                    self._values[table][key][steps] = value

        def energy(mw: np.ndarray) -> np.ndarray:
            return mw.mean(axis=0).sum(axis=0) * self._problem.step_hours

        self._shed += energy(mean.shed_mw)
        self._dumped += energy(mean.dumped_mw)
        self._burnt += energy(np.minimum(dispatch.charge_mw, dispatch.discharge_mw))
        self._looped += energy(dispatch.both_ways_mw)
        self._curtailed += energy(mean.curtailed_mw).sum()
        self._spilled += energy(dispatch.spill_mw).sum()
