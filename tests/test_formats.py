"""Nets saved by each released version open whole, with their policies. The files are never rewritten."""

import pandapower as pp
import pytest
from helpers import ROOT

import pp_sdp as sdp
from pp_sdp.inputs.tables import COLUMNS, FORMAT_VERSION
from pp_sdp.results.saved import POLICY_TABLES

FILES = sorted((ROOT / "tests/data/formats").glob("*.json"))


def test_every_version_has_nets_and_the_latest_hold_every_table():
    nets = [pp.from_json(str(path)) for path in FILES]
    assert {net.sdp_format.version[0] for net in nets} == set(range(1, FORMAT_VERSION + 1))
    held = {name for net in nets if net.sdp_format.version[0] == FORMAT_VERSION for name in net}
    assert held >= {*COLUMNS, *POLICY_TABLES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_net_gives_the_results_that_it_was_saved_with(path):
    net = pp.from_json(str(path))
    levels = sdp.simulate(net, n_paths=4).table("storage", "e_mwh").groupby("step").mean()
    assert levels.to_numpy().ravel() == pytest.approx(net.res_sdp_storage.e_mwh.to_numpy(), abs=1e-6)
    row = net.res_sdp_smv.query("stage == 1").iloc[30]
    value = sdp.sev(net, 1, row.e_mwh, storage=row.storage, weather=row.get("weather"))
    assert value == pytest.approx(row.sev_eur)


def test_a_net_from_a_later_version_is_refused():
    net = pp.from_json(str(FILES[0]))
    net.sdp_format["version"] = FORMAT_VERSION + 1
    with pytest.raises(sdp.InputError, match="Upgrade pp_sdp"):
        sdp.simulate(net)
