"""Tensors with named axes: what the methods are written in.

Variables are named by their numbers within one neighbourhood. An axis is a set of variables, and is
indexed by the sum of their states' positions. So it is usually one variable, but the table of an
emission that sees only a sum has a single short axis, however many variables it has.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import Self

Axis = frozenset[int]
Axes = tuple[Axis, ...]


def axes_of(variables: Iterable[int]) -> Axes:
    """Return an axis for each variable."""
    return tuple([frozenset((variable,)) for variable in variables])


def variables_of(axes: Iterable[Axis]) -> frozenset[int]:
    """Return the variables along some axes."""
    return frozenset().union(*axes)


def next_row(axes: Axes) -> Axes:
    """Return the names that the variables along some axes have one row later.

    Variable v is then called ``~v``, so doing this twice gives the first names back.
    """
    return tuple([frozenset([~variable for variable in axis]) for axis in axes])


class Tensor(ABC):
    """Weights that are not negative, along named axes.

    `direct.Dense` holds them, and `compiler.tracing.Traced` only records what is done to them.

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
