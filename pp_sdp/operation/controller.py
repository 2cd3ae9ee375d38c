"""The policy as a pandapower controller, for the AC power flow in `run_timeseries`."""

import warnings
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller

from pp_sdp.analysis.simulation import simulate
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.reading import time_index
from pp_sdp.results.saved import load_policy
from pp_sdp.simulation.paths import Paths

_DISPATCHED = ("load", "sgen", "gen", "storage")
_LEFT = ("motor", "shunt", "ward", "xward", "asymmetric_load", "asymmetric_sgen")


@dataclass(eq=False)
class _Schedule:
    """What to write on one path: by table and column, a row a step and a column a label."""

    values: dict[tuple[str, str], pd.DataFrame]
    times: pd.DatetimeIndex
    policy: pd.DataFrame
    last_step: int = -1


class PolicyControl(Controller):
    """Runs the policy along one path inside pandapower's ``run_timeseries``, whose time steps are those of the study.

    For each power flow it writes ``p_mw`` of loads, sgens, gens, storages and DC lines, and the storages'
    ``soc_percent`` at the step's end. Loads and sgens keep the power factor of their tables, unless a ConstControl
    sets their ``q_mvar``. Once the step's results are logged it puts the tables back, since they describe the study.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`. The controller adds itself to ``net.controller``.
    observed : DataFrame, optional
        The path to replay, as in `simulate`.
    seed : int
        Without `observed`, the path is the first that `simulate` draws with this seed.
    extra_constraints : function(model, net), optional
        Those of the run. Needed only if the net was solved by another Python process. A file does not keep them.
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
        _warn_of_unwritten(load_policy(net).problem)
        # Ahead of the ConstControls, so that theirs is the last word on reactive power. Anything but a dict turns
        # recycling off, and pandapower cannot read an Excel file in which it is False.
        super().__init__(net, order=-2, level=-1, initial_run=False, recycle="never")
        self.observed = None if observed is None else paths.observed.to_dict("list")
        self.seed, self.applied = int(seed) if observed is None else 0, False
        self.study_values: list[list] = []  # what the set points have replaced: table, column, labels and values
        self._constraints = extra_constraints

    def time_step(self, net: pandapowerNet, time: Any) -> None:
        """Write the set points of a step, given by its number or its time."""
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
        return self.applied

    def control_step(self, net: pandapowerNet) -> None:
        self.applied = True

    def finalize_step(self, net: pandapowerNet, time: Any) -> None:
        self.restore_init_state(net)

    def restore_init_state(self, net: pandapowerNet) -> None:
        """Put the study's values back. Call it yourself if an error stops the time series."""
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
    problem = load_policy(net).problem
    live = {
        part: [label for name, label in Units.of(problem).keys if name == part] for part in (*_DISPATCHED, "dcline")
    }
    values: dict[tuple[str, str], pd.DataFrame] = {}
    for element in (element for element in _DISPATCHED if live[element]):
        values |= _set_points(element, net[element].loc[live[element]], paths.table(element, "p_mw")[live[element]])
    if len(Storages.of(problem)):
        values["storage", "soc_percent"] = paths.table("storage", "soc_percent")[Storages.of(problem).labels]
    if live["dcline"]:
        start, end = (paths.table("dcline", name)[live["dcline"]] for name in ("p_from_mw", "p_to_mw"))
        values["dcline", "p_mw"] = start.where(start >= end, -end)  # pandapower takes the sending end's power
    return _Schedule(values, time_index(net, problem.times), net.sdp_policy)


def _set_points(element: str, table: pd.DataFrame, p_mw: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
    """The columns that make the power flow see `p_mw`, which it multiplies by the scaling."""
    scaling = table["scaling"].astype(float).fillna(0)
    usable = scaling.replace(0, 1)
    values = {"p_mw": p_mw / usable}
    if (scaling == 0).any():  # a controllable element is dispatched whatever its scaling
        values["scaling"] = 0 * p_mw + usable
    if element in ("load", "sgen"):
        rated, q_mvar = table["p_mw"].astype(float), table["q_mvar"].astype(float)
        values["q_mvar"] = (values["p_mw"] / rated.replace(0, np.nan)).fillna(scaling / usable) * q_mvar
    return {(element, column): frame for column, frame in values.items()}


def _warn_of_unwritten(problem: Problem) -> None:
    varying = (Units.of(problem).keys[unit][0] for unit in np.flatnonzero(Units.of(problem).max_mw.driver))
    if left := sorted(set(varying) & set(_LEFT)):
        message = (
            f"PolicyControl does not write to net.{left[0]}, so the power flow takes its table values, not its links."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)
