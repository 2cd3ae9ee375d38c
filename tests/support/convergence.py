"""What SDDP promises of its bound, whichever paths it happens to sample."""

from unittest import mock

import pytest
from small_nets import run_quietly

import pp_sdp as sdp
from pp_sdp.methods.sddp import gap_test

_ROUNDS = 6  # each has twice the iterations of the one before, and the first or second nearly always does


@mock.patch.object(gap_test, "_CHEAP_PATHS", (3, 3))  # the gap plays no part here, and takes longer than the training
def assert_bound_reaches(net, optimum, settings, rel, above=1e-8, iterations=8):
    """The bound never passes the `optimum` by more than the share `above`, and in the end comes within `rel` of it."""
    for number in range(_ROUNDS):
        method = sdp.SDDP(gap_percent=0, max_iterations=iterations * 2**number, time_limit_s=None, resume=number > 0)
        bound = run_quietly(net, **settings | {"method": method, "seed": number, "n_paths": 0})
        assert net.res_sdp_convergence.expected_cost_eur.max() <= optimum + above * abs(optimum)
        if bound == pytest.approx(optimum, rel=rel):
            return
    pytest.fail(f"The bound stays at {bound}, below the optimum of {optimum}.")
