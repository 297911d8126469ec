"""The methods that choose how to run each connected component: "beam" and "auto"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...data.observations import Observations
from ...errors import TooExpensiveError, listing, warn
from ...runtime.limits import amount
from ...runtime.progress import Advance, silent
from .. import trial
from ..beam import component as beam
from ..composite import Composite, CompositeBeliefs
from ..engine import Engine
from ..parts import Part
from ..statistics import Statistics
from .choice import Candidate, Choice, choose_parts, most_room, room_for
from .components import (
    Component,
    beam_cost,
    beam_parts,
    components_of,
)
from .wide import WideFactors

LARGE_DISAGREEMENT = 0.1
"""A mean gap between the marginals of two partitions at which neither can be trusted."""

NO_METHOD = "No affordable method is trustworthy"
"""How the warnings of "auto" begin."""


class Beam(Composite):
    """A beam for each connected component."""

    name = "beam"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        self._refuse_sweeps()
        components = components_of(self.structure)
        width = self.width or beam.WIDTH
        cost = beam_cost(self.structure, components, width)
        if cost > budget:
            raise TooExpensiveError(
                f"With a beam of width {width:,} a row costs {amount(cost)} multiply-adds, over "
                f"the budget of {amount(budget)}. Use a smaller `width` or method='auto', or raise "
                "`budget`."
            )
        return beam_parts(components, width)


@dataclass(frozen=True, eq=False)
class Auto(Composite):
    """For each connected component, the most accurate method that is affordable.

    `prepare` chooses from the model alone, which is all that a `Stream` has. When the data are
    known it chooses again: by their length and, for marginals, by a `trial` on them.

    Attributes
    ----------
    budget : within which it may choose again, or None once the choice is final.
    most_cells : the joint states beyond which it grows no block.
    """

    budget: float | None = None
    most_cells: float = math.inf

    name = "auto"

    def prepare(self, budget: float) -> Self:
        return replace(super().prepare(budget), budget=budget)

    def choose(self, budget: float) -> tuple[list[Part], str]:
        return choose_parts(self, budget, rows=1, most_cells=self.most_cells)

    def for_length(self, rows: int) -> Self:
        """Return the engine whose result for so many rows fits in memory."""
        if self.budget is None or self._fits(rows):
            return self
        parts, words = choose_parts(self, self.budget, rows, self.most_cells)
        return replace(self, parts=tuple(parts), words=words)

    def for_rows(self, subjects: Sequence[Observations], smoothed: bool) -> Self:
        return self.for_length(sum(map(len, subjects)))

    def for_marginals(self, subjects: Sequence[Observations], smoothed: bool) -> Self:
        if self.budget is None:
            return self
        rows = sum(map(len, subjects))
        engine = self.for_length(rows)
        if not self._wide_components:
            return engine.settled
        longest = max(subjects, key=len)
        # Values that lie on a cluster are not fetched for a trial.
        if isinstance(longest.values, np.ndarray) and (
            winners := engine._winners(self.budget, rows, longest, smoothed)
        ):
            parts, words = choose_parts(self, self.budget, rows, self.most_cells, winners)
            engine = replace(self, parts=tuple(parts), words=words)
        return engine.settled

    @cached_property
    def settled(self) -> Self:
        """The engine with its choice made final. It is kept, and with it the parts' plans."""
        return replace(self, budget=None)

    def infer(
        self, rows: Observations, smoothed: bool, advance: Advance = silent
    ) -> CompositeBeliefs:
        beliefs = Composite.infer(self.for_marginals([rows], smoothed), rows, smoothed, advance)
        gap = beliefs.disagreement()
        if gap > LARGE_DISAGREEMENT:
            warn(
                f"{NO_METHOD} on this model: the marginals under different partitions are "
                f"{gap:.2g} apart on average, so the chains depend on each other beyond any "
                "affordable block. Measure the error with fg.diagnose."
            )
        return beliefs

    def expect(self, rows: Observations) -> Statistics:
        return Composite.expect(self.for_length(len(rows)), rows)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        return Composite.decode(self.for_length(len(rows)), rows, advance)

    def _fits(self, rows: int) -> bool:
        """Whether the present parts have room for so many rows."""
        in_beams, in_blocks = self._floats_per_row
        chains = len(self.structure.sizes)
        return in_beams <= most_room(rows) and in_blocks <= room_for(rows, chains)

    @cached_property
    def _floats_per_row(self) -> tuple[int, int]:
        """What the beams hold for each row, and what the other parts do."""
        held = [(part, part.floats_per_row(self.structure)) for part in self.parts]
        in_beams = sum(floats for part, floats in held if part.width)
        in_blocks = [floats for part, floats in held if not part.width]
        messages = max((floats for part, floats in held if part.method == "refined"), default=0)
        return in_beams, sum(in_blocks) + messages

    @cached_property
    def _wide_components(self) -> list[Component]:
        return WideFactors(self).wide_components()

    def _winners(
        self, budget: float, rows: int, sequence: Observations, smoothed: bool
    ) -> list[Candidate]:
        """Return the best method for each component that lies behind wide factors."""
        exact = {v for part in self.parts if part.method == "exact" for v in part.variables}
        contested = [
            component for component in self._wide_components if component.variables[0] not in exact
        ]
        choice = Choice(self, budget, rows, self.most_cells)
        winners = []
        emissions = self.emissions.each()
        for component in contested:
            candidates = choice.candidates(component, len(contested), smoothed)
            engines = {name: each.part.engine(self, emissions) for name, each in candidates.items()}
            seen = trial.first_rows(sequence, len(component.variables)).columns(component.factors)
            verdict = trial.judge(engines, seen, smoothed)
            if verdict is None:
                continue
            winners.append(candidates[verdict.name])
            if verdict.doubts:
                warn_of_doubts(self, winners[-1].part, winners[-1].words, verdict.doubts)
        return winners


def warn_of_doubts(engine: Engine, part: Part, words: str, doubts: Sequence[str]) -> None:
    """Say why the part that won a trial, which `words` describe, cannot be trusted."""
    factors = [engine.model.factors[factor] for factor in part.factors.tolist()]
    warn(
        f"{NO_METHOD} on the {len(part.variables):,} chains behind {listing(factors)}: "
        f"{'; '.join(doubts)}. The result is that of {words}, and may be far off. Known `initial` "
        "states, more factors or a larger `width` would help."
    )
