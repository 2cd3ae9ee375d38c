"""Define the two methods that a user can ask for, with their settings."""

from dataclasses import dataclass

from pp_sdp.checks import NON_NEGATIVE, POSITIVE, Range, check_count
from pp_sdp.errors import InputError
from pp_sdp.evaluation.gap import DEFAULT_GAP_PERCENT


@dataclass(frozen=True, kw_only=True)
class SDP:
    """Choose stochastic dynamic programming (SDP) and its settings, as the ``method`` of `run_sdp`.

    SDP computes the expected future cost as a curve over the storage level. It does so in sweeps, each of which works
    backwards from the last stage to the first.

    It works with any number of storages. Several storages are first solved as one pooled storage, to which `route`,
    `levels` and `tolerance` apply. Further sweeps then fit a curve to each storage.

    Parameters
    ----------
    route : {"auto", "curves", "levels"}, default "auto"
        How the cost of a stage is computed.

        - ``"curves"`` solves the network for each time step and each outcome of the noise, and reuses the result at all
          storage levels. It is much faster.
        - ``"levels"`` solves each stage for every storage level and outcome in every sweep, as Algorithm 2 of the paper
          does.
        - ``"auto"`` uses ``"curves"`` unless the run has ``extra_constraints`` or `levels` is given.
    levels : int, optional
        The number of evenly spaced storage levels at which each stage is solved, from 2 to 10,000. By default levels
        are added where the slope of the cost curve changes.
    tolerance : float, default 1e-4
        The relative accuracy of the cost at which the sweeps stop on an infinite horizon. The default is 0.01%.
    max_iterations : int, optional
        The maximum number of sweeps. By default it is 8 for several storages and 300 for one. A study with one storage
        and few stages is allowed more, because a large storage then needs many sweeps to converge.
    """

    route: str = "auto"
    levels: int | None = None
    tolerance: float = 1e-4
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        if self.route not in ("auto", "curves", "levels"):
            raise InputError(f"SDP: route is {self.route!r}. Give 'auto', 'curves' or 'levels'.")
        if self.levels is not None:
            check_count("SDP: levels", self.levels, 2, 10_000)
            if self.route == "curves":
                raise InputError("SDP: the route 'curves' has no levels. Leave one of the two out.")
        POSITIVE.check("SDP: tolerance", self.tolerance)
        if self.max_iterations is not None:
            check_count("SDP: max_iterations", self.max_iterations, 1)


@dataclass(frozen=True, kw_only=True)
class SDDP:
    """Choose stochastic dual dynamic programming (SDDP) and its settings, as the ``method`` of `run_sdp`.

    SDDP works with any number of storages. It approximates the expected future cost from below by linear functions of
    the storage levels, called cuts. Each iteration simulates the policy forwards and then adds cuts backwards through
    the stages. The cuts give a lower bound on the optimal cost, and the gap is the distance from that bound to the
    policy's cost.

    Parameters
    ----------
    gap_percent : float, default 0.5
        The gap at which to stop, in percent. Training stops when, with 95% confidence, the gap is at most this
        percentage of the cost and also at most twenty times this percentage of what the storages save. The default
        therefore asks for 0.5% of the cost and 10% of the saving. With 0, training continues until `max_iterations` or
        `time_limit_s` is reached.
    max_iterations : int, default 1000
        The maximum number of iterations.
    time_limit_s : float or None, default 300
        The time allowed for training and for measuring the gap, in seconds. The final simulation takes additional time.
        None sets no limit.
    resume : bool, default False
        If True, continue from the policy on the net, which must come from the same study with the same settings. If
        stochastic dynamic programming (`SDP`) made that policy for several storages, SDDP trains a separate policy, and
        the better of the two is kept.
    """

    gap_percent: float = DEFAULT_GAP_PERCENT
    max_iterations: int = 1000
    time_limit_s: float | None = 300
    resume: bool = False

    def __post_init__(self) -> None:
        NON_NEGATIVE.check("SDDP: gap_percent", self.gap_percent)
        check_count("SDDP: max_iterations", self.max_iterations, 1)
        if self.time_limit_s is not None:
            Range("a number above 0", 0, open_low=True, infinite=True).check("SDDP: time_limit_s", self.time_limit_s)
