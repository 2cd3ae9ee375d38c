"""Follow a policy along paths, stage by stage and all paths together, as in the paper's Algorithm 1.

Training, the gap, the simulation and every analysis follow a policy through `rollout`, and nowhere else.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from pp_sdp.evaluation.outcomes import solve_off_kinks, solve_outcomes
from pp_sdp.evaluation.points import NO_REGIME_YET, Points
from pp_sdp.evaluation.prices import Pricing
from pp_sdp.evaluation.scenarios import Samples
from pp_sdp.model.dispatch import Dispatch, Output
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.duals import Duals
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request, Solved
from pp_sdp.uncertainty.process import Draws

if TYPE_CHECKING:
    from pp_sdp.solver.compiled import Tabled

_COLUMNS_OF_A_BLOCK = 300_000  # of all its cases: stages are handled together, since each call to numpy has its cost
_STAGES_OF_A_BLOCK = 100


class Solves(Enum):
    """This names the cases that a rollout solves in each stage."""

    DRAWN = auto()  # each path's own outcome
    ALL = auto()  # every outcome, which gives residuals and mean slopes
    ALL_OFF_KINKS = auto()  # likewise, from states at which the slopes are unique


@dataclass(frozen=True, eq=False)
class Trajectories:
    """This holds some stages of some paths.

    Arrays are by stage and path, and None if the rollout does not find them.
    """

    stages: np.ndarray
    incoming: np.ndarray  # the state
    outgoing: np.ndarray
    regime: np.ndarray  # the nearest, for a path that stands between some
    cost: np.ndarray  # of operation, in the stage's own money
    slope: np.ndarray  # of the objective in the incoming state
    noise: np.ndarray | None = None  # of the sampled outcomes
    mean_slope: np.ndarray | None = None  # over the stage's outcomes
    residual: np.ndarray | None = None  # the mean objective, less what the stage before foresaw
    outgoing_dual: np.ndarray | None = None
    dispatch: Dispatch = field(default_factory=Dispatch)  # by path, step and item

    @classmethod
    def of_one_stage(cls, stage: int, dispatch: Dispatch, **by_path: np.ndarray) -> "Trajectories":
        return cls(np.array([stage]), dispatch=dispatch, **{name: array[None] for name, array in by_path.items()})

    @classmethod
    def join(cls, parts: Iterable["Trajectories"]) -> "Trajectories":
        """Return these stages one after the other."""
        parts = list(parts)
        names = [one.name for one in fields(cls) if isinstance(getattr(parts[0], one.name), np.ndarray)]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, dispatch=Dispatch.join([part.dispatch for part in parts], axis=1))

    @property
    def ends(self) -> Points:
        return Points(
            self.outgoing[-1], self.regime[-1], None if self.outgoing_dual is None else self.outgoing_dual[-1]
        )

    @property
    def states(self) -> np.ndarray:
        """Return the state at the start of each stage, and at the end."""
        return np.concatenate([self.incoming, self.outgoing[-1:]])


def rollout(
    engine: Engine,
    policy: Policy,
    start: Points,
    scenarios: Draws | Samples,
    *,
    outputs: Output = Output.NONE,
    solves: Solves = Solves.DRAWN,
    pricing: Pricing | None = None,
) -> Iterator[Trajectories]:
    """Follow `policy` from `start`, and yield many stages at a time. Without `pricing`, duals are each stage's own."""
    follower = _Follower(engine, policy, Request(outputs), pricing)
    if isinstance(scenarios, Samples):
        stages = follower.along_samples(start, scenarios, solves)
        return (Trajectories.join(block) for block in iter(lambda: list(islice(stages, _STAGES_OF_A_BLOCK)), []))
    engine.reset()  # so that a simulation does not depend on what went before
    return follower.along_draws(start, scenarios)


@dataclass(frozen=True)
class _Follower:
    engine: Engine
    policy: Policy
    request: Request
    pricing: Pricing | None

    @property
    def _uses_kernel(self) -> bool:
        return all(self.engine.uses_kernel(self.policy.functions[stage][0]) for stage in (1, -1))

    def along_draws(self, points: Points, draws: Draws) -> Iterator[Trajectories]:
        engine = self.engine
        process = engine.problem.process
        n_paths = len(draws)
        block_size = np.clip(
            _COLUMNS_OF_A_BLOCK // (n_paths * engine.stage_program.matrices.n_columns), 1, _STAGES_OF_A_BLOCK
        )
        last_weights = np.eye(process.n_regimes)[points.regime]
        for stages in engine.problem.stage_batches(int(block_size)):
            # The cases of a block are the stages of one path after another.
            stage_of_case = np.tile(stages, n_paths)
            noise = np.stack([draws.noise_in(stage) for stage in stages], axis=1)
            noise = noise.reshape(len(stage_of_case), *noise.shape[2:])
            weights = process.weights_of(draws.weather[:, stages].ravel(), noise)
            if not len(engine.problem.states):
                yield self._without_state(stages, noise, weights)
                continue
            tabled = engine.kernel(stages[0]).tabled(stage_of_case, noise) if self._uses_kernel else None
            found = []
            for place, stage in enumerate(stages.tolist()):
                own = slice(place, None, len(stages))
                cases = None if tabled is None else tabled[own]
                found.append(self._drawn(stage, points, last_weights, noise[own], weights[own], cases))
                points = found[-1].ends
                last_weights = weights[own]
            block = Trajectories.join(found)
            if tabled is not None:
                incoming = block.incoming.swapaxes(0, 1).reshape(len(noise), -1)
                dispatch = engine.kernel(stages[0]).read(tabled, incoming, block.dispatch, self.request.outputs)
                block = replace(block, dispatch=dispatch.by_path(n_paths))
            yield block

    def along_samples(self, points: Points, samples: Samples, solves: Solves) -> Iterator[Trajectories]:
        problem = self.engine.problem
        one_hot = np.eye(problem.process.n_regimes)
        is_tabled = self._uses_kernel and not self.request.outputs
        for position in range(len(samples.uniform)):
            stage = position % problem.n_stages
            outcomes = problem.process.outcomes[stage]
            points = points if samples.parents is None else points[samples.parents]
            if solves is Solves.DRAWN:
                drawn = samples.outcomes(position, outcomes.probabilities[points.regime])
                noise = outcomes.noise[drawn]
                weights = one_hot[outcomes.regime[drawn]]
                cases = self.engine.kernel(stage).outcomes(stage)[drawn] if is_tabled else None
                found = self._drawn(stage, points, one_hot[points.regime], noise, weights, cases)
            else:
                found = self._all_outcomes(stage, points, samples, position, solves)
            points = found.ends
            yield found

    def _without_state(self, stages: np.ndarray, noise: np.ndarray, weights: np.ndarray) -> Trajectories:
        """Solve a whole block in one call, since no stage depends on another."""
        n_paths = len(noise) // len(stages)
        solved = self.engine.solve(np.tile(stages, n_paths), noise, np.empty((len(noise), 0)), None, self.request)
        regime, cost = (array.reshape(n_paths, len(stages)).T for array in (weights.argmax(axis=1), solved.cost))
        nothing = np.empty((len(stages), n_paths, 0))
        return Trajectories(stages, nothing, nothing, regime, cost, nothing, dispatch=solved.dispatch.by_path(n_paths))

    def _drawn(
        self,
        stage: int,
        points: Points,
        last_weights: np.ndarray,
        noise: np.ndarray,
        weights: np.ndarray,
        tabled: "Tabled | None",
    ) -> Trajectories:
        """Solve each path's own draw. The two weights are on the last regime seen, and on this stage's."""
        duals, mean_slope = (None, None) if self.pricing is None else self.pricing.duals(stage, points, last_weights)
        solved = solve_paths(self.engine, self.policy, stage, points.state, noise, weights, self.request, duals, tabled)
        found = Trajectories.of_one_stage(
            stage,
            solved.dispatch,
            incoming=points.state,
            outgoing=solved.state,
            regime=weights.argmax(axis=1),
            cost=solved.cost,
            slope=solved.slope,
        )
        if mean_slope is None:
            return found
        return replace(found, mean_slope=mean_slope[None], outgoing_dual=solved.outgoing_dual[None])

    def _all_outcomes(
        self, stage: int, points: Points, samples: Samples, position: int, solves: Solves
    ) -> Trajectories:
        """Solve every outcome, and then pick one as the policy weighs them."""
        outcomes = self.engine.problem.process.outcomes[stage]
        probabilities = outcomes.probabilities[points.regime]
        solve = solve_outcomes if solves is Solves.ALL else solve_off_kinks
        # Quadratic costs need a second solve to break ties, which matter only for the outcome that is drawn.
        ties_later = self.engine.stage_program.squares.any() and len(outcomes) > 1
        branches = solve(self.engine, self.policy, stage, points.state, probabilities > 0, not ties_later)
        mean = branches.expectation(probabilities, self.policy.objective.risk)
        drawn = samples.outcomes(position, mean.weights)
        cells = np.arange(len(points)), drawn
        followed = branches
        if ties_later:
            is_drawn = drawn[:, None] == np.arange(len(outcomes))
            followed = solve(self.engine, self.policy, stage, points.state, is_drawn, break_ties=True)
        # The stage before the first is the last one of the pass before. At the very start nothing was foreseen.
        foreseen = points.costs(self.policy.functions[stage or -1]) * (points.regime != NO_REGIME_YET)
        return Trajectories.of_one_stage(
            stage,
            Dispatch(),
            incoming=points.state,
            outgoing=followed.state[cells],
            regime=outcomes.regime[drawn],
            cost=followed.cost[cells],
            slope=branches.slope[cells],
            noise=outcomes.noise[drawn],
            mean_slope=mean.slope,
            residual=mean.objective - foreseen,
        )


def solve_paths(
    engine: Engine,
    policy: Policy,
    stage: int,
    state: np.ndarray,
    noise: np.ndarray,
    weights: np.ndarray,
    request: Request,
    duals: Duals | None,
    tabled: "Tabled | None" = None,
) -> Solved:
    """Solve one stage for each path, whose `weights` on the regimes give it its future."""
    group = (weights > 0).argmax(axis=1)
    if policy.functions[stage + 1][0].blends_freely:  # otherwise only neighbouring classes share a program
        group //= len(engine.problem.process.class_shares)
    # In this order neighbours are alike, so one's basis is a good start for the next.
    order = np.lexsort((state.sum(axis=1), noise.reshape(len(noise), -1).sum(axis=1), group))
    parts = []
    for paths in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        future = policy.future_between(stage, weights[paths])
        own_duals = None if duals is None else duals.of_cases(paths)
        cases = None if tabled is None else tabled[paths]
        parts.append(engine.solve(stage, noise[paths], state[paths], future, request, own_duals, cases))
    return Solved.join(parts, np.argsort(order))
