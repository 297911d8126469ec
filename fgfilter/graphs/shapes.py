"""Cut a block's neighbourhood out of the factor graph, and describe it by its shape alone."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .colours import neighbours_by_colour
from .replay import replay
from .search import layers
from .structure import Structure

OUTSIDE = -1
"""Stands for a variable that shares a block with one of a neighbourhood, but is not in it."""

_MOST_REORDERED = 16
"""A larger sum keeps one order in all neighbourhoods, so that they can share its partial sums."""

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
    the model's numbering nearly always have equal shapes.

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
    factors_of, variables_of = neighbours_by_colour(structure)
    centre = structure.blocks[block]
    factors = []
    variables = list(centre)
    for new_factors, new_variables in layers(centre, factors_of, variables_of, radius):
        factors += new_factors
        variables += new_variables
    local = dict(zip(variables, range(len(variables)), strict=True))

    sizes = tuple(map(structure.sizes.__getitem__, variables))
    summed = tuple(map(structure.summed.__getitem__, factors))
    scopes = []
    for factor, over_a_sum in zip(factors, summed, strict=True):
        scope = [*map(local.__getitem__, variables_of[factor])]
        if over_a_sum and len(scope) <= _MOST_REORDERED:
            # A sum is the same in any order, so it does not matter where the search came in.
            scope.sort()
        scopes.append(tuple(scope))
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
        shape, members = localise(structure, int(waiting[0]), radius, roles)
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
    return {shape: np.vstack(rows) for shape, rows in shapes.items()}


def by_roles(structure: Structure, shapes: dict[Shape, np.ndarray]) -> dict[Shape, np.ndarray]:
    """Split the shapes that `by_shape` gave without roles into those that it gives with them."""
    split = {}
    for shape, members in shapes.items():
        factors = members[:, shape.factor_slot(0) : shape.variable_slot(0)]
        ranks, homes = _ranks(structure)
        roles = np.sign(homes[factors] - ranks[members[:, :1]])
        if len(roles) == 1 or (roles == roles[0]).all():
            split[shape._replace(roles=tuple(roles[0].tolist()))] = members
            continue
        alike: dict[tuple[int, ...], list[int]] = {}
        for row, their_roles in enumerate(roles.tolist()):
            alike.setdefault(tuple(their_roles), []).append(row)
        for their_roles, rows in alike.items():
            split[shape._replace(roles=their_roles)] = members[rows]
    return split


@lru_cache(maxsize=1)
def _ranks(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    return np.array(structure.rank), np.array(structure.home_rank, dtype=int)


def _roles(structure: Structure, block: int, factors: list[int]) -> tuple[int, ...]:
    """Return each factor's `Role`: the sign of its home's rank less that of the block."""
    rank = structure.rank[block]
    homes = structure.home_rank
    return tuple([(homes[factor] > rank) - (homes[factor] < rank) for factor in factors])
