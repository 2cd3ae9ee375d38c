"""Input that memory could not hold is refused before any work."""

import numpy as np
import pandas as pd
import pytest

import pp_sdp as sdp
from pp_sdp import limits


@pytest.fixture
def net():
    return sdp.networks.four_bus("storage")


def test_too_many_paths(net):
    with pytest.raises(sdp.InputError, match="n_paths"):
        sdp.run_sdp(net, n_paths=limits.MAX_PATHS + 1)
    sdp.run_sdp(net, n_paths=0)
    with pytest.raises(sdp.InputError, match=r"n_paths.*Give at most"):
        sdp.simulate(net, n_paths=limits.MAX_PATHS)


def test_too_many_steps(net):
    with pytest.raises(sdp.InputError, match="limit"):
        sdp.add_profiles(net, pd.DataFrame({"a": np.zeros(limits.MAX_STEPS + 1)}), step_hours=1)


def test_too_many_outcomes(net):
    with pytest.raises(sdp.InputError, match="limit"):
        sdp.create_discrete_noise(net, {"a": np.zeros(limits.MAX_OUTCOMES + 1)})
