"""Bad input is refused before any solve, and a study survives a run, a failure, renumbering and saving."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandapower import toolbox
from random_studies import random_study, settings, to_net
from small_nets import result, run_quietly

import pp_sdp as sdp
from pp_sdp.solver.engine import Engine

TYPES = ["sunny", "overcast"]


@functools.cache
def _paper():
    return sdp.networks.four_bus("storage")


@pytest.fixture
def net():
    return copy.deepcopy(_paper())


def tables(net):
    return {name: table.copy(deep=True) for name, table in net.items() if isinstance(table, pd.DataFrame)}


def assert_unchanged(net, before):
    for name, table in before.items():
        pd.testing.assert_frame_equal(net[name], table, check_exact=True, obj=name)


def chain(rows, types=TYPES, initial="sunny", **more):
    return lambda net: sdp.set_weather_chain(net, pd.DataFrame(rows, types, types), initial=initial, **more)


def edit(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


def battery(**changes):
    return lambda net: sdp.create_storage(net, 2, 4, **{"charge_mw": 1, "discharge_mw": 1} | changes)


# What a user does, and what the error must say: the place, then the mend.
BAD_STUDIES = {
    "unknown profile": (
        lambda net: sdp.link(net, "load", 1, "p_mw", profile="homes"),
        r"load.*1.*'homes'.*residential",
    ),
    "unknown noise": (
        lambda net: sdp.create_pv(net, 1, 1, profile="clear_sky", noise="sun"),
        r"'sun'.*(create_|clear)",
    ),
    "unknown weather": (lambda net: sdp.set_weather(net, ["suny"] * 7), r"'clearness'.*'suny'.*Define"),
    "too little weather": (lambda net: sdp.set_weather(net, ["sunny"] * 6), r"sdp_weather has 6.*7.*Give"),
    "gap in a frame": (lambda net: sdp.add_profiles(net, pd.DataFrame({"wind": [1, None] * 84})), r"'wind'.*1.*Fill"),
    "gap in the table": (edit("sdp_profile", 30, "industrial", np.nan), r"sdp_profile.*30.*industrial.*(Give|Fill)"),
    "wide beta": (lambda net: sdp.create_beta_noise(net, "clearness", 0.9, 0.4), r"'clearness'.*std 0.4.*below 0.3"),
    "wide beta in the table": (edit("sdp_noise", 0, "std", 0.5), r"sdp_noise, row 0.*std 0.5.*Give"),
    "beta above one": (lambda net: sdp.create_beta_noise(net, "clearness", 52, 22), r"mean.*52"),
    "points' probabilities": (
        lambda net: sdp.create_normal_noise(net, "error", 1, 0.1, probabilities=[0.3, 0.3, 0.3]),
        r"'error'.*0\.9",
    ),
    "outcomes' probabilities": (
        lambda net: sdp.create_discrete_noise(net, {"wind": [0, 1]}, probabilities=[0.5, 0.6]),
        r"'wind'.*1\.1",
    ),
    "negative probability": (
        lambda net: sdp.create_discrete_noise(net, {"wind": [0, 1]}, probabilities=[-0.5, 1.5]),
        r"'wind'.*probabilit",
    ),
    "level above full": (battery(soc_percent=120), r"soc_percent.*120"),
    "level below the minimum": (battery(min_e_mwh=3), r"min_e_mwh"),
    "level in the table": (edit("storage", 0, "soc_percent", -1), r"storage, row 0.*soc_percent"),
    "efficiency in percent": (battery(eta_charge=95), r"eta_charge.*95.*at most 1"),
    "negative wear": (battery(wear_eur_per_mwh=-1), r"wear_eur_per_mwh.*-1"),
    "row of a chain": (chain([[0.5, 0.5], [0.3, 0.6]]), r"'overcast'.*0\.9"),
    "negative transition": (chain([[1.5, -0.5], [0.5, 0.5]]), r"'sunny'.*probabilit"),
    "gap in a chain": (chain([[1, np.nan], [0.5, 0.5]]), r"'sunny'.*probabilit"),
    "chain that is not square": (
        lambda net: sdp.set_weather_chain(net, pd.DataFrame([[0.5, 0.5]], ["sunny"], TYPES), initial="sunny"),
        r"rows.*columns.*Give",
    ),
    "unknown first weather": (chain(np.eye(2), initial="foggy"), r"initial.*'foggy'.*sunny"),
    "type with no distribution": (chain(np.eye(2), ["sunny", "foggy"]), r"no distribution.*'foggy'.*Define"),
    "weather inside a stage": (chain(np.eye(2), hours=4), r"4 h.*stage_hours"),
}


@pytest.mark.parametrize("name", BAD_STUDIES)
def test_a_bad_study_is_refused_before_any_solve(net, name, monkeypatch):
    monkeypatch.delattr(Engine, "__init__")
    spoil, message = BAD_STUDIES[name]
    with pytest.raises(sdp.InputError, match=message):
        spoil(net)
        sdp.run_sdp(net)


@pytest.mark.parametrize(
    "options",
    [
        *({"stage_hours": value} for value in (0, np.nan, "3")),
        *({"discount": value} for value in (0, 1.05, np.nan)),
        *({"n_paths": value} for value in (-1, 2.5)),
        *({"workers": value} for value in (0, "many")),
        {"horizon": "forever"},
        {"end_value_eur_per_mwh": 30},
        {"risk": 0.5},
        {"method": "SDDP"},
        {"formulation": "ac"},
        {"seed": -1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(net, options):
    with pytest.raises(sdp.InputError, match=next(iter(options))):
        sdp.run_sdp(net, **options)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (sdp.CVaR, {"tail_probability": 0, "weight": 0.5}),
        (sdp.CVaR, {"weight": 1.5, "tail_probability": 0.1}),
        (sdp.SDP, {"route": "fast"}),
        (sdp.SDP, {"levels": 1}),
        (sdp.SDDP, {"gap_percent": -1}),
        (sdp.SDDP, {"max_iterations": 0}),
    ],
)
def test_a_bad_method_or_risk_is_named(kind, options):
    with pytest.raises(sdp.InputError, match=next(iter(options))):
        kind(**options)


def test_an_unknown_keyword_is_refused(net):
    with pytest.raises(TypeError, match="time_steps"):
        sdp.run_sdp(net, time_steps=range(24))


def test_questions_that_the_policy_cannot_answer(net):
    with pytest.raises(sdp.InputError, match="run_sdp"):
        sdp.simulate(net)
    sdp.run_sdp(net, n_paths=0)
    for ask, message in [
        (lambda: sdp.smv(net, 57, 1), "stage.*56"),
        (lambda: sdp.sev(net, 0, 3.3), "3.3.*0 to 3.2"),
        (lambda: sdp.sev(net, 0, np.nan), "e_mwh"),
        (lambda: sdp.smv(net, 0, 1, weather="foggy"), "foggy"),
        (lambda: sdp.simulate(net, observed=pd.DataFrame({"clearness": [0.5] * 167})), "167.*56.*168"),
        (lambda: sdp.simulate(net, observed=pd.DataFrame({"sun": [0.5] * 56})), "clearness"),
        (lambda: sdp.simulate(net, observed=pd.DataFrame({"clearness": [0.5, None] * 28})), "rows 1, 3.*clearness"),
    ]:
        with pytest.raises(sdp.InputError, match=message):
            ask()


@pytest.fixture(params=[1, 2], ids=["one storage", "two storages"])
def study(request):
    return random_study(1, request.param, n_weathers=2)


def solve(net, study):
    return run_quietly(net, **settings(study, n_paths=10))


def test_a_run_changes_none_of_the_users_tables(study):
    net = to_net(study)
    pp.rundcpp(net, numba=False)
    before = tables(net)
    solve(net, study)
    assert_unchanged(net, before)
    assert all(name.startswith(("sdp_", "res_sdp_")) for name in set(tables(net)) - set(before))
    after = tables(net)
    sdp.simulate(net)
    assert_unchanged(net, after)


def test_a_failed_run_leaves_the_net_as_it_was(study):
    def impossible(model, net):
        model.impossible = pyo.Constraint(expr=sum(model.e_mwh.values()) <= -1)

    net = to_net(study)
    solve(net, study)
    before = tables(net)
    with pytest.raises(sdp.SolveError, match=r"(?i)stage"):
        sdp.run_sdp(net, **settings(study, extra_constraints=impossible))
    with pytest.raises(sdp.InputError):
        sdp.run_sdp(net, **settings(study, formulation="ac"))
    assert set(tables(net)) == set(before)
    assert_unchanged(net, before)


def test_a_run_without_paths_leaves_no_results_of_the_one_before(study):
    net = to_net(study)
    solve(net, study)
    run_quietly(net, **settings(study))
    assert "res_sdp_bus" not in net
    assert np.isnan(net.res_sdp_summary.simulated_cost_eur[0])


def test_a_solved_net_survives_json_and_simulates_the_same(study):
    net = to_net(study)
    cost = solve(net, study)
    loaded = pp.from_json_string(pp.to_json(net))
    for name in (name for name in tables(net) if "sdp_" in name):
        pd.testing.assert_frame_equal(loaded[name], net[name], obj=name, check_index_type=False)
    first, second = sdp.simulate(net), sdp.simulate(loaded)
    pd.testing.assert_frame_equal(second.observed, first.observed)
    for name in (("bus", "lam_p"), ("storage", "e_mwh")):
        np.testing.assert_allclose(second.table(*name), first.table(*name), atol=1e-6)
    assert solve(loaded, study) == pytest.approx(cost)


def renumber(net):
    """Each label becomes 100 less itself, which turns their order round."""
    toolbox.reindex_buses(net, {label: 100 - label for label in net.bus.index})
    for table in ("line", "load", "gen", "sgen", "storage"):
        toolbox.reindex_elements(net, table, 100 - net[table].index)


@pytest.mark.parametrize("sort", [False, True], ids=["rows in place", "rows sorted"])
def test_renumbering_changes_no_result(study, sort):
    net, other = to_net(study), to_net(study)
    renumber(other)
    if sort:
        toolbox.create_continuous_elements_index(other, start=7)
    assert solve(other, study) == pytest.approx(solve(net, study), rel=1e-6)
    for table, column in (("bus", "lam_p"), ("storage", "e_mwh"), ("load", "p_mw"), ("line", "p_from_mw")):
        theirs = other[f"res_sdp_{table}"].sort_values(["step", table], ascending=[True, False])
        np.testing.assert_allclose(theirs[column], result(net, table, column), atol=1e-4, err_msg=table)


def test_renumbering_after_a_run_keeps_the_policy(study):
    net = to_net(study)
    solve(net, study)
    before = sdp.simulate(net).table("storage", "e_mwh")
    renumber(net)
    after = sdp.simulate(net).table("storage", "e_mwh")
    np.testing.assert_allclose(after[100 - before.columns], before, atol=1e-6)


def test_the_shedding_price_can_be_set_with_a_dot():
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 20), 2)
    sdp.add_profiles(net, pd.DataFrame({"unused": [1.0]}), step_hours=1)
    net.load.shedding_eur_per_mwh = 70.0
    sdp.run_sdp(net)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(140)


def test_a_column_that_a_dot_failed_to_make_is_refused():
    net = sdp.networks.four_bus("thermal")
    net.bus.dump_eur_per_mwh = 5.0
    with pytest.raises(sdp.InputError, match=r"net\.bus, column dump_eur_per_mwh"):
        sdp.run_sdp(net)


def test_a_yearly_rate_given_as_the_discount_is_questioned():
    with pytest.warns(sdp.StudyWarning, match=r"5\.0% a year, give 0\.99998329"):
        sdp.run_sdp(sdp.networks.four_bus("thermal"), discount=0.05, n_paths=0)
