"""SimBench nets, against SimBench's own absolute profiles."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from pandapower.toolbox import nets_equal

import pp_sdp as sdp

simbench = pytest.importorskip("simbench")
LV, MV = "1-LV-rural1--2-sw", "1-MV-rural--2-sw"
loaded = cache(simbench.get_simbench_net)


@pytest.fixture
def net():
    return copy.deepcopy(loaded(LV))


def priced(code, days):
    net = copy.deepcopy(loaded(code))
    sdp.import_simbench(net, start="2016-06-06", days=days)
    times = pd.date_range("2016-06-06", periods=24 * days, freq="h")
    sdp.add_profiles(net, pd.DataFrame({"price": 60 + 30 * np.cos(2 * np.pi * (times.hour - 19) / 24)}, times))
    sdp.link(net, "ext_grid", net.ext_grid.index, "cost", profile="price")
    return net


def run(net, **options):
    with quietly():
        sdp.run_sdp(net, n_paths=1, **options)
    return net.res_sdp_summary.iloc[0]


def test_reactive_loads_follow_their_own_profiles(net):
    factors = net.profiles["load"][net.load.profile[0] + "_qload"].iloc[:4].mean()
    sdp.import_simbench(net, start="2016-01-01", days=1 / 24)
    assert net.storage.max_q_mvar.isna().all()
    net.storage["in_service"] = False
    run(net, formulation="linear_ac")
    assert net.res_sdp_load.q_mvar[0] == pytest.approx(net.load.q_mvar[0] * factors)


@pytest.mark.parametrize(("code", "days"), [(LV, 2), (MV, 1)])
def test_a_study_follows_simbench_and_the_batteries_lower_its_cost(code, days):
    net = priced(code, days)
    bare = copy.deepcopy(net)
    bare.storage["in_service"] = False
    summary, without = run(net), run(bare)
    assert summary.converged
    assert summary.energy_not_served_mwh == summary.dumped_mwh == 0
    # Prices swing from 30 to 90 each day, so a daily cycle earns well over 20 per MWh of capacity.
    assert without.simulated_cost_eur - summary.simulated_cost_eur > days * 20 * net.storage.max_e_mwh.sum()

    absolute = simbench.get_absolute_values(loaded(code), profiles_instead_of_study_cases=True)
    first = net.profiles["load"].time.tolist().index("06.06.2016 00:00")
    available = sdp.result_frame(net, "sgen", "p_mw") + sdp.result_frame(net, "sgen", "curtailed_mw")
    for element, found in (("load", sdp.result_frame(net, "load", "p_mw")), ("sgen", available)):
        hourly = absolute[element, "p_mw"].to_numpy()[first : first + 96 * days].reshape(24 * days, 4, -1).mean(axis=1)
        np.testing.assert_allclose(found, hourly, atol=1e-4 * net[element].p_mw.max() if element == "sgen" else 1e-9)


def test_storages_can_charge_and_have_simbenchs_losses(net):
    for _ in range(2):
        sdp.import_simbench(net, start="2016-06-06", days=1)
        assert net.storage.max_p_mw.tolist() == (-net.storage.min_p_mw).tolist() == net.storage.sn_mva.tolist()
        kinds = net.sdp_storage.set_index("name").loc[net.storage.sdp_storage]
        assert (kinds[["eta_charge", "eta_discharge", "self_discharge_percent_per_day"]] == [0.95, 0.95, 0.13]).all(
            axis=None
        )


def test_a_storage_without_capacity_is_fixed_and_the_users_own_is_kept(net):
    net.storage.loc[0, ["max_e_mwh", "p_mw"]] = 0.0
    own = sdp.create_storage(net, 4, 0.1, charge_mw=0, discharge_mw=0.02, eta_discharge=0.8)
    sdp.import_simbench(net, start="2016-06-06", days=0.25)
    assert net.storage.controllable.tolist() == [False, *[True] * 5]
    assert net.storage.max_p_mw[own] == 0
    assert net.sdp_storage.set_index("name").eta_discharge[net.storage.sdp_storage[own]] == 0.8
    assert run(net, horizon="finite").converged


def test_a_power_plant_follows_its_profile(net):
    net.profiles["powerplants"]["pp_1"] = np.arange(35136) / 1000
    pp.create_gen(net, 4, 0.01, min_p_mw=0, max_p_mw=0.01, controllable=True, profile="pp_1")
    sdp.import_simbench(net, start="2016-01-01", days=1 / 24, step_hours=0.25)
    run(net, horizon="finite")
    assert net.res_sdp_gen.p_mw.tolist() == pytest.approx([0, 1e-5, 2e-5, 3e-5])


@pytest.mark.parametrize(
    ("start", "stamp", "last"),
    [
        ("2016-03-27", "27.03.2016 00:00", "2016-03-28T00:45:00+02:00"),
        ("2016-10-30", "30.10.2016 00:00", "2016-10-30T22:45:00+01:00"),
        ("2016-07-01T10:00Z", "01.07.2016 12:00", "2016-07-02T11:45:00+02:00"),
        ("2016-12-31", "31.12.2016 00:00", "2016-12-31T23:45:00+01:00"),
    ],
)
def test_no_row_is_lost_or_doubled_when_the_clocks_change(net, start, stamp, last):
    sdp.import_simbench(net, start=start, days=1, step_hours=0.25)
    first = net.profiles["load"].time.tolist().index(stamp)
    assert net.sdp_profile["H0-A_pload"].tolist() == net.profiles["load"]["H0-A_pload"][first : first + 96].tolist()
    assert net.sdp_profile.time.iloc[-1] == last


def test_a_price_across_a_clock_change_needs_a_zone(net):
    sdp.import_simbench(net, start="2016-03-27", days=1)
    price = pd.DataFrame({"price": 1.0}, pd.date_range("2016-03-27", periods=24, freq="h"))
    with pytest.raises(sdp.InputError, match="clocks change"):
        sdp.add_profiles(net, price)
    sdp.add_profiles(net, price.set_axis(pd.date_range("2016-03-26 23:00", periods=24, freq="h", tz="UTC")))
    assert net.sdp_axis.time_zone[0] == "Europe/Berlin"


@pytest.mark.parametrize(
    ("options", "cell", "message"),
    [
        ({"start": "2024-06-06"}, None, "runs from 2016-01-01"),
        ({"start": "2016-12-31", "days": 2}, None, "fewer days"),
        ({"start": "06.07.2016"}, None, "year first"),
        ({"start": 5}, None, "year first"),
        ({"start": "2016-10-30 02:30"}, None, "clocks change"),
        ({"start": "2016-06-06 00:10"}, None, "between two rows"),
        ({"days": 0}, None, "days is 0"),
        ({"step_hours": 5}, None, "step_hours=5"),
        ({}, ("sgen", "profile", "PV99"), "net.sgen, row 4, column profile"),
        ({}, ("storage", "efficiency_percent", 950), "net.storage, row 4.*eta_charge"),
    ],
)
def test_an_error_leaves_the_net_as_it_was(net, options, cell, message):
    if cell:
        net[cell[0]].loc[4, cell[1]] = cell[2]
    before = copy.deepcopy(net)
    with pytest.raises(sdp.InputError, match=message):
        sdp.import_simbench(net, **{"start": "2016-06-06", "days": 1} | options)
    assert set(net) == set(before)
    assert nets_equal(net, before, name_selection=["load", "sgen", "gen", "storage"])


def test_another_net_is_refused():
    with pytest.raises(sdp.InputError, match="get_simbench_net"):
        sdp.import_simbench(sdp.networks.four_bus("pv"), start="2016-06-06", days=1)


def test_a_solved_net_survives_json():
    net = priced(LV, 1)
    run(net, stage_hours=12)
    again = pp.from_json_string(pp.to_json(net))
    assert sdp.simulate(again, n_paths=1).cost_eur == pytest.approx(sdp.simulate(net, n_paths=1).cost_eur)
    sdp.import_simbench(again, start="2016-06-06", days=1)
    pd.testing.assert_frame_equal(again.sdp_profile, net.sdp_profile, check_like=True)
