"""Cut a block's neighbourhood out of the factor graph, and describe it by its shape alone."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .colours import neighbours_by_colour
from .replay import replay
from .search import layers
from .structure import Structure

OUTSIDE = -1
"""Stands for a variable that shares a block with one of a neighbourhood, but is not in it."""


_REPLAYED_AFTER = 6
"""Once so many blocks of a tile have one shape, the rest are tried for it all at once."""


class Role(IntEnum):
    """Where a factor's home block comes in breadth-first order, seen from the central block."""

    EARLIER = -1
    OWN = 0
    LATER = 1


class Shape(NamedTuple):
    """A neighbourhood, renumbered in order of discovery. Equal shapes share one plan.

    The search takes a node's neighbours by their colours, so neighbourhoods that differ only in
    the model's numbering usually have equal shapes.

    Attributes
    ----------
    sizes, scopes, summed : as in `Structure`.
    blocks : for each block that meets the neighbourhood, the central one first, its axes as
        (variable, size). The variable is `OUTSIDE` where the block reaches beyond the
        neighbourhood.
    roles : the `Role` of each factor, or empty where the plan does not depend on them.
    """

    sizes: tuple[int, ...]
    scopes: tuple[tuple[int, ...], ...]
    summed: tuple[bool, ...]
    blocks: tuple[tuple[tuple[int, int], ...], ...]
    roles: tuple[int, ...]

    def factor_slot(self, factor: int) -> int:
        """Return the position of a factor among the members of a neighbourhood."""
        return len(self.blocks) + factor

    def variable_slot(self, variable: int) -> int:
        """Return the position of a variable of the central block among the members."""
        return len(self.blocks) + len(self.scopes) + variable


def localise(structure: Structure, block: int, radius: int, roles: bool) -> tuple[Shape, list[int]]:
    """Return the shape of N_f^r and N_v^r around a block, and its members.

    The members are the numbers, in the whole model, of the neighbourhood's blocks, then of its
    factors, then of the central block's variables.
    """
    shape, members = _searched(structure, block, radius, roles)
    shape, places = _turned(shape)
    return shape, [members[place] for place in places]


def _searched(
    structure: Structure, block: int, radius: int, roles: bool
) -> tuple[Shape, list[int]]:
    """Do as `localise` does, but leave each scope in the order of its variables' colours."""
    factors_of, variables_of = neighbours_by_colour(structure)
    centre = structure.blocks[block]
    factors, variables = _reached(centre, factors_of, variables_of, radius)
    local = dict(zip(variables, range(len(variables)), strict=True))

    sizes = tuple(map(structure.sizes.__getitem__, variables))
    summed = tuple(map(structure.summed.__getitem__, factors))
    scopes = [tuple(map(local.__getitem__, variables_of[factor])) for factor in factors]
    if structure.has_single_blocks:
        blocks = variables
        axes = _single_axes(sizes)
    else:
        blocks = list(dict.fromkeys(map(structure.block_of.__getitem__, variables)))
        axes = tuple(
            tuple([(local.get(v, OUTSIDE), structure.sizes[v]) for v in structure.blocks[b]])
            for b in blocks
        )
    their_roles = _roles(structure, block, factors) if roles else ()
    return Shape(sizes, tuple(scopes), summed, axes, their_roles), [*blocks, *factors, *centre]


@lru_cache(maxsize=1024)
def _turned(shape: Shape) -> tuple[Shape, Sequence[int]]:
    """Renumber a shape so that it hardly matters at which of its variables a sum was reached.

    Return the new shape, and the place that each of its members had.
    """
    scopes = [
        _bring_forward(scope, scope.index(min(scope))) if over_a_sum else scope
        for scope, over_a_sum in zip(shape.scopes, shape.summed, strict=True)
    ]
    centre = range(len(shape.blocks[0]))
    if tuple(scopes) == shape.scopes:
        return shape, range(shape.variable_slot(len(centre)))

    touching: list[list[int]] = [[] for _ in shape.sizes]
    for factor, scope in enumerate(scopes):
        for variable in scope:
            touching[variable].append(factor)
    factors, variables = _reached(centre, touching, scopes, None)
    number = dict(zip(variables, range(len(variables)), strict=True))
    sizes = tuple(map(shape.sizes.__getitem__, variables))
    if shape.blocks == _single_axes(shape.sizes):
        blocks = variables
        axes = _single_axes(sizes)
    else:
        block_of = {v: block for block, axes in enumerate(shape.blocks) for v, _ in axes}
        blocks = list(dict.fromkeys(map(block_of.__getitem__, variables)))
        axes = tuple(
            tuple([(number.get(v, OUTSIDE), size) for v, size in shape.blocks[b]]) for b in blocks
        )
    turned = Shape(
        sizes,
        tuple([tuple(map(number.__getitem__, scopes[factor])) for factor in factors]),
        tuple(map(shape.summed.__getitem__, factors)),
        axes,
        shape.roles and tuple(map(shape.roles.__getitem__, factors)),
    )
    return turned, [*blocks, *map(shape.factor_slot, factors), *map(shape.variable_slot, centre)]


def _bring_forward(scope: tuple[int, ...], place: int) -> tuple[int, ...]:
    """Move one variable of a sum towards the front, by swapping halves of equal length.

    A sum is the same in any order, but it is worked out by halves. These swaps leave each half with
    the same variables, so the blocks around a hub still share their partial sums.
    """
    if place == 0:
        return scope
    middle = len(scope) // 2
    first = scope[:middle]
    second = scope[middle:]
    if place < middle:
        return _bring_forward(first, place) + second
    second = _bring_forward(second, place - middle)
    if len(first) == len(second):
        return second + first
    return first + second


def _reached(
    centre: Sequence[int], factors_of: Any, variables_of: Any, radius: int | None
) -> tuple[list[int], list[int]]:
    """Return the factors and the variables that a breadth-first search reaches, in order."""
    factors = []
    variables = list(centre)
    for new_factors, new_variables in layers(centre, factors_of, variables_of, radius):
        factors += new_factors
        variables += new_variables
    return factors, variables


@lru_cache(maxsize=256)
def _single_axes(sizes: tuple[int, ...]) -> tuple[tuple[tuple[int, int], ...], ...]:
    """Return `Shape.blocks` where each variable is a block."""
    return tuple(zip(enumerate(sizes)))


def _alone(structure: Structure, blocks: np.ndarray) -> dict[Shape, np.ndarray]:
    """Return the shapes of some blocks without their neighbours, and the members of each."""
    shapes = {}
    for sizes, alike, variables in structure.by_shape:
        places = np.minimum(np.searchsorted(alike, blocks), len(alike) - 1)
        # Keep the blocks that really are of this shape.
        places = places[alike[places] == blocks]
        if places.size:
            shape = Shape(sizes, (), (), (tuple(enumerate(sizes)),), ())
            shapes[shape] = np.column_stack([alike[places], variables[places]])
    return shapes


def by_shape(
    structure: Structure, blocks: Sequence[int], radius: int, roles: bool
) -> dict[Shape, np.ndarray]:
    """Return the shapes around some blocks, and the members of each, a row per block.

    A radius of -1 gives the blocks alone.
    """
    if radius < 0:
        return _alone(structure, np.array(blocks))
    waiting = np.array(blocks)
    shapes: dict[Shape, list[ArrayLike]] = {}
    while len(waiting):
        shape, members = _searched(structure, int(waiting[0]), radius, roles)
        rows = shapes.setdefault(shape, [])
        # A replay costs as much as several searches, so it is tried ever more seldom.
        tries, rest = divmod(len(rows) + 1, _REPLAYED_AFTER)
        if rest == 0 and tries.bit_count() == 1 and len(waiting) > _REPLAYED_AFTER:
            matches, alike = replay(structure, waiting, radius, roles)
            rows.append(alike)
            waiting = waiting[~matches]
        else:
            rows.append(members)
            waiting = waiting[1:]
    merged: dict[Shape, list[np.ndarray]] = {}
    for shape, rows in shapes.items():
        turned, places = _turned(shape)
        merged.setdefault(turned, []).append(np.vstack(rows)[:, places])
    return {shape: np.concatenate(rows) for shape, rows in merged.items()}


def by_roles(structure: Structure, shapes: dict[Shape, np.ndarray]) -> dict[Shape, np.ndarray]:
    """Split the shapes that `by_shape` gave without roles into those that it gives with them."""
    split = {}
    for shape, members in shapes.items():
        factors = members[:, shape.factor_slot(0) : shape.variable_slot(0)]
        roles = np.sign(structure.home_rank_array[factors] - structure.rank_array[members[:, :1]])
        if len(roles) == 1 or (roles == roles[0]).all():
            split[shape._replace(roles=tuple(roles[0].tolist()))] = members
            continue
        alike: dict[tuple[int, ...], list[int]] = {}
        for row, their_roles in enumerate(roles.tolist()):
            alike.setdefault(tuple(their_roles), []).append(row)
        for their_roles, rows in alike.items():
            split[shape._replace(roles=their_roles)] = members[rows]
    return split


def _roles(structure: Structure, block: int, factors: list[int]) -> tuple[int, ...]:
    """Return each factor's `Role`: the sign of its home's rank less that of the block."""
    rank = structure.rank[block]
    homes = structure.home_rank
    return tuple([(homes[factor] > rank) - (homes[factor] < rank) for factor in factors])
