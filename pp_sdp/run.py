"""run_sdp: net -> problem -> policy -> paths -> result tables."""

import warnings
from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import check_count
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.methods.engine import Engine, stage_lengths
from pp_sdp.methods.policy import Policy, Training
from pp_sdp.methods.risk import CVaR
from pp_sdp.methods.sddp import SDDP, train_sddp
from pp_sdp.methods.sdp import SDP, sdp_lengths, train_sdp
from pp_sdp.methods.simulation import run_policy, total_cost
from pp_sdp.methods.workers import Workers, executor_for
from pp_sdp.model.formulations.ptdf import limited_angles
from pp_sdp.problem import Problem
from pp_sdp.results.fingerprint import constraints_fingerprint
from pp_sdp.results.saved import Saved, check_constraints, load_policy
from pp_sdp.results.sizes import check_size
from pp_sdp.results.statistics import Statistics
from pp_sdp.results.tables import write_results
from pp_sdp.settings import ExtraConstraints, Settings, checked_objective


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
        A stage has no optimum. After either error the net is as it was.
    """
    objective = checked_objective(horizon, end_value_eur_per_mwh, discount, risk)
    settings, extended = Settings(stage_hours, objective, formulation, extra_constraints), extra_constraints is not None
    problem, advice = to_problem(net, stage_hours, all_profiles=extended)
    method = _chosen(method, problem)
    check_size(problem, n_paths, keeps_paths=False)
    check_count("seed", seed, 0)
    _warn(advice := advice + _advice_on_settings(problem, settings))

    lengths = sdp_lengths(method, problem, extended) if isinstance(method, SDP) else stage_lengths(problem)
    lengths |= stage_lengths(problem) if n_paths else set()
    with executor_for(workers) as executor:
        engine = Engine(problem, lengths, formulation, settings.extension(net), executor)
        settings = replace(settings, formulation=engine.formulation)
        if isinstance(method, SDP):
            training = train_sdp(method, engine, objective, n_paths > 0, progress)
        else:
            earlier = _resumed(net, settings, engine) if method.resume else None
            training = train_sddp(method, engine, objective, earlier, seed, progress)
        simulation, notes = _simulated(engine, training, n_paths, seed, progress)

    levels = simulation[0].mean_levels if simulation else [problem.storages.initial_mwh] * (problem.n_stages + 1)
    mark = constraints_fingerprint(engine.programs[max(lengths)]) if extended else None
    saved = Saved(problem, settings, training.policy, np.array(levels), mark)
    write_results(net, saved, type(method).__name__, training, simulation, advice + notes)
    _warn(notes)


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


def _resumed(net: pandapowerNet, settings: Settings, engine: Engine) -> Policy:
    if "sdp_cut" not in net:
        raise InputError("method: resume=True needs the cuts of an earlier SDDP run, and the net has none.")
    saved = load_policy(net)
    same_stages = np.array_equal(saved.problem.stage_edges, engine.problem.stage_edges)
    same_network = len({saved.settings.formulation, settings.formulation} - {"angle", "ptdf"}) == 0
    same_network |= saved.settings.formulation == settings.formulation
    if not (same_stages and same_network and saved.settings.objective.is_close(settings.objective)):
        raise InputError("method: resume=True needs the settings of the run that made the cuts. See net.sdp_policy.")
    check_constraints(saved, engine if settings.extra_constraints else None)
    return saved.policy


def _simulated(
    engine: Engine, training: Training, n_paths: int, seed: int, progress: bool | None
) -> tuple[tuple[Statistics, np.ndarray] | None, list[str]]:
    """The statistics and each path's cost, and what to warn of."""
    notes = [training.warning] if training.warning else []
    if not n_paths or training.interrupted:
        return None, notes
    draws, statistics = engine.problem.process.draw(n_paths, seed), Statistics(engine.problem)
    try:
        run = run_policy(engine, training.policy, draws, statistics.record, progress)
    except KeyboardInterrupt:
        return None, [*notes, "The simulation was interrupted. The policy is kept, and simulate(net) runs it."]
    return (statistics, total_cost(engine, training.policy, draws, run, seed)), notes + statistics.warnings()


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=3)
