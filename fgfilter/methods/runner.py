"""Run the steps of a problem on arrays of beliefs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..compiler.threads import Threads, can_compile
from ..numerics.coding import decode_all, finite_logarithms
from ..numerics.limits import require_memory
from ..tensors import direct
from ..tensors.steps import Binding, Channel, Direction, Step
from .problem import Problem
from .summaries import IndependentLaws, Marginals, Predict


class Runner:
    """The steps that need no data. Beliefs are stored rows (T, cells), as in `numerics.coding`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.threads = Threads(problem.workers)

    def run(self, step: Step, bindings: Mapping[Channel, Binding], times: range) -> int | None:
        """Run a step at each time. Return the first time whose data is impossible, if any."""
        bindings = {**self.problem.constants, **bindings}
        if not can_compile():
            return direct.run(self.problem.structure, step, bindings, times)
        program, coupled = self.problem.planner.program(step), step.direction == Direction.FORWARD
        return self.threads.run(program, bindings, times, coupled)

    def new_beliefs(self, rows: int, copies: int = 1) -> np.ndarray:
        """Return room for X_0 and `rows` more beliefs, if that many `copies` fit in memory."""
        structure = self.problem.structure
        marginals = 0 if structure.is_flat else len(structure.sizes) * max(structure.sizes)
        require_memory(
            (rows + 1) * (copies * self.problem.cells + marginals),
            f"The result for {rows:,} rows",
            "Use fewer rows at a time, or smaller blocks.",
        )
        beliefs = np.empty((rows + 1, self.problem.cells))
        beliefs[0] = self.problem.initial()
        return beliefs

    def predict(self, beliefs: np.ndarray) -> np.ndarray:
        """Return each belief moved one row on."""
        return self._each(Predict(), beliefs, Channel.NEXT, np.empty(beliefs.shape))

    def log_chains(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the finite logarithms of the first row's prediction, and of the transitions."""
        first = self.predict(self.problem.initial()[None])[0]
        return finite_logarithms(first), finite_logarithms(self.problem.model.variables.transition)

    def drift(self, beliefs: np.ndarray) -> None:
        """Fill in the beliefs after the first, with nothing observed."""
        bindings = {Channel.BELIEF: (beliefs, 0), Channel.NEXT: (beliefs, 1)}
        self.run(Predict(), bindings, range(len(beliefs) - 1))

    def laws(self, beliefs: np.ndarray) -> np.ndarray:
        """Return the law over every factor's table, under the product of the blocks' beliefs."""
        laws = np.empty((len(beliefs), self.problem.structure.table_starts[-1]))
        return self._each(IndependentLaws(), beliefs, Channel.LAW, laws)

    def marginals(self, beliefs: np.ndarray) -> np.ndarray:
        """Return probabilities (T, M, L). Where they can, they take the place of the beliefs."""
        sizes = self.problem.structure.sizes
        marginals = beliefs
        if not self.problem.structure.is_flat:
            marginals = np.zeros((len(beliefs), len(sizes) * max(sizes)))
            self._each(Marginals(), beliefs, Channel.MARGINAL, marginals)
        self.threads.divide(lambda part: decode_all(marginals[part].ravel()), *marginals.shape)
        return marginals.reshape(len(beliefs), len(sizes), -1)

    def first_laws(self, belief: np.ndarray) -> np.ndarray:
        """Return the marginals of one belief, laid out as the initial laws are."""
        laws = self.marginals(belief[None])[0]
        return laws[np.arange(laws.shape[1]) < self.problem.model.variables.sizes[:, None]]

    def backward(
        self,
        step: Step,
        beliefs: np.ndarray,
        times: range,
        messages: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> None:
        """Turn filtered beliefs into smoothed ones in place, the last of `times` first."""
        bindings = {Channel.BELIEF: (beliefs, 0), Channel.LATER: (beliefs, 1)}
        if messages is not None:
            bindings[Channel.MESSAGE] = (messages, 0)
        if counts is not None:
            bindings[Channel.COUNTS] = (counts[None], 0)
        self.run(step, bindings, times[::-1])

    def _each(
        self, step: Step, beliefs: np.ndarray, channel: Channel, out: np.ndarray
    ) -> np.ndarray:
        self.run(step, {Channel.BELIEF: (beliefs, 0), channel: (out, 0)}, range(len(beliefs)))
        return out
