"""The benchmarks of peak charges and rivers. All have the default gap and 50 paths."""

import json
import subprocess
import sys
from pathlib import Path

import studies
from fleets import outcome
from timing import run

_COBRE_ITERATIONS = 200


def row(work, net, seconds, peer="", **settings):
    ours = run(net, **settings)
    met = ours.result.converged and ours.seconds <= seconds
    return work, ours, peer, outcome(ours.result), f"the gap in {seconds} s", met


def site():
    for horizon in ("finite", "infinite"):
        yield row(f"A site with a peak charge, a month, {horizon}", studies.commercial_site(31), 20, horizon=horizon)


def site_year():
    yield row("The same, a year", studies.commercial_site(365), 240, horizon="finite")


def site_certain():
    net = studies.commercial_site(365, 0.25, noisy=False)
    yield row("The same, a certain year of quarter-hours", net, 30, horizon="finite")


def river():
    here = Path(__file__).parent
    command = [sys.executable, here / "cobre_river.py", here.parents[1] / "shared" / "peers", str(_COBRE_ITERATIONS)]
    done = subprocess.run(command, capture_output=True)
    peer = "Cobre is not installed"
    if done.returncode == 0:
        cobre = json.loads(done.stdout.splitlines()[-1])
        peer = f"Cobre, {_COBRE_ITERATIONS} iterations: bound {cobre['bound']:,.0f} in {cobre['seconds']:.3g} s"
    yield row("Six reservoirs, 52 weeks", studies.river(), 60, peer, stage_hours=168, horizon="finite")
    yield row("The same, repeated for ever", studies.river(), 60, stage_hours=168)


STATES = (site, site_year, site_certain, river)
