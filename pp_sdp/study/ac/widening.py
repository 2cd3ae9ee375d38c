"""Widen the voltage limits that the expected dispatch cannot meet, so that no penalty enters the prices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_sdp.errors import SolveError, listing
from pp_sdp.evaluation.plan import Plan, Planner
from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.model.component import noticeable
from pp_sdp.model.dispatch import Output
from pp_sdp.model.problem import Problem
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request

_WIDENING_ROUNDS = 30  # in each pass; a round halves the worst miss, more or less
_WIDENINGS = ("vm_below_pu", "vm_above_pu")  # by side: the fields of the operating points
_LOWER = 0  # the first side
_MARGIN_PU = 0.001  # a limit that is out of reach is widened to this far beyond the unaided voltage
_ROUNDING_PU = 1e-6


class Widening:
    """Change the problem of the `planner`, in the `stages` and `steps` with which its plan starts."""

    def __init__(self, engine: Engine, planner: Planner, stages: np.ndarray, steps: np.ndarray) -> None:
        self._engine = engine
        self._planner = planner
        self._own = stages.tolist()
        self._steps = steps
        self._unaided: dict[int, np.ndarray] = {}  # by side, once it is needed

    @property
    def _state(self) -> np.ndarray:
        return AcGrid.of(self._planner.problem).points.state[self._steps]

    def widen(self, plan: Plan, plan_again: Callable[[], Plan]) -> bool:
        """Widen limits until the plan pays no penalty. Tells whether any was widened.

        In each step the worst go first, since their penalties may be what keeps the plan from meeting the others.
        """
        missed = self._missed_pu(plan)
        if not missed.any():
            return False
        for _ in range(_WIDENING_ROUNDS):
            is_worst = (missed > 0) & (missed > missed.max(axis=(0, 2), keepdims=True) / 2 - _MARGIN_PU)
            for side in np.flatnonzero(is_worst.any(axis=(1, 2))).tolist():
                self._relax_limits(side, is_worst[side])
            missed = self._missed_pu(plan_again())
            if not missed.any():
                break
        for side in self._unaided:
            self._ease_upstream(side)
        return True

    def _missed_pu(self, plan: Plan) -> np.ndarray:
        """Return how far the plan passes a limit at which it pays the penalty, by side, step and node."""
        problem = self._planner.problem
        gives_way = _gives_way(problem, plan.solution.values("voltage_excess_mw")[0, : len(self._steps)])
        missed = _beyond_pu(AcGrid.of(problem), self._state) - self._widened_pu
        return np.where(gives_way & (missed > _ROUNDING_PU), missed, 0)

    @property
    def _widened_pu(self) -> np.ndarray:
        points = AcGrid.of(self._planner.problem).points
        return np.array([getattr(points, name)[self._steps] for name in _WIDENINGS])

    def _widen_to(self, side: int, by_pu: np.ndarray) -> None:
        problem = self._planner.problem
        ac = AcGrid.of(problem)
        widening = {_WIDENINGS[side]: np.maximum(self._widened_pu[side], by_pu)}
        self._planner.problem = ac.at(problem, ac.points.with_steps(self._steps, **widening))

    def _relax_limits(self, side: int, is_missed: np.ndarray) -> None:
        """Relax these limits until the dispatch without storage meets them, lest the penalty be their dual."""
        ac = AcGrid.of(self._planner.problem)
        beyond = np.fmax(_beyond_pu(ac, self._state), _beyond_pu(ac, self._unaided_state(side)))[side]
        self._widen_to(side, np.where(is_missed, beyond + _MARGIN_PU, 0))

    def _ease_upstream(self, side: int) -> None:
        """Between a limit that is given up and the supply, some bus is only just within reach, at nearly the penalty.

        So those limits get the margin, and are given up too if the net would pay the penalty with its storages idle.
        """
        ac = AcGrid.of(self._planner.problem)
        unaided = self._unaided_state(side)
        is_upstream = _upstream(ac, unaided, side, self._widened_pu[side] > _MARGIN_PU)
        is_upstream &= _beyond_pu(ac, unaided)[side] > 0
        self._widen_to(side, is_upstream * _MARGIN_PU)
        for _ in range(_WIDENING_ROUNDS):
            is_missed = is_upstream & self._idle(self._planner.problem)[1]
            if not is_missed.any():
                break
            self._relax_limits(side, is_missed)
            is_upstream &= ~is_missed

    def _unaided_state(self, side: int) -> np.ndarray:
        """Return the power flow with the storages idle and no voltage limits on this side."""
        if side not in self._unaided:
            problem = self._planner.problem
            ac = AcGrid.of(problem)
            if side == _LOWER:
                unlimited = replace(ac, min_vm_pu=np.zeros(len(ac)))
            else:
                unlimited = replace(ac, max_vm_pu=np.full(len(ac), np.inf))
            self._unaided[side] = self._idle(unlimited.at(problem, ac.points))[0]
        return self._unaided[side]

    def _idle(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        """Return the idle power flow, which is NaN where there is none, and the nodes whose limits give way."""
        ac = AcGrid.of(problem)
        engine = self._engine.for_problem(problem.with_idle_storages())
        request = Request(Output.INPUTS)
        start = engine.problem.states.initial[None]
        try:
            solved = [
                engine.solve(stage, problem.process.mean(stage)[None], start, None, request) for stage in self._own
            ]
        except SolveError:  # a user's constraints may need the storages
            return self._state, np.zeros((len(self._steps), len(ac)), dtype=bool)
        inputs = np.vstack([stage.dispatch["inputs"][0] for stage in solved])
        state = ac.flow.solve(inputs[:, : ac.limits.n_states], self._state)
        return state, _gives_way(problem, inputs[:, ac.limits.excess])


def advice_on_points(problem: Problem) -> list[str]:
    """Name the voltage limits that the expected dispatch cannot meet."""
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


def _gives_way(problem: Problem, excess_mw: np.ndarray) -> np.ndarray:
    """Tell by step and node whether a limit gives way, from the excess at the guarded nodes."""
    ac = AcGrid.of(problem)
    found = np.zeros((len(excess_mw), len(ac)), dtype=bool)
    found[:, ac.limits.guarded] = noticeable(problem, excess_mw)
    return found


def _beyond_pu(ac: AcGrid, state: np.ndarray) -> np.ndarray:
    """Return how far the voltages are below the net's own lower limits, and how far above its upper ones."""
    vm_pu = np.sqrt(state[:, len(ac) :])
    return np.array([ac.min_vm_pu - vm_pu, vm_pu - ac.max_vm_pu])


def _upstream(ac: AcGrid, state: np.ndarray, side: int, is_start: np.ndarray) -> np.ndarray:
    """Mark, by step, the nodes that are reached from some others along branches on which the voltage gets better."""
    near = ac.flow.end_node
    far = np.roll(near, len(near) // 2)
    rise = state[:, len(ac) + far] - state[:, len(ac) + near]
    leads_on = (rise > 0 if side == _LOWER else rise < 0) & (ac.network.held_vm_pu[far] == 0)
    found = is_start.copy()
    while (is_next := leads_on & found[:, near] & ~found[:, far]).any():
        steps, ends = np.nonzero(is_next)
        found[steps, far[ends]] = True
    return found & ~is_start
