"""The policy on the net, run again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import check_count
from pp_sdp.limits import MAX_PATHS
from pp_sdp.model.dispatch import Dispatch
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.saved import Saved, check_constraints, load_policy
from pp_sdp.simulation.observed import Observed, observed_draws
from pp_sdp.simulation.paths import Paths
from pp_sdp.simulation.run import run_policy
from pp_sdp.simulation.sizes import check_size
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.workers import Workers, executor_for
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
    """Run the policy from the net's initial levels along paths (the paper's Algorithm 1). The net is not changed.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    n_paths : int
        Paths to draw from the continuous distributions.
    seed : int
        The same seed gives the paths behind the ``res_sdp_*`` tables.
    observed : DataFrame or list of DataFrame, optional
        Replay these instead, each as one path: a row a stage or a row a step, a column a noise, and under a Markov
        chain a column ``"weather"``. A stage's rows are seen when it starts, and no later ones. Of a longer history on
        a DatetimeIndex, the study's own steps are taken.
    workers : int or concurrent.futures.Executor, optional
    extra_constraints : function(model, net), optional
        Those of the run. Needed only if the net was solved by another Python process.
    progress : bool, optional

    Returns
    -------
    Paths
    """
    saved = load_policy(net)
    draws = chosen_draws(saved.problem, n_paths, seed, observed, keeps_paths=True)
    stages: list[Dispatch] = []
    with engine_for(net, saved, workers, extra_constraints) as engine:
        run = run_policy(engine, saved.policy, draws, lambda dispatch, _: stages.append(dispatch), progress)
    return Paths(saved.problem, draws, run.costs.sum(axis=1), Dispatch.join(stages, axis=1))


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
    """The model that the policy was made on."""
    settings = replace(saved.settings, extra_constraints=extra_constraints or saved.settings.extra_constraints)
    extend = settings.extension(net)
    with executor_for(workers) as executor:
        engine = Engine(saved.problem, saved.problem.stage_lengths, settings.formulation, extend, executor)
        check_constraints(saved, engine)
        yield engine
