"""Find the best size of a storage."""

import copy
import inspect
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.size_search import SizeSearch
from pp_sdp.analysis.values import storage_position
from pp_sdp.checks import Range, check_count
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.inputs.elements import set_storage
from pp_sdp.inputs.reserve import withdraw_from_reserves
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.outflow import Outflows
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import HOURS_PER_YEAR, Settings
from pp_sdp.progress import progress_bars
from pp_sdp.results.tables import write_results
from pp_sdp.run import read_study, run_sdp, with_defaults
from pp_sdp.solver.workers import executor_for
from pp_sdp.study.advice import advice_before_training
from pp_sdp.study.price_noise import advice_on_price_noise
from pp_sdp.study.solution import Solution
from pp_sdp.study.solve import Options, solve

_PLACE = "size_storage"
_HIGHEST = Range("a number above 0", 0, open_low=True, infinite=True)
_COST = Range("a yearly cost from 0 to 1e12 EUR", 0, 1e12)
_TOO_OFTEN = 1.1  # February is that much shorter than the mean month
_NEXT_TO_NOTHING = 1e-4  # of the given capacity
_STEP = 0.02  # of a size, for a slope by differences


def size_storage(
    net: pandapowerNet,
    storage: int,
    *,
    eur_per_mwh_year: float,
    eur_per_mw_year: float,
    max_e_mwh: float = np.inf,
    max_power_mw: float = np.inf,
    **settings: Any,
) -> pd.DataFrame:
    """Find the energy capacity and power rating at which a storage's yearly saving most exceeds its yearly cost.

    The search starts from the storage's present size and solves the study about ten times, or three times as often with
    ``extra_constraints``, which may depend on the size. At every size, ``min_e_mwh`` keeps its share of the capacity.
    On a finite or discounted horizon the storage starts at that lowest level. Charging and discharging get the same
    power limit, except that a limit of 0 stays 0.

    Parameters
    ----------
    net : pandapowerNet
        The net. It need not have been solved, and it is not changed.
    storage : int
        The index in ``net.storage`` of the storage to size.
    eur_per_mwh_year : float
        The annualised cost of energy capacity, in EUR per MWh and year.
    eur_per_mw_year : float
        The annualised cost of power rating, in EUR per MW and year.
    max_e_mwh : float, optional
        The largest capacity that may be built, in MWh. By default there is no limit. If the storage does not affect the
        prices, its benefit can grow without bound, so give this limit or `max_power_mw`.
    max_power_mw : float, optional
        The largest power rating that may be built, in MW. By default there is no limit.
    **settings
        Keyword arguments that are passed on to `run_sdp`, such as ``horizon`` or ``stage_hours``.

    Returns
    -------
    DataFrame
        One row per size that was tried, with the best first. The columns are ``max_e_mwh``, ``power_mw`` and
        ``net_benefit_eur_per_year``, which is the saving minus the cost of the storage. One row has the size 0, which
        stands for building nothing.

    Warns
    -----
    StudyWarning
        If the search ends while another size may still be better.
    """
    costs = {"eur_per_mwh_year": eur_per_mwh_year, "eur_per_mw_year": eur_per_mw_year}
    prices = np.array([_COST.check(f"{_PLACE}: {name}", value) for name, value in costs.items()])
    limits = {"max_e_mwh": max_e_mwh, "max_power_mw": max_power_mw}
    largest = np.array([_HIGHEST.check(f"{_PLACE}: {name}", value) for name, value in limits.items()])
    arguments = _checked_arguments(settings)
    with executor_for(arguments["workers"]) as executor, progress_bars(arguments["progress"]):
        study = _Study(net, storage, arguments, executor)
        size: np.ndarray | None = np.minimum(study.given_size, largest)
        search = SizeSearch(np.asarray(size), largest, prices)
        best = study.without
        while size is not None:
            trial, saving, slopes = study.try_size(size)
            search.add(size, saving, slopes)
            best = trial if search.best_size is size else best
            size = search.next_size()
        messages = best.warnings() + [f"{_PLACE}: {advice}" for advice in search.advice()]
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=2)
    table = pd.DataFrame(search.sizes, columns=["max_e_mwh", "power_mw"])
    table["net_benefit_eur_per_year"] = search.benefits
    return table.sort_values("net_benefit_eur_per_year", ascending=False, kind="stable", ignore_index=True)


def _checked_arguments(settings: dict[str, Any]) -> dict[str, Any]:
    """Return all arguments of `run_sdp`."""
    if unknown := set(settings) - set(inspect.signature(run_sdp).parameters):
        raise TypeError(f"{_PLACE}() got an unexpected keyword argument {unknown.pop()!r}")
    arguments = with_defaults({"progress": False} | settings)
    if isinstance(arguments["end_value_eur_per_mwh"], pd.DataFrame):
        raise InputError(
            f"{_PLACE}: an end value from another run holds for one size only. Give a number as end_value_eur_per_mwh."
        )
    check_count(f"{_PLACE}: n_paths", arguments["n_paths"], 1)
    return arguments


@dataclass(frozen=True, eq=False)
class _Trial:
    """A trial is the study, solved with the storage at one size."""

    net: pandapowerNet
    settings: Settings
    advice: list[str]
    solution: Solution

    @property
    def cost(self) -> float:
        """Return the cost of one pass."""
        return self.solution.training.cost / self.settings.objective.horizon.passes_in_cost

    def warnings(self) -> list[str]:
        """Return what `run_sdp` would warn of."""
        advice = self.advice + advice_before_training(self.solution.engine, self.settings)
        remarks = advice_on_price_noise(self.solution, self.settings)
        return advice + write_results(self.net, self.settings, self.solution, advice, remarks)


class _Study:
    """Solve copies of the net with one storage at any size."""

    def __init__(self, net: pandapowerNet, storage: int, arguments: dict[str, Any], executor: Executor | None) -> None:
        problem, settings, _ = read_study(net, arguments)
        storages = Storages.of(problem)
        self._own = storage_position(problem, storage)
        units = Units.of(problem)
        limits = {"charge_mw": units.max_mw, "discharge_mw": units.min_mw}
        unit = storages.unit[self._own]
        if any(limit.driver[unit] for limit in limits.values()):
            raise InputError(f"{_PLACE}: the power limits of storage {storage} are linked. Remove those links.")
        powers = {name: abs(limit.scale[unit]) for name, limit in limits.items() if limit.scale[unit]}
        capacity = storages.max_e_mwh[self._own]
        power = max(powers.values(), default=np.inf)
        if not capacity:
            raise InputError(f"{_PLACE}: storage {storage} has no capacity. Give it a first guess with set_storage.")
        self.given_size = np.array([capacity, power if np.isfinite(power) else capacity / problem.step_hours])
        self._powers = list(powers or limits)
        self._lowest_share = storages.min_e_mwh[self._own] / capacity
        self._initial_share = storages.initial_mwh[self._own] / capacity
        if not settings.objective.horizon.forgets_start and self._initial_share > self._lowest_share:
            self._initial_share = self._lowest_share
            message = (
                f"{_PLACE}: every size starts empty, whatever the soc_percent of storage {storage}. On this horizon "
                "the energy in a new storage would count as free energy each time the profiles repeat, and overstate "
                "the saving."
            )
            warnings.warn(message, StudyWarning, stacklevel=3)
        self._passes_per_year = HOURS_PER_YEAR / problem.hours
        _warn_of_peak_periods(problem)
        self._net = net
        self._process = problem.process
        self._storage = storage
        self._arguments = arguments
        self._executor = executor
        self._has_constraints = settings.extra_constraints is not None
        self.without = self._solve(self._without_storage(problem), n_paths=0)

    def try_size(self, size: np.ndarray) -> tuple[_Trial, float, np.ndarray]:
        """Return the trial, the saving in a year, and its slopes in the energy and the power."""
        trial = self._solve(self._resized(size), self._arguments["n_paths"])
        slopes = self._slopes_by_differences(size, trial) if self._has_constraints else self._slopes_by_duals(trial)
        return trial, self._passes_per_year * (self.without.cost - trial.cost), self._passes_per_year * slopes

    def _slopes_by_duals(self, trial: _Trial) -> np.ndarray:
        simulation = trial.solution.simulation
        assert simulation is not None and simulation.earnings is not None
        energy_value = (1 - self._lowest_share) * simulation.earnings.energy_value.mean(axis=0)[self._own]
        return np.array([energy_value, simulation.earnings.power_value.mean(axis=0)[self._own]])

    def _slopes_by_differences(self, size: np.ndarray, trial: _Trial) -> np.ndarray:
        """Try two larger sizes, since the duals miss how a user's constraints change with the size.

        The second step starts where the first ends. If energy and power limit the saving together, neither alone gains.
        """
        step = _STEP * size
        with_more_energy = self._solve(self._resized(size + step * [1, 0]), n_paths=0)
        with_more_of_both = self._solve(self._resized(size + step), n_paths=0)
        return -np.diff([trial.cost, with_more_energy.cost, with_more_of_both.cost]) / step

    def _without_storage(self, problem: Problem) -> pandapowerNet:
        net = copy.deepcopy(self._net)
        withdraw_from_reserves(net, "storage", self._storage)
        if self._has_constraints:  # they may name the storage, and divide by its capacity
            self._resize(net, np.array([_NEXT_TO_NOTHING * self.given_size[0], 0]))
        elif self._own in Cascades.of(problem).members or self._own in Outflows.of(problem).storage:
            set_storage(net, self._storage, 0, min_e_mwh=0, charge_mw=0, discharge_mw=0)  # the river still flows
        else:
            net.storage.loc[self._storage, "in_service"] = False
        return net

    def _resized(self, size: np.ndarray) -> pandapowerNet:
        net = copy.deepcopy(self._net)
        self._resize(net, size)
        return net

    def _resize(self, net: pandapowerNet, size: np.ndarray) -> None:
        levels = {"min_e_mwh": self._lowest_share * size[0], "soc_percent": 100 * self._initial_share}
        set_storage(net, self._storage, size[0], **levels, **dict.fromkeys(self._powers, size[1]))

    def _solve(self, net: pandapowerNet, n_paths: int) -> _Trial:
        problem, settings, advice = read_study(net, self._arguments)
        if problem.process.names == self._process.names:  # a saving must not come from a change in the noises' points
            problem = replace(problem, process=self._process)
        options = Options(self._arguments["method"], n_paths, self._arguments["seed"], self._executor)
        return _Trial(net, settings, advice, solve(problem, settings, options))


def _warn_of_peak_periods(problem: Problem) -> None:
    """Warn if a year of passes pays too many peak charges, as each is due in full for any part of its period."""
    tariffs = Tariffs.of(problem)
    for number in np.flatnonzero(tariffs.has_peak):
        charges_per_year = len(set(tariffs.periods[number])) * HOURS_PER_YEAR / problem.hours
        due_per_year = {"month": 12, "year": 1}.get(tariffs.period_lengths[number], np.inf)
        if charges_per_year > _TOO_OFTEN * due_per_year:
            message = (
                f"{_PLACE}: the study covers only parts of its peak periods, so a year of it pays the peak charge "
                f"{charges_per_year:.3g} times and not {due_per_year}. Cover whole periods, or scale peak_eur_per_mw."
            )
            warnings.warn(message, StudyWarning, stacklevel=4)
