"""What a solved stage says, and the result columns that are taken from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pp_sdp.model.data import StageData
from pp_sdp.model.problem import Problem

# Costs that a storage's saving may consist of. The third is a part of the first two, and the rest count only where
# they are at their default prices.
PENALTIES = ("shedding", "dumping", "at_default_prices", "reserve_shortfall", "outflow_shortfall", "voltage_excess")


class SolvedStage(Protocol):
    """A solution, by the names in the Pyomo model. Arrays are by case, step and item."""

    def has(self, variable: str) -> bool: ...

    def values(self, variable: str) -> np.ndarray: ...

    def reduced_costs(self, variable: str) -> np.ndarray: ...

    def duals(self, constraint: str) -> np.ndarray: ...

    # Of the limits that the solver adds as they bind: their inputs, and the numbers, rows and duals of those it added.

    @property
    def inputs(self) -> np.ndarray: ...

    @property
    def watched(self) -> np.ndarray: ...

    @property
    def watched_factors(self) -> np.ndarray: ...

    @property
    def watched_duals(self) -> np.ndarray: ...


class Dispatch(dict[str, np.ndarray]):
    """Named arrays by path, step and item. What a formulation does not compute is NaN."""

    @classmethod
    def join(cls, parts: Sequence["Dispatch"], axis: int) -> "Dispatch":
        if len(parts) == 1:
            return parts[0]
        return cls({name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]})

    @property
    def size(self) -> int:
        return sum(values.size for values in self.values())

    @property
    def n_steps(self) -> int:
        return next(iter(self.values())).shape[1]

    def of_paths(self, paths: np.ndarray) -> "Dispatch":
        if np.array_equal(paths, np.arange(len(next(iter(self.values()))))):
            return self
        return Dispatch({name: values[paths] for name, values in self.items()})

    def mean(self) -> "Dispatch":
        """Over the paths, as one path."""
        return Dispatch({name: values.mean(axis=0, keepdims=True) for name, values in self.items()})


@dataclass(frozen=True)
class Column:
    """A column of a result table, in pandapower's names and signs."""

    read: Callable[[Dispatch], np.ndarray]  # by path, step and row of the element's table
    is_linear: bool = True  # whether its mean is its value at the mean dispatch, which is quicker to find
    has_quantiles: bool = False
    over_paths: Callable[[Dispatch], np.ndarray] | None = None  # by step and row, for a column that has no mean


Columns = dict[str, dict[str, Column]]  # by table and name


def read_penalties(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    """Its one array has the `PENALTIES` as its items."""
    costs = np.zeros((data.n_cases, data.n_steps, len(PENALTIES)))
    for component in problem.active:
        for name, cost in component.penalties(problem, solution).items():
            costs[..., PENALTIES.index(name)] += cost
    return Dispatch(penalty_eur=costs)


def read_dispatch(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    dispatch = read_penalties(problem, data, solution)
    for component in problem.active:
        component.read(dispatch, problem, data, solution)
    for component in problem.active:
        component.read_last(dispatch, problem, data)
    if kinds := [kind for kind in problem.states.kinds if not kind.is_energy]:
        at_the_end = np.concatenate([solution.values(kind.name)[:, -1:] for kind in kinds], axis=-1)
        dispatch["state"] = np.repeat(at_the_end, data.n_steps, axis=1) + 0.0
    return dispatch


def result_columns(problem: Problem) -> Columns:
    """Every column of every element's table. An element that takes no part has no power and no price."""
    tables: Columns = {}
    for component in problem.components.values():
        for table, columns in component.columns(problem).items():
            tables.setdefault(table, {}).update(columns)
    tables["state"] = {"value": Column(lambda dispatch: dispatch["state"], has_quantiles=True)}
    return {table: columns for table, columns in tables.items() if len(problem.row_labels(table))}


def positions(labels: np.ndarray, keys: list[tuple[str, int]], part: str) -> np.ndarray:
    """Where each of a table's `labels` stands among the `keys` of one part, or -1."""
    position = {label: index for index, (name, label) in enumerate(keys) if name == part}
    return np.array([position.get(label, -1) for label in labels.tolist()], dtype=int)


def gather(values: np.ndarray, index: np.ndarray, absent: float = 0.0) -> np.ndarray:
    """The items at `index` along the last axis, and `absent` where that is -1."""
    if not values.shape[-1]:
        return np.full((*values.shape[:-1], len(index)), absent)
    found = values.take(index, axis=-1)
    found[..., index < 0] = absent
    return found
