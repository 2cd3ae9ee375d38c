"""Add up the simulated pass and all that follows it, to estimate what the expected cost stands for."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.evaluation.long_run import drift_along, settle, travel_along
from pp_sdp.evaluation.points import NO_REGIME_YET, Points
from pp_sdp.evaluation.prices import Pricing, pricing_for
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.methods.training import Training
from pp_sdp.model.dispatch import Output
from pp_sdp.model.problem import Problem
from pp_sdp.solver.engine import Engine
from pp_sdp.study.accounts import Accounts, Earnings
from pp_sdp.uncertainty.process import Draws

# A correction for the long run takes all paths of a study of this size. A larger one evens out more by itself.
_COLUMNS_OF_A_SMALL_STUDY = 10_000
_SOLVE_OVERHEAD = 100  # columns: a solve takes time even if it is tiny
_FEWEST_PATHS = 8
_MANY_CYCLES = 100  # in one pass: where the storages start then changes their earnings by less than 1%


class Totals(NamedTuple):
    costs: np.ndarray  # by path
    penalties: np.ndarray  # their means
    earnings: Earnings | None


class Ledger:
    """Adds up one pass along `draws`, in the money of its start. Its arrays are by path."""

    def __init__(
        self, problem: Problem, training: Training, start: Points, draws: Draws, pricing: Pricing | None
    ) -> None:
        self._problem = problem
        self._policy = training.policy
        self._start = start
        self.end_weights = problem.process.regime_weights(draws)
        self.ends = start
        self.operating_cost = np.zeros(len(start))
        self.penalties = np.zeros((len(start), 2 * len(problem.penalties)))
        self.states = [start.state[:_FEWEST_PATHS]]  # of a few paths, at every boundary between stages
        self.accounts = None
        self.outputs = Output.PENALTIES
        if pricing is not None and problem.states.is_energy.any():
            self.accounts = Accounts(problem, training, start, pricing)
            self.outputs |= Output.DISPATCH | Output.LIMIT_PRICES

    def record(self, block: Trajectories) -> None:
        weights = self._policy.horizon.stage_weights[block.stages]
        by_step = np.repeat(weights, np.diff(self._problem.stage_edges)[block.stages])
        self.operating_cost += weights @ block.cost
        self.penalties += by_step @ block.dispatch["penalty_eur"]
        self.states += list(block.outgoing[:, :_FEWEST_PATHS].copy())
        self.ends = block.ends
        if self.accounts is not None:
            self.accounts.record(block)

    @property
    def cost(self) -> np.ndarray:
        """Return the operating cost, plus that of the state at the end."""
        return self.operating_cost + self._policy.end_function(self.end_weights)(self._valued(self.ends.state))

    @property
    def start_cost(self) -> np.ndarray:
        """Return what the state at the start would have cost at the end of a pass before."""
        policy = self._policy
        if (self._start.regime == NO_REGIME_YET).all():
            return np.full(len(self._start), policy.start_cost(self._problem) - policy.gain(self._problem))
        return Points(self._valued(self._start.state), self._start.regime).costs(policy.functions[-1])

    @property
    def residual(self) -> np.ndarray:
        """Return what the pass adds to the cost, with its change of state valued."""
        return self.cost - self.start_cost

    def _valued(self, state: np.ndarray) -> np.ndarray:
        return np.minimum(state, self._problem.states.upper)


def over_all_passes(engine: Engine, training: Training, first: Ledger, plans: CertainPlans | None, seed: int) -> Totals:
    """Carry on from the `first` pass, which was drawn with `seed`, as far as its figures may mislead.

    A policy's own view of what follows may be too hopeful, or hold a risk premium. A storage that starts empty may shed
    in the first pass what it avoids in all others. So later passes are simulated too, priced if there are `plans`.
    """
    problem = engine.problem
    policy = training.policy
    horizon = policy.horizon
    earnings = None if first.accounts is None else first.accounts.earnings(first.end_weights)
    knows_its_future = not horizon.repeats or (training.has_true_functions and policy.objective.risk is None)
    costs = first.residual + policy.cost(problem) - policy.gain(problem)
    penalties = horizon.passes_in_cost * first.penalties.mean(axis=0)
    has_few_cycles = (travel_along(np.array(first.states)) < 2 * _MANY_CYCLES * problem.states.span).any()
    corrects_earnings = earnings is not None and horizon.forgets_start and has_few_cycles
    start_matters = horizon.repeats and len(problem.states) and first.penalties.any()
    if knows_its_future and not start_matters and not corrects_earnings:
        return Totals(costs, penalties, earnings)

    n_paths = len(first.ends)
    passes_are_alike = problem.process.is_certain or (horizon.mixing_passes == 1 and not problem.process.has_regimes)
    if horizon.forgets_start and (knows_its_future or passes_are_alike):
        share = _COLUMNS_OF_A_SMALL_STUDY / (problem.n_stages * (engine.n_stage_columns + _SOLVE_OVERHEAD))
        n_paths = min(n_paths, max(math.ceil(share * n_paths), _FEWEST_PATHS))
    early, typical = _later_passes(engine, training, first, n_paths, plans if corrects_earnings else None, seed)

    def total(amount: Callable[[Ledger], np.ndarray]) -> np.ndarray:
        """Add up an amount over the horizon. If only some paths have gone on, they correct the others."""
        later = np.average(
            [amount(one) for one in typical], axis=0, weights=horizon.pass_discount ** np.arange(len(typical))
        )
        if n_paths == len(first.ends):
            return horizon.total([amount(one) for one in early], later)
        return amount(first) + (later - amount(first)[:n_paths]).mean(axis=0)

    if not knows_its_future:
        costs = horizon.start_weight * first.start_cost + total(lambda one: one.residual)
    if earnings is not None and corrects_earnings:
        figures = total(lambda one: one.accounts.by_path(one.end_weights))  # type: ignore[union-attr]
        earnings = earnings.in_the_long_run(figures, knows_its_future)
    return Totals(costs, total(lambda one: one.penalties).mean(axis=0), earnings)


def _later_passes(
    engine: Engine, training: Training, first: Ledger, n_paths: int, plans: CertainPlans | None, seed: int
) -> tuple[list[Ledger], list[Ledger]]:
    """Return the passes that count one by one, and those that stand for all the rest."""
    problem = engine.problem
    policy = training.policy
    horizon = policy.horizon
    pricing = None if plans is None else pricing_for(engine, policy, plans.optimum)

    def passes_from(start: Points, seeds: list[int | list[int]], pricing: Pricing | None) -> list[Ledger]:
        ledgers = []
        for own_seed in seeds:
            draws = problem.process.draw(n_paths, own_seed, after=start.regime)
            ledger = Ledger(problem, training, start, draws, pricing)
            for block in rollout(engine, policy, start, draws, outputs=ledger.outputs, pricing=pricing):
                ledger.record(block)
            ledgers.append(ledger)
            start = ledger.ends
        return ledgers

    n_passes = horizon.mixing_passes
    fresh_seeds: list[int | list[int]] = [[seed, number] for number in range(1, 2 * n_passes)]
    if not horizon.forgets_start:
        later = passes_from(first.ends, fresh_seeds, None)
        return [first, *later[: n_passes - 1]], later[n_passes - 1 :]

    # The first typical pass meets the same draws again, so that its difference from the first has little noise. A path
    # must then not start where it is to end, so each takes over from another.
    start = first.ends[np.roll(np.arange(len(first.ends)), 1)[:n_paths]]
    if n_passes > 1 or len(first.ends) == 1 or drift_along(problem, np.array(first.states)).any():
        start = settle(engine, policy, start, np.random.default_rng([seed, 0, 1]), pricing=pricing)
    return [first], passes_from(start, [seed, *fresh_seeds[: n_passes - 1]], pricing)
