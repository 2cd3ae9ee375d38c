"""Read what a solved stage says, and the result columns that are taken from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Protocol

import numpy as np

from pp_sdp.model.data import StageData
from pp_sdp.model.problem import Problem


class Output(Flag):
    """These flags say what to read back from a solved stage, beyond its cost and its states."""

    NONE = 0
    PENALTIES = auto()  # the array `penalty_eur`
    DISPATCH = auto()  # every component's arrays
    LIMIT_PRICES = auto()  # the duals of the storages' limits
    INPUTS = auto()  # the inputs of the limits that the solver adds


class SolvedStage(Protocol):
    """Read a solution by the names in the Pyomo model. Arrays are by case, step and item."""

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
    """A dispatch holds named arrays by path, step and item. What a formulation does not compute is NaN."""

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

    def by_path(self, n_paths: int) -> "Dispatch":
        """Join cases that are the stages of one path after another."""
        joined = Dispatch()
        for name, values in self.items():
            n_cases, n_steps, n_items = values.shape
            joined[name] = values.reshape(n_paths, n_cases // n_paths * n_steps, n_items)
        return joined

    def mean(self) -> "Dispatch":
        """Return the mean over the paths, as one path."""
        return Dispatch({name: values.mean(axis=0, keepdims=True) for name, values in self.items()})


@dataclass(frozen=True)
class Column:
    """This describes a column of a result table, in pandapower's names and signs."""

    read: Callable[[Dispatch], np.ndarray]  # by path, step and row of the element's table
    is_linear: bool = True  # whether its mean is its value at the mean dispatch, which is quicker to find
    has_quantiles: bool = False
    over_paths: Callable[[Dispatch], np.ndarray] | None = None  # by step and row, for a column that has no mean


Columns = dict[str, dict[str, Column]]  # by table and name


def read_outputs(problem: Problem, data: StageData, solution: SolvedStage, outputs: Output) -> Dispatch:
    dispatch = Dispatch()
    if Output.DISPATCH in outputs:
        _read_components(dispatch, problem, data, solution)
    if Output.PENALTIES in outputs:
        dispatch["penalty_eur"] = _penalty_costs(problem, solution)
    if Output.LIMIT_PRICES in outputs:
        for component in problem.active:
            component.read_limit_prices(dispatch, problem, data, solution)
    if Output.INPUTS in outputs:
        dispatch["inputs"] = solution.inputs
    return dispatch


def _penalty_costs(problem: Problem, solution: SolvedStage) -> np.ndarray:
    """Return two items for each of the problem's penalties: its cost, and the part of that at a default price."""
    n_cases, n_steps, _ = solution.values("p_mw").shape
    costs = np.zeros((n_cases, n_steps, len(problem.penalties), 2))
    for number, penalty in enumerate(problem.penalties):
        by_item = penalty.price * solution.values(penalty.variable)
        steps = slice(-by_item.shape[1], None)  # a variable without steps counts in the last one
        costs[:, steps, number, 0] = by_item.sum(axis=-1)
        costs[:, steps, number, 1] = (by_item * penalty.is_default).sum(axis=-1)
    return costs.reshape(n_cases, n_steps, -1)


def _read_components(dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
    for component in problem.active:
        component.read(dispatch, problem, data, solution)
    for component in problem.active:
        component.read_last(dispatch, problem, data)
    if kinds := [kind for kind in problem.states.kinds if not kind.is_energy]:
        at_the_end = np.concatenate([solution.values(kind.name)[:, -1:] for kind in kinds], axis=-1)
        dispatch["state"] = np.repeat(at_the_end, data.n_steps, axis=1) + 0.0


def result_columns(problem: Problem) -> Columns:
    """Return every column of every element's table. An element that takes no part has no power and no price."""
    tables: Columns = {}
    for component in problem.components.values():
        for table, columns in component.columns(problem).items():
            tables.setdefault(table, {}).update(columns)
    tables["state"] = {"value": Column(lambda dispatch: dispatch["state"], has_quantiles=True)}
    return {table: columns for table, columns in tables.items() if len(problem.row_labels(table))}


def positions(labels: np.ndarray, keys: list[tuple[str, int]], part: str) -> np.ndarray:
    """Return where each of a table's `labels` stands among the `keys` of one part, or -1."""
    position = {label: index for index, (name, label) in enumerate(keys) if name == part}
    return np.array([position.get(label, -1) for label in labels.tolist()], dtype=int)


def gather(values: np.ndarray, index: np.ndarray, absent: float = 0.0) -> np.ndarray:
    """Return the items at `index` along the last axis, and `absent` where that is -1."""
    if not values.shape[-1]:
        return np.full((*values.shape[:-1], len(index)), absent)
    found = values.take(index, axis=-1)
    found[..., index < 0] = absent
    return found
