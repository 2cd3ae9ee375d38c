"""An operator who plans once, on the mean forecast, and keeps to that plan whatever comes."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage, read_dispatch
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.solver.horizon import Horizon

_BELOW_THE_PENALTY = 0.99
_FAR_ABOVE = 100  # times the highest price of the plan


@dataclass(frozen=True, eq=False)
class _Orders:
    """The storages' planned powers in one stage. A reward for each MWh makes them keep to these where they can."""

    powers: dict[str, np.ndarray]  # by variable, step and storage
    reward: float  # EUR for a MW in one step

    def change(self, problem: Problem, data: StageData) -> StageData:
        bounds = {name: (0.0, np.minimum(data.bounds[name][1], power)) for name, power in self.powers.items()}
        rewards = {name: data.costs.get(name, 0) - np.array(self.reward) for name in self.powers}
        return data.changed(dict(bounds), rewards)

    def read(self, problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
        dispatch = read_dispatch(problem, data, solution)
        dispatch["reward_eur"] = self.reward * (dispatch["charge_mw"] + dispatch["discharge_mw"])
        return dispatch


class Schedule:
    """Gives each stage's request. Its dispatch holds `reward_eur`, by which the stage's cost is too low."""

    def __init__(self, engine: Engine, policy: Policy) -> None:
        problem = engine.problem
        stages = np.arange(problem.n_stages)
        end = policy.future_between(problem.n_stages - 1, problem.process.shares[-1]).times(policy.stage_weights[-1])
        horizon = Horizon(problem, engine.programs, stages, policy.stage_weights, end, break_ties=True)
        plan = horizon.solve(problem.process.means, problem.states.initial)
        self._problem = problem
        self._powers = {name: np.maximum(plan.solution.values(name)[0], 0) for name in ("charge_mw", "discharge_mw")}
        prices = plan.solution.reduced_costs("extra_load_mw") / problem.step_hours
        self._reward = problem.step_hours * _reward_per_mwh(problem, float(np.abs(prices).max()))

    def __call__(self, stage: int) -> Request:
        steps = self._problem.steps(stage)
        orders = _Orders({name: power[steps] for name, power in self._powers.items()}, self._reward)
        return Request(change=orders.change, read=orders.read)


def _reward_per_mwh(problem: Problem, highest_price: float) -> float:
    """No price makes the operator leave the plan, but shedding load or dumping a surplus does."""
    units = Units.of(problem)
    storages = Storages.of(problem)
    penalties = np.r_[units.shedding_price[units.may_shed], units.dump_price[units.dump_nodes]]
    above_any_price = _FAR_ABOVE * max(highest_price, storages.wear_price.max(), 1)
    return float(min(above_any_price, _BELOW_THE_PENALTY * penalties.min(initial=np.inf)))
