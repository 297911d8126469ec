"""Choose the order of a local correction's products, as a path for opt_einsum."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import opt_einsum

from .loop_order import Path as Path
from .loop_order import order
from .sizes import Sizes
from .tensor import Axes, variables_of

_MOST_CHECKED = 64
"""opt_einsum checks a path in time quadratic in the operands, so longer ones go unchecked."""


class Operand(NamedTuple):
    """The axes of a belief or, with its `scope`, of a factor's table."""

    axes: Axes
    scope: tuple[int, ...] | None


def equation(
    operands: Sequence[Operand], keep: Axes, sizes: Sizes
) -> tuple[str, list[tuple[int, ...]]]:
    """Return the einsum equation of a contraction and its shapes, with every sum written out."""
    terms = [
        [v for axis in axes for v in sorted(axis)] for axes in (*(o.axes for o in operands), keep)
    ]
    letters: dict[int, str] = {}
    words = [
        "".join([letters.setdefault(v, opt_einsum.get_symbol(len(letters))) for v in term])
        for term in terms
    ]
    shapes = [tuple([sizes.states[max(v, ~v)] for v in term]) for term in terms[:-1]]
    return f"{','.join(words[:-1])}->{words[-1]}", shapes


def local_path(operands: Sequence[Operand], sizes: Sizes) -> Path:
    """Return the path that sums beliefs and tables onto the first operand, which it takes last."""
    optimiser = TipsFirst(operands, sizes)
    if len(operands) > _MOST_CHECKED:
        return optimiser()
    subscripts, shapes = equation(operands, operands[0].axes, sizes)
    return opt_einsum.contract_path(
        subscripts, *shapes, shapes=True, optimize=optimiser, use_blas=False
    )[0]


class TipsFirst(opt_einsum.paths.PathOptimizer):
    """Sum each branch of a neighbourhood inward from its tips, and search only among its loops.

    A branch is always summed in the same way, so neighbouring blocks compute the same products and
    can share them, and a table over a sum meets its variables by convolution. A free search knows
    of neither.

    It is made from the operands, since an equation does not say which tables are over a sum.
    """

    def __init__(self, operands: Sequence[Operand], sizes: Sizes) -> None:
        self._operands, self._sizes = operands, sizes

    def __call__(self, *equation: Any, **settings: Any) -> Any:
        """Return the path. While it is built, operands and products keep fixed numbers."""
        self._pairs: list[tuple[int, int]] = []
        looped = self._sum_branches()
        numbers = [number for number, _ in looped]
        centre = variables_of(self._operands[0].axes)
        output = centre & variables_of(axis for _, axes in looped for axis in axes)
        for step in order(self._sizes, [axes for _, axes in looped], output):
            numbers.append(
                self._join(*[numbers.pop(place) for place in sorted(step, reverse=True)])
            )
        if not numbers:
            return [(0,)]
        self._join(0, numbers[0])
        # In a path, a place is a position among the operands and products that are still left.
        left, path = list(range(len(self._operands))), []
        for number, pair in enumerate(self._pairs, len(left)):
            path.append((bisect_left(left, pair[0]), bisect_left(left, pair[1])))
            del left[max(path[-1])], left[min(path[-1])]
            left.append(number)
        return path

    def _sum_branches(self) -> list[tuple[int, Axes]]:
        """Sum out what hangs from the loops, and return the number and the axes of what is left."""
        operands = self._operands
        scopes = {number: operand.scope for number, operand in enumerate(operands) if operand.scope}
        degree = Counter(variable for scope in scopes.values() for variable in scope)
        # The weights that wait at each variable: its belief, and the branches that reach it.
        waiting: dict[int, list[int]] = {variable: [] for variable in degree}
        sources: dict[int, int] = {}
        pinned, looped = set(variables_of(operands[0].axes)), []
        for number, (axes, scope) in enumerate(operands[1:], 1):
            if scope is None and len(axes) == 1:
                waiting[min(axes[0])].append(number)
            elif scope is None:
                looped.append((number, axes))
                pinned |= variables_of(axes)

        def weights(variable: int) -> int:
            return self._product(sorted(waiting.pop(variable), key=lambda at: sources.get(at, 0)))

        def shared(table: int) -> list[int]:
            return [v for v in scopes[table] if v in pinned or degree[v] > 1]

        def absorbed(table: int) -> tuple[int, Axes]:
            kept, axes = frozenset(shared(table)), operands[table].axes
            private = {v: weights(v) for v in scopes[table] if v not in kept}
            number = self._absorb(table, scopes[table], private, summed=len(axes) == 1)
            return number, tuple(axis & kept for axis in axes if not axis.isdisjoint(kept))

        tables, changed = list(scopes), True
        while changed:
            remaining = []
            for table in reversed(tables):
                ends = shared(table)
                if len(ends) > 1:
                    remaining.append(table)
                elif ends:
                    waiting[ends[0]].append(number := absorbed(table)[0])
                    sources[number] = table
                    degree[ends[0]] -= 1
                else:
                    looped.append(absorbed(table))
            changed, tables = len(remaining) < len(tables), remaining[::-1]
        looped += [absorbed(table) for table in tables]
        return looped + [(weights(v), (frozenset([v]),)) for v in list(waiting) if waiting[v]]

    def _absorb(
        self, table: int, scope: Sequence[int], private: dict[int, int], summed: bool
    ) -> int:
        """Sum a table over the variables that only it touches.

        Working by halves of the scope lets the k blocks around a hub share all but log k steps.
        """
        count = sum(variable in private for variable in scope)
        if count == 0:
            return table
        if count == len(scope) and (summed or count == 1):
            return self._join(table, self._product([private[variable] for variable in scope]))
        halves = scope[: len(scope) // 2], scope[len(scope) // 2 :]
        for half in sorted(halves, key=lambda half: not all(v in private for v in half)):
            table = self._absorb(table, half, private, summed)
        return table

    def _product(self, numbers: Sequence[int]) -> int:
        if len(numbers) == 1:
            return numbers[0]
        half = len(numbers) // 2
        return self._join(self._product(numbers[:half]), self._product(numbers[half:]))

    def _join(self, left: int, right: int) -> int:
        self._pairs.append((left, right))
        return len(self._operands) + len(self._pairs) - 1
