"""The E-step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..methods.passes import Likelihood, Passes
from ..methods.problem import VARIATIONAL, Problem
from ..methods.variational import variational


@dataclass
class Statistics:
    """All that the M-step needs of the data. Those of independent sequences add up.

    Attributes
    ----------
    initial, transition : expected counts, laid out as the parameters are in `Variables`.
    emissions : for each batch of the bank, an entry per factor.
    """

    log_likelihood: float
    initial: np.ndarray
    transition: np.ndarray
    emissions: list[np.ndarray]

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.log_likelihood + other.log_likelihood,
            self.initial + other.initial,
            self.transition + other.transition,
            [mine + theirs for mine, theirs in zip(self.emissions, other.emissions, strict=True)],
        )


def expect(problem: Problem, rows: Observations) -> Statistics:
    """Smooth a sequence, and return its expected statistics."""
    variables, batches = problem.model.variables, problem.bank.batches
    emissions: list[np.ndarray] = []

    def collect(part: Observations, laws: np.ndarray) -> None:
        found = [batch.statistics(part, laws) for batch in batches]
        emissions[:] = map(np.add, emissions, found) if emissions else found

    passes = Passes(problem, rows)
    if problem.method in VARIATIONAL:
        beliefs, _, counts, value = variational(problem, rows)
        passes.collect_laws(beliefs, collect)
    else:
        likelihood, counts = Likelihood(problem), np.zeros(len(variables.transition))
        beliefs = passes.smooth(likelihood, counts, collect)
        value = likelihood.total()
    return Statistics(value, passes.first_laws(beliefs[0]), counts, emissions)
