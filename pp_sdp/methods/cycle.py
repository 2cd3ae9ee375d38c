"""SDDP on an infinite horizon: the first stage's cuts become the end function, and bound the gain of a pass."""

from collections import deque

import numpy as np

from pp_sdp.methods.passes import Passes, States
from pp_sdp.solver.envelope import least_excess
from pp_sdp.values.cuts import Cuts

_WEAK_POINTS, _REMEMBERED_ENDS = 8, 4
_PATIENCE = 8  # iterations that the cuts would need, at their present pace, to rise by what a hand-over costs them


class Cycle:
    """The end function only ever rises, so all cuts made under an earlier one stay valid.

    Whatever the end function, the true gain of a pass is at least the least by which the first stage's cuts exceed it,
    over all levels. That least excess is found exactly, so the bound is valid, and training is sent to where it lies.
    """

    def __init__(self, passes: Passes) -> None:
        self.passes, self.gain = passes, -np.inf
        self.weak = passes.start(1)
        self._latest = -np.inf  # the least excess after the last iteration, unless a hand-over came since
        self._due, self._starts = False, self.weak.level
        self._ends: deque[np.ndarray] = deque(maxlen=_REMEMBERED_ENDS)

    def excess(self, states: States) -> np.ndarray:
        """By how much a pass from `states` gains more than the bound, as far as the cuts tell."""
        seen = States(states.level, np.maximum(states.weather, 0))
        excess = self.passes.value(0, seen) - self.passes.value(-1, seen) - self.gain
        return np.where(states.weather < 0, 0, excess)

    def restarted(self, ends: States) -> States:
        """Where the next pass starts. Starting afresh at the rate of discount weighs each pass as the cost does."""
        again = self.passes.rng.random(len(ends)) >= self.passes.policy.pass_discount
        return self.passes.start(len(ends)).where(again, ends)

    def improve(self, starts: States, bold: np.ndarray, stride: int) -> States:
        """One iteration from `starts`. Returns where the next one's paths start."""
        if self._due:
            self._hand_over()
        ends = self.passes.improve(starts, bold, stride)
        self._ends.append(ends.level)
        self.passes.learn(0, self.weak)
        before, self._latest, self._starts = self._latest, self.tighten(), starts.level
        # A hand-over leaves all cuts too low by about the excess, so it pays only once they rise slowly.
        self._due = max(self.excess(starts).mean(), self.excess(ends).mean()) > _PATIENCE * (self._latest - before)
        return self.restarted(ends)

    def _hand_over(self) -> None:
        """Give the first stage's cuts to the last, lowered by the least gain seen.

        Only the cuts that count where paths end are given. Any other would be one more place to hold the bound down.
        """
        cuts, storages, reached = self.passes.cuts, self.passes.problem.storages, np.vstack(self._ends)
        pairs = list(zip(cuts[0], cuts[-1], strict=False))
        gain = max(self.gain, min((first(self._starts) - end(self._starts)).min() for first, end in pairs))
        for state, (first, end) in enumerate(pairs):
            offered = first[np.unique(first.planes(reached).argmax(axis=1))].plus(-gain)
            cuts[-1][state] = _raised(end, offered, storages.min_e_mwh, storages.max_e_mwh)
        self._latest = -np.inf

    def tighten(self) -> float:
        """Raise the bound as far as the cuts allow, and note the levels that hold it down."""
        cuts = self.passes.cuts
        found = [least_excess(self.passes.problem, *pair) for pair in zip(cuts[0], cuts[-1], strict=False)]
        excess, level = (np.concatenate(part) for part in zip(*found, strict=True))
        weather = np.repeat(np.arange(len(found)), [len(end) for end in cuts[-1]])
        self.gain = max(self.gain, float(excess.min()))
        order = np.argsort(excess, kind="stable")
        first = np.unique(np.column_stack([level, weather])[order].round(9), axis=0, return_index=True)[1]
        self.weak = States(level, weather)[order[np.sort(first)[:_WEAK_POINTS]]]
        return float(excess.min())


def _raised(end: Cuts, offered: Cuts, low: np.ndarray, high: np.ndarray) -> Cuts:
    """The higher of the two, less the old cuts that a new one covers at all levels."""
    noise = 1e-9 * (np.abs(offered.slopes) @ (high - low)).max() + 1e-12 * np.abs(offered.values).max()
    new = offered[offered.values - end(offered.points) > noise]
    return end[end.exceeds(new, low, high) > 0].joined(new) if len(new) else end
