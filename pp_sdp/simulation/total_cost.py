"""Each simulated path's cost with all that follows it, so that their mean estimates the plain expected cost."""

import numpy as np

from pp_sdp.methods.training import Training
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.policy import Policy
from pp_sdp.simulation.run import Run, run_policy
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.uncertainty.process import Draws


def total_cost(engine: Engine, training: Training, draws: Draws, run: Run, seed: int) -> np.ndarray:
    policy = training.policy
    is_exact = training.converged and isinstance(policy.functions[0][0], Curve) and not policy.objective.risk
    if is_exact or not policy.objective.infinite:
        return run.costs @ policy.stage_weights + policy.remainder(engine.problem, run.state, draws.weather[:, -1])
    return _by_running_on(engine, policy, draws, run, seed)


def _by_running_on(engine: Engine, policy: Policy, draws: Draws, run: Run, seed: int) -> np.ndarray:
    """The policy's own view of what follows may be too hopeful, or hold a risk premium.

    So the paths go on until they are typical, and that view is used only for the small change in state from then on.
    """
    costs = [run.costs @ policy.stage_weights]
    end_costs = [policy.end_cost(run.state, draws.weather[:, -1])]
    for number in range(1, 2 * policy.settling_passes):
        draws = engine.problem.process.draw(len(draws.weather), [seed, number], after=draws.weather[:, -1])
        run = run_policy(engine, policy, draws, show=False, request=Request(), start=run.state)
        costs.append(run.costs @ policy.stage_weights)
        end_costs.append(policy.end_cost(run.state, draws.weather[:, -1]))
    factor = policy.pass_discount
    ends = np.array(end_costs) * (policy.objective.risk is None)
    gains = costs[1:] + factor * ends[1:] - ends[:-1]
    typical_gain = gains[policy.settling_passes - 1 :].mean(axis=0)
    if factor == 1:
        return typical_gain
    weights = factor ** np.arange(len(costs) + 1)
    return weights[:-1] @ costs + weights[-1] * (ends[-1] + typical_gain / (1 - factor))
