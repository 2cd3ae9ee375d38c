"""Find the operating points at which the linear AC model is linearised.

Each round optimises the dispatch with every noise at its mean, which is called the plan, and then moves the operating
points to the AC power flow of that plan. A long study is planned in windows, each of which looks one day beyond its
end. Voltage limits that the plan cannot meet are left to `widening`.
"""

import math
from dataclasses import replace

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.evaluation.plan import Plan, Planner
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.model.ac.grid import AcGrid, expected_drivers
from pp_sdp.model.ac.results import CURRENT_MARGIN, VM_MARGIN_PU
from pp_sdp.model.component import noticeable
from pp_sdp.model.components.units import DEFAULT_PENALTY, Units
from pp_sdp.model.dispatch import Output, gather
from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import Horizon, PlanShape
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.separable import Separable
from pp_sdp.progress import bar
from pp_sdp.solver.batch import Context
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.workers import executor_for
from pp_sdp.study.ac.widening import Widening

_LOSS_ROUNDS = 4  # at most this many move the model of the losses,
_LIMIT_ROUNDS = 5  # and at most this many more move only the limits
_WIDENING_PASSES = 3  # a plan that has settled anew may miss further limits
_SETTLED = 2e-4  # no angle or squared voltage moves by more from one round to the next
_WINDOW_COLUMNS = 30_000  # the time of a solve grows faster than its size
_LOOK_AHEAD_HOURS = 24
_LEAST_WEIGHT = 1e-3  # a stage that is discounted further would be lost in the solver's tolerances
_LAST_RESORT = 100  # times the default price: the plan sheds load for a balance or a current, but not for a voltage


def linearised(problem: Problem, horizon: Horizon, extend: Extension | None) -> Problem:
    """Return `problem` with the operating points of its expected dispatch."""
    planning = _for_planning(problem)
    with executor_for(None):
        engine = Engine(planning, "linear_ac", extend).with_all_programs()
        day = math.ceil(_LOOK_AHEAD_HOURS / problem.step_hours / len(problem.steps(0)))
        n_ahead = min(day, 2 * problem.n_stages) if len(problem.states) else 0
        n_windows = math.ceil(problem.n_stages / max(_WINDOW_COLUMNS // engine.n_stage_columns, day))
        state = problem.states.initial
        with bar("Operating points", problem.n_stages, "stage") as progress:
            for own in np.array_split(np.arange(problem.n_stages), n_windows):
                window = _Window(engine, planning, horizon, own, n_ahead, state)
                planning, state = window.settle()
                progress.update(len(own))
    ac = AcGrid.of(planning)
    return ac.at(problem, ac.points)


def about_own_dispatch(
    engine: Engine, stage: int, noise: np.ndarray, state: np.ndarray, future: ValueFunction
) -> Engine:
    """Return the engine after two more rounds for this case: one for the losses and the limits, one for the limits."""
    steps = engine.problem.steps(stage)
    for moves_losses in (True, False):
        inputs = engine.solve(stage, noise, state, future, Request(Output.INPUTS)).dispatch["inputs"][0]
        problem = _moved(engine.problem, steps, inputs)
        if moves_losses:
            problem = _with_losses_about(problem, steps, AcGrid.of(problem).points.state[steps])
        engine = engine.for_problem(problem)
    return engine


def about_own_path(engine: Engine, policy: Policy, moves_losses: bool) -> Engine | None:
    """Return the engine about the policy's own dispatch without noise, or None if that keeps to the limits.

    The plan looks only a day ahead, so the policy may run a slow storage in quite another way.
    """
    problem = engine.problem
    outputs = Output.DISPATCH | Output.INPUTS
    draws = problem.process.draw(1, seed=0)
    path = Trajectories.join(rollout(engine, policy, Points.initial(problem, 1), draws, outputs=outputs)).dispatch
    if path["beyond_vm_pu"].max() <= VM_MARGIN_PU and path["beyond_current"].max(initial=0) <= CURRENT_MARGIN:
        return None
    steps = np.arange(len(problem.times))
    try:
        problem = _moved(problem, steps, path["inputs"][0])
    except SolveError:
        return None  # the results name the steps that have no power flow
    if moves_losses:
        problem = _with_losses_about(problem, steps, AcGrid.of(problem).points.state)
    return engine.for_problem(problem)


class _Window:
    """A window holds some stages of the plan, and those that it looks ahead to."""

    def __init__(
        self, engine: Engine, problem: Problem, horizon: Horizon, own: np.ndarray, n_ahead: int, start: np.ndarray
    ) -> None:
        stages = np.arange(own[0], own[-1] + 1 + n_ahead)
        stages = stages % problem.n_stages if horizon.repeats else stages[stages < problem.n_stages]
        weights = np.maximum(horizon.discount ** np.arange(len(stages) + 1), _LEAST_WEIGHT)
        is_last = not horizon.repeats and stages[-1] == problem.n_stages - 1
        end = _end_function(problem, horizon, is_last).times(weights[-1]) if len(problem.states) else None
        self._planner = Planner(Context(problem, engine.context.programs), PlanShape(stages, weights[:-1]), end)
        self._noise = np.array([problem.process.mean(stage) for stage in stages])
        self._start = start
        self._n_own = len(own)
        self._steps = np.concatenate([problem.steps(stage) for stage in own])
        self._widening = Widening(engine, self._planner, own, self._steps)
        self._weights = np.repeat(weights[: len(own)], np.diff(problem.stage_edges)[own])

    def settle(self) -> tuple[Problem, np.ndarray]:
        """Return the problem with this window's operating points, and the state at the window's end."""
        plan = self._settle()
        for _ in range(_WIDENING_PASSES):
            if not self._widening.widen(plan, lambda: self._round()[0]):
                break
            plan = self._settle()
        return self._planner.problem, plan.states[self._n_own]

    def _settle(self) -> Plan:
        plan, has_settled = self._settle_losses()
        return plan if has_settled else self._settle_limits()

    def _settle_losses(self) -> tuple[Plan, bool]:
        """Move the losses' model until it settles. It leaves out small losses and may swing, and then stops halfway."""
        for number in range(1, _LOSS_ROUNDS + 1):
            before = self._state
            plan, has_settled = self._round()
            centre = self._state if number < _LOSS_ROUNDS else (before + self._state) / 2
            prices = self._loss_prices(plan.solution)
            self._planner.problem = _with_losses_about(self._planner.problem, self._steps, centre, **prices)
            if has_settled and number > 1:  # the first round knows nothing of the losses
                return plan, True
        return plan, False

    def _settle_limits(self) -> Plan:
        for _ in range(_LIMIT_ROUNDS):
            plan, has_settled = self._round()
            if has_settled:
                break
        return plan

    def _round(self) -> tuple[Plan, bool]:
        """Plan, move the operating points to the plan's power flow, and tell whether they have hardly moved."""
        before = self._state
        plan = self._planner.plan(self._noise, self._start)
        self._planner.problem = _moved(self._planner.problem, self._steps, plan.solution.inputs[0, : len(self._steps)])
        return plan, bool(np.abs(self._state - before).max() < _SETTLED)

    @property
    def _state(self) -> np.ndarray:
        return AcGrid.of(self._planner.problem).points.state[self._steps]

    def _loss_prices(self, solution: Solution) -> dict[str, np.ndarray]:
        """Return the price at each reference, which moves with the slack's cost while that is within its limits."""
        problem = self._planner.problem
        ac = AcGrid.of(problem)
        own = slice(len(self._steps))
        duals = solution.reduced_costs("extra_load_mw")[0, own][:, ac.flow.grid.reference]
        price = (duals / problem.step_hours / self._weights[:, None]).clip(-DEFAULT_PENALTY, DEFAULT_PENALTY)
        drivers = expected_drivers(problem, self._steps[None])
        low, high = Units.of(problem).power_limits(drivers)
        p_mw = solution.values("p_mw")[:, own]
        follows = 1.0 * noticeable(problem, gather(np.minimum(p_mw - low, high - p_mw), ac.slack_unit))[0]
        return {"loss_price": price - follows * ac.slack_price(problem, drivers)[0], "follows_slack": follows}


def _for_planning(problem: Problem) -> Problem:
    units = Units.of(problem)

    def last_resort(price: np.ndarray, default: float) -> np.ndarray:
        return np.where(price == default, _LAST_RESORT * price, price)

    shedding_price = last_resort(units.shedding_price, units.default_shedding_price)
    dearer = replace(units, shedding_price=shedding_price, dump_price=last_resort(units.dump_price, DEFAULT_PENALTY))
    return replace(problem, components=problem.components | {Units: dearer})


def _end_function(problem: Problem, horizon: Horizon, is_last: bool) -> ValueFunction:
    """Return the end value where the study ends. Elsewhere, stored energy is worth much up to its initial level."""
    states = problem.states
    if is_last:
        return horizon.end_cost(states)
    values = [AcGrid.of(problem).excess_price / 2, 0]
    no_pool = Curve(np.array([states.lower.sum(), states.upper.sum()]), np.zeros(2))
    corners = np.column_stack([states.lower, states.initial, states.upper])
    return Separable(no_pool, np.ones(len(states)), corners, -np.outer(states.is_energy, values))


def _moved(problem: Problem, steps: np.ndarray, inputs: np.ndarray) -> Problem:
    """Return `problem` with the power flow of `inputs` as the operating points of `steps`."""
    ac = AcGrid.of(problem)
    state = ac.flow.solve(inputs[:, : ac.limits.n_states], ac.points.state[steps])
    if (failed := np.isnan(state).any(axis=1)).any():
        step = steps[failed][0]
        raise SolveError(
            f"Stage {problem.stage_of(step)}, step {step} ({problem.times[step]}): the AC power flow does not converge "
            "at the expected dispatch, so the net probably cannot carry it. Check that step's powers. "
            f"{_restraint(ac)}"
        )
    return ac.at(problem, ac.points.with_steps(steps, state=state))


def _restraint(ac: AcGrid) -> str:
    """Say how to keep the dispatch to what the net can carry."""
    if (ac.min_vm_pu[ac.limits.guarded] > 0).any() and np.isfinite(ac.max_vm_pu[ac.limits.guarded]).any():
        return "Voltage limits give way before load is shed at the default price, but max_loading_percent does not."
    return "Or set both min_vm_pu and max_vm_pu, or max_loading_percent, to restrict the dispatch."


def _with_losses_about(problem: Problem, steps: np.ndarray, state: np.ndarray, **prices: np.ndarray) -> Problem:
    ac = AcGrid.of(problem)
    points = ac.points.with_steps(steps, loss_state=state, loss_factors=ac.flow.loss_factors(state), **prices)
    return ac.at(problem, points)
