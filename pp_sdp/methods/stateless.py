"""Solve Eq. 1 when no state passes between stages, so that the future cost is one number for each regime."""

import numpy as np

from pp_sdp.methods.stopping import Stop, StoppingRule
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Method, Training
from pp_sdp.model.dispatch import Output
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.policy.risk import adjusted
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request
from pp_sdp.uncertainty.regime_chain import RegimeChain

_CASES_AT_A_TIME = 2000
_TOLERANCE = 1e-10  # of the cost of a pass
_MAX_PASSES = 3000


class Stateless(Method):
    """Solve every outcome once, and add up the costs. That takes one iteration."""

    name = "SDP"
    iteration_name = "sweep"

    def __init__(self, task: Task) -> None:
        self._task = task

    def improve(self) -> None:
        problem = self._task.problem
        objective = self._task.objective
        amounts = _solve_every_outcome(self._task.engine)
        recursion = _Recursion(problem, objective, [stage[:, 0] for stage in amounts])
        penalties = np.zeros(amounts[0].shape[1] - 1)
        for item in np.flatnonzero(np.vstack(amounts)[:, 1:].any(axis=0)):
            of_means = Objective(objective.horizon, None)
            penalties[item] = _Recursion(problem, of_means, [stage[:, 1 + item] for stage in amounts]).total
        flat = np.array([0.0, 1.0]), np.zeros(2)
        policy = Policy(objective, [[Curve(*flat, cost) for cost in row.tolist()] for row in recursion.future_costs])
        self._result = Training(
            policy, recursion.total, error=recursion.error, has_true_functions=True, penalties=penalties
        )

    def stopping_rules(self) -> list[StoppingRule]:
        return [lambda _: Stop.NO_IMPROVEMENT if self._result.error else Stop.EXACT]

    def result(self, stop: Stop) -> Training:
        return self._result

    def advice(self, stop: Stop) -> str:
        return "Use a finite horizon."


def _solve_every_outcome(engine: Engine) -> list[np.ndarray]:
    """Return, by stage and outcome, the cost followed by those of the penalties."""
    outcomes = engine.problem.process.outcomes
    request = Request(Output.PENALTIES, break_ties=False)
    found = []
    for stages in engine.problem.stage_batches(max(_CASES_AT_A_TIME // len(outcomes[0]), 1)):
        counts = [len(outcomes[stage]) for stage in stages]
        noise = np.vstack([outcomes[stage].noise for stage in stages])
        solved = engine.solve(np.repeat(stages, counts), noise, np.empty((len(noise), 0)), None, request)
        amounts = np.column_stack([solved.cost, solved.dispatch["penalty_eur"].sum(axis=1)])
        found += np.split(amounts, np.cumsum(counts)[:-1])
    return found


class _Recursion:
    """Add up `costs`, which are by stage and outcome, as the objective counts them."""

    def __init__(self, problem: Problem, objective: Objective, costs: list[np.ndarray]) -> None:
        self._outcomes = problem.process.outcomes
        self._objective = objective
        self._costs = costs
        horizon = objective.horizon
        chain = RegimeChain(problem.process, horizon.pass_discount)
        end = np.zeros(problem.process.n_regimes)
        gain = np.inf
        self.error = 0.0
        for _ in range(_MAX_PASSES):
            self.future_costs = self._sweep(end)
            gains = self.future_costs[0][: len(end)] - end
            gain_before = gain
            gain = float(problem.process.initial @ chain.shares @ gains)
            is_even = np.ptp(gains) <= _TOLERANCE * abs(gain)
            if not horizon.repeats or is_even or abs(gain - gain_before) <= _TOLERANCE**1.5 * abs(gain):
                break
            # Under risk the chain's own probabilities do not hold. Going halfway stops any swinging.
            end = end + (gains / 2 if objective.risk else chain.offsets(gains))
            end -= end[0]
        else:
            self.error = float(np.ptp(gains)) * horizon.tail_weight(1)
        self.total = float(horizon.total([self.future_costs[0][-1]], gain))

    def _sweep(self, end: np.ndarray) -> list[np.ndarray]:
        """Return the cost from the start of each stage on, after each regime, and the `end`."""
        backwards = [end]
        for outcomes, costs in zip(reversed(self._outcomes), reversed(self._costs), strict=True):
            by_outcome = costs + self._objective.horizon.discount * backwards[-1][outcomes.regime]
            for_each_row = np.broadcast_to(by_outcome, outcomes.probabilities.shape)
            backwards.append(adjusted(self._objective.risk, for_each_row, outcomes.probabilities) @ by_outcome)
        return backwards[::-1]
