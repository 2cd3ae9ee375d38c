"""What a method aims at, and what it finds."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field

import numpy as np

from pp_sdp.methods.risk import CVaR
from pp_sdp.problem import Problem
from pp_sdp.solver.stage import Future

_MIXING_STAGES = 24


@dataclass(frozen=True)
class Objective:
    infinite: bool
    end_value: float
    discount: float
    risk: CVaR | None

    def is_close(self, other: "Objective") -> bool:
        """Equal but for the rounding of a saved file."""
        mine, theirs = (
            [o.infinite, o.end_value, o.discount, *(astuple(o.risk) if o.risk else (1, 0))] for o in (self, other)
        )
        return bool(np.allclose(mine, theirs, rtol=1e-12, atol=1e-14))


@dataclass(frozen=True, eq=False)
class Policy:
    """The cost from the start of each stage on, by the last weather state seen; the final entry is the end function.

    Under a Markov chain the first stage has one more function, for the start, when no weather has been seen. On an
    infinite horizon all costs are counted from an arbitrary zero.
    """

    objective: Objective
    functions: list[list[Future]]

    def future(self, stage: int, state: int) -> Future:
        """What the level at the end of `stage` costs, in that stage's money."""
        return self.functions[stage + 1][state].times(self.objective.discount)

    @property
    def pass_discount(self) -> float:
        return self.objective.discount ** (len(self.functions) - 1)

    @property
    def rounds(self) -> int:
        """Passes that a path must make to forget where it started, if the profiles are short."""
        return math.ceil(_MIXING_STAGES / (len(self.functions) - 1)) if self.objective.infinite else 1

    def gain(self, problem: Problem) -> float:
        """What one more pass through the profiles adds to the cost, at the initial levels."""
        level = problem.storages.initial_mwh
        gains = [first(level) - last(level) for first, last in zip(self.functions[0], self.functions[-1], strict=False)]
        return float(problem.process.initial @ gains)

    def cost(self, problem: Problem, gain: float) -> float:
        """The cost from the initial levels; for an undiscounted infinite horizon, the cost of a pass."""
        first, factor = float(self.functions[0][-1](problem.storages.initial_mwh)), self.pass_discount
        if not self.objective.infinite:
            return first
        return gain if factor == 1 else first + gain * factor / (1 - factor)

    def end_cost(self, level: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The end function, for paths that end at `level` in the weather `state`."""
        return np.array([function(level) for function in self.functions[-1]])[state, np.arange(len(state))]

    def remainder(self, problem: Problem, level: np.ndarray, state: np.ndarray) -> np.ndarray:
        """What to add to the discounted cost of paths that end at `level`, for their mean to estimate `cost`."""
        first = float(self.functions[0][-1](problem.storages.initial_mwh))
        return self.pass_discount * self.end_cost(level, state) + self.cost(problem, self.gain(problem)) - first


@dataclass(frozen=True)
class IdleCosts:
    """The cost with the storages idle, from which their saving is counted. NaN if that is infeasible."""

    total: float
    shedding: float
    dumping: float
    at_default_prices: float  # the part of those two whose prices the user has not set


@dataclass(frozen=True, eq=False)
class Training:
    """A policy, and how well it is known."""

    policy: Policy
    converged: bool
    expected_cost: float
    history: list[dict[str, float]]  # a row an iteration
    figures: dict[str, float] = field(default_factory=dict)  # further columns of the summary
    warning: str | None = None
    idle: IdleCosts | None = None


def last(iterations: Iterable[Training]) -> Training:
    """Train to the end."""
    return deque(iterations, maxlen=1).pop()


def state_chances(problem: Problem, stage: int) -> np.ndarray:
    """A row for each of a stage's functions: the probability of each weather state in that stage."""
    process = problem.process
    rows = process.transition(stage)
    return np.vstack([rows, process.initial]) if stage == 0 and process.is_chain else rows


def outcome_chances(problem: Problem, stage: int) -> np.ndarray:
    """Likewise for every outcome of every state, side by side."""
    chances, noises = state_chances(problem, stage), problem.process.noise[stage]
    return np.hstack([np.outer(chances[:, s], noise.outcomes.probabilities) for s, noise in enumerate(noises)])


def percent(part: float, whole: float) -> float:
    if part == 0:
        return 0.0
    return 100 * part / abs(whole) if whole else part * np.inf
