"""From arguments to a command, and from its errors to messages and exit codes."""

import io
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from pp_sdp.cli.arguments import FILE_OPTIONS, RUN_OPTIONS, SDDP_OPTIONS, flag, parser
from pp_sdp.errors import InputError, SolveError, StudyWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run `pp-sdp` with these arguments, by default the process's own, and return its exit code."""
    try:
        options = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may hold letters that the terminal lacks
    with warnings.catch_warnings():
        warnings.simplefilter("always", StudyWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        try:
            _run_command(options)
        except InputError as error:
            _say("error", "\n".join([str(error), *getattr(error, "__notes__", []), *_hints(str(error))]))
            return 2
        except (SolveError, OSError) as error:
            _say("error", str(error))
            return 1
        except MemoryError:
            _say("error", "Memory ran out. Take fewer steps or fewer paths.")
            return 1
        except KeyboardInterrupt:
            _say("error", "Interrupted.")
            return 130
    return 0


def _run_command(options: Namespace) -> None:
    # These take seconds to import, which help and usage errors should not wait for.
    from pp_sdp.cli.demo import demo
    from pp_sdp.cli.study import check, run

    commands = {"demo": demo, "run": run, "check": check}
    commands[options.command](options)


def _say(kind: str, text: str) -> None:
    # A name from a file must not steer the terminal.
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    print(f"pp-sdp: {kind}: {text}", file=sys.stderr)


def _hints(message: str) -> list[str]:
    """Messages name Python's arguments, so say which options those are."""
    names = [name for name in FILE_OPTIONS if re.search(rf"\b{name}=", message)]
    names += [name for name in (*RUN_OPTIONS, *SDDP_OPTIONS) if "_" in name and re.search(rf"\b{name}\b", message)]
    hints = ["On the command line, " + ", ".join(f"{name} is {flag(name)}" for name in names) + "."] if names else []
    if "has no profile" in message:
        hints.append(
            "On the command line, --profiles FILE adds profiles, and --link TABLE.VARIABLE=COLUMN follows a column "
            "of another name."
        )
    return hints
