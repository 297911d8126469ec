"""The methods that correct each block from its neighbourhood: "graph", "refined" and "exact"."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..data.observations import Observations
from ..errors import ModelError
from ..graphs.structure import Structure
from ..progress import Advance
from ..tensors.steps import Step
from .graph import Forward
from .method import Collect, Expectations, Method
from .passes import Passes
from .paths import best_path, improved
from .posterior import Posterior
from .problem import Problem
from .refined import schedule


class Refined(Method):
    """The Graph Smoother, repeated with backward messages."""

    name = "refined"
    decodes = True
    usual_sweeps: ClassVar[int] = 3
    """Refinement gains little after this, and sticky chains begin to drift."""

    def schedule(self, problem: Problem, learning: bool = False) -> list[Step]:
        """Return the passes that smooth a sequence, in this process or on a cluster."""
        return schedule(problem.radius, self.sweeps or self.usual_sweeps, learning)

    def progress(self, rows: int, smoothed: bool) -> tuple[int, str]:
        return rows * (2 * (self.sweeps or self.usual_sweeps) if smoothed else 1), "row"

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

    def expect(self, problem: Problem, rows: Observations, collect: Collect) -> Expectations:
        passes = Passes(problem, rows, collect=collect)
        beliefs = passes.run_all(self.schedule(problem, learning=True))
        return Expectations(passes.likelihood.total(), passes.first_laws(beliefs[0]), passes.counts)

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        passes = Passes(problem, rows, advance)
        return improved(passes, best_path(problem, passes.evidence(self.schedule(problem))))

    def _evidence(self, problem: Problem, rows: Observations) -> np.ndarray:
        return Passes(problem, rows).evidence(self.schedule(problem))


class Graph(Refined):
    """The Graph Filter and Smoother, which is the first sweep of refinement."""

    name = "graph"
    filters = True
    usual_sweeps = 1

    def arrange(self, structure: Structure, radius: int) -> tuple[Structure, int]:
        if self.sweeps is not None:
            raise ModelError(f"Method {self.name!r} makes one sweep, so it takes no `sweeps`.")
        return structure, radius


class Exact(Graph):
    """The Graph Filter and Smoother with one block for each connected component."""

    name = "exact"

    def arrange(self, structure: Structure, radius: int) -> tuple[Structure, int]:
        singles = tuple(zip(range(len(structure.sizes))))
        return super().arrange(replace(structure, blocks=singles).joined(), 0)

    def over_budget(self, fault: str) -> str:
        return (
            f"With exact inference {fault}. No radius changes that: use method='graph', whose cost "
            "grows only linearly with the number of chains, or raise `budget`."
        )

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        return best_path(problem, Passes(problem, rows, advance).evidence(self.schedule(problem)))
