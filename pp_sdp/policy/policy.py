"""A policy is the future cost at the start of every stage. With it, each stage is an ordinary dispatch."""

from dataclasses import astuple, dataclass

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import blended
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import Horizon
from pp_sdp.policy.risk import CVaR


@dataclass(frozen=True)
class Objective:
    """The objective is what a policy is to make least."""

    horizon: Horizon
    risk: CVaR | None

    def is_close(self, other: "Objective") -> bool:
        """Tell whether the two are equal but for the rounding of a saved file."""
        own = self._numbers()
        theirs = other._numbers()
        return len(own) == len(theirs) and bool(np.allclose(own, theirs, rtol=1e-12, atol=1e-14))

    def _numbers(self) -> np.ndarray:
        horizon = self.horizon
        cuts = horizon.end_cuts
        end = horizon.end_price if cuts is None else np.r_[cuts.intercepts, cuts.slopes.ravel()]
        return np.r_[horizon.repeats, end, horizon.discount, astuple(self.risk) if self.risk else (1, 0)]


@dataclass(frozen=True, eq=False)
class Policy:
    """A policy holds the cost from the start of each stage on (Eq. 1), by the last regime seen.

    The last entry is the end function.

    Where there are regimes the first stage has one more function, for the start, when none has been seen. On an
    infinite horizon all costs are counted from an arbitrary zero.
    """

    objective: Objective
    functions: list[list[ValueFunction]]

    @classmethod
    def uniform(cls, problem: Problem, objective: Objective, function: ValueFunction, end: ValueFunction) -> "Policy":
        """Return a policy that has one `function` at the start of every stage, and another at the `end`."""
        rows = [[function] * len(outcomes.probabilities) for outcomes in problem.process.outcomes]
        return cls(objective, [*rows, [end] * problem.process.n_regimes])

    @classmethod
    def myopic(cls, problem: Problem, objective: Objective) -> "Policy":
        """Return the policy to which nothing that a stage hands on is worth anything."""
        nothing = Cuts.none(len(problem.states))
        return cls.uniform(problem, objective, nothing, nothing)

    @property
    def horizon(self) -> Horizon:
        return self.objective.horizon

    @property
    def method(self) -> str:
        return self.functions[0][0].method

    def future(self, stage: int, regime: int) -> ValueFunction:
        """Return what the state at the end of `stage` costs, in that stage's money."""
        return self.functions[stage + 1][regime].times(self.horizon.discount)

    def future_between(self, stage: int, weights: np.ndarray) -> ValueFunction:
        """Return that cost for cases that stand between regimes, with `weights` on them."""
        return blended(self.functions[stage + 1], weights).times(self.horizon.discount)

    def end_function(self, weights: np.ndarray) -> ValueFunction:
        """Return what the state at the end of a pass costs, in the money of its start."""
        return blended(self.functions[-1], weights).times(self.horizon.pass_discount)

    def copy(self) -> "Policy":
        """Return a policy that later changes to this one's lists leave as it is."""
        return Policy(self.objective, [list(row) for row in self.functions])

    def closed(self) -> "Policy":
        """Return it with the first stage's functions for its end functions, if the horizon repeats."""
        if not self.horizon.repeats:
            return self
        return Policy(self.objective, [*self.functions[:-1], self.functions[0][: len(self.functions[-1])]])

    def start_cost(self, problem: Problem) -> float:
        """Return the first stage's function at the initial state."""
        return float(self.functions[0][-1](problem.states.initial))

    def gain(self, problem: Problem) -> float:
        """Return what one more pass adds to the cost, at the initial state."""
        state = problem.states.initial
        gains = [first(state) - end(state) for first, end in zip(self.functions[0], self.functions[-1], strict=False)]
        return float(problem.process.initial @ gains)

    def cost(self, problem: Problem) -> float:
        """Return the cost that its functions foresee from the initial state."""
        return float(self.horizon.total([self.start_cost(problem)], self.gain(problem)))
