"""A study without noise as one program."""

import numpy as np

from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.horizon import Horizon, Plan

_MAX_COLUMNS = 2_000_000  # a larger program would need several GB


def fits_one_program(engine: Engine, n_passes: int = 1) -> bool:
    """Whether the study has no noise, and so many passes of it are small enough."""
    problem = engine.problem
    n_columns = n_passes * problem.n_stages * engine.n_stage_columns
    return problem.process.is_certain and n_columns <= _MAX_COLUMNS


def plan_first_pass(engine: Engine, policy: Policy, break_ties: bool) -> Plan:
    """From the initial state to the policy's end function."""
    problem = engine.problem
    stages = np.arange(problem.n_stages)
    end = policy.functions[-1][0].times(policy.pass_discount)
    horizon = Horizon(problem, engine.programs, stages, policy.stage_weights, end, break_ties=break_ties)
    return horizon.solve(problem.process.means, problem.states.initial)
