"""Run the command, and turn every way that it can end into a message and an exit status."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from ..errors import FGFilterError, Message
from ..runtime import notice
from .console import Console
from .parser import parse

_FAILED, _INTERRUPTED, _BROKEN_PIPE = 1, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``fgfilter`` and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        By default, those of the command line.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    fgfilter ...
    0
    """
    console = Console()
    try:
        status = _run(arguments, console)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except KeyboardInterrupt as stop:
        console.say(f"fgfilter: interrupted. {stop}")
        return _INTERRUPTED
    except BrokenPipeError:
        _abandon_standard_output()
        return _BROKEN_PIPE
    except FGFilterError as error:
        console.error(Message.of(error))
    except MemoryError:
        console.error("Out of memory. Use fewer rows, steps or states, or a smaller radius.")
    except OSError as error:
        console.error(
            f"Cannot use {error.filename or 'standard output'}: {error.strerror or error}."
        )
        _abandon_standard_output()
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.error(
            f"This is a fault in fgfilter: {type(error).__name__}: {error}. To report it, get the "
            "traceback with: python -X dev -m fgfilter"
        )
    return _FAILED


def _run(arguments: Sequence[str] | None, console: Console) -> int:
    try:
        options = parse(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    console.options = vars(options)
    if getattr(options, "quiet", False):
        notice.silence()
    # The libraries take a second to import, which --help and a mistyped flag should not wait for.
    from ..api.clients import require_dask

    if getattr(options, "scheduler", None) is not None:
        require_dask()
    from . import commands

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: console.warn(Message.of(message))
        getattr(commands, options.command)(options, console)
    return 0


def _abandon_standard_output() -> None:
    """Discard a broken standard output, or Python would print an error on flushing it at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
