"""Run the steps of an engine on arrays of beliefs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..compiler import direct
from ..compiler.steps import Binding, Channel, Direction, Step
from ..compiler.threads import Threads, can_compile
from ..runtime.coding import decode_all
from ..runtime.limits import require_memory
from .engine import Engine
from .graph import Backward
from .summaries import IndependentLaws, Marginals, Predict

MOST_MOVES = 1 << 20
"""Transitions that differ from row to row are made about this many cells at a time."""

_PAGE = 512
"""The floats in the smallest page of memory."""

_PREDICT = Predict()


class Runner:
    """The steps that need no data. Beliefs are stored rows (T, cells), as in `runtime.coding`.

    `drivers` are `Observations.drivers`, whose row t sets the move from belief t to the next.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.constants = engine.constants
        self.threads = Threads(engine.workers)

    def run(self, step: Step, bindings: Mapping[Channel, Binding], times: range) -> int | None:
        """Run a step at each time. Return the first time whose data is impossible, if any."""
        bindings = {**self.constants, **bindings}
        if not can_compile():
            return direct.run(self.engine.structure, step, bindings, times)
        program = self.engine.planner.program(step)
        # Only in a forward pass does a block wait for its neighbours at each row.
        coupled = step.direction == Direction.FORWARD
        return self.threads.run(program, bindings, times, coupled)

    def new_beliefs(self, rows: int, copies: int = 1) -> np.ndarray:
        """Return room for X_0 and `rows` more beliefs, if that many `copies` fit in memory."""
        structure = self.engine.structure
        marginals = 0 if structure.is_flat else len(structure.sizes) * max(structure.sizes)
        require_memory(
            (rows + 1) * (copies * self.engine.cells + marginals),
            f"The result for {rows:,} rows",
            "Use fewer rows at a time, or smaller blocks.",
        )
        beliefs = np.empty((rows + 1, self.engine.cells))
        # The system maps a page when it is first written. During a pass, every thread would wait
        # while one had that done.
        pages = beliefs.ravel()[::_PAGE]
        self.threads.divide(lambda part: pages[part].fill(0.0), len(pages), _PAGE)
        beliefs[0] = self.engine.initial()
        return beliefs

    def predict(self, beliefs: np.ndarray, drivers: np.ndarray | None) -> np.ndarray:
        """Return each belief moved one row on."""
        moved = np.empty(beliefs.shape)
        bindings = {Channel.BELIEF: (beliefs, 0), Channel.NEXT: (moved, 0)}
        for times, moves in self._moves(range(len(beliefs)), drivers):
            self.run(_PREDICT, bindings | moves, times)
        return moved

    def drift(self, beliefs: np.ndarray, drivers: np.ndarray | None) -> None:
        """Fill in the beliefs after the first, with nothing observed."""
        bindings = {Channel.BELIEF: (beliefs, 0), Channel.NEXT: (beliefs, 1)}
        for times, moves in self._moves(range(len(beliefs) - 1), drivers):
            self.run(_PREDICT, bindings | moves, times)

    def laws(self, beliefs: np.ndarray) -> np.ndarray:
        """Return the law over every factor's table, under the product of the blocks' beliefs."""
        laws = np.empty((len(beliefs), self.engine.structure.table_starts[-1]))
        return self._each(IndependentLaws(), beliefs, Channel.LAW, laws)

    def marginals(self, beliefs: np.ndarray) -> np.ndarray:
        """Return probabilities (T, M, L). Where they can, they take the place of the beliefs."""
        structure = self.engine.structure
        sizes = structure.sizes
        marginals = beliefs
        if not structure.is_flat:
            marginals = np.zeros((len(beliefs), len(sizes) * max(sizes)))
            self._each(Marginals(), beliefs, Channel.MARGINAL, marginals)
        self.threads.divide(lambda part: decode_all(marginals[part].ravel()), *marginals.shape)
        return marginals.reshape(len(beliefs), len(sizes), -1)

    def first_laws(self, belief: np.ndarray) -> np.ndarray:
        """Return the marginals of one belief, laid out as the initial laws are."""
        laws = self.marginals(belief[None])[0]
        return laws[np.arange(laws.shape[1]) < self.engine.model.chains.sizes[:, None]]

    def backward(
        self,
        step: Step,
        beliefs: np.ndarray,
        times: range,
        drivers: np.ndarray | None,
        messages: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> None:
        """Turn filtered beliefs into smoothed ones in place, the last of `times` first.

        A step that counts the moves adds them to `counts`, which is as `tally` gives it.
        """
        bindings = {Channel.BELIEF: (beliefs, 0), Channel.LATER: (beliefs, 1)}
        if messages is not None:
            bindings[Channel.MESSAGE] = (messages, 0)
        if Channel.COUNTS not in step.extras:
            counts = None
        for part, moves in self._moves(times[::-1], drivers):
            if counts is None:
                self.run(step, bindings | moves, part)
            elif drivers is None:
                self.run(step, bindings | {Channel.COUNTS: (counts[None], 0)}, part)
            else:
                # The M-step weighs each row's moves by its covariates, so they are counted apart.
                by_row = np.zeros((len(part), len(counts)))
                self.run(step, bindings | moves | {Channel.COUNTS: (by_row, -part[-1])}, part)
                counts += self.tallied(by_row, drivers[part[-1] : part[0] + 1])

    def look_back(
        self, filtered: np.ndarray, later: np.ndarray, drivers: np.ndarray | None
    ) -> np.ndarray:
        """Return each filtered belief smoothed, given in `later` the smoothed one after it."""
        smoothed = filtered.copy()
        bindings = {Channel.BELIEF: (smoothed, 0), Channel.LATER: (later, 0)}
        for times, moves in self._moves(range(len(smoothed))[::-1], drivers):
            self.run(Backward(), bindings | moves, times)
        return smoothed

    def matrices(self, drivers: np.ndarray) -> np.ndarray:
        """Return the transitions (T, cells) of some rows."""
        return self.engine.model.chains.moves(drivers)

    def tallied(self, counts: np.ndarray, drivers: np.ndarray) -> np.ndarray:
        """Return what the M-step needs of their expected moves (T, cells)."""
        return self.engine.model.chains.statistics(counts, drivers)

    def _moves(
        self, times: range, drivers: np.ndarray | None
    ) -> Iterator[tuple[range, dict[Channel, Binding]]]:
        """Yield some of the times in turn, with their transitions if those vary."""
        if drivers is None:
            yield times, {}
            return
        variables = self.engine.model.chains
        length = max(MOST_MOVES // variables.layout.cells, 1)
        for at in range(0, len(times), length):
            part = times[at : at + length]
            low = min(part[0], part[-1])
            matrices = self.matrices(drivers[low : low + len(part)])
            yield part, {Channel.TRANSITION: (matrices, -low)}

    def _each(
        self, step: Step, beliefs: np.ndarray, channel: Channel, out: np.ndarray
    ) -> np.ndarray:
        self.run(step, {Channel.BELIEF: (beliefs, 0), channel: (out, 0)}, range(len(beliefs)))
        return out
