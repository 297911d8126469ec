"""A better answer than that of the settings under test, and how far it can be trusted.

Each connected component gets exact inference if it is small, a wider beam if "auto" would give it a
beam, and otherwise refinement under shifted partitions into larger blocks.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..emissions.emission_set import EmissionSet
from ..errors import TooExpensiveError
from ..graphs.model import Model
from ..graphs.overlapping import shifted_partitions
from ..graphs.structure import Structure
from ..methods.automatic import suited_to_a_beam
from ..methods.beam.component import WIDTH
from ..methods.beam.component import cost as beam_cost
from ..methods.catalogue import structure_of
from ..methods.engine import Engine
from .runs import Settings, parts_of, smoothed
from .sampling import Piece, Window, cut, is_dense

_EXACT_CELLS = 300_000
"""The joint states of all the components that are done exactly: 18 chains of two, and a little."""

_WIDER, _LARGER = 4, 16
"""A beam's width, and the joint states of a block, as multiples of those under test."""

_DENSE_CELLS, _USUAL_CELLS = 256, 1024
"""Blocks of at least so many joint states are tried first: in a dense model, and in any other."""
_MOST_CELLS = 1 << 14
"""The joint states of the largest block that is ever tried."""
_PARTITIONS = 3
_SMALL_MODEL = 40
"""A model of up to this many variables gets the largest blocks, whatever is under test."""

_BLOCK_BUDGETS = (2e7, 1e9)
"""Multiply-adds per row for one partition. The second serves where nothing fits the first."""

_SWEEPS_TIME, _BEAM_TIME = 3, 3
"""The time that refinement and a beam take for a multiply-add, against exact inference."""


class Source(NamedTuple):
    """The reference for some components.

    Attributes
    ----------
    kind : "exact", "beam" or "blocks".
    engines : one, or for "blocks" one for each partition.
    ranks : (partitions, M) for each variable, the engines from the best placed to the worst.
    work : about the time for a row, in multiply-adds of exact inference.
    cells : the numbers that a row holds.
    stronger : whether it is clearly more accurate, by its design, than the settings under test.
    """

    kind: str
    piece: Piece
    engines: list[Engine]
    ranks: np.ndarray
    words: str
    work: float
    cells: int
    stronger: bool = True


class Reference(NamedTuple):
    """The best marginals (T, M, L) that were found.

    Attributes
    ----------
    second : the marginals from the partition in which each variable lies second deepest.
    pruned : (T,) the largest share of the weight that a beam dropped in each row.
    """

    marginals: np.ndarray
    second: np.ndarray
    pruned: np.ndarray
    seconds: float


def sources_for(tested: Engine) -> list[Source]:
    """Plan the reference for an engine. The engine's own budget plays no part."""
    model, workers = tested.model, tested.workers
    structure = structure_of(model, tested.emissions, None)
    sources, rest = [], set(range(len(structure.sizes)))

    def take(source: Source) -> None:
        sources.append(source)
        rest.difference_update(source.piece.variables.tolist())

    if small := _small_components(structure):
        with suppress(TooExpensiveError):
            take(_exact(cut(model, structure, small), workers))
    if beams := rest.intersection(suited_to_a_beam(tested)):
        take(_beam(cut(model, structure, list(beams)), tested))
    if rest:
        piece = cut(model, structure, list(rest))
        take(_blocks(piece, tested) or _beam(piece, tested))
    return sources


def reference_of(
    sources: Sequence[Source], model: Model, rows: Observations, windows: Sequence[Window]
) -> Reference:
    """Run the sources, and put their answers together."""
    count = sum(window.scored.stop - window.scored.start for window in windows)
    ranked = np.zeros((2, count, len(model.variables.names), model.variables.sizes.max()))
    pruned, seconds = np.zeros(count), 0.0
    for source in sources:
        own = rows.columns(source.piece.factors)
        answers = [smoothed(engine, own, windows) for engine in source.engines]
        found = np.stack([answer.marginals for answer in answers])
        chosen = np.take_along_axis(found, source.ranks[:2, None, :, None], axis=0)
        ranked[:, :, source.piece.variables, : found.shape[-1]] = chosen
        pruned = np.maximum(pruned, answers[0].pruned)
        seconds += sum(answer.seconds for answer in answers)
    return Reference(ranked[0], ranked[1], pruned, seconds)


def _cells(sizes: Sequence[int], variables: Sequence[int]) -> int:
    return math.prod(sizes[variable] for variable in variables)


def _small_components(structure: Structure) -> list[int]:
    """Return the variables of the smallest components, as many as exact inference can hold."""
    # Among many other chains, one costly component would take rows from all the rest.
    members, spare = [], _EXACT_CELLS // (1 if len(structure.sizes) <= _SMALL_MODEL else 16)
    for component in sorted(structure.components, key=lambda own: _cells(structure.sizes, own)):
        if (spare := spare - _cells(structure.sizes, component)) >= 0:
            members += component
    return members


def _only(piece: Piece) -> np.ndarray:
    """Return the `ranks` of a source that has one engine."""
    return np.zeros((1, len(piece.variables)), dtype=int)


def _exact(piece: Piece, workers: int) -> Source:
    engine = Settings("exact").engine(piece.model, workers)
    words = "exact inference"
    return Source("exact", piece, [engine], _only(piece), words, engine.cost, engine.cells)


def _beam(piece: Piece, tested: Engine) -> Source:
    width = _WIDER * max([WIDTH, *(part.width or 0 for part in parts_of(tested))])
    engine = Settings("beam", budget=math.inf, width=width).engine(piece.model, tested.workers)
    sizes = piece.model.variables.sizes.tolist()
    work, cells = _BEAM_TIME * beam_cost(sizes, width), width * (len(sizes) // 8 + 3)
    return Source("beam", piece, [engine], _only(piece), f"a beam of width {width:,}", work, cells)


def _blocks(piece: Piece, tested: Engine) -> Source | None:
    """Return the largest overlapping blocks that are affordable, if any are."""
    structure = structure_of(piece.model, EmissionSet(piece.model), None)
    held = _largest_block(tested)
    small = len(structure.sizes) <= _SMALL_MODEL
    dense = is_dense(structure)
    least = _DENSE_CELLS if dense else _USUAL_CELLS
    most = _MOST_CELLS if small else min(max(_LARGER * held, least), _MOST_CELLS)
    sizes = [cells for step in range(8) if (cells := most // 4**step)]
    radius = max(tested.radius, 1)
    larger = [cells for cells in sizes if cells >= 4 * held]
    trials = [(cells, radius, budget) for budget in _BLOCK_BUDGETS for cells in larger]
    trials += [(cells, near, _BLOCK_BUDGETS[-1]) for near in (1, 0) for cells in sizes]
    count = 2 if dense else _PARTITIONS
    for cells, near, budget in dict.fromkeys(trials):
        found = dict(islice(shifted_partitions(structure, cells), count))
        try:
            engines = [
                Settings("refined", near, blocks, budget).engine(piece.model, tested.workers)
                for blocks in found
            ]
        except TooExpensiveError:
            continue
        largest = max(len(block) for blocks in found for block in blocks)
        return Source(
            "blocks",
            piece,
            engines,
            np.argsort(list(found.values()), axis=0, kind="stable"),
            f"refinement with overlapping blocks of up to {largest} chains at radius {near}",
            _SWEEPS_TIME * sum(engine.cost for engine in engines),
            3 * max(engine.cells for engine in engines),
            stronger=cells in larger and near == radius,
        )
    return None


def _largest_block(engine: Engine) -> int:
    """Return the joint states of the largest block that is less than its whole component."""
    sizes = engine.structure.sizes
    blocks = [
        part.variables[list(block)].tolist()
        for part in parts_of(engine)
        if part.method == "refined"
        for block in part.blocks
    ]
    return max(_cells(sizes, block) for block in [*blocks, *engine.structure.blocks])
