"""The benchmarks. Each yields rows: the work, our timing, the peer, the outcome, the target, and whether it is met."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandapower.networks as pn
import pandas as pd
import studies
from fleets import FLEETS
from grid import GRID
from states import STATES
from timing import faster, peak_gb, run, timed

import pp_sdp as sdp
from pp_sdp.convert.study import to_problem
from pp_sdp.methods.curves.sweep import COMPARE_EVERY
from pp_sdp.solver import simplex
from pp_sdp.solver.compile import compile_stage

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"


def paper():
    import paper_method

    net = sdp.networks.four_bus("renewable")
    ours, peer = run(net, 5, n_paths=0), timed(lambda: paper_method.solve(net))
    exact = pd.read_csv(ROOT / "tests/data/four_bus/sev_renewable.csv", index_col=0).to_numpy()[:56]
    levels = np.linspace(0, net.storage.max_e_mwh[0], 21)
    values = [sdp.sev(net, stage, levels) for stage in range(56)], [spline(levels) for spline in peer.result]
    error, theirs = (np.abs(np.diff(np.array(sev) - exact)).mean() / levels[1] for sev in values)
    note = f"; SMV off by {error:.2g} against {theirs:.2g} EUR/MWh"
    yield faster(
        "Four-bus `renewable`, the policy", ours, peer, "The paper's method in Ipopt", 200, note, error < theirs
    )


def rts():
    import pypsa_week

    folder = SHARED / "data/rts_gmlc"
    net = studies.rts_gmlc(folder)
    ours, peer = run(studies.rts_gmlc(folder, noisy=True), 2), timed(pypsa_week.prepare(net), 2)
    right = np.isclose(peer.result.objective, 6979346.69, rtol=1e-6)
    yield faster("RTS-GMLC week, the policy and 50 paths", ours, peer, "PyPSA, one certain week", 1, holds=right)

    certain = run(net, n_paths=1)
    cost_error = abs(certain.result.simulated_cost_eur / peer.result.objective - 1)
    # Prices need not be unique, but this week's all agree, so none is excused. Here each bus is a node, in order.
    errors = np.abs(sdp.result_frame(net, "bus", "lam_p").to_numpy() - peer.result.buses_t.marginal_price.to_numpy())
    agree = errors <= 0.01
    outcome = (
        f"{agree.mean():.2%} of {agree.size:,} bus-hours agree in price; the largest difference is "
        f"{errors.max():.2g} EUR/MWh; the costs differ by {cost_error:.0e}"
    )
    target, met = "the same cost, all prices to 0.01 EUR/MWh", agree.all() and cost_error < 1e-6
    yield "The same week with no noise", certain, f"PyPSA: {peer}", outcome, target, met


def brazil():
    net = studies.brazil(SHARED / "data/brazil", 12)
    command = [sys.executable, SHARED / "peers/cobre_brazil.py", "--stages", "12", "--iterations", "50"]
    cobre = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    peer = f"Cobre: {cobre['bound']:,.0f} in {cobre['seconds']:.3g} s"
    for share in (1, 2, 3):
        method = sdp.SDDP(gap_percent=0, time_limit_s=cobre["seconds"] / share)
        runs = [run(net, method=method, n_paths=0, seed=seed, **studies.BRAZIL_SETTINGS) for seed in range(5)]
        ours = sorted(runs, key=lambda timing: timing.result.expected_cost_eur)[2]
        bound, target = ours.result.expected_cost_eur, "its bound" + f" in 1/{share} of its time" * (share > 1)
        met = bound >= cobre["bound"] and ours.seconds <= cobre["seconds"] / share
        yield "Brazil, 12 stages, with its gap; median of 5 seeds", ours, peer, f"bound {bound:,.0f}", target, met


def simulation():
    for case in ("storage", "renewable"):
        net = sdp.networks.four_bus(case)
        run(net, n_paths=0)
        ours = timed(lambda net=net: sdp.simulate(net, n_paths=1000, progress=False), 3)
        with mock.patch.object(simplex, "_DENSE_CELLS", 0):
            peer = timed(lambda net=net: sdp.simulate(net, n_paths=1000, progress=False))
        peer.seconds = peer.in_solver
        yield faster(f"1,000 weeks of `{case}`", ours, peer, "A warm solve for every LP, time in HiGHS alone", 3)


def pegase():
    net = studies.week_on("case1354pegase", 1)
    ours, memory = run(net, 2, n_paths=0), peak_gb()
    work, note = "A week on `case1354pegase`, the policy", f", {memory:.2g} GB"
    for sweeps, every in (("whole sweeps, as written", sys.maxsize), ("its last sweep cut short", COMPARE_EVERY)):
        with mock.patch("pp_sdp.methods.curves.sweep.COMPARE_EVERY", every):
            peer = run(net, n_paths=0, method=sdp.SDP(levels=21))
        agree = np.isclose(ours.result.expected_cost_eur, peer.result.expected_cost_eur, rtol=1e-5)
        yield faster(work, ours, peer, f"Algorithm 2, 21 levels, {sweeps}", 5, note, agree and memory < 2)


def scaling():
    short, long = (run(studies.long_four_bus("renewable", weeks), 2) for weeks in (5, 50))
    net = sdp.networks.four_bus("renewable")
    few, many = (run(net, 2, n_paths=n_paths) for n_paths in (1000, 10_000))
    for work, large, small in (("50 weeks", long, f"5 weeks: {short}"), ("10,000 paths", many, f"1,000 paths: {few}")):
        ratio = large.seconds / (short if large is long else few).seconds
        yield f"Four-bus, {work}", large, small, f"{ratio:.3g} times the time", "at most 12", ratio <= 12


def year():
    ours = run(studies.long_four_bus("renewable", 53))
    yield "Four-bus, a year of hours and 50 paths", ours, "", f"{peak_gb():.2g} GB", "2 GB", peak_gb() < 2


def workers():
    net = studies.week_on("case1354pegase", 1)
    one, two = (run(net, 2, workers=count) for count in (1, 2))
    two.in_solver /= 2
    yield faster(
        "A week on `case1354pegase`, two workers", two, one, "One worker", 1.6, holds=one.result.equals(two.result)
    )


def weather():
    types = ["sunny", "partly_cloudy", "overcast"]
    one, three = (run(studies.markov_four_bus("storage", some), 3, n_paths=0) for some in (types[1:2], types))
    ratio = three.seconds / one.seconds
    yield (
        "Four-bus, three weather types",
        three,
        f"One type: {one}",
        f"{ratio:.2g} times the time",
        "about 3",
        ratio < 3.3,
    )


def conversion():
    found = []
    for case in ("case3120sp", "case9241pegase"):
        net = getattr(pn, case)()
        found.append(timed(lambda net=net: compile_stage(to_problem(net, 1)[0], 1, "angle", None), 2))
    ratio = found[1].seconds / found[0].seconds
    outcome = f"{ratio:.2g} times the time for 3 times the buses and 4.3 times the branches, {peak_gb():.2g} GB"
    yield "Convert and compile 9,241 buses", found[1], f"3,120 buses: {found[0]}", outcome, "about linear", ratio < 5.5


def memory():
    net = studies.trader(8760)
    ours = run(net)
    met = ours.seconds < 15 and peak_gb() < 1
    found = f"saves {ours.result.storage_saving_eur:,.0f}; {peak_gb():.2g} GB"
    yield "A year of hours with memory, one storage and 50 paths", ours, "", found, "15 s, 1 GB", met


def demo():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pp_sdp", "demo", "--out", Path(folder) / "demo"]
        ours = timed(lambda: subprocess.run(command, capture_output=True, check=True))
    yield "`pp-sdp demo`", ours, "", f"{peak_gb():.2g} GB", "30 s, 1 GB", ours.seconds < 30 and peak_gb() < 1


def reading():
    times = pd.date_range("2025-01-01", periods=35_040, freq="15min", name="time")
    frame = pd.DataFrame(np.random.default_rng(0).random((len(times), 100)).round(4), times).add_prefix("meter_")
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "year.csv")
        ours = timed(lambda: sdp.read_profiles(path))
    yield "Read a year of quarter-hours in 100 columns", ours, "", "", "a few seconds", ours.seconds < 6


BENCHMARKS = {
    function.__name__: function
    for function in (
        *(paper, rts, brazil, simulation, pegase, scaling, year, memory, workers),
        *(weather, conversion, demo, reading),
        *FLEETS,
        *STATES,
        *GRID,
    )
}
