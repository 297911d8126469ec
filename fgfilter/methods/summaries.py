"""The steps that only read beliefs: their predictions, their marginals and the factors' laws."""

from __future__ import annotations

from dataclasses import dataclass

from ..compiler.steps import Channel, Neighbourhood, Row, Step
from ..compiler.tensor import contract, variables_of
from .graph import predict


@dataclass(frozen=True)
class Predict(Step):
    """Move a block's belief one row on."""

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        row.write(Channel.NEXT, predict(row.read(Channel.BELIEF), row.transitions()))


@dataclass(frozen=True)
class Marginals(Step):
    """Sum a block's belief down to each of its variables."""

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        belief = row.read(Channel.BELIEF)
        for variable in near.variables:
            row.write(Channel.MARGINAL, belief.marginal({variable}), variable)


@dataclass(frozen=True)
class IndependentLaws(Step):
    """Give the law over its table of each of a block's own factors, with the blocks independent."""

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        for factor in near.own:
            cells = near.axes(Channel.LAW, factor)
            scope = variables_of(cells)
            parts = [row.read(Channel.BELIEF, b).marginal(scope) for b in near.blocks_with(scope)]
            row.write(Channel.LAW, contract(*parts, keep=cells), factor)

    @property
    def reach(self) -> int:
        return 0

    @property
    def extras(self) -> frozenset[Channel]:
        return frozenset([Channel.LAW])
