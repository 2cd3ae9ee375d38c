"""What the policy is worth beside simpler ones."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.forecast import forecast_policy
from pp_sdp.analysis.foresight import PathCosts, run_with_foresight
from pp_sdp.analysis.schedule import Schedule
from pp_sdp.analysis.simulation import chosen_draws, engine_for
from pp_sdp.errors import InputError
from pp_sdp.methods.baseline import find_baseline
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.dispatch import Dispatch
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.saved.policy import Saved, load_policy
from pp_sdp.simulation.idle import run_idle
from pp_sdp.simulation.observed import Observed
from pp_sdp.simulation.run import FULL_DISPATCH, Recorder, Run, run_policy
from pp_sdp.simulation.statistics import mean_and_error
from pp_sdp.solver.engine import Request
from pp_sdp.solver.workers import Workers
from pp_sdp.uncertainty.process import Draws

_QUICK_SIZE = 20_000  # steps times units: up to here, two more simulations take a few seconds


def compare(
    net: pandapowerNet,
    *,
    n_paths: int = 50,
    seed: int = 0,
    observed: Observed | None = None,
    by_path: bool = False,
    workers: Workers = None,
    extra_constraints: ExtraConstraints | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Compare the cost of the optimised policy with five other ways to operate the storages.

    All six run on the same paths:

    - ``"policy"`` is the policy that `run_sdp` found.
    - ``"perfect_foresight"`` knows the whole path in advance, so no policy can be cheaper.
    - ``"mean_forecast"`` sees the current stage's noise, but plans as if the noise of every later stage took its mean
      over all weather types.
    - ``"no_look_ahead"`` gives no value to the energy that is left at the end of a stage.
    - ``"no_storage"`` leaves the storages idle.
    - ``"forecast_schedule"`` plans the storages' power once, on the mean forecast, and follows that schedule as closely
      as it can.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    n_paths : int, default 50
        The number of paths to simulate. A path is one random draw of the weather and the noises for every stage.
    seed : int, default 0
        The seed of the random paths.
    observed : DataFrame or list of DataFrame, optional
        Observed values of the noises, to replay in place of random paths. Each frame is one path. It has one row per
        stage or one row per time step, and one column per noise. If the weather is a Markov chain, it also needs a
        column ``"weather"``. The policy sees a stage's rows when that stage starts, and never sees later rows. From a
        longer history with a DatetimeIndex, the rows of the study's own time steps are taken.
    by_path : bool, default False
        If True, return the figures of each path instead of their means.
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
    DataFrame
        One row per policy, or per policy and path if `by_path` is True. Each mean has its standard error in a column
        with ``_se_`` in its name.

        - ``cost_eur`` is the discounted operating cost minus ``end_value_eur``.
        - ``difference_eur`` is the amount by which that cost exceeds the cost of ``"policy"``.
        - ``end_value_eur`` is the gain in the value of the stored energy from the start to the end. All rows value that
          energy as the optimised policy does.
        - ``energy_not_served_mwh`` is the load that is shed.

    Raises
    ------
    InputError
        If the net has no optimised storage, has not been solved, or has changed since it was solved.
    """
    saved = load_policy(net)
    problem = saved.problem
    policy = saved.policy
    if not len(Storages.of(problem)):
        raise InputError(
            "The net has no storage that is optimised, so all policies are the same. Add one with create_storage."
        )
    draws = chosen_draws(problem, n_paths, seed, observed, keeps_paths=False)
    with engine_for(net, saved, workers, extra_constraints) as engine:

        def run(other: Policy | None, request: Request | Schedule = FULL_DISPATCH) -> PathCosts:
            return _costs(saved, lambda record: run_policy(engine, other, draws, record, progress, request))

        baseline = find_baseline(engine, policy.objective, seed, progress)
        outcomes = {
            "policy": run(policy),
            "perfect_foresight": run_with_foresight(engine, policy, draws),
            "mean_forecast": run(forecast_policy(engine, policy, draws, progress)),
            "no_look_ahead": run(None),
            "no_storage": _costs(saved, lambda record: run_idle(engine, baseline, draws, record, progress)),
            "forecast_schedule": run(None, Schedule(engine, policy)),
        }
    paths = pd.concat({name: _figures(saved, draws, outcome) for name, outcome in outcomes.items()})
    paths.insert(1, "difference_eur", paths["cost_eur"] - np.tile(paths.loc["policy", "cost_eur"], len(outcomes)))
    paths = paths.rename_axis(["policy", "path"])
    return paths if by_path else _means(paths)


def _costs(saved: Saved, run_with: Callable[[Recorder], Run]) -> PathCosts:
    shed_mw: list[np.ndarray] = []
    rewards: list[np.ndarray] = []

    def record(dispatch: Dispatch, _: np.ndarray) -> None:
        shed_mw.append(dispatch["shed_mw"].sum(axis=(1, 2)))
        rewards.append(dispatch.get("reward_eur", 0 * dispatch["shed_mw"]).sum(axis=(1, 2)))

    run = run_with(record)
    costs = run.costs + np.transpose(rewards)
    return PathCosts(costs @ saved.policy.stage_weights, run.state, np.sum(shed_mw, axis=0) * saved.problem.step_hours)


def _figures(saved: Saved, draws: Draws, outcome: PathCosts) -> pd.DataFrame:
    policy = saved.policy
    regimes = saved.problem.process.regime_weights(draws)
    start = np.broadcast_to(saved.problem.states.initial, outcome.state.shape)
    gain = policy.pass_discount * (policy.end_cost(start, regimes) - policy.end_cost(outcome.state, regimes))
    columns = {"cost_eur": outcome.cost - gain, "end_value_eur": gain, "energy_not_served_mwh": outcome.shed_mwh}
    return pd.DataFrame(columns)


def _means(paths: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, table in paths.groupby("policy", sort=False):
        row = rows[name] = dict[str, float]()
        for column in table:
            stem, unit = column.rsplit("_", 1)
            row[column], row[f"{stem}_se_{unit}"] = mean_and_error(table[column].to_numpy())
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def saving_by_path(net: pandapowerNet, saved: Saved, n_paths: int) -> np.ndarray | None:
    """In one pass, as `compare` counts it. None if that would take long, or needs constraints that are not at hand."""
    problem = saved.problem
    lacks_constraints = saved.constraints is not None and saved.settings.extra_constraints is None
    if lacks_constraints or len(problem.states.others) or len(problem.times) * len(Units.of(problem)) > _QUICK_SIZE:
        return None
    draws = problem.process.draw(n_paths, 0)
    with engine_for(net, saved) as engine:
        stored = _costs(saved, lambda record: run_policy(engine, saved.policy, draws, record, False))
        idle = _costs(saved, lambda record: run_idle(engine, None, draws, record, False))
    return (_figures(saved, draws, idle)["cost_eur"] - _figures(saved, draws, stored)["cost_eur"]).to_numpy()
