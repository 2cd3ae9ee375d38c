"""The simulated paths' costs with all that follows them, so that they estimate what the expected cost stands for."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.methods.outcomes import Points
from pp_sdp.methods.training import Training
from pp_sdp.methods.walk import Walker
from pp_sdp.model.dispatch import PENALTIES, read_penalties
from pp_sdp.policy.policy import Policy
from pp_sdp.simulation.run import Recorder, Run, run_policy
from pp_sdp.simulation.statistics import mean_penalties
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.uncertainty.process import Draws

_PENALTIES = Request(read=read_penalties)
_REPEATED_PATHS = 8


@dataclass(frozen=True, eq=False)
class Totals:
    costs: np.ndarray  # by path
    penalties: np.ndarray  # the mean cost of each of the `PENALTIES`


def totals(engine: Engine, training: Training, draws: Draws, run: Run, penalties: np.ndarray, seed: int) -> Totals:
    """`run` is the first pass along `draws`, and `penalties` are its own, by stage."""
    policy = training.policy
    objective = policy.objective
    first_penalties = policy.stage_weights @ penalties
    if objective.infinite and (objective.risk is not None or not training.is_exact):
        process = engine.problem.process
        passes_are_alike = process.is_certain or (policy.settling_passes == 1 and not process.has_regimes)
        if passes_are_alike and policy.pass_discount == 1 and objective.risk is None:
            return _by_repeating(engine, policy, draws, run, first_penalties)
        return _by_running_on(engine, policy, draws, run, first_penalties, seed)
    costs = run.costs @ policy.stage_weights + policy.remainder(
        engine.problem, run.state, engine.problem.process.regime_weights(draws)
    )
    if not objective.infinite:
        return Totals(costs, first_penalties)
    # A storage that starts empty may shed in the first pass what it avoids in all others.
    start_matters = policy.settling_passes > 1 or (training.idle is not None and training.idle.has_default_penalties)
    if first_penalties.any() and start_matters:
        return Totals(costs, _by_running_on(engine, policy, draws, run, first_penalties, seed).penalties)
    return Totals(costs, _over_all_passes(policy, [first_penalties], first_penalties))


def _by_repeating(engine: Engine, policy: Policy, draws: Draws, run: Run, penalties: np.ndarray) -> Totals:
    """The policy's view of the initial state may be wrong. To find by how much, a few paths are run again from where
    they ended. They meet the same draws, so the difference has little noise."""
    some = slice(_REPEATED_PATHS)
    same_draws = draws[some]
    initial = np.tile(engine.problem.states.initial, (len(run.state), 1))

    def with_change_of_state(start: np.ndarray, result: Run) -> np.ndarray:
        end_function = policy.functions[-1][0]
        return result.costs.sum(axis=1) + end_function(result.state) - end_function(start)

    def run_from(start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found: list[np.ndarray] = []
        result = run_policy(engine, policy, same_draws, _penalty_recorder(found), False, _PENALTIES, start)
        return with_change_of_state(start, result), np.sum(found, axis=0)

    costs = with_change_of_state(initial, run)
    later = Points(run.state[some], same_draws.weather[:, -1])
    if engine.problem.process.is_certain:
        later = Walker(engine).settled(policy, later[:1], np.random.default_rng(0)).repeated(len(later))
    later_costs, later_penalties = run_from(later.state)
    own_first_penalties = run_from(initial[some])[1] if penalties.any() else penalties
    return Totals(costs + (later_costs - costs[some]).mean(), penalties + later_penalties - own_first_penalties)


def _penalty_recorder(by_stage: list[np.ndarray]) -> Recorder:
    return lambda dispatch, _: by_stage.append(mean_penalties(dispatch))


def _by_running_on(engine: Engine, policy: Policy, draws: Draws, run: Run, penalties: np.ndarray, seed: int) -> Totals:
    """The policy's own view of what follows may be too hopeful, or hold a risk premium.

    So the paths go on until they are typical, and that view is used only for the small change in state from then on.
    """
    costs = [run.costs @ policy.stage_weights]
    end_costs = [policy.end_cost(run.state, engine.problem.process.regime_weights(draws))]
    later_penalties: list[np.ndarray] = []
    for number in range(1, 2 * policy.settling_passes):
        draws = engine.problem.process.draw(len(draws), [seed, number], after=draws)
        run = run_policy(engine, policy, draws, _penalty_recorder(later_penalties), False, _PENALTIES, run.state)
        costs.append(run.costs @ policy.stage_weights)
        end_costs.append(policy.end_cost(run.state, engine.problem.process.regime_weights(draws)))

    factor = policy.pass_discount
    typical = slice(-policy.settling_passes, None)
    ends = np.array(end_costs) * (policy.objective.risk is None)
    with_change_of_state = costs[1:] + factor * ends[1:] - ends[:-1]
    total = _over_all_passes(policy, costs, with_change_of_state[typical].mean(axis=0))
    if factor < 1:
        total += factor ** len(costs) * ends[-1]
    by_pass = [penalties, *policy.stage_weights @ np.reshape(later_penalties, (-1, policy.n_stages, len(PENALTIES)))]
    return Totals(total, _over_all_passes(policy, by_pass, np.mean(by_pass[typical], axis=0)))


def _over_all_passes(policy: Policy, first: list[np.ndarray], typical: np.ndarray) -> np.ndarray:
    """From an amount in the `first` passes and in each later one: its discounted sum, or undiscounted, the latter."""
    factor = policy.pass_discount
    if factor == 1:
        return typical
    weights = factor ** np.arange(len(first) + 1)
    return weights[:-1] @ first + weights[-1] * typical / (1 - factor)
