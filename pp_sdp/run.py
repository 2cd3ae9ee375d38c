"""run_sdp: net -> problem -> policy -> paths -> result tables."""

import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import check_count
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, SolveError, StudyWarning
from pp_sdp.interrupts import uninterrupted
from pp_sdp.methods.engine import Engine, stage_lengths
from pp_sdp.methods.policy import Policy, Training
from pp_sdp.methods.risk import CVaR
from pp_sdp.methods.sddp import SDDP, train_sddp
from pp_sdp.methods.sdp import SDP, sdp_lengths, train_sdp
from pp_sdp.methods.simulation import run_policy, total_cost
from pp_sdp.methods.sweeps import idle_costs
from pp_sdp.methods.workers import Workers, executor_for
from pp_sdp.model.formulations.ptdf import limited_angles
from pp_sdp.problem import Problem
from pp_sdp.results.fingerprint import constraints_fingerprint
from pp_sdp.results.saved import Saved, check_constraints, load_policy
from pp_sdp.results.sizes import check_size
from pp_sdp.results.statistics import Statistics
from pp_sdp.results.tables import write_results
from pp_sdp.settings import ExtraConstraints, Settings, checked_objective

_CHECKPOINT_INTERVAL_S = 10  # the least time between two checkpoints
_CHECKPOINT_SHARE = 0.05  # the most of a run's time that they may take
_CHECKPOINT = "The run had not finished when this policy was saved. simulate(net) runs it."
_INTERRUPTED = "The run was interrupted. The policy so far is kept, and simulate(net) runs it."
_FAILED = "The run failed before it was finished. The policy so far is kept on the net."


def run_sdp(
    net: pandapowerNet,
    *,
    stage_hours: float = 3,
    horizon: str = "infinite",
    end_value_eur_per_mwh: float = 0,
    discount: float = 1.0,
    risk: CVaR | None = None,
    method: SDP | SDDP | None = None,
    formulation: str = "auto",
    extra_constraints: ExtraConstraints | None = None,
    n_paths: int = 50,
    seed: int = 0,
    workers: Workers = None,
    progress: bool | None = None,
) -> None:
    """Find the best way to run the storages, simulate it, and write the ``res_sdp_*`` tables and the policy.

    Parameters
    ----------
    net : pandapowerNet
    stage_hours : float
        Hours between draws of the noise, rounded to whole steps. The last stage may be shorter.
    horizon : {"infinite", "finite"}
        Whether the profiles repeat for ever, or the study ends with them.
    end_value_eur_per_mwh : float
        On a finite horizon, what is paid for energy left above ``min_e_mwh``.
    discount : float
        Factor from one stage to the next, above 0 and at most 1.
    risk : CVaR, optional
    method : SDP or SDDP, optional
        By default SDP for one storage or none, and SDDP for more.
    formulation : {"auto", "angle", "ptdf", "transport", "copperplate"}
        The network model. "auto" takes the faster of the first two, which are exact.
    extra_constraints : function(model, net), optional
        Adds linear constraints and costs to the Pyomo model of a stage.
    n_paths : int
        Paths to simulate. 0 skips the simulation.
    seed : int
    workers : int or concurrent.futures.Executor, optional
        Threads, or an executor. Results do not depend on them.
    progress : bool, optional
        Show progress bars. By default they show on a terminal or in a notebook, for long work.

    Raises
    ------
    InputError
        The study cannot be run as described.
    SolveError
        A stage has no optimum. An error in training leaves the net as it was, and a later one keeps the policy.
    """
    run_study(
        net,
        stage_hours=stage_hours,
        horizon=horizon,
        end_value_eur_per_mwh=end_value_eur_per_mwh,
        discount=discount,
        risk=risk,
        method=method,
        formulation=formulation,
        extra_constraints=extra_constraints,
        n_paths=n_paths,
        seed=seed,
        workers=workers,
        progress=progress,
    )


def run_study(
    net: pandapowerNet,
    *,
    checkpoint: Callable[[], None] | None = None,
    resume: bool = False,
    stage_hours: float = 3,
    horizon: str = "infinite",
    end_value_eur_per_mwh: float = 0,
    discount: float = 1.0,
    risk: CVaR | None = None,
    method: SDP | SDDP | None = None,
    formulation: str = "auto",
    extra_constraints: ExtraConstraints | None = None,
    n_paths: int = 50,
    seed: int = 0,
    workers: Workers = None,
    progress: bool | None = None,
) -> bool:
    """`run_sdp` for a caller that saves the net as the run goes. Returns False if Ctrl-C cut the run short.

    `checkpoint` is called with the policy so far on the net: at intervals in a long training, and at its end.
    `resume` goes on from the policy on the net, whichever method made it.
    """
    objective = checked_objective(horizon, end_value_eur_per_mwh, discount, risk)
    settings = Settings(stage_hours, objective, formulation, extra_constraints)
    extended = extra_constraints is not None
    problem, advice = to_problem(net, stage_hours, all_profiles=extended)
    if resume and method is None and "sdp_cut" in net:
        method = SDDP()
    method = _chosen(method, problem)
    resume = resume or (isinstance(method, SDDP) and method.resume)
    check_size(problem, n_paths, keeps_paths=False)
    check_count("seed", seed, 0)
    advice += _advice_on_settings(problem, settings)
    _warn(advice)

    lengths = sdp_lengths(method, problem, extended) if isinstance(method, SDP) else stage_lengths(problem)
    lengths |= stage_lengths(problem) if n_paths else set()
    with executor_for(workers) as executor:
        engine = Engine(problem, lengths, formulation, settings.extension(net), executor)
        settings = replace(settings, formulation=engine.formulation)
        earlier = _resumed(net, method, settings, engine) if resume else None
        run = _Run(net, engine, settings, method, advice)
        try:
            run.train(earlier, seed, progress, checkpoint)
            run.simulate(n_paths, seed, progress)
            notes = run.write()
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            if run.training is None or (isinstance(error, SolveError) and not run.is_trained):
                raise
            with uninterrupted():
                notes = run.write_policy(_INTERRUPTED if interrupted else _FAILED)
            if not interrupted:
                error.add_note(_FAILED)
                raise
            _warn(notes)
            return False
    _warn(notes)
    return True


class _Run:
    """A run and how far it has come, so that whatever stops it, its policy can be put on the net."""

    def __init__(
        self, net: pandapowerNet, engine: Engine, settings: Settings, method: SDP | SDDP, advice: list[str]
    ) -> None:
        self.net = net
        self.engine = engine
        self.settings = settings
        self.method = method
        self.advice = advice
        self.training: Training | None = None
        self.is_trained = False
        self.simulation: tuple[Statistics, np.ndarray] | None = None

    def train(self, earlier: Policy | None, seed: int, show: bool | None, save: Callable[[], None] | None) -> None:
        objective = self.settings.objective
        if isinstance(self.method, SDP):
            iterations = train_sdp(self.method, self.engine, objective, earlier, show)
        else:
            iterations = train_sddp(self.method, self.engine, objective, earlier, seed, show)
        next_checkpoint = time.monotonic() + _CHECKPOINT_INTERVAL_S
        with closing(iterations):
            for self.training in iterations:
                started = time.monotonic()
                if save is not None and started >= next_checkpoint:
                    self.write_policy(_CHECKPOINT)
                    save()
                    spent = time.monotonic() - started
                    next_checkpoint = started + max(_CHECKPOINT_INTERVAL_S, spent / _CHECKPOINT_SHARE)
        self.is_trained = True
        if save is not None:
            self.write_policy(_CHECKPOINT)
            save()

    def simulate(self, n_paths: int, seed: int, show: bool | None) -> None:
        if not n_paths:
            return
        engine, training = self.engine, self.training
        assert training is not None
        if training.idle is None and len(engine.problem.storages):
            self.training = replace(training, idle=idle_costs(engine, self.settings.objective))
        draws = engine.problem.process.draw(n_paths, seed)
        statistics = Statistics(engine.problem)
        run = run_policy(engine, training.policy, draws, statistics.record, show)
        self.simulation = statistics, total_cost(engine, training, draws, run, seed)

    def write_policy(self, reason: str) -> list[str]:
        """Put the policy on the net without a simulation, and say why."""
        self.simulation = None
        return self.write(reason)

    def write(self, *reasons: str) -> list[str]:
        """Put all that is known on the net. Returns what to warn of."""
        assert self.training is not None
        engine, problem = self.engine, self.engine.problem
        levels = [problem.storages.initial_mwh] * (problem.n_stages + 1)
        if self.simulation is not None:
            levels = self.simulation[0].mean_levels
        mark = constraints_fingerprint(engine.programs[max(engine.programs)]) if engine.extend else None
        saved = Saved(problem, self.settings, self.training.policy, np.array(levels), mark)
        method = type(self.method).__name__
        return write_results(self.net, saved, method, self.training, self.simulation, self.advice, list(reasons))


def _chosen(method: SDP | SDDP | None, problem: Problem) -> SDP | SDDP:
    if method is not None and not isinstance(method, SDP | SDDP):
        raise InputError(f"method is {method!r}. Give None, SDP(...) or SDDP(...).")
    if not len(problem.storages) and isinstance(method, SDDP):
        return SDP()  # with nothing to store, the exact answer needs no cuts
    return method or (SDP() if len(problem.storages) <= 1 else SDDP())


def _advice_on_settings(problem: Problem, settings: Settings) -> list[str]:
    formulation, discount, advice = settings.formulation, settings.objective.discount, []
    if len(limited_angles(problem)) and formulation in ("transport", "copperplate"):
        advice.append(f"The formulation {formulation!r} has no angles, so the buses' angle limits play no part.")
    if discount < 0.25:
        factor = (1 + discount) ** (-len(problem.steps(0)) * problem.step_hours / 8760)
        advice.append(f"discount is a factor for each stage. For a rate of {discount:.1%} a year, give {factor:.8f}.")
    return advice


def _resumed(net: pandapowerNet, method: SDP | SDDP, settings: Settings, engine: Engine) -> Policy:
    if isinstance(method, SDDP) and "sdp_cut" not in net:
        raise InputError("method: resume=True needs the cuts of an earlier SDDP run, and the net has none.")
    saved = load_policy(net)
    same_stages = np.array_equal(saved.problem.stage_edges, engine.problem.stage_edges)
    same_network = len({saved.settings.formulation, settings.formulation} - {"angle", "ptdf"}) == 0
    same_network |= saved.settings.formulation == settings.formulation
    if not (same_stages and same_network and saved.settings.objective.is_close(settings.objective)):
        raise InputError("method: resume=True needs the settings of the run that made the cuts. See net.sdp_policy.")
    check_constraints(saved, engine if settings.extra_constraints else None)
    return saved.policy


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=4)
