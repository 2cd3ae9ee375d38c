"""Show progress bars."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_show: ContextVar[bool | None] = ContextVar("show", default=False)


@contextmanager
def progress_bars(show: bool | None) -> Iterator[None]:
    """Show the bars within always or never, or with None on a terminal or in a notebook once work has taken a while."""
    token = _show.set(show)
    try:
        yield
    finally:
        _show.reset(token)


def bar(text: str, total: int | None = None, unit: str = "it") -> tqdm:
    show = _show.get()
    if show is None:
        is_interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return tqdm(desc=text, total=total, unit=unit, leave=False, delay=2, disable=not is_interactive)
    return tqdm(desc=text, total=total, unit=unit, leave=False, disable=not show)


def say(text: str) -> None:
    """Explain a wait, unless progress is not to be shown."""
    if _show.get() is not False and sys.stderr is not None:
        tqdm.write(text, file=sys.stderr)
