"""A trained policy survives whatever stops `pp-sdp run`, and finished output is never harmed."""

import copy
import errno
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pandapower as pp
import pandas as pd
import pytest
from quick_nets import to_json_without_empty_tables

import pp_sdp as sdp
from pp_sdp import limits, run
from pp_sdp.cli import files, main, output, study
from pp_sdp.methods.sddp.trainer import Sddp
from pp_sdp.study import simulation

RUN = ["run", "net.json", "--profiles", "prices.csv", "--horizon", "finite", "--stage-hours", "1", "--out", "out"]
LONG = [*RUN, "--gap-percent", "0", "--max-iterations", "4"]
COST = 80  # 3 MWh at 10 and 1 at 50
UNFINISHED = Path("out/unfinished_net.json")
FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and locks")


@pytest.fixture(scope="module")
def net():
    """A bus that buys 2 MW at the price of a file, with an empty battery of 1 MWh."""
    net = pp.create_empty_network(add_stdtypes=False)
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 2, name="=1+1")
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=9), "cost", profile="spot")
    sdp.create_storage(net, bus, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    return net


@pytest.fixture(autouse=True)
def workplace(net, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pp, "to_json", to_json_without_empty_tables)
    pp.to_json(net, "net.json")
    Path("prices.csv").write_text("time,spot\n2025-03-17 00:00,10\n2025-03-17 01:00,50\n")
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(study, "write_report", lambda net, path: path.write_text("report"))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it off
    yield
    signal.signal(signal.SIGINT, earlier)


def contents():
    """The visible files of the folder."""
    return {path.name: path.is_file() and path.read_bytes() for path in Path("out").glob("[!.]*")}


def summary(folder="out"):
    return pd.read_csv(f"{folder}/res_sdp_summary.csv").iloc[0]


def assert_holds_policy(path):
    assert sdp.smv(pp.from_json(str(path)), 1, 0.5) == pytest.approx(50)


def assert_resumes(arguments, capsys):
    capsys.readouterr()
    assert main([*arguments, "--resume"]) == 0
    assert "from the beginning" not in capsys.readouterr().err
    assert summary().expected_cost_eur == pytest.approx(COST)
    assert summary().n_paths == 50
    assert not {UNFINISHED.name, output.SCRATCH} & set(contents())


def stopped(monkeypatch, arguments, owner, name, stop, call=1):
    """The exit code of a command that meets a signal or an error at a call of some function."""
    original = getattr(owner, name)
    calls = []

    def stopping(*values, **keywords):
        calls.append(None)
        if len(calls) == call:
            if isinstance(stop, BaseException):
                raise stop
            signal.raise_signal(stop)
        return original(*values, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, stopping)
        return main(arguments)


@pytest.fixture(scope="module")
def processes():
    """They are forked from one that has imported the libraries, which takes longer than a run."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pandapower.networks", "pyomo.environ", "scipy.stats", "matplotlib.figure"])
    first = context.Process(target=int)  # now, before a test moves the folder for temporary files
    first.start()
    first.join()
    return context


def killed(processes, arguments, function, when="True"):
    """Run a command in a process that kills itself on entering `function`, if its `values` meet the condition."""
    code = f"""
import itertools, os, pandapower, pathlib, signal
from pp_sdp import interrupts, run
from pp_sdp.cli import main, study
from pp_sdp.methods.sddp.trainer import Sddp
from quick_nets import to_json_without_empty_tables
pandapower.to_json = to_json_without_empty_tables
interrupts.CHECKPOINT_INTERVAL_S = 0
interrupts.CHECKPOINT_SHARE = float("inf")
study.write_report = lambda net, path: path.write_text("report")
original, calls = {function}, itertools.count(1)
def dying(*values, **keywords):
    if {when}:
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*values, **keywords)
{function} = dying
main({arguments})
"""
    process = processes.Process(target=exec, args=(code, {}))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL


@pytest.mark.parametrize(
    ("owner", "name", "call", "number", "code"),
    [
        pytest.param(Sddp, "improve", 3, signal.SIGINT, 130, id="training, Ctrl-C"),
        pytest.param(Sddp, "improve", 3, signal.SIGTERM, 143, id="training, SIGTERM"),
        pytest.param(pp, "to_json", 2, signal.SIGINT, 130, id="checkpoint"),
        pytest.param(simulation, "rollout", 1, signal.SIGTERM, 143, id="simulation"),
        pytest.param(study, "write_table", 2, signal.SIGINT, 130, id="tables"),
        pytest.param(study, "write_report", 1, signal.SIGTERM, 143, id="report"),
    ],
)
def test_a_signal_keeps_the_policy_and_the_finished_output(monkeypatch, capsys, owner, name, call, number, code):
    assert main([*RUN, "--n-paths", "1"]) == 0
    finished = contents()
    assert stopped(monkeypatch, LONG, owner, name, number, call) == code
    assert f"saved in {UNFINISHED}. To go on, run the same command with --resume." in capsys.readouterr().err
    assert contents() == finished | {UNFINISHED.name: UNFINISHED.read_bytes()}
    assert_holds_policy(UNFINISHED)
    assert_resumes(LONG, capsys)


def test_a_signal_before_any_policy_leaves_nothing(monkeypatch, capsys):
    handler = signal.getsignal(signal.SIGTERM)
    assert stopped(monkeypatch, [*RUN, "--out", "new/out"], run, "to_problem", signal.SIGTERM) == 143
    assert capsys.readouterr().err == "pp-sdp: error: Interrupted.\n"
    assert not Path("new").exists()
    assert signal.getsignal(signal.SIGTERM) is handler


def test_a_second_ctrl_c_does_not_cost_the_policy(monkeypatch):
    write_results = run.write_results

    def impatient(*values):
        signal.raise_signal(signal.SIGINT)
        return write_results(*values)

    monkeypatch.setattr(run, "write_results", impatient)
    assert stopped(monkeypatch, LONG, Sddp, "improve", signal.SIGINT, 3) == 130
    assert_holds_policy(UNFINISHED)


def test_a_signal_while_the_files_move_comes_too_late(monkeypatch):
    assert stopped(monkeypatch, RUN, Path, "rename", signal.SIGTERM, 3) == 0
    assert_holds_policy("out/solved_net.json")


@posix
@pytest.mark.parametrize(
    ("function", "when"),
    [
        pytest.param("Sddp.improve", "next(calls) == 4", id="training"),
        pytest.param("pathlib.Path.replace", "values[0].name[0] == 'u' and next(calls) == 3", id="checkpoint"),
    ],
)
def test_a_killed_run_goes_on(processes, capsys, function, when):
    killed(processes, LONG, function, when)
    assert_holds_policy(UNFINISHED)
    assert [path.name for path in Path().rglob(".*")] == [output.RECORD]
    assert_resumes(LONG, capsys)


@posix
@pytest.mark.parametrize(("source", "n_paths"), [("out", 1), ("new", 50)])
def test_a_run_killed_while_its_files_move_leaves_one_whole_output(processes, monkeypatch, source, n_paths):
    assert main([*RUN, "--n-paths", "1"]) == 0
    names = set(contents())
    killed(processes, RUN, "pathlib.Path.rename", f"values[0].parent.name == {source!r} and next(calls) == 4")
    assert stopped(monkeypatch, RUN, run, "to_problem", signal.SIGINT) == 130
    assert set(contents()) - {UNFINISHED.name} == names
    assert summary().n_paths == pp.from_json("out/solved_net.json").res_sdp_summary.n_paths[0] == n_paths


@posix
def test_a_run_killed_before_its_first_policy_starts_again(processes, capsys):
    assert main([*RUN, "--resume"]) == 2
    assert "holds a policy" in capsys.readouterr().err
    killed(processes, RUN, "run.to_problem")
    assert main([*RUN, "--resume"]) == 0
    assert "starts from the beginning" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["unfinished_net.json", "solved_net.json"])
@pytest.mark.parametrize("out", ["out", "other"])
def test_the_saved_file_as_net(monkeypatch, name, out):
    assert stopped(monkeypatch, LONG, simulation, "rollout", signal.SIGINT) == 130
    for _ in range(2 if name == "solved_net.json" else 1):
        assert main(["run", f"out/{name}", *RUN[4:], "--resume", "--out", out]) == 0
        assert summary(out).method == "SDDP"  # one storage would take SDP, were it not for the saved cuts
        assert summary(out).expected_cost_eur == pytest.approx(COST)


def test_resume_prefers_the_unfinished_run_to_the_finished(monkeypatch):
    assert main(RUN) == 0
    assert stopped(monkeypatch, LONG, simulation, "rollout", signal.SIGINT) == 130
    assert main([*RUN, "--resume"]) == 0
    assert summary().method == "SDDP"


def test_after_a_finished_run_with_several_storages_resume_starts_sddp(net):
    """Under CVaR no gap is ever met, so there is always more to do."""
    fleet = copy.deepcopy(net)
    sdp.link(fleet, "ext_grid", 0, "cost", profile="spot", noise="market")
    sdp.create_discrete_noise(fleet, {"market": [0.1, 1, 3]})
    for size in range(1, 7):
        sdp.create_storage(fleet, 0, size / 2, charge_mw=1, discharge_mw=0.5, eta_charge=1 - size / 20)
    pp.to_json(fleet, "net.json")
    cautious = [*RUN, "--cvar", "0.5", "0.5", "--n-paths", "2"]
    assert main(cautious) == 0
    fitted = summary()
    assert main([*cautious, "--resume"]) == 0
    assert (fitted.method, summary().method) == ("SDP", "SDDP")


def test_resume_refuses_the_policy_of_other_inputs(monkeypatch, capsys):
    assert stopped(monkeypatch, RUN, simulation, "rollout", signal.SIGINT) == 130
    saved = contents()
    assert main([*RUN, "--resume", "--discount", "0.5"]) == 2
    Path("prices.csv").write_text(Path("prices.csv").read_text().replace(",50", ",60"))
    assert main([*RUN, "--resume"]) == 2
    assert "changed: profiles" in capsys.readouterr().err
    assert contents() == saved
    assert main(RUN) == 0
    assert "which this run will replace" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("owner", "name", "error", "words"),
    [
        (study, "write_net", MemoryError(), "solved_net.json cannot be written: memory ran out"),
        (study, "write_table", FULL, ".csv cannot be written: No space left"),
        (study, "write_report", RuntimeError("no fonts"), "report.html cannot be written: RuntimeError: no fonts"),
        (simulation, "rollout", MemoryError(), "Memory ran out"),
        (simulation, "rollout", sdp.SolveError("no optimum"), "no optimum"),
    ],
)
def test_a_late_failure_keeps_the_policy_and_the_finished_output(monkeypatch, capsys, owner, name, error, words):
    assert main([*RUN, "--n-paths", "1"]) == 0
    finished = contents()
    assert stopped(monkeypatch, RUN, owner, name, error) == 1
    message = capsys.readouterr().err
    assert words in message
    assert f"saved in {UNFINISHED}" in message
    assert contents() == finished | {UNFINISHED.name: UNFINISHED.read_bytes()}
    assert_resumes(RUN, capsys)


def test_a_failing_report_leaves_the_tables_of_a_first_run(monkeypatch, capsys):
    assert stopped(monkeypatch, RUN, study, "write_report", RuntimeError("no fonts")) == 1
    assert f"saved in {Path('out/solved_net.json')}" in capsys.readouterr().err
    assert summary().simulated_cost_eur == pytest.approx(COST)
    assert_resumes(RUN, capsys)


def test_a_file_that_cannot_move_leaves_the_earlier_output_whole(monkeypatch, capsys):
    assert main([*RUN, "--n-paths", "1"]) == 0
    finished = contents()
    rename = Path.rename

    def locked(source, target):
        if source.parts[-2:] == ("new", "res_sdp_smv.csv"):
            raise PermissionError("in use")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", locked)
    assert main(RUN) == 1
    assert "res_sdp_smv.csv cannot be written: in use" in capsys.readouterr().err
    assert contents() == finished | {UNFINISHED.name: UNFINISHED.read_bytes()}


def test_a_full_disk_is_found_before_the_solve(monkeypatch, capsys):
    monkeypatch.setattr(study, "run_study", lambda *_, **__: pytest.fail("the solve began"))
    assert stopped(monkeypatch, RUN, os, "fsync", FULL) == 1
    assert "out: the folder cannot be written" in capsys.readouterr().err
    assert stopped(monkeypatch, RUN, pp, "to_json", FULL) == 1
    assert "solved_net.json cannot be written: No space left" in capsys.readouterr().err

    hours = pd.date_range("2025", periods=8760, freq="h", name="time")
    pd.DataFrame({"spot": 10}, hours).to_csv("prices.csv")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1_500_000))
    assert main(RUN) == 1
    assert "the disk has 1.5 MB free" in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_disk_that_fills_during_the_solve(monkeypatch, capsys):
    run_study = study.run_study
    fsync = os.fsync

    def full_in_out(descriptor):
        if any(path.stat().st_ino == os.fstat(descriptor).st_ino for path in Path("out").rglob("*")):
            raise FULL
        fsync(descriptor)

    with monkeypatch.context() as patch:

        def filling(*values, **keywords):
            patch.setattr(os, "fsync", full_in_out)
            return run_study(*values, **keywords)

        patch.setattr(study, "run_study", filling)
        assert main(RUN) == 1
    [spare] = Path("temporary").resolve().iterdir()
    assert f"{spare.name}. To go on, run the same command with that file as NET" in capsys.readouterr().err
    assert_resumes(["run", str(spare), *RUN[2:]], capsys)


def test_a_disk_with_room_for_the_policy_alone(monkeypatch, capsys):
    def cramped(net, path):
        if "res_sdp_smv" in net or "sdp_spline" in net:
            raise FULL
        to_json_without_empty_tables(net, path)

    with monkeypatch.context() as patch:
        patch.setattr(pp, "to_json", cramped)
        assert main(RUN) == 1
    assert_holds_policy(UNFINISHED)
    assert_resumes(RUN, capsys)


def test_a_checkpoint_that_fails_does_not_end_the_run(monkeypatch, capsys):
    def full_for_a_while(net, path):
        if Path(path).parts[-2:] == ("new", UNFINISHED.name):
            raise FULL
        to_json_without_empty_tables(net, path)

    monkeypatch.setattr(pp, "to_json", full_for_a_while)
    assert main(RUN) == 0
    assert "unfinished_net.json cannot be written" in capsys.readouterr().err
    assert list(Path("temporary").iterdir()) == []


def test_large_tables_are_left_to_the_csv_files(monkeypatch, capsys):
    assert main(RUN) == 0
    small = contents()
    assert len(pp.from_json("out/solved_net.json").res_sdp_bus) == 2
    monkeypatch.setattr(files, "_MAX_RESULT_CELLS_IN_NET", 10)
    monkeypatch.setattr(files, "_CSV_CELLS_AT_ONCE", 30)
    assert main(RUN) == 0
    assert "only in the CSV files: res_sdp_bus" in capsys.readouterr().out
    assert contents() | {"solved_net.json": None} == small | {"solved_net.json": None}

    net = pp.from_json("out/solved_net.json")
    kept = ["res_sdp_convergence", "res_sdp_earnings", "res_sdp_summary", "res_sdp_warning"]
    assert sorted(files.result_tables(net)) == kept
    sdp.write_report(net, "report.html")
    assert "only in the CSV files" in Path("report.html").read_text(encoding="utf-8")
    assert_resumes(["run", "out/solved_net.json", *RUN[4:]], capsys)


def test_states_and_reserves_are_written_and_count_as_large_tables(net, monkeypatch):
    site = copy.deepcopy(net)
    sdp.create_tariff(site, 0, buy=0, peak_eur_per_mw=1)
    sdp.create_reserve(site, "spinning", "up", {"storage": [0]}, price_eur_per_mw_h=1)
    pp.to_json(site, "net.json")
    monkeypatch.setattr(files, "_MAX_RESULT_CELLS_IN_NET", 10)
    assert main(RUN) == 0
    assert set(pd.read_csv("out/res_sdp_state.csv").state) == {"peak_mw of ext_grid 0"}
    assert set(pd.read_csv("out/res_sdp_reserve.csv").reserve) == {"spinning"}
    assert not {"res_sdp_state", "res_sdp_reserve"} & set(pp.from_json("out/solved_net.json"))


def test_a_net_with_a_policy_is_read_whatever_its_size(monkeypatch):
    assert main(RUN) == 0
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    assert main(["check", "net.json", "--profiles", "prices.csv"]) == 2
    assert main(["check", "out/solved_net.json"]) == 0


@posix
def test_two_runs_do_not_share_a_folder(capsys):
    with output.output_folder(Path("out"), files.PATTERNS):
        assert main(RUN) == 2
    assert "Another pp-sdp is writing to out" in capsys.readouterr().err


@pytest.mark.parametrize("name", [UNFINISHED.name, f"{output.SCRATCH}/notes.txt"])
def test_the_users_own_files_are_never_cleared_away(capsys, name):
    own = Path("out", name)
    own.parent.mkdir(parents=True)
    own.write_text("mine")
    assert main(RUN) == 2
    assert "is in the way" in capsys.readouterr().err
    assert own.read_text() == "mine"
