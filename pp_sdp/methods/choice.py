"""The choice among the methods, and one way to start any of them."""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.errors import InputError
from pp_sdp.methods.curves.method import SDP, train_sdp, uses_curves
from pp_sdp.methods.fleet.pooled import pooled_policy
from pp_sdp.methods.fleet.training import DEFAULT_SWEEPS, train_fleet
from pp_sdp.methods.idle import idle_costs
from pp_sdp.methods.planned import can_be_planned, planned_training
from pp_sdp.methods.sddp.method import SDDP, train_sddp
from pp_sdp.methods.training import IdleCosts, Iterations, Stop, Training
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine

_FEW_STORAGES = 6  # SDDP needs too many cuts for more
_RESERVOIR_HOURS = 24  # a storage that lasts this long at full power counts as a reservoir
_SECOND_TRY = SDDP(max_iterations=100)  # enough for the small studies on which SDDP does well


@dataclass(frozen=True)
class Method:
    """SDP, SDDP, or the first and then the second if a gap is left. The better policy is kept."""

    sdp: SDP | None
    sddp: SDDP | None
    is_automatic: bool = False


@dataclass(frozen=True, eq=False)
class Earlier:
    """The run that this one goes on from."""

    policy: Policy
    bound: float  # -inf if none is known for the present initial levels
    has_finished: bool


def choose_method(given: SDP | SDDP | None, problem: Problem, objective: Objective, earlier: Earlier | None) -> Method:
    if given is not None and not isinstance(given, SDP | SDDP):
        raise InputError(f"method is {given!r}. Give None, SDP(...) or SDDP(...).")
    if not len(problem.states):
        return Method(given if isinstance(given, SDP) else SDP(), None)  # the exact answer needs no cuts
    if earlier is not None:
        return _going_on(given, problem, earlier)
    if given is not None:
        return Method(given, None) if isinstance(given, SDP) else Method(None, given)
    if _is_beyond_curves(problem):
        is_one_curve = len(problem.states) == 1 and problem.states.span.all() and not problem.process.is_certain
        return Method(SDP(), None) if is_one_curve else Method(None, SDDP())
    if len(problem.states) == 1:
        return Method(SDP(), None)
    storages = Storages.of(problem)
    if len(storages) > _FEW_STORAGES or problem.process.is_certain or storages.are_like_parts(problem):
        return Method(SDP(), None)
    if objective.risk is not None or _has_reservoir(problem):
        return Method(None, SDDP())
    return Method(SDP(), _SECOND_TRY, is_automatic=True)


def program_lengths(method: Method, problem: Problem, extended: bool) -> set[int]:
    """The numbers of steps of the programs that training needs."""
    if method.sdp is None or not uses_curves(method.sdp, problem, extended):
        return problem.stage_lengths
    return {1} | (problem.stage_lengths if len(problem.states) > 1 else set())


def train(
    method: Method,
    engine: Engine,
    objective: Objective,
    earlier: Earlier | None,
    seed: int,
    show: bool | None,
    idle: IdleCosts | None = None,
) -> Iterations:
    """The policy after each iteration, going on from an `earlier` one if there is one. `idle` may be known already."""
    policy, known_bound = (earlier.policy, earlier.bound) if earlier else (None, -np.inf)
    if method.sdp is None:
        assert method.sddp is not None
        idle = idle or idle_costs(engine, objective)
        if _is_beyond_curves(engine.problem) and can_be_planned(engine, objective):
            yield planned_training(engine, objective, idle)
            return
        for training in train_sddp(method.sddp, engine, objective, policy, seed, show, idle):
            is_below = training.gap is not None and training.expected_cost < known_bound
            yield _with_bound(training, known_bound, method.sddp) if is_below else training
        return
    if len(engine.problem.states) <= 1:
        yield from train_sdp(method.sdp, engine, objective, policy, show)
        return
    by_curves = uses_curves(method.sdp, engine.problem, engine.extend is not None)
    pooled, bound = pooled_policy(engine, objective, by_curves, method.sdp.levels, method.sdp.tolerance, show)
    max_sweeps = method.sdp.max_iterations or DEFAULT_SWEEPS
    for training in train_fleet(engine, pooled, max(bound, known_bound), policy, max_sweeps, seed, show):
        yield training
    is_too_slow = method.is_automatic and not engine.is_small(max(engine.programs))
    if method.sddp is None or is_too_slow or (training.gap and training.gap.meets(method.sddp.gap_percent)):
        return
    for challenger in train_sddp(method.sddp, engine, objective, None, seed, show, training.idle or IdleCosts()):
        if challenger.stop is Stop.UNFINISHED:
            yield training
    yield _better(training, challenger, method.sddp)


def _going_on(given: SDP | SDDP | None, problem: Problem, earlier: Earlier) -> Method:
    if isinstance(earlier.policy.functions[0][0], Cuts):
        if isinstance(given, SDP):
            raise InputError(
                "method: SDP cannot go on from the cuts of an SDDP run. Use SDDP, or run without resuming."
            )
        return Method(None, given or SDDP())
    if given is None and earlier.has_finished and len(problem.states) > 1:
        given = SDDP()  # the sweeps have done what they can
    if not isinstance(given, SDDP):
        return Method(given or SDP(), None)
    if len(problem.states) == 1:
        raise InputError(
            "method: resume=True needs the cuts of an earlier SDDP run, and the net has none. Leave out resume=True."
        )
    return Method(SDP(max_iterations=1), given)  # fitted curves are no cuts, so SDDP starts afresh beside them


def _is_beyond_curves(problem: Problem) -> bool:
    """Whether the study has a state that is not a storage level, a storage without capacity, or a river."""
    return bool(len(problem.states.others) or len(Cascades.of(problem))) or not problem.states.span.all()


def _has_reservoir(problem: Problem) -> bool:
    storages = Storages.of(problem)
    units = Units.of(problem)
    discharge = units.min_mw[storages.unit]
    most_discharge_mw = abs(discharge.at(problem.drivers.profiles)).max(axis=0)
    return bool(storages.inflow_mw.scale.any() or (storages.range_mwh >= _RESERVOIR_HOURS * most_discharge_mw).any())


def _better(fitted: Training, cuts: Training, method: SDDP) -> Training:
    """The policy that is more surely the cheaper, with the higher of the two bounds."""
    if fitted.gap is None or cuts.gap is None:
        return cuts  # under risk, neither cost is known
    best = cuts if cuts.converged or cuts.gap.upper_end < fitted.gap.upper_end else fitted
    later = [{"expected_cost_eur": max(row["expected_cost_eur"], fitted.gap.bound)} for row in cuts.history]
    both = replace(best, history=[*fitted.history, *later], stop=cuts.stop)
    return _with_bound(both, max(fitted.gap.bound, cuts.gap.bound), method)


def _with_bound(training: Training, bound: float, method: SDDP) -> Training:
    """A finished training, judged by a bound that comes from another."""
    assert training.gap is not None
    gap = replace(training.gap, bound=bound)
    history = [*training.history[:-1], {"expected_cost_eur": bound} | gap.figures()]
    result = replace(training, expected_cost=bound, history=history, figures=gap.figures(), gap=gap)
    if gap.meets(method.gap_percent):
        return replace(result, converged=True, warning=None, stop=Stop.GAP_MET)
    warning = (
        f"SDDP stopped with {gap}. The best policy and the highest bound so far are kept. SDDP(resume=True) with a "
        "higher max_iterations or time_limit_s can narrow the gap."
    )
    return replace(result, converged=False, warning=warning)
