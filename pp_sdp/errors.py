"""What pp_sdp raises and warns."""

from collections.abc import Iterable


class InputError(ValueError):
    """The study cannot be run as described. The message names the place and the mend."""


class SolveError(RuntimeError):
    """A stage has no optimal dispatch. The message names the stage and the cause."""


class StudyWarning(UserWarning):
    """The study runs, but something in it or in its result deserves a look."""


def listing(items: Iterable[object], shown: int = 10) -> str:
    """Some items in a message: the first few, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more
