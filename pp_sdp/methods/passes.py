"""SDDP's forward and backward passes, and the cuts that they build."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pp_sdp.methods.engine import Engine, Request, distinct_rows
from pp_sdp.methods.policy import Objective, Policy, outcome_chances, state_chances
from pp_sdp.methods.risk import adjusted
from pp_sdp.solver.segments import COARSE
from pp_sdp.solver.stage import Future
from pp_sdp.uncertainty.distributions import pick
from pp_sdp.values.cuts import Cuts
from pp_sdp.values.planes import Planes

START = -1  # the weather state before any has been seen: the first stage's last function

# Cuts stay valid however coarse the segments of a quadratic cost are, so training need not refine them far.
_REQUEST = Request(accuracy=COARSE)
_PLANES, _PLANE_NUMBERS = 600, 20_000_000  # the most to remember for one stage, and the most numbers in all
_SIBLINGS = 2
_STRATA = 20


@dataclass(frozen=True, eq=False)
class States:
    """By path: the levels, and the last weather state seen."""

    level: np.ndarray
    weather: np.ndarray

    def __len__(self) -> int:
        return len(self.weather)

    def __getitem__(self, paths: np.ndarray | slice) -> "States":
        return States(self.level[paths], self.weather[paths])

    def where(self, mask: np.ndarray, other: "States") -> "States":
        return States(np.where(mask[:, None], self.level, other.level), np.where(mask, self.weather, other.weather))


@dataclass(frozen=True, eq=False)
class Fan:
    """One stage solved for the outcomes that some paths can meet: arrays by path and outcome."""

    solved: np.ndarray  # by path and weather state
    objective: np.ndarray
    end: np.ndarray
    slack: float  # the most that segments leave in any of the objectives


class Passes:
    def __init__(self, engine: Engine, objective: Objective, saved: Policy | None, seed: int) -> None:
        self.engine, self.problem, self.objective = engine, engine.problem, objective
        problem, floor = self.problem, self.problem.storages.min_e_mwh[None]
        sizes = np.array([[len(noise.tour) for noise in noises] for noises in problem.process.noise])
        self.most_outcomes = int(sizes.max())
        self._chances = [outcome_chances(problem, stage) for stage in range(problem.n_stages)]
        self._state_of = [np.repeat(np.arange(len(row)), row) for row in sizes]
        self._first_of = sizes.cumsum(axis=1) - sizes
        capacity = min(_PLANES, _PLANE_NUMBERS // (sizes + floor.size).sum())
        self._planes = [[Planes(size, floor.size, capacity) for size in row] for row in sizes]
        self.shares_duals = engine.noise_moves_only_bounds
        self._strata = [np.empty(0)] * problem.n_stages
        # At first no cuts, and no need for a lower bound on the cost: the first backward pass starts from the end.
        none, end = Cuts(floor[:0], np.empty(0), floor[:0]), np.full(floor.shape, -objective.end_value)
        self.cuts = [[none] * len(chances) for chances in self._chances]
        self.cuts.append([Cuts(floor, np.zeros(1), end)] * sizes.shape[1])
        if saved is not None:
            self.cuts = [cast(list[Cuts], list(functions)) for functions in saved.functions]
        # The number of cuts is part of the seed, so that a resumed run does not walk the same paths again.
        self.rng = np.random.default_rng([seed, sum(len(cuts) for row in self.cuts for cuts in row)])

    @property
    def policy(self) -> Policy:
        return Policy(self.objective, [cast(list[Future], list(functions)) for functions in self.cuts])

    def start(self, n_paths: int) -> States:
        return States(np.tile(self.problem.storages.initial_mwh, (n_paths, 1)), np.full(n_paths, START))

    def value(self, stage: int, states: States) -> np.ndarray:
        found = np.empty(len(states))
        for weather in np.unique(states.weather):
            paths = states.weather == weather
            found[paths] = self.cuts[stage][weather](states.level[paths])
        return found

    def improve(self, starts: States, bold: np.ndarray, stride: int) -> States:
        """A forward and a backward pass. Returns where the paths end.

        `bold` paths meet rare outcomes as often as common ones. The backward pass solves only every `stride`th outcome,
        and then also makes cuts, from the planes alone, at levels that other outcomes would have led to.
        """
        n, copies = len(starts), 1 + _SIBLINGS * (stride > 1)
        reached = [starts]
        for stage in range(self.problem.n_stages):
            u = np.concatenate([self._spread(stage, n), self.rng.random(n * (copies - 1))])
            reached.append(self._step(stage, reached[-1][np.tile(np.arange(n), copies)], u, np.tile(bold, copies)))
        for stage in reversed(range(self.problem.n_stages)):
            self.learn(stage, reached[stage][:n], stride if stage else 1, reached[stage])
        return reached[-1][:n]

    def forward(self, states: States) -> States:
        """Where one pass leads."""
        for stage in range(self.problem.n_stages):
            states = self._step(stage, states, self.rng.random(len(states)), np.zeros(len(states), dtype=bool))
        return states

    def learn(self, stage: int, states: States, stride: int = 1, nearby: States | None = None) -> None:
        """Solve at `states`, and add cuts there and at `nearby`."""
        states = states[distinct_rows(np.column_stack([states.level, states.weather]))[0]]
        fan = self._fan(stage, states, stride)
        if nearby is None or stride == 1:
            self._add_cuts(stage, states.level, fan.solved)
        else:
            self._add_cuts(stage, nearby.level, np.tile(fan.solved.any(axis=0), (len(nearby), 1)))

    def shortfall(self, states: States) -> tuple[np.ndarray, float, States]:
        """Along each path, the sum of what the cuts fall short of the stage's expected objective; the part of
        that which segments may cause; and the end states.

        The mean of that sum is what the policy costs more than the cuts promise. Unlike raw path costs it has no noise
        once the cuts are exact.
        """
        total, slack, paths = np.zeros(len(states)), 0.0, np.arange(len(states))
        for stage in range(self.problem.n_stages):
            fan, chances = self._fan(stage, states, 1, moves_on=True), self._chances[stage][states.weather]
            expected = (adjusted(self.objective.risk, fan.objective, chances) * fan.objective).sum(axis=1)
            total += self.objective.discount**stage * (expected - self.value(stage, states))
            slack += fan.slack
            outcome = pick(chances, self.rng.random(len(states)))
            states = States(fan.end[paths, outcome], self._state_of[stage][outcome])
        return total, slack, states

    def _spread(self, stage: int, n: int) -> np.ndarray:
        """Uniform draws that cover the outcomes evenly from one iteration to the next."""
        while len(self._strata[stage]) < n:
            size = max(_STRATA, len(self._state_of[stage]))
            more = (self.rng.permutation(size) + self.rng.random(size)) / size
            self._strata[stage] = np.concatenate([self._strata[stage], more])
        u, self._strata[stage] = self._strata[stage][:n], self._strata[stage][n:]
        return u

    def _step(self, stage: int, states: States, u: np.ndarray, bold: np.ndarray) -> States:
        chances = self._chances[stage][states.weather]
        outcome = pick(np.where(bold[:, None], chances > 0, chances), u)
        weather, level = self._state_of[stage][outcome], states.level.copy()
        for state in set(weather.tolist()):
            paths, values = weather == state, self.problem.process.noise[stage][state].outcomes.values
            noise = values[outcome[paths] - self._first_of[stage, state]]
            level[paths] = self.engine.solve(stage, noise, level[paths], self._future(stage, state), _REQUEST).level
        return States(level, weather)

    def _future(self, stage: int, state: int) -> Cuts | None:
        cuts = self.cuts[stage + 1][state]
        return cuts.times(self.objective.discount) if len(cuts) else None

    def _fan(self, stage: int, states: States, stride: int, moves_on: bool = False) -> Fan:
        wanted = state_chances(self.problem, stage)[states.weather] > 0
        if stage == 0 or not all(len(cuts) for cuts in self.cuts[stage]):
            wanted[:] = True  # every function needs a first cut, and those of the first stage give the bound
        objective = np.zeros((len(states), len(self._state_of[stage])))
        end, slack = np.zeros((*objective.shape, states.level.shape[1])), 0.0
        for state in np.flatnonzero(wanted.any(axis=0)).tolist():
            paths, noise = np.flatnonzero(wanted[:, state]), self.problem.process.noise[stage][state]
            order, values = noise.tour[self.rng.integers(min(stride, len(noise.tour))) :: stride], noise.outcomes.values
            # To and fro through the outcomes, so that each solve is close to the one before.
            which = np.concatenate([order[:: -1 if i % 2 else 1] for i in range(len(paths))])
            path = np.repeat(paths, len(order))
            if self.engine.is_quadratic:  # its segments follow the outcome far more than the levels
                which, path = np.repeat(order, len(paths)), np.tile(paths, len(order))
            request = replace(_REQUEST, break_ties=moves_on, other_noise=values if stride > 1 else None)
            solved = self.engine.solve(stage, values[which], states.level[path], self._future(stage, state), request)
            shift = solved.shift if stride > 1 else np.where(which[:, None] == np.arange(len(values)), 0, -np.inf)
            self._planes[stage][state].add(states.level[path], solved.objective[:, None] + shift, solved.slope)
            cells = path, self._first_of[stage, state] + which
            objective[cells], end[cells] = solved.objective + solved.slack, solved.level
            slack = max(slack, solved.slack.max())
        return Fan(wanted, objective, end, slack)

    def _add_cuts(self, stage: int, level: np.ndarray, solved: np.ndarray) -> None:
        state_of = self._state_of[stage]
        objective, slope = np.zeros((len(level), len(state_of))), np.zeros((len(level), len(state_of), level.shape[1]))
        for state in np.flatnonzero(solved.any(axis=0)):
            own = state_of == state
            objective[:, own], slope[:, own] = self._planes[stage][state].at(level)
        for row, chances in enumerate(self._chances[stage]):
            paths = solved[:, state_of[chances > 0]].all(axis=1)
            if not paths.any():
                continue
            weights = adjusted(self.objective.risk, objective[paths], chances)
            values, slopes = (weights * objective[paths]).sum(axis=1), np.einsum("pk,pks->ps", weights, slope[paths])
            new, old = Cuts(level[paths], values, slopes), self.cuts[stage][row]
            if len(old):
                new = new[values - old(new.points) > 1e-11 * np.abs(values)]
            if len(new):
                self.cuts[stage][row] = old.joined(new).selected()
