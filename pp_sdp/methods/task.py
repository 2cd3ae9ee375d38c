"""A task holds all that a method is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.evaluation.cost import whole_tree
from pp_sdp.evaluation.gap import GapScale
from pp_sdp.methods.settings import SDDP, SDP
from pp_sdp.methods.stopping import Deadline
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine, is_small


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A warm start is an earlier policy of the same study, from which training goes on."""

    policy: Policy
    bound: float = -np.inf  # on the optimum, if one is known for the present initial state
    has_finished: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    engine: Engine
    objective: Objective
    plans: CertainPlans
    method: SDP | SDDP | None = None  # the one that was asked for
    warm_start: WarmStart | None = None
    seed: int = 0
    deadline: Deadline = field(default_factory=Deadline)
    idle_cost: Callable[[], float] = lambda: np.nan  # it is found only if a gap is judged by it

    @property
    def problem(self) -> Problem:
        return self.engine.problem

    @property
    def sdp(self) -> SDP:
        """Return the settings for SDP: those that were asked for, or else the defaults."""
        return self.method if isinstance(self.method, SDP) else SDP()

    @property
    def sddp(self) -> SDDP:
        """Return the settings for SDDP: those that were asked for, or else the defaults."""
        return self.method if isinstance(self.method, SDDP) else SDDP()

    @property
    def uses_cost_curves(self) -> bool:
        """Tell whether SDP takes its fast route, and not the paper's levels."""
        wants_levels = self.sdp.route == "levels" or self.sdp.levels is not None
        can_use_curves = self.problem.supports_cost_curves and self.engine.extend is None
        return can_use_curves and not wants_levels and bool(self.problem.states.is_energy.all())

    @cached_property
    def is_worth_refining(self) -> bool:
        """Tell whether the study is small enough to be trained until its prices are right, as well as its cost."""
        if whole_tree(self.problem, self.objective) is not None:
            return is_small(self.engine.stage_program)
        return self.engine.has_a_tiny_study and not self.objective.horizon.repeats and self.objective.risk is None

    @cached_property
    def fixed_cost(self) -> float:
        """Return the part of the objective that no dispatch changes."""
        horizon = self.objective.horizon
        return horizon.passes_in_cost * float(horizon.stage_weights @ Costs.of(self.problem).fixed_costs(self.problem))

    @cached_property
    def gap_scale(self) -> GapScale:
        return GapScale.of(self.problem, self.idle_cost(), self.fixed_cost)
