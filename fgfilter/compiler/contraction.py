"""Turn products and sums of tensors with named axes into loop nests with strides."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Container, Sequence
from typing import NamedTuple

from .expression import Expression, Loop
from .ordering import Path
from .sizes import Sizes
from .tensor import Axes, Axis, variables_of


class Term(NamedTuple):
    """A node of an expression, and the names of its axes in C order."""

    node: int
    axes: Axes


class _Outer(NamedTuple):
    """An outer product of weights of single variables, not yet made.

    If it then meets a table over their sum, a convolution serves in its place, and is far smaller.
    """

    left: Term | _Outer
    right: Term | _Outer
    axes: Axes


class Algebra:
    """Writes operations on terms into an expression."""

    def __init__(self, expression: Expression, sizes: Sizes) -> None:
        self.expression, self.sizes = expression, sizes
        self.one = Term(expression.one, ())

    def evidence(self, terms: Sequence[Term], path: Path) -> Term:
        """Follow a path up to its last step, which brings in the first term: the central belief."""
        centre = variables_of(terms[0].axes)
        uses = Counter([variable for term in terms for axis in term.axes for variable in axis])
        waiting: list[Term | _Outer] = list(terms)
        for first, second in path[:-1]:
            left, right = waiting[first], waiting[second]
            del waiting[max(first, second)], waiting[min(first, second)]
            ours, theirs = variables_of(left.axes), variables_of(right.axes)
            gone = set()
            for variable in ours & theirs:
                uses[variable] -= 1
                if uses[variable] == 1:
                    gone.add(variable)
            waiting.append(self._product(left, right, ours | theirs, gone, centre))
        return self._made(waiting[1], centre) if len(waiting) > 1 else self.one

    def _product(
        self,
        left: Term | _Outer,
        right: Term | _Outer,
        variables: frozenset[int],
        gone: set[int],
        centre: frozenset[int],
    ) -> Term | _Outer:
        if _is_weights(right):
            if _is_weights(left) and len(variables) == len(left.axes) + len(right.axes):
                return _Outer(left, right, left.axes + right.axes)
            if isinstance(left, Term) and len(left.axes) == 1 and len(gone) == len(right.axes):
                return self._correlate(left, self._sum_of(right))
            if isinstance(left, Term) and isinstance(right, Term) and left.axes == right.axes:
                return Term(self.expression.multiply(left.node, right.node), left.axes)
        pair = self._made(left, centre), self._made(right, centre)
        larger, smaller = sorted(pair, key=lambda term: -self.expression.size(term.node))
        return self.join(larger, smaller, variables - gone, centre)

    def _made(self, term: Term | _Outer, centre: frozenset[int]) -> Term:
        if isinstance(term, Term):
            return term
        pair = self._made(term.left, centre), self._made(term.right, centre)
        larger, smaller = sorted(pair, key=lambda term: -self.expression.size(term.node))
        return self.join(larger, smaller, variables_of(term.axes), centre)

    def join(
        self, left: Term, right: Term, keep: Container[int], ordered: Container[int] = ()
    ) -> Term:
        """Multiply two terms, and sum over each variable that is not in `keep`.

        The axes come in order of first appearance, which does not depend on how a neighbourhood is
        numbered, so that neighbouring blocks write the same node. Axes made only of `ordered`
        variables come in the order of their numbers.
        """
        pieces, loops = self.sizes.loops(left.axes + right.axes)
        axes = [piece for piece in loops if min(piece) in keep]
        if all(min(axis) in ordered for axis in axes):
            axes.sort(key=min)
        out = self._strides(axes, {axis: [axis] for axis in axes})
        first, second = self._strides(left.axes, pieces), self._strides(right.axes, pieces)
        extent = self.sizes.extent
        nest = [Loop(extent(x), out.get(x, 0), first.get(x, 0), second.get(x, 0)) for x in loops]
        node = self.expression.contract(nest, left.node, right.node, self.sizes.cells(axes))
        return Term(node, tuple(axes))

    def marginal(self, joint: Term, variables: Collection[int]) -> Term:
        """Sum a joint law over its other variables.

        Halves that hold none of these go first, so that one block's marginals share the long sums.
        """
        node, present = joint.node, [self.sizes.extent(axis) for axis in joint.axes]
        kept, spans = [min(axis) in variables for axis in joint.axes], [(0, len(present))]
        for low, high in spans:
            if not any(kept[low:high]):
                before, gone, after = map(
                    math.prod, (present[:low], present[low:high], present[high:])
                )
                loops = [
                    Loop(before, after, gone * after, 0),
                    Loop(gone, 0, after, 0),
                    Loop(after, 1, 1, 0),
                ]
                node = self.expression.contract(loops, node, self.expression.one, before * after)
                present[low:high] = [1] * (high - low)
            elif not all(kept[low:high]):
                spans += [(low, (low + high) // 2), ((low + high) // 2, high)]
        return Term(node, tuple(axis for axis, keep in zip(joint.axes, kept, strict=True) if keep))

    def independent(self, parts: Sequence[Term], axes: Axes) -> int:
        """Return the product of the laws of distinct variables, over a table's axes."""
        if len(axes[0]) > 1:
            sums = [self._rearranged(part, axes) for part in parts]
            return self._convolve(sums).node
        joint = self.one
        for part in parts:
            joint = self.join(part, joint, variables_of(axes))
        return self._rearranged(joint, axes).node

    def _rearranged(self, term: Term, axes: Axes) -> Term:
        """Add each cell of a term with an axis per variable to its place along other axes."""
        axes = tuple(axis & variables_of(term.axes) for axis in axes)
        out = self._strides(
            axes, {axis: [own for own in term.axes if own <= axis] for axis in axes}
        )
        source = self._strides(term.axes, {axis: [axis] for axis in term.axes})
        loops = [Loop(self.sizes.extent(axis), out[axis], source[axis], 0) for axis in term.axes]
        return Term(
            self.expression.contract(loops, term.node, self.expression.one, self.sizes.cells(axes)),
            axes,
        )

    def _sum_of(self, weights: Term | _Outer) -> Term:
        """Return the weights of the sum of independent variables."""
        if isinstance(weights, Term):
            return weights
        return self._convolve([self._sum_of(weights.left), self._sum_of(weights.right)])

    def _convolve(self, sums: Sequence[Term]) -> Term:
        if len(sums) == 1:
            return sums[0]
        left, right = self._convolve(sums[: len(sums) // 2]), self._convolve(sums[len(sums) // 2 :])
        m, n = self.expression.size(left.node), self.expression.size(right.node)
        loops = [Loop(m, 1, 1, 0), Loop(n, 1, 0, 1)]
        node = self.expression.contract(loops, left.node, right.node, m + n - 1)
        return Term(node, (left.axes[0] | right.axes[0],))

    def _correlate(self, table: Term, weights: Term) -> Term:
        """Average a function of a sum over the weights of part of that sum."""
        m, n = self.expression.size(table.node), self.expression.size(weights.node)
        loops = [Loop(m - n + 1, 1, 1, 0), Loop(n, 0, 1, 1)]
        node = self.expression.contract(loops, table.node, weights.node, m - n + 1)
        rest = table.axes[0] - weights.axes[0]
        return Term(node, (rest,) if rest else ())

    def _strides(self, axes: Sequence[Axis], pieces: dict[Axis, list[Axis]]) -> dict[Axis, int]:
        strides: dict[Axis, int] = {}
        stride = 1
        for axis in reversed(axes):
            for piece in pieces[axis]:
                strides[piece] = strides.get(piece, 0) + stride
            stride *= self.sizes.extent(axis)
        return strides


def _is_weights(term: Term | _Outer) -> bool:
    """Whether a term is the weights of one variable, or an outer product of such."""
    return isinstance(term, _Outer) or (len(term.axes) == 1 and len(term.axes[0]) == 1)
