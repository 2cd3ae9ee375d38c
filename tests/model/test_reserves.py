"""Reserves, against hand calculations."""

import copy

import pandapower as pp
import pytest
from small_nets import buses, gen, profiles, result, run
from traders import daily_prices, trader

import pp_sdp as sdp


def two_gens(load_mw):
    net = buses(1)
    profiles(net, 0.25, need=[30, 0])
    gen(net, 0, 10, 100, slack=True), gen(net, 0, 25, 50)
    pp.create_load(net, 0, load_mw)
    return net


def test_a_required_reserve_costs_what_its_provider_gives_up():
    net = two_gens(90)
    sdp.create_reserve(net, "spinning", "up", {"gen": [0]}, required_mw="need")
    assert run(net) == pytest.approx((70 * 10 + 20 * 25 + 900) / 4)
    assert result(net, "reserve", "price_eur_per_mw_h") == pytest.approx([15, 0])
    assert result(net, "gen", "reserve_up_mw") == pytest.approx([30, 0, 0, 0])
    assert result(net, "gen", "reserve_revenue_eur")[0] == pytest.approx(30 * 15 / 4)


def test_a_shortfall_is_priced_and_warned_of():
    net = two_gens(140)
    sdp.create_reserve(net, "spinning", "up", {"gen": [0, 1]}, required_mw=30, shortfall_eur_per_mw_h=200)
    with pytest.warns(sdp.StudyWarning, match="'spinning' falls short by 10 MW h in total"):
        assert run(net) == pytest.approx((1000 + 40 * 25 + 20 * 200) / 2)
    assert result(net, "reserve", "shortfall_mw") == pytest.approx([20, 20])


def test_products_share_a_storages_energy_and_its_income_stands_apart():
    """It holds 1 MWh, of which 0.8 can be delivered: for an hour at 10, or for half an hour at 7, up to 1 MW."""
    net = trader(0 * daily_prices(1), eta_discharge=0.8)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0
    sdp.create_reserve(net, "slow", "up", {"storage": [0]}, price_eur_per_mw_h=10)
    sdp.create_reserve(net, "fast", "up", {"storage": [0]}, price_eur_per_mw_h=7, hours=0.5)
    assert run(net) == pytest.approx(-(0.6 * 10 + 0.4 * 7))
    assert result(net, "reserve", "held_mw") == pytest.approx([0.6, 0.4])
    row = net.res_sdp_earnings.iloc[0]
    assert (row.profit_eur, row.reserve_eur, row.trading_eur) == pytest.approx((8.8, 8.8, 0))
    assert net.res_sdp_summary.storage_saving_eur[0] == pytest.approx(8.8)


def test_capacity_values_count_the_reserves():
    net = trader(daily_prices(12), mwh=2.3, soc_percent=0)
    sdp.create_reserve(net, "frequency", "both", {"storage": 0}, price_eur_per_mw_h=9, hours=0.7)
    exact = sdp.SDDP(gap_percent=1e-5)
    cost = run(net, method=exact)
    row = net.res_sdp_earnings.iloc[0]
    assert row.profit_eur == pytest.approx(-cost, rel=1e-3)
    assert 0 < row.reserve_eur < row.profit_eur
    assert 2.3 * row.energy_value_eur_per_mwh + row.power_value_eur_per_mw == pytest.approx(-cost, rel=1e-3)
    larger = copy.deepcopy(net)
    sdp.set_storage(larger, 0, 2.301)
    assert row.energy_value_eur_per_mwh == pytest.approx((cost - run(larger, method=exact)) / 0.001, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"direction": "sideways"}, "up, down, both"),
        ({"providers": {"line": [0]}}, "dict of labels by table"),
        ({"providers": {"gen": []}}, "providers is empty"),
        ({"providers": {"gen": [9]}}, "net.gen has no row 9"),
        ({"providers": {"load": [0]}}, "is fixed"),
        ({"providers": {"ext_grid": [0]}}, "any amount of reserve"),
        ({"required_mw": -1}, "required_mw is -1"),
        ({"required_mw": "absent"}, "no profile 'absent'"),
    ],
)
def test_a_bad_reserve_is_named(arguments, cause):
    net = two_gens(10)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    with pytest.raises(sdp.InputError, match=cause):
        sdp.create_reserve(net, "r", **{"direction": "up", "providers": {"gen": [0]}, "required_mw": 1} | arguments)
        sdp.check_net(net)


def test_a_lost_or_copied_provider_is_noticed():
    net = two_gens(10)
    sdp.create_reserve(net, "r", "up", {"gen": [0, 1]}, required_mw=1)
    net.gen.loc[2] = net.gen.loc[1]
    with pytest.raises(sdp.InputError, match="rows 1, 2, column sdp_key: two rows have the same key"):
        sdp.check_net(net)
    net.gen = net.gen.iloc[:1]
    net.poly_cost = net.poly_cost.iloc[:1]
    with pytest.warns(sdp.StudyWarning, match="has lost that provider"):
        sdp.check_net(net)


def test_a_reserve_that_is_given_up_for_a_peak_names_that_cause():
    net = buses(1)
    profiles(net, load=[3, 1])
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load")
    sdp.create_tariff(net, pp.create_ext_grid(net, 0), buy=10, peak_eur_per_mw=12_000)
    sdp.create_reserve(net, "spinning", "up", {"gen": [gen(net, 0, 50, 1)]}, required_mw=1)
    with pytest.warns(sdp.StudyWarning, match="The cause may be the peak charge.* well above 12,000"):
        run(net)
    assert result(net, "reserve", "shortfall_mw") == pytest.approx([1, 0])
