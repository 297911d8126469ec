"""What the command says on standard error, in the words of its own flags."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from ..errors import Cause, Message

_KEYWORD = re.compile(r"""(?<![\w'"/.\\-])`?([a-z_]+)=('[^']*'|"[^"]*"|-?\w+(?:\.\d+)?|)`?""")
_NAME = re.compile(r"`([a-z_]+)`")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_REMEDIES = {Cause.NO_TIMES: "give the counts a column of dates and times"}


def in_flags(message: str, options: Collection[str]) -> str:
    """Rewrite the library's advice about keyword arguments for the command line.

    A keyword is known by Python's notation, ``name=value`` or a name in backticks, whatever the
    words around it. Advice that needs more than a flag is replaced according to its `Cause`.

    Parameters
    ----------
    message : str
    options : collection of str
        The keywords that the subcommand has a flag for.

    Examples
    --------
    >>> in_flags("Pass dayfirst=False or duplicates='sum'.", {"dayfirst", "duplicates"})
    'Pass --no-dayfirst or --duplicates sum.'
    """

    def flag(match: re.Match[str]) -> str:
        if match[1] not in options:
            return match[0]
        name, value = match[1].replace("_", "-"), match[2] if match.re is _KEYWORD else ""
        if value in ("", "True", "False"):
            return f"--{'no-' * (value == 'False')}{name}"
        return f"--{name} " + ("none" if value == "None" else shlex.quote(value.strip("'\"")))

    if isinstance(message, Message) and message.cause in _REMEDIES:
        message = message.advising(_REMEDIES[message.cause])
    return _NAME.sub(flag, _KEYWORD.sub(flag, message))


class Console:
    """Writes progress, warnings and errors, one line each.

    Attributes
    ----------
    options : dict
        The parsed command line, once it is known.
    warnings : list of str
        Those that have been written.
    """

    def __init__(self) -> None:
        self.options: dict[str, Any] = {}
        self.warnings: list[str] = []

    def say(self, line: str) -> None:
        """Write a line. Text from a file could otherwise break it, or steer the terminal."""
        if sys.stderr is not None:
            with suppress(OSError):
                print(_CONTROL.sub(" ", line).strip(), file=sys.stderr, flush=True)

    def progress(self, line: str) -> None:
        """Write a line, unless the user asked for quiet."""
        if not self.options.get("quiet"):
            self.say(line)

    def warn(self, message: str) -> None:
        """Write a warning, once."""
        if (text := in_flags(message, self.options)) not in self.warnings:
            self.warnings.append(text)
            self.say(f"fgfilter: warning: {text}")

    def error(self, message: str) -> None:
        """Write an error."""
        self.say(f"fgfilter: error: {in_flags(message, self.options)}")
