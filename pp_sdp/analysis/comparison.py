"""Find what the policy is worth beside simpler ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.forecast import forecast_policy
from pp_sdp.analysis.observed import Observed
from pp_sdp.analysis.schedule import on_schedule
from pp_sdp.analysis.simulation import chosen_draws, engine_for
from pp_sdp.errors import InputError
from pp_sdp.evaluation.foresight import PathCosts, run_with_foresight
from pp_sdp.evaluation.gap import mean_and_error
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.dispatch import Output
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.progress import progress_bars
from pp_sdp.saved.policy import Saved, load_policy
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.workers import Workers
from pp_sdp.study.simulation import first_pass
from pp_sdp.study.solve import Options, solve_idle
from pp_sdp.tolerances import SOLVER_ROUNDING
from pp_sdp.uncertainty.process import Draws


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
    with engine_for(net, saved, workers, extra_constraints) as engine, progress_bars(progress):
        outcomes = {
            "policy": _costs(engine, policy, draws),
            "perfect_foresight": run_with_foresight(engine, policy, draws),
            "mean_forecast": _costs(engine, forecast_policy(engine, policy, draws), draws),
            "no_look_ahead": _costs(engine, Policy.myopic(problem, policy.objective), draws),
            "no_storage": _idle_costs(engine, saved, draws, seed),
            "forecast_schedule": _costs(*on_schedule(engine, policy), draws),
        }
    paths = pd.concat({name: _figures(saved, draws, outcome) for name, outcome in outcomes.items()})
    difference = paths["cost_eur"] - np.tile(paths.loc["policy", "cost_eur"], len(outcomes))
    is_rounding = difference.abs() <= SOLVER_ROUNDING * (paths["cost_eur"].abs() + 1)
    paths.insert(1, "difference_eur", difference.mask(is_rounding, 0.0))
    paths = paths.rename_axis(["policy", "path"])
    return paths if by_path else _means(paths)


def _costs(engine: Engine, policy: Policy, draws: Draws) -> PathCosts:
    problem = engine.problem
    cost, shed_mwh = np.zeros((2, len(draws)))
    for block in first_pass(engine, policy, draws, Output.DISPATCH):
        weights = policy.horizon.stage_weights[block.stages]
        cost += weights @ block.cost
        if "reward_eur" in block.dispatch:
            by_step = np.repeat(weights, np.diff(problem.stage_edges)[block.stages])
            cost += block.dispatch["reward_eur"].sum(axis=2) @ by_step
        shed_mwh += problem.step_hours * block.dispatch["shed_mw"].sum(axis=(1, 2))
    return PathCosts(cost, block.ends.state, shed_mwh)


def _idle_costs(engine: Engine, saved: Saved, draws: Draws, seed: int) -> PathCosts:
    """Run with the storages idle. Any other states follow their own best policy."""
    problem = engine.problem
    idle = (
        solve_idle(engine, replace(saved.settings, extend=engine.extend), Options(seed=seed))
        if len(problem.states.others)
        else None
    )
    if idle is None:
        idle_engine = engine.for_problem(problem.with_idle_storages())
        found = _costs(idle_engine, Policy.myopic(idle_engine.problem, saved.policy.objective), draws)
    else:
        found = _costs(idle.engine, idle.policy, draws)
    return found._replace(state=problem.states.with_initial_levels(found.state))


def _figures(saved: Saved, draws: Draws, outcome: PathCosts) -> pd.DataFrame:
    end = saved.policy.end_function(saved.problem.process.regime_weights(draws))
    gain = end(np.broadcast_to(saved.problem.states.initial, outcome.state.shape)) - end(outcome.state)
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
