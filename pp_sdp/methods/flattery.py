"""Warns when much of the storages' saving comes from price noise that is drawn independently in every stage.

A storage can trade on the swings between such draws. Real price errors persist, so that saving would not occur.
"""

from dataclasses import replace

import numpy as np

from pp_sdp.errors import listing
from pp_sdp.methods.baseline import find_baseline
from pp_sdp.methods.choice import Method, train
from pp_sdp.methods.curves.method import SDP, train_sdp
from pp_sdp.methods.fleet.pooled import pooled_policy
from pp_sdp.methods.idle import idle_costs
from pp_sdp.methods.sddp.method import SDDP
from pp_sdp.methods.training import IdleCosts, Training, last
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.data import price_drivers
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.distributions import Continuous

_NOTABLE_SHARE = 0.2  # of the saving
_NO_MEMORY = 0.2  # as a correlation from stage to stage
_ROUNDING = 1e-6  # of the cost
_TOLERANCE = 1e-3
_FEW_ITERATIONS = Method(None, SDDP(max_iterations=12, time_limit_s=None))


def flattery(engine: Engine, training: Training) -> list[str]:
    """A warning, if the saving would be much less with the prices' independent noises at their means."""
    problem = engine.problem
    objective = training.policy.objective
    columns = _independent_price_noises(problem)
    if not columns or not len(Storages.of(problem)):
        return []
    idle = training.idle or idle_costs(engine.for_problem(problem, set()), objective)
    saving = idle.total - training.figures.get("policy_cost_eur", training.expected_cost)
    if not saving > _ROUNDING * abs(idle.total):
        return []
    calm = _most_saving(engine, replace(problem, process=problem.process.with_means(columns)), objective)
    if not saving - calm > _NOTABLE_SHARE * saving:
        return []
    return [
        f"Of the saving of {saving:,.0f} EUR, at least {min(1 - calm / saving, 1):.0%} comes from trading on "
        f"independent draws of the price noise {listing(repr(problem.process.names[column]) for column in columns)}. "
        "Real price errors last from stage to stage, and leave far less to earn. Give the noise memory, with "
        "fit_noise or create_ar_noise."
    ]


def _independent_price_noises(problem: Problem) -> list[int]:
    """The columns of a draw that some price follows, and that vary with next to no memory."""
    varies = np.zeros(len(problem.process.names) + 1, dtype=bool)  # the last stands for no noise
    for noise in {noise for by_regime in set(problem.process.noise) for noise in by_regime}:
        varies[:-1] |= np.ptp(noise.outcomes.values, axis=0) > 0
    for memory in problem.process.memories:
        # A fit has measured how soon its errors fade, but a number that the user gave may be a guess.
        is_guessed = isinstance(memory.distributions[0], Continuous)
        varies[list(memory.columns)] = is_guessed and memory.persistence < _NO_MEMORY
    columns = np.unique(problem.drivers.noise[price_drivers(problem)])
    return columns[varies[columns]].tolist()


def _most_saving(real: Engine, problem: Problem, objective: Objective) -> float:
    """An upper bound on the saving, from a lower bound on the cost by the quickest method that gives one."""
    steps_are_tied = real.extend is not None or any(component.ties_steps for component in problem.active)
    has_room = problem.states.span.all()
    by_curves = has_room and not steps_are_tied and not len(problem.states.others)
    engine = real.for_problem(problem, {1} if by_curves else set())
    if by_curves:
        bound = pooled_policy(engine, objective, True, None, _TOLERANCE, show=False)[1]
    elif has_room and len(problem.states) == 1:
        bound = last(train_sdp(SDP(tolerance=_TOLERANCE), engine, objective, None, show=False)).expected_cost
    else:
        bound = last(train(_FEW_ITERATIONS, engine, objective, None, 0, False, IdleCosts())).expected_cost
    baseline = find_baseline(engine, objective, 0, show=False)
    return (idle_costs(engine, objective) if baseline is None else baseline.costs).total - bound
