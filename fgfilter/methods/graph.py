"""The Graph Filter and Smoother: Algorithms 1 to 3 of Rimella and Whiteley (2022).

The belief about all the chains is kept as a product of beliefs about blocks. Each step here is what
one block does at one row; `Passes` repeats it for every block and every row.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from ..compiler.steps import CENTRE, Channel, Direction, Neighbourhood, Row, Step
from ..compiler.tensor import Axes, Tensor, contract, next_row


def predict(belief: Tensor, transitions: Sequence[Tensor]) -> Tensor:
    """Move a block's belief one row on. Each chain moves by its own transition matrix."""
    return contract(belief, *transitions, keep=next_row(belief.axes)).renamed(belief.axes)


def weigh(
    near: Neighbourhood, beliefs: Sequence[Tensor], tables: Sequence[Tensor], keep: Axes
) -> Tensor:
    """Multiply the beliefs about a neighbourhood by its likelihoods, and sum onto some axes."""
    priors = [beliefs[block].marginal(near.variables) for block in near.blocks]
    likelihoods = [tables[factor] for factor in near.factors]
    return contract(*priors, *likelihoods, keep=keep)


def correct(near: Neighbourhood, predicted: Sequence[Tensor], tables: Sequence[Tensor]) -> Tensor:
    """Algorithm 1: weigh a block's prediction by the factors near it."""
    return weigh(near, predicted, tables, keep=near.centre).normalised(required=True)


def look_back(
    filtered: Tensor, later: Tensor, transitions: Sequence[Tensor]
) -> tuple[Tensor, Tensor]:
    """Return what the later rows say of the next row, and what they say of this one.

    The first is the next row's smoothed belief over its prediction. The second is the backward
    message: the first, carried back through the transitions.
    """
    ratio = (later / predict(filtered, transitions)).renamed(next_row(filtered.axes))
    return ratio, contract(ratio, *transitions, keep=filtered.axes)


def predictions(near: Neighbourhood, row: Row, known: bool) -> list[Tensor]:
    """Return each block's prediction, less the states that the `known` ones rule out."""
    predicted = row.beliefs(Channel.PREDICTION)
    if not known:
        return predicted
    return [predicted[block] * row.read(Channel.POSSIBLE, block) for block in near.blocks]


@dataclass(frozen=True)
class Forward(Step):
    """Algorithm 2: correct a block's prediction, and predict the next row.

    With `likelihood`, also give the normalisers with and without the block's own factors. Their
    ratio is the density of those factors, given the earlier ones nearby. With `known`, some states
    are given, and that ratio includes the probability of the block's own.
    """

    radius: int
    likelihood: bool = False
    known: bool = False
    direction: ClassVar[Direction] = Direction.FORWARD

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        weights = predictions(near, row, self.known)
        tables = row.tables()
        predicted = [weight.normalised() for weight in weights] if self.known else weights
        filtered = correct(near, predicted, tables)
        row.write(Channel.BELIEF, filtered)
        row.write(Channel.NEXT, predict(filtered, row.transitions()))
        if self.likelihood and (near.own or self.known):
            with_own = near.only(near.earlier + near.own)
            without = near.only(near.earlier)
            row.write(
                Channel.NORMALISER,
                weigh(with_own, [weights[CENTRE], *predicted[1:]], tables, keep=()),
            )
            row.write(Channel.EARLIER_NORMALISER, weigh(without, predicted, tables, keep=()))

    @property
    def reach(self) -> int:
        return self.radius

    @property
    def extras(self) -> frozenset[Channel]:
        return frozenset([Channel.NORMALISER] if self.likelihood else [])


@dataclass(frozen=True)
class Backward(Step):
    """Algorithm 3: turn a block's filtered belief into its smoothed one, given the next row's.

    With `counts`, also add up each chain's expected transitions, for EM.
    """

    counts: bool = False
    direction: ClassVar[Direction] = Direction.BACKWARD

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        filtered = row.read(Channel.BELIEF)
        transitions = row.transitions()
        ratio, message = look_back(filtered, row.read(Channel.LATER), transitions)
        row.write(Channel.BELIEF, filtered * message)
        if not self.counts:
            return
        for chain, transition in enumerate(transitions):
            moves = contract(filtered, *transitions, ratio, keep=transition.axes)
            row.write(Channel.COUNTS, moves, chain)

    @property
    def extras(self) -> frozenset[Channel]:
        return frozenset([Channel.COUNTS] if self.counts else [])
