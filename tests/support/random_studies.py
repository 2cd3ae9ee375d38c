"""Seeded small studies, as plain data for the scenario tree and as nets for pp_sdp."""

import numpy as np
import pandapower as pp
import pandas as pd
from scenario_tree import Line, Load, Storage, Study, Supply
from small_nets import KV, buses, gen, line

import pp_sdp as sdp

WEATHER = ("fair", "foul", "mixed")
_NOISE_RANGES = {"sun": (0, 1), "demand": (0.6, 1.4), "rain": (0, 2), "fuel": (0.6, 1.4)}


def random_study(seed, n_storages=1, *, n_weathers=1, risk=False, n_stages=3, whole_stages=False, size=1.0):
    """A meshed, congested net. The seed also sets which features it has. `size` scales all power and energy."""
    rng = np.random.default_rng(seed)
    step_hours, per_stage, n_buses = (0.25, 1.0, 2.0)[seed % 3], int(rng.integers(1, 4)), int(rng.integers(4, 7))
    n_steps = n_stages * per_stage - int(rng.integers(per_stage)) * (not whole_stages)

    def series(low, high):
        return rng.uniform(low, high, n_steps)

    def sometimes(value, otherwise=0.0):
        return value if rng.random() < 0.6 else otherwise

    def bus():
        return int(rng.integers(n_buses))

    def storage():
        mw = size * rng.uniform(2, 6)
        mwh = mw * step_hours * per_stage * rng.uniform(0.7, 3)
        open_share = sometimes(series(-0.2, 1.5).clip(0, 1), np.ones(n_steps))
        return Storage(
            bus(),
            min_e_mwh=sometimes(mwh * rng.uniform(0, 0.25)),
            max_e_mwh=mwh,
            soc_percent=sometimes(rng.uniform(25, 100), 100.0),
            charge_mw=mw * rng.choice([0, 0.6, 1, 1.3]) * open_share,
            discharge_mw=mw * sometimes(series(-0.1, 1.5).clip(0, 1), open_share),
            inflow_mw=mw * sometimes(series(0, 0.6), np.zeros(n_steps)),
            eta_charge=rng.uniform(0.75, 1),
            eta_discharge=rng.uniform(0.75, 1),
            self_discharge_percent_per_day=sometimes(rng.uniform(0, 40)),
            wear_eur_per_mwh=sometimes(rng.uniform(0, 8)),
            spill_eur_per_mwh=sometimes(rng.uniform(0, 15)),
            ideal_soc_percent=rng.uniform(25, 100),
            deviation_eur_per_mwh_h=sometimes(0.0, rng.uniform(0, 10) / step_hours),
        )

    def outcomes():
        chances = rng.dirichlet(np.full(3 if n_weathers == 1 else 2, 2.0))
        ranges = _NOISE_RANGES | ({"fuel": (1, 1)} if seed % 2 else {})
        return [(p, {name: rng.uniform(*span) for name, span in ranges.items()}) for p in chances]

    pairs = [(b, (b + 1) % n_buses) for b in range(n_buses)] + [(0, 2), (3, 1)]
    chain = rng.dirichlet(np.ones(n_weathers), n_weathers)
    chain[0, -1] *= n_weathers < 3  # a change that never happens
    return Study(
        n_buses,
        lines=[Line(*pair, size * rng.uniform(400, 2000), size * rng.uniform(1.5, 6)) for pair in pairs],
        supplies=[
            Supply(0, size * series(4, 10), series(sometimes(-30, 5), 40)),
            Supply(bus(), size * series(3, 8), series(50, 90)),
            Supply(bus(), size * series(-4, 15).clip(0), np.zeros(n_steps), solar=True),
        ],
        loads=[Load(bus(), size * series(1, 7), rng.uniform(150, 400)) for _ in range(3)],
        storages=[storage() for _ in range(n_storages)],
        n_steps=n_steps,
        step_hours=step_hours,
        steps_per_stage=per_stage,
        outcomes=[outcomes() for _ in range(n_weathers)],
        chain=chain / chain.sum(axis=1, keepdims=True),
        initial=rng.dirichlet(np.ones(n_weathers)),
        stages_per_period=1 if whole_stages else int(rng.integers(1, 3)),
        discount=sometimes(rng.uniform(0.8, 1), 1.0),
        end_value=sometimes(rng.uniform(0, 60)),
        tail_probability=rng.uniform(0.1, 0.7) if risk else 1.0,
        risk_weight=sometimes(rng.uniform(0.2, 0.9), 1.0) if risk else 0.0,
    )


def to_net(study, passes=1):
    """The study as a user would describe it, its profiles repeated `passes` times."""
    net, profiles = buses(study.n_buses), {}

    def follow(element, index, variable, values, noise=None):
        name = f"{element}_{index}_{variable}"
        profiles[name] = np.tile(values, passes)
        sdp.link(net, element, index, variable, profile=name, noise=noise)

    for branch in study.lines:
        line(net, branch.start, branch.end, branch.limit_mw, KV**2 / branch.mw_per_rad)
    for supply in study.supplies:
        if supply.solar:
            profiles["clear_sky"] = np.tile(supply.max_mw, passes) / 2
            sdp.create_pv(net, supply.bus, 2, profile="clear_sky", noise="sun")
        else:
            index = gen(net, supply.bus, 1, slack=net.gen.empty)
            follow("gen", index, "max_p_mw", supply.max_mw)
            follow("gen", index, "cost", supply.price, "fuel")
    for load in study.loads:
        index = pp.create_load(net, load.bus, 1, shedding_eur_per_mwh=load.shedding_price)
        follow("load", index, "p_mw", load.p_mw, "demand")
    for storage in study.storages:
        index = sdp.create_storage(net, storage.bus, storage.max_e_mwh, charge_mw=1, discharge_mw=1)
        sdp.set_storage(net, index, **{k: v for k, v in vars(storage).items() if k != "bus" and np.isscalar(v)})
        follow("storage", index, "max_p_mw", storage.charge_mw)
        follow("storage", index, "min_p_mw", -storage.discharge_mw)
        follow("storage", index, "inflow_mw", storage.inflow_mw, "rain")
    sdp.add_profiles(net, pd.DataFrame(profiles), step_hours=study.step_hours)

    types = list(WEATHER[: len(study.chain)]) if len(study.chain) > 1 else [None]
    for weather, outcomes in zip(types, study.outcomes, strict=True):
        chances, factors = zip(*outcomes, strict=True)
        frame = pd.DataFrame(factors).drop(columns=[] if study.storages else "rain")
        sdp.create_discrete_noise(net, frame, probabilities=chances, weather=weather)
    if len(types) > 1:
        hours = study.stages_per_period * study.steps_per_stage * study.step_hours
        initial = dict(zip(types, study.initial, strict=True))
        sdp.set_weather_chain(net, pd.DataFrame(study.chain, types, types), initial=initial, hours=hours)
    return net


def settings(study, **changes):
    """The arguments of run_sdp that belong to the study."""
    risk = sdp.CVaR(tail_probability=study.tail_probability, weight=study.risk_weight) if study.risk_weight else None
    return {
        "stage_hours": study.steps_per_stage * study.step_hours,
        "horizon": "finite",
        "end_value_eur_per_mwh": study.end_value,
        "discount": study.discount,
        "risk": risk,
        "n_paths": 0,
    } | changes
