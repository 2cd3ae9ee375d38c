"""Solves a study that has no noise, but has states other than storage levels.

Without noise, one program over the whole horizon gives the exact optimum, which is called the plan. The duals of that
program give a cut at each stage's planned state. Ties are broken towards that state, so the policy follows the plan.
One backward pass then adds cuts at other storage levels, to give values away from the plan. On an infinite horizon the
plan is a cycle, and further passes add cuts until the policy reaches that cycle from the initial state.
"""

from dataclasses import replace

import numpy as np

from pp_sdp.methods.assessment import Assessment
from pp_sdp.methods.gap import DEFAULT_GAP_PERCENT, Gap, Yardstick
from pp_sdp.methods.outcomes import Points
from pp_sdp.methods.training import IdleCosts, Stop, Training
from pp_sdp.methods.walk import Walker
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Future
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.solver.horizon import Horizon, Plan
from pp_sdp.solver.plans import fits_one_program

_SHARES = np.linspace(0, 1, 9)  # of the storages' ranges, at which the further cuts are made
_INSET = 1e-6
_MOST_PASSES = 60
_EXACT_PERCENT = 1e-5
_FIRST_PASS_PERCENT = 0.05


def can_be_planned(engine: Engine, objective: Objective) -> bool:
    return fits_one_program(engine) and not (objective.infinite and objective.discount < 1)


def planned_training(engine: Engine, objective: Objective, idle: IdleCosts) -> Training:
    problem = engine.problem
    stages = np.arange(problem.n_stages)
    weights = objective.discount**stages
    if objective.infinite:
        horizon = Horizon(problem, engine.programs, stages, weights, _only_a_target(engine), 0, break_ties=True)
        plan = horizon.solve(problem.process.means, None)
        end = Cuts(plan.states[-1:], np.zeros(1), plan.slopes[:1], plan.states[-1])
    else:
        end = objective.end_cost(problem.states)
        last_weight = objective.discount**problem.n_stages
        horizon = Horizon(problem, engine.programs, stages, weights, end.times(last_weight), break_ties=True)
        plan = horizon.solve(problem.process.means, problem.states.initial)

    walker = Walker(engine)
    cuts = _cuts_along(engine, objective, plan, end)
    cost = float(cuts[0](plan.states[0]))
    for _ in range(_MOST_PASSES):
        if objective.infinite:
            cuts[-1] = _joined(cuts[-1], cuts[0].plus(-cost))
        policy = _policy(problem, objective, cuts)
        followed = Assessment(walker, policy, 1, [0])
        gap = Gap.from_samples(cost, followed.costs, Yardstick.of(problem, idle.total), followed.probabilities)
        if not objective.infinite:
            break
        # The initial state need not lie on the planned cycle, and the cuts must show the way there.
        first = walker.walk(policy.closed(), Points.initial(problem, 1), np.zeros((problem.n_stages, 1)))
        shortfall = first.residual.sum() - cost
        if gap.meets(_EXACT_PERCENT) and replace(gap, estimate=cost + shortfall).meets(_FIRST_PASS_PERCENT):
            break
        visited = followed.visited(1, np.random.default_rng(0))
        for stage in reversed(stages):
            trials = np.vstack([first.points[stage].state, visited[stage]])
            cuts[stage] = _joined(cuts[stage], _cuts_at(engine, objective, stage, trials, cuts[stage + 1]))
    is_met = gap.meets(DEFAULT_GAP_PERCENT)
    warning = None if is_met else f"The optimal dispatch is known, but the policy deviates from it, which leaves {gap}."
    history = [{"expected_cost_eur": cost} | gap.figures()]
    return Training(policy, is_met, cost, history, gap.figures(), warning, idle, Stop.EXACT, gap)


def _only_a_target(engine: Engine) -> Cuts:
    """Of equally good cycles, the one nearest to the initial state is taken."""
    initial = engine.problem.states.initial
    return Cuts(initial[None], np.zeros(1), np.zeros((1, len(initial))), initial)


def _cuts_along(engine: Engine, objective: Objective, plan: Plan, end: Cuts) -> list[Cuts]:
    """For the start of each stage, and the end."""
    problem = engine.problem
    states = problem.states
    backwards = [end]
    for stage in reversed(range(problem.n_stages)):
        planned = plan.states[stage]
        trials = planned[None]
        if states.is_energy.any():
            levels = states.inside(states.lower + _SHARES[:, None] * states.span, _INSET)
            trials = np.vstack([planned, np.where(states.is_energy, levels, planned)])
        found = _cuts_at(engine, objective, stage, trials, backwards[-1])
        # At the planned state a stage has many duals. Only those of the whole program agree with the stage before.
        found.slopes[0] = plan.slopes[stage] / objective.discount**stage
        backwards.append(replace(found.selected(), target=planned))
    return backwards[::-1]


def _cuts_at(engine: Engine, objective: Objective, stage: int, trials: np.ndarray, future: Cuts) -> Cuts:
    noise = np.tile(engine.problem.process.means[stage], (len(trials), 1))
    solved = engine.solve(stage, noise, trials, future.times(objective.discount), Request(break_ties=False))
    return Cuts(trials, solved.objective, solved.slope)


def _joined(old: Cuts, new: Cuts) -> Cuts:
    return replace(old.joined(new).selected(), target=old.target)


def _policy(problem: Problem, objective: Objective, cuts: list[Cuts]) -> Policy:
    functions: list[list[Future]] = [[one] for one in cuts]
    functions[0] *= 1 + problem.process.has_regimes
    return Policy(objective, functions)
