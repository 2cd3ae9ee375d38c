"""The four network models, and the stage model in another solver's hands."""

import pandapower as pp
import pyomo.environ as pyo
import pytest
from pytest import approx
from quick_nets import shipped
from small_nets import EXACT, buses, gen, line, profiles, result, run, run_quietly, triangle

import pp_sdp as sdp


def bottleneck():
    """The triangle with 30 MW on line 0 too, so that each formulation has a cost of its own."""
    net = triangle()
    net.line.loc[0, "max_loading_percent"] = 3.0
    return net


COSTS = {"angle": 2100, "ptdf": 2100, "auto": 2100, "transport": 70 * 10 + 20 * 30, "copperplate": 900}


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.cost_eur)


@pytest.mark.parametrize("formulation", COSTS)
def test_cost_by_hand(formulation):
    net = bottleneck()
    assert run(net, formulation=formulation) == approx(COSTS[formulation])
    assert net.res_sdp_summary.formulation[0] in (EXACT if formulation == "auto" else (formulation,))


def test_what_a_formulation_does_not_compute_is_nan():
    net = bottleneck()
    run(net, formulation="transport")
    assert net.res_sdp_bus.va_degree.isna().all()
    assert result(net, "line", "p_from_mw") == approx([30, 50, 40])
    assert result(net, "line", "shadow_price_eur_per_mwh") == approx([20, 0, 20])
    run(net, formulation="copperplate")
    assert net.res_sdp_line[["p_from_mw", "loading_percent", "shadow_price_eur_per_mwh"]].isna().all(axis=None)
    assert result(net, "bus", "lam_p") == approx([10, 10, 10])


def test_copperplate_keeps_islands_apart():
    net = triangle()
    gen(net, pp.create_bus(net, 110), 1)
    assert run(net, formulation="copperplate") == approx(900)


@pytest.mark.parametrize("formulation", ["transport", "copperplate"])
def test_unused_angle_limits_are_reported(formulation):
    net = triangle()
    net.bus["min_va_degree"] = -30.0
    with pytest.warns(sdp.StudyWarning, match="angle limits play no part"):
        run(net, formulation=formulation)


@pytest.mark.parametrize("formulation", COSTS)
def test_a_line_from_a_bus_to_itself_and_a_bus_on_its_own(formulation):
    net = bottleneck()
    line(net, 1, 1)
    pp.create_bus(net, 110)
    assert run(net, formulation=formulation) == approx(COSTS[formulation])


def test_exact_formulations_agree_over_time_with_a_storage():
    net, costs, found = shipped("case39"), [], []
    net.line["max_loading_percent"] = 75.0
    profiles(net, demand=[0.6, 0.7, 1.0, 0.95, 0.8, 1.0, 0.5])
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True)
    sdp.create_storage(net, 2, 200, charge_mw=100, discharge_mw=100, eta_charge=0.9)
    for formulation in EXACT:
        staged = run_quietly(net, formulation=formulation)
        # In one stage no fitted curve stands for the future, and strictly convex costs leave one set of prices.
        exact = run_quietly(net, formulation=formulation, stage_hours=7)
        assert staged == approx(exact, rel=1e-5)
        assert result(net, "line", "loading_percent").max() == approx(75)
        found.append(result(net, "bus", "lam_p"))
        costs.append(exact)
    assert costs[0] == approx(costs[1], rel=1e-5)
    assert found[0] == approx(found[1], abs=0.02)


def test_unknown_formulation():
    with pytest.raises(sdp.InputError, match="formulation is 'ac'"):
        run(triangle(), formulation="ac")


@pytest.mark.parametrize("formulation", COSTS)
def test_stage_model_in_pyomos_own_interface(formulation):
    assert solved(sdp.stage_model(bottleneck(), formulation=formulation)) == approx(COSTS[formulation])


def test_stage_model_with_quadratic_costs():
    assert solved(sdp.stage_model(shipped("case9"))) == approx(5216.0266, rel=1e-6)


def test_stage_model_takes_stage_level_and_noise():
    net = buses(1)
    gen(net, 0, 10)
    profiles(net, demand=[1, 2, 3, 4, 5])
    sdp.link(net, "load", pp.create_load(net, 0, 0), "p_mw", profile="demand", noise="error")
    sdp.create_discrete_noise(net, {"error": [1, 3]})
    sdp.create_storage(net, 0, 4, charge_mw=4, discharge_mw=4)
    assert solved(sdp.stage_model(net)) == approx(10 * (2 * 6 - 2))
    model = sdp.stage_model(net, 1, e_mwh=3, noise={"error": 1.5})
    assert solved(model) == approx(10 * (1.5 * 9 - 3))
    assert model.p_mw["load", 0, 1].value == approx(7.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"stage": 1}, "stage is 1"), ({"noise": {"wind": 1}}, "'wind'"), ({"formulation": "ac"}, "formulation")],
)
def test_stage_model_refuses(arguments, message):
    with pytest.raises(sdp.InputError, match=message):
        sdp.stage_model(triangle(), **arguments)
