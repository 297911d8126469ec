"""Call an emission: with its gain if it takes one, and on whole arrays if it broadcasts."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from numbers import Real
from types import MethodType
from typing import Any

import numpy as np

from ..errors import FGFilterError, ModelError

_PROBES = 7
"""How many cells of a table are evaluated singly, to confirm that the emission broadcasts."""

NO_GAIN = np.float64(1.0)


def gain_position(function: Callable[..., Any]) -> float:
    """Return how many positional arguments a function can get before they reach its keyword `gain`.

    That is -1 if it has none. A default other than 1 marks a constant of the function's own.
    """
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return -1
    gain = parameters.get("gain")
    if gain is None or gain.kind not in (gain.KEYWORD_ONLY, gain.POSITIONAL_OR_KEYWORD):
        return -1
    if not (gain.default is gain.empty or (isinstance(gain.default, Real) and gain.default == 1)):
        return -1
    return math.inf if gain.kind is gain.KEYWORD_ONLY else list(parameters).index("gain")


def declares_gain(function: Callable[..., Any], positional: int) -> bool:
    """Whether a function that gets so many positional arguments takes the gain as well."""
    if isinstance(function, MethodType) and inspect.isfunction(function.__func__):
        return _method_gain_position(function.__func__) > positional
    return gain_position(function) >= positional


# Every iteration of EM makes new emissions, whose methods have the signatures of the old ones.
_method_gain_position = lru_cache(256)(gain_position)


def with_gain(emission: Any, method: str, arity: int) -> Callable[..., Any] | None:
    """Return a method of any emission in a form that takes the keyword `gain`, if it has one."""
    if hasattr(type(emission), "_with_gain"):
        return emission._with_gain(method, arity)
    return emission if method == "__call__" and declares_gain(emission, 1 + arity) else None


def failed_call(factor: Hashable, arity: int, error: Exception) -> ModelError:
    """Return the error for an emission that raised one of its own."""
    return ModelError(
        f"The emission of factor {factor!r} failed when called as emission(y, *x) with {arity} "
        f"state value(s): {type(error).__name__}: {error}"
    )


@contextmanager
def _strictly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # NumPy only deprecates taking an array of one number for a number.
        warnings.filterwarnings("error", "Conversion of an array", DeprecationWarning)
        yield


@lru_cache(256)
def _probes(shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Return the first and the last cell of a table, and some between."""
    size = math.prod(shape)
    spread = np.random.default_rng(0).integers(size, size=_PROBES - 2)
    return tuple(map(tuple, np.transpose(np.unravel_index([0, size - 1, *spread], shape)).tolist()))


class Tabulator:
    """Makes the log-likelihood tables of one emission on one grid of states.

    Attributes
    ----------
    states : the values of each variable's states.
    grids : what the emission is given for them: the values, or their positions if it is a table.
    x, positions : the grids and the positions, each on an axis of its own after one for rows.
    gained : the emission as a function of the keyword `gain` too, or None if it takes no gain.
    """

    def __init__(
        self,
        emission: Callable[..., Any],
        grids: Sequence[np.ndarray],
        factor: Hashable,
        gained: Callable[..., Any] | None = None,
    ) -> None:
        self.gained = gained
        self.emission = emission
        self.states = grids
        self.factor = factor
        self.shape = tuple(len(grid) for grid in grids)
        indexed = getattr(emission, "_indexed", False)
        self.grids = [np.arange(size) for size in self.shape] if indexed else grids
        self.broadcasts = True

    # These two wait until they are needed: a beam's factor may have more axes than NumPy allows.
    @cached_property
    def positions(self) -> list[np.ndarray]:
        return [axis[None] for axis in np.indices(self.shape, sparse=True)]

    @cached_property
    def x(self) -> list[np.ndarray]:
        return [grid[at] for grid, at in zip(self.grids, self.positions, strict=True)]

    def shaped(self, y: np.ndarray) -> np.ndarray:
        """Give observations (rows,) or (rows, d) an axis of length 1 for each variable."""
        return y.reshape(len(y), *[1] * len(self.shape), *y.shape[1:])

    def __call__(
        self, y: np.ndarray, warn: Callable[[str], None], gain: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the table (rows, L_1, ..., L_k) of observed values, given their gains (rows,)."""
        table = self.whole(y, gain) if self.broadcasts else None
        if table is not None:
            return table
        with _strictly():
            cells = np.ndindex(len(y), *self.shape)
            try:
                table = np.array([self.cell(y, cell, gain) for cell in cells])
            except FGFilterError:
                raise
            except Exception as error:
                raise failed_call(self.factor, len(self.shape), error) from error
        self.broadcasts = False
        warn(
            f"The emission of factor {self.factor!r} does not broadcast over arrays, so it is "
            "called cell by cell, which is slow. Write it with NumPy: np.log, np.where and sum(x)."
        )
        return table.reshape(len(y), *self.shape)

    @_strictly()
    def whole(
        self, y: np.ndarray, gain: np.ndarray | None = None, probe: bool = True
    ) -> np.ndarray | None:
        """Call the emission once, and return its table if a few cells bear it out."""
        shape = (len(y), *self.shape)
        try:
            x = map(np.copy, self.x)
            shaped = None if gain is None else self.shaped(gain).copy()
            given = self._call(self.shaped(y).copy(), *x, gain=shaped)
            table = np.asarray(given, dtype=float)
            table = table if table.shape == shape else np.broadcast_to(table, shape)
        except Exception:
            return None
        if not probe:
            return table
        peak = tuple(map(int, np.unravel_index(table.argmax(), shape)))
        for cell in {peak, *_probes(shape)}:
            try:
                single = self.cell(y, cell, gain)
            except Exception:
                continue
            entry = table.item(cell)
            agree = single == entry or abs(single - entry) <= 1e-9 * (1 + abs(single)) < math.inf
            if not agree and not (math.isnan(single) and math.isnan(entry)):
                return None
        return table

    def cell(self, y: np.ndarray, cell: Sequence[int], gain: np.ndarray | None = None) -> float:
        """Call the emission on one row of `y` and one state of each variable."""
        x = [grid[at] for grid, at in zip(self.grids, cell[1:], strict=True)]
        given = self._call(y[cell[0]].copy(), *x, gain=None if gain is None else gain[cell[0]])
        return float(np.asarray(given, dtype=float).item())

    def _call(self, *arguments: Any, gain: Any) -> Any:
        if self.gained is None:
            return self.emission(*arguments)
        return self.gained(*arguments, gain=NO_GAIN if gain is None else gain)
