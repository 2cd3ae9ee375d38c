"""What SDDP promises of its bound, whichever paths it happens to sample."""

import pytest

import pp_sdp as sdp
from pp_sdp.run import read_study, with_defaults
from pp_sdp.study.solve import Options, Study

_ENDLESS = sdp.SDDP(gap_percent=0, max_iterations=500, time_limit_s=None)


def assert_bound_reaches(net, optimum, settings, rel, above=1e-8):
    """The bound never passes the `optimum` by more than the share `above`, and in the end comes within `rel` of it."""
    problem, checked, _ = read_study(net, with_defaults({"horizon": "finite"} | settings))
    reached = 0
    for solution in Study(problem, checked, Options(_ENDLESS)).steps():
        bound = solution.training.bound
        assert bound <= optimum + above * abs(optimum)
        reached += bound == pytest.approx(optimum, rel=rel)
        if reached > 3 or (reached and solution.is_trained):  # a few more iterations show that it stays below
            return
    pytest.fail(f"The bound stays at {bound}, below the optimum of {optimum}.")
