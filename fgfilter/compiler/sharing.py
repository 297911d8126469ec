"""Plan a step for every block, and compute once what neighbouring blocks have in common."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..graphs.shapes import Shape, by_shape
from ..graphs.structure import Structure
from .expression import BudgetExceeded, Expression, Kind, Operation
from .steps import Channel, Step
from .tracing import trace

TILE = 512
"""Blocks that are planned and run together: enough to fill vector lanes, few enough for a cache."""

_MOST_NODES = 4_000_000
"""The most nodes that are traced for one plan, which take about a minute."""

MOST_EFFORT = 225_000
"""The most effort that `plan` spends: enough for a large subway at radius 2.

Effort counts the members of each distinct shape of neighbourhood, since those are traced, and
its loops, whose order is searched for.
"""

_PER_LOOP = 4
"""The effort of a loop, where that of a block or a factor is 1."""
_SAMPLE = 32
"""The blocks from which the size of a model's neighbourhoods is estimated."""
_SMALL = 48
"""The members of a neighbourhood that are found at no effort."""
_VISITS_PER_TRACE = 40
"""Finding and sharing a member of a neighbourhood is so many times quicker than tracing one."""


class OverBudget(Exception):
    """A plan passed its budget. `cost` is what had been counted, or None if planning itself did."""

    def __init__(self, block: int, cost: int | None) -> None:
        super().__init__(block, cost)
        self.block = block
        self.cost = cost


class Group(NamedTuple):
    """The distinct uses of one operation in a tile. Their results are numbered from `first`.

    `left` and `right` hold the numbers of the operands. For a load or a store, `right` holds the
    block, factor or variable that is read or written.
    """

    operation: Operation
    first: int
    left: np.ndarray
    right: np.ndarray


class Tile(NamedTuple):
    """The groups, in running order, that make one step for `blocks` neighbouring blocks."""

    blocks: int
    groups: list[Group]
    cost: int


@dataclass(frozen=True)
class StepPlan:
    """One step for a whole model.

    Attributes
    ----------
    cost : multiply-adds, with shared work counted once.
    dense_cost : cells that Algorithm 1 would fill, if it were run as the paper writes it.
    largest_table : cells of the largest tensor.
    costliest : the block whose own work is greatest.
    effort : the work of making the plan, in the units of `MOST_EFFORT`.
    """

    tiles: list[Tile]
    cost: int
    dense_cost: int
    largest_table: int
    costliest: int
    effort: int


class _Template(NamedTuple):
    """An expression as arrays: for each node its operation's number, operands and slot."""

    nodes: np.ndarray
    cost: int
    dense_cost: int


def plan_step(
    structure: Structure, step: Step, budget: float = math.inf, patience: float = math.inf
) -> StepPlan:
    """Plan a step, or raise `OverBudget` as soon as its cost is known to pass `budget`.

    A plan whose effort would pass `patience` is refused before any of it is traced.
    """
    numbers: dict[Operation, int] = {}
    templates: dict[Shape, _Template] = {}
    tiles: list[Tile] = []
    cost = dense_cost = nodes = effort = 0
    greatest, costliest = -1, 0
    survey: Iterable[tuple[dict[Shape, np.ndarray], int]] = _survey(structure, step, patience)
    if patience < math.inf:
        survey = list(survey)
    for members, added in survey:
        effort += added
        traced: list[tuple[_Template, np.ndarray]] = []
        unshared, next_check = 0, budget - cost
        # The largest neighbourhoods go first, since they are the likeliest to pass the budget.
        for shape, ids in sorted(members.items(), key=lambda item: -item[1].shape[1]):
            block = int(ids[0, 0])
            if shape not in templates:
                templates[shape] = _template(_traced(step, shape, block, budget), shape, numbers)
                nodes += len(templates[shape].nodes)
                if nodes > _MOST_NODES:
                    raise OverBudget(block, None)
            traced.append((templates[shape], ids))
            unshared += templates[shape].cost * len(ids)
            if unshared > next_check and len(traced) < len(members):
                # The blocks that are traced so far give a lower bound on the tile's cost.
                if (least := cost + _cost(_share(traced, list(numbers)))) > budget:
                    template, ids = max(traced, key=lambda use: use[0].cost)
                    raise OverBudget(
                        int(ids[0, 0]) if template.cost > greatest else costliest, least
                    )
                next_check = 2 * unshared
        uses = [(templates[shape], ids) for shape, ids in members.items()]
        for template, ids in uses:
            if template.cost > greatest:
                greatest, costliest = template.cost, int(ids[0, 0])
        groups = _share(uses, list(numbers))
        tiles.append(Tile(sum(map(len, members.values())), groups, _cost(groups)))
        cost += tiles[-1].cost
        dense_cost += sum(template.dense_cost * len(ids) for template, ids in uses)
        if cost > budget:
            raise OverBudget(costliest, cost)
    largest = max(operation.size for operation in numbers)
    return StepPlan(tiles, cost, dense_cost, largest, costliest, effort)


def _survey(
    structure: Structure, step: Step, patience: float
) -> Iterator[tuple[dict[Shape, np.ndarray], int]]:
    """Yield each tile's shapes with their members, and the effort that the tile adds."""
    reach, roles, order = step.reach, step.needs_roles, structure.order
    # Large neighbourhoods are slow to find even if all are alike, and a sample shows their size.
    # Small ones are free, so that no model is refused for its length alone.
    sample = order[:: -(-len(order) // _SAMPLE)]
    found = by_shape(structure, sample, reach, roles).values()
    excess = sum(len(ids) * max(ids.shape[1] - _SMALL, 0) for ids in found)
    effort, counted = excess * len(order) // (len(sample) * _VISITS_PER_TRACE), 0
    known: set[Shape] = set()
    count = -(-len(order) // TILE)
    for tile in range(count):
        blocks = order[tile * len(order) // count : (tile + 1) * len(order) // count]
        if effort <= patience:
            members = by_shape(structure, blocks, reach, roles)
            effort += sum(_effort(shape) for shape in members if shape not in known)
            known.update(members)
        if effort > patience:
            raise OverBudget(int(blocks[0]), None)
        yield members, effort - counted
        counted = effort


def _effort(shape: Shape) -> int:
    loops = sum(map(len, shape.scopes)) - len(shape.scopes) - len(shape.sizes) + 1
    return len(shape.blocks) + len(shape.scopes) + _PER_LOOP * max(loops, 0)


def _traced(step: Step, shape: Shape, block: int, budget: float) -> Expression:
    if (cells := math.prod(size for _, size in shape.blocks[0])) > budget:
        raise OverBudget(block, cells)
    expression = Expression(budget)
    try:
        trace(step, shape, expression)
    except BudgetExceeded:
        raise OverBudget(block, expression.cost) from None
    return expression


def _cost(groups: list[Group]) -> int:
    return sum(group.operation.cost * len(group.left) for group in groups)


def _template(expression: Expression, shape: Shape, numbers: dict[Operation, int]) -> _Template:
    nodes = [
        (numbers.setdefault(node.operation, len(numbers)), *node[1:]) for node in expression.nodes
    ]
    return _Template(
        np.array(nodes),
        expression.cost,
        math.prod(size for axes in shape.blocks for _, size in axes),
    )


def _share(uses: list[tuple[_Template, np.ndarray]], operations: list[Operation]) -> list[Group]:
    """Write out each template for its blocks, and keep one of each set of equal nodes."""
    columns, total = [], 0
    for template, members in uses:
        number, left, right, slot = template.nodes.T
        copies = total + np.arange(len(members))
        columns.append(
            (
                np.repeat(number, len(members)),
                (left[:, None] * len(members) + copies).ravel(),
                (right[:, None] * len(members) + copies).ravel(),
                members.T[slot].ravel(),
            )
        )
        total += len(number) * len(members)
    number, left, right, member = map(np.concatenate, zip(*columns, strict=True))

    by_number = np.argsort(number, kind="stable")
    spans = np.split(by_number, np.flatnonzero(np.diff(number[by_number])) + 1)
    distinct = np.zeros(total, dtype=np.int64)
    groups, first = [], 0
    for span in sorted(spans, key=lambda span: operations[number[span[0]]]):
        operation = operations[number[span[0]]]
        if operation.kind in (Kind.CONTRACT, Kind.INVERT):
            keys = distinct[left[span]] << 32 | distinct[right[span]]
        elif operation.kind == Kind.STORE:
            keys = distinct[left[span]] << 32 | member[span]
        else:
            keys = member[span] * (operation.channel not in (Channel.ONE, Channel.ZERO))
        keys, inverse = np.unique(keys, return_inverse=True)
        distinct[span] = first + inverse
        groups.append(Group(operation, first, keys >> 32, keys & 0xFFFFFFFF))
        first += len(keys)
    return groups
