"""Seeded studies that mix a tariff, reserves, a river, a ramp and a budget; and one linear program over their whole
scenario tree, which shares no code with pp_sdp."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.core as pyo
from helpers import quietly
from scenario_tree import Program
from small_nets import buses, gen

import pp_sdp as sdp

SHEDDING = 400.0
DUMPING = 15.0


def random_states(seed, n_outcomes=2, n_stages=3):
    """Storage 0 and storage 1 run into storage 2, and storage 3 is a battery. The month changes after three steps."""
    rng = np.random.default_rng(seed)
    per_stage = 1 + seed % 2
    n = n_stages * per_stage
    h = (1.0, 0.5, 2.0)[seed % 3]
    buy = rng.uniform(20, 90, n)
    size = h * rng.uniform(2, 8, 4) * [1, 1, rng.random() < 0.6, 1]
    return SimpleNamespace(
        n_steps=n,
        per_stage=per_stage,
        h=h,
        outcomes=[
            {"demand": rng.uniform(0.6, 1.4), "rain": rng.uniform(0, 2), "market": rng.uniform(0.8, 1.2)}
            for _ in range(n_outcomes)
        ],
        discount=rng.choice([1, 0.9]),
        end_value=rng.uniform(0, 40),
        load=rng.uniform(5, 16, n),
        buy=buy,
        sell=buy * rng.uniform(0, 1, n),
        peak_price=rng.uniform(10, 120),
        peak_so_far=rng.choice([0, 2.0]),
        gen_price=rng.uniform(30, 70),
        ramp=rng.uniform(0.5, 2, 2) / h,
        gen_start=rng.uniform(1, 6),
        budget=h * rng.uniform(1, 4),
        size=size,
        soc=rng.uniform(0, 1, 4),
        charge=rng.uniform(1, 3, 4) * [rng.random() < 0.6, 0, 0, 1],
        discharge=rng.uniform(1, 4, 4),
        eta=rng.uniform(0.8, 1, (2, 4)),
        inflow=rng.uniform(0, 2, 4) * [1, 1, 1, 0],
        spill_price=rng.uniform(0, 3),
        heads=rng.uniform(0.5, 1.5, 2),
        delays=h * rng.choice([0, 0.4, 1, 1.5], 2),
        least_outflow=rng.uniform(0, 3),
        shortfall_price=rng.uniform(20, 200),
        required=rng.uniform(0, 4, n),
        reserve_price=rng.uniform(0, 25, n),
        reserve_hours=rng.uniform(0.25, 2, 2),
        paid_direction=str(rng.choice(["down", "both"])),
    )


def budget(model, net):
    """The last storage may discharge only so much."""
    used = model.step_hours * sum(model.discharge_mw[net.storage.index[-1], t] for t in model.steps)
    model.spend = pyo.Constraint(expr=model.state_after["budget"] == model.state_before["budget"] - used)


def to_net(s):
    net = buses(1)
    step = pd.Timedelta(hours=s.h)
    times = pd.date_range(pd.Timestamp("2025-02-01", tz="Europe/Berlin") - 3 * step, periods=s.n_steps, freq=step)
    sdp.add_profiles(
        net,
        pd.DataFrame({name: getattr(s, name) for name in ("load", "buy", "sell", "required", "reserve_price")}, times),
    )
    sdp.create_discrete_noise(net, pd.DataFrame(s.outcomes))
    sdp.link(
        net, "load", pp.create_load(net, 0, 1, shedding_eur_per_mwh=SHEDDING), "p_mw", profile="load", noise="demand"
    )
    net.bus["dump_eur_per_mwh"] = DUMPING
    grid = pp.create_ext_grid(net, 0, min_p_mw=-1, max_p_mw=9)
    sdp.create_tariff(
        net, grid, buy="buy", sell="sell", noise="market", peak_eur_per_mw=s.peak_price, peak_so_far_mw=s.peak_so_far
    )
    gen(net, 0, s.gen_price, 6, 1, ramp_up_mw_per_h=s.ramp[0], ramp_down_mw_per_h=s.ramp[1])
    net.gen["p_mw"] = s.gen_start
    for i in range(4):
        ratings = {
            "charge_mw": s.charge[i],
            "discharge_mw": s.discharge[i],
            "eta_charge": s.eta[0, i],
            "eta_discharge": s.eta[1, i],
        }
        sdp.create_storage(
            net,
            0,
            s.size[i],
            soc_percent=100 * s.soc[i],
            inflow_mw=s.inflow[i],
            spill_eur_per_mwh=s.spill_price,
            **ratings,
        )
    sdp.link(net, "storage", [0, 1, 2], "inflow_mw", noise="rain")
    for upper in (0, 1):
        sdp.create_cascade(net, upper, 2, mwh_per_mwh=s.heads[upper], delay_hours=s.delays[upper])
    sdp.set_storage(net, 1, min_outflow_mw=s.least_outflow, outflow_shortfall_eur_per_mwh=s.shortfall_price)
    sdp.create_reserve(
        net,
        "held",
        "up",
        {"gen": [0], "storage": [0, 3]},
        required_mw="required",
        hours=s.reserve_hours[0],
        shortfall_eur_per_mw_h=150,
    )
    sdp.create_reserve(
        net,
        "paid",
        s.paid_direction,
        {"storage": [3], "gen": 0},
        price_eur_per_mw_h="reserve_price",
        hours=s.reserve_hours[1],
    )
    sdp.create_state(net, "budget", s.budget, 0, s.budget)
    return net


def settings(s):
    horizon = {"horizon": "finite", "end_value_eur_per_mwh": s.end_value, "discount": s.discount}
    return horizon | {"stage_hours": s.per_stage * s.h, "extra_constraints": budget}


@cache
def net_with_states():
    """It holds every table that the simpler nets lack."""
    net = to_net(study := random_states(0, n_outcomes=1, n_stages=2))
    times = pd.date_range("2024-01-01", periods=40, freq="h")
    sdp.fit_noise(
        net, "market", pd.Series(1.0, times), pd.Series(1 + np.sin(np.arange(40) / 3) / 5, times), stage_hours=1
    )
    columns = ["constant_eur", *(f"storage_{label}_eur_per_mwh" for label in range(4))]
    end_value = pd.DataFrame([[0, 40, 40, 30, 50], [60, 20, 20, 10, 30]], columns=columns)
    with quietly():
        sdp.run_sdp(
            net, method=sdp.SDDP(max_iterations=3), n_paths=4, **settings(study) | {"end_value_eur_per_mwh": end_value}
        )
    return net


def optimum(s):
    lp = Program()
    start = SimpleNamespace(
        levels=[lp.variable(e, e) for e in s.soc * s.size],
        power=lp.variable(s.gen_start, s.gen_start),
        peak=lp.variable(0, 0),
        budget=lp.variable(s.budget, s.budget),
        outflows=[],
    )
    return lp.minimum(_future(lp, s, 0, start, 1.0))


def _future(lp, s, first, before, weight):
    if first == s.n_steps:
        return [(-weight * s.end_value, level) for level in before.levels]
    terms = []
    for noise in s.outcomes:
        state, cost = before, []
        for t in range(first, first + s.per_stage):
            state = _step(lp, s, t, noise, state, cost)
        share = weight / len(s.outcomes)
        terms += [(share * factor, x) for factor, x in cost]
        terms += _future(lp, s, first + s.per_stage, state, share * s.discount)
    return terms


def _step(lp, s, t, noise, before, cost):
    h, new = s.h, lp.variable
    demand = s.load[t] * noise["demand"]
    bought, sold, shed, power, dumped = new(0, 9), new(0, 1), new(0, demand), new(1, 6), new()
    cost += [(h * s.buy[t] * noise["market"], bought), (-h * s.sell[t] * noise["market"], sold)]
    cost += [(h * SHEDDING, shed), (h * s.gen_price, power), (h * DUMPING, dumped)]
    lp.at_most([(1, dumped), (-1, power)], 0)
    lp.at_most([(1, power), (-1, before.power)], h * s.ramp[0])
    lp.at_most([(-1, power), (1, before.power)], h * s.ramp[1])

    peak = new(s.peak_so_far * (t == 0))
    lp.at_most([(1, bought), (-1, peak)], 0)
    cost.append((s.peak_price, peak))
    if t not in (0, 3):
        lp.at_most([(1, before.peak), (-1, peak)], 0)
        cost.append((-s.peak_price, before.peak))

    charge, discharge = ([new(0, mw) for mw in limits] for limits in (s.charge, s.discharge))
    spill = [new(0, np.inf if i < 3 else 0) for i in range(4)]
    levels = [new(0, size) for size in s.size]
    outflows = [*before.outflows, [[(1 / s.eta[1, i], discharge[i]), (1, spill[i])] for i in range(4)]]
    for i in range(4):
        gained = [(s.eta[0, i], charge[i]), *((-factor, x) for factor, x in outflows[t][i])]
        for upper in (0, 1) if i == 2 else ():
            steps = s.delays[upper] / h
            for lag, share in ((math.floor(steps), 1 - steps % 1), (math.floor(steps) + 1, steps % 1)):
                gained += [
                    (share * s.heads[upper] * factor, x) for factor, x in (outflows[t - lag][upper] if lag <= t else ())
                ]
            gained.append((-s.heads[upper] * s.eta[0, upper], charge[upper]))
        lp.equal(
            [(1, levels[i]), (-1, before.levels[i]), *((-h * factor, x) for factor, x in gained)],
            h * s.inflow[i] * noise["rain"],
        )
        if s.charge[i]:
            lp.at_most([(1 / s.charge[i], charge[i]), (1 / s.discharge[i], discharge[i])], 1)
        cost.append((h * s.spill_price, spill[i]))
    missed = new()
    lp.at_most([(-1, missed), *((-factor, x) for factor, x in outflows[t][1])], -s.least_outflow)
    cost.append((h * s.shortfall_price, missed))

    held = {provider: new() for provider in ("gen", 0, 3)}
    paid = {provider: new(0, np.inf if provider != 0 else 0) for provider in held}
    short, both = new(), s.paid_direction == "both"
    lp.at_most([(-1, short), *((-1, x) for x in held.values())], -s.required[t])
    cost += [(h * 150, short), *((-h * s.reserve_price[t], x) for x in paid.values())]
    lp.at_most([(1, power), (1, held["gen"]), (both, paid["gen"])], 6)
    lp.at_most([(-1, power), (1, paid["gen"])], -1)
    lp.at_most([(-1, power), (1, dumped), (1, paid["gen"])], 0)
    for i in (0, 3):
        lp.at_most([(1, discharge[i]), (-1, charge[i]), (1, held[i]), (both, paid[i])], s.discharge[i])
        lp.at_most([(-1, discharge[i]), (1, charge[i]), (1, paid[i])], s.charge[i])
        for level in (before.levels[i], levels[i]):
            needed = [(s.reserve_hours[0] / s.eta[1, i], held[i]), (both * s.reserve_hours[1] / s.eta[1, i], paid[i])]
            lp.at_most([(-1, level), *needed], 0)
            lp.at_most([(1, level), (s.reserve_hours[1] * s.eta[0, i], paid[i])], s.size[i])

    left = new()
    lp.equal([(1, left), (-1, before.budget), (h, discharge[3])], 0)
    supply = [(1, bought), (-1, sold), (1, shed), (1, power), (-1, dumped)]
    lp.equal([*supply, *((1, x) for x in discharge), *((-1, x) for x in charge)], demand)
    return SimpleNamespace(levels=levels, power=power, peak=peak, budget=left, outflows=outflows)
