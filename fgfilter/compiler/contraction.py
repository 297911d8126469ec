"""Turn products and sums of tensors with named axes into loop nests with strides."""

from __future__ import annotations

import math
from collections.abc import Collection, Container, Sequence
from functools import lru_cache
from typing import NamedTuple

from .expression import Arithmetic, Loop, Operation, contraction
from .ordering import Path
from .tensor import Axes, Axis, Sizes, variables_of


class Term(NamedTuple):
    """A node of an expression, and the names of its axes in C order."""

    node: int
    axes: Axes


class _OuterProduct(NamedTuple):
    """An outer product of weights of single variables, not yet made.

    If it then meets a table over their sum, a convolution serves in its place, and is far smaller.
    """

    left: Term | _OuterProduct
    right: Term | _OuterProduct
    axes: Axes


class Algebra:
    """Writes operations on terms into an expression."""

    def __init__(self, expression: Arithmetic, sizes: Sizes) -> None:
        self.expression = expression
        self.sizes = sizes
        self.one = Term(expression.one, ())

    def evidence(self, terms: Sequence[Term], path: Path) -> Term:
        """Follow a path up to its last step, which brings in the first term: the central belief."""
        centre = variables_of(terms[0].axes)
        waiting: list[Term | _OuterProduct] = list(terms)
        # The variables of each waiting term, and how many of the terms hold each variable.
        held = [variables_of(term.axes) for term in terms]
        uses = [0] * len(self.sizes.states)
        for variables in held:
            for variable in variables:
                uses[variable] += 1
        for first, second in path[:-1]:
            left = waiting[first]
            right = waiting[second]
            on_left = held[first]
            on_right = held[second]
            if first < second:
                first, second = second, first
            del waiting[first], waiting[second], held[first], held[second]
            # A variable is summed out as soon as this product is the only term that holds it.
            summed = []
            for variable in on_left & on_right:
                uses[variable] -= 1
                if uses[variable] == 1:
                    summed.append(variable)
            variables = on_left | on_right
            kept = variables.difference(summed)
            waiting.append(self._product(left, right, len(variables), kept, centre))
            held.append(kept)
        if len(waiting) == 1:
            return self.one
        return self._made(waiting[1], centre)

    def _product(
        self,
        left: Term | _OuterProduct,
        right: Term | _OuterProduct,
        variables: int,
        keep: frozenset[int],
        centre: frozenset[int],
    ) -> Term | _OuterProduct:
        """Multiply two terms that hold so many `variables`, and sum out all but those to `keep`."""
        if _is_weights(right):
            summed = variables - len(keep)
            if _is_weights(left) and variables == len(left.axes) + len(right.axes):
                return _OuterProduct(left, right, left.axes + right.axes)
            if isinstance(left, Term) and len(left.axes) == 1 and summed == len(right.axes):
                # A table over a sum meets the weights of some of that sum's variables.
                return self._correlate(left, self._sum_of(right))
            if isinstance(left, Term) and isinstance(right, Term) and left.axes == right.axes:
                return Term(self.expression.multiply(left.node, right.node), left.axes)
        return self._join_larger_first(left, right, keep, centre)

    def _join_larger_first(
        self,
        left: Term | _OuterProduct,
        right: Term | _OuterProduct,
        keep: frozenset[int],
        centre: frozenset[int],
    ) -> Term:
        pair = self._made(left, centre), self._made(right, centre)
        larger, smaller = sorted(pair, key=lambda term: -self.expression.sizes[term.node])
        return self.join(larger, smaller, keep, centre)

    def _made(self, term: Term | _OuterProduct, centre: frozenset[int]) -> Term:
        """Make an outer product that was put off. Any other term is made already."""
        if isinstance(term, Term):
            return term
        return self._join_larger_first(term.left, term.right, variables_of(term.axes), centre)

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
        in_result = self._strides(axes, {axis: [axis] for axis in axes})
        in_left = self._strides(left.axes, pieces)
        in_right = self._strides(right.axes, pieces)
        nest = [
            Loop(self.sizes.extent(x), in_result.get(x, 0), in_left.get(x, 0), in_right.get(x, 0))
            for x in loops
        ]
        node = self.expression.contract(nest, left.node, right.node, self.sizes.cells(axes))
        return Term(node, tuple(axes))

    def marginal(self, joint: Term, variables: Collection[int]) -> Term:
        """Sum a joint law over its other variables.

        Halves that hold none of these go first, so that one block's marginals share the long sums.
        """
        node = joint.node
        extents = [self.sizes.extent(axis) for axis in joint.axes]
        kept = [min(axis) in variables for axis in joint.axes]
        # A queue of spans of axes. One that holds axes of both kinds adds its halves to the end.
        spans = [(0, len(extents))]
        for low, high in spans:
            if not any(kept[low:high]):
                node = self._sum_span(node, extents, low, high)
                extents[low:high] = [1] * (high - low)
            elif not all(kept[low:high]):
                middle = (low + high) // 2
                spans += [(low, middle), (middle, high)]
        return Term(node, tuple(axis for axis in joint.axes if min(axis) in variables))

    def _sum_span(self, node: int, extents: list[int], low: int, high: int) -> int:
        """Sum a node whose axes have these `extents` over the axes from `low` up to `high`."""
        before = math.prod(extents[:low])
        summed = math.prod(extents[low:high])
        after = math.prod(extents[high:])
        loops = [
            Loop(before, after, summed * after, 0),
            Loop(summed, 0, after, 0),
            Loop(after, 1, 1, 0),
        ]
        return self.expression.contract(loops, node, self.expression.one, before * after)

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
        pieces = {axis: [piece for piece in term.axes if piece <= axis] for axis in axes}
        out = self._strides(axes, pieces)
        source = self._strides(term.axes, {axis: [axis] for axis in term.axes})
        loops = [Loop(self.sizes.extent(axis), out[axis], source[axis], 0) for axis in term.axes]
        size = self.sizes.cells(axes)
        return Term(self.expression.contract(loops, term.node, self.expression.one, size), axes)

    def _sum_of(self, weights: Term | _OuterProduct) -> Term:
        """Return the weights of the sum of independent variables."""
        if isinstance(weights, Term):
            return weights
        return self._add_up(self._sum_of(weights.left), self._sum_of(weights.right))

    def _convolve(self, sums: Sequence[Term]) -> Term:
        """Return the weights of the total of some independent sums, working by halves."""
        if len(sums) == 1:
            return sums[0]
        half = len(sums) // 2
        return self._add_up(self._convolve(sums[:half]), self._convolve(sums[half:]))

    def _add_up(self, left: Term, right: Term) -> Term:
        """Return the weights of the total of two independent sums."""
        sizes = self.expression.sizes
        operation = _convolution(sizes[left.node], sizes[right.node])
        node = self.expression.apply(operation, left.node, right.node)
        return Term(node, (left.axes[0] | right.axes[0],))

    def _correlate(self, table: Term, weights: Term) -> Term:
        """Average a function of a sum over the weights of part of that sum."""
        sizes = self.expression.sizes
        operation = _correlation(sizes[table.node], sizes[weights.node])
        node = self.expression.apply(operation, table.node, weights.node)
        rest = table.axes[0] - weights.axes[0]
        return Term(node, (rest,) if rest else ())

    def _strides(self, axes: Sequence[Axis], pieces: dict[Axis, list[Axis]]) -> dict[Axis, int]:
        """Return how far each piece of some axes moves through a tensor in C order."""
        strides: dict[Axis, int] = {}
        stride = 1
        for axis in reversed(axes):
            for piece in pieces[axis]:
                strides[piece] = strides.get(piece, 0) + stride
            stride *= self.sizes.extent(axis)
        return strides


@lru_cache(maxsize=1 << 12)
def _convolution(left_size: int, right_size: int) -> Operation:
    loops = Loop(left_size, 1, 1, 0), Loop(right_size, 1, 0, 1)
    return contraction(loops, left_size + right_size - 1)


@lru_cache(maxsize=1 << 12)
def _correlation(table_size: int, weights_size: int) -> Operation:
    size = table_size - weights_size + 1
    return contraction((Loop(size, 1, 1, 0), Loop(weights_size, 0, 1, 1)), size)


def _is_weights(term: Term | _OuterProduct) -> bool:
    """Whether a term is the weights of one variable, or an outer product of such."""
    return isinstance(term, _OuterProduct) or (len(term.axes) == 1 and len(term.axes[0]) == 1)
