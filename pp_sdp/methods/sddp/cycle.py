"""Run SDDP on an infinite horizon, where the end of one pass through the profiles is the start of the next.

The pass cost of a state is the first stage's function in that state minus the end function in the same state. For any
end function, the long-run cost of a pass is at least the minimum of the pass cost over all states. That minimum is
computed exactly, so it is a valid lower bound. The states with the lowest pass cost are called the low points.

As in the paper's Section 2.3.1, the end function is updated from the first stage's function from time to time. An
update never lowers it, so all cuts that were made under an earlier end function stay valid.
"""

import math
from collections import deque

import numpy as np

from pp_sdp.evaluation.cost import CostEstimate
from pp_sdp.evaluation.long_run import settle
from pp_sdp.evaluation.points import NO_REGIME_YET, Points
from pp_sdp.methods.sddp.passes import Passes
from pp_sdp.model.component import TIE_BREAKER
from pp_sdp.model.states import StateVector
from pp_sdp.policy.cuts import Cuts
from pp_sdp.solver.envelope import least_excess
from pp_sdp.tolerances import LONG_SUM_ROUNDING, SOLVER_ROUNDING
from pp_sdp.uncertainty.regime_chain import RegimeChain

_LOW_POINTS = 8  # how many low points are kept, so that cuts can be added there
_BOUND_ROUNDS = 2  # how often in an iteration they are solved and found again
_LOW_START_SHARE = 1 / 3  # of the paths start from them
_INITIAL_START_EVERY = 4  # iterations: one path then starts from the initial state
_REMEMBERED_ITERATIONS = 4  # the ends of their paths decide which cuts an update takes
_SLOW_ITERATIONS = 8  # a bound that would need this many to rise by what an update costs it has slowed
_LONGEST_WAIT = 12  # iterations between two updates
_STAGES_PER_WAIT = 4  # the cuts catch up with an update by about this many stages an iteration
_SETTLING_RUNS = 2  # before a measurement; the iterations have run on all along
_DISTINCT_DECIMALS = 9


class Cycle:
    def __init__(self, passes: Passes, n_paths: int) -> None:
        problem = passes.problem
        self._passes = passes
        self._problem = problem
        self._horizon = passes.policy.horizon
        self._regimes = RegimeChain(problem.process, self._horizon.pass_discount)
        self.bound = -np.inf  # the best so far
        self._least_costs = np.zeros(problem.process.n_regimes)  # by regime
        self._low_points = Points.initial(problem, 1)  # where the pass cost is least
        self._next_starts = Points.initial(problem, n_paths)
        self._last_starts = self._next_starts
        self._recent_ends: deque[np.ndarray] = deque(maxlen=_REMEMBERED_ITERATIONS)
        self._update_is_due = False
        self._n_updates = 0
        self._iterations_to_wait = 0

    def improve(self, iteration: int, explores: np.ndarray, stride: int) -> None:
        """Make one iteration."""
        starts = self._starts(iteration)
        end_is_new = self._update_is_due or not self._recent_ends
        costs_before = self._least_costs
        if self._update_is_due:
            self._update_end_function()
        ends = self._passes.improve(starts, explores, stride)
        for _ in range(_BOUND_ROUNDS):
            self._passes.add_cuts(0, self._low_points)
            self._find_bound()

        # An update leaves all cuts too low by about the excess cost, so it pays only once the bound rises slowly.
        excess_cost = max(self._excess_cost(starts).mean(), self._excess_cost(ends).mean())
        bound_has_slowed = excess_cost > _SLOW_ITERATIONS * (self._least_costs - costs_before).mean()
        self._iterations_to_wait -= 1
        cuts_lag = end_is_new and self._problem.n_stages >= _STAGES_PER_WAIT
        self._update_is_due = bound_has_slowed and self._iterations_to_wait <= 0 and not cuts_lag
        self._recent_ends.append(ends.state)
        self._last_starts = starts
        self._next_starts = self._continued(ends)

    def typical_points(self, n_paths: int) -> Points:
        """Return where the policy leads in the long run. Training goes on from there."""
        passes = self._passes
        starts = self._next_starts.repeated(n_paths)
        ends = settle(passes.engine, passes.policy, starts, passes.rng, most_runs=_SETTLING_RUNS)
        self._recent_ends.append(ends.state[:_LOW_POINTS])
        self._next_starts = self._continued(ends).repeated(len(self._next_starts))
        return ends

    def without_luck_of_regime(self, estimate: CostEstimate) -> np.ndarray:
        """Return the estimate's costs with less variance, where some regimes never lead to others and cost more."""
        mean_cost = self._problem.process.shares[-1] @ self._least_costs
        luck = self._least_costs[estimate.runs[-1].start.regime] - mean_cost
        return estimate.costs - self._horizon.tail_weight(self._horizon.mixing_passes) * luck

    def _starts(self, iteration: int) -> Points:
        """Start most paths from the last ends, and some from the low points, since those hold the bound down."""
        n_paths = len(self._next_starts)
        paths = np.arange(n_paths)
        starts_low = paths < min(len(self._low_points), math.ceil(_LOW_START_SHARE * n_paths))
        starts = self._low_points.repeated(n_paths).where(starts_low, self._next_starts)
        starts_afresh = (paths == n_paths - 1) & (iteration % _INITIAL_START_EVERY == 0)
        return Points.initial(self._problem, n_paths).where(starts_afresh, starts)

    def _continued(self, ends: Points) -> Points:
        """Return the next starts. Starting afresh at the rate of discount weighs each pass as the cost does."""
        starts_afresh = self._passes.rng.random(len(ends)) >= self._horizon.pass_discount
        return Points.initial(self._problem, len(ends)).where(starts_afresh, ends)

    def _excess_cost(self, points: Points) -> np.ndarray:
        """Return by how much a pass from `points` costs more than the least, as far as the cuts tell."""
        seen = Points(points.state, np.maximum(points.regime, 0))
        pass_cost = seen.costs(self._passes.cuts[0]) - seen.costs(self._passes.cuts[-1])
        return np.where(points.regime == NO_REGIME_YET, 0, pass_cost - self._least_costs[seen.regime])

    def _find_bound(self) -> None:
        """Raise the bound as far as the cuts allow, and note the states that hold it down."""
        problem = self._problem
        first, end = self._passes.cuts[0], self._passes.cuts[-1]
        costs, states = zip(*(least_excess(problem, *pair) for pair in zip(first, end, strict=False)), strict=True)
        self._least_costs = self._regimes.least(np.array([cost.min() for cost in costs]))
        least_gain = problem.process.shares[-1] @ self._least_costs
        self.bound = max(self.bound, float(self._horizon.total([self._passes.policy.start_cost(problem)], least_gain)))

        regime = np.repeat(np.arange(len(end)), [len(cuts) for cuts in end])
        lowest_first = np.argsort(np.concatenate(costs) - self._least_costs[regime], kind="stable")
        state = np.concatenate(states)
        # A poor choice among the duals at a limit would go into the end function for good.
        candidates = Points(problem.states.inside(state), regime)[lowest_first]
        keys = np.column_stack([state, regime])[lowest_first].round(_DISTINCT_DECIMALS)
        distinct = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        self._low_points = candidates[distinct[:_LOW_POINTS]]

    def _update_end_function(self) -> None:
        """Raise the end function to the first stage's cuts, less the least pass cost seen.

        Only the cuts that count where paths start or end are taken. Any other would be one more place to hold the
        bound down.
        """
        problem = self._problem
        first, end = self._passes.cuts[0], self._passes.cuts[-1]
        starts = self._last_starts.state
        visited = np.vstack([*self._recent_ends, starts, self._low_points.state])
        costs = np.array([(first[regime](starts) - end[regime](starts)).min() for regime in range(len(end))])
        rises = costs if self._passes.policy.objective.risk else self._regimes.offsets(costs)
        for regime in range(len(end)):
            offered = first[regime][np.unique(first[regime].planes(visited).argmax(axis=1))]
            offered = _offset_storage_tie_breaker(offered, problem.states, len(problem.steps(0)))
            offered = offered.plus(rises[regime] - rises.min() - costs[regime])
            end[regime] = _raised(end[regime], offered, visited, problem.states)
        # The longer the pass and the finer the cuts, the longer they take to catch up.
        self._n_updates += 1
        self._iterations_to_wait = min(2 * self._n_updates, problem.n_stages // _STAGES_PER_WAIT, _LONGEST_WAIT)


def _offset_storage_tie_breaker(cuts: Cuts, states: StateVector, n_steps: int) -> Cuts:
    """Return the cuts with energy worth slightly less: just enough to outweigh the tie-breaker that keeps it.

    A policy that met every tie by keeping energy would pay to fill storages that it never draws on.
    """
    margin = 2 * TIE_BREAKER * (n_steps + 1) * states.is_energy
    return Cuts(cuts.points, cuts.values, cuts.slopes + np.clip(-cuts.slopes, 0, margin))


def _raised(end: Cuts, offered: Cuts, visited: np.ndarray, states: StateVector) -> Cuts:
    """Return the higher of the two, less the old cuts that a new one covers in all states."""
    rise_where_visited = (offered.planes(visited) - end(visited)[:, None]).max(axis=0)
    rise_at_own_point = offered.values - end(offered.points)
    negligible = (
        SOLVER_ROUNDING * (np.abs(offered.slopes) @ states.span).max()
        + LONG_SUM_ROUNDING * np.abs(offered.values).max()
    )
    new = offered[np.maximum(rise_where_visited, rise_at_own_point) > negligible]
    if not len(new):
        return end
    return end[end.exceeds(new, states.lower, states.upper) > 0].joined(new)
