"""Units, their costs and their results, by hand."""

import numpy as np
import pandapower as pp
import pytest
from helpers import PANDAPOWER
from pytest import approx
from small_nets import EXACT, buses, gen, line, profiles, result, run, run_quietly, triangle

import pp_sdp as sdp

KINDS = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")


def market(price=40):
    """One bus that buys and sells without limit."""
    net = buses(1)
    gen(net, 0, price, min_mw=-1000)
    return net


def trader(kind):
    """A unit of -10 to 20 MW on a market, with its label, and what the market pays it for each MW of its p_mw."""
    net, limits = market(), {"min_p_mw": -10, "max_p_mw": 20, "controllable": True}
    if kind == "dcline":
        gen(net, pp.create_bus(net, 110), 65, min_mw=-1000)
        return net, pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=20), 25
    if kind == "storage":
        return net, sdp.create_storage(net, 0, 100, charge_mw=20, discharge_mw=10), -40
    arguments = () if kind == "ext_grid" else (0,)
    return net, getattr(pp, f"create_{kind}")(net, 0, *arguments, **limits), -40 if kind == "load" else 40


def power(net, kind, index):
    return result(net, kind, "p_from_mw" if kind == "dcline" else "p_mw")[index]


@pytest.mark.parametrize("kind", KINDS)
def test_quadratic_cost(kind):
    net, index, paid = trader(kind)
    pp.create_poly_cost(net, index, kind, paid - 12, cp0_eur=7, cp2_eur_per_mw2=1)
    # 7 - 12 p + p^2 is least at 6.
    assert run_quietly(net) == approx(-29, abs=1e-4)
    assert power(net, kind, index) == approx(6, abs=2e-3)
    assert result(net, kind, "cost_eur")[index] == approx(7 + 6 * (paid - 12) + 36, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_piecewise_cost_with_a_kink_away_from_zero(kind):
    net, index, paid = trader(kind)
    pp.create_pwl_cost(net, index, kind, [[0, 8, paid - 5], [8, 12, paid + 5]])
    assert run(net) == approx(-40)
    assert power(net, kind, index) == approx(8)
    assert result(net, kind, "cost_eur")[index] == approx(8 * (paid - 5))
    assert result(net, kind, "revenue_eur")[index] == approx(8 * paid)


@pytest.mark.parametrize("kind", KINDS)
def test_price_follows_a_profile(kind):
    net, index, paid = trader(kind)
    profiles(net, price=[paid - 1, paid + 2])
    sdp.link(net, kind, index, "cost", profile="price")
    assert run_quietly(net) == approx(-20 - 2 * (20 if kind == "dcline" else 10))


def test_piecewise_and_polynomial_costs_mix():
    net = buses(1)
    pp.create_load(net, 0, 30)
    gen(net, 0, 0, square=1)
    net.poly_cost["cp0_eur"] = 5.0
    pp.create_pwl_cost(net, pp.create_ext_grid(net, 0), "ext_grid", [[2, 5, 10], [5, 6, 20]])
    # The last segment runs on past 6 MW, and sets the price.
    assert run(net) == approx(105 + 50 + 15 * 20, abs=1e-4)
    assert result(net, "bus", "lam_p") == approx([20])


@pytest.mark.parametrize("points", [[[-1, 0, 20], [0, 1, 50]], [[-np.inf, 0, 20], [0, np.inf, 50]]])
def test_import_and_export_prices(points):
    net = buses(1)
    pp.create_pwl_cost(net, pp.create_ext_grid(net, 0), "ext_grid", points)
    profiles(net, net_load=[4, -3])
    sdp.link(net, "load", pp.create_load(net, 0, 0), "p_mw", profile="net_load")
    assert run(net) == approx(200 - 60)
    assert result(net, "bus", "lam_p") == approx([50, 20])


def test_a_load_bids():
    net = buses(1)
    gen(net, 0, 10, max_mw=5), gen(net, 0, 80)
    pp.create_poly_cost(net, pp.create_load(net, 0, 0, min_p_mw=0, max_p_mw=8, controllable=True), "load", -50)
    assert run(net) == approx(5 * (10 - 50))
    assert result(net, "load") == approx([5])
    assert result(net, "load", "shed_mw") == approx([0])
    assert result(net, "bus", "lam_p") == approx([50])


def test_negative_prices_curtail():
    net = market()
    profiles(net, price=[-5, 20], wind=[3, 4])
    sdp.link(net, "gen", 0, "cost", profile="price")
    wind = pp.create_sgen(net, 0, 0, min_p_mw=0, controllable=True)
    sdp.link(net, "sgen", wind, "max_p_mw", profile="wind")
    assert run(net) == approx(-80)
    assert result(net, "bus", "lam_p") == approx([-5, 20])
    assert result(net, "sgen", "curtailed_mw") == approx([3, 0])


def test_scaling_multiplies_set_points_and_never_limits():
    net = market()
    profiles(net, mw=[10], factor=[0.5])
    pp.create_loads(net, [0, 0], 4, scaling=3)
    sdp.link(net, "load", 0, "p_mw", profile="mw")
    sdp.link(net, "load", 1, "p_mw", profile="factor", relative=True)
    pp.create_sgen(net, 0, 10, scaling=0.5, max_p_mw=4, controllable=False)
    pp.create_sgen(net, 0, 10, scaling=0.5, min_p_mw=0, max_p_mw=4, controllable=True)
    pp.create_gen(net, 0, 20, scaling=0.5, controllable=False)
    run(net)
    assert result(net, "load") == approx([30, 6])
    assert result(net, "sgen") == approx([5, 4])
    assert result(net, "gen") == approx([17, 10])


def test_only_a_fixed_gen_pays_its_cost():
    net = market(0)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 3, controllable=False), "gen", 10, cp2_eur_per_mw2=1)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 5), "sgen", 100)
    with pytest.warns(sdp.StudyWarning, match="the unit is fixed"):
        assert run(net) == approx(39)


def test_a_plain_storage_keeps_to_its_energy():
    net = market()
    pp.create_storage(net, 0, 0, max_e_mwh=10, min_e_mwh=1, soc_percent=30, min_p_mw=-5, max_p_mw=5, controllable=True)
    assert run(net) == approx(-80)
    assert result(net, "storage") == approx([-2])


def linked_markets(p_mw, prices, loss_mw=0.0):
    net = buses(2)
    for bus, price in enumerate(prices):
        gen(net, bus, price, min_mw=-1000)
    pp.create_dcline(net, 0, 1, p_mw, 5, loss_mw, 1, 1, max_p_mw=40)
    return net


@pytest.mark.parametrize("formulation", [*EXACT, "transport", "copperplate"])
@pytest.mark.parametrize(
    ("p_mw", "prices", "ends"),
    [
        (1, (10, 30), (40, -38)),
        (1, (30, 10), (0, 0)),
        (-1, (30, 10), (-38, 40)),
        (-1, (10, 30), (0, 0)),
        (0, (10, 30), (40, -38)),
        (0, (30, 10), (-38, 40)),
        (0, (29, 30), (0, 0)),
    ],
)
def test_dcline_direction(p_mw, prices, ends, formulation):
    net = linked_markets(p_mw, prices)
    assert run(net, formulation=formulation) == approx(np.dot(prices, ends))
    row = net.res_sdp_dcline.iloc[0]
    assert [row.p_from_mw, row.p_to_mw, row.pl_mw] == approx([*ends, sum(ends)])


@pytest.mark.parametrize(("p_mw", "prices"), [(40, (10, 30)), (-40, (30, 10))])
def test_dcline_losses_are_those_of_the_power_flow(p_mw, prices):
    if p_mw < 0 and PANDAPOWER < (3, 2):
        pytest.skip("before 3.2, pandapower makes a gain of the losses of a DC line that runs backwards")
    net = linked_markets(p_mw, prices, loss_mw=1)
    net.gen["slack"] = True
    run(net)
    pp.rundcpp(net, numba=False)
    for column in ("p_from_mw", "p_to_mw"):
        assert result(net, "dcline", column) == approx(net.res_dcline[column].to_numpy())


def test_dcline_beside_one_out_of_service_with_a_toll_and_a_varying_limit():
    net = linked_markets(1, (10, 30))
    net.dcline["in_service"] = False
    live = pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, index=5)
    pp.create_poly_cost(net, live, "dcline", 4)
    profiles(net, capacity=[10, 0])
    sdp.link(net, "dcline", live, "max_p_mw", profile="capacity")
    assert run(net) == approx(-160)
    assert result(net, "dcline", "p_from_mw") == approx([0, 10, 0, 0])


def test_a_dcline_that_burns_power_at_a_negative_price_is_reported():
    net = linked_markets(0, (-10, -10))
    with pytest.warns(sdp.StudyWarning, match="dcline 0"):
        run(net)


@pytest.mark.parametrize("formulation", EXACT)
def test_load_is_shed_in_order_of_its_price(formulation):
    net = buses(2)
    line(net, 0, 1, 12)
    gen(net, 0, 10)
    pp.create_load(net, 1, 10)
    pp.create_load(net, 1, 5, shedding_eur_per_mwh=500)
    assert run(net, formulation=formulation) == approx(120 + 1500)
    assert result(net, "load") == approx([10, 2])
    assert result(net, "load", "shed_mw") == approx([0, 3])
    assert result(net, "bus", "lam_p") == approx([10, 500])
    assert result(net, "line", "shadow_price_eur_per_mwh") == approx([490])


@pytest.mark.parametrize("formulation", EXACT)
def test_an_island_without_supply_is_shed_with_a_warning(formulation):
    net = buses(1)
    pp.create_load(net, 0, 2)
    pp.create_motor(net, 0, 1, 0.9)
    with pytest.warns(sdp.StudyWarning, match="3 MWh of load is shed.*load 0, motor 0"):
        assert run(net, formulation=formulation) == approx(30_000)
    assert result(net, "bus", "lam_p") == approx([10_000])
    assert result(net, "bus", "shed_mw") == approx([3])


@pytest.mark.parametrize("formulation", EXACT)
def test_surplus_is_dumped_with_a_warning(formulation):
    net = buses(2)
    line(net, 0, 1, 4)
    pp.create_sgen(net, 0, 6)
    gen(net, 0, 10, min_mw=2), gen(net, 1, 30)
    pp.create_load(net, 1, 10)
    net.bus["dump_eur_per_mwh"] = [200, np.nan]
    with pytest.warns(sdp.StudyWarning, match="4 MWh of surplus.*bus 0"):
        assert run(net, formulation=formulation) == approx(20 + 180 + 800)
    assert result(net, "bus", "dumped_mw") == approx([4, 0])
    assert result(net, "bus", "lam_p") == approx([-200, 30])
    assert result(net, "bus") == approx([-4, 4])


@pytest.mark.parametrize("formulation", EXACT)
@pytest.mark.parametrize("hours", [1, 0.25])
def test_prices_their_split_and_revenues(formulation, hours):
    net = triangle()
    profiles(net, hours, demand=[90])
    sdp.link(net, "load", 0, "p_mw", profile="demand")
    assert run(net, formulation=formulation) == approx(2100 * hours)
    assert result(net, "bus", "lam_p") == approx([10, 30, 50])
    assert result(net, "bus", "lam_p_energy") == approx([10, 10, 10])
    assert result(net, "bus", "lam_p_congestion") == approx([0, 20, 40])
    assert result(net, "line", "shadow_price_eur_per_mwh") == approx([0, 0, 60])
    assert result(net, "line", "loading_percent") == approx([1, 5, 100])
    assert result(net, "gen", "cost_eur") == approx(hours * np.array([300, 1800]))
    assert result(net, "gen", "revenue_eur") == approx(hours * np.array([300, 1800]))
    # The load pays the generators, and the line's rent of 60 x 40.
    assert result(net, "load", "revenue_eur") == approx([-hours * (2100 + 2400)])


@pytest.mark.parametrize("formulation", EXACT)
def test_a_cheap_load_that_is_all_shed_makes_no_congestion(formulation):
    net = buses(2)
    line(net, 0, 1)
    gen(net, 0, 80)
    pp.create_load(net, 0, 5, shedding_eur_per_mwh=50)
    pp.create_load(net, 1, 10)
    assert run(net, formulation=formulation) == approx(250 + 800)
    assert result(net, "bus", "lam_p") == approx([80, 80])


@pytest.mark.parametrize("formulation", EXACT)
def test_an_island_where_nothing_can_move_has_no_price(formulation):
    net = triangle()
    pp.create_shunt(net, pp.create_bus(net, 110), q_mvar=5)
    run(net, formulation=formulation)
    assert np.isnan(result(net, "bus", "lam_p")[3])


def test_a_table_with_nothing_in_service_has_zeros():
    net = triangle()
    pp.create_sgen(net, 0, 5, in_service=False)
    pp.create_storage(net, 0, 1, 10, in_service=False)
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, in_service=False)
    assert run(net) == approx(2100)
    assert [*result(net, "sgen"), *result(net, "storage"), *result(net, "dcline", "p_to_mw")] == [0, 0, 0]
