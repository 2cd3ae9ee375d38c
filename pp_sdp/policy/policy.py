"""A policy: the future cost at the start of every stage. With it, each stage is an ordinary dispatch."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.risk import CVaR
from pp_sdp.policy.separable import Separable

Future = Curve | Cuts | Separable  # the cost from some time on, as a convex function of the state

_MIXING_STAGES = 24  # after this many, a path is taken to have forgotten where it started


@dataclass(frozen=True)
class Objective:
    """What a policy is to make least."""

    infinite: bool
    end_value: float
    discount: float
    risk: CVaR | None

    def is_close(self, other: "Objective") -> bool:
        """Equal but for the rounding of a saved file."""
        return bool(np.allclose(self._numbers, other._numbers, rtol=1e-12, atol=1e-14))

    @property
    def _numbers(self) -> list[float]:
        return [self.infinite, self.end_value, self.discount, *(astuple(self.risk) if self.risk else (1, 0))]


@dataclass(frozen=True, eq=False)
class Policy:
    """The cost from the start of each stage on (Eq. 1), by the last weather seen. The last entry is the end function.

    Under a Markov chain the first stage has one more function, for the start, when no weather has been seen. On an
    infinite horizon all costs are counted from an arbitrary zero.
    """

    objective: Objective
    functions: list[list[Future]]

    def future(self, stage: int, weather: int) -> Future:
        """What the state at the end of `stage` costs, in that stage's money."""
        return self.functions[stage + 1][weather].times(self.objective.discount)

    @property
    def n_stages(self) -> int:
        return len(self.functions) - 1

    @property
    def stage_weights(self) -> np.ndarray:
        """The discount from each stage to the first."""
        return self.objective.discount ** np.arange(self.n_stages)

    @property
    def pass_discount(self) -> float:
        """The discount over one pass through the profiles."""
        return self.objective.discount**self.n_stages

    @property
    def settling_passes(self) -> int:
        """The passes that a path must make to forget where it started: more than one if the profiles are short."""
        return math.ceil(_MIXING_STAGES / self.n_stages) if self.objective.infinite else 1

    def closed(self) -> "Policy":
        """With the first stage's functions for its end functions, as an infinite horizon has them in the end."""
        return Policy(self.objective, [*self.functions[:-1], self.functions[0][: len(self.functions[-1])]])

    def start_cost(self, problem: Problem) -> float:
        """The first stage's function at the initial state."""
        return float(self.functions[0][-1](problem.states.initial))

    def gain(self, problem: Problem) -> float:
        """What one more pass adds to the cost, at the initial state."""
        state = problem.states.initial
        gains = [first(state) - end(state) for first, end in zip(self.functions[0], self.functions[-1], strict=False)]
        return float(problem.process.initial @ gains)

    def cost(self, problem: Problem, gain: float) -> float:
        """The cost from the initial state, if each later pass adds `gain`. Undiscounted, for ever: that of a pass."""
        if not self.objective.infinite:
            return self.start_cost(problem)
        if self.pass_discount == 1:
            return gain
        return self.start_cost(problem) + gain * self.pass_discount / (1 - self.pass_discount)

    def end_cost(self, state: np.ndarray, weather: np.ndarray) -> np.ndarray:
        """The end function, by path."""
        by_weather = np.array([function(state) for function in self.functions[-1]])
        return by_weather[weather, np.arange(len(weather))]

    def remainder(self, problem: Problem, state: np.ndarray, weather: np.ndarray) -> np.ndarray:
        """What to add to the discounted cost of paths that end in `state`, for their mean to estimate `cost`."""
        end_cost = self.pass_discount * self.end_cost(state, weather)
        return end_cost + self.cost(problem, self.gain(problem)) - self.start_cost(problem)


def weather_chances(problem: Problem, stage: int) -> np.ndarray:
    """A row for each of a stage's functions: the probability of each weather type in that stage."""
    process = problem.process
    rows = process.transition(stage)
    return np.vstack([rows, process.initial]) if stage == 0 and process.is_chain else rows


def outcome_chances(problem: Problem, stage: int) -> np.ndarray:
    """Likewise for every outcome under every type, side by side."""
    chances = weather_chances(problem, stage)
    noises = enumerate(problem.process.noise[stage])
    return np.hstack([np.outer(chances[:, weather], noise.outcomes.probabilities) for weather, noise in noises])
