"""The passes over one sequence of observations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..compiler.expression import Channel
from ..compiler.threads import Binding
from ..data.observations import Observations
from ..numerics.coding import IMPOSSIBLE, add_logarithms, finite_logarithms, logarithms
from ..numerics.limits import require_memory
from ..progress import Advance, silent
from ..tensors.steps import Forward
from .impossible import explain
from .likelihood_tables import Chunk, Tables
from .problem import Problem
from .runner import Runner

Collect = Callable[[Observations, np.ndarray], None]
"""Takes some rows, and the posterior law over every factor's table in each."""


class Likelihood:
    """The log-likelihood of the approximate filter, as a term for each block and each factor.

    By the chain rule it is the sum over blocks, in breadth-first order, of the density of a
    block's own factors given the earlier factors in its neighbourhood.
    """

    def __init__(self, problem: Problem) -> None:
        self.blocks = np.zeros(len(problem.structure.blocks))
        self.factors = np.zeros(len(problem.structure.scopes))

    def total(self) -> float:
        """Return the sum of the terms."""
        return float(self.blocks.sum() + self.factors.sum())

    def add(self, chunk: Chunk, normalisers: np.ndarray) -> None:
        """Take in a chunk, given its normalisers with and without each block's own factors."""
        logs = np.zeros((2, len(self.blocks)))
        for stored, totals in zip(normalisers, logs, strict=True):
            add_logarithms(stored[: len(chunk.times)], np.empty(len(totals)), totals)
        self.blocks += logs[0] - logs[1]
        self.factors += chunk.peaks.sum(axis=0)


class Passes(Runner):
    """Filter and smooth one sequence. Row 0 of the beliefs is the time before its first row."""

    def __init__(self, problem: Problem, rows: Observations, advance: Advance = silent) -> None:
        super().__init__(problem)
        self.rows, self.advance = rows, advance
        self.tables = Tables(problem, rows, self.threads)

    def filter(self, likelihood: Likelihood | None = None) -> np.ndarray:
        """Return the filtered beliefs."""
        beliefs = self.new_beliefs(len(self.rows))
        self.forward(beliefs, likelihood=likelihood)
        return beliefs

    def refine(
        self, likelihood: Likelihood | None = None, collect: Collect | None = None
    ) -> np.ndarray:
        """Return the filtered beliefs of the last sweep, whose backward pass is still to run.

        From the second sweep on, each block's neighbours enter with their backward messages, so
        that their future corrects it as well as their past. `collect` then gets each factor's
        joint posterior from the last sweep.
        """
        beliefs = self.filter(likelihood)
        sweeps = self.problem.passes
        if sweeps > 1:
            feedback = self.new_beliefs(len(self.rows), copies=2)
            feedback[-1] = 1.0
        for sweep in range(1, sweeps):
            self._backward_pass(beliefs, feedback=feedback)
            beliefs[0] = self.problem.initial()
            last = sweep == sweeps - 1
            self.forward(beliefs, feedback=feedback, collect=collect if last else None)
        return beliefs

    def smooth(
        self,
        likelihood: Likelihood | None = None,
        counts: np.ndarray | None = None,
        collect: Collect | None = None,
    ) -> np.ndarray:
        """Return the smoothed beliefs, and give what the M-step needs to those that are passed."""
        beliefs = self.refine(likelihood, collect)
        self._backward_pass(beliefs, counts=counts)
        if collect is not None and self.problem.passes == 1:
            self.collect_laws(beliefs, collect)
        return beliefs

    def evidence(self) -> np.ndarray:
        """Return the logarithm of what each row multiplies a block's prediction by (T, cells).

        The first row includes its prediction.
        """
        beliefs = self.refine()
        logs, predicted = logarithms(beliefs[1:]), logarithms(self.predict(beliefs[1:-1]))
        logs[1:] -= np.where(predicted > -np.inf, predicted, 0.0)
        return np.maximum(logs, IMPOSSIBLE, out=logs)

    def log_tables(self) -> tuple[np.ndarray, float]:
        """Return every row's tables as finite logarithms of at most 0, and the total taken off."""
        rows, cells = len(self.rows), int(self.problem.structure.table_starts[-1])
        require_memory(rows * cells, f"The tables of {rows:,} rows", "Use fewer rows at a time.")
        tables, peaks = np.empty((rows, cells)), 0.0
        for chunk in self.tables:
            tables[chunk.times] = finite_logarithms(chunk.tables)
            peaks += float(chunk.peaks.sum())
        return tables, peaks

    def collect_laws(self, beliefs: np.ndarray, collect: Collect) -> None:
        """Give `collect` each factor's law under the product of the blocks' beliefs."""
        for times in self.tables.spans:
            part = slice(times.start, times.stop)
            collect(self.rows.rows(part), self.laws(beliefs[1:][part]))

    def forward(
        self,
        beliefs: np.ndarray,
        likelihood: Likelihood | None = None,
        feedback: np.ndarray | None = None,
        collect: Collect | None = None,
    ) -> None:
        """Fill in the beliefs after the first, predicting and correcting in turn (Algorithm 2).

        The rows wrap around, so a single row will do where only the last belief is wanted.
        """
        wanted = (given is not None for given in (feedback, likelihood, collect))
        step = Forward(self.problem.radius, *wanted)
        predictions = np.repeat(self.predict(beliefs[:1]), 2, axis=0)
        bindings: dict[Channel, Binding] = {
            Channel.PREDICTION: (predictions, 0),
            Channel.NEXT: (predictions, 1),
            Channel.BELIEF: (beliefs, 1),
        }
        if feedback is not None:
            bindings[Channel.FEEDBACK] = (feedback, 1)
        length = len(self.tables.spans[0])
        normalisers = np.ones((2, length, len(likelihood.blocks) if likelihood else 1))
        laws = np.empty((length, self.problem.structure.table_starts[-1] if collect else 1))
        for chunk in self.tables:
            shift = -chunk.times.start
            bindings[Channel.TABLE] = (chunk.tables, shift)
            bindings[Channel.LAW] = (laws, shift)
            bindings[Channel.NORMALISER] = (normalisers[0], shift)
            bindings[Channel.EARLIER_NORMALISER] = (normalisers[1], shift)
            if (failed := self.run(step, bindings, chunk.times)) is not None:
                raise explain(self, step, bindings, self.rows, failed)
            if likelihood is not None:
                likelihood.add(chunk, normalisers)
            if collect is not None:
                collect(chunk.rows, laws[: len(chunk.times)])
            self.advance(len(chunk.times))

    def _backward_pass(
        self,
        beliefs: np.ndarray,
        feedback: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> None:
        for times in reversed(self.tables.spans):
            self.backward(beliefs, times, feedback, counts)
            self.advance(len(times))


def log_likelihood(problem: Problem, rows: Observations) -> float:
    """Run the filter for its log-likelihood alone."""
    likelihood = Likelihood(problem)
    Passes(problem, rows).forward(problem.initial()[None], likelihood)
    return likelihood.total()


def evidence(problem: Problem, rows: Observations) -> np.ndarray:
    """Run the smoother for each block's evidence alone."""
    return Passes(problem, rows).evidence()
