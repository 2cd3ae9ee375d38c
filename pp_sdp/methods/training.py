"""What a method finds. Each method yields one of these after every iteration, so that any of them can be kept."""

from collections import deque
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from pp_sdp.methods.gap import Gap
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Policy


class Stop(StrEnum):
    """Why training ended."""

    EXACT = "exact"
    GAP_MET = "gap met"
    NO_IMPROVEMENT = "no improvement"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    UNFINISHED = "unfinished"


@dataclass(frozen=True)
class IdleCosts:
    """The cost with the storages idle, from which their saving is counted. NaN if it is not known."""

    total: float = np.nan
    shedding: float = np.nan
    dumping: float = np.nan
    at_default_prices: float = np.nan  # the part of those two whose prices the user has not set
    reserve_shortfall: float = np.nan  # these three count only what is at the default price
    outflow_shortfall: float = np.nan
    voltage_excess: float = np.nan

    @property
    def has_default_penalties(self) -> bool:
        return self.at_default_prices + self.reserve_shortfall + self.outflow_shortfall + self.voltage_excess > 0


@dataclass(frozen=True, eq=False)
class Training:
    """A policy, and how well it is known."""

    policy: Policy
    converged: bool
    expected_cost: float
    history: list[dict[str, float]]  # a row an iteration
    figures: dict[str, float] = field(default_factory=dict)  # further columns of the summary
    warning: str | None = None
    idle: IdleCosts | None = None  # if the method has needed them
    stop: Stop = Stop.UNFINISHED
    gap: Gap | None = None  # if one was measured
    is_exact: bool = False  # whether the functions are the true ones in all states, to the method's tolerance

    @property
    def method(self) -> str:
        return "SDDP" if isinstance(self.policy.functions[0][0], Cuts) else "SDP"


Iterations = Generator[Training, None, None]


def last(iterations: Iterable[Training]) -> Training:
    """Train to the end."""
    return deque(iterations, maxlen=1).pop()
