"""SDDP on an infinite horizon: the first stage's cuts become the end function, and bound the gain of a pass."""

from collections import deque

import numpy as np

from pp_sdp.methods.passes import Passes, States
from pp_sdp.solver.envelope import least_excess
from pp_sdp.values.cuts import Cuts

_REMEMBERED_STARTS = 3
_WEAK_POINTS = 8


class Cycle:
    """The end function only ever rises, so all cuts made under an earlier one stay valid.

    Whatever the end function, the true gain of a pass is at least the least by which the first stage's cuts exceed it,
    over all levels. That least excess is found exactly, so the bound is valid, and training is sent to where it lies.
    """

    def __init__(self, passes: Passes) -> None:
        self.passes, self.gain = passes, -np.inf
        self.weak = passes.start(1)
        self._starts: deque[States] = deque(maxlen=_REMEMBERED_STARTS)

    def excess(self, states: States) -> np.ndarray:
        """By how much a pass from `states` gains more than the bound, as far as the cuts tell."""
        seen = States(states.level, np.maximum(states.weather, 0))
        excess = self.passes.value(0, seen) - self.passes.value(-1, seen) - self.gain
        return np.where(states.weather < 0, 0, excess)

    def restarted(self, ends: States) -> States:
        """Where the next pass starts. Starting afresh at the rate of discount weighs each pass as the cost does."""
        again = self.passes.rng.random(len(ends)) >= self.passes.policy.pass_discount
        return self.passes.start(len(ends)).where(again, ends)

    def note(self, starts: States) -> None:
        self._starts.append(starts)

    def tighten(self) -> None:
        """Raise the bound as far as the cuts allow, and note the levels that hold it down."""
        cuts = self.passes.cuts
        found = [least_excess(self.passes.problem, *pair) for pair in zip(cuts[0], cuts[-1], strict=False)]
        excess, level = (np.concatenate(part) for part in zip(*found, strict=True))
        weather = np.repeat(np.arange(len(found)), [len(end) for end in cuts[-1]])
        self.gain = max(self.gain, float(excess.min()))
        order = np.argsort(excess, kind="stable")
        first = np.unique(np.column_stack([level, weather])[order].round(9), axis=0, return_index=True)[1]
        self.weak = States(level, weather)[order[np.sort(first)[:_WEAK_POINTS]]]

    def hand_over(self) -> None:
        """Give the first stage's cuts to the last, lowered by the least gain seen at the latest starts."""
        cuts, storages = self.passes.cuts, self.passes.problem.storages
        levels = np.vstack([starts.level for starts in self._starts])
        pairs = list(zip(cuts[0], cuts[-1], strict=False))
        gain = max(self.gain, min((first(levels) - end(levels)).min() for first, end in pairs))
        cuts[-1] = [_raised(end, first.plus(-gain), storages.min_e_mwh, storages.max_e_mwh) for first, end in pairs]


def _raised(end: Cuts, offered: Cuts, low: np.ndarray, high: np.ndarray) -> Cuts:
    """The higher of the two, less the old cuts that a new one covers at all levels."""
    noise = 1e-9 * (np.abs(offered.slopes) @ (high - low)).max() + 1e-12 * np.abs(offered.values).max()
    new = offered[offered.values - end(offered.points) > noise]
    return end[end.exceeds(new, low, high) > 0].joined(new) if len(new) else end
