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
from ..emissions.emission_set import Emissions
from ..graphs.model import Model
from ..graphs.structure import Structure
from ..methods.engine import Engine
from .cuts import Cut


class HaloLink(NamedTuple):
    """Some `cells` of a halo, and where they lie in the `border` of the shard that owns them."""

    owner: int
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
    links : where the cells of its own halo come from.
    """

    blocks: np.ndarray
    variables: np.ndarray
    factors: np.ndarray
    structure: Structure
    core: Structure
    owned: np.ndarray
    border: np.ndarray
    links: tuple[HaloLink, ...] = ()

    @property
    def core_blocks(self) -> np.ndarray:
        """The numbers of the core's blocks in the whole model."""
        return self.blocks[: len(self.core.blocks)]

    @property
    def core_variables(self) -> np.ndarray:
        """The numbers of the core's variables in the whole model."""
        return self.variables[: len(self.core.sizes)]

    def model(self, whole: Model, emissions: Sequence[Callable[..., Any]]) -> Model:
        """Return the model of this shard alone."""
        return whole.subset(self.variables, self.factors.tolist(), self.structure.scopes, emissions)


class ReadyShard(NamedTuple):
    """A shard with its parameters, ready to run on a worker."""

    shard: Shard
    engine: Engine
    core: Engine


def make_ready(shard: Shard, model: Model, make_engine: Callable[..., Engine]) -> ReadyShard:
    """Make the engine of a shard, and that of its core alone, which has no factors."""

    def engine_of(model: Model, structure: Structure) -> Engine:
        return make_engine(model, Emissions(model), planner_of(structure)).laid_out()

    core_chains = model.chains.subset(np.arange(len(shard.core.sizes)))
    core_model = Model(core_chains, [], (), [])
    return ReadyShard(shard, engine_of(model, shard.structure), engine_of(core_model, shard.core))


def make_shards(structure: Structure, cut: Cut) -> list[Shard]:
    """Describe each shard of a cut, and what it needs of the others."""
    # Successive calls mostly make the same cut. Its arrays become bytes, to be a key of the cache.
    cores = tuple(core.astype(np.intp).tobytes() for core in cut.cores)
    halos = tuple(halo.astype(np.intp).tobytes() for halo in cut.halos)
    return _linked_shards(planner_of(structure), cores, halos)


@lru_cache(maxsize=2)
def _linked_shards(
    planner: Planner, cores: tuple[bytes, ...], halos: tuple[bytes, ...]
) -> list[Shard]:
    structure = planner.structure
    shards = []
    core_cells = []
    halo_cells = []
    for packed_core, packed_halo in zip(cores, halos, strict=True):
        core = np.frombuffer(packed_core, np.intp)
        halo = np.frombuffer(packed_halo, np.intp)
        shard = _shard(structure, core, halo)
        cells = cells_of(structure, shard.blocks)
        shards.append(shard)
        core_cells.append(cells[: shard.core.cell_starts[-1]])
        halo_cells.append(cells[shard.core.cell_starts[-1] :])

    owner_of = np.empty(structure.cell_starts[-1], int)
    for number, cells in enumerate(core_cells):
        owner_of[cells] = number
    in_a_halo = np.zeros(structure.cell_starts[-1], bool)
    in_a_halo[np.concatenate(halo_cells)] = True
    borders = [np.flatnonzero(in_a_halo[cells]) for cells in core_cells]

    for number, cells in enumerate(halo_cells):
        links = []
        for owner in np.unique(owner_of[cells]).tolist():
            in_halo = np.flatnonzero(owner_of[cells] == owner)
            in_border = core_cells[owner][borders[owner]].searchsorted(cells[in_halo])
            links.append(HaloLink(owner, in_border, len(core_cells[number]) + in_halo))
        shards[number] = replace(shards[number], border=borders[number], links=tuple(links))
    return shards


def cells_of(structure: Structure, blocks: np.ndarray) -> np.ndarray:
    """Return where some blocks lie in a row of beliefs."""
    return runs(structure.cell_starts[blocks], np.diff(structure.cell_starts)[blocks])


def _shard(whole: Structure, core: np.ndarray, halo: np.ndarray) -> Shard:
    """Return a shard, as yet without its border and its links."""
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
    core_blocks = structure.blocks[: len(core)]
    core_sizes = structure.sizes[: sum(map(len, core_blocks))]
    home_ranks = np.array(whole.home_rank, dtype=int)[factors]
    return Shard(
        blocks=blocks,
        variables=np.array(variables),
        factors=np.array(factors, dtype=int),
        structure=structure,
        core=Structure(core_sizes, (), (), core_blocks),
        owned=np.isin(home_ranks, ranks[: len(core)]),
        border=np.arange(0),
    )
