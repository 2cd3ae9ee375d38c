"""One simulation of a policy, with all that the result tables take from it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_sdp.earnings.accounts import Accounts
from pp_sdp.earnings.bills import Meter, bill_table
from pp_sdp.earnings.table import earnings
from pp_sdp.errors import SolveError
from pp_sdp.methods.baseline import Baseline
from pp_sdp.methods.training import IdleCosts, Training
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.dispatch import Dispatch
from pp_sdp.policy.policy import Policy
from pp_sdp.simulation.idle import baseline_costs, run_idle
from pp_sdp.simulation.plan_prices import with_plan_prices
from pp_sdp.simulation.run import Run, run_policy
from pp_sdp.simulation.statistics import Statistics, mean_and_error, mean_penalties
from pp_sdp.simulation.totals import Totals, totals
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Draws


@dataclass(frozen=True, eq=False)
class Simulation:
    statistics: Statistics
    totals: Totals
    money: dict[str, pd.DataFrame]  # the tables of earnings and bills, where the study has any
    spreads: dict[str, float]  # the summary's figures on how the profit and the saving differ between the paths
    idle: IdleCosts | None  # those of the training, with any penalties that only a simulation shows


@dataclass(frozen=True, eq=False)
class _Idle:
    """The same paths with the storages idle."""

    run: Run
    meter: Meter | None  # if there is a tariff
    costs: IdleCosts | None  # if there is a baseline


def simulate_run(
    engine: Engine, training: Training, baseline: Baseline | None, n_paths: int, seed: int, show: bool | None
) -> Simulation:
    problem = engine.problem
    draws = problem.process.draw(n_paths, seed)
    statistics = Statistics(problem)
    accounts = Accounts(problem, training.policy) if len(Storages.of(problem)) else None
    meter = Meter(problem, n_paths) if len(Tariffs.of(problem)) else None

    def record(dispatch: Dispatch, state: np.ndarray) -> None:
        statistics.record(dispatch, state)
        if accounts is not None:
            accounts.record(dispatch)
        if meter is not None:
            meter.record(dispatch)

    run = run_policy(engine, training.policy, draws, with_plan_prices(engine, training.policy, draws, record), show)
    idle = None
    if accounts is not None and (meter is not None or baseline is not None):
        idle = _simulate_idle(engine, baseline, draws, seed, show)
    if idle is not None and idle.costs is not None:
        training = replace(training, idle=idle.costs)
    costs = totals(engine, training, draws, run, np.array(statistics.penalties), seed)
    money = {}
    spreads = {}
    if accounts is not None:
        money["res_sdp_earnings"], profit = earnings(engine, training, draws, accounts, run.state, seed)
        spreads["profit_eur"], error = mean_and_error(profit)
        spreads["profit_se_eur"] = 0.0 if problem.process.is_certain else error
        spreads |= _spread("profit_eur", profit)
    if meter is not None:
        idle_meter = None if idle is None else idle.meter
        money["res_sdp_bill"] = bill_table(meter, meter if accounts is None else idle_meter)
        if idle is not None:
            regimes = problem.process.regime_weights(draws)
            saving = _path_costs(training.policy, idle.run, regimes) - _path_costs(training.policy, run, regimes)
            spreads |= _spread("storage_saving_eur", saving)
    return Simulation(statistics, costs, money, spreads, training.idle)


def _simulate_idle(
    engine: Engine, baseline: Baseline | None, draws: Draws, seed: int, show: bool | None
) -> _Idle | None:
    """None if the study has no solution with its storages idle."""
    problem = engine.problem
    meter = Meter(problem, len(draws)) if len(Tariffs.of(problem)) else None
    penalties = []

    def record(dispatch: Dispatch, _: np.ndarray) -> None:
        penalties.append(mean_penalties(dispatch))
        if meter is not None:
            meter.record(dispatch)

    try:
        run = run_idle(engine, baseline, draws, record, show)
        if baseline is None:
            return _Idle(run, meter, None)
        without_levels = Run(run.costs, run.state[:, problem.states.others])
        return _Idle(run, meter, baseline_costs(baseline, draws, without_levels, np.array(penalties), seed))
    except SolveError:
        return None


def _path_costs(policy: Policy, run: Run, regimes: np.ndarray) -> np.ndarray:
    """Of one pass, with the state at its end valued."""
    return run.costs @ policy.stage_weights + policy.pass_discount * policy.end_cost(run.state, regimes)


def _spread(name: str, by_path: np.ndarray) -> dict[str, float]:
    low, high = np.quantile(by_path, [0.05, 0.95])
    return {f"{name}_q05": low, f"{name}_q95": high}
