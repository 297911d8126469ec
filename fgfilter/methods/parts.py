"""Parts of a model, each run by a method of its own.

Parts may overlap. Each variable and each factor then has one part that answers for it: its owner.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..compiler.planner import planner_of
from ..emissions.emission_set import Emissions
from ..graphs.overlapping import Blocks
from ..graphs.structure import Structure
from .beam.component import ComponentBeam, floats_per_row
from .engine import Engine
from .gibbs.engine import Gibbs
from .gibbs.phased import PhasedGibbs
from .local import Exact, Graph, Refined
from .phased import Aged, Phased
from .variational import MeanField, Structured

_METHODS: dict[str, type[Engine]] = {
    method.name: method
    for method in (Exact, Graph, Refined, ComponentBeam, Gibbs, MeanField, Structured)
}

_STORED_FIELDS = (
    "method",
    "sweeps",
    "width",
    "radius",
    "variables",
    "factors",
    "blocks",
    "owned_variables",
    "owned_factors",
    "first",
)
"""What a pickle holds of a part. Version 1 holds the values alone, in this order."""


@dataclass(frozen=True, eq=False)
class Part:
    """Whole connected components, and how to run them.

    Attributes
    ----------
    variables, factors : their numbers in the whole model, in order.
    blocks : of the variables as numbered within the part.
    owned_variables, owned_factors : whether the part answers for each of those.
    first : whether it is the first part over these components, which gives their likelihood.
    """

    method: str
    sweeps: int | None
    width: int | None
    radius: int
    variables: np.ndarray
    factors: np.ndarray
    blocks: Blocks
    owned_variables: np.ndarray
    owned_factors: np.ndarray
    first: bool = True

    def as_data(self) -> dict[str, Any]:
        """Return the part as plain data, for a pickle."""
        return {name: getattr(self, name) for name in _STORED_FIELDS}

    @classmethod
    def from_data(cls, data: dict[str, Any] | tuple[Any, ...]) -> Part:
        """Return the part that `as_data` described."""
        if isinstance(data, tuple):
            data = dict(zip(_STORED_FIELDS, data, strict=True))
        return cls(**data)

    def engine(self, whole: Engine, emissions: Sequence[Any]) -> Engine:
        """Return the engine that runs the part. Its rows bring their gains with them."""
        structure = restricted(whole.structure, self.variables, self.factors, self.blocks)
        if len(self.variables) == len(whole.structure.sizes):
            model = replace(whole.model, emissions=list(emissions), gain=None)
        else:
            factors = self.factors.tolist()
            model = whole.model.subset(self.variables, factors, structure.scopes, emissions)
        make: Callable[..., Engine] = _METHODS[self.method]
        if model.chains.durations is not None:
            wrappers = {ComponentBeam.name: Aged, Gibbs.name: PhasedGibbs}
            make = partial(wrappers.get(self.method, Phased), method=_METHODS[self.method])
        engine = make(
            model,
            Emissions(model),
            planner_of(structure),
            self.radius,
            whole.workers,
            self.sweeps,
            self.width,
            whole.seed,
        )
        # A beam lays out only the tables that are small enough to write.
        return engine if self.method == ComponentBeam.name else engine.laid_out()

    def floats_per_row(self, whole: Structure) -> int:
        """Return the memory that the part's result takes for each row, in floats."""
        sizes = [whole.sizes[variable] for variable in self.variables.tolist()]
        if self.width is not None:
            return floats_per_row(sizes, self.width)
        return block_floats(sizes, self.blocks)

    def split(self, whole: Structure, count: int) -> Iterator[Part]:
        """Cut the part between its components, into at most `count` of about equal size."""
        structure = restricted(whole, self.variables, self.factors, self.blocks)
        piece_of_variable = np.empty(len(self.variables), dtype=int)
        placed = 0
        for component in structure.components:
            members = [variable for block in component for variable in structure.blocks[block]]
            piece_of_variable[members] = placed * count // len(self.variables)
            placed += len(members)
        piece_of_factor = piece_of_variable[[scope[0] for scope in structure.scopes]]
        for piece in np.unique(piece_of_variable).tolist():
            inside = piece_of_variable == piece
            places = (np.cumsum(inside) - 1).tolist()
            blocks = [block for block in self.blocks if inside[block[0]]]
            yield replace(
                self,
                variables=self.variables[inside],
                factors=self.factors[piece_of_factor == piece],
                blocks=tuple(tuple(places[variable] for variable in block) for block in blocks),
                owned_variables=self.owned_variables[inside],
                owned_factors=self.owned_factors[piece_of_factor == piece],
            )


def block_floats(sizes: Sequence[int], blocks: Blocks) -> int:
    """Return the floats of a row of beliefs about some blocks."""
    return sum(math.prod([sizes[variable] for variable in block]) for block in blocks)


def restricted(
    whole: Structure, variables: np.ndarray, factors: np.ndarray, blocks: Blocks
) -> Structure:
    """Return the structure of some variables and factors, with these blocks."""
    if len(variables) == len(whole.sizes):
        return replace(whole, blocks=blocks)
    place = dict(zip(variables.tolist(), range(len(variables)), strict=True))
    return Structure(
        tuple([whole.sizes[variable] for variable in place]),
        tuple([tuple([place[v] for v in whole.scopes[factor]]) for factor in factors.tolist()]),
        tuple([whole.summed[factor] for factor in factors.tolist()]),
        blocks,
    )
