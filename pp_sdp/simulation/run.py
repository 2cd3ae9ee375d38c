"""The paper's Algorithm 1: the policy run along paths, stage by stage and all paths together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_sdp.model.dispatch import Dispatch, read_dispatch
from pp_sdp.policy.policy import Policy
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.uncertainty.process import Draws

FULL_DISPATCH = Request(read=read_dispatch)

Recorder = Callable[[Dispatch, np.ndarray], None]  # takes a stage's dispatch and its outgoing state, by path


@dataclass(frozen=True, eq=False)
class Run:
    """By path: the operating cost of each stage, and the state at the end."""

    costs: np.ndarray
    state: np.ndarray


def run_policy(
    engine: Engine,
    policy: Policy | None,
    draws: Draws,
    record: Recorder | None = None,
    show: bool | None = None,
    request: Request = FULL_DISPATCH,
    start: np.ndarray | None = None,
) -> Run:
    """Run from the initial state, or from `start`. With no policy, what a stage hands on is worth nothing."""
    problem = engine.problem
    n_paths = len(draws.weather)
    state = np.tile(problem.states.initial, (n_paths, 1)) if start is None else start
    costs = np.empty((n_paths, problem.n_stages))
    engine.reset()
    with bar(show, "Simulation", problem.n_stages, "stage") as progress:
        for stage in range(problem.n_stages):
            noise = draws.noise[:, stage]
            weather = draws.weather[:, stage]
            # In this order neighbours are alike, so one's basis is a good start for the next.
            order = np.lexsort((state.sum(axis=1), noise.sum(axis=1), weather))
            outgoing = np.empty_like(state)
            dispatches = []
            for paths in np.split(order, np.flatnonzero(np.diff(weather[order])) + 1):
                future = None if policy is None else policy.future(stage, weather[paths[0]])
                solved = engine.solve(stage, noise[paths], state[paths], future, request)
                costs[paths, stage] = solved.cost
                outgoing[paths] = solved.state
                dispatches.append(solved.dispatch)
            state = outgoing
            if record is not None:
                record(Dispatch.join(dispatches, axis=0).of_paths(np.argsort(order)), state)
            progress.update()
    return Run(costs, state)
