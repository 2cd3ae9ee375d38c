"""The paper's Algorithm 1: the policy run along paths, stage by stage and all paths together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_sdp.model.dispatch import Dispatch, read_dispatch
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.policy import Policy
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine, Request, Solved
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
    request: Request | Callable[[int], Request] = FULL_DISPATCH,
    start: np.ndarray | None = None,
) -> Run:
    """Run from the initial state, or from `start`. With no policy, what a stage hands on is worth nothing."""
    problem = engine.problem
    state = np.tile(problem.states.initial, (len(draws), 1)) if start is None else start
    costs = np.empty((len(draws), problem.n_stages))
    engine.reset()
    with bar(show, "Simulation", problem.n_stages, "stage") as progress:
        for stage in range(problem.n_stages):
            solved = run_stage(engine, policy, draws, stage, state, request(stage) if callable(request) else request)
            costs[:, stage] = solved.cost
            state = solved.state
            if record is not None:
                record(solved.dispatch, state)
            progress.update()
    return Run(costs, state)


def run_stage(
    engine: Engine, policy: Policy | None, draws: Draws, stage: int, state: np.ndarray, request: Request
) -> Solved:
    """One stage of each path, from its `state`."""
    process = engine.problem.process
    noise = draws.noise_in(stage)
    weights = process.regime_weights(draws, stage)
    # Curves of any regimes can share a program. Other functions each add to its size, so only neighbours do.
    blends_freely = policy is None or isinstance(policy.functions[stage + 1][0], Curve)
    group = draws.weather[:, stage] if blends_freely else (weights > 0).argmax(axis=1)
    # In this order neighbours are alike, so one's basis is a good start for the next.
    order = np.lexsort((state.sum(axis=1), noise.reshape(len(noise), -1).sum(axis=1), group))
    parts = []
    for paths in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        future = None if policy is None else policy.future_between(stage, weights[paths])
        parts.append(engine.solve(stage, noise[paths], state[paths], future, request))
    return Solved.join(parts, np.argsort(order))
