"""The passes over one sequence of observations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.steps import Binding, Channel, Direction, Step
from ..data.observations import Observations
from ..runtime.coding import IMPOSSIBLE, add_logarithms, finite_logarithms, logarithms
from ..runtime.limits import require_memory
from ..runtime.progress import Advance, report
from .engine import Engine
from .graph import Forward
from .impossible import explain
from .known_states import allowed_states, known_indices
from .likelihood_tables import Chunk, Tables, backward_spans
from .runner import Runner
from .statistics import Statistics


class Likelihood:
    """The log-likelihood of the approximate filter, as a term for each block and each factor.

    By the chain rule it is the sum over blocks, in breadth-first order, of the density of a
    block's own factors given the earlier factors in its neighbourhood.
    """

    def __init__(self, engine: Engine) -> None:
        structure = engine.structure
        self.blocks = np.zeros(len(structure.blocks))
        self.factors = np.zeros(len(structure.scopes))

    def total(self) -> float:
        """Return the sum of the terms."""
        return float(np.add.reduce(self.blocks) + np.add.reduce(self.factors))

    def add(self, chunk: Chunk, with_own: np.ndarray, without: np.ndarray) -> None:
        """Take in a chunk, given its normalisers with and without each block's own factors."""
        count = len(chunk.times)
        blocks = len(self.blocks)
        scratch = np.empty(blocks)
        logs = np.zeros(blocks)
        earlier = np.zeros(blocks)
        add_logarithms(with_own[:count], scratch, logs)
        add_logarithms(without[:count], scratch, earlier)
        self.blocks += logs - earlier
        self.factors += np.add.reduce(chunk.peaks)


class Passes(Runner):
    """Run steps over one sequence. Row 0 of the beliefs is the time before its first row.

    Attributes
    ----------
    likelihood, sums : what the steps have added up so far: the likelihood, and the statistics of
        each family of emissions.
    """

    def __init__(
        self,
        engine: Engine,
        rows: Observations,
        advance: Advance = report,
    ) -> None:
        super().__init__(engine)
        self.rows = rows
        self.advance = advance
        self.sums: list[np.ndarray] = []
        self.tables = Tables(engine, rows, self.threads)
        self.likelihood = Likelihood(engine)

    @cached_property
    def counts(self) -> np.ndarray:
        """The expected transitions that the steps have added up so far."""
        return self.engine.model.chains.zero_statistics()

    def filter(self) -> np.ndarray:
        """Return the filtered beliefs."""
        return self.run_all([Forward(self.engine.radius)])

    def run_all(self, steps: Sequence[Step]) -> np.ndarray:
        """Make a pass with each step in turn, and return the beliefs."""
        beliefs = self.new_beliefs(len(self.rows))
        messages = None
        if any(Channel.MESSAGE in step.extras for step in steps):
            messages = self.new_beliefs(len(self.rows), copies=2)
            messages[-1] = 1.0
        for number, step in enumerate(steps):
            if step.direction == Direction.FORWARD:
                if number:
                    # A backward pass has smoothed it.
                    beliefs[0] = self.engine.initial()
                self.forward(step, beliefs, messages)
            elif step.direction == Direction.BACKWARD:
                spans = self.tables.spans
                if len(spans) > 1:
                    spans = backward_spans(self.engine, step, len(self.rows))
                for times in reversed(spans):
                    self.backward(step, beliefs, times, self.rows.drivers, messages, self.counts)
                    self.advance(len(times))
            else:
                self.collect_laws(beliefs)
        return beliefs

    def evidence(self, smoother: Sequence[Step]) -> np.ndarray:
        """Return the logarithm of what each row multiplies a block's prediction by (T, cells).

        That is in a smoother's last forward pass. The first row includes its prediction.
        """
        beliefs = self.run_all(smoother[:-1])
        later = self.rows.rows(slice(1, None)).drivers
        logs = logarithms(beliefs[1:])
        predicted = logarithms(self.predict(beliefs[1:-1], later))
        logs[1:] -= np.where(predicted > -np.inf, predicted, 0.0)
        return np.maximum(logs, IMPOSSIBLE, out=logs)

    def log_tables(self) -> tuple[np.ndarray, float]:
        """Return every row's tables as finite logarithms of at most 0, and the total taken off."""
        rows = len(self.rows)
        cells = int(self.engine.structure.table_starts[-1])
        require_memory(rows * cells, f"The tables of {rows:,} rows", "Use fewer rows at a time.")
        tables = np.empty((rows, cells))
        peaks = 0.0
        for chunk in self.tables:
            tables[chunk.times] = finite_logarithms(chunk.tables)
            peaks += float(chunk.peaks.sum())
        return tables, peaks

    def collect_laws(self, beliefs: np.ndarray) -> None:
        """Add up the emissions' statistics under the product of the blocks' beliefs."""
        for times in self.tables.spans:
            part = slice(times.start, times.stop)
            self._add_statistics(self.rows.rows(part), self.laws(beliefs[1:][part]))

    def forward(self, step: Any, beliefs: np.ndarray, messages: np.ndarray | None = None) -> None:
        """Fill in the beliefs after the first, by a `Forward` or a `RefinedForward` step.

        The rows wrap around, so a single row will do where only the last belief is wanted.
        """
        extras = step.extras
        scored = Channel.NORMALISER in extras
        with_laws = Channel.LAW in extras
        variables = self.engine.model.chains
        if self.rows.known is not None:
            step = replace(step, known=True)
        # The two rows take turns as this row's prediction and the next row's.
        predictions = np.empty((2, beliefs.shape[1]))
        bindings: dict[Channel, Binding] = {
            Channel.PREDICTION: (predictions, 0),
            Channel.NEXT: (predictions, 1),
            Channel.BELIEF: (beliefs, 1),
        }
        if messages is not None:
            bindings[Channel.MESSAGE] = (messages, 1)
        length = len(self.tables.spans[0])
        if scored:
            normalisers = np.empty((2, length, len(self.likelihood.blocks)))
            normalisers.fill(1.0)
            with_own = normalisers[0]
            without = normalisers[1]
        if with_laws:
            laws = np.empty((length, self.engine.structure.table_starts[-1]))
        for chunk in self.tables:
            start = chunk.times.start
            shift = -start  # The chunk's arrays begin at its first row.
            drivers = chunk.rows.drivers
            if start == 0 or drivers is not None:
                predictions[:] = self.predict(beliefs[start % len(beliefs)][None], drivers)
            if drivers is not None:
                # A step predicts the next row. The chunk's last does so by a wrong matrix, and the
                # next chunk begins by doing it again.
                bindings[Channel.TRANSITION] = (self.matrices(drivers), shift + 1)
            known = known_indices(variables, chunk.rows)
            if known is not None:
                possible = self.engine.structure.independent(allowed_states(variables, known))
                bindings[Channel.POSSIBLE] = (possible, shift)
            bindings[Channel.TABLE] = (chunk.tables, shift)
            if with_laws:
                bindings[Channel.LAW] = (laws, shift)
            if scored:
                bindings[Channel.NORMALISER] = (with_own, shift)
                bindings[Channel.EARLIER_NORMALISER] = (without, shift)
            failed = self.run(step, bindings, chunk.times)
            if failed is not None:
                raise explain(self, step, bindings, self.rows, failed)
            if scored:
                self.likelihood.add(chunk, with_own, without)
            if with_laws:
                self._add_statistics(chunk.rows, laws[: len(chunk.times)])
            self.advance(len(chunk.times))

    def _add_statistics(self, rows: Observations, laws: np.ndarray) -> None:
        sums = self.engine.emissions.sufficient_statistics(rows, laws)
        self.sums = list(map(np.add, self.sums, sums)) if self.sums else sums

    def statistics(
        self, log_likelihood: float, first: np.ndarray, counts: np.ndarray
    ) -> Statistics:
        """Return the result of an E-step, given the smoothed belief about X_0."""
        return Statistics(log_likelihood, self.first_laws(first), counts, self.sums)
