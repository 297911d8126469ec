"""Order the sums of Algorithm 1 for one shape of neighbourhood.

Branches that hang from the neighbourhood's loops are summed from their tips, always in the same
way, so that neighbouring blocks write the same nodes and share them. `ordering` orders the rest.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence

from ..graphs.shapes import OUTSIDE, Shape
from ..graphs.structure import table_size
from ..tensors.ordering import order
from ..tensors.sums import Algebra, Tensor, dense_axes
from .expression import Channel, Expression, Loop


class Neighbourhood:
    """The tensors around a block. `prior(b)` gives the node that block `b` enters as."""

    def __init__(self, expression: Expression, shape: Shape, prior: Callable[[int], int]) -> None:
        self.expression = expression
        self.shape = shape
        self.algebra = Algebra(expression, shape.sizes)
        self.centre = range(len(shape.blocks[0]))
        self._prior = prior

    def table(self, factor: int) -> Tensor:
        """Return a factor's likelihood table."""
        scope, summed = self.shape.scopes[factor], self.shape.summed[factor]
        size = table_size([self.shape.sizes[variable] for variable in scope], summed)
        node = self.expression.load(Channel.TABLE, self.shape.factor_slot(factor), size)
        return Tensor(node, (frozenset(scope),) if summed else dense_axes(scope))

    def overlaps(self, variables: set[int], first: int = 0) -> list[Tensor]:
        """Return the joint marginal over `variables` of each block, from `first`, that has any."""
        tensors = []
        for block, axes in enumerate(self.shape.blocks[first:], first):
            kept = [v if v in variables else OUTSIDE for v, _ in axes]
            if any(v != OUTSIDE for v in kept):
                sizes = [size for _, size in axes]
                node = marginal(self.expression, self._prior(block), sizes, kept)
                tensors.append(Tensor(node, dense_axes(v for v in kept if v != OUTSIDE)))
        return tensors

    def evidence(self, factors: Sequence[int]) -> Tensor:
        """Sum the product of these factors and the other blocks over all but the centre."""
        scopes = self.shape.scopes
        degree = Counter(variable for factor in factors for variable in scopes[factor])
        core: list[Tensor] = []
        pinned = set(self.centre)
        unary: dict[int, dict[int, int]] = {variable: {} for variable in degree}
        for overlap in self.overlaps(set(degree), first=1):
            if len(overlap.axes) == 1:
                unary[min(overlap.axes[0])][-1] = overlap.node
            else:
                core.append(overlap)
                pinned |= overlap.variables

        def take(variable: int) -> Tensor:
            nodes = [node for _, node in sorted(unary.pop(variable).items())]
            return Tensor(self.expression.product(nodes), dense_axes([variable]))

        def shared(factor: int) -> list[int]:
            return [v for v in scopes[factor] if v in pinned or degree[v] > 1]

        def absorbed(factor: int) -> Tensor:
            kept = set(shared(factor))
            private = {v: take(v) for v in scopes[factor] if v not in kept}
            return self._absorb(self.table(factor), scopes[factor], private)

        waiting, peeled = list(factors), True
        while peeled:
            looped = []
            for factor in reversed(waiting):
                ends = shared(factor)
                if len(ends) > 1:
                    looped.append(factor)
                elif ends:
                    unary[ends[0]][factor] = absorbed(factor).node
                    degree[ends[0]] -= 1
                else:
                    core.append(absorbed(factor))
            peeled, waiting = len(looped) < len(waiting), looped[::-1]
        core += [absorbed(factor) for factor in waiting]
        core += [take(variable) for variable in list(unary) if unary[variable]]
        return self._contract(core)

    def weigh(self, belief: int, evidence: Tensor) -> int:
        """Multiply a belief about the centre by its evidence."""
        prior = Tensor(belief, dense_axes(self.centre))
        return self.algebra.join(prior, evidence, self.centre, self.centre).node

    def law(self, factor: int) -> int:
        """Return the law of a factor's table cell when the blocks are independent."""
        scope = self.shape.scopes[factor]
        parts = self.overlaps(set(scope))
        if self.shape.summed[factor]:
            return self._convolve([self._sum_of(part) for part in parts]).node
        sizes = [self.shape.sizes[variable] for variable in scope]
        joint = self.algebra.one
        for part in parts:
            joint = self.algebra.join(part, joint, scope)
        held = [min(axis) for axis in joint.axes]
        source = dict(zip(held, strides([self.shape.sizes[v] for v in held]), strict=True))
        loops = [
            Loop(size, out, source[v], 0)
            for v, size, out in zip(scope, sizes, strides(sizes), strict=True)
        ]
        return self.expression.contract(loops, joint.node, self.expression.one, math.prod(sizes))

    def _sum_of(self, joint: Tensor) -> Tensor:
        sizes = [self.algebra.extent(axis) for axis in joint.axes]
        loops = [Loop(size, 1, step, 0) for size, step in zip(sizes, strides(sizes), strict=True)]
        size = self.algebra.extent(joint.variables)
        node = self.expression.contract(loops, joint.node, self.expression.one, size)
        return Tensor(node, (joint.variables,))

    def _convolve(self, parts: Sequence[Tensor]) -> Tensor:
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        return self.algebra.convolve(self._convolve(parts[:half]), self._convolve(parts[half:]))

    def _absorb(self, table: Tensor, scope: Sequence[int], private: dict[int, Tensor]) -> Tensor:
        """Sum a table over the variables that only it touches.

        Working by halves of the scope lets the k blocks around a hub share all but log k steps.
        """
        count = sum(variable in private for variable in scope)
        if count == 0:
            return table
        if count == len(scope) and len(table.axes) == 1:
            return self.algebra.correlate(table, self._convolve([private[v] for v in scope]))
        if len(scope) == 1:
            return self.algebra.join(table, private[scope[0]], table.variables - {scope[0]})
        halves = scope[: len(scope) // 2], scope[len(scope) // 2 :]
        for half in sorted(halves, key=lambda half: not all(v in private for v in half)):
            table = self._absorb(table, half, private)
        return table

    def _contract(self, tensors: list[Tensor]) -> Tensor:
        if not tensors:
            return self.algebra.one
        uses = Counter(variable for tensor in tensors for variable in tensor.variables)
        output = frozenset(uses) & frozenset(self.centre)
        for step in order(self.algebra, tensors, output):
            pair = [tensors.pop(place) for place in sorted(step, reverse=True)]
            left, right = sorted(pair, key=lambda tensor: -self.expression.size(tensor.node))
            uses.subtract([*left.variables, *right.variables])
            keep = {v for v in left.variables | right.variables if uses[v] or v in output}
            tensors.append(self.algebra.join(left, right, keep, output))
            uses.update(tensors[-1].variables)
        return tensors[0]


def strides(sizes: Sequence[int]) -> list[int]:
    """Return the strides of an array in C order."""
    return [math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))]


def marginal(expression: Expression, joint: int, sizes: list[int], kept: list[int]) -> int:
    """Sum a joint law over the axes whose entry in `kept` is `OUTSIDE`.

    Halves that hold no kept axis go first, so that the marginals of one block share the long sums.
    """
    present = list(sizes)
    spans = [(0, len(sizes))]
    for low, high in spans:
        if all(variable == OUTSIDE for variable in kept[low:high]):
            before, gone, after = map(math.prod, (present[:low], present[low:high], present[high:]))
            loops = [Loop(before, after, gone * after, 0), Loop(gone, 0, after, 0)]
            loops.append(Loop(after, 1, 1, 0))
            joint = expression.contract(loops, joint, expression.one, before * after)
            present[low:high] = [1] * (high - low)
        elif OUTSIDE in kept[low:high]:
            spans += [(low, (low + high) // 2), ((low + high) // 2, high)]
    return joint
