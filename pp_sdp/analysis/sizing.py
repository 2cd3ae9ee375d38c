"""The best size of a storage."""

import copy
import inspect
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.size_search import SizeSearch
from pp_sdp.analysis.values import storage_position
from pp_sdp.checks import NON_NEGATIVE, Range, check_count
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.inputs.elements import set_storage
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.outflow import Outflows
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import HOURS_PER_YEAR
from pp_sdp.run import run_sdp, run_study
from pp_sdp.saved.policy import load_policy

_PLACE = "size_storage"
_HIGHEST = Range("a number above 0", 0, open_low=True, infinite=True)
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
    prices = np.array([NON_NEGATIVE.check(f"{_PLACE}: {name}", value) for name, value in costs.items()])
    limits = {"max_e_mwh": max_e_mwh, "max_power_mw": max_power_mw}
    largest = np.array([_HIGHEST.check(f"{_PLACE}: {name}", value) for name, value in limits.items()])
    study = _Study(net, storage, settings)
    first = np.minimum(study.given_size, largest)
    search = SizeSearch(first, largest, prices)
    size: np.ndarray | None = first
    while size is not None:
        search.add(size, *study.saving(size))
        size = search.next_size()
    doubt = search.doubt()
    for message in study.warnings_at(search.best_size) + ([f"{_PLACE}: {doubt}"] if doubt else []):
        warnings.warn(message, StudyWarning, stacklevel=2)
    table = pd.DataFrame(search.sizes, columns=["max_e_mwh", "power_mw"])
    table["net_benefit_eur_per_year"] = search.benefits
    return table.sort_values("net_benefit_eur_per_year", ascending=False, kind="stable", ignore_index=True)


class _Study:
    """A copy of the net, run with one storage at any size."""

    def __init__(self, net: pandapowerNet, storage: int, settings: dict[str, Any]) -> None:
        if unknown := set(settings) - set(inspect.signature(run_sdp).parameters):
            raise TypeError(f"{_PLACE}() got an unexpected keyword argument {unknown.pop()!r}")
        if isinstance(settings.get("end_value_eur_per_mwh"), pd.DataFrame):
            raise InputError(
                f"{_PLACE}: an end value from another run holds for one size only. Give a number as "
                "end_value_eur_per_mwh."
            )
        check_count(f"{_PLACE}: n_paths", settings.get("n_paths", 1), 1)
        problem = to_problem(net, settings.get("stage_hours", 3))[0]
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
        settles = settings.get("horizon", "infinite") == "infinite" and settings.get("discount", 1) == 1
        if not settles and self._initial_share > self._lowest_share:
            self._initial_share = self._lowest_share
            message = (
                f"{_PLACE}: every size starts empty, whatever the soc_percent of storage {storage}. On this horizon "
                "the energy in a new storage would count as free energy each time the profiles repeat, and overstate "
                "the saving."
            )
            warnings.warn(message, StudyWarning, stacklevel=3)
        self._passes_per_year = HOURS_PER_YEAR / problem.hours
        _warn_of_peak_periods(problem)
        self._net = copy.deepcopy(net)
        self._storage = storage
        self._settings: dict[str, Any] = {"progress": False} | settings
        self._warnings: dict[bytes, list[str]] = {}
        self._has_constraints = settings.get("extra_constraints") is not None

        without = copy.deepcopy(net)
        if self._has_constraints:
            # They may name the storage, and divide by its capacity.
            self._resize(without, np.array([_NEXT_TO_NOTHING * capacity, 0]))
        elif self._own in Cascades.of(problem).members or self._own in Outflows.of(problem).storage:
            set_storage(without, storage, 0, min_e_mwh=0, charge_mw=0, discharge_mw=0)  # the river still flows
        else:
            without.storage.loc[storage, "in_service"] = False
        self._cost_without = self._cost(without, np.zeros(2), n_paths=0)

    def saving(self, size: np.ndarray) -> tuple[float, np.ndarray]:
        """For a year, with its slopes in the energy and the power."""
        cost = self._cost_at(size)
        slopes = self._slopes_by_differences(size, cost) if self._has_constraints else self._slopes_by_duals()
        return self._passes_per_year * (self._cost_without - cost), self._passes_per_year * slopes

    def warnings_at(self, size: np.ndarray) -> list[str]:
        return self._warnings[size.tobytes()]

    def _slopes_by_duals(self) -> np.ndarray:
        """Of the last run."""
        row = self._net.res_sdp_earnings.iloc[self._own]
        return np.array([(1 - self._lowest_share) * row["energy_value_eur_per_mwh"], row["power_value_eur_per_mw"]])

    def _slopes_by_differences(self, size: np.ndarray, cost: float) -> np.ndarray:
        """The duals miss how a user's constraints change with the size.

        The second step starts where the first ends. If energy and power limit the saving together, neither alone gains.
        """
        step = _STEP * size
        with_more_energy = self._cost_at(size + step * [1, 0], n_paths=0)
        with_more_of_both = self._cost_at(size + step, n_paths=0)
        return -np.diff([cost, with_more_energy, with_more_of_both]) / step

    def _resize(self, net: pandapowerNet, size: np.ndarray) -> None:
        levels = {"min_e_mwh": self._lowest_share * size[0], "soc_percent": 100 * self._initial_share}
        set_storage(net, self._storage, size[0], **levels, **dict.fromkeys(self._powers, size[1]))

    def _cost_at(self, size: np.ndarray, **changes: Any) -> float:
        self._resize(self._net, size)
        return self._cost(self._net, size, **changes)

    def _cost(self, net: pandapowerNet, size: np.ndarray, **changes: Any) -> float:
        """Of one pass."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)  # those of the best size are given in the end
            if not run_study(net, **self._settings | changes):
                raise KeyboardInterrupt
        self._warnings[size.tobytes()] = net.res_sdp_warning["message"].tolist()
        summary = net.res_sdp_summary.iloc[0]
        cost = summary[["risk_adjusted_cost_eur", "policy_cost_eur", "expected_cost_eur"]].dropna().iloc[0]
        policy = load_policy(net).policy
        covers_all_passes = policy.objective.infinite and policy.pass_discount < 1
        return float(cost) * (1 - policy.pass_discount if covers_all_passes else 1)


def _warn_of_peak_periods(problem: Problem) -> None:
    """A period's peak is charged in full however little of it the study covers, and the year is made of passes."""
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
