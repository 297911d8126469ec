"""Tensors with named axes: what the methods are written in.

Variables are named by their numbers within one neighbourhood. An axis is a set of variables, and is
indexed by the sum of their states' positions. So it is usually one variable, but the table of an
emission that sees only a sum has a single short axis, however many variables it has.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
from typing import Self

Axis = frozenset[int]
Axes = tuple[Axis, ...]


@cache
def axis_of(variable: int) -> Axis:
    """Return the axis of one variable. Always the same object, so that it is quick to compare."""
    return frozenset((variable,))


def axes_of(variables: Iterable[int]) -> Axes:
    """Return an axis for each variable."""
    return tuple(map(axis_of, variables))


def variables_of(axes: Sequence[Axis]) -> frozenset[int]:
    """Return the variables along some axes."""
    if len(axes) == 1:
        return axes[0]
    return frozenset().union(*axes)


def next_row(axes: Axes) -> Axes:
    """Return the names that the variables along some axes have one row later.

    Variable v is then called ``~v``, so doing this twice gives the first names back.
    """
    return tuple([frozenset([~variable for variable in axis]) for axis in axes])


class Tensor(ABC):
    """Weights that are not negative, along named axes.

    `direct.Dense` holds them, and `tracing.Traced` only records what is done to them.

    Attributes
    ----------
    axes : the names of the axes, in C order.
    scope : for a factor's table, its variables in the order of its emission's arguments.
    """

    axes: Axes
    scope: tuple[int, ...] | None = None

    @abstractmethod
    def __mul__(self, other: Self) -> Self:
        """Multiply cell by cell by a tensor with the same axes."""

    @abstractmethod
    def __truediv__(self, belief: Self) -> Self:
        """Divide cell by cell by a belief about the central block. Where that is 0, give 0."""

    @abstractmethod
    def marginal(self, variables: Collection[int]) -> Self:
        """Sum a belief over all its other variables."""

    @abstractmethod
    def normalised(self, required: bool = False) -> Self:
        """Scale to a sum of 1. If that is `required` of a sum of 0, the data is impossible."""

    @abstractmethod
    def renamed(self, axes: Axes) -> Self:
        """Return the same weights, with other names for the axes."""

    @abstractmethod
    def _contract(self, others: Sequence[Self], keep: Axes) -> Self: ...


def contract(first: Tensor, *others: Tensor, keep: Axes) -> Tensor:
    """Multiply tensors together, and sum the product onto the axes to `keep`.

    Where there are factors' tables, the first tensor is the belief about the central block.
    """
    return first._contract(others, keep)


@dataclass(frozen=True)
class Sizes:
    """The number of states of each variable of a neighbourhood, and so the length of any axis."""

    states: tuple[int, ...]

    @cached_property
    def _extents(self) -> _Extents:
        return _Extents(self.states)

    def extent(self, axis: Axis) -> int:
        """Return the number of values that the sum over an axis can take."""
        return self._extents[axis]

    def cells(self, axes: Iterable[Axis]) -> int:
        """Return the size of a tensor with these axes."""
        return math.prod(map(self._extents.__getitem__, axes))

    def loops(self, axes: Sequence[Axis]) -> tuple[dict[Axis, list[Axis]], list[Axis]]:
        """Return the partial sums that make up each axis, and all of them. Each gets a loop."""
        pieces = self._pieces(axes)
        distinct = dict.fromkeys(chain.from_iterable(pieces.values()))
        return pieces, list(distinct)

    def _pieces(self, axes: Sequence[Axis]) -> dict[Axis, list[Axis]]:
        """Split each axis into the variables that need a loop of their own, and sums of the rest.

        Sums that overlap are split further, into parts that do not, where that takes no more cells.
        """
        # A variable needs its own loop if it is all that is left of some axis.
        single: set[int] = set()
        rests = axes
        while fresh := [rest for rest in rests if len(rest) == 1]:
            single.update(*fresh)
            rests = [rest - single for rest in rests if not rest <= single]
        sums = list(dict.fromkeys(filter(None, rests)))
        parts = {whole: [whole] for whole in sums}
        if sum(map(len, sums)) > len(variables_of(sums)):
            disjoint = _disjoint_parts(sums)
            if self.cells(disjoint) <= self.cells(sums):
                parts = {whole: [part for part in disjoint if part <= whole] for whole in sums}
        pieces = {}
        for axis in axes:
            if len(axis) == 1:
                pieces[axis] = [axis]
            else:
                pieces[axis] = [*parts.get(axis - single, ()), *axes_of(sorted(axis & single))]
        return pieces


class _Extents(dict[Axis, int]):
    """The length of each axis, which is worked out when it is first asked for."""

    def __init__(self, states: tuple[int, ...]) -> None:
        # A variable of the next row is called ~v, which counts from the end.
        self._states = states + states[::-1]

    def __missing__(self, axis: Axis) -> int:
        extent = self[axis] = sum(map(self._states.__getitem__, axis)) - len(axis) + 1
        return extent


def _disjoint_parts(sums: Sequence[Axis]) -> list[Axis]:
    """Put together the variables that enter exactly the same sums."""
    parts = [variables_of(sums)]
    for whole in sums:
        parts = [half for part in parts for half in (part & whole, part - whole) if half]
    return sorted(parts, key=min)
