"""Order and trace each distinct local correction once, for all the steps that make it."""

from __future__ import annotations

from functools import lru_cache

from .contraction import Algebra, Term
from .expression import Formula
from .ordering import Operand, local_path
from .tensor import Sizes, axes_of, variables_of

Operands = tuple[Operand, ...]


class Corrections:
    """The corrections traced so far.

    The passes of a smoother put different beliefs into the same correction. The likelihood corrects
    by parts of a neighbourhood, which are often alike where the wholes are not.
    """

    def __init__(self) -> None:
        self._traced: dict[tuple[Operands, Sizes], tuple[Formula, Term]] = {}

    def evidence(self, operands: Operands, sizes: Sizes) -> tuple[Formula, Term]:
        """Return a formula in the operands, and the term in it that multiplies the first."""
        key = _without_gaps(operands, sizes)
        traced = self._traced.get(key)
        if traced is None:
            traced = self._traced[key] = _trace(*key)
        return traced


def _trace(operands: Operands, sizes: Sizes) -> tuple[Formula, Term]:
    formula = Formula([sizes.cells(axes) for axes, _ in operands])
    terms = [Term(number, axes) for number, (axes, _) in enumerate(operands, 1)]
    return formula, Algebra(formula, sizes).evidence(terms, local_path(operands, sizes))


def _without_gaps(operands: Operands, sizes: Sizes) -> tuple[Operands, Sizes]:
    """Number the variables in use 0, 1, 2... The central block's come first, and so stay."""
    used = variables_of([axis for axes, scope in operands if scope is None for axis in axes])
    if len(used) == len(sizes.states):
        return operands, sizes
    number = {variable: at for at, variable in enumerate(sorted(used))}
    renumbered = []
    for axes, scope in operands:
        if scope is None:
            renumbered.append(_belief(tuple([number[variable] for (variable,) in axes])))
        else:
            renumbered.append(_table(tuple([number[v] for v in scope]), len(axes)))
    return tuple(renumbered), Sizes(tuple([sizes.states[variable] for variable in number]))


@lru_cache(maxsize=1 << 12)
def _belief(variables: tuple[int, ...]) -> Operand:
    return Operand(axes_of(variables), None)


@lru_cache(maxsize=1 << 12)
def _table(scope: tuple[int, ...], axes: int) -> Operand:
    if axes == 1:
        return Operand((frozenset(scope),), scope)
    return Operand(axes_of(scope), scope)
