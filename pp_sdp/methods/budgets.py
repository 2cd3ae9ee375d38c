"""Warns of a user's state that moves only one way. In the long run it is used up, and only the long run counts."""

from functools import partial

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.model.components.units import DEFAULT_PENALTY
from pp_sdp.model.components.user_states import UserStates
from pp_sdp.model.data import StageData
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective
from pp_sdp.solver.engine import Engine, Request

_INSET = 0.01  # of a state's range
_ROUNDING = 1e-9  # likewise


def advice_on_budgets(engine: Engine, objective: Objective) -> list[str]:
    if not objective.infinite or objective.discount < 1:
        return []
    own = UserStates.of(engine.problem)
    advice = []
    for number in np.flatnonzero(own.upper > own.lower).tolist():
        rises = _can_move(engine, number, 1)
        if rises != _can_move(engine, number, -1):
            advice.append(
                f"The state {own.names[number]!r} can only {'rise' if rises else 'fall'}, and an infinite horizon "
                "never resets it. The results are those of the long run, in which it no longer moves, so a budget "
                "counts as used up. Give horizon='finite', or let your constraint refill it a little in every stage."
            )
    return advice


def _can_move(engine: Engine, number: int, direction: int) -> bool:
    """Whether any stage moves a state away from near its limit, with the mean noise and a high reward for that."""
    problem = engine.problem
    states = problem.states
    place = states.part("state_after").start + number
    inset = _INSET * states.span[place]
    start = states.lower + states.span / 2
    start[place] = states.lower[place] + inset if direction > 0 else states.upper[place] - inset
    price = np.zeros(len(UserStates.of(problem)))
    price[number] = -direction * DEFAULT_PENALTY * problem.typical_mw / inset
    request = Request(break_ties=False, change=partial(_with_price, price))
    lengths = np.diff(problem.stage_edges)
    try:
        for stages in (np.flatnonzero(lengths == length) for length in problem.stage_lengths):
            solved = engine.solve(
                stages, problem.process.means[stages], np.tile(start, (len(stages), 1)), None, request
            )
            if (direction * (solved.state[:, place] - start[place]) > _ROUNDING * states.span[place]).any():
                return True
    except SolveError:
        return True  # if a real stage fails too, that solve says why
    finally:
        engine.reset()
    return False


def _with_price(price: np.ndarray, problem: Problem, data: StageData) -> StageData:
    return data.changed({}, {"state_after": price})
