"""Chooses each stage's duals so that they are those of the whole study.

A good policy often ends a stage on a kink of the future cost. The next stage then has many duals, and the solver
returns any. In the whole study, the mean over that stage's outcomes of the incoming state's dual equals the marginal
cost on which the stage before acted, unless the state is at a limit. So that marginal cost is carried along each path
beside the state, and `mixture` finds nearby states whose duals, mixed, bear it out. The dispatch is not changed.

Without noise, the plan of the whole study has those duals already.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from pp_sdp.evaluation.mixture import Search, find_mixture
from pp_sdp.evaluation.outcomes import solve_outcomes
from pp_sdp.evaluation.plan import Plan
from pp_sdp.evaluation.points import Points
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.duals import Duals, MixedDuals
from pp_sdp.solver.engine import Engine, distinct_rows, is_small

LEAST_PLANNED_WEIGHT = 1e-6  # the duals of a stage that is discounted further are lost in the solver's tolerances
_FEW_OUTCOMES = 30  # that can follow one regime,
_FEW_OUTCOMES_IN_THE_KERNEL = 150  # or these where solves are that much quicker
_EXACT_SEARCH = Search(most_trials=60, tolerance=1e-7)
_QUICK_SEARCH = Search(most_trials=8, tolerance=1e-2)
_LOCAL_SEARCH = Search(most_trials=4, tolerance=1e-2)


class Pricing(ABC):
    solves_outcomes = False  # if not, its mean slopes are only as true as the policy's functions

    @abstractmethod
    def duals(self, stage: int, points: Points, last_weights: np.ndarray) -> tuple[Duals, np.ndarray]:
        """Return the duals for paths that start `stage` at `points`, with these weights on the last regime seen.

        Also return the mean slope in the incoming state that they give, or NaN where it is not known.
        """


def pricing_for(engine: Engine, policy: Policy, plan: Plan | None) -> Pricing:
    """Take the duals of `plan`, if there is one for these paths, and otherwise carry them."""
    carried = _Carried(engine, policy)
    return carried if plan is None else _Planned(plan, carried)


class _Planned(Pricing):
    def __init__(self, plan: Plan, beyond_the_plan: Pricing) -> None:
        self._plan = plan
        self._beyond_the_plan = beyond_the_plan

    def duals(self, stage: int, points: Points, last_weights: np.ndarray) -> tuple[Duals, np.ndarray]:
        if self._plan.shape.weights[stage] < LEAST_PLANNED_WEIGHT:
            return self._beyond_the_plan.duals(stage, points, last_weights)
        return self._plan.duals(stage), np.full(points.state.shape, np.nan)


class _Carried(Pricing):
    """Finds the mean slope at a state by solving every outcome, or else takes it from the policy's function.

    One storage's curve has the true slopes, and fitted curves have few kinks. Cuts have slopes that the next stage
    does not bear out, so for them the outcomes are solved if that can be afforded.
    """

    def __init__(self, engine: Engine, policy: Policy) -> None:
        self._engine = engine
        self._policy = policy
        outcomes = engine.problem.process.outcomes
        n_branches = max(int(np.count_nonzero(stage.probabilities[0])) for stage in set(outcomes))
        is_tiny = engine.has_a_tiny_study
        has_cheap_cuts = policy.method == "SDDP" and is_small(engine.stage_program)
        if has_cheap_cuts and n_branches > _FEW_OUTCOMES:
            has_cheap_cuts = n_branches <= _FEW_OUTCOMES_IN_THE_KERNEL and engine.uses_kernel_for_cuts
        self.solves_outcomes = is_tiny or has_cheap_cuts
        self._search = _EXACT_SEARCH if is_tiny else _QUICK_SEARCH if has_cheap_cuts else _LOCAL_SEARCH

    def duals(self, stage: int, points: Points, last_weights: np.ndarray) -> tuple[Duals, np.ndarray]:
        n_paths, n_states = points.state.shape
        if points.dual is None or not n_states:  # nothing was handed on
            own = MixedDuals(np.empty((n_paths, 0, n_states)), np.empty((n_paths, 0)))
            return own, np.full((n_paths, n_states), np.nan)
        distinct, copy_of = distinct_rows(np.hstack([points.state, points.dual, last_weights]))
        find_slopes = self._solved_slopes if self.solves_outcomes else self._foreseen_slopes
        mean_slopes = partial(find_slopes, stage, last_weights[distinct])
        wanted = points[distinct]
        mixture = find_mixture(self._engine.problem, wanted.state, np.asarray(wanted.dual), mean_slopes, self._search)
        duals = MixedDuals(mixture.states[copy_of], mixture.weights[copy_of])
        return duals, mixture.slope[copy_of] / self._policy.horizon.discount

    def _solved_slopes(self, stage: int, last_weights: np.ndarray, paths: np.ndarray, state: np.ndarray) -> np.ndarray:
        outcomes = self._engine.problem.process.outcomes[stage]
        probabilities = last_weights[paths] @ outcomes.probabilities[: last_weights.shape[1]]
        branches = solve_outcomes(self._engine, self._policy, stage, state, probabilities > 0)
        return self._policy.horizon.discount * branches.expectation(probabilities, self._policy.objective.risk).slope

    def _foreseen_slopes(
        self, stage: int, last_weights: np.ndarray, paths: np.ndarray, state: np.ndarray
    ) -> np.ndarray:
        stage_before = (stage - 1) % self._engine.problem.n_stages
        return self._policy.future_between(stage_before, last_weights[paths]).gradient(state)
