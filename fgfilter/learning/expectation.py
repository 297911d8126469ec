"""The E-step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..methods.problem import Problem


@dataclass
class Statistics:
    """All that the M-step needs of the data. Those of independent sequences add up.

    Attributes
    ----------
    initial, transition : expected counts, laid out as the parameters are in `Variables`.
    emissions : for each batch of the emissions, an entry per factor.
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
    batches = problem.emissions.batches
    emissions: list[np.ndarray] = []

    def collect(part: Observations, laws: np.ndarray) -> None:
        found = [batch.statistics(part, laws) for batch in batches]
        emissions[:] = map(np.add, emissions, found) if emissions else found

    return Statistics(*problem.method.expect(problem, rows, collect), emissions)
