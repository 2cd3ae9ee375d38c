"""Published optima, from SDDP.jl's tutorials and examples, HydroPowerModels.jl and msppy."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from convergence import assert_bound_reaches
from helpers import shared_data
from small_nets import buses, gen, line, profiles, run, run_quietly
from studies import BRAZIL_SETTINGS, brazil

import pp_sdp as sdp

pytestmark = pytest.mark.usefixtures("back_end")

CASE3_INFLOW = [80, 70, 60, 50, 40, 30, 20, 30, 40, 50, 60, 70]


def reservoir(net, max_e_mwh, outcomes, **more):
    index = sdp.create_storage(net, 0, max_e_mwh, charge_mw=0, discharge_mw=1000, inflow_mw=1, **more)
    sdp.link(net, "storage", index, "inflow_mw", noise="inflow")
    sdp.create_discrete_noise(net, outcomes)


def first_steps(fuel=(1, 1, 1)):
    net = buses(1)
    profiles(net, price=[50, 100, 150])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price", noise="fuel")
    pp.create_load(net, 0, 150)
    reservoir(net, 200, {"inflow": [0, 50, 100], "fuel": fuel}, soc_percent=100)
    return net


def objective_uncertainty():
    return first_steps(fuel=(1.5, 1, 0.75))


def markov_uncertainty():
    net, types = objective_uncertainty(), ["wet", "dry"]
    outcomes = {"inflow": [0, 50, 100], "fuel": [1.5, 1, 0.75]}
    sdp.create_discrete_noise(net, outcomes, probabilities=[1 / 6, 1 / 3, 1 / 2], weather="wet")
    sdp.create_discrete_noise(net, outcomes, probabilities=[1 / 2, 1 / 3, 1 / 6], weather="dry")
    sdp.set_weather_chain(net, pd.DataFrame([[0.75, 0.25], [0.25, 0.75]], types, types), initial="wet", hours=1)
    return net


def hydro_thermal():
    net = buses(1)
    gen(net, 0, 1, slack=True)
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", noise="demand")
    outcomes = {"inflow": [0, 5, 10], "demand": [7.5, 5, 2.5]}
    reservoir(net, 15, outcomes, min_e_mwh=5, soc_percent=100 * 10 / 15, spill_eur_per_mwh=10)
    return net


def case3(inflow):
    net = buses(3)
    for start, end, reactance, limit_mw in ((0, 2, 1.004225, 100), (2, 1, 0.50125, 65), (0, 1, 1.001764, 25)):
        line(net, start, end, limit_mw, reactance)
    gen(net, 1, 20, 100, slack=True), gen(net, 2, 100, 50)
    pp.create_load(net, 2, 100, shedding_eur_per_mwh=1000.0)
    profiles(net, inflow=inflow)
    index = sdp.create_storage(net, 0, 150, charge_mw=0, discharge_mw=80, soc_percent=100 / 3)
    sdp.link(net, "storage", index, "inflow_mw", profile="inflow")
    return net


# The last three optima are not published: they come from the extensive form.
PROBLEMS = {
    "first steps": (first_steps, {}, 8333.3333),
    "objective uncertainty": (objective_uncertainty, {}, 10625),
    "Markov uncertainty": (markov_uncertainty, {}, 8072.917),
    "infinite horizon": (hydro_thermal, {"horizon": "infinite", "discount": 0.9}, 119.167),
    "case3": (lambda: case3(CASE3_INFLOW), {}, 11000),
    "case3, no inflow": (lambda: case3([0] * 12), {}, 39010.144),
    "case3, flood": (lambda: case3([200] * 12), {}, 6016.68),
    "discount": (first_steps, {"discount": 0.9}, 7700),
    "CVaR of a half": (first_steps, {"risk": sdp.CVaR(tail_probability=0.5, weight=0.5)}, 11458.3333),
    "CVaR of a quarter": (first_steps, {"risk": sdp.CVaR(tail_probability=0.25, weight=0.5)}, 13750),
}


@pytest.mark.parametrize("route", ["curves", "levels"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_sdp(name, route):
    build, settings, optimum = PROBLEMS[name]
    net = build()
    assert run(net, stage_hours=1, method=sdp.SDP(route=route), **settings) == pytest.approx(optimum, rel=5e-4)
    assert net.res_sdp_summary.converged[0]


@pytest.mark.parametrize("name", PROBLEMS)
def test_sddp(name):
    build, settings, optimum = PROBLEMS[name]
    assert_bound_reaches(build(), optimum, settings | {"stage_hours": 1}, rel=1e-5, above=1e-5)


def test_brazil():
    net = brazil(shared_data("brazil"), 3)
    assert_bound_reaches(net, 782309.1, BRAZIL_SETTINGS, rel=1e-5, above=1e-6)


@pytest.mark.parametrize("method", [sdp.SDP(), sdp.SDDP()], ids=["SDP", "SDDP"])
def test_under_risk_the_plain_cost_stands_beside_the_adjusted_one(method):
    net = first_steps()
    run_quietly(net, stage_hours=1, method=method, risk=sdp.CVaR(tail_probability=0.25, weight=0.5), n_paths=500)
    summary = net.res_sdp_summary.iloc[0]
    assert summary.risk_adjusted_cost_eur == pytest.approx(13750)
    assert 8333 - 4 * summary.simulated_cost_se_eur < summary.simulated_cost_eur < 13750 - 2000
    assert np.isnan(summary.gap_percent) == isinstance(method, sdp.SDDP)  # a sampled cost bounds no nested risk
