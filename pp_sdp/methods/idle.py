"""What the study costs with its storages idle."""

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.methods.recursion import expected_sum
from pp_sdp.methods.training import IdleCosts
from pp_sdp.model.data import with_idle_storages
from pp_sdp.model.dispatch import PENALTIES, Dispatch, read_penalties
from pp_sdp.policy.policy import Objective
from pp_sdp.solver.engine import Engine, Request, batches

_CASES_AT_A_TIME = 2000


def idle_costs(engine: Engine, objective: Objective) -> IdleCosts:
    """The costs with nothing stored, and the initial energy left as it is. Unknown if that is infeasible."""
    problem = engine.problem
    if len(problem.states.others):
        return IdleCosts()  # those need a policy of their own, which `baseline` finds
    try:
        solved = _solve_idle(engine)
    except SolveError:
        return IdleCosts()

    def expected(part: str) -> float:
        return expected_sum(problem, objective, [stage[part] for stage in solved])

    end_cost = objective.discount**problem.n_stages * float(objective.end_cost(problem.states)(problem.states.initial))
    return IdleCosts(expected("cost") + end_cost, **{name: expected(name) for name in PENALTIES})


def _solve_idle(engine: Engine) -> list[Dispatch]:
    """By stage, the costs of its outcomes. Idle stages do not depend on each other, so many are solved at a time."""
    problem = engine.problem
    noises = [np.vstack([noise.outcomes.values for noise in by_regime]) for by_regime in problem.process.noise]
    request = Request(False, with_idle_storages, read_penalties)
    lengths = np.diff(problem.stage_edges)
    found = []
    for alike in np.split(np.arange(problem.n_stages), np.flatnonzero(np.diff(lengths)) + 1):
        for stages in batches(alike, max(_CASES_AT_A_TIME // len(noises[0]), 1)):
            counts = [len(noises[stage]) for stage in stages]
            noise = np.vstack([noises[stage] for stage in stages])
            state = np.tile(problem.states.initial, (len(noise), 1))
            solved = engine.solve(np.repeat(stages, counts), noise, state, None, request)
            penalties = solved.dispatch["penalty_eur"].sum(axis=1).T
            costs = Dispatch(zip(PENALTIES, penalties, strict=True), cost=solved.cost)
            found += [costs.of_paths(cases) for cases in np.split(np.arange(len(noise)), np.cumsum(counts)[:-1])]
    return found
