"""The future cost between the classes of a noise with memory is a weighted mean of their functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve, weighted_sum
from pp_sdp.policy.function import ValueFunction


@dataclass(frozen=True, eq=False)
class Blend(ValueFunction):
    """`weights` are by case and function. A single row holds for all cases."""

    functions: list[ValueFunction]
    weights: np.ndarray

    def __call__(self, state: np.ndarray) -> np.ndarray:
        costs = np.stack([function(state) for function in self.functions], axis=-1)
        return (costs * self.weights).sum(axis=-1).reshape(state.shape[:-1])

    def gradient(self, state: np.ndarray) -> np.ndarray:
        slopes = np.stack([function.gradient(state) for function in self.functions], axis=-1)
        return (slopes * self.weights[:, None]).sum(axis=-1).reshape(state.shape)

    def along(self, states: StateVector, item: int, state: np.ndarray) -> Curve:
        return weighted_sum([function.along(states, item, state) for function in self.functions], self.weights[0])

    def times(self, factor: float) -> "Blend":
        return Blend(self.functions, factor * self.weights)

    @property
    def parts(self) -> list[ValueFunction]:
        return self.functions

    @property
    def part_weights(self) -> np.ndarray:
        return self.weights

    def values_of_each(self, states: StateVector, levels: np.ndarray, others: np.ndarray) -> np.ndarray:
        each = [function.values_of_each(states, levels, others) for function in self.functions]
        return np.tensordot(self.weights[0], each, 1)

    def of_cases(self, cases: np.ndarray) -> "Blend":
        return self if len(self.weights) == 1 else Blend(self.functions, self.weights[cases])


def blended(functions: Sequence[ValueFunction], weights: np.ndarray) -> ValueFunction:
    """Return a blend in its simplest form. `weights` are by case and function, or hold for all, and sum to 1."""
    weights = np.atleast_2d(weights)
    used = np.flatnonzero(weights.any(axis=0))
    functions = [functions[number] for number in used.tolist()]
    if all(function is functions[0] for function in functions):
        return functions[0]
    if len(weights) == 1 and isinstance(functions[0], Curve):
        return weighted_sum(cast(list[Curve], functions), weights[0, used])
    return Blend(functions, weights[:, used])
