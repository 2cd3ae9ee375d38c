"""Means and quantiles over the paths, taken as the stages come in so that the paths need not be kept."""

import numpy as np
import pandas as pd

from pp_sdp.model.dispatch import Dispatch, result_columns
from pp_sdp.model.problem import Problem

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_BUFFERED_VALUES = 2_000_000  # stages are reduced together up to this size, since each call to numpy has its cost


class Statistics:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._columns = result_columns(problem)
        self._values: dict[str, dict[str, np.ndarray]] = {table: {} for table in self._columns}
        self._energy: dict[str, np.ndarray] = {}
        self._beyond: dict[str, list[np.ndarray]] = {}
        self._buffer: list[Dispatch] = []
        self._n_reduced_steps = 0
        self.penalties: list[np.ndarray] = []  # by stage
        self.mean_states = [problem.states.initial]  # at the start of each stage, and at the end

    def record(self, dispatch: Dispatch, state: np.ndarray) -> None:
        self.penalties.append(mean_penalties(dispatch))
        self.mean_states.append(state.mean(axis=0))
        self._buffer.append(dispatch)
        is_last_stage = len(self.penalties) == self._problem.n_stages
        if is_last_stage or len(self._buffer) * dispatch.size > _BUFFERED_VALUES:
            self._reduce(Dispatch.join(self._buffer, axis=1))
            self._buffer = []

    def tables(self) -> dict[str, pd.DataFrame]:
        steps = np.arange(len(self._problem.times))
        return {
            f"res_sdp_{element}": element_table(self._problem, element, steps, columns)
            for element, columns in self._values.items()
        }

    def totals(self) -> dict[str, float]:
        components = self._problem.components.values()
        return {name: total for component in components for name, total in component.totals(self._energy).items()}

    def warnings(self) -> list[str]:
        problem = self._problem
        return [message for component in problem.active for message in component.warnings(problem, self._energy)]

    def beyond_limits(self) -> dict[str, np.ndarray]:
        """By step and item: the most by which any path passes a limit. These are the arrays named "beyond_..."."""
        return {name: np.vstack(parts) for name, parts in self._beyond.items()}

    def _reduce(self, dispatch: Dispatch) -> None:
        steps = slice(self._n_reduced_steps, self._n_reduced_steps + dispatch.n_steps)
        self._n_reduced_steps = steps.stop
        mean = dispatch.mean()
        for table, columns in self._columns.items():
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
            self._values[table][name] = np.empty((len(self._problem.times), values.shape[1]), values.dtype)
        self._values[table][name][steps] = values


def element_table(problem: Problem, element: str, steps: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each step and element, from arrays by step and element."""
    labels = problem.row_labels(element)
    step = np.repeat(steps, len(labels))
    keys = {"step": step, "time": np.array(problem.times, dtype=object)[step], element: np.tile(labels, len(steps))}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()}, copy=False)


def mean_penalties(dispatch: Dispatch) -> np.ndarray:
    """The cost of each of the `PENALTIES` in a stage."""
    return dispatch["penalty_eur"].sum(axis=1).mean(axis=0)


def mean_and_error(samples: np.ndarray) -> tuple[float, float]:
    """The mean and its standard error."""
    error = samples.std(ddof=1) / np.sqrt(len(samples)) if len(samples) > 1 else np.nan
    return float(samples.mean()), float(error)
