"""Published optima of problems with cascades, ramps and peaks. Each is found at default settings, or to a fine gap."""

import numpy as np
import pandapower as pp
import pytest
from small_nets import buses, gen, profiles, result, run_quietly

import pp_sdp as sdp

pytestmark = pytest.mark.usefixtures("back_end")

MWH_PER_HM3 = 1e6 / 3600
FINE = sdp.SDDP(gap_percent=1e-5)


def reservoir(net, hm3, start_hm3, turbine_mw, inflow=None, **more):
    soc_percent = 100 * start_hm3 / hm3 if hm3 else 0
    index = sdp.create_storage(
        net, 0, hm3 * MWH_PER_HM3, charge_mw=0, discharge_mw=turbine_mw, soc_percent=soc_percent, **more
    )
    if inflow:
        sdp.link(net, "storage", index, "inflow_mw", profile=inflow)
    return index


def solved_cost(net, **settings):
    """The optimum, which the policy must also reach where nothing is left to chance."""
    cost = run_quietly(net, **settings)
    if "sdp_outcome" not in net:
        assert net.res_sdp_summary.simulated_cost_eur[0] == pytest.approx(cost, rel=1e-6)
    return cost


@pytest.mark.parametrize(("is_linked", "optimum"), [(True, 1_390_333.333), (False, 4_143_944.444)])
def test_cobre_two_reservoirs(is_linked, optimum):
    net = buses(1)
    profiles(net, 730, upper=[25, 15, 5], lower=[10, 5, 2])
    pp.create_load(net, 0, 75)
    gen(net, 0, 50, 100, slack=True)
    upper = reservoir(net, 150, 80, 30, "upper", spill_eur_per_mwh=0.01)
    lower = reservoir(net, 100, 50, 40, "lower", spill_eur_per_mwh=0.01)
    if is_linked:
        sdp.create_cascade(net, upper, lower)
    assert solved_cost(net, stage_hours=730) == pytest.approx(optimum, rel=1e-7)


def test_cobre_least_outflow():
    net = buses(1)
    profiles(net, 730, inflow=[10, 10])
    pp.create_load(net, 0, 20)
    gen(net, 0, 50, 100, slack=True)
    lake = reservoir(net, 200, 5, 100, "inflow", spill_eur_per_mwh=0.01)
    sdp.set_storage(net, lake, min_outflow_mw=50, outflow_shortfall_eur_per_mwh=5000)
    assert solved_cost(net, stage_hours=730) == pytest.approx(285_716_111.111, rel=1e-7)


@pytest.mark.parametrize(
    ("prices", "delay_hours", "optimum"), [([10, 10], 0.5, 2000), ([10, 12], 0.5, 2300), ([10, 12], 0, 2000)]
)
def test_cobre_travel_time(prices, delay_hours, optimum):
    net = buses(1)
    profiles(net, price=prices)
    pp.create_load(net, 0, 200)
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price")
    upper = sdp.create_storage(net, 0, 150, charge_mw=0, discharge_mw=1000, soc_percent=100 / 1.5)
    sdp.create_cascade(net, upper, reservoir(net, 0, 0, 1000), delay_hours=delay_hours)
    assert solved_cost(net, stage_hours=1) == pytest.approx(optimum)


@pytest.mark.parametrize(("rains", "optimum"), [(False, -830), (True, -836.6667)])
def test_sddp_jl_hydro_valley(rains, optimum):
    net = buses(1)
    profiles(net, price=[1, 2, 3], season=[0, 1, 1])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    lakes = [sdp.create_storage(net, 0, 200, charge_mw=0, discharge_mw=70, soc_percent=100) for _ in range(2)]
    sdp.create_cascade(net, *lakes)
    if rains:
        sdp.create_discrete_noise(net, {"rain 0": [0, 20, 50], "rain 1": [0, 0, 20]})
        for lake in lakes:
            sdp.link(net, "storage", lake, "inflow_mw", profile="season", noise=f"rain {lake}")
    assert solved_cost(net, stage_hours=1, method=FINE if rains else None) == pytest.approx(optimum, rel=1e-6)


def batteries(ramp):
    net = buses(1)
    load = [40, 41, 42, 43, 35, 40, 40, 25, 10, 8, 6, 5, 5, 6, 8, 10, 20, 30, 55, 72, 75, 70, 64, 60]
    profiles(net, load=load)
    sdp.link(net, "load", pp.create_load(net, 0, 1, shedding_eur_per_mwh=500), "p_mw", profile="load")
    gen(net, 0, 70, 70, slack=True, ramp_up_mw_per_h=ramp)
    net.gen["p_mw"] = 35.0
    net.bus["dump_eur_per_mwh"] = 0.0
    sdp.create_storage(net, 0, 30, charge_mw=15, discharge_mw=15, eta_charge=0.8, soc_percent=100 * 4 / 30)
    return net


@pytest.mark.parametrize("stage_hours", [1, 5])
@pytest.mark.parametrize(("ramp", "optimum"), [(10, 56_799.3548), (np.nan, 56_472.5)])
def test_sddp_jl_batteries_without_noise(ramp, optimum, stage_hours):
    net = batteries(ramp)
    assert solved_cost(net, stage_hours=stage_hours) == pytest.approx(optimum, rel=1e-7)
    assert not np.diff(result(net, "gen") + result(net, "bus", "dumped_mw"), prepend=35).max() > ramp + 1e-6


def test_sddp_jl_batteries():
    net = batteries(10)
    sdp.link(net, "load", 0, "p_mw", profile="load", noise="error", additive=True)
    sdp.create_discrete_noise(net, {"error": [-4, -2, 0, 2, 4]})
    bound = solved_cost(net, stage_hours=1, method=sdp.SDDP(gap_percent=0.01))
    assert 57_128.1 * (1 - 2e-4) <= bound <= 57_128.5 * (1 + 1e-5)


def test_energypylinear_demand_charge():
    net = buses(1)
    profiles(net, load=[30, 50, 10])
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load")
    sdp.create_tariff(net, pp.create_ext_grid(net, 0), buy=0, peak_eur_per_mw=200, peak_so_far_mw=40)
    gen(net, 0, 20, 50)
    assert solved_cost(net, stage_hours=1) == pytest.approx(8200)
    assert result(net, "gen") == pytest.approx([0, 10, 0], abs=1e-6)


@pytest.mark.parametrize(("peak_so_far_mw", "optimum"), [(0, 574.5349), (3, 605.4111)])
def test_a_battery_under_an_uncertain_peak(peak_so_far_mw, optimum):
    net = buses(1)
    profiles(net, load=[1, 2, 3, 2], price=[20, 30, 50, 40])
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load", noise="demand")
    sdp.create_discrete_noise(net, {"demand": [0.5, 1, 1.5]})
    sdp.create_tariff(net, pp.create_ext_grid(net, 0), buy="price", peak_eur_per_mw=100, peak_so_far_mw=peak_so_far_mw)
    sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=1, eta_charge=0.9, eta_discharge=0.9, soc_percent=0)
    assert solved_cost(net, stage_hours=1, method=FINE) == pytest.approx(optimum, rel=1e-6)
