"""SDDP on an infinite horizon: the first stage's cuts become the end function, and bound the gain of a pass."""

from collections import deque

import numpy as np

from pp_sdp.methods.passes import Passes, States
from pp_sdp.model.data import TIE_BREAKER
from pp_sdp.solver.envelope import least_excess
from pp_sdp.uncertainty.long_run import LongRun
from pp_sdp.values.cuts import Cuts

_WEAK_POINTS, _PROBES = 8, 2  # the first stage is solved at this many levels, this often in an iteration
_REMEMBERED_ENDS, _LONGEST_REST = 4, 12  # iterations
_INSET = 1e-7  # of a storage's range
_SLOW_DRIFT = 0.05  # of a storage's range
_PATIENCE = 8  # iterations that the cuts would need, at their present pace, to rise by what a hand-over costs them


class Cycle:
    """The end function only ever rises, so all cuts made under an earlier one stay valid.

    Whatever the end function, the true gain of a pass is at least the least by which the first stage's cuts exceed it,
    over all levels. That least excess is found exactly, so the bound is valid, and training is sent to where it lies.
    """

    def __init__(self, passes: Passes) -> None:
        self.passes, self.weak = passes, passes.start(1)
        self.bound = self.latest_bound = -np.inf  # the best so far, and that under the present end function
        self._long_run = LongRun(passes.problem.process, passes.policy.pass_discount)
        self._gains = np.zeros(len(passes.problem.process.states))  # the least, by weather state
        self._ends: deque[np.ndarray] = deque(maxlen=_REMEMBERED_ENDS)
        self._starts, self._due = self.weak.level, False
        self._hand_overs = self._rest = 0

    def excess(self, states: States) -> np.ndarray:
        """By how much a pass from `states` gains more than the least, as far as the cuts tell."""
        seen = States(states.level, np.maximum(states.weather, 0))
        excess = self.passes.value(0, seen) - self.passes.value(-1, seen) - self._gains[seen.weather]
        return np.where(states.weather < 0, 0, excess)

    def restarted(self, ends: States) -> States:
        """Where the next pass starts. Starting afresh at the rate of discount weighs each pass as the cost does."""
        again = self.passes.rng.random(len(ends)) >= self.passes.policy.pass_discount
        return self.passes.start(len(ends)).where(again, ends)

    def settled(self, states: States) -> States:
        """Where the policy leads from `states` in the long run, for training to go on from there too.

        A storage that is large against a pass may drift for very many of them. It is put where the drift would end.
        """
        before, storages = states, self.passes.problem.storages
        states = self._run(states)
        moved = states.level - before.level
        drift, error = moved.mean(axis=0), moved.std(axis=0) / np.sqrt(len(states))
        slow = np.abs(moved).max(axis=0) < _SLOW_DRIFT * storages.range_mwh
        drifting = slow & (np.abs(drift) > 3 * error + 1e-10 * storages.range_mwh)
        if self.passes.policy.pass_discount < 1 or not drifting.any():
            return states
        level = np.where(drifting, np.where(drift > 0, storages.max_e_mwh, storages.min_e_mwh), states.level)
        states = self._run(States(level, states.weather))
        self._ends.append(states.level)
        self.weak = states[:_WEAK_POINTS]
        return states

    def _run(self, states: States) -> States:
        for _ in range(self.passes.policy.rounds):
            states = self.restarted(self.passes.forward(states))
        return states

    def improve(self, starts: States, bold: np.ndarray, stride: int) -> States:
        """One iteration from `starts`. Returns where the next one's paths start."""
        fresh, before = self._due or not self._ends, self._gains
        if self._due:
            self._hand_over()
        ends = self.passes.improve(starts, bold, stride)
        self._ends.append(ends.level)
        for _ in range(_PROBES):
            self.passes.learn(0, self.weak)
            self._tighten()
        # A hand-over leaves all cuts too low by about the excess, so it pays only once they rise slowly.
        excess = max(self.excess(starts).mean(), self.excess(ends).mean())
        self._starts, self._rest = starts.level, self._rest - 1
        self._due = not fresh and self._rest <= 0 and excess > _PATIENCE * (self._gains - before).mean()
        return self.restarted(ends)

    def _hand_over(self) -> None:
        """Give the first stage's cuts to the last, lowered by the least gain seen.

        Only the cuts that count where paths start or end are given. Any other would be one more place to hold the
        bound down.
        """
        passes, reached = self.passes, np.vstack([*self._ends, self._starts, self.weak.level])
        pairs, storages = list(zip(passes.cuts[0], passes.cuts[-1], strict=False)), passes.problem.storages
        gains = np.array([(first(self._starts) - end(self._starts)).min() for first, end in pairs])
        rises = gains if passes.objective.risk else self._long_run.offsets(gains)
        for state, (first, end) in enumerate(pairs):
            offered = first[np.unique(first.planes(reached).argmax(axis=1))]
            offered = _impatient(offered, len(passes.problem.steps(0)))
            offered = offered.plus(rises[state] - rises.min() - gains[state])
            passes.cuts[-1][state] = _raised(end, offered, reached, storages.min_e_mwh, storages.max_e_mwh)
        # The longer the pass and the finer the cuts, the longer they take to catch up.
        self._hand_overs += 1
        self._rest = min(2 * self._hand_overs, passes.problem.n_stages // 4, _LONGEST_REST)

    def _tighten(self) -> None:
        """Raise the bound as far as the cuts allow, and note the levels that hold it down."""
        problem, cuts = self.passes.problem, self.passes.cuts
        found = [least_excess(problem, *pair) for pair in zip(cuts[0], cuts[-1], strict=False)]
        self._gains = self._long_run.least(np.array([excess.min() for excess, _ in found]))
        self.latest_bound = self.passes.policy.cost(problem, float(problem.process.shares[-1] @ self._gains))
        self.bound = max(self.bound, self.latest_bound)
        excess, level = (np.concatenate(part) for part in zip(*found, strict=True))
        weather = np.repeat(np.arange(len(found)), [len(end) for end in cuts[-1]])
        order = np.argsort(excess - self._gains[weather], kind="stable")
        first = np.unique(np.column_stack([level, weather])[order].round(9), axis=0, return_index=True)[1]
        # At an empty or full storage the dual is not unique, and a poor choice would be handed over for good.
        inset = _INSET * problem.storages.range_mwh
        level = level.clip(problem.storages.min_e_mwh + inset, problem.storages.max_e_mwh - inset)
        self.weak = States(level, weather)[order[np.sort(first)[:_WEAK_POINTS]]]


def _impatient(cuts: Cuts, n_steps: int) -> Cuts:
    """The cuts with energy worth a trifle less: just enough to outweigh the tie-breaker that keeps it.

    A policy that met every tie by keeping energy would pay to fill storages that it never draws on.
    """
    trifle = 2 * TIE_BREAKER * (n_steps + 1)
    return Cuts(cuts.points, cuts.values, cuts.slopes + np.clip(-cuts.slopes, 0, trifle))


def _raised(end: Cuts, offered: Cuts, levels: np.ndarray, low: np.ndarray, high: np.ndarray) -> Cuts:
    """The higher of the two, less the old cuts that a new one covers at all levels."""
    noise = 1e-9 * (np.abs(offered.slopes) @ (high - low)).max() + 1e-12 * np.abs(offered.values).max()
    rises = (offered.planes(levels) - end(levels)[:, None]).max(axis=0)
    new = offered[np.maximum(rises, offered.values - end(offered.points)) > noise]
    return end[end.exceeds(new, low, high) > 0].joined(new) if len(new) else end
