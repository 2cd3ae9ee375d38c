"""Refuses before any work is done, a simulation that memory could not hold."""

from pp_sdp.checks import check_count
from pp_sdp.errors import InputError
from pp_sdp.limits import MAX_PATHS, MAX_RESULT_VALUES
from pp_sdp.model.problem import Problem

_WORKING_COPIES = 4  # of a dispatch, while it is solved, joined and reduced


def check_size(problem: Problem, n_paths: int, keeps_paths: bool) -> None:
    check_count("n_paths", n_paths, 0, MAX_PATHS)
    n_steps = len(problem.times)
    per_step = sum(component.values_per_item * len(component) for component in problem.active)
    draws = 2 * problem.n_stages * (len(problem.process.names) + 2)
    per_path = draws + per_step * (_WORKING_COPIES * len(problem.steps(0)) + 2 * n_steps * keeps_paths)
    tables = 2 * per_step * n_steps * (n_paths > 0 and not keeps_paths)
    if tables + n_paths * per_path > MAX_RESULT_VALUES:
        most = max(0, MAX_RESULT_VALUES - tables) // per_path
        raise InputError(
            f"n_paths: {n_paths:,} paths of {n_steps:,} steps on this net pass the limit of {MAX_RESULT_VALUES:,} "
            f"numbers in memory. Give at most {most:,}, or fewer steps."
        )
