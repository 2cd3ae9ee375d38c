"""The future cost between the classes of a noise with memory: a weighted mean of their functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve, weighted_sum
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.separable import Separable

Future = Curve | Cuts | Separable  # the cost from some time on, as a convex function of the state


@dataclass(frozen=True, eq=False)
class Blend:
    """`weights` are by case and function. A single row holds for all cases."""

    functions: list[Future]
    weights: np.ndarray

    def __call__(self, state: np.ndarray) -> np.ndarray:
        costs = np.stack([function(state) for function in self.functions], axis=-1)
        return (costs * self.weights).sum(axis=-1).reshape(state.shape[:-1])

    def gradient(self, state: np.ndarray) -> np.ndarray:
        slopes = np.stack([function.gradient(state) for function in self.functions], axis=-1)
        return (slopes * self.weights[:, None]).sum(axis=-1).reshape(state.shape)

    def along(self, states: StateVector, item: int, state: np.ndarray) -> Curve:
        """As a function of one item of the state, with the others as in `state`."""
        return weighted_sum([function.along(states, item, state) for function in self.functions], self.weights[0])

    def times(self, factor: float) -> "Blend":
        return Blend(self.functions, factor * self.weights)

    def of_cases(self, cases: np.ndarray) -> "Blend":
        return self if len(self.weights) == 1 else Blend(self.functions, self.weights[cases])


def blended(functions: Sequence[Future], weights: np.ndarray) -> Future | Blend:
    """In its simplest form. `weights` are by case and function, or hold for all cases, and each row sums to 1."""
    weights = np.atleast_2d(weights)
    used = np.flatnonzero(weights.any(axis=0))
    functions = [functions[number] for number in used.tolist()]
    if all(function is functions[0] for function in functions):
        return functions[0]
    if len(weights) == 1 and isinstance(functions[0], Curve):
        return weighted_sum(cast(list[Curve], functions), weights[0, used])
    return Blend(functions, weights[:, used])
