"""The result of an E-step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..emissions.emission_set import Emissions


@dataclass
class Statistics:
    """All that the M-step needs of the data. Those of independent sequences add up.

    Attributes
    ----------
    initial : the expected states of X_0, laid out as in `Chains`.
    transition : what `Chains.statistics` gives.
    emissions : for each family of the emissions, an entry per factor.
    links : for coupled chains, what `add_move` adds up.
    """

    log_likelihood: float
    initial: np.ndarray
    transition: np.ndarray
    emissions: list[np.ndarray]
    links: np.ndarray | None = None

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.log_likelihood + other.log_likelihood,
            self.initial + other.initial,
            self.transition + other.transition,
            [mine + theirs for mine, theirs in zip(self.emissions, other.emissions, strict=True)],
            None if self.links is None else self.links + other.links,
        )


def gather_statistics(
    emissions: Emissions, parts: Iterable[tuple[np.ndarray, np.ndarray]]
) -> list[np.ndarray]:
    """Return each family's statistics, from pairs of some of its factors and their entries."""
    family_of = np.empty(len(emissions.factors), dtype=int)
    for number, family in enumerate(emissions.families):
        family_of[family.factors] = number
    gathered: dict[int, np.ndarray] = {}
    for factors, sums in parts:
        if not len(factors):
            continue
        number = family_of[factors[0]]
        members = emissions.families[number].factors
        if number not in gathered:
            gathered[number] = np.empty((len(members), *sums.shape[1:]), sums.dtype)
        gathered[number][members.searchsorted(factors)] = sums
    return [gathered[number] for number in range(len(gathered))]
