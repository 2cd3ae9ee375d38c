"""The table `res_sdp_earnings`."""

import math

import numpy as np
import pandas as pd

from pp_sdp.earnings.accounts import Accounts
from pp_sdp.earnings.capacity import Marginals, Standing, along_paths, fits_one_plan, of_plan
from pp_sdp.methods.training import Training
from pp_sdp.model.components.storage import Storages
from pp_sdp.policy.settings import HOURS_PER_YEAR
from pp_sdp.simulation.statistics import QUANTILES, mean_and_error
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Draws

# The capacity values take all paths of a study of this size, and fewer of a larger one, which evens out more by itself.
_COLUMNS_OF_A_SMALL_STUDY = 10_000
_SOLVE_OVERHEAD = 100  # columns: a solve takes time even if it is tiny
_FEWEST_PATHS = 4


def earnings(
    engine: Engine, training: Training, draws: Draws, accounts: Accounts, end: np.ndarray, seed: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and the profit of all storages together by path.

    `accounts` hold the simulated pass along `draws`, which leads to the states `end`.
    """
    problem = engine.problem
    storages = Storages.of(problem)
    policy = training.policy
    profit = accounts.profit_eur(draws, problem.states.initial, end)
    marginals = _marginals(engine, training, draws, end, seed)
    if policy.settles and (not training.is_exact or policy.objective.risk is not None):
        # Such a policy may misjudge the energy that it starts with. The same paths from settled levels correct that.
        profit = profit + (marginals.profit_eur - profit[: len(marginals.profit_eur)]).mean(axis=0)
    mean, error = np.transpose([mean_and_error(column) for column in profit.T])
    quantiles = np.quantile(profit, list(QUANTILES.values()), axis=0)
    room_mwh = np.where(storages.range_mwh > 0, storages.range_mwh, np.nan)
    reserve = accounts.reserve_eur.mean(axis=0)
    columns = {
        "profit_eur": mean,
        "profit_se_eur": np.zeros(len(mean)) if problem.process.is_certain else error,
        **{f"profit_eur_{suffix}": values for suffix, values in zip(QUANTILES, quantiles, strict=True)},
        "profit_eur_per_year": mean * HOURS_PER_YEAR / problem.hours,
        "cycles": accounts.discharged_mwh.mean(axis=0) / storages.eta_discharge / room_mwh,
        "energy_value_eur_per_mwh": marginals.energy_eur_per_mwh.mean(axis=0),
        "power_value_eur_per_mw": marginals.power_eur_per_mw.mean(axis=0),
        "trading_eur": mean - reserve,
        "reserve_eur": reserve,
    }
    table = pd.DataFrame({"storage": storages.labels} | {name: values + 0.0 for name, values in columns.items()})
    return table, profit.sum(axis=1)


def _marginals(engine: Engine, training: Training, draws: Draws, end: np.ndarray, seed: int) -> Marginals:
    policy = training.policy
    problem = engine.problem
    if fits_one_plan(engine):
        return of_plan(engine, policy)
    share = _COLUMNS_OF_A_SMALL_STUDY / (problem.n_stages * (engine.n_stage_columns + _SOLVE_OVERHEAD))
    some = draws[: max(math.ceil(share * len(draws)), _FEWEST_PATHS)]
    undecided = np.full((len(some), len(Storages.of(problem))), 0.5)
    start = Standing(np.tile(problem.states.initial, (len(some), 1)), undecided)
    if policy.settles:
        start = Standing(np.roll(end, 1, axis=0)[: len(some)], undecided)  # a path must not start where it is to end
        for number in range(1, policy.settling_passes):
            _, start = along_paths(engine, policy, problem.process.draw(len(some), [seed, 0, number]), start, True)
    marginals, _ = along_paths(engine, policy, some, start, training.is_exact)
    return marginals
