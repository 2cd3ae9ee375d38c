"""Seeded studies whose policies stop at kinks, and a program over their scenario tree that shares no code with pp_sdp.

Storages are large and start empty, the noise is slight or absent, and offers come in a few steps. Each seed switches
on its own mix of the `FEATURES`.
"""

import copy
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import piqp
from scenario_tree import Program
from scipy import sparse
from small_nets import buses, gen, line

import pp_sdp as sdp

FEATURES = ("second", "peak", "ramp", "reserve", "cascade", "discount", "weather", "square", "line")
WEATHER = ("fair", "foul")
SHEDDING = 900.0
SHORTFALL = 150.0


def kink_study(seed, features=None, spread=None, n_stages=3):
    """Bus 0 has the grid and a gen, and bus 1 the load and the storages. `spread` is that of the demand."""
    rng = np.random.default_rng([seed, 7])
    drawn = {feature for feature in FEATURES if rng.random() < 0.3}
    features = drawn if features is None else set(features)
    drawn_spread = (0.001, 0.1, 0.0, 0.3)[seed % 4]
    spread = drawn_spread if spread is None else spread
    per_stage = int(rng.integers(1, 3))
    n = n_stages * per_stage
    has_weather = "weather" in features and spread > 0

    def storage(mwh, charge_mw, inflow_mw=0.0):
        etas = rng.choice([1, 0.9, 0.8], 2)
        return SimpleNamespace(mwh=mwh, mw=rng.uniform(3, 9), charges=charge_mw, etas=etas, inflow_mw=inflow_mw)

    storages = [storage(rng.choice([60, rng.uniform(2, 8)], p=[0.7, 0.3]), True)]
    if "second" in features:
        storages.append(storage(rng.uniform(1, 6), True))
    if "cascade" in features:
        storages += [storage(rng.uniform(2, 20), False, rng.uniform(0.2, 1)) for _ in range(2)]
    return SimpleNamespace(
        features=features,
        n_steps=n,
        per_stage=per_stage,
        h=(1.0, 2.0, 0.5)[seed % 3],
        # The factors on the demand by weather type, which are equally likely.
        factors=[np.unique([1 - spread, 1 + spread]) + spread * shift for shift in range(1 + has_weather)],
        chain=np.array([[0.75, 0.25], [0.4, 0.6]]) if has_weather else np.ones((1, 1)),
        discount=0.9 if "discount" in features else 1.0,
        load=rng.uniform(1, 5, n),
        extra_load=np.zeros((n, 2)),
        price=np.linspace(30, 200, n) * rng.uniform(0.6, 1.4, n),
        line_mw=rng.uniform(4, 7) if "line" in features else 100.0,
        peak_price=rng.uniform(50, 400) if "peak" in features else 0.0,
        gen_price=rng.uniform(40, 120),
        gen_mw=rng.uniform(1, 3),
        square=rng.uniform(5, 30) if "square" in features else 0.0,
        ramp_mw=rng.uniform(0.2, 0.8) if "ramp" in features else None,
        required_mw=rng.uniform(0.5, 2) if "reserve" in features else 0.0,
        extra_required=np.zeros(n),
        storages=storages,
    )


def to_net(s):
    net = buses(2)
    line(net, 0, 1, s.line_mw)
    sdp.add_profiles(net, pd.DataFrame({"load": s.load, "price": s.price}), step_hours=s.h)
    load = pp.create_load(net, 1, 1, shedding_eur_per_mwh=SHEDDING)
    sdp.link(net, "load", load, "p_mw", profile="load", noise="demand")
    grid = pp.create_ext_grid(net, 0, min_p_mw=-0.5, max_p_mw=30)
    sdp.create_tariff(net, grid, buy="price", sell=5, peak_eur_per_mw=s.peak_price, peak_period="study")
    ramps = {} if s.ramp_mw is None else dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), s.ramp_mw / s.h)
    gen(net, 0, s.gen_price, s.gen_mw, square=s.square, **ramps)
    for one in s.storages:
        powers = {"charge_mw": one.mw * one.charges, "discharge_mw": one.mw, "inflow_mw": one.inflow_mw}
        sdp.create_storage(net, 1, one.mwh, soc_percent=0, eta_charge=one.etas[0], eta_discharge=one.etas[1], **powers)
    if "cascade" in s.features:
        sdp.create_cascade(net, *net.storage.index[-2:], mwh_per_mwh=0.8)
    if s.required_mw:
        terms = {"required_mw": s.required_mw, "hours": 1, "shortfall_eur_per_mw_h": SHORTFALL}
        sdp.create_reserve(net, "spinning", "up", {"storage": [0]}, **terms)
    types = WEATHER if len(s.chain) > 1 else [None]
    for weather, factors in zip(types, s.factors, strict=True):
        sdp.create_discrete_noise(net, {"demand": factors}, weather=weather)
    if len(types) > 1:
        sdp.set_weather_chain(net, pd.DataFrame(s.chain, types, types), initial=types[0], hours=s.per_stage * s.h)
    return net


def settings(s, **changes):
    return {"horizon": "finite", "stage_hours": s.per_stage * s.h, "discount": s.discount} | changes


def _branches(s, last_weather):
    """The probability, the weather and the demand's factor of each outcome of a stage."""
    chances = np.eye(len(s.chain))[0] if last_weather is None else s.chain[last_weather]
    return [(p / len(s.factors[now]), now, factor) for now, p in enumerate(chances) if p for factor in s.factors[now]]


def all_paths(s):
    """Every path as a frame of observed values, and the paths' probabilities."""
    paths = [(1.0, [])]
    for _ in range(s.n_steps // s.per_stage):
        paths = [
            (so_far * p, [*seen, (now, factor)])
            for so_far, seen in paths
            for p, now, factor in _branches(s, seen[-1][0] if seen else None)
        ]
    frames = [pd.DataFrame([{"weather": WEATHER[now], "demand": x} for now, x in seen]) for _, seen in paths]
    columns = ["weather", "demand"] if len(s.chain) > 1 else ["demand"]
    return [frame[columns] for frame in frames], np.array([p for p, _ in paths])


def one_sided_slopes(s, change, step=1e-3):
    """The optimum's slopes to the left and to the right, as `change(study, amount)` moves a copy of the study."""
    costs = []
    for amount in (-step, step):
        change(moved := copy.deepcopy(s), amount)
        costs.append(optimum(moved))
    if not hasattr(s, "optimum"):
        s.optimum = optimum(s)
    return np.array([s.optimum - costs[0], costs[1] - s.optimum]) / step


def price_ranges(s, bus=1):
    """The lowest and the highest expected price at each step, in that step's own money."""

    def slopes(t):
        return one_sided_slopes(s, lambda moved, mw: np.add.at(moved.extra_load, (t, bus), mw))

    return np.array([slopes(t) / s.h / s.discount ** (t // s.per_stage) for t in range(s.n_steps)]).T


def reserve_price_ranges(s):
    def slopes(t):
        return one_sided_slopes(s, lambda moved, mw: np.add.at(moved.extra_required, t, mw))

    return np.array([slopes(t) / s.h / s.discount ** (t // s.per_stage) for t in range(s.n_steps)]).T


def capacity_value_ranges(s, size):
    """The least and the most that each storage saves by one more "mwh" or "mw"."""

    def slopes(number):
        def grow(moved, amount):
            vars(moved.storages[number])[size] += amount

        return -one_sided_slopes(s, grow)[::-1]

    return np.array([slopes(number) for number in range(len(s.storages))]).T


def optimum(s):
    lp = Program()
    zero = lp.variable(0, 0)
    terms = []
    squares = []

    def grow(first, before, weather, weight):
        for p, now, factor in _branches(s, weather) if first < s.n_steps else ():
            state = before
            for t in range(first, first + s.per_stage):
                state, cost = _step(lp, s, t, factor, state)
                terms.extend((weight * p * price, x) for price, x in cost)
                squares.append((weight * p * s.h * s.square, state.power))
            grow(first + s.per_stage, state, now, weight * p * s.discount)

    grow(0, SimpleNamespace(levels=[zero] * len(s.storages), power=zero, peak=zero), None, 1.0)
    return _least_with_squares(lp, terms, squares) if s.square else lp.minimum(terms)


def _step(lp, s, t, factor, before):
    h, new = s.h, lp.variable
    demand = s.load[t] * factor
    bought, sold, shed, power = new(0, 30), new(0, 0.5), new(0, demand), new(0, s.gen_mw)
    flow, peak = new(-s.line_mw, s.line_mw), new()
    cost = [(h * s.price[t], bought), (-h * 5, sold), (h * SHEDDING, shed), (h * s.gen_price, power)]
    cost += [(s.peak_price, peak), (-s.peak_price, before.peak)]
    lp.at_most([(1, bought), (-1, peak)], 0)
    lp.at_most([(1, before.peak), (-1, peak)], 0)
    for sign in (1, -1) if s.ramp_mw else ():
        lp.at_most([(sign, power), (-sign, before.power)], s.ramp_mw)

    levels, delivered, from_upstream = [], [], []
    for number, (one, level_before) in enumerate(zip(s.storages, before.levels, strict=True)):
        charge, discharge, level = new(0, one.mw * one.charges), new(0, one.mw), new(0, one.mwh)
        outflow = [(1 / one.etas[1], discharge), (1, new(0, 0 if one.charges else np.inf))]
        gained = [(one.etas[0], charge), *((-share, x) for share, x in outflow), *from_upstream]
        lp.equal([(1, level), (-1, level_before), *((-h * share, x) for share, x in gained)], h * one.inflow_mw)
        lp.at_most([(1, charge), (1, discharge)], one.mw)
        from_upstream = [] if one.charges else [(0.8 * share, x) for share, x in outflow]
        if number == 0 and s.required_mw:
            held, short = new(), new()
            lp.at_most([(-1, held), (-1, short)], -s.required_mw - s.extra_required[t])
            lp.at_most([(1, discharge), (-1, charge), (1, held)], one.mw)
            for energy in (level_before, level):
                lp.at_most([(1 / one.etas[1], held), (-1, energy)], 0)
            cost.append((h * SHORTFALL, short))
        levels.append(level)
        delivered += [(1, discharge), (-1, charge)]
    lp.equal([(1, bought), (-1, sold), (1, power), (-1, flow)], s.extra_load[t, 0])
    lp.equal([(1, flow), (1, shed), *delivered], demand + s.extra_load[t, 1])
    return SimpleNamespace(levels=levels, power=power, peak=peak), cost


def _least_with_squares(lp, terms, squares):
    linear, curvature = lp.matrix([(terms, 0), (squares, 0)])[0].toarray()
    (equations, values), (limits, most) = lp.matrix(lp.equations), lp.matrix(lp.limits)
    lower, upper = (np.array(side, dtype=float) for side in zip(*lp.bounds, strict=True))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.settings.iterative_refinement_always_enabled = True
    solver.settings.eps_primal_inf = solver.settings.eps_dual_inf = 1e-14
    matrices = {"P": sparse.diags(2 * curvature), "A": equations, "G": limits}
    vectors = {"c": linear, "b": np.array(values, dtype=float), "h_u": np.array(most, dtype=float)}
    solver.setup(**{name: sparse.csc_matrix(one) for name, one in matrices.items()}, **vectors, x_l=lower, x_u=upper)
    solver.solve()
    info = solver.result.info
    assert max(info.primal_res, info.dual_res, info.duality_gap) < 1e-6
    return (linear + curvature * solver.result.x) @ solver.result.x


def best_profit(s, storage, price):
    """The most that a battery could earn at these prices."""
    lp, cost = Program(), []
    level = lp.variable(0, 0)
    for t in range(s.n_steps):
        charge, discharge, before, level = lp.variable(), lp.variable(), level, lp.variable(0, storage.mwh)
        lp.equal([(1, level), (-1, before), (-s.h * storage.etas[0], charge), (s.h / storage.etas[1], discharge)], 0)
        lp.at_most([(1, charge), (1, discharge)], storage.mw)
        cost += [(s.h * price[t], charge), (-s.h * price[t], discharge)]
    return -lp.minimum(cost)
