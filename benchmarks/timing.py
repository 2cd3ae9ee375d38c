"""Clocks for the benchmarks, and a row that compares two timings."""

import resource
import sys
import time
from dataclasses import dataclass
from typing import Any
from unittest import mock

from pp_sdp import run_sdp
from pp_sdp.solver import kernel
from pp_sdp.solver.simplex import Simplex


@dataclass
class Timing:
    seconds: float
    in_solver: float
    result: Any

    def __str__(self):
        return f"{self.seconds:.3g} s"


def timed(work, repeats=1):
    """The quickest of some runs, by the wall clock, with the seconds that the solves took in HiGHS and the kernel."""
    found = []

    def clocking(owner, name):
        solve = getattr(owner, name)

        def clocked(*arguments):
            n_compiled, started = len(kernel._solve.signatures), time.perf_counter()
            result = solve(*arguments)
            if len(kernel._solve.signatures) == n_compiled:  # else the time went into compiling or loading the kernel
                found[-1].in_solver += time.perf_counter() - started
            return result

        return mock.patch.object(owner, name, clocked)

    with clocking(Simplex, "_run"), clocking(kernel, "solve"):
        for _ in range(repeats):
            found.append(Timing(time.perf_counter(), 0.0, None))
            found[-1].result = work()
            found[-1].seconds = time.perf_counter() - found[-1].seconds
    return min(found, key=lambda timing: timing.seconds)


def run(net, repeats=1, **options):
    """The timing of run_sdp, with the summary as its result."""
    timing = timed(lambda: run_sdp(net, progress=False, **options), repeats)
    timing.result = net.res_sdp_summary.iloc[0]
    return timing


def faster(work, ours, peer, name, target, note="", holds=True):
    ratio = peer.seconds / ours.seconds
    return (
        work,
        ours,
        f"{name}: {peer}",
        f"{ratio:.3g} times faster{note}",
        f"{target} times",
        holds and ratio >= target,
    )


def peak_gb():
    """The most memory that this process or a child has held."""
    most = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return most / (1e9 if sys.platform == "darwin" else 1e6)
