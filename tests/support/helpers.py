"""What many tests need."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import pandapower as pp
import pytest

import pp_sdp as sdp
from pp_sdp.run import read_study, with_defaults
from pp_sdp.study.solve import Options, solve

ROOT = Path(__file__).parents[2]
PANDAPOWER = tuple(int(part) for part in pp.__version__.split(".")[:2])


def skip_if_pandapower_cannot_open(kind):
    if kind in ("excel", "sqlite") and PANDAPOWER < (3, 2):
        pytest.skip(f"before 3.2, pandapower's from_{kind} fails on any table that is not its own")


def shared_data(name):
    """A folder of others' data beside the project, which the project may not hold itself."""
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.exists():
        pytest.skip(f"the third-party data ../shared/data/{name} is absent")
    return folder


@contextmanager
def quietly():
    """For nets whose warnings are beside the point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdp.StudyWarning)
        yield


def solved(net, **given):
    """The solution for these arguments of run_sdp, with no tables written and no warnings given."""
    arguments = with_defaults({"horizon": "finite", "n_paths": 0} | given)
    problem, settings, _ = read_study(net, arguments)
    return solve(problem, settings, Options(arguments["method"], arguments["n_paths"], arguments["seed"]))
