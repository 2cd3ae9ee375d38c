"""A horizon says how the passes through the profiles add up to one cost.

Users of a horizon ask it, and do not test its kind.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.cuts import Cuts

_MIXING_STAGES = 24  # after this many, a path is taken to have forgotten where it started
_DISCOUNTED_PASSES = (3, 8, 24)  # a discounted plan is tried with these in turn, until its passes repeat


class PlanShape(NamedTuple):
    """A shape lists the stages of one linear program, each starting in the state in which the one before ends."""

    stages: np.ndarray
    weights: np.ndarray  # on each stage's cost
    cycle_from: int | None = None  # the last stage ends in the state in which the stage at this place starts


@dataclass(frozen=True)
class Horizon(ABC):
    """A cost is `start_weight` times that of the first passes, plus `tail_weight` times that of a typical later one."""

    n_stages: int  # in one pass
    discount: float = 1.0  # from one stage to the next
    end_price: float = 0.0  # EUR for each MWh that is left at the end, if there is an end
    end_cuts: Cuts | None = None  # or else the cost of the levels there

    name: ClassVar[str] = "infinite"  # as `run_sdp` takes it
    repeats: ClassVar[bool] = True
    start_weight: ClassVar[int] = 1

    @abstractmethod
    def tail_weight(self, n_passes: int) -> float:
        """Return how often a typical pass counts, if it stands for all after the first `n_passes`."""

    @abstractmethod
    def plan_shapes(self) -> list[PlanShape]:
        """Return the programs that may solve a study without noise, the smallest first."""

    @property
    def forgets_start(self) -> bool:
        return self.start_weight == 0

    @property
    def stage_weights(self) -> np.ndarray:
        """Return the discount from each stage of a pass to the first."""
        return self.discount ** np.arange(self.n_stages)

    @property
    def pass_discount(self) -> float:
        return self.discount**self.n_stages

    @property
    def one_pass(self) -> PlanShape:
        return PlanShape(np.arange(self.n_stages), self.stage_weights)

    @property
    def mixing_passes(self) -> int:
        """Return the passes that a path needs to forget where it started: more than one if the profiles are short."""
        return math.ceil(_MIXING_STAGES / self.n_stages) if self.repeats else 1

    @property
    def passes_in_cost(self) -> float:
        """Return how many times the cost holds that of one pass, if all passes are alike."""
        return self.start_weight + self.tail_weight(1)

    def total(self, first_passes: Sequence[Any], typical_pass: Any) -> Any:
        """Add up an amount that is known for the first passes, and is the same in every later one."""
        first = sum(self.pass_discount**number * amount for number, amount in enumerate(first_passes))
        return self.start_weight * first + self.tail_weight(len(first_passes)) * typical_pass

    def end_cost(self, states: StateVector) -> Cuts:
        """Return what the state costs when the study ends. That is nothing if it never does."""
        if self.end_cuts is None:
            return Cuts(states.lower[None], np.zeros(1), -self.end_price * states.is_energy[None])
        slopes = np.zeros((len(self.end_cuts), len(states)))
        slopes[:, states.is_energy] = self.end_cuts.slopes
        values = self.end_cuts.planes(states.lower[states.is_energy])
        return Cuts(np.tile(states.lower, (len(values), 1)), values, slopes)


class Finite(Horizon):
    """A finite horizon is one pass, after which the energy that is left is paid for."""

    name = "finite"
    repeats = False

    def tail_weight(self, n_passes: int) -> float:
        return 0.0

    def plan_shapes(self) -> list[PlanShape]:
        return [self.one_pass]


class Discounted(Horizon):
    """Passes follow for ever from the initial state, each counting less than the one before."""

    def tail_weight(self, n_passes: int) -> float:
        return self.pass_discount**n_passes / (1 - self.pass_discount)

    def plan_shapes(self) -> list[PlanShape]:
        return [self._ending_in_a_cycle(n_passes) for n_passes in _DISCOUNTED_PASSES]

    def _ending_in_a_cycle(self, n_passes: int) -> PlanShape:
        weights = np.r_[self.pass_discount ** np.arange(n_passes - 1), self.tail_weight(n_passes - 1)]
        stages = np.tile(np.arange(self.n_stages), n_passes)
        return PlanShape(stages, np.kron(weights, self.stage_weights), len(stages) - self.n_stages)


class LongRun(Horizon):
    """Passes follow for ever with no discount. The cost is that of one pass, once the initial state is forgotten."""

    start_weight = 0

    def tail_weight(self, n_passes: int) -> float:
        return 1.0

    def plan_shapes(self) -> list[PlanShape]:
        return [self.one_pass._replace(cycle_from=0)]
