"""The methods "exact" and "graph" on coupled chains, among which some are semi-Markov."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...compiler.planner import planner_of
from ..engine import Engine
from ..phased import Phased
from .exact import CoupledExact
from .factored import Factored


@dataclass(frozen=True, eq=False)
class PhasedExact(Phased, CoupledExact):
    """Exact inference, over the joint phases of each component."""

    method: type[Engine] = field(default=CoupledExact, kw_only=True)

    name = CoupledExact.name

    def with_blocks(self, blocks: Sequence[np.ndarray], budget: float) -> Self:
        assert isinstance(self.inner, CoupledExact)
        planned = self.inner.with_blocks(blocks, budget)
        structure = replace(self.structure, blocks=planned.structure.blocks)
        return replace(self, planner=planner_of(structure), radius=planned.radius)

    @cached_property
    def cost(self) -> int:
        return self.inner.cost


@dataclass(frozen=True, eq=False)
class PhasedFactored(Phased, Factored):
    """The factored filter, over phases."""

    method: type[Engine] = field(default=Factored, kw_only=True)

    name = Factored.name

    def prepare(self, budget: float) -> Self:
        self.inner.prepare(budget)
        return self

    @property
    def cost(self) -> int:
        return self.inner.cost
