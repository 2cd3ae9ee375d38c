"""Simulate one pass of a policy along random paths, with all that the results take from it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.prices import Pricing, pricing_for
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.methods.training import Training
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.dispatch import Output
from pp_sdp.policy.policy import Policy
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine
from pp_sdp.study.accounts import Earnings
from pp_sdp.study.bills import Meter
from pp_sdp.study.price_check import PriceCheck
from pp_sdp.study.statistics import Statistics
from pp_sdp.study.totals import Ledger, over_all_passes
from pp_sdp.uncertainty.process import Draws


class Reader(Protocol):
    def record(self, block: Trajectories) -> None:
        """Take the next stages of all the paths."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """The last three fields are None if only costs were asked for."""

    first_pass: Ledger
    costs: np.ndarray  # by path: an estimate of what the expected cost stands for
    penalties: np.ndarray  # their mean costs, likewise
    meter: Meter | None  # if there is a tariff
    statistics: Statistics | None = None
    earnings: Earnings | None = None  # if there is a storage
    price_check: PriceCheck | None = None


def simulate_results(engine: Engine, training: Training, plans: CertainPlans, n_paths: int, seed: int) -> Simulation:
    """Simulate with the whole dispatch and its prices."""
    problem = engine.problem
    statistics = Statistics(problem)
    price_check = PriceCheck(problem, training.policy)
    simulation = _simulate(engine, training, plans, n_paths, seed, [statistics, price_check])
    return replace(simulation, statistics=statistics, price_check=price_check)


def simulate_costs(engine: Engine, training: Training, n_paths: int, seed: int) -> Simulation:
    """Simulate the same paths for their costs, penalties and bills alone."""
    return _simulate(engine, training, None, n_paths, seed, [])


def first_pass(
    engine: Engine, policy: Policy, draws: Draws, outputs: Output, pricing: Pricing | None = None
) -> Iterable[Trajectories]:
    """Follow the policy from the initial state, and show the progress."""
    start = Points.initial(engine.problem, len(draws))
    with bar("Simulation", engine.problem.n_stages, "stage") as progress:
        for block in rollout(engine, policy, start, draws, outputs=outputs, pricing=pricing):
            yield block
            progress.update(len(block.stages))


def _simulate(
    engine: Engine, training: Training, plans: CertainPlans | None, n_paths: int, seed: int, readers: list[Reader]
) -> Simulation:
    """Price the paths unless `plans` is None."""
    problem = engine.problem
    policy = training.policy
    n_copies, n_paths = (n_paths, 1) if problem.process.is_certain else (1, n_paths)  # without noise all are alike
    draws = problem.process.draw(n_paths, seed)
    is_priced = plans is not None and len(problem.states) > 0
    pricing = pricing_for(engine, policy, plans.first_pass(policy)) if plans and is_priced else None
    ledger = Ledger(problem, training, Points.initial(problem, n_paths), draws, pricing)
    meter = Meter(problem, n_paths) if len(Tariffs.of(problem)) else None
    outputs = ledger.outputs | (Output.DISPATCH if readers or meter else Output.NONE)
    for block in first_pass(engine, policy, draws, outputs, pricing):
        for reader in filter(None, [ledger, meter, *readers]):
            reader.record(block)
    totals = over_all_passes(engine, training, ledger, plans if is_priced else None, seed)
    return Simulation(ledger, np.repeat(totals.costs, n_copies), totals.penalties, meter, earnings=totals.earnings)
