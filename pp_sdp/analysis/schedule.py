"""Model an operator who plans once, on the mean forecast, and keeps the storages to that plan whatever comes.

The rest of the net reacts. It values the states that it hands on, such as a ramping unit's power, as the plan does.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.evaluation.plan import Planner
from pp_sdp.methods.planned import following_plan
from pp_sdp.model.component import Component
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine

_BELOW_THE_PENALTY = 0.99
_FAR_ABOVE = 100  # times the highest price of the plan


@dataclass(frozen=True, eq=False)
class _Orders(Component):
    """The orders are the storages' planned powers, which are their limits.

    A reward makes them keep to these where they can.

    The dispatch holds `reward_eur`, by which the stage's cost is too low.
    """

    title = "schedule"

    powers: dict[str, np.ndarray]  # by variable, step and storage
    rewards: dict[str, np.ndarray]  # likewise: EUR for a MW in one step
    step_driver: int

    def __len__(self) -> int:
        return 1

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        steps = drivers.power[..., self.step_driver].round().astype(int) - 1
        for name, power in self.powers.items():
            data.bounds[name] = 0.0, np.minimum(data.bounds[name][1], power[steps])
            data.add_cost(name, -self.rewards[name][steps])

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        dispatch["reward_eur"] = -np.sum([data.costs[name] * dispatch[name] for name in self.powers], axis=0)


def on_schedule(engine: Engine, real: Policy) -> tuple[Engine, Policy]:
    """Return the engine and the policy that follow the schedule. Its end is valued as the `real` policy values it."""
    problem = engine.problem
    horizon = real.horizon
    planner = Planner(
        engine.with_all_programs().context, horizon.one_pass, real.end_function(problem.process.shares[-1])
    )
    plan = planner.plan(problem.process.means, problem.states.initial)
    discounts = np.repeat(horizon.stage_weights, np.diff(problem.stage_edges))[:, None]
    highest_price = np.abs(plan.solution.reduced_costs("extra_load_mw")[0] / discounts).max() / problem.step_hours
    stored_value = -plan.solution.duals("energy_balance")[0] / discounts
    rewards = {
        name: problem.step_hours * reward for name, reward in _rewards(problem, highest_price, stored_value).items()
    }
    powers = {name: np.maximum(plan.solution.values(name)[0], 0) for name in rewards}

    drivers = problem.drivers
    step_numbers = 1 + np.arange(len(problem.times))
    drivers = replace(drivers, profiles=np.c_[drivers.profiles, step_numbers], noise=np.r_[drivers.noise, -1])
    orders = _Orders(powers, rewards, len(drivers.noise) - 1)
    scheduled = replace(problem, drivers=drivers, components=problem.components | {_Orders: orders})
    myopic = Policy.myopic(problem, real.objective)
    policy = Policy(real.objective, [*myopic.functions[:-1], real.functions[-1]])
    return engine.for_problem(scheduled), following_plan(policy, plan)


def _rewards(problem: Problem, highest_price: float, stored_value: np.ndarray) -> dict[str, np.ndarray]:
    """Return rewards by MWh, under which no price makes the operator leave the plan, but shedding or dumping does."""
    units = Units.of(problem)
    storages = Storages.of(problem)
    above_any_price = _FAR_ABOVE * max(highest_price, storages.wear_price.max(), 1)
    most_to_charge = min(above_any_price, _BELOW_THE_PENALTY * units.shedding_price[units.may_shed].min(initial=np.inf))
    most_to_discharge = min(
        above_any_price, _BELOW_THE_PENALTY * units.dump_price[units.dump_nodes].min(initial=np.inf)
    )
    return {
        "charge_mw": np.maximum(most_to_charge - storages.eta_charge * stored_value, 0),
        "discharge_mw": np.maximum(most_to_discharge + stored_value / storages.eta_discharge, 0),
    }
