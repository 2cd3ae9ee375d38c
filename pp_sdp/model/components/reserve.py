"""A reserve is power that is held back in case it is needed. It is never called."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import listing
from pp_sdp.model.component import TIE_BREAKER, Component, NotInPolicy, Term, noticeable
from pp_sdp.model.components.ramp import Ramps
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues, Varying

_WAYS = {"up": 1, "down": -1}  # the sign of the change in what a provider puts into the network


@dataclass(frozen=True, eq=False)
class Reserves(Component):
    """A product is one reserve, and an offer is one provider's part in one product."""

    title = "reserves"
    named_rows = ("reserve_requirement",)
    tie_breakers: ClassVar = {"reserve_mw": TIE_BREAKER}  # hold nothing for nothing
    values_per_item = 5

    names: NotInPolicy[list[str]]  # by product
    goes: dict[str, np.ndarray]  # for "up" and "down": whether each product is held that way
    hours: np.ndarray
    required_mw: Varying
    price: Varying
    shortfall_price: np.ndarray
    has_default_price: NotInPolicy[np.ndarray]  # for its shortfall
    offer_product: np.ndarray  # by offer
    offer_unit: np.ndarray
    offer_storage: np.ndarray  # its place among the storages, or -1

    def __len__(self) -> int:
        return len(self.names)

    @property
    def supports_cost_curves(self) -> bool:
        return not len(self._storages)

    @cached_property
    def _providers(self) -> np.ndarray:
        return np.unique(self.offer_unit)

    @cached_property
    def _storages(self) -> np.ndarray:
        return np.unique(self.offer_storage[self.offer_storage >= 0])

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        if not len(self):
            return
        keys = Units.of(problem).keys
        offers = [(self.names[p], *keys[unit]) for p, unit in zip(self.offer_product, self.offer_unit, strict=True)]
        model.reserves = pyo.Set(dimen=1, initialize=self.names)
        model.offers = pyo.Set(dimen=3, initialize=offers)
        model.providers = pyo.Set(dimen=2, initialize=[keys[unit] for unit in self._providers])
        model.providing_storages = pyo.Set(dimen=1, initialize=Storages.of(problem).labels[self._storages].tolist())
        model.reserve_mw = pyo.Var(model.offers, model.steps)
        model.reserve_covered_mw = pyo.Var(model.reserves, model.steps)
        model.reserve_shortfall_mw = pyo.Var(model.reserves, model.steps, bounds=(0, None))
        for way in _WAYS:
            # The power and the levels that a call of all reserves in this direction would lead to.
            model.add_component(f"called_{way}_mw", pyo.Var(model.providers, model.steps))
            for end in ("start", "end"):
                model.add_component(f"called_{way}_{end}_mwh", pyo.Var(model.providing_storages, model.steps))

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        if not len(self):
            return
        units = Units.of(problem)
        storages = Storages.of(problem)
        ramps = Ramps.of(problem)
        offers = list(model.offers)

        def held(chosen: np.ndarray, t: int, factors: np.ndarray | float = 1.0) -> Term:
            factors = np.broadcast_to(factors, chosen.shape)
            return sum(float(factors[offer]) * model.reserve_mw[offers[offer], t] for offer in np.flatnonzero(chosen))

        model.reserve_requirement = pyo.Constraint(model.reserves, model.steps)
        for (number, name), t in product(enumerate(self.names), model.steps):
            covered = held(self.offer_product == number, t) + model.reserve_shortfall_mw[name, t]
            model.reserve_requirement[name, t] = covered - model.reserve_covered_mw[name, t] == 0

        model.reserve_calls = pyo.ConstraintList()
        for (way, sign), t in product(_WAYS.items(), model.steps):
            goes = self.goes[way][self.offer_product]
            for unit, key in zip(self._providers, model.providers, strict=True):
                change = float(sign * units.sign[unit]) * held(goes & (self.offer_unit == unit), t)
                power = model.p_mw[key, t]
                if way == "down" and unit in ramps.unit:
                    power = model.delivered_mw[key[1], t]  # what it dumps already is no reserve
                model.reserve_calls.add(model.component(f"called_{way}_mw")[key, t] == power + change)
            for own, s in zip(self._storages, model.providing_storages, strict=True):
                per_mwh = -1 / storages.eta_discharge[own] if way == "up" else storages.eta_charge[own]
                change = held(goes & (self.offer_storage == own), t, per_mwh * self.hours[self.offer_product])
                levels = {"start": model.e_mwh[s, t - 1] if t else model.e_before_mwh[s], "end": model.e_mwh[s, t]}
                for end, level in levels.items():
                    model.reserve_calls.add(model.component(f"called_{way}_{end}_mwh")[s, t] == level + change)

    def penalties(self, problem: Problem) -> list[Penalty]:
        default_price = self.shortfall_price[self.has_default_price].max(initial=0)
        advice = (
            f"shortfall of a required reserve, at the default price of {default_price:g} EUR per MW and "
            "hour. Give create_reserve the real shortfall_eur_per_mw_h."
        )
        price = problem.step_hours * self.shortfall_price
        return [Penalty("reserve shortfall", "reserve_shortfall_mw", price, self.has_default_price, advice)]

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        storages = Storages.of(problem)
        low, high = (np.asarray(limit)[..., self._providers] for limit in data.bounds["p_mw"])
        generates = Units.of(problem).sign[self._providers] > 0
        data.bounds["reserve_mw"] = 0.0, np.inf
        data.bounds["reserve_covered_mw"] = np.maximum(self.required_mw.at(drivers.power), 0), np.inf
        data.bounds["called_up_mw"] = np.where(generates, -np.inf, low), np.where(generates, high, np.inf)
        data.bounds["called_down_mw"] = np.where(generates, low, -np.inf), np.where(generates, np.inf, high)
        for end in ("start", "end"):
            data.bounds[f"called_up_{end}_mwh"] = storages.min_e_mwh[self._storages], np.inf
            data.bounds[f"called_down_{end}_mwh"] = -np.inf, storages.max_e_mwh[self._storages]
        data.add_cost("reserve_mw", -problem.step_hours * self.price.at(drivers.price)[..., self.offer_product])

    def with_idle_storages(self, problem: Problem, data: StageData) -> StageData:
        return data.changed({"reserve_mw": (0.0, np.where(self.offer_storage >= 0, 0, np.inf))}, {})

    def read_limit_prices(self, prices: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        if not len(self._storages):
            return
        place = np.searchsorted(self._providers, Storages.of(problem).unit[self._storages])
        prices["charge_price"][..., self._storages] -= solution.reduced_costs("called_down_mw")[..., place]
        prices["discharge_price"][..., self._storages] += solution.reduced_costs("called_up_mw")[..., place]
        for end in ("start", "end"):
            prices["room_price"][..., self._storages] -= solution.reduced_costs(f"called_down_{end}_mwh")

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        held = solution.values("reserve_mw") + 0.0
        of_product = self.offer_product[:, None] == np.arange(len(self))
        of_unit = self.offer_unit[:, None] == np.arange(len(Units.of(problem)))
        paid = -data.costs["reserve_mw"] @ (of_product / np.maximum(of_product.sum(axis=0), 1))
        required = np.asarray(data.bounds["reserve_covered_mw"][0])
        # Where nothing is required and nothing is held, the dual is any that keeps it so.
        price = paid + solution.duals("reserve_requirement") * (required > 0)  # for a MW through one step
        dispatch["reserve_held_mw"] = held @ of_product
        dispatch["reserve_required_mw"] = np.broadcast_to(required, price.shape)
        dispatch["reserve_shortfall_mw"] = solution.values("reserve_shortfall_mw") + 0.0
        dispatch["reserve_price"] = price / problem.step_hours + 0.0
        dispatch["reserve_paid_eur"] = price * dispatch["reserve_held_mw"]
        dispatch["reserve_revenue_eur"] = (held * price[..., self.offer_product]) @ of_unit
        for way, goes in self.goes.items():
            dispatch[f"reserve_{way}_mw"] = (held * goes[self.offer_product]) @ of_unit

    def columns(self, problem: Problem) -> Columns:
        if not len(self):
            return {}

        def whole(name: str, has_quantiles: bool = False) -> Column:
            return Column(lambda dispatch: dispatch[name], has_quantiles=has_quantiles)

        def by_row(name: str, table: str) -> Column:
            unit = positions(problem.labels[table], Units.of(problem).keys, table)
            return Column(lambda dispatch: gather(dispatch[name], unit))

        products = {
            **{name: whole(f"reserve_{name}") for name in ("held_mw", "required_mw", "shortfall_mw")},
            "price_eur_per_mw_h": whole("reserve_price", has_quantiles=True),
            "revenue_eur": whole("reserve_paid_eur"),
        }
        tables = dict.fromkeys(Units.of(problem).keys[unit][0] for unit in self._providers)
        names = "reserve_up_mw", "reserve_down_mw", "reserve_revenue_eur"
        return {"reserve": products} | {table: {name: by_row(name, table) for name in names} for table in tables}

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        is_short = noticeable(problem, energy["reserve_shortfall_mw"])
        if not is_short.any():
            return []
        message = (
            f"The reserve {listing(repr(self.names[number]) for number in np.flatnonzero(is_short))} falls short by "
            f"{energy['reserve_shortfall_mw'].sum():.4g} MW h in total, which is charged at shortfall_eur_per_mw_h. "
            "See res_sdp_reserve.shortfall_mw. Add providers, or lower required_mw."
        )
        peak_price = Tariffs.of(problem).peak_price.max(initial=0)
        step_price = problem.step_hours * self.shortfall_price[is_short].min()
        if step_price < peak_price:
            message += (
                f" The cause may be the peak charge: a MW of shortfall costs {step_price:,.0f} EUR a step and a MW of "
                f"peak {peak_price:,.0f} EUR, so it can pay to give up the reserve to shave the peak. To keep the "
                f"reserve, raise shortfall_eur_per_mw_h well above {peak_price / problem.step_hours:,.0f}."
            )
        return [message]
