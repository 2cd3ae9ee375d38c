"""One linear program over a study's whole scenario tree. It shares no code with pp_sdp, and is the methods' judge."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


@dataclass
class Line:
    start: int
    end: int
    mw_per_rad: float
    limit_mw: float


@dataclass
class Supply:
    """Arrays run over the steps. `max_mw` is scaled by the noise "sun" if `solar`, and else `price` by "fuel"."""

    bus: int
    max_mw: np.ndarray
    price: np.ndarray
    solar: bool = False


@dataclass
class Load:
    """`p_mw` is scaled by the noise "demand"."""

    bus: int
    p_mw: np.ndarray
    shedding_price: float


@dataclass
class Storage:
    """`inflow_mw` is scaled by the noise "rain"."""

    bus: int
    min_e_mwh: float
    max_e_mwh: float
    soc_percent: float
    charge_mw: np.ndarray
    discharge_mw: np.ndarray
    inflow_mw: np.ndarray
    eta_charge: float
    eta_discharge: float
    self_discharge_percent_per_day: float
    wear_eur_per_mwh: float
    spill_eur_per_mwh: float
    ideal_soc_percent: float
    deviation_eur_per_mwh_h: float


@dataclass
class Study:
    n_buses: int
    lines: list[Line]
    supplies: list[Supply]
    loads: list[Load]
    storages: list[Storage]
    n_steps: int
    step_hours: float
    steps_per_stage: int
    outcomes: list[list[tuple[float, dict[str, float]]]]  # by weather type: probabilities and factors
    chain: np.ndarray
    initial: np.ndarray
    stages_per_period: int
    discount: float
    end_value: float
    tail_probability: float = 1.0
    risk_weight: float = 0.0

    @property
    def n_stages(self):
        return -(-self.n_steps // self.steps_per_stage)


def optimum(study, stage=0, e_mwh=None, weather=None):
    """The least cost from the start of `stage`, at the levels `e_mwh` and after the weather type number `weather`."""
    if e_mwh is None:
        e_mwh = [s.soc_percent / 100 * s.max_e_mwh for s in study.storages]
    lp = Program()
    return lp.minimum(_future(lp, study, stage, [lp.variable(e, e) for e in e_mwh], weather))


def cyclic_optimum(study):
    """The least cost of one pass that ends at the levels at which it starts, under the first outcome."""
    lp, cost = Program(), []
    ends = starts = [lp.variable(s.min_e_mwh, s.max_e_mwh) for s in study.storages]
    for step in range(study.n_steps):
        ends = _step(lp, study, step, study.outcomes[0][0][1], ends, cost)
    for start, end in zip(starts, ends, strict=True):
        lp.equal([(1, start), (-1, end)], 0)
    return lp.minimum(cost)


def _future(lp, study, stage, levels, weather):
    """The cost of all stages from this one on, before its draw, as terms (factor, variable)."""
    if stage == study.n_stages:
        floor = sum(s.min_e_mwh for s in study.storages)
        return [(study.end_value, lp.variable(floor, floor)), *((-study.end_value, e) for e in levels)]
    if weather is None:
        chances = study.initial
    else:
        chances = np.eye(len(study.chain))[weather] if stage % study.stages_per_period else study.chain[weather]
    # Rockafellar and Uryasev: CVaR is the least of threshold + E[max(cost - threshold, 0)] / tail.
    threshold, weight = lp.variable(-np.inf), study.risk_weight
    terms = [(weight, threshold)]
    for now in np.flatnonzero(chances):
        for probability, noise in study.outcomes[now]:
            cost, ends = [], levels
            for step in range(study.n_steps)[stage * study.steps_per_stage :][: study.steps_per_stage]:
                ends = _step(lp, study, step, noise, ends, cost)
            cost += [(study.discount * factor, x) for factor, x in _future(lp, study, stage + 1, ends, now)]
            total, excess, p = lp.variable(-np.inf), lp.variable(), chances[now] * probability
            lp.equal([*cost, (-1, total)], 0)
            lp.at_most([(1, total), (-1, threshold), (-1, excess)], 0)
            terms += [((1 - weight) * p, total), (weight * p / study.tail_probability, excess)]
    return terms


def _step(lp, study, t, noise, levels, cost):
    """Add one step's equations, extend `cost`, and return the levels at its end."""
    h, inflows, demand = study.step_hours, defaultdict(list), np.zeros(study.n_buses)
    angles = [lp.variable(0, 0), *(lp.variable(-np.inf) for _ in range(1, study.n_buses))]
    for line in study.lines:
        flow = lp.variable(-line.limit_mw, line.limit_mw)
        lp.equal([(line.mw_per_rad, angles[line.start]), (-line.mw_per_rad, angles[line.end]), (-1, flow)], 0)
        inflows[line.start].append((-1, flow))
        inflows[line.end].append((1, flow))
    for supply in study.supplies:
        p = lp.variable(0, supply.max_mw[t] * (noise["sun"] if supply.solar else 1))
        inflows[supply.bus].append((1, p))
        cost.append((h * supply.price[t] * (1 if supply.solar else noise["fuel"]), p))
    for load in study.loads:
        shed = lp.variable(0, load.p_mw[t] * noise["demand"])
        demand[load.bus] += load.p_mw[t] * noise["demand"]
        inflows[load.bus].append((1, shed))
        cost.append((h * load.shedding_price, shed))
    ends = []
    for s, before in zip(study.storages, levels, strict=True):
        inflow, k = s.inflow_mw[t] * noise["rain"], (1 - s.self_discharge_percent_per_day / 100) ** (h / 24)
        charge, discharge = lp.variable(0, s.charge_mw[t]), lp.variable(0, s.discharge_mw[t])
        spill, e, away = lp.variable(0, inflow), lp.variable(s.min_e_mwh, s.max_e_mwh), lp.variable()
        moved = [(-h * s.eta_charge, charge), (h / s.eta_discharge, discharge), (h, spill)]
        lp.equal([(1, e), (-k, before), *moved], (1 - k) * s.min_e_mwh + h * inflow)
        if s.charge_mw[t] and s.discharge_mw[t]:
            lp.at_most([(1 / s.charge_mw[t], charge), (1 / s.discharge_mw[t], discharge)], 1)
        for sign in (1, -1):
            lp.at_most([(sign, e), (-1, away)], sign * s.ideal_soc_percent / 100 * s.max_e_mwh)
        inflows[s.bus] += [(1, discharge), (-1, charge)]
        cost += [(h * s.wear_eur_per_mwh, discharge), (h * s.spill_eur_per_mwh, spill)]
        cost.append((h * s.deviation_eur_per_mwh_h, away))
        ends.append(e)
    for bus in range(study.n_buses):
        lp.equal(inflows[bus], demand[bus])
    return ends


class Program:
    def __init__(self):
        self.bounds, self.equations, self.limits = [], [], []

    def variable(self, low=0, high=np.inf):
        self.bounds.append((low, high))
        return len(self.bounds) - 1

    def equal(self, terms, value):
        self.equations.append((terms, value))

    def at_most(self, terms, value):
        self.limits.append((terms, value))

    def minimum(self, terms):
        cost = self.matrix([(terms, 0)])[0].toarray()[0]
        result = linprog(cost, *self.matrix(self.limits), *self.matrix(self.equations), self.bounds)
        assert result.success, result.message
        return result.fun

    def matrix(self, rows):
        values, i, j = zip(*((a, i, x) for i, (terms, _) in enumerate(rows) for a, x in terms), strict=True)
        return sparse.csr_array((values, (i, j)), (len(rows), len(self.bounds))), [value for _, value in rows]
