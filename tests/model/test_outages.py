"""Outages against pandapower's rundcpp, and against a linear program with every outage written out."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from grid_studies import add_line, ring
from helpers import quietly
from quick_nets import shipped
from scipy.optimize import linprog
from small_nets import buses, gen, line, run, shifter

import pp_sdp as sdp

RATING_MW = 100


def tight_case14():
    """With linear costs, a phase shift, ratings that bind, and a higher one after an outage on some lines."""
    net = shipped("case14")
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = [10.0, 25, 40, 45, 50]
    net.line["max_i_ka"] = RATING_MW / np.sqrt(3) / net.bus.vn_kv[net.line.from_bus].to_numpy()
    net.line.loc[[0, 1], "max_loading_percent_nminus1"] = 120.0
    net.trafo.loc[0, "shift_degree"] = 2.0
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    return net


def line_flows(net, lost):
    """By rundcpp, with a branch out of service."""
    if lost:
        net[lost[0]].at[lost[1], "in_service"] = False
    pp.rundcpp(net, numba=False)
    if lost:
        net[lost[0]].at[lost[1], "in_service"] = True
    return net.res_line.p_from_mw.to_numpy(copy=True)


def limits_mw(net, lost):
    percent = net.line.max_loading_percent_nminus1.fillna(100) if lost else net.line.max_loading_percent
    return RATING_MW * percent.to_numpy() / 100


def written_out_cost(net, outages):
    """Each gen's effect on the flows in each state of the net is taken from rundcpp."""
    net = copy.deepcopy(net)
    rows = []
    bounds = []
    for lost in [None, *outages]:
        net.gen["p_mw"] = 0.0
        idle = line_flows(net, lost)
        factors = [np.zeros(len(idle))]
        for one in np.eye(len(net.gen)):
            net.gen["p_mw"] = one
            factors.append(line_flows(net, lost) - idle)
        rows += [np.transpose(factors), -np.transpose(factors)]
        bounds += [limits_mw(net, lost) - idle, limits_mw(net, lost) + idle]
    limits = [*net.ext_grid[["min_p_mw", "max_p_mw"]].to_numpy(), *net.gen[["min_p_mw", "max_p_mw"]].to_numpy()]
    prices = net.poly_cost.sort_values(["et", "element"]).cp1_eur_per_mw
    balance = np.ones((1, len(prices))), [net.load.p_mw.sum()]
    return linprog(prices, np.vstack(rows), np.concatenate(bounds), *balance, limits).fun


@pytest.fixture(scope="module")
def secure_cost():
    net = tight_case14()
    outages = [("line", label) for label in net.line.index] + [("trafo", label) for label in (0, 1, 2, 4)]
    return outages, written_out_cost(net, outages)


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
def test_no_outage_overloads_a_line_and_the_cost_is_the_least(formulation, secure_cost):
    outages, least_cost = secure_cost
    net = tight_case14()
    sdp.run_sdp(net, formulation=formulation, n_paths=0)
    assert net.res_sdp_summary.expected_cost_eur[0] < 0.95 * least_cost
    with pytest.warns(sdp.StudyWarning, match="trafo 3 is left out, since it would split the net"):
        sdp.run_sdp(net, formulation=formulation, contingencies="all", n_paths=1)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(least_cost, rel=1e-7)

    net.gen["p_mw"] = net.res_sdp_gen.p_mw
    spare_mw = {
        f"{name} {label}": limits_mw(net, True) - abs(line_flows(net, (name, label))) for name, label in outages
    }
    assert min(map(min, spare_mw.values())) > -1e-5
    binding = net.res_sdp_line.dropna(subset="binding_outage")
    assert len(binding)
    for row in binding.itertuples():
        assert spare_mw[row.binding_outage][row.line] == pytest.approx(0, abs=1e-5)
        assert row.shadow_price_eur_per_mwh > 0

    model = sdp.stage_model(net, formulation=formulation, contingencies="all")
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost_eur) == pytest.approx(least_cost, rel=1e-7)


def test_only_the_listed_outages_count_and_a_price_is_the_cost_of_more_load():
    net = tight_case14()
    sdp.run_sdp(net, contingencies={"line": [2, 3], "trafo": 0}, n_paths=1)
    outages = [("line", 2), ("line", 3), ("trafo", 0)]
    cost = written_out_cost(net, outages)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(cost, rel=1e-7)
    pp.create_load(net, 3, 0.01)
    assert net.res_sdp_bus.lam_p[3] == pytest.approx((written_out_cost(net, outages) - cost) / 0.01, rel=1e-4)


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
def test_a_limit_that_varies_holds_after_an_outage_under_every_method(formulation):
    costs = []
    for method in (sdp.SDP(), sdp.SDP(route="levels"), sdp.SDDP(gap_percent=0.01)):
        net = ring()
        sdp.link(net, "line", [0, 3], "max_loading_percent", noise="use")
        sdp.run_sdp(net, horizon="finite", formulation=formulation, contingencies="all", method=method, n_paths=0)
        costs.append(net.res_sdp_summary.expected_cost_eur[0])
    assert costs == pytest.approx([costs[0]] * 3, rel=2e-4)
    paths = sdp.simulate(net, n_paths=4)
    # After the outage of either of its two lines, the other carries all of the ext_grid's power.
    limit_mw = 0.15 * np.sqrt(3) * 20 * paths.observed["use"].to_numpy().repeat(3)
    assert (paths.table("ext_grid", "p_mw")[0] - limit_mw).max() == pytest.approx(0, abs=1e-6)
    assert set(paths.table("line", "binding_outage")[[0, 3]].stack().dropna()) <= {"line 0", "line 3"}
    costs = sdp.compare(net, n_paths=4).cost_eur
    assert costs["perfect_foresight"] <= costs["policy"] + 1e-3 < costs["no_storage"]


def with_circuits(net, table, label, n, as_rows):
    """Split a branch into `n` circuits, which stand in one row or in a row each."""
    if as_rows:
        net[table] = pd.concat([net[table], *[net[table].loc[[label]]] * (n - 1)], ignore_index=True)
    else:
        net[table].loc[label, "parallel"] = n
    return net


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
@pytest.mark.parametrize(("n", "cost"), [(2, 100 * 20 + 150 * 80), (3, 200 * 20 + 50 * 80)])
@pytest.mark.parametrize("table", ["line", "trafo"])
def test_a_town_keeps_all_its_circuits_but_one(formulation, table, n, cost):
    net = buses(2)
    gen(net, 0, 20, slack=True), gen(net, 1, 80)
    pp.create_load(net, 1, 250)
    line(net, 0, 1, 100, parallel=n) if table == "line" else shifter(net, 0, 1, 5, parallel=n)
    assert run(net, formulation=formulation, contingencies="all") == pytest.approx(cost)
    assert net[f"res_sdp_{table}"].binding_outage[0] == f"{table} 0"
    model = sdp.stage_model(net, formulation=formulation, contingencies="all")
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost_eur) == pytest.approx(cost)


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
def test_parallel_circuits_in_a_mesh_fail_as_separate_rows_do(formulation):
    found = []
    for as_rows in (True, False):
        net = tight_case14()
        net.line.loc[[0, 1], "max_i_ka"] /= 2
        for table, label, n in (("line", 0, 2), ("line", 1, 3), ("trafo", 0, 2), ("trafo", 3, 2)):
            with_circuits(net, table, label, n, as_rows)
        found.append([run(net, formulation=formulation, contingencies="all"), *net.res_sdp_bus.lam_p])
    assert found[1] == pytest.approx(found[0])
    assert found[0][0] > run(net, formulation=formulation) + 1


def test_a_branch_that_is_switched_off_is_no_outage():
    net = ring()
    pp.create_switch(net, 2, add_line(net, 0, 2), "l", closed=False)
    assert sdp.check_net(net, contingencies="all") == []
    with pytest.warns(sdp.StudyWarning, match="line 5 is left out, since it is out of service or switched off"):
        sdp.check_net(net, contingencies={"line": [0, 5]})


def test_an_outage_that_no_dispatch_withstands_is_named():
    net = ring()
    pp.create_transformer_from_parameters(net, 0, 2, 10, 20, 20, 0, 5, 0, 0, shift_degree=30)
    net.line["max_loading_percent"] = np.nan
    net.line["max_loading_percent_nminus1"] = 100.0
    with quietly(), pytest.raises(sdp.SolveError, match=r"the limit of line \d after the outage of line \d"):
        sdp.run_sdp(net, contingencies={"line": [4]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contingencies": "lines"}, "Give 'all', or labels by table"),
        ({"contingencies": [1, 2]}, "Give 'all', or labels by table"),
        ({"contingencies": {"gen": [0]}}, "cannot take out a 'gen'"),
        ({"contingencies": {"line": [9]}}, "contingencies: net.line has no row 9"),
        ({"contingencies": "all", "formulation": "transport"}, "'transport' cannot model outages"),
        ({"contingencies": "all", "formulation": "linear_ac"}, "'linear_ac' cannot model outages"),
    ],
)
def test_bad_contingencies_are_refused(options, message):
    with pytest.raises(sdp.InputError, match=message):
        sdp.run_sdp(ring(), **options)


def test_no_outage_binds_if_all_are_left_out():
    net = ring()
    net.line.loc[4, "in_service"] = False
    with pytest.warns(sdp.StudyWarning, match="line 4 is left out"):
        sdp.run_sdp(net, contingencies={"line": [4]}, n_paths=1)
    assert net.res_sdp_line.binding_outage.isna().all()
    assert sdp.dispatch(net, 0, 0.5, observed={"use": 1.0})["line"].binding_outage.isna().all()
