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
) -> Run:
    """Hand each stage's dispatch to `record`. With no policy, energy left at the end of a stage is worth nothing."""
    problem, n_paths = engine.problem, len(draws.state)
    engine.reset()
    level, costs = np.tile(problem.storages.initial_mwh, (n_paths, 1)), np.empty((n_paths, problem.n_stages))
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


def total_cost(engine: Engine, policy: Policy, draws: Draws, run: Run) -> np.ndarray:
    """Each path's discounted cost with its end state valued, so that their mean estimates the expected cost."""
    weights = policy.objective.discount ** np.arange(engine.problem.n_stages)
    return run.costs @ weights + policy.remainder(engine.problem, run.level, draws.state[:, -1])
