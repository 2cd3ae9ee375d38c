"""Nets saved by each released version open whole, with their policies. The files are never rewritten."""

import subprocess
import sys

import pandapower as pp
import pytest
from helpers import ROOT
from quick_nets import made_once
from saved_constraints import budget, reserve

import pp_sdp as sdp
from pp_sdp.inputs.tables import COLUMNS, FORMAT_VERSION
from pp_sdp.saved.policy import POLICY_TABLES

FILES = sorted((ROOT / "tests/data/formats").glob("*.json"))
SEGMENT_ERROR_EUR_PER_MWH = 0.002  # of the straight segments that stood for quadratic costs in format 1


@made_once
def opened(path):
    return pp.from_json(str(path))


def level_tolerance(net):
    """In each step, an error in a marginal cost moves the power by that error over the marginal cost's slope."""
    square = net.poly_cost.cp2_eur_per_mw2
    if net.sdp_format.version[0] > 1 or not square.any():
        return 1e-6
    return len(net.sdp_profile) * SEGMENT_ERROR_EUR_PER_MWH / (2 * square[square > 0].min())


def test_every_version_has_nets_and_the_latest_hold_every_table():
    nets = [opened(path) for path in FILES]
    assert {net.sdp_format.version[0] for net in nets} == set(range(1, FORMAT_VERSION + 1))
    held = {name for net in nets if net.sdp_format.version[0] == FORMAT_VERSION for name in net}
    assert held >= {*COLUMNS, *POLICY_TABLES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_net_gives_the_results_that_it_was_saved_with(path):
    net = opened(path)
    constraints = reserve if "constraints" in path.stem else budget if "states" in path.stem else None
    paths = sdp.simulate(net, n_paths=4, extra_constraints=constraints)
    levels = paths.table("storage", "e_mwh").groupby("step").mean().to_numpy().ravel()
    assert levels == pytest.approx(net.res_sdp_storage.e_mwh.to_numpy(), abs=level_tolerance(net))
    row = net.res_sdp_smv.query("stage == 1").iloc[30]
    value = sdp.sev(net, 1, row.e_mwh, storage=row.storage, weather=row.get("weather"))
    assert value == pytest.approx(row.sev_eur)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_policy_is_still_refused_once_its_study_changes(path):
    net = opened(path)
    sdp.set_storage(net, 0, soc_percent=60)  # which stamps the net with the present version
    sdp.smv(net, 0, net.storage.max_e_mwh.to_numpy())
    net.load["scaling"] *= 1.001
    with pytest.raises(sdp.InputError, match="changed: units"):
        sdp.simulate(net)


@pytest.mark.parametrize("path", [path for path in FILES if "constraints" in path.stem], ids=lambda path: path.stem)
def test_a_saved_policy_is_still_refused_under_other_constraints(path):
    def dearer(model, net):
        reserve(model, net)
        model.cost_eur.expr += model.short_mw[0]

    with pytest.raises(sdp.InputError, match="changed: extra_constraints"):
        sdp.simulate(opened(path), extra_constraints=dearer)


def test_a_saved_controller_runs_its_path():
    net = pp.from_json(str(ROOT / "tests/data/formats/1_control.json"))
    controller = net.controller.object[0]
    assert isinstance(controller, sdp.PolicyControl)
    planned = sdp.simulate(net, n_paths=1, seed=3).table("storage", "p_mw")[0]
    controller.time_step(net, 3)
    assert net.storage.p_mw[0] == pytest.approx(planned[0, 3])
    assert planned[0, 3] < 0


def test_a_net_from_a_later_version_is_refused():
    net = opened(FILES[0])
    net.sdp_format["version"] = FORMAT_VERSION + 1
    with pytest.raises(sdp.InputError, match="Upgrade pp_sdp"):
        sdp.simulate(net)


def test_a_saved_net_opens_with_pandapowers_own_reader():
    """The other tests speed that reader up."""
    code = "import sys, pandapower, pp_sdp; print(pp_sdp.simulate(pandapower.from_json(sys.argv[1]), n_paths=2))"
    path = ROOT / "tests/data/formats/2_sdp.json"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == repr(sdp.simulate(opened(path), n_paths=2))
