"""What one block computes in one time step, for each pass over the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from ..compiler.contraction import Neighbourhood, marginal
from ..compiler.expression import Channel, Expression, Loop
from ..graphs.shapes import OUTSIDE, Role, Shape


class Step:
    """A recipe that turns a shape of neighbourhood into an expression."""

    coupled: ClassVar[bool] = False
    """Whether a block reads what other blocks wrote in the step before."""

    @property
    def reach(self) -> int:
        """The radius of the neighbourhood that the step reads, or -1 for the block alone."""
        return -1

    @property
    def needs_roles(self) -> bool:
        """Whether the step depends on which block is home to each factor."""
        return False

    def write(self, expression: Expression, shape: Shape) -> None:
        """Add the step's nodes to an expression."""
        raise NotImplementedError


@dataclass(frozen=True)
class Forward(Step):
    """Correct a block's prediction (Algorithm 1), then predict the next row (Algorithm 2).

    Attributes
    ----------
    feedback : other blocks enter as their prediction times their backward message.
    likelihood : also give the normalisers with and without the block's own factors. Their ratio
        is the density of those factors given the earlier ones nearby.
    laws : also give the joint posterior of each of the block's own factors.
    """

    radius: int
    feedback: bool = False
    likelihood: bool = False
    laws: bool = False
    coupled: ClassVar[bool] = True

    @property
    def reach(self) -> int:
        return self.radius

    @property
    def needs_roles(self) -> bool:
        return self.likelihood or self.laws

    def write(self, expression: Expression, shape: Shape) -> None:
        def prior(block: int) -> int:
            predicted = _load(expression, shape, Channel.PREDICTION, block)
            if not self.feedback:
                return predicted
            return expression.multiply(predicted, _load(expression, shape, Channel.FEEDBACK, block))

        near = Neighbourhood(expression, shape, prior)
        evidence = near.evidence(range(len(shape.scopes)))
        own = [factor for factor, role in enumerate(shape.roles) if role == Role.OWN]
        ratio = []
        if self.likelihood and own:
            for channel, last in (
                (Channel.NORMALISER, Role.OWN),
                (Channel.EARLIER_NORMALISER, Role.EARLIER),
            ):
                factors = [factor for factor, role in enumerate(shape.roles) if role <= last]
                ratio.append((channel, near.evidence(factors)))
        centre = prior(0) if own else expression.one

        expression.new_stage()
        predicted = _load(expression, shape, Channel.PREDICTION)
        filtered = expression.normalise(near.weigh(predicted, evidence), strict=True)
        expression.store(Channel.BELIEF, 0, filtered)
        following = _predictions(expression, shape, filtered)[-1]
        _checked_inverse(expression, shape, following)
        expression.store(Channel.NEXT, 0, following)

        for channel, partial in ratio:
            expression.store(channel, 0, expression.total(near.weigh(centre, partial)))
        if self.laws and own:
            total = expression.total(near.weigh(centre, evidence))
            tables = {factor: near.table(factor).node for factor in own}
            slopes = {factor: expression.derivative(total, tables[factor]) for factor in own}
            expression.new_stage()
            for factor in own:
                law = expression.normalise(expression.multiply(tables[factor], slopes[factor]))
                expression.store(Channel.LAW, shape.factor_slot(factor), law)


@dataclass(frozen=True)
class Backward(Step):
    """Turn a block's filter into its smoother, given the smoother of the next row (Algorithm 3).

    Attributes
    ----------
    feedback : also give the backward message, by which the smoother differs from the filter.
    counts : also add up each variable's expected transitions.
    """

    feedback: bool = False
    counts: bool = False

    def write(self, expression: Expression, shape: Shape) -> None:
        filtered = _load(expression, shape, Channel.BELIEF)
        predictions = _predictions(expression, shape, filtered)
        later = _load(expression, shape, Channel.LATER)
        message = expression.multiply(later, _checked_inverse(expression, shape, predictions[-1]))
        for axes, before in reversed(list(zip(_bundles(shape), predictions, strict=False))):
            transition, loops = _transition(expression, shape, axes), _transition_loops(shape, axes)
            if self.counts:
                pairs = [Loop(x.extent, x.right, x.left, x.out) for x in loops]
                flow = expression.contract(pairs, before, message, expression.size(transition))
                _store_counts(expression, shape, axes, expression.multiply(flow, transition))
            back = [Loop(x.extent, x.left, x.out, x.right) for x in loops]
            if axes.start and axes.stop == len(shape.sizes):
                # Along the last axis, lanes run through a row of the matrix, not of the belief.
                transition = _transposed(expression, transition)
                back = loops
            message = expression.contract(back, message, transition, expression.size(message))
        expression.store(Channel.BELIEF, 0, expression.multiply(filtered, message))
        if self.feedback:
            message = expression.normalise(message)
            _checked_inverse(expression, shape, message)
            expression.store(Channel.FEEDBACK, 0, message)


@dataclass(frozen=True)
class Predict(Step):
    """Move a block's belief one row on."""

    def write(self, expression: Expression, shape: Shape) -> None:
        belief = _load(expression, shape, Channel.BELIEF)
        following = _predictions(expression, shape, belief)[-1]
        _checked_inverse(expression, shape, following)
        expression.store(Channel.NEXT, 0, following)


@dataclass(frozen=True)
class Marginals(Step):
    """Sum a block's belief down to each of its variables."""

    def write(self, expression: Expression, shape: Shape) -> None:
        belief = _load(expression, shape, Channel.BELIEF)
        axes = range(len(shape.sizes))
        for axis in axes:
            kept = [axis if other == axis else OUTSIDE for other in axes]
            node = marginal(expression, belief, list(shape.sizes), kept)
            expression.store(Channel.MARGINAL, shape.variable_slot(axis), node)


@dataclass(frozen=True)
class Laws(Step):
    """Give the law over its table of each of a block's own factors, with blocks independent."""

    @property
    def reach(self) -> int:
        return 0

    @property
    def needs_roles(self) -> bool:
        return True

    def write(self, expression: Expression, shape: Shape) -> None:
        near = Neighbourhood(
            expression, shape, lambda block: _load(expression, shape, Channel.BELIEF, block)
        )
        for factor, role in enumerate(shape.roles):
            if role == Role.OWN:
                expression.store(Channel.LAW, shape.factor_slot(factor), near.law(factor))


def _load(expression: Expression, shape: Shape, channel: Channel, block: int = 0) -> int:
    return expression.load(channel, block, math.prod([size for _, size in shape.blocks[block]]))


def _bundles(shape: Shape) -> list[range]:
    """Group a block's axes for their transitions: two of two states cost no more as one of four."""
    bundles, stop = [], len(shape.blocks[0])
    while stop:
        start = stop - 2 if stop > 1 and shape.sizes[stop - 2 : stop] == (2, 2) else stop - 1
        bundles.append(range(start, stop))
        stop = start
    return bundles[::-1]


def _pair_loops() -> list[Loop]:
    """Return the loops of ``out[x, u, z, w] = left[x, z] * right[u, w]`` for two states."""
    return [Loop(2, 8, 2, 0), Loop(2, 4, 0, 2), Loop(2, 2, 1, 0), Loop(2, 1, 0, 1)]


def _transition(expression: Expression, shape: Shape, axes: range) -> int:
    first, *second = (
        expression.load(Channel.TRANSITION, shape.variable_slot(axis), shape.sizes[axis] ** 2)
        for axis in axes
    )
    return expression.contract(_pair_loops(), first, second[0], 16) if second else first


def _transposed(expression: Expression, matrix: int) -> int:
    size = math.isqrt(expression.size(matrix))
    loops = [Loop(size, size, 1, 0), Loop(size, 1, size, 0)]
    return expression.contract(loops, matrix, expression.one, size * size)


def _store_counts(expression: Expression, shape: Shape, axes: range, counts: int) -> None:
    """Store a bundle's expected transitions as those of each of its variables."""
    for place, axis in enumerate(axes):
        own = counts
        if len(axes) == 2:
            loops = [Loop(2, x.right if place else x.left, x.out, 0) for x in _pair_loops()]
            own = expression.contract(loops, counts, expression.one, 4)
        expression.store(Channel.COUNTS, shape.variable_slot(axis), own)


def _transition_loops(shape: Shape, axes: range) -> list[Loop]:
    """Return the loops of ``out[i, z, j] += belief[i, x, j] * transition[x, z]``."""
    sizes = shape.sizes[: len(shape.blocks[0])]
    parts = sizes[: axes.start], sizes[axes.start : axes.stop], sizes[axes.stop :]
    before, size, after = map(math.prod, parts)
    return [
        Loop(before, size * after, size * after, 0),
        Loop(size, 0, after, size),
        Loop(size, after, 0, 1),
        Loop(after, 1, 1, 0),
    ]


def _predictions(expression: Expression, shape: Shape, belief: int) -> list[int]:
    """Return a belief, then that belief after each bundle's transition in turn."""
    stages = [belief]
    for axes in _bundles(shape):
        loops, transition = _transition_loops(shape, axes), _transition(expression, shape, axes)
        stages.append(expression.contract(loops, stages[-1], transition, expression.size(belief)))
    return stages


def _checked_inverse(expression: Expression, shape: Shape, belief: int) -> int:
    """Invert a belief. Only a state that the chain can reach has to keep its precision."""
    return expression.invert(belief, _load(expression, shape, Channel.UNREACHABLE))
