"""Our tables in pandapower's files and toolbox."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly, skip_if_pandapower_cannot_open
from pandapower.toolbox import merge_nets, select_subnet
from state_studies import budget, net_with_states

import pp_sdp as sdp
from pp_sdp.inputs.tables import COLUMNS
from pp_sdp.saved.grid_tables import GRID_TABLES
from pp_sdp.saved.policy import POLICY_TABLES

TIMES = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
FORMATS = {"json": "json", "excel": "xlsx", "sqlite": "db", "pickle": "p"}
RISK = sdp.CVaR(tail_probability=0.3, weight=0.2)
# The number of storages, and the method.
POLICIES = {"curve": (1, None), "cuts": (2, sdp.SDDP(max_iterations=4)), "fitted": (2, sdp.SDP(max_iterations=1))}
AWKWARD = [
    *("1", "007", "7", "1.0", "1e3", "-2", " 3", "12345678901234567890", "NA", "null", "None", "#N/A", "nan", "inf"),
    *("TRUE", "=x", "{=x}", "'=x", "'a", "mailto:a", "2024-01-01", "object", "geo", "geometry", "date", "timestamp"),
    *("å ø", 'a"b', "a_module"),
]


def through(kind, net, folder):
    skip_if_pandapower_cannot_open(kind)
    getattr(pp, f"to_{kind}")(net, path := str(folder / f"net.{FORMATS[kind]}"))
    return getattr(pp, f"from_{kind}")(path)


def grid(load_mw=1.0):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.1, 0, 0.1, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", cp1_eur_per_mw=10)
    pp.create_load(net, 1, load_mw)
    return net


def study(n_storages):
    net = grid()
    profiles = {"007": [31, 12, 25, 70, 55, 90], "NA": [0, 0.4, 1, 0.9, 0.3, 0], "=x": np.linspace(0.5, 1.5, 6) / 3}
    sdp.add_profiles(net, pd.DataFrame(profiles, TIMES))
    sdp.link(net, "ext_grid", 0, "cost", profile="007", noise="NA")
    sdp.link(net, "load", 0, "p_mw", profile="=x", noise="007", relative=True)
    sdp.create_pv(net, 1, 2, profile="NA", noise="1")
    sdp.create_beta_noise(net, "1", 0.5, 0.2, probabilities=[0.3, 0.7])
    sdp.create_beta_noise(net, "1", 0.8, 0.1, weather="=x", probabilities=[0.5, 0.5])
    sdp.create_discrete_noise(net, {"NA": [0.8, 1.3], "007": [1.1, 0.9]}, probabilities=[1 / 3, 2 / 3])
    sdp.create_discrete_noise(net, {"NA": [1.7]}, weather="NA")
    if n_storages == 1:
        sdp.set_weather(net, ["NA", "=x", "1"], hours=2)
    else:
        types = ["NA", "=x", "1"]
        chain = pd.DataFrame([[0.5, 0.5, 0], [0.1, 0.6, 0.3], [1 / 3] * 3], types, types)
        sdp.set_weather_chain(net, chain, initial={"NA": 0.5, "1": 0.5}, hours=2)
    for number in range(n_storages):
        sdp.create_storage(net, 1, 2 + number, charge_mw=1, discharge_mw=0.7, eta_charge=0.93 - 0.1 * number)
    return net


def solve(net, method=None):
    with quietly():
        sdp.run_sdp(net, stage_hours=2, discount=0.9, risk=RISK, method=method, n_paths=4)
    return net


@cache
def solved(policy):
    n_storages, method = POLICIES[policy]
    return solve(study(n_storages), method)


def assert_same_paths(net, expected):
    found, expected = sdp.simulate(net, n_paths=8), sdp.simulate(expected, n_paths=8)
    pd.testing.assert_frame_equal(found.observed, expected.observed)
    np.testing.assert_allclose(found.cost_eur, expected.cost_eur, rtol=1e-8)
    for element, column in (("bus", "lam_p"), ("storage", "e_mwh")):
        np.testing.assert_allclose(found.table(element, column), expected.table(element, column), atol=1e-6)


def assert_same_study(net, solved_net):
    """A file's rounding may lead training another way. But one policy must suit both nets, and run alike on them."""
    net.update({name: solved_net[name] for name in POLICY_TABLES if name in solved_net})
    assert_same_paths(net, solved_net)


def test_the_studies_hold_every_table():
    """But for those of the network models, which tests/results/test_grid_tables.py saves."""
    nets = [*map(solved, POLICIES), net_with_states()]
    assert {*COLUMNS, *POLICY_TABLES} - set(GRID_TABLES) <= {name for net in nets for name in net}


@pytest.mark.parametrize("kind", FORMATS)
def test_a_net_with_memory_and_other_states_keeps_its_policy(kind, tmp_path):
    net = net_with_states()
    found, expected = (
        sdp.simulate(one, n_paths=3, extra_constraints=budget) for one in (through(kind, net, tmp_path), net)
    )
    np.testing.assert_allclose(found.cost_eur, expected.cost_eur, rtol=1e-7)
    pd.testing.assert_frame_equal(found.table("reserve", "held_mw"), expected.table("reserve", "held_mw"), atol=1e-6)


@pytest.mark.parametrize("kind", FORMATS)
def test_an_unsolved_net_stays_the_same_study(kind, tmp_path):
    assert_same_study(through(kind, study(2), tmp_path), solved("cuts"))


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("policy", POLICIES)
def test_a_solved_net_keeps_its_policy(kind, policy, tmp_path):
    net = solved(policy)
    again = through(kind, net, tmp_path)
    assert_same_paths(again, net)
    assert sdp.sev(again, 1, 1.5, weather="NA", storage=0) == pytest.approx(
        sdp.sev(net, 1, 1.5, weather="NA", storage=0)
    )
    if kind != "sqlite":  # which leaves results out unless asked
        pd.testing.assert_frame_equal(sdp.result_frame(again, "bus", "lam_p"), sdp.result_frame(net, "bus", "lam_p"))


@pytest.mark.parametrize("kind", FORMATS)
def test_a_loaded_net_can_be_edited(kind, tmp_path):
    nets = through(kind, study(1), tmp_path), study(1)
    for net in nets:
        sdp.add_profiles(net, pd.DataFrame({"007": [9, 50, 20, 80, 30, 40]}, TIMES))
        sdp.create_discrete_noise(net, {"NA": [0.4]}, weather="NA")
        sdp.create_beta_noise(net, "1", 0.3, 0.1, weather="=x")
        sdp.set_storage(net, 0, eta_discharge=0.8)
        sdp.create_pv(net, 0, 1, profile="=x", noise="1")
    costs = [solve(net).res_sdp_summary.expected_cost_eur[0] for net in nets]
    assert costs[0] == pytest.approx(costs[1], rel=2 * sdp.SDP().tolerance)
    assert_same_study(*nets)


@pytest.mark.parametrize("kind", FORMATS)
def test_awkward_names_stay_apart(kind, tmp_path):
    net, sizes = grid(), np.arange(1, len(AWKWARD) + 1)
    sdp.add_profiles(net, pd.DataFrame([sizes, 2 * sizes], columns=AWKWARD), step_hours=1)
    sdp.create_discrete_noise(net, pd.DataFrame([sizes], columns=AWKWARD))
    for name in AWKWARD:
        sdp.link(net, "load", pp.create_load(net, 0, 0), "p_mw", profile=name, noise=name)
    net = through(kind, net, tmp_path)
    sdp.run_sdp(net, n_paths=1)
    np.testing.assert_allclose(sdp.result_frame(net, "load", "p_mw").iloc[:, 1:], [sizes**2, 2 * sizes**2])
    assert sorted(sdp.simulate(net).observed) == sorted(AWKWARD)


def test_sqlite_holds_as_many_profiles_as_the_manual_says(tmp_path):
    net = grid()
    sdp.add_profiles(net, pd.DataFrame(1.0, range(2), [f"p{number}" for number in range(1998)]), step_hours=1)
    pd.testing.assert_frame_equal(through("sqlite", net, tmp_path).sdp_profile, net.sdp_profile)


def merged(first, second):
    return merge_nets(first, second, validate=False, net2_reindex_log_level=None)


def cost(net):
    sdp.run_sdp(net, stage_hours=2, n_paths=0)
    return net.res_sdp_summary.expected_cost_eur[0]


@pytest.mark.parametrize("order", [1, -1])
def test_merging_with_a_plain_net_adds_its_cost(order):
    assert cost(merged(*[study(1), grid(0.5)][::order])) == pytest.approx(cost(study(1)) + 6 * 0.5 * 10)


def test_merged_noises_stay_independent():
    nets = grid(), grid()
    for net, name, chances in zip(nets, "ab", ([0.5, 0.5], [0.9, 0.1]), strict=True):
        sdp.create_discrete_noise(net, {name: [1, 2]}, probabilities=chances)
        sdp.link(net, "load", 0, "p_mw", noise=name)
    assert cost(merged(*nets)) == pytest.approx(15 + 11)


def test_merging_what_cannot_be_merged_is_refused():
    with pytest.raises(sdp.InputError, match="one time axis"):
        cost(merged(study(1), study(1)))
    with pytest.raises(sdp.InputError, match="several nets"):
        sdp.simulate(merged(solved("curve"), solved("curve")))
    with pytest.raises(sdp.InputError, match="several runs"):
        sdp.result_frame(merged(solved("curve"), solved("curve")), "bus", "lam_p")
    with pytest.raises(sdp.InputError, match="no longer matches"):
        sdp.simulate(merged(solved("curve"), grid()))
    nets = grid(), grid()
    for net, eta in zip(nets, (0.8, 0.9), strict=True):
        sdp.create_storage(net, 1, 1, charge_mw=1, discharge_mw=1, eta_charge=eta)
    with pytest.raises(sdp.InputError, match="appears twice with different values"):
        cost(merged(*nets))


def test_merged_weather_chains_are_refused():
    nets = grid(), grid()
    for net, initial in zip(nets, "ab", strict=True):
        sdp.set_weather_chain(net, pd.DataFrame(0.5, list("ab"), list("ab")), initial=initial)
    with pytest.raises(sdp.InputError, match="sdp_transition"):
        cost(merged(*nets))


def test_a_subnet_needs_our_tables_kept():
    whole = merged(study(1), grid(0.5))
    with pytest.raises(sdp.InputError, match="has no profile '007'"):
        cost(select_subnet(whole, [0, 1]))
    assert cost(select_subnet(whole, [0, 1], keep_everything_else=True)) == pytest.approx(cost(study(1)))


def test_a_subnet_keeps_a_policy_only_if_nothing_is_lost():
    net = copy.deepcopy(solved("curve"))
    assert_same_paths(select_subnet(net, [0, 1], keep_everything_else=True), net)
    with pytest.raises(sdp.InputError, match="no longer matches"):
        sdp.simulate(select_subnet(net, [0], keep_everything_else=True))
