"""Warn when much of the storages' saving comes from price noise that is drawn independently in every stage.

A storage can trade on the swings between such draws. Real price errors persist, so that saving would not occur.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from pp_sdp.errors import listing
from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.methods.choice import choose_route
from pp_sdp.methods.fleet.pooled import pooled_policy
from pp_sdp.methods.settings import SDDP, SDP
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import last
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.data import price_drivers
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import Settings
from pp_sdp.solver.engine import Engine
from pp_sdp.study.solution import Solution, idle_cost
from pp_sdp.study.solve import Options, solve_idle
from pp_sdp.uncertainty.distributions import Continuous

_NOTABLE_SHARE = 0.2  # of the saving
_NO_MEMORY = 0.2  # as a correlation from stage to stage
_NO_SAVING = 1e-6  # of the cost
_ROUGH_CURVES = SDP(tolerance=1e-3)
_ROUGH_CUTS = SDDP(gap_percent=0)
_ROUGH_ITERATIONS = 12


def advice_on_price_noise(solution: Solution, settings: Settings) -> list[str]:
    """Warn if the saving would be much less with the prices' independent noises at their means."""
    problem = solution.problem
    columns = _independent_price_noises(problem)
    if not columns or not len(Storages.of(problem)):
        return []
    if solution.idle is None:
        solution = replace(solution, idle=solve_idle(solution.engine, settings, Options()))
    saving = solution.idle_cost - solution.training.cost
    if not saving > _NO_SAVING * abs(solution.idle_cost):
        return []
    calm = _most_saving(
        solution.engine.for_problem(replace(problem, process=problem.process.with_means(columns))), settings
    )
    if not saving - calm > _NOTABLE_SHARE * saving:
        return []
    return [
        f"Of the saving of {saving:,.0f} EUR, at least {min(1 - calm / saving, 1):.0%} comes from trading on "
        f"independent draws of the price noise {listing(repr(problem.process.names[column]) for column in columns)}. "
        "Real price errors last from stage to stage, and leave far less to earn. Give the noise memory, with "
        "fit_noise or create_ar_noise."
    ]


def _independent_price_noises(problem: Problem) -> list[int]:
    """Return the columns of a draw that some price follows, and that vary with next to no memory."""
    varies = np.zeros(len(problem.process.names) + 1, dtype=bool)  # the last stands for no noise
    for noise in {noise for by_regime in set(problem.process.noise) for noise in by_regime}:
        varies[:-1] |= np.ptp(noise.outcomes.values, axis=0) > 0
    for memory in problem.process.memories:
        # A fit has measured how soon its errors fade, but a number that the user gave may be a guess.
        is_guessed = isinstance(memory.distributions[0], Continuous)
        varies[list(memory.columns)] = is_guessed and memory.persistence < _NO_MEMORY
    columns = np.unique(problem.drivers.noise[price_drivers(problem)])
    return columns[varies[columns]].tolist()


def _most_saving(engine: Engine, settings: Settings) -> float:
    """Return an upper bound on the saving, from a lower bound on the cost by the quickest method that gives one."""
    horizon = settings.objective.horizon
    states = engine.problem.states
    task = Task(engine, settings.objective, CertainPlans(engine, horizon), _ROUGH_CURVES)
    if states.span.all() and task.uses_cost_curves:
        bound = pooled_policy(task)[1]
    elif states.span.all() and len(states) == 1:
        bound = last(choose_route(task).train(task)).bound
    else:
        task = replace(task, method=_ROUGH_CUTS)
        bound = last(islice(choose_route(task).train(task), _ROUGH_ITERATIONS)).bound
    idle = solve_idle(engine, settings, Options())
    return np.nan if idle is None else idle_cost(engine.problem, horizon, idle.training) - bound
