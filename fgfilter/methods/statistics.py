"""The result of an E-step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..emissions.emission_set import EmissionSet


@dataclass
class Statistics:
    """All that the M-step needs of the data. Those of independent sequences add up.

    Attributes
    ----------
    initial : the expected states of X_0, laid out as in `Chains`.
    transition : what `Chains.statistics` gives.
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


def gather_statistics(
    emissions: EmissionSet, parts: Iterable[tuple[np.ndarray, np.ndarray]]
) -> list[np.ndarray]:
    """Return each batch's statistics, from pairs of some factors of one batch and their entries."""
    batch_of, found = np.empty(len(emissions.factors), dtype=int), dict[int, np.ndarray]()
    for number, batch in enumerate(emissions.batches):
        batch_of[batch.factors] = number
    for factors, sums in parts:
        if len(factors):
            members = emissions.batches[number := batch_of[factors[0]]].factors
            if number not in found:
                found[number] = np.empty((len(members), *sums.shape[1:]), sums.dtype)
            found[number][members.searchsorted(factors)] = sums
    return [found[number] for number in range(len(found))]
