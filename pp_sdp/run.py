"""run_sdp: net -> problem -> policy -> paths -> result tables."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import check_count
from pp_sdp.convert.outages import Contingencies, chosen_outages, have_same_outages, with_outages
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, SolveError, StudyWarning
from pp_sdp.inputs.tables import get_table
from pp_sdp.interrupts import Checkpoints, uninterrupted
from pp_sdp.methods.baseline import Baseline, find_baseline
from pp_sdp.methods.budgets import advice_on_budgets
from pp_sdp.methods.choice import Earlier, Method, choose_method, program_lengths, train
from pp_sdp.methods.curves.method import SDP
from pp_sdp.methods.flattery import flattery
from pp_sdp.methods.idle import idle_costs
from pp_sdp.methods.linearisation import about_own_path, linearised
from pp_sdp.methods.sddp.method import SDDP
from pp_sdp.methods.training import Stop, Training
from pp_sdp.methods.widening import advice_on_points
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.end_value import end_cuts
from pp_sdp.policy.risk import CVaR
from pp_sdp.policy.settings import ExtraConstraints, Settings, checked_objective
from pp_sdp.results.simulated import Simulation, simulate_run
from pp_sdp.results.tables import write_results
from pp_sdp.saved.policy import Saved, check_constraints, constraints_mark, load_policy
from pp_sdp.simulation.sizes import check_size
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.workers import Workers, executor_for

_MOST_RETRAININGS = 3
_CHECKPOINT = "The run had not finished when this policy was saved. Call simulate(net) to see how it performs."
_INTERRUPTED = (
    "The run was interrupted. The policy so far is kept on the net. Call simulate(net) to see how it performs."
)
_EARLIER_KEPT = "The run was interrupted. The net keeps the results of its earlier, finished run of this study."
_FAILED = "The run failed before it was finished. The policy so far is kept on the net."


def run_sdp(
    net: pandapowerNet,
    *,
    stage_hours: float = 3,
    horizon: str = "infinite",
    end_value_eur_per_mwh: float | pd.DataFrame = 0,
    discount: float = 1.0,
    risk: CVaR | None = None,
    method: SDP | SDDP | None = None,
    formulation: str = "auto",
    contingencies: Contingencies = None,
    extra_constraints: ExtraConstraints | None = None,
    n_paths: int = 50,
    seed: int = 0,
    workers: Workers = None,
    progress: bool | None = None,
) -> None:
    """Find the cheapest way to operate the storages under uncertainty, and write the results to the net.

    The study is divided into stages of a few time steps. At the start of each stage the operator learns that stage's
    weather and noise (the random inputs), but not those of later stages. The function first computes a policy, which is
    the value of stored energy at each stage and from which the dispatch follows. It then simulates that policy along
    random paths. The results go to the ``net.res_sdp_*`` tables, with an overview in ``net.res_sdp_summary``. The
    policy stays on the net, where functions such as `simulate`, `smv` and `dispatch` use it.

    Parameters
    ----------
    net : pandapowerNet
        The net with its costs, limits, profiles and noises. The results of any earlier run are replaced.
    stage_hours : float, default 3
        The length of a stage in hours, rounded to whole time steps. Each noise is drawn once per stage, so this is also
        how far ahead the operator sees with certainty. The last stage may be shorter.
    horizon : {"infinite", "finite"}, default "infinite"
        With ``"infinite"`` the profiles repeat for ever, which suits a typical day, week or year. With ``"finite"`` the
        study ends when the profiles end.
    end_value_eur_per_mwh : float or DataFrame, default 0
        The value, in EUR/MWh, of the energy that is left above ``min_e_mwh`` at the end of a finite horizon. With 0 the
        storages have no reason to keep any. You can also give the table that `end_value` returns for a longer run with
        the same storages, taken at the time at which this study ends.
    discount : float, default 1.0
        The discount factor from one stage to the next, above 0 and at most 1. A factor of 1 means no discounting.
    risk : CVaR, optional
        A risk measure, the conditional value at risk (CVaR), that gives extra weight to the most costly outcomes. By
        default the expected cost is minimised.
    method : SDP or SDDP, optional
        The solution method with its settings: stochastic dynamic programming (SDP) or stochastic dual dynamic
        programming (SDDP). By default it is chosen to suit the study. That is usually SDP, but SDDP is used for two to
        six reservoirs that differ, and for most studies with peak charges, ramp limits or rivers. The manual gives the
        full rule.
    formulation : {"auto", "angle", "ptdf", "transport", "copperplate", "linear_ac"}, default "auto"
        The network model.

        - ``"angle"`` and ``"ptdf"`` are two equivalent forms of the DC power flow, and ``"auto"`` takes the faster one.
        - ``"transport"`` keeps the branch limits but ignores Kirchhoff's voltage law.
        - ``"copperplate"`` ignores the branch limits.
        - ``"linear_ac"`` is a linearised AC power flow, with voltages, reactive power and losses.
    contingencies : str or dict, optional
        The branch outages that the dispatch must withstand: ``"all"``, or indices by table such as
        ``{"line": [3, 7]}``. After any one of these outages, the flows stay within their limits without redispatch.
        This needs the formulation ``"auto"``, ``"angle"`` or ``"ptdf"``. By default there are no outages.
    extra_constraints : callable, optional
        A function ``extra_constraints(model, net)`` that adds your own linear constraints and costs to the Pyomo model
        of a stage.
    n_paths : int, default 50
        The number of paths to simulate for the result tables. A path is one random draw of the weather and the noises
        for every stage. With 0 the simulation is skipped.
    seed : int, default 0
        The seed of all random draws, both in the solution method and in the simulation.
    workers : int or concurrent.futures.Executor, optional
        The number of threads to use, or an executor such as that of a Dask cluster. The results do not depend on it. By
        default all work is done in the calling thread.
    progress : bool, optional
        Whether to show progress bars. By default they appear during long work on a terminal or in a notebook.

    Raises
    ------
    InputError
        If the study cannot be run as described. The message says where the fault is and how to correct it.
    SolveError
        If a stage has no optimal dispatch. If this happens while the policy is being computed, the net is left
        unchanged. If it happens later, the policy is kept on the net.

    Warns
    -----
    StudyWarning
        If an input or a result needs attention, for example if the method has not converged. The messages are also kept
        in ``net.res_sdp_warning``.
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
        contingencies=contingencies,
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
    end_value_eur_per_mwh: float | pd.DataFrame = 0,
    discount: float = 1.0,
    risk: CVaR | None = None,
    method: SDP | SDDP | None = None,
    formulation: str = "auto",
    contingencies: Contingencies = None,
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
    extended = extra_constraints is not None
    problem, advice = to_problem(net, stage_hours, all_profiles=extended, ac=formulation == "linear_ac")
    end_value = end_value_eur_per_mwh
    if isinstance(end_value, pd.DataFrame):
        end_value = end_cuts(end_value, Storages.of(problem))
    objective = checked_objective(horizon, end_value, discount, risk)
    settings = Settings(stage_hours, objective, formulation, extra_constraints)
    problem, left_out = secured(net, problem, settings, contingencies)
    advice += left_out
    saved = None
    earlier = None
    if resume or (isinstance(method, SDDP) and method.resume and len(problem.states)):
        saved = _earlier_run(net, problem, settings)
        earlier = _how_far_it_came(net, saved)
    chosen = choose_method(method, problem, objective, earlier)
    check_size(problem, n_paths, keeps_paths=False)
    check_count("seed", seed, 0)
    advice += settings.advice(problem)
    if settings.is_ac:
        problem = saved.problem if saved else linearised(problem, objective, settings.extension(net), progress)
        advice += advice_on_points(problem)
    _warn(advice)

    lengths = program_lengths(chosen, problem, extended)
    if n_paths:
        lengths |= problem.stage_lengths
    with executor_for(workers) as executor:
        engine = Engine(problem, lengths, formulation, settings.extension(net), executor)
        on_budgets = advice_on_budgets(engine, objective)
        _warn(on_budgets)
        run = _Run(net, engine, replace(settings, formulation=engine.formulation), chosen, advice + on_budgets)
        if saved is not None:
            check_constraints(saved, engine)
        try:
            run.train(earlier, seed, progress, checkpoint)
            simulation = run.simulate(n_paths, seed, progress) if n_paths else None
            run.look_for_faults()
            notes = run.write(simulation)
        except KeyboardInterrupt:
            if run.training is None:
                raise
            with uninterrupted():
                keeps_earlier = earlier is None and run.net_has_better_results()
                notes = [_EARLIER_KEPT] if keeps_earlier else run.write(None, _INTERRUPTED)
            _warn(notes)
            return False
        except BaseException as error:
            # A stage that training cannot solve is a fault of the study, so the policy so far is worth nothing.
            if run.training is not None and (run.is_trained or not isinstance(error, SolveError)):
                with uninterrupted():
                    run.write(None, _FAILED)
                error.add_note(_FAILED)
            raise
    _warn(notes)
    return True


def secured(
    net: pandapowerNet, problem: Problem, settings: Settings, contingencies: Contingencies
) -> tuple[Problem, list[str]]:
    """`problem` with any outages, and advice on those that are left out."""
    if contingencies is None:
        return problem, []
    settings.check_models_outages()
    branches, left_out = chosen_outages(net, Grid.of(problem), contingencies)
    return with_outages(net, problem, branches), left_out


def _earlier_run(net: pandapowerNet, problem: Problem, settings: Settings) -> Saved:
    """The policy on the net, which must stem from the same study and settings."""
    if "sdp_policy" not in net:
        raise InputError(
            "method: resume=True needs the policy of an earlier run, and the net has none. Leave out resume=True."
        )
    saved = load_policy(net)
    same_stages = np.array_equal(saved.problem.stage_edges, problem.stage_edges)
    same_outages = have_same_outages(saved.problem, problem)
    if not same_stages or not same_outages or not saved.settings.pose_the_problem_of(settings):
        raise InputError(
            "method: resume=True needs the settings of the earlier run. Use those in net.sdp_policy, or leave out "
            "resume=True."
        )
    return saved


def _how_far_it_came(net: pandapowerNet, saved: Saved) -> Earlier:
    summary = get_table(net, "res_sdp_summary")
    has_finished = summary.get("stopped_by", [Stop.UNFINISHED])[0] != Stop.UNFINISHED
    starts_alike = "sdp_mean_level" in net and np.allclose(
        saved.mean_states[0], saved.problem.states.initial, rtol=1e-9, atol=0
    )
    # Format 1 has no stopped_by, and its bounds are from a model that has since been corrected.
    bound = float(summary["expected_cost_eur"][0]) if has_finished and starts_alike else -np.inf
    return Earlier(saved.policy, bound if np.isfinite(bound) else -np.inf, has_finished)


class _Run:
    """A run and how far it has come, so that whatever stops it, its policy can be put on the net."""

    def __init__(self, net: pandapowerNet, engine: Engine, settings: Settings, method: Method, advice: list[str]):
        self._net = net
        self._engine = engine
        self._settings = settings
        self._method = method
        self._advice = advice
        self._baseline: Baseline | None = None
        self._remarks: list[str] = []
        self.training: Training | None = None
        self.is_trained = False

    def train(self, earlier: Earlier | None, seed: int, show: bool | None, save: Callable[[], None] | None) -> None:
        def checkpoint() -> None:
            if save is not None:
                self.write(None, _CHECKPOINT)
                save()

        checkpoints = Checkpoints(checkpoint)
        objective = self._settings.objective
        engine: Engine | None = self._engine
        n_retrainings = 0
        while engine is not None:
            self._baseline = find_baseline(engine, objective, seed, show)
            idle = None if self._baseline is None else self._baseline.costs
            for training in train(self._method, engine, objective, earlier, seed, show, idle):
                self._engine, self.training = engine, training
                checkpoints.make_if_due()
            engine = None if earlier else self._relinearised(n_retrainings)
            n_retrainings += 1
        self.is_trained = True
        checkpoint()

    def _relinearised(self, n_retrainings: int) -> Engine | None:
        """The engine to train again with, if the AC operating points have proved too far from the policy's path."""
        assert self.training is not None
        problem = self._engine.problem
        if not (self._settings.is_ac and problem.process.is_certain and len(problem.states)):
            return None
        if n_retrainings == _MOST_RETRAININGS or self.training.stop in (Stop.TIME_LIMIT, Stop.ITERATION_LIMIT):
            return None
        return about_own_path(self._engine, self.training.policy, moves_losses=n_retrainings == 0)

    def simulate(self, n_paths: int, seed: int, show: bool | None) -> Simulation:
        assert self.training is not None
        engine = self._engine
        if self.training.idle is None and len(Storages.of(engine.problem)):
            self.training = replace(self.training, idle=idle_costs(engine, self._settings.objective))
        simulation = simulate_run(engine, self.training, self._baseline, n_paths, seed, show)
        self.training = replace(self.training, idle=simulation.idle)
        return simulation

    def look_for_faults(self) -> None:
        """In the study's description, which only its solution shows."""
        assert self.training is not None
        self._remarks = flattery(self._engine, self.training)
        self._remarks += [] if self._baseline is None else self._baseline.warnings

    def net_has_better_results(self) -> bool:
        """Whether it holds a converged run of this very study, while this run has not converged."""
        assert self.training is not None
        if self.training.converged or not get_table(self._net, "res_sdp_summary").get("converged", [False])[0]:
            return False
        try:
            check_constraints(_earlier_run(self._net, self._engine.problem, self._settings), self._engine)
        except InputError:
            return False
        return True

    def write(self, simulation: Simulation | None, unfinished: str | None = None) -> list[str]:
        """Put the policy and any results on the net. Returns what to warn of."""
        assert self.training is not None
        problem = self._engine.problem
        mean_states = [problem.states.initial] * (problem.n_stages + 1)
        if simulation is not None:
            mean_states = simulation.statistics.mean_states
        mark = constraints_mark(self._engine)
        constraints = None if mark is None else mark.value
        saved = Saved(problem, self._settings, self.training.policy, np.array(mean_states), constraints)
        return write_results(self._net, saved, self.training, simulation, self._advice, self._remarks, unfinished)


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=4)
