"""Warn of a user's state that moves only one way. In the long run it is used up, and only the long run counts."""

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.model.components.units import DEFAULT_PENALTY
from pp_sdp.model.components.user_states import UserStates
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.horizon import Horizon
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request
from pp_sdp.tolerances import SOLVER_ROUNDING

_START_SHARE = 0.01  # of a state's range: this far from its limit, it is tried


def advice_on_budgets(engine: Engine, horizon: Horizon) -> list[str]:
    if not horizon.forgets_start:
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
    """Tell whether any stage moves a state away from its limit, with the mean noise and a high reward for that."""
    problem = engine.problem
    states = problem.states
    place = states.part("state_after").start + number
    margin = _START_SHARE * states.span[place]
    start = states.lower + states.span / 2
    start[place] = states.lower[place] + margin if direction > 0 else states.upper[place] - margin
    price = np.zeros((1, len(states)))
    price[0, place] = -direction * DEFAULT_PENALTY * problem.typical_mw / margin
    reward = Cuts(start[None], np.zeros(1), price)
    try:
        for stages in problem.stage_batches(problem.n_stages):
            starts = np.tile(start, (len(stages), 1))
            solved = engine.solve(stages, problem.process.means[stages], starts, reward, Request(break_ties=False))
            if (direction * (solved.state[:, place] - start[place]) > SOLVER_ROUNDING * states.span[place]).any():
                return True
    except SolveError:
        return True  # if a real stage fails too, that solve says why
    finally:
        engine.reset()
    return False
