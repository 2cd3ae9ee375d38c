"""Prices that agree from stage to stage, for a study without noise that has other states than levels.

Its policy runs along corners of the future cost, where each stage has many duals. Taken stage by stage, they would
count a peak charge again and again. The duals of one program over all stages count it once.
"""

import numpy as np

from pp_sdp.model.dispatch import Dispatch, read_dispatch
from pp_sdp.policy.policy import Policy
from pp_sdp.simulation.run import Recorder
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.plans import fits_one_program, plan_first_pass
from pp_sdp.uncertainty.process import Draws

_FROM_DUALS = (
    *("price", "loss_price", "voltage_price", "shadow_price", "smv"),
    *("reserve_price", "reserve_paid_eur", "reserve_revenue_eur"),
)


def with_plan_prices(engine: Engine, policy: Policy, draws: Draws, record: Recorder) -> Recorder:
    """`record` with those prices in each stage's dispatch, if the study is of that kind and the draws are its own."""
    problem = engine.problem
    if not (fits_one_program(engine) and len(problem.states.others)):
        return record
    if draws.stage_edges is not None or not np.allclose(draws.noise, problem.process.means):
        return record
    prices = _plan_prices(engine, policy)
    stages = iter(range(problem.n_stages))

    def record_with_prices(dispatch: Dispatch, state: np.ndarray) -> None:
        steps = problem.steps(next(stages))
        own = {name: np.repeat(values[:, steps], len(state), axis=0) for name, values in prices.items()}
        record(Dispatch(dispatch | own), state)

    return record_with_prices


def _plan_prices(engine: Engine, policy: Policy) -> Dispatch:
    """Each in the money of its own stage."""
    problem = engine.problem
    plan = plan_first_pass(engine, policy, break_ties=True)
    dispatch = read_dispatch(problem, plan.data, plan.solution)
    weights = np.repeat(policy.stage_weights, np.diff(problem.stage_edges))[:, None]
    return Dispatch({name: dispatch[name] / weights for name in _FROM_DUALS if name in dispatch})
