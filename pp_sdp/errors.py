"""Define what pp_sdp raises and warns."""

from collections.abc import Iterable


class InputError(ValueError):
    """This error means that a study cannot be run as it is described.

    The message names the argument, or the table, row and column, that is at fault, and says how to correct it.
    """


class SolveError(RuntimeError):
    """This error means that a stage has no optimal dispatch, for example because its limits contradict each other.

    The message names the stage and the likely cause.
    """


class StudyWarning(UserWarning):
    """This warning means that a study can be run, but one of its inputs or results needs attention.

    `run_sdp` also keeps its warnings in ``net.res_sdp_warning``.
    """


def listing(items: Iterable[object], shown: int = 10) -> str:
    """List the first few items for a message, and say how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more
