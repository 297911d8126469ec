"""Connected components, and the parts that run them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.overlapping import Blocks
from ...graphs.structure import Structure
from ..beam import component as beam
from ..parts import Part


class Component(NamedTuple):
    """A connected component, whose variables have `cells` joint states."""

    variables: list[int]
    factors: list[int]
    cells: int


def components_of(structure: Structure) -> list[Component]:
    """Return the connected components of a structure."""
    components = []
    for blocks in structure.components:
        variables = sorted(v for block in blocks for v in structure.blocks[block])
        factors = sorted({factor for v in variables for factor in structure.touching[v]})
        sizes = [structure.sizes[v] for v in variables if structure.sizes[v] > 1]
        # Only small products matter, and that of a long chain would take long to work out.
        components.append(Component(variables, factors, cells=math.prod(sizes[:64])))
    return components


def part_of(method: str, components: Sequence[Component], width: int | None = None) -> Part:
    """Return a part with a block for each component."""
    variables = np.sort(np.concatenate([component.variables for component in components]))
    factors = [np.array(component.factors, dtype=int) for component in components]
    all_factors = np.sort(np.concatenate(factors))
    return Part(
        method,
        sweeps=None,
        width=width,
        radius=0,
        variables=variables,
        factors=all_factors,
        blocks=tuple(sorted(renumbered([each.variables for each in components], variables))),
        owned_variables=np.ones(len(variables), dtype=bool),
        owned_factors=np.ones(len(all_factors), dtype=bool),
    )


def renumbered(blocks: Sequence[Sequence[int]], variables: np.ndarray) -> Blocks:
    """Return the blocks that lie among some variables, numbered by their places there."""
    place = dict(zip(variables.tolist(), range(len(variables)), strict=True))
    return tuple(tuple([place[v] for v in block]) for block in blocks if block[0] in place)


def beam_parts(components: Sequence[Component], width: int) -> tuple[list[Part], str]:
    """Return a beam for each component, and a description of them."""
    parts = [part_of(beam.ComponentBeam.name, [component], width) for component in components]
    return parts, f"a beam of width {width:,} {on_components(components)}"


def beam_cost(structure: Structure, components: Sequence[Component], width: int) -> int:
    """Return the multiply-adds for one row of a beam on each component."""
    return sum(
        beam.cost([structure.sizes[v] for v in component.variables], min(width, component.cells))
        for component in components
    )


def on_components(components: Sequence[Component]) -> str:
    """Say how many chains some components have."""
    return on_chains(sum(len(component.variables) for component in components), len(components))


def on_chains(chains: int, components: int) -> str:
    """Say that a method runs on so many chains, in so many components."""
    words = "on 1 chain" if chains == 1 else f"on {chains:,} chains"
    if components > 1:
        words += f" in {components:,} components"
    return words
