"""Progress bars."""

import sys

from tqdm import tqdm


def bar(show: bool | None, text: str, total: int | None = None, unit: str = "it") -> tqdm:
    """A bar that shows always, never, or by default on a terminal or in a notebook once the work has taken a while."""
    if show is None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return tqdm(desc=text, total=total, unit=unit, leave=False, delay=2, disable=not watched)
    return tqdm(desc=text, total=total, unit=unit, leave=False, disable=not show)
