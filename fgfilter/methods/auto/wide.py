"""Find the components that lie behind factors too wide for a block."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...emissions import traits
from ...graphs.structure import table_size
from ..engine import Engine
from .components import (
    Component,
    components_of,
)

_WIDE_FACTOR = 64
"""A factor with more joint states than this counts as too wide for a block."""
_LARGEST_TABLE = 1 << 16
"""A factor with a larger table calls for a beam, however noisy it is."""
MOST_BEAM_CHAINS = 64
"""A larger component gets a beam only for a factor that sees at least half of it."""


def suited_to_a_beam(engine: Engine) -> list[int]:
    """Return the variables to which "auto" gives a beam, unless it can afford exact inference."""
    suited = filter(WideFactors(engine).needs_beam, components_of(engine.structure))
    return [variable for component in suited for variable in component.variables]


def precise_factors(engine: Engine, factors: Sequence[int]) -> list[int]:
    """Return the factors, among some, in which one chain's move stands out from the noise."""
    return list(filter(WideFactors(engine).is_precise, factors))


def behind_wide_factors(engine: Engine) -> list[list[int]]:
    """Return the variables of each component for which "auto" holds a trial."""
    return [component.variables for component in WideFactors(engine).wide_components()]


class WideFactors:
    """Judges the factors of an engine by their width and their precision."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._structure = engine.structure
        self._emissions = engine.emissions.each()

    def wide_components(self) -> list[Component]:
        """Return the components of which factors too wide for a block see nearly all."""
        return [
            component
            for component in components_of(self._structure)
            if self._cover(self._wide_factors(component), component)
        ]

    def needs_beam(self, component: Component) -> bool:
        """Whether precise factors, each too wide for a block, see nearly all of a component."""
        precise = [
            factor
            for factor in self._wide_factors(component)
            if self.cells(factor) > _LARGEST_TABLE or self.is_precise(factor)
        ]
        return self._cover(precise, component)

    def _wide_factors(self, component: Component) -> list[int]:
        """Return the factors that are too wide for a block, and not lost in a far larger graph."""
        chains = len(component.variables)
        return [
            factor
            for factor in component.factors
            if chains <= max(MOST_BEAM_CHAINS, 2 * len(self._structure.scopes[factor]))
            and math.prod(self._shape(factor)) > _WIDE_FACTOR
        ]

    def _cover(self, factors: Sequence[int], component: Component) -> bool:
        """Whether some factors see nearly all of a component."""
        seen = {variable for factor in factors for variable in self._structure.scopes[factor]}
        return len(seen) >= 0.9 * len(component.variables)

    def cells(self, factor: int) -> int:
        """Return the size of a factor's table."""
        return table_size(self._shape(factor), self._structure.summed[factor])

    def _shape(self, factor: int) -> list[int]:
        return [self._structure.sizes[variable] for variable in self._structure.scopes[factor]]

    def is_precise(self, factor: int) -> bool:
        """Whether one chain's move usually stands out from a factor's noise, or may."""
        variables = self._engine.model.chains
        emission: Any = self._emissions[factor]
        scope = self._structure.scopes[factor]
        # Sums of like chains that switch freely have more ties than a beam can hold.
        if traits.reads_sum(emission) and traits.is_discrete(emission) and len(scope) < 8:
            return False
        form = traits.additive_form(emission, [variables.states(v) for v in scope])
        if form is None:
            return not traits.reads_sum(emission)
        noise = np.ones(1)
        if traits.reads_sum(emission):
            typical = emission.mean(sum(effect.mean() for effect in form.effects))
            noise = form.target(np.full((1, 1), typical), np.ones((1, 1)))[1][0]
        # What one step between a chain's states adds to the observation, in units of the noise.
        steps = [
            np.linalg.norm(np.ptp(effect, axis=0) / noise) / max(len(effect) - 1, 1)
            for effect in form.effects
        ]
        return bool(np.median(steps) >= 1)
