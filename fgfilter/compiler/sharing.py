"""Plan a step for every block, and compute once what neighbouring blocks have in common."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..graphs.shapes import Shape, by_roles, by_shape
from ..graphs.structure import Structure
from ..runtime.collector import collector_paused
from .corrections import Corrections
from .expression import BudgetExceeded, Expression, Kind, Operation
from .phases import as_planned
from .steps import Channel, Step
from .tracing import trace

TILE = 512
"""Blocks that are planned and run together: enough to fill vector lanes, few enough for a cache."""

_MOST_TILES = 64
_LARGEST_TILE = 2048
"""Beyond so many tiles, they grow up to this size. A model of that size does not fit in a cache,
and longer runs are read faster from memory."""

_MOST_NODES = 4_000_000
"""The most nodes that are traced for one plan, which take under a minute."""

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

_FOR_ALL_BLOCKS = (Channel.ONE, Channel.ZERO)
"""The channels that hold one number for all blocks."""


class OverBudget(Exception):
    """A plan passed its budget. `cost` is what had been counted, or None if planning itself did."""

    def __init__(self, block: int, cost: int | None) -> None:
        super().__init__(block, cost)
        self.block = block
        self.cost = cost


class SharedOperation(NamedTuple):
    """The distinct uses of one operation in a tile. Their results are numbered from `first`.

    `left` and `right` hold the numbers of the operands. For a load or a store, `right` holds the
    block, factor or variable that is read or written.
    """

    operation: Operation
    first: int
    left: np.ndarray
    right: np.ndarray


class Tile(NamedTuple):
    """The operations, in running order, that make one step for `blocks` neighbouring blocks."""

    blocks: int
    operations: list[SharedOperation]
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


_Members = dict[Shape, np.ndarray]
"""For each shape in a tile, the members of the neighbourhoods that have it, a row per block."""

_Use = tuple[_Template, np.ndarray]
"""A template, and the rows of members that it is written out for."""


_Leveled = tuple[int, Operation]
"""An operation, after the level at which it runs."""


@dataclass
class Groundwork:
    """What the plans of one structure have in common, and so is done once.

    Attributes
    ----------
    searches : the shapes, without roles, for each radius and tile.
    search_efforts : the effort of the search at each radius.
    """

    searches: dict[tuple[int, int], _Members] = field(default_factory=dict)
    search_efforts: dict[int, int] = field(default_factory=dict)
    corrections: Corrections = field(default_factory=Corrections)


@collector_paused()
def plan_step(
    structure: Structure,
    step: Step,
    budget: float = math.inf,
    patience: float = math.inf,
    groundwork: Groundwork | None = None,
) -> StepPlan:
    """Plan a step, or raise `OverBudget` as soon as its cost is known to pass `budget`.

    A plan whose effort would pass `patience` is refused before any of it is traced.
    """
    structure, step = as_planned(structure, step)
    groundwork = groundwork or Groundwork()
    survey: Iterable[tuple[_Members, int]] = _survey(structure, step, patience, groundwork)
    if patience < math.inf:
        # Survey every tile first, since any of them may bring the refusal.
        survey = list(survey)
    builder = _PlanBuilder(step, budget, groundwork.corrections)
    effort = 0
    for members, tile_effort in survey:
        effort += tile_effort
        builder.add_tile(members)
    return builder.plan(effort)


class _PlanBuilder:
    """Plans a step tile by tile, and raises `OverBudget` as early as it can."""

    def __init__(self, step: Step, budget: float, corrections: Corrections) -> None:
        self._corrections = corrections
        self._step = step
        self._budget = budget
        self._operations: dict[_Leveled, int] = {}
        self._templates: dict[Shape, _Template] = {}
        self._traced_nodes = 0
        # For each size of tile, the latest: its members less its first block, that block, its work.
        self._latest: dict[int, tuple[object, int, list[SharedOperation]]] = {}
        self._tiles: list[Tile] = []
        self._cost = 0
        self._dense_cost = 0
        self._costliest_block = 0
        self._greatest_block_cost = -1

    def plan(self, effort: int) -> StepPlan:
        """Return the plan of the tiles that were added."""
        largest = max(operation.size for _, operation in self._operations)
        return StepPlan(
            self._tiles, self._cost, self._dense_cost, largest, self._costliest_block, effort
        )

    def add_tile(self, members: _Members) -> None:
        """Trace the shapes of one more tile, and share what its blocks have in common."""
        self._trace_within_budget(members)
        uses = [(self._templates[shape], rows) for shape, rows in members.items()]
        self._note_costliest(uses)
        blocks = sum(map(len, members.values()))
        origin = _first_block(uses[0][1])
        pattern = [(shape, (rows - origin).tobytes()) for shape, rows in members.items()]
        earlier_pattern, earlier_origin, operations = self._latest.get(blocks, (None, 0, []))
        if pattern == earlier_pattern:
            operations = [_moved(shared, origin - earlier_origin) for shared in operations]
        else:
            operations = _share(uses, list(self._operations))
        self._latest[blocks] = pattern, origin, operations
        tile = Tile(blocks, operations, _cost(operations))
        self._tiles.append(tile)
        self._cost += tile.cost
        self._dense_cost += sum(template.dense_cost * len(rows) for template, rows in uses)
        if self._cost > self._budget:
            raise OverBudget(self._costliest_block, self._cost)

    def _trace_within_budget(self, members: _Members) -> None:
        """Trace a tile's shapes, but stop if those traced so far already pass the budget."""
        uses: list[_Use] = []
        unshared_cost = 0
        next_check = self._budget - self._cost
        # The largest neighbourhoods go first, since they are the likeliest to pass the budget.
        for shape, rows in sorted(members.items(), key=lambda item: -item[1].shape[1]):
            template = self._template(shape, _first_block(rows))
            uses.append((template, rows))
            unshared_cost += template.cost * len(rows)
            if unshared_cost > next_check and len(uses) < len(members):
                lower_bound = self._cost + _cost(_share(uses, list(self._operations)))
                if lower_bound > self._budget:
                    self._note_costliest(uses)
                    raise OverBudget(self._costliest_block, lower_bound)
                # Sharing takes time, so it is tried again only once the work has doubled.
                next_check = 2 * unshared_cost

    def _note_costliest(self, uses: list[_Use]) -> None:
        for template, rows in uses:
            if template.cost > self._greatest_block_cost:
                self._greatest_block_cost = template.cost
                self._costliest_block = _first_block(rows)

    def _template(self, shape: Shape, block: int) -> _Template:
        """Return the template of a shape, which is traced only once. A refusal names `block`."""
        if shape in self._templates:
            return self._templates[shape]
        expression = _traced(self._step, shape, block, self._budget, self._corrections)
        self._traced_nodes += len(expression.nodes)
        if self._traced_nodes > _MOST_NODES:
            raise OverBudget(block, None)
        numbers = self._operations
        nodes = [
            (numbers.setdefault((level, operation), len(numbers)), left, right, slot)
            for level, operation, left, right, slot in expression.nodes
        ]
        dense_cost = math.prod(size for axes in shape.blocks for _, size in axes)
        self._templates[shape] = _Template(np.array(nodes), expression.cost, dense_cost)
        return self._templates[shape]


def _first_block(rows: np.ndarray) -> int:
    """Return the central block of the first of some neighbourhoods."""
    return int(rows[0, 0])


def _survey(
    structure: Structure, step: Step, patience: float, groundwork: Groundwork
) -> Iterator[tuple[_Members, int]]:
    """Yield each tile's shapes with their members, and the effort that the tile adds."""
    order = structure.order
    if step.reach not in groundwork.search_efforts:
        groundwork.search_efforts[step.reach] = _search_effort(structure, step)
    effort = groundwork.search_efforts[step.reach]
    reported = 0
    seen: set[Shape] = set()
    tiles = min(math.ceil(len(order) / TILE), _MOST_TILES)
    tiles = max(tiles, math.ceil(len(order) / _LARGEST_TILE))
    for tile in range(tiles):
        blocks = order[tile * len(order) // tiles : (tile + 1) * len(order) // tiles]
        if effort <= patience:
            key = step.reach, tile
            if key not in groundwork.searches:
                groundwork.searches[key] = by_shape(structure, blocks, step.reach, roles=False)
            members = groundwork.searches[key]
            if step.needs_roles:
                members = by_roles(structure, members)
            effort += sum(_tracing_effort(shape) for shape in members if shape not in seen)
            seen.update(members)
        if effort > patience:
            raise OverBudget(int(blocks[0]), None)
        yield members, effort - reported
        reported = effort


def _search_effort(structure: Structure, step: Step) -> int:
    """Estimate, from a sample of the blocks, the effort of finding every neighbourhood.

    Large neighbourhoods are slow to find even if all are alike. Small ones are free, so that no
    model is refused for its length alone.
    """
    order = structure.order
    sample = order[:: math.ceil(len(order) / _SAMPLE)]
    members = by_shape(structure, sample, step.reach, roles=False)
    excess = sum(len(rows) * max(rows.shape[1] - _SMALL, 0) for rows in members.values())
    return excess * len(order) // (len(sample) * _VISITS_PER_TRACE)


def _tracing_effort(shape: Shape) -> int:
    # A connected graph has a loop for each edge beyond those of a spanning tree.
    edges = sum(map(len, shape.scopes))
    loops = edges - (len(shape.scopes) + len(shape.sizes) - 1)
    return len(shape.blocks) + len(shape.scopes) + _PER_LOOP * max(loops, 0)


def _traced(
    step: Step, shape: Shape, block: int, budget: float, corrections: Corrections
) -> Expression:
    cells = math.prod(size for _, size in shape.blocks[0])
    if cells > budget:
        raise OverBudget(block, cells)
    expression = Expression(budget)
    try:
        trace(step, shape, expression, corrections)
    except BudgetExceeded:
        raise OverBudget(block, expression.cost) from None
    return expression


def _cost(operations: list[SharedOperation]) -> int:
    return sum(shared.operation.cost * len(shared.left) for shared in operations)


def _share(uses: list[_Use], operations: list[_Leveled]) -> list[SharedOperation]:
    """Write out each template for its blocks, and keep one of each set of equal nodes."""
    operation_of, left, right, member = _written_out(uses)
    by_operation = np.argsort(operation_of, kind="stable")
    boundaries = np.flatnonzero(np.diff(operation_of[by_operation])) + 1
    alike = np.split(by_operation, boundaries)
    # Operations sort by their level first, so a node's operands are numbered before it is.
    alike.sort(key=lambda nodes: operations[operation_of[nodes[0]]])

    # The number of each node's result. Equal nodes get the same one.
    result = np.zeros(len(operation_of), dtype=np.int64)
    shared = []
    first = 0
    for nodes in alike:
        _, operation = operations[operation_of[nodes[0]]]
        # A key holds in its two halves what tells apart the uses of one operation.
        if operation.kind in (Kind.CONTRACT, Kind.INVERT):
            keys = result[left[nodes]] << 32 | result[right[nodes]]
        elif operation.kind == Kind.STORE:
            keys = result[left[nodes]] << 32 | member[nodes]
        elif operation.channel in _FOR_ALL_BLOCKS:
            keys = np.zeros(len(nodes), dtype=np.int64)
        else:
            keys = member[nodes]
        keys, places = np.unique(keys, return_inverse=True)
        result[nodes] = first + places
        shared.append(SharedOperation(operation, first, keys >> 32, keys & 0xFFFFFFFF))
        first += len(keys)
    return shared


def _moved(shared: SharedOperation, distance: int) -> SharedOperation:
    """Return an operation for a tile whose members all have numbers higher by `distance`."""
    operation = shared.operation
    if operation.kind in (Kind.LOAD, Kind.STORE) and operation.channel not in _FOR_ALL_BLOCKS:
        return shared._replace(right=shared.right + distance)
    return shared


def _written_out(uses: list[_Use]) -> list[np.ndarray]:
    """Copy each template's nodes for each of its blocks, and number all the copies in one series.

    Return each copy's operation, its two operands, and the member that it loads or stores.
    """
    columns = []
    total = 0
    for template, rows in uses:
        operation, left, right, slot = template.nodes.T
        blocks = len(rows)
        # The copies of one node lie together, so these are the numbers of those of node 0.
        copies = total + np.arange(blocks)
        columns.append(
            (
                np.repeat(operation, blocks),
                (left[:, None] * blocks + copies).ravel(),
                (right[:, None] * blocks + copies).ravel(),
                rows.T[slot].ravel(),
            )
        )
        total += len(operation) * blocks
    return [np.concatenate(column) for column in zip(*columns, strict=True)]
