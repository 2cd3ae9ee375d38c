"""Solve a study without noise by its optimal plan, which is one linear program over the whole horizon.

A policy follows the plan if two things hold at the planned start of each stage: the plan's duals are among the slopes
of the policy's function, and ties are broken towards the planned state. Away from the plan, the storage values come
from fitted curves or from further cuts.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_sdp.evaluation.cost import estimate_cost, first_pass_shortfall
from pp_sdp.evaluation.gap import Gap
from pp_sdp.evaluation.plan import Plan
from pp_sdp.methods.fleet.training import FittedSweeps
from pp_sdp.methods.stopping import IterationLimit, Stop, StoppingRule, TimeLimit
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Method, Training
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.horizon import Horizon
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.request import Request

_OTHER_LEVELS = np.linspace(0, 1, 9)  # as shares of the storages' ranges, at which the further cuts are made
_MOST_ITERATIONS = 60
_EXACT_PERCENT = 1e-5
_FIRST_PASS_PERCENT = 0.05


class _Waypoint(NamedTuple):
    """A waypoint is the planned state at a stage's start, with the cost from there on and its slope.

    Both are in that stage's money.
    """

    stage: int  # the end of a pass has the number of stages
    state: np.ndarray
    cost: float
    slope: np.ndarray


class _Planned(Method):
    def __init__(self, task: Task) -> None:
        assert task.plans.optimum is not None
        self._task = task
        self._optimum = task.plans.optimum.cost + task.plans.end_cost
        self._waypoints = _waypoints(task.plans.optimum, task.objective.horizon, task.plans.end_cost)
        self._rng = np.random.default_rng(task.seed)

    def result(self, stop: Stop) -> Training:
        return Training(self._policy, self._optimum, self._gap)

    def _measure(self, policy: Policy) -> None:
        self._policy = policy
        # Without noise, risk changes nothing.
        self._estimate = estimate_cost(self._task.engine, policy, 1, self._rng)
        self._gap = Gap.from_samples(self._optimum, self._estimate.costs, self._task.gap_scale, np.ones(1))


class PlannedCurves(_Planned):
    """Bend the fitted curves of many storages through the plan. That takes one iteration."""

    name = "SDP"
    iteration_name = "sweep"

    def improve(self) -> None:
        task = self._task
        fitted = FittedSweeps(task).first_policy()
        policy = _following(fitted, self._waypoints)
        first_pass = task.plans.first_pass(policy)
        if first_pass is not None and first_pass is not task.plans.optimum:
            # The cycle does not start in the initial state. Where the way there disagrees with it, the cycle wins.
            on_the_way = _waypoints(first_pass, task.objective.horizon, 0)
            policy = _following(fitted, on_the_way + self._waypoints)
        self._measure(policy.closed())

    def stopping_rules(self) -> list[StoppingRule]:
        return [lambda _: Stop.EXACT]

    def advice(self, stop: Stop) -> str:
        return "The optimal cost is known, but one set of curves cannot follow all its passes. Try method=SDDP()."


class PlannedCuts(_Planned):
    """Start with a cut at each planned state. Each iteration adds cuts where the policy has strayed from the plan."""

    name = "SDDP"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.gap_percent = task.sddp.gap_percent or self.gap_percent
        horizon = task.objective.horizon
        nothing = Cuts.none(len(task.problem.states))
        end = nothing if horizon.repeats else horizon.end_cost(task.problem.states)
        planned = _following(Policy.uniform(task.problem, task.objective, nothing, end), self._waypoints)
        self._planned_cuts = [row[0] for row in planned.functions]
        self._further_cuts = [nothing] * len(planned.functions)
        self._trials = self._at_other_levels()
        self._is_cut_short = False

    def improve(self) -> None:
        task = self._task
        horizon = task.objective.horizon
        for stage in reversed(range(horizon.n_stages)):
            self._is_cut_short = task.deadline.seconds_left < 0
            if self._is_cut_short:
                break  # the planned cuts alone make a policy
            self._add_cuts(stage, self._trials[stage])
        if horizon.repeats:
            first = self._function(0)
            self._keep(-1, first.plus(-self._optimum) if horizon.forgets_start else first)
        rows = [[self._function(stage)] for stage in range(horizon.n_stages + 1)]
        rows[0] *= len(task.problem.process.outcomes[0].probabilities)
        self._measure(Policy(task.objective, rows))  # type: ignore[arg-type]

        paths = [run.path for run in self._estimate.runs]
        self._first_pass_gap = self._gap
        if horizon.forgets_start:  # the cuts must also show the way from the initial state to the cycle
            shortfall, first_pass = first_pass_shortfall(task.engine, self._policy, 1, self._rng)
            self._first_pass_gap = replace(self._gap, estimate=self._optimum + float(shortfall[0]))
            paths.append(first_pass)
        visited = np.concatenate([path.incoming[:, 0] for path in paths])
        self._trials = [visited[stage :: horizon.n_stages] for stage in range(horizon.n_stages)]

    def stopping_rules(self) -> list[StoppingRule]:
        limit = self._task.sddp.max_iterations
        return [
            self._follows_the_plan,
            TimeLimit(self._task.deadline, lambda: self.iteration_s),
            IterationLimit(limit),
            lambda iteration: Stop.NO_IMPROVEMENT if iteration >= _MOST_ITERATIONS else None,
        ]

    def result(self, stop: Stop) -> Training:
        training = super().result(stop)
        return replace(training, is_cut_short=self._is_cut_short)

    def advice(self, stop: Stop) -> str:
        if self._is_cut_short:
            return "The optimal cost is known, but not the storage values away from the plan. Raise time_limit_s."
        mend = "" if stop is Stop.NO_IMPROVEMENT else " Raise max_iterations or time_limit_s."
        return f"The optimal cost is known, but the policy deviates from the plan.{mend}"

    def _follows_the_plan(self, iteration: int) -> Stop | None:
        is_exact = self._gap.meets(_EXACT_PERCENT) and self._first_pass_gap.meets(_FIRST_PASS_PERCENT)
        return Stop.EXACT if is_exact and not self._is_cut_short else None

    def _at_other_levels(self) -> list[np.ndarray]:
        """Return, by stage, the planned state with all storages at each of some shares of their range."""
        states = self._task.problem.states
        levels = states.inside(states.lower + _OTHER_LEVELS[:, None] * states.span)
        if not states.is_energy.any():
            levels = levels[:0]
        planned = {waypoint.stage: waypoint.state for waypoint in self._waypoints}
        return [np.where(states.is_energy, levels, planned[stage]) for stage in range(self._task.problem.n_stages)]

    def _function(self, stage: int) -> Cuts:
        return self._planned_cuts[stage].joined(self._further_cuts[stage])  # type: ignore[attr-defined]

    def _add_cuts(self, stage: int, trials: np.ndarray) -> None:
        if not len(trials):
            return
        task = self._task
        future = self._function(stage + 1).times(task.objective.horizon.discount)
        solved = task.engine.solve_outcomes(
            stage, np.zeros(len(trials), dtype=int), trials, future, Request(break_ties=False)
        )
        self._keep(stage, Cuts(trials, solved.objective, solved.slope))

    def _keep(self, stage: int, new: Cuts) -> None:
        self._further_cuts[stage] = self._further_cuts[stage].joined(new).selected()


def following_plan(policy: Policy, plan: Plan) -> Policy:
    """Return `policy` made to follow the first pass of a plan."""
    return _following(policy, _waypoints(plan, policy.horizon, 0))


def _waypoints(plan: Plan, horizon: Horizon, end_cost: float) -> list[_Waypoint]:
    """Return those of each pass of a plan. The passes that weigh most in the cost come last."""
    n_stages = horizon.n_stages
    discounts = horizon.discount ** np.arange(len(plan.slopes))
    costs = (np.cumsum(plan.stage_costs[::-1])[::-1] + end_cost) / discounts
    slopes = plan.slopes / discounts[:, None]
    last_start = plan.shape.cycle_from
    if last_start == 0:  # a cycle ends as it starts, and its cost is counted from there
        costs = np.append(costs, 0)
        slopes = np.vstack([slopes, slopes[0]])
    # A later cycle only stands for the rest of time. The pass before it is the same, and has true duals.
    starts = np.arange(0, last_start or 1, n_stages)
    weights = horizon.pass_discount ** np.arange(len(starts))
    if last_start:
        weights[-1] = horizon.tail_weight(len(starts) - 1)
    return [
        _Waypoint(place - start, plan.states[place], costs[place], slopes[place])
        for start in starts[weights.argsort()].tolist()
        for place in range(start, min(start + n_stages + 1, len(slopes)))
    ]


def _following(policy: Policy, waypoints: list[_Waypoint]) -> Policy:
    """Return `policy` bent through the waypoints. Where they disagree, the later has the last word."""
    functions = list(policy.functions)
    for stage, state, cost, slope in waypoints:
        functions[stage] = [functions[stage][0].through(state, cost, slope)] * len(functions[stage])
    return Policy(policy.objective, functions)
