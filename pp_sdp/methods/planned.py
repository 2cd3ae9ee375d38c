"""A study without noise whose states are not all levels. One program over the whole horizon is its exact answer.

That program's duals give a cut at each stage's planned state, and ties are broken towards that state, so the policy
follows the plan. One backward pass adds cuts at other levels, for the values away from it.
"""

from dataclasses import replace

import numpy as np

from pp_sdp.methods.assessment import Assessment
from pp_sdp.methods.gap import DEFAULT_GAP_PERCENT, Gap, Yardstick
from pp_sdp.methods.training import IdleCosts, Stop, Training
from pp_sdp.methods.walk import Walker
from pp_sdp.policy.blend import Future
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.solver.horizon import Horizon, Plan

_MAX_COLUMNS = 2_000_000  # a larger program would need several GB
_SHARES = np.linspace(0, 1, 9)  # of the storages' ranges, at which the further cuts are made
_INSET = 1e-6


def can_be_planned(engine: Engine, objective: Objective) -> bool:
    problem = engine.problem
    fits = problem.n_stages * engine.n_stage_columns <= _MAX_COLUMNS
    return problem.process.is_certain and fits and not (objective.infinite and objective.discount < 1)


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

    cuts = _cuts_along(engine, objective, plan, end)
    cost = float(cuts[0](plan.states[0]))
    if objective.infinite:
        cuts[-1] = cuts[0].plus(-cost)
    functions: list[list[Future]] = [[one] for one in cuts]
    functions[0] *= 1 + problem.process.has_regimes
    policy = Policy(objective, functions)
    followed = Assessment(Walker(engine), policy, 1, [0])
    gap = Gap.from_samples(cost, followed.costs, Yardstick.of(problem, idle.total), followed.probabilities)
    is_met = gap.meets(DEFAULT_GAP_PERCENT)
    warning = None if is_met else f"The best plan is known, but the policy keeps to it only with {gap}."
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
        noise = np.tile(problem.process.means[stage], (len(trials), 1))
        solved = engine.solve(stage, noise, trials, backwards[-1].times(objective.discount), Request(break_ties=False))
        # At the planned state a stage has many duals. Only those of the whole program agree with the stage before.
        slopes = np.vstack([plan.slopes[stage] / objective.discount**stage, solved.slope[1:]])
        backwards.append(replace(Cuts(trials, solved.objective, slopes).selected(), target=planned))
    return backwards[::-1]
