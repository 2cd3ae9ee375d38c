"""What many tests need."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest

import pp_sdp as sdp

ROOT = Path(__file__).parents[1]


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
