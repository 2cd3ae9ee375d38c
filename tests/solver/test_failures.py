"""A stage with no optimum says where and why."""

import pandapower as pp
import pyomo.environ as pyo
import pytest
from small_nets import EXACT, buses, gen, line, profiles, run, run_quietly, shifter, triangle

import pp_sdp as sdp

exact = pytest.mark.parametrize("formulation", EXACT)


def loop(degrees):
    """A shift of 1 degree drives 10.6 MW round the loop."""
    net = buses(3)
    line(net, 0, 1, 20, index=4), line(net, 1, 2, index=8)
    shifter(net, 0, 1, degrees, 20, index=6)
    gen(net, 0, 10)
    pp.create_load(net, 2, 5)
    return net


@exact
def test_a_loop_flow_names_its_branches(formulation):
    net = loop(30)
    with pytest.raises(sdp.SolveError, match=r"step 0 .* infeasible") as caught:
        run(net, formulation=formulation)
    assert "line 4" in str(caught.value) or "trafo 6" in str(caught.value)
    assert "line 8" not in str(caught.value)
    assert not any(name.startswith("res_sdp") for name in net)


@exact
@pytest.mark.parametrize("n_storages", [0, 1, 2])
def test_the_step_at_fault_is_named(formulation, n_storages):
    net = loop(1)
    profiles(net, rating=[100, 100, 100, 100, 10, 100])
    sdp.link(net, "line", 4, "max_loading_percent", profile="rating")
    for _ in range(n_storages):
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1)
    with pytest.raises(sdp.SolveError, match=r"Stage 1, step 4 .*line 4"):
        run(net, formulation=formulation)


@exact
def test_an_angle_limit_is_named(formulation):
    net = buses(2)
    shifter(net, 0, 1, 150)
    gen(net, 0, 10)
    pp.create_load(net, 1, 5)
    net.bus["min_va_degree"] = -30.0
    with pytest.raises(sdp.SolveError, match="angle limits of bus 1"):
        run(net, formulation=formulation)


@pytest.mark.parametrize("formulation", [*EXACT, "transport", "copperplate"])
def test_endless_trade_names_its_units(formulation):
    net = triangle()
    net.gen["slack"] = False
    for index, price in ((3, 20), (5, 25)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, 1, index=index), "ext_grid", price)
    with pytest.raises(sdp.SolveError, match="unbounded") as caught:
        run(net, formulation=formulation)
    assert "ext_grid 3" in str(caught.value) and "ext_grid 5" in str(caught.value)
    assert "gen 0" not in str(caught.value)


@exact
@pytest.mark.parametrize("n_storages", [0, 1])
def test_trade_that_only_a_line_limits_is_bounded(formulation, n_storages):
    net = buses(2)
    line(net, 0, 1, 40)
    for bus, price in enumerate((20, 25)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", price)
    for _ in range(n_storages):
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    with pytest.warns(sdp.StudyWarning, match="its island has a slack already"):
        assert run(net, formulation=formulation) == pytest.approx(-200)


@exact
def test_a_users_constraint_is_named(formulation):
    def impossible(model, net):
        model.must_run = pyo.Constraint(model.steps, rule=lambda m, t: m.p_mw["gen", 0, t] >= 80)

    with pytest.raises(sdp.SolveError, match=r"must_run\[0\]") as caught:
        run(triangle(), formulation=formulation, extra_constraints=impossible)
    assert "line 2" in str(caught.value)


@exact
def test_a_users_unbounded_variable_is_not_blamed_on_a_unit(formulation):
    def windfall(model, net):
        model.windfall = pyo.Var(bounds=(0, None))
        model.cost_eur.expr -= model.windfall

    with pytest.raises(sdp.SolveError, match=r"unbounded.*extra_constraints"):
        run(triangle(), formulation=formulation, extra_constraints=windfall)


@exact
def test_reactances_that_cancel(formulation):
    net = buses(2)
    line(net, 0, 1), line(net, 0, 1, x_ohm=-10)
    gen(net, 0, 10)
    pp.create_load(net, 1, 5)
    with pytest.raises(sdp.InputError, match=r"net\.line, row 1, column x_ohm_per_km.*cancel"):
        run_quietly(net, formulation=formulation)


def test_a_number_that_the_solver_refuses_is_not_passed_over():
    def extreme(model, net):
        model.extreme = pyo.Constraint(expr=1e18 * model.p_mw["gen", 0, 0] <= 1e18)

    with pytest.raises(sdp.SolveError, match="extreme reactances, limits or costs"):
        run(triangle(), extra_constraints=extreme)
