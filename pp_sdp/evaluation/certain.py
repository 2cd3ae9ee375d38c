"""Find the optimal plan of a study without noise.

It is solved once, and kept for training, prices and capacity values.
"""

from functools import cached_property

import numpy as np

from pp_sdp.evaluation.plan import Plan, Planner
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import Horizon, PlanShape
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine

_MAX_COLUMNS = 2_000_000  # a larger program would need several GB


class CertainPlans:
    """Solve each plan when it is first asked for."""

    def __init__(self, engine: Engine, horizon: Horizon) -> None:
        self._engine = engine
        self._horizon = horizon
        self._first_pass: Plan | None = None

    @cached_property
    def optimum(self) -> Plan | None:
        """Return the plan of the whole horizon.

        It is None if the study has noise, is too large, or never comes to repeat.
        """
        plans = (self._best(shape) for shape in self._horizon.plan_shapes() if self._fits(shape))
        return next((plan for plan in plans if self._may_go_on_for_ever(plan)), None)

    @cached_property
    def end_cost(self) -> float:
        """Return what the state at the end of the optimal plan adds to its cost."""
        assert self.optimum is not None
        end = self._horizon.end_cost(self._engine.problem.states)
        return self._horizon.pass_discount * float(end(self.optimum.states[-1]))

    def first_pass(self, policy: Policy) -> Plan | None:
        """Return a plan that starts with the best pass from the initial state: the optimum, if that starts there."""
        states = self._engine.problem.states
        if self.optimum is not None and states.are_equal(self.optimum.states[0], states.initial):
            return self.optimum
        if self._first_pass is None and self._fits(self._horizon.one_pass):
            self._first_pass = self._plan(self._horizon.one_pass, policy.end_function(np.ones(1)), states.initial)
        return self._first_pass

    def _fits(self, shape: PlanShape) -> bool:
        is_certain = self._engine.problem.process.is_certain
        return is_certain and len(shape.stages) * self._engine.n_stage_columns <= _MAX_COLUMNS

    def _best(self, shape: PlanShape) -> Plan:
        states = self._engine.problem.states
        end = self._horizon.end_cost(states).times(self._horizon.pass_discount)
        if not self._horizon.forgets_start:
            return self._plan(shape, end, states.initial)
        # Of equally good cycles, the one nearest to the initial state is taken.
        return self._plan(shape, Cuts(end.points, end.values, end.slopes, states.initial), None)

    def _plan(self, shape: PlanShape, end: ValueFunction, start: np.ndarray | None) -> Plan:
        context = self._engine.with_all_programs().context
        return Planner(context, shape, end).plan(context.problem.process.means[shape.stages], start)

    def _may_go_on_for_ever(self, plan: Plan) -> bool:
        """Tell whether making the last pass a cycle has cost nothing, as is so if the pass before is one freely."""
        last_start = plan.shape.cycle_from
        if not last_start:
            return True
        return self._engine.problem.states.are_equal(*plan.states[[last_start - self._horizon.n_stages, last_start]])
