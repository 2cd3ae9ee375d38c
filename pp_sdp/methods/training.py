"""One loop trains a policy, whatever the method, and gives the verdict on it."""

import itertools
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pp_sdp.evaluation.gap import DEFAULT_GAP_PERCENT, Gap
from pp_sdp.methods.stopping import Stop, StoppingRule
from pp_sdp.policy.policy import Policy
from pp_sdp.progress import bar

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Training:
    """This holds a policy, and how well it is known. Costs are in EUR, as the objective counts them."""

    policy: Policy
    bound: float  # on the optimum, from below; the optimum itself if the method is exact
    gap: Gap | None = None  # if the policy's cost was measured
    error: float = np.nan  # the most by which an exact method's optimum may still be off
    risk_adjusted_cost: float = np.nan  # an estimate, where that is better than the bound
    has_true_functions: bool = False  # whether they are right in all states, to the method's tolerance
    is_cut_short: bool = False  # whether they are unfinished in a way that the gap does not show
    penalties: np.ndarray | None = None  # their expected costs, if the method finds them
    stop: Stop = Stop.UNFINISHED
    warning: str | None = None
    history: tuple[dict[str, float], ...] = ()  # a row for each iteration

    @property
    def converged(self) -> bool:
        return self.stop in (Stop.EXACT, Stop.GAP_MET)

    @property
    def cost(self) -> float:
        """Return the best figure for what the policy costs."""
        if self.gap is not None:
            return self.gap.estimate
        return self.bound if np.isnan(self.risk_adjusted_cost) else self.risk_adjusted_cost

    @property
    def row(self) -> dict[str, float]:
        """Return this iteration's figures for the history."""
        row = {"expected_cost_eur": self.bound}
        if not np.isnan(self.error):
            row["doubt_eur"] = self.error
        return row if self.gap is None else row | self.gap.figures()


class Method(ABC):
    """A method improves a policy, one iteration at a time."""

    name: str  # as the summary gives it
    iteration_name = "iteration"
    gap_percent = DEFAULT_GAP_PERCENT
    iteration_s = 0.0  # the time that the last iteration took

    @abstractmethod
    def improve(self) -> None:
        """Make one iteration."""

    @abstractmethod
    def stopping_rules(self) -> list[StoppingRule]:
        """Return the rules in the order in which they are asked."""

    @abstractmethod
    def result(self, stop: Stop) -> Training:
        """Return the policy so far. Unless training is unfinished, its gap is measured."""

    @abstractmethod
    def advice(self, stop: Stop) -> str:
        """Say how a run that has stopped short can come closer."""


def train(method: Method) -> Iterator[Training]:
    """Yield the policy after each iteration, so that any of them can be kept. The last has the verdict."""
    rules = method.stopping_rules()
    history: tuple[dict[str, float], ...] = ()
    with bar(method.name, unit=method.iteration_name) as progress:
        for iteration in itertools.count(1):
            started = time.perf_counter()
            method.improve()
            method.iteration_s = time.perf_counter() - started
            stop = next(filter(None, (rule(iteration) for rule in rules)), Stop.UNFINISHED)
            training = method.result(stop)
            history = (*history, training.row)
            yield judged(method, replace(training, stop=stop, history=history))
            if stop is not Stop.UNFINISHED:
                return
            progress.set_postfix_str(f"bound {training.bound:.6g}", refresh=False)
            progress.update()


def judged(method: Method, training: Training) -> Training:
    """Give a training its true reason to stop, and a warning unless it has converged."""
    stop = training.stop
    after = f"after {method.iteration_name} {len(training.history)}"
    if stop is Stop.UNFINISHED:
        return replace(training, warning=f"{method.name} had not finished {after}. {method.advice(stop)}".strip())
    if training.gap is not None and training.gap.meets(method.gap_percent) and not training.is_cut_short:
        return replace(training, stop=stop if stop is Stop.EXACT else Stop.GAP_MET, warning=None)
    if training.gap is None and training.converged:
        return training
    if training.converged:  # the method has done all that it can, but the measurement does not bear it out
        stop = Stop.NO_IMPROVEMENT
    if training.gap is not None:
        outcome = f" with {training.gap}."
    elif not np.isnan(training.error):
        outcome = f". The cost may be off by {training.error:.4g} EUR."
    else:
        outcome = (
            ". Under CVaR no valid gap is known, so the distance from the optimum cannot be measured and the run does "
            "not count as converged."
        )
    return replace(training, stop=stop, warning=f"{method.name} stopped {after}{outcome} {method.advice(stop)}".strip())


def last(steps: Iterable[_T]) -> _T:
    """Run to the end, and return the last step."""
    return deque(steps, maxlen=1).pop()
