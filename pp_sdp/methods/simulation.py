"""The paper's Algorithm 1: the policy run along paths, stage by stage and all paths together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_sdp.methods.dispatch import Dispatch
from pp_sdp.methods.engine import Engine, Request
from pp_sdp.methods.policy import Policy
from pp_sdp.methods.progress import bar
from pp_sdp.uncertainty.process import Draws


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


def total_cost(engine: Engine, policy: Policy, draws: Draws, run: Run, seed: int) -> np.ndarray:
    """Each path's discounted cost with what follows it, so that their mean estimates the plain expected cost."""
    problem, objective, factor = engine.problem, policy.objective, policy.pass_discount
    weights = objective.discount ** np.arange(problem.n_stages)
    if not (objective.infinite and objective.risk):
        return run.costs @ weights + policy.remainder(problem, run.level, draws.state[:, -1])
    # The policy's own view of what follows holds a risk premium, so the paths go on until they are typical.
    passes = [run.costs @ weights]
    for number in range(1, 2 * policy.rounds):
        draws = problem.process.draw(len(draws.state), [seed, number], after=draws.state[:, -1])
        run = run_policy(engine, policy, draws, lambda _: None, show=False, start=run.level)
        passes.append(run.costs @ weights)
    typical, shares = np.mean(passes[policy.rounds :], axis=0), factor ** np.arange(len(passes) + 1)
    return typical if factor == 1 else shares[:-1] @ passes + typical * shares[-1] / (1 - factor)
