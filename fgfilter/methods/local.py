"""The methods that correct each block from its neighbourhood: "graph", "refined" and "exact"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..compiler.steps import Step
from ..data.observations import Observations
from ..errors import listing, warn
from ..graphs.structure import single_blocks
from ..runtime.progress import Advance, silent
from .beliefs import cells_of_block, joint_law
from .budget import planned
from .engine import Problem
from .graph import Backward, Forward
from .joined import JoinedPasses
from .method import JointLaw, Method, Predictions, Statistics
from .passes import Passes
from .paths import best_path, improved
from .posterior import Posterior
from .predictions import BlockPredictions
from .refined import schedule
from .runner import Runner

_SLOW_TABLE = 1_000_000
"""The cells of a table that takes some milliseconds to fill, at every row."""


class Refined(Method):
    """The Graph Smoother, repeated with backward messages."""

    name = "refined"
    decodes = True
    usual_sweeps: ClassVar[int] = 3
    """Refinement gains little after this, and sticky chains begin to drift."""

    @property
    def _sweeps(self) -> int:
        return self.sweeps or self.usual_sweeps

    def joins(self) -> bool:
        return True

    def prepare(self, problem: Problem, budget: float) -> Problem:
        if self._sweeps > 1 and problem.structure.is_separate:
            # `schedule` will make one sweep, which `progress` must know.
            problem = replace(problem, method=replace(self, sweeps=1))
        return planned(problem, problem.structure, problem.radius, budget)

    def warn(self, problem: Problem) -> None:
        structure = problem.structure
        if max(map(len, structure.scopes), default=0) < 3:
            return
        for factor, scope in enumerate(structure.scopes):
            alone = len(scope) >= 3 and all(len(structure.touching[v]) == 1 for v in scope)
            if alone and len({structure.block_of[variable] for variable in scope}) > 1:
                cells = problem.planner.plan(Forward(problem.radius)).largest_table
                slow = f" It is also slow, with a table of {cells:,} cells at every row."
                warn(
                    f"The {len(scope)} chains of factor {listing([problem.model.factors[factor]])} "
                    f"are seen through it alone, so no radius makes method {self.name!r} more "
                    f"accurate there, and it can be far off.{slow * (cells > _SLOW_TABLE)} Use "
                    "method='auto', or measure the error with fg.diagnose."
                )
                return

    def describe(self, problem: Problem) -> str:
        return f"{self.name} at radius {problem.radius}"

    def schedule(self, problem: Problem, learning: bool = False) -> list[Step]:
        """Return the passes that smooth a sequence, in this process or on a cluster."""
        # Blocks that share no factor have nothing to tell each other in a further sweep.
        sweeps = 1 if problem.structure.is_separate else self._sweeps
        return schedule(problem.radius, sweeps, learning)

    def progress(self, rows: int, smoothed: bool) -> tuple[int, str]:
        return rows * (2 * self._sweeps if smoothed else 1), "row"

    def infer(
        self, problem: Problem, rows: Observations, smoothed: bool, advance: Advance
    ) -> Posterior:
        steps = self.schedule(problem) if smoothed else [Forward(problem.radius)]
        return self.posterior(
            problem, rows, Passes(problem, rows, advance).run_all(steps), smoothed
        )

    def posterior(
        self, problem: Problem, rows: Observations, beliefs: np.ndarray, smoothed: bool
    ) -> Posterior:
        """Return the result with these beliefs, which works out the rest when it is asked for."""
        evidence = partial(self._evidence, problem, rows) if smoothed else None
        return Posterior(
            problem, rows, beliefs, partial(self.log_likelihood, problem, rows), evidence
        )

    def log_likelihood(self, problem: Problem, rows: Observations) -> float:
        passes = Passes(problem, rows)
        passes.forward(Forward(problem.radius, likelihood=True), problem.initial()[None])
        return passes.likelihood.total()

    def expect(self, problem: Problem, rows: Observations) -> Statistics:
        passes = (Passes if rows.restarts is None else JoinedPasses)(problem, rows)
        beliefs = passes.run_all(self.schedule(problem, learning=True))
        return passes.statistics(passes.likelihood.total(), beliefs[0], passes.counts)

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        passes = Passes(problem, rows, advance)
        return improved(passes, self._best_path(passes))

    def _best_path(self, passes: Passes) -> np.ndarray:
        """Return each block's Viterbi path. That search takes the place of the last pass."""
        problem, rows = passes.problem, passes.rows
        path = best_path(problem, rows, passes.evidence(self.schedule(problem)))
        passes.advance(len(rows))
        return path

    # A filter's state holds the belief before the rows that it recalls, then one for each of them.

    def start(self, problem: Problem, joint: JointLaw | None = None) -> np.ndarray:
        if joint is None:
            return problem.initial()[None]
        return np.concatenate([joint(block).ravel() for block in problem.structure.blocks])[None]

    def advance(
        self,
        problem: Problem,
        state: np.ndarray,
        rows: Observations,
        keep: int,
        advance: Advance = silent,
    ) -> tuple[np.ndarray, float]:
        passes = Passes(problem, rows, advance)
        beliefs = np.repeat(state[-1:], len(rows) + 1 if keep else 1, axis=0)
        passes.forward(Forward(problem.radius, likelihood=keep > 0), beliefs)
        return np.concatenate([state[:-1], beliefs])[-keep - 1 :], passes.likelihood.total()

    def recent(
        self,
        problem: Problem,
        state: np.ndarray,
        rows: Observations,
        count: int,
        smoothed: bool,
        log_likelihood: float,
    ) -> Posterior:
        beliefs = state.copy()
        if smoothed:
            Runner(problem).backward(Backward(), beliefs, range(len(beliefs) - 1), rows.drivers)
        return Posterior(
            problem, rows.rows(slice(count)), beliefs[: count + 1].copy(), log_likelihood
        )

    def joint(self, problem: Problem, state: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        beliefs = partial(cells_of_block, problem.structure, state[-1:])
        return joint_law(problem.structure, beliefs, variables)[0]

    def ahead(self, problem: Problem, state: np.ndarray, rows: Observations) -> Predictions:
        runner = Runner(problem)
        beliefs = runner.new_beliefs(len(rows))
        beliefs[0] = state[-1]
        runner.drift(beliefs, rows.drivers)
        return BlockPredictions(problem, rows, beliefs[1:])

    def predict(
        self,
        problem: Problem,
        rows: Observations,
        targets: Observations,
        horizon: int,
        advance: Advance,
    ) -> Predictions:
        passes = Passes(problem, rows, advance)
        beliefs = passes.filter()[:-horizon][-len(targets) :]
        for ahead in range(horizon):
            first = len(rows) - len(beliefs) - horizon + ahead + 1
            beliefs = passes.predict(beliefs, rows.rows(slice(first, None)).drivers)
        return BlockPredictions(problem, targets, beliefs)

    def store(self, problem: Problem, state: np.ndarray) -> Any:
        return {"blocks": problem.structure.blocks, "beliefs": state}

    def restore(self, problem: Problem, stored: Any) -> np.ndarray:
        blocks, beliefs = tuple(stored["blocks"]), stored["beliefs"]
        if blocks == problem.structure.blocks:
            return beliefs
        ends = np.cumsum([problem.model.variables.sizes[list(block)].prod() for block in blocks])
        columns = dict(zip(blocks, np.split(beliefs, ends[:-1], axis=1), strict=True))
        return np.concatenate([columns[block] for block in problem.structure.blocks], axis=1)

    def _evidence(self, problem: Problem, rows: Observations) -> np.ndarray:
        return Passes(problem, rows).evidence(self.schedule(problem))


class Graph(Refined):
    """The Graph Filter and Smoother, which is the first sweep of refinement."""

    name = "graph"
    filters = True
    usual_sweeps = 1

    def prepare(self, problem: Problem, budget: float) -> Problem:
        self._refuse_sweeps()
        return super().prepare(problem, budget)


class Exact(Graph):
    """The Graph Filter and Smoother with one block for each connected component."""

    name = "exact"

    def prepare(self, problem: Problem, budget: float) -> Problem:
        self._refuse_sweeps()
        singles = replace(problem.structure, blocks=single_blocks(len(problem.structure.sizes)))
        refusal = (
            "With exact inference {}. No radius changes that: use method='graph', whose cost "
            "grows only linearly with the number of chains, or method='auto', or raise `budget`."
        )
        return planned(problem, singles.joined(), 0, budget, refusal)

    def describe(self, problem: Problem) -> str:
        return self.name

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        return self._best_path(Passes(problem, rows, advance))
