"""SDDP's forward and backward passes, and the cuts that they build."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pp_sdp.methods.engine import Engine, Request, distinct_rows
from pp_sdp.methods.policy import Objective, Policy, outcome_chances, state_chances
from pp_sdp.methods.risk import adjusted
from pp_sdp.solver.stage import Future
from pp_sdp.uncertainty.distributions import pick
from pp_sdp.values.cuts import Cuts

# Cuts stay valid however coarse the segments of a quadratic cost are, so training need not refine them far.
_REQUEST = Request(price_tolerance=0.05)
START = -1  # the weather state before any has been seen: the first stage's last function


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
    """One stage solved for every outcome that some paths can meet: arrays by path and outcome."""

    level: np.ndarray
    solved: np.ndarray
    objective: np.ndarray
    slope: np.ndarray
    end: np.ndarray


class Passes:
    def __init__(self, engine: Engine, objective: Objective, saved: Policy | None, rng: np.random.Generator) -> None:
        self.engine, self.problem, self.objective, self.rng = engine, engine.problem, objective, rng
        problem, floor = self.problem, self.problem.storages.min_e_mwh[None]
        self._chances = [outcome_chances(problem, stage) for stage in range(problem.n_stages)]
        self._state_of = [
            np.repeat(np.arange(len(noises)), [len(noise.outcomes.probabilities) for noise in noises])
            for noises in problem.process.noise
        ]
        self.cuts: list[list[Cuts]]
        if saved is not None:
            self.cuts = [cast(list[Cuts], list(functions)) for functions in saved.functions]
            return
        # No cuts yet, and so no need for a lower bound on the cost: the first backward pass starts from the end.
        none = Cuts(floor[:0], np.empty(0), floor[:0])
        self.cuts = [[none] * len(chances) for chances in self._chances]
        self.cuts.append(
            [Cuts(floor, np.zeros(1), np.full(floor.shape, -objective.end_value))] * len(problem.process.states)
        )

    @property
    def policy(self) -> Policy:
        return Policy(self.objective, [cast(list[Future], list(functions)) for functions in self.cuts])

    @property
    def most_outcomes(self) -> int:
        """The most outcomes of any one weather state in any stage."""
        return max(np.bincount(states).max() for states in self._state_of)

    def start(self, n_paths: int) -> States:
        return States(np.tile(self.problem.storages.initial_mwh, (n_paths, 1)), np.full(n_paths, START))

    def value(self, stage: int, states: States) -> np.ndarray:
        found = np.empty(len(states))
        for weather in np.unique(states.weather):
            paths = states.weather == weather
            found[paths] = self.cuts[stage][weather](states.level[paths])
        return found

    def forward(self, states: States, bold: np.ndarray | bool = False) -> list[States]:
        """The states before each stage and after the last. `bold` paths meet rare outcomes as often as common ones."""
        visited = [states]
        for stage, noises in enumerate(self.problem.process.noise):
            chances = self._chances[stage][states.weather]
            outcome = pick(np.where(np.reshape(bold, (-1, 1)), chances > 0, chances), self.rng.random(len(states)))
            weather, level = self._state_of[stage][outcome], states.level.copy()
            for state in np.unique(weather):
                paths = weather == state
                noise = noises[state].outcomes.values[outcome[paths] - np.argmax(self._state_of[stage] == state)]
                level[paths] = self.engine.solve(stage, noise, level[paths], self._future(stage, state), _REQUEST).level
            visited.append(states := States(level, weather))
        return visited

    def backward(self, visited: list[States]) -> None:
        for stage in reversed(range(self.problem.n_stages)):
            self.learn(stage, visited[stage])

    def learn(self, stage: int, states: States) -> None:
        """Add cuts at `states`."""
        states = states[distinct_rows(np.column_stack([states.level, states.weather]))[0]]
        self._add_cuts(stage, self._fan(stage, states))

    def shortfall(self, states: States, learn: bool) -> tuple[np.ndarray, States]:
        """Along each path, the sum of what the cuts fall short of the stage's expected objective, and the end states.

        The mean of that sum is what the policy costs more than the cuts promise. Unlike raw path costs it has no noise
        once the cuts are exact. With `learn`, the stages solved on the way give new cuts behind the paths.
        """
        total, paths = np.zeros(len(states)), np.arange(len(states))
        for stage in range(self.problem.n_stages):
            fan, chances = self._fan(stage, states), self._chances[stage][states.weather]
            expected = (adjusted(self.objective.risk, fan.objective, chances) * fan.objective).sum(axis=1)
            total += self.objective.discount**stage * (expected - self.value(stage, states))
            if learn:
                self._add_cuts(stage, fan)
            outcome = pick(chances, self.rng.random(len(states)))
            states = States(fan.end[paths, outcome], self._state_of[stage][outcome])
        return total, states

    def _future(self, stage: int, state: int) -> Cuts | None:
        cuts = self.cuts[stage + 1][state]
        return cuts.times(self.objective.discount) if len(cuts) else None

    def _fan(self, stage: int, states: States) -> Fan:
        wanted = state_chances(self.problem, stage)[states.weather] > 0
        if stage == 0 or not all(len(cuts) for cuts in self.cuts[stage]):
            wanted[:] = True  # every function needs a first cut, and those of the first stage give the bound
        state_of, n_storages = self._state_of[stage], states.level.shape[1]
        objective = np.zeros((len(states), len(state_of)))
        slope, end = np.zeros((2, *objective.shape, n_storages))
        for state in np.flatnonzero(wanted.any(axis=0)):
            paths, outcomes = np.flatnonzero(wanted[:, state]), np.flatnonzero(state_of == state)
            order = self.problem.process.noise[stage][state].tour
            # To and fro through the outcomes, so that each solve is close to the one before.
            which = np.concatenate([order[:: -1 if i % 2 else 1] for i in range(len(paths))])
            path, noise = np.repeat(paths, len(order)), self.problem.process.noise[stage][state].outcomes.values[which]
            solved = self.engine.solve(stage, noise, states.level[path], self._future(stage, state), _REQUEST)
            cells = path, outcomes[which]
            objective[cells], slope[cells], end[cells] = solved.objective, solved.slope, solved.level
        return Fan(states.level, wanted[:, state_of], objective, slope, end)

    def _add_cuts(self, stage: int, fan: Fan) -> None:
        for row, chances in enumerate(self._chances[stage]):
            paths = fan.solved[:, chances > 0].all(axis=1)
            if not paths.any():
                continue
            weights = adjusted(self.objective.risk, fan.objective[paths], chances)
            values, slopes = (
                (weights * fan.objective[paths]).sum(axis=1),
                np.einsum("pk,pks->ps", weights, fan.slope[paths]),
            )
            new, old = Cuts(fan.level[paths], values, slopes), self.cuts[stage][row]
            if len(old):
                new = new[values - old(new.points) > 1e-11 * np.abs(values)]
            if len(new):
                self.cuts[stage][row] = old.joined(new).selected()
