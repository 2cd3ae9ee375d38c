"""Take means and quantiles over the paths as the stages come in, so that the paths need not be kept."""

import numpy as np

from pp_sdp.evaluation.rollout import Trajectories
from pp_sdp.model.dispatch import Dispatch, result_columns
from pp_sdp.model.problem import Problem

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


class Statistics:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._readers = result_columns(problem)
        self.columns: dict[str, dict[str, np.ndarray]] = {table: {} for table in self._readers}  # by step and element
        self._energy: dict[str, np.ndarray] = {}
        self._beyond: dict[str, list[np.ndarray]] = {}
        self.mean_states = [problem.states.initial]  # at the start of each stage, and at the end

    def record(self, block: Trajectories) -> None:
        self.mean_states += list(block.outgoing.mean(axis=1))
        first_step = self._problem.stage_edges[block.stages[0]]
        self._reduce(block.dispatch, slice(first_step, first_step + block.dispatch.n_steps))

    def totals(self) -> dict[str, float]:
        components = self._problem.components.values()
        return {name: total for component in components for name, total in component.totals(self._energy).items()}

    def warnings(self) -> list[str]:
        problem = self._problem
        return [message for component in problem.active for message in component.warnings(problem, self._energy)]

    def beyond_limits(self) -> dict[str, np.ndarray]:
        """Return the most by which any path passes a limit, by step and item, from the arrays named "beyond_..."."""
        return {name: np.vstack(parts) for name, parts in self._beyond.items()}

    def _reduce(self, dispatch: Dispatch, steps: slice) -> None:
        mean = dispatch.mean()
        for table, columns in self._readers.items():
            for name, column in columns.items():
                if column.over_paths is not None:
                    self._store(table, name, steps, column.over_paths(dispatch))
                    continue
                by_path = column.read(mean if column.is_linear and not column.has_quantiles else dispatch)
                self._store(table, name, steps, by_path.mean(axis=0))
                if column.has_quantiles:
                    quantiles = np.quantile(by_path, list(QUANTILES.values()), axis=0)
                    for suffix, quantile in zip(QUANTILES, quantiles, strict=True):
                        self._store(table, f"{name}_{suffix}", steps, quantile)
        for name in (name for name in mean if name.endswith("_mw")):
            self._energy[name] = self._energy.get(name, 0) + mean[name][0].sum(axis=0) * self._problem.step_hours
        for name in (name for name in dispatch if name.startswith("beyond_")):
            self._beyond.setdefault(name, []).append(dispatch[name].max(axis=0))

    def _store(self, table: str, name: str, steps: slice, values: np.ndarray) -> None:
        if steps.start == 0:
            self.columns[table][name] = np.empty((len(self._problem.times), values.shape[1]), values.dtype)
        self.columns[table][name][steps] = values
