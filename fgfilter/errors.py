"""The errors and warnings that fgfilter gives, and the wording that they share."""

from __future__ import annotations

import difflib
import inspect
import os
import warnings
from collections.abc import Hashable, Iterable, Sequence
from enum import Enum, auto
from numbers import Integral
from typing import Self


class FGFilterError(ValueError):
    """Base class of the errors that fgfilter raises for a model, data or a file.

    It is a `ValueError`. Its message names the node, column, row or line at fault.

    See Also
    --------
    fgfilter.ModelError : A model or an argument that is not valid.
    fgfilter.ObservationError : Data that does not suit the model.
    fgfilter.TooExpensiveError : Work past the budget.
    fgfilter.FileFormatError : A file that cannot be read.

    Examples
    --------
    >>> import fgfilter as fg
    >>> try:
    ...     fg.Poisson(rate=-1.0)
    ... except fg.FGFilterError as error:
    ...     print(type(error).__name__)
    ModelError
    """

    _order: tuple[int, ...] = ()

    def _in_row(self, row: int) -> Self:
        """Note the row at fault, by which the first of several shards' errors is chosen."""
        self._order = (int(row),)
        return self


class ModelError(FGFilterError):
    """The graph is not a valid model, or an argument does not suit it.

    Typical causes are a transposed transition matrix, an edge between two variables, an emission
    that returns NaN, and a parameter that is still None.

    See Also
    --------
    fgfilter.FGFilterError : The base class.
    fgfilter.ObservationError : A fault in the data.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(["pump", "valve"]), fg.Poisson(1.0), states=2)
    >>> try:
    ...     fg.neighbourhood(G, "valv")
    ... except fg.ModelError as error:
    ...     print(error)
    'valv' is not a variable of the model. Did you mean 'valve'?
    """


class ObservationError(FGFilterError):
    """The observations do not match the model's factors, or hold a value that is not valid.

    Typical causes are a misspelt column, a negative or fractional count, and an infinite value.

    See Also
    --------
    fgfilter.FGFilterError : The base class.
    fgfilter.ImpossibleObservationError : Valid data that the model rules out.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(2), fg.Poisson(1.0), states=[0], transition=[[1]])
    >>> try:
    ...     fg.filter(G, {"0--1": [0, 2.5]})
    ... except fg.ObservationError as error:
    ...     print("not a count")
    not a count
    """


class ImpossibleObservationError(ObservationError):
    """The data has probability zero under the model.

    Parameters
    ----------
    message : str
        The text of the error.
    row : int, default 0
        The position of the row at fault.
    factors : sequence, default ()
        The factors at fault.

    Attributes
    ----------
    row : int
        Position in `y` of the row at fault, from 0.
    factors : tuple
        The factors whose observations cannot all hold in that row.

    See Also
    --------
    fgfilter.ObservationError : The base class.
    fgfilter.anomalies : Finds values that are possible but unusual.

    Examples
    --------
    Where every state is 0, a Poisson count must be 0:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(2), fg.Poisson(1.0), states=[0], transition=[[1]])
    >>> try:
    ...     fg.filter(G, {"0--1": [0, 3]})
    ... except fg.ImpossibleObservationError as error:
    ...     print(error.row, error.factors)
    1 ('0--1',)
    """

    _block = 0

    def __init__(self, message: str, row: int = 0, factors: Sequence[Hashable] = ()) -> None:
        super().__init__(message)
        self.row = row
        self.factors = tuple(factors)


class TooExpensiveError(FGFilterError):
    """The work passes the budget, or its result would not fit in memory.

    See Also
    --------
    fgfilter.FGFilterError : The base class.
    fgfilter.plan : Gives the cost before any data is read.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> sticky = [[0.9, 0.1], [0.1, 0.9]]
    >>> G = fg.edge_factors(nx.path_graph(60), fg.Gaussian(1.0, 1.0), states=2, transition=sticky)
    >>> try:
    ...     fg.filter(G, [[0.0] * 59], method="exact")
    ... except fg.TooExpensiveError as error:
    ...     print("too many joint states")
    too many joint states
    """


class FileFormatError(FGFilterError):
    """A file is unreadable, ambiguous or past a limit.

    See Also
    --------
    fgfilter.FGFilterError : The base class.
    fgfilter.load : Reads a saved model.
    fgfilter.read_counts : Reads a table of counts.
    fgfilter.read_network : Reads a network of stations.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import fgfilter as fg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "model.npz")
    ...     _ = path.write_text("no model")
    ...     try:
    ...         fg.load(path)
    ...     except fg.FileFormatError:
    ...         print("refused")
    refused
    """


class Cause(Enum):
    """The faults that some caller treats specially, such as the command with advice of its own."""

    ABSENT_COLUMNS = auto()
    AMBIGUOUS_NAME = auto()
    NO_TIMES = auto()
    SEVERAL_SHEETS = auto()
    UNOBSERVED = auto()


class Message(str):
    """The text of an error or a warning, with facts that spare a caller from reading it.

    Attributes
    ----------
    cause : Cause or None
    remedy : str
        The part of the text that says what to do, for a caller that has other advice.
    """

    cause: Cause | None
    remedy: str

    def __new__(cls, text: str, cause: Cause | None = None, remedy: str = "") -> Self:
        message = super().__new__(cls, text)
        message.cause = cause
        message.remedy = remedy
        return message

    @classmethod
    def of(cls, raised: Exception | str) -> Message:
        """Return the message of an error or a warning. Most have no `cause`."""
        text = raised.args[0] if isinstance(raised, Exception) and raised.args else raised
        return text if isinstance(text, Message) else cls(str(raised))

    def advising(self, remedy: str) -> str:
        """Return the text with another remedy in the place of its own."""
        before, _, after = self.rpartition(self.remedy)
        return before + remedy + after


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called fgfilter, however deep inside it the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") in ("contextlib", "functools")
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def kind_of(value: object) -> str:
    """Return the name of a value's type, with its article."""
    name = type(value).__name__
    return f"{'an' if name[0] in 'aeiouAEIOU' else 'a'} {name}"


def described(value: object) -> str:
    """Return a value as it is written if that is short, and otherwise its kind."""
    text = repr(value)
    return kind_of(value) if len(text) > 60 or "\n" in text or " at 0x" in text else text


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the choice closest to `name`, or "" if none is close."""
    spelt = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), spelt, n=1)
    return f" Did you mean {spelt[close[0]]!r}?" if close else ""


def listing(names: Iterable[object], most: int = 5) -> str:
    """Return the first few names, quoted, with a count of the rest."""
    names = list(names)
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def whole_number(value: object, name: str, least: int = 0) -> int:
    """Return the argument called `name` as an int, or raise if it is not one of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {described(value)}.")
    return int(value)


def require_path(path: object, verb: str) -> None:
    """Raise unless a file to read is given by its path. `verb` is what the caller does with it."""
    if not isinstance(path, str | os.PathLike):
        raise FileFormatError(f"The path to {verb} must be text or a Path, not {described(path)}.")
