"""The command line opens what pandapower opens, and reads what it writes."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers import ROOT
from pandapower.control import DiscreteTapControl
from pandapower.control.util.characteristic import SplineCharacteristic

import pp_sdp as sdp
from pp_sdp.cli import main, study
from pp_sdp.cli.guard import screened_json
from pp_sdp.cli.nets import _read_only_uri, read_net
from pp_sdp.convert.empty_net import empty_net

OLD_WORKBOOK = ROOT / "tests" / "data" / "faults" / "excel_old_parameters.xlsx"
SHIPPED = Path(pn.__file__).parent


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(study, "write_report", lambda net, path: path.write_text("report"))


@pytest.fixture
def net():
    """2 MW for an hour at 100."""
    net = pp.create_empty_network(add_stdtypes=False)
    bus = pp.create_bus(net, 20, geodata=(1, 2))
    pp.create_load(net, bus, 2)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 100)
    return net


def cost(name):
    """Of a run, and of another from the net that the first has written."""
    assert main(["run", str(name), "--out", "first"]) == 0
    assert main(["run", "first/solved_net.json", "--resume", "--out", "second"]) == 0
    return [pd.read_csv(f"{out}/res_sdp_summary.csv").expected_cost_eur[0] for out in ("first", "second")]


def test_a_workbook_of_pandapower_2_0():
    assert cost(OLD_WORKBOOK) == pytest.approx([200, 200])


def test_pandapowers_deprecations_are_not_shown_as_warnings(recwarn):
    read_net(OLD_WORKBOOK)
    assert not [warning for warning in recwarn if warning.category is FutureWarning]


def test_an_old_workbook_edited_by_hand_and_under_another_name():
    book = openpyxl.load_workbook(OLD_WORKBOOK)
    book["load"].insert_rows(2)
    book.save("net.dat")
    assert cost("net.dat") == pytest.approx([200, 200])


@pytest.mark.parametrize(
    ("path", "uri"),
    [(r"\\server\share\a b.db", "file:////server/share/a%20b.db"), (r"C:\nets\a.db", "file:///C:/nets/a.db")],
)
def test_a_windows_path_gives_sqlite_a_uri_without_a_host(path, uri):
    assert _read_only_uri(PureWindowsPath(path)) == f"{uri}?mode=ro"


def test_an_empty_net_comes_from_the_constructor_where_pandapower_has_one(monkeypatch):
    class Net(dict):
        def __init__(self, name, add_stdtypes):
            super().__init__(name=name, add_stdtypes=add_stdtypes)

    monkeypatch.setattr(pp, "pandapowerNet", Net)
    assert empty_net("grid", add_stdtypes=False) == {"name": "grid", "add_stdtypes": False}


def test_an_sqlite_file(net):
    pp.to_sqlite(net, "a#b.db")
    assert cost("a#b.db") == pytest.approx([200, 200])


def test_json_with_the_net_as_text(net):
    saved = json.loads(pp.to_json(net))
    saved["_object"] = json.dumps(saved["_object"])
    Path("net.json").write_text(json.dumps(saved))
    assert cost("net.json") == pytest.approx([200, 200])


def test_json_with_plain_tables(net):
    tables = {name: json.loads(net[name].to_json()) for name in ("bus", "load", "ext_grid", "poly_cost")}
    Path("net.json").write_text(json.dumps(tables))
    assert cost("net.json") == pytest.approx([200, 200])


def test_a_name_that_pandapower_takes_for_json(net):
    net.name = "pv_module"
    pp.to_excel(net, "net.xlsx")
    assert cost("net.xlsx") == pytest.approx([200, 200])
    assert pp.from_json("second/solved_net.json").name == "pv_module"


def test_a_total_under_pandapowers_results(net):
    pp.rundcpp(net)
    pp.to_excel(net, "net.xlsx")
    book = openpyxl.load_workbook("net.xlsx")
    book["res_load"].append(["Total", 2])
    book.save("net.xlsx")
    assert cost("net.xlsx") == pytest.approx([200, 200])


@pytest.mark.parametrize("name", ["mv_oberrhein.json", "power_system_test_case_jsons/case9.json"])
def test_pandapowers_own_nets(name):
    assert pp.toolbox.nets_equal(read_net(SHIPPED / name), pp.from_json(str(SHIPPED / name)))


@pytest.mark.parametrize("save", [pp.to_json, pp.to_excel, pp.to_sqlite])
def test_controllers_characteristics_and_geodata(save):
    net = pn.example_simple()
    net.bus.loc[0, "geo"] = '{"coordinates": [1.0, 2.0], "type": "Point"}'
    DiscreteTapControl(net, 0, 0.98, 1.02)
    SplineCharacteristic(net, [0, 1, 2], [1, 2, 5])
    save(net, "net.xlsx")
    shutil.move("net.xlsx", "net")
    read = read_net(Path("net"))
    assert read.controller.object[0].vm_upper_pu == 1.02
    assert read.characteristic.object[0](2) == pytest.approx(5)
    assert json.loads(read.bus.geo[0])["coordinates"] == [1, 2]


def test_a_policy_control(net):
    sdp.run_sdp(net)
    sdp.PolicyControl(net, seed=7)
    pp.to_json(net, "net.json")
    assert read_net(Path("net.json")).controller.object[0].seed == 7


@pytest.mark.parametrize("package", ["use", "operation"])
def test_the_guard_knows_both_homes_of_the_policy_control(package):
    item = {"_module": f"pp_sdp.{package}.controller", "_class": "PolicyControl", "_object": "{}"}
    assert screened_json(json.dumps(item)) == item


@pytest.mark.parametrize("name", ["old.xlsx", "net.db"])
def test_the_guard_holds_in_every_format(net, name, capsys, monkeypatch, tmp_path):
    Path("own_controller.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    table = pd.DataFrame({"object": [json.dumps({"_module": "own_controller", "_class": "Own", "_object": "{}"})]})
    if name == "net.db":
        pp.to_sqlite(net, name)
        with closing(sqlite3.connect(name)) as database:
            table.to_sql("own", database)
    else:
        shutil.copy(OLD_WORKBOOK, name)
        with pd.ExcelWriter(name, engine="openpyxl", mode="a") as book:
            table.to_excel(book, sheet_name="own")
    assert main(["check", name]) == 2
    assert "'own_controller.Own'" in capsys.readouterr().err
    assert not Path("imported").exists()
