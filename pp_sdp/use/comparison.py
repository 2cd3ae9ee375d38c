"""What the policy is worth beside simpler ones."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.methods.engine import Context, Engine
from pp_sdp.methods.forecast import forecast_policy
from pp_sdp.methods.hindsight import run_with_hindsight
from pp_sdp.methods.policy import Policy
from pp_sdp.methods.simulation import run_policy
from pp_sdp.methods.workers import Pool, Workers
from pp_sdp.results.saved import Saved, load_policy
from pp_sdp.results.tables import mean_and_error
from pp_sdp.settings import ExtraConstraints
from pp_sdp.solver.horizon import whole_horizon
from pp_sdp.uncertainty.process import Draws
from pp_sdp.use.replay import Observed
from pp_sdp.use.simulation import chosen_draws, engine_for

_Outcome = tuple[np.ndarray, np.ndarray, np.ndarray]  # by path: discounted cost, end levels, energy not served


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
    """Run the policy and four others on the same paths.

    ``"policy"`` is the one on the net. ``"perfect_foresight"`` knows the whole path, so nothing is cheaper.
    ``"mean_forecast"`` sees each stage's draw, but plans as if every later one were the mean, over the weather too.
    ``"no_look_ahead"`` puts no value on energy beyond the stage. ``"no_storage"`` leaves the storages as they are.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    by_path : bool
        Give each path's figures instead of their means.

    The other parameters are those of `simulate`.

    Returns
    -------
    DataFrame
        A row for each policy (and path). ``cost_eur`` is the discounted operating cost less ``end_value_eur``, the
        gain in the value of stored energy, which the policy's own end value sets for all. ``difference_eur`` is the
        cost above the policy's. Then comes ``energy_not_served_mwh``. Means have standard errors in ``_se_`` columns.
    """
    saved = load_policy(net)
    problem, policy = saved.problem, saved.policy
    if not len(problem.storages):
        raise InputError("The net has no storage that is optimised, so all policies are the same. Add one.")
    draws = chosen_draws(problem, n_paths, seed, observed, keeps_paths=False)
    with engine_for(net, saved, workers, extra_constraints) as engine:
        program = whole_horizon(problem, engine.formulation, engine.extend, policy.objective.discount)
        whole = Pool(Context(problem, {len(problem.times): program}), engine.executor)
        outcomes = {
            "policy": _run(engine, saved, policy, draws, progress),
            "perfect_foresight": run_with_hindsight(whole, policy, draws),
            "mean_forecast": _run(
                engine, saved, forecast_policy(engine, policy.objective, draws, progress), draws, progress
            ),
            "no_look_ahead": _run(engine, saved, None, draws, progress),
            "no_storage": _run(engine, saved, None, draws, progress, stores=False),
        }
    paths = pd.concat({name: _figures(saved, draws, outcome) for name, outcome in outcomes.items()})
    paths.insert(1, "difference_eur", paths["cost_eur"] - np.tile(paths.loc["policy", "cost_eur"], len(outcomes)))
    paths = paths.rename_axis(["policy", "path"])
    return paths if by_path else _means(paths)


def _run(
    engine: Engine, saved: Saved, policy: Policy | None, draws: Draws, show: bool | None, stores: bool = True
) -> _Outcome:
    shed_mw: list[np.ndarray] = []
    run = run_policy(engine, policy, draws, lambda stage: shed_mw.append(stage.shed_mw.sum(axis=(1, 2))), show, stores)
    cost = run.costs @ saved.policy.objective.discount ** np.arange(engine.problem.n_stages)
    level = run.level if stores else np.broadcast_to(engine.problem.storages.initial_mwh, run.level.shape)
    return cost, level, np.sum(shed_mw, axis=0) * engine.problem.step_hours


def _figures(saved: Saved, draws: Draws, outcome: _Outcome) -> pd.DataFrame:
    (cost, level, shed_mwh), policy = outcome, saved.policy
    start = np.broadcast_to(saved.problem.storages.initial_mwh, level.shape)
    gain = policy.pass_discount * (
        policy.end_cost(start, draws.state[:, -1]) - policy.end_cost(level, draws.state[:, -1])
    )
    return pd.DataFrame({"cost_eur": cost - gain, "end_value_eur": gain, "energy_not_served_mwh": shed_mwh})


def _means(paths: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, table in paths.groupby("policy", sort=False):
        row = rows[name] = dict[str, float]()
        for column in table:
            stem, unit = column.rsplit("_", 1)
            row[column], row[f"{stem}_se_{unit}"] = mean_and_error(table[column].to_numpy())
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
