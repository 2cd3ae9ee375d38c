"""One table gives each study its route to a policy. The first row that applies is taken."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_sdp.errors import InputError, listing
from pp_sdp.methods.curves.iteration import CurveSweeps
from pp_sdp.methods.fleet.training import FittedSweeps
from pp_sdp.methods.planned import PlannedCurves, PlannedCuts
from pp_sdp.methods.sddp.trainer import Sddp
from pp_sdp.methods.second_try import cuts_beside_kept_curves, fitted_curves_then_cuts
from pp_sdp.methods.settings import SDDP, SDP
from pp_sdp.methods.stateless import Stateless
from pp_sdp.methods.task import Task, WarmStart
from pp_sdp.methods.training import Method, Training, train
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem

_FEW_STORAGES = 6  # SDDP needs too many cuts for more
_RESERVOIR_HOURS = 24  # a storage that lasts this long at full power counts as a reservoir


class Route(NamedTuple):
    name: str
    applies: Callable[[Task], bool]
    train: Callable[[Task], Iterator[Training]]
    has_time_limit: bool = False  # whether that of SDDP covers it


def _by(method: Callable[[Task], Method]) -> Callable[[Task], Iterator[Training]]:
    return lambda task: train(method(task))


def _has_no_state(task: Task) -> bool:
    return not len(task.problem.states)


def _needs_cuts(task: Task) -> bool:
    """Tell whether SDDP was asked for, or the study is beyond the curves and SDP was not."""
    if task.method is not None:
        return isinstance(task.method, SDDP)
    states = task.problem.states
    is_one_curve = len(states) == 1 and states.span.all() and not task.problem.process.is_certain
    return _is_beyond_curves(task.problem) and not is_one_curve


def _is_beyond_curves(problem: Problem) -> bool:
    """Tell whether the study has a state that is not a storage level, a storage without capacity, or a river."""
    return bool(len(problem.states.others) or len(Cascades.of(problem))) or not problem.states.span.all()


def _needs_cuts_and_has_a_plan(task: Task) -> bool:
    return _needs_cuts(task) and _is_beyond_curves(task.problem) and _has_a_plan(task)


def _resumes_curves_with_cuts(task: Task) -> bool:
    return _needs_cuts(task) and task.warm_start is not None and task.warm_start.policy.method == "SDP"


def _has_one_state(task: Task) -> bool:
    return len(task.problem.states) == 1


def _has_a_plan(task: Task) -> bool:
    return task.plans.optimum is not None


def _suits_fitted_curves(task: Task) -> bool:
    problem = task.problem
    storages = Storages.of(problem)
    is_asked_for = task.method is not None
    return (
        is_asked_for or len(storages) > _FEW_STORAGES or problem.process.is_certain or storages.are_like_parts(problem)
    )


def _has_risk_or_a_reservoir(task: Task) -> bool:
    storages = Storages.of(task.problem)
    discharge = Units.of(task.problem).min_mw[storages.unit]
    most_discharge_mw = np.abs(discharge.at(task.problem.drivers.profiles)).max(axis=0)
    is_reservoir = (storages.inflow_mw.scale != 0) | (storages.range_mwh >= _RESERVOIR_HOURS * most_discharge_mw)
    return task.objective.risk is not None or bool(is_reservoir.any())


ROUTES = (
    Route("no state", _has_no_state, _by(Stateless)),
    Route("planned cuts", _needs_cuts_and_has_a_plan, _by(PlannedCuts), has_time_limit=True),
    Route("cuts beside kept curves", _resumes_curves_with_cuts, cuts_beside_kept_curves, has_time_limit=True),
    Route("cuts", _needs_cuts, _by(Sddp), has_time_limit=True),
    Route("one curve", _has_one_state, _by(CurveSweeps.of_one_state)),
    Route("planned curves", _has_a_plan, _by(PlannedCurves)),
    Route("fitted curves", _suits_fitted_curves, _by(FittedSweeps)),
    Route("cuts", _has_risk_or_a_reservoir, _by(Sddp), has_time_limit=True),
    Route("fitted curves, then cuts", lambda _: True, fitted_curves_then_cuts),
)


def choose_route(task: Task) -> Route:
    return next(route for route in ROUTES if route.applies(task))


def checked_method(
    method: SDP | SDDP | None, problem: Problem, has_constraints: bool, warm_start: WarmStart | None
) -> SDP | SDDP | None:
    """Return the method that is asked for, or that a warm start implies. Raise if it cannot solve the problem."""
    if method is not None and not isinstance(method, SDP | SDDP):
        raise InputError(f"method is {method!r}. Give None, SDP(...) or SDDP(...).")
    if not len(problem.states):
        return None
    if warm_start is not None:
        method = _method_to_go_on_with(method, len(problem.states), warm_start)
    if isinstance(method, SDP):
        _check_fits_sdp(method, problem, has_constraints)
    return method


def _method_to_go_on_with(method: SDP | SDDP | None, n_states: int, warm_start: WarmStart) -> SDP | SDDP:
    if warm_start.policy.method == "SDDP":
        if isinstance(method, SDP):
            raise InputError(
                "method: SDP cannot go on from the cuts of an SDDP run. Use SDDP, or run without resuming."
            )
        return method or SDDP()
    if isinstance(method, SDDP) and n_states == 1:
        raise InputError(
            "method: resume=True needs the cuts of an earlier SDDP run, and the net has none. Leave out resume=True."
        )
    sweeps_have_done_their_best = warm_start.has_finished and n_states > 1
    return method or (SDDP() if sweeps_have_done_their_best else SDP())


def _check_fits_sdp(method: SDP, problem: Problem, has_constraints: bool) -> None:
    states = problem.states
    if len(states) > max(states.is_energy.sum(), 1):
        raise InputError(
            f"method: SDP takes storages, or one other state, and this study has the states {listing(states.titles)}. "
            "Use SDDP()."
        )
    if not states.span.all():
        raise InputError("method: SDP cannot take a run-of-river plant, which has no range of levels. Use SDDP().")
    causes = [component.title for component in problem.active if not component.supports_cost_curves]
    if method.route == "curves" and (has_constraints or causes):
        raise InputError(
            f"method: {'extra_constraints' if has_constraints else listing(causes)} may link one time step to "
            "another, which the route 'curves' cannot model. Use route='levels'."
        )
