"""Variables whose states have hidden phases, which move with them but which no factor sees.

A step that reads no table takes such a variable as one long axis. For a step that does, it is
split in two, its state and its phase, over the same cells. So a table has only the states.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..graphs.structure import Structure
from .steps import Channel, Neighbourhood, Row, Step


@dataclass(frozen=True)
class PhasedStructure(Structure):
    """A structure whose `sizes` count every phase of every state.

    Attributes
    ----------
    phases : the number of phases in each state of each variable.
    """

    phases: tuple[int, ...] = ()

    __hash__ = Structure.__hash__

    @cached_property
    def table_starts(self) -> np.ndarray:
        return self.split.table_starts

    @cached_property
    def split(self) -> Structure:
        """The structure in which variable v has become its state, 2 v, and its phase, 2 v + 1."""
        pairs = zip(self.sizes, self.phases, strict=True)
        return _Split(
            tuple([size for whole, phases in pairs for size in (whole // phases, phases)]),
            tuple([tuple([2 * v for v in scope]) for scope in self.scopes]),
            self.summed,
            tuple(
                [tuple([2 * v + half for v in block for half in (0, 1)]) for block in self.blocks]
            ),
        )


def with_phases(plain: Structure, phases: Sequence[int] | None) -> Structure:
    """Return a structure with so many phases in each state of each variable, if there are any."""
    if phases is None:
        return plain
    sizes = tuple([size * count for size, count in zip(plain.sizes, phases, strict=True)])
    return PhasedStructure(sizes, plain.scopes, plain.summed, plain.blocks, phases=tuple(phases))


class _Split(Structure):
    """A state and its phase share one transition matrix."""

    @cached_property
    def transition_starts(self) -> np.ndarray:
        cells = np.reshape(self.sizes, (-1, 2)).prod(axis=1) ** 2
        return np.append(0, cells.cumsum()).repeat(2)[:-1]


@dataclass(frozen=True)
class _OnSplit(Step):
    """A step, to be planned on a `_Split` structure."""

    step: Step
    axes_per_chain = 2

    def __call__(self, near: Neighbourhood, row: Row) -> None:
        self.step(near, row)

    @property
    def reach(self) -> int:
        return self.step.reach

    @property
    def extras(self) -> frozenset[Channel]:
        return self.step.extras


def as_planned(structure: Structure, step: Step) -> tuple[Structure, Step]:
    """Return a structure and a step in the form in which they are traced."""
    if isinstance(structure, PhasedStructure) and step.reach >= 0:
        return structure.split, _OnSplit(step)
    return structure, step
