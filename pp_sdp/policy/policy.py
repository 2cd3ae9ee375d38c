"""A policy: the future cost at the start of every stage. With it, each stage is an ordinary dispatch."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.model.states import StateVector
from pp_sdp.policy.blend import Blend, Future, blended
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.risk import CVaR

_MIXING_STAGES = 24  # after this many, a path is taken to have forgotten where it started


@dataclass(frozen=True)
class Objective:
    """What a policy is to make least."""

    infinite: bool
    end_value: float | Cuts  # EUR for each MWh that is left, or the cost of the levels at the end
    discount: float
    risk: CVaR | None

    def is_close(self, other: "Objective") -> bool:
        """Equal but for the rounding of a saved file."""
        own = self._numbers
        theirs = other._numbers
        return len(own) == len(theirs) and bool(np.allclose(own, theirs, rtol=1e-12, atol=1e-14))

    def end_cost(self, states: StateVector) -> Cuts:
        """What the state costs at the end of a finite horizon."""
        if not isinstance(self.end_value, Cuts):
            return Cuts(states.lower[None], np.zeros(1), -self.end_value * states.is_energy[None])
        slopes = np.zeros((len(self.end_value), len(states)))
        slopes[:, states.is_energy] = self.end_value.slopes
        values = self.end_value.planes(states.lower[states.is_energy])
        return Cuts(np.tile(states.lower, (len(values), 1)), values, slopes)

    @property
    def _numbers(self) -> np.ndarray:
        end = self.end_value
        end_numbers = np.r_[end.intercepts, end.slopes.ravel()] if isinstance(end, Cuts) else end
        return np.r_[self.infinite, end_numbers, self.discount, astuple(self.risk) if self.risk else (1, 0)]


@dataclass(frozen=True, eq=False)
class Policy:
    """The cost from the start of each stage on (Eq. 1), by the last regime seen. The last entry is the end function.

    Where there are regimes the first stage has one more function, for the start, when none has been seen. On an
    infinite horizon all costs are counted from an arbitrary zero.
    """

    objective: Objective
    functions: list[list[Future]]

    def future(self, stage: int, regime: int) -> Future:
        """What the state at the end of `stage` costs, in that stage's money."""
        return self.functions[stage + 1][regime].times(self.objective.discount)

    def future_between(self, stage: int, weights: np.ndarray) -> Future | Blend:
        """Likewise for cases that stand between regimes, with `weights` on them."""
        return blended(self.functions[stage + 1], weights).times(self.objective.discount)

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
    def settles(self) -> bool:
        """Whether its costs are those of the long run, to which the initial state does not matter."""
        return self.objective.infinite and self.pass_discount == 1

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

    def end_cost(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The end function, by path. `weights` are by path and regime."""
        return blended(self.functions[-1], weights)(state)

    def remainder(self, problem: Problem, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What to add to the discounted cost of paths that end in `state`, for their mean to estimate `cost`."""
        end_cost = self.pass_discount * self.end_cost(state, weights)
        return end_cost + self.cost(problem, self.gain(problem)) - self.start_cost(problem)


def regime_chances(problem: Problem, stage: int) -> np.ndarray:
    """A row for each of a stage's functions: the probability of each regime in that stage."""
    process = problem.process
    rows = process.transition(stage)
    return np.vstack([rows, process.initial]) if stage == 0 and process.has_regimes else rows


def outcome_chances(problem: Problem, stage: int) -> np.ndarray:
    """Likewise for every outcome in every regime, side by side."""
    chances = regime_chances(problem, stage)
    within = [noise.outcomes.probabilities for noise in problem.process.noise[stage]]
    return np.repeat(chances, [len(part) for part in within], axis=1) * np.concatenate(within)
