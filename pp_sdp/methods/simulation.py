"""The paper's Algorithm 1: the policy run along paths, stage by stage and all paths together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_sdp.methods.dispatch import Dispatch
from pp_sdp.methods.engine import Engine, Request
from pp_sdp.methods.policy import Policy, Training
from pp_sdp.methods.progress import bar
from pp_sdp.uncertainty.process import Draws
from pp_sdp.values.curve import Curve


@dataclass(frozen=True, eq=False)
class Run:
    """By path: the operating cost of each stage, and the levels at the end."""

    costs: np.ndarray
    level: np.ndarray


def run_policy(
    engine: Engine,
    policy: Policy | None,
    draws: Draws,
    record: Callable[[Dispatch], None],
    show: bool | None = None,
    stores: bool = True,
    start: np.ndarray | None = None,
) -> Run:
    """Hand each stage's dispatch to `record`. With no policy, energy left at the end of a stage is worth nothing."""
    problem, n_paths = engine.problem, len(draws.state)
    engine.reset()
    level = np.tile(problem.storages.initial_mwh, (n_paths, 1)) if start is None else start.copy()
    costs = np.empty((n_paths, problem.n_stages))
    request = Request(dispatch=True, stores=stores)
    with bar(show, "Simulation", problem.n_stages, "stage") as progress:
        for stage in range(problem.n_stages):
            noise, state, parts = draws.noise[:, stage], draws.state[:, stage], []
            # In this order neighbours are alike, so one's basis is a good start for the next.
            order = np.lexsort((level.sum(axis=1), noise.sum(axis=1), state))
            for paths in np.split(order, np.flatnonzero(np.diff(state[order])) + 1):
                future = None if policy is None else policy.future(stage, state[paths[0]])
                solved = engine.solve(stage, noise[paths], level[paths], future, request)
                costs[paths, stage], level[paths] = solved.cost, solved.level
                assert solved.dispatch is not None
                parts.append(solved.dispatch)
            record(Dispatch.join(parts, axis=0)[np.argsort(order)])
            progress.update()
    return Run(costs, level)


def total_cost(engine: Engine, training: Training, draws: Draws, run: Run, seed: int) -> np.ndarray:
    """Each path's discounted cost with what follows it, so that their mean estimates the plain expected cost."""
    problem, policy = engine.problem, training.policy
    objective, factor = policy.objective, policy.pass_discount
    weights = objective.discount ** np.arange(problem.n_stages)
    is_exact = training.converged and isinstance(policy.functions[0][0], Curve) and not objective.risk
    if is_exact or not objective.infinite:
        return run.costs @ weights + policy.remainder(problem, run.level, draws.state[:, -1])
    # The policy's own view of what follows may be too hopeful, or hold a risk premium. So the paths go on until they
    # are typical, and that view is used only for the small change in their levels from then on.
    costs = [run.costs @ weights]
    end_costs = [policy.end_cost(run.level, draws.state[:, -1])]
    for number in range(1, 2 * policy.rounds):
        draws = problem.process.draw(len(draws.state), [seed, number], after=draws.state[:, -1])
        run = run_policy(engine, policy, draws, lambda _: None, show=False, start=run.level)
        costs.append(run.costs @ weights)
        end_costs.append(policy.end_cost(run.level, draws.state[:, -1]))
    ends = np.array(end_costs) * (objective.risk is None)
    gains = costs[1:] + factor * ends[1:] - ends[:-1]
    typical = gains[policy.rounds - 1 :].mean(axis=0)
    if factor == 1:
        return typical
    shares = factor ** np.arange(len(costs) + 1)
    return shares[:-1] @ costs + shares[-1] * (ends[-1] + typical / (1 - factor))
