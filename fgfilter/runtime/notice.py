"""The line that tells a waiting user that kernels are being compiled."""

from __future__ import annotations

import sys
from contextlib import suppress

_NOTICE = "fgfilter: compiling for this machine. Later runs reuse the result, and start sooner."

_progress: bool | None = None
_said = False


def follow_progress(progress: bool | None) -> None:
    """Take a call's `progress` argument, which decides on the notice until the next call's does."""
    global _progress
    _progress = progress


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def say_compiling() -> None:
    """Print the notice, if somebody is watching who has not seen it or asked for silence."""
    global _said
    # A closed or broken stream must not stop the work.
    with suppress(OSError, ValueError):
        if _said or _progress is False or not is_watched():
            return
        _said = True
        from tqdm import tqdm

        # This goes above any bar that is showing.
        tqdm.write(_NOTICE, file=sys.stderr)
