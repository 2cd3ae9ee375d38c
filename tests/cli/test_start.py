"""The command line answers before anything heavy is imported, and the package's names work all the same."""

import subprocess
import sys

import pandapower as pp
import pytest
from helpers import ROOT

import pp_sdp as sdp
from pp_sdp.cli import arguments, main
from pp_sdp.model.formulations import FORMULATIONS


def fresh_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("words", "code"), [(["--help"], 0), (["run", "--help"], 0), (["--version"], 0), (["run", "--seed", "x"], 2)]
)
def test_help_and_usage_errors_import_no_numerical_library(words, code):
    printed = fresh_python(
        f"import sys; from pp_sdp.cli import main; code = main({words})\n"
        "print(code, sorted({'numpy', 'pandas', 'pandapower', 'pyomo', 'matplotlib'} & set(sys.modules)))"
    )
    assert printed.splitlines()[-1] == f"{code} []"


def test_dir_lists_names_before_their_first_use():
    assert fresh_python("import pp_sdp; print(set(pp_sdp.__all__) - set(dir(pp_sdp)))") == "set()\n"


def test_pandapower_alone_opens_a_net_with_a_policy_control(tmp_path):
    net = sdp.networks.four_bus("thermal")
    sdp.run_sdp(net, n_paths=0)
    sdp.PolicyControl(net, seed=7)
    pp.to_json(net, str(tmp_path / "net.json"))
    printed = fresh_python(
        f"import pandapower; control = pandapower.from_json({str(tmp_path / 'net.json')!r}).controller.object[0]\n"
        "import pp_sdp; print(type(control) is pp_sdp.PolicyControl, control.seed, pp_sdp.networks.__name__)"
    )
    assert printed == "True 7 pp_sdp.networks\n"


def test_the_options_offer_every_formulation():
    assert set(arguments.FORMULATIONS) == set(FORMULATIONS)


def test_stamps_and_year_say_how_to_read_profiles(tmp_path):
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_ext_grid(net, pp.create_bus(net, 20)), 1)
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "prices.csv").write_text("time,price\n03/27 01:00,40\n03/27 02:00,50\n")
    files = [str(tmp_path / "net.json"), "--profiles", str(tmp_path / "prices.csv"), "--out", str(tmp_path / "out")]
    assert main(["run", *files, "--link", "ext_grid.cost", "--stamps", "end", "--year", "2021"]) == 0
    assert pp.from_json(str(tmp_path / "out/solved_net.json")).sdp_profile.time[0] == "2021-03-27T00:00:00"
