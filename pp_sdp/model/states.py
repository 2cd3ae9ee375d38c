"""The state is every quantity that a stage hands to the next. A storage's level is one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_sdp.tolerances import OFF_A_KINK, SAME_STATE


@dataclass(frozen=True, eq=False)
class State:
    """This is one kind of state. Its arrays run over the items of the two variables that hold it."""

    name: str  # the variable that holds it at the stage's end; if that has steps, in the last one
    before: str  # the variable that holds it at the stage's start
    lower: np.ndarray
    upper: np.ndarray
    initial: np.ndarray
    is_energy: bool = False  # whether a finite horizon pays its end value for it
    titles: Sequence[str] = ()  # by item: what the results call it; levels have their own columns
    may_pass_upper: bool = False  # then more of it must never cost more later, and what lies above is worth nothing


class StateVector:
    """The vector holds all states side by side, as the solver, the methods and the simulation see them."""

    def __init__(self, kinds: list[State]) -> None:
        self.kinds = [kind for kind in kinds if len(kind.initial)]
        self.lower = _joined([kind.lower for kind in self.kinds])
        self.upper = _joined([kind.upper for kind in self.kinds])
        self.initial = _joined([kind.initial for kind in self.kinds])
        self.is_energy = _joined([np.full(len(kind.initial), kind.is_energy) for kind in self.kinds]).astype(bool)
        self.may_pass_upper = _joined([np.full(len(kind.upper), kind.may_pass_upper) for kind in self.kinds]) > 0
        self.ceiling = np.where(self.may_pass_upper, np.inf, self.upper)  # the most that a path can reach
        self.span = self.upper - self.lower
        if not (np.isfinite(self.span) & (self.span >= 0)).all():
            raise ValueError("Every state needs finite limits, with the lower not above the upper.")
        # Items are numbered by their order, since their labels may change.
        self.names = [f"{kind.name}_{number}" for kind in self.kinds for number in range(len(kind.initial))]

    @property
    def others(self) -> np.ndarray:
        """Return the places of the states that are not storages' levels."""
        return np.flatnonzero(~self.is_energy)

    @property
    def titles(self) -> list[str]:
        """Return the display names of the states that are not storages' levels."""
        kinds = [kind for kind in self.kinds if not kind.is_energy]
        return [title for kind in kinds for title in kind.titles or self.names[self.part(kind.name)]]

    def __len__(self) -> int:
        return len(self.names)

    def part(self, name: str) -> slice:
        """Return where the states of one kind stand in the vector."""
        start = 0
        for kind in self.kinds:
            if kind.name == name:
                return slice(start, start + len(kind.initial))
            start += len(kind.initial)
        return slice(0, 0)

    def inside(self, state: np.ndarray) -> np.ndarray:
        """Return `state` moved just off any limit, to where its dual is unique."""
        return state.clip(self.lower + OFF_A_KINK * self.span, self.upper - OFF_A_KINK * self.span)

    def with_initial_levels(self, others: np.ndarray) -> np.ndarray:
        """Return whole states by case, from the `others` of a study whose storages are idle."""
        state = np.tile(self.initial, (len(others), 1))
        state[:, self.others] = others
        return state

    def are_equal(self, state: np.ndarray, other: np.ndarray) -> bool:
        return bool((np.abs(state - other) <= SAME_STATE * self.span).all())


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *parts])
