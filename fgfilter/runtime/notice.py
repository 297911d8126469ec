"""The line that tells a waiting user that kernels are being compiled."""

from __future__ import annotations

import sys
from contextlib import suppress

_NOTICE = "fgfilter: compiling for this machine. Later runs reuse the result, and start sooner."

_progress: bool | None = None
_pending = True


def follow_progress(progress: bool | None) -> None:
    """Take a call's `progress` argument, which decides on the notice until the next call's does."""
    global _progress
    _progress = progress


def silence() -> None:
    """Leave the notice out for the rest of the process, whatever its calls ask for."""
    global _pending
    _pending = False


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def say_compiling() -> None:
    """Print the notice, if somebody is watching who has not seen it or asked for silence."""
    global _pending
    # A closed or broken stream must not stop the work.
    with suppress(OSError, ValueError):
        if not _pending or _progress is False or not is_watched():
            return
        _pending = False
        from tqdm import tqdm

        # This goes above any bar that is showing.
        tqdm.write(_NOTICE, file=sys.stderr)
