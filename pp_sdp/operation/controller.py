"""Run the policy as a pandapower controller, for the AC power flow in `run_timeseries`."""

import warnings
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller

from pp_sdp.analysis.paths import Paths
from pp_sdp.analysis.simulation import simulate
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.inputs.tables import link_columns, texts
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.reading import time_index
from pp_sdp.saved.policy import load_policy

_DISPATCHED = ("load", "sgen", "gen", "storage")
_REACTIVE = ("load", "sgen", "storage")
_LEFT = ("motor", "shunt", "ward", "xward", "asymmetric_load", "asymmetric_sgen")


@dataclass(eq=False)
class _Schedule:
    """A schedule says what to write on one path: by table and column, a row a step and a column a label."""

    values: dict[tuple[str, str], pd.DataFrame]
    times: pd.DatetimeIndex
    policy: pd.DataFrame
    last_step: int = -1


class PolicyControl(Controller):
    """This pandapower controller applies the policy's dispatch in ``run_timeseries``.

    The controller follows one path, and the time steps of the time series are those of the study. Before each power
    flow it writes ``p_mw`` of the loads, static generators, generators, storages and DC lines, and the ``soc_percent``
    that each storage has at the end of the step. It also writes ``q_mvar`` as the ``"linear_ac"`` formulation models
    it, unless a ``ConstControl`` sets that value. Once a step's results have been logged, it restores the original
    values, because the element tables describe the study.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. The controller adds itself to ``net.controller``.
    observed : DataFrame, optional
        Observed values of the noises to replay, with one row per stage or per time step and one column per noise, as in
        `simulate`. By default a random path is drawn.
    seed : int, default 0
        The seed of the random path, which is the first path that `simulate` draws with this seed. It is not used if
        `observed` is given.
    extra_constraints : callable, optional
        The function that was given to `run_sdp` as `extra_constraints`. A saved net cannot hold a function, so pass it
        again if the net was solved in another Python process.
    """

    json_excludes: ClassVar = [*Controller.json_excludes, "_schedule", "_constraints"]
    data_source = None  # run_timeseries looks for one when it is given no time steps
    _schedule: _Schedule | None = None
    _constraints: ExtraConstraints | None = None

    def __init__(
        self,
        net: pandapowerNet,
        *,
        observed: pd.DataFrame | None = None,
        seed: int = 0,
        extra_constraints: ExtraConstraints | None = None,
    ) -> None:
        if observed is not None and not isinstance(observed, pd.DataFrame):
            raise InputError("PolicyControl: give observed as one DataFrame, with a column for each noise.")
        paths = simulate(net, n_paths=1, seed=seed, observed=observed, extra_constraints=extra_constraints)
        warn_of_unwritten(load_policy(net).problem, "PolicyControl")
        # Ahead of the ConstControls, so that theirs is the last word on reactive power. Anything but a dict turns
        # recycling off, and pandapower cannot read an Excel file in which it is False.
        super().__init__(net, order=-2, level=-1, initial_run=False, recycle="never")
        self.observed = None if observed is None else paths.observed.to_dict("list")
        self.seed, self.applied = int(seed) if observed is None else 0, False
        self.study_values: list[list] = []  # what the set points have replaced: table, column, labels and values
        self._constraints = extra_constraints

    def time_step(self, net: pandapowerNet, time: Any) -> None:
        """Write the set points of one time step to the net. pandapower calls this at the start of each step.

        Parameters
        ----------
        net : pandapowerNet
            The net of the time series.
        time : int or time stamp
            The number of the time step, counted from 0, or its time.
        """
        self.restore_init_state(net)
        schedule = self._schedule
        # Going back in time starts a new run, and the net may have changed since the last.
        if (
            schedule is None
            or schedule.policy is not net.get("sdp_policy")
            or _step(schedule, time) <= schedule.last_step
        ):
            paths = simulate(
                net, n_paths=1, seed=self.seed, observed=self.observed, extra_constraints=self._constraints
            )
            schedule = self._schedule = _schedule(net, paths)
        schedule.last_step, self.applied = _step(schedule, time), False
        for (element, column), values in schedule.values.items():
            labels = values.columns.tolist()
            self.study_values.append([element, column, labels, net[element].loc[labels, column].tolist()])
            net[element].loc[labels, column] = values.iloc[schedule.last_step].to_numpy()

    def is_converged(self, net: pandapowerNet) -> bool:
        """Tell pandapower's control loop whether this controller has finished with the current time step.

        Parameters
        ----------
        net : pandapowerNet
            The net of the time series.

        Returns
        -------
        bool
            True once `control_step` has been called in this time step.
        """
        return self.applied

    def control_step(self, net: pandapowerNet) -> None:
        """Mark the set points as applied. pandapower's control loop calls this and then runs the power flow.

        Parameters
        ----------
        net : pandapowerNet
            The net of the time series.
        """
        self.applied = True

    def finalize_step(self, net: pandapowerNet, time: Any) -> None:
        """Restore the original values in the element tables. pandapower calls this at the end of each time step.

        Parameters
        ----------
        net : pandapowerNet
            The net of the time series.
        time : int or time stamp
            The time step that has ended.
        """
        self.restore_init_state(net)

    def restore_init_state(self, net: pandapowerNet) -> None:
        """Restore the values in the element tables that the set points have replaced.

        Call this yourself if an error stops the time series in the middle of a step.

        Parameters
        ----------
        net : pandapowerNet
            The net of the time series.
        """
        while self.study_values:
            element, column, labels, values = self.study_values.pop()
            net[element].loc[labels, column] = np.array(values, dtype=float)


def _step(schedule: _Schedule, time: Any) -> int:
    times = schedule.times
    if isinstance(time, Integral) and 0 <= int(time) < len(times):
        return int(time)
    if isinstance(time, datetime | np.datetime64) and time in times:
        return times.get_loc(time)
    raise InputError(
        f"PolicyControl: the study has no time step {time}. Give time_steps from 0 to {len(times) - 1}, "
        f"or its times from {times[0]} on."
    )


def _schedule(net: pandapowerNet, paths: Paths) -> _Schedule:
    return _Schedule(set_points(net, paths), time_index(net, load_policy(net).problem.times), net.sdp_policy)


def set_points(net: pandapowerNet, paths: Paths) -> dict[tuple[str, str], pd.DataFrame]:
    """Return what makes the power flow follow one path: by table and column, a row a step and a column a label."""
    problem = load_policy(net).problem
    live = {
        part: [label for name, label in Units.of(problem).keys if name == part] for part in (*_DISPATCHED, "dcline")
    }
    values: dict[tuple[str, str], pd.DataFrame] = {}
    q_mvar = _reactive_powers(net, paths)
    for element in (element for element in _DISPATCHED if live[element]):
        p_mw = paths.table(element, "p_mw")[live[element]]
        values |= _set_points(element, net[element].loc[live[element]], p_mw, q_mvar.get(element, {}))
    if len(Storages.of(problem)):
        values["storage", "soc_percent"] = paths.table("storage", "soc_percent")[Storages.of(problem).labels]
    if live["dcline"]:
        start, end = (paths.table("dcline", name)[live["dcline"]] for name in ("p_from_mw", "p_to_mw"))
        values["dcline", "p_mw"] = start.where(start >= end, -end)  # pandapower takes the sending end's power
    return values


def _reactive_powers(net: pandapowerNet, paths: Paths) -> dict[str, dict[int, np.ndarray]]:
    """Return the Mvar at each step by table and label: those of an AC dispatch, or else those that are linked."""
    saved = load_policy(net)
    tables = [name for name in _REACTIVE if len(net[name])]
    if saved.settings.is_ac:
        return {name: {label: q.to_numpy() for label, q in paths.table(name, "q_mvar").items()} for name in tables}
    found: dict[str, dict[int, np.ndarray]] = {name: {} for name in tables}
    if not any(any(texts(net[name], column)) for name in tables for column in link_columns("q_mvar")[:2]):
        return found
    try:
        problem = to_problem(net, saved.settings.stage_hours, ac=True)[0]
    except InputError as error:
        message = f"The links of q_mvar are not followed, since the net's AC data cannot be read: {error}"
        warnings.warn(message, StudyWarning, stacklevel=2)
        return found
    # A noise that only reactive power follows was not drawn, and takes its mean.
    means = [problem.process.mean(stage) for stage in range(problem.n_stages)]
    noise = pd.DataFrame(means, columns=list(problem.process.names))
    noise.update(paths.observed.loc[0])
    steps = np.arange(len(problem.times))
    drivers = problem.drivers.at(steps[None], noise.to_numpy(dtype=float)[None, problem.stage_of(steps)])
    set_mvar = Reactive.of(problem).set_mvar
    q_mvar = set_mvar.at(drivers.power[0])
    for unit in np.flatnonzero(set_mvar.driver):
        name, label = Units.of(problem).keys[unit]
        found[name][label] = q_mvar[:, unit]
    return found


def _set_points(
    element: str, table: pd.DataFrame, p_mw: pd.DataFrame, known_mvar: dict[int, np.ndarray]
) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the columns that make the power flow see these powers, which it multiplies by the scaling."""
    scaling = table["scaling"].astype(float).fillna(0)
    usable = scaling.replace(0, 1)
    values = {"p_mw": p_mw / usable}
    if (scaling == 0).any():  # a controllable element is dispatched whatever its scaling
        values["scaling"] = 0 * p_mw + usable
    if element in ("load", "sgen"):
        rated, q_mvar = table["p_mw"].astype(float), table["q_mvar"].astype(float)
        values["q_mvar"] = (values["p_mw"] / rated.replace(0, np.nan)).fillna(scaling / usable) * q_mvar
    elif known_mvar:
        values["q_mvar"] = 0 * p_mw + table["q_mvar"].astype(float)
    for label in table.index.intersection(list(known_mvar)):
        values["q_mvar"][label] = known_mvar[label] / usable[label]
    return {(element, column): frame for column, frame in values.items()}


def warn_of_unwritten(problem: Problem, caller: str) -> None:
    varying = (Units.of(problem).keys[unit][0] for unit in np.flatnonzero(Units.of(problem).max_mw.driver))
    if left := sorted(set(varying) & set(_LEFT)):
        message = (
            f"{caller} does not write to net.{left[0]}, so the power flow uses the values in that table and ignores "
            "their links."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)
