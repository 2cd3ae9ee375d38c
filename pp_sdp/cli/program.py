"""Turn arguments into a command, and its errors into messages and exit codes."""

import io
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress

from pp_sdp.cli.arguments import FILE_OPTIONS, RUN_OPTIONS, SDDP_OPTIONS, flag, parser
from pp_sdp.cli.interrupts import Interrupts
from pp_sdp.errors import InputError, SolveError, StudyWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run `pp-sdp` with these arguments, by default the process's own, and return its exit code."""
    try:
        options = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may hold letters that the terminal lacks
    interrupts = Interrupts()
    with warnings.catch_warnings(), interrupts.handled():
        warnings.simplefilter("always", StudyWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message), *_hints(str(message)))
        try:
            _run_command(options, interrupts)
        except (Exception, KeyboardInterrupt) as error:
            interrupts.hold_to_the_end()
            return _explain(error, interrupts)
    return 0


def _run_command(options: Namespace, interrupts: Interrupts) -> None:
    # These take seconds to import, which help and usage errors should not wait for.
    from pp_sdp.cli.demo import demo
    from pp_sdp.cli.study import check, run

    if options.command == "demo":
        demo(options, interrupts)
    elif options.command == "run":
        run(options, interrupts)
    else:
        check(options)


def _explain(error: BaseException, interrupts: Interrupts) -> int:
    """Say why the command stopped, and return the exit code. A fault of the program keeps its traceback."""
    notes = getattr(error, "__notes__", [])
    # Libraries turn a KeyboardInterrupt into errors of their own.
    if isinstance(error, KeyboardInterrupt) or interrupts.received is not None:
        _say("error", "Interrupted.", *notes)
        return interrupts.exit_code
    if isinstance(error, InputError):
        _say("error", str(error), *notes, *_hints(str(error)))
        return 2
    if isinstance(error, SolveError | OSError):
        _say("error", str(error), *notes)
        return 1
    if isinstance(error, MemoryError):
        _say("error", "Memory ran out. Use fewer time steps, or simulate fewer paths.", *notes)
        return 1
    raise error


def _say(kind: str, *lines: str) -> None:
    # A name from a file must not steer the terminal.
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in "\n".join(lines))
    with suppress(OSError):  # a closed terminal, or a log on a full disk, must not end the run
        print(f"pp-sdp: {kind}: {text}", file=sys.stderr)


def _hints(message: str) -> list[str]:
    """Messages name Python's arguments, so say which options those are."""
    names = [name for name in (*FILE_OPTIONS, "resume") if re.search(rf"\b{name}=", message)]
    names += [name for name in (*RUN_OPTIONS, *SDDP_OPTIONS) if "_" in name and re.search(rf"\b{name}\b", message)]
    hints = ["On the command line, " + ", ".join(f"{name} is {flag(name)}" for name in names) + "."] if names else []
    if 'formulation="linear_ac"' in message:
        hints.append("On the command line, those are --formulation linear_ac and --check-ac.")
    if "has no profile" in message:
        hints.append(
            "On the command line, --profiles FILE adds profiles, and --link TABLE.VARIABLE=COLUMN follows a column "
            "of another name."
        )
    return hints
