"""What pp_sdp raises and warns."""


class InputError(ValueError):
    """The study cannot be run as described. The message names the place and the mend."""


class SolveError(RuntimeError):
    """A stage has no optimal dispatch. The message names the stage and the cause."""


class StudyWarning(UserWarning):
    """The study runs, but something in it or in its result deserves a look."""
