"""Run a step on tensors that hold no numbers, and record its arithmetic as an `Expression`."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from ..graphs.shapes import Shape
from .contraction import Algebra, Term
from .corrections import Corrections
from .expression import Expression
from .ordering import Operand
from .steps import CENTRE, Channel, Neighbourhood, Row, Step
from .tensor import Axes, Sizes, Tensor, variables_of
from .transitions import BlockMoves


def trace(step: Step, shape: Shape, expression: Expression, known: Corrections) -> None:
    """Add what a step computes for one shape of neighbourhood to an expression."""
    row = TracedRow(Neighbourhood(shape, step.axes_per_chain), expression, known)
    step(row.near, row)


class TracedRow(Row):
    """Reading and writing become loads and stores.

    Attributes
    ----------
    corrections : the operands of each local correction, and the product of all but the first.
    known : the corrections that any row has traced, which are not traced again.
    """

    def __init__(
        self, near: Neighbourhood, expression: Expression, known: Corrections | None = None
    ) -> None:
        super().__init__(near)
        self.known = known or Corrections()
        self.expression = expression
        self.algebra = Algebra(expression, Sizes(tuple(near.sizes)))
        self.corrections: dict[tuple[int, ...], tuple[tuple[Operand, ...], Term]] = {}

    def read(self, channel: Channel, member: int = CENTRE) -> Traced:
        axes = self.near.axes(channel, member)
        size = self.algebra.sizes.cells(axes)
        node = self.expression.load(channel, self.near.slot(channel, member), size)
        tensor = Traced(self, node, axes)
        if channel == Channel.TABLE:
            tensor.scope = self.near.shape.scopes[member]
        tensor.is_transition = channel == Channel.TRANSITION
        return tensor

    def beliefs(self, channel: Channel) -> list[Tensor]:
        # This does as `read` does, but sooner. It is most of what a step reads.
        load = self.expression.load
        cells = self.algebra.sizes.cells
        all_axes = self.near.block_axes
        return [
            Traced(self, load(channel, block, cells(all_axes[block])), all_axes[block])
            for block in self.near.blocks
        ]

    def write(self, channel: Channel, tensor: Tensor, member: int = CENTRE) -> None:
        assert isinstance(tensor, Traced)
        if channel in (Channel.NEXT, Channel.MESSAGE):
            # These are multiplied by later rows' evidence, so even their tiny cells must be exact.
            # The inverse is not used: taking it is what checks their precision.
            tensor.inverse()
        self.expression.store(channel, self.near.slot(channel, member), tensor.node)


class Traced(Tensor):
    """A node of an expression.

    Attributes
    ----------
    stage : how many corrections come before it. Corrections differ in depth from block to block,
        and what follows them does not, so starting a new stage lets all blocks run that together.
    """

    is_transition = False

    def __init__(self, row: TracedRow, node: int, axes: Axes, stage: int = 0) -> None:
        self._row = row
        self.node = node
        self.axes = axes
        self.stage = stage

    def __mul__(self, other: Traced) -> Traced:
        stage = max(self.stage, other.stage)
        product = self._enter(stage).multiply(self.node, other.node)
        return Traced(self._row, product, self.axes, stage)

    def __truediv__(self, belief: Traced) -> Traced:
        return self * belief.inverse()

    def inverse(self) -> Traced:
        """Invert a belief about the central block. A tiny cell sends the step to log space."""
        unreachable = self._row.read(Channel.UNREACHABLE).node
        return self._like(self._enter(self.stage).invert(self.node, unreachable))

    def marginal(self, variables: Collection[int]) -> Traced:
        if all(map(variables.__contains__, variables_of(self.axes))):
            return self
        self._enter(self.stage)
        node, axes = self._row.algebra.marginal(self._term, variables)
        return Traced(self._row, node, axes, self.stage)

    def normalised(self, required: bool = False) -> Traced:
        return self._like(self._enter(self.stage).normalise(self.node, strict=required))

    def renamed(self, axes: Axes) -> Traced:
        return Traced(self._row, self.node, axes, self.stage)

    def _contract(self, others: Sequence[Traced], keep: Axes) -> Traced:
        """Tell which contraction this is: a move, a correction, or a product of separate laws."""
        if others and others[0].is_transition:
            return self._move(others, keep)
        if not others and keep == self.axes:
            # A correction by no factors. It still ends a stage, as those of other blocks do.
            return Traced(self._row, self.node, keep, self.stage + 1)
        if not keep or any(other.scope for other in others):
            return self._correct(others, keep)
        self._enter(self.stage)
        parts = [tensor._term for tensor in (self, *others)]
        return Traced(self._row, self._row.algebra.independent(parts, keep), keep, self.stage)

    def _move(self, others: Sequence[Traced], keep: Axes) -> Traced:
        """Contract with the central block's transition matrices: forward, back, or for counts."""
        row = self._row
        span = row.near.axes_per_chain
        chains = len(self.axes) // span
        sizes = [math.prod(row.near.sizes[at * span : (at + 1) * span]) for at in range(chains)]
        matrices = [matrix.node for matrix in others[:chains]]
        moves = BlockMoves(self._enter(self.stage), sizes, matrices)
        if len(others) > chains:
            message = others[chains]
            node = moves.counts(self.node, message.node, min(keep[0]))
        elif keep == row.near.centre:
            node = moves.backward(self.node)[-1]
        else:
            node = moves.forward(self.node)[-1]
        return Traced(row, node, keep, self.stage)

    def _correct(self, others: Sequence[Traced], keep: Axes) -> Traced:
        """Contract the central block's belief with the other beliefs and the factors' tables."""
        row = self._row
        nodes = tuple([tensor.node for tensor in others])
        if nodes not in row.corrections:
            operands = tuple([Operand(tensor.axes, tensor.scope) for tensor in (self, *others)])
            formula, result = row.known.evidence(operands, row.algebra.sizes)
            made = self._enter(self.stage).include(formula, [self.node, *nodes])
            row.corrections[nodes] = operands, Term(made[result.node], result.axes)
        _, evidence = row.corrections[nodes]
        expression = self._enter(self.stage + 1)
        if evidence.axes in (self.axes, ()):
            joint = expression.multiply(self.node, evidence.node)
        else:
            centre = range(len(self.axes))
            joint = row.algebra.join(self._term, evidence, keep=centre, ordered=centre).node
        if keep == self.axes:
            return Traced(row, joint, keep, self.stage + 1)
        total = expression.total(joint)
        if not keep:
            return Traced(row, total, keep, self.stage + 1)
        # The weight of a table's cell is its value times the total's derivative by it, which reuses
        # the products that are already made.
        table = next(tensor for tensor in others if tensor.scope and tensor.axes == keep)
        return table * Traced(row, expression.derivative(total, table.node), keep, self.stage + 2)

    @property
    def _term(self) -> Term:
        return Term(self.node, self.axes)

    def _like(self, node: int) -> Traced:
        return Traced(self._row, node, self.axes, self.stage)

    def _enter(self, stage: int) -> Expression:
        """Return the expression, set to add its next nodes at a stage."""
        self._row.expression.stage = stage
        return self._row.expression
