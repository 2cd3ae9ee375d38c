"""One simulation of a policy, with all that the result tables take from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_sdp.earnings.accounts import Accounts
from pp_sdp.earnings.bills import Meter, bill_table
from pp_sdp.earnings.table import earnings_table
from pp_sdp.errors import SolveError
from pp_sdp.methods.baseline import Baseline
from pp_sdp.methods.training import Training
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.dispatch import Dispatch
from pp_sdp.simulation.idle import run_idle
from pp_sdp.simulation.run import run_policy
from pp_sdp.simulation.statistics import Statistics
from pp_sdp.simulation.totals import Totals, totals
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Draws


@dataclass(frozen=True, eq=False)
class Simulation:
    statistics: Statistics
    totals: Totals
    money: dict[str, pd.DataFrame]  # the tables of earnings and bills, where the study has any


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

    run = run_policy(engine, training.policy, draws, record, show)
    costs = totals(engine, training, draws, run, np.array(statistics.penalties), seed)
    money = {}
    if accounts is not None:
        money["res_sdp_earnings"] = earnings_table(engine, training, draws, accounts, run.state, seed)
    if meter is not None:
        money["res_sdp_bill"] = bill_table(
            meter, meter if accounts is None else _idle_meter(engine, baseline, draws, show)
        )
    return Simulation(statistics, costs, money)


def _idle_meter(engine: Engine, baseline: Baseline | None, draws: Draws, show: bool | None) -> Meter | None:
    meter = Meter(engine.problem, len(draws))
    try:
        run_idle(engine, baseline, draws, lambda dispatch, _: meter.record(dispatch), show)
    except SolveError:
        return None
    return meter
