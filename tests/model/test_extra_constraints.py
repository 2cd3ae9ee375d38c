"""A user's own constraints and costs, by hand."""

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from pytest import approx
from small_nets import EXACT, KV, buses, gen, profiles, result, run, triangle

import pp_sdp as sdp

exact = pytest.mark.parametrize("formulation", EXACT)


def corridor(model, net):
    model.corridor = pyo.Constraint(
        model.steps, rule=lambda m, t: m.flow_mw["line", 0, t] + m.flow_mw["line", 2, t] <= 50
    )


@pytest.mark.parametrize("formulation", [*EXACT, "auto", "transport"])
def test_corridor_limit(formulation):
    net = triangle(1000)
    assert run(net, formulation=formulation, extra_constraints=corridor) == approx(500 + 1200)
    assert result(net, "bus", "lam_p") == approx([10, 30, 30])


@exact
def test_a_branch_that_a_constraint_names_keeps_its_own_limit(formulation):
    net = triangle()
    assert run(net, formulation=formulation, extra_constraints=corridor) == approx(2100)
    assert result(net, "line", "shadow_price_eur_per_mwh") == approx([0, 0, 60])


@exact
def test_stage_model_takes_the_constraints(formulation):
    model = sdp.stage_model(triangle(1000), formulation=formulation, extra_constraints=corridor)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost_eur) == approx(1700)


@exact
def test_reserve_margin_with_limits_and_a_need_that_vary(formulation):
    def reserve(model, net):
        model.reserve = pyo.Constraint(
            model.steps, rule=lambda m, t: m.max_p_mw["gen", 0, t] - m.p_mw["gen", 0, t] >= m.profile["need", t]
        )

    net = triangle(1000)
    profiles(net, capacity=[100, 80, 200, 70], need=[20, 10, 5, 30])
    sdp.link(net, "gen", 0, "max_p_mw", profile="capacity")
    run(net, formulation=formulation, extra_constraints=reserve)
    assert result(net, "gen")[::2] == approx([80, 70, 90, 40])


@exact
def test_units_without_limits_are_no_obstacle(formulation):
    net = triangle(1000)
    net.gen["slack"] = False
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, min_p_mw=0), "ext_grid", 20)
    pp.create_dcline(net, 1, 2, 1, 0, 0, 1, 1, max_p_mw=5)
    assert run(net, formulation=formulation, extra_constraints=corridor) == approx(500 + 800)


def test_reading_a_limit_that_a_unit_lacks_is_refused():
    def reserve(model, net):
        model.reserve = pyo.Constraint(expr=model.max_p_mw["gen", 0, 0] - model.p_mw["gen", 0, 0] >= 5)

    net = triangle()
    net.gen.loc[0, "max_p_mw"] = np.nan
    with pytest.raises(sdp.InputError, match="max_p_mw"):
        run(net, extra_constraints=reserve)


@exact
def test_ramp_holds_inside_a_stage_only(formulation):
    lengths = []

    def ramp(model, net):
        lengths.append(len(model.steps))
        model.ramp = pyo.ConstraintList()
        for t in list(model.steps)[1:]:
            model.ramp.add(pyo.inequality(-10, model.p_mw["gen", 0, t] - model.p_mw["gen", 0, t - 1], 10))

    net = triangle(1000)
    profiles(net, demand=[10, 50, 50, 90, 60])
    sdp.link(net, "load", 0, "p_mw", profile="demand")
    run(net, formulation=formulation, extra_constraints=ramp)
    assert result(net, "gen")[::2] == approx([10, 20, 30, 70, 60])
    assert sorted(lengths) == [2, 3]


@exact
def test_angle_difference_under_the_nets_own_labels(formulation):
    def spread(model, net):
        a, b = (model.angle_rad[model.node_of_bus[bus], 0] for bus in (30, 20))
        model.spread = pyo.Constraint(expr=a - b <= 40 * 10 / KV**2)

    net = triangle(1000)
    pp.toolbox.reindex_buses(net, {0: 30, 1: 10, 2: 20})
    assert run(net, formulation=formulation, extra_constraints=spread) == approx(2100)


@exact
def test_own_variable_and_cost(formulation):
    def toll(model, net):
        model.excess_mw = pyo.Var(model.steps, bounds=(0, None))
        model.excess = pyo.Constraint(model.steps, rule=lambda m, t: m.excess_mw[t] >= m.flow_mw["line", 2, t] - 50)
        model.cost_eur.expr += 6 * model.step_hours * sum(model.excess_mw.values()) + 1

    net = triangle(1000)
    assert run(net, formulation=formulation, extra_constraints=toll) == approx(900 + 60 + 1)
    assert result(net, "bus", "lam_p") == approx([10, 12, 14])


@exact
@pytest.mark.parametrize(
    "change",
    [
        lambda model, net: model.p_mw["gen", 0, 0].setub(30),
        lambda model, net: model.p_mw["gen", 0, 0].fix(30),
        lambda model, net: model.flow_mw["line", 2, 0].setub(40),
    ],
)
def test_bounds_that_the_user_sets_hold(formulation, change):
    assert run(triangle(1000), formulation=formulation, extra_constraints=change) == approx(2100)


def arbitrage(n_storages):
    net = buses(1)
    profiles(net, price=[10, 10, 50, 50])
    sdp.link(net, "gen", gen(net, 0, 0, min_mw=-100), "cost", profile="price")
    for _ in range(n_storages):
        sdp.create_storage(net, 0, 10, charge_mw=10, discharge_mw=10, soc_percent=0)
    return net


@exact
@pytest.mark.parametrize("n_storages", [1, 2])
def test_constraint_shapes_the_policy_and_the_simulation(formulation, n_storages):
    def export_limit(model, net):
        model.export = pyo.Constraint(model.steps, rule=lambda m, t: m.p_mw["gen", 0, t] >= -3)

    net = arbitrage(n_storages)
    assert run(net, stage_hours=2, formulation=formulation, extra_constraints=export_limit) == approx(-240, rel=1e-3)
    assert np.min(result(net, "gen")) == approx(-3)


def add(**components):
    def function(model, net):
        for name, make in components.items():
            model.add_component(name, make(model))

    return function


@exact
@pytest.mark.parametrize(
    "function",
    [
        add(square=lambda m: pyo.Constraint(expr=m.p_mw["gen", 0, 0] ** 2 <= 4)),
        add(
            on=lambda m: pyo.Var(within=pyo.Binary),
            tie=lambda m: pyo.Constraint(expr=m.p_mw["gen", 0, 0] <= 50 * m.on),
        ),
        add(second=lambda m: pyo.Objective(expr=m.p_mw["gen", 0, 0])),
        "corridor",
    ],
)
def test_what_is_not_a_linear_program_is_refused(formulation, function):
    with pytest.raises(sdp.InputError, match="extra_constraints"):
        run(triangle(), formulation=formulation, extra_constraints=function)
