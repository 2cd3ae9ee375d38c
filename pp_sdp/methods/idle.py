"""What the study costs with its storages idle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.methods.sdp.iteration import iterate
from pp_sdp.methods.sdp.sweep import constant_backup
from pp_sdp.methods.training import IdleCosts, last
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import DEFAULT_PENALTY, Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective
from pp_sdp.solver.engine import Engine, Request, Solved

_TOLERANCE = 1e-7  # sweeps with no solver cost next to nothing
_MAX_SWEEPS = 300


def idle_costs(engine: Engine, objective: Objective) -> IdleCosts:
    """The costs with nothing stored, and the initial energy left as it is. Unknown if that is infeasible."""
    problem = engine.problem
    storages = Storages.of(problem)
    if len(problem.states) > len(storages):
        return IdleCosts()  # the other states would need a policy of their own
    try:
        solved = {key: _solve_idle(engine, *key) for key in np.ndindex(problem.n_stages, len(problem.process.types))}
    except SolveError:
        return IdleCosts()

    def expected(part: Callable[[Solved], np.ndarray]) -> float:
        if not any(part(stage).any() for stage in solved.values()):
            return 0.0
        backup = constant_backup(lambda stage, weather: part(solved[stage, weather]))
        sweeps = iterate(problem, replace(objective, end_value=0), backup, _TOLERANCE, _MAX_SWEEPS, show=False)
        return last(sweeps).expected_cost

    kept_mwh = (storages.initial_mwh - storages.min_e_mwh).sum()
    end_payment = objective.discount**problem.n_stages * objective.end_value * kept_mwh
    return IdleCosts(
        total=expected(lambda stage: stage.cost) - end_payment,
        shedding=expected(lambda stage: stage.dispatch["shedding"]),
        dumping=expected(lambda stage: stage.dispatch["dumping"]),
        at_default_prices=expected(lambda stage: stage.dispatch["at_default_prices"]),
    )


def with_idle_storages(problem: Problem, data: StageData) -> StageData:
    return Storages.of(problem).idle(problem, data)


def _solve_idle(engine: Engine, stage: int, weather: int) -> Solved:
    noise = engine.problem.process.noise[stage][weather].outcomes.values
    state = np.tile(engine.problem.states.initial, (len(noise), 1))
    return engine.solve(stage, noise, state, None, Request(False, with_idle_storages, read_penalties))


def read_penalties(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    """By case: the cost of shedding, that of dumping, and the part of both that is at the default price."""
    units = Units.of(problem)
    shedding_price = units.shedding_price[units.may_shed]
    dump_price = units.dump_price[units.dump_nodes]
    shedding = problem.step_hours * shedding_price * solution.values("shed_mw").sum(axis=1)
    dumping = problem.step_hours * dump_price * solution.values("dump_mw").sum(axis=1)
    at_default_prices = shedding @ (shedding_price == DEFAULT_PENALTY) + dumping @ (dump_price == DEFAULT_PENALTY)
    return Dispatch(shedding=shedding.sum(axis=1), dumping=dumping.sum(axis=1), at_default_prices=at_default_prices)
