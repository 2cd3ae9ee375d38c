"""Costs and prices against pandapower's own optimal power flow, where that is a valid oracle."""

import copy

import numpy as np
import pandapower as pp
import pytest
from quick_nets import made_once
from quick_nets import shipped as loaded
from small_nets import EXACT, result, run_quietly

# Every shipped case of up to 300 buses on which rundcopp converges.
CASES = [
    *("case5", "case6ww", "case9", "case11_iwamoto", "case14", "case24_ieee_rts", "GBreducednetwork", "case30"),
    *("case_ieee30", "case33bw", "case39", "case57", "case118", "iceland", "case_illinois200", "case300"),
]
ONE_SOURCE = ("case11_iwamoto", "case33bw")


def shipped(case):
    net = loaded(case)
    # In rundcopp the cost of a unit that is out of service or fixed can land on another unit.
    takes_part = [
        net[et].in_service[element] and (et in ("gen", "ext_grid") or net[et].controllable[element])
        for et, element in zip(net.poly_cost.et, net.poly_cost.element, strict=True)
    ]
    net.poly_cost = net.poly_cost[np.array(takes_part, dtype=bool)]
    return net


def oracle(net):
    solved = copy.deepcopy(net)
    pp.rundcopp(solved, numba=False)
    return solved


@made_once
def solved_as_shipped(case):
    return oracle(shipped(case))


def tightened(case):
    """The case with up to three busy lines cut to 90% of their flow, each only if rundcopp still finds a dispatch."""
    net = shipped(case)
    solved, cut = solved_as_shipped(case), 0
    flows = solved.res_line.p_from_mw.abs()
    # Two lines in series that bind together would leave the price between them open.
    for index in flows.round(2).drop_duplicates().nlargest(12).index:
        trial = copy.copy(net)
        trial.line = net.line.copy()
        ka = 0.9 * flows[index] / np.sqrt(3) / net.bus.vn_kv[net.line.from_bus[index]] / net.line.parallel[index]
        trial.line.loc[index, ["max_i_ka", "max_loading_percent", "df"]] = ka, 100.0, 1.0
        try:
            net, solved, cut = trial, oracle(trial), cut + 1
        except pp.OPFNotConverged:
            continue
        if cut == 3:
            break
    return net, solved


def assert_agrees(net, solved):
    for formulation in EXACT:
        assert run_quietly(net, formulation=formulation) == pytest.approx(solved.res_cost, rel=1e-5)
        np.testing.assert_allclose(result(net, "bus", "lam_p"), solved.res_bus.lam_p, atol=0.02)


@pytest.mark.parametrize("case", CASES)
def test_case_as_shipped(case):
    assert_agrees(loaded(case), solved_as_shipped(case))


@pytest.mark.parametrize("case", [case for case in CASES if case not in ONE_SOURCE])
def test_case_with_binding_limits(case):
    net, solved = tightened(case)
    assert np.ptp(solved.res_bus.lam_p) > 0.1
    assert_agrees(net, solved)


@pytest.mark.parametrize("case", ONE_SOURCE)
def test_case_with_one_source_gets_a_second_so_that_a_limit_can_bind(case):
    net = shipped(case)
    flows = oracle(net).res_line.p_from_mw.abs()
    index = flows.idxmax()
    ka = 0.9 * flows[index] / np.sqrt(3) / net.bus.vn_kv[net.line.from_bus[index]]
    net.line.loc[index, ["max_i_ka", "max_loading_percent"]] = ka, 100.0
    if net.poly_cost.empty:
        pp.create_poly_cost(net, 0, "ext_grid", 20)
    dear = pp.create_gen(net, net.load.bus.iloc[-1], 0, min_p_mw=0, max_p_mw=10, controllable=True)
    pp.create_poly_cost(net, dear, "gen", 50, cp2_eur_per_mw2=2)
    solved = oracle(net)
    assert np.ptp(solved.res_bus.lam_p) > 0.1
    assert_agrees(net, solved)


def test_cost_of_a_unit_out_of_service_lands_on_no_other():
    net = shipped("case5")
    spare = pp.create_sgen(net, 0, 0, min_p_mw=0, max_p_mw=100, controllable=True, in_service=False)
    pp.create_poly_cost(net, spare, "sgen", 1)
    assert run_quietly(net) == pytest.approx(oracle(shipped("case5")).res_cost, rel=1e-5)
