"""Each column and option that pandapower's power flow or DC OPF reads is modelled, harmless or refused."""

import inspect

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from every_column import VALUES, assert_as_in_pandapower, full_net
from helpers import quietly
from pytest import approx
from small_nets import buses, line, result, run, shifter

import pp_sdp as sdp

FORMULATIONS = ["angle", "linear_ac"]
# What an element is and where it stands, which the tests of networks and units cover.
STRUCTURE = "bus from_bus to_bus hv_bus mv_bus lv_bus element et closed in_service slack"
# What the optimisation reads, which the tests of units and those against rundcopp cover.
DISPATCH = "controllable min_p_mw max_p_mw max_loading_percent min_q_mvar max_q_mvar min_e_mwh max_e_mwh soc_percent"
# These have tests of their own, here and in test_reactive_limits.py.
SPECIAL = (
    "id_characteristic_table tap_dependency_table step_dependency_table slack_weight "
    "id_q_capability_characteristic reactive_capability_curve"
)
LABELS = "name type std_type geo zone curve_style"
HARMLESS = {
    **dict.fromkeys(("gen", "load", "storage"), "sn_mva"),
    "sgen": "sn_mva current_source",
    "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    "asymmetric_load": "sn_mva sn_a_mva sn_b_mva sn_c_mva",
    "asymmetric_sgen": "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source",
    "shunt": "max_step scaling",
    "ward": "scaling",
    "switch": "in_ka",
    "trafo": "tap_min tap_max oltc",
    "trafo3w": "tap_min tap_max df parallel",
    "impedance": "df parallel",
}
VOLTAGE_DEPENDENCE = [column for column in pp.create_empty_network().load if column.startswith("const_")]

MODELLED_OPTIONS = [
    {"calculate_voltage_angles": False},
    {"consider_line_temperature": True},
    {"neglect_open_switch_branches": True},
    {"switch_rx_ratio": 0.5},
    {"trafo_loading": "power"},
    {"trafo_model": "pi"},
    *({"trafo3w_losses": side} for side in ("mv", "LV", "star")),
]
HARMLESS_OPTIONS = {
    **{"algorithm": "nr", "init": "dc", "max_iteration": 30, "tolerance_mva": 1e-9, "check_connectivity": True},
    **{"run_control": True, "tdpf_delay_s": None, "calculate_voltage_angles": "auto"},
}
REFUSED_OPTIONS = {
    "tdpf": "net.user_pf_options: linear_ac cannot model tdpf",
    "distributed_slack": "net.gen, row 0, column slack_weight: linear_ac cannot model distributed_slack",
    "enforce_p_lims": "net.sgen, row 0, column p_mw: fixed outside its limits, and linear_ac cannot model enforce_p",
    "enforce_q_lims": "(?s)net.gen, row 0: linear_ac cannot model enforce_q_lims.*net.sgen, row 0.*net.dcline, row 0",
}


@pytest.fixture(scope="module")
def plain():
    """The results of the full net by formulation, which agree with pandapower's."""
    return {formulation: assert_as_in_pandapower(full_net(), formulation) for formulation in FORMULATIONS}


def test_no_column_or_option_of_this_pandapower_is_left_out():
    empty = pp.create_empty_network()
    for name in ("bus", *VALUES):
        known = f"{STRUCTURE} {DISPATCH} {SPECIAL} {LABELS} {HARMLESS.get(name, '')}".split()
        assert set(empty[name]) <= {*known, *VALUES.get(name, ["vn_kv"]), *VOLTAGE_DEPENDENCE}, name
    tested = {*HARMLESS_OPTIONS, *REFUSED_OPTIONS, *(name for option in MODELLED_OPTIONS for name in option)}
    assert set(inspect.signature(pp.runpp).parameters) - tested == {"net", "kwargs", "voltage_depend_loads"}


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_harmless_columns_and_options_change_nothing_here_or_in_pandapower(plain, formulation):
    net = full_net()
    for name, columns in HARMLESS.items():
        net[name][columns.split()] = 0.5
    pp.set_user_pf_options(net, **HARMLESS_OPTIONS)
    assert assert_as_in_pandapower(net, formulation).to_numpy() == approx(plain[formulation].to_numpy())


@pytest.mark.parametrize("option", MODELLED_OPTIONS, ids=str)
def test_linear_ac_obeys_an_option(plain, option):
    net = full_net()
    pp.set_user_pf_options(net, **option)
    assert (assert_as_in_pandapower(net) - plain["linear_ac"]).abs().max() > 1e-3


def test_a_dc_run_ignores_the_options_as_rundcpp_does(plain):
    net = full_net()
    for option in (*MODELLED_OPTIONS, dict.fromkeys(REFUSED_OPTIONS, True)):
        pp.set_user_pf_options(net, **option)
    assert assert_as_in_pandapower(net, "angle").to_numpy() == approx(plain["angle"].to_numpy())


@pytest.mark.parametrize(("option", "message"), REFUSED_OPTIONS.items())
def test_linear_ac_refuses_an_option(option, message):
    net = full_net()
    net.gen["slack_weight"] = 1.0
    net.sgen[["max_p_mw", "max_q_mvar"]] = 2.0, 0.5
    pp.set_user_pf_options(net, **{option: True})
    with pytest.raises(sdp.InputError, match=message):
        sdp.check_net(net, formulation="linear_ac")


def test_an_option_that_has_nothing_to_act_on_is_accepted():
    net = full_net()
    net.gen[["min_q_mvar", "max_q_mvar"]] = np.nan
    net.dcline[[f"{kind}_q_{end}_mvar" for kind in ("min", "max") for end in ("from", "to")]] = np.nan
    net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0, 3.0, 1.0, 1.0
    pp.set_user_pf_options(net, distributed_slack=True, enforce_p_lims=True, enforce_q_lims=True)
    assert_as_in_pandapower(net)


@pytest.mark.parametrize("column", VOLTAGE_DEPENDENCE)
def test_a_load_that_depends_on_the_voltage_is_refused_unless_that_is_switched_off(column):
    net = full_net()
    net.load[column] = 30.0
    with pytest.raises(sdp.InputError, match=f"column {column}"):
        sdp.check_net(net, formulation="linear_ac")
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    assert_as_in_pandapower(net)


def test_bad_options_are_named():
    net = full_net()
    pp.set_user_pf_options(net, trafo_modell="pi")
    with quietly():
        assert "does not know trafo_modell" in " ".join(sdp.check_net(net, formulation="linear_ac"))
    for option, message in (
        ({"trafo_model": "T"}, "trafo_model is 'T'. Give one of t, pi"),
        ({"switch_rx_ratio": "two"}, "switch_rx_ratio is 'two'"),
        ({"consider_line_temperature": True}, "net.line, row 1, column temperature_degree_celsius"),
    ):
        net.line.loc[1, "temperature_degree_celsius"] = np.nan
        pp.set_user_pf_options(net, overwrite=True, **option)
        with pytest.raises(sdp.InputError, match=message):
            sdp.check_net(net, formulation="linear_ac")


def exporter(kv):
    """A free sgen that would export more than any branch can carry."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, kv)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, vm_pu=1.06), "ext_grid", 50)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=900)
    return net


@pytest.mark.parametrize("loading", ["current", "power"])
def test_a_transformer_is_loaded_to_its_limit_as_runpp_measures_it(loading):
    net = exporter([110, 20])
    net.sgen["max_p_mw"] = 40.0
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100)
    pp.set_user_pf_options(net, trafo_loading=loading)
    run(net, formulation="linear_ac")
    assert sdp.check_ac(net).max_loading_percent[0] == approx(100, abs=0.01)

    pp.set_user_pf_options(net, trafo_loading="current" if loading == "power" else "power")
    with pytest.raises(sdp.InputError, match="no longer matches"):
        sdp.simulate(net)


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_a_line_between_two_rated_voltages_is_limited_by_its_current(ends):
    net = exporter([400, 380])
    pp.create_line(net, *ends, 20, "490-AL1/64-ST1A 380.0", max_loading_percent=100)
    run(net, formulation="linear_ac")
    assert sdp.check_ac(net).max_loading_percent[0] == approx(100, abs=0.01)


def test_the_check_of_a_dc_run_obeys_the_options():
    net = exporter(20)
    net.sgen["max_p_mw"] = 1.0
    net.bus["max_vm_pu"] = 1.09
    pp.create_line(net, 0, 1, 20, "48-AL1/8-ST1A 20.0", max_loading_percent=100, temperature_degree_celsius=120)
    run(net)
    assert not len(net.res_sdp_warning)
    net.line["alpha"] = 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)
    run(net)
    assert f"has {sdp.check_ac(net).max_vm_pu[0]:.3f} p.u." in net.res_sdp_warning.message[0]


def with_step_tables(ids):
    net = full_net()
    impedances = [column for name in ("trafo", "trafo3w") for column in VALUES[name] if column.startswith("vk")]
    steps = [
        {"id_characteristic": number, "step": step, "voltage_ratio": 1 + 0.01 * step, "angle_deg": 2.0 * step}
        | {column: (0.3 if "vkr" in column else 12) + step / 10 for column in impedances}
        for number in set(ids)
        for step in (-1, 1)
    ]
    net["trafo_characteristic_table"] = pd.DataFrame(steps)
    net.switch.loc[net.switch.et != "b", "closed"] = True
    for name, own in (("trafo", ids[:2]), ("trafo3w", ids[2:])):
        net[name] = net[name].assign(id_characteristic_table=own, tap_dependency_table=True, tap_pos=[1, -1])
        net[name]["tap_at_star_point"] = False
    return net


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_transformers_that_share_a_step_table_keep_their_own_steps(formulation):
    """pandapower is right only if each has its own table."""
    right = assert_as_in_pandapower(with_step_tables([0, 1, 2, 3]), formulation)
    net = with_step_tables([7] * 4)
    with quietly():
        run(net, formulation=formulation)
    for name in ("trafo", "trafo3w"):
        assert result(net, name, "p_hv_mw") == approx(right[name, "p_hv_mw"].to_numpy())
    if formulation == "linear_ac":
        assert sdp.check_ac(net).min_vm_pu[0] == approx(right["bus", "vm_pu"].min())


@pytest.mark.filterwarnings("ignore:tap_phase_shifter was removed")
@pytest.mark.parametrize("is_ideal", [False, True])
def test_the_flag_of_an_old_phase_shifter_is_followed(is_ideal):
    net = buses(2)
    line(net, 0, 1)
    shifter(net, 0, 1, 0, tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=2.0)
    net.trafo = net.trafo.drop(columns="tap_changer_type", errors="ignore").assign(tap_phase_shifter=is_ideal)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_load(net, 1, 50)
    run(net)
    shift_mw = 2 * np.arcsin(0.02) * 110**2 / 20
    assert result(net, "line", "p_from_mw") == approx(25 + shift_mw if is_ideal else 50 * 1.04 / 2.04)


def test_a_step_table_for_the_second_tap_changer_is_refused():
    net = with_step_tables([0, 1, 2, 3])
    net.trafo["tap2_dependency_table"] = True
    with pytest.raises(sdp.InputError, match="column tap2_dependency_table"):
        sdp.check_net(net)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("trafo3w", "tap_step_degree", np.nan, "a tap changer at the star point has no effect"),
        ("poly_cost", "cq1_eur_per_mvar", 2.0, "column cq1_eur_per_mvar: a cost of reactive power plays no part"),
        ("bus", "max_vm_pu", 1.016, "net.bus, row 0: its voltage is held at a set point outside"),
    ],
)
def test_a_value_that_is_not_applied_is_named(table, column, value, message):
    net = full_net()
    net[table][column] = value
    with quietly():
        assert message in " ".join(sdp.check_net(net, formulation="linear_ac"))


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("table", ["ext_grid", "gen"])
def test_a_second_slack_in_an_island_is_named(formulation, table):
    net = buses(2)
    line(net, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    second = pp.create_ext_grid(net, 1) if table == "ext_grid" else pp.create_gen(net, 1, 0, slack=True, min_p_mw=0)
    pp.create_poly_cost(net, second, table, 60)
    with pytest.warns(sdp.StudyWarning, match=f"net.{table}, row {second}: its island has a slack already"):
        sdp.check_net(net, formulation=formulation)
    net[table].loc[second, "bus"] = 0
    assert sdp.check_net(net, formulation=formulation) == []
