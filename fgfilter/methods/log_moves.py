"""The logarithms of each row's transitions, for the kernels that take a block through all rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations
from ..runtime.coding import finite_logarithms
from .engine import Engine
from .flat_structure import FlatStructure, flatten
from .known_states import allowed_moves, allowed_states, known_indices
from .runner import MOST_MOVES, Runner


class Group(NamedTuple):
    """Some consecutive blocks, and the moves of their variables.

    Attributes
    ----------
    flat : the whole structure, whose `transition_starts` place these variables in `moves`.
    moves : (T, cells), or (1, cells) if the rows are alike. No move leads away from a known state.
    cells : where those cells lie among the whole model's.
    """

    blocks: range
    flat: FlatStructure
    moves: np.ndarray
    variables: Chains
    cells: np.ndarray | slice


class LogMoves:
    """Iterating gives groups of blocks, few enough at a time for their moves to stay small."""

    def __init__(self, engine: Engine, rows: Observations) -> None:
        self._engine = engine
        self._rows = rows
        self.flat = flatten(engine.structure)
        self._known = known_indices(engine.model.chains, rows)
        if engine.model.chains.phases is not None:
            # Such paths are found from evidence, which already rules out all but the known states.
            # Moves between phases are too many to write out for each row as well.
            self._known = None
        self._held: Group | None = None

    def first(self) -> np.ndarray:
        """Return the finite logarithms of the first row's prediction."""
        engine = self._engine
        drivers = self._rows.rows(slice(1)).drivers
        first = Runner(engine).predict(engine.initial()[None], drivers)[0]
        if self._known is not None:
            first *= engine.structure.independent(
                allowed_states(engine.model.chains, self._known[0])
            )
        return finite_logarithms(first)

    def __iter__(self) -> Iterator[Group]:
        flat = self.flat
        variables = self._engine.model.chains
        count = len(flat.block_starts) - 1
        if self._rows.drivers is None and self._known is None:
            moves = finite_logarithms(variables.moves())
            yield Group(range(count), flat, moves, variables, slice(None))
            return
        cells = np.add.reduceat(flat.sizes[flat.blocks] ** 2, flat.block_starts[:-1]).max()
        length = max(MOST_MOVES // (len(self._rows) * int(cells)), 1)
        for low in range(0, count, length):
            blocks = range(low, min(low + length, count))
            if self._held is None or self._held.blocks != blocks:
                self._held = self._group(blocks)
            yield self._held

    def _group(self, blocks: range) -> Group:
        flat = self.flat
        whole = self._engine.model.chains
        members = flat.blocks[flat.block_starts[blocks.start] : flat.block_starts[blocks.stop]]
        chains = whole.subset(members)
        starts = np.zeros_like(flat.transition_starts)
        starts[members] = np.cumsum(chains.sizes**2) - chains.sizes**2
        moves = chains.moves(self._rows.drivers)
        if self._known is not None:
            moves = moves * allowed_moves(chains, self._known[:, members])
        logs = np.ascontiguousarray(finite_logarithms(moves))
        return Group(
            blocks,
            flat._replace(transition_starts=starts),
            logs,
            chains,
            whole.layout.places(members)[1],
        )
