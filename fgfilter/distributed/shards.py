"""A shard as a model of its own, which runs as any other does.

A shard's *core* is its own blocks. Its *halo* is the blocks of other shards that the core needs,
and its *border* is the part of its core that lies in their halos.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..chains.layout import runs
from ..compiler.planner import Planner, planner_of
from ..emissions.emission_set import EmissionSet
from ..graphs.model import Model
from ..graphs.structure import Structure
from ..methods.engine import Engine
from .cuts import Cut


class Source(NamedTuple):
    """Cells of a halo, and where they lie in the border of the shard that owns them."""

    shard: int
    border: np.ndarray
    cells: np.ndarray


@dataclass(frozen=True)
class Shard:
    """A core and its halo, renumbered with the core first.

    Attributes
    ----------
    blocks, variables, factors : their numbers in the whole model.
    structure, core : the shape of the shard, and of its core alone, without factors.
    owned : whether each factor's home is in the core. Each factor has one owner.
    border : the cells of the core that are in other shards' halos.
    """

    blocks: np.ndarray
    variables: np.ndarray
    factors: np.ndarray
    structure: Structure
    core: Structure
    owned: np.ndarray
    border: np.ndarray
    sources: tuple[Source, ...] = ()

    @property
    def core_blocks(self) -> np.ndarray:
        """The numbers of the core's blocks in the whole model."""
        return self.blocks[: len(self.core.blocks)]

    @property
    def core_variables(self) -> np.ndarray:
        """The numbers of the core's variables in the whole model."""
        return self.variables[: len(self.core.sizes)]

    def model(self, whole: Model, emissions: Sequence[Callable[..., Any]]) -> Model:
        """Return this shard's part of a model."""
        return whole.subset(self.variables, self.factors.tolist(), self.structure.scopes, emissions)


class Part(NamedTuple):
    """A shard with its parameters, ready to run on a worker."""

    shard: Shard
    engine: Engine
    core: Engine


def make_part(shard: Shard, model: Model, make_engine: Callable[..., Engine]) -> Part:
    """Make the engine of a shard, and that of its core alone."""
    core = Model(model.variables.subset(np.arange(len(shard.core.sizes))), [], (), [])
    engines = [
        make_engine(given, EmissionSet(given), planner_of(structure)).laid_out()
        for given, structure in ((model, shard.structure), (core, shard.core))
    ]
    return Part(shard, *engines)


def make_shards(structure: Structure, cut: Cut) -> list[Shard]:
    """Describe each shard of a cut, and what it needs of the others."""
    pairs = zip(cut.cores, cut.halos, strict=True)
    return _shards(planner_of(structure), tuple((_packed(a), _packed(b)) for a, b in pairs))


def _packed(blocks: np.ndarray) -> bytes:
    return blocks.astype(np.intp).tobytes()


@lru_cache(maxsize=2)
def _shards(planner: Planner, pairs: tuple[tuple[bytes, bytes], ...]) -> list[Shard]:
    structure = planner.structure
    shards = [_shard(structure, *(np.frombuffer(b, np.intp) for b in pair)) for pair in pairs]
    cells = [cells_of(structure, shard.blocks) for shard in shards]
    sizes = [int(shard.core.cell_starts[-1]) for shard in shards]
    owner = np.empty(structure.cell_starts[-1], int)
    wanted = np.zeros(structure.cell_starts[-1], bool)
    for number, (held, size) in enumerate(zip(cells, sizes, strict=True)):
        owner[held[:size]], wanted[held[size:]] = number, True
    borders = [np.flatnonzero(wanted[held[:size]]) for held, size in zip(cells, sizes, strict=True)]
    joined = []
    for shard, held, size, border in zip(shards, cells, sizes, borders, strict=True):
        sources = []
        for other in np.unique(owner[held[size:]]).tolist():
            places = size + np.flatnonzero(owner[held[size:]] == other)
            sources.append(
                Source(other, cells[other][borders[other]].searchsorted(held[places]), places)
            )
        joined.append(replace(shard, border=border, sources=tuple(sources)))
    return joined


def cells_of(structure: Structure, blocks: np.ndarray) -> np.ndarray:
    """Return where some blocks lie in a row of beliefs."""
    return runs(structure.cell_starts[blocks], np.diff(structure.cell_starts)[blocks])


def _shard(whole: Structure, core: np.ndarray, halo: np.ndarray) -> Shard:
    blocks = np.concatenate([core, halo])
    members = [whole.blocks[block] for block in blocks.tolist()]
    variables = [variable for block in members for variable in block]
    local = dict(zip(variables, range(len(variables)), strict=True))
    factors = whole.factors_within(variables)
    ranks = np.array(whole.rank)[blocks]
    structure = Structure(
        tuple([whole.sizes[variable] for variable in variables]),
        tuple([tuple(map(local.__getitem__, whole.scopes[factor])) for factor in factors]),
        tuple([whole.summed[factor] for factor in factors]),
        tuple([tuple(map(local.__getitem__, block)) for block in members]),
        tuple(np.argsort(ranks).tolist()),
    )
    own = structure.blocks[: len(core)]
    alone = Structure(structure.sizes[: sum(map(len, own))], (), (), own)
    owned = np.isin(np.array(whole.home_rank, dtype=int)[factors], ranks[: len(core)])
    numbers = np.array(variables), np.array(factors, dtype=int)
    return Shard(blocks, *numbers, structure, alone, owned, np.arange(0))
