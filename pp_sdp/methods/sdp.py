"""Stochastic dynamic programming for one storage or none: the paper's Algorithm 2."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import cast

from pp_sdp.checks import POSITIVE, check_count
from pp_sdp.errors import InputError
from pp_sdp.methods.cost_curves import CostCurves
from pp_sdp.methods.engine import Engine, stage_lengths
from pp_sdp.methods.levels import Levels
from pp_sdp.methods.policy import Objective, Policy, Training
from pp_sdp.methods.sweeps import Backup, idle_backup, iterate
from pp_sdp.problem import Problem
from pp_sdp.values.curve import Curve


@dataclass(frozen=True, kw_only=True)
class SDP:
    """Stochastic dynamic programming, for a net with one storage or none.

    Parameters
    ----------
    route : {"auto", "curves", "levels"}
        ``"curves"`` solves the network once for each step and outcome. ``"levels"`` is the paper's Algorithm 2 as
        written, which solves a stage for each level and outcome in every sweep. ``"auto"`` takes the curves unless
        there are `extra_constraints` or `levels`.
    levels : int, optional
        The number of evenly spaced levels. By default levels are added where the value bends.
    tolerance : float
        On an infinite horizon, the sweeps stop when the cost is known to this share.
    max_iterations : int, optional
        The most sweeps to make. By default 300, and more over few stages, where a large storage needs many.
    """

    route: str = "auto"
    levels: int | None = None
    tolerance: float = 1e-4
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        if self.route not in ("auto", "curves", "levels"):
            raise InputError(f"SDP: route is {self.route!r}. Give 'auto', 'curves' or 'levels'.")
        if self.levels is not None:
            check_count("SDP: levels", self.levels, 2, 10_000)
            if self.route == "curves":
                raise InputError("SDP: the route 'curves' has no levels. Leave one of the two out.")
        POSITIVE.check("SDP: tolerance", self.tolerance)
        if self.max_iterations is not None:
            check_count("SDP: max_iterations", self.max_iterations, 1)


def uses_curves(method: SDP, problem: Problem, extended: bool) -> bool:
    """Whether the fast route is taken. Raises if the method does not fit the problem."""
    if len(problem.storages) > 1:
        raise InputError(f"method: SDP takes one storage, and the net has {len(problem.storages)}. Use SDDP().")
    if method.route == "curves" and extended:
        raise InputError("method: extra_constraints may tie steps together, which curves cannot. Use route='levels'.")
    return len(problem.storages) == 1 and method.route != "levels" and method.levels is None and not extended


def sdp_lengths(method: SDP, problem: Problem, extended: bool) -> set[int]:
    """The numbers of steps of the programs that training needs."""
    return {1} if uses_curves(method, problem, extended) else stage_lengths(problem)


def train_sdp(
    method: SDP, engine: Engine, objective: Objective, earlier: Policy | None, show: bool | None
) -> Generator[Training, None, None]:
    """The policy after each sweep. On an infinite horizon the first sweep may start from an `earlier` policy."""
    backup: Backup
    if uses_curves(method, engine.problem, engine.extend is not None):
        backup = CostCurves(engine, objective, show)
    elif len(engine.problem.storages):
        backup = Levels(engine, method.levels)
    else:
        backup = idle_backup(engine)
    max_sweeps = method.max_iterations or max(300, 10_000 // engine.problem.n_stages)
    end = cast(list[Curve], earlier.functions[-1]) if earlier else None
    yield from iterate(engine.problem, objective, backup, method.tolerance, max_sweeps, show, end)
