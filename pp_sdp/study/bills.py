"""Meter each tariff's imports and exports in each billing period."""

import numpy as np

from pp_sdp.evaluation.rollout import Trajectories
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.problem import Problem

_METERED = ("import_mw", "export_mw", "bought_eur", "sold_eur")


class Meter:
    """Take the stages of some paths. Its arrays are by path and line, which is one period of one tariff."""

    def __init__(self, problem: Problem, n_paths: int) -> None:
        self._problem = problem
        self._tariffs = tariffs = Tariffs.of(problem)
        self.lines = [(number, name) for number, names in enumerate(tariffs.periods) for name in np.unique(names)]
        self.sums = {name: np.zeros((n_paths, len(self.lines))) for name in _METERED}
        so_far = [
            tariffs.least_peak_mw.scale[number] * (name == tariffs.periods[number][0]) for number, name in self.lines
        ]
        self.peak_mw = np.tile(so_far, (n_paths, 1))

    def record(self, block: Trajectories) -> None:
        dispatch = block.dispatch
        first_step = self._problem.stage_edges[block.stages[0]]
        for line, (tariff, period) in enumerate(self.lines):
            steps = self._tariffs.periods[tariff][first_step : first_step + dispatch.n_steps] == period
            for name, sums in self.sums.items():
                sums[:, line] += dispatch[name][:, steps, tariff].sum(axis=1)
            highest = dispatch["import_mw"][:, steps, tariff].max(axis=1, initial=0)
            self.peak_mw[:, line] = np.maximum(self.peak_mw[:, line], highest)
