"""Finds the operating points at which the linear AC model is linearised.

Each round optimises the dispatch with every noise at its mean, which is called the plan, and then moves the operating
points to the AC power flow of that plan. A long study is planned in windows, each of which looks one day beyond its
end. Voltage limits that the plan cannot meet are widened, each for itself.
"""

import math
from dataclasses import replace

import numpy as np

from pp_sdp.errors import SolveError, listing
from pp_sdp.methods.idle import with_idle_storages
from pp_sdp.model.ac_results import CURRENT_MARGIN, VM_MARGIN_PU
from pp_sdp.model.component import noticeable
from pp_sdp.model.components.ac_grid import AcGrid, expected_drivers
from pp_sdp.model.components.units import DEFAULT_PENALTY, Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage, gather, read_dispatch
from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Blend, Future
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.policy.separable import Separable
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.solver.horizon import Horizon, Plan
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.workers import executor_for

_LOSS_ROUNDS = 4  # at most this many move the model of the losses,
_LIMIT_ROUNDS = 5  # and at most this many more move only the limits
_WIDENING_PASSES = 3  # a plan that has settled anew may miss further limits
_WIDENING_ROUNDS = 30  # in each pass; a round halves the worst miss, more or less
_WIDENINGS = ("vm_below_pu", "vm_above_pu")  # by side: the fields of the operating points
_LOWER = 0  # the first side
_SETTLED = 2e-4  # no angle or squared voltage moves by more from one round to the next
_MARGIN_PU = 0.001  # a limit that is out of reach is widened to this far beyond the unaided voltage
_ROUNDING_PU = 1e-6
_WINDOW_COLUMNS = 30_000  # the time of a solve grows faster than its size
_LOOK_AHEAD_HOURS = 24
_LEAST_WEIGHT = 1e-3  # a stage that is discounted further would be lost in the solver's tolerances
_LAST_RESORT = 100  # times the default price: the plan sheds load for a balance or a current, but not for a voltage


def linearised(problem: Problem, objective: Objective, extend: Extension | None, show: bool | None) -> Problem:
    """`problem` with the operating points of its expected dispatch."""
    planning = _for_planning(problem)
    with executor_for(None):
        engine = Engine(planning, problem.stage_lengths, "linear_ac", extend, None)
        day = math.ceil(_LOOK_AHEAD_HOURS / problem.step_hours / len(problem.steps(0)))
        n_ahead = min(day, 2 * problem.n_stages) if len(problem.states) else 0
        n_windows = math.ceil(problem.n_stages / max(_WINDOW_COLUMNS // engine.n_stage_columns, day))
        state = problem.states.initial
        with bar(show, "Operating points", problem.n_stages, "stage") as progress:
            for own in np.array_split(np.arange(problem.n_stages), n_windows):
                window = _Window(engine, planning, objective, own, n_ahead, state)
                planning, state = window.settle()
                progress.update(len(own))
    ac = AcGrid.of(planning)
    return ac.at(problem, ac.points)


def about_own_dispatch(
    engine: Engine, stage: int, noise: np.ndarray, state: np.ndarray, future: Future | Blend
) -> Engine:
    """The engine after two more rounds for this one case: one for the losses and the limits, one for the limits."""
    steps = engine.problem.steps(stage)
    for moves_losses in (True, False):
        inputs = engine.solve(stage, noise, state, future, Request(read=_read_inputs)).dispatch["inputs"][0]
        problem = _moved(engine.problem, steps, inputs)
        if moves_losses:
            problem = _with_losses_about(problem, steps, AcGrid.of(problem).points.state[steps])
        engine = engine.for_problem(problem)
    return engine


def about_own_path(engine: Engine, policy: Policy, moves_losses: bool) -> Engine | None:
    """For a study with no noise: the engine about the policy's own dispatch, or None if that keeps to the limits.

    The plan looks only a day ahead, so the policy may run a slow storage in quite another way.
    """
    problem = engine.problem
    state = problem.states.initial[None]
    stages = []
    engine.reset()
    for stage in range(problem.n_stages):
        future = policy.future_between(stage, np.ones((1, 1)))
        solved = engine.solve(stage, problem.process.mean(stage)[None], state, future, Request(read=_read_errors))
        state = solved.state
        stages.append(solved.dispatch)
    path = Dispatch.join(stages, axis=1)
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


def advice_on_points(problem: Problem) -> list[str]:
    """The voltage limits that the expected dispatch cannot meet."""
    ac = AcGrid.of(problem)
    node_names = ac.flow.grid.node_names
    vm_pu = np.sqrt(ac.points.state[:, len(ac) :])
    is_held = ac.network.held_vm_pu > 0
    advice = []
    sides = (
        ("min_vm_pu", ac.min_vm_pu, ac.min_vm_pu - vm_pu, ac.points.vm_below_pu),
        ("max_vm_pu", ac.max_vm_pu, vm_pu - ac.max_vm_pu, ac.points.vm_above_pu),
    )
    for column, limit, beyond, widened in sides:
        is_missed = (beyond > _ROUNDING_PU) & (is_held | (widened > _MARGIN_PU))
        if is_missed.any():
            step, node = np.unravel_index(np.where(is_missed, beyond, 0).argmax(), beyond.shape)
            advice.append(
                f"No dispatch meets {column} at bus "
                f"{listing(node_names[i] for i in np.flatnonzero(is_missed.any(0)))}, in step "
                f"{listing(np.flatnonzero(is_missed.any(1)))}. The worst is bus {node_names[node]} in step {step} "
                f"({problem.times[step]}), with {vm_pu[step, node]:.4f} p.u. against {limit[node]:g}. There the limit "
                "is widened to the voltage of the cheapest dispatch without storage, so nothing is spent on it. Change "
                "a tap position or a voltage set point (vm_pu), add a source of reactive power, or set a limit that "
                "can be met."
            )
    return advice


class _Window:
    """Some stages of the plan, and those that it looks ahead to."""

    def __init__(
        self, engine: Engine, problem: Problem, objective: Objective, own: np.ndarray, n_ahead: int, start: np.ndarray
    ) -> None:
        stages = np.arange(own[0], own[-1] + 1 + n_ahead)
        stages = stages % problem.n_stages if objective.infinite else stages[stages < problem.n_stages]
        weights = np.maximum(objective.discount ** np.arange(len(stages) + 1), _LEAST_WEIGHT)
        is_last = not objective.infinite and stages[-1] == problem.n_stages - 1
        end = _end_function(problem, objective, is_last).times(weights[-1]) if len(problem.states) else None
        self._horizon = Horizon(problem, engine.programs, stages, weights[:-1], end, break_ties=True)
        self._noise = np.array([problem.process.mean(stage) for stage in stages])
        self._start = start
        self._engine = engine
        self._own = own.tolist()
        self._unaided: dict[int, np.ndarray] = {}  # by side, once it is needed
        self._steps = np.concatenate([problem.steps(stage) for stage in own])
        self._weights = np.repeat(weights[: len(own)], np.diff(problem.stage_edges)[own])

    def settle(self) -> tuple[Problem, np.ndarray]:
        """The problem with this window's operating points, and the state at the window's end."""
        plan = self._settle()
        for _ in range(_WIDENING_PASSES):
            if not self._widen_all(plan):
                break
            plan = self._settle()
        return self._horizon.problem, plan.states[len(self._own)]

    def _settle(self) -> Plan:
        plan, has_settled = self._settle_losses()
        return plan if has_settled else self._settle_limits()

    def _settle_losses(self) -> tuple[Plan, bool]:
        """The squares leave out small losses, so a dispatch may swing for ever. The model then stops halfway."""
        for number in range(1, _LOSS_ROUNDS + 1):
            before = self._state
            plan, has_settled = self._round()
            centre = self._state if number < _LOSS_ROUNDS else (before + self._state) / 2
            prices = self._loss_prices(plan.solution)
            self._horizon.problem = _with_losses_about(self._horizon.problem, self._steps, centre, **prices)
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
        """Plan, and move the operating points to the plan's power flow. Tells whether they have hardly moved."""
        before = self._state
        plan = self._horizon.solve(self._noise, self._start)
        self._horizon.problem = _moved(self._horizon.problem, self._steps, plan.solution.inputs[0, : len(self._steps)])
        return plan, bool(np.abs(self._state - before).max() < _SETTLED)

    @property
    def _state(self) -> np.ndarray:
        return AcGrid.of(self._horizon.problem).points.state[self._steps]

    def _loss_prices(self, solution: Solution) -> dict[str, np.ndarray]:
        """The price at each reference. While the slack is within its limits, that moves with the slack's own cost."""
        problem = self._horizon.problem
        ac = AcGrid.of(problem)
        own = slice(len(self._steps))
        duals = solution.reduced_costs("extra_load_mw")[0, own][:, ac.flow.grid.reference]
        price = (duals / problem.step_hours / self._weights[:, None]).clip(-DEFAULT_PENALTY, DEFAULT_PENALTY)
        drivers = expected_drivers(problem, self._steps[None])
        low, high = Units.of(problem).power_limits(drivers)
        p_mw = solution.values("p_mw")[:, own]
        follows = 1.0 * noticeable(problem, gather(np.minimum(p_mw - low, high - p_mw), ac.slack_unit))[0]
        return {"loss_price": price - follows * ac.slack_price(problem, drivers)[0], "follows_slack": follows}

    def _widen_all(self, plan: Plan) -> bool:
        """Widen limits until the plan pays no penalty. Tells whether any was widened.

        In each step the worst go first, since their penalties may be what keeps the plan from meeting the others.
        """
        missed = self._missed_pu(plan)
        if not missed.any():
            return False
        for _ in range(_WIDENING_ROUNDS):
            is_worst = (missed > 0) & (missed > missed.max(axis=(0, 2), keepdims=True) / 2 - _MARGIN_PU)
            for side in np.flatnonzero(is_worst.any(axis=(1, 2))).tolist():
                self._give_up(side, is_worst[side])
            missed = self._missed_pu(self._round()[0])
            if not missed.any():
                break
        for side in self._unaided:
            self._ease_upstream(side)
        return True

    def _missed_pu(self, plan: Plan) -> np.ndarray:
        """By side, step and node: how far the plan passes a limit at which it pays the penalty."""
        problem = self._horizon.problem
        gives_way = _gives_way(problem, plan.solution.values("voltage_excess_mw")[0, : len(self._steps)])
        missed = _beyond_pu(AcGrid.of(problem), self._state) - self._widened_pu
        return np.where(gives_way & (missed > _ROUNDING_PU), missed, 0)

    @property
    def _widened_pu(self) -> np.ndarray:
        points = AcGrid.of(self._horizon.problem).points
        return np.array([getattr(points, name)[self._steps] for name in _WIDENINGS])

    def _widen(self, side: int, by_pu: np.ndarray) -> None:
        problem = self._horizon.problem
        ac = AcGrid.of(problem)
        widening = {_WIDENINGS[side]: np.maximum(self._widened_pu[side], by_pu)}
        self._horizon.problem = ac.at(problem, ac.points.with_steps(self._steps, **widening))

    def _give_up(self, side: int, is_missed: np.ndarray) -> None:
        """Put these limits where they are met for nothing. Otherwise the penalty would come back as their dual."""
        ac = AcGrid.of(self._horizon.problem)
        beyond = np.fmax(_beyond_pu(ac, self._state), _beyond_pu(ac, self._unaided_state(side)))[side]
        self._widen(side, np.where(is_missed, beyond + _MARGIN_PU, 0))

    def _ease_upstream(self, side: int) -> None:
        """Between a limit that is given up and the supply, some bus is only just within reach, at nearly the penalty.

        So those limits get the margin, and are given up too if the net would pay the penalty with its storages idle.
        """
        ac = AcGrid.of(self._horizon.problem)
        unaided = self._unaided_state(side)
        is_upstream = _upstream(ac, unaided, side, self._widened_pu[side] > _MARGIN_PU)
        is_upstream &= _beyond_pu(ac, unaided)[side] > 0
        self._widen(side, is_upstream * _MARGIN_PU)
        for _ in range(_WIDENING_ROUNDS):
            is_missed = is_upstream & self._idle(self._horizon.problem)[1]
            if not is_missed.any():
                break
            self._give_up(side, is_missed)
            is_upstream &= ~is_missed

    def _unaided_state(self, side: int) -> np.ndarray:
        """The power flow with the storages idle and no voltage limits on this side."""
        if side not in self._unaided:
            problem = self._horizon.problem
            ac = AcGrid.of(problem)
            if side == _LOWER:
                unlimited = replace(ac, min_vm_pu=np.zeros(len(ac)))
            else:
                unlimited = replace(ac, max_vm_pu=np.full(len(ac), np.inf))
            self._unaided[side] = self._idle(unlimited.at(problem, ac.points))[0]
        return self._unaided[side]

    def _idle(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """With the storages idle: the power flow, NaN where there is none, and the nodes whose limits give way."""
        ac = AcGrid.of(problem)
        engine = self._engine.for_problem(problem)
        request = Request(change=with_idle_storages, read=_read_inputs)
        start = problem.states.initial[None]
        try:
            solved = [
                engine.solve(stage, problem.process.mean(stage)[None], start, None, request) for stage in self._own
            ]
        except SolveError:  # a user's constraints may need the storages
            return self._state, np.zeros((len(self._steps), len(ac)), dtype=bool)
        inputs = np.vstack([stage.dispatch["inputs"][0] for stage in solved])
        state = ac.flow.solve(inputs[:, : ac.limits.n_states], self._state)
        return state, _gives_way(problem, inputs[:, ac.limits.excess])


def _gives_way(problem: Problem, excess_mw: np.ndarray) -> np.ndarray:
    """By step and node, from the excess at the guarded nodes."""
    ac = AcGrid.of(problem)
    found = np.zeros((len(excess_mw), len(ac)), dtype=bool)
    found[:, ac.limits.guarded] = noticeable(problem, excess_mw)
    return found


def _beyond_pu(ac: AcGrid, state: np.ndarray) -> np.ndarray:
    """By side: how far the voltages are below the net's own lower limits, and how far above its upper ones."""
    vm_pu = np.sqrt(state[:, len(ac) :])
    return np.array([ac.min_vm_pu - vm_pu, vm_pu - ac.max_vm_pu])


def _upstream(ac: AcGrid, state: np.ndarray, side: int, is_start: np.ndarray) -> np.ndarray:
    """By step: the nodes that are reached from some others along branches on which the voltage gets better."""
    near = ac.flow.end_node
    far = np.roll(near, len(near) // 2)
    rise = state[:, len(ac) + far] - state[:, len(ac) + near]
    leads_on = (rise > 0 if side == _LOWER else rise < 0) & (ac.network.held_vm_pu[far] == 0)
    found = is_start.copy()
    while (is_next := leads_on & found[:, near] & ~found[:, far]).any():
        steps, ends = np.nonzero(is_next)
        found[steps, far[ends]] = True
    return found & ~is_start


def _for_planning(problem: Problem) -> Problem:
    units = Units.of(problem)

    def last_resort(price: np.ndarray, default: float) -> np.ndarray:
        return np.where(price == default, _LAST_RESORT * price, price)

    shedding_price = last_resort(units.shedding_price, units.default_shedding_price)
    dearer = replace(units, shedding_price=shedding_price, dump_price=last_resort(units.dump_price, DEFAULT_PENALTY))
    return replace(problem, components=problem.components | {Units: dearer})


def _end_function(problem: Problem, objective: Objective, is_last: bool) -> Future:
    """The end value where the study ends. Elsewhere, stored energy is worth much up to its initial level."""
    states = problem.states
    if is_last:
        return objective.end_cost(states)
    values = [AcGrid.of(problem).excess_price / 2, 0]
    no_pool = Curve(np.array([states.lower.sum(), states.upper.sum()]), np.zeros(2))
    corners = np.column_stack([states.lower, states.initial, states.upper])
    return Separable(no_pool, np.ones(len(states)), corners, -np.outer(states.is_energy, values))


def _read_inputs(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    return Dispatch(inputs=solution.inputs)


def _read_errors(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    dispatch = read_dispatch(problem, data, solution)
    return Dispatch({name: dispatch[name] for name in ("beyond_vm_pu", "beyond_current")}, inputs=solution.inputs)


def _moved(problem: Problem, steps: np.ndarray, inputs: np.ndarray) -> Problem:
    """`problem` with the power flow of `inputs` as the operating points of `steps`."""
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
    """How to keep the dispatch to what the net can carry."""
    if (ac.min_vm_pu[ac.limits.guarded] > 0).any() and np.isfinite(ac.max_vm_pu[ac.limits.guarded]).any():
        return "Voltage limits give way before load is shed at the default price, but max_loading_percent does not."
    return "Or set both min_vm_pu and max_vm_pu, or max_loading_percent, to restrict the dispatch."


def _with_losses_about(problem: Problem, steps: np.ndarray, state: np.ndarray, **prices: np.ndarray) -> Problem:
    ac = AcGrid.of(problem)
    points = ac.points.with_steps(steps, loss_state=state, loss_factors=ac.flow.loss_factors(state), **prices)
    return ac.at(problem, points)
