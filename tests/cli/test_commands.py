import csv
import json
import pickle
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from helpers import ROOT, quietly
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from quick_nets import to_json_without_empty_tables
from studies import week_on

import pp_sdp as sdp
from pp_sdp import limits
from pp_sdp.cli import main, study
from pp_sdp.cli.nets import read_net
from pp_sdp.convert.study import to_problem
from pp_sdp.networks.paper import CASES

PRICES = "time,spot\n2025-03-17 00:00,10\n2025-03-17 01:00,50\n"
RUN = ["run", "net.json", "--profiles", "prices.csv", "--horizon", "finite", "--n-paths", "2"]


@pytest.fixture(autouse=True)
def net(tmp_path, monkeypatch):
    """A bus that buys 2 MW at the price of a file, with an empty battery of 1 MWh; saved in the working folder."""
    monkeypatch.chdir(tmp_path)
    net = pp.create_empty_network(add_stdtypes=False)
    bus = pp.create_bus(net, 20, name="Søby")
    pp.create_load(net, bus, 2, name="=1+1")
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=9), "cost", profile="spot")
    sdp.create_storage(net, bus, 1, charge_mw=1, discharge_mw=1, soc_percent=0, name=" -2\r@x")
    to_json_without_empty_tables(net, "net.json")
    Path("prices.csv").write_text(PRICES)
    return net


@pytest.fixture
def quick(monkeypatch):
    """Skip the drawing and the empty tables, where they are beside the point."""
    monkeypatch.setattr(study, "write_report", lambda net, path: path.write_text("report"))
    monkeypatch.setattr(pp, "to_json", to_json_without_empty_tables)


def files():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def summary(folder="net_results"):
    return pd.read_csv(f"{folder}/res_sdp_summary.csv").iloc[0]


def refused(capsys, arguments, code=2):
    """The message of a command that fails and changes no file."""
    before = files()
    assert main(arguments) == code
    assert files() == before
    return capsys.readouterr().err


def test_the_demo_prints_four_costs_and_draws_the_figures():
    done = subprocess.run([sys.executable, "-m", "pp_sdp", "demo", "--out", "a/b"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    systems, results = ([row.split() for row in part.splitlines()[2:]] for part in done.stdout.split("\n\n")[:2])
    assert systems[1:3] == [["pv", "1.5", "0.5", "4", "-", "0.7"], ["storage", "1", "1", "4", "0.8", "/", "3.2", "0.8"]]
    assert float(results[2][5]) == pytest.approx(104, abs=1)  # what the battery saves
    costs = {row[0]: float(row[1]) for row in results}
    assert costs == pytest.approx({"thermal": 4679.3, "pv": 2801.5, "storage": 2792.3, "renewable": 236.5}, rel=2e-3)
    assert [file.read_bytes()[:4] for file in Path("a/b").glob("fig*")] == [b"\x89PNG"] * 7


@pytest.mark.parametrize("case", CASES)
def test_the_shipped_nets_are_those_of_the_code(case):
    shipped = read_net(ROOT / "networks" / f"four_bus_{case}.json")
    built = pp.from_json_string(pp.to_json(sdp.networks.four_bus(case)))  # rounded to 15 decimals, as the file is
    assert "sdp_policy" not in shipped
    assert pickle.dumps(to_problem(shipped, 3)) == pickle.dumps(to_problem(built, 3))


def test_run_writes_the_net_the_tables_and_the_report(capsys):
    assert main(RUN) == 0
    assert "80.00 EUR" in capsys.readouterr().out  # 3 MWh at 10 and 1 at 50
    assert sdp.smv(pp.from_json("net_results/solved_net.json"), 0, 0.5) == pytest.approx(10)
    assert "saves 40.00 EUR" in Path("net_results/report.html").read_text(encoding="utf-8")

    def column(table, name):
        with open(f"net_results/res_sdp_{table}.csv", encoding="utf-8-sig", newline="") as file:
            return [row[name] for row in csv.DictReader(file)]

    assert column("bus", "name") == ["Søby"] * 2
    assert column("load", "name") == ["'=1+1"] * 2
    assert column("storage", "name") == ["' -2\r@x"] * 2
    assert [float(cell) for cell in column("storage", "p_mw")] == pytest.approx([1, -1])


def test_an_excel_net_and_options(net, quick):
    net.load["name"] = net.storage["name"] = "plain"
    pp.to_excel(net, "net.xlsx")
    options = ["--stage-hours", "1", "--discount", "0.5", "--gap-percent", "0.1", "--formulation", "copperplate"]
    assert main(["run", "net.xlsx", *RUN[2:], *options, "--workers", "2"]) == 0
    assert summary()[["method", "formulation", "n_paths"]].tolist() == ["SDDP", "copperplate", 2]
    assert summary().expected_cost_eur == pytest.approx(30 + 0.5 * 50)
    assert main(["run", "net_results/solved_net.json", *RUN[4:], *options, "--resume", "--out", "more"]) == 0
    assert summary("more").expected_cost_eur == pytest.approx(55)


def test_a_workbook_edited_by_hand(net, capsys, quick):
    net.load["name"] = net.storage["name"] = "plain"
    net.load["controllable"] = False
    pp.to_excel(net, "net.xlsx")
    book = openpyxl.load_workbook("net.xlsx")
    sheet = book["load"]
    sheet.cell(2, [cell.value for cell in sheet[1]].index("controllable") + 1).value = None
    sheet.insert_rows(2)
    book.save("net.xlsx")
    assert main(["run", "net.xlsx", *RUN[2:]]) == 0
    assert summary().expected_cost_eur == pytest.approx(80)
    sheet.append(["Total", None, None, 2])
    book.save("net.xlsx")
    assert "sheet 'load', row 4" in refused(capsys, ["check", "net.xlsx"])


def test_cvar_takes_the_tail_and_then_the_weight(net, quick):
    sdp.create_discrete_noise(net, {"error": [1, 2]})
    sdp.link(net, "load", 0, "p_mw", noise="error")
    pp.to_json(net, "net.json")
    assert main([*RUN, "--cvar", "0.5", "0.2"]) == 0
    assert summary().expected_cost_eur == pytest.approx(0.8 * (80 + 200) / 2 + 0.2 * 200)


def test_a_message_names_the_option_that_settles_it(capsys, quick):
    Path("prices.csv").write_text("time;area;spot\n03/04/2025 00:00;A;1.010\n03/04/2025 01:00;A;1.050\n")
    assert "--dayfirst" in refused(capsys, RUN)
    assert "--decimal" in refused(capsys, [*RUN, "--dayfirst", "false"])
    assert main([*RUN, "--dayfirst", "True", "--decimal", ",", "--where", "area=A", "--tz", "Europe/Oslo"]) == 0
    first = pd.read_csv("net_results/res_sdp_bus.csv").iloc[0]
    assert (first.time, first.lam_p) == ("2025-04-03T00:00:00+02:00", 1010)


def test_a_repeated_where_allows_each_of_its_values(quick):
    rows = ["00:00;night;10", "00:00;other;1", "01:00;day;50", "01:00;other;1"]
    Path("prices.csv").write_text("\n".join(["time;register;spot", *(f"2025-04-03 {row}" for row in rows)]))
    assert main([*RUN, "--where", "register=night", "--where", "register=day"]) == 0
    assert pp.from_json("net_results/solved_net.json").sdp_profile.spot.tolist() == [10, 50]


def test_a_file_may_move_the_study_to_another_period(net, capsys, quick):
    sdp.add_profiles(net, pd.DataFrame({"spot": [1.0, 2, 3]}), step_hours=2)
    pp.to_json(net, "net.json")
    Path("more.csv").write_text(PRICES.replace("spot", "wind"))
    assert main([*RUN, "--profiles", "more.csv"]) == 0
    assert summary().expected_cost_eur == pytest.approx(80)
    assert "no element follows 'wind'" in capsys.readouterr().err
    assert "no element follows 'wind'" in pd.read_csv("net_results/res_sdp_warning.csv").message[0]
    assert "must also hold spot" in refused(capsys, ["check", "net.json", "--profiles", "more.csv"])


def test_a_link_makes_a_study_of_a_plain_net(capsys, quick):
    plain = pp.create_empty_network()
    pp.create_ext_grid(plain, pp.create_bus(plain, 20))
    pp.create_load(plain, 0, 2)
    pp.create_storage(plain, 0, 0, 1, soc_percent=0, min_p_mw=-1, max_p_mw=1, controllable=True)
    pp.to_json(plain, "net.json")
    Path("prices.csv").write_text(PRICES.replace("spot", "Day-ahead Price [EUR/MWh]"))
    assert main(["check", *RUN[1:4]]) == 0
    assert "--link ext_grid.cost" in capsys.readouterr().err
    assert main([*RUN, "--link", "ext_grid.cost"]) == 0
    assert "no element follows" not in capsys.readouterr().err
    assert summary().expected_cost_eur == pytest.approx(80)


def test_links_take_all_rows_or_one_and_keep_the_noise(net, capsys, quick):
    pp.create_load(net, 0, 0.5, index=7)
    sdp.create_discrete_noise(net, {"error": [1, 2]})
    sdp.link(net, "load", 0, "p_mw", noise="error")
    pp.to_json(net, "net.json")
    Path("prices.csv").write_text("time,a.b=c,big,small\n2025-03-17 00:00,10,2,1\n2025-03-17 01:00,50,4,1\n")
    assert "--link TABLE.VARIABLE=COLUMN" in refused(capsys, RUN)
    assert "'a.b=c', 'big', 'small'" in refused(capsys, [*RUN, "--link", "ext_grid.cost"])
    links = ["--link", "ext_grid.cost=a.b=c", "--link", "load.p_mw=big", "--link", "load:7.p_mw=small"]
    assert main([*RUN, *links]) == 0
    assert summary().expected_cost_eur == pytest.approx(10 * (1.5 * 2 + 1 + 1) + 50 * (1.5 * 4 + 1 - 1))


def test_check_lists_every_fault(net, capsys):
    assert main(["check", *RUN[1:4]]) == 0
    assert "no faults" in capsys.readouterr().out
    net.load["p_mw"], net.storage["soc_percent"] = "\x1b[2Jmuch", 250.0
    pp.to_json(net, "net.json")
    message = refused(capsys, ["check", "net.json"])
    assert all(word in message for word in ("net.load", "soc_percent", "'spot'"))
    assert "\x1b" not in message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "usage"),
        (["run", "absent.json"], "no such file"),
        (["run", "."], "not a file"),
        (["run", "prices.csv"], "neither a JSON net"),
        (["run", "net.json", "--tz", "UTC"], "Give --profiles"),
        ([*RUN, "--profiles", "prices.csv"], "Several files"),
        ([*RUN, "--n-paths", "-1"], "--n-paths"),
        ([*RUN, "--discount", "nan"], "discount"),
        ([*RUN, "--cvar", "2", "1"], "tail_probability"),
        ([*RUN, "--where", "area"], "COLUMN=VALUE"),
        ([*RUN, "--link", "cost"], "TABLE.VARIABLE=COLUMN"),
        ([*RUN, "--link", "grid.cost"], "ext_grid"),
        ([*RUN, "--link", "ext_grid.price"], "cannot vary 'price'"),
        ([*RUN, "--link", "gen.cost"], "no rows"),
        ([*RUN, "--link", "load:4.p_mw"], "--link load:4.p_mw: net.load has no row 4"),
        ([*RUN, "--link", "load.p_mw=demand"], "no column 'demand'"),
        (["check", "net.json", "--link", "ext_grid.cost"], "--profiles"),
        ([*RUN, "--scheduler", ""], "--scheduler"),
        ([*RUN, "--out", "prices.csv/results"], "is a file"),
    ],
)
def test_bad_arguments(capsys, arguments, message):
    assert message in refused(capsys, arguments)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "neither"),
        (b'{"bus": ', "damaged"),
        (b'{"a": 1}', "no pandapower net"),
        (b'{"bus": 5}', "net.json"),
        (b"PK\x03\x04 cut off", "cannot read"),
        (pickle.dumps({"bus": 1}), "pickle"),
        (b'{"a":' * 100_000, "cannot read"),
    ],
    ids=range(7),
)
def test_files_that_are_no_net(capsys, content, message):
    Path("net.json").write_bytes(content)
    assert message in refused(capsys, RUN)


def test_a_net_past_the_size_limit(capsys, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    assert "past the limit" in refused(capsys, RUN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_net_saved_again_by_an_editor(encoding):
    Path("net.json").write_text(Path("net.json").read_text().replace(r"\\u00f8", "ø"), encoding=encoding)
    assert read_net(Path("net.json")).bus.name[0] == "Søby"


def test_pandapowers_own_controllers_are_read(net):
    ConstControl(net, "load", "p_mw", 0, profile_name="a", data_source=DFData(pd.DataFrame({"a": [1.0, 2.0]})))
    net.load["name"] = net.storage["name"] = "{plain"
    pp.to_json(net, "net.json")
    pp.to_excel(net, "net.xlsx")
    for name in ("net.json", "net.xlsx"):
        assert read_net(Path(name)).controller.object[0].data_source.df["a"].tolist() == [1, 2]


@pytest.mark.parametrize("place", ["top", "table", "workbook"])
def test_a_module_that_a_file_names_is_not_imported(net, capsys, monkeypatch, tmp_path, place):
    Path("own_controller.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    item = {"_module": "own_controller", "_class": "Own", "_object": "{}"}
    if place == "workbook":
        net.storage["name"] = "plain"
        pp.to_excel(net, "net.xlsx")
        book = openpyxl.load_workbook("net.xlsx")
        sheet = book.create_sheet("own")
        sheet.append([None, "object"])
        sheet.append([0, json.dumps(item)])
        book.save("net.json")
    else:
        net["own"] = item if place == "top" else pd.DataFrame({"object": [item]})
        pp.to_json(net, "net.json")
    assert "'own_controller.Own'" in refused(capsys, RUN)


@pytest.mark.parametrize(
    ("module", "kind", "message"),
    [("builtins", "function", "not loaded"), ("pandas", "DataFrame", "not JSON"), ("builtins", "str", "not allowed")],
)
def test_functions_other_files_and_what_pandapower_refuses(capsys, tmp_path, module, kind, message):
    saved = json.loads(Path("net.json").read_text())
    saved["_object"]["own"] = {"_module": module, "_class": kind, "_object": str(tmp_path / "other.json")}
    Path("net.json").write_text(json.dumps(saved))
    assert message in refused(capsys, RUN)


def test_a_later_run_replaces_only_its_own_unchanged_files(capsys, quick):
    here = [*RUN, "--out", "."]
    assert main(here) == 0
    assert main([*here, "--n-paths", "0"]) == 0
    assert summary(".").n_paths == 0
    assert not Path("res_sdp_bus.csv").exists()
    assert Path("prices.csv").read_text() == PRICES
    assert "is an input" in refused(capsys, ["run", "solved_net.json", "--out", "."])
    Path("report.html").write_text("with my notes")
    assert "report.html is in the way" in refused(capsys, here)
    Path("mine").mkdir()
    Path("mine/res_sdp_notes.csv").write_text("mine")
    assert "res_sdp_notes.csv is in the way" in refused(capsys, [*RUN, "--out", "mine"])


def test_a_dask_scheduler_gives_the_same_results(capsys, monkeypatch, quick):
    distributed = pytest.importorskip("distributed")
    large = week_on("case118", 1)  # small studies are not sent out
    large.sdp_profile = large.sdp_profile[9:15]
    pp.to_json(large, "large.json")
    run = ["run", "large.json", "--n-paths", "40", "--horizon", "finite", "--formulation", "angle"]
    local = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with quietly(), distributed.LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        remote = [*run, "--scheduler", cluster.scheduler_address]
        with monkeypatch.context() as patch:
            patch.setattr(study, "_CONNECT_S", 2)
            assert "no workers" in refused(capsys, remote)
        cluster.scale(1)
        cluster.wait_for_workers(1)
        assert main([*remote, "--out", "cluster"]) == 0
        assert cluster.scheduler.transition_counter > 0
    assert main([*run, "--out", "here"]) == 0
    assert Path("cluster/res_sdp_bus.csv").read_bytes() == Path("here/res_sdp_bus.csv").read_bytes()


def test_a_scheduler_that_does_not_answer(capsys, monkeypatch):
    def silent(*arguments, **options):
        raise OSError("Timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", silent)
    assert "no Dask scheduler answers" in refused(capsys, [*RUN, "--scheduler", "tcp://127.0.0.1:8786"])
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "dask[distributed]" in refused(capsys, [*RUN, "--scheduler", "tcp://127.0.0.1:8786"])
