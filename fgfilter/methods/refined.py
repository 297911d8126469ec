"""Refinement: repeat the Graph Smoother, so that a block hears of its neighbours' future too.

The Graph Smoother corrects a block with its neighbours' predictions, which know only their past. In
a refined sweep each neighbour enters as its prediction times its backward message from the sweep
before.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..compiler.steps import CENTRE, Channel, Direction, Neighbourhood, Row, Step
from .graph import Backward, Forward, correct, look_back, predict, predictions, weigh
from .summaries import IndependentLaws


def schedule(radius: int, sweeps: int, learning: bool = False) -> list[Step]:
    """Return the passes of a smoother, in order. One sweep is the Graph Smoother.

    For `learning` they also give the log-likelihood, the expected transitions, and a posterior law
    over each factor's table: the joint one from the last sweep or, with a single sweep, the product
    of the blocks' beliefs, as in the paper.
    """
    steps: list[Step] = [Forward(radius, likelihood=learning)]
    for sweep in range(2, sweeps + 1):
        steps += [Messages(), RefinedForward(radius, laws=learning and sweep == sweeps)]
    steps.append(Backward(counts=learning))
    if learning and sweeps == 1:
        steps.append(IndependentLaws())
    return steps


@dataclass(frozen=True)
class Messages(Step):
    """Smooth a block as Algorithm 3 does, and keep its backward message."""

    direction: ClassVar[Direction] = Direction.BACKWARD

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        filtered = row.read(Channel.BELIEF)
        _, message = look_back(filtered, row.read(Channel.LATER), row.transitions())
        row.write(Channel.BELIEF, filtered * message)
        row.write(Channel.MESSAGE, message.normalised())

    @property
    def extras(self) -> frozenset[Channel]:
        return frozenset([Channel.MESSAGE])


@dataclass(frozen=True)
class RefinedForward(Step):
    """Filter a block as Algorithm 2 does, with the other blocks' backward messages.

    With `laws`, also give the joint posterior of each of the block's own factors, for EM.
    """

    radius: int
    laws: bool = False
    known: bool = False
    direction: ClassVar[Direction] = Direction.FORWARD

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        predicted = predictions(near, row, self.known)
        tables = row.tables()
        others = [predicted[block] * row.read(Channel.MESSAGE, block) for block in near.blocks[1:]]
        # The block's own future is left for its backward pass to bring in.
        filtered = correct(near, [predicted[CENTRE], *others], tables)
        row.write(Channel.BELIEF, filtered)
        row.write(Channel.NEXT, predict(filtered, row.transitions()))
        if not self.laws:
            return
        for factor in near.own:
            beliefs = [predicted[CENTRE] * row.read(Channel.MESSAGE), *others]
            law = weigh(near, beliefs, tables, keep=tables[factor].axes)
            row.write(Channel.LAW, law.normalised(), factor)

    @property
    def reach(self) -> int:
        return self.radius

    @property
    def extras(self) -> frozenset[Channel]:
        if self.laws:
            return frozenset([Channel.MESSAGE, Channel.LAW])
        return frozenset([Channel.MESSAGE])
