"""The choice among the methods, and one way to start either."""

from pp_sdp.errors import InputError
from pp_sdp.methods.sddp.method import SDDP, train_sddp
from pp_sdp.methods.sdp.method import SDP, sdp_lengths, train_sdp
from pp_sdp.methods.training import Iterations
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine

Method = SDP | SDDP


def choose_method(method: Method | None, problem: Problem) -> Method:
    if method is not None and not isinstance(method, Method):
        raise InputError(f"method is {method!r}. Give None, SDP(...) or SDDP(...).")
    if not len(problem.states) and isinstance(method, SDDP):
        return SDP()  # with nothing to hand on, the exact answer needs no cuts
    if method is not None:
        return method
    return SDP() if len(problem.states) <= 1 else SDDP()


def program_lengths(method: Method, problem: Problem, extended: bool) -> set[int]:
    """The numbers of steps of the programs that training needs."""
    return sdp_lengths(method, problem, extended) if isinstance(method, SDP) else problem.stage_lengths


def train(
    method: Method, engine: Engine, objective: Objective, earlier: Policy | None, seed: int, show: bool | None
) -> Iterations:
    """The policy after each iteration, going on from an `earlier` one if there is one."""
    if isinstance(method, SDP):
        return train_sdp(method, engine, objective, earlier, show)
    return train_sddp(method, engine, objective, earlier, seed, show)
