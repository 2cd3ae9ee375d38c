"""Describe a solved study."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.methods.training import Training
from pp_sdp.model.penalty import Paid, paid_by_name
from pp_sdp.model.problem import Problem
from pp_sdp.policy.horizon import Horizon
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine
from pp_sdp.study.simulation import Simulation


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution is a policy with all that is known of it so far."""

    engine: Engine  # the compiled model, which a similar study can use again
    route: str
    training: Training
    plans: CertainPlans  # they hold the optimal plan, if the study has no noise
    fixed_cost: float  # the part of the objective that no dispatch changes
    is_trained: bool = False
    idle: "Solution | None" = None  # the same study with its storages idle, if that was needed and has a solution
    simulation: Simulation | None = None

    @property
    def problem(self) -> Problem:
        return self.engine.problem

    @property
    def policy(self) -> Policy:
        return self.training.policy

    @property
    def idle_cost(self) -> float:
        """Return the cost with the storages idle, or NaN if it is not known."""
        return np.nan if self.idle is None else idle_cost(self.problem, self.policy.horizon, self.idle.training)

    @property
    def saving(self) -> float:
        """Return what the storages save. It is NaN under risk unless the policy is known to be optimal."""
        is_known = self.training.gap is not None or self.training.converged or not np.isnan(self.training.error)
        return self.idle_cost - self.training.cost if is_known else np.nan

    @property
    def saving_by_path(self) -> np.ndarray | None:
        """Return what the storages save in the simulated pass, if it was also simulated with them idle."""
        if self.simulation is None or self.idle is None or self.idle.simulation is None:
            return None
        own = self.simulation.first_pass
        idle = self.idle.simulation.first_pass
        end_state = self.problem.states.with_initial_levels(idle.ends.state)
        return idle.operating_cost + self.policy.end_function(own.end_weights)(end_state) - own.cost

    @property
    def penalties(self) -> dict[str, Paid] | None:
        """Return what is paid in penalties, by name, or None if that takes a simulation and there was none."""
        amounts = self.training.penalties
        if amounts is None and self.simulation is not None:
            amounts = self.simulation.penalties
        return None if amounts is None else paid_by_name(self.problem.penalties, amounts)

    @property
    def avoided_penalties(self) -> dict[str, Paid] | None:
        """Return what the storages avoid of each penalty. Without a simulation it is the most that they can avoid."""
        idle = None if self.idle is None else self.idle.penalties
        own = self.penalties
        if idle is None or own is None:
            return idle
        return {name: Paid(*np.subtract(paid, own[name])) for name, paid in idle.items()}


def idle_cost(problem: Problem, horizon: Horizon, idle: Training) -> float:
    """Return the cost of a study's idle twin, with the initial energy paid for at the end of a finite horizon."""
    return idle.cost + horizon.pass_discount * float(horizon.end_cost(problem.states)(problem.states.initial))
