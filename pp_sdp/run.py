"""`run_sdp` goes from net to problem to solution to result tables."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.outages import Contingencies, chosen_outages, have_same_outages, with_outages
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, SolveError, StudyWarning
from pp_sdp.inputs.tables import get_table
from pp_sdp.interrupts import Checkpoints, uninterrupted
from pp_sdp.methods.settings import SDDP, SDP
from pp_sdp.methods.stopping import Stop
from pp_sdp.methods.task import WarmStart
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.end_value import end_cuts
from pp_sdp.policy.risk import CVaR
from pp_sdp.policy.settings import ExtraConstraints, Settings, check_formulation, checked_objective
from pp_sdp.progress import progress_bars
from pp_sdp.results.tables import write_results
from pp_sdp.saved.policy import Saved, check_constraints, load_policy
from pp_sdp.solver.workers import Workers, executor_for
from pp_sdp.study.advice import advice_before_training
from pp_sdp.study.price_noise import advice_on_price_noise
from pp_sdp.study.solution import Solution
from pp_sdp.study.solve import Options, Study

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
    run_study(**locals())


def run_study(
    net: pandapowerNet, *, checkpoint: Callable[[], None] | None = None, resume: bool = False, **given: Any
) -> bool:
    """Do as `run_sdp` with its `given` arguments, and return False if Ctrl-C cut the run short.

    `checkpoint` is called with the policy so far on the net: at intervals in a long training, and at its end.
    `resume` goes on from the policy on the net, whichever method made it.
    """
    arguments = with_defaults(given)
    problem, settings, advice = read_study(net, arguments)
    method = arguments["method"]
    earlier = None
    if resume or (isinstance(method, SDDP) and method.resume and len(problem.states)):
        earlier = _earlier_run(net, problem, settings)
    with executor_for(arguments["workers"]) as executor, progress_bars(arguments["progress"]):
        if earlier is not None and settings.is_ac:
            problem = earlier.problem  # it has the operating points
        options = Options(method, arguments["n_paths"], arguments["seed"], executor)
        warm_start = None if earlier is None else _warm_start(net, earlier)
        study = Study(problem, settings, options, warm_start=warm_start)
        advice += advice_before_training(study.engine, settings)
        _warn(advice)
        if earlier is not None:
            check_constraints(earlier, study.engine)
        run = _Run(net, settings, advice)
        try:
            notes = run.finish(study, checkpoint)
        except KeyboardInterrupt:
            if run.solution is None:
                raise
            with uninterrupted():
                keeps_earlier = earlier is None and run.net_has_better_results()
                notes = [_EARLIER_KEPT] if keeps_earlier else run.write_policy(_INTERRUPTED)
            _warn(notes)
            return False
        except BaseException as error:
            # A stage that training cannot solve is a fault of the study, so the policy so far is worth nothing.
            if run.solution is not None and (run.solution.is_trained or not isinstance(error, SolveError)):
                with uninterrupted():
                    run.write_policy(_FAILED)
                error.add_note(_FAILED)
            raise
    _warn(notes)
    return True


def with_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """Return every keyword argument of `run_sdp`. Raise a TypeError if one is given that it does not have."""
    arguments = inspect.signature(run_sdp).bind_partial(**given)
    arguments.apply_defaults()
    return arguments.arguments


def read_study(net: pandapowerNet, arguments: dict[str, Any]) -> tuple[Problem, Settings, list[str]]:
    """Return the problem and the settings that a net and all arguments of `run_sdp` describe, and advice on them."""
    stage_hours = arguments["stage_hours"]
    formulation = arguments["formulation"]
    constraints = arguments["extra_constraints"]
    contingencies = arguments["contingencies"]
    check_formulation(formulation, contingencies)
    problem, advice = to_problem(net, stage_hours, all_profiles=constraints is not None, ac=formulation == "linear_ac")
    end_value = arguments["end_value_eur_per_mwh"]
    if isinstance(end_value, pd.DataFrame):
        end_value = end_cuts(end_value, Storages.of(problem))
    objective = checked_objective(
        problem.n_stages, arguments["horizon"], end_value, arguments["discount"], arguments["risk"]
    )
    settings = Settings(stage_hours, objective, formulation, constraints).bound_to(net)
    if contingencies is not None:
        branches, left_out = chosen_outages(net, Grid.of(problem), contingencies)
        problem = with_outages(net, problem, branches)
        advice += left_out
    return problem, settings, advice


def _earlier_run(net: pandapowerNet, problem: Problem, settings: Settings) -> Saved:
    """Return the policy on the net, which must stem from the same study and settings."""
    if "sdp_policy" not in net:
        raise InputError(
            "method: resume=True needs the policy of an earlier run, and the net has none. Leave out resume=True."
        )
    saved = load_policy(net)
    same_stages = np.array_equal(saved.problem.stage_edges, problem.stage_edges)
    same_outages = have_same_outages(saved.problem, problem)
    if not same_stages or not same_outages or not saved.settings.is_equivalent_to(settings):
        raise InputError(
            "method: resume=True needs the settings of the earlier run. Use those in net.sdp_policy, or leave out "
            "resume=True."
        )
    return saved


def _warm_start(net: pandapowerNet, saved: Saved) -> WarmStart:
    summary = get_table(net, "res_sdp_summary")
    has_finished = summary.get("stopped_by", [Stop.UNFINISHED])[0] != Stop.UNFINISHED
    starts_alike = "sdp_mean_level" in net and np.allclose(
        saved.mean_states[0], saved.problem.states.initial, rtol=1e-9, atol=0
    )
    # Format 1 has no stopped_by, and its bounds are from a model that has since been corrected.
    bound = float(summary["expected_cost_eur"][0]) if has_finished and starts_alike else -np.inf
    return WarmStart(saved.policy, bound if np.isfinite(bound) else -np.inf, has_finished)


@dataclass
class _Run:
    """Track how far a run has come, so that whatever stops it, its policy can be put on the net."""

    net: pandapowerNet
    settings: Settings
    advice: list[str]
    solution: Solution | None = None  # the latest, without its simulation

    def finish(self, study: Study, save: Callable[[], None] | None) -> list[str]:
        """Solve the study, put its results on the net, and return what to warn of."""

        def checkpoint() -> None:
            if save is not None:
                self.write_policy(_CHECKPOINT)
                save()

        checkpoints = Checkpoints(checkpoint)
        for solution in study.steps():
            if solution.simulation is not None:
                break
            self.solution = solution
            if solution.is_trained:
                checkpoint()
            else:
                checkpoints.make_if_due()
        remarks = advice_on_price_noise(solution, self.settings)
        return write_results(self.net, self.settings, solution, self.advice, remarks)

    def write_policy(self, status: str) -> list[str]:
        """Put the policy so far on the net, and return what to warn of."""
        assert self.solution is not None
        return write_results(self.net, self.settings, self.solution, self.advice, [], status)

    def net_has_better_results(self) -> bool:
        """Tell whether the net holds a converged run of this very study, while this run has not converged."""
        assert self.solution is not None
        if self.solution.training.converged or not get_table(self.net, "res_sdp_summary").get("converged", [False])[0]:
            return False
        try:
            check_constraints(_earlier_run(self.net, self.solution.problem, self.settings), self.solution.engine)
        except InputError:
            return False
        return True


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=4)
