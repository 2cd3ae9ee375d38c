"""The settings of SDP, and the function that starts its training."""

from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from pp_sdp.checks import POSITIVE, check_count
from pp_sdp.errors import InputError, listing
from pp_sdp.methods.curves.cost_curves import CostCurves
from pp_sdp.methods.curves.iteration import default_sweeps, iterate
from pp_sdp.methods.curves.levels import Levels
from pp_sdp.methods.curves.sweep import Backup, constant_backup
from pp_sdp.methods.training import Iterations
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine, Request


@dataclass(frozen=True, kw_only=True)
class SDP:
    """Settings for stochastic dynamic programming (SDP), to pass to `run_sdp` as its ``method``.

    SDP computes the expected future cost as a curve over the storage level. It does so in sweeps, each of which works
    backwards from the last stage to the first.

    It works with any number of storages. Several storages are first solved as one pooled storage, to which `route`,
    `levels` and `tolerance` apply. Further sweeps then fit a curve to each storage.

    Parameters
    ----------
    route : {"auto", "curves", "levels"}, default "auto"
        How the cost of a stage is computed.

        - ``"curves"`` solves the network for each time step and each outcome of the noise, and reuses the result at all
          storage levels. It is much faster.
        - ``"levels"`` solves each stage for every storage level and outcome in every sweep, as Algorithm 2 of the paper
          does.
        - ``"auto"`` uses ``"curves"`` unless the run has ``extra_constraints`` or `levels` is given.
    levels : int, optional
        The number of evenly spaced storage levels at which each stage is solved, from 2 to 10,000. By default levels
        are added where the slope of the cost curve changes.
    tolerance : float, default 1e-4
        The relative accuracy of the cost at which the sweeps stop on an infinite horizon. The default is 0.01%.
    max_iterations : int, optional
        The maximum number of sweeps. By default it is 8 for several storages and 300 for one. A study with one storage
        and few stages is allowed more, because a large storage then needs many sweeps to converge.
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
    states = problem.states
    n_storages = int(states.is_energy.sum())
    if len(states) > max(n_storages, 1):
        raise InputError(
            f"method: SDP takes storages, or one other state, and this study has the states {listing(states.titles)}. "
            "Use SDDP()."
        )
    if not states.span.all():
        raise InputError("method: SDP cannot take a run-of-river plant, which has no range of levels. Use SDDP().")
    steps_are_tied = extended or any(component.ties_steps for component in problem.active)
    if method.route == "curves" and steps_are_tied:
        tying = [component.title for component in problem.active if component.ties_steps]
        cause = "extra_constraints" if extended else listing(tying)
        raise InputError(
            f"method: {cause} may link one time step to another, which the route 'curves' cannot model. Use "
            "route='levels'."
        )
    wants_levels = method.route == "levels" or method.levels is not None
    return n_storages > 0 and not wants_levels and not steps_are_tied


def train_sdp(
    method: SDP, engine: Engine, objective: Objective, earlier: Policy | None, show: bool | None
) -> Iterations:
    """For one state or none: the policy after each sweep, the first of which may start from an `earlier` policy."""
    problem = engine.problem
    backup: Backup
    if uses_curves(method, problem, engine.extend is not None):
        backup = CostCurves(engine, objective, show)
    elif len(problem.states):
        backup = Levels(engine, method.levels)
    else:
        backup = _without_state(engine)
    max_sweeps = method.max_iterations or default_sweeps(problem)
    end = cast(list[Curve], earlier.functions[-1]) if earlier else None
    yield from iterate(problem, objective, backup, method.tolerance, max_sweeps, show, end)


def _without_state(engine: Engine) -> Backup:
    @cache
    def costs(stage: int, regime: int) -> np.ndarray:
        noise = engine.problem.process.noise[stage][regime].outcomes.values
        return engine.solve(stage, noise, np.empty((len(noise), 0)), None, Request(break_ties=False)).cost

    return constant_backup(costs)
