"""Run the policy on the net again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.observed import Observed, observed_draws
from pp_sdp.analysis.paths import Paths
from pp_sdp.checks import check_count
from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.evaluation.prices import pricing_for
from pp_sdp.evaluation.rollout import Trajectories
from pp_sdp.limits import MAX_PATHS
from pp_sdp.model.dispatch import Output
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.progress import progress_bars
from pp_sdp.saved.policy import Saved, check_constraints, load_policy
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.workers import Workers, executor_for
from pp_sdp.study.simulation import first_pass
from pp_sdp.study.sizes import check_size
from pp_sdp.uncertainty.process import Draws


def simulate(
    net: pandapowerNet,
    *,
    n_paths: int = 50,
    seed: int = 0,
    observed: Observed | None = None,
    workers: Workers = None,
    extra_constraints: ExtraConstraints | None = None,
    progress: bool | None = None,
) -> Paths:
    """Simulate the policy along random or observed paths, and return the results of every path.

    Each path starts from the storages' initial levels and solves the stages in order (Algorithm 1 of the paper). Use
    this function to see the individual paths behind the statistics in the ``res_sdp_*`` tables, or to test the policy
    on historical data.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    n_paths : int, default 50
        The number of paths to draw. Each noise is drawn from its full distribution, not from the few points that
        represent it in the optimisation. This is not used if `observed` is given.
    seed : int, default 0
        The seed of the random paths. The seed that was given to `run_sdp` reproduces the paths behind the ``res_sdp_*``
        tables.
    observed : DataFrame or list of DataFrame, optional
        Observed values of the noises, to replay in place of random paths. Each frame is one path. It has one row per
        stage or one row per time step, and one column per noise. If the weather is a Markov chain, it also needs a
        column ``"weather"``. The policy sees a stage's rows when that stage starts, and never sees later rows. From a
        longer history with a DatetimeIndex, the rows of the study's own time steps are taken.
    workers : int or concurrent.futures.Executor, optional
        The number of threads to use, or an executor such as that of a Dask cluster. The results do not depend on it. By
        default all work is done in the calling thread.
    extra_constraints : callable, optional
        The function that was given to `run_sdp` as `extra_constraints`. A saved net cannot hold a function, so pass it
        again if the net was solved in another Python process.
    progress : bool, optional
        Whether to show progress bars. By default they appear during long work on a terminal or in a notebook.

    Returns
    -------
    Paths
        The cost, the noise and the dispatch of each path.

    Raises
    ------
    InputError
        If the net has not been solved or has changed since it was solved, or if `observed` does not fit the study.
    """
    saved = load_policy(net)
    draws = chosen_draws(saved.problem, n_paths, seed, observed, keeps_paths=True)
    problem = saved.problem
    policy = saved.policy
    with engine_for(net, saved, workers, extra_constraints) as engine, progress_bars(progress):
        plan = CertainPlans(engine, policy.horizon).first_pass(policy) if _can_be_planned(problem, draws) else None
        path = Trajectories.join(first_pass(engine, policy, draws, Output.DISPATCH, pricing_for(engine, policy, plan)))
    return Paths(problem, draws, path.cost.sum(axis=0), path.dispatch)


def _can_be_planned(problem: Problem, draws: Draws) -> bool:
    """Tell whether a state links the stages, and all paths have the very noise that a plan would be made for."""
    means = problem.process.means
    if draws.stage_edges is not None:
        means = np.repeat(means, np.diff(draws.stage_edges), axis=0)
    return len(problem.states) > 0 and np.allclose(draws.noise, means)


def chosen_draws(problem: Problem, n_paths: int, seed: int, observed: Observed | None, keeps_paths: bool) -> Draws:
    if observed is not None:
        draws = observed_draws(problem, observed)
        check_size(problem, len(draws), keeps_paths)
        return draws
    check_size(problem, check_count("n_paths", n_paths, 1, MAX_PATHS), keeps_paths)
    return problem.process.draw(n_paths, check_count("seed", seed, 0))


@contextmanager
def engine_for(
    net: pandapowerNet, saved: Saved, workers: Workers = None, extra_constraints: ExtraConstraints | None = None
) -> Iterator[Engine]:
    """Yield the model that the policy was made on."""
    settings = replace(saved.settings, extra_constraints=extra_constraints or saved.settings.extra_constraints)
    with executor_for(workers) as executor:
        engine = Engine(saved.problem, settings.formulation, settings.bound_to(net).extend, executor)
        check_constraints(saved, engine)
        yield engine
