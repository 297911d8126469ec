"""A checked model with its settings and plans: all that inference needs apart from the data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..chains.chains import Chains
from ..compiler.planner import Planner
from ..compiler.steps import Binding, Channel
from ..compiler.threads import Threads
from ..data.observations import Observations, read_observations
from ..data.timeline import only_sequence, time_ordered
from ..emissions.batches import Batch
from ..emissions.emission_set import EmissionSet
from ..gain.parameters import Gain
from ..gain.product import Gains
from ..graphs.model import Model
from ..graphs.structure import Structure
from .graph import Forward
from .method import Method


@dataclass(frozen=True)
class Problem:
    """A model, ready to run."""

    model: Model
    emissions: EmissionSet
    planner: Planner
    radius: int
    method: Method
    workers: int

    @property
    def structure(self) -> Structure:
        """The shape of the model."""
        return self.planner.structure

    @property
    def cells(self) -> int:
        """The length of a row of beliefs."""
        return int(self.structure.cell_starts[-1])

    @property
    def cost(self) -> int:
        """The multiply-adds of the filter for one row."""
        return self.planner.plan(Forward(self.radius)).cost

    @cached_property
    def constants(self) -> dict[Channel, Binding]:
        """The channels that hold the chains' parameters."""
        variables = self.model.variables
        unreachable = 1 - self.structure.independent(variables.reachable())
        return {
            Channel.TRANSITION: (variables.moves(), 0),
            Channel.UNREACHABLE: (unreachable[None], 0),
        }

    @cached_property
    def cache(self) -> dict[str, Any]:
        """What the method has worked out from these parameters, and would need again."""
        return {}

    @cached_property
    def gains(self) -> Gains:
        """What multiplies the factors' means."""
        return gains_of(self.model, self.emissions)

    def with_gain(self, gain: Gain) -> Problem:
        """Return the problem with other covariates' effects, holidays or memory."""
        return replace(self, model=replace(self.model, gain=gain))

    def with_parameters(self, variables: Chains, batches: Iterable[Batch]) -> Problem:
        """Return the problem with other parameters for its chains and emissions."""
        model = replace(self.model, variables=variables)
        return replace(self, model=model, emissions=self.emissions.with_batches(batches))

    def laid_out(self) -> Problem:
        """Tell the emissions where their tables lie, once these are known to fit in memory."""
        self.emissions.lay_out(self.structure.table_starts)
        return self

    def initial(self) -> np.ndarray:
        """Return the row of beliefs about X_0."""
        return self.structure.independent(self.model.variables.initial)

    def observe(self, y: Any, covariates: Any = None, exposure: Any = None) -> Observations:
        """Return a whole sequence, checked, in order and with its gains."""
        return only_sequence(self.subjects(y, covariates, exposure))

    def subjects(self, y: Any, covariates: Any, exposure: Any) -> list[Observations]:
        """Return each subject's sequence, as `observe` would. Most tables have one subject."""
        gains = self.gains
        return [
            gains.apply(gains.with_inputs(rows, covariates, exposure))
            for rows in time_ordered(self.read(y))
        ]

    def read(self, y: Any) -> Observations:
        """Check observations against the factors and their emissions."""
        return self.checked(read_observations(y, self.model.factors, Threads(self.workers).divide))

    def checked(self, rows: Observations) -> Observations:
        """Return rows, once each value is known to be one that its emission can have."""
        for batch in self.emissions.batches:
            batch.check(rows)
        return rows


def gains_of(model: Model, emissions: EmissionSet) -> Gains:
    """Return what multiplies the means of a model's factors."""
    return Gains(
        model.factors,
        emissions.seasons(),
        emissions.takers,
        emissions.discrete,
        model.gain,
        model.variables,
    )
