"""Say in words how one block is corrected."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from ..compiler.expression import Expression
from ..compiler.ordering import equation, local_path
from ..compiler.phases import PhasedStructure
from ..compiler.steps import Channel, Neighbourhood
from ..compiler.tracing import TracedRow
from ..errors import ModelError, listing, suggestion
from ..graphs.shapes import localise
from ..graphs.structure import Structure
from ..runtime.limits import amount
from .graph import weigh


def explanation(
    structure: Structure,
    variables: Sequence[Hashable],
    factors: Sequence[Hashable],
    block: Hashable | Iterable[Hashable],
    radius: int,
) -> str:
    """Trace a block's correction, as the compiler does, and describe what that gives."""
    centre = _find_block(structure, variables, block)
    if isinstance(structure, PhasedStructure):
        structure = structure.split
        variables = [name for each in variables for name in (each, f"phase of {each}")]
    shape, members = localise(structure, centre, radius, False)
    near = Neighbourhood(shape)
    row = TracedRow(near, Expression(math.inf))
    weigh(near, row.beliefs(Channel.PREDICTION), row.tables(), keep=near.centre)
    ((operands, _),) = row.corrections.values()
    subscripts = equation(operands, near.centre, row.algebra.sizes)[0]

    name_of = {
        local: variables[variable]
        for axes, number in zip(shape.blocks, members, strict=False)
        for (local, _), variable in zip(axes, structure.blocks[number], strict=True)
    }
    nearby = members[shape.factor_slot(0) : shape.variable_slot(0)]
    meanings = [
        f"prediction of {listing((name_of[min(axis)] for axis in axes), len(axes))}"
        for axes, _ in operands[: len(shape.blocks)]
    ]
    for factor, (axes, _) in zip(nearby, operands[len(shape.blocks) :], strict=True):
        if len(axes[0]) > 1:
            meanings.append(f"likelihood of {factors[factor]!r} (held as a table over the sum)")
        else:
            meanings.append(f"likelihood of {factors[factor]!r}")
    words = subscripts.partition("->")[0].split(",")
    width = min(max(map(len, words)), 12)
    return "\n".join(
        [
            f"Block {[name_of[min(axis)] for axis in near.centre]} at radius {radius}",
            f"  variables: {', '.join(repr(name_of[variable]) for variable in near.variables)}",
            f"  factors:   {', '.join(repr(factors[factor]) for factor in nearby) or 'none'}",
            "  operands:",
            *(f"    {word:{width}}  {text}" for word, text in zip(words, meanings, strict=True)),
            f"  equation:  {subscripts}",
            f"  path:      {list(local_path(operands, row.algebra.sizes))}",
            f"  cost:      {amount(row.expression.cost)} multiply-adds, before any is shared with "
            "other blocks",
        ]
    )


def _find_block(
    structure: Structure, variables: Sequence[Hashable], block: Hashable | Iterable[Hashable]
) -> int:
    number = {name: at for at, name in enumerate(variables)}
    single = isinstance(block, str) or (isinstance(block, Hashable) and block in number)
    names: list[Any] = list(block) if isinstance(block, Iterable) and not single else [block]
    for name in names:
        if not isinstance(name, Hashable) or name not in number:
            raise ModelError(f"The model has no variable {name!r}.{suggestion(name, variables)}")
    blocks = {structure.block_of[number[name]] for name in names}
    if len(blocks) != 1:
        raise ModelError(
            f"Name one block of the plan's partition, or a variable in it, not {block!r}."
        )
    return blocks.pop()
